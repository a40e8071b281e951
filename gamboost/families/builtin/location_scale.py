"""Families with a predictor for the mean and others for the spread and the tails."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, logit, polygamma

from gamboost._native import row
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.compiled.elementary import (
    LOG_ROOT_2_PI,
    digamma,
    exp,
    log1p,
    log_gamma,
    logistic,
)
from gamboost.families.distributions import Dispersion
from gamboost.families.likelihood import Likelihood, LocationScale
from gamboost.families.links import LOG, Link
from gamboost.families.loss import (
    COUNTS,
    POSITIVE,
    Information,
    Loss,
    Predictors,
    Support,
    Values,
    means,
)
from gamboost.families.parameters import (
    DISPERSION,
    LOCATION,
    POSITIVE_MEAN,
    PROBABILITIES,
    RATE,
    Parameter,
)

# Beyond these limits a gradient is rounding noise. At the floor a negative binomial is
# a Poisson, and at the ceiling its counts above 0 are a log series.
_LOG_DISPERSION_FLOOR, _LOG_DISPERSION_CEILING = -12.0, 8.0
_LOG_DF_CEILING = 7.0  # and here a t distribution is a normal one
_LOG_PI = float(np.log(np.pi))


class _PositiveMean(Likelihood):
    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        mean = numerics.mean(means(y) * np.exp(-offset), weights)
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


@row
def _normal(y: Any, mu: Any, log_sigma: Any) -> Values:
    precision = exp(-log_sigma)
    z = (y - mu) * precision
    return z * z / 2 + log_sigma + LOG_ROOT_2_PI, z * precision, z * z - 1


class GaussianLSSLoss(Likelihood):
    variance_power = 2
    parameters = (
        LOCATION.named("mu"),
        Parameter(
            "sigma", LOG, "log standard deviation", "ratio of standard deviations"
        ),
    )
    row = staticmethod(_normal)

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): np.exp(-2 * f[1]), (1, 1): np.full(len(y), 2.0)}

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        from scipy.stats import norm

        return norm(*self.responses(f))

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        centre = numerics.mean(y - offset, weights)
        variance = numerics.mean((y - offset - centre) ** 2, weights)
        return [centre, np.log(variance or 1) / 2]


@dataclass(frozen=True)
class GaussianLSS(LocationScale):
    """A normal response with mean `mu` and standard deviation `sigma` (log link).

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.GaussianLSS().response((2.0, 0.0))]
    [2.0, 1.0]
    """

    _loss_type = GaussianLSSLoss


@row
def _bounded(log_sigma: Any) -> Any:
    return np.minimum(
        np.maximum(log_sigma, _LOG_DISPERSION_FLOOR), _LOG_DISPERSION_CEILING
    )


@row
def no_count(log_mu: Any, log_sigma: Any) -> Values:
    """What `count` gives for a count of 0."""
    mu, size = exp(log_mu), exp(-_bounded(log_sigma))
    loss, by_mean = size * log1p(mu / size), -mu / (1 + mu / size)
    return loss, by_mean, (loss + by_mean) * (log_sigma == _bounded(log_sigma))


@row
def count(y: Any, log_factorial: Any, log_mu: Any, log_sigma: Any) -> Values:
    """A negative binomial count, which comes with the log of its factorial."""
    log_size = -_bounded(log_sigma)
    mu, size = exp(log_mu), exp(log_size)
    spread, by_mean = log1p(mu / size), (y - mu) / (1 + mu / size)
    ways = log_gamma(y + size) - log_gamma(size) - log_factorial
    slope = digamma(y + size) - digamma(size) - spread
    return (
        (y + size) * spread - y * (log_mu - log_size) - ways,
        by_mean,
        (by_mean - size * slope) * (log_sigma == _bounded(log_sigma)),
    )


def with_factorial(y: Array) -> tuple[Array, Array]:
    return y, gammaln(y + 1)


@row
def _mean_count(
    total: Any, log_factorial: Any, log_n: Any, log_mu: Any, log_sigma: Any
) -> Values:
    """For each of n counts, whose sum has n times their mean and their size."""
    loss, by_mean, by_sigma = count(
        total, log_factorial, log_mu + log_n, log_sigma - log_n
    )
    share = exp(-log_n)
    return loss * share, by_mean * share, by_sigma * share


class NegativeBinomialLSSLoss(_PositiveMean):
    """A second column of `y`, if any, says of how many counts each is the mean."""

    support = COUNTS
    parameters = RATE.named("mu"), DISPERSION
    row = staticmethod(_mean_count)

    def trials(self, y: Array) -> Array | float:
        return y[:, 1] if np.ndim(y) == 2 else 1.0

    def columns(self, y: Array) -> tuple[Array, ...]:
        n = self.trials(y)
        return *with_factorial(n * means(y)), np.log(n) + np.zeros(np.shape(means(y)))

    def information(self, y: Array, f: Predictors) -> Information:
        n = self.trials(y)
        log_sigma = f[1] - np.log(n)
        mu, sigma = n * np.exp(f[0]), np.exp(_bounded(log_sigma))
        flat = np.where(log_sigma > _LOG_DISPERSION_CEILING, 1e-8, 1.0)
        return {
            (0, 0): mu / (1 + sigma * mu) / n,
            (1, 1): _dispersion_information(mu, sigma) * flat / n,
        }

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        from scipy.stats import nbinom

        mu, sigma = np.exp(f[0]), np.exp(_bounded(f[1]))
        return nbinom(dispersion.size / sigma, 1 / (1 + sigma * mu))

    def probabilities(
        self, y: Array, weights: Array, f: Predictors, dispersion: Dispersion
    ) -> tuple[Array, Array] | None:
        return Loss.probabilities(self, y, weights, f, Dispersion(size=self.trials(y)))

    def off_the_edge(self, start: Array, offsets: Array) -> Array:
        return np.array([start[0], max(start[1], -6.0 - offsets[1:2].sum())])


@dataclass(frozen=True)
class NegativeBinomialLSS(LocationScale):
    """Counts with mean `mu` and variance mu + sigma mu², both with a log link.

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.NegativeBinomialLSS().response((0.0, 0.0))]
    [1.0, 1.0]
    """

    _loss_type = NegativeBinomialLSSLoss


@row
def _gamma_with_spread(y: Any, log_y: Any, log_mu: Any, log_sigma: Any) -> Values:
    shape, ratio = exp(-2 * log_sigma), y * exp(-log_mu)
    # The ratio, less the log of the ratio times the shape.
    gap = ratio - (log_y - log_mu - 2 * log_sigma)
    return (
        shape * gap + log_y + log_gamma(shape),
        shape * (ratio - 1),
        2 * shape * (gap - 1 + digamma(shape)),
    )


class GammaLSSLoss(_PositiveMean):
    support = POSITIVE
    variance_power = 2
    parameters = (
        POSITIVE_MEAN.named("mu"),
        Parameter("sigma", LOG, "log coefficient of variation", "ratio of variations"),
    )
    row = staticmethod(_gamma_with_spread)

    def columns(self, y: Array) -> tuple[Array, Array]:
        return y, np.log(y)

    def information(self, y: Array, f: Predictors) -> Information:
        shape = np.exp(-2 * f[1])
        bounded = np.minimum(shape, 1e6)  # beyond that the terms cancel
        return {
            (0, 0): shape,
            (1, 1): 4 * bounded * (bounded * polygamma(1, bounded) - 1),
        }

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        from scipy.stats import gamma

        mu, sigma = self.responses(f)
        return gamma(sigma**-2, scale=mu * sigma**2)


@dataclass(frozen=True)
class GammaLSS(LocationScale):
    """A gamma response with mean `mu` and coefficient of variation `sigma` (log links).

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.GammaLSS().response((0.0, 0.0))]
    [1.0, 1.0]
    """

    _loss_type = GammaLSSLoss


def _degrees_of_freedom(log_df: Array) -> Array:
    return np.exp(np.minimum(log_df, _LOG_DF_CEILING))


@row
def _student(y: Any, mu: Any, log_sigma: Any, log_df: Any) -> Values:
    free = log_df < _LOG_DF_CEILING
    log_df, precision = np.minimum(log_df, _LOG_DF_CEILING), exp(-log_sigma)
    z, df = (y - mu) * precision, exp(log_df)
    tails, pull = log1p(z * z / df), z * (df + 1) / (df + z * z)
    width = log_gamma(df / 2) - log_gamma((df + 1) / 2) + (log_df + _LOG_PI) / 2
    slope = digamma((df + 1) / 2) - digamma(df / 2) - tails
    return (
        (df + 1) / 2 * tails + log_sigma + width,
        pull * precision,
        pull * z - 1,
        (df * slope + pull * z - 1) / 2 * free,
    )


class StudentTLSSLoss(Likelihood):
    variance_power = 2
    parameters = (
        LOCATION.named("mu"),
        Parameter("sigma", LOG, "log scale", "ratio of scales"),
        Parameter("df", Link(_degrees_of_freedom), "log df", "ratio of df"),
    )
    row = staticmethod(_student)

    def information(self, y: Array, f: Predictors) -> Information:
        _, sigma, df = self.responses(f)
        shared = df / ((df + 1) * (df + 3))
        gap = polygamma(1, df / 2) - polygamma(1, (df + 1) / 2)
        return {
            (0, 0): (df + 1) / (df + 3) / sigma**2,
            (1, 1): 2 * df / (df + 3),
            (1, 2): -2 * shared * (f[2] < _LOG_DF_CEILING),
            (2, 2): df**2 * gap / 4 - shared * (df + 5) / 2,
        }

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        from scipy.stats import t

        mu, sigma, df = self.responses(f)
        return t(df, mu, sigma)

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        scale = numerics.robust_scale(y - offset, weights)
        return [numerics.quantile(y - offset, weights), np.log(scale), 2.0]

    def off_the_edge(self, start: Array, offsets: Array) -> Array:
        return np.minimum(start, [np.inf, np.inf, 3.0 - offsets[2]])


@dataclass(frozen=True)
class StudentTLSS(LocationScale):
    """A t distribution with the centre `mu`, the scale `sigma` and `df` (log links).

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.StudentTLSS().response((2.0, 0.0, 0.0))]
    [2.0, 1.0, 1.0]
    """

    _loss_type = StudentTLSSLoss


@row
def _beta(log_y: Any, log_rest: Any, logit_mu: Any, log_sigma: Any) -> Values:
    (_, mu, rest), precision = logistic(logit_mu), exp(-log_sigma)
    a, b = mu * precision, rest * precision
    by_a, by_b = log_y - digamma(a), log_rest - digamma(b)
    width = log_gamma(a) + log_gamma(b) - log_gamma(precision)
    return (
        width - (a - 1) * log_y - (b - 1) * log_rest,
        a * rest * (by_a - by_b),
        -(a * by_a + b * by_b + precision * digamma(precision)),
    )


class BetaLSSLoss(Likelihood):
    support = Support("strictly between 0 and 1", lambda y: (y > 0) & (y < 1))
    variance_power = 1
    parameters = PROBABILITIES["logit"].named("mu"), DISPERSION
    row = staticmethod(_beta)

    def _shapes(self, f: Predictors) -> tuple[Array, Array]:
        precision = np.exp(-f[1])
        return expit(f[0]) * precision, expit(-f[0]) * precision

    def columns(self, y: Array) -> tuple[Array, Array]:
        return np.log(y), np.log1p(-y)

    def information(self, y: Array, f: Predictors) -> Information:
        a, b = self._shapes(f)
        (in_a, in_b, in_sum), slope = polygamma(1, [a, b, a + b]), a * b / (a + b)
        return {
            (0, 0): slope**2 * (in_a + in_b),
            (0, 1): slope * (b * in_b - a * in_a),
            (1, 1): a**2 * in_a + b**2 * in_b - (a + b) ** 2 * in_sum,
        }

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        from scipy.stats import beta

        return beta(*self._shapes(f))

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        return [logit(numerics.mean(y, weights)) - numerics.mean(offset, weights), -1.0]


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

    _loss_type = BetaLSSLoss
