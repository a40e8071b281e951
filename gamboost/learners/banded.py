"""Sparse storage for design matrices: a few values for each row, in a fixed pattern."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gamboost._types import Array


@dataclass(frozen=True, eq=False)
class Band:
    """Part of a design; a design is the sum of its bands.

    Row r has `values[r, k]` in column `start[r] + offsets[k]`, with the offsets
    ascending. Without a `start` the band is dense.
    """

    values: Array
    offsets: Array
    start: Array | None = None

    def first_columns(self) -> Array:
        if self.start is None:
            return np.zeros(len(self.values), np.int32)
        return self.start

    def shifted(self, by: int) -> "Band":
        return replace(self, offsets=self.offsets + by)

    def scaled(self, factors: Array) -> "Band":
        """Each row times its factor."""
        return replace(self, values=self.values * factors[:, None])

    def _columns(self) -> Array:
        return self.first_columns()[:, None] + self.offsets

    def as_sparse(self, size: int) -> sparse.csr_array:
        count, width = self.values.shape
        row_starts = np.arange(count + 1, dtype=np.int64) * width
        parts = self.values.ravel(), self._columns().ravel(), row_starts
        return sparse.csr_array(parts, shape=(count, size))

    def dot(self, coef: Array) -> Array:
        """The design times a vector or a matrix of coefficients."""
        if coef.ndim == 1:
            return np.einsum("ik,ik->i", self.values, coef[self._columns()])
        return self.as_sparse(len(coef)) @ coef

    def times(self, right: "Band", right_size: int) -> "Band":
        """The row-wise Kronecker product."""
        offsets = (self.offsets[:, None] * right_size + right.offsets).ravel()
        values = np.einsum("ia,ib->iab", self.values, right.values, order="C")
        start = None
        if self.start is not None or right.start is not None:
            start = self.first_columns() * right_size + right.first_columns()
        return Band(values.reshape(-1, len(offsets)), offsets, start)


def multiply(bands: Sequence[Band], coef: Array) -> Array:
    """The product of a whole design with coefficients."""
    return sum((band.dot(coef) for band in bands[1:]), bands[0].dot(coef))
