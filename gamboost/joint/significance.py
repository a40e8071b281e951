"""The test that a term has no effect.

It is a score test, so it does not depend on the term's own smoothing parameter, which
was chosen with the same data. The score is taken after all other terms have had their
share. Its squares are added up with the weights of smoothers from stiff to flexible,
and the p-values of these sums are combined by Cauchy's rule (Liu and Xie, 2020).
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from gamboost._types import Array
from gamboost.joint.design import Information
from gamboost.joint.solver import Solution
from gamboost.joint.system import System
from gamboost.learners.compose import is_random

_FLEXIBILITIES = (1, 4, 16)  # about how many penalised directions each smoother passes


class Dependent(NamedTuple):
    """For dependent rows: resampled noise in the score, and the penalties' bias."""

    noise: Array
    bias: Array


class Tests:
    """`df` are the degrees of freedom with which the size of the noise is known."""

    def __init__(
        self, solution: Solution, df: float, dependent: Dependent | None
    ) -> None:
        self._solution, self._df, self._dependent = solution, df, dependent
        self._problem, self._free = solution.problem, solution.free
        self._system, self._beta = solution.free.trial.system, solution.free.trial.beta

    def p_value(self, j: int) -> float:
        """NaN if other terms have taken all of term j."""
        problem, system = self._problem, self._system
        if j == problem.design.sparse_term:
            return self._of_sparse_term()
        (own,) = np.nonzero(problem.axes.terms == j)
        unit = system.variances[own] ** -0.5
        covariance = unit[:, None] * system.dense[np.ix_(own, own)] * unit
        precision = (
            unit[:, None] * np.linalg.pinv(covariance, 1e-14, hermitian=True) * unit
        )
        # This is the precision less the penalty, but without their cancellation.
        information = precision @ (system.dense[own] @ system.reduced[:, own])
        seen, vectors = _smooth_to_rough(information, problem.axes.strengths[:, own])
        if not len(seen) or not self._solution.scale:
            return np.nan
        standard = vectors.T / np.sqrt(seen * self._solution.scale)[:, None]
        plain = (
            not system.penalty[own].any()
            and not np.isin(own, problem.shapes.bound).any()
        )
        # A linear term is tested at the estimate that the summary shows.
        beta = self._solution.shaped.beta if plain else self._beta
        squares = (standard @ (precision @ beta[own])) ** 2
        placed = np.zeros((len(beta), len(seen)))
        placed[own] = precision @ standard.T
        influence = system.solve(placed)  # of the score on each standardised part
        if self._dependent is not None:
            others = self._dependent.bias * (problem.axes.terms != j)[:, None]
            expected = ((influence.T @ (self._dependent.noise + others)) ** 2).mean(
                axis=1
            )
        else:
            expected = np.ones(len(seen))
            expected += 0 if plain else self._excess.square(influence).clip(0)
        smoothers = np.array(_smoothers(seen))
        pairs = zip(smoothers, self.freedom(influence, smoothers, j), strict=True)
        p = _combine([self._of_sum(w @ squares, w * expected, df) for w, df in pairs])
        # A shape leaves one side of the test; with no effect, either is as likely.
        return {0: p, 1: p / 2, -1: 1 - p / 2}[
            problem.shapes.side(j, system, self._beta)
        ]

    def freedom(self, influence: Array, sums: Array, tested: int = -1) -> Array:
        """Satterthwaite's degrees of freedom for some weighted `sums` of variances.

        An estimate has a column of `influence`: V times its weights on the coordinates.
        The more of a sum is due to a random effect with few levels, the fewer it has.
        """
        system, problem = self._system, self._problem
        slack = np.full(len(sums), 1 / min(self._df, 1e12))
        variances = system.information.square(influence) + system.penalty @ influence**2
        total = np.maximum(sums @ variances, 1e-300)
        for j, term in enumerate([] if self._dependent else problem.terms):
            estimated = is_random(term.basis) and term.lam is None
            if not estimated or j in (tested, problem.design.sparse_term):
                continue
            (own,) = np.nonzero(problem.axes.terms == j)
            root = np.sqrt(system.penalty[own])
            unknown = root[:, None] * system.dense[np.ix_(own, own)] * root
            known = ((np.eye(len(own)) - unknown) ** 2).sum()
            share = sums @ (system.penalty[own] @ influence[own] ** 2) / total
            slack += share**2 / max(known, 1e-20)
        return np.maximum(1 / slack, 1.0)

    def _of_sum(self, statistic: Any, weights: Array, df: float) -> float:
        total, squares = weights.sum(), weights @ weights
        # Groups give each part a variance of its own, and their errors average out.
        df *= total**2 / squares if self._dependent else 1
        return _tail(statistic, total, squares, df if df < 1e9 else np.inf)

    @cached_property
    def _excess(self) -> Information:
        """The variance of the score that the residuals show, beyond the model's."""
        at, copies = self._free.expansion, self._problem.loss.copies
        inflation = self._problem.loss.count / self._solution.residual_df

        def excess(k: int, m: int, h: Array) -> Array:
            seen = inflation * at.scores[k] * at.scores[m] / copies
            return seen - self._solution.scale * h

        gram = self._problem.design.gram(
            [excess(k, k, h) for k, h in enumerate(at.curvatures)],
            {pair: excess(*pair, h) for pair, h in at.mixed.items()},
        )
        return self._problem.axes.information(gram)

    def _of_sparse_term(self) -> float:
        """The sum of the levels' squared scores, whose moments need no large matrix."""
        system, design = self._system, self._problem.design
        (dense, cross, diagonal), count = system.information, system.count
        without = System(
            Information(dense, cross[:0], diagonal[:0]), system.penalty[:count]
        )
        # The levels' information is diag(diagonal) - shared @ shared.T.
        shared, own = cross @ without.root, self._beta[count:]
        score = (diagonal + system.penalty[count:]) * own - shared @ (shared.T @ own)
        taken = np.einsum("ij,ij->i", shared, shared)
        squares = diagonal @ (diagonal - 2 * taken) + ((shared.T @ shared) ** 2).sum()
        # The fit has absorbed the largest residuals, so take those that it had before.
        undone = np.concatenate([-without.solve(cross.T @ own), own])
        changes, at = (
            design.times(self._problem.axes.expand(undone)),
            self._free.expansion,
        )
        before = [
            u + h * d for u, h, d in zip(at.scores, at.curvatures, changes, strict=True)
        ]
        cases = self._problem.loss.copies
        observed = (
            design.gram([u * u / cases for u in before], {}).diagonal.sum()
            / diagonal.sum()
        )
        scale = (
            max(self._solution.scale, observed) if self._solution.scale != 1 else 1.0
        )
        return _tail(score @ score / scale, (diagonal - taken).sum(), squares, np.inf)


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
