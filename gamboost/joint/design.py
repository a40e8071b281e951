"""The design of all predictors, for one vector of their constants and coefficients."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gamboost._types import Array, Columns
from gamboost.families.likelihood import Curvatures
from gamboost.learners.term import Term
from gamboost.numerics.design import RowDesign, add_fit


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
        design: RowDesign,
        columns: Columns,
        sparse_term: int | None,
    ) -> None:
        """`design` has all terms side by side. A predictor may have none."""
        self._terms, self._design, self._columns = terms, design, columns
        self.predictors = len(terms)
        ends = [bound + self.predictors for bound in design.bounds]
        self.size, self.slices = ends[-1], list(map(slice, ends, ends[1:]))
        self._owners = np.array([k for k, own in enumerate(terms) for _ in own])
        # The predictor that each entry of θ belongs to.
        self._homes = np.r_[: self.predictors, self._owners.repeat(np.diff(ends))]
        self.sparse_term, everything = sparse_term, np.arange(self.size)
        self.diagonal = everything[
            slice(0) if sparse_term is None else self.slices[sparse_term]
        ]
        self.dense = np.setdiff1d(everything, self.diagonal)
        self._ones = np.ones(len(next(iter(columns.values()))))

    def times(self, theta: Array) -> list[Array]:
        """Xθ for each predictor."""
        return [
            add_fit(
                self._design,
                (theta * (self._homes == k))[self.predictors :],
                theta[k] * self._ones,
            )
            for k in range(self.predictors)
        ]

    def _score(self, k: int, values: Array) -> Array:
        found = np.zeros(self.size)
        found[k] = values.sum()
        if self._terms[k]:
            found[self.predictors :] = self._design.score(
                self._owners == k, self._ones, values
            )
        return found

    def transposed(self, values: Sequence[Array]) -> Array:
        """X'v, from a vector for each predictor."""
        return np.sum([self._score(k, v) for k, v in enumerate(values)], axis=0)

    def _members(self, k: int) -> tuple[list[int], Array]:
        """A predictor's terms but the sparse one, and their places in `dense`."""
        members = np.flatnonzero(self._owners == k).tolist()
        places = np.flatnonzero(self._homes[self.dense] == k)[1:]
        return [j for j in members if j != self.sparse_term], places

    def gram(self, weights: Sequence[Array], mixed: Curvatures) -> Information:
        """X'WX, from weights for each predictor and for some pairs of them."""
        design, apart, size = self._design, self.sparse_term, len(self.dense)
        dense, cross = np.zeros((size, size)), np.zeros((len(self.diagonal), size))
        diagonal = np.zeros(0)

        def put(rows: Array, columns: Array, block: Array) -> None:
            dense[np.ix_(rows, columns)], dense[np.ix_(columns, rows)] = block, block.T

        for (k, m), w in ({(k, k): w for k, w in enumerate(weights)} | mixed).items():
            (left, rows), (right, columns) = self._members(k), self._members(m)
            if left and k == m:
                put(rows, rows, design.gram(left, w))
            elif left and right:
                put(rows, columns, np.hstack([design.cross(left, j, w) for j in right]))
            for a, b in {(k, m), (m, k)}:  # the constant and any sparse term of a
                (members, places), sums = self._members(b), self._score(b, w)
                own = np.r_[b, places]
                put(np.array([a]), own, sums[self.dense[own]][None])
                cross[:, a] += sums[self.diagonal]
                if apart is not None and self._owners[apart] == a:
                    cross[:, places] = design.cross(members, apart, w).T
                    if a == b:
                        diagonal = design.grams(np.array([apart]), True, w)[0]
        return Information(dense, cross, diagonal)

    def rows(self, k: int, rows: Array) -> sparse.csr_array:
        """Some rows of predictor k's design, with a column for each entry of θ."""
        columns = {key: values[rows] for key, values in self._columns.items()}
        constant = np.ones(len(rows)), np.full(len(rows), k), np.arange(len(rows) + 1)
        matrix = sparse.csr_array(constant, shape=(len(rows), self.size))
        for j, term in zip(
            np.flatnonzero(self._owners == k), self._terms[k], strict=True
        ):
            for band in term.basis.bands(columns):
                matrix += band.shifted(self.slices[j].start).as_sparse(self.size)
        return matrix
