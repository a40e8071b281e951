"""A formula bound to data, and a `Fit`: that model with coefficients."""
