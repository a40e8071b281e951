"""The design of all predictors, for one vector of their constants and coefficients."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from gamboost._types import Array, Columns
from gamboost.learners.term import Term
from gamboost.numerics.design import BandDesign, add_fit


class Information(NamedTuple):
    """A symmetric matrix [[dense, cross'], [cross, diag(diagonal)]]."""

    dense: Array
    cross: Array
    diagonal: Array

    def square(self, vectors: Array) -> Any:
        """v'Mv, for a vector or for each column of a matrix."""
        first, second = np.split(vectors, [len(self.dense)])
        mixed = first * (self.dense @ first + 2 * self.cross.T @ second)
        return mixed.sum(axis=0) + self.diagonal @ second**2


class JointDesign:
    """The vector θ has each predictor's constant, then all terms' coefficients.

    One term may be `sparse`: a random effect, whose block of X'WX is diagonal and is
    never stored in full. `dense` and `diagonal` are the positions in θ of the others
    and of that one.
    """

    def __init__(
        self,
        terms: Sequence[Sequence[Term]],
        designs: Sequence[BandDesign],
        columns: Columns,
        sparse_term: int | None,
    ) -> None:
        self._terms, self._designs, self._columns = terms, designs, columns
        self.predictors = len(designs)
        sizes = [term.basis.size for own in terms for term in own]
        ends = list(itertools.accumulate(sizes, initial=self.predictors))
        self.size, self.slices = ends[-1], list(map(slice, ends, ends[1:]))
        self.owners = [k for k, own in enumerate(terms) for _ in own]
        widths = (design.bounds[-1] for design in designs)
        ends = list(itertools.accumulate(widths, initial=self.predictors))
        self._parts = list(map(slice, ends, ends[1:]))
        self.sparse_term, everything = sparse_term, np.arange(self.size)
        self.diagonal = everything[
            slice(0) if sparse_term is None else self.slices[sparse_term]
        ]
        self.dense = np.setdiff1d(everything, self.diagonal)
        self._ones = np.ones(len(next(iter(columns.values()))))
        self._everyone = np.ones(len(sizes), dtype=bool)

    def times(self, theta: Array) -> list[Array]:
        """Xθ for each predictor."""
        return [
            add_fit(design, theta[own], theta[k] * self._ones)
            for k, (design, own) in enumerate(
                zip(self._designs, self._parts, strict=True)
            )
        ]

    def transposed(self, values: Sequence[Array]) -> Array:
        """X'v, from a vector for each predictor."""
        pairs = zip(self._designs, values, strict=True)
        scores = [design.score(self._everyone, self._ones, v) for design, v in pairs]
        return np.concatenate([[v.sum() for v in values], *scores])

    def gram(self, weights: Sequence[Array]) -> Information:
        """X'WX, from weights for each predictor."""
        count, blocks = self.predictors, list[Array]()
        cross, diagonal = np.zeros((len(self.diagonal), len(self.dense))), np.zeros(0)
        for k, (design, w) in enumerate(zip(self._designs, weights, strict=True)):
            first, members = self.owners.index(k), list(range(len(self._terms[k])))
            if self.sparse_term is not None and self.owners[self.sparse_term] == k:
                j = members.pop(self.sparse_term - first)
                block, at = design.cross(members, j, w).T, count + sum(map(len, blocks))
                cross[:, at : at + block.shape[1]] = block
                diagonal = design.grams(np.array([j]), True, w)[0]
            blocks.append(design.gram(members, w))
        dense = block_diag(np.zeros((count, count)), *blocks)
        sums = self.transposed(weights)
        for k, own in enumerate(self._parts):
            column = np.zeros(self.size)
            column[k], column[own] = sums[k], sums[own]
            dense[k] = dense[:, k] = column[self.dense]
            cross[:, k] = column[self.diagonal]
        return Information(dense, cross, diagonal)

    def rows(self, k: int, rows: Array) -> sparse.csr_array:
        """Some rows of predictor k's design, with a column for each entry of θ."""
        columns = {key: values[rows] for key, values in self._columns.items()}
        constant = np.ones(len(rows)), np.full(len(rows), k), np.arange(len(rows) + 1)
        matrix = sparse.csr_array(constant, shape=(len(rows), self.size))
        for j, term in enumerate(self._terms[k], start=self.owners.index(k)):
            for band in term.basis.bands(columns):
                matrix += band.shifted(self.slices[j].start).as_sparse(self.size)
        return matrix
