"""Keeps the path under which 0.1.0 documented `gamboost.load`."""

from gamboost.models.load import load

__all__ = ["load"]
