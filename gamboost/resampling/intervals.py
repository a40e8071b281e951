"""Intervals and bands from replicates."""

import numpy as np

from gamboost._types import Array


def pointwise(draws: Array, level: float) -> tuple[Array, Array]:
    """Percentile intervals, from draws with a replicate in each column."""
    shares = [(1 - level) / 2, (1 + level) / 2]
    with np.errstate(invalid="ignore"):
        limits = np.quantile(draws, shares, axis=-1)
    if (lost := np.isnan(limits)).any():  # an infinite draw cannot be interpolated
        limits[lost] = np.quantile(draws, shares, axis=-1, method="nearest")[lost]
    return limits[0], limits[1]


def simultaneous(draws: Array, level: float) -> tuple[Array, Array]:
    """The pointwise band, widened until a share `level` of whole curves lies inside."""
    lower, upper = pointwise(draws, level)
    if len(draws) == 0:
        return lower, upper
    centre = np.median(draws, axis=1)
    # Where most replicates agree exactly, a width of zero could never be widened.
    least = 0.05 * draws.std(axis=1) + 1e-12 * np.abs(draws).max() + 1e-300
    below, above = np.maximum(centre - lower, least), np.maximum(upper - centre, least)
    gaps = draws - centre[:, None]
    reach = np.maximum(gaps / above[:, None], -gaps / below[:, None]).max(axis=0)
    factor = np.quantile(reach, level, method="inverted_cdf") * (1 + 1e-9)
    return np.minimum(lower, centre - factor * below), np.maximum(
        upper, centre + factor * above
    )
