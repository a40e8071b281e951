"""A bound model plus coefficients, by either fitter. Users never see these."""
