"""A sparse positive definite matrix as P'(I + L) D (I + L)'P.

The library qdldl finds the order and the places of the entries. Crossed effects fill in
the last rows and columns, so that tail is kept as a dense matrix for LAPACK. The
kernels factor the head, solve with many right sides or with sparse ones, and find the
inverse where the factor has entries.
"""

import heapq
from functools import cached_property
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from gamboost._errors import Breakdown
from gamboost._native import helper, kernel
from gamboost._types import Array

_FADED = 1e-9  # beside the largest entry of a solution, what need not be carried on
_FULL, _LEAST_TAIL = 0.8, 100  # the share of a dense tail that has entries; its width


class Pattern:
    """The places where some matrices, (q, q), may have entries; ordered only once.

    A matrix comes as its `values`: those below the diagonal in the head's columns, then
    the diagonal, and then the tail row by row.
    """

    def __init__(self, entries: sparse.csr_array) -> None:
        self.size = size = entries.shape[0]
        upper = sparse.csc_matrix(sparse.triu(entries + sparse.identity(size)))
        upper.sort_indices()
        upper.data[:] = 1.0
        upper.setdiag(2.0 * size)  # any positive definite matrix will do
        lower, _, self.order = qdldl.Solver(upper, upper=True).factors()
        lower, self.places = sparse.csc_matrix(lower), np.argsort(self.order)
        widths = np.arange(size, -1, -1)
        full = lower.nnz - lower.indptr >= _FULL * widths * (widths - 1.0) / 2
        self.tail = int(widths[full & ((widths >= _LEAST_TAIL) | (widths == 0))].max())
        self.head = size - self.tail
        self.starts = np.minimum(lower.indptr, lower.indptr[self.head]).astype(np.int64)
        self.rows = lower.indices[: self.starts[-1]].astype(np.int64)
        self._keys = np.arange(size).repeat(np.diff(self.starts)) * size + self.rows

    def values(self, matrix: Any) -> Array:
        """Those of a symmetric matrix, for `factor`."""
        entries, count = matrix.tocoo(), len(self.rows)
        i, j = self.places[entries.row], self.places[entries.col]
        i, j, data = (part[i >= j] for part in (i, j, entries.data))
        slots = np.where(
            j < self.head,
            np.searchsorted(self._keys, j * self.size + i),
            count + self.size + (i - self.head) * self.tail + j - self.head,
        )
        slots = np.where(i == j, count + i, slots)
        return np.bincount(slots, data, count + self.size + self.tail**2)

    def factor(self, values: Array, diagonal: Array | None = None) -> "SparseCholesky":
        """Of the matrix with these values, plus any `diagonal`."""
        count = len(self.rows)
        lower, pivots, tail = np.split(values.copy(), [count, count + self.size])
        if diagonal is not None:
            pivots += diagonal[self.order]
        tail, failed = tail.reshape(self.tail, self.tail), False
        _factor_head(self.starts, self.rows, lower, pivots, tail)
        if self.tail:
            np.fill_diagonal(tail, pivots[self.head :])
            pivots[self.head :] = 1.0
            upper, failed = lapack.dpotrf(tail.T, overwrite_a=True, clean=True)
            tail = upper.T
        if failed or not (pivots > 0).all() or not np.isfinite(tail.diagonal()).all():
            raise Breakdown
        return SparseCholesky(self, lower, pivots, tail)


