"""The designs of all learners of one predictor, built once for every resample."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from gamboost._errors import DataError
from gamboost._native import pieces, share
from gamboost._types import Array, Columns
from gamboost.data.bins import Binned
from gamboost.learners.banded import Band
from gamboost.learners.basis import Basis
from gamboost.linalg import kernels
from gamboost.linalg.binned import BinnedDesign
from gamboost.linalg.dense import DenseDesign, is_small
from gamboost.linalg.kernels import Packed

LARGE = 20_000_000  # stored values, from which on a design is never copied


class BandDesign:
    """A design packed for the kernels.

    `bands(rows)` gives each learner's bands for a slice of the rows. Learner j has
    the coefficients ``bounds[j]:bounds[j + 1]``.
    """

    def __init__(
        self,
        bands: Callable[[slice], Iterable[list[Band]]],
        sizes: Sequence[int],
        count: int,
    ) -> None:
        self.bounds = [0, *itertools.accumulate(sizes)]
        # An even number of slabs, which two threads can share evenly.
        slabs = 1 if count <= kernels.SLAB else 2 * -(-count // (2 * kernels.SLAB))
        edges = np.arange(slabs + 1, dtype=np.int64) * count // slabs
        parts = list(itertools.pairwise(edges.tolist()))
        first = list(bands(slice(*parts[0])))
        self._owned = [0, *itertools.accumulate(map(len, first))]
        flat = [(j, band) for j, group in enumerate(first) for band in group]
        widths = [len(band.offsets) for _, band in flat]
        columns = itertools.accumulate([0, *widths])
        table = np.array(
            [
                (next(columns), len(b.offsets), self.bounds[j], False, j)
                for j, b in flat
            ],
            np.int64,
        )
        offsets = np.concatenate([band.offsets for _, band in flat]).astype(np.uint32)
        values = np.empty(count * len(offsets))
        places = np.empty(2 * count * len(flat), np.uint16)

        def fill(part: tuple[int, int]) -> list[Array]:
            low, high = part
            learners = enumerate(first if low == 0 else bands(slice(low, high)))
            owned = ((j, band) for j, group in learners for band in group)
            runs = []
            for k, (j, band) in enumerate(owned):
                start, size = band.first_columns(), high - low
                # The kernels trust these, and a damaged file could hold any.
                if start.min() < 0 or start.max() + band.offsets[-1] >= sizes[j]:
                    raise DataError(
                        "The stored rows do not fit the model. Fit it again."
                    )
                if (start[1:] < start[:-1]).any():
                    table[k, kernels.SHUFFLED] = True
                at = low * len(offsets) + table[k, kernels.FIRST] * size
                stored = values[at : at + band.values.size].reshape(-1, size)
                order = places[2 * (low * len(flat) + k * size) :]
                runs.append(kernels.sort_band(start, band.values, stored, order))
            return runs

        groups = [group for slab in share(fill, parts) for group in slab]
        pointers = np.cumsum([0, *map(len, groups)], dtype=np.int64)
        runs = np.concatenate(groups)
        packed = Packed(table, offsets, edges, values, places, runs, pointers)
        self.packed = tuple(packed)
        # The slabs in use; those before the middle one are in the bag.
        self.span = 0, slabs, slabs

    @classmethod
    def of(cls, bases: Sequence[Basis], columns: Columns) -> Self:
        """The design of some bases, side by side, for encoded columns."""

        def bands(rows: slice) -> Iterator[list[Band]]:
            part = {key: values[rows] for key, values in columns.items()}
            return (basis.bands(part) for basis in bases)

        count = len(next(iter(columns.values())))
        return cls(bands, [basis.size for basis in bases], count)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker gets large arrays as memory maps, which Numba is slow to accept."""
        vars(self).update(state, packed=tuple(map(np.asarray, state["packed"])))

    def take(self, inbag: Array, outbag: Array) -> "Self | SomeRows":
        """The design of some rows, each list ascending: first those in the bag."""
        old = Packed(*self.packed)
        if len(inbag) == old.edges[-1] and not len(outbag):
            return self
        if len(old.values) >= LARGE:
            return SomeRows(self, int(old.edges[-1]), inbag, outbag)
        counts = np.concatenate(
            [np.diff(np.searchsorted(r, old.edges)) for r in (inbag, outbag)]
        )
        used = np.flatnonzero(counts)
        slabs, count = len(old.edges) - 1, len(inbag) + len(outbag)
        new = old._replace(
            edges=np.cumsum([0, *counts[used]], dtype=np.int64),
            values=np.empty(count * len(old.offsets)),
            places=np.empty(2 * count * len(old.bands), np.uint16),
            runs=np.empty((2 * len(old.runs), 2), np.uint32),
            pointers=np.zeros(len(used) * len(old.bands) + 1, np.int64),
        )
        rows = np.concatenate([inbag, outbag])
        kernels.take(self.packed, used % slabs, rows, tuple(new))
        taken = self._view(0, int((used < slabs).sum()), len(used))
        taken.packed = tuple(new)
        return taken

    def _view(self, first: int, middle: int, last: int) -> Self:
        view = copy.copy(self)
        view.span = first, middle, last
        return view

    def outside(self) -> Self:
        """The rows out of the bag, as if they were in it."""
        return self._view(self.span[1], self.span[2], self.span[2])

    def _shared(self, last: int, work: Callable[[int, int, slice], Any]) -> list[Any]:
        """Do some work for runs of the slabs before `last`, and for their rows."""
        first, edges = self.span[0], self.packed[2]

        def run(part: slice) -> Any:
            low, high = first + part.start, first + part.stop
            rows = slice(edges[low] - edges[first], edges[high] - edges[first])
            return work(low, high, rows)

        return share(run, pieces(last - first, kernels.SLAB))

    @property
    def entries(self) -> int:
        """The stored values in one row."""
        return len(Packed(*self.packed).offsets)

    def score(self, wanted: Array, weights: Array, u: Array) -> Array:
        """X'Wu over the rows in the bag, end to end; 0 for learners not wanted."""

        def work(first: int, last: int, rows: slice) -> Array:
            score = np.zeros(self.bounds[-1])
            kernels.score(
                self.packed, first, last, wanted, weights[rows], u[rows], score
            )
            return score

        parts = self._shared(self.span[1], work)
        return sum(parts[1:], parts[0])

    def advance(self, j: int, coef: Array, f: Array) -> Array:
        """f plus the fit of learner j, in all rows."""
        moved = np.empty(len(f))
        self._shared(
            self.span[2],
            lambda first, last, rows: kernels.advance(
                self.packed, first, last, j, coef, f[rows], moved[rows]
            ),
        )
        return moved

    def _size(self, j: int) -> int:
        return self.bounds[j + 1] - self.bounds[j]

    def _products(
        self,
        pairs: Iterable[tuple[int, int, int]],
        stride: int,
        weights: Array,
        out: Array,
    ) -> Array:
        """Add X_a'W X_b to `out`, for each (a, b, position in `out`)."""

        blocks = [
            (left, right, position, stride)
            for a, b, position in pairs
            for left in range(self._owned[a], self._owned[a + 1])
            for right in range(self._owned[b], self._owned[b + 1])
        ]
        table = np.array(blocks, np.int64).reshape(-1, 4)
        alike = table[:, 0] == table[:, 1]

        def work(first: int, last: int, rows: slice) -> Array:
            own = np.zeros(out.size)
            for multiply, wanted in (kernels.squares, alike), (kernels.cross, ~alike):
                if wanted.any():
                    multiply(
                        self.packed, first, last, table[wanted], weights[rows], own
                    )
            return own

        for part in self._shared(self.span[1], work):
            out += part.reshape(out.shape)
        return out

    def grams(self, members: Array, diagonal: bool, weights: Array) -> Array:
        """X'WX, or its diagonal, of some learners of one size, stacked."""
        size = self._size(members[0])
        grams = np.zeros(
            (len(members), size) if diagonal else (len(members), size, size)
        )
        pairs = ((j, j, k * grams[0].size) for k, j in enumerate(members.tolist()))
        # With one value in a row and a stride of 0, the products land on the diagonal.
        return self._products(pairs, 0 if diagonal else size, weights, grams)

    def cross(self, others: Sequence[int], j: int, weights: Array) -> Array:
        """X'W X_j, where X has the learners `others` side by side."""
        size = self._size(j)
        places = [0, *itertools.accumulate(map(self._size, others))]
        pairs = ((other, j, places[k] * size) for k, other in enumerate(others))
        return self._products(pairs, size, weights, np.zeros((places[-1], size)))

    def gram(self, members: Sequence[int], weights: Array) -> Array:
        """X'WX, where X has these learners side by side."""
        *places, size = [0, *itertools.accumulate(map(self._size, members))]
        pairs = itertools.combinations_with_replacement(
            zip(members, places, strict=True), 2
        )
        blocks = ((a, b, row * size + column) for (a, row), (b, column) in pairs)
        upper = np.triu(self._products(blocks, size, weights, np.zeros((size, size))))
        return upper + np.triu(upper, 1).T


