"""Intervals and bands from replicates."""

from collections.abc import Iterable

import numpy as np

from gamboost._types import Array

Limits = tuple[Array, Array]


def pointwise(draws: Array, level: float) -> Limits:
    """Percentile intervals, from draws with a replicate in each column."""
    places = (draws.shape[-1] - 1) * np.array([1 - level, 1 + level]) / 2
    ordered = np.sort(draws, axis=-1)  # which is quicker than np.quantile's partition
    low = ordered[..., np.floor(places).astype(int)]
    high = ordered[..., np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        limits = low + (high - low) * (places % 1)
    # An infinite draw cannot be interpolated.
    nearest = np.where(places % 1 < 0.5, low, high)
    limits = np.where(np.isfinite(limits), limits, nearest)
    limits[np.isnan(ordered[..., -1])] = np.nan
    return limits[..., 0], limits[..., 1]


def pointwise_limits(parts: Iterable[Array], level: float) -> Limits:
    """Those of draws that come a few rows at a time."""
    limits = [pointwise(draws, level) for draws in parts]
    lower, upper = map(np.concatenate, zip(*limits, strict=True))
    return lower, upper


def simultaneous_limits(parts: Iterable[Array], level: float) -> Limits:
    """The pointwise band, widened until a share `level` of whole curves lies inside."""
    bands, reach = [], np.zeros(1)
    for draws in parts:
        lower, upper = pointwise(draws, level)
        centre = np.median(draws, axis=-1)
        # Where most replicates agree exactly, a width of zero could never be widened.
        largest = np.abs(draws).max(initial=0)
        least = 0.05 * draws.std(axis=-1) + 1e-12 * largest + 1e-300
        sides = np.maximum([centre - lower, upper - centre], least)
        gaps = draws - centre[..., None]
        gaps /= np.where(gaps < 0, -sides[0, ..., None], sides[1, ..., None])
        farthest = np.fmax.reduce(gaps.reshape(-1, draws.shape[-1]), initial=0)
        reach = np.fmax(reach, farthest)
        bands.append([lower, upper, centre, *sides])
    lower, upper, centre, below, above = np.concatenate(bands, axis=1)
    factor = np.quantile(reach, level, method="inverted_cdf") * (1 + 1e-9)
    lower = np.minimum(lower, centre - factor * below)
    upper = np.maximum(upper, centre + factor * above)
    return lower, upper


def isotonic(lower: Array, upper: Array, slopes: list[tuple[int, int]]) -> Limits:
    """Each edge becomes its weighted isotonic regression along some axes, in place.

    `slopes` has those axes, each with the sign of its slope.
    """
    from scipy.optimize import isotonic_regression  # slow to import

    width = upper - lower
    weights = np.maximum(width / (width.max() or 1.0), 1e-8) ** -2.0

    def lines(values: Array, axis: int, sign: int) -> Array:
        """A view whose last axis must rise."""
        return np.moveaxis(values, axis, -1)[..., ::sign]

    for axis, sign in slopes:
        precision = lines(weights, axis, sign)
        for edge in (lines(lower, axis, sign), lines(upper, axis, sign)):
            for line in map(tuple, np.argwhere((np.diff(edge) < 0).any(axis=-1))):
                edge[line] = isotonic_regression(edge[line], weights=precision[line]).x
    for axis, sign in slopes[:-1]:  # mend, outwards, what the later passes disturbed
        falling, rising = lines(lower, axis, -sign), lines(upper, axis, sign)
        falling[:] = np.minimum.accumulate(falling, axis=-1)
        rising[:] = np.maximum.accumulate(rising, axis=-1)
    return lower, upper
