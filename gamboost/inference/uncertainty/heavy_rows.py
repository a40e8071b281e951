"""The degrees of freedom of a sandwich variance, which a few heavy rows can decide.

They are Satterthwaite's, (Σ vᵢ)² / Σ vᵢ², where vᵢ is the part that the model expects
of row i in the variance (Bell and McCaffrey, 2002).
"""

import numpy as np

from gamboost._types import Array
from gamboost.inference.uncertainty.leverage import Decorrelated, Whitener
from gamboost.reml.solver.solution import Solution

_KEPT = 4000  # the heaviest rows; all others are taken as alike


class HeavyRows:
    def __init__(self, solution: Solution) -> None:
        at = Decorrelated(solution.free.derivatives)
        self._root = solution.free.fit.factor.root.dense
        self._count, size = solution.problem.weighting.count, self._root.shape[1]
        # A row of these, times a whitened contrast, is the root of its part vᵢ.
        self._heaviest, self._total = np.zeros((0, size)), np.zeros((size, size))
        self._copies, copies = np.zeros(0), solution.problem.weighting.copies
        for k, curvature in enumerate(at.curvatures):
            whiten = Whitener(solution, at, k)
            sds = np.sqrt(solution.score_variances(curvature))
            for rows in whiten.batches(len(sds)):
                parts = sds[rows, None] * whiten.rows(rows)[0]
                self._total += parts.T @ parts
                parts = np.vstack([self._heaviest, parts / copies[rows, None] ** 0.5])
                kept = np.argsort(-np.einsum("ij,ij->i", parts, parts))[:_KEPT]
                self._heaviest = parts[kept]
                self._copies = np.r_[self._copies, copies[rows]][kept]

    def degrees_of_freedom(self, contrasts: Array, sums: Array) -> Array:
        """For some weighted `sums` of the variances of `contrasts` of β, (p, k)."""
        whitened = self._root.T @ contrasts
        parts = sums @ ((self._heaviest @ whitened) ** 2).T
        totals = sums @ (whitened * (self._total @ whitened)).sum(axis=0)
        others = max(self._count - self._copies.sum(), 1)
        squares = (
            parts**2 @ self._copies + (totals - parts @ self._copies) ** 2 / others
        )
        return np.maximum(totals**2 / np.maximum(squares, 1e-300), 1.0)
