"""Counts with too many zeros, or with none: a count part whose zero is altered."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from gamboost._native import row
from gamboost._types import Array
from gamboost.families import distributions, numerics
from gamboost.families.builtin.location_scale import (
    NegativeBinomialLSS,
    count,
    no_count,
    with_factorial,
)
from gamboost.families.compiled.elementary import choose, exp, expm1, log1p, logistic
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Distribution, loss_of
from gamboost.families.likelihood import Likelihood, LocationScale
from gamboost.families.links import LINKS
from gamboost.families.loss import Information, Loss, Predictors, Support, Values
from gamboost.families.parameters import DISPERSION, RATE, Parameter

_EXTRA_ZERO = Parameter(
    "zero", LINKS["logit"], "log odds of an extra zero", "odds ratio of an extra zero"
)


@row
def _poisson_count(y: Any, log_factorial: Any, log_mu: Any) -> Values:
    mu = exp(log_mu)
    return mu - y * log_mu + log_factorial, y - mu


@row
def _inflation(y: Any, counted: Any, log_odds: Any) -> Values:
    """From the count part's loss: the loss, P(it made y), and the score of the odds."""
    _, genuine, extra = logistic(-log_odds - counted)
    (whole, share, _), zero = logistic(log_odds), y == 0
    of_zero = np.minimum(-log_odds, counted) - log1p(exp(-np.abs(-log_odds - counted)))
    return (
        choose(zero, of_zero, counted) + whole,
        choose(zero, genuine, 1.0),
        extra * zero - share,
    )


@row
def _inflated_poisson(y: Any, log_factorial: Any, log_mu: Any, log_odds: Any) -> Values:
    counted, by_mean = _poisson_count(y, log_factorial, log_mu)
    loss, genuine, by_zero = _inflation(y, counted, log_odds)
    return loss, genuine * by_mean, by_zero


@row
def _inflated_count(
    y: Any, log_factorial: Any, log_mu: Any, log_sigma: Any, log_odds: Any
) -> Values:
    counted, by_mean, by_dispersion = count(y, log_factorial, log_mu, log_sigma)
    loss, genuine, by_zero = _inflation(y, counted, log_odds)
    return loss, genuine * by_mean, genuine * by_dispersion, by_zero


@row
def _hurdle(y: Any, log_factorial: Any, log_mu: Any, log_sigma: Any) -> Values:
    seen, zero = count(y, log_factorial, log_mu, log_sigma), no_count(log_mu, log_sigma)
    odds = 1 / expm1(np.minimum(zero[0], 700.0))
    by_dispersion = seen[2] + odds * zero[2]
    # The information is costly, so a boosting step has the squared score in its place.
    return (
        seen[0] - log1p(odds),
        seen[1] + odds * zero[1],
        by_dispersion,
        by_dispersion * by_dispersion,
    )


class _PoissonCounts(Likelihood):
    row = staticmethod(_poisson_count)

    def columns(self, y: Array) -> tuple[Array, Array]:
        return with_factorial(y)

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): np.exp(f[0])}

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        return distributions.counts(np.exp(f[0]), Dispersion())


def _less_the_zero(
    counts: Loss, y: Array, f: Predictors, whole: Array, zero: Array
) -> tuple[Information, list[Array]]:
    """`whole` times the counts' information, less `zero` times that of a zero alone.

    Also returns the scores of a zero.
    """
    plain, size = counts.information(y, f), range(len(f))
    scores = counts.gradients(0 * y, f)
    information = {
        (k, m): whole * plain.get((k, m), 0.0) - zero * scores[k] * scores[m]
        for k in size
        for m in size[k:]
    }
    return information, scores


