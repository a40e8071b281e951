"""Where curves on a grid are highest, and where they reach a value.

`x` is (G,) and rises, and `curves` are (G, B).
"""

import numpy as np

from gamboost._types import Array


def _rising(values: Array, weights: Array) -> Array:
    from scipy.optimize import isotonic_regression  # slow to import

    return isotonic_regression(values, weights=weights).x


def with_peak_at(values: Array, weights: Array, top: int) -> Array:
    """The nearest curve that rises before the point `top`, and falls from there on."""
    left = _rising(values[:top], weights[:top]) if top else values[:0]
    right = -_rising(-values[top:], weights[top:]) if top < len(values) else values[:0]
    return np.r_[left, right]


def with_one_peak(values: Array, weights: Array) -> Array:
    """The nearest such curve for any place, which is one of the local maxima."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    if len(tops) < 2:
        return values
    found = np.array([with_peak_at(values, weights, top) for top in tops.tolist()])
    return found[((found - values) ** 2 @ weights).argmin()]


def highest(x: Array, curves: Array) -> tuple[Array, Array]:
    """The first and the last place of each maximum, which differ on a plateau.

    A single inner point gives way to the vertex of a parabola through its neighbours.
    """
    near_top = curves.max(axis=0) - 1e-9 * np.ptp(curves, axis=0)
    level = curves >= near_top - 1e-13 * np.abs(curves).max(axis=0)
    first, last = level.argmax(axis=0), len(x) - 1 - level[::-1].argmax(axis=0)
    places = x[first], x[last]
    (sharp,) = np.nonzero((first == last) & (first > 0) & (first < len(x) - 1))
    near = first[sharp] + np.array([[-1], [0], [1]])
    up, down = np.diff(curves[near, sharp], axis=0) / np.diff(x[near], axis=0)
    before, after = (x[near][1:] + x[near][:-1]) / 2
    for place in places:
        place[sharp] = before + (after - before) * up / (up - down)
    return places


def resolution(x: Array, draws: Array, place: float) -> float:
    """How far from a place the error in the slope first turns against its own there.

    That is about the reach of the smoother. It is the mean of the two sides.
    """
    slopes, middles = np.diff(draws, axis=0), (x[1:] + x[:-1]) / 2
    slopes -= slopes.mean(axis=1, keepdims=True)
    k = int(np.abs(middles - place).argmin())
    against = middles[slopes @ slopes[k] < 0] - middles[k]
    sides = [
        side.min()
        for side in (against[against > 0], -against[against < 0])
        if len(side)
    ]
    return float(np.mean(sides) if sides else np.ptp(x))


def lean(x: Array, curve: Array, peak: float, reach: float) -> float:
    """How far from a peak lies the middle m of its level chord: f(m - r) = f(m + r).

    It is 0 for a symmetric peak, and otherwise points towards the gentler flank.
    """
    reach = min(reach, peak - x[0], x[-1] - peak)
    if reach <= 1e-6 * np.ptp(x):
        return 0.0
    m = np.linspace(
        max(peak - reach, x[0] + reach), min(peak + reach, x[-1] - reach), 201
    )
    rise = np.interp(m + reach, x, curve) - np.interp(m - reach, x, curve)
    area = rise.cumsum() - rise / 2  # under the curve between the chord's ends
    return float(m[area == area.max()].mean() - peak)


def first_reach(x: Array, curve: Array, value: float) -> float:
    """Where one curve is first that high: inf if never, -inf if it starts above."""
    if not (reached := curve >= value).any():
        return np.inf
    if not (k := int(reached.argmax())):
        return float(x[0]) if curve[0] == value else -np.inf
    return float(np.interp(value, curve[k - 1 : k + 1], x[k - 1 : k + 1]))
