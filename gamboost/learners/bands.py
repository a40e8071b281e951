"""Sparse storage for design matrices: a few values for each row, in a fixed pattern."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from gamboost._types import Array


@dataclass(frozen=True, eq=False)
class Band:
    """Part of a design; a design is the sum of its bands.

    Stored row r has `values[r, k]` in column `start[r] + offsets[k]`. Without a
    `start` the band is dense. With an `index`, row i of the data is stored row
    `index[i]`, so that equal rows are stored once.
    """

    values: Array
    offsets: Array
    start: Array | None = None
    index: Array | None = None

    def first_columns(self) -> Array:
        return (
            np.zeros(len(self.values), np.int32) if self.start is None else self.start
        )

    def shifted(self, by: int) -> "Band":
        return replace(self, offsets=self.offsets + by)

    def _take(self, stored: Array | None) -> "Band":
        if stored is None:
            return self
        start = None if self.start is None else self.start[stored]
        return Band(self.values.take(stored, axis=0), self.offsets, start)

    def expanded(self) -> "Band":
        """The same band with a stored row for each row of the data."""
        return self._take(self.index)

    def dot(self, coef: Array) -> Array:
        """The design times a vector or a matrix of coefficients."""
        count, width = self.values.shape
        columns = self.first_columns()[:, None] + self.offsets
        if coef.ndim == 1:
            stored = np.einsum("ik,ik->i", self.values, coef[columns])
        else:
            parts = self.values.ravel(), columns.ravel(), np.arange(count + 1) * width
            stored = sparse.csr_array(parts, shape=(count, len(coef))) @ coef
        return stored if self.index is None else stored[self.index]

    def times(self, right: "Band", right_size: int) -> "Band":
        """The row-wise Kronecker product."""
        left, index = self, None
        pairs = len(left.values) * len(right.values)
        if (
            left.index is not None
            and right.index is not None
            and 2 * pairs < len(left.index)
        ):
            index = left.index * len(right.values) + right.index
            stored = np.divmod(np.arange(pairs), len(right.values))
            left, right = left._take(stored[0]), right._take(stored[1])
        else:
            left, right = left.expanded(), right.expanded()
        offsets = (left.offsets[:, None] * right_size + right.offsets).ravel()
        values = np.einsum("ia,ib->iab", left.values, right.values)
        start = None
        if left.start is not None or right.start is not None:
            start = left.first_columns() * right_size + right.first_columns()
        return Band(values.reshape(-1, len(offsets)), offsets, start, index)


def multiply(bands: Sequence[Band], coef: Array) -> Array:
    """The product of a whole design with coefficients."""
    return sum((band.dot(coef) for band in bands[1:]), bands[0].dot(coef))


def distinct(x: Array) -> tuple[Array, Array | None]:
    """The distinct values and each row's place among them, if there are few enough."""
    probe = x[:: max(1, len(x) // 2000)]
    if len(x) < 1000 or len(pd.unique(probe)) > 0.9 * len(probe):
        return x, None
    index, values = pd.factorize(x)
    return (values, index.astype(np.int32)) if 3 * len(values) < len(x) else (x, None)
