"""Keeps the paths under which 0.1.0 documented `gamboost.glmboost` and its results."""

from gamboost.models.glmboost import glmboost
from gamboost.results.additive import GLMBoostResults

__all__ = ["GLMBoostResults", "glmboost"]
