"""The test that a term has no effect.

It is a score test, so it does not depend on the term's own smoothing parameter, which
was chosen with the same data. The score is taken after all other terms have had their
share. Its squares are added up with the weights of smoothers from stiff to flexible,
and the p-values of these sums are combined by Cauchy's rule (Liu and Xie, 2020).

With z the standardised score along directions from smooth to rough, a sum is Σ wᵢzᵢ²
for the smoother's shrinkage factors w. Its tail is Satterthwaite's scaled χ² or F.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc

from gamboost._types import Array
from gamboost.inference.uncertainty.account import Uncertainty
from gamboost.inference.uncertainty.tails import f_tail
from gamboost.learners.bases.products import is_random
from gamboost.reml.solver.smoothing_search import SmoothingSearch
from gamboost.reml.solver.solution import Solution

_FLEXIBILITIES = (1, 4, 16)  # about how many penalised directions each smoother passes


class Tests:
    def __init__(
        self, solution: Solution, uncertainty: Uncertainty, wald: bool = True
    ) -> None:
        """Without `wald`, an unpenalised term gets the score test too."""
        self._wald = wald
        self._solution, self._uncertainty = solution, uncertainty
        self._problem, self._free = solution.problem, solution.free
        self._resampled, self._sandwich = uncertainty.of_groups, uncertainty.is_sandwich
        self._factor, self._beta = solution.free.fit.factor, solution.free.fit.beta

    def p_value(self, j: int, contrasts: Array | None = None) -> float:
        """NaN if other terms have taken all of term j.

        An unpenalised term is tested by `contrasts` of β, (p, k), if they are given.
        """
        problem, factor = self._problem, self._factor
        (index,) = np.nonzero(problem.coordinates.terms == j)
        if np.ptp(problem.origin[problem.design.slices[j]]):
            return np.nan  # it passes through points that differ, so it has an effect
        if not factor.has_block(index):
            plain = is_random(problem.terms[j].basis)
            return self._of_large_term(index) if plain else self._of_variances(j)
        p = self._two_sided([j], contrasts)
        # A shape leaves one side of the test; with no effect, either is as likely.
        side = problem.constraints.side(j, factor, self._beta) if np.isfinite(p) else 0
        return {0: p, 1: p / 2, -1: 1 - p / 2}[side]

    def together(self, terms: list[int]) -> list[float]:
        """A two-sided test for the terms that have a block, and one for each other."""
        owners, factor = self._problem.coordinates.terms, self._factor
        large = [j for j in terms if not factor.has_block(np.flatnonzero(owners == j))]
        rest = [j for j in terms if j not in large]
        p_values = [self.p_value(j) for j in large]
        if rest:
            p_values.append(self._two_sided(rest))
        return p_values

    def _two_sided(self, terms: list[int], contrasts: Array | None = None) -> float:
        problem, factor, noise = self._problem, self._factor, self._solution.noise
        (index,) = np.nonzero(np.isin(problem.coordinates.terms, terms))
        if contrasts is None:
            seen, parts = self._parts(index)
        else:
            seen, parts = self._whitened(contrasts)
        if not len(seen) or not noise:
            return np.nan
        parts /= np.sqrt(noise)
        shaped = np.isin(terms, problem.constraints.terms).any()
        plain = self._wald and not (factor.penalty[index].any() or shaped)
        # A linear term is tested at the estimate that the summary shows.
        beta = self._solution.shaped.beta if plain else self._step_from_nothing(index)
        z = beta @ parts
        if plain:
            covariance = self._uncertainty.covariance(parts)
        else:
            covariance = self.null_covariance(parts, terms)
        if plain and self._uncertainty.is_stated:
            wald = z @ np.linalg.pinv(covariance, hermitian=True) @ z
            return float(chdtrc(len(z), wald))
        # The unpenalised parts have no order, so they get that of their variances.
        expected, free = covariance.diagonal().copy(), seen > 1 - 1e-9
        expected[free] = np.linalg.eigvalsh(covariance[np.ix_(free, free)])
        robust = self._resampled or self._sandwich
        if not plain and (not robust or problem.working.needs_sandwich):
            expected = expected.clip(1)  # the residuals can only add to the model's
        smoothers = np.array(shrinkages(seen))
        dfs = self.degrees_of_freedom(parts, smoothers, terms)
        pairs = zip(smoothers, dfs, strict=True)
        return cauchy_combination(
            [self._of_sum(w @ z**2, w * expected, df) for w, df in pairs]
        )

    def _step_from_nothing(self, index: Array) -> Array:
        """Where one Newton step leads from the fit without these coordinates.

        That is about the estimate, unless the curvature is too noisy to say so.
        """
        problem, factor = self._problem, self._factor
        if np.isinf(problem.working.curvature_df):
            return self._beta
        push = np.zeros(len(self._beta))
        push[index] = factor.inverse_of_block(index) @ self._beta[index]
        without = self._beta - factor.solve(push)
        at = problem.working.derivatives(problem.predictors(without))
        score = problem.coordinates.reduce(problem.design.transposed(at.scores))
        return without + factor.solve(score - factor.precision.times(without))

    def _parts(self, index: Array) -> tuple[Array, Array]:
        """The data's share in each direction, and the contrasts that give its z."""
        factor = self._factor
        precision = factor.inverse_of_block(index)
        # This is the precision less the penalty, but without their cancellation.
        information = precision @ factor.influence_block(index)
        roughness = self._problem.penalties.roughness[:, index]
        seen, vectors = smooth_to_rough(information, roughness)
        parts = np.zeros((len(self._beta), len(seen)))
        parts[index] = precision @ (vectors / np.sqrt(seen))
        return seen, parts

    def _whitened(self, contrasts: Array) -> tuple[Array, Array]:
        upper = np.linalg.qr(self._factor.root.dense.T @ contrasts)[1]
        return np.ones(len(upper)), np.linalg.solve(upper.T, contrasts.T).T

    def null_covariance(self, parts: Array, terms: list[int]) -> Array:
        """That of z if the terms have no effect. Under the model it is the identity."""
        factor, others = self._factor, ~np.isin(self._problem.coordinates.terms, terms)
        influence = factor.solve(parts)  # of the score on each part
        bias = factor.precision.times(influence, self._solution.prior_scales * others)
        return self._uncertainty.noise.covariance(influence) + influence.T @ bias

    def degrees_of_freedom(
        self, contrasts: Array, sums: Array, tested: Sequence[int] = ()
    ) -> Array:
        """Satterthwaite's, for some weighted `sums` of the variances of contrasts.

        The more of a sum is due to a random effect with few levels, the fewer it has.
        """
        factor, problem = self._factor, self._problem
        df: Any = np.full(len(sums), self._uncertainty.df)
        if heavy_rows := self._uncertainty.heavy_rows:
            df = heavy_rows.degrees_of_freedom(contrasts, sums)
            df = np.minimum(df, problem.working.curvature_df)
        influence, slack = factor.solve(contrasts), 1 / np.minimum(df, 1e12)
        variances = np.einsum("ij,ij->j", contrasts, influence)
        total = np.maximum(sums @ variances, 1e-300)
        if self._resampled:
            return np.maximum(1 / slack, 1.0)
        for j, term in enumerate(problem.terms):
            estimated = is_random(term.basis) and term.lam is None
            (index,) = np.nonzero(problem.coordinates.terms == j)
            if not estimated or j in tested or not factor.has_block(index):
                continue
            root = np.sqrt(factor.penalty[index])
            unknown = root[:, None] * factor.block(index) * root
            known = ((np.eye(len(index)) - unknown) ** 2).sum()
            share = sums @ (factor.penalty[index] @ influence[index] ** 2) / total
            slack += share**2 / max(known, 1e-20)
        if problem.penalties.is_sparse.any():
            slack += self._slack_of_sparse_terms(influence, sums / total[:, None])
        return np.maximum(1 / slack, 1.0)

    @cached_property
    def _sparse_axes(self) -> tuple[Array, Array, Array]:
        return self._problem.reml.sparse_axes(self._free.fit)

    def _slack_of_sparse_terms(self, influence: Array, shares: Array) -> Array:
        """Half the variance of the log of each sum, by the delta method."""
        sizes, axes, scale = self._sparse_axes
        falls = self._problem.reml.squares(self._free.fit, influence)
        slopes = scale - shares @ falls.T @ axes
        return slopes**2 @ (1 / np.maximum(np.abs(sizes), 1e-4))

    def _of_variances(self, j: int) -> float:
        """The restricted likelihood ratio, against Stram and Lee's (1994) mixture."""
        problem, free = self._problem, self._free
        own = problem.penalties.terms == j
        if not own.any():  # strata are conditioned on
            return np.nan
        search = SmoothingSearch(problem.reml, free.model.information)
        lam = np.where(own, search.highest, free.fit.lam)
        lam[own & problem.penalties.is_coupling] = 1.0
        without = search.profile(free.model, lam, own)
        rise = max(without.criterion - free.fit.criterion, 0)
        count = own.sum()
        if j in problem.series:  # its correlation can have either sign
            return float(chdtrc(count, rise))
        smaller_tail = chdtrc(count - 1, rise) if count > 1 else 0.0
        return float(chdtrc(count, rise) + smaller_tail) / 2

    def _of_sum(self, statistic: Any, weights: Array, df: float) -> float:
        total, squares = weights.sum(), weights @ weights
        # Groups give each part a variance of its own, and their errors average out. A
        # few heavy rows have a hand in all parts, so their errors do so only in part.
        if self._resampled:
            df *= total**2 / squares
        elif self._sandwich:
            df *= (total**2 / squares) ** 0.5
        return weighted_tail(statistic, total, squares, df if df < 1e9 else np.inf)

    def _of_large_term(self, index: Array) -> float:
        """The sum of the levels' squared scores, whose moments need no large matrix."""
        problem, at = self._problem, self._free.derivatives
        term = self._factor.large_term_score(self._beta, index)
        scale = self._solution.noise
        if scale != 1 or self._sandwich:
            # The fit has absorbed the largest residuals, so take those of before.
            changes = problem.design.times(problem.coordinates.expand(term.undone))
            squares = [
                (u + h * change) ** 2 / problem.weighting.copies
                for u, h, change in zip(at.scores, at.curvatures, changes, strict=True)
            ]
            observed = problem.gram(squares, {}).diagonal()[index].sum()
            expected = self._factor.information.diagonal()[index].sum()
            scale = max(scale, observed / expected)
        return weighted_tail(
            term.score @ term.score / scale, term.total, term.squares, np.inf
        )


