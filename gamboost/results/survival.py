"""Survival curves, for either fitter."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FitError, listing, warn
from gamboost._types import Array
from gamboost.families.survival import CoxPH
from gamboost.inputs.table import Table
from gamboost.results.base import BaseResults


class SurvivalMethods(BaseResults):
    """What a fit with one predictor offers if that is a log hazard ratio."""

    def survival(
        self, newdata: Any, times: Any = None, *, offset: Any = None
    ) -> pd.DataFrame:
        """Survival curves of a `CoxPH` fit, from Breslow's baseline hazard.

        Parameters
        ----------
        newdata : table
        times : array-like, optional
            By default every time with an event. Time differences count in days.
        offset : array-like, optional
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `newdata`, and a column for each time.
        """
        if not isinstance(self.model.family, CoxPH):
            raise FitError(
                "Survival curves need a model fitted with family=gb.CoxPH()."
            )
        baselines = self._fit.statistics("A survival curve").baselines or {}
        if times is None:
            times = np.unique(np.concatenate([own.times for own in baselines.values()]))
        times = pd.Index(list(np.ravel(times)))
        days = _in_days(times)
        link = self.predict(newdata, "link", offset=offset)
        codes, logs = (
            self._strata(newdata, len(link)),
            np.full((len(link), len(days)), np.nan),
        )
        for code, own in baselines.items():
            logs[codes == code] = np.r_[-np.inf, own.log_hazard][
                np.searchsorted(own.times, days, "right")
            ]
        ends = [own.follow_up for code, own in baselines.items() if code in codes]
        if days.max(initial=0) > min(ends, default=np.inf):
            warn(
                f"Follow-up ends at {min(ends):g}, and the data say nothing of later "
                "times. The curve is held flat there, which overstates survival."
            )
        return pd.DataFrame(
            np.exp(-np.exp(link.to_numpy()[:, None] + logs)), link.index, times
        )

    def _strata(self, newdata: Any, count: int) -> Array:
        """Each row's code; NaN if its stratum is missing."""
        model = self._fit.model
        if (variable := model.response.strata) is None:
            return np.zeros(count)
        if newdata is None:
            return model.data("A survival curve").y[:, 2]
        rows = model.read(Table(newdata), [variable])
        if unseen := rows.unseen.get(variable.key):
            raise DataError(
                f"The model has no baseline hazard for {listing(unseen)} of "
                f"{variable.name!r}. It knows {listing(variable.levels)}."
            )
        return rows.spread(rows.columns[variable.key].astype(float))


def _in_days(times: pd.Index) -> Array:
    days = times / pd.Timedelta(days=1) if times.dtype.kind == "m" else times
    if days.dtype.kind not in "iuf" or days.hasnans:
        raise FitError(
            "times must be numbers or time differences since entry, not "
            f"{listing(times, 3)}."
        )
    return days.to_numpy(dtype=float)
