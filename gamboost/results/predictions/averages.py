"""The mean of some rows' predictions."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost.inference.bands.limits import pointwise
from gamboost.inference.bands.replicates import Replicates
from gamboost.results.predictions.outcome import Outcome, spanning
from gamboost.results.predictions.row_sets import Aligned, Pooling


def average_table(
    outcome: Outcome, table: Any, pooling: Pooling, replicates: Replicates, level: float
) -> pd.DataFrame:
    aligned = Aligned(outcome.fit.model, [table], [outcome.rows(table)], pooling)
    at, terms = aligned.points[0], outcome.terms
    estimate = aligned.pool(outcome.estimate(at))
    width = estimate.shape[1]
    sums, extremes = np.zeros((2, width, replicates.count)), np.zeros((2, width))
    for rows in replicates.parts(len(aligned.rows), 2 * width):
        part, weights = at.part(rows), aligned.weights[rows]
        shaped = replicates.draws(outcome.of, replicates.link(part, level, terms))
        draws = np.array([outcome.raw_draws(replicates, part), shaped])
        sums += np.tensordot(weights, draws, (0, 1))
        extremes += weights @ np.array(pointwise(shaped, level))
    limits = replicates.hold(estimate, spanning(sums, extremes, level))
    return aligned.frame(outcome.names, estimate, *limits)
