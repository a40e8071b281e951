"""Survival curves."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FitError, listing, warn
from gamboost._types import Array
from gamboost.families.builtin.risk_sets import strata_of
from gamboost.families.distributions import Dispersion
from gamboost.families.loss import Predictors
from gamboost.inference.bands.limits import Limits
from gamboost.inference.bands.replicates import Replicates
from gamboost.model.coarse_hazards import FEWEST_EVENTS
from gamboost.model.fit import Fit
from gamboost.model.offsets import NewOffsets


class Curves:
    """The probability of surviving each of some times, for each of some rows."""

    def __init__(
        self,
        fit: Fit,
        newdata: Any,
        times: Any,
        offsets: NewOffsets,
        for_plot: bool = False,
    ) -> None:
        if fit.model.loss.response_type != "survival":
            raise FitError(
                "A survival curve needs a survival model, such as family=gb.CoxPH()."
            )
        self._fit, strata = fit, fit.model.response.strata
        self._baselines = fit.baselines()
        more = [strata] if strata and newdata is not None else []
        self.rows, self._at = fit.model.rows(newdata, offsets=offsets, more=more)
        self.steps = bool(self._baselines)
        self._codes = np.zeros(len(self.rows), int)
        if strata and newdata is None:
            self._codes = strata_of(fit.model.data("A survival curve").y)
        elif strata:
            self._codes = self.rows.columns[strata.key]
            if unseen := self.rows.unseen.get(strata.key):
                raise DataError(
                    f"The model has no baseline hazard for {listing(unseen)} of "
                    f"{strata.name!r}. It knows {listing(strata.levels)}."
                )
        if fit.model.loss.has_risk_sets and not fit.model.training:
            self._check_saved()
        met = [b for code, b in self._baselines.items() if code in self._codes]
        self.follow_up = min((b.follow_up for b in met), default=np.inf)
        if times is None:
            times = self._default_times(for_plot)
        self.times = pd.Index(list(np.ravel(times)))
        self._days = _in_days(self.times)
        if self._days.max(initial=0) > self.follow_up:
            warn(
                f"Follow-up ends at {self.follow_up:g}, and the data say nothing of "
                "later times. The curve is held flat there, which overstates survival."
            )

    def _default_times(self, for_plot: bool) -> Array:
        if not self.steps:
            times = np.linspace(0, self._fit.model.response.longest or 1, 201)
            return times if for_plot else times[1:]
        times = np.unique(np.concatenate([b.times for b in self._baselines.values()]))
        if not for_plot:
            return times
        times = np.unique(np.r_[0, times[times < self.follow_up], self.follow_up])
        times = times[np.isfinite(times)]
        return times[np.unique(np.linspace(0, len(times) - 1, 500).astype(int))]

    def _check_saved(self) -> None:
        if not set(self._codes.tolist()) <= self._baselines.keys():
            raise self._fit.model.lacks_rows(
                f"A survival curve from fewer than {FEWEST_EVENTS} events"
            )

    def _ranks(self, code: int) -> Array:
        """That of the last event by each time; -1 before the first."""
        return np.searchsorted(self._baselines[code].times, self._days, "right") - 1

    def _log_hazards(self, codes: Array) -> Array:
        logs = np.full((len(codes), len(self._days)), np.nan)
        for code in self._baselines.keys() & set(codes.tolist()):
            steps = np.append(self._baselines[code].log_hazard, -np.inf)
            logs[codes == code] = steps[self._ranks(code)]
        return logs

    def _parametric(self, f: Predictors) -> Array:
        law = self._fit.model.distribution(f, self._fit.loss, Dispersion())
        with np.errstate(over="ignore"):  # far in the tail of a narrow replicate
            return law.sf(self._days)

    def estimate(self) -> Array:
        if not self.steps:
            return self._parametric(self._fit.link(self._at))
        (f,) = self._fit.link(self._at)
        return np.exp(-np.exp(f[:, None] + self._log_hazards(self._codes)))

    def limits(self, replicates: Replicates, level: float) -> Limits:
        if not self.steps:
            return replicates.of(self._parametric, self._at, level)[1:]

        def draws(rows: slice) -> Array:
            (f,) = replicates.link(self._at.part(rows), level)
            codes = self._codes[rows]
            logs = f[:, None] + self._log_hazards(codes)[..., None]
            for code in self._baselines.keys() & set(codes.tolist()):
                if len(self._baselines[code].times):
                    changes = replicates.hazard_changes(code, self._ranks(code))
                    logs[codes == code] += changes
            with np.errstate(over="ignore"):
                return np.exp(-np.exp(logs))

        estimate = self.estimate()
        lower, upper = replicates.limits(draws, estimate.shape, level)
        return replicates.hold(estimate, (lower, upper))


def _in_days(times: pd.Index) -> Array:
    days = times / pd.Timedelta(days=1) if times.dtype.kind == "m" else times
    if days.dtype.kind not in "iuf" or days.hasnans:
        raise FitError(
            "times must be numbers or time differences since entry, not "
            f"{listing(times, 3)}."
        )
    return days.to_numpy(dtype=float)
