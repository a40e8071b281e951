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
        low, high = (
            (x.min(), x.max()) if boundary_knots is None else sorted(boundary_knots)
        )
        if knots is None:
            shares = np.linspace(0, 1, max(int(df or 1) - intercept, 1) + 1)[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
        if (
            not low < np.min([*np.ravel(knots), high])
            or not np.max([*np.ravel(knots), low]) < high
        ):
            raise ValueError("its knots must lie inside the boundary. Lower df")
        _state["knots"] = np.r_[[low] * 4, np.sort(np.ravel(knots)), [high] * 4]
    places = _state["knots"]
    basis = BSpline(places, np.eye(len(places) - 4)[:, not intercept :], 3)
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
    given = inspect.signature(function).bind_partial(*arguments, **named).arguments
    x = next(iter(given.values()))
    _check_size(name, given, len(x))
    if (
        name == "bs"
        and "lower_bound" in given
        and "df" in given
        and "knots" not in given
    ):
        named = _with_inner_knots(np.asarray(x, float), given, state)
        arguments, named = (
            [x],
            {k: v for k, v in named.items() if k != next(iter(given))},
        )
    if name == "bs" and "extrapolation" not in given:  # go on as R does, and say so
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
        return np.column_stack(
            [v for k, v in result.items() if not str(k).startswith("__")]
        )
    return result if isinstance(result, pd.Series) else np.asarray(result)


def _with_inner_knots(
    x: Array, given: dict[str, Any], state: dict[str, Any]
) -> dict[str, Any]:
    """The arguments of bs, with df as quantiles of the values inside, as in R."""
    count = (
        int(given["df"])
        - given.get("degree", 3)
        - given.get("include_intercept", False)
    )
    if count < 0 or "knots" in state:  # its own error, or the knots that it has kept
        return dict(given)
    inside = x[(given["lower_bound"] <= x) & (x <= given.get("upper_bound", np.inf))]
    knots = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1]).tolist()
    return dict(given) | {"df": None, "knots": knots}


def _check_size(name: str, given: dict[str, Any], rows: int) -> None:
    degree, df = (given[k] if is_number(given.get(k)) else 0 for k in ("degree", "df"))
    if name == "bs" and degree > _limits.SPLINE_DEGREE:
        raise ValueError(f"the limit of the degree is {_limits.SPLINE_DEGREE}")
    columns = max(df, degree + np.size(given.get("knots", ())))
    if columns > _limits.LEARNER_COLUMNS or columns * rows > _limits.MATRIX_ENTRIES:
        raise ValueError(
            f"the limit is {_limits.LEARNER_COLUMNS:,} columns and "
            f"{_limits.MATRIX_ENTRIES:,} entries"
        )
