"""Loops that apply a function of one row to many: the LOSS of `compiled`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from gamboost._native import row
from gamboost.families.compiled import COUNT, MEMORY, OWN, WEIGHTS, Y, floats
from gamboost.families.elementary import exp, log

Loop = Callable[..., float]


@cache
def of_one_predictor(function: Any) -> Loop:
    """For a function in `rows`."""

    def loop(first: int, last: int, a: float, f: Any, u: Any, table: Any) -> float:
        y, w, risk = floats(table, Y), floats(table, WEIGHTS), 0.0
        for i in range(first, last):
            loss, u[i] = function(y[i], f[i], a)
            risk += w[i] * loss
        return risk

    loop.__name__ = function.__name__
    return loop


@row
def _two_predictors(f: Any, i: int, count: int, constant: float) -> tuple[float, ...]:
    return f[i], f[count + i]


@row
def _three_predictors(f: Any, i: int, count: int, constant: float) -> tuple[float, ...]:
    return f[i], f[count + i], f[count + count + i]


@row
def _predictor_and_constant(
    f: Any, i: int, count: int, constant: float
) -> tuple[float, ...]:
    return f[i], constant


@cache
def of_distribution(function: Any, predictors: int) -> Loop:
    """For the `_row` of a `Distribution`."""
    read = (_predictor_and_constant, _two_predictors, _three_predictors)[predictors - 1]

    def loop(first: int, last: int, a: float, f: Any, u: Any, table: Any) -> float:
        y, w, risk = floats(table, Y), floats(table, WEIGHTS), 0.0
        count: Any = np.uint64(table[COUNT])
        constant = floats(table, MEMORY)[-1]
        for i in range(first, last):
            found = function((y[i], y[count + i]), read(f, i, count, constant))
            risk += w[i] * found[0]
            u[i], u[count + i] = found[1], found[2]
            if len(found) > 3:
                u[count + count + i] = found[-1]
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
        own = f[k, first:last]
        for i in range(len(y)):
            top[i] = max(top[i], own[i])
            risk -= w[i] * own[i] * (y[i] == k + 1)
    for i in range(len(y)):
        total[i] = exp(-top[i])
    for k in range(len(f)):
        own, odds = f[k, first:last], u[k, first:last]
        for i in range(len(y)):
            odds[i] = exp(own[i] - top[i])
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
