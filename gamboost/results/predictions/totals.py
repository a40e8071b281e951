"""Totals and means over rows, and their limits."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gamboost._types import Array
from gamboost.inference.bands.limits import Limits, pointwise
from gamboost.inference.bands.replicates import Replicates
from gamboost.results.predictions.outcome import Outcome
from gamboost.results.predictions.row_sets import Aligned, Pooling


class Total:
    """The draws of a weighted sum over rows, which are added a few at a time."""

    def __init__(self, replicates: Replicates) -> None:
        self._are_refits = replicates.are_refits
        self._sum: Any = 0.0
        # The sum if all rows erred together: that of their sorted draws.
        self.comonotone: Any = 0.0

    def add(self, weights: Array, draws: Array) -> None:
        """`draws` are (rows, columns, B)."""
        self._sum += np.tensordot(weights, draws, 1)
        self.comonotone += np.tensordot(weights, np.sort(draws, axis=-1), 1)

    def draws(self) -> Array:
        """As (columns, B), moved so that their median is the sum of the rows' medians.

        A curved link gives each row's draws a mean beside their median (Jensen), and in
        a sum only that offset survives. They move along the `comonotone` sum, which
        keeps them within the range of the quantity. Refits make up for it themselves.
        """
        if self._are_refits:
            return self._sum
        count = self._sum.shape[1]
        scores, moved = ndtri((np.arange(count) + 0.5) / count), self._sum.copy()
        for draws, ordered in zip(moved, self.comonotone, strict=True):
            if np.isfinite(ordered).all():
                z = np.interp(draws, ordered, scores)
                draws[:] = np.interp(z - np.median(z), scores, ordered)
        return moved


def spanning(raw: Array, shaped: Array, comonotone: Array, level: float) -> Limits:
    """The limits of a sum over rows, from its draws, which are all (columns, B).

    Rows that each keep their shape add up to too narrow a band, and raw ones can run
    wild. So it spans both, but no more than the sum of the rows' own limits.
    """
    lower, upper = pointwise(np.array([raw, shaped, comonotone]), level)
    least = np.minimum(lower[1], np.maximum(lower[0], lower[2]))
    most = np.maximum(upper[1], np.minimum(upper[0], upper[2]))
    return least[None], most[None]


def average_table(
    outcome: Outcome, table: Any, pooling: Pooling, replicates: Replicates, level: float
) -> pd.DataFrame:
    aligned = Aligned(outcome.fit.model, [table], [outcome.rows(table)], pooling)
    at, raw, shaped = aligned.points[0], Total(replicates), Total(replicates)
    estimate = aligned.pool(outcome.estimate(at))
    for rows in replicates.parts(len(aligned.rows), 2 * estimate.shape[1]):
        part, weights = at.part(rows), aligned.weights[rows]
        f = replicates.link(part, level, outcome.terms)
        shaped.add(weights, replicates.draws(outcome.of, f))
        if replicates.spreads:
            raw.add(weights, outcome.raw_draws(replicates, part))
    raw = raw if replicates.spreads else shaped
    limits = spanning(raw.draws(), shaped.draws(), shaped.comonotone, level)
    return aligned.frame(outcome.names, estimate, *replicates.hold(estimate, limits))
