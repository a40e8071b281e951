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
    shaped_draws,
)
from gamboost.model.fit import Fit
from gamboost.results.effects.effect import lagged_parts
from gamboost.results.predictions.outcome import Outcome, with_sign
from gamboost.results.predictions.row_sets import Aligned, Pooling
from gamboost.results.predictions.totals import Total, spanning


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
        estimate, replicates = (
            self.estimate(),
            replicates.for_contrast(*self._rows.points),
        )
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
            known = replicates.slopes(points[0], terms, k, points[1])
            base = shaped_draws(b, replicates.slopes(points[1], terms, k), level)
            if known or base is not b:
                a = base + _holding_zero(shaped_draws(a - b, known, level), level)
            pairs.append((a, base))
        return list(raw), [list(side) for side in zip(*pairs, strict=True)]

    def _draws(self, replicates: Replicates, sides: list[Predictors]) -> list[Array]:
        """Each table's quantity, as rows × columns × replicates."""
        return [replicates.draws(self._outcome.of, f) for f in sides]

    def _pooled_limits(
        self, replicates: Replicates, level: float, width: int
    ) -> Limits:
        """From the totals of the second table and of the change, raw and shaped."""
        count = 2 if replicates.spreads else 1
        bases, changes = [[Total(replicates) for _ in range(count)] for _ in range(2)]
        for rows in replicates.parts(len(self._rows.rows), 4 * width):
            ways = self._predictors(replicates, rows, level)
            for way, base, change in zip(ways, bases, changes, strict=False):
                first, second = self._draws(replicates, way)
                base.add(self._rows.weights[rows], second)
                change.add(self._rows.weights[rows], first - second)
        draws = [
            self._combine(base.draws() + change.draws(), base.draws())
            for base, change in zip(bases, changes, strict=True)
        ]
        usual = np.median(bases[-1].draws(), axis=1, keepdims=True)
        comonotone = self._combine(usual + changes[-1].comonotone, usual)
        return spanning(draws[0], draws[-1], comonotone, level)

    def frame(self, *values: Array) -> pd.DataFrame:
        return self._rows.frame(self._outcome.names, *values)


def combination(how: str) -> Any:
    ratio = check_choice("how", how, ("difference", "ratio")) == "ratio"
    return np.divide if ratio else np.subtract


def check_tables(outcome: Outcome, tables: tuple[Any, Any]) -> None:
    _check_lags(outcome.fit, outcome.terms, tables)
    _check_strata(outcome.fit, tables)


def _holding_zero(gap: Array, level: float) -> Array:
    """Where a shape has put a limit at 0, the first draw inside it goes there too.

    A percentile lies between two draws. After the inverse link it could otherwise fall
    just inside 0, and so rule out a nil effect.
    """
    limits = pointwise(gap, level)
    slack = 1e-3 * (limits[1] - limits[0])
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
        name, present = part.left.variable.sources[0], part.lags[0].sources[0]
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
