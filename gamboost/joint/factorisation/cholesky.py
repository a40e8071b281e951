"""V = (H + S)⁻¹ for a diagonal S, by block elimination and Cholesky's factorisation.

With H + S = [[A, B'], [B, D]] and D diagonal, let RR' invert the Schur complement
A - B'D⁻¹B. Then V = CC' + diag(0, D⁻¹) with C = [R; -D⁻¹BR], and the log determinant
is that of the complement plus that of D. The cost is r³ + qr², linear in the q levels.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.joint.factorisation.gram import Gram


class Root(NamedTuple):
    """The columns of a square root of a covariance, in two parts of p rows each."""

    dense: Array
    sparse: sparse.csr_array

    def variances(self, rows: sparse.csr_array) -> Array:
        """That of each row times the coefficients."""
        part = rows @ self.dense
        return np.einsum("ij,ij->i", part, part) + (rows @ self.sparse).power(2).sum(1)


class TermScore(NamedTuple):
    """A term's score u, with the trace of its information and of that squared.

    `undone` is the optimum less that of the model without the term.
    """

    score: Array
    total: float
    squares: float
    undone: Array


class Factorisation:
    def __init__(self, information: Gram, penalty: Array) -> None:
        dense, cross, levels = self.information = information
        self.penalty, self._count = penalty, len(dense)
        self._pivots = levels + penalty[self._count :]
        self._carried = cross / self._pivots[:, None]
        self._reduced = dense - cross.T @ self._carried
        self._root, log_det = _inverse_root(self._reduced, penalty[: self._count])
        self.log_det = log_det + np.log(self._pivots).sum()

    def solve(self, right: Array) -> Array:
        """V times a vector or a matrix."""
        first, second = right[: self._count], right[self._count :]
        first = self._root @ (self._root.T @ (first - self._carried.T @ second))
        return np.concatenate(
            [first, (second.T / self._pivots).T - self._carried @ first]
        )

    def square(self, step: Array) -> float:
        """The squared length of a step, as H + S measures it."""
        return self.information.square(step) + self.penalty @ step**2

    @cached_property
    def _columns(self) -> Array:
        return np.vstack([self._root, -self._carried @ self._root])

    @property
    def root(self) -> Root:
        """That of V. The sparse part is 0 in the coordinates that it `has_block` of."""
        size, count = len(self.penalty), len(self._pivots)
        places = self._count + np.arange(count), np.arange(count)
        rest = sparse.csr_array((self._pivots**-0.5, places), (size, count))
        return Root(self._columns, rest)

    @cached_property
    def variances(self) -> Array:
        """The diagonal of V."""
        found = np.einsum("ij,ij->i", self._columns, self._columns)
        found[self._count :] += 1 / self._pivots
        return found

    @property
    def edf(self) -> Array:
        """The diagonal of VH."""
        return 1 - self.penalty * self.variances

    def traces(self, penalties: Array) -> Array:
        """trace(V A V B) for each pair of diagonal matrices, given as rows."""
        first, second = penalties[:, : self._count], penalties[:, self._count :]
        found, lower = first @ self._block**2 @ first.T, self._columns[self._count :]
        inner = {
            m: lower.T @ (second[m][:, None] * lower)
            for m in np.flatnonzero(second.any(axis=1))
        }
        alone = (2 * self.variances[self._count :] - 1 / self._pivots) / self._pivots
        for m, mine in inner.items():
            through = ((self._root @ mine) * self._root).sum(axis=1)
            found[m] = found[:, m] = first @ through
        for m, mine in inner.items():
            for k, theirs in inner.items():
                found[m, k] = (mine * theirs).sum() + (second[m] * second[k]) @ alone
        return found

    def has_block(self, coordinates: Array) -> bool:
        """Whether the next three methods can afford these coordinates."""
        return bool((coordinates < self._count).all())

    @cached_property
    def _block(self) -> Array:
        return self._root @ self._root.T

    def block(self, coordinates: Array) -> Array:
        """That of V."""
        return self._block[np.ix_(coordinates, coordinates)]

    def root_of_block(self, coordinates: Array) -> Array:
        """Its Cholesky factor, found without squaring its condition number."""
        return np.transpose(np.linalg.qr(self._root[coordinates].T, mode="r"))

    def influence_block(self, coordinates: Array) -> Array:
        """That of VH, which is I - VS but without the cancellation."""
        return self._block[coordinates] @ self._reduced[:, coordinates]

    def large_term_score(self, beta: Array) -> TermScore:
        """For the term that it lacks the block of, at the optimum `beta`.

        Once the other terms have had their share, its information is diag(d) - GG'.
        """
        (dense, cross, levels), effects = self.information, beta[self._count :]
        others = Factorisation(
            Gram(dense, cross[:0], levels[:0]), self.penalty[: self._count]
        )
        g = cross @ others.root.dense
        taken = np.einsum("ij,ij->i", g, g)
        return TermScore(
            self._pivots * effects - g @ (g.T @ effects),
            (levels - taken).sum(),
            levels @ (levels - 2 * taken) + ((g.T @ g) ** 2).sum(),
            np.concatenate([-others.solve(cross.T @ effects), effects]),
        )


def _inverse_root(matrix: Array, penalty: Array) -> tuple[Array, float]:
    """R with RR' the inverse of `matrix` + diag(`penalty`), and the log determinant."""
    if not len(matrix):
        return matrix, 0.0
    unit = np.maximum(matrix.diagonal() + penalty, 1e-300) ** -0.5
    scaled = unit[:, None] * matrix * unit
    # Under separation, rounding alone can make a direction's curvature negative.
    for damping in (1e-14, 1e-11, 1e-8, 1e-5):
        np.fill_diagonal(scaled, 1 + damping)
        upper, failed = lapack.dpotrf(scaled, clean=True)
        if not failed and np.isfinite(upper.diagonal()).all():
            log_det = 2 * np.log(upper.diagonal() / unit).sum()
            return unit[:, None] * lapack.dtrtri(upper)[0], log_det
    raise FitError(
        "The curvature of the loss is not finite and positive. Check the family, and "
        "the response and the offset for extreme values."
    )
