"""What fits of a whole conditional distribution offer."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import check_count
from gamboost.binding.distributional import DistributionModel, check_points
from gamboost.binding.offsets import Given
from gamboost.resampling.folds import as_seed
from gamboost.results.base import BaseResults


class DistributionMethods(BaseResults):
    """Results that give the distribution of the response for any covariates.

    Each method takes `offset` and `exposure` as `predict` does, and returns a frame
    with a row for each row of `newdata`, by default the training rows.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.dvc_simulated()
    >>> fit = gb.ctm("bmono(collisions) ~ bbs(doy)", data, mstop=20)
    >>> median = fit.quantile({"doy": [100]}, 0.5).iloc[0, 0]
    >>> round(float(fit.cdf({"doy": [100]}, median).iloc[0, 0]), 6)
    0.5
    """

    @property
    def _model(self) -> DistributionModel:
        assert isinstance(self._fit.model, DistributionModel)
        return self._fit.model

    def _apply(
        self, method: str, newdata: Any, points: Any, given: Given
    ) -> pd.DataFrame:
        response = self._model.response.variable
        own = [response] if points is None and response and method != "ppf" else []
        rows, at = self._model.rows(newdata, given=given, more=own)
        x = at.columns[own[0].key][:, None] if own else check_points(method, points)
        values = self._model.evaluate(method, at, self._fit.coefficients, x)
        return pd.DataFrame(
            rows.spread(values), rows.index, [own[0].name] if own else x
        )

    def cdf(
        self,
        newdata: Any = None,
        y: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """P(Y <= y), a column for each `y`; by default at each row's own response."""
        return self._apply("cdf", newdata, y, Given(offset, exposure))

    def pdf(
        self,
        newdata: Any = None,
        y: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """The density, or a count family's probability, laid out as by `cdf`."""
        return self._apply("pdf", newdata, y, Given(offset, exposure))

    def quantile(
        self,
        newdata: Any = None,
        q: Any = 0.5,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """The quantiles, with a column for each probability in `q`."""
        return self._apply("ppf", newdata, q, Given(offset, exposure))

    def sample(
        self,
        newdata: Any = None,
        size: int = 1,
        *,
        offset: Any = None,
        exposure: Any = None,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Random responses, with a column for each of `size` draws."""
        size = check_count("size", size, 1, 10**8)
        rows, at = self._model.rows(newdata, given=Given(offset, exposure))
        uniform = np.random.default_rng(as_seed(random_state)).random((len(rows), size))
        draws = self._model.evaluate("ppf", at, self._fit.coefficients, uniform)
        return pd.DataFrame(rows.spread(draws), rows.index)
