"""Keeps the path under which 0.1.0 documented `gamboost.DistributionResults`."""

from gamboost.results.additive import DistributionResults

__all__ = ["DistributionResults"]
