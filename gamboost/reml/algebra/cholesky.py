"""V = (H + S)⁻¹, by block elimination and Cholesky's factorisation.

Let H + S = [[A, B'], [B, D]] with D sparse, and let UU' invert the Schur complement
A - B'D⁻¹B. Then V = CC' + diag(0, D⁻¹) with C = [U; -D⁻¹BU], and the log determinant is
that of the complement plus that of D. The cost is r³ + qr² and the factor of D, which
for series, subjects and nested groups is linear in their q coefficients.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gamboost._errors import Breakdown
from gamboost._types import Array
from gamboost.linalg.sparse_cholesky import SparseCholesky
from gamboost.reml.algebra.gram import Gram
from gamboost.reml.algebra.precision import Precision

_DENSE = 0.05  # a matrix with a larger share of entries is multiplied as a dense one


class Root(NamedTuple):
    """A square root of a covariance of p values: `dense`, and `spread` times G.

    G is the root of D⁻¹ that `levels` holds, if there is any, and `spread` is (p, q).
    """

    dense: Array
    levels: SparseCholesky | None = None
    spread: sparse.csr_array | None = None

    def products(self, left: sparse.csr_array, right: sparse.csr_array) -> Array:
        """The covariance of each row of `left` with the same row of `right`."""
        total = np.einsum("ij,ij->i", left @ self.dense, right @ self.dense)
        if self.levels is None:
            return total
        return total + self.levels.products(left @ self.spread, right @ self.spread)

    def sparse_variances(self, rows: sparse.csr_array) -> Array:
        """What the sparse part adds to those."""
        if self.levels is None:
            return np.zeros(rows.shape[0])
        part = rows @ self.spread
        return self.levels.products(part, part)

    def sparse_part(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Some rows times it."""
        if self.levels is None:
            return sparse.csr_array((rows.shape[0], 0))
        return self.levels.whiten(rows @ self.spread)


class TermScore(NamedTuple):
    """A term's score u, with the trace of its information and of that squared.

    `undone` is the optimum less that of the model without the term.
    """

    score: Array
    total: float
    squares: float
    undone: Array


