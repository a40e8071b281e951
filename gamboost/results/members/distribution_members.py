"""The members of the results that describe a distribution, survival or labels."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gamboost.data.table import as_pandas
from gamboost.formula.parser import response_parts
from gamboost.model.kinds.distribution_model import DistributionModel, check_points
from gamboost.model.offsets import NewOffsets
from gamboost.results.bands import Bands, replicates_of
from gamboost.results.members.common_members import CommonMembers
from gamboost.results.plots.panel import row_labels
from gamboost.results.plots.profiles import draw_probabilities
from gamboost.results.predictions.scoring import concordance, observed
from gamboost.results.predictions.survival import Curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DistributionMembers(CommonMembers):
    def _apply(
        self, method: str, newdata: Any, points: Any, offsets: NewOffsets
    ) -> pd.DataFrame:
        model = self._fit.model
        assert isinstance(model, DistributionModel)
        response = model.response.variable
        needed = [response] if points is None and response and method != "ppf" else []
        rows, at = model.rows(newdata, offsets=offsets, more=needed)
        if needed:
            x = at.columns[needed[0].key][:, None]
        else:
            x = check_points(method, points)
        values = model.evaluate(self._fit.link(at), method, x)
        names = [needed[0].name] if needed else x
        return pd.DataFrame(rows.spread(values), rows.index, names)

    def cdf(
        self,
        newdata: Any = None,
        y: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """P(Y <= y), a column for each `y`; by default at each row's own response.

        There is a row for each row of `newdata`, by default the training rows.
        `offset` and `exposure` are as in `predict`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.dvc_simulated()
        >>> fit = gb.ctm("bmono(collisions) ~ bbs(doy)", data, mstop=20)
        >>> median = fit.quantile({"doy": [100]}, 0.5).iloc[0, 0]
        >>> round(float(fit.cdf({"doy": [100]}, median).iloc[0, 0]), 6)
        0.5
        """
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

    def survival(
        self, newdata: Any, times: Any = None, *, offset: Any = None
    ) -> pd.DataFrame:
        """Survival curves; the baseline hazard of `CoxPH` follows its rule for ties.

        Parameters
        ----------
        newdata : table
        times : array-like, optional
            By default every time with an event, or for a parametric family a grid up to
            the end of follow-up. Time differences count in days.
        offset : array-like, optional
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `newdata`, and a column for each time.
        """
        curves = Curves(self._fit, newdata, times, NewOffsets(offset))
        rows = curves.rows
        return pd.DataFrame(rows.spread(curves.estimate()), rows.index, curves.times)

    def plot_survival(
        self,
        newdata: Any,
        bands: Bands | None = None,
        ax: Any = None,
        *,
        times: Any = None,
        offset: Any = None,
    ) -> "Figure":
        """Draw a survival curve for each row of `newdata`, and return the figure.

        Parameters
        ----------
        newdata, times, offset
            As in `survival`. The columns that differ between rows name the curves.
        bands : Bands, optional
            From `confint`. The curves are then theirs, with pointwise bands.
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> import gamboost as gb
        >>> data = {"t": [5, 8, 2, 9, 3], "dead": [1, 0, 1, 1, 1], "x": [3, 5, 4, 2, 6]}
        >>> fit = gb.gam("Surv(t, dead) ~ bols(x)", data, gb.CoxPH())
        >>> fit.plot_survival({"x": [2, 6]}).axes[0].get_ylabel()
        'probability of survival'
        """
        from gamboost.results.plots.draw_responses import survival_curves

        replicates = replicates_of(bands, self._fit)
        fit = replicates.fit if replicates else self._fit
        curves = Curves(fit, newdata, times, NewOffsets(offset), for_plot=True)
        limits = {}
        if replicates:
            limits[replicates.level] = curves.limits(replicates, replicates.level)
        table = as_pandas(newdata)[curves.rows.complete]
        model = fit.model
        read = *model.covariates(), *model.predictors[0].offsets, model.response.strata
        used = {name for variable in read if variable for name in variable.sources}
        names = [name for name in table if name in used and table[name].nunique() > 1]
        index = table.index
        if 0 < len(names) <= 3:
            index = pd.Index(row_labels(table[names]), name=", ".join(names))
        return survival_curves(
            pd.DataFrame(curves.estimate(), index, curves.times),
            limits,
            ax,
            time=response_parts(fit.model.response.name)[1][-2],
            steps=curves.steps,
        )

    def concordance(
        self, newdata: Any = None, *, weights: Any = None, offset: Any = None
    ) -> float:
        """Harrell's C: the share of pairs in which the row at more risk fails first.

        Only rows of one stratum are compared. The arguments are those of `score`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = {"t": [5, 8, 2, 9, 3], "dead": [1, 0, 1, 1, 1], "x": [3, 5, 4, 2, 6]}
        >>> round(gb.gam("Surv(t, dead) ~ bols(x)", data, gb.CoxPH()).concordance(), 3)
        0.667
        """
        y, f, counts, _ = observed(self._fit, newdata, weights, NewOffsets(offset))
        return concordance(y, f[0] if self._fit.loss.has_risk_sets else -f[0], counts)

    def plot_probabilities(
        self, which: Any = None, bands: Bands | None = None, ax: Any = None
    ) -> "Figure":
        """Draw each level's probability along each covariate of some terms.

        The other covariates rest at their mean or first level. With `bands`, the curves
        are theirs. The family must be binary, ordinal or multinomial.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = {"x": [1, 2, 3, 4, 5, 6], "grade": [0, 1, 0, 2, 1, 2]}
        >>> fit = gb.gam("grade ~ bols(x)", data, gb.PropOdds())
        >>> len(fit.plot_probabilities().axes[0].lines)
        3
        """
        replicates = replicates_of(bands, self._fit)
        fit = replicates.fit if replicates else self._fit
        return draw_probabilities(fit, replicates, which, ax)
