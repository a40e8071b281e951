"""X'WX and the factor of the penalised Hessian. Only these know their storage."""
