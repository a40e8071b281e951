"""Accelerated failure times: log time is the predictor plus a scale times an error."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, log_ndtr

from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.base import POSITIVE, Predictors
from gamboost.families.likelihood import Curvatures, Distribution
from gamboost.families.scales import LOG_TIME
from gamboost.families.survival import check_events


class _FailureTime(Distribution):
    _response_type: ClassVar[str] = "survival"
    _median: ClassVar[float] = 0.0  # of the error
    _support = POSITIVE
    _constants = ("log(scale)",)
    _scales = (LOG_TIME,)

    def _error(self, z: Array, event: Any) -> tuple[Array, Array, Array]:
        """Minus the log of its density or its survival, and two derivatives of that."""
        raise NotImplementedError

    def _standardised(self, y: Array, f: Predictors) -> Array:
        return (np.log(y[:, 0]) - f[0]) * np.exp(-f[1])

    def response(self, f: Predictors) -> Predictors:
        return (np.exp(f[0] + self._median * np.exp(f[1])),)

    def loss(self, y: Array, f: Predictors) -> Array:
        error = self._error(self._standardised(y, f), y[:, 1])[0]
        return error + y[:, 1] * (f[1] + np.log(y[:, 0]))

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        z = self._standardised(y, f)
        slope = self._error(z, y[:, 1])[1]
        return slope * z - y[:, 1] if parameter else slope * np.exp(-f[1])

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        """The observed one, less terms whose sum is 0 at the maximum likelihood."""
        z, precision = self._standardised(y, f), np.exp(-f[1])
        bend = self._error(z, y[:, 1])[2]
        return {
            (0, 0): bend * precision**2,
            (0, 1): bend * z * precision,
            (1, 1): bend * z * z + y[:, 1],
        }

    def _hazard(self, y: Array, f: Predictors) -> Array:
        """The cumulative hazard by each row's time."""
        return self._error(self._standardised(y, f), 0.0)[0]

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

    def _error(self, z: Array, event: Any) -> tuple[Array, Array, Array]:
        hazard = np.exp(z)
        return hazard - event * z, hazard - event, hazard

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

    def _error(self, z: Array, event: Any) -> tuple[Array, Array, Array]:
        failed, count = expit(z), 1 + event
        loss = count * numerics.softplus(z) - event * z
        return loss, count * failed - event, count * failed * expit(-z)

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

    def _error(self, z: Array, event: Any) -> tuple[Array, Array, Array]:
        dying, surviving = (z * z + np.log(2 * np.pi)) / 2, -log_ndtr(-z)
        hazard = np.exp(surviving - dying)
        return (
            np.where(event, dying, surviving),
            np.where(event, z, hazard),
            np.where(event, 1.0, (hazard * (hazard - z)).clip(0, 1)),
        )

    def _distribution(self, f: Predictors) -> Any:
        from scipy.stats import lognorm

        return lognorm(np.exp(f[1]), scale=np.exp(f[0]))