class Factorisation:
    """`penalty` is the diagonal s of the `precision`."""

    def __init__(self, information: Gram, precision: Precision) -> None:
        dense, cross = information.dense, information.cross
        self.information, self.precision = information, precision
        self.penalty, self._count = precision.diagonal, len(dense)
        self._levels = information.factor_levels(precision)
        self._carried = self._solve_levels(cross)
        self._reduced = dense - cross.T @ self._carried if self._levels else dense
        self._last_block: tuple[Array, Array] | None = None
        self._lower = _cholesky(self._reduced, self.penalty[: self._count])
        log_det = 2 * np.log(self._lower.diagonal()).sum()
        self.log_det = log_det + (self._levels.log_det if self._levels else 0.0)

    @cached_property
    def _root(self) -> Array:
        return _inverse_root(self._lower)

    def _solve_explicit(self, right: Array) -> Array:
        return lapack.dpotrs(self._lower, right, lower=True)[0] if right.size else right

    def _solve_levels(self, right: Array) -> Array:
        return self._levels.solve(right) if self._levels else right

    def solve(self, right: Array) -> Array:
        """V times a vector or a matrix."""
        if not self._levels:
            # Once V is known, the contrasts of one term need only its rows of V.
            if right.ndim > 1 and "explicit" in vars(self):
                (used,) = np.nonzero(right.any(axis=1))
                if 0 < len(used) < len(right) / 4:
                    return self.explicit[used].T @ right[used]
            return self._solve_explicit(right)
        first, second = right[: self._count], right[self._count :]
        first = self._solve_explicit(first - self._carried.T @ second)
        second = self._solve_levels(second) - self._carried @ first
        return np.concatenate([first, second])

    def square(self, step: Array) -> Any:
        """The squared length of a step, or of each column, as H + S measures it."""
        return self.information.square(step) + self.precision.square(step)

    @cached_property
    def _columns(self) -> Array:
        return np.vstack([self._root, self._carried @ -self._root])

    @property
    def root(self) -> Root:
        """That of V. The sparse part is 0 in the coordinates that it `has_block` of."""
        return Root(self._columns, self._levels, self._spread)

    @property
    def _spread(self) -> sparse.csr_array | None:
        if not self._levels:
            return None
        shape = len(self.penalty), len(self._carried)
        return sparse.csr_array(sparse.eye(*shape, k=-self._count))

    def _root_among(self, index: Array) -> Array:
        block = self._reduced[np.ix_(index, index)]
        return _inverse_root(_cholesky(block, self.penalty[index]))

    def _columns_among(self, index: Array) -> tuple[Array, Array]:
        """C and the diagonal of U, if only these and the sparse coordinates vary."""
        block = self._root_among(index)
        columns = np.zeros((len(self.penalty), len(index)))
        columns[index], columns[self._count :] = block, self._carried[:, index] @ -block
        return columns, block.diagonal()

    def root_given_others(self, unknown: Array) -> Root:
        """That of the covariance, if only these and the sparse coordinates vary."""
        columns, _ = self._columns_among(np.flatnonzero(unknown[: self._count]))
        return Root(columns, self._levels, self._spread)

    def added_by(self, further: Array, unknown: Array) -> tuple[Array, float]:
        """What `further` coordinates add to that root, and to the log determinant."""
        first, last = (
            np.flatnonzero(each[: self._count]) for each in (unknown, further)
        )
        columns, diagonal = self._columns_among(np.r_[first, last])
        return columns[:, len(first) :], -2 * np.log(diagonal[len(first) :]).sum()

    def with_zeros(self, held: Array) -> "Factorisation":
        """That of the model in which these coordinates are held at 0."""
        stiff = np.where(held, 1e30 * (self.information.diagonal() + 1), self.penalty)
        return Factorisation(self.information, self.precision._replace(diagonal=stiff))

    def products(self, left: sparse.csr_array, right: sparse.csr_array) -> Array:
        """The diagonal of AVB', for A and B on the sparse coordinates alone."""
        assert self._levels
        lower = self._columns[self._count :]
        shared = np.einsum("ij,ij->i", left @ lower, right @ lower)
        return shared + self._levels.products(left, right)

    @cached_property
    def variances(self) -> Array:
        """The diagonal of RVR', which is that of V outside the coupled terms."""
        explicit = np.einsum("ij,ij->i", self._root, self._root)
        if not self._levels:
            return explicit
        if (rows := self.precision.root) is not None:
            return np.r_[explicit, self.products(rows, rows)]
        lower = self._columns[self._count :]
        implicit = np.einsum("ij,ij->i", lower, lower) + self._levels.diagonal()
        return np.r_[explicit, implicit]

    @property
    def edf(self) -> Array:
        """Over each term, its sum is that of the diagonal of VH."""
        return 1 - self.penalty * self.variances

    def has_block(self, coordinates: Array) -> bool:
        """Whether the next methods can afford these coordinates."""
        return bool((coordinates < self._count).all())

    @cached_property
    def explicit(self) -> Array:
        """The block of V that leaves out the sparse terms."""
        if not self._count:
            return self._root
        lower = lapack.dlauum(self._root.T, lower=True)[0]
        block = lower + lower.T
        np.fill_diagonal(block, lower.diagonal())
        return block

    def block(self, coordinates: Array) -> Array:
        """That of V."""
        return self.explicit[np.ix_(coordinates, coordinates)]

    def inverse_of_block(self, coordinates: Array) -> Array:
        """Their precision, once all other coordinates have had their share."""
        return scaled_inverse(self.block(coordinates))

    def regression(self, coordinates: Array, others: Array) -> Array:
        """The slopes of some coordinates on `others`, as (p, coordinates)."""
        rest = np.setdiff1d(np.arange(self._count), others)
        root = self._root_among(rest)
        slopes = np.zeros((len(self.penalty), len(coordinates)))
        inverse = root @ root[rest.searchsorted(coordinates)].T
        slopes[others] = -self._reduced[np.ix_(others, rest)] @ inverse
        return slopes

    def root_of_block(self, coordinates: Array) -> Array:
        """Its Cholesky factor, found without squaring its condition number."""
        last = self._last_block
        if not (last and np.array_equal(last[0], coordinates)):
            upper = np.linalg.qr(self._root[coordinates].T, mode="r")
            self._last_block = last = coordinates, np.transpose(upper)
        return last[1]

    def influence_block(self, coordinates: Array) -> Array:
        """That of VH, which is I - VS but without the cancellation."""
        return self.explicit[coordinates] @ self._reduced[:, coordinates]

    def large_term_score(self, beta: Array, index: Array) -> TermScore:
        """For a random effect whose own block of H is diag(d), at the optimum `beta`.

        Once the other terms have had their share, its information is diag(d) - FF'.
        """
        gram, own = self.information, index - self._count
        d = gram.diagonal()[index]
        effects = np.zeros(len(beta))
        effects[index] = beta[index]
        held = np.isin(np.arange(len(beta)), index)
        without: Factorisation = self.with_zeros(held)
        in_other_terms = ~held[self._count :]
        assert without._levels
        rest = sparse.csr_array(gram.levels[own].multiply(in_other_terms))
        rest.eliminate_zeros()
        dense = gram.cross[own] @ without._root + rest @ without._columns[self._count :]
        thin = without._levels.whiten(rest)
        taken = np.einsum("ij,ij->i", dense, dense) + thin.power(2).sum(axis=1)
        shared = ((dense.T @ dense) ** 2).sum() + 2 * ((thin.T @ dense) ** 2).sum()
        pull = gram.times(effects[:, None])[:, 0]
        pull[index] = 0.0
        undone = effects - without.solve(pull)
        return TermScore(
            gram.times(undone[:, None])[index, 0] + self.penalty[index] * beta[index],
            (d - taken).sum(),
            d @ (d - 2 * taken) + shared + _squares_of_gram(thin),
            undone,
        )


