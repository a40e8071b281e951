"""Counts with too many zeros, or with none: a count part whose zero is altered."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from gamboost._native import row
from gamboost._types import Array
from gamboost.families import numerics, spread
from gamboost.families.base import Support
from gamboost.families.distributions import (
    NegativeBinomialLSS,
    count,
    no_count,
    with_factorial,
)
from gamboost.families.elementary import choose, exp, expm1, log1p, logistic
from gamboost.families.likelihood import Curvatures, Distribution, LocationScale, Values
from gamboost.families.objective import Predictors
from gamboost.families.scales import LOG_DISPERSION, LOG_RATE, Scale

_EXTRA_ZERO = Scale("log odds of an extra zero", "odds ratio of an extra zero")


@row
def _poisson(y: Any, f: Any) -> Values:
    mu = exp(f[0])
    return mu - y[0] * f[0] + y[1], y[0] - mu


@row
def _inflation(y: Any, counted: Any, log_odds: Any) -> Values:
    """From the count part's loss: the loss, P(it made y), and the score of the odds."""
    _, genuine, extra = logistic(-log_odds - counted)
    (whole, share, _), zero = logistic(log_odds), y[0] == 0
    of_zero = np.minimum(-log_odds, counted) - log1p(exp(-np.abs(-log_odds - counted)))
    return (
        choose(zero, of_zero, counted) + whole,
        choose(zero, genuine, 1.0),
        extra * zero - share,
    )


@row
def _inflated_poisson(y: Any, f: Any) -> Values:
    counted, by_mean = _poisson(y, f)
    loss, genuine, by_zero = _inflation(y, counted, f[1])
    return loss, genuine * by_mean, by_zero


@row
def _inflated_count(y: Any, f: Any) -> Values:
    counted, by_mean, by_dispersion = count(y, f)
    loss, genuine, by_zero = _inflation(y, counted, f[2])
    return loss, genuine * by_mean, genuine * by_dispersion, by_zero


@row
def _hurdle(y: Any, f: Any) -> Values:
    seen, zero = count(y, f), no_count(f)
    odds = 1 / expm1(np.minimum(zero[0], 700.0))
    by_dispersion = seen[2] + odds * zero[2]
    # The information is costly, so a boosting step has the squared score in its place.
    return (
        seen[0] - log1p(odds),
        seen[1] + odds * zero[1],
        by_dispersion,
        by_dispersion * by_dispersion,
    )


class _PoissonCounts(Distribution):
    _row = _poisson

    def _columns(self, y: Array) -> tuple[Array, Array]:
        return with_factorial(y)

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        return {(0, 0): np.exp(f[0])}

    def _distribution(self, f: Predictors) -> Any:
        return spread.counts(np.exp(f[0]), spread.Noise())


def _less_the_zero(
    counts: Distribution, y: Array, f: Predictors, whole: Array, zero: Array
) -> tuple[Curvatures, list[Array]]:
    """`whole` times the counts' information, less `zero` times that of a zero alone.

    Also returns the scores of a zero.
    """
    own, size = counts._information(y, f), range(len(f))
    scores = counts._gradients(0 * y, f)
    return {
        (k, m): whole * own.get((k, m), 0.0) - zero * scores[k] * scores[m]
        for k in size
        for m in size[k:]
    }, scores


