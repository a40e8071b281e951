"""X'WX, stored so that one large random effect costs in proportion to its levels."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.families.loss import Information
from gamboost.joint.design import JointDesign
from gamboost.learners.compose import is_random
from gamboost.learners.term import Term

# From this many levels on, a random effect is worth eliminating. In a Cox model that
# takes its block of the curvature as diagonal, which is close only with many levels.
_SPARSE_LEVELS = 100


class Gram(NamedTuple):
    """The symmetric matrix [[A, B'], [B, diag(d)]]: (r, r), (q, r) and (q,)."""

    dense: Array
    cross: Array
    levels: Array

    def diagonal(self) -> Array:
        return np.concatenate([self.dense.diagonal(), self.levels])

    def square(self, vectors: Array) -> Any:
        """v'Mv, for a vector or for each column of a matrix."""
        first, second = np.split(vectors, [len(self.dense)])
        mixed = first * (self.dense @ first + 2 * self.cross.T @ second)
        return mixed.sum(axis=0) + self.levels @ second**2

    def times(self, vectors: Array) -> Array:
        """M times a matrix."""
        first, second = np.split(vectors, [len(self.dense)])
        lower = self.cross @ first + self.levels[:, None] * second
        return np.vstack([self.dense @ first + self.cross.T @ second, lower])

    def block(self, coordinates: Array) -> Array:
        """That of some `explicit` coefficients."""
        return self.dense[np.ix_(coordinates, coordinates)]

    def leading_block(self) -> Array:
        """That of the `explicit` coefficients."""
        return self.dense

    def transformed(self, z: Array) -> "Gram":
        """After the explicit coefficients are replaced by z times new ones."""
        return Gram(z.T @ self.dense @ z, self.cross @ z, self.levels)


def _eliminated(terms: Sequence[Term]) -> list[int]:
    """The position of the largest random effect, if it is large."""
    sizes = [t.basis.size * (is_random(t.basis) and t.lam != 0) for t in terms]
    j = int(np.argmax(sizes))
    large = sizes[j] >= _SPARSE_LEVELS
    return [j] if large and terms[j].basis.diagonalised().directions is None else []


def explicit_columns(terms: Sequence[Term]) -> int:
    """The number whose cube is the cost of a joint fit."""
    apart = _eliminated(terms)
    return sum(term.basis.size for j, term in enumerate(terms) if j not in apart)


class Assembler:
    """Makes the `Gram` of a design.

    The entries of θ at `explicit` come first, and can be transformed. Those at
    `implicit` belong to the `implicit_terms`, are wholly penalised, and must stay as
    they are.
    """

    def __init__(self, design: JointDesign) -> None:
        self._design, self.implicit_terms = design, _eliminated(design.terms)
        everything, apart = np.arange(design.size), np.zeros(design.size, bool)
        for j in self.implicit_terms:
            apart[design.slices[j]] = True
        self.explicit, self.implicit = everything[~apart], everything[apart]
        self._members = list(map(self._find_members, range(design.predictors)))

    def _find_members(self, k: int) -> tuple[list[int], slice]:
        """A predictor's explicit terms, and their places among the explicit entries."""
        members = np.flatnonzero(self._design.owners == k).tolist()
        places = np.flatnonzero(self._design.homes[self.explicit] == k)[1:]
        span = slice(places[0], places[-1] + 1) if len(places) else slice(0)
        return [j for j in members if j not in self.implicit_terms], span

    def gram(self, weights: Sequence[Array], mixed: Information) -> Gram:
        """Σₖₘ Xₖ'WₖₘXₘ, from weights for each predictor and for some pairs of them."""
        design, bands, size = self._design, self._design.bands, len(self.explicit)
        dense, cross = np.zeros((size, size)), np.zeros((len(self.implicit), size))
        levels = np.zeros(0)

        def put(rows: slice | int, columns: slice | int, block: Array) -> None:
            dense[rows, columns], dense[columns, rows] = block, block.T

        for (k, m), w in ({(k, k): w for k, w in enumerate(weights)} | mixed).items():
            (left, rows), (right, columns) = self._members[k], self._members[m]
            if left and k == m:
                put(rows, rows, bands.gram(left, w))
            elif left and right:
                put(rows, columns, np.hstack([bands.cross(left, j, w) for j in right]))
            for a, b in {(k, m), (m, k)}:  # the constant and any implicit term of a
                (members, places), sums = self._members[b], design.sums(b, w)
                put(a, b, sums[b])
                put(a, places, sums[self.explicit[places]])
                cross[:, a] += sums[self.implicit]
                for j in (j for j in self.implicit_terms if design.owners[j] == a):
                    cross[:, places] = bands.cross(members, j, w).T
                    if a == b:
                        levels = bands.grams(np.array([j]), True, w)[0]
        return Gram(dense, cross, levels)

    def subtract(self, gram: Gram, operator: Callable[[Array], Array]) -> None:
        """Take X'CX off in place, but for the block of the implicit terms.

        `operator` multiplies a vector by C, (n, n), which is never formed.
        """
        design = self._design
        for k, position in enumerate(self.explicit):
            (column,) = design.times(1.0 * (np.arange(design.size) == position))
            taken = design.transposed([operator(column)])
            gram.dense[:, k] -= taken[self.explicit]
            gram.cross[:, k] -= taken[self.implicit]
