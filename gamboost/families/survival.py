"""Cox's proportional hazards model."""

import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import xlogy

from gamboost._errors import DataError, check_between, check_choice
from gamboost._types import Array
from gamboost.families import numerics, scales
from gamboost.families.base import Family, Objective, Point, Predictors
from gamboost.families.spread import Noise

# With fewer held-out events, their own risk sets say too little, or nothing at all.
_FEW_EVENTS = 10
_MOST_STEPS = 10_000_000


@dataclass(frozen=True, eq=False)
class Baseline:
    """Breslow's estimate in one stratum."""

    times: Array  # those with an event
    log_hazard: Array  # cumulative
    follow_up: float  # the last time at which anyone was seen


def strata_of(y: Array) -> Array:
    return y[:, 2].astype(np.intp) if y.shape[1] > 2 else np.zeros(len(y), np.intp)


def entries_of(y: Array) -> Array:
    return y[:, 3] if y.shape[1] > 3 else np.zeros(0)


def check_events(y: Array, weights: Array, name: str) -> None:
    if weights @ y[:, 1] == 0:
        raise DataError(f"{name} has no event in the rows used. Code an event as 1.")


class RiskSets:
    """Rows grouped by stratum and time. After this one sort, every sum is linear.

    `y` has the time and the event, then any codes of strata, then any times of entry.
    Under Efron's rule, a time with d events is d steps, and the hazard of those who
    die leaves the risk set in equal parts. Under Breslow's it is one step.
    """

    def __init__(self, y: Array, weights: Array, ties: str) -> None:
        times, rank = np.unique(np.r_[y[:, 0], entries_of(y)], return_inverse=True)
        keys, slots = np.unique(
            np.resize(strata_of(y), len(rank)) * len(times) + rank, return_inverse=True
        )
        self._slot, self._entry = np.split(slots, [len(y)])
        self._strata, rank = np.divmod(keys, max(len(times), 1))
        self._times, self._event, self._weights = times[rank], y[:, 1].copy(), weights
        self._deaths = self._by_time(weights * self._event)
        counts = 1 * (self._deaths > 0)
        if efron := ties == "efron":  # whole weights are copies of a row, in reason
            copies = not (weights % 1).any() and self._deaths.sum() < _MOST_STEPS
            tied = self._deaths if copies else self._by_time(self._event)
            counts = counts * tied.astype(np.int64)
        self._efron, self._time = efron, np.repeat(np.arange(len(keys)), counts)
        self._steps = counts[self._time]
        earlier = np.arange(len(self._time)) - (counts.cumsum() - counts)[self._time]
        self._gone = earlier / self._steps

    def reweighted(self, factors: Array) -> "RiskSets":
        """The same rows with their weights multiplied, and no new sort."""
        other = copy.copy(self)
        other._weights = self._weights * factors
        other._deaths = self._by_time(other._weights * self._event)
        return other

    @property
    def _mass(self) -> Array:
        """The weight of the events of each step."""
        return self._deaths[self._time] / self._steps

    def _by_time(self, values: Array, slots: Array | None = None) -> Array:
        return np.bincount(
            self._slot if slots is None else slots, values, len(self._times)
        )

    def _running(self, values: Array, step: int = 1) -> Array:
        """Cumulative sums within each stratum, forwards or backwards in time."""
        if not self._strata[-1:].any():
            return values[::step].cumsum()[::step]
        by_stratum = pd.Series(values[::step]).groupby(self._strata[::step], sort=False)
        return by_stratum.cumsum().to_numpy()[::step]

    def _sums(self, values: Array) -> Array:
        """The sum over the risk set of each step."""
        changes = self._by_time(values)
        if len(self._entry):
            changes -= self._by_time(values, self._entry)
        found = self._running(changes, -1)[self._time]
        if self._efron:
            found -= self._gone * self._by_time(values * self._event)[self._time]
        return found

    def _met(self, amounts: Array) -> Array:
        """Each row's sum of an amount for each step, over the steps that it is in."""
        total = self._running(self._by_time(amounts, self._time))
        found = total[self._slot] - (total[self._entry] if len(self._entry) else 0.0)
        if self._efron:
            found -= (
                self._event
                * self._by_time(amounts * self._gone, self._time)[self._slot]
            )
        return found

    def _at_risk(self, f: Array) -> tuple[Array, Array, float]:
        """Relative hazards and their sum over each risk set, both over exp(top)."""
        top = f.max(initial=-np.inf)
        hazard = np.exp(f - top)
        return hazard, np.maximum(self._sums(self._weights * hazard), 1e-300), top

    def coupling(self, f: Array, change: Array) -> Array:
        """What the risk sets take off the diagonal curvature, times a change in f."""
        hazard, at_risk, _ = self._at_risk(f)
        means = self._sums(self._weights * hazard * change) / at_risk
        return self._weights * hazard * self._met(self._mass * means / at_risk)

    def reaction(self, f: Array, reweighting: Array, noise: Array) -> Array:
        """The change in the weighted residuals as the baseline hazard adapts.

        It adapts to a small change in the weights, and to `noise` in the rows' numbers
        of events, which falls along their time at risk as their expected events do.
        """
        hazard, at_risk, _ = self._at_risk(f)
        steps = self._mass / at_risk
        exposure = np.maximum(self._met(steps), 1e-300)
        rates = (
            np.where(exposure > 1e-300, noise / exposure, 0.0) - reweighting * hazard
        )
        extra = self._by_time(reweighting * self._event)[self._time] / self._steps
        extra += steps * self._sums(rates)
        return -self._weights * hazard * self._met(extra / at_risk)

    def baselines(self, f: Array) -> dict[int, Baseline]:
        """By the code of each stratum."""
        _, at_risk, top = self._at_risk(f)
        total, found = (
            self._running(self._by_time(self._mass / at_risk, self._time)),
            {},
        )
        for own in np.split(
            np.arange(len(total)), np.flatnonzero(np.diff(self._strata)) + 1
        ):
            steps = own[self._deaths[own] > 0]
            found[int(self._strata[own[0]])] = Baseline(
                self._times[steps],
                np.log(total[steps]) - top,
                float(self._times[own[-1]]),
            )
        return found

    def least_risk(self) -> float:
        """That of a fit which knew who dies when."""
        return float(self._mass @ np.log(self._deaths[self._time] * (1 - self._gone)))

    def evaluate(self, f: Array) -> tuple[Array, Array]:
        """Each row's term of the negative partial log-likelihood, and its residual."""
        hazard, at_risk, top = self._at_risk(f)
        logs = self._by_time(np.log(at_risk) / self._steps, self._time)[self._slot]
        expected = hazard * self._met(self._mass / at_risk)
        return self._event * (logs + top - f), self._event - expected


