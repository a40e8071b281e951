"""The multivariate random-effects model of Gasparrini, Armstrong and Kenward (2012).

Study i has whitened estimates yᵢ = Dᵢ(θ + uᵢ) + eᵢ, with eᵢ ~ N(0, I) and uᵢ ~ N(0, Ψ).
Its Dᵢ is 0 wherever it says nothing, as beyond its range. With Aᵢ = Dᵢ'Dᵢ, sᵢ = Dᵢ'yᵢ
and the weights Wᵢ = (I + AᵢΨ)⁻¹Aᵢ,

    θ = V Σ (I + AᵢΨ)⁻¹sᵢ,  V = (Σ Wᵢ + λK)⁻¹.

The `leading` entries of θ have no prior, and those of uᵢ have any covariance. A spline
has further entries, from smooth to rough, with the roughness K. In these the uᵢ are
smooth too, but for a part in proportion to the common curve, as where one city's whole
effect is stronger. REML chooses λ as if the studies were alike, and then Ψ. The prior
leaves the size of the common curve free, or Ψ could take the whole curve for chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamboost._types import Array

_CAUTION = 0.5  # against a λ so large that the band would rule out any further bend


class Study(NamedTuple):
    estimates: Array  # yᵢ, (m,)
    design: Array  # Dᵢ, (m, p)


class _Fit(NamedTuple):
    criterion: float
    psi: Array
    shrinkers: Array  # the (I + AᵢΨ)⁻¹, (k, p, p)
    covariance: Array
    theta: Array


class MetaAnalysis:
    def __init__(
        self, studies: Sequence[Study], roughness: Array, leading: int
    ) -> None:
        """`roughness` is the diagonal of K."""
        from scipy.optimize import minimize  # slow to import

        self._studies, self._leading = studies, leading
        self._grams = np.array([design.T @ design for _, design in studies])
        self._scores = np.array([y @ design for y, design in studies])
        self._units = self._grams.mean(axis=0).diagonal()[:leading] ** -0.5
        self._prior, self._lower = (
            np.zeros((len(roughness),) * 2),
            np.tril_indices(leading),
        )
        start = np.eye(leading)[self._lower]
        if len(roughness) > leading:
            self._smooth(roughness * (np.arange(len(roughness)) >= leading))
            start = np.r_[start, 0.2, 0.2]
        optimum = minimize(
            lambda v: self._at(self._psi(v)).criterion, start, jac="3-point", tol=1e-4
        )
        self._fit = self._at(self._psi(optimum.x))
        self.theta, self.psi = self._fit.theta, self._fit.psi

    def _smooth(self, roughness: Array) -> None:
        """Set the prior and the common curve, from studies that are taken as alike."""
        rough, nothing = roughness > 0, np.zeros(self._prior.shape)
        ratios = self._grams.sum(axis=0).diagonal()[rough] / roughness[rough]
        fits = {}
        for lam in ratios.max() * np.exp(np.arange(-20, 3, 0.25)):
            self._prior = np.diag(lam * roughness)
            fit = self._at(nothing)
            cost = fit.criterion - (rough.sum() - _CAUTION) * np.log(lam)
            fits[cost] = lam * roughness, fit.theta
        self._strengths, self._curve = fits[min(fits)]
        pull = self._strengths * self._curve
        self._prior = np.diag(self._strengths) - np.outer(pull, pull) / (
            pull @ self._curve + 1e-300
        )

    def _psi(self, parameters: Array) -> Array:
        """From a root of its leading block, and the sizes of a spline's two parts."""
        size, (rows, columns) = len(self._prior), self._lower
        root, rest = np.zeros((size, size + 1)), np.arange(self._leading, size)
        root[rows, columns] = parameters[: len(rows)] * self._units[rows]
        if len(rest):
            root[rest, rest] = parameters[-2] * self._strengths[rest] ** -0.5
            root[:, -1] = parameters[-1] * self._curve
        return root @ root.T

    def _at(self, psi: Array) -> _Fit:
        inflation = np.eye(len(psi)) + self._grams @ psi
        shrinkers = np.linalg.inv(inflation)
        scores = np.einsum("kij,kj->ki", shrinkers, self._scores)
        precision = (shrinkers @ self._grams).sum(axis=0) + self._prior
        covariance = np.linalg.inv(precision)
        theta = covariance @ scores.sum(axis=0)
        explained = (self._scores @ psi * scores).sum() + theta @ scores.sum(axis=0)
        log_dets = (
            np.linalg.slogdet(inflation)[1].sum() + np.linalg.slogdet(precision)[1]
        )
        return _Fit(log_dets - explained, psi, shrinkers, covariance, theta)

    def _residual_scores(self) -> Array:
        residuals = self._scores - self._grams @ self.theta
        return np.einsum("kij,kj->ki", self._fit.shrinkers, residuals)

    @property
    def covariance(self) -> Array:
        return self._fit.covariance

    @property
    def sampling_covariance(self) -> Array:
        """What V would be if the studies did not differ."""
        return np.linalg.inv(self._grams.sum(axis=0) + self._prior)

    def of_study(self, i: int) -> tuple[Array, Array]:
        """The best prediction of θ + uᵢ, and the covariance of its error."""
        shrinker = self._fit.shrinkers[i]
        predicted = self.theta + self.psi @ self._residual_scores()[i]
        return predicted, self.psi @ shrinker + shrinker.T @ self.covariance @ shrinker

    def heterogeneity(self) -> tuple[float, int]:
        """Cochran's Q for the leading entries of the uᵢ, and its degrees of freedom."""
        from scipy.linalg import block_diag

        y = np.concatenate([study.estimates for study in self._studies])
        common = np.vstack([study.design for study in self._studies])
        own = block_diag(*(study.design[:, : self._leading] for study in self._studies))
        squares, ranks = [], []
        for design in (common, np.hstack([common, own])):
            design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
            coef, _, rank, _ = np.linalg.lstsq(design, y, rcond=1e-7)
            squares.append(((y - design @ coef) ** 2).sum())
            ranks.append(rank)
        return max(float(squares[0] - squares[1]), 0.0), int(ranks[1] - ranks[0])
