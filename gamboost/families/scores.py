"""Scoring rules for a whole distribution function, taken over a grid of thresholds."""

from dataclasses import dataclass

import numpy as np

from gamboost._errors import check_choice
from gamboost._types import Array
from gamboost.families.base import Family
from gamboost.families.links import LINKS
from gamboost.families.objective import Objective, Point, Predictors
from gamboost.families.scales import Scale


@dataclass(frozen=True)
class ThresholdScore(Family):
    """The mean score of the forecasts P(Y <= t) = F(-f) over the thresholds t.

    `y` and `f` have a column for each threshold, and `y` is 1 where Y <= t and -1
    elsewhere. The minus sign makes a larger predictor mean a larger response, as it
    does in every other family.
    """

    link: str = "probit"
    score: str = "log"

    def __post_init__(self) -> None:
        check_choice("link", self.link, LINKS)
        check_choice("score", self.score, ("log", "brier"))

    def loss(self, y: Array, f: Array) -> Array:
        return self._scores(y, f)[0]

    def negative_gradient(self, y: Array, f: Array) -> Array:
        return self._scores(y, f)[1]

    def curvature(self, y: Array, f: Array) -> Array:
        link = LINKS[self.link]
        h = np.clip(-f, *link.range)
        density = link.density(h)
        if self.score == "brier":
            return 2 * (density**2).mean(axis=1)
        return (density / link.side(h, 1.0) * density / link.side(h, -1.0)).mean(axis=1)

    def _scores(self, y: Array, f: Array) -> tuple[Array, Array, Array]:
        """The loss, its negative gradient, and the forecast of what did happen."""
        link = LINKS[self.link]
        h = np.clip(-f, *link.range)
        right, slope = link.side(h, y), -y * link.density(h)
        if self.score == "brier":
            return _brier(right), 2 * (1 - right) * slope, right
        return -np.log(right).mean(axis=1), slope / right, right

    @property
    def _scales(self) -> tuple[Scale, ...]:
        return (Scale(f"shift on the {self.link} scale"),)

    def _bind(self, y: Array, weights: Array, inbag: int) -> Objective:
        return _ScoreObjective(self, y, weights, inbag)


def _brier(right: Array) -> Array:
    return ((1 - right) ** 2).mean(axis=1)


class _ScoreObjective(Objective):
    """Judges out of bag by the Brier score, whichever score is boosted.

    The log score has no bound, so one outlying row in a fold would stop the boosting
    long before the bulk of the distribution is fitted.
    """

    def evaluate(self, f: Predictors) -> Point:
        loss, gradient, right = self.family._scores(self.y, f[0])
        loss[self.inbag :] = _brier(right[self.inbag :])
        return Point(*self._sums(loss), f, gradient)
