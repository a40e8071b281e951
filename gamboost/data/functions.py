"""Everything that an expression may use without being given it as `context`.

A saved model's expressions come from a file, so nothing here may reach the system
or take memory beyond the size of its input.
"""

import ast
import functools
import operator
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import listing, suggest, warn
from gamboost.data.labels import sorted_factor, tidy


def factor(x: Any) -> pd.Series:
    """With its levels in their declared order, or else sorted."""
    x = pd.Series(x).reset_index(drop=True)
    return x if isinstance(x.dtype, pd.CategoricalDtype) else sorted_factor(x)


def relevel(x: Any, ref: Any, *, _state: dict[str, Any]) -> pd.Series:
    x = factor(x)
    levels = [tidy(label) for label in x.cat.categories.tolist()]
    if not _state:  # new data need not have the level
        _state["ref"] = _reference(ref, levels)
    order = sorted(range(len(levels)), key=lambda k: levels[k] != _state["ref"])
    return x.cat.reorder_categories(x.cat.categories[order], ordered=False)


def _reference(ref: Any, levels: list[Any]) -> Any:
    """A label, also as text; failing that, a position from 1, as in R."""
    placed = levels[int(ref) - 1] if ref in range(1, len(levels) + 1) else None
    if ref in levels and placed not in (None, ref):
        warn(
            f"relevel takes ref={ref!r} as a label, where R takes it as the position "
            f"of {placed!r}. Put the label that you mean in quotes."
        )
    for level in levels:
        if ref in (level, str(level)):
            return level
    if placed is None:
        raise ValueError(f"there is no level {ref!r}. {suggest(ref, levels)[:-1]}")
    return placed


