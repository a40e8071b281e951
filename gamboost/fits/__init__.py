"""A bound model plus coefficients, and what follows. Users never see these."""
