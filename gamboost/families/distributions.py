"""The distribution of a response around its mean, with the methods of scipy's.

A row is the mean of `size` observations. For counts, the distribution is their sum's.
scipy.stats is slow to load, so each function imports it when called.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, gammainc, gammaln, ndtr, ndtri, xlogy

from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.links import NORMAL_NODES, NORMAL_SHARES


class Dispersion(NamedTuple):
    """The scale, the degrees of freedom behind it, and each row's size."""

    scale: Any = 1.0
    df: float = np.inf
    size: Any = 1.0


def normal(mu: Array, dispersion: Dispersion) -> Any:
    from scipy.stats import norm, t

    sd = np.sqrt(dispersion.scale / dispersion.size) + 1e-300
    return t(dispersion.df, mu, sd) if np.isfinite(dispersion.df) else norm(mu, sd)


def counts(mu: Array, dispersion: Dispersion, size: float = np.inf) -> Any:
    """With the variance mu + mu² / size, times any scale above 1."""
    from scipy.stats import nbinom, poisson

    if dispersion.scale <= 1 and np.isinf(size):
        return poisson(mu * dispersion.size)
    excess = max(dispersion.scale, 1) * (1 + mu / size) - 1
    return nbinom(mu * dispersion.size / excess, 1 / (1 + excess))


def successes(mu: Array, dispersion: Dispersion) -> Any:
    from scipy.stats import binom

    trials = np.round(dispersion.size).astype(int)
    if dispersion.scale > 1 and np.max(trials) > 1:
        return BetaBinomial(mu, trials, dispersion.scale)
    return binom(trials, mu)


class BetaBinomial:
    """Successes whose variance is `scale` times the binomial's, as far as it can be.

    scipy's would add up all probabilities. But P(Y ≤ k) is the chance that the rate
    lies below the (k + 1)th of n uniform numbers, and both have beta distributions. So
    it is the mean of the wider one's distribution function over the narrower one.
    """

    def __init__(self, mu: Array, trials: Array, scale: float) -> None:
        correlation = np.clip((scale - 1) / np.maximum(trials - 1, 1), 1e-9, 0.9)
        mu, total = np.clip(mu, 1e-12, 1 - 1e-12), 1 / correlation - 1
        self._mean, self._trials, self._scale = mu * trials, trials, scale
        self._shapes = mu * total, (1 - mu) * total

    def cdf(self, y: Array) -> Array:
        k = np.clip(np.floor(y), 0, self._trials - 1)
        narrow, wide = self._shapes, (k + 1, self._trials - k)
        if self._scale > 2:
            narrow, wide = wide, narrow
        mean = sum(
            share * betainc(*wide, betaincinv(*narrow, ndtr(z)))
            for share, z in zip(NORMAL_SHARES, NORMAL_NODES, strict=True)
        )
        below = mean if self._scale > 2 else 1 - mean
        return np.where(y < 0, 0.0, np.where(y >= self._trials, 1.0, below))

    def pmf(self, y: Array) -> Array:
        return self.cdf(y) - self.cdf(y - 1)

    def ppf(self, q: Array) -> Array:
        stride = np.sqrt(self._scale * self._mean) + 1
        return numerics.invert(self.cdf, q, self._mean + 0 * q, stride, whole=True)

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        rates = random_state.beta(*self._shapes, size)
        return random_state.binomial(self._trials, rates)


def power_variance(mu: Array, dispersion: Dispersion, power: float) -> Any:
    """With the variance scale × mu ** power; None if no such one is at hand."""
    from scipy.stats import gamma, invgauss

    scale = dispersion.scale / dispersion.size
    if power == 0:
        return normal(mu, dispersion)
    if power == 1:
        return counts(mu, dispersion)
    if 1 < power < 2:
        return CompoundPoisson(mu, scale, power)
    if power == 2:
        return gamma(1 / scale, scale=mu * scale)
    if power == 3:
        return invgauss(mu * scale, scale=1 / scale)
    return None


