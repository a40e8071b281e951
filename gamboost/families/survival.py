"""Cox's proportional hazards model."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import xlogy

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.families import numerics, scales
from gamboost.families.base import Family, Objective, Point, Predictors
from gamboost.families.spread import Noise

# With fewer held-out events, their own risk sets say too little, or nothing at all.
_FEW_EVENTS = 10


@dataclass(frozen=True, eq=False)
class Baseline:
    """Breslow's estimate in one stratum."""

    times: Array  # those with an event
    log_hazard: Array  # cumulative
    follow_up: float  # the last time at which anyone was seen


def strata_of(y: Array) -> Array:
    return y[:, 2].astype(np.intp) if y.shape[1] > 2 else np.zeros(len(y), np.intp)


class RiskSets:
    """Rows grouped by stratum and time. After this one sort, every sum is linear.

    `y` has the time, the event and, if there are strata, their codes.
    """

    def __init__(self, y: Array, weights: Array) -> None:
        times, rank = np.unique(y[:, 0], return_inverse=True)
        keys, self._slot = np.unique(
            strata_of(y) * len(times) + rank, return_inverse=True
        )
        self._strata, rank = np.divmod(keys, max(len(times), 1))
        self._times, self._event, self._weights = times[rank], y[:, 1], weights
        self.deaths = np.bincount(self._slot, weights * self._event)

    def reweighted(self, factors: Array) -> "RiskSets":
        """The same rows with their weights multiplied, and no new sort."""
        other = copy.copy(self)
        other._weights = self._weights * factors
        other.deaths = np.bincount(self._slot, other._weights * self._event)
        return other

    def _running(self, values: Array, step: int = 1) -> Array:
        """Cumulative sums within each stratum, forwards or backwards in time."""
        if not self._strata[-1:].any():
            return values[::step].cumsum()[::step]
        by_stratum = pd.Series(values[::step]).groupby(self._strata[::step], sort=False)
        return by_stratum.cumsum().to_numpy()[::step]

    def _at_risk(self, f: Array) -> tuple[Array, Array, float]:
        """Relative hazards and their sum over each risk set, both over exp(top)."""
        top = f.max(initial=-np.inf)
        hazard = np.exp(f - top)
        return hazard, np.maximum(self._sums(self._weights * hazard), 1e-300), top

    def _sums(self, values: Array) -> Array:
        return self._running(np.bincount(self._slot, values), -1)

    def _shared_out(self, hazard: Array, amounts: Array) -> Array:
        """Each row's part of an amount for each time, in proportion to its hazard."""
        return self._weights * hazard * self._running(amounts)[self._slot]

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
        exposure = np.maximum(self._running(steps)[self._slot], 1e-300)
        rates = (
            np.where(exposure > 1e-300, noise / exposure, 0.0) - reweighting * hazard
        )
        extra = np.bincount(self._slot, reweighting * self._event) + steps * self._sums(
            rates
        )
        return -self._shared_out(hazard, extra / at_risk)

    def baselines(self, f: Array) -> dict[int, Baseline]:
        """By the code of each stratum."""
        _, at_risk, top = self._at_risk(f)
        total, found = self._running(self.deaths / at_risk), {}
        for own in np.split(
            np.arange(len(total)), np.flatnonzero(np.diff(self._strata)) + 1
        ):
            steps = own[self.deaths[own] > 0]
            found[int(self._strata[own[0]])] = Baseline(
                self._times[steps],
                np.log(total[steps]) - top,
                float(self._times[own[-1]]),
            )
        return found

    def evaluate(self, f: Array) -> tuple[Array, Array]:
        """Each row's term of the negative partial log-likelihood, and its residual."""
        hazard, at_risk, top = self._at_risk(f)
        expected = hazard * self._running(self.deaths / at_risk)[self._slot]
        return self._event * (
            np.log(at_risk)[self._slot] + top - f
        ), self._event - expected


@dataclass(frozen=True)
class CoxPH(Family):
    """The negative partial log-likelihood, with Breslow's handling of ties.

    The response is ``Surv(time, event)``, right-censored. Predictions are relative
    hazards, and the result's `survival` gives survival curves. ``strata(g)`` in the
    formula gives each level of g a baseline hazard of its own.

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
    _has_level: ClassVar[bool] = False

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

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        return -float(weights @ RiskSets(y, weights).evaluate(f)[0])

    def _residuals(self, y: Array, weights: Array, f: Array) -> Array:
        return RiskSets(y, weights).evaluate(f)[1]

    def _deviance_residuals(self, y: Array, weights: Array, f: Array) -> Array:
        martingale = self._residuals(y, weights, f)
        excess = -martingale - xlogy(y[:, 1], y[:, 1] - martingale)
        return np.sign(martingale) * np.sqrt(2 * excess.clip(0))

    def _probabilities(
        self, y: Array, weights: Array, f: Array, noise: Noise
    ) -> tuple[Array, Array]:
        failed = -np.expm1(self._residuals(y, weights, f) - y[:, 1])
        return failed, np.where(y[:, 1], failed, 1.0)

    @property
    def _scales(self) -> tuple[scales.Scale, ...]:
        return (scales.LOG_HAZARD,)

    def _bind(self, y: Array, weights: Array, inbag: int) -> Objective:
        return _CoxObjective(self, y, weights, inbag)


class _CoxObjective(Objective):
    """The rows in the bag and those out of it have risk sets of their own.

    If few events are held out, their risk is instead what they add to that of the bag
    (Verweij and van Houwelingen, 1993).
    """

    def __init__(self, family: CoxPH, y: Array, weights: Array, inbag: int) -> None:
        super().__init__(family, y, weights, inbag)
        self._inside = RiskSets(y[:inbag], weights[:inbag])
        self._pooled = y[inbag:, 1].sum() < _FEW_EVENTS
        self._judged = slice(0 if self._pooled else inbag, None)
        self._judged_weights = weights[self._judged]
        self._outside = (
            RiskSets(y[self._judged], self._judged_weights) if inbag < len(y) else None
        )

    def evaluate(self, f: Predictors) -> Point:
        loss, gradient = self._inside.evaluate(f[0][: self.inbag])
        risk, outbag = float(self.weights @ loss), 0.0
        if self._outside:
            loss = self._outside.evaluate(f[0][self._judged])[0]
            outbag = float(self._judged_weights @ loss) - risk * self._pooled
        return Point(risk, outbag, f, gradient)