@dataclass(frozen=True, repr=False)
class CoxPH(Family):
    """The negative partial log-likelihood.

    The response is ``Surv(time, event)``, or ``Surv(start, stop, event)`` for delayed
    entry and covariates that change. Predictions are relative hazards, and the result's
    `survival` gives survival curves. ``strata(g)`` in the formula gives each level of g
    a baseline hazard of its own.

    Parameters
    ----------
    ties : {"breslow", "efron"}
        How to count events at the same time. Efron's rule is better if there are many.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"t": [5, 8, 2, 9, 3], "dead": [1, 0, 1, 1, 1], "x": [3, 1, 4, 2, 6]}
    >>> res = gb.gamboost("Surv(t, dead) ~ bols(x)", data, family=gb.CoxPH(), mstop=50)
    >>> res.survival({"x": [1, 6]}, times=[3, 5]).shape
    (2, 2)
    """

    ties: str = field(default="breslow", kw_only=True)
    _response_type: ClassVar[str] = "survival"
    _has_level: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("breslow", "efron"))

    def __repr__(self) -> str:
        return "CoxPH()" if self.ties == "breslow" else f"CoxPH(ties={self.ties!r})"

    def loss(self, y: Array, f: Array) -> Array:
        return RiskSets(y, np.ones(len(y)), self.ties).evaluate(f)[0]

    def negative_gradient(self, y: Array, f: Array) -> Array:
        return RiskSets(y, np.ones(len(y)), self.ties).evaluate(f)[1]

    def response(self, f: Array) -> Array:
        return np.exp(f)

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        return 0.0

    def curvature(self, y: Array, f: Array) -> Array:
        return y[:, 1] - self.negative_gradient(y, f)

    def _newton_step(self, y: Array, weights: Array, f: Array) -> float:
        return 1 / numerics.mean(y[:, 1], weights)

    def _check(self, y: Array, weights: Array, name: str) -> None:
        check_events(y, weights, name)

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        return -float(weights @ RiskSets(y, weights, self.ties).evaluate(f)[0])

    def _residuals(self, y: Array, weights: Array, f: Array) -> Array:
        return RiskSets(y, weights, self.ties).evaluate(f)[1]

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
        self._inside = RiskSets(y[:inbag], weights[:inbag], family.ties)
        self._pooled = y[inbag:, 1].sum() < _FEW_EVENTS
        self._judged = slice(0 if self._pooled else inbag, None)
        self._judged_weights = weights[self._judged]
        self._outside = (
            RiskSets(y[self._judged], self._judged_weights, family.ties)
            if inbag < len(y)
            else None
        )

    def evaluate(self, f: Predictors) -> Point:
        loss, gradient = self._inside.evaluate(f[0][: self.inbag])
        risk, outbag = float(self.weights @ loss), 0.0
        if self._outside:
            loss = self._outside.evaluate(f[0][self._judged])[0]
            outbag = float(self._judged_weights @ loss) - risk * self._pooled
        return Point(risk, outbag, f, gradient)


def ipc_weights(time: Any, event: Any, max_weight: float = 5.0) -> Array:
    """Weights that let any family fit censored times: one over P(not yet censored).

    A censored row gets 0. The probability is Kaplan and Meier's, so censoring must not
    depend on the covariates. Times beyond the end of follow-up are never seen, so model
    a quantile, or the time cut off at a horizon.

    Parameters
    ----------
    time, event : array-like
        `event` is 1 or True for an event, and 0 for censoring.
    max_weight : float
        Larger weights are cut down to this.

    Examples
    --------
    >>> import gamboost as gb
    >>> gb.ipc_weights([1, 2, 3, 4], [1, 0, 1, 1]).tolist()
    [1.0, 0.0, 1.5, 1.5]
    """
    time, event = np.asarray(time), np.asarray(event, dtype=float)
    if (
        time.ndim != 1
        or time.shape != event.shape
        or pd.isna(time).any()
        or not np.isin(event, (0, 1)).all()
    ):
        raise DataError(
            "time and event must have one value for each row, none missing, and event "
            "must be 0 or 1. Write a comparison, such as status == 2."
        )
    _, rank, counts = np.unique(time, return_inverse=True, return_counts=True)
    later, censored = len(time) - counts.cumsum(), np.bincount(rank, 1 - event)
    # Of an event and a censoring at one time, the event comes first.
    weights = np.r_[1, np.cumprod(1 + censored[:-1] / later[:-1])][rank]
    return event * np.minimum(weights, check_between("max_weight", max_weight, 0))