class CompoundPoisson:
    """Tweedie's distribution for a power between 1 and 2: a Poisson sum of gammas."""

    def __init__(self, mu: Array, scale: Any, power: float) -> None:
        self._mu, self._claims = mu, mu ** (2 - power) / (scale * (2 - power))
        self._shape = (2 - power) / (power - 1)
        self._unit = scale * (power - 1) * mu ** (power - 1)

    def _numbers(self, centre: Array) -> Any:
        """The numbers of claims that matter, and how many each stands for."""
        reach = 8 * np.sqrt(centre) + 12
        first = np.maximum(np.floor(centre - reach), 1)
        stride = np.maximum(np.floor(np.sqrt(centre / (1 + self._shape)) / 2), 1)
        count = int(((centre + reach - first) / stride).max()) + 1
        return ((first + k * stride, stride) for k in range(count))

    def _log_poisson(self, n: Array) -> Array:
        return xlogy(n, self._claims) - self._claims - gammaln(n + 1)

    def cdf(self, y: Array) -> Array:
        x, total = np.maximum(y, 0) / self._unit, np.exp(-self._claims)
        for n, stride in self._numbers(self._claims):
            mass = stride * np.exp(self._log_poisson(n))
            total = total + mass * gammainc(n * self._shape, x)
        return np.minimum(total, 1) * (y >= 0)

    def logpdf(self, y: Array) -> Array:
        """At 0, the log of the probability. The series is Dunn and Smyth's (2005)."""
        x, a = np.where(y > 0, y, self._mu) / self._unit, self._shape
        centre = self._claims ** (1 / (1 + a)) * (x / a) ** (a / (1 + a))
        total = np.full(np.shape(centre), -np.inf)
        for n, stride in self._numbers(centre):
            term = self._log_poisson(n) + n * a * np.log(x) - gammaln(n * a)
            total = np.logaddexp(total, term + np.log(stride))
        return np.where(y > 0, total - x - np.log(x * self._unit), -self._claims)

    def ppf(self, q: Array) -> Array:
        quantiles = numerics.invert(self.cdf, q, self._mu + 0 * q, self._mu)
        return np.where(q <= np.exp(-self._claims), 0.0, quantiles)

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        claims = random_state.poisson(self._claims, size)
        return random_state.gamma(claims * self._shape, self._unit)


def probabilities(
    distribution: Any, y: Array, size: Any = 1.0
) -> tuple[Array, Array] | None:
    """P(Y < y) and P(Y <= y) for each row; None if y cannot come from it."""
    if distribution is None:
        return None
    if not is_discrete(distribution):
        return distribution.cdf(_just_below(y)), distribution.cdf(y)
    total = np.round(y * size)
    if not np.allclose(y * size, total):
        return None
    return distribution.cdf(total - 1), distribution.cdf(total)


def z_scores(distribution: Any, y: Array) -> Array:
    """Φ⁻¹ of the mean of P(Y < y) and P(Y <= y), from the smaller tail if it can be."""
    before = np.ceil(y) - 1 if is_discrete(distribution) else _just_below(y)
    below = (distribution.cdf(before) + distribution.cdf(y)) / 2
    above = 1 - below
    if hasattr(distribution, "sf"):
        above = (distribution.sf(before) + distribution.sf(y)) / 2
    return np.where(below < 0.5, ndtri(below), -ndtri(above))


def _just_below(y: Array) -> Array:
    return y - 1e-15 * np.abs(y) - 1e-300


def is_discrete(distribution: Any) -> bool:
    return hasattr(getattr(distribution, "dist", distribution), "pmf")


class ZeroAltered:
    """Counts whose zero has another probability; the others keep their proportions."""

    def __init__(self, counts: Any, zero: Any) -> None:
        self._counts, self._zero = counts, zero
        self._factor = (1 - zero) / np.maximum(counts.sf(0), 1e-300)

    def pmf(self, y: Array) -> Array:
        return np.where(y == 0, self._zero, self._factor * self._counts.pmf(y))

    def cdf(self, y: Array) -> Array:
        return np.where(y < 0, 0.0, 1 - self._factor * self._counts.sf(y)).clip(0)

    def ppf(self, q: Array) -> Array:
        above = self._counts.isf(np.minimum((1 - q) / self._factor, 1))
        return np.where((q <= self._zero) & (self._zero > 0), 0.0, np.maximum(above, 1))

    def std(self) -> Array:
        mean, variance = self._counts.stats()
        return np.sqrt(self._factor * (variance + (1 - self._factor) * mean**2))
