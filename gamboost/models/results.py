"""Keeps the path under which 0.1.0 documented `gamboost.Results`."""

from gamboost.results.boosted import Results

__all__ = ["Results"]
