"""Bound models other than one additive predictor."""