class SomeRows:
    """It acts as the design of some of the `count` rows, but works on all of them."""

    def __init__(
        self, whole: BandDesign, count: int, inbag: Array, outbag: Array
    ) -> None:
        self._whole, self._count, self._inbag, self._outbag = (
            whole,
            count,
            inbag,
            outbag,
        )
        self.bounds, self.entries = whole.bounds, whole.entries

    def _in_all(self, values: Array) -> Array:
        spread = np.zeros(self._count)
        spread[self._inbag] = values[: len(self._inbag)]
        return spread

    def outside(self) -> "SomeRows":
        return SomeRows(self._whole, self._count, self._outbag, self._outbag[:0])

    def score(self, wanted: Array, weights: Array, u: Array) -> Array:
        return self._whole.score(wanted, self._in_all(weights), self._in_all(u))

    def advance(self, j: int, coef: Array, f: Array) -> Array:
        fit = self._whole.advance(j, coef, np.zeros(self._count))
        return f + np.concatenate([fit[self._inbag], fit[self._outbag]])

    def grams(self, members: Array, diagonal: bool, weights: Array) -> Array:
        return self._whole.grams(members, diagonal, self._in_all(weights))

    def cross(self, others: Sequence[int], j: int, weights: Array) -> Array:
        return self._whole.cross(others, j, self._in_all(weights))


