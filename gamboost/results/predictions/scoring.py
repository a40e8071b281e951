"""How well a fit predicts rows whose response is known."""

from typing import Any

import numpy as np

from gamboost._errors import DataError, warn
from gamboost._types import Array
from gamboost.families.builtin.risk_sets import entries_of, strata_of
from gamboost.families.distributions import Dispersion
from gamboost.families.loss import Predictors
from gamboost.model.fit import Fit
from gamboost.model.offsets import NewOffsets
from gamboost.model.weights.weighting import sizes_of

_TIE = 1e-10  # where a curve is flat, predictors differ by their rounding alone


def observed(
    fit: Fit, newdata: Any, weights: Any, offsets: NewOffsets
) -> tuple[Array, Predictors, Array, Array | None]:
    """The response, predictors, weights and any precisions of the rows that count."""
    model = fit.model
    rows, at, y = model.observed(newdata, offsets)
    if not rows.complete.all():
        warn(f"{(~rows.complete).sum()} row(s) with a missing value are left out.")
    counts = np.ones(len(y))
    precision: Array | None = model.sizes_by_exposure(at.columns)
    if newdata is None:
        counts, precision = model.data("score").weights, model.precision
    if weights is not None:
        counts = model.row_weights(weights, newdata, rows)
    used = counts > 0
    precision = None if precision is None else precision[used]
    return y[used], fit.link(at.part(used)), counts[used], precision


def score(fit: Fit, newdata: Any, weights: Any, offsets: NewOffsets) -> float:
    """The mean loss."""
    y, f, counts, precision = observed(fit, newdata, weights, offsets)
    model, loss = fit.model, fit.loss
    cases = counts * sizes_of(loss, y, precision)
    loss.check_support(y, model.response.name)
    if loss.pilot:  # losses with different settings are not even in the same units
        scale = fit.statistics("score").scale or fit.dispersion_of_response().scale
        sized = Dispersion(scale, size=(cases / counts)[:, None])
        density = model.distribution(f, loss, sized).logpdf(y[:, None])
        return float(-counts @ density[:, 0] / counts.sum())
    return float(model.total_loss(y, cases, f, loss) / counts.sum())


def concordance(y: Array, risk: Array, weights: Array) -> float:
    """Harrell's C, among the rows of a stratum. A tie in risk counts a half."""
    times, ranks = np.unique(np.r_[y[:, 0], entries_of(y)], return_inverse=True)
    rank, entry = np.split(ranks, [len(y)])
    first = strata_of(y) * 2 * (len(times) + 1)
    # One who is censored at the time of an event has outlived it.
    leaves, dead = first + 2 * rank + 2 - y[:, 1].astype(int), y[:, 1] > 0
    # A row counts from where it leaves, backwards, to where it enters.
    enters = first + 2 * entry + 2 if len(entry) else first
    keys, signs = np.r_[leaves, enters], np.r_[weights, -weights]
    distinct, places = np.unique(risk, return_inverse=True)
    rises = np.diff(distinct, prepend=distinct[0]) > _TIE
    scores = rises.cumsum(dtype=np.int64)[places]
    lower, no_higher, everyone = (
        weights[dead]
        @ _later_and_lower(keys, np.tile(scores, 2), signs, leaves[dead], top)
        for top in (scores[dead], scores[dead] + 1, np.full(dead.sum(), len(y)))
    )
    if everyone < 1e-9 * weights.max() ** 2:
        raise DataError("No row outlives an event, so there is no pair to compare.")
    return float((lower + no_higher) / (2 * everyone))


def _later_and_lower(
    keys: Array, scores: Array, weights: Array, after: Array, below: Array
) -> Array:
    """For each query, the weight of the rows with a later key and a lower score.

    The scores below a number split into one block for each of its binary digits.
    """
    total, span = np.zeros(len(after)), int(keys.max()) + 2
    for bit in range(int(below.max(initial=0)).bit_length()):
        places = (scores >> bit) * span + keys
        order = np.argsort(places)
        sums, block = np.r_[0, weights[order].cumsum()], (below >> bit) - 1
        start = np.searchsorted(places[order], block * span + after, "right")
        stop = np.searchsorted(places[order], (block + 1) * span)
        total += (below >> bit & 1) * (sums[stop] - sums[start])
    return total
