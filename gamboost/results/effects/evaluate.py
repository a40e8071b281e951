"""The one path from a fit to the values of an effect, for tables and for plots."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamboost._types import Array, Columns
from gamboost.inference.bands.limits import Limits, simultaneous_z
from gamboost.inference.bands.replicates import Replicates
from gamboost.inference.bands.shaped_limits import shaped_limits
from gamboost.model.bound_model import Points
from gamboost.model.fit import Fit
from gamboost.model.which import select
from gamboost.results.effects.effect import Effect, Question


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

    points, count = Points(columns, ()), len(estimate)

    def draws(rows: slice) -> Array:
        return effect.values(points.part(rows).columns, replicates.coefs)

    def shaped(level: float) -> Limits:
        if not effect.slopes(replicates.spreads, columns):
            return replicates.limits(draws, (count,), level, band.simultaneous)
        z, parts = 0.0, []
        if band.simultaneous:
            z = simultaneous_z(map(draws, replicates.parts(count, 1)), level)
        for rows in replicates.parts(count, 1):
            known = effect.slopes(replicates.spreads, points.part(rows).columns)
            parts.append(shaped_limits(draws(rows), known, level, z))
        lower, upper = np.concatenate(parts, axis=1)
        return lower, upper

    def limits(level: float) -> Limits:
        lower, upper = shaped(level)
        if replicates.are_refits:
            return lower, upper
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
