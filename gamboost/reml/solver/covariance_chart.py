"""Newton's steps for the covariance Σ of correlated random effects, through its root.

A singular Σ lies infinitely far off in the logs of the λ, and the way there is curved.
For a root it is an ordinary point, as in lme4 (Bates and others, 2015). With U the axes
of Σ, largest first, and D their standard deviations, a lower triangular step Δ leads to

    Σ(Δ) = U (D + Δ)(D + Δ)' U' + εI.

If G is the criterion's gradient by Σ in these axes, Δᵢⱼ and Δₖⱼ have the curvature 2Gᵢₖ
beyond what the average information shows.
"""

import numpy as np

from gamboost._types import Array
from gamboost.learners.bases.grouped import (
    covariance_parameters,
    covariance_with_slopes,
)

_LEAST = 1e-6  # ε, over the variance with which the data measure a level


class CovarianceChart:
    """Around one term's `lam`. `noise` is the unit of a small variance."""

    def __init__(self, lam: Array, noise: float) -> None:
        covariance, slopes = covariance_with_slopes(lam)
        sizes, axes = (each[..., ::-1] for each in np.linalg.eigh(covariance))
        self._axes, self._floor = axes, _LEAST * noise
        self._sds = np.sqrt(np.maximum(sizes - self._floor, self._floor / 100))
        self._lower = rows, columns = np.tril_indices(len(sizes))
        self._units = np.sqrt(sizes + noise)[rows]
        self._slopes = (axes.T @ slopes @ axes)[:, rows, columns]  # by each log of lam
        by_step = self._units * self._sds[columns] * (1 + (rows == columns))
        self.jacobian = np.linalg.solve(self._slopes.T, np.diag(by_step))

    def curvature(self, gradient: Array) -> Array:
        """What the root's square adds, from the `gradient` by the logs of `lam`."""
        rows, columns = self._lower
        half = np.zeros(self._axes.shape)
        half[self._lower] = np.linalg.solve(self._slopes, gradient)
        twice = (half + half.T)[np.ix_(rows, rows)] * (columns[:, None] == columns)
        return self._units[:, None] * twice * self._units

    def moved(self, step: Array) -> Array:
        root = np.diag(self._sds)
        root[self._lower] += self._units * step
        floor = np.sqrt(self._floor) * np.eye(len(root))
        return covariance_parameters(np.hstack([self._axes @ root, floor]))
