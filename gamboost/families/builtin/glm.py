"""Generalised linear models: what they share, and the Gaussian and gamma families."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from gamboost._native import row
from gamboost._types import Array
from gamboost.families import distributions, numerics
from gamboost.families.compiled.elementary import exp
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Family
from gamboost.families.loss import (
    COUNTS,
    POSITIVE,
    Information,
    Loss,
    Offsets,
    Predictors,
    Values,
    means,
)
from gamboost.families.parameters import LOCATION, POSITIVE_MEAN, Parameter


class GLMLoss(Loss):
    """A model for the mean μ, whose variance is a scale times V(μ).

    The negative gradient is (y - μ) μ'(f) / V(μ), and the information μ'(f)² / V(μ)
    (Wood, 2017, section 3.1). The link is the log unless a subclass says otherwise.
    A second column of `y`, if any, has the number of values that each is the mean of.
    """

    parameters: tuple[Parameter, ...] = (POSITIVE_MEAN,)
    has_dispersion = True

    def trials(self, y: Array) -> Array | float:
        return y[:, 1] if np.ndim(y) == 2 else 1.0

    def link_of_mean(self, y: Array, weights: Array) -> float:
        # A resample may hold nothing but zeros.
        return float(np.log(numerics.mean(means(y), weights) or 0.5 / weights.sum()))

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        if offsets[0] is None:
            return np.array([self.link_of_mean(y, weights)])
        return super().start(y, weights, offsets)

    def bracket(self, y: Array, weights: Array, offset: Array) -> tuple[float, float]:
        level = self.link_of_mean(y, weights)
        return level - numerics.mean(offset, weights), float(np.ptp(offset)) or 1.0

    def log_likelihood(
        self,
        y: Array,
        weights: Array,
        f: Predictors,
        precision: Array | None = None,
        scale: float | None = None,
    ) -> float:
        if self.counts and precision is not None and (y % 1).any():
            y = with_sizes(y, precision)  # that of the counts behind these rates
        if self.is_discrete:
            return -self.risk(y, weights, f)
        scale = scale or self.most_likely_scale(y, weights, f, precision)
        return self.by_scale(y, f, *copies_and_sizes(weights, precision))(scale)

    def by_scale(
        self, y: Array, f: Predictors, copies: Array, sizes: Any
    ) -> Callable[[float], float]:
        """The log-likelihood of a continuous response, as a function of the scale."""
        return lambda scale: np.nan

    def most_likely_scale(
        self, y: Array, weights: Array, f: Predictors, precision: Array | None
    ) -> float:
        copies, sizes = copies_and_sizes(weights, precision)
        excess = self.half_deviance * (self.value(y, f) - self.saturated(y))
        rough = numerics.mean(2 * sizes * excess, copies)  # the mean deviance
        if self.is_normal or not 0 < rough < np.inf:
            return rough if rough > 0 else np.nan
        from scipy.optimize import minimize_scalar  # slow to import

        log_likelihood = self.by_scale(y, f, copies, sizes)
        optimum = minimize_scalar(
            lambda log_ratio: -log_likelihood(rough * np.exp(log_ratio)),
            bounds=(-3, 7),
            options={"xatol": 1e-6},
        )
        return rough * float(np.exp(optimum.x))

    @property
    def has_free_scale(self) -> bool:
        return not self.is_discrete

    def expected_events(self, f: Predictors) -> Array | None:
        return self.information(f[0], f)[0, 0] if self.support is COUNTS else None

    def saturated(self, y: Array) -> Array:
        return self.value(y, [np.log(np.maximum(means(y), 1e-100))])

    def pearson_residuals(self, y: Array, weights: Array, f: Predictors) -> Array:
        size = np.abs(self.gradients(y, f)[0])
        sd = np.sqrt(np.maximum(self.information(y, f)[0, 0], 1e-300))
        return np.sign(self.residuals(y, weights, f)) * size / sd


def with_sizes(y: Array, sizes: Array) -> Array:
    """Rates with their exposures, or shares with their trials, as one response."""
    return np.column_stack([y, sizes])


def copies_and_sizes(weights: Array, precision: Array | None) -> tuple[Array, Any]:
    """The two factors of each weight: how often a row stands, and how precise it is."""
    return (weights, 1.0) if precision is None else (weights / precision, precision)


@row
def _gaussian(y: Any, mu: Any) -> Values:
    return (y - mu) * (y - mu), y - mu


class GaussianLoss(GLMLoss):
    parameters = (LOCATION,)
    is_normal, half_deviance = True, 0.5
    row = staticmethod(_gaussian)

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): np.ones(len(f[0]))}

    def link_of_mean(self, y: Array, weights: Array) -> float:
        return numerics.mean(y, weights)

    def newton_step(self, y: Array, weights: Array, f: Predictors) -> float:
        return 1.0

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        return distributions.normal(f[0], dispersion)

    def saturated(self, y: Array) -> Array:
        return np.zeros(len(y))

    def by_scale(
        self, y: Array, f: Predictors, copies: Array, sizes: Any
    ) -> Callable[[float], float]:
        squares, count = copies @ (sizes * (y - f[0]) ** 2), copies.sum()
        constant = np.sum(xlogy(copies, 2 * np.pi / sizes))
        return lambda scale: (
            -float(squares / scale + count * np.log(scale) + constant) / 2
        )


@dataclass(frozen=True)
class Gaussian(Family):
    """Squared error, (y - f)², for a continuous response.

    Examples
    --------
    >>> import gamboost as gb
    >>> gb.Gaussian().loss(3.0, 1.0)
    4.0
    """

    _loss_type = GaussianLoss


@row
def _gamma(y: Any, log_mu: Any) -> Values:
    excess = y * exp(-log_mu) - 1
    return excess + log_mu, excess


class GammaLoss(GLMLoss):
    support = POSITIVE
    row = staticmethod(_gamma)

    def constant(self, y: Array) -> Array:
        return -np.log(y)

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): np.ones(len(f[0]))}

    def noise(self, y: Array, f: Predictors, scales: Array) -> Array:
        """The deviance, freed of its bias, so that the scale is the most likely one."""
        logs, shape = np.log(y) - f[0], 1 / scales
        series = scales / 2 + scales**2 / 12  # where the difference cancels
        mean = np.where(shape > 1e3, series, np.log(shape) - digamma(shape))
        return scales * (np.expm1(logs) - logs) / mean

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        return distributions.power_variance(np.exp(f[0]), dispersion, 2)

    def by_scale(
        self, y: Array, f: Predictors, copies: Array, sizes: Any
    ) -> Callable[[float], float]:
        ratio, constant = y * np.exp(-f[0]), copies @ np.log(y)
        gap = ratio - np.log(ratio)

        def at(scale: float) -> float:
            shape = sizes / scale
            rows = shape * (gap - np.log(shape)) + gammaln(shape)
            return -float(copies @ rows + constant)

        return at


@dataclass(frozen=True)
class Gamma(Family):
    """Half the gamma deviance with a log link, for a positive, skewed response.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Gamma().loss(1.0, 0.0))
    0.0
    """

    _loss_type = GammaLoss


class QuasiLoss(GLMLoss):
    """The same fit, but with a dispersion that is always estimated, as in R."""

    has_unit_scale, is_quasi = False, True
