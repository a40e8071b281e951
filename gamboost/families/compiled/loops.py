"""Loops that apply a function of one row to many: the LOSS of `addresses`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from gamboost._native import gather, scatter
from gamboost.families.compiled.addresses import COUNT, MEMORY, OWN, WEIGHTS, Y, floats
from gamboost.families.compiled.elementary import exp, log

Loop = Callable[..., float]


@cache
def of_rows(function: Any, counts: tuple[int, int, int, int]) -> Loop:
    """For the `row` of a `Loss`, which takes so many arguments of each kind.

    The kinds are the response's columns, the predictors, the constants, and the
    setting. The memory ends with the constants.
    """
    # Compiled code knows the length of a tuple, so these stand for the counts.
    columns, predictors, constants = ((0.0,) * count for count in counts[:3])
    settings = counts[3]

    def loop(first: int, last: int, a: float, f: Any, u: Any, table: Any) -> float:
        y, w, risk = floats(table, Y), floats(table, WEIGHTS), 0.0
        count = table[COUNT]
        shared = gather(floats(table, MEMORY), OWN, 1, constants)
        setting = (a,)[:settings]
        for i in range(first, last):
            values = gather(y, i, count, columns) + gather(f, i, count, predictors)
            outputs = function(*(values + shared + setting))
            risk += w[i] * outputs[0]
            scatter(u, i, count, outputs[1:])
        return risk

    loop.__name__ = function.__name__
    return loop


def multinomial(first: int, last: int, a: float, f: Any, u: Any, table: Any) -> float:
    """The memory ends with the number of predictors."""
    y, w = floats(table, Y)[first:last], floats(table, WEIGHTS)[first:last]
    shape = int(floats(table, MEMORY)[-1]), table[COUNT]
    f, u = numba.carray(f, shape), numba.carray(u, shape)
    top, total, risk = np.zeros(len(y)), np.empty(len(y)), 0.0
    for k in range(len(f)):
        logits = f[k, first:last]
        for i in range(len(y)):
            top[i] = max(top[i], logits[i])
            risk -= w[i] * logits[i] * (y[i] == k + 1)
    for i in range(len(y)):
        total[i] = exp(-top[i])
    for k in range(len(f)):
        logits, odds = f[k, first:last], u[k, first:last]
        for i in range(len(y)):
            odds[i] = exp(logits[i] - top[i])
            total[i] += odds[i]
    for i in range(len(y)):
        risk += w[i] * (log(total[i]) + top[i])
        total[i] = 1 / total[i]
    for k in range(len(f)):
        odds = u[k, first:last]
        for i in range(len(y)):
            odds[i] = (y[i] == k + 1) - odds[i] * total[i]
    return risk


def ordinal(first: int, last: int, a: float, f: Any, u: Any, table: Any) -> float:
    """The memory ends with the thresholds. A row's gradient is followed by two more
    values: the probabilities of a lower level and of a higher one.
    """
    y, w = floats(table, Y), floats(table, WEIGHTS)
    thresholds, risk = floats(table, MEMORY)[OWN:], 0.0
    outputs = numba.carray(u, (3, table[COUNT]))
    lower, higher = outputs[1], outputs[2]
    # For each level: the odds of a lower one and of a higher one where the predictor is
    # the first threshold, and what the level's narrowness adds to the loss.
    levels = np.empty((len(thresholds) + 1, 3))
    for k in range(len(levels)):
        low = thresholds[k - 1] - thresholds[0] if k else -np.inf
        high = thresholds[k] - thresholds[0] if k < len(thresholds) else np.inf
        levels[k, 0], levels[k, 1] = np.exp(low), np.exp(-high)
        levels[k, 2] = -np.log(-np.expm1(low - high))
    for i in range(first, last):  # apart, since a loop that looks up cannot vectorise
        level = np.uint32(y[i])
        lower[i], higher[i] = levels[level, 0], levels[level, 1]
        risk += w[i] * levels[level, 2]
    origin = thresholds[0]
    for i in range(first, last):
        ratio = exp(f[i] - origin)
        under, over = lower[i] / ratio, higher[i] * ratio
        whole = (1 + under) * (1 + over)
        lower[i], higher[i] = under / (1 + under), over / (1 + over)
        risk, u[i] = risk + w[i] * log(whole), lower[i] - higher[i]
    return risk
