"""How far to trust each residual, and where the model's own variance must stand in.

A bootstrap sees the noise only through the residuals. Where a few rows or groups
decide the fit, their residuals are too small, and too few to measure a variance. So
each is enlarged as the jackknife would, and a share of it that grows with its leverage
is replaced by normal noise with the variance that the model gives it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gamboost._progress import in_steps
from gamboost._types import Array
from gamboost.linalg.batches import rows_at_once
from gamboost.model.working import Derivatives
from gamboost.reml.solver.solution import Solution

FEW = 5  # the model alone speaks where so few rows or events inform a coefficient
# The leverages over which a group comes to have an effect of its own.
OWN_EFFECT = 0.5, 0.9
_PROBES, _SLIGHT = 8, 0.002  # a leverage above that is found exactly, not from probes


class ScoreNoise(NamedTuple):
    """For one predictor: the scores to resample, and the root of the added variance.

    That root is `added`, times any `mixing`.
    """

    scores: Array
    added: sparse.csr_array
    mixing: sparse.csr_array | None = None

    def draw(self, rng: np.random.Generator) -> Array:
        """What `added` must be multiplied by."""
        if self.mixing is None:
            return rng.standard_normal(self.added.shape[1])
        return self.mixing @ rng.standard_normal(self.mixing.shape[1])


def enlargement(leverage: Array, replaced: Array) -> Array:
    left = 1 - np.minimum(leverage, OWN_EFFECT[1])
    return np.sqrt((1 - replaced) / (left * np.maximum(left, OWN_EFFECT[0])))


class Decorrelated:
    """Each row's predictors, turned so that their scores are uncorrelated."""

    def __init__(self, at: Derivatives) -> None:
        self.scores, self.curvatures = at.scores, at.curvatures
        self.turn: Array | None = None  # rows × predictors × turned ones
        if at.mixed:
            matrices = np.zeros((len(at.f[0]), len(at.f), len(at.f)))
            pairs = {(k, k): h for k, h in enumerate(at.curvatures)} | at.mixed
            for (k, m), values in pairs.items():
                matrices[:, m, k] = values
            sizes, self.turn = np.linalg.eigh(matrices)
            self.curvatures = list((sizes * (sizes > 1e-12 * sizes[:, -1:])).T)
            self.scores = list(np.einsum("ikc,ki->ci", self.turn, at.scores))

    def back(self, scores: list[Array]) -> list[Array]:
        if self.turn is None:
            return scores
        return list(np.einsum("ikc,ci->ki", self.turn, scores))


class Whitener:
    """A turned predictor's design, and the root of V that whitens it."""

    def __init__(self, solution: Solution, at: Decorrelated, k: int) -> None:
        problem, root = solution.problem, solution.free.fit.factor.root
        self._design, self._turn, self._k = problem.design, at.turn, k
        self.root = problem.coordinates.expand_root(root)
        self.batch = rows_at_once(root.dense.shape[1])

    def batches(self, count: int) -> list[Array]:
        return np.array_split(np.arange(count), -(-count // self.batch))

    def rough_variances(self) -> Array:
        """Those of all rows, from a few random directions of a dense root."""
        shape = _PROBES, self.root.dense.shape[1]
        signs = np.random.default_rng(0).choice([-1, 1], shape)
        total: Any = 0.0
        for theta in signs @ self.root.dense.T:
            f = self._design.times(theta)
            if self._turn is None:
                turned = f[self._k]
            else:
                turned = np.einsum("ik,ki->i", self._turn[:, :, self._k], f)
            total += turned**2 / _PROBES
        return total

    def rows(self, rows: Array) -> sparse.csr_array:
        if self._turn is None:
            return sparse.csr_array(self._design.rows(self._k, rows))
        design: Any = 0
        for k, shares in enumerate(self._turn[rows, :, self._k].T):
            design = design + sparse.diags_array(shares) @ self._design.rows(k, rows)
        return sparse.csr_array(design)


def of_rows(solution: Solution, at: Decorrelated, k: int, roughly: bool) -> ScoreNoise:
    """For independent rows. `roughly` will do where the leverage is small."""
    copies, whiten = solution.problem.weighting.copies, Whitener(solution, at, k)
    variance, curvature = np.zeros(len(copies)), at.curvatures[k]
    exact = np.arange(len(copies))
    if roughly:
        variance = whiten.rough_variances()
        size = np.maximum(curvature / copies, solution.problem.working.counts_events)
        exact = exact[variance * size > _SLIGHT]
    for part in in_steps("Leverages", whiten.batches(len(exact)) if len(exact) else []):
        variance[exact[part]] = whiten.root.variances(whiten.rows(exact[part]))
    leverage = curvature * variance / copies
    scarcity = np.maximum(leverage, variance * solution.problem.working.counts_events)
    replaced = np.minimum(FEW * scarcity, 1)
    added = sparse.diags_array(np.sqrt(replaced * solution.score_variances(curvature)))
    scores = at.scores[k] * enlargement(leverage, replaced)
    return ScoreNoise(scores, sparse.csr_array(added))
