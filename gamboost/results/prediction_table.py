"""Predictions with Wald's intervals, laid out as statsmodels has them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from gamboost._errors import check_between
from gamboost._types import Array
from gamboost.data.reader import Rows
from gamboost.families.family import loss_of
from gamboost.inference.bands.limits import Limits
from gamboost.inference.bands.shaped_limits import shaped_limits, slopes, wildness
from gamboost.inference.joint_fit import JointFit
from gamboost.linalg.batches import batches
from gamboost.model.bound_model import Points
from gamboost.results.advice import Advising


class WaldIntervals:
    def __init__(self, fit: JointFit, at: Points) -> None:
        self._fit, self._at = fit, at
        self._design, self._root = fit.design_and_root()
        self.link = fit.link(at, type="link")[0]
        each = (self._root.variances(design) for _, design in self._parts())
        self._unseen = fit.unseen(at.columns, None)
        new_days = (part.variance for part in self._unseen if part.is_series)
        self._of_new_days = sum(new_days, np.zeros(len(self.link)))
        self.variance = np.concatenate([np.zeros(0), *each]) + self._of_new_days

    def _parts(self) -> Iterator[tuple[slice, sparse.csr_array]]:
        for rows in batches(len(self.link), self._root.dense.shape[1]):
            part = self._at.part(rows)
            yield rows, self._design.at(0, part.columns, len(part.offsets[0]))

    def limits(self, alpha: float, noise: float | None = None) -> Limits:
        """The estimate ± t standard errors, unless a shape rules much of that out.

        With the `noise` of a new response, a new group's variance counts too.
        """
        fit, model = self._fit, self._fit.model
        t = -stdtrit(min(fit.inference.df, 1e12), alpha / 2)
        added = self._of_new_days
        if noise is not None:
            added = added + noise
            for part in self._unseen:
                if not part.is_series:  # its variance is known only from so many groups
                    added += part.variance * (stdtrit(part.df, alpha / 2) / t) ** 2
        reach = t * np.sqrt(self.variance - self._of_new_days + added)
        plain = np.array([self.link - reach, self.link + reach])
        if not any(t.basis.slopes() or t.basis.turns() for t in model.terms):
            return plain[0], plain[1]

        def edges(values: Array) -> Limits:
            """The first value is the estimate, and the rest are parts of its error."""
            reach = t * np.linalg.norm(values[..., 1:], axis=-1)
            return values[..., 0] - reach, values[..., 0] + reach

        coef = np.column_stack([fit.coef, model.split(self._root.dense).coef])
        coef = np.pad(coef, ((0, 0), (0, 1)))
        shaped, terms = plain.copy(), range(len(model.terms))
        for rows, design in self._parts():
            rest = np.sqrt(self._root.sparse_variances(design) + added[rows])
            values = np.column_stack([self.link[rows], design @ self._root.dense, rest])
            known = list(slopes(model, coef, self._at.part(rows).columns, terms, 0))
            shaped[:, rows] = shaped_limits(
                values, known, edges, np.eye(1, coef.shape[1])[0]
            )
        with np.errstate(all="ignore"):  # a limit can be wild on either scale
            means = [model.loss.typical([limits]) for limits in (plain, shaped)]
            share = np.fmax(wildness(plain, shaped), wildness(*means))
        lower, upper = plain + share * (shaped - plain)
        return np.minimum(lower, self.link), np.maximum(upper, self.link)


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
