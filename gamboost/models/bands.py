"""Keeps the path under which 0.1.0 documented `gamboost.Bands`."""

from gamboost.results.bands import Bands

__all__ = ["Bands"]
