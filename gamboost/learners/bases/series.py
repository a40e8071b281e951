"""A latent stationary series whose correlation at the distance d is ρ^d = exp(-d / r).

It has a coefficient for each time at which a series was seen. With a = exp(-d / r) for
the gap d before it, (uₜ - a uₜ₋₁) / √(1 - a²) are independent, so its precision is
tridiagonal. At any other time, only the two nearest values say anything of it.

A negative r stands for a negative ρ. Then a changes its sign for each typical gap in d.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gamboost._errors import DataError, FormulaError
from gamboost._types import Array, Columns
from gamboost.data.variables import UNSEEN, Variable
from gamboost.learners.banded import Band
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis, RowCounts
from gamboost.learners.penalties import Coupling, Diagonalised, Penalty

_LEAST_PAIRS = 3
_SHORTEST = 0.1  # a reach, in typical gaps
_LONG = 20  # times


@dataclass(frozen=True, eq=False)
class Series(Basis):
    """`times` ascend within each of the ascending `codes` of the factor `within`."""

    time: Variable
    within: Variable | None
    codes: Array
    times: Array
    reach: float = 1.0  # r, once it is fitted
    # In a file without data: the count, the step and the length of all the times.
    whole: tuple[int, float, float] | None = None

    @classmethod
    def of(cls, time: Variable, within: Variable | None, columns: Columns) -> "Series":
        x = columns[time.key]
        codes = columns[within.key] if within else np.zeros(len(x), np.int32)
        order = np.lexsort((x, codes))
        new = np.r_[True, (np.diff(codes[order]) != 0) | (np.diff(x[order]) != 0)]
        series = cls(time, within, codes[order][new], x[order][new])
        if np.isfinite(series.gaps).sum() < _LEAST_PAIRS:
            raise DataError(
                f"{time.name!r} has fewer than {_LEAST_PAIRS} pairs of successive "
                "times within a series. Check any within=, or remove the term."
            )
        return series

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (self.time, self.within) if self.within else (self.time,)

    @property
    def size(self) -> int:
        return len(self.times)

    @property
    def is_centred(self) -> bool:
        return False

    @cached_property
    def gaps(self) -> Array:
        """Before each time; infinite at the start of a series."""
        return np.r_[np.inf, np.where(np.diff(self.codes), np.inf, np.diff(self.times))]

    @cached_property
    def step(self) -> float:
        """The typical gap."""
        if self.whole:
            return self.whole[1]
        return float(np.median(self.gaps[np.isfinite(self.gaps)]))

    @property
    def length(self) -> float:
        """Of all series together."""
        if self.whole:
            return self.whole[2]
        return float(self.gaps[np.isfinite(self.gaps)].sum())

    @property
    def count(self) -> int:
        """The number of times in the training rows."""
        return self.whole[0] if self.whole else self.size

    @property
    def is_whole(self) -> bool:
        return self.whole is None

    def without_rows(self) -> tuple["Series", Array]:
        """Its values can be the rows' own noise, and a forecast needs only the last.

        A short series is mostly one person's visits, of which not even that is kept.
        """
        if self.whole:
            return self, np.arange(self.size)
        (last,) = np.nonzero(np.r_[np.diff(self.codes), 1])
        last = last[np.diff(last, prepend=-1) >= _LONG]
        whole = self.size, self.step, self.length
        codes, times = self.codes[last], self.times[last]
        return replace(self, codes=codes, times=times, whole=whole), last

    def caveat(self, columns: Columns) -> str | None:
        if not self.whole:
            return None
        lost = np.isinf(self.neighbours(columns)[1])
        if self.within:
            lost &= columns[self.within.key] != UNSEEN
        if not lost.any():
            return None
        return (
            f"the series is not known in {lost.sum()} row(s), since a file without "
            f"data has only the last value of each series of {_LONG} times or more. "
            "Save it with data=True"
        )

    def neighbours(self, columns: Columns) -> tuple[Array, Array, Array]:
        """The last position up to each row's time, and the distances both ways."""
        x, distinct = np.asarray(columns[self.time.key]), np.unique(self.times)
        codes = columns[self.within.key] if self.within else np.zeros(len(x), np.int32)

        def keys(codes: Array, times: Array) -> Array:
            ranks = np.searchsorted(distinct, times, "right")
            return codes.astype(np.int64) * (len(distinct) + 1) + ranks

        own_keys = keys(self.codes, self.times)
        last = np.searchsorted(own_keys, keys(codes, x), "right") - 1
        known, times = np.r_[self.codes, -2], np.r_[self.times, 0.0]
        before = np.where(known[last] == codes, x - times[last], np.inf)
        after = np.where(known[last + 1] == codes, times[last + 1] - x, np.inf)
        return last, before, after

    def _bridge(self, before: Array, after: Array) -> tuple[Array, Array]:
        """The weights of the two neighbours, (n, 2), and the share of variance left."""
        distances = np.array([before, after])
        left, both = self._renewed(distances), self._renewed(before + after)
        weights = self.correlation(distances) * left[::-1] / both
        return weights.T, left.prod(axis=0) / both

    def correlation(self, distances: Array) -> Array:
        steps = np.where(np.isfinite(distances), np.round(distances / self.step), 0)
        return np.sign(self.reach) ** steps * np.exp(-distances / abs(self.reach))

    def _renewed(self, distances: Array) -> Array:
        """One less its square."""
        return -np.expm1(-2 * distances / abs(self.reach))

    def bands(self, columns: Columns) -> list[Band]:
        last, before, after = self.neighbours(columns)
        weights = self._bridge(before, after)[0]
        if self.size < 2:
            only = weights.sum(axis=1, keepdims=True)
            return [Band(only[:, : self.size], np.arange(self.size))]
        start = last.clip(0, self.size - 2)
        beyond = last != start  # one neighbour is 0 there
        weights[beyond] = weights[beyond, ::-1]
        return [Band(weights, np.arange(2), start.astype(np.int32))]

    def unexplained(self, columns: Columns) -> Array:
        """The share of the series' variance that its coefficients leave open."""
        return self._bridge(*self.neighbours(columns)[1:])[1]

    def diagonalised(self) -> Diagonalised:
        """The parameter of its coupling is the reach in typical gaps.

        Below the shortest reach it is mirrored, and stands for a negative one.
        """
        longest = 10 * self.length / self.step
        limits = np.array([[_SHORTEST**2 / longest, 2.0, longest]])
        widest = self.gaps[np.isfinite(self.gaps)].max(initial=self.step) / self.step
        reaches = [_SHORTEST**2, *4.0 ** np.arange(np.log(8 * widest) // np.log(4) + 1)]
        coupling = Coupling(
            lambda parameters: self.fitted(parameters).innovations(),
            limits,
            tuple(np.array([reach]) for reach in reaches),
        )
        penalty = Penalty(self.time.name, np.ones(self.count))
        return Diagonalised(None, (penalty,), coupling)

    def innovations(self) -> sparse.csr_array:
        unit = self._renewed(self.gaps) ** -0.5
        entries = np.column_stack([-unit * self.correlation(self.gaps), unit]).ravel()
        places = np.arange(1, len(entries))
        starts = np.r_[0, places[::2]]
        return sparse.csr_array((entries[1:], (places - 1) // 2, starts))

    def fitted(self, parameters: Array) -> "Series":
        (reach,) = parameters.tolist()
        reach = reach if reach >= _SHORTEST else -(_SHORTEST**2) / reach
        series = replace(self, reach=reach * self.step)
        vars(series).update(gaps=self.gaps, step=self.step)  # they are slow to find
        return series

    def penalty(self) -> Array:
        root = self.innovations()
        return (root.T @ root).toarray()

    def row_counts(self) -> RowCounts:
        return RowCounts(1, 0)

    def hull(self) -> Array:
        raise FormulaError("ar1 is a term of its own. Add it with +.")

    def names(self) -> list[str]:
        times = map(str, self.time.decode(self.times))
        if not self.within:
            return [f"{self.time.name}[{time}]" for time in times]
        pairs = zip(self.within.decode(self.codes), times, strict=True)
        return [
            f"{self.within.name}[{k}]:{self.time.name}[{time}]" for k, time in pairs
        ]

    def describe(self) -> str:
        count = f"{len(self.within.levels):,} series, " if self.within else ""
        return f"autocorrelated, {count}{self.count:,} times"


def series_in(terms: Sequence[Term]) -> list[int]:
    """The positions of the autocorrelated terms."""
    return [j for j, term in enumerate(terms) if isinstance(term.basis, Series)]
