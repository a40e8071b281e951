"""Where a curve is highest or reaches a value, with intervals for those places.

The limits of an extremum are percentiles of its places in the replicates, as in Tobías,
Armstrong and Gasparrini (2017), after each replicate has been given the term's shape.
Smoothing moves a lopsided peak towards its gentler flank, so the limits move back by a
multiple of the peak's lean. That is too much for a smooth peak, so neither tail may
more than triple.

Those of a crossing invert the pointwise band: they lie where its edges reach the value.

Throughout, the grid `x` is (G,) and rises, and `curves` are (G, B).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gamboost._types import Array
from gamboost.data.variables import Variable
from gamboost.inference.bands.limits import pointwise
from gamboost.results.predictions.curves import Curve

_Form = Callable[[Array, Array], Array]  # from values and weights to shaped values
# In simulations of peaks with a kink, smoothing moved the place by up to twice the lean
# of a chord that reaches twice the resolution to either side. The last bounds that, in
# resolutions, since a shoulder beside the peak also makes the chord lean.
_CHORD, _LEANS, _FARTHEST = 2.0, 2.0, 0.75
_MOST_TAIL = 3  # beyond a moved limit, over the tail that the level asks for


def _rising(values: Array, weights: Array) -> Array:
    from scipy.optimize import isotonic_regression  # slow to import

    return isotonic_regression(values, weights=weights).x


def _with_peak_at(values: Array, weights: Array, top: int) -> Array:
    """The nearest curve that rises before the point `top`, and falls from there on."""
    left = _rising(values[:top], weights[:top]) if top else values[:0]
    right = -_rising(-values[top:], weights[top:]) if top < len(values) else values[:0]
    return np.r_[left, right]


def _with_one_peak(values: Array, weights: Array) -> Array:
    """The nearest such curve for any place, which is one of the local maxima."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    if len(tops) < 2:
        return values
    curves = np.array([_with_peak_at(values, weights, top) for top in tops.tolist()])
    return curves[((curves - values) ** 2 @ weights).argmin()]


def _highest(x: Array, curves: Array) -> tuple[Array, Array]:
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


def _resolution(x: Array, draws: Array, place: float) -> float:
    """How far from a place the error in the slope first turns against its own there.

    That is about the reach of the smoother. It is the mean of the two sides.
    """
    slopes, middles = np.diff(draws, axis=0), (x[1:] + x[:-1]) / 2
    slopes -= slopes.mean(axis=1, keepdims=True)
    k = int(np.abs(middles - place).argmin())
    against = middles[slopes @ slopes[k] < 0] - middles[k]
    right, left = against[against > 0], -against[against < 0]
    sides = [side.min() for side in (right, left) if len(side)]
    return float(np.mean(sides) if sides else np.ptp(x))


def _lean(x: Array, curve: Array, peak: float, reach: float) -> float:
    """How far from a peak lies the middle m of its level chord: f(m - r) = f(m + r).

    It is 0 for a symmetric peak, and otherwise points towards the gentler flank.
    """
    reach = min(reach, peak - x[0], x[-1] - peak)
    if reach <= 1e-6 * np.ptp(x):
        return 0.0
    low, high = max(peak - reach, x[0] + reach), min(peak + reach, x[-1] - reach)
    m = np.linspace(low, high, 201)
    rise = np.interp(m + reach, x, curve) - np.interp(m - reach, x, curve)
    area = rise.cumsum() - rise / 2  # under the curve between the chord's ends
    return float(m[area == area.max()].mean() - peak)


def _first_reach(x: Array, curve: Array, value: float) -> float:
    """Where one curve is first that high: inf if never, -inf if it starts above."""
    reached = curve >= value
    if not reached.any():
        return np.inf
    k = int(reached.argmax())
    if k == 0:
        return float(x[0]) if curve[0] == value else -np.inf
    return float(np.interp(value, curve[k - 1 : k + 1], x[k - 1 : k + 1]))


class Landmark(NamedTuple):
    name: str
    places: tuple[float, float, float]  # the estimate and its limits, encoded
    remark: str


def _forms(curve: Curve) -> list[_Form]:
    """What its shape may come to on this scale, the declared direction first."""
    shape, count = curve.shape, len(curve.x)
    slope = shape.slopes("").get("", 0)
    turn = shape.turn or ("concave" in shape.names) - ("convex" in shape.names)

    def monotone(sign: int) -> _Form:
        top = count if sign > 0 else 0
        return lambda values, weights: _with_peak_at(values, weights, top)

    def unimodal(sign: int) -> _Form:
        return lambda values, weights: sign * _with_one_peak(sign * values, weights)

    kind, sign = (monotone, slope) if slope else (unimodal, turn)
    return [kind(sign), kind(-sign)] if sign and not curve.is_cyclic else []


