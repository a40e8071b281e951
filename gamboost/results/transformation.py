"""The results of a transformation model, whose picture is its quantile curves."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gamboost._errors import FitError, warn
from gamboost._types import Array
from gamboost.results.bands import Bands
from gamboost.results.distribution import DistributionMethods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


class TransformationMethods(DistributionMethods):
    """What the results of `ctm` offer, whichever fitter found them.

    A term's `effect` is a function of its covariates and the response: its share of
    -h, so that a larger effect means a larger response.
    """

    @property
    def start(self) -> Array:
        """The spline coefficients of the h to which the terms are added."""
        return -self._fit.coefficients.start

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        which: Any = None,
        *,
        exclude: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series:
        """The conditional median, on the index of the data."""
        if which is not None or type == "terms":
            raise FitError(
                "A median is no sum of terms. Use effect() for a single term."
            )
        return super().predict(
            newdata, type, exclude=exclude, offset=offset, exposure=exposure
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
        **question: Any,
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
        center, combine, **question
            As in `Results.plot`. They concern effects, so any but the default implies
            ``effects=True``.
        q : list of float
            The probabilities of the curves.
        effects : bool
            Draw the terms' effects, as other models do, and no quantile curves.
        """
        if not (effects or combine or not center or question):
            return super().plot(which, bands, ax, q=q)
        if q is not _QUANTILES:
            warn("q is ignored, since a plot of effects has no quantile curves.")
        return super().plot(
            which, bands, ax, center=center, combine=combine, **question
        )