class _ZeroInflated(Likelihood):
    """The last predictor is that of the extra zeros."""

    _count_part: ClassVar[Loss]
    support = Support("a whole number, 0 or more,", lambda y: (y >= 0) & (y % 1 == 0))

    def typical(self, f: Predictors) -> Array:
        return np.exp(f[0]) * expit(-f[-1])

    def columns(self, y: Array) -> tuple[Array, Array]:
        return with_factorial(y)

    def _extra(self, y: Array, f: Predictors) -> Array:
        """The probability that a zero is an extra one."""
        return expit(f[-1] + self._count_part.value(0 * y, f[:-1]))

    def information(self, y: Array, f: Predictors) -> Information:
        f = [*f[:-1], np.maximum(f[-1], -100.0)]  # or the squared share would underflow
        last, extra, share = len(f) - 1, self._extra(y, f), expit(f[-1])
        doubt = share * (1 - extra)  # what a zero hides of the part that it came from
        blocks, scores = _less_the_zero(self._count_part, y, f[:-1], 1 - share, doubt)
        blocks |= {(k, last): doubt * score for k, score in enumerate(scores)}
        return blocks | {(last, last): share * np.maximum(extra - share, 1e-300)}

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        counts, share = self._count_part.distribution(f[:-1], dispersion), expit(f[-1])
        return distributions.ZeroAltered(counts, share + (1 - share) * counts.pmf(0))

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        rate = np.log(weights @ y / (weights @ np.exp(offset)) + 1e-300)
        return [rate + 0.3, *[-1.0] * (len(self.parameters) - 1)]

    def off_the_edge(self, start: Array, offsets: Array) -> Array:
        return np.r_[start[0], np.maximum(start[1:], -3.0 - offsets[1:])]


class ZeroInflatedPoissonLSSLoss(_ZeroInflated):
    parameters = RATE.named("mu"), _EXTRA_ZERO
    _count_part = _PoissonCounts(None)
    row = staticmethod(_inflated_poisson)


@dataclass(frozen=True)
class ZeroInflatedPoissonLSS(LocationScale):
    """Poisson counts with the mean `mu`, replaced by 0 with the probability `zero`.

    Examples
    --------
    >>> import gamboost as gb
    >>> [float(p) for p in gb.ZeroInflatedPoissonLSS().response((0.0, 0.0))]
    [1.0, 0.5]
    """

    _loss_type = ZeroInflatedPoissonLSSLoss


class ZeroInflatedNegativeBinomialLSSLoss(_ZeroInflated):
    parameters = RATE.named("mu"), DISPERSION, _EXTRA_ZERO
    _count_part = loss_of(NegativeBinomialLSS())
    row = staticmethod(_inflated_count)


@dataclass(frozen=True)
class ZeroInflatedNegativeBinomialLSS(LocationScale):
    """Counts as in `NegativeBinomialLSS`, replaced by 0 with the probability `zero`.

    Examples
    --------
    >>> import gamboost as gb
    >>> family = gb.ZeroInflatedNegativeBinomialLSS()
    >>> [float(p) for p in family.response((0.0, 0.0, 0.0))]
    [1.0, 1.0, 0.5]
    """

    _loss_type = ZeroInflatedNegativeBinomialLSSLoss


class HurdleLoss(Likelihood):
    _count_part = loss_of(NegativeBinomialLSS())
    support = Support("a whole number above 0", lambda y: (y > 0) & (y % 1 == 0))
    constants = ("log(dispersion)",)
    parameters = (RATE,)
    row = staticmethod(_hurdle)

    def _odds_of_zero(self, f: Predictors) -> Array:
        return 1 / np.expm1(np.minimum(no_count(*f)[0], 700))

    def responses(self, f: Predictors) -> Predictors:
        return (np.exp(f[0]) * (1 + self._odds_of_zero(f)),)

    def columns(self, y: Array) -> tuple[Array, Array]:
        return with_factorial(y)

    def information(self, y: Array, f: Predictors) -> Information:
        odds = self._odds_of_zero(f)
        return _less_the_zero(self._count_part, y, f, 1 + odds, odds * (1 + odds))[0]

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        counts = self._count_part.distribution(f, dispersion)
        return distributions.ZeroAltered(counts, 0.0)

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        exposure = numerics.mean(np.exp(offset), weights)
        return [np.log(numerics.mean(y - 0.9, weights) / exposure), -1.0]

    def off_the_edge(self, start: Array, offsets: Array) -> Array:
        # With the covariates' share still in it, the best dispersion may be infinite.
        excess = max(start[1] - 1.0, 0.0)
        return np.array([start[0] + excess, max(start[1] - excess, -6.0)])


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

    _loss_type = HurdleLoss
