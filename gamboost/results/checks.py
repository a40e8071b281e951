"""How well a fit suits its data, and new data."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, warn
from gamboost.binding.offsets import Given
from gamboost.binding.transformation import TransformationModel
from gamboost.families.spread import Noise
from gamboost.results.fitted import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CheckMethods(FittedModel):
    @property
    def llf(self) -> float:
        """The log-likelihood, or NaN if the loss has none."""
        return self._fit.statistics("llf").llf

    @property
    def deviance(self) -> float:
        """The deviance; for a location and scale model, minus twice `llf`."""
        return self._figure("deviance")

    @property
    def null_deviance(self) -> float:
        """The deviance with only an intercept and the offset."""
        return self._figure("null_deviance")

    def _figure(self, name: str) -> float:
        value = getattr(self._fit.statistics(name), name)
        if np.isnan(value) and self._fit.model.training:  # an older file may lack it
            return getattr(self._fit.fitted(name).statistics(), name)
        return value

    @property
    def dispersion(self) -> float:
        """Pearson's statistic over the number of cases, less a joint fit's `edf`.

        For counts, a value well above 1 means that they vary more than the family says.
        """
        return self._figure("pearson") / self._fit.residual_df

    def _residuals(self, kind: str) -> pd.Series:
        fitted, noise = self._fit.fitted("A residual"), Noise()
        if kind == "quantile" and not fitted.loss.fixed_scale(
            fitted.data.y, fitted.sizes
        ):
            noise = Noise(self.dispersion)
        return pd.Series(fitted.residuals(kind, noise), fitted.rows.index)

    @property
    def resid(self) -> pd.Series:
        """The response minus its fitted mean.

        Survival models have martingale residuals, and `ctm` has quantile residuals. For
        `PropOdds` it is the probability of a lower level less that of a higher one, and
        for `Multinomial` that of any other level.
        """
        return self._residuals("response")

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals over the family's standard deviation, without its scale."""
        return self._residuals("pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of each row's share of the deviance."""
        return self._residuals("deviance")

    @property
    def resid_quantile(self) -> pd.Series:
        """Dunn and Smyth's quantile residuals: standard normal if the model is right.

        For a discrete or censored response they are randomised, with a fixed seed.
        """
        return self._residuals("quantile")

    def score(
        self,
        newdata: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> float:
        """The mean loss on new data, which must have the response. Lower is better.

        It is the squared error for `Gaussian`, and the negative log-likelihood for
        counts, binary data, whole distributions and `Tweedie` with an estimated power.

        Parameters
        ----------
        newdata : table, optional
            By default the training rows, with their weights.
        weights : array-like, optional
            For the new rows.
        offset, exposure : array-like, optional
            As in `predict`.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("y ~ bols(x)", {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]})
        >>> round(fit.score({"x": [4, 5], "y": [9, 13]}), 6)
        2.0
        """
        y, f, counts = self._observed(newdata, weights, Given(offset, exposure))
        model, loss = self._fit.model, self._fit.loss
        precision = model.data("score").precision if newdata is None else None
        cases = counts * loss.sizes(y, precision)
        loss.check_support(y, model.response.name)
        if loss.pilot:  # losses with different settings are not even in the same units
            noise = self._fit.noise()._replace(size=(cases / counts)[:, None])
            density = model.distribution(f, loss, noise).logpdf(y[:, None])
            return float(-counts @ density[:, 0] / counts.sum())
        return float(model.total_loss(y, cases, f, loss) / counts.sum())

    def _observed(self, newdata: Any, weights: Any, given: Given) -> tuple[Any, ...]:
        """The response, predictors and weights of the rows that count."""
        model = self._fit.model
        rows, at, y = model.observed(newdata, given)
        if not rows.complete.all():
            warn(f"{(~rows.complete).sum()} row(s) with a missing value are left out.")
        counts = model.data("score").weights if newdata is None else np.ones(len(y))
        if weights is not None:
            counts = model.row_weights(weights, newdata, rows)
        used = counts > 0
        return y[used], self._fit.link(at.part(used)), counts[used]

    def plot_diagnostics(self, ax: Any = None) -> "Figure":
        """Draw the residuals against normal quantiles, against the fit, and by lag.

        They are quantile residuals if the family has them. The autocorrelation follows
        the order of the rows, so sort a time series before fitting.

        Parameters
        ----------
        ax : array of three matplotlib Axes, optional

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> fit = gb.gam("deaths ~ bbs(doy)", data, "poisson")
        >>> fit.plot_diagnostics().axes[2].get_ylabel()
        'autocorrelation'
        """
        from gamboost.plotting.diagnostics import residual_checks

        fitted, model = self._fit.fitted("plot_diagnostics"), self._fit.model
        for kind in ("quantile", "pearson", "response"):
            try:
                residuals = self._residuals(kind).to_numpy()
                break
            except FitError:
                continue
        along, x = model.loss.scale(0).name, fitted.f[0]
        if not along or isinstance(model, TransformationModel):
            along, x = model.response.name, model.typical(fitted.f)[:, 0]
        used = fitted.cases > 0
        return residual_checks(
            residuals[used],
            x[used],
            ax,
            kind=kind.replace("pearson", "Pearson"),
            along=f"fitted {along}",
        )
