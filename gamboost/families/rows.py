"""One row's loss, less any constant, and its negative gradient. `a` is a setting.

Each is written once. Python applies it to arrays, and `loops` to one row at a time.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gamboost._native import row
from gamboost.families.elementary import exp, expm1, log, log1p, normal_tail

Pair = tuple[Any, Any]
Row = Callable[[Any, Any, float], Pair]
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
