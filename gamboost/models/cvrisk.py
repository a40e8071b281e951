"""Keeps the path under which 0.1.0 documented `gamboost.CVRisk`."""

from gamboost.results.cvrisk import CVRisk

__all__ = ["CVRisk"]