class _ZeroInflated(LocationScale):
    """The last predictor is that of the extra zeros."""

    _count_part: ClassVar[Distribution]
    _support = Support("a whole number, 0 or more,", lambda y: (y >= 0) & (y % 1 == 0))

    def response(self, f: Predictors) -> Predictors:
        return *map(np.exp, f[:-1]), expit(f[-1])

    def _typical(self, f: Predictors) -> Array:
        return np.exp(f[0]) * expit(-f[-1])

    def _columns(self, y: Array) -> tuple[Array, Array]:
        return with_factorial(y)

    def _extra(self, y: Array, f: Predictors) -> Array:
        """The probability that a zero is an extra one."""
        return expit(f[-1] + self._count_part.loss(0 * y, f[:-1]))

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        f = [*f[:-1], np.maximum(f[-1], -100.0)]  # or the squared share would underflow
        last, extra, share = len(f) - 1, self._extra(y, f), expit(f[-1])
        doubt = share * (1 - extra)  # what a zero hides of the part that it came from
        found, scores = _less_the_zero(self._count_part, y, f[:-1], 1 - share, doubt)
        found |= {(k, last): doubt * score for k, score in enumerate(scores)}
        return found | {(last, last): share * np.maximum(extra - share, 1e-300)}

    def _distribution(self, f: Predictors) -> Any:
        counts, share = self._count_part._distribution(f[:-1]), expit(f[-1])
        return spread.ZeroAltered(counts, share + (1 - share) * counts.pmf(0))

    def _first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        rate = np.log(weights @ y / (weights @ np.exp(offset)) + 1e-300)
        return [rate + 0.3, *[-1.0] * (len(self._parameters) - 1)]

    def _inside(self, start: Array, offsets: Array) -> Array:
        return np.r_[start[0], np.maximum(start[1:], -3.0 - offsets[1:])]


@dataclass(frozen=True)
class ZeroInflatedPoissonLSS(_ZeroInflated):
    """Poisson counts with the mean `mu`, replaced by 0 with the probability `zero`.

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.ZeroInflatedPoissonLSS().response((0.0, 0.0))]
    [1.0, 0.5]
    """

    _count_part, _row = _PoissonCounts(), _inflated_poisson
    _parameters = "mu", "zero"
    _scales = LOG_RATE, _EXTRA_ZERO


@dataclass(frozen=True)
class ZeroInflatedNegativeBinomialLSS(_ZeroInflated):
    """Counts as in `NegativeBinomialLSS`, replaced by 0 with the probability `zero`.

    Examples
    --------
    >>> import gamboost as gb
    >>> family = gb.ZeroInflatedNegativeBinomialLSS()
    >>> [float(p) for p in family.response((0.0, 0.0, 0.0))]
    [1.0, 1.0, 0.5]
    """

    _count_part, _row = NegativeBinomialLSS(), _inflated_count
    _parameters = "mu", "sigma", "zero"
    _scales = LOG_RATE, LOG_DISPERSION, _EXTRA_ZERO


@dataclass(frozen=True)
class Hurdle(Distribution):
    """Counts above 0: a negative binomial without its zero, as in mboost.

    The predictor is the log of the mean before the zeros are cut off, and a prediction
    is the mean after. Model whether a count is above 0 with `Binomial`. `params` ends
    with the log of the dispersion, which is one over the size.

    Examples
    --------
    >>> import gamboost as gb
    >>> round(float(gb.Hurdle().response((0.0, 0.0))[0]), 6)
    2.0
    """

    _count_part: ClassVar[Distribution] = NegativeBinomialLSS()
    _support = Support("a whole number above 0", lambda y: (y > 0) & (y % 1 == 0))
    _constants = ("log(dispersion)",)
    _scales = (LOG_RATE,)
    _row = _hurdle

    def _odds_of_zero(self, f: Predictors) -> Array:
        return 1 / np.expm1(np.minimum(no_count(f)[0], 700))

    def response(self, f: Predictors) -> Predictors:
        return (np.exp(f[0]) * (1 + self._odds_of_zero(f)),)

    def _columns(self, y: Array) -> tuple[Array, Array]:
        return with_factorial(y)

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        odds = self._odds_of_zero(f)
        return _less_the_zero(self._count_part, y, f, 1 + odds, odds * (1 + odds))[0]

    def _distribution(self, f: Predictors) -> Any:
        return spread.ZeroAltered(self._count_part._distribution(f), 0.0)

    def _first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        return [
            np.log(
                numerics.mean(y - 0.9, weights) / numerics.mean(np.exp(offset), weights)
            ),
            -1.0,
        ]

    def _inside(self, start: Array, offsets: Array) -> Array:
        # With the covariates' share still in it, the best dispersion may be infinite.
        excess = max(start[1] - 1.0, 0.0)
        return np.array([start[0] + excess, max(start[1] - excess, -6.0)])
