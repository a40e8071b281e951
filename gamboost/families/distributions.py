"""Families with a predictor for the mean and others for the spread and the tails."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, expit, logit, polygamma

from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.base import COUNTS, POSITIVE, Predictors, Support
from gamboost.families.exponential import gamma_loss, negative_binomial_loss
from gamboost.families.likelihood import Curvatures, LocationScale
from gamboost.families.scales import (
    LOG_DISPERSION,
    LOG_MEAN,
    LOG_ODDS,
    LOG_RATE,
    RESPONSE,
    Scale,
)

# Below this, a negative binomial is a Poisson and its gradient is rounding noise.
_LOG_DISPERSION_FLOOR = -12.0
_LOG_DF_CEILING = 7.0  # and above this, a t distribution is a normal one


class _LogLinks(LocationScale):
    def response(self, f: Predictors) -> Predictors:
        return np.exp(f[0]), np.exp(f[1])

    def _first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        mean = numerics.mean(y * np.exp(-offset), weights)
        return [np.log(mean or 0.5 / weights.sum()), -1.0]


def _dispersion_information(mu: Array, sigma: Array) -> Array:
    """What a negative binomial count says of the log of sigma.

    The sum over all counts is an integral of their generating function. Near the
    Poisson limit its terms cancel, and a closed form is good to a few percent.
    """
    if np.ndim(sigma) == 0 and len(mu) > 200:  # then it is a smooth curve in one mean
        logs = np.log(mu.clip(1e-30, 1e30))
        grid = np.linspace(logs.min(), logs.max(), 200)
        curve = np.log(_dispersion_information(np.exp(grid), sigma))
        return np.exp(np.interp(logs, grid, curve))
    excess, total, stride = sigma * mu, np.zeros(len(mu)), 0.4
    for s in np.exp(np.arange(-16, 3.6, stride)):
        gap = -np.expm1(-s * sigma)
        missed = -np.expm1(-np.log1p(excess * gap) / sigma)
        total += s * np.exp(-s) * (s * sigma / gap * missed + np.expm1(-s * excess))
    near = excess**2 / (2 * (1 + excess) * (1 + excess + sigma))
    return np.where((sigma < 0.02) | (excess < 1e-3), near, stride * total / sigma)


@dataclass(frozen=True)
class GaussianLSS(LocationScale):
    """A normal response with mean `mu` and standard deviation `sigma` (log link).

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.GaussianLSS().response((2.0, 0.0))]
    [2.0, 1.0]
    """

    _scales = RESPONSE, Scale("log standard deviation", "ratio of standard deviations")

    def loss(self, y: Array, f: Predictors) -> Array:
        return ((y - f[0]) * np.exp(-f[1])) ** 2 / 2 + f[1] + np.log(2 * np.pi) / 2

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        precision = np.exp(-f[1])
        z = (y - f[0]) * precision
        return z * z - 1 if parameter else z * precision

    def response(self, f: Predictors) -> Predictors:
        return f[0], np.exp(f[1])

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        return {(0, 0): np.exp(-2 * f[1]), (1, 1): np.full(len(y), 2.0)}

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import norm

        return norm(*self.response(f))

    def _first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        centre = numerics.mean(y - offset, weights)
        return [
            centre,
            np.log(numerics.mean((y - offset - centre) ** 2, weights) or 1) / 2,
        ]


@dataclass(frozen=True)
class NegativeBinomialLSS(_LogLinks):
    """Counts with mean `mu` and variance mu + sigma mu², both with a log link.

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.NegativeBinomialLSS().response((0.0, 0.0))]
    [1.0, 1.0]
    """

    _support = COUNTS
    _scales = LOG_RATE, LOG_DISPERSION

    def loss(self, y: Array, f: Predictors) -> Array:
        size = np.exp(-np.maximum(f[1], _LOG_DISPERSION_FLOOR))
        return negative_binomial_loss(y, f[0], size)

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        mu, size = np.exp(f[0]), np.exp(-np.maximum(f[1], _LOG_DISPERSION_FLOOR))
        if parameter == 0:
            return (y - mu) / (1 + mu / size)
        slope = digamma(y + size) - digamma(size) - np.log1p(mu / size)
        return -size * (slope + (mu - y) / (mu + size)) * (f[1] > _LOG_DISPERSION_FLOOR)

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        mu, sigma = np.exp(f[0]), np.exp(np.maximum(f[1], _LOG_DISPERSION_FLOOR))
        return {
            (0, 0): mu / (1 + sigma * mu),
            (1, 1): _dispersion_information(mu, sigma),
        }

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import nbinom

        mu, sigma = np.exp(f[0]), np.exp(np.maximum(f[1], _LOG_DISPERSION_FLOOR))
        return nbinom(1 / sigma, 1 / (1 + sigma * mu))

    def _inside(self, start: Array, offsets: Array) -> Array:
        return np.array([start[0], max(start[1], -6.0 - offsets[1:2].sum())])


@dataclass(frozen=True)
class GammaLSS(_LogLinks):
    """A gamma response with mean `mu` and coefficient of variation `sigma` (log links).

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.GammaLSS().response((0.0, 0.0))]
    [1.0, 1.0]
    """

    _support = POSITIVE
    _scales = LOG_MEAN, Scale("log coefficient of variation", "ratio of variations")

    def loss(self, y: Array, f: Predictors) -> Array:
        return gamma_loss(y, f[0], np.exp(-2 * f[1]))

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        shape, ratio = np.exp(-2 * f[1]), y * np.exp(-f[0])
        if parameter == 0:
            return shape * (ratio - 1)
        return 2 * shape * (ratio - 1 - np.log(ratio * shape) + digamma(shape))

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        shape = np.exp(-2 * f[1])
        bounded = np.minimum(shape, 1e6)  # beyond that the terms cancel
        return {
            (0, 0): shape,
            (1, 1): 4 * bounded * (bounded * polygamma(1, bounded) - 1),
        }

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import gamma

        mu, sigma = self.response(f)
        return gamma(sigma**-2, scale=mu * sigma**2)


@dataclass(frozen=True)
class StudentTLSS(LocationScale):
    """A t distribution with the centre `mu`, the scale `sigma` and `df` (log links).

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.StudentTLSS().response((2.0, 0.0, 0.0))]
    [2.0, 1.0, 1.0]
    """

    _parameters = "mu", "sigma", "df"
    _scales = (
        RESPONSE,
        Scale("log scale", "ratio of scales"),
        Scale("log df", "ratio of df"),
    )

    def response(self, f: Predictors) -> Predictors:
        return f[0], np.exp(f[1]), np.exp(np.minimum(f[2], _LOG_DF_CEILING))

    def loss(self, y: Array, f: Predictors) -> Array:
        mu, sigma, df = self.response(f)
        tails = (df + 1) / 2 * np.log1p(((y - mu) / sigma) ** 2 / df)
        return tails + f[1] + betaln(df / 2, 0.5) + np.log(df) / 2

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        mu, sigma, df = self.response(f)
        z = (y - mu) / sigma
        pull = z * (df + 1) / (df + z * z)
        if parameter < 2:
            return pull * z - 1 if parameter else pull / sigma
        slope = digamma((df + 1) / 2) - digamma(df / 2) - np.log1p(z * z / df)
        return (df * slope + pull * z - 1) / 2 * (f[2] < _LOG_DF_CEILING)

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        _, sigma, df = self.response(f)
        shared = df / ((df + 1) * (df + 3))
        gap = polygamma(1, df / 2) - polygamma(1, (df + 1) / 2)
        return {
            (0, 0): (df + 1) / (df + 3) / sigma**2,
            (1, 1): 2 * df / (df + 3),
            (1, 2): -2 * shared * (f[2] < _LOG_DF_CEILING),
            (2, 2): df**2 * gap / 4 - shared * (df + 5) / 2,
        }

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import t

        mu, sigma, df = self.response(f)
        return t(df, mu, sigma)

    def _first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        scale = numerics.robust_scale(y - offset, weights)
        return [numerics.quantile(y - offset, weights), np.log(scale), 2.0]

    def _inside(self, start: Array, offsets: Array) -> Array:
        return np.minimum(start, [np.inf, np.inf, 3.0 - offsets[2]])


@dataclass(frozen=True)
class BetaLSS(LocationScale):
    """A share with the mean `mu` (logit link) and the dispersion `sigma` (log link).

    `sigma` is one over the precision: the variance is mu (1 - mu) sigma / (1 + sigma).

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.BetaLSS().response((0.0, 0.0))]
    [0.5, 1.0]
    """

    _support = Support("strictly between 0 and 1", lambda y: (y > 0) & (y < 1))
    _scales = LOG_ODDS, LOG_DISPERSION

    def response(self, f: Predictors) -> Predictors:
        return expit(f[0]), np.exp(f[1])

    def _shapes(self, f: Predictors) -> tuple[Array, Array]:
        precision = np.exp(-f[1])
        return expit(f[0]) * precision, expit(-f[0]) * precision

    def loss(self, y: Array, f: Predictors) -> Array:
        a, b = self._shapes(f)
        return betaln(a, b) - (a - 1) * np.log(y) - (b - 1) * np.log1p(-y)

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        a, b = self._shapes(f)
        by_a, by_b = np.log(y) - digamma(a), np.log1p(-y) - digamma(b)
        if parameter == 0:
            return a * b / (a + b) * (by_a - by_b)
        return -(a * by_a + b * by_b + (a + b) * digamma(a + b))

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        a, b = self._shapes(f)
        (in_a, in_b, in_sum), slope = polygamma(1, [a, b, a + b]), a * b / (a + b)
        return {
            (0, 0): slope**2 * (in_a + in_b),
            (0, 1): slope * (b * in_b - a * in_a),
            (1, 1): a**2 * in_a + b**2 * in_b - (a + b) ** 2 * in_sum,
        }

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import beta

        return beta(*self._shapes(f))

    def _first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        return [logit(numerics.mean(y, weights)) - numerics.mean(offset, weights), -1.0]
