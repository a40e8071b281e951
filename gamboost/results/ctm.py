"""The results of a transformation model, whose picture is its quantile curves."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gamboost._errors import FitError, warn
from gamboost._types import Array
from gamboost.binding.distributional import check_points
from gamboost.binding.model import Points
from gamboost.binding.offsets import Given
from gamboost.binding.which import select
from gamboost.fits.effects import Effect
from gamboost.results.bands import LEVELS, Bands, replicates_of
from gamboost.results.lss import DistributionResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


class CTMResults(DistributionResults):
    """The result of `ctm`.

    A term's `effect` is a function of its covariates and the response: its share of
    -h, so that a larger effect means a larger response.
    """

    _title: ClassVar[str] = "Boosted transformation model"

    @property
    def start(self) -> Array:
        """The spline coefficients of the h that boosting started from."""
        return -self._fit.coefficients.start

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        which: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series:
        """The conditional median, on the index of the data."""
        if which is not None:
            raise FitError(
                "A median is no sum of terms. Use effect() for a single term."
            )
        rows, at = self._model.rows(newdata, given=Given(offset, exposure))
        median = self._model.predicted(at, self._fit.coefficients, type)[:, 0]
        return pd.Series(
            rows.spread(median), rows.index, name=self._model.response.name
        )

    def plot(
        self,
        which: Any = None,
        bands: Bands | None = None,
        ax: Any = None,
        *,
        center: bool = True,
        combine: bool = False,
        q: Any = _QUANTILES,
        effects: bool = False,
    ) -> "Figure":
        """Draw quantile curves over the data, with a panel for each covariate.

        With several covariates the others rest at their mean or first level, and the
        data, which do not, are left out. So they are if the model was saved without
        its rows.

        Parameters
        ----------
        which : int, str or list, optional
            Draw only the covariates of these terms.
        bands : Bands, optional
            From `confint`; adds 80% and 95% bands around the median.
        ax : matplotlib Axes, or an array with one for each panel, optional
        center, combine
            As in `Results.plot`. They concern effects, so ``center=False`` and
            ``combine=True`` each imply ``effects=True``.
        q : list of float
            The probabilities of the curves.
        effects : bool
            Draw the terms' effects, as other models do, and no quantile curves.
        """
        if not (effects or combine or not center):
            return self._quantile_curves(which, bands, ax, check_points("ppf", q))
        if q is not _QUANTILES:
            warn("q is ignored, since a plot of effects has no quantile curves.")
        return super().plot(which, bands, ax, center=center, combine=combine)

    def _quantile_curves(
        self, which: Any, bands: Bands | None, ax: Any, q: Array
    ) -> "Figure":
        from gamboost.plotting.canvas import make_axes
        from gamboost.plotting.diagnostics import quantile_curves

        model, replicates = self._model, replicates_of(bands, self._fit)
        chosen, offsets = select(model, which), model.predictors[0].offsets
        shown = {v.key: v for v in model.covariates(chosen)}
        size = (6.4, 3.9) if len(shown) == 1 else (4.8, 3.4)
        figure, axes = make_axes(len(shown), ax, size)
        resting = {v.key: v for v in model.covariates()}
        data = model.training if len(resting) == 1 and not offsets else None
        offset = sum((v.mean for v in offsets), 0.0)
        for variable, panel in zip(shown.values(), axes, strict=True):
            x = Effect(model, chosen, center=False).span(variable, 300)
            columns = {key: v.resting(len(x)) for key, v in resting.items()}
            at = Points(columns | {variable.key: x}, [np.full(len(x), offset)])
            curves = model.evaluate("ppf", at, self._fit.coefficients, q)
            limits = [
                replicates.of(model.predicted, at, 1, k) for k in LEVELS if replicates
            ]
            quantile_curves(
                panel,
                pd.Series(variable.decode(x), name=variable.name),
                pd.DataFrame(curves, columns=q),
                response=model.response.name,
                observed=(variable.decode(data.columns[variable.key]), data.y)
                if data
                else None,
                limits=[(lower[:, 0], upper[:, 0]) for lower, upper in limits],
            )
            if len(resting) > 1:
                panel.set_xlabel(
                    f"{panel.get_xlabel()}\n(others at their mean or first level)"
                )
        return figure
