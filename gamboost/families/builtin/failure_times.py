"""Accelerated failure times: log time is the predictor plus a scale times an error."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gamboost._native import row
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.builtin.cox import check_events
from gamboost.families.compiled.elementary import (
    LOG_ROOT_2_PI,
    choose,
    exp,
    log,
    logistic,
    normal_tail,
)
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Distribution
from gamboost.families.likelihood import Likelihood
from gamboost.families.links import LOG
from gamboost.families.loss import POSITIVE, Information, Predictors, Values
from gamboost.families.parameters import Parameter

_BELL_HEIGHT = float(np.exp(-LOG_ROOT_2_PI))


# Each error gives minus the log of its density, or of its survival if there was no
# event, and two derivatives of that.


@row
def _extreme_value(z: Any, event: Any) -> Values:
    hazard = exp(z)
    return hazard - event * z, hazard - event, hazard


@row
def _logistic(z: Any, event: Any) -> Values:
    (hazard, failed, alive), count = logistic(z), 1 + event
    return count * hazard - event * z, count * failed - event, count * failed * alive


@row
def _normal(z: Any, event: Any) -> Values:
    half, tail = z * z / 2, normal_tail(np.abs(z))
    bell, late = exp(-half), z > 0
    # The survival, over the bell if that is what makes it small.
    alive = choose(late, tail, 1 - bell * tail)
    hazard = choose(late, 1.0, bell) / alive * _BELL_HEIGHT
    bend = np.minimum(np.maximum(hazard * (hazard - z), 0.0), 1.0)
    return (
        choose(event > 0, half + LOG_ROOT_2_PI, half * late - log(alive)),
        choose(event > 0, z, hazard),
        choose(event > 0, 1.0, bend),
    )


@row
def _of_time(
    z: Any, log_time: Any, event: Any, log_scale: Any, error: Values
) -> Values:
    """A `row`, from what the error gives at z = (log_time - f) / scale."""
    loss, slope, bend = error
    return (
        loss + event * (log_scale + log_time),
        slope * exp(-log_scale),
        slope * z - event,
        bend * z * z + event,
    )


@row
def _weibull(log_time: Any, event: Any, f: Any, log_scale: Any) -> Values:
    z = (log_time - f) * exp(-log_scale)
    return _of_time(z, log_time, event, log_scale, _extreme_value(z, event))


@row
def _log_logistic(log_time: Any, event: Any, f: Any, log_scale: Any) -> Values:
    z = (log_time - f) * exp(-log_scale)
    return _of_time(z, log_time, event, log_scale, _logistic(z, event))


@row
def _log_normal(log_time: Any, event: Any, f: Any, log_scale: Any) -> Values:
    z = (log_time - f) * exp(-log_scale)
    return _of_time(z, log_time, event, log_scale, _normal(z, event))


def _standardised(y: Array, f: Predictors) -> Array:
    return (np.log(y[:, 0]) - f[0]) * np.exp(-f[1])


class _FailureTime(Likelihood):
    response_type = "survival"
    _median: ClassVar[float] = 0.0  # of the error
    variance_power = 2
    support = POSITIVE
    constants = ("log(scale)",)
    parameters = (Parameter("", LOG, "log time", "time ratio"),)
    _error: ClassVar[Any]

    def columns(self, y: Array) -> tuple[Array, Array]:
        return np.log(y[:, 0]), y[:, 1]

    def responses(self, f: Predictors) -> Predictors:
        return (np.exp(f[0] + self._median * np.exp(f[1])),)

    def information(self, y: Array, f: Predictors) -> Information:
        """The observed one, less terms whose sum is 0 at the maximum likelihood."""
        z, precision = _standardised(y, f), np.exp(-f[1])
        bend = self._error(z, y[:, 1])[2]
        return {
            (0, 0): bend * precision**2,
            (0, 1): bend * z * precision,
            (1, 1): bend * z * z + y[:, 1],
        }

    def _hazard(self, y: Array, f: Predictors) -> Array:
        """The cumulative hazard by each row's time."""
        return self._error(_standardised(y, f), 0.0)[0]

    def residuals(self, y: Array, weights: Array, f: Predictors) -> Array:
        return y[:, 1] - self._hazard(y, f)

    def probabilities(
        self, y: Array, weights: Array, f: Predictors, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        failed = -np.expm1(-self._hazard(y, f))
        return failed, np.where(y[:, 1], failed, 1.0)

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        logs = np.log(y[:, 0]) - offset
        centre = numerics.mean(logs, weights)
        return [centre, np.log(max(logs.max() - centre, 1e-3))]

    def check(self, y: Array, weights: Array, name: str) -> None:
        self.check_support(y, name)
        check_events(y, weights, name)
        super().check(y, weights, name)


class WeibullLoss(_FailureTime):
    _median: ClassVar[float] = np.log(np.log(2))
    _error = staticmethod(_extreme_value)
    row = staticmethod(_weibull)

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        from scipy.stats import weibull_min

        return weibull_min(np.exp(-f[1]), scale=np.exp(f[0]))


@dataclass(frozen=True)
class Weibull(Distribution):
    """Weibull times, whose hazards are proportional too. The shape is 1 / scale.

    The response is ``Surv(time, event)``, and the predictor is that of log time.
    A prediction is the median time. `params` ends with the log of the scale.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"t": [5, 8, 2, 9, 3], "dead": [1, 0, 1, 1, 1], "x": [3, 5, 4, 2, 6]}
    >>> list(gb.gam("Surv(t, dead) ~ bols(x)", data, gb.Weibull()).params.index)
    ['Intercept', 'x', 'log(scale)']
    """

    _loss_type = WeibullLoss


class LogLogisticLoss(_FailureTime):
    _error = staticmethod(_logistic)
    row = staticmethod(_log_logistic)

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        from scipy.stats import fisk

        return fisk(np.exp(-f[1]), scale=np.exp(f[0]))


@dataclass(frozen=True)
class LogLogistic(Distribution):
    """Times whose log is logistic. It is used as `Weibull` is.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.LogLogistic().response((0.0, 1.0))[0])
    1.0
    """

    _loss_type = LogLogisticLoss


class LogNormalLoss(_FailureTime):
    _error = staticmethod(_normal)
    row = staticmethod(_log_normal)

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        from scipy.stats import lognorm

        return lognorm(np.exp(f[1]), scale=np.exp(f[0]))


@dataclass(frozen=True)
class LogNormal(Distribution):
    """Times whose log is normal. It is used as `Weibull` is.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.LogNormal().response((0.0, 1.0))[0])
    1.0
    """

    _loss_type = LogNormalLoss
