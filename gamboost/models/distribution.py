"""What fits of a whole conditional distribution offer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, check_count
from gamboost._types import Array, Columns
from gamboost.engine.problem import Fit
from gamboost.models.results import Results
from gamboost.resampling.folds import as_seed


@dataclass(frozen=True, eq=False, repr=False)
class DistributionResults(Results):
    """Results that give the distribution of the response for any covariates.

    Each method takes `offset` as `predict` does, and returns a frame with a row for
    each row of `newdata`. With ``newdata=None`` these are the training rows.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.dvc_simulated()
    >>> fit = gb.ctm("bmono(collisions) ~ bbs(doy)", data, mstop=20)
    >>> median = fit.quantile({"doy": [100]}, 0.5).iloc[0, 0]
    >>> round(float(fit.cdf({"doy": [100]}, median).iloc[0, 0]), 6)
    0.5
    """

    def _distribution(
        self, columns: Columns, offsets: Sequence[Array], fit: Fit
    ) -> Any:
        """An object with scipy's cdf, ppf and pdf or pmf, whose rows are the data's."""
        raise NotImplementedError

    def _points(self, method: str, given: Any) -> Array:
        name, need = ("q", "from 0 to 1") if method == "ppf" else ("y", "without NaN")
        try:
            points = np.array(given, dtype=float).ravel()
        except (TypeError, ValueError):
            points = np.array([np.nan])
        if np.isnan(points).any() or (
            method == "ppf" and (np.abs(points - 0.5) > 0.5).any()
        ):
            raise FitError(f"{name} must be a number or a list of numbers, {need}.")
        return points

    def _apply(
        self, method: str, newdata: Any, given: Any, offset: Any
    ) -> pd.DataFrame:
        response = self.model._response.variable
        own = [response] if given is None and response and method != "ppf" else []
        rows, offsets = self.model._rows(
            newdata, range(len(self.terms)), offset, more=own
        )
        points = (
            rows.columns[own[0].key][:, None] if own else self._points(method, given)
        )
        distribution = self._distribution(rows.columns, offsets, self._fit)
        discrete = method == "pdf" and hasattr(
            getattr(distribution, "dist", None), "pmf"
        )
        values = getattr(distribution, "pmf" if discrete else method)(points)
        return pd.DataFrame(
            rows.spread(values), rows.index, [own[0].name] if own else points
        )

    def cdf(
        self, newdata: Any = None, y: Any = None, *, offset: Any = None
    ) -> pd.DataFrame:
        """P(Y <= y), a column for each `y`; by default at each row's own response."""
        return self._apply("cdf", newdata, y, offset)

    def pdf(
        self, newdata: Any = None, y: Any = None, *, offset: Any = None
    ) -> pd.DataFrame:
        """The density, or a count family's probability, laid out as by `cdf`."""
        return self._apply("pdf", newdata, y, offset)

    def quantile(
        self, newdata: Any = None, q: Any = 0.5, *, offset: Any = None
    ) -> pd.DataFrame:
        """The quantiles, with a column for each probability in `q`."""
        return self._apply("ppf", newdata, q, offset)

    def sample(
        self,
        newdata: Any = None,
        size: int = 1,
        *,
        offset: Any = None,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Random responses, with a column for each of `size` draws."""
        size = check_count("size", size, 1, 10**8)
        rows, offsets = self.model._rows(newdata, range(len(self.terms)), offset)
        uniform = np.random.default_rng(as_seed(random_state)).random((len(rows), size))
        draws = self._distribution(rows.columns, offsets, self._fit).ppf(uniform)
        return pd.DataFrame(rows.spread(draws), rows.index)

    def _finish(self) -> dict[str, Any]:
        weights = self.model._data("llf").weights
        with np.errstate(divide="ignore"):
            logs = np.log(self.pdf().to_numpy()[weights > 0, 0])
        return {"llf": float(weights[weights > 0] @ logs)}
