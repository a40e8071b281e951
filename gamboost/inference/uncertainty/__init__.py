"""The covariance of a joint fit's coefficients, and draws of them."""
