"""A small design as a plain matrix, so that a fit need compile no kernels."""

import copy
import itertools
from collections.abc import Sequence
from typing import Self

import numpy as np

from gamboost._errors import DataError
from gamboost._types import Array, Columns
from gamboost.learners.basis import Basis

_MOST_PRODUCTS = 3e7  # in X'WX; beyond them the kernels for bands are much quicker


def is_small(bases: Sequence[Basis], rows: int) -> bool:
    return rows * sum(basis.size for basis in bases) ** 2 <= _MOST_PRODUCTS


class DenseDesign:
    """It acts as a `BandDesign`."""

    def __init__(self, bases: Sequence[Basis], columns: Columns) -> None:
        self._sizes = [basis.size for basis in bases]
        self.bounds = [0, *itertools.accumulate(self._sizes)]
        rows = np.arange(len(next(iter(columns.values()))))
        self._transposed = np.zeros((self.bounds[-1], len(rows)))
        self.entries = 0
        for j, basis in enumerate(bases):
            for band in basis.bands(columns):
                self.entries += len(band.offsets)
                places = band.first_columns() + band.offsets[:, None]
                if places.min() < 0 or places.max() >= basis.size:  # a damaged file
                    raise DataError(
                        "The stored rows do not fit the model. Fit it again."
                    )
                self._of([j])[places, rows] += band.values.T

    def _of(self, members: Sequence[int]) -> Array:
        """The transposed design of some learners; a view if they follow each other."""
        first, last = members[0], members[-1] + 1
        if list(members) == list(range(first, last)):
            return self._transposed[self.bounds[first] : self.bounds[last]]
        return np.vstack([self._of([j]) for j in members])

    def score(self, wanted: Array, weights: Array, u: Array) -> Array:
        score = self._transposed[:, : len(weights)] @ (weights * u)
        return score * wanted[: len(self._sizes)].repeat(self._sizes)

    def take(self, inbag: Array, outbag: Array) -> Self:
        taken = copy.copy(self)
        vars(taken).update(_transposed=self._transposed.take(np.r_[inbag, outbag], 1))
        return taken

    def advance(self, j: int, coef: Array, f: Array) -> Array:
        return f + coef @ self._of([j])

    def grams(self, members: Array, diagonal: bool, weights: Array) -> Array:
        grams = np.array([self.gram([j], weights) for j in members])
        return grams.diagonal(0, 1, 2) if diagonal else grams

    def times(self, coef: Array) -> Array:
        return coef @ self._transposed

    def cross(self, others: Sequence[int], j: int, weights: Array) -> Array:
        return self._of(others) @ (self._of([j]) * weights).T

    def gram(self, members: Sequence[int], weights: Array) -> Array:
        own = self._of(members)[:, : len(weights)]
        if weights.min() >= 0:  # BLAS then finds only one triangle
            own = own * np.sqrt(weights)
            return own @ own.T
        gram = (own * weights) @ own.T
        return (gram + gram.T) / 2
