"""What fits of a whole conditional distribution offer."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.binding.distributional import DistributionModel, check_points
from gamboost.binding.model import Points
from gamboost.binding.offsets import NewOffsets
from gamboost.figures.profiles import draw_centiles
from gamboost.results.bands import Bands, replicates_of
from gamboost.results.base import BaseResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def _evaluate(self, at: Points, method: str, x: Array) -> Array:
        model = self._model
        return model.evaluate(self._fit.link(at), method, x)

    def _apply(
        self, method: str, newdata: Any, points: Any, given: NewOffsets
    ) -> pd.DataFrame:
        response = self._model.response.variable
        needed = [response] if points is None and response and method != "ppf" else []
        rows, at = self._model.rows(newdata, given=given, more=needed)
        x = (
            at.columns[needed[0].key][:, None]
            if needed
            else check_points(method, points)
        )
        values = self._evaluate(at, method, x)
        return pd.DataFrame(
            rows.spread(values), rows.index, [needed[0].name] if needed else x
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
        return self._apply("cdf", newdata, y, NewOffsets(offset, exposure))

    def pdf(
        self,
        newdata: Any = None,
        y: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """The density, or a count family's probability, laid out as by `cdf`."""
        return self._apply("pdf", newdata, y, NewOffsets(offset, exposure))

    def zscore(
        self,
        newdata: Any = None,
        y: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """The standard normal value with the same centile as `y`, laid out as by `cdf`.

        For a count or another tied value, that is the middle of its centiles.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> fit = gb.gam({"mu": "SO2 ~ bbs(doy)"}, data, gb.BoxCoxLSS())
        >>> high = fit.quantile({"doy": [100]}, 0.975).iloc[0, 0]
        >>> round(float(fit.zscore({"doy": [100], "SO2": [high]}).iloc[0, 0]), 2)
        1.96
        """
        return self._apply("zscore", newdata, y, NewOffsets(offset, exposure))

    def quantile(
        self,
        newdata: Any = None,
        q: Any = 0.5,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """The quantiles, with a column for each probability in `q`."""
        return self._apply("ppf", newdata, q, NewOffsets(offset, exposure))

    def plot(
        self,
        which: Any = None,
        bands: Bands | None = None,
        ax: Any = None,
        *,
        center: bool = True,
        combine: bool = False,
        q: Any = None,
        **question: Any,
    ) -> "Figure":
        """Draw the terms' effects; or with `q`, the centile curves of the response.

        There is then a panel for each covariate of `which`, and any `bands` are those
        of the median. With several covariates the others rest at their mean or first
        level, and the data, which do not, are left out.

        Parameters
        ----------
        q : list of float, optional
            The probabilities of the curves, such as ``[0.03, 0.5, 0.97]``.
        which, bands, ax, center, combine, **question
            As in `Results.plot`.
        """
        if q is None:
            return super().plot(
                which, bands, ax, center=center, combine=combine, **question
            )
        if question or combine or not center:
            raise FitError(
                "q draws the response itself, so it takes no keyword that concerns "
                "effects."
            )
        replicates = replicates_of(bands, self._fit)
        fit = replicates.fit if replicates else self._fit
        figure = draw_centiles(fit, replicates, which, check_points("ppf", q), ax)
        if fit is self._fit:
            self._on_showing_effects()
        return figure
