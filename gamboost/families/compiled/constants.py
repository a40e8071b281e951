"""One Newton step of a family's constants: the ADJUSTER of `addresses`.

An adjuster gets the risk, and what the loss wrote for each row. It moves the constants,
which end the memory, and returns the new risk. `Likelihood.climb` does the same in
NumPy.
"""

from typing import Any

import numba
import numpy as np

from gamboost._native import call_loop, helper
from gamboost._types import Array
from gamboost.families.compiled.addresses import (
    BAG,
    COUNT,
    LOSS,
    MEMORY,
    OWN,
    WEIGHTS,
    Y,
    floats,
)

# Every parameter but the first is a logarithm. One that heads for the edge of its range
# loses its curvature, and its step would crowd out all others if it had no limit.
LONGEST_STEP = 2.5


@helper
def _take(step: Array, promised: float, risk: float, arrays: Any) -> float:
    """Halve the step until the risk falls by a fair share of what it promises."""
    table = arrays[2]
    constants, share = floats(table, MEMORY)[OWN:], 1.0
    before = constants.copy()
    while 1e-22 * table[BAG] < promised < np.inf:
        for k in range(len(step)):
            constants[k] = before[k] + share * step[k]
        reached = call_loop(table[LOSS], (0, table[BAG]), 0.0, arrays)
        if reached <= risk - share * promised / 4 + 1e-14 * abs(risk) or not share:
            return reached
        share = share / 2 if share > 1e-12 else 0.0
    return risk


def one_constant(
    first: int, last: int, risk: float, f: Any, u: Any, table: Any
) -> float:
    """After the gradient, the loss writes the constant's score and its information."""
    w, outputs = floats(table, WEIGHTS), numba.carray(u, (3, table[COUNT]))
    slope = information = 0.0
    for i in range(first, last):
        slope += w[i] * outputs[1, i]
        information += w[i] * outputs[2, i]
    step = np.empty(1)
    step[0] = slope / max(information, abs(slope) / LONGEST_STEP)
    return _take(step, slope * step[0], risk, (f, u, table))


def thresholds(first: int, last: int, risk: float, f: Any, u: Any, table: Any) -> float:
    """For `loops.ordinal`. Only neighbours share a level, so the system is a band."""
    y, w, cuts = floats(table, Y), floats(table, WEIGHTS), floats(table, MEMORY)[OWN:]
    outputs, sums = numba.carray(u, (3, table[COUNT])), np.zeros((len(cuts) + 1, 5))
    for i in range(first, last):
        level, lower, higher = sums[np.uint32(y[i])], outputs[1, i], outputs[2, i]
        level[0] += w[i]
        level[1] += w[i] * lower
        level[2] += w[i] * lower * (1 - lower)
        level[3] += w[i] * higher
        level[4] += w[i] * higher * (1 - higher)
    # A level pushes its two thresholds apart, and ties them together.
    push, tie = np.zeros(len(sums)), np.zeros(len(sums))
    for k in range(1, len(cuts)):
        apart = 1 / np.expm1(cuts[k] - cuts[k - 1])
        push[k], tie[k] = sums[k, 0] * apart, sums[k, 0] * apart * (1 + apart)
    step, pivot, promised = np.zeros(len(cuts)), np.zeros(len(cuts)), 0.0
    for k in range(len(cuts)):
        step[k] = sums[k, 3] + push[k] - sums[k + 1, 1] - push[k + 1]
        pivot[k] = sums[k, 4] + tie[k] + sums[k + 1, 2] + tie[k + 1]
        pivot[k] = max(pivot[k], abs(step[k]) / LONGEST_STEP)
        if k:
            step[k] += tie[k] * step[k - 1]
            pivot[k] -= tie[k] * tie[k] / pivot[k - 1]
        promised += step[k] * step[k] / pivot[k]
        step[k] /= pivot[k]
    for k in range(len(cuts) - 1, 0, -1):
        step[k - 1] += tie[k] / pivot[k - 1] * step[k]
    return _take(step, promised, risk, (f, u, table))
