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


def simultaneous_z(parts: Iterable[Array], level: float) -> float:
    """So many standard deviations about their mean hold this share of whole curves."""
    reach = np.zeros(1)
    for draws in parts:
        errors = np.abs(draws - draws.mean(axis=1, keepdims=True))
        sds = draws.std(axis=1, keepdims=True) + 1e-12 * np.abs(draws).max(initial=0)
        reach = np.fmax(reach, (errors / (sds + 1e-300)).max(axis=0, initial=0))
    return float(np.quantile(reach, level))


def isotonic(values: Array, weights: Array, among: Array | bool = True) -> Array:
    """The weighted rising regression along the last axis, `among` a run of points."""
    from scipy.optimize import isotonic_regression  # slow to import

    values, among = values.copy(), np.broadcast_to(among, values.shape)
    falls = (np.diff(values) < 0) & among[..., 1:] & among[..., :-1]
    if not (broken := falls.any(axis=-1)).any():
        return values
    # All lines go into one regression, each lifted clear of the one before it.
    lines, used = values[broken], among[broken]
    low, span = lines.min(axis=1, keepdims=True), np.ptp(lines, axis=1, keepdims=True)
    lifts = 2.0 * np.arange(len(lines))[:, None]
    lifted = (lines - low) / span + lifts
    lifted[used] = isotonic_regression(lifted[used], weights=weights[broken][used]).x
    values[broken] = np.where(used, low + (lifted - lifts) * span, lines)
    return values
