"""formulaic's transforms, which learn from the training data and replay that later."""

import inspect
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from gamboost import _limits
from gamboost._errors import is_number, warn
from gamboost._types import Array

STATEFUL: dict[str, Any] = {
    name: TRANSFORMS[name] for name in ("center", "scale", "poly", "bs", "cr", "cc")
}


def transform(
    name: str, arguments: list[Any], named: dict[str, Any], state: dict[str, Any]
) -> Array:
    function = STATEFUL[name]
    given = inspect.signature(function).bind(*arguments, **named).arguments
    x = next(iter(given.values()))
    _check_size(name, given, len(x))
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
    return np.asarray(result)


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
