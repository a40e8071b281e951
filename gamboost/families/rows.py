"""One row's loss, less any constant, and its negative gradient. `a` is a setting.

Each is written once. Python applies it to arrays, and `evaluate` to one row at a time.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from gamboost._native import address_of, call_loop, kernel, row
from gamboost._types import Array
from gamboost.families.elementary import exp, expm1, log, log1p, normal_tail

Pair = tuple[Any, Any]
Row = Callable[[Any, Any, float], Pair]
# The address of a row function's loop, its setting in the bag and out of it, the
# responses, the weights, and how many of the rows are in the bag.
Data = tuple[int, tuple[float, float], Array, Array, int]
_ROOT_2_PI = math.sqrt(2 * math.pi)


@row
def gaussian(y: Any, f: Any, a: float) -> Pair:
    return (y - f) * (y - f), y - f


@row
def poisson(y: Any, f: Any, a: float) -> Pair:
    mu = exp(f)
    return mu - y * f, y - mu


@row
def gamma(y: Any, f: Any, a: float) -> Pair:
    excess = y * exp(-f) - 1
    return excess + f, excess


@row
def tweedie(y: Any, f: Any, power: float) -> Pair:
    expected, seen = exp((2 - power) * f), y * exp((1 - power) * f)
    return expected * (1 / (2 - power)) + seen * (1 / (power - 1)), seen - expected


@row
def negative_binomial(y: Any, f: Any, size: float) -> Pair:
    mu = exp(f)
    excess = mu * (1 / size)
    return (y + size) * log1p(excess) - y * f, (y - mu) / (1 + excess)


@row
def logit(y: Any, f: Any, a: float) -> Pair:
    f = np.minimum(np.maximum(f, -500.0), 500.0)
    odds = exp(f)
    return log(1 + odds) - y * f, y - odds / (1 + odds)


@row
def probit(y: Any, f: Any, a: float) -> Pair:
    x, side = np.minimum(np.abs(f), 30.0), 1.0 - 2.0 * (f < 0)
    bell, unlikely = exp(-x * x / 2), 0.5 + side * (0.5 - y)
    tail = normal_tail(x)
    loss = unlikely * (x * x / 2 - log(tail)) - (1 - unlikely) * log1p(-bell * tail)
    return loss, side * (bell * tail - unlikely) / (
        _ROOT_2_PI * tail * (1 - bell * tail)
    )


@row
def cloglog(y: Any, f: Any, a: float) -> Pair:
    hazard = exp(np.minimum(np.maximum(f, -500.0), 6.0))
    hit = -expm1(-hazard)
    return (1 - y) * hazard - y * log(hit), hazard * (y - hit) / hit


@row
def quantile(y: Any, f: Any, tau: float) -> Pair:
    side = tau - (y < f)
    return (y - f) * side, side


@row
def laplace(y: Any, f: Any, a: float) -> Pair:
    return np.abs(y - f), 1.0 * (y > f) - (y < f)


@row
def expectile(y: Any, f: Any, tau: float) -> Pair:
    pull = np.abs(tau - (y < f)) * (y - f)
    return pull * (y - f), 2 * pull


@row
def huber(y: Any, f: Any, d: float) -> Pair:
    clipped = np.minimum(np.maximum(y - f, -d), d)
    return clipped * (y - f - clipped / 2), clipped


@cache
def _loop(function: Row) -> Any:
    def over_rows(count: int, a: float, y: Any, f: Any, losses: Any, u: Any) -> None:
        y, f = numba.carray(y, count), numba.carray(f, count)
        losses, u = numba.carray(losses, count), numba.carray(u, count)
        for i in range(count):
            losses[i], u[i] = function(y[i], f[i], a)

    over_rows.__name__ = function.__name__
    return over_rows


def address(function: Row) -> int:
    """That of the function's loop over rows."""
    return address_of(_loop(function))


@kernel
def evaluate(data: Data, f: Array, u: Array) -> tuple[float, float]:
    """Set the negative gradient `u`, and return the risk in the bag and out of it."""
    place, settings, y, weights, inbag = data
    losses, inside, outside, first = np.empty(512), 0.0, 0.0, 0
    while first < len(y):  # in short runs, so that the losses never leave the cache
        in_bag, w, total = first < inbag, weights[first:], 0.0
        count = min(512, (min(inbag, len(y)) if in_bag else len(y)) - first)
        given = y[first:].ctypes.data, f[first:].ctypes.data
        wanted = losses.ctypes.data, u[first:].ctypes.data
        call_loop(place, count, settings[0] if in_bag else settings[1], given, wanted)
        for i in range(np.uint64(count)):
            total += w[i] * losses[i]
        inside, outside = (
            (inside + total, outside) if in_bag else (inside, outside + total)
        )
        first += count
    return inside, outside