def interaction(*factors: Any, sep: str = ".", drop: bool = True) -> pd.Series:
    """A level for each combination that occurs; the first factor changes fastest."""
    parts = [factor(x).cat for x in factors]
    codes = np.column_stack([part.codes for part in parts[::-1]])
    seen, places = np.unique(codes, axis=0, return_inverse=True)
    labels = [
        sep.join(
            str(tidy(part.categories[k]))
            for part, k in zip(parts, row[::-1], strict=True)
        )
        for row in seen
    ]
    if len(set(labels)) < len(labels):
        raise ValueError("two combinations have one label. Give another sep")
    return pd.Series(pd.Categorical.from_codes(places.ravel(), labels))


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    ordered_result: bool = False,
    *,
    _state: dict[str, Any],
) -> pd.Series:
    x = np.asarray(x, dtype=float)
    if "breaks" not in _state and np.ndim(breaks) == 0:
        if not 2 <= breaks <= _limits.LEARNER_COLUMNS:
            raise ValueError(
                f"it makes from 2 to {_limits.LEARNER_COLUMNS:,} intervals"
            )
        breaks = np.linspace(x.min(), x.max(), int(breaks) + 1)
        breaks[[0, -1]] += np.array([-1e-3, 1e-3]) * np.ptp(x)
    edges = _state["breaks"] = np.sort(np.array(_state.get("breaks", breaks), float))
    codes = np.searchsorted(edges, x, "left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if outside := int(((codes < 0) | (codes > len(edges) - 2)).sum()):
        raise ValueError(
            f"{outside} value(s) are in no interval from {edges[0]:g} to "
            f"{edges[-1]:g}. Use -Inf and Inf as the outer breaks, or "
            "include.lowest=TRUE"
        )
    if labels is False:
        return pd.Series(codes + 1.0)
    if labels is None:
        labels = _intervals(edges, right, include_lowest)
    labels = list(labels)
    if len(labels) != len(edges) - 1:
        raise ValueError(f"it needs {len(edges) - 1} labels")
    return pd.Series(pd.Categorical.from_codes(codes, labels, ordered=ordered_result))


def _intervals(edges: Any, right: bool, closed: bool) -> list[str]:
    for digits in range(3, 18):
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    opening, closing = ("(", "]") if right else ("[", ")")
    labels = [f"{opening}{low},{high}{closing}" for low, high in pairwise(ends)]
    if closed and labels:
        outer = 0 if right else -1
        labels[outer] = f"[{labels[outer][1:-1]}]"
    return labels


def _collection(items: Any, named: dict[str, Any]) -> Any:
    if items and named:
        raise TypeError("name all of its values, or none")
    return named or list(items)


def _concatenate(*items: Any, **named: Any) -> Any:
    """R's c()."""
    nested = [item if np.ndim(item) else [item] for item in items]
    if sum(map(len, nested)) > _limits.LEARNER_COLUMNS + len(items):
        raise ValueError(f"the limit is {_limits.LEARNER_COLUMNS:,} values")
    return _collection([value for item in nested for value in item], named)


def _range(*arguments: Any) -> list[Any]:
    """R's range(x), or with two or three numbers Python's."""
    if len(arguments) == 1:
        return [np.min(arguments[0]), np.max(arguments[0])]
    if len(values := range(*arguments)) > _limits.LEARNER_COLUMNS:
        raise ValueError(f"the limit is {_limits.LEARNER_COLUMNS:,} values")
    return list(values)


def _list(*items: Any, **named: Any) -> Any:
    """R's list(), or around one list Python's."""
    if len(items) == 1 and isinstance(items[0], list) and not named:
        return items[0]
    return _collection(items, named)


def _sequence(*ends: Any, **named: Any) -> list[float]:
    """R's seq(), in which a name may be cut short."""
    names = ["from", "to", "by", "length.out"]
    spec: dict[str, Any] = {}
    for word, value in named.items():
        matches = [name for name in names if name.startswith(word)]
        if not matches:
            raise TypeError(f"it takes {', '.join([*names, *spec])}, and not {word}")
        spec[matches[0]] = value
        names.remove(matches[0])
    if len(ends) > len(names) or len(ends) + len(spec) > 3:
        raise TypeError("give at most three of from, to, by and length.out")
    spec |= dict(zip(names, ends, strict=False))
    if spec.keys() == {"from"}:
        spec = {"to": spec["from"]}
    if "length.out" in spec:
        count = int(np.ceil(spec["length.out"]))
        span = (count - 1) * spec.get("by", 1)
        first = spec.get("from", spec["to"] - span if "to" in spec else 1)
        last = spec.get("to", first + span)
    else:
        first, last = spec.get("from", 1), spec.get("to", 1)
        step = spec.get("by", 1 if last >= first else -1)
        count = int(np.floor((last - first) / step + 1e-10)) + 1
        last = first + (count - 1) * step
    if not 0 < count <= _limits.LEARNER_COLUMNS:
        raise ValueError(
            f"it must give from 1 value to the limit of {_limits.LEARNER_COLUMNS:,}"
        )
    return np.linspace(first, last, count).tolist()


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _as_numeric(x: Any) -> Any:
    """Dates and time differences in days, as everywhere; text only if it is numbers."""
    if isinstance(x.dtype, pd.CategoricalDtype) and not x.attrs.get("text"):
        labels = pd.to_numeric(x.cat.categories, errors="coerce")
        if labels.notna().all() and list(labels) != list(range(1, len(labels) + 1)):
            warn(
                "as.numeric takes the labels of a factor "
                f"({listing(x.cat.categories, 3)}), where R takes their positions 1, "
                "2, ... Make a numeric column of the one that you mean."
            )
    if x.dtype.kind == "M":
        x = x - pd.Timestamp("1970-01-01", tz="UTC" if x.dt.tz else None)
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
    "median": lambda x: np.nanmedian(x),
    "std": lambda x, ddof=0: np.std(x, ddof=ddof),
    "quantile": lambda x, q: np.nanquantile(x, q),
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
    "range": _range,
    "quantile": lambda x, probs: np.nanquantile(x, probs),
    "sd": lambda x: np.std(x, ddof=1),
    "is.na": lambda x: pd.isna(x),
    "np.isnan": _elementwise(np.isnan),
    "ceiling": _NUMPY["ceil"],
    "ifelse": _NUMPY["where"],
    "pmin": lambda *x: functools.reduce(np.minimum, x),
    "pmax": lambda *x: functools.reduce(np.maximum, x),
    "as.numeric": _as_numeric,
    "factor": factor,
    "as.factor": factor,
    "interaction": interaction,
    "cbind": lambda *columns: np.column_stack(columns).astype(float),
    "I": lambda x: x,
    "c": _concatenate,
    "list": _list,
    "dict": lambda **named: named,
    "seq": _sequence,
}
# These have a value even where their argument is missing. A summary skips such rows.
NEVER_MISSING = {"is.na", "isnan", "isna", "notna", "mean", "median", "std", "sd"}
NEVER_MISSING |= {"min", "max", "range", "quantile"}
COLLECTING = {"cbind", "c", "list", "dict"}
CONSTANTS = {"pi": np.pi, "np.pi": np.pi, "Inf": np.inf, "np.inf": np.inf}
CONSTANTS |= {"T": True, "F": False}
ATTRIBUTES = {"mean", "median", "std", "min", "max", "abs", "clip", "round", "isin"}
ATTRIBUTES |= {"dt", "year", "quarter", "month", "day", "hour", "minute", "days"}
ATTRIBUTES |= {"dayofyear", "day_of_year", "dayofweek", "day_of_week", "weekday"}
ATTRIBUTES |= {"total_seconds", "isna", "notna", "fillna"}
RENAMED = {"dayofyear": "day_of_year"}
RENAMED |= dict.fromkeys(("dayofweek", "weekday"), "day_of_week")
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