class ArrayDesign:
    """Each learner of `covariates` times one basis on a grid, never expanded.

    It acts as a `BandDesign` whose vectors have a column for each grid point.
    """

    def __init__(self, covariates: Any, grid_basis: Array) -> None:
        self._covariates, self.grid_basis = covariates, grid_basis
        self.entries = covariates.entries * grid_basis.shape[1]
        self.bounds = [bound * grid_basis.shape[1] for bound in covariates.bounds]

    def take(self, inbag: Array, outbag: Array) -> "ArrayDesign":
        return ArrayDesign(self._covariates.take(inbag, outbag), self.grid_basis)

    def score(self, wanted: Array, weights: Array, u: Array) -> Array:
        by_column = self.grid_basis.T @ u[: len(weights)].T
        scores = [
            self._covariates.score(wanted, weights, column) for column in by_column
        ]
        return np.array(scores).T.ravel()

    def advance(self, j: int, coef: Array, f: Array) -> Array:
        zero = np.zeros(len(f))
        by_column = coef.reshape(-1, self.grid_basis.shape[1]).T.copy()
        fits = [self._covariates.advance(j, column, zero) for column in by_column]
        return f + np.array(fits).T @ self.grid_basis.T

    def grams(self, members: Array, diagonal: bool, weights: Array) -> Array:
        grid = self.grid_basis.T @ self.grid_basis
        return np.kron(self._covariates.grams(members, False, weights), grid)


RowDesign = BandDesign | BinnedDesign
Design = RowDesign | ArrayDesign | DenseDesign
FixedDesign = RowDesign | DenseDesign


def design_of(bases: Sequence[Basis], columns: Columns) -> RowDesign:
    binned = any(isinstance(values, Binned) for values in columns.values())
    return BinnedDesign(bases, columns) if binned else BandDesign.of(bases, columns)


def joint_design_of(bases: Sequence[Basis], columns: Columns) -> FixedDesign:
    """One that need not be resampled."""
    first = next(iter(columns.values()))
    binned = any(isinstance(values, Binned) for values in columns.values())
    if not binned and is_small(bases, len(first)):
        return DenseDesign(bases, columns)
    return design_of(bases, columns)


def add_fit(design: Design | SomeRows, coef: Array, f: Array) -> Array:
    """f plus the fit of all learners, whose coefficients lie end to end."""
    if isinstance(design, DenseDesign):
        return f + design.times(coef)
    bounds = design.bounds
    for j in np.flatnonzero(np.add.reduceat(coef != 0, bounds[:-1])).tolist():
        f = design.advance(j, coef[bounds[j] : bounds[j + 1]], f)
    return f
