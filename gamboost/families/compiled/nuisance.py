"""Nuisance parameters, estimated before each iteration: the FOLLOWER of `addresses`.

A follower gets the last setting, and returns the new one or NaN. If it finds one, it
brings the memory up to date, of which all from OWN on is its own.
"""

import math
from typing import Any

import numpy as np

from gamboost._native import helper
from gamboost._types import Array
from gamboost.families.compiled.addresses import (
    IN_BAG,
    JUDGING,
    MEMORY,
    OUT_OF_BAG,
    OWN,
    SETTING,
    WEIGHTS,
    Y,
    floats,
)
from gamboost.families.compiled.elementary import exp, log1p

LOG_SIZE_RANGE = (-10.0, 14.0)
MOST_CANDIDATES = 20_000


@helper
def _digammas(x: float) -> tuple[float, float]:
    """The digamma function and its derivative, by recurrence and Stirling's series."""
    first = second = 0.0
    while x < 16:
        first, second, x = first - 1 / x, second + 1 / (x * x), x + 1
    r = 1 / (x * x)
    first += math.log(x) - 0.5 / x
    first -= r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
    second += (1 + 0.5 / x + r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))) / x
    return first, second


def size(first: int, last: int, a: float, f: Any, u: Any, table: Any) -> float:
    """A negative binomial's size, by Newton's steps in its log.

    Its own memory has each distinct response, the number of counts that it is the mean
    of, and its weight in the bag and out of it. Only those need gamma functions.
    """
    y, w, memory = floats(table, Y), floats(table, WEIGHTS), floats(table, MEMORY)
    distinct = range(OWN, len(memory), 4)
    for _ in range(30):
        slope = bend = total = 0.0
        for i in range(first, last):
            mu = exp(f[i])
            share = 1 / (mu + a)
            slope += w[i] * ((mu - y[i]) * share - log1p(mu * (1 / a)))
            bend += w[i] * (mu * (1 / a) - (mu - y[i]) * share) * share
        n, base = 0.0, (0.0, 0.0)
        for k in distinct:
            if memory[k + 1] != n:
                n, base = memory[k + 1], _digammas(memory[k + 1] * a)
            psi, weight = _digammas(n * (memory[k] + a)), memory[k + 2]
            slope += weight * (psi[0] - base[0])
            bend, total = bend + weight * n * (psi[1] - base[1]), total + weight
        step = min(max(slope / max(-slope - a * bend, 1e-300), -1.0), 1.0)
        step = min(
            max(step, LOG_SIZE_RANGE[0] - math.log(a)), LOG_SIZE_RANGE[1] - math.log(a)
        )
        flat = abs(step) > 1e-4 and abs(a * slope) < 1e-9 * total
        a *= 1.0 if flat else math.exp(step)
        if flat or abs(step) <= 1e-4:  # the next would be about its square
            break
    else:
        return np.nan
    memory[SETTING] = memory[JUDGING] = a
    memory[IN_BAG] = memory[OUT_OF_BAG] = 0.0
    for k in distinct:
        mean, n = memory[k], memory[k + 1]
        ways = math.lgamma(n * a) + math.lgamma(n * mean + 1)
        constant = (ways - math.lgamma(n * (mean + a))) / n + mean * math.log(a)
        memory[IN_BAG] += memory[k + 2] * constant
        memory[OUT_OF_BAG] += memory[k + 3] * constant
    return a


@helper
def _reaching(pairs: Array, low: float, high: float, target: float) -> float:
    """The least value up to which the weights reach `target`, by bisection."""
    while low < high:
        middle, weight, under, over = (low + high) / 2, 0.0, low, high
        middle = middle if middle < high else low
        for k in range(0, len(pairs), 2):
            if pairs[k] <= middle:
                weight, under = weight + pairs[k + 1], max(under, pairs[k])
            else:
                over = min(over, pairs[k])
        low, high = (low, under) if weight >= target else (over, high)
    return low


def median_residual(
    first: int, last: int, a: float, f: Any, u: Any, table: Any
) -> float:
    """The weighted median of |y - f|, sought among the residuals near the last one."""
    y, w, memory = floats(table, Y), floats(table, WEIGHTS), floats(table, MEMORY)
    pairs, reach = memory[OWN:], min(100 / last, 0.5)
    while reach < 1:
        low, high, below, up_to, half = a - a * reach, a + a * reach, 0.0, 0.0, 0.0
        for i in range(first, last):
            residual = abs(y[i] - f[i])
            below += w[i] * (residual < low)
            up_to, half = up_to + w[i] * (residual <= high), half + w[i] / 2
        least, most, reach = half * (1 - 1e-12), half * (1 + 1e-12), reach * 4
        if below < least and most <= up_to:
            break
    else:
        return np.nan
    filled = 0
    for i in range(first, last):
        if low <= abs(y[i] - f[i]) <= high:
            pairs[filled], pairs[filled + 1] = abs(y[i] - f[i]), w[i]
            filled += 2
            if filled > 2 * MOST_CANDIDATES:
                return np.nan
    low = _reaching(pairs[:filled], low, high, least - below)
    a = (low + _reaching(pairs[:filled], low, high, most - below)) / 2
    memory[SETTING] = a or memory[SETTING]
    return a or np.nan
