"""Families with a predictor for the mean and another for the spread."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import digamma, polygamma

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.base import COUNTS, POSITIVE, Objective, Point, Predictors
from gamboost.families.exponential import (
    gamma_loss,
    negative_binomial_loss,
)
from gamboost.families.scales import LOG_MEAN, LOG_RATE, RESPONSE, Scale

# Below this, a negative binomial is a Poisson and its gradient is rounding noise.
_LOG_DISPERSION_FLOOR = -12.0


class Distribution:
    """A negative log-likelihood in `mu` and `sigma`; `f` holds their predictors."""

    smooth: ClassVar[bool] = True
    _response_type: ClassVar[str] = "number"
    _parameters: ClassVar[tuple[str, ...]] = ("mu", "sigma")
    _rowwise: ClassVar[bool] = False
    _has_level: ClassVar[bool] = True
    _unit: ClassVar[float] = 1.0
    _open: ClassVar[bool] = False
    _support: ClassVar[Any] = None
    _scales: ClassVar[tuple[Scale, ...]]

    def loss(self, y: Array, f: Predictors) -> Array:
        """The negative log-likelihood of each row."""
        raise NotImplementedError

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        """Minus the derivative of the loss by the predictor in position `parameter`."""
        raise NotImplementedError

    def response(self, f: Predictors) -> Predictors:
        """The parameters, from their predictors."""
        return np.exp(f[0]), np.exp(f[1])

    def _information(self, f: Predictors) -> list[Array]:
        """A row's expected curvature in each predictor. The mixed ones are 0."""
        raise NotImplementedError

    def _scipy(self, mu: Array, sigma: Array) -> Any:
        raise NotImplementedError

    def _first_guess(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[list[float], float]:
        """Predictors near the start, and a stride for that of the mean."""
        return [np.log(numerics.mean(y * np.exp(-offset), weights)), -1.0], 1.0

    def _start(self, y: Array, weights: Array, offsets: Predictors) -> Array:
        """The constants with the largest likelihood, one at a time."""
        levels, stride = self._first_guess(y, weights, offsets[0])
        for k in (1, 0) * 6:

            def slope(level: float, k: int = k) -> Any:
                f = [offset + c for offset, c in zip(offsets, levels, strict=True)]
                f[k] = offsets[k] + level
                return weights @ self.negative_gradient(y, tuple(f), k)

            levels[k] = numerics.descend(slope, levels[k], (stride, 1.0)[k])
        return np.array(levels)

    def _check(self, y: Array, weights: Array, name: str) -> None:
        if np.ptp(y[weights > 0]) == 0:
            raise DataError(
                f"The response {name!r} is constant, so it has no spread to fit."
            )

    def _constant(self, y: Array) -> None:
        return None

    def _trials(self, y: Array) -> float:
        return 1.0

    def _bind(self, y: Array, weights: Array, inbag: int) -> Objective:
        return _DistributionObjective(self, y, weights, inbag)


def _dispersion_information(mu: Array, sigma: Array) -> Array:
    """What a negative binomial count says of the log of sigma.

    The sum over all counts is an integral of their generating function. Near the
    Poisson limit its terms cancel, and a closed form is good to a few percent.
    """
    excess, total, stride = sigma * mu, np.zeros(len(mu)), 0.4
    for s in np.exp(np.arange(-16, 3.6, stride)):
        gap = -np.expm1(-s * sigma)
        missed = -np.expm1(-np.log1p(excess * gap) / sigma)
        total += s * np.exp(-s) * (s * sigma / gap * missed + np.expm1(-s * excess))
    near = excess**2 / (2 * (1 + excess) * (1 + excess + sigma))
    return np.where((sigma < 0.02) | (excess < 1e-3), near, stride * total / sigma)


class _DistributionObjective(Objective):
    def evaluate(self, f: Predictors) -> Point:
        return Point(*self._sums(self.family.loss(self.y, f)), f, None)

    def gradient(self, parameter: int, point: Point) -> Array:
        """The score over its mean square: a Newton step, whatever the units of y."""
        n = self.inbag
        score = self.family.negative_gradient(
            self.y[:n], [f[:n] for f in point.f], parameter
        )
        information = numerics.mean(score * score, self.weights)
        return score / max(information, 0.01 if parameter else 1e-300)

    def retune(self, f: Predictors) -> None:
        pass


@dataclass(frozen=True)
class GaussianLSS(Distribution):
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

    def _information(self, f: Predictors) -> list[Array]:
        return [np.exp(-2 * f[1]), np.full(len(f[1]), 2.0)]

    def _scipy(self, mu: Array, sigma: Array) -> Any:
        from scipy.stats import norm

        return norm(mu, sigma)

    def _first_guess(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[list[float], float]:
        scale = numerics.robust_scale(y - offset, weights)
        return [numerics.mean(y - offset, weights), np.log(scale)], scale


@dataclass(frozen=True)
class NegativeBinomialLSS(Distribution):
    """Counts with mean `mu` and variance mu + sigma mu², both with a log link.

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.NegativeBinomialLSS().response((0.0, 0.0))]
    [1.0, 1.0]
    """

    _support = COUNTS
    _scales = LOG_RATE, Scale("log dispersion", "ratio of dispersions")

    def loss(self, y: Array, f: Predictors) -> Array:
        size = np.exp(-np.maximum(f[1], _LOG_DISPERSION_FLOOR))
        return negative_binomial_loss(y, f[0], size)

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        mu, size = np.exp(f[0]), np.exp(-np.maximum(f[1], _LOG_DISPERSION_FLOOR))
        if parameter == 0:
            return (y - mu) / (1 + mu / size)
        slope = digamma(y + size) - digamma(size) - np.log1p(mu / size)
        return -size * (slope + (mu - y) / (mu + size)) * (f[1] > _LOG_DISPERSION_FLOOR)

    def _information(self, f: Predictors) -> list[Array]:
        mu, sigma = np.exp(f[0]), np.exp(np.maximum(f[1], _LOG_DISPERSION_FLOOR))
        return [mu / (1 + sigma * mu), _dispersion_information(mu, sigma)]

    def _scipy(self, mu: Array, sigma: Array) -> Any:
        from scipy.stats import nbinom

        sigma = np.maximum(sigma, np.exp(_LOG_DISPERSION_FLOOR))
        return nbinom(1 / sigma, 1 / (1 + sigma * mu))

    def _start(self, y: Array, weights: Array, offsets: Predictors) -> Array:
        # Counts with no excess spread would start on the floor, and never leave it.
        mu, sigma = super()._start(y, weights, offsets)
        return np.array([mu, max(sigma, -6.0 - numerics.mean(offsets[1], weights))])


@dataclass(frozen=True)
class GammaLSS(Distribution):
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

    def _information(self, f: Predictors) -> list[Array]:
        shape = np.exp(-2 * f[1])
        bounded = np.minimum(shape, 1e6)  # beyond that the terms cancel
        return [shape, 4 * bounded * (bounded * polygamma(1, bounded) - 1)]

    def _scipy(self, mu: Array, sigma: Array) -> Any:
        from scipy.stats import gamma

        return gamma(sigma**-2, scale=mu * sigma**2)
