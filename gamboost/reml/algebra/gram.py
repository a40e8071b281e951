"""X'WX, stored so that large random terms cost in proportion to their entries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gamboost._types import Array
from gamboost.families.loss import Information
from gamboost.learners.bases.term import Term
from gamboost.linalg.sparse_cholesky import Pattern, SparseCholesky
from gamboost.reml.algebra.joint_design import JointDesign
from gamboost.reml.algebra.penalty_table import active
from gamboost.reml.algebra.precision import Precision
from gamboost.reml.algebra.sparsity import check_fill, is_eliminated


@dataclass(frozen=True, eq=False)
class Gram:
    """The symmetric matrix [[A, B'], [B, D]]: (r, r), (q, r) and a sparse (q, q)."""

    dense: Array
    cross: Array
    levels: Any
    pattern: Pattern | None  # of D and of any precision that is added to it

    @cached_property
    def _values(self) -> Array:
        assert self.pattern
        return self.pattern.values(self.levels)

    @cached_property
    def _last(self) -> dict[bytes, SparseCholesky]:
        return {}

    def factor_levels(self, precision: Precision) -> SparseCholesky | None:
        """The factor of D plus its block of S."""
        if self.pattern is None:
            return None
        if precision.root is None:
            diagonal = precision.diagonal[len(self.dense) :]
            # It serves again where only the λ of other terms have changed.
            if (key := diagonal.tobytes()) not in self._last:
                self._last.clear()
                self._last[key] = self.pattern.factor(self._values, diagonal)
            return self._last[key]
        added = self.pattern.values(precision.last_block(self.pattern.size))
        return self.pattern.factor(self._values + added)

    def diagonal(self) -> Array:
        return np.concatenate([self.dense.diagonal(), self.levels.diagonal()])

    def square(self, vectors: Array) -> Any:
        """v'Mv, for a vector or for each column of a matrix."""
        first, second = np.split(vectors, [len(self.dense)])
        mixed = first * (self.dense @ first + 2 * self.cross.T @ second)
        return mixed.sum(axis=0) + (second * (self.levels @ second)).sum(axis=0)

    def times(self, vectors: Array) -> Array:
        """M times a matrix."""
        first, second = np.split(vectors, [len(self.dense)])
        lower = self.cross @ first + self.levels @ second
        return np.vstack([self.dense @ first + self.cross.T @ second, lower])

    def block(self, coordinates: Array) -> Array:
        """That of some `explicit` coefficients."""
        return self.dense[np.ix_(coordinates, coordinates)]

    def transformed(self, blocks: Sequence[tuple[slice, Array]]) -> "Gram":
        """After each run of explicit coefficients becomes a block times new ones."""

        def reduced(matrix: Array) -> Array:
            return np.vstack([matrix[:0], *(z.T @ matrix[run] for run, z in blocks)])

        dense = reduced(reduced(self.dense).T)
        cross = reduced(self.cross.T).T if self.pattern else dense[:0]
        return replace(self, dense=dense, cross=np.ascontiguousarray(cross))


def explicit_columns(terms: Sequence[Term]) -> int:
    """The number whose cube is the cost of a joint fit."""
    return sum(term.basis.size for term in terms if not is_eliminated(term))


class Assembler:
    """Makes the `Gram` of a design.

    The entries of θ at `explicit` come first, and can be transformed. Then come the q
    directions of the `implicit_terms`, which `directions`, (len(θ), q), takes to θ.
    """

    def __init__(self, design: JointDesign) -> None:
        self._weights, design = design.assembled_weights, design.assembled
        self._design = design
        apart = np.zeros(design.size, bool)
        eliminated = [is_eliminated(term) for term in design.terms]
        self.implicit_terms: list[int] = np.flatnonzero(eliminated).tolist()
        blocks = []
        for j in self.implicit_terms:
            index = design.slices[j]
            apart[index] = True
            own = sparse.eye(design.size, index.stop - index.start, k=-index.start)
            directions = active(design.terms[j]).directions
            blocks.append(own if directions is None else own @ directions)
        self.widths = [block.shape[1] for block in blocks]
        (self.explicit,) = np.nonzero(~apart)
        self._members = list(map(self._find_members, range(design.predictors)))
        self.directions: Any = np.zeros((design.size, 0))
        self._rows: list[sparse.csr_array] = []  # Z, (n, q), for each predictor
        self._pattern = None
        self._first: tuple[Array, Gram] | None = None
        if blocks:
            self.directions = sparse.csr_array(sparse.hstack(blocks))
            self._rows = [
                design.of_terms(k, self.implicit_terms) @ self.directions
                for k in range(design.predictors)
            ]
            self._pattern = self._find_pattern()

    def _find_pattern(self) -> Pattern:
        used: Any = sum(map(abs, self._rows))
        terms = [self._design.terms[j] for j in self.implicit_terms]
        patterns = []
        for term, width in zip(terms, self.widths, strict=True):
            if coupling := active(term).coupling:
                root = abs(coupling.root(coupling.limits[:, 2]))
                patterns.append(root.T @ root)
            else:
                patterns.append(sparse.identity(width))
        entries = sparse.csr_array(used.T @ used + sparse.block_diag(patterns))
        check_fill(entries, terms, self.widths)
        return Pattern(entries)

    def _find_members(self, k: int) -> tuple[list[int], slice]:
        """A predictor's explicit terms, and their places among the explicit entries."""
        members = np.flatnonzero(self._design.owners == k).tolist()
        places = np.flatnonzero(self._design.homes[self.explicit] == k)[1:]
        span = slice(places[0], places[-1] + 1) if len(places) else slice(0)
        return [j for j in members if j not in self.implicit_terms], span

    def gram(self, weights: Sequence[Array], mixed: Information) -> Gram:
        """Σₖₘ Xₖ'WₖₘXₘ, from weights for each predictor and for some pairs of them.

        The weights of a constant fit are a multiple of the first, and cost no pass.
        """
        if len(weights) > 1:
            return self._assemble(weights, mixed)
        self._first = self._first or (weights[0].copy(), self._assemble(weights, mixed))
        first, gram = self._first
        ratio = weights[0].sum() / (first.sum() or 1.0)
        if not (np.abs(weights[0] - ratio * first) <= 1e-14 * weights[0]).all():
            return self._assemble(weights, mixed)
        return Gram(
            ratio * gram.dense, ratio * gram.cross, ratio * gram.levels, gram.pattern
        )

    def _assemble(self, weights: Sequence[Array], mixed: Information) -> Gram:
        design, bands, size = self._design, self._design.bands, len(self.explicit)
        dense, cross = np.zeros((size, size)), np.zeros((sum(self.widths), size))
        levels: Any = np.zeros((0, 0)) if not self._rows else 0

        def put(rows: slice | int, columns: slice | int, block: Array) -> None:
            dense[rows, columns], dense[columns, rows] = block, block.T

        for (k, m), w in self._weights(weights, mixed).items():
            (left, rows), (right, columns) = self._members[k], self._members[m]
            if left and k == m:
                put(rows, rows, bands.gram(left, w))
            elif left and right:
                put(rows, columns, np.hstack([bands.cross(left, j, w) for j in right]))
            for a, b in {(k, m), (m, k)}:  # the constant and any implicit term of a
                members, places = self._members[b]
                sums = design.sums(b, w)
                put(a, b, sums[b])
                put(a, places, sums[self.explicit[places]])
                if self._rows:
                    weighted = self._rows[a].T @ sparse.diags_array(w)
                    levels = levels + weighted @ self._rows[b]
                    cross[:, b] += weighted.sum(axis=1)
                for j in self.implicit_terms:
                    if members and design.owners[j] == a:
                        own = self.directions[design.slices[j]]
                        cross[:, places] += own.T @ bands.cross(members, j, w).T
        levels = sparse.csr_array(levels) if self._rows else levels
        return Gram(dense, cross, levels, self._pattern)

    def subtract(self, gram: Gram, operator: Callable[[Array], Array]) -> None:
        """Take X'CX off in place, but for the block of the implicit terms.

        `operator` multiplies a vector by C, (n, n), which is never formed.
        """
        design = self._design
        for k, position in enumerate(self.explicit):
            (column,) = design.times(1.0 * (np.arange(design.size) == position))
            taken = design.transposed([operator(column)])
            gram.dense[:, k] -= taken[self.explicit]
            gram.cross[:, k] -= self.directions.T @ taken
