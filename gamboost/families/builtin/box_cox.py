"""The families of growth charts: a power of the response is normal, or a t variable.

With the median μ, the spread σ and the power ν, z = ((y / μ)^ν - 1) / νσ, which is
log(y / μ) / σ at ν = 0. It is standard normal in the LMS method (Cole and Green, 1992),
and has a t distribution with τ degrees of freedom in Rigby and Stasinopoulos (2006).
A positive y keeps νz above -1 / σ, so z is cut off there, and the rest is scaled up.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamboost._native import row
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.compiled.elementary import (
    LOG_ROOT_2_PI,
    choose,
    digamma,
    exp,
    expm1,
    log,
    log1p,
    log_gamma,
    normal_tail,
)
from gamboost.families.distributions import Dispersion
from gamboost.families.likelihood import Barrier, Likelihood, LocationScale
from gamboost.families.links import IDENTITY, LOG, Link
from gamboost.families.loss import POSITIVE, Information, Offsets, Predictors, Values
from gamboost.families.parameters import Parameter

_LOG_TAU_CEILING = 7.0  # where a t distribution is a normal one
_NODES = np.linspace(-4.2, 4.2, 29)  # log(y / μ) / σ is their sinh, to reach far tails
_LARGEST_POWER = 100.0  # of log((y / μ)^ν), so that nothing overflows
_NUDGE = 1e-4  # in log τ
_FRACTIONS = 14  # pairs of terms, which give a tail to about 1e-8
_LOG_PI, _NORMAL_PEAK = float(np.log(np.pi)), float(np.exp(-LOG_ROOT_2_PI))


def _degrees_of_freedom(log_tau: Array) -> Array:
    return np.exp(np.minimum(log_tau, _LOG_TAU_CEILING))


@row
def _standardised(logs: Any, sigma: Any, nu: Any) -> Values:
    """From log(y / μ): z, minus its derivative by log μ, and its derivative by ν."""
    power = np.minimum(nu * logs, _LARGEST_POWER)
    near = np.abs(power) < 1e-4  # where the differences cancel
    safe, whole = choose(near, 1.0, power), exp(power)
    ratio = choose(near, 1 + power * (1 / 2 + power / 6), expm1(safe) / safe)
    bend = choose(near, 1 / 2 + power / 3, (whole - ratio) / safe)
    return logs * ratio / sigma, whole / sigma, logs * logs * bend / sigma


@row
def _uncut_normal(logs: Any, sigma: Any, nu: Any) -> Values:
    """The loss of log(y / μ) and its negative gradients, but for constants."""
    z, by_mu, by_nu = _standardised(logs, sigma, nu)
    return (
        z * z / 2 - np.minimum(nu * logs, _LARGEST_POWER / 2),
        z * by_mu,
        z * z,
        logs - z * by_nu,
    )


@row
def _uncut_t(logs: Any, sigma: Any, nu: Any, tau: Any) -> Values:
    z, by_mu, by_nu = _standardised(logs, sigma, nu)
    tails, pull = log1p(z * z / tau), z * (tau + 1) / (tau + z * z)
    return (
        (tau + 1) / 2 * tails - np.minimum(nu * logs, _LARGEST_POWER / 2),
        pull * by_mu,
        pull * z,
        logs - pull * by_nu,
        (pull * z - tau * tails) / 2,
    )


@row
def _edge(sigma: Any, nu: Any) -> Any:
    """How far from 0 z is cut off."""
    return 1 / np.maximum(sigma * np.abs(nu), 1e-60)


@row
def _lms(log_y: Any, log_mu: Any, log_sigma: Any, nu: Any) -> Values:
    sigma = exp(log_sigma)
    loss, by_mu, by_sigma, by_nu = _uncut_normal(log_y - log_mu, sigma, nu)
    edge = np.minimum(_edge(sigma, nu), 30.0)
    kernel = exp(-edge * edge / 2)
    lost = normal_tail(edge) * kernel
    cut = edge * kernel * _NORMAL_PEAK / (1 - lost)
    return (
        loss + log_y + log_sigma + LOG_ROOT_2_PI + log1p(-lost),
        by_mu - nu,
        by_sigma - 1 + cut,
        by_nu + cut * edge * sigma * np.sign(nu),
    )


@row
def _t_width(tau: Any) -> Any:
    """Minus the log of a t density at 0."""
    return log_gamma(tau / 2) - log_gamma((tau + 1) / 2) + (log(tau) + _LOG_PI) / 2


@row
def _t_tail(edge: Any, tau: Any) -> tuple[Any, Any]:
    """P(T > edge), and the edge times the density there.

    The tail is half an incomplete beta function. Its continued fraction (DLMF 8.17.22)
    is taken on the side where it converges quickly.
    """
    total, far = tau + edge * edge, edge * edge * (tau + 2) > 3 * tau
    a, b = choose(far, tau / 2, 0.5), choose(far, 0.5, tau / 2)
    x, upper, lower = choose(far, tau, edge * edge) / total, 1.0, 1.0
    for m in range(_FRACTIONS, 0, -1):  # backwards, as a ratio that needs no division
        even = (a + 2 * m - 1) * (a + 2 * m)
        upper, lower = even * upper + m * (b - m) * x * lower, even * upper
        odd = (a + 2 * m - 2) * (a + 2 * m - 1)
        upper, lower = (
            odd * upper - (a + m - 1) * (a + b + m - 1) * x * lower,
            odd * upper,
        )
    mass = edge * exp(-(tau + 1) / 2 * log1p(edge * edge / tau) - _t_width(tau))
    half = mass * (lower / upper) / (2 * a)
    return choose(far, half, 0.5 - half), mass


@row
def _bct(log_y: Any, log_mu: Any, log_sigma: Any, nu: Any, log_tau: Any) -> Values:
    sigma, tau = exp(log_sigma), exp(np.minimum(log_tau, _LOG_TAU_CEILING))
    loss, by_mu, by_sigma, by_nu, by_tau = _uncut_t(log_y - log_mu, sigma, nu, tau)
    edge = _edge(sigma, nu)
    lost, mass = _t_tail(edge, tau)
    change = _t_tail(edge, tau * (1 + _NUDGE))[0] - _t_tail(edge, tau * (1 - _NUDGE))[0]
    by_tau = by_tau + change / (2 * _NUDGE * (1 - lost))
    by_tau = by_tau + (tau * (digamma((tau + 1) / 2) - digamma(tau / 2)) - 1) / 2
    cut = mass / (1 - lost)
    return (
        loss + log_y + log_sigma + _t_width(tau) + log1p(-lost),
        by_mu - nu,
        by_sigma - 1 + cut,
        by_nu + cut * edge * sigma * np.sign(nu),
        by_tau * (log_tau < _LOG_TAU_CEILING),
    )


def _information(sigma: Array, *shape: Array) -> Information:
    """The covariance of the scores, by the trapezoid rule."""
    count = 2 + len(shape)
    uncut = _uncut_t if count == 4 else _uncut_normal
    pairs = [(k, m) for k in range(count) for m in range(k, count)]
    total: Any = 0.0
    sums: Any = [0.0] * count
    products: dict[tuple[int, int], Any] = dict.fromkeys(pairs, 0.0)
    for node in _NODES:
        loss, *scores = uncut(sigma * np.sinh(node), sigma, *shape)
        share = np.exp(-loss) * np.cosh(node)
        weighted, total = [share * score for score in scores], total + share
        sums = list(map(np.add, sums, weighted))
        for k, m in pairs:
            products[k, m] = products[k, m] + weighted[k] * scores[m]
    return {
        (k, m): (products[k, m] - sums[k] * sums[m] / total) / total for k, m in pairs
    }


class BoxCox:
    """The distribution of y, with the methods of scipy's."""

    def __init__(self, mu: Array, sigma: Array, nu: Array, *tau: Array) -> None:
        from scipy.stats import norm, t  # slow to import

        self._mu, self._sigma, self._nu, self._tau = mu, sigma, nu, tau
        self._law = t(*tau) if tau else norm
        self._lost = self._law.sf(_edge(sigma, nu))

    def _tail(self, y: Array, sign: int) -> Array:
        """P(Y ≤ y) for the sign 1, and P(Y > y) for -1."""
        logs = np.log(np.clip(y, 1e-300, 1e300)) - np.log(self._mu)
        z = _standardised(logs, self._sigma, self._nu)[0]
        uncut = self._law.cdf(sign * z) - self._lost * (sign * self._nu > 0)
        return np.where(y > 0, uncut / (1 - self._lost), sign < 0).clip(0, 1)

    def cdf(self, y: Array) -> Array:
        return self._tail(y, 1)

    def sf(self, y: Array) -> Array:
        return self._tail(y, -1)

    def pdf(self, y: Array) -> Array:
        logs = map(np.log, (np.clip(y, 1e-300, 1e300), self._mu, self._sigma))
        function: Any = _bct if self._tau else _lms
        return np.exp(-function(*logs, self._nu, *map(np.log, self._tau))[0]) * (y > 0)

    def ppf(self, q: Array) -> Array:
        sign, nu = np.where(q > 0.5, -1, 1), np.where(self._nu == 0, 1e-100, self._nu)
        tail = np.minimum(q, 1 - q) * (1 - self._lost) + self._lost * (sign * nu > 0)
        power = (nu * self._sigma * sign * self._law.ppf(tail)).clip(-1)
        with np.errstate(divide="ignore", over="ignore"):
            return self._mu * np.exp(np.log1p(power) / nu)


