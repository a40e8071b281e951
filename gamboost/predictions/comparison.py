"""Contrasts between the predictions for two tables."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FitError, check_choice, warn
from gamboost._types import Array
from gamboost.bands.replicates import Replicates
from gamboost.bands.shaped import Slope, shaped_draws, wildness, with_limits
from gamboost.binding.offsets import NewOffsets
from gamboost.effects.effect import lagged_parts
from gamboost.families.loss import Predictors
from gamboost.fits.fit import Fit
from gamboost.inputs.reader import Rows
from gamboost.predictions.frames import interval_frame
from gamboost.resampling.intervals import Limits, pointwise


class Comparison:
    """One table's predictions against another's, row by row or in total."""

    def __init__(
        self,
        fit: Fit,
        tables: tuple[Any, Any],
        *,
        how: str,
        total: bool,
        type: str,
        terms: list[int],
        given: NewOffsets,
        weights: Any = None,
    ) -> None:
        ratio = check_choice("how", how, ("difference", "ratio")) == "ratio"
        self._combine: Any = np.divide if ratio else np.subtract
        self._fit, self._total, self._terms = fit, total, terms
        check_choice("type", type, ("response", "link", "mean"))
        self._type, self._names = type, fit.model.outputs(type)
        self._quantity = partial(fit.model.predicted, type=type)
        sides = [fit.model.rows(table, terms, given=given) for table in tables]
        lengths = [len(rows.index) for rows, _ in sides]
        if lengths[0] != lengths[1] and 1 not in lengths:
            raise DataError(
                f"The tables have {lengths[0]} and {lengths[1]} rows. Give them the "
                "same number, or give one a single row."
            )
        _check_lags(fit, terms, tables)
        _check_strata(fit, tables)
        complete = sides[0][0].complete & sides[1][0].complete
        index = sides[int(lengths[1] > lengths[0])][0].index
        self._rows = Rows({}, complete, index)
        self._points = [
            at.part((np.resize(rows.complete.cumsum(), len(complete)) - 1)[complete])
            for rows, at in sides
        ]
        longer = tables[int(lengths[1] > lengths[0])]
        self._weights = np.ones((len(self._rows), 1))
        if weights is not None:
            if not total:
                raise FitError(
                    "weights= concerns a sum over the rows. Pass total=True."
                )
            self._weights = fit.model.row_weights(weights, longer, self._rows)[:, None]
        elif total and fit.model.has_counted_rows:
            warn(
                "The total counts each row once, but a row of the training data stood "
                "for several cases or trials. Give their numbers as weights=."
            )
        if total and not complete.all():
            warn(
                f"The total leaves out {(~complete).sum()} row(s) with a missing value."
            )

    def estimate(self) -> Array:
        links = (self._fit.link(at, self._terms, self._type) for at in self._points)
        sides = list(map(self._quantity, links))
        if self._total:
            sides = [self._weights.T @ side for side in sides]
        return self._combine(*sides)

    def limits(self, replicates: Replicates, level: float) -> Limits:
        estimate = self.estimate()
        if self._total:
            found = self._total_limits(replicates, level, estimate.shape[1])
        else:

            def contrasts(rows: slice) -> Array:
                _, shaped = self._predictors(replicates, rows, level)
                return self._combine(*self._draws(replicates, shaped))

            found = replicates.limits(contrasts, estimate.shape, level)
        same, sign = float(self._combine(1, 1)), self._known_sign()
        least, most = (np.where(sign == s, same, -s * np.inf) for s in (1, -1))
        return replicates.hold(
            estimate, (found[0].clip(least, most), found[1].clip(least, most))
        )

    def _predictors(
        self, replicates: Replicates, rows: slice, level: float
    ) -> tuple[list[Predictors], list[Predictors]]:
        """Each table's predictors in each replicate, raw and with the shapes."""
        points, model = [at.part(rows) for at in self._points], self._fit.model
        raw = [model.link(at, replicates.coefficients, self._terms) for at in points]
        pairs = []
        for k, (a, b) in enumerate(zip(*raw, strict=True)):
            of_a, of_b = (replicates.slopes(at, self._terms, k) for at in points)
            pairs.append(_with_shaped_difference(a, b, of_a, of_b, level))
        return list(raw), [list(side) for side in zip(*pairs, strict=True)]

    def _draws(self, replicates: Replicates, sides: list[Predictors]) -> list[Array]:
        """Each table's quantity, as rows × columns × replicates."""
        return [replicates.draws(self._quantity, f) for f in sides]

    def _total_limits(self, replicates: Replicates, level: float, width: int) -> Limits:
        """Rows that each keep their shape add up to too narrow a band, and raw ones can
        run wild. So it spans both, but no more than the sums of the rows' own limits.
        """
        sums, extremes = np.zeros((2, 2, width, replicates.count)), np.zeros((2, width))
        for rows in replicates.parts(len(self._rows), 4 * width):
            ways = self._predictors(replicates, rows, level)
            draws = np.array([self._draws(replicates, way) for way in ways])
            weights = self._weights[rows, 0]
            sums += np.tensordot(weights, draws, (0, 2))
            extremes += weights @ np.array(pointwise(draws[1, 0] - draws[1, 1], level))
        lower, upper = pointwise(self._combine(sums[:, 0], sums[:, 1]), level)
        found = np.array([lower.min(axis=0), upper.max(axis=0)])
        if not np.array_equal(sums[0], sums[1]):
            base = np.median(sums[1, 1], axis=1)
            least, most = np.sort(self._combine(base + extremes, base), axis=0)
            found = found.clip(np.minimum(least, lower[1]), np.maximum(most, upper[1]))
        return found[:1], found[1:]

    def _known_sign(self) -> Array:
        """1 or -1 where monotone terms alone differ, and all one way; else 0."""
        model, (first, second) = self._fit.model, self._points
        if len(self._fit.coefficients.start) > 1:
            return np.zeros(1)
        changes = [np.sign(first.offsets[0] - second.offsets[0])]
        for basis in (model.terms[j].basis for j in self._terms):
            steady = all(v.is_factor for v in basis.multipliers)
            for key in (v.key for v in basis.variables):
                change = np.sign(first.columns[key] - second.columns[key])
                slope = basis.slopes().get(key, np.nan) if steady else np.nan
                changes.append(np.where(change, change * slope, 0))
        (f,) = self._fit.link(second, self._terms, self._type)
        level, stacked = self._quantity([f]), np.array(changes)[:, :, None]
        stacked = stacked * np.sign(
            self._quantity([f + 1e-6 * (np.abs(f) + 1)]) - level
        )
        if self._combine is np.divide:
            stacked = np.where(level > 0, stacked, np.nan)
        axes = (0, 1) if self._total else 0
        return np.subtract(
            (stacked >= 0).all(axes), (stacked <= 0).all(axes), dtype=int
        )

    def frame(self, *values: Array) -> pd.DataFrame:
        total = Rows({}, np.ones(1, bool), pd.Index(["total"]))
        return interval_frame(total if self._total else self._rows, self._names, values)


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
    gap, found = a - b, []
    for side in (of_a, [slope.negated() for slope in of_b]):
        pairs = zip(side, differ, strict=True)
        moving = [s._replace(signs=s.signs * rows) for s, rows in pairs if rows.any()]
        found.append(pointwise(shaped_draws(gap, moving, level), level))
    # The reference has a say only where it is wild, so limits stay in the order of a.
    first, second = np.array(found)
    limits = first + wildness(first, both := first.clip(*second)) * (both - first)
    a, b = shaped_draws(a, of_a, level), shaped_draws(b, of_b, level)
    # If both rows lie in gaps, only their own limits say anything of their difference.
    (low_a, high_a), (low_b, high_b) = pointwise(a, level), pointwise(b, level)
    lower, upper = limits.clip(low_a - high_b, high_a - low_b)
    return b + with_limits(gap, (lower, upper), level), b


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
    if (strata := fit.model.response.strata) is None or any(t is None for t in tables):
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
