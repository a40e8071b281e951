"""How often a survival model orders a pair of rows rightly."""

import numpy as np

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.families.risk_sets import entries_of, strata_of

_TIE = 1e-10  # where a curve is flat, predictors differ by their rounding alone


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
    scores = (np.diff(distinct, prepend=distinct[0]) > _TIE).cumsum(dtype=np.int64)[
        places
    ]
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
        order = np.argsort(places := (scores >> bit) * span + keys)
        sums, block = np.r_[0, weights[order].cumsum()], (below >> bit) - 1
        start = np.searchsorted(places[order], block * span + after, "right")
        stop = np.searchsorted(places[order], (block + 1) * span)
        total += (below >> bit & 1) * (sums[stop] - sums[start])
    return total
