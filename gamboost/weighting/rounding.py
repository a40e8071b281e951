"""Whether numbers are counts, in ways that rounding or one odd row cannot change."""

import numpy as np

from gamboost._types import Array

_EXCEPTIONS = 0.25  # the share of rows from which they are exceptions no longer


def regularity(exceptions: float) -> float:
    """1 if the share of exceptions is 0. It falls steadily, to 0 at a quarter."""
    return max(1 - float(exceptions) / _EXCEPTIONS, 0.0)


def _are_fractions(values: Array) -> Array:
    return np.abs(values - values.round()) > 1e-9 * (1 + np.abs(values))


def wholeness(values: Array) -> float:
    """The `regularity` of whole numbers. A 0 could be anything, so it has no say."""
    return regularity(_are_fractions(values).sum() / (np.count_nonzero(values) or 1))


def are_whole(values: Array) -> bool:
    return not _are_fractions(values).any()


def _slack(values: Array) -> Array:
    """How far they may have been rounded, by the decimals that they have."""
    noise = 2e-7 * np.abs(values)  # that of single precision
    exact = (
        k for k in range(1, 6) if (np.abs(values.round(k) - values) <= noise).all()
    )
    return 0.501 * 10.0 ** -next(exact, 6) + noise


def are_ratios(values: Array, sizes: Array | float) -> bool:
    """Whether they are whole numbers over `sizes`, but for rounding."""
    counts = values * sizes
    return bool((np.abs(counts - counts.round()) <= _slack(values) * sizes).all())


def counts_behind(rates: Array, exposures: Array) -> Array:
    """Their products, made whole where rounding explains a gap and chance does not."""
    counts = rates * exposures
    near = np.abs(counts - counts.round()) <= np.minimum(
        _slack(rates) * exposures, 0.25
    )
    return np.where(near & (counts > 0.5), counts.round(), counts)
