"""The search for the place of a peak or a valley, from coarse to fine."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gamboost._types import Array
from gamboost.learners.constraints import Turning

_FIRST_TRIES = 24


def best_signs(
    turning: Turning, slopes: Array, cost: Callable[[Array], float]
) -> Array:
    """For each row, 1 before the turning point and -1 after it.

    `slopes` are the rows' values without the constraint. A cyclic curve rises from its
    `start`, and the two points are moved in turn.
    """
    places, count = turning.places, int(turning.places.max()) + 1

    def signs(start: int, turn: int) -> Array:
        if turning.cyclic:
            return np.where(
                (places - start) % count < (turn - start) % count, 1.0, -1.0
            )
        return np.where(places < turn, 1.0, -1.0)

    @cache
    def cost_at(start: int, turn: int) -> float:
        found = signs(start, turn)
        return cost(found) if (found * slopes < 0).any() else 0.0

    curve = np.r_[0, np.cumsum(np.bincount(places, slopes))]
    start, turn = int(curve.argmin()) * turning.cyclic, int(curve.argmax())
    turn = _least(lambda k: cost_at(start, k), turn, count)
    if turning.cyclic:
        start = _least(lambda k: cost_at(k, turn), start, count)
        turn = _least(lambda k: cost_at(start, k), turn, count)
    return signs(start, turn)


def _least(cost: Callable[[int], float], guess: int, last: int) -> int:
    """The place from 0 to `last` that costs least."""
    if not cost(guess):
        return guess
    stride = -(-last // _FIRST_TRIES)
    best = min([guess, *range(0, last, stride), last], key=cost)
    while stride > 1:
        stride = -(-stride // 2)
        best = min([best, max(best - stride, 0), min(best + stride, last)], key=cost)
    return best
