"""The likelihood of a transformation model (Hothorn, Möst and Bühlmann, 2018).

An exact response has the loss -log F'(h) - log h', and one that lies between a and b
has -log(F(h(b)) - F(h(a))). Both are convex, since each link's density is log-concave,
so the observed information serves as the working weights.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.loss import Information, Loss, Predictors
from gamboost.families.response_intervals import Intervals
from gamboost.joint.working import WorkingLoss
from gamboost.weighting.record import Weighting

_FAR = 1e4  # an h at which F is 0 or 1
_FIRST_REACH = 3.0  # of the h from which the fit starts


class _Law(NamedTuple):
    """log F, log(1 - F), and -log F' with its first and second derivative."""

    log_cdf: Callable[[Array], Array]
    log_sf: Callable[[Array], Array]
    surprise: Callable[[Array], tuple[Array, Array, Array]]


def _normal(h: Array) -> tuple[Array, Array, Array]:
    return (h * h + np.log(2 * np.pi)) / 2, h, np.ones(len(h))


def _logistic(h: Array) -> tuple[Array, Array, Array]:
    loss = -special.log_expit(h) - special.log_expit(-h)
    return loss, np.tanh(h / 2), 2 * np.exp(-loss)


def _hazard(h: Array) -> Array:
    return np.exp(h.clip(-600, 300))


def _extreme_value(h: Array) -> tuple[Array, Array, Array]:
    return _hazard(h) - h, _hazard(h) - 1, _hazard(h)


_LAWS = {
    "probit": _Law(special.log_ndtr, lambda h: special.log_ndtr(-h), _normal),
    "logit": _Law(special.log_expit, lambda h: special.log_expit(-h), _logistic),
    "cloglog": _Law(
        lambda h: np.log(-np.expm1(-_hazard(h))), lambda h: -_hazard(h), _extreme_value
    ),
}


class TransformationLikelihood(WorkingLoss):
    """The slope is in units of the responses' spread.

    For an interval, the value is the mean of those at its ends, and the slope is that
    of the chord. For a censored row they are those at the boundary.
    """

    def __init__(
        self, loss: Loss, y: Array, weighting: Weighting, intervals: Intervals
    ) -> None:
        super().__init__(loss, y, weighting.with_unit_scale())
        self._law, self._intervals = _LAWS[loss.family.link], intervals
        lower, upper, width = (part[self._used] for part in intervals[:3])
        self._exact = lower == upper
        self._open = np.isinf([lower, upper])[:, ~self._exact]
        spans = np.where(np.isinf(upper - lower), 0, upper - lower)
        self._half = spans[~self._exact] / intervals.spread / 2
        self._log_unit = np.log(np.where(self._exact, intervals.spread, width))

    def start(self, offsets: Predictors) -> Array:
        """The baseline has the constant. The first h is a line."""
        places, spread = self._intervals.finite().mean(axis=0), self._intervals.spread
        places -= numerics.quantile(places, self.weighting.cases)
        stride = max(spread, np.abs(places[self._used]).max() / _FIRST_REACH)
        level = numerics.mean(offsets[0], self.weighting.cases)
        value = offsets[0] - level - places / stride
        self.guess = [value, np.full(len(value), -spread / stride)]
        return np.zeros(1)

    def _ends(self, f: Predictors) -> tuple[Array, Array, Array]:
        """Of the rows that are not exact: h(a), h(b), and the log probability."""
        value, slope = (-v[~self._exact] for v in f)
        a = np.where(self._open[0], -_FAR, value - slope * self._half)
        b = np.where(self._open[1], _FAR, value + slope * self._half)
        law, high = self._law, a + b > 0  # of two tails, the smaller does not cancel
        whole = np.where(high, law.log_sf(a), law.log_cdf(b))
        beyond = np.where(high, law.log_sf(b), law.log_cdf(a))
        return a, b, whole + np.log(-np.expm1(beyond - whole))

    def _losses(self, f: Predictors) -> Array:
        """NaN where h falls."""
        value, slope = (-v[self._exact] for v in f)
        losses = self._log_unit.copy()
        losses[self._exact] += self._law.surprise(value)[0] - np.log(slope)
        losses[~self._exact] -= self._ends(f)[2]
        return losses

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        value, slope = (-v[self._exact] for v in f)
        _, pull, bend = self._law.surprise(value)
        found = np.empty((5, len(self._exact)))
        found[:, self._exact] = pull, -1 / slope, bend, 0 * bend, slope**-2.0
        found[:, ~self._exact] = self._of_intervals(f)
        return list(found[:2]), {(0, 0): found[2], (0, 1): found[3], (1, 1): found[4]}

    def _of_intervals(self, f: Predictors) -> list[Array]:
        a, b, log_chance = self._ends(f)
        (at_a, pull_a, _), (at_b, pull_b, _) = map(self._law.surprise, (a, b))
        # The density at each end, over the probability between them.
        low, high = np.exp(-np.array([at_a, at_b]) - log_chance) * ~self._open
        half, rise, total = self._half, high - low, high + low
        turn = pull_b * high - pull_a * low
        return [
            -rise,
            -half * total,
            (rise**2 + turn).clip(0),
            half * (rise * total + pull_b * high + pull_a * low),
            half**2 * (total**2 + turn),
        ]

    def _pearson(self, f: Predictors, u: Array, curvature: Array) -> float:
        return self.weighting.count
