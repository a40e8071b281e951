"""Cox's proportional hazards model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from gamboost._errors import DataError, check_between, check_choice
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.builtin.risk_sets import RiskSets, partial_likelihood, strata_of
from gamboost.families.compiled.addresses import Compiled, evaluate
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Family
from gamboost.families.links import LOG
from gamboost.families.loss import Information, Loss, Offsets, Predictors
from gamboost.families.objective import Objective, Point
from gamboost.families.parameters import Parameter

# With fewer held-out events, their own risk sets say too little, or nothing at all.
_FEW_EVENTS = 10


def event_code(status: Array) -> int:
    """The status that marks an event, as R's Surv reads it."""
    return 2 if status.max(initial=0) == 2 and status.min() >= 1 else 1


def check_events(y: Array, weights: Array, name: str) -> None:
    if weights @ y[:, 1] == 0:
        raise DataError(f"{name} has no event in the rows used. Code an event as 1.")


def _says_little(y: Array) -> bool:
    """Whether these rows have few events, or most of them alone in their strata."""
    strata = strata_of(y)
    compared = y[np.bincount(strata)[strata] > 1, 1].sum()
    return bool(compared < max(_FEW_EVENTS, y[:, 1].sum() / 2))


class _CoxObjective(Objective):
    """The rows in the bag and those out of it have risk sets of their own.

    If the latter say little, their risk is instead what they add to that of the bag
    (Verweij and van Houwelingen, 1993).
    """

    def __init__(self, loss: Loss, y: Array, weights: Array, inbag: int) -> None:
        super().__init__(loss, y, weights, inbag)
        self._inside = loss.risk_sets(y[:inbag], weights[:inbag])
        self._pooled = _says_little(y[inbag:])
        judged = slice(0 if self._pooled else inbag, None)
        self._outside = None
        if inbag < len(y):
            self._outside = loss.risk_sets(y[judged], weights[judged])

    @property
    def compiles(self) -> bool:
        return not (self._pooled and self._outside)

    @cached_property
    def _compiled(self) -> Compiled:
        sets = [*self._inside.arrays, *(self._outside or self._inside).arrays]
        return self._compile([partial_likelihood], [], [], extra=sets)

    def hand_over(self, f: Predictors) -> Compiled:
        return self._compiled

    def evaluate(self, f: Predictors) -> Point:
        if self.compiles:
            u = np.empty(len(self.y))
            risk, outbag = evaluate(self._compiled.table, 0, len(u), f[0], u)
            return Point(risk, outbag, f, u)
        assert self._outside
        loss, gradient = self._inside.evaluate(f[0][: self.inbag])
        risk = float(self.weights @ loss)
        whole = float(self._all_weights @ self._outside.evaluate(f[0])[0])
        return Point(risk, whole - risk, f, gradient)


class CoxLoss(Loss):
    """A row's loss depends on its risk set, so a method without weights takes 1."""

    parameters = (Parameter("", LOG, "log hazard", "hazard ratio"),)
    response_type, has_level, has_risk_sets = "survival", False, True
    has_unit_scale = True
    objective = _CoxObjective

    @property
    def compiles(self) -> bool:
        return True

    def risk_sets(self, y: Array, weights: Array) -> RiskSets:
        return RiskSets(y, weights, self.family.ties)

    def variable_part(self, y: Array, f: Predictors) -> Array:
        return self.risk_sets(y, np.ones(len(y))).evaluate(f[0])[0]

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        return [self.residuals(y, np.ones(len(y)), f)]

    def information(self, y: Array, f: Predictors) -> Information:
        """Each row's expected events; the risk sets take some of that away."""
        return {(0, 0): y[:, 1] - self.gradients(y, f)[0]}

    def check(self, y: Array, weights: Array, name: str) -> None:
        check_events(y, weights, name)

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        return np.zeros(1)

    def newton_step(self, y: Array, weights: Array, f: Predictors) -> float:
        return 1 / numerics.mean(y[:, 1], weights)

    def risk(self, y: Array, weights: Array, f: Predictors) -> float:
        return float(weights @ self.risk_sets(y, weights).evaluate(f[0])[0])

    def log_likelihood(
        self,
        y: Array,
        weights: Array,
        f: Predictors,
        precision: Array | None = None,
        scale: float | None = None,
    ) -> float:
        return -self.risk(y, weights, f)

    def residuals(self, y: Array, weights: Array, f: Predictors) -> Array:
        """The martingale residuals."""
        return self.risk_sets(y, weights).evaluate(f[0])[1]

    def deviance_residuals(self, y: Array, weights: Array, f: Predictors) -> Array:
        martingale = self.residuals(y, weights, f)
        excess = -martingale - xlogy(y[:, 1], y[:, 1] - martingale)
        return np.sign(martingale) * np.sqrt(2 * excess.clip(0))

    def probabilities(
        self, y: Array, weights: Array, f: Predictors, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        failed = -np.expm1(self.residuals(y, weights, f) - y[:, 1])
        return failed, np.where(y[:, 1], failed, 1.0)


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
    _loss_type = CoxLoss

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("breslow", "efron"))

    def __repr__(self) -> str:
        return "CoxPH()" if self.ties == "breslow" else f"CoxPH(ties={self.ties!r})"


def ipc_weights(time: Any, event: Any, max_weight: float = 5.0) -> Array:
    """Weights that let any family fit censored times: one over P(not yet censored).

    A censored row gets 0. The probability is Kaplan and Meier's, so censoring must not
    depend on the covariates. Times beyond the end of follow-up are never seen, so model
    a quantile, or the time cut off at a horizon.

    Parameters
    ----------
    time, event : array-like
        `event` is 1 or True for an event, and 0 for censoring; or 2 and 1, as in R.
    max_weight : float
        Larger weights are cut down to this.

    Examples
    --------
    >>> import gamboost as gb
    >>> gb.ipc_weights([1, 2, 3, 4], [1, 0, 1, 1]).tolist()
    [1.0, 0.0, 1.5, 1.5]
    """
    time, event = np.asarray(time), np.asarray(event, dtype=float)
    event = event + 1 - event_code(event)
    if (
        time.ndim != 1
        or time.shape != event.shape
        or pd.isna(time).any()
        or not np.isin(event, (0, 1)).all()
    ):
        raise DataError(
            "time and event must have one value for each row, none missing, and event "
            "must be 0 and 1, or 1 and 2. Write a comparison, such as status == 2."
        )
    _, rank, counts = np.unique(time, return_inverse=True, return_counts=True)
    later, censored = len(time) - counts.cumsum(), np.bincount(rank, 1 - event)
    # Of an event and a censoring at one time, the event comes first.
    weights = np.r_[1, np.cumprod(1 + censored[:-1] / later[:-1])][rank]
    return event * np.minimum(weights, check_between("max_weight", max_weight, 0))
