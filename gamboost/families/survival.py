"""Cox's proportional hazards model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.base import Family, Objective, Point, Predictors


class RiskSets:
    """Rows grouped by time. After this one sort, every sum takes linear time."""

    def __init__(self, y: Array, weights: Array) -> None:
        self.times, self._slot = np.unique(y[:, 0], return_inverse=True)
        self._event, self._weights = y[:, 1], weights
        self.deaths = np.bincount(self._slot, weights * self._event)

    def _at_risk(self, f: Array) -> tuple[Array, Array, float]:
        """Relative hazards and their sum over each risk set, both over exp(top)."""
        top = f.max(initial=-np.inf)
        hazard = np.exp(f - top)
        return hazard, np.maximum(self._sums(self._weights * hazard), 1e-300), top

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._slot, values)[::-1].cumsum()[::-1]

    def _shared_out(self, hazard: Array, amounts: Array) -> Array:
        """Each row's part of an amount for each time, in proportion to its hazard."""
        return self._weights * hazard * np.cumsum(amounts)[self._slot]

    def coupling(self, f: Array, change: Array) -> Array:
        """What the risk sets take off the diagonal curvature, times a change in f."""
        hazard, at_risk, _ = self._at_risk(f)
        means = self._sums(self._weights * hazard * change) / at_risk
        return self._shared_out(hazard, self.deaths * means / at_risk)

    def reaction(self, f: Array, reweighting: Array, noise: Array) -> Array:
        """The change in the weighted residuals as the baseline hazard adapts.

        It adapts to a small change in the weights, and to `noise` in the rows' numbers
        of events, which falls along their time at risk as their expected events do.
        """
        hazard, at_risk, _ = self._at_risk(f)
        steps = self.deaths / at_risk
        exposure = np.maximum(np.cumsum(steps)[self._slot], 1e-300)
        rates = (
            np.where(exposure > 1e-300, noise / exposure, 0.0) - reweighting * hazard
        )
        extra = np.bincount(self._slot, reweighting * self._event) + steps * self._sums(
            rates
        )
        return -self._shared_out(hazard, extra / at_risk)

    def log_baseline(self, f: Array) -> Array:
        """The log of Breslow's cumulative hazard at each time with an event."""
        _, at_risk, top = self._at_risk(f)
        return np.log(np.cumsum(self.deaths / at_risk)[self.deaths > 0]) - top

    def evaluate(self, f: Array) -> tuple[Array, Array]:
        """Each row's term of the negative partial log-likelihood, and its residual."""
        hazard, at_risk, top = self._at_risk(f)
        expected = hazard * np.cumsum(self.deaths / at_risk)[self._slot]
        return self._event * (
            np.log(at_risk)[self._slot] + top - f
        ), self._event - expected


@dataclass(frozen=True)
class CoxPH(Family):
    """The negative partial log-likelihood, with Breslow's handling of ties.

    The response is ``Surv(time, event)``, right-censored. Predictions are relative
    hazards, and the result's `survival` gives survival curves.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"t": [5, 8, 2, 9, 3], "dead": [1, 0, 1, 1, 1], "x": [3, 1, 4, 2, 6]}
    >>> res = gb.gamboost("Surv(t, dead) ~ bols(x)", data, family=gb.CoxPH(), mstop=50)
    >>> res.survival({"x": [1, 6]}, times=[3, 5]).shape
    (2, 2)
    """

    _response_type: ClassVar[str] = "survival"
    _rowwise: ClassVar[bool] = False

    def loss(self, y: Array, f: Array) -> Array:
        return RiskSets(y, np.ones(len(y))).evaluate(f)[0]

    def negative_gradient(self, y: Array, f: Array) -> Array:
        return RiskSets(y, np.ones(len(y))).evaluate(f)[1]

    def response(self, f: Array) -> Array:
        return np.exp(f)

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        return 0.0

    def curvature(self, y: Array, f: Array) -> Array:
        return y[:, 1] - self.negative_gradient(y, f)

    def _newton_step(self, y: Array, weights: Array, f: Array) -> float:
        return 1 / numerics.mean(y[:, 1], weights)

    def _check(self, y: Array, weights: Array, name: str) -> None:
        if weights @ y[:, 1] == 0:
            raise DataError(
                f"{name} has no event in the rows used. Code an event as 1."
            )

    def _log_likelihood(self, y: Array, weights: Array, f: Array) -> float:
        return -float(weights @ RiskSets(y, weights).evaluate(f)[0])

    def _residuals(self, y: Array, weights: Array, f: Array) -> Array:
        return RiskSets(y, weights).evaluate(f)[1]

    def _bind(self, y: Array, weights: Array, inbag: int) -> Objective:
        return _CoxObjective(self, y, weights, inbag)


class _CoxObjective(Objective):
    """The rows in the bag and those out of it have risk sets of their own."""

    def __init__(self, family: CoxPH, y: Array, weights: Array, inbag: int) -> None:
        super().__init__(family, y, weights, inbag)
        self._inside = RiskSets(y[:inbag], weights[:inbag])
        self._outside = RiskSets(y[inbag:], weights[inbag:]) if inbag < len(y) else None

    def evaluate(self, f: Predictors) -> Point:
        loss, gradient = self._inside.evaluate(f[0][: self.inbag])
        if self._outside:
            loss = np.concatenate([loss, self._outside.evaluate(f[0][self.inbag :])[0]])
        return Point(*self._sums(loss), f, gradient)
