"""What the smoothing parameters of a joint fit say of its random terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from gamboost._types import Array, Columns
from gamboost.data.variables import UNSEEN, Variable
from gamboost.learners.bases.factor import Levels
from gamboost.learners.bases.grouped import (
    Correlated,
    SubjectCurves,
    groupings,
    is_latent,
)
from gamboost.learners.bases.products import is_random
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis, dense
from gamboost.model.bound_model import BoundModel
from gamboost.model.fit import Unseen
from gamboost.reml.algebra.penalty_table import active


@dataclass(frozen=True)
class RandomTerm:
    """A term with its λ, the parameters of any coupling, the scale and its fit."""

    term: Term
    lam: Array
    coupling: Array
    scale: float
    coef: Array

    @cached_property
    def _single(self) -> Basis:
        return groupings(self.term.basis)[0].single

    def _root(self, only: int | None = None) -> Array:
        """Of the covariance of one level's coefficients, or of one penalty's part."""
        diagonalised = active(replace(self.term, basis=self._single))
        directions = diagonalised.directions
        if sparse.issparse(directions):
            directions = directions.toarray()
        directions = dense(directions, self._single.size)
        if diagonalised.coupling:
            root = diagonalised.coupling.root(self.coupling).toarray()
            directions = directions @ np.linalg.inv(root)
        strengths = self.lam @ np.array([p.diagonal for p in diagonalised.penalties])
        kept = (
            strengths > 0 if only is None else diagonalised.penalties[only].diagonal > 0
        )
        return directions[:, kept] * np.sqrt(self.scale / strengths[kept])

    def _variances(self, columns: Columns, root: Array) -> Array:
        first = dict(columns) | {key: 0 * columns[key] for key in self.factors}
        return (self._single.evaluate(first, root) ** 2).sum(axis=1)

    @property
    def factors(self) -> list[str]:
        leaves = self.term.basis.leaves()
        return [leaf.variable.key for leaf in leaves if type(leaf) is Levels]

    def unseen(self, j: int, columns: Columns) -> Unseen:
        basis = self.term.basis
        if isinstance(basis, Series):
            variance = self.scale / self.lam[0] * basis.unexplained(columns)
            return Unseen(j, variance, np.inf, is_series=True)
        new = np.any([np.asarray(columns[key]) < 0 for key in self.factors], axis=0)
        variance, positions = np.zeros(len(new)), groupings(basis)[0].positions
        levels = len(positions)
        if new.any():
            rows = {v.key: np.asarray(columns[v.key])[new] for v in basis.variables}
            # A penalty can impose a form on the covariance that the levels lack.
            seen = self._variances(rows, self.coef[positions].T) / levels
            variance[new] = np.maximum(self._variances(rows, self._root()), seen)
        return Unseen(j, variance, max(levels - 1, 1), is_series=False)

    def excluded(self, j: int, columns: Columns, count: int) -> Unseen:
        """Its part in `count` rows whose group or time is not told."""
        if isinstance(self.term.basis, Series):
            variance = np.full(count, self.scale / self.lam[0])
            return Unseen(j, variance, np.inf, is_series=False)
        unknown = {key: np.full(count, UNSEEN) for key in self.factors}
        return self.unseen(j, {**columns, **unknown})

    def further_variables(self) -> list[Variable]:
        """Those that `excluded` needs, such as the time of a random slope."""
        if isinstance(self.term.basis, Series):
            return []
        return [v for v in self.term.basis.variables if v.key not in self.factors]

    def sds(self) -> dict[str, float]:
        """By the name of each part; a single one has the empty name.

        That of a curve is its root mean square over the range of its variable.
        """
        basis = self.term.basis
        if isinstance(basis, Correlated):
            sds = np.sqrt(self._of_effects(basis).diagonal())
            return dict(zip(basis.right.names(), sds, strict=True))
        names = [penalty.name for penalty in active(self.term).penalties]
        if isinstance(basis, Series) or is_random(basis):
            sds = np.sqrt(self.scale / self.lam)
            return dict(zip(names if len(names) > 1 else [""], sds, strict=True))
        shares = np.linspace(0, 1, 101)
        grid = {
            v.key: v.resting(101) if v.is_factor else v.low + shares * (v.high - v.low)
            for v in basis.variables
        }
        parts = enumerate(names) if isinstance(basis, SubjectCurves) else [(None, "")]
        return {
            name: float(np.sqrt(self._variances(grid, self._root(m)).mean()))
            for m, name in parts
        }

    def _of_effects(self, basis: Correlated) -> Array:
        root = basis.right.read(self._root())
        return root @ root.T

    def correlations(self) -> Iterator[tuple[str, float]]:
        basis = self.term.basis
        if isinstance(basis, Series):
            yield "", float(np.sign(basis.reach) * np.exp(-1 / abs(basis.reach)))
        elif isinstance(basis, Correlated):
            covariance, names = self._of_effects(basis), basis.right.names()
            sds = np.sqrt(covariance.diagonal())
            for a, b in combinations(range(len(names)), 2):
                yield f"{names[a]}, {names[b]}", covariance[a, b] / sds[a] / sds[b]


def couplings_of(terms: Sequence[Term], lam: Array) -> list[Array]:
    """For each term, the parameters of its coupling. They are the last of `lam`."""
    couplings = (active(t).coupling if is_latent(t.basis) else None for t in terms)
    counts = [len(coupling.limits) if coupling else 0 for coupling in couplings]
    return np.split(lam[len(lam) - sum(counts) :], np.cumsum(counts))[:-1]


def with_fitted_series(model: BoundModel, lam: Array) -> BoundModel:
    """A series needs its correlation to say anything of another time."""
    terms, couplings = dict(enumerate(model.terms)), couplings_of(model.terms, lam)
    for j, term in terms.items():
        if isinstance(term.basis, Series):
            terms[j] = replace(term, basis=term.basis.fitted(couplings[j]))
    return model if list(terms.values()) == model.terms else model.with_terms(terms)
