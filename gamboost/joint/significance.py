"""The test that a term has no effect.

It is a score test, so it does not depend on the term's own smoothing parameter, which
was chosen with the same data. The score is taken after all other terms have had their
share. Its squares are added up with the weights of smoothers from stiff to flexible,
and the p-values of these sums are combined by Cauchy's rule (Liu and Xie, 2020).

With z the standardised score along directions from smooth to rough, a sum is Σ wᵢzᵢ²
for the smoother's shrinkage factors w. Its tail is Satterthwaite's scaled χ² or F.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from gamboost._types import Array
from gamboost.joint.covariance import Covariance
from gamboost.joint.factorisation.gram import Gram
from gamboost.joint.solution import Solution
from gamboost.learners.compose import is_random

_FLEXIBILITIES = (1, 4, 16)  # about how many penalised directions each smoother passes


class Tests:
    def __init__(self, solution: Solution, covariance: Covariance) -> None:
        self._solution, self._problem, self._free = (
            solution,
            solution.problem,
            solution.free,
        )
        self._df, self._resampled = covariance.df, covariance.resampled
        self._factor, self._beta = solution.free.fit.factor, solution.free.fit.beta

    def p_value(self, j: int) -> float:
        """NaN if other terms have taken all of term j."""
        problem, factor = self._problem, self._factor
        (index,) = np.nonzero(problem.coordinates.terms == j)
        if not factor.has_block(index):
            return self._of_large_term(index)
        unit = factor.variances[index] ** -0.5
        covariance = unit[:, None] * factor.block(index) * unit
        precision = (
            unit[:, None] * np.linalg.pinv(covariance, 1e-14, hermitian=True) * unit
        )
        # This is the precision less the penalty, but without their cancellation.
        information = precision @ factor.influence_block(index)
        seen, vectors = _smooth_to_rough(
            information, problem.penalties.strengths[:, index]
        )
        if not len(seen) or not self._solution.scale:
            return np.nan
        standard = vectors.T / np.sqrt(seen * self._solution.scale)[:, None]
        plain = (
            not factor.penalty[index].any()
            and not np.isin(index, problem.constraints.bound).any()
        )
        # A linear term is tested at the estimate that the summary shows.
        beta = self._solution.shaped.beta if plain else self._beta
        squares = (standard @ (precision @ beta[index])) ** 2
        placed = np.zeros((len(beta), len(seen)))
        placed[index] = precision @ standard.T
        influence = factor.solve(placed)  # of the score on each standardised part
        if self._resampled is not None:
            others = self._resampled.bias * (problem.coordinates.terms != j)[:, None]
            expected = ((influence.T @ (self._resampled.noise + others)) ** 2).mean(
                axis=1
            )
        else:
            expected = np.ones(len(seen))
            expected += 0 if plain else self._excess.square(influence).clip(0)
        smoothers = np.array(_smoothers(seen))
        pairs = zip(
            smoothers, self.degrees_of_freedom(influence, smoothers, j), strict=True
        )
        p = _combine([self._of_sum(w @ squares, w * expected, df) for w, df in pairs])
        # A shape leaves one side of the test; with no effect, either is as likely.
        return {0: p, 1: p / 2, -1: 1 - p / 2}[
            problem.constraints.side(j, factor, self._beta)
        ]

    def degrees_of_freedom(
        self, influence: Array, sums: Array, tested: int = -1
    ) -> Array:
        """Satterthwaite's degrees of freedom for some weighted `sums` of variances.

        An estimate has a column of `influence`: V times its weights on the coordinates.
        The more of a sum is due to a random effect with few levels, the fewer it has.
        """
        factor, problem = self._factor, self._problem
        slack = np.full(len(sums), 1 / min(self._df, 1e12))
        variances = factor.information.square(influence) + factor.penalty @ influence**2
        total = np.maximum(sums @ variances, 1e-300)
        for j, term in enumerate([] if self._resampled else problem.terms):
            estimated = is_random(term.basis) and term.lam is None
            (index,) = np.nonzero(problem.coordinates.terms == j)
            if not estimated or j == tested or not factor.has_block(index):
                continue
            root = np.sqrt(factor.penalty[index])
            unknown = root[:, None] * factor.block(index) * root
            known = ((np.eye(len(index)) - unknown) ** 2).sum()
            share = sums @ (factor.penalty[index] @ influence[index] ** 2) / total
            slack += share**2 / max(known, 1e-20)
        return np.maximum(1 / slack, 1.0)

    def _of_sum(self, statistic: Any, weights: Array, df: float) -> float:
        total, squares = weights.sum(), weights @ weights
        # Groups give each part a variance of its own, and their errors average out.
        df *= total**2 / squares if self._resampled else 1
        return _tail(statistic, total, squares, df if df < 1e9 else np.inf)

    @cached_property
    def _excess(self) -> Gram:
        """The variance of the score that the residuals show, beyond the model's."""
        at, copies = self._free.derivatives, self._problem.weighting.copies
        inflation = self._problem.weighting.count / self._solution.residual_df

        def excess(k: int, m: int, h: Array) -> Array:
            seen = inflation * at.scores[k] * at.scores[m] / copies
            return seen - self._solution.scale * h

        return self._problem.gram(
            [excess(k, k, h) for k, h in enumerate(at.curvatures)],
            {pair: excess(*pair, h) for pair, h in at.mixed.items()},
        )

    def _of_large_term(self, index: Array) -> float:
        """The sum of the levels' squared scores, whose moments need no large matrix."""
        problem, at = self._problem, self._free.derivatives
        term, scale = self._factor.large_term_score(self._beta), self._solution.scale
        if scale != 1:
            # The fit has absorbed the largest residuals, so take those of before.
            changes = problem.design.times(problem.coordinates.expand(term.undone))
            squares = [
                (u + h * change) ** 2 / problem.weighting.copies
                for u, h, change in zip(at.scores, at.curvatures, changes, strict=True)
            ]
            observed = problem.gram(squares, {}).diagonal()[index].sum()
            scale = max(
                scale, observed / self._factor.information.diagonal()[index].sum()
            )
        return _tail(term.score @ term.score / scale, term.total, term.squares, np.inf)


