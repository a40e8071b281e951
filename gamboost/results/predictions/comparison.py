"""Contrasts between the predictions for two tables."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, check_choice
from gamboost._types import Array
from gamboost.families.loss import Predictors
from gamboost.inference.bands.limits import Limits, pointwise
from gamboost.inference.bands.replicates import Replicates
from gamboost.inference.bands.shaped_limits import (
    Slope,
    shaped_draws,
    wildness,
    with_limits,
)
from gamboost.model.fit import Fit
from gamboost.results.effects.effect import lagged_parts
from gamboost.results.predictions.outcome import Outcome, spanning, with_sign
from gamboost.results.predictions.row_sets import Aligned, Pooling


class Comparison:
    """One table's predictions against another's, row by row or pooled."""

    def __init__(
        self, outcome: Outcome, tables: tuple[Any, Any], how: str, pooling: Pooling
    ) -> None:
        self._combine, self._outcome = combination(how), outcome
        sides = list(map(outcome.rows, tables))
        self._rows = Aligned(outcome.fit.model, tables, sides, pooling)
        check_tables(outcome, tables)

    def estimate(self) -> Array:
        sides = map(self._outcome.estimate, self._rows.points)
        return self._combine(*map(self._rows.pool, sides))

    def limits(
        self, replicates: Replicates, level: float, simultaneous: bool = False
    ) -> Limits:
        estimate = self.estimate()
        if self._rows.pooled:
            limits = self._pooled_limits(replicates, level, estimate.shape[1])
        else:

            def contrasts(rows: slice) -> Array:
                _, shaped = self._predictors(replicates, rows, level)
                return self._combine(*self._draws(replicates, shaped))

            limits = replicates.limits(contrasts, estimate.shape, level, simultaneous)
        first, second = self._rows.points
        signs = self._outcome.known_signs(first, second)
        if self._combine is np.divide:
            signs = np.where(self._outcome.estimate(second) > 0, signs, np.nan)
        same = float(self._combine(1, 1))
        limits = with_sign(limits, signs, same, self._rows.pooled)
        return replicates.hold(estimate, limits)

    def _predictors(
        self, replicates: Replicates, rows: slice, level: float
    ) -> tuple[list[Predictors], list[Predictors]]:
        """Each table's predictors in each replicate, raw and with the shapes."""
        points, terms = [at.part(rows) for at in self._rows.points], self._outcome.terms
        raw, pairs = [replicates.raw_link(at, terms) for at in points], []
        for k, (a, b) in enumerate(zip(*raw, strict=True)):
            of_a, of_b = (replicates.slopes(at, terms, k) for at in points)
            pairs.append(_with_shaped_difference(a, b, of_a, of_b, level))
        return list(raw), [list(side) for side in zip(*pairs, strict=True)]

    def _draws(self, replicates: Replicates, sides: list[Predictors]) -> list[Array]:
        """Each table's quantity, as rows × columns × replicates."""
        return [replicates.draws(self._outcome.of, f) for f in sides]

    def _pooled_limits(
        self, replicates: Replicates, level: float, width: int
    ) -> Limits:
        sums, extremes = np.zeros((2, 2, width, replicates.count)), np.zeros((2, width))
        for rows in replicates.parts(len(self._rows.rows), 4 * width):
            ways = self._predictors(replicates, rows, level)
            draws = np.array([self._draws(replicates, way) for way in ways])
            weights = self._rows.weights[rows]
            sums += np.tensordot(weights, draws, (0, 2))
            extremes += weights @ np.array(pointwise(draws[1, 0] - draws[1, 1], level))
        base = np.median(sums[1, 1], axis=1)
        extremes = np.sort(self._combine(base + extremes, base), axis=0)
        return spanning(self._combine(sums[:, 0], sums[:, 1]), extremes, level)

    def frame(self, *values: Array) -> pd.DataFrame:
        return self._rows.frame(self._outcome.names, *values)


