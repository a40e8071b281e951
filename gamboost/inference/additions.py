"""What a term that a joint fit lacks would add to it, by one Newton step.

The term has directions D, from smooth to rough, each with the information 1. Its score
along them is z = D'X'u. Once the fit's own terms have had their share, the information
is I - c'Vc, where c is their curvature with XD. That gives the test of `significance`
without a refit, and a band for an effect that the fit holds at 0.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gamboost._types import Array, Columns
from gamboost.inference.significance import (
    cauchy_combination,
    shrinkages,
    smooth_to_rough,
    weighted_tail,
)
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import dense
from gamboost.linalg.design import joint_design_of
from gamboost.reml.algebra.penalty_table import active
from gamboost.reml.knot_growth import pattern_p_value
from gamboost.reml.solver.solution import Solution

_MOST_BENDS = 16  # of a curve or a surface; rougher ones count in no test
_MOST_COLUMNS = 600  # beyond which the columns count as independent, as levels are


class Addition:
    """For a `term` in predictor k. `units` are any groups of dependent rows."""

    def __init__(
        self,
        solution: Solution,
        term: Term,
        k: int,
        columns: Columns,
        units: Array | None,
    ) -> None:
        self._solution, self._term, self._k, self._columns = solution, term, k, columns
        at, basis = solution.free.derivatives, term.basis
        own = {v.key: np.asarray(columns[v.key]) for v in basis.variables}
        self._own, self._design = own, joint_design_of([basis], own)
        weights, scores = at.curvatures[k], at.scores[k]
        means = self._sums(weights) / weights.sum()
        gram = self._gram(weights)
        self._seen, self._directions = _directions(term, gram, means, weights.sum())
        self._means = means @ self._directions
        self.score = self._directions.T @ self._sums(scores)
        self.score -= self._means * scores.sum()
        self.noise = self._variances(scores, units).clip(solution.noise)

    def _sums(self, values: Array) -> Array:
        return self._design.score(np.ones(1, bool), np.ones(len(values)), values)

    @cached_property
    def _rows(self) -> sparse.csr_array:
        basis = self._term.basis
        bands = [band.as_sparse(basis.size) for band in basis.bands(self._own)]
        return sparse.csr_array(sum(bands[1:], bands[0]))

    def _gram(self, weights: Array) -> Any:
        if self._term.basis.size > _MOST_COLUMNS:
            return self._rows.T @ (sparse.diags_array(weights) @ self._rows)
        return self._design.gram([0], weights)

    def _variances(self, scores: Array, units: Array | None) -> Array:
        """Those that the residuals show in each entry of the score."""
        if units is None:
            squares = scores**2 / self._solution.problem.weighting.copies
            gram, mixed, total = self._gram(squares), self._sums(squares), squares.sum()
        else:
            members = sparse.csr_array((scores, (units, np.arange(len(scores)))))
            sums, totals = members @ self._rows, members.sum(axis=1)
            gram, mixed, total = sums.T @ sums, sums.T @ totals, totals @ totals
        own = (self._directions * (gram @ self._directions)).sum(axis=0)
        return own + self._means * (self._means * total - 2 * mixed @ self._directions)

    @cached_property
    def information(self) -> Array:
        """Given the terms of the fit."""
        problem, at, k = (
            self._solution.problem,
            self._solution.free.derivatives,
            self._k,
        )
        count = len(self.score)
        if count > _MOST_COLUMNS:
            return np.eye(count)
        own, shared = np.eye(count), np.empty((len(self._solution.free.beta), count))
        pairs = {(m, m): h for m, h in enumerate(at.curvatures)} | at.mixed
        weights = [pairs.get((min(k, m), max(k, m)), 0.0) for m in range(len(at.f))]
        for i in range(count):
            column = self._rows @ self._directions[:, i] - self._means[i]
            pulls = [w * column for w in weights]
            if problem.working.loss.has_risk_sets:
                coupled = problem.working.coupling(at.f, column)
                own[i] -= self._directions.T @ self._sums(coupled)
                pulls[0] -= coupled
            shared[:, i] = problem.coordinates.reduce(problem.design.transposed(pulls))
        return own - shared.T @ self._solution.free.fit.factor.solve(shared)

    def p_value(self, given_others: bool) -> float:
        """Unless `given_others`, it ignores what they share: quicker, and cautious."""
        if not len(self.score) or not self._solution.noise:
            return 1.0
        left = self.information if given_others else np.eye(len(self.score))
        tails = []
        for shrinkage in shrinkages(self._seen):
            weighted = shrinkage[:, None] * left
            if (total := np.trace(weighted)) < 1e-6 * shrinkage.sum():
                return 1.0
            statistic = shrinkage @ (self.score**2 / self.noise)
            squares = (weighted * weighted.T).sum()
            tails.append(weighted_tail(statistic, total, squares, np.inf))
        fine = pattern_p_value(self._solution, self._term.basis, self._k, self._columns)
        return min(cauchy_combination(tails), 10 * fine)

    def replicates(self, count: int, rng: np.random.Generator) -> Array:
        """Of its coefficients, (size, count), with about four degrees of freedom."""
        if not len(self.score):
            return np.zeros((self._term.basis.size, count))
        shrinkage = shrinkages(self._seen)[:2][-1]
        sizes, axes = np.linalg.eigh(self.information + np.diag(1 / shrinkage - 1))
        root = axes / np.sqrt(sizes.clip(1e-6))
        errors = root @ rng.standard_normal((len(root), count))
        draws = (root @ (root.T @ self.score))[:, None]
        return self._directions @ (draws + np.sqrt(self.noise.mean()) * errors)


def _directions(
    term: Term, gram: Any, means: Array, total: float
) -> tuple[Array, Array]:
    """The data's share in each of D, and D itself, for the centred columns."""
    size = term.basis.size
    if size > _MOST_COLUMNS:
        (used,) = np.nonzero(diagonal := gram.diagonal())
        entries = diagonal[used] ** -0.5, (used, np.arange(len(used)))
        return np.full(len(used), 0.5), sparse.csr_array(entries, (size, len(used)))
    diagonalised = active(term)
    axes = diagonalised.directions
    axes = axes.toarray() if sparse.issparse(axes) else dense(axes, size)
    rough = [p.diagonal for p in diagonalised.penalties if not p.selects]
    strengths = np.reshape(rough, (-1, axes.shape[1]))
    centred = axes.T @ (gram - total * np.outer(means, means)) @ axes
    # A column that is constant, or empty, is left with mere rounding errors.
    varies = centred.diagonal() > 1e-9 * (axes * (gram @ axes)).sum(axis=0)
    axes, centred = axes[:, varies], centred[np.ix_(varies, varies)]
    seen, vectors = smooth_to_rough(centred, strengths[:, varies])
    kept = slice(None if term.basis.parametric().all() else _MOST_BENDS)
    return seen[kept], (axes @ vectors / np.sqrt(seen))[:, kept]
