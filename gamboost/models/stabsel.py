"""Keeps the path under which 0.1.0 documented `gamboost.StabilitySelection`."""

from gamboost.results.stabsel import StabilitySelection

__all__ = ["StabilitySelection"]
