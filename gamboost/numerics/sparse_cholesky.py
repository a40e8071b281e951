"""A sparse positive definite matrix as P'(I + L) D (I + L)'P, by the library qdldl.

The library orders and factors. The kernels here do what it lacks: solves with many
right sides or with sparse ones, and the inverse where the factor has entries.
"""

import heapq
from functools import cached_property
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from gamboost._errors import FitError
from gamboost._native import helper, kernel
from gamboost._types import Array

_FADED = 1e-9  # beside the largest entry of a solution, what need not be carried on


class Pattern:
    """The places where some matrices, (q, q), may have entries; ordered only once."""

    def __init__(self, entries: sparse.csr_array) -> None:
        self.size = entries.shape[0]
        self._upper = sparse.csc_matrix(
            sparse.triu(entries + sparse.identity(self.size))
        )
        self._upper.sort_indices()
        self._keys = self._keys_of(self._upper.tocoo())
        self._solver: Any = None

    def _keys_of(self, entries: Any) -> Array:
        return entries.col.astype(np.int64) * self.size + entries.row

    def values(self, matrix: Any) -> Array:
        """Those of a symmetric matrix, in the order that `factor` takes."""
        upper = sparse.triu(matrix).tocoo()
        places = np.searchsorted(self._keys, self._keys_of(upper))
        return np.bincount(places, upper.data, len(self._keys))

    def factor(self, values: Array) -> "SparseCholesky":
        self._upper.data = values
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
            lower, pivots, order = self._solver.factors()
        except RuntimeError:  # a pivot of exactly 0
            pivots = np.zeros(1)
        if not (pivots > 0).all():
            raise FitError(
                "The curvature of the random effects is not finite and positive. Check "
                "the family, and the response and the offset for extreme values."
            )
        return SparseCholesky(sparse.csc_matrix(lower), pivots, order)