def _smooth_to_rough(information: Array, strengths: Array) -> tuple[Array, Array]:
    """The data's share of the curvature in each of some directions, and those."""
    information = (information + information.T) / 2
    penalty = np.zeros(len(information))
    for row in strengths[strengths.any(axis=1)]:
        penalty += row * np.median(
            information.diagonal()[row > 0].clip(0) / row[row > 0]
        )
    total = information + np.diag(penalty)
    unit = np.maximum(total.diagonal(), 1e-300) ** -0.5
    sizes, vectors = np.linalg.eigh(unit[:, None] * total * unit)
    vectors = unit[:, None] * vectors[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])
    rough, rotation = np.linalg.eigh(vectors.T @ (penalty[:, None] * vectors))
    informed = rough < 1 - 1e-7
    return 1 - rough[informed].clip(0), (vectors @ rotation)[:, informed]


def _smoothers(seen: Array) -> list[Array]:
    """The shrinkage factors of each smoother."""
    roughness = (1 - seen) / seen
    penalised = roughness[roughness > 1e-12]
    levels = [penalised[k - 1] for k in _FLEXIBILITIES if k <= len(penalised)]
    return [1 / (1 + roughness / level) for level in levels or [1.0]]


def _tail(statistic: Any, total: Any, squares: Any, df: float) -> float:
    """P(a weighted sum of χ²(1) > statistic), from two sums of the weights."""
    count, ratio = total**2 / squares, statistic / total
    return float(
        fdtrc(count, df, ratio) if np.isfinite(df) else chdtrc(count, count * ratio)
    )


def _combine(p_values: list[float]) -> float:
    p = np.clip(p_values, 1e-300, 1 - 1e-12)
    return float(np.arctan2(1, np.mean(1 / np.tan(np.pi * p))) / np.pi)
