"""Intervals for any function of a fit.

The limits are percentiles over the raw replicates, which cover a flat truth as those
with the shapes would not. They are then cut back to the values that the function takes
among replicates with the shapes, so that they allow nothing that the shapes rule out.
"""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, GamboostWarning, warn
from gamboost._progress import ProgressBar
from gamboost._types import Array
from gamboost.inference.bands.limits import pointwise
from gamboost.inference.bands.replicate_fit import Mending, replicate
from gamboost.inference.bands.replicates import Replicates
from gamboost.model.fit import Fit

_UNDEFINED = ValueError, IndexError, ArithmeticError


def _as_series(value: Any) -> pd.Series:
    if isinstance(value, pd.DataFrame):
        if "estimate" not in value and value.shape[1] > 1:
            index = pd.MultiIndex.from_tuples(product(value.index, value.columns))
            return pd.Series(value.to_numpy(float).ravel(), index)
        value = value.get("estimate", value.iloc[:, 0])
    try:
        if value is not None:
            labelled = isinstance(value, Mapping | pd.Series)
            return pd.Series(value if labelled else np.ravel(value), dtype=float)
    except (TypeError, ValueError):
        pass
    raise FitError(
        f"The function must return a number or a vector of numbers, not {value!r:.60}."
    )


def function_table(
    replicates: Replicates, function: Callable[[Fit], Any], level: float
) -> pd.DataFrame:
    """A row for each number that the function returns."""
    estimate = _as_series(function(replicates.fit))
    mending = Mending(replicates)
    shaped = mending.nearest()
    corners = mending.corners(shaped)

    def values(b: int, coefficients: Any) -> Array:
        fit = replicate(replicates, b, coefficients)
        numbers = _as_series(function(fit)).to_numpy()
        if len(numbers) != len(estimate):
            raise FitError(
                f"The function gave {len(estimate)} number(s) for the fit and "
                f"{len(numbers)} for a replicate. It must always give as many."
            )
        return numbers

    draws = np.empty((2, len(estimate), replicates.count))
    # The estimate has given any warning about the function's arguments already.
    quiet = warnings.catch_warnings(action="ignore", category=GamboostWarning)
    with ProgressBar("Replicates", replicates.count) as bar, quiet:
        for b in range(replicates.count):
            draws[:, :, b] = values(b, shaped)
            if mending.broken[b]:
                # The function may rely on a shape, as one that inverts a curve does.
                with suppress(*_UNDEFINED):
                    raw = values(b, replicates.coefficients)
                    draws[0, :, b] = np.where(np.isnan(raw), draws[1, :, b], raw)
            bar.update()
        least, most = draws[1].min(axis=1), draws[1].max(axis=1)
        for k in range(corners.coef.shape[1]):
            with suppress(*_UNDEFINED), np.errstate(all="ignore"):
                there = values(k, corners)
                least, most = np.fmin(least, there), np.fmax(most, there)
    if count := int(np.isnan(draws[1, estimate.notna()]).any(axis=0).sum()):
        warn(
            f"The function gave NaN in {count} of {replicates.count} replicates, so "
            "its limits are NaN. For a value that lies beyond a range, return inf."
        )
    limits = np.clip(pointwise(draws[0], level), least, most)
    lower, upper = replicates.hold(estimate.to_numpy(), (limits[0], limits[1]))
    return estimate.to_frame("estimate").assign(lower=lower, upper=upper)
