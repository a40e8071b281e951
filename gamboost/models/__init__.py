"""The entry points: each binds a formula to data, calls a fitter, returns results."""
