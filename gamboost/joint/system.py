"""The inverse V of the penalised curvature H + S, where S is diagonal.

The sparse term is eliminated first, so the cost is linear in its number of levels.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.joint.design import Information


class System:
    """V is `root @ root.T`, plus `private` on its diagonal."""

    def __init__(self, information: Information, penalty: Array) -> None:
        dense, cross, diagonal = self.information = information
        self.penalty, self.count = penalty, len(dense)
        self._pivots = diagonal + penalty[self.count :]
        self._carried = cross / self._pivots[:, None]
        # What the data say of the other terms once the sparse one has had its share.
        self.reduced = dense - cross.T @ self._carried
        self._root, log_det = _inverse_root(self.reduced, penalty[: self.count])
        self.log_det = log_det + np.log(self._pivots).sum()

    @cached_property
    def root(self) -> Array:
        return np.vstack([self._root, -self._carried @ self._root])

    @cached_property
    def private(self) -> Array:
        return np.concatenate([np.zeros(self.count), 1 / self._pivots])

    @cached_property
    def dense(self) -> Array:
        """The block of V without the sparse term."""
        return self._root @ self._root.T

    @cached_property
    def variances(self) -> Array:
        return np.einsum("ij,ij->i", self.root, self.root) + self.private

    @property
    def edf(self) -> Array:
        """The diagonal of VH."""
        return 1 - self.penalty * self.variances

    def square(self, step: Array) -> float:
        """The squared length of a step, as H + S measures it."""
        return self.information.square(step) + self.penalty @ step**2

    def root_of(self, coordinates: Array) -> Array:
        """The Cholesky factor of a block of V, found without squaring its condition."""
        return np.transpose(np.linalg.qr(self.root[coordinates].T, mode="r"))

    def solve(self, right: Array) -> Array:
        """V times a vector or a matrix."""
        first, second = right[: self.count], right[self.count :]
        first = self._root @ (self._root.T @ (first - self._carried.T @ second))
        return np.concatenate(
            [first, (second.T / self._pivots).T - self._carried @ first]
        )

    def traces(self, penalties: Array) -> Array:
        """trace(V A V B) for each pair of diagonal matrices, given as rows."""
        first, second = penalties[:, : self.count], penalties[:, self.count :]
        found = first @ self.dense**2 @ first.T
        for m in np.flatnonzero(second.any(axis=1)):  # the sparse term has one penalty
            own, lower = second[m], self.root[self.count :]
            inner = lower.T @ (own[:, None] * lower)
            found[m] = found[:, m] = first @ ((self._root @ inner) * self._root).sum(
                axis=1
            )
            shared = self.variances[self.count :] - 1 / self._pivots
            alone = own**2 @ ((2 * shared + 1 / self._pivots) / self._pivots)
            found[m, m] = (inner**2).sum() + alone
        return found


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
