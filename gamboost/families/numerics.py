"""Weighted summaries and a root finder, for start values and step lengths."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from gamboost._types import Array

_SECANTS = 8


def mean(values: Array, weights: Array) -> float:
    return float(weights @ values / weights.sum())


def quantile(values: Array, weights: Array, tau: float = 0.5) -> float:
    """The minimiser of the check loss; the midpoint, where that is an interval."""
    if weights.min() == weights.max():  # no need to sort
        places = np.ceil(tau * len(values) * np.array([1 - 1e-12, 1 + 1e-12])) - 1
        low, high = places.clip(0, len(values) - 1).astype(int)
        parted = np.partition(values, low)
        return float((parted[low] + parted[high:].min()) / 2)
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    target = tau * total[-1] * np.array([1 - 1e-12, 1 + 1e-12])
    places = np.searchsorted(total, target).clip(0, len(total) - 1)
    return float(values[order[places]].mean())


def robust_scale(values: Array, weights: Array) -> float:
    """The median absolute deviation, scaled to a normal's; the mean one under ties."""
    deviations = np.abs(values - quantile(values, weights))
    return 1.4826 * quantile(deviations, weights) or mean(deviations, weights) or 1.0


def descend(slope: Callable[[float], Any], guess: float, step: float) -> float:
    """Follow a negative gradient from `guess` to where it changes sign."""
    from scipy.optimize import brentq  # slow to import, and most fits never need it

    direction = np.sign(slope(guess))
    if direction == 0:
        return guess
    for _ in range(60):
        trial = guess + direction * step
        value = slope(trial)
        if not np.isfinite(value):  # outside the link's domain
            step /= 2
        elif value * direction <= 0:
            return brentq(slope, guess, trial, xtol=1e-14 * step, disp=False)
        else:
            guess, step = trial, 2 * step
    return guess


def invert(
    cdf: Callable[[Array], Array],
    q: Array,
    guess: Array,
    stride: Any,
    whole: bool = False,
    tolerance: float = 1e-10,
) -> Array:
    """The least values, or `whole` numbers, at which each distribution reaches q.

    In normal scores most distributions are nearly straight, so a few steps of false
    position find them. Bisection does the rest, as at a jump. The `tolerance` is a
    share of the tail.
    """
    low, high = guess - stride, guess + stride
    for _ in range(200):
        below, above = cdf(low), cdf(high)
        under, over = below >= q, above < q
        if not (under | over).any():
            break
        low, high = low - under * (high - low), high + over * (high - low)
    if whole:
        low, high = np.floor(low), np.ceil(high)
    steps = np.log2((high - low).max(initial=1)) + 1 if whole else 40 + _SECANTS
    for step in range(int(steps)):
        middle = np.floor((low + high) / 2) if whole else (low + high) / 2
        if step < _SECANTS and not whole:
            with np.errstate(all="ignore"):
                share = (ndtri(q) - ndtri(below)) / (ndtri(above) - ndtri(below))
                middle = np.where(share > 0, low + share * (high - low), middle)
        value = cdf(middle)
        if not whole and (np.abs(value - q) <= tolerance * np.minimum(q, 1 - q)).all():
            return middle
        reached = value >= q
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        below, above = np.where(reached, below, value), np.where(reached, value, above)
    return high
