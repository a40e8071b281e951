"""Survival curves, for either fitter."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost.families.survival import CoxPH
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
        estimated = self._fit.statistics("A survival curve").baseline
        assert estimated is not None
        event_times, log_hazard = estimated
        times = event_times if times is None else np.ravel(times)
        days = times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times
        baseline = np.r_[-np.inf, log_hazard][
            np.searchsorted(event_times, days, "right")
        ]
        link = self.predict(newdata, "link", offset=offset)
        return pd.DataFrame(
            np.exp(-np.exp(np.add.outer(link.to_numpy(), baseline))), link.index, times
        )
