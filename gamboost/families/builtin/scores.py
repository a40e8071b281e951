"""Scoring rules for a whole distribution function, taken over a grid of thresholds."""

from dataclasses import dataclass

import numpy as np

from gamboost._errors import check_choice
from gamboost._types import Array
from gamboost.families.family import Family
from gamboost.families.links import LINKS
from gamboost.families.loss import Information, Loss, Predictors
from gamboost.families.objective import Objective, Point
from gamboost.families.parameters import Parameter


def _brier(right: Array) -> Array:
    return ((1 - right) ** 2).mean(axis=1)


class _ScoreObjective(Objective):
    """Judges out of bag by the Brier score, whichever score is boosted.

    The log score has no bound, so one outlying row in a fold would stop the boosting
    long before the bulk of the distribution is fitted.
    """

    loss: "ScoreLoss"

    def evaluate(self, f: Predictors) -> Point:
        loss, gradient, right = self.loss.scores(self.y, f)
        loss[self.inbag :] = _brier(right[self.inbag :])
        return Point(*self._sums(loss), f, gradient)


class ScoreLoss(Loss):
    objective = _ScoreObjective

    def __init__(self, family: "ThresholdScore") -> None:
        super().__init__(family)
        self._link, self._brier = LINKS[family.link], family.score == "brier"
        self.parameters = (Parameter(label=f"shift on the {family.link} scale"),)

    def scores(self, y: Array, f: Predictors) -> tuple[Array, Array, Array]:
        """The loss, its negative gradient, and the forecast of what did happen."""
        h = np.clip(-f[0], *self._link.range)
        right, slope = self._link.side(h, y), -y * self._link.density(h)
        if self._brier:
            return _brier(right), 2 * (1 - right) * slope, right
        return -np.log(right).mean(axis=1), slope / right, right

    def variable_part(self, y: Array, f: Predictors) -> Array:
        return self.scores(y, f)[0]

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        return [self.scores(y, f)[1]]

    def information(self, y: Array, f: Predictors) -> Information:
        h = np.clip(-f[0], *self._link.range)
        each = (
            2 * self._link.density(h) ** 2 if self._brier else self._link.information(h)
        )
        return {(0, 0): each.mean(axis=1)}


@dataclass(frozen=True)
class ThresholdScore(Family):
    """The mean score of the forecasts P(Y <= t) = F(-f) over the thresholds t.

    `y` and `f` have a column for each threshold, and `y` is 1 where Y <= t and -1
    elsewhere. The minus sign makes a larger predictor mean a larger response, as it
    does in every other family.
    """

    link: str = "probit"
    score: str = "log"
    _loss_type = ScoreLoss

    def __post_init__(self) -> None:
        check_choice("link", self.link, LINKS)
        check_choice("score", self.score, ("log", "brier"))
