"""Everything that an expression may use without being given it as `context`.

A saved model's expressions come from a file, so nothing here may reach the system
or take memory beyond the size of its input.
"""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from gamboost import _limits


def _concatenate(*items: Any, **named: Any) -> Any:
    """R's c()."""
    nested = [item if np.ndim(item) else [item] for item in items]
    return named or [value for item in nested for value in item]


def _sequence(*ends: Any, **named: Any) -> list[float]:
    """R's seq()."""
    given = dict(zip(("from", "to", "by"), ends, strict=False)) | named
    first, last = given["from"], given["to"]
    count = given.get("length.out", given.get("length"))
    if count is None:
        step = given.get("by", 1 if last >= first else -1)
        count = int((last - first) / step + 1e-10) + 1
        last = first + (count - 1) * step
    if count > _limits.LEARNER_COLUMNS:
        raise ValueError(f"the limit is {_limits.LEARNER_COLUMNS:,} values")
    return np.linspace(first, last, int(count)).tolist()


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _as_numeric(x: Any) -> Any:
    """Dates and time differences in days, as everywhere; text only if it is numbers."""
    if x.dtype.kind == "M":
        x = x - pd.Timestamp("1970-01-01", tz=x.dt.tz and "UTC")
    return x / pd.Timedelta(days=1) if x.dtype.kind == "m" else x.astype(float)


def _elementwise(function: np.ufunc) -> Callable[..., Any]:
    """A ufunc without its `out` argument, which would overwrite a column."""

    def call(*arguments: Any) -> Any:
        if len(arguments) != function.nin:
            raise TypeError(f"it takes {function.nin} argument(s)")
        return function(*arguments)

    return call


_UFUNCS = ["log2", "log10", "log1p", "exp", "expm1", "sqrt", "cbrt", "square", "abs"]
_UFUNCS += ["sign", "floor", "ceil", "sin", "cos", "tan", "tanh", "arcsin", "arccos"]
_UFUNCS += ["arctan", "arctan2", "arcsinh", "minimum", "maximum", "power", "mod"]
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: _elementwise(getattr(np, name)) for name in _UFUNCS},
    "round": lambda x, decimals=0: np.round(x, decimals),
    "clip": lambda x, a_min, a_max: np.clip(x, a_min, a_max),
    "where": lambda test, yes, no: np.where(test, yes, no),
    "mean": lambda x: np.mean(x),
    "median": lambda x: np.median(x),
    "std": lambda x, ddof=0: np.std(x, ddof=ddof),
    "quantile": lambda x, q: np.quantile(x, q),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_NUMPY,
    **{f"np.{name}": function for name, function in _NUMPY.items()},
    "np.log": _elementwise(np.log),
    "np.min": lambda x: np.min(x),
    "np.max": lambda x: np.max(x),
    "log": _log,
    "min": lambda *x: min(map(np.min, x)),
    "max": lambda *x: max(map(np.max, x)),
    "range": lambda x: [np.min(x), np.max(x)],
    "quantile": lambda x, probs: np.quantile(x, probs),
    "sd": lambda x: np.std(x, ddof=1),
    "ceiling": _NUMPY["ceil"],
    "ifelse": _NUMPY["where"],
    "pmin": _NUMPY["minimum"],
    "pmax": _NUMPY["maximum"],
    "as.numeric": _as_numeric,
    "I": lambda x: x,
    "c": _concatenate,
    "list": lambda *items, **named: named or list(items),
    "dict": lambda **named: named,
    "seq": _sequence,
}
# formulaic's transforms that learn from the training data and replay that later.
STATEFUL: dict[str, Any] = {
    name: TRANSFORMS[name] for name in ("center", "scale", "poly", "bs", "cr", "cc")
}
CONSTANTS = {"pi": np.pi, "np.pi": np.pi, "Inf": np.inf, "np.inf": np.inf}
CONSTANTS |= {"T": True, "F": False}
ATTRIBUTES = {"mean", "median", "std", "min", "max", "abs", "clip", "round", "isin"}
ATTRIBUTES |= {"dt", "year", "quarter", "month", "day", "hour", "minute", "days"}
ATTRIBUTES |= {"dayofyear", "day_of_year", "dayofweek", "weekday", "total_seconds"}
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