class SparseCholesky:
    """A⁻¹ = GG' with G' = D^(-½) (I + L)⁻¹ P."""

    def __init__(self, lower: Any, pivots: Array, order: Array) -> None:
        self._lower = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        self._values, self._pivots, self._order = lower.data, pivots, order
        self._places = np.empty(len(order), np.int64)
        self._places[order] = np.arange(len(order))
        self.log_det = float(np.log(pivots).sum())

    def solve(self, right: Array) -> Array:
        """A⁻¹ times a vector or a matrix."""
        found = np.ascontiguousarray(right[self._order].reshape(len(right), -1), float)
        _solve(*self._lower, self._values, self._pivots, found)
        return found[self._places].reshape(right.shape)

    @cached_property
    def _inverse(self) -> tuple[Array, Array]:
        return _takahashi(*self._lower, self._values, self._pivots)

    def _ordered(self, rows: sparse.csr_array) -> tuple[Array, Array, Array]:
        return rows.indptr.astype(np.int64), self._places[rows.indices], rows.data

    def products(self, left: sparse.csr_array, right: sparse.csr_array) -> Array:
        """aA⁻¹b' for each row a of `left` and the same row b of `right`."""
        found = _products(
            *self._lower, *self._inverse, *self._ordered(left), *self._ordered(right)
        )
        if len(rows := np.flatnonzero(np.isnan(found))):  # they pair what no data do
            a, b = (self.whiten(side[rows]) for side in (left, right))
            found[rows] = a.multiply(b).sum(axis=1)
        return found

    def whiten(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Some sparse rows times G."""
        parts = _whiten(*self._lower, self._values, self._pivots, *self._ordered(rows))
        return sparse.csr_array(parts, rows.shape)


@kernel
def _solve(starts: Array, rows: Array, values: Array, pivots: Array, x: Array) -> None:
    for j in range(len(pivots)):
        for at in range(starts[j], starts[j + 1]):
            i, value = rows[at], values[at]
            for k in range(x.shape[1]):
                x[i, k] -= value * x[j, k]
    for j in range(len(pivots) - 1, -1, -1):
        for k in range(x.shape[1]):
            x[j, k] /= pivots[j]
        for at in range(starts[j], starts[j + 1]):
            i, value = rows[at], values[at]
            for k in range(x.shape[1]):
                x[j, k] -= value * x[i, k]


@kernel
def _takahashi(
    starts: Array, rows: Array, values: Array, pivots: Array
) -> tuple[Array, Array]:
    """The inverse Z where L has entries, and its diagonal (Takahashi and others, 1973).

    From the last column on, Zᵢⱼ = δᵢⱼ / dⱼ - Σₖ Lₖⱼ Zᵢₖ, which needs no other entries.
    """
    size = len(pivots)
    inverse, diagonal = np.empty(len(values)), np.empty(size)
    column, sums = np.zeros(size), np.zeros(size)
    for j in range(size - 1, -1, -1):
        for at in range(starts[j], starts[j + 1]):
            column[rows[at]], sums[rows[at]] = values[at], 0.0
        for at in range(starts[j], starts[j + 1]):
            k, value = rows[at], values[at]
            total = value * diagonal[k]
            for below in range(starts[k], starts[k + 1]):
                sums[rows[below]] += value * inverse[below]
                total += column[rows[below]] * inverse[below]
            sums[k] += total
        diagonal[j] = 1 / pivots[j]
        for at in range(starts[j], starts[j + 1]):
            inverse[at], column[rows[at]] = -sums[rows[at]], 0.0
            diagonal[j] -= values[at] * inverse[at]
    return inverse, diagonal


@helper
def _entry(starts: Array, rows: Array, inverse: Array, i: int, j: int) -> float:
    """That below the diagonal in row i, or NaN."""
    low, high = starts[j], starts[j + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < i else (low, middle)
    return inverse[low] if low < starts[j + 1] and rows[low] == i else np.nan


@kernel
def _products(
    starts: Array,
    rows: Array,
    inverse: Array,
    diagonal: Array,
    a_starts: Array,
    a_columns: Array,
    a: Array,
    b_starts: Array,
    b_columns: Array,
    b: Array,
) -> Array:
    found = np.zeros(len(a_starts) - 1)
    for row in range(len(found)):
        for left in range(a_starts[row], a_starts[row + 1]):
            for right in range(b_starts[row], b_starts[row + 1]):
                i, j, weight = a_columns[left], b_columns[right], a[left] * b[right]
                if i == j:
                    found[row] += weight * diagonal[i]
                elif weight:
                    found[row] += weight * _entry(
                        starts, rows, inverse, max(i, j), min(i, j)
                    )
    return found


@kernel
def _whiten(
    starts: Array,
    rows: Array,
    values: Array,
    pivots: Array,
    a_starts: Array,
    a_columns: Array,
    a: Array,
) -> tuple[Array, Array, Array]:
    """Forward substitution that visits only the entries which it reaches."""
    x, waiting = np.zeros(len(pivots)), np.zeros(len(pivots), np.bool_)
    found, columns, ends = [0.0][:0], [0][:0], np.zeros(len(a_starts), np.int64)
    heap = [0][:0]
    for row in range(len(a_starts) - 1):
        for at in range(a_starts[row], a_starts[row + 1]):
            x[a_columns[at]] += a[at]
            if not waiting[a_columns[at]]:
                waiting[a_columns[at]] = True
                heapq.heappush(heap, a_columns[at])
        largest = 0.0
        while heap:
            j = heapq.heappop(heap)
            value, x[j], waiting[j] = x[j], 0.0, False
            largest = max(largest, abs(value))
            if abs(value) <= _FADED * largest:
                continue
            found.append(value / np.sqrt(pivots[j]))
            columns.append(j)
            for at in range(starts[j], starts[j + 1]):
                x[rows[at]] -= values[at] * value
                if not waiting[rows[at]]:
                    waiting[rows[at]] = True
                    heapq.heappush(heap, rows[at])
        ends[row + 1] = len(found)
    return np.array(found), np.array(columns), ends
