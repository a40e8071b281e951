"""How far to trust each residual, and where the model's own variance must stand in.

A bootstrap sees the noise only through the residuals. Where a few rows or groups
decide the fit, their residuals are too small, and too few to measure a variance. So
each is enlarged as the jackknife would, and a share of it that grows with its leverage
is replaced by normal noise with the variance that the model gives it. For groups
the enlargement is that of Bell and McCaffrey (2002).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gamboost._types import Array
from gamboost.joint.solution import Solution
from gamboost.joint.working import Derivatives
from gamboost.numerics.batches import rows_at_once

_FEW = 5  # the model alone speaks where so few rows or events inform a coefficient
# The leverages over which a group comes to have an effect of its own.
_OWN_EFFECT = 0.5, 0.9
_NEGLIGIBLE = 0.002


class ScoreNoise(NamedTuple):
    """For one predictor: the scores to resample, and the root of the added variance."""

    scores: Array
    added: sparse.csr_array


def _enlargement(leverage: Array, replaced: Array) -> Array:
    left = 1 - np.minimum(leverage, _OWN_EFFECT[1])
    return np.sqrt((1 - replaced) / (left * np.maximum(left, _OWN_EFFECT[0])))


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
        return (
            scores
            if self.turn is None
            else list(np.einsum("ikc,ci->ki", self.turn, scores))
        )


class Whitener:
    """A turned predictor's design, and the root of V that whitens it."""

    def __init__(self, solution: Solution, at: Decorrelated, k: int) -> None:
        problem, root = solution.problem, solution.free.fit.factor.root
        self._design, self._turn, self._k = problem.design, at.turn, k
        self.root = problem.coordinates.expand_root(root)
        self.batch = rows_at_once(root.dense.shape[1])

    def batches(self, count: int) -> list[Array]:
        return np.array_split(np.arange(count), -(-count // self.batch))

    def rows(self, rows: Array) -> sparse.csr_array:
        design: Any = 0
        if self._turn is None:
            design = self._design.rows(self._k, rows)
        else:
            for k, shares in enumerate(self._turn[rows, :, self._k].T):
                design = design + sparse.diags_array(shares) @ self._design.rows(
                    k, rows
                )
        return sparse.csr_array(design)


def of_rows(solution: Solution, at: Decorrelated, k: int) -> ScoreNoise:
    """For independent rows."""
    copies, whiten = solution.problem.weighting.copies, Whitener(solution, at, k)
    variance, curvature = np.zeros(len(copies)), at.curvatures[k]
    for rows in whiten.batches(len(copies)):
        variance[rows] = whiten.root.variances(whiten.rows(rows))
    leverage = curvature * variance / copies
    scarcity = np.maximum(leverage, variance * solution.problem.working.counts_events)
    replaced = np.minimum(_FEW * scarcity, 1)
    added = sparse.diags_array(np.sqrt(replaced * solution.score_variances(curvature)))
    return ScoreNoise(
        at.scores[k] * _enlargement(leverage, replaced), sparse.csr_array(added)
    )


def of_groups(solution: Solution, at: Decorrelated, k: int, units: Array) -> ScoreNoise:
    """For groups: the same, along each eigenvector of a group's own hat matrix."""
    scores, roots = at.scores[k].copy(), np.sqrt(at.curvatures[k])
    sds = np.sqrt(solution.score_variances(at.curvatures[k]))
    members, columns = [np.zeros(0, int)], [np.zeros(0)]
    copies = solution.problem.weighting.copies
    for rows, whitened in _groups(Whitener(solution, at, k), units, roots):
        leverage, vectors = _hat(whitened * roots[rows, None])
        # The fewer rows a direction spans, the less their dependence can matter.
        few = _FEW * leverage * (vectors**4 / copies[rows, None]).sum(axis=0)
        replaced = np.maximum(few, np.interp(leverage, _OWN_EFFECT, (0, 1))).clip(0, 1)
        along = vectors.T @ (scores[rows] / roots[rows])
        scores[rows] += roots[rows] * (
            vectors @ ((_enlargement(leverage, replaced) - 1) * along)
        )
        added = sds[rows, None] * vectors * np.sqrt(replaced)
        columns += list(added.T[replaced > _NEGLIGIBLE])
        members += [rows] * int((replaced > _NEGLIGIBLE).sum())
    parts = (
        np.concatenate(columns),
        np.concatenate(members),
        np.cumsum(list(map(len, members))),
    )
    return ScoreNoise(
        scores,
        sparse.csr_array(sparse.csc_array(parts, (len(units), len(members) - 1))),
    )


def _groups(
    whiten: Whitener, units: Array, roots: Array
) -> Iterator[tuple[Array, Array]]:
    """Each group's rows that count, and their whitened design."""
    order = np.flatnonzero(roots)
    order = order[np.argsort(units[order], kind="stable")]
    starts = np.flatnonzero(np.diff(units[order], prepend=-1))
    firsts = starts[np.unique(starts // whiten.batch, return_index=True)[1]]
    for rows in np.split(order, firsts[1:]):
        design = whiten.rows(rows)
        shared, private = design @ whiten.root.dense, whiten.root.sparse_part(design)
        ends = [0, *np.flatnonzero(np.diff(units[rows])) + 1, len(rows)]
        for part in map(slice, ends, ends[1:]):
            block = shared[part]
            if private.nnz:
                levels = private[part]
                block = np.hstack(
                    [block, levels[:, np.unique(levels.indices)].toarray()]
                )
            yield rows[part], block


def _hat(rows: Array) -> tuple[Array, Array]:
    """The eigenvalues of `rows @ rows.T` that matter, and their vectors."""
    tall = len(rows) > rows.shape[1]
    values, vectors = np.linalg.eigh(rows.T @ rows if tall else rows @ rows.T)
    values, vectors = values[values > _NEGLIGIBLE], vectors[:, values > _NEGLIGIBLE]
    return values, rows @ vectors / np.sqrt(values) if tall else vectors
