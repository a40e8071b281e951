"""The one path from a fit to the values of an effect, for tables and for plots."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamboost._types import Array, Columns
from gamboost.bands.replicates import Replicates
from gamboost.binding.model import Points
from gamboost.binding.which import select
from gamboost.effects.effect import Effect, Question
from gamboost.effects.monotone import monotone_limits
from gamboost.fits.fit import Fit
from gamboost.resampling.intervals import Limits


class Band(NamedTuple):
    """The limits that are asked for: at each point, or for the whole curve at once."""

    replicates: Replicates
    levels: tuple[float, ...]
    simultaneous: bool = False


def evaluate(
    fit: Fit, effect: Effect, columns: Columns, band: Band | None = None
) -> tuple[Array, dict[float, Limits]]:
    """The estimate in each row, and the limits at each level of any band."""
    estimate = effect.values(columns, fit.coefficients.coef)
    if band is None:
        return estimate, {}
    replicates = band.replicates

    def percentiles(at: Columns, level: float) -> Limits:
        points, count = Points(at, ()), len(next(iter(at.values())))
        return replicates.limits(
            lambda rows: effect.values(points.part(rows).columns, replicates.coefs),
            (count,),
            level,
            band.simultaneous,
        )

    def limits(level: float) -> Limits:
        if replicates.keep_shapes:
            return percentiles(columns, level)
        lower, upper = monotone_limits(
            effect, columns, lambda at: percentiles(at, level), replicates.coefs
        )
        least, most = effect.range(columns)
        # A reference level is 0, whatever the bounds of the others.
        least, most = np.minimum(least, estimate), np.maximum(most, estimate)
        return lower.clip(least, estimate), upper.clip(estimate, most)

    return estimate, {level: limits(level) for level in band.levels}


def effect_table(
    fit: Fit, which: Any, question: Question, newdata: Any, band: Band | None = None
) -> pd.DataFrame:
    """The covariates and the estimate, with the limits at a band's one level."""
    effect = Effect(fit.model, select(fit.model, which, narrow=True), question)
    rows = effect.grid.rows(newdata)
    estimate, limits = evaluate(fit, effect, rows.columns, band)
    values = {"estimate": estimate}
    for lower, upper in limits.values():
        values |= {"lower": lower, "upper": upper}
    return effect.grid.frame(rows, **{k: effect.shown(v) for k, v in values.items()})