def _shaped(curve: Curve, draws: Array) -> Array:
    """A point where the replicates vary much, as in a gap, gives way to the others."""
    even = np.ones(len(curve.x))
    slack = 1e-7 * np.ptp(curve.estimate) + 1e-12 * np.abs(curve.estimate).max()
    for form in _forms(curve):
        if np.abs(form(curve.estimate, even) - curve.estimate).max() <= slack:
            variances = draws.var(axis=1)
            weights = 1 / (variances + 0.1 * np.median(variances) + 1e-300)
            weights /= weights.max()
            return np.transpose([form(values, weights) for values in draws.T])
    return draws


def extremum(curve: Curve, sign: int, level: float) -> Landmark:
    """The maximum for the sign 1, and the minimum for -1."""
    x, axis, draws = curve.x, curve.smoothed_along, curve.draws()
    curves = sign * np.column_stack([curve.estimate, _shaped(curve, draws)])
    low, high = x[[0, -1]]
    if curve.is_cyclic:  # put the cut opposite the estimate
        turns = len(x) // 2 - int(curves[:-1, 0].argmax())
        x = axis = x[:-1] - turns * (x[1] - x[0])
        curves, draws = (np.roll(v[:-1], turns, axis=0) for v in (curves, draws))
    firsts, lasts = _highest(x, curves)
    ends = [end for end in (low, high) if end in (firsts[0], lasts[0])]
    estimate = ends[0] if len(ends) == 1 else (firsts[0] + lasts[0]) / 2
    limits, innermost = (
        np.r_[pointwise(firsts[1:], share)[0], pointwise(lasts[1:], share)[1]]
        for share in (level, max(1 - _MOST_TAIL * (1 - level), 0))
    )
    if axis is not None:
        peak = float(np.interp(estimate, x, axis))
        reach = _resolution(axis, draws, peak)
        bias = _LEANS * _lean(axis, curves[:, 0], peak, _CHORD * reach)
        bias = np.clip(bias, -_FARTHEST * reach, _FARTHEST * reach)
        limits = np.interp(np.interp(limits, x, axis) - bias, axis, x)
    lower = min(limits[0], innermost[0], firsts[0])
    upper = max(limits[1], innermost[1], lasts[0])
    remark = ""
    if not curve.is_cyclic and (lower <= low or upper >= high):
        remark = _hedged("at an end of the range", lower < upper)
    name = "maximum" if sign > 0 else "minimum"
    return Landmark(name, (estimate, lower, upper), remark)


def crossing(curve: Curve, value: float, level: float, centred: bool) -> Landmark:
    """The first one. An infinite place lies beyond the range, or does not exist."""
    x, estimate, edges = curve.x, curve.estimate, curve.limits(level)
    rise = np.sign(estimate[-1] - estimate[0])
    sign = np.sign(value - estimate[0]) or rise or 1
    if curve.shape.slopes("") and rise:  # it may have passed the value before the range
        sign = rise
    leading, trailing = edges[::-1] if sign > 0 else edges
    place, lower, upper = (
        _first_reach(x, sign * values, sign * value)
        for values in (estimate, leading, trailing)
    )
    sides = np.sign(estimate - value)
    count = np.count_nonzero(np.diff(sides[sides != 0]))
    remarks = [f"the first of {count}"] if count > 1 else []
    if lower == -np.inf:
        remarks.append(_hedged("before the range", upper > -np.inf))
    if upper == np.inf:
        remarks.append(_hedged("never", lower < np.inf))
    name = f"the centred effect reaches {value:g}" if centred else f"reaches {value:g}"
    return Landmark(name, (place, lower, upper), "; ".join(remarks))


def _hedged(remark: str, in_doubt: bool) -> str:
    return f"perhaps {remark}" if in_doubt else remark


def landmark_table(
    curves: Iterable[Curve], find: Callable[[Curve], Landmark]
) -> pd.DataFrame:
    """A row for each curve, whose label says what there is to say of it."""
    rows, labels = [], []
    for curve in curves:
        name, places, remark = find(curve)
        rows.append(places)
        label = f"{name}, {curve.held}" if curve.held else name
        labels.append(f"{label} ({remark})" if remark else label)
    names = "estimate", "lower", "upper"
    index = pd.Index(labels, name=curve.variable.name)
    columns = (_decoded(curve.variable, places) for places in np.transpose(rows))
    return pd.DataFrame(dict(zip(names, columns, strict=True)), index)


def _decoded(variable: Variable, places: Array) -> Array:
    """A date has no infinity, so that becomes NaT."""
    if variable.kind == "number":
        return places
    known = np.isfinite(places)
    return variable.decode(np.where(known, places, 0)).where(known)
