"""Functions that learn from the training data and replay that later."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from gamboost import _limits
from gamboost._errors import is_number, warn
from gamboost._types import Array
from gamboost.data import functions


def _natural_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    _state: dict[str, Any],
) -> Array:
    """Cubic B-splines with no curvature at the ends, rotated as by R's ns."""
    from scipy.interpolate import BSpline  # slow to import

    x = np.asarray(x, dtype=float)
    if "knots" not in _state:
        ends = (x.min(), x.max()) if boundary_knots is None else boundary_knots
        low, high = sorted(ends)
        if knots is None:
            shares = np.linspace(0, 1, max(int(df or 1) - intercept, 1) + 1)[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
        inner = np.ravel(knots)
        if not (low < np.min([*inner, high]) and np.max([*inner, low]) < high):
            raise ValueError("its knots must lie inside the boundary. Lower df")
        _state["knots"] = np.r_[[low] * 4, np.sort(inner), [high] * 4]
    places = _state["knots"]
    first = 0 if intercept else 1
    basis = BSpline(places, np.eye(len(places) - 4)[:, first:], 3)
    inside = x.clip(places[0], places[-1])
    values = basis(inside) + (x - inside)[:, None] * basis(inside, 1)
    return values @ np.linalg.qr(basis(places[[0, -1]], 2).T, "complete")[0][:, 2:]


CURVES = {"poly", "bs", "ns", "cr", "cc"}
STATEFUL: dict[str, Any] = {
    name: TRANSFORMS[name] for name in ("center", "scale", "poly", "bs", "cr", "cc")
}
STATEFUL |= {"ns": _natural_spline, "cut": functions.cut, "relevel": functions.relevel}


def transform(
    name: str, arguments: list[Any], named: dict[str, Any], state: dict[str, Any]
) -> Any:
    function = STATEFUL[name]
    named = {word.lower().replace(".", "_"): value for word, value in named.items()}
    if name == "bs" and "boundary_knots" in named:
        named["lower_bound"], named["upper_bound"] = sorted(named.pop("boundary_knots"))
    if name == "bs" and is_number(named.get("knots")):
        named["knots"] = [named["knots"]]
    passed = inspect.signature(function).bind_partial(*arguments, **named).arguments
    x_name, x = next(iter(passed.items()))
    _check_size(name, passed, len(x))
    bounded = name == "bs" and "lower_bound" in passed
    if bounded and "df" in passed and "knots" not in passed:
        named = _with_inner_knots(np.asarray(x, float), passed, state)
        arguments = [named.pop(x_name)]
    if name == "bs" and "extrapolation" not in passed:  # go on as R does, and say so
        named = named | {"extrapolation": "extend"}
        low, high = state.get("lower_bound", -np.inf), state.get("upper_bound", np.inf)
        if count := int(((x < low) | (x > high)).sum()):
            warn(
                f"bs(): {count} value(s) lie outside the boundary [{low:.6g}, "
                f"{high:.6g}], where its end polynomials are extrapolated."
            )
    result = function(*arguments, **named, _state=state)
    # It is an array, or a dict of columns, in a proxy.
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict):
        columns = [v for k, v in result.items() if not str(k).startswith("__")]
        return np.column_stack(columns)
    return result if isinstance(result, pd.Series) else np.asarray(result)


def _with_inner_knots(
    x: Array, passed: dict[str, Any], state: dict[str, Any]
) -> dict[str, Any]:
    """The arguments of bs, with df as quantiles of the values inside, as in R."""
    degree, intercept = passed.get("degree", 3), passed.get("include_intercept", False)
    count = int(passed["df"]) - degree - intercept
    if count < 0 or "knots" in state:  # its own error, or the knots that it has kept
        return dict(passed)
    inside = x[(passed["lower_bound"] <= x) & (x <= passed.get("upper_bound", np.inf))]
    knots = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1]).tolist()
    return dict(passed) | {"df": None, "knots": knots}


def _check_size(name: str, passed: dict[str, Any], rows: int) -> None:
    degree, df = (
        passed[k] if is_number(passed.get(k)) else 0 for k in ("degree", "df")
    )
    if name == "bs" and degree > _limits.SPLINE_DEGREE:
        raise ValueError(f"the limit of the degree is {_limits.SPLINE_DEGREE}")
    columns = max(df, degree + np.size(passed.get("knots", ())))
    if columns > _limits.LEARNER_COLUMNS or columns * rows > _limits.MATRIX_ENTRIES:
        raise ValueError(
            f"the limit is {_limits.LEARNER_COLUMNS:,} columns and "
            f"{_limits.MATRIX_ENTRIES:,} entries"
        )
