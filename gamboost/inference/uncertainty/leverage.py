"""How far to trust each residual, and where the model's own variance must stand in.

A bootstrap sees the noise only through the residuals. Where a few rows or groups
decide the fit, their residuals are too small, and too few to measure a variance. So
each is divided by √(1 - h), for its leverage h (Bell and McCaffrey, 2002). A share of
it that grows with h is replaced by normal noise with the model's own variance.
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
_PROBES = 8
_SLIGHT = 0.002, 0.05  # the range of the leverage up to which probes will do


class RowNoise(NamedTuple):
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
    return np.sqrt((1 - replaced) / (1 - np.minimum(leverage, OWN_EFFECT[1])))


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
        self._means: Array | None = None
        if problem.working.loss.has_risk_sets:
            columns = np.transpose(
                [self._design.times(v)[0] for v in self.root.dense.T]
            )
            self._means = risk_set_means(
                solution, columns.reshape(len(at.scores[0]), -1)
            )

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

    def rows(self, rows: Array) -> tuple[Array, sparse.csr_array]:
        """Some rows of the design times the dense root, and those rows themselves."""
        design: Any = 0
        if self._turn is None:
            design = self._design.rows(self._k, rows)
        else:
            for k, shares in enumerate(self._turn[rows, :, self._k].T):
                design += sparse.diags_array(shares) @ self._design.rows(k, rows)
        whitened = design @ self.root.dense
        if self._means is not None:
            whitened -= self._means[rows]
        return whitened, sparse.csr_array(design)

    def variances(self, rows: Array) -> Array:
        whitened, design = self.rows(rows)
        dense = np.einsum("ij,ij->i", whitened, whitened)
        return dense + self.root.sparse_variances(design)


def risk_set_means(solution: Solution, columns: Array) -> Array:
    """For each row, the mean of some `columns`, (n, k), over the risk sets it is in.

    A Cox model sees a covariate only as it differs from those, whatever its origin.
    """
    at, means = solution.free.derivatives, np.zeros(columns.shape)
    for k, column in enumerate(columns.T):
        means[:, k] = solution.problem.working.coupling(at.f, column)
    curvature = at.curvatures[0][:, None]
    return np.divide(means, curvature, columns.copy(), where=curvature > 1e-12)


def of_rows(solution: Solution, at: Decorrelated, k: int, roughly: bool) -> RowNoise:
    """For independent rows. `roughly` will do where the leverage is small."""
    weighting, curvature = solution.problem.weighting, at.curvatures[k]
    copies, kind = weighting.copies, weighting.stated.cov_type
    if kind == "nonrobust":
        sds = np.sqrt(solution.scale * curvature)
        return RowNoise(0 * sds, sparse.csr_array(sparse.diags_array(sds)))
    if kind:  # White's (1980) sandwich takes the residuals as they are
        factor = weighting.count / solution.residual_df if kind == "HC1" else 1.0
        nothing = sparse.csr_array((len(copies), len(copies)))
        return RowNoise(np.sqrt(factor) * at.scores[k], nothing)
    whiten = Whitener(solution, at, k)
    variance, exact = np.zeros(len(copies)), np.arange(len(copies))
    if roughly:
        variance = whiten.rough_variances()
        size = np.maximum(curvature / copies, solution.problem.working.counts_events)
        slight = np.clip(4 * np.mean(variance * size), *_SLIGHT)
        exact = exact[variance * size > slight]
    for part in in_steps("Leverages", whiten.batches(len(exact)) if len(exact) else []):
        variance[exact[part]] = whiten.variances(exact[part])
    leverage = curvature * variance / copies
    scarcity = np.maximum(leverage, variance * solution.problem.working.counts_events)
    replaced = np.minimum(FEW * scarcity, 1)
    added = sparse.diags_array(np.sqrt(replaced * solution.score_variances(curvature)))
    scores = at.scores[k] * enlargement(leverage, replaced)
    return RowNoise(scores, sparse.csr_array(added))
