"""What a recorded response says of the continuous one behind it.

A density could grow without bound at a value that many rows share. So such a value
stands for an interval, which reaches at most halfway to its neighbours, and whole
numbers become the values that round to them. The reach grows steadily with the value's
share of the rows, so a chance tie changes nothing. A heap at the least or the largest
value, such as a detection limit, is in effect censored.

A value that very many rows share is an atom: the fitted distribution gives it the
probability of its interval, so that P(Y ≤ y) and the quantiles are those of the record.
"""

from typing import Any, NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.families import numerics

_HEAVY = 0.03  # a value with this share of the rows may reach as far as their spread
_ATOMIC = 0.03, 0.05  # the shares over which an interval comes to collapse to an atom
_NEGLIGIBLE, _FARTHEST = 1e-3, 10.0  # reaches, in that spread


class Intervals(NamedTuple):
    """Each row's limits, (n,). They are equal if it is exact, and may be infinite."""

    lower: Array
    upper: Array
    width: Array  # over which its probability counts as a density
    spread: float  # of all responses
    atoms: Array  # a row for each: its value, its two limits, the share that collapses

    def finite(self) -> Array:
        """The limits, (2, n), with a censored row's finite one on both sides."""
        limits = np.array([self.lower, self.upper])
        return np.where(np.isinf(limits), limits[::-1], limits)


def intervals_of(y: Array, copies: Array, ends: Array) -> Intervals:
    """A row counts `copies` times. One beyond the `ends` is censored there."""
    values, place = np.unique(y, return_inverse=True)
    shares = np.bincount(place, copies) / copies.sum()
    spread, seen = numerics.robust_scale(y.clip(*ends), copies), shares > 0
    excess = (shares - min(shares[seen].min(), 1 / min(copies.sum(), len(y)))).clip(0)
    reach = ((excess / _HEAVY) ** 2).clip(max=_FARTHEST)
    gaps = np.diff(values[seen], prepend=-np.inf, append=np.inf) / 2
    below, above = np.zeros((2, len(values)))
    below[seen] = np.minimum(spread * reach[seen], gaps[:-1])
    above[seen] = np.minimum(spread * reach[seen], gaps[1:])
    exact = below + above < _NEGLIGIBLE * spread
    below[exact] = above[exact] = 0.0
    width = np.where(exact, 1.0, below + above)
    least, largest = np.flatnonzero(seen)[[0, -1]]
    width[least] = 2 * above[least] or 1.0
    width[largest] = 2 * below[largest] or 1.0
    lower, upper = (values - below)[place], (values + above)[place]
    under, over = y < ends[0], y > ends[1]
    lower[under], upper[under] = -np.inf, ends[0]
    lower[over], upper[over] = ends[1], np.inf
    collapsed = np.interp(excess, _ATOMIC, (0, 1))
    atoms = np.column_stack([values, values - below, values + above, collapsed])
    atoms = atoms[(collapsed > 0) & ~exact & (values == values.clip(*ends))]
    width = np.where(under | over, 1.0, width[place])
    return Intervals(lower, upper, width, spread, atoms)


class WithAtoms:
    """A continuous distribution, in which some intervals have collapsed to a value."""

    def __init__(self, continuous: Any, atoms: Array) -> None:
        self._continuous, self._atoms = continuous, atoms
        self._values, shares = atoms[:, 0], atoms[:, 3:]
        reach = shares * (atoms[:, 1:3] - atoms[:, :1])
        self._collapsed = (atoms[:, :1] + reach).ravel()

    def _owners(self, y: Array) -> tuple[Array, Array]:
        """Whether y lies in a collapsed part, and if so of which atom."""
        place = self._collapsed.searchsorted(y, "right")
        return place % 2 == 1, np.minimum(place // 2, len(self._values) - 1)

    def cdf(self, y: Array) -> Array:
        inside, k = self._owners(y)
        edges = self._collapsed[2 * k + (y >= self._values[k])]
        return self._continuous.cdf(np.where(inside, edges, y))

    def pdf(self, y: Array) -> Array:
        """At an atom, its probability."""
        k = self._values.searchsorted(y).clip(max=len(self._values) - 1)
        lower, upper = (self._continuous.cdf(self._atoms[k, side]) for side in (1, 2))
        return np.where(y == self._values[k], upper - lower, self._continuous.pdf(y))

    def ppf(self, q: Array) -> Array:
        y = self._continuous.ppf(q)
        inside, k = self._owners(y)
        return np.where(inside, self._values[k], y)
