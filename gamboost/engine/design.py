"""The designs of all learners of one predictor, built once for every resample."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.engine import kernels
from gamboost.learners.bands import Band


class Design(Protocol):
    """What the loop asks of a design. `rows` lists the rows in the bag first."""

    bounds: list[int]  # learner j has the coefficients bounds[j]:bounds[j + 1]

    def score(self, rows: Array, weights: Array, u: Array) -> Array:
        """X'Wu of all learners, end to end."""

    def advance(self, j: int, rows: Array, coef: Array, f: Array) -> Array:
        """f plus the fit of learner j."""

    def grams(
        self, members: Array, diagonal: bool, rows: Array, weights: Array
    ) -> Array:
        """X'WX, or its diagonal, of some learners of one size, stacked."""


class BandDesign:
    """A design in band storage, packed for the kernels."""

    def __init__(self, learners: Iterable[list[Band]], sizes: Sequence[int]) -> None:
        self.bounds = [0, *np.cumsum(sizes).tolist()]
        self._first = [0]
        layout, values, positions = [], [], []
        value_count = position_count = 0
        for j, bands in enumerate(learners):
            self._first.append(self._first[-1] + len(bands))
            for band in bands:
                _check_range(band, sizes[j])
                places = [value_count]
                for part in (band.start, band.index, band.offsets):
                    places.append(kernels.ABSENT if part is None else position_count)
                    if part is not None:
                        positions.append(part)
                        position_count += len(part)
                layout.append([*places, *band.values.shape, self.bounds[j]])
                values.append(band.values.ravel())
                value_count += band.values.size
        self._packed = kernels.Packed(
            np.array(layout, dtype=np.int64),
            _drain(values, value_count, np.float64),
            _drain(positions, position_count, np.uint32),
        )

    @property
    def entries(self) -> int:
        """The values in one row of all learners."""
        return int(self._packed.layout[:, kernels.WIDTH].sum())

    def score(self, rows: Array, weights: Array, u: Array) -> Array:
        out = np.zeros(self.bounds[-1])
        kernels.score(self._packed, rows, weights, u, out)
        return out

    def advance(self, j: int, rows: Array, coef: Array, f: Array) -> Array:
        return kernels.advance(
            self._packed, self._first[j], self._first[j + 1], rows, coef, f
        )

    def _bands(self, j: int) -> range:
        return range(self._first[j], self._first[j + 1])

    def _size(self, j: int) -> int:
        return self.bounds[j + 1] - self.bounds[j]

    def grams(
        self, members: Array, diagonal: bool, rows: Array, weights: Array
    ) -> Array:
        size = self._size(members[0])
        out = np.zeros((len(members), size) if diagonal else (len(members), size, size))
        # With one value in a row and a stride of 0, the products land on the diagonal.
        stride = 0 if diagonal else size
        blocks = [
            (a, b, place * out[0].size, stride)
            for place, j in enumerate(members.tolist())
            for a in self._bands(j)
            for b in self._bands(j)
        ]
        kernels.cross(self._packed, np.array(blocks), rows, weights, out.ravel())
        return out

    def cross(
        self, others: Sequence[int], j: int, rows: Array, weights: Array
    ) -> Array:
        """X'W X_j, where X has the learners `others` side by side."""
        size = self._size(j)
        places = np.cumsum([0, *map(self._size, others)])
        out = np.zeros((places[-1], size))
        blocks = [
            (a, b, place * size, size)
            for place, other in zip(places, others, strict=False)
            for a in self._bands(other)
            for b in self._bands(j)
        ]
        kernels.cross(self._packed, np.array(blocks), rows, weights, out.ravel())
        return out


class ArrayDesign:
    """Each learner of `covariates` times one basis on a grid, never expanded.

    Vectors over the rows are matrices here, with a column for each grid point.
    """

    def __init__(self, covariates: BandDesign, grid_basis: Array) -> None:
        self._covariates, self.grid_basis = covariates, grid_basis
        self.bounds = [bound * grid_basis.shape[1] for bound in covariates.bounds]

    def score(self, rows: Array, weights: Array, u: Array) -> Array:
        by_column = self.grid_basis.T @ u[: len(weights)].T
        scores = [self._covariates.score(rows, weights, column) for column in by_column]
        return np.array(scores).T.ravel()

    def advance(self, j: int, rows: Array, coef: Array, f: Array) -> Array:
        zero = np.zeros(len(rows))
        by_column = coef.reshape(-1, self.grid_basis.shape[1]).T.copy()
        fits = [self._covariates.advance(j, rows, column, zero) for column in by_column]
        return f + np.array(fits).T @ self.grid_basis.T

    def grams(
        self, members: Array, diagonal: bool, rows: Array, weights: Array
    ) -> Array:
        grid = self.grid_basis.T @ self.grid_basis
        return np.kron(self._covariates.grams(members, False, rows, weights), grid)


def _check_range(band: Band, size: int) -> None:
    """The kernels do not check positions, and a damaged file could hold any."""
    low, high = (0, 0) if band.start is None else (band.start.min(), band.start.max())
    if low < 0 or high + band.offsets.max() >= size:
        raise DataError("The stored rows do not fit the model. Fit it again.")


def _drain(parts: list[Array], count: int, dtype: type) -> Array:
    """Concatenate, freeing each part once it is copied, so memory does not double."""
    out: Array = np.empty(count, dtype)
    while parts:
        part = parts.pop()
        out[count - len(part) : count] = part
        count -= len(part)
    return out
