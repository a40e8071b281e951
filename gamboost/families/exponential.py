"""The families of generalised linear models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import digamma, entr, gammaln, xlogy

from gamboost._errors import DataError, check_between, check_choice
from gamboost._types import Array
from gamboost.families import following, loops, numerics, rows, scales, spread
from gamboost.families.base import COUNTS, POSITIVE, Family, Support
from gamboost.families.compiled import Compiled
from gamboost.families.following import LOG_SIZE_RANGE
from gamboost.families.links import LINKS
from gamboost.families.objective import FollowingObjective, Objective
from gamboost.families.spread import Noise


class MeanFamily(Family):
    """A model for the mean: it starts at the link of the mean response.

    A second column of `y`, if any, has the number of values that each is the mean of.
    """

    def _trials(self, y: Array) -> Array | float:
        return y[:, 1] if np.ndim(y) == 2 else 1.0

    def _residuals(self, y: Array, weights: Array, f: Array) -> Array:
        return means(y) - self.response(f)

    def _probabilities(
        self, y: Array, weights: Array, f: Array, noise: Noise
    ) -> tuple[Array, Array] | None:
        return super()._probabilities(means(y), weights, f, noise)

    @property
    def _counts(self) -> bool:
        return isinstance(self, Poisson | NegativeBinomial)

    def loss(self, y: Array, f: Array) -> Array:
        constant = self._constant(y)
        return self._evaluate(y, f)[0] + (0.0 if constant is None else constant)

    def negative_gradient(self, y: Array, f: Array) -> Array:
        return self._evaluate(y, f)[1]

    def _evaluate(self, y: Array, f: Array) -> tuple[Array, Array]:
        assert self._row
        function, setting = self._row
        return function(means(y), f, setting)

    def response(self, f: Array) -> Array:
        return np.exp(f)

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        if offset is None:
            return self._link_of_mean(y, weights)
        return super().start(y, weights, offset)

    def _link_of_mean(self, y: Array, weights: Array) -> float:
        # A resample may hold nothing but zeros.
        return float(np.log(numerics.mean(means(y), weights) or 0.5 / weights.sum()))

    def _first_guess(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[float, float]:
        level = self._link_of_mean(y, weights)
        return level - numerics.mean(offset, weights), float(np.ptp(offset)) or 1.0

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        if self._counts and np.ndim(precision) and (y % 1).any():
            y = np.column_stack([y, precision])  # that of the counts behind these rates
        return -float(weights @ self.loss(y, f))

    def _least_loss(self, y: Array) -> Array:
        return self.loss(y, np.log(np.maximum(means(y), 1e-100)))

    def _scale_range(self, y: Array) -> tuple[float, float]:
        """The least and the most that the variance can be, over the family's own."""
        return 0.0, np.inf

    def _pearson_residuals(self, y: Array, weights: Array, f: Array) -> Array:
        size = np.abs(self.negative_gradient(y, f))
        sd = np.sqrt(np.maximum(self.curvature(y, f), 1e-300))
        return np.sign(self._residuals(y, weights, f)) * size / sd

    @property
    def _scales(self) -> tuple[scales.Scale, ...]:
        return (scales.LOG_RATE if self._counts else scales.LOG_MEAN,)


@dataclass(frozen=True)
class Gaussian(MeanFamily):
    """Squared error, (y - f)², for a continuous response.

    Examples
    --------
    >>> import gamboost as gb
    >>> gb.Gaussian().loss(3.0, 1.0)
    4.0
    """

    _unit: ClassVar[float] = 0.5

    def response(self, f: Array) -> Array:
        return f

    @property
    def _scales(self) -> tuple[scales.Scale, ...]:
        return (scales.RESPONSE,)

    def _distribution(self, f: Array, noise: Noise) -> Any:
        return spread.normal(f, noise)

    def curvature(self, y: Array, f: Array) -> Array:
        return np.ones(len(f))

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return rows.gaussian, 0.0

    def _link_of_mean(self, y: Array, weights: Array) -> float:
        return numerics.mean(y, weights)

    def _newton_step(self, y: Array, weights: Array, f: Array) -> float:
        return 1.0

    def _least_loss(self, y: Array) -> Array:
        return np.zeros(len(y))

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        copies = weights / precision
        variance = numerics.mean(precision * (y - f) ** 2, copies)
        twice = xlogy(copies, 2 * np.pi * variance / precision) + copies
        return -float(twice.sum()) / 2


