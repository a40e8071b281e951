"""The penalties of all terms, on the coordinates, and their smoothing parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamboost._types import Array
from gamboost.learners.bases.factor import Strata
from gamboost.learners.bases.grouped import Correlated, groupings, is_latent
from gamboost.learners.bases.term import Term
from gamboost.learners.penalties import Coupling, Diagonalised, Penalty
from gamboost.reml.algebra.precision import Precision
from gamboost.reml.algebra.sparsity import is_eliminated

_NORMAL_REACH = 1.0
_MANY = 3e6  # products, beyond which it pays to multiply term by term
_STIFF = 1e8
_NUDGE = 1e-5  # in the log of a coupling's parameter, for its derivative


class Prior(NamedTuple):
    """Minus twice the log prior density of the γ, with its derivatives by log(lam)."""

    value: float
    gradient: Array
    hessian: Array


def active(term: Term) -> Diagonalised:
    """A term's directions, with those of its penalties that penalise something.

    One that may shrink to nothing has another on the rest (Marra and Wood, 2011).
    """
    if is_eliminated(term) and (grouped := groupings(term.basis)):
        diagonalised = grouped[0].repeated(grouped[0].single.diagonalised())
    else:
        diagonalised = term.basis.diagonalised()
    kept = [p for p in diagonalised.penalties if term.lam != 0 and p.diagonal.any()]
    if term.shrinkable and kept:
        unpenalised = ~np.any([penalty.diagonal for penalty in kept], axis=0)
        if unpenalised.any():
            kept.append(Penalty("line", 1.0 * unpenalised, selects=True))
    return diagonalised._replace(penalties=tuple(kept))


class Penalties:
    """S, as a function of a vector `lam` of positive parameters.

    That has the λ of each penalty, in the order of the terms. The exp(γ) of any
    penalties with a `variation` follow, and then the parameters of any couplings.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        placed: Sequence[tuple[int, Penalty]],
        owners: Array,
        couplings: dict[int, Coupling | None],
        unseen: Array,
    ) -> None:
        """`placed` has each penalty, on all coordinates, after its term.

        `owners` has the term of each coordinate, and `couplings` all sparse terms. The
        data say nothing of the coordinates that are `unseen`.
        """
        size, self._couplings = len(owners), couplings
        self._widths = {j: int((owners == j).sum()) for j in couplings}
        self._held = np.zeros(size)  # a stratum without events stays where it starts
        for j in couplings:
            basis = terms[j].basis
            if isinstance(basis, Strata):
                self._held[owners == j] = basis.eventless
        self.count = len(placed)
        self.is_rough = any(terms[j].implied for j, _ in placed)  # for the search
        self.strengths = np.reshape([p.diagonal for _, p in placed], (self.count, size))
        self.penalised = self.strengths.any(axis=0) | (self._held > 0)
        self.roughness = self.strengths[[not p.selects for _, p in placed]]
        self.is_local = [p.local for _, p in placed]
        varying = [
            (m, row)
            for m, (_, p) in enumerate(placed)
            for row in (() if p.variation is None else p.variation)
        ]
        first = {j: m for m, (j, _) in reversed(list(enumerate(placed)))}
        coupled = [(j, row) for j, c in couplings.items() if c for row in c.limits]
        self.coupling_limits = [row for _, row in coupled]
        self.starts = {j: c.starts for j, c in couplings.items() if c and c.starts}
        self.correlated = [
            j for j in couplings if isinstance(terms[j].basis, Correlated)
        ]
        self.are_latent = [is_latent(terms[j].basis) for j, _ in placed]
        self._turns: tuple[bytes, dict[int, sparse.csr_array]] = b"", {}
        gammas = len(varying)
        varying += [(first[j], np.zeros(size)) for j, _ in coupled]
        # For each parameter: its penalty, its term, and ∂ log s / ∂ log parameter.
        self._owners = np.array([*range(self.count), *(m for m, _ in varying)], int)
        self.terms = np.array([j for j, _ in placed], int)[self._owners]
        loadings = [self.strengths > 0, *(row for _, row in varying)]
        self._loadings = 1.0 * np.vstack(loadings)
        position = np.arange(len(self.terms))
        self.is_coupling = position >= self.count + gammas
        self.is_gamma = (position >= self.count) & ~self.is_coupling
        self._varies = bool(gammas)
        self.is_sparse = np.isin(self.terms, list(couplings))
        self._blocks = [
            (np.flatnonzero(self.terms == j), np.flatnonzero(owners == j))
            for j in (set(self.terms) if len(self.terms) * size**2 > _MANY else ())
        ]
        self._together = self._owners[:, None] == self._owners
        self.free = np.array([terms[j].lam is None for j in self.terms], bool)
        self.given = np.ones(len(self.terms))  # read only where not free
        self.given[: self.count] = [p.weight * (terms[j].lam or 1) for j, p in placed]
        # A curve through two values has no bend to judge, and so stays straight.
        idle = self.free[: self.count] & ~self.strengths[:, ~unseen].any(axis=1)
        self.free[: self.count][idle] = False
        self.given[: self.count][idle] = _STIFF

    def of_terms(self, terms: Sequence[int]) -> Array:
        """Which coordinates the penalties of these terms act on."""
        return self.strengths[np.isin(self.terms[: self.count], terms)].sum(axis=0) > 0

    def hold(self, terms: list[int], lam: Array) -> None:
        """Fix the parameters of these terms at their values in `lam`."""
        held = np.isin(self.terms, terms)
        self.given[held], self.free[held] = lam[held], False

    def parts(self, lam: Array) -> Array:
        """The diagonal of each penalty, as (penalties, p)."""
        diagonals = lam[: self.count, None] * self.strengths
        if self._varies:
            gammas = self._together[: self.count] * self.gammas(lam)
            diagonals *= np.exp(gammas @ self._loadings)
        return diagonals

    def precision(self, lam: Array) -> Precision:
        return Precision(self.parts(lam).sum(axis=0) + self._held, self._root(lam))

    def _root(self, lam: Array) -> sparse.csr_array | None:
        if not self.coupling_limits:
            return None
        blocks = [
            coupling.root(lam[self.is_coupling & (self.terms == j)])
            if coupling
            else sparse.identity(self._widths[j])
            for j, coupling in self._couplings.items()
        ]
        root = sparse.block_diag(blocks) if len(blocks) > 1 else blocks[0]
        return sparse.csr_array(root)

    def turns(self, lam: Array) -> dict[int, sparse.csr_array]:
        """∂R / ∂ρ for the parameter of a coupling, by its position."""
        if self._turns[0] == lam.tobytes():
            return self._turns[1]
        derivatives = {}
        for m in np.flatnonzero(self.is_coupling).tolist():
            nudge = np.exp(_NUDGE * (np.arange(len(lam)) == m))
            after, before = self._root(lam * nudge), self._root(lam / nudge)
            derivatives[m] = (after - before) / (2 * _NUDGE)  # type: ignore[operator]
        self._turns = lam.tobytes(), derivatives
        return derivatives

    def slopes(self, lam: Array) -> Array:
        """∂s / ∂ρ for each ρ = log(lam), as (parameters, p)."""
        return self.parts(lam)[self._owners] * self._loadings

    def times(self, rows: Array, matrix: Array) -> Array:
        """A row for each parameter, which is 0 outside its term, times a matrix.

        The matrix may lack its last rows, which then count as 0.
        """
        if not self._blocks:
            return rows[:, : len(matrix)] @ matrix
        product = np.zeros((len(rows), matrix.shape[1]))
        for own, index in self._blocks:
            if len(index) and index[0] < len(matrix):
                run = slice(index[0], index[-1] + 1)
                product[own] = rows[own, run] @ matrix[run]
        return product

    def between(self, rows: Array, matrix: Array) -> Array:
        """AMA' for such rows A and a symmetric M."""
        return self.times(rows, self.times(rows, matrix).T)

    def bends(self, slopes: Array, g: Array) -> Array:
        """Σⱼ gⱼ ∂²Sⱼⱼ / ∂ρ∂ρ', as (parameters, parameters)."""
        return self.times(slopes * g, self._loadings.T) * self._together

    def gammas(self, lam: Array) -> Array:
        """Each γ, and 0 in the place of each λ."""
        return np.log(lam) * self.is_gamma

    def prior(self, lam: Array) -> Prior:
        """For the γ of each penalty it is 2c(r - 1), with r² = 1 + γ'γ / c.

        That is γ'γ near 0, as for a standard normal, and grows only linearly further
        out, so that a sharp feature can have what it needs. It is convex throughout.
        """
        if not self._varies:
            return Prior(0.0, np.zeros(len(lam)), np.zeros((len(lam), len(lam))))
        gammas = self.gammas(lam)
        r = np.sqrt(1 + self._together @ gammas**2 / _NORMAL_REACH)
        pull = gammas / r
        hessian = np.diag(self.is_gamma / r)
        hessian -= np.outer(pull / r, pull) * self._together / _NORMAL_REACH
        value = 2 * _NORMAL_REACH * (r[: self.count] - 1).sum()
        return Prior(value, 2 * pull, 2 * hessian)
