"""Keeps the path under which 0.1.0 documented `gamboost.GAMBoostResults`."""

from gamboost.results.additive import GAMBoostResults

__all__ = ["GAMBoostResults"]
