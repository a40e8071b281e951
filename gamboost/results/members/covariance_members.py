"""The members of the results that need the covariance of a joint fit."""

from typing import Any

import pandas as pd
from scipy.special import stdtrit

from gamboost._errors import FitError, NoJointFit, check_between, warn
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.checks import findings, worded
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.inference.serial_correlation import on_autocorrelation
from gamboost.model.offsets import NewOffsets
from gamboost.model.which import select
from gamboost.results.members.common_members import CommonMembers
from gamboost.results.prediction_table import Intervals, Prediction


def with_cautions(fit: JointFit) -> JointFit:
    """A fit that the user has just asked for."""
    for caution in fit.cautions:
        warn(caution)
    return fit


class CovarianceMembers(CommonMembers):
    @property
    def _joint(self) -> JointFit:
        assert isinstance(self._fit, JointFit | SelectedFit)
        return self._fit.joint

    def _refitted(self, purpose: str) -> JointFit:
        """The joint fit, which a boosted model makes first."""
        if not isinstance(self._fit, BoostedFit):
            return self._joint
        self._fit.model.data("refit")
        try:
            return with_cautions(self._fit.joint)
        except NoJointFit as error:
            raise FitError(
                f"{purpose} needs the joint fit, and there is none, since "
                f"{error.reason}. Use confint()."
            ) from None

    @property
    def edf(self) -> pd.Series:
        """Each term's effective degrees of freedom, less those that its shape takes."""
        return (
            pd.Series(self._joint.edf, self._joint.model.labels, name="edf")
            .reindex(self.terms, fill_value=0.0)
            .copy()
        )

    @property
    def scale(self) -> float:
        """The dispersion; for `Gaussian`, the variance of the response."""
        return self._joint.scale

    @property
    def df_resid(self) -> float:
        """The number of cases less the effective degrees of freedom."""
        return self._joint.residual_df

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom of all terms."""
        return float(self._joint.edf.sum())

    @property
    def tvalues(self) -> pd.Series:
        """`params` over their standard errors."""
        return self.params / self.bse

    def cov_params(self, which: Any = None) -> pd.DataFrame:
        """The covariance of `params`, or that of `coef` for some terms.

        It is that of the replicates behind `confint`, about the estimate. A model
        without curves or shapes has the classical one, as in statsmodels and lme4.
        Both follow the fit's `cov_type` and any sampling weights, `groups` or `block`.

        Parameters
        ----------
        which : int, str or list, optional
            Terms, whose coefficients go with `coef` and `design`.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("deaths ~ bbs(temp)", gb.datasets.sao_paulo_simulated())
        >>> hot, mild = fit.design("temp", {"temp": [24, 18]}).to_numpy()
        >>> bool((hot - mild) @ fit.cov_params("temp") @ (hot - mild) > 0)
        True
        """
        joint = self._joint
        if which is None:
            names, whole = joint.params().index, self.params.index
            matrix = pd.DataFrame(joint.inference.covariance, names, names, copy=True)
            return matrix.reindex(index=whole, columns=whole)
        labels = [self.terms[j] for j in select(self._fit.model, which, narrow=True)]
        if absent := [label for label in labels if label not in joint.model.labels]:
            raise FitError(
                f"{absent[0]} was left out, and so has no covariance. Use "
                "confint().effect(), or name it in keep=."
            )
        values = joint.covariance_of_terms(list(map(joint.model.labels.index, labels)))
        return pd.DataFrame(values, *[self.coef(which).index] * 2)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._joint.standard_errors().reindex(self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """The p-values of `params`. `term_tests` has those of the terms."""
        return self._joint.p_values().reindex(self.params.index)

    def term_tests(self) -> pd.DataFrame:
        """Test each term for having no effect at all, given the others.

        The test of a monotone curve is one-sided.

        Returns
        -------
        pandas.DataFrame
            By term, its `edf` and the `pvalue`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> fit = gb.gam("deaths ~ bols(weekday) + bbs(doy)", data, "poisson")
        >>> fit.term_tests()["edf"].round(6).tolist()[0]
        6.0
        """
        p_values = pd.Series(self._joint.inference.p_values, self._joint.model.labels)
        columns = {"edf": self.edf, "pvalue": p_values}
        return pd.DataFrame(columns, pd.Index(self.terms, name="term"), copy=True)

    @property
    def random_sd(self) -> pd.Series:
        """Each standard deviation of a random term, on the scale of the link.

        A term with several has ``label[part]``. That of a random curve is its root mean
        square over the range of its variable.
        """
        return self._joint.standard_deviations()

    @property
    def correlations(self) -> pd.Series:
        """That of each `ar1` at the distance 1 (a day), and those of random effects.

        Examples
        --------
        >>> import gamboost as gb
        >>> deer = gb.datasets.roe_deer_simulated()
        >>> fit = gb.gam("activity ~ temp + (1 + temp | animal)", deer)
        >>> list(fit.correlations.index)
        ['(1 + temp | animal)[Intercept, temp]']
        """
        return self._joint.correlations()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald's intervals for `params`, in the columns 0 and 1, as in statsmodels.

        They follow from `cov_params`. A boosted model gives those of its `refit`.
        """
        fit = self._refitted("conf_int")
        tail = check_between("alpha", alpha, 0, 1) / 2
        reach = -stdtrit(fit.inference.coefficient_df, tail) * fit.standard_errors()
        selected = isinstance(self._fit, SelectedFit)
        limits = {0: fit.params() - reach, 1: fit.params() + reach}
        return pd.DataFrame(limits, self.params.index if selected else None)

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """Predictions with standard errors, whose `summary_frame` is statsmodels'.

        The limits are those of ``confint().predict()``, but in a model without
        penalties or shapes they are Wald's. A boosted model
        gives those of its `refit`, so the means too are not those of its `predict`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> fit = gb.gam("deaths ~ bbs(temp)", data, "poisson")
        >>> list(fit.get_prediction({"temp": [15]}).summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        fit = self._refitted("get_prediction")
        model = fit.model
        if len(fit.start) > 1 or not model.loss.has_level:
            raise FitError(
                "get_prediction is for a mean with one predictor, not "
                f"{fit.family!r}. Use confint().predict()."
            )
        rows, at = model.rows(exog, offsets=NewOffsets(offset, exposure))
        centre = rows.spread(fit.link(at)[0])
        return Prediction(fit.family, centre, Intervals(fit, at), rows)

    def check(self) -> pd.DataFrame:
        """Check each term's knots, its shape, its concurvity and any proportionality.

        A boosted model checks its `refit`, since stopping early leaves patterns too.

        Returns
        -------
        pandas.DataFrame
            By term: its `edf` and its number of `columns`; `p_basis`, which is small if
            the residuals have a pattern that is too fine for the term, or if a line is
            bent; `p_shape`, which is small
            if the data contradict its constraints; `concurvity`, the share of
            its effect that the other terms could stand in for; for a Cox model
            `p_proportional`; and `advice`, for a p-value below 0.01 or a concurvity
            above 0.8. A figure that has no meaning for a term is NaN. If the residuals
            are clearly autocorrelated, a last row says what to add.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> formula = "deaths ~ bbs(doy) + bmono(SO2, constraint='decreasing')"
        >>> gb.gam(formula, data, "poisson").check()["advice"].iloc[1][:29]
        'The data contradict the shape'
        """
        fit = self._refitted("check")
        model, checks = fit.model, fit.checks()
        advice: list[list[str]] = [[] for _ in model.terms]
        for terms, text in findings(model, checks, asked=True):
            for j in terms:
                advice[j].append(worded(model, [j], text))
        names = ["p_basis", "p_shape", "concurvity"]
        if model.loss.has_risk_sets:
            names.append("p_proportional")
        columns = {
            "edf": fit.edf,
            "columns": [term.basis.width for term in model.terms],
            **{name: getattr(checks, name) for name in names},
            "advice": list(map(" ".join, advice)),
        }
        table = pd.DataFrame(columns, pd.Index(model.labels, name="term"), copy=True)
        if wanted := fit.inference.autocorrelated:
            table.loc["(residuals)", "advice"] = on_autocorrelation(model, wanted)
        return table
