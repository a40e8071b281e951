"""S = R' diag(s) R, where R is the identity but among the coordinates of coupled terms.

R is lower triangular and sparse. Under the prior, the entries of Rβ are independent.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gamboost._types import Array


class Precision(NamedTuple):
    """`diagonal` is s, (p,). `root` is R on the last coordinates, or None for I."""

    diagonal: Array
    root: sparse.csr_array | None = None

    def _on_last(self, vectors: Array, operation: Any) -> Array:
        if self.root is None:
            return vectors
        first = len(vectors) - self.root.shape[0]
        return np.concatenate([vectors[:first], operation(self.root, vectors[first:])])

    def whiten(self, vectors: Array) -> Array:
        """R times a vector or a matrix."""
        return self._on_last(vectors, lambda root, last: root @ last)

    def colour(self, vectors: Array) -> Array:
        """R' times a vector or a matrix."""
        return self._on_last(vectors, lambda root, last: root.T @ last)

    def uncolour(self, vectors: Array) -> Array:
        """The inverse of `colour`."""

        def solve(root: sparse.csr_array, last: Array) -> Array:
            upper = sparse.csc_matrix(root.T)
            return splu(upper, "NATURAL", diag_pivot_thresh=0).solve(last)

        return self._on_last(vectors, solve)

    def times(self, vectors: Array, factors: Any = 1.0) -> Array:
        """S times a vector or a matrix, with s multiplied by some `factors`."""
        return self.colour((self.whiten(vectors).T * (factors * self.diagonal)).T)

    def square(self, vectors: Array) -> Any:
        """v'Sv, for a vector or for each column of a matrix."""
        return self.diagonal @ self.whiten(vectors) ** 2

    def log_det(self, penalised: Array) -> float:
        """That of S on the `penalised` coordinates."""
        coupled = 0.0 if self.root is None else 2 * np.log(self.root.diagonal()).sum()
        return float(np.log(self.diagonal[penalised]).sum() + coupled)

    def last_block(self, count: int) -> sparse.csr_array:
        """S on the last `count` coordinates, which hold all that are coupled."""
        middle = sparse.csr_array(sparse.diags_array(self.diagonal[-count:]))
        assert self.root is not None
        return self.root.T @ middle @ self.root
