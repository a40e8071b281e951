"""Where a joint fit puts knots: between even spacing and the values' quantiles."""

from functools import cached_property

import numpy as np

from gamboost._types import Array

# Crowding is the fullest knot interval's share of the values, over its even share.
# Knots start where it holds a third of the values, kept within these bounds.
_LEAST_CROWDING, _MOST_CROWDING = 1.5, 5.0
_ORDINARY_CROWDING = 3.0  # up to which they start even, as for a normal covariate
_TOWARDS_QUANTILES = 0.85  # the rest leaves some knots for gaps and tails
_SELF_SIZING = 0.5


class Placement:
    """Other places for `breaks`, given the covariate's values. None means: stay."""

    def __init__(self, breaks: Array, x: Array) -> None:
        self._breaks, ends = breaks, breaks[[0, -1]]
        self._values = np.unique(np.r_[x.clip(*ends), ends])
        self._ranks = np.linspace(0, 1, len(self._values))

    @cached_property
    def _scales(self) -> tuple[Array, Array, Array]:
        """Some points, and their places among the knots and among the values."""
        points = np.union1d(self._values, self._breaks)
        now = np.interp(points, self._breaks, np.linspace(0, 1, len(self._breaks)))
        return points, now, np.interp(points, self._values, self._ranks)

    def _towards(self, share: float) -> Array:
        (points, now, goal), steps = self._scales, np.linspace(0, 1, len(self._breaks))
        return np.interp(steps, share * goal + (1 - share) * now, points)

    def _crowding(self, breaks: Array) -> float:
        shares = np.diff(np.interp(breaks, self._values, self._ranks))
        return shares.max() * len(shares)

    def first(self) -> Array | None:
        """Where a given number of knots start."""
        gaps = len(self._breaks) - 1
        most = np.clip(gaps / 3, _LEAST_CROWDING, _MOST_CROWDING)
        ordinary = self._crowding(self._breaks) <= max(most, _ORDINARY_CROWDING)
        if ordinary or len(self._values) <= 2 * gaps:
            return None
        tried = map(self._towards, np.linspace(0, 1, 21)[1:])
        return next(breaks for breaks in tried if self._crowding(breaks) <= most)

    def pulled(self, pull: float) -> Array | None:
        """Knots that are near the quantiles have nothing to gain."""
        pull *= float(np.clip(self._crowding(self._breaks) / _LEAST_CROWDING - 1, 0, 1))
        return self._towards(_TOWARDS_QUANTILES * pull) if pull else None

    def self_sizing(self) -> Array:
        """Those of a curve that chooses their number."""
        return self._towards(_SELF_SIZING)
