"""Accelerated failure times: log time is the predictor plus a scale times an error."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gamboost._native import row
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.base import POSITIVE
from gamboost.families.elementary import (
    LOG_ROOT_2_PI,
    choose,
    exp,
    log,
    logistic,
    normal_tail,
)
from gamboost.families.likelihood import Curvatures, Distribution, Values
from gamboost.families.objective import Predictors
from gamboost.families.scales import LOG_TIME
from gamboost.families.survival import check_events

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
def _standardised(y: Any, f: Any) -> Any:
    return (y[0] - f[0]) * exp(-f[1])


@row
def _of_time(y: Any, f: Any, error: Values) -> Values:
    """The `_row` of a log time and an event, from what the error gives."""
    z, (loss, slope, bend) = _standardised(y, f), error
    return (
        loss + y[1] * (f[1] + y[0]),
        slope * exp(-f[1]),
        slope * z - y[1],
        bend * z * z + y[1],
    )


@row
def _weibull(y: Any, f: Any) -> Values:
    return _of_time(y, f, _extreme_value(_standardised(y, f), y[1]))


@row
def _log_logistic(y: Any, f: Any) -> Values:
    return _of_time(y, f, _logistic(_standardised(y, f), y[1]))


@row
def _log_normal(y: Any, f: Any) -> Values:
    return _of_time(y, f, _normal(_standardised(y, f), y[1]))


class _FailureTime(Distribution):
    _response_type: ClassVar[str] = "survival"
    _median: ClassVar[float] = 0.0  # of the error
    _variance_power: ClassVar[int] = 2
    _support = POSITIVE
    _constants = ("log(scale)",)
    _scales = (LOG_TIME,)
    _error: ClassVar[Any]

    def _columns(self, y: Array) -> tuple[Array, Array]:
        return np.log(y[:, 0]), y[:, 1]

    def response(self, f: Predictors) -> Predictors:
        return (np.exp(f[0] + self._median * np.exp(f[1])),)

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        """The observed one, less terms whose sum is 0 at the maximum likelihood."""
        z, precision = _standardised(self._columns(y), f), np.exp(-f[1])
        bend = type(self)._error(z, y[:, 1])[2]
        return {
            (0, 0): bend * precision**2,
            (0, 1): bend * z * precision,
            (1, 1): bend * z * z + y[:, 1],
        }

    def _hazard(self, y: Array, f: Predictors) -> Array:
        """The cumulative hazard by each row's time."""
        return type(self)._error(_standardised(self._columns(y), f), 0.0)[0]

    def _residuals(self, y: Array, f: Predictors) -> Array:
        return y[:, 1] - self._hazard(y, f)

    def _probabilities(self, y: Array, f: Predictors) -> tuple[Array, Array]:
        failed = -np.expm1(-self._hazard(y, f))
        return failed, np.where(y[:, 1], failed, 1.0)

    def _first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        logs = np.log(y[:, 0]) - offset
        centre = numerics.mean(logs, weights)
        return [centre, np.log(max(logs.max() - centre, 1e-3))]

    def _check(self, y: Array, weights: Array, name: str) -> None:
        check_events(y, weights, name)
        super()._check(y, weights, name)


@dataclass(frozen=True)
class Weibull(_FailureTime):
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

    _median: ClassVar[float] = np.log(np.log(2))
    _error, _row = _extreme_value, _weibull

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import weibull_min

        return weibull_min(np.exp(-f[1]), scale=np.exp(f[0]))


@dataclass(frozen=True)
class LogLogistic(_FailureTime):
    """Times whose log is logistic. It is used as `Weibull` is.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.LogLogistic().response((0.0, 1.0))[0])
    1.0
    """

    _error, _row = _logistic, _log_logistic

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import fisk

        return fisk(np.exp(-f[1]), scale=np.exp(f[0]))


@dataclass(frozen=True)
class LogNormal(_FailureTime):
    """Times whose log is normal. It is used as `Weibull` is.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.LogNormal().response((0.0, 1.0))[0])
    1.0
    """

    _error, _row = _normal, _log_normal

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import lognorm

        return lognorm(np.exp(f[1]), scale=np.exp(f[0]))
