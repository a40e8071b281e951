"""The kinds of boosted results."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost._native import steady_arithmetic
from gamboost.boosting.trace import replay
from gamboost.results.bands import Bands
from gamboost.results.boosted import Results
from gamboost.results.distribution import DistributionMethods
from gamboost.results.one_predictor import OnePredictorResults
from gamboost.results.transformation import TransformationMethods

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GAMBoostResults(OnePredictorResults, Results):
    """The result of `gamboost`."""

    def information_criteria(self) -> pd.DataFrame:
        """The degrees of freedom and the AIC after each iteration.

        Returns
        -------
        pandas.DataFrame
            For iterations 1 to mstop: `df`, the trace of the boosting operator;
            `aic`, -2 llf + 2 df, with any estimated size, power or scale
            counted as in the joint fit; and `aicc`. For the Gaussian family that is
            ``log(risk / n) + (1 + df / n) / (1 - (df + 2) / n)``, as in mboost, and
            for others ``aic + 2 df (df + 1) / (n - df - 1)``.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> res.information_criteria().shape
        (50, 3)
        """
        family, training = (
            self.model.family,
            self._fit.model.data("information_criteria"),
        )
        if not self._fit.model.loss.has_dispersion:
            raise FitError(
                f"{family!r} is no full likelihood, so it has no AIC. Use cvrisk(), "
                "or refit().aic."
            )
        n = training.weights.sum()
        with steady_arithmetic():
            steps = list(replay(self._fit.problem, training.weights, self.selected))
            df, llf = np.reshape(steps, (-1, 2)).T
            aic = 2 * (df + self._fit.model.extra_parameters) - 2 * llf
            if self._fit.model.loss.is_normal:
                room = n - df - 2
                aicc = np.log(self.risk[1:] / n) + (n + df) / room
            else:
                room = n - df - 1
                aicc = aic + 2 * df * (df + 1) / room
        columns = {"df": df, "aic": aic, "aicc": np.where(room > 0, aicc, np.inf)}
        return pd.DataFrame(columns, pd.RangeIndex(1, self.mstop + 1, name="iteration"))

    def _criteria(self) -> pd.DataFrame:
        return self.information_criteria()


class GLMBoostResults(GAMBoostResults):
    """The result of `glmboost`. Its `params` are on the original scale."""

    _title: ClassVar[str] = "Boosted linear model"

    def coef_path(self) -> pd.DataFrame:
        """The coefficients of the selected columns after 0, 1, ... mstop iterations."""
        model, path = self._fit.model, self._fit.path
        terms = model.terms
        columns = {
            model.labels[j]: np.r_[0, np.cumsum(path.steps * (path.selected == j))]
            * model.readout(j, np.ones(len(terms)))[-1]
            for j in np.unique(path.selected)
            if terms[j].basis.variables
        }
        return pd.DataFrame(columns, pd.RangeIndex(self.mstop + 1, name="iteration"))

    def plot(
        self,
        which: Any = None,
        bands: Bands | None = None,
        ax: Any = None,
        *,
        center: bool = True,
        combine: bool = False,
        **question: Any,
    ) -> "Figure":
        """Draw the coefficients' paths; with `which`, `bands` or more, the effects."""
        if which is None and bands is None and not question:
            from gamboost.plotting.boosting import coefficient_paths

            return coefficient_paths(self.coef_path(), ax)
        return super().plot(
            which, bands, ax, center=center, combine=combine, **question
        )


class DistributionResults(DistributionMethods, Results):
    """A boosted model of a whole distribution, from `ctm` or `gamboostlss`."""


class LSSResults(DistributionResults):
    """The result of `gamboostlss`.

    A term's label begins with its parameter, as in ``"sigma: bbs(x)"``. `which` also
    takes ``"sigma"`` for all of that parameter's terms, and ``"sigma: x"``.
    """

    _title: ClassVar[str] = "Boosted model for location and scale"


class CTMResults(TransformationMethods, DistributionResults):
    """The boosted result of `ctm`."""

    _title: ClassVar[str] = "Boosted transformation model"
