"""Predictions with standard errors and limits, laid out as statsmodels has them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gamboost._caching import once_for_each
from gamboost._errors import check_between
from gamboost._types import Array
from gamboost.data.reader import Rows
from gamboost.families.family import loss_of
from gamboost.inference.bands.joint_bootstrap import JointReplicates
from gamboost.inference.bands.replicates import REPLICATES
from gamboost.inference.joint_fit import JointFit
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import Points
from gamboost.model.training import Dependence
from gamboost.results.advice import Advising


@once_for_each
def _default_replicates(fit: JointFit) -> Coefficients:
    """Those of ``confint()``."""
    plan = fit.model.data("get_prediction").plan(Dependence(), None, 0, -1)
    return fit.bootstrap(plan, REPLICATES, plan.scheme.units)


class Intervals:
    """Those of the one predictor: Wald's without a penalty, and else the bands'."""

    def __init__(self, fit: JointFit, at: Points) -> None:
        self._fit, self._at, self.link = fit, at, fit.link(at, type="link")[0]
        self._replicates = None
        if len(fit.lam) or fit.solution().problem.constraints.terms:
            starts, coefs = _default_replicates(fit)
            self._replicates = JointReplicates(
                fit=fit, level=0.95, starts=starts, coefs=coefs, description=""
            )

    @cached_property
    def sd(self) -> Array:
        fit, replicates = self._fit, self._replicates
        if replicates and not fit.uncertainty().is_classical:
            parts = [
                replicates.link(self._at.part(rows), replicates.level)[0].std(axis=1)
                for rows in replicates.parts(len(self.link), 1)
            ]
            return np.concatenate(parts)
        variances = fit.variances(self._at)
        for new in fit.unseen(self._at.columns, None):
            if new.is_series:
                variances += new.variance
        return np.sqrt(variances)

    def limits(self, alpha: float) -> Array:
        if self._replicates:
            _, *limits = self._replicates.of(np.column_stack, self._at, 1 - alpha)
            return np.array(limits)[..., 0]
        reach = _t(self._fit.inference.df, alpha) * self.sd
        return np.array([self.link - reach, self.link + reach])

    def of_response(self, alpha: float, limits: Array) -> Array:
        """Those of a normal response, from the `limits` of its mean."""
        fit = self._fit
        added = _t(fit.inference.df, alpha) ** 2 * fit.scale
        for new in fit.unseen(self._at.columns, None):
            if not new.is_series:  # the replicates have that already
                added += _t(new.df, alpha) ** 2 * new.variance
        below, above = np.sqrt((limits - self.link) ** 2 + added)
        return np.array([self.link - below, self.link + above])


def _t(df: float, alpha: float) -> Any:
    return -stdtrit(min(df, 1e12), alpha / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Advising):
    """What `get_prediction` returns."""

    _family: Any
    _centre: Array  # the link of the mean, which may be averaged over levels
    _intervals: Intervals
    _rows: Rows

    @property
    def predicted_mean(self) -> Array:
        """The predictions, on the scale of the response."""
        return self._family.response(self._centre)

    @property
    def se_mean(self) -> Array:
        """Their standard errors, by the delta method."""
        step = 1e-4 * self._rows.spread(self._intervals.sd)
        high, low = (self._family.response(self._centre + s) for s in (step, -step))
        return np.abs(high - low) / 2e-4

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The two limits of each prediction, found on the scale of the link."""
        return self._shown(self._intervals.limits(check_between("alpha", alpha, 0, 1)))

    def _shown(self, limits: Array) -> Array:
        means = [self._family.response(self._rows.spread(limit)) for limit in limits]
        return np.sort(np.column_stack(means))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean, its standard error and limits, and a new normal response's."""
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        limits = self._intervals.limits(check_between("alpha", alpha, 0, 1))
        columns["mean_ci_lower"], columns["mean_ci_upper"] = self._shown(limits).T
        if loss_of(self._family).is_normal:
            limits = self._intervals.of_response(alpha, limits)
            columns["obs_ci_lower"], columns["obs_ci_upper"] = self._shown(limits).T
        return pd.DataFrame(columns, self._rows.index)
