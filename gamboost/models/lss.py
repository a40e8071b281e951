"""Keeps the paths under which 0.1.0 documented `gamboostlss` and its results."""

from gamboost.models.gamboostlss import gamboostlss
from gamboost.results.additive import LSSResults

__all__ = ["LSSResults", "gamboostlss"]