class SparseCholesky:
    """A⁻¹ = GG' with G' = D^(-½) (I + L)⁻¹ P.

    In the tail, L is 0 and D^½ is the lower triangular matrix `tail`.
    """

    def __init__(
        self, pattern: Pattern, values: Array, pivots: Array, tail: Array
    ) -> None:
        self._lower, self._head = (pattern.starts, pattern.rows), pattern.head
        self._order, self._places = pattern.order, pattern.places
        self._values, self._pivots, self._tail = values, pivots, tail
        self.log_det = float(np.log(pivots).sum() + 2 * np.log(tail.diagonal()).sum())

    def solve(self, right: Array) -> Array:
        """A⁻¹ times a vector or a matrix."""
        x = np.ascontiguousarray(right[self._order].reshape(len(right), -1), float)
        _substitute(*self._lower, self._values, x, False)
        x /= self._pivots[:, None]
        if self._tail.size and x.size:
            x[self._head :] = lapack.dpotrs(self._tail.T, x[self._head :])[0]
        _substitute(*self._lower, self._values, x, True)
        return x[self._places].reshape(right.shape)

    @cached_property
    def _inverse(self) -> tuple[Array, Array, Array]:
        """Where L has entries, on the diagonal, and in the tail's lower triangle."""
        tail = lapack.dpotri(self._tail.T)[0].T if self._tail.size else self._tail
        inverse, diagonal = _takahashi(*self._lower, self._values, self._pivots, tail)
        return inverse, diagonal, tail

    def diagonal(self) -> Array:
        """That of A⁻¹."""
        return self._inverse[1][self._places]

    def _ordered(self, rows: sparse.csr_array) -> tuple[Array, Array, Array]:
        return rows.indptr.astype(np.int64), self._places[rows.indices], rows.data

    def products(self, left: sparse.csr_array, right: sparse.csr_array) -> Array:
        """aA⁻¹b' for each row a of `left` and the same row b of `right`."""
        products = _products(
            *self._lower, *self._inverse, *self._ordered(left), *self._ordered(right)
        )
        rows = np.flatnonzero(np.isnan(products))
        if len(rows):  # they pair what no data do
            a, b = (self.whiten(side[rows]) for side in (left, right))
            products[rows] = a.multiply(b).sum(axis=1)
        return products

    def whiten(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Some sparse rows times G."""
        parts = _whiten(*self._lower, self._values, self._pivots, *self._ordered(rows))
        whitened = sparse.csr_array(parts, rows.shape)
        if not self._tail.size:
            return whitened
        head, tail = whitened[:, : self._head], whitened[:, self._head :].toarray()
        tail = solve_triangular(self._tail, tail.T, lower=True, check_finite=False)
        return sparse.csr_array(sparse.hstack([head, sparse.csr_array(tail.T)]))


@kernel
def _factor_head(
    starts: Array, rows: Array, values: Array, pivots: Array, tail: Array
) -> None:
    """Eliminate the columns in place, which leaves the tail's Schur complement."""
    head = len(pivots) - len(tail)
    for j in range(head):
        for at in range(starts[j], starts[j + 1]):
            i, share = rows[at], values[at] / pivots[j]
            pivots[i] -= share * values[at]
            place = starts[i]
            for below in range(at + 1, starts[j + 1]):
                if i >= head:
                    tail[rows[below] - head, i - head] -= share * values[below]
                    continue
                while rows[place] != rows[below]:
                    place += 1
                values[place] -= share * values[below]
            values[at] = share


@kernel
def _substitute(
    starts: Array, rows: Array, values: Array, x: Array, back: bool
) -> None:
    """Replace x by (I + L)⁻¹x, or on the way `back` by (I + L)'⁻¹x."""
    for step in range(len(x)):
        j = len(x) - 1 - step if back else step
        for at in range(starts[j], starts[j + 1]):
            source, target = (rows[at], j) if back else (j, rows[at])
            for k in range(x.shape[1]):
                x[target, k] -= values[at] * x[source, k]


@kernel
def _takahashi(
    starts: Array, rows: Array, values: Array, pivots: Array, tail: Array
) -> tuple[Array, Array]:
    """The inverse Z where L has entries, and its diagonal (Takahashi and others, 1973).

    From the last column on, Zᵢⱼ = δᵢⱼ / dⱼ - Σₖ Lₖⱼ Zᵢₖ, which needs no other entries.
    """
    size = len(pivots)
    inverse, diagonal = np.empty(len(values)), np.empty(size)
    column, sums = np.zeros(size), np.zeros(size)
    head = size - len(tail)
    for j in range(head, size):
        diagonal[j] = tail[j - head, j - head]
    for j in range(head - 1, -1, -1):
        for at in range(starts[j], starts[j + 1]):
            column[rows[at]], sums[rows[at]] = values[at], 0.0
        for at in range(starts[j], starts[j + 1]):
            k, value = rows[at], values[at]
            total = value * diagonal[k]
            for below in range(starts[k], starts[k + 1]):
                sums[rows[below]] += value * inverse[below]
                total += column[rows[below]] * inverse[below]
            for below in range(at + 1, starts[j + 1] * (k >= head)):
                entry = tail[rows[below] - head, k - head]
                sums[rows[below]] += value * entry
                total += values[below] * entry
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
    tail: Array,
    a_starts: Array,
    a_columns: Array,
    a: Array,
    b_starts: Array,
    b_columns: Array,
    b: Array,
) -> Array:
    products, head = np.zeros(len(a_starts) - 1), len(diagonal) - len(tail)
    for row in range(len(products)):
        for left in range(a_starts[row], a_starts[row + 1]):
            for right in range(b_starts[row], b_starts[row + 1]):
                i, j, weight = a_columns[left], b_columns[right], a[left] * b[right]
                if i == j:
                    products[row] += weight * diagonal[i]
                elif min(i, j) >= head:
                    products[row] += weight * tail[max(i, j) - head, min(i, j) - head]
                elif weight:
                    entry = _entry(starts, rows, inverse, max(i, j), min(i, j))
                    products[row] += weight * entry
    return products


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
    entries, columns, ends = [0.0][:0], [0][:0], np.zeros(len(a_starts), np.int64)
    heap = [0][:0]  # an empty list whose type Numba can infer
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
            entries.append(value / np.sqrt(pivots[j]))
            columns.append(j)
            for at in range(starts[j], starts[j + 1]):
                x[rows[at]] -= values[at] * value
                if not waiting[rows[at]]:
                    waiting[rows[at]] = True
                    heapq.heappush(heap, rows[at])
        ends[row + 1] = len(entries)
    return np.array(entries), np.array(columns), ends