def typical_penalty(information: Array, strengths: Array) -> Array:
    """The sum of some penalties, each as strong as the data in its middle direction."""
    penalty = np.zeros(len(information))
    for row in strengths[strengths.any(axis=1)]:
        ratios = information.diagonal()[row > 0].clip(0) / row[row > 0]
        penalty += row * np.median(ratios)
    return penalty


def smooth_to_rough(information: Array, strengths: Array) -> tuple[Array, Array]:
    """The data's share of the curvature in each of some directions, and those."""
    information = (information + information.T) / 2
    penalty = typical_penalty(information, strengths)
    total = information + np.diag(penalty)
    unit = np.maximum(total.diagonal(), 1e-300) ** -0.5
    sizes, vectors = np.linalg.eigh(unit[:, None] * total * unit)
    vectors = unit[:, None] * vectors[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])
    rough, rotation = np.linalg.eigh(vectors.T @ (penalty[:, None] * vectors))
    informed = rough < 1 - 1e-7
    return 1 - rough[informed].clip(0), (vectors @ rotation)[:, informed]


def shrinkages(seen: Array) -> list[Array]:
    """The shrinkage factors of each smoother."""
    roughness = (1 - seen) / seen
    penalised = roughness[roughness > 1e-12]
    levels = [penalised[k - 1] for k in _FLEXIBILITIES if k <= len(penalised)]
    return [1 / (1 + roughness / level) for level in levels or [1.0]]


def weighted_tail(statistic: Any, total: Any, squares: Any, df: float) -> float:
    """P(a weighted sum of χ²(1) > statistic), from two sums of the weights."""
    return f_tail(statistic / total, total**2 / squares, df)


def cauchy_combination(p_values: Sequence[Any]) -> Any:
    """Of some numbers, or of some arrays entry by entry."""
    p = np.clip(p_values, 1e-300, 1 - 1e-12)
    return np.arctan2(1, np.mean(1 / np.tan(np.pi * p), axis=0)) / np.pi
