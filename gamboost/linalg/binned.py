"""A design for binned covariates: each learner's distinct rows, and an index into them.

X'Wu is then a histogram times a small table, and X'WX needs one for each pair.
"""

import copy
import itertools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from gamboost._errors import DataError
from gamboost._native import kernel, pieces, share
from gamboost._types import Array, Columns
from gamboost.data.bins import Binned
from gamboost.learners.basis import Basis

_MOST_CELLS = 4_000_000  # of a histogram in two indexes, before it is kept sparse
_MOST_DENSE = 20_000  # entries of a table, up to which sparse storage only costs time


class BinnedDesign:
    """It acts as a `BandDesign`."""

    def __init__(self, bases: Sequence[Basis], columns: Columns) -> None:
        self.bounds = [0, *itertools.accumulate(basis.size for basis in bases)]
        self._inbag = len(next(iter(columns.values())))
        self._indexes, self._tables, self.entries = list[Array](), list[Any](), 0
        for basis in bases:
            needed = {v.key: columns[v.key] for v in basis.variables}
            index, distinct = _distinct_rows(needed, self._inbag)
            bands = basis.bands(distinct)
            self.entries += sum(len(band.offsets) for band in bands)
            self._indexes.append(index)
            table: Any = sum(band.as_sparse(basis.size) for band in bands)
            small = np.prod(table.shape, dtype=np.int64) <= _MOST_DENSE
            self._tables.append(table.toarray() if small else table)

    def _with(self, rows: Any, inbag: int) -> Self:
        design = copy.copy(self)
        indexes = [index[rows] for index in self._indexes]
        vars(design).update(_indexes=indexes, _inbag=inbag)
        return design

    def take(self, inbag: Array, outbag: Array) -> Self:
        return self._with(np.concatenate([inbag, outbag]), len(inbag))

    def outside(self) -> Self:
        return self._with(slice(self._inbag, None), len(self._indexes[0]) - self._inbag)

    def score(self, wanted: Array, weights: Array, u: Array) -> Array:
        members = np.flatnonzero(wanted[: len(self._tables)]).tolist()

        def work(rows: slice) -> list[Array]:
            sums = [np.zeros(self._tables[j].shape[0]) for j in members]
            for j, total in zip(members, sums, strict=True):
                _histogram(self._indexes[j][rows], weights[rows], u[rows], total)
            return sums

        parts = share(work, pieces(self._inbag))
        score = np.zeros(self.bounds[-1])
        for j, *sums in zip(members, *parts, strict=True):
            histogram = sum(sums[1:], sums[0])
            score[self.bounds[j] : self.bounds[j + 1]] = histogram @ self._tables[j]
        return score

    def advance(self, j: int, coef: Array, f: Array) -> Array:
        fits, index = self._tables[j] @ coef, self._indexes[j]
        moved = np.empty(len(f))
        share(
            lambda rows: _add_by_index(index[rows], fits, f[rows], moved[rows]),
            pieces(len(f)),
        )
        return moved

    def _product(self, a: int, b: int, weights: Array) -> Any:
        left, right = (self._indexes[j][: self._inbag] for j in (a, b))
        shape = self._tables[a].shape[0], self._tables[b].shape[0]
        if a == b:
            cells: Any = sparse.diags_array(np.bincount(left, weights, shape[0]))
        elif shape[0] * shape[1] <= _MOST_CELLS:
            cells = np.zeros(shape)
            _histogram_of_two(left, right, weights, cells)
        else:
            cells = sparse.csr_array((weights, (left, right)), shape)
        return self._tables[a].T @ cells @ self._tables[b]

    def _blocks(self, pairs: Sequence[tuple[int, int]], weights: Array) -> list[Array]:
        blocks = share(lambda pair: self._product(pair[0], pair[1], weights), pairs)
        return [
            block.toarray() if sparse.issparse(block) else block for block in blocks
        ]

    def grams(self, members: Array, diagonal: bool, weights: Array) -> Array:
        if diagonal:
            return np.array([self._product(j, j, weights).diagonal() for j in members])
        return np.array(self._blocks([(j, j) for j in members], weights))

    def cross(self, others: Sequence[int], j: int, weights: Array) -> Array:
        none = np.zeros((0, self._tables[j].shape[1]))
        blocks = self._blocks([(other, j) for other in others], weights)
        return np.vstack([none, *blocks])

    def gram(self, members: Sequence[int], weights: Array) -> Array:
        pairs = list(itertools.combinations_with_replacement(members, 2))
        blocks = dict(zip(pairs, self._blocks(pairs, weights), strict=True))
        blocks |= {(b, a): block.T for (a, b), block in blocks.items()}
        return np.block([[blocks[a, b] for b in members] for a in members])


def _distinct_rows(columns: dict[str, Any], count: int) -> tuple[Array, Columns]:
    """Each row's place among the distinct ones, and the columns of those."""
    index: Array = np.zeros(count, np.uint8)
    distinct = {"": np.zeros(1)}
    for key, column in columns.items():
        if isinstance(column, Binned):
            codes, values = column.codes, column.values
        else:
            codes, values = column, np.arange(column.max() + 1)
        if codes.min() < 0 or codes.max() >= len(values):  # the kernels trust them
            raise DataError("The stored rows do not fit the model. Fit it again.")
        if "" in distinct:
            index, distinct = codes, {key: values}
            continue
        cells = index.astype(np.int64) * len(values) + codes
        pairs, index = np.unique(cells, return_inverse=True)
        earlier, own = np.divmod(pairs, len(values))
        distinct = {name: x[earlier] for name, x in distinct.items()}
        distinct[key] = values[own]
        index = index.astype(np.int32)
    return index, distinct


@kernel
def _histogram(index: Array, weights: Array, u: Array, out: Array) -> None:
    for i in range(len(index)):
        out[np.uint32(index[i])] += weights[i] * u[i]


@kernel
def _histogram_of_two(left: Array, right: Array, weights: Array, out: Array) -> None:
    for i in range(len(left)):
        out[np.uint32(left[i]), np.uint32(right[i])] += weights[i]


@kernel
def _add_by_index(index: Array, fits: Array, f: Array, out: Array) -> None:
    for i in range(len(index)):
        out[i] = f[i] + fits[np.uint32(index[i])]