class BoxCoxLSSLoss(Likelihood):
    support = POSITIVE
    variance_power = 2
    has_mean = False  # it is infinite for some powers
    parameters: tuple[Parameter, ...] = (
        Parameter("mu", LOG, "log median", "ratio of medians"),
        Parameter("sigma", LOG, "log coefficient of variation", "ratio of variations"),
        Parameter("nu", IDENTITY, "power"),
    )

    row: Any = staticmethod(_lms)

    def columns(self, y: Array) -> tuple[Array]:
        return (np.log(y),)

    def distribution(self, f: Predictors, dispersion: Dispersion) -> BoxCox:
        return BoxCox(*self.responses(f))

    def information(self, y: Array, f: Predictors) -> Information:
        # It does not depend on μ, and the others are often the same in all rows.
        others = zip(self.parameters[1:], f[1:], strict=True)
        information = _information(
            *(p.link.inverse(v if np.ptp(v) else np.ravel(v)[:1]) for p, v in others)
        )
        if len(f) == 4:
            for k in range(3):
                information[k, 3] = information[k, 3] * (f[3] < _LOG_TAU_CEILING)
        return {pair: np.broadcast_to(h, len(y)) for pair, h in information.items()}

    def units(self, f: Predictors) -> Array:
        """Skewness goes with νσ, so a small spread needs a large power."""
        units = super().units(f)
        units[2] = max(0.05 / np.exp(np.mean(f[1])), 1)
        return units

    def barrier(self, f: Predictors) -> Barrier:
        """(νσ)¹⁰ / 100, which is next to nothing unless a tenth of z is cut off.

        Very skewed data can favour an ever larger cut, where μ is no median any more.
        """
        sigma = np.exp(f[1])
        skew = sigma * f[2]
        slope, bend = skew**9 / 10, 0.9 * skew**8
        return Barrier(
            skew**10 / 100,
            {1: -slope * skew, 2: -slope * sigma},
            {
                (1, 1): bend * skew**2,
                (1, 2): bend * skew * sigma,
                (2, 2): bend * sigma**2,
            },
        )

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        logs = np.log(y) - offset
        spread = numerics.robust_scale(logs, weights)
        guesses = [numerics.quantile(logs, weights), np.log(spread), 0.0, 2.0]
        return guesses[: len(self.parameters)]

    def best_constants(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        return super().start(y, weights, offsets)

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        """A log-normal. The power that suits all ages at once is far from any age's."""
        known = [np.zeros(len(y)) if o is None else o for o in offsets]
        levels = np.array(self.first_guess(y, weights, known[0]))
        return levels - [0, *(numerics.mean(offset, weights) for offset in known[1:])]

    def rough_fit(self, y: Array) -> Array:
        return np.log(y)

    def pearson_residuals(self, y: Array, weights: Array, f: Predictors) -> None:
        """The variance has no closed form, and may be infinite."""


class BoxCoxTLSSLoss(BoxCoxLSSLoss):
    longest_step = 0.7  # with τ near 1, the cut-off tail has a false optimum in ν
    parameters = (
        *BoxCoxLSSLoss.parameters,
        Parameter("tau", Link(_degrees_of_freedom), "log df", "ratio of df"),
    )
    row = staticmethod(_bct)


@dataclass(frozen=True)
class BoxCoxLSS(LocationScale):
    """The LMS method, for a positive response of which some power is normal.

    `mu` is about the median and `sigma` the coefficient of variation (log links). `nu`
    is the power: 1 gives a symmetric response, and 0 a log-normal one.

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.BoxCoxLSS().response((0.0, 0.0, 0.5))]
    [1.0, 1.0, 0.5]
    """

    _loss_type = BoxCoxLSSLoss


@dataclass(frozen=True)
class BoxCoxTLSS(LocationScale):
    """As `BoxCoxLSS`, with heavy tails: a t with `tau` degrees of freedom (log link).

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.BoxCoxTLSS().response((0.0, 0.0, 0.5, 0.0))]
    [1.0, 1.0, 0.5, 1.0]
    """

    _loss_type = BoxCoxTLSSLoss
