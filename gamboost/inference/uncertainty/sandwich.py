"""The sandwich covariance, which trusts the rows to be independent and nothing else.

With V = RR' and the rows' scores uᵢ, it is R(Σ zᵢzᵢ' + φR'SR)R' for zᵢ = R'xᵢuᵢ. The
first part is White's (1980), and the second is the bias of smoothing. "HC1" multiplies
the first by n / (n - edf).

The default for sampling weights divides each zᵢ by the root of one less its leverage,
and gives each contrast Satterthwaite's degrees of freedom (Bell and McCaffrey, 2002),
since a few heavy rows can decide a variance.
"""

import numpy as np

from gamboost._types import Array
from gamboost.inference.uncertainty.leverage import Decorrelated, Whitener
from gamboost.reml.solver.solution import Solution

_INFLUENTIAL = 4000  # the rows that are kept, to find degrees of freedom
_POWER = 0.5


class Sandwich:
    """A contrast c'β comes as a column of R'c."""

    def __init__(self, solution: Solution, kind: str | None) -> None:
        problem, self.is_corrected = solution.problem, kind is None
        at, copies = Decorrelated(solution.free.derivatives), problem.weighting.copies
        parts = [Whitener(solution, at, k) for k in range(problem.design.predictors)]
        variances = [solution.score_variances(c) for c in at.curvatures]
        size, coupled = parts[0].root.dense.shape[1], problem.working.loss.has_risk_sets
        self.meat, self._expected = np.zeros((2, size, size))
        self._influential, self._rows = np.zeros((0, size)), problem.weighting.count
        everything = [np.arange(len(copies))]
        for rows in everything if coupled else parts[0].batches(len(copies)):
            scores = np.zeros((len(rows), size))
            for k, part in enumerate(parts):
                design = part.rows(rows)
                x = design @ part.root.dense
                z = at.scores[k][rows, None] * x
                if coupled:
                    z += problem.working.centring(solution.free.derivatives.f, x)
                if self.is_corrected:
                    leverage = at.curvatures[k][rows] * part.root.variances(design)
                    z /= (1 - np.minimum(leverage, 0.9))[:, None] ** _POWER
                    self._remember(np.sqrt(variances[k][rows, None]) * x)
                scores += z
            self.meat += scores.T @ (scores / copies[rows, None])
        if kind == "HC1":
            self.meat *= self._rows / solution.residual_df

    def _remember(self, rows: Array) -> None:
        """Each of these, times a contrast, is the standard deviation of its part."""
        self._expected += rows.T @ rows
        rows = np.vstack([self._influential, rows])
        order = np.argsort(-np.einsum("ij,ij->i", rows, rows))
        self._influential = rows[order[:_INFLUENTIAL]]

    def degrees_of_freedom(self, contrasts: Array, sums: Array) -> Array:
        """(Σ vᵢ)² / Σ vᵢ², where vᵢ is row i's part in a sum of variances."""
        if not self.is_corrected:
            return np.full(len(sums), np.inf)
        parts = sums @ ((self._influential @ contrasts) ** 2).T
        totals = sums @ (contrasts * (self._expected @ contrasts)).sum(axis=0)
        others = max(self._rows - len(self._influential), 1)  # taken as all alike
        squares = (parts**2).sum(axis=1) + (totals - parts.sum(axis=1)) ** 2 / others
        return np.maximum(totals**2 / np.maximum(squares, 1e-300), 1.0)