def scaled_inverse(matrix: Array) -> Array:
    """Of a covariance or a precision whose entries differ vastly in size."""
    unit = matrix.diagonal().clip(1e-300) ** -0.5
    scaled = unit[:, None] * matrix * unit
    return unit[:, None] * np.linalg.pinv(scaled, 1e-14, hermitian=True) * unit


def _squares_of_gram(matrix: sparse.csr_array) -> float:
    """The sum of the squares in M'M, which is also that in MM'."""
    matrix = matrix[:, np.unique(matrix.indices)]
    if matrix.shape[1] > matrix.shape[0]:
        matrix = sparse.csr_array(matrix.T)
    if matrix.nnz > _DENSE * matrix.shape[0] * matrix.shape[1]:
        whole = matrix.toarray()
        return float(((whole.T @ whole) ** 2).sum())
    return float((matrix.T @ matrix).power(2).sum())


def _cholesky(matrix: Array, penalty: Array) -> Array:
    """The lower factor of `matrix` + diag(`penalty`)."""
    if not len(matrix):
        return matrix
    diagonal = np.maximum(matrix.diagonal() + penalty, 1e-300)
    # Under separation, rounding alone can make a direction's curvature negative.
    for damping in (1e-14, 1e-11, 1e-8, 1e-5):
        total = matrix.copy()
        np.fill_diagonal(total, (1 + damping) * diagonal)
        lower, failed = lapack.dpotrf(total.T, lower=True, overwrite_a=True)
        if not failed and np.isfinite(lower.diagonal()).all():
            return lower
    raise Breakdown


def _inverse_root(lower: Array) -> Array:
    """The upper triangular R with RR' the inverse of LL'."""
    return lapack.dtrtri(lower, lower=True)[0].T if len(lower) else lower
