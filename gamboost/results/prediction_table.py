"""Predictions with standard errors, laid out as statsmodels has them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import check_between
from gamboost._types import Array
from gamboost.families.family import loss_of
from gamboost.inputs.reader import Rows
from gamboost.predictions.wald import WaldIntervals
from gamboost.results.advice import Advising


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Advising):
    """What `get_prediction` returns."""

    _family: Any
    _centre: Array  # the link of the mean, which may be averaged over levels
    _intervals: WaldIntervals
    _rows: Rows
    _scale: float

    @property
    def predicted_mean(self) -> Array:
        """The predictions, on the scale of the response."""
        return self._family.response(self._centre)

    @property
    def se_mean(self) -> Array:
        """Their standard errors, by the delta method."""
        step = 1e-4 * np.sqrt(self._rows.spread(self._intervals.variance))
        high, low = (self._family.response(self._centre + s) for s in (step, -step))
        return np.abs(high - low) / 2e-4

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The two limits of each prediction, found on the scale of the link."""
        return self._limits(alpha, None)

    def _limits(self, alpha: float, noise: float | None) -> Array:
        limits = self._intervals.limits(check_between("alpha", alpha, 0, 1), noise)
        means = [self._family.response(self._rows.spread(limit)) for limit in limits]
        return np.sort(np.column_stack(means))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean, its standard error and limits, and a new normal response's."""
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        columns["mean_ci_lower"], columns["mean_ci_upper"] = self.conf_int(alpha).T
        if loss_of(self._family).is_normal:
            limits = self._limits(alpha, self._scale)
            columns["obs_ci_lower"], columns["obs_ci_upper"] = limits.T
        return pd.DataFrame(columns, self._rows.index)