@dataclass(frozen=True)
class Poisson(MeanFamily):
    """The Poisson negative log-likelihood with a log link, for counts.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Poisson().response(0.0))
    1.0
    """

    def curvature(self, y: Array, f: Array) -> Array:
        return np.exp(f)

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return rows.poisson, 0.0

    def _constant(self, y: Array) -> Array:
        n, y = self._trials(y), means(y)
        return gammaln(n * y + 1) / n - y * np.log(n)

    def _distribution(self, f: Array, noise: Noise) -> Any:
        return spread.counts(np.exp(f), noise)

    def _scale_range(self, y: Array) -> tuple[float, float]:
        # What is not a whole number is no count, and has no reason to vary like one.
        return float(not (y % 1).any()), np.inf

    _support = COUNTS


@dataclass(frozen=True)
class Gamma(MeanFamily):
    """Half the gamma deviance with a log link, for a positive, skewed response.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Gamma().loss(1.0, 0.0))
    0.0
    """

    def curvature(self, y: Array, f: Array) -> Array:
        return np.ones(len(f))

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return rows.gamma, 0.0

    def _constant(self, y: Array) -> Array:
        return -np.log(y)

    def _distribution(self, f: Array, noise: Noise) -> Any:
        return spread.power_variance(np.exp(f), noise, 2)

    _support = POSITIVE

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        copies = weights / precision
        scale = numerics.mean(precision * self.negative_gradient(y, f) ** 2, copies)
        shape = precision / (scale or np.nan)
        scaled = shape * y * np.exp(-f)
        return -float(
            copies @ (scaled - shape * np.log(scaled) + np.log(y) + gammaln(shape))
        )


@dataclass(frozen=True)
class NegativeBinomial(MeanFamily):
    """Overdispersed counts with a log link, and variance mu + mu² / size.

    Parameters
    ----------
    size : float, optional
        By default it is estimated, and the result's `family` holds the estimate.
        Boosting uses maximum likelihood. The joint fit allows for the degrees of
        freedom of its penalised terms, as REML does.

    Examples
    --------
    >>> import gamboost as gb
    >>> gb.NegativeBinomial(size=2.5)
    NegativeBinomial(size=2.5)
    """

    size: float | None = None

    def __post_init__(self) -> None:
        if self.size is not None:
            check_between("size", self.size, 0)

    @property
    def _open(self) -> bool:
        return self.size is None

    def curvature(self, y: Array, f: Array) -> Array:
        return 1 / (np.exp(-f) + 1 / (self.size or 1.0))

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return rows.negative_binomial, self.size or 1.0

    def _constant(self, y: Array) -> Array:
        """A sum of n counts has n times the size."""
        size, n, y = self.size or 1.0, self._trials(y), means(y)
        ways = gammaln(n * size) + gammaln(n * y + 1) - gammaln(n * (y + size))
        return ways / n + y * np.log(size)

    def _bind(self, y: Array, weights: Array, inbag: int) -> Objective:
        return (_SizeObjective if self._open else Objective)(self, y, weights, inbag)

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        if offset is None or self.size:
            return super().start(y, weights, offset)
        level = Poisson().start(means(y), weights, offset)
        for _ in range(8):  # the size and the constant hardly depend on each other
            level = self._tuned(y, weights, offset + level).start(y, weights, offset)
        return level

    _support = COUNTS

    def _scale_range(self, y: Array) -> tuple[float, float]:
        return 1.0, np.inf if self.size else 1.0

    def _distribution(self, f: Array, noise: Noise) -> Any:
        return spread.counts(np.exp(f), noise._replace(scale=1.0), self.size or 1.0)

    def _tuned(self, y: Array, weights: Array, f: Array) -> "NegativeBinomial":
        return self._tuned_beside(y, weights, f, 0.0)

    def _tuned_beside(
        self, y: Array, weights: Array, f: Array, edf: float
    ) -> "NegativeBinomial":
        """As in REML, with the rows taken to have equal leverage."""
        if self.size is not None:
            return self
        (counts, n), place = _distinct(y)
        mu, totals, trials, y = (
            np.exp(f),
            np.bincount(place, weights),
            self._trials(y),
            means(y),
        )

        def slope(log_size: float) -> float:
            if not LOG_SIZE_RANGE[0] <= log_size <= LOG_SIZE_RANGE[1]:
                return -log_size
            size = np.exp(log_size)
            rest = (mu - y) / (mu + size) - np.log1p(mu / size)
            if edf:  # the derivative of half the log determinant of the information
                rest -= edf / (2 * weights.sum() * size) * mu / (mu + size)
            own = digamma(n * (counts + size)) - digamma(n * size)
            return totals @ own + weights @ rest

        excess = numerics.mean(trials * (y - mu) ** 2 - mu, weights) / numerics.mean(
            mu**2, weights
        )
        guess = -np.log(max(excess, 1e-4))
        return NegativeBinomial(float(np.exp(numerics.descend(slope, guess, 0.25))))