def combination(how: str) -> Any:
    ratio = check_choice("how", how, ("difference", "ratio")) == "ratio"
    return np.divide if ratio else np.subtract


def check_tables(outcome: Outcome, tables: tuple[Any, Any]) -> None:
    _check_lags(outcome.fit, outcome.terms, tables)
    _check_strata(outcome.fit, tables)


def _with_shaped_difference(
    a: Array, b: Array, of_a: list[Slope], of_b: list[Slope], level: float
) -> tuple[Array, Array]:
    """Draws of two predictors, (rows, B), whose difference respects their slopes."""
    if not of_a or not np.isfinite([a, b]).all():
        return a, b
    differ = [
        np.asarray(one.columns[one.key]) != np.asarray(other.columns[one.key])
        for one, other in zip(of_a, of_b, strict=True)
    ]
    gap, by_side = a - b, []
    for side in (of_a, [slope.negated() for slope in of_b]):
        pairs = zip(side, differ, strict=True)
        moving = [s._replace(signs=s.signs * rows) for s, rows in pairs if rows.any()]
        by_side.append(pointwise(shaped_draws(gap, moving, level), level))
    # The reference has a say only where it is wild, so limits stay in the order of a.
    first, second = np.array(by_side)
    both, raw = first.clip(*second), np.array(pointwise(gap, level))
    say = np.minimum(wildness(raw, second), wildness(first, both))
    limits = first + say * (both - first)
    a, b = shaped_draws(a, of_a, level), shaped_draws(b, of_b, level)
    # If both rows lie in gaps, only their own limits say anything of their difference.
    (low_a, high_a), (low_b, high_b) = pointwise(a, level), pointwise(b, level)
    lower, upper = limits.clip(low_a - high_b, high_a - low_b)
    gap = with_limits(gap, (lower, upper), level)
    return b + _holding_zero(gap, (lower, upper)), b


def _holding_zero(gap: Array, limits: Limits) -> Array:
    """Where a shape has put a limit at 0, the first draw inside it goes there too.

    A percentile lies between two draws. After the inverse link it could otherwise fall
    just inside 0, and so rule out a nil effect.
    """
    slack = 1e-9 * (limits[1] - limits[0])
    for limit, inwards in zip(limits, (1, -1), strict=True):
        (rows,) = np.nonzero(np.abs(limit) < slack)
        inside = np.where(inwards * gap[rows] > 0, np.abs(gap[rows]), np.inf)
        gap[rows, inside.argmin(axis=1)] = 0.0
    return gap


def _check_lags(fit: Fit, terms: list[int], tables: tuple[Any, Any]) -> None:
    """Changing a column but not its lags would silently compare nothing."""
    if any(table is None for table in tables):
        return
    first, second = map(fit.model.table, tables)
    for part in lagged_parts(fit.model, terms):
        name, present = part.left.variable.name, part.lags[0].name
        if (
            name in first
            and name in second
            and not first[name].equals(second[name])
            and first[present].equals(second[present])
        ):
            raise DataError(
                f"The tables differ in {name!r}, but the model reads {present!r} and "
                "the other lags, which do not. Call gb.lags after changing it."
            )


def _check_strata(fit: Fit, tables: tuple[Any, Any]) -> None:
    """A prediction leaves out the baseline hazard, in which strata differ."""
    strata = fit.model.response.strata
    if strata is None or any(table is None for table in tables):
        return
    sides = list(map(fit.model.table, tables))
    if all(name in side for side in sides for name in strata.sources):
        read = [fit.model.read(side, [strata]) for side in sides]
        first, second = (rows.spread(rows.columns[strata.key]) for rows in read)
        if (np.abs(first - second) > 0).any():
            raise DataError(
                f"The tables differ in {strata.name!r}, and strata have no hazard "
                "ratio. Compare their survival() curves, or make it a term."
            )