def _distinct(y: Array) -> tuple[tuple[Array, Array], Array]:
    """The distinct pairs of a mean and its number of counts, and each row's place."""
    pairs = y if y.ndim == 1 else y[:, 0] + 1j * y[:, 1]
    found, place = np.unique(pairs, return_inverse=True)
    return (found.real, found.imag + (y.ndim == 1)), place


class _SizeObjective(FollowingObjective):
    @cached_property
    def _compiled(self) -> Compiled:
        (counts, n), place = _distinct(self.y)
        sides = slice(self.inbag), slice(self.inbag, None)
        totals = [
            np.bincount(place[s], self._all_weights[s], len(counts)) for s in sides
        ]
        own = [loops.of_one_predictor(rows.negative_binomial), following.size]
        return self._compile(
            own, means(self.y), np.column_stack([counts, n, *totals]).ravel()
        )

    def _with(self, setting: float) -> NegativeBinomial:
        return NegativeBinomial(setting)


class BinaryFamily(MeanFamily):
    """`y` holds proportions, and their numbers of trials in a second column, if any."""

    _response_type: ClassVar[str] = "binary"
    _support = Support("0 or 1, or one of two labels,", lambda p: (p >= 0) & (p <= 1))

    def _constant(self, y: Array) -> Array | None:
        if np.ndim(y) < 2:
            return None
        trials, hits = y[:, 1], y[:, 0] * y[:, 1]
        ways = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1)
        return -ways / np.where(trials > 0, trials, 1.0)

    def _least_loss(self, y: Array) -> Array:
        p, ways = means(y), BinaryFamily._constant(self, y)
        return entr(p) + entr(1 - p) + (0.0 if ways is None else ways)

    def _scale_range(self, y: Array) -> tuple[float, float]:
        if np.ndim(y) == 2:
            return 1.0, np.inf if y[:, 1].max() > 1 else 1.0
        return (0.0, np.inf) if (y % 1).any() else (1.0, 1.0)

    def _share(self, y: Array, weights: Array) -> float:
        share = numerics.mean(means(y), weights)
        margin = 0.5 / max(weights.sum(), 2.0)  # a resample may lack a class
        return margin if share <= 0 else 1 - margin if share >= 1 - 1e-14 else share

    def _check(self, y: Array, weights: Array, name: str) -> None:
        p = means(y)
        used = p[weights > 0]
        if not used.any() or (used == 1).all():
            raise DataError(
                f"The response {name!r} has one class only in the rows used. A "
                "binomial model needs both."
            )

    def _distribution(self, f: Array, noise: Noise) -> Any:
        return spread.successes(self.response(f), noise)


def means(y: Array) -> Array:
    return y[:, 0] if np.ndim(y) == 2 else y


@dataclass(frozen=True)
class Binomial(BinaryFamily):
    """The binomial negative log-likelihood.

    The response is 0/1, bool, two labels (the later in sort or category order is
    the success), or ``cbind(successes, failures)``.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Binomial(link="probit").response(0.0))
    0.5
    """

    link: str = "logit"

    def __post_init__(self) -> None:
        check_choice("link", self.link, LINKS)

    def response(self, f: Array) -> Array:
        return LINKS[self.link].side(f, 1.0)

    @property
    def _scales(self) -> tuple[scales.Scale, ...]:
        return (scales.OF_LINKS[self.link],)

    def curvature(self, y: Array, f: Array) -> Array:
        link = LINKS[self.link]
        f = np.clip(f, *link.range)
        density = link.density(f)
        return density / link.side(f, 1.0) * density / link.side(f, -1.0)

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return getattr(rows, self.link), 0.0

    def _link_of_mean(self, y: Array, weights: Array) -> float:
        return float(LINKS[self.link].quantile(np.array(self._share(y, weights))))


class _Quasi(MeanFamily):
    """The same fit, but with a dispersion that is always estimated, as in R."""

    def _scale_range(self, y: Array) -> tuple[float, float]:
        return 0.0, np.inf

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        return np.nan


@dataclass(frozen=True)
class QuasiPoisson(_Quasi, Poisson):
    pass


@dataclass(frozen=True)
class QuasiBinomial(_Quasi, Binomial):
    pass
