"""What a joint fit offers besides: smoothness, standard errors and tests."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr, stdtrit

from gamboost import _limits
from gamboost._errors import (
    FitError,
    check_between,
    check_choice,
    check_count,
    listing,
    warn,
)
from gamboost._types import Array
from gamboost.bands.joint import joint_bootstrap
from gamboost.binding.distributional import LocationScaleModel
from gamboost.binding.offsets import NewOffsets
from gamboost.binding.training import Dependence
from gamboost.binding.transformation import TransformationModel
from gamboost.binding.which import select
from gamboost.fits import growth
from gamboost.fits.checks import findings, worded
from gamboost.fits.joint import JointFit
from gamboost.fits.random_terms import RandomTerm
from gamboost.fits.serial import on_series
from gamboost.predictions.wald import WaldIntervals
from gamboost.results.advice import check_level
from gamboost.results.bands import Bands
from gamboost.results.base import BaseResults, Model
from gamboost.results.distribution import DistributionMethods
from gamboost.results.one_predictor import OnePredictorResults
from gamboost.results.prediction_table import Prediction
from gamboost.results.summary import Report, format_p
from gamboost.results.transformation import TransformationMethods


@dataclass(frozen=True, eq=False, repr=False)
class JointResults(BaseResults):
    """A model at its penalised optimum, from `gamboost.gam` or from `refit`.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> formula = "deaths ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2)"
    >>> fit = gb.gam(formula, data, "poisson")
    >>> list(fit.bse.index)
    ['Intercept', 'temp']
    >>> bool(fit.term_tests()["pvalue"]["bmono(SO2)"] < 0.05)
    True
    """

    _fit: JointFit
    _title: ClassVar[str] = "Joint additive model"

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}, {self.model.family!r}>"

    @property
    def edf(self) -> pd.Series:
        """Each term's effective degrees of freedom, less those that its shape takes."""
        return pd.Series(self._fit.edf, self.terms, name="edf", copy=True)

    @property
    def lam(self) -> pd.Series:
        """Each term's smoothing parameter; ``label[x]`` where a term has several."""
        return pd.Series(self._fit.named_lam(), name="lam", dtype=float)

    @property
    def scale(self) -> float:
        """The dispersion; for `Gaussian`, the variance of the response."""
        return self._fit.scale

    @property
    def aic(self) -> float:
        """Minus twice `llf`, plus twice the number of parameters.

        That is the effective degrees of freedom, an allowance for choosing the
        smoothing parameters, and any estimated size, power, scale or
        variance, so that families compare. With `ar1`, the likelihood
        of each row given all others stands for `llf`, so that the AIC still says how
        well a row that is left out would be predicted.
        """
        fit = self._fit
        llf = self.llf + (fit.marginal[2] if fit.marginal else 0.0)
        return 2 * (fit.aic_df * fit.design_effect - llf)

    @property
    def bic(self) -> float:
        """From `llf` and the AIC's parameters, and the number of cases or events."""
        fit = self._fit
        return np.log(fit.sample_size()) * fit.aic_df * fit.design_effect - 2 * self.llf

    @property
    def df_resid(self) -> float:
        """The number of cases less the effective degrees of freedom."""
        return self._fit.residual_df

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom of all terms."""
        return float(self._fit.edf.sum())

    @property
    def tvalues(self) -> pd.Series:
        """`params` over their standard errors."""
        return self.params / self.bse

    @property
    def _df(self) -> Array:
        return self._fit.inference.coefficient_df

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald's intervals for `params`, in the columns 0 and 1, as in statsmodels.

        They trust the family's variance. `confint` does not, and has bands too.
        """
        reach = -stdtrit(self._df, check_between("alpha", alpha, 0, 1) / 2) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """Predictions with standard errors, whose `summary_frame` is statsmodels'.

        They come from the covariance behind `cov_params`. A limit is cut back where
        a monotone term rules much of it out, as between two doses.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> fit = gb.gam("deaths ~ bbs(temp)", data, "poisson")
        >>> list(fit.get_prediction({"temp": [15]}).summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        fit, model = self._fit, self._fit.model
        if len(fit.start) > 1 or not model.loss.has_level:
            raise FitError(
                "get_prediction is for a mean with one predictor, not "
                f"{self.family!r}. Use confint().predict()."
            )
        rows, at = model.rows(exog, given=NewOffsets(offset, exposure))
        return Prediction(
            self.family,
            rows.spread(fit.link(at)[0]),
            WaldIntervals(fit, at),
            rows,
            self.scale,
        )

    def cov_params(self, which: Any = None) -> pd.DataFrame:
        """The covariance of `params`, or that of `coef` for some terms.

        It allows for smoothing but not for shapes, and follows the fit's `cov_type`
        and any sampling weights, `groups` or `block`.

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
        names, values = self.params.index, self._fit.inference.covariance
        if which is not None:
            terms = select(self._fit.model, which, narrow=True)
            names, values = self.coef(which).index, self._fit.covariance_of_terms(terms)
        return pd.DataFrame(values, names, names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        variances = self._fit.inference.covariance.diagonal()
        return pd.Series(np.sqrt(variances), self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """The p-values of `params`. `term_tests` has those of the terms."""
        return 2 * stdtr(self._df, -self.tvalues.abs())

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
        columns = {"edf": self._fit.edf, "pvalue": self._fit.inference.p_values}
        return pd.DataFrame(columns, pd.Index(self.terms, name="term"), copy=True)

    def check(self) -> pd.DataFrame:
        """Check each term's knots, its shape, its concurvity and any proportionality.

        Returns
        -------
        pandas.DataFrame
            By term: its `edf` and its number of `columns`; `p_basis`, which is small if
            the residuals have a pattern that is too fine for the term; `p_shape`, which
            is small if the data contradict its constraints; `concurvity`, the share of
            its effect that the other terms could stand in for; for a Cox model
            `p_proportional`; and `advice`, for a p-value below 0.01 or a concurvity
            above 0.8. A figure that has no meaning for a term is NaN.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> formula = "deaths ~ bbs(doy) + bmono(SO2, constraint='decreasing')"
        >>> gb.gam(formula, data, "poisson").check()["advice"].iloc[1][:29]
        'The data contradict the shape'
        """
        model, checks = self._fit.model, self._fit.checks()
        advice: list[list[str]] = [[] for _ in model.terms]
        for terms, text in findings(model, checks, asked=True):
            for j in terms:
                advice[j].append(worded(model, [j], text))
        names = ["p_basis", "p_shape", "concurvity"]
        names += ["p_proportional"] * model.loss.has_risk_sets
        columns = {
            "edf": self._fit.edf,
            "columns": [term.basis.width for term in model.terms],
            **{name: getattr(checks, name) for name in names},
            "advice": list(map(" ".join, advice)),
        }
        return pd.DataFrame(columns, pd.Index(self.terms, name="term"), copy=True)

    @property
    def random_sd(self) -> pd.Series:
        """Each standard deviation of a random term, on the scale of the link.

        A term with several has ``label[part]``. That of a random curve is its root mean
        square over the range of its variable.
        """
        return self._of_random_terms("sd", lambda term: term.sds().items())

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
        return self._of_random_terms("correlation", RandomTerm.correlations)

    def _of_random_terms(self, name: str, figures: Any) -> pd.Series:
        found = {
            self.terms[j] + f"[{part}]" * bool(part): value
            for j, term in self._fit.random_terms().items()
            for part, value in figures(term)
        }
        return pd.Series(found, name=name, dtype=float)

    def confint(
        self,
        level: float = 0.95,
        B: int = 1000,
        *,
        groups: Any = None,
        block: int | None = None,
        strata: Any = None,
        folds: Any = None,
        method: str = "joint",
        n_jobs: int | None = -1,
        random_state: Any = 0,
    ) -> Bands:
        """Bootstrap the fit, for intervals and bands.

        Parameters
        ----------
        level : float
            The default level of the intervals; any other can be had later.
        B : int
            The number of bootstrap samples.
        groups, block, strata : optional
            As in `gamboost.cv`, or columns' names; by default those of the fit.
        folds : array of shape (n, B), optional
            Bootstrap samples or halves of your own, in place of `B` random ones.
        method, n_jobs
            As for a boosted model. Only ``"joint"`` applies, and it needs one core.
        random_state : int, SeedSequence, Generator or None

        Returns
        -------
        Bands

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> bands = gb.gam("deaths ~ bmono(SO2)", data, "poisson").confint(block=14)
        >>> list(bands.effect("SO2").columns)
        ['SO2', 'estimate', 'lower', 'upper']
        """
        check_choice("method", method, ("joint",))
        training = self._fit.model.data("confint")
        plan = training.plan(
            Dependence(groups, block, strata), folds, random_state, n_jobs
        )
        count = check_count("B", B, 2, _limits.RESAMPLES)
        level = check_level(level)
        return Bands(self, joint_bootstrap(self._fit, plan, count=count, level=level))

    def _report(self) -> Report:
        fit, tests = self._fit, self.term_tests()
        source = f" ({fit.scale_source})" * bool(fit.scale_source)
        facts = {
            "Effective df": f"{fit.total_edf:.4g}",
            "Scale": f"{self.scale:.4g}{source}"
            * (len(fit.start) == 1 and not fit.model.loss.quantile),
            "Standard errors": fit.inference.method or "the model's own",
            "AIC": f"{self.aic:.6g}" if np.isfinite(self.aic) else "",
        }
        terms = pd.DataFrame(
            {
                "edf": [f"{edf:.2f}" for edf in tests["edf"]],
                "p-value": list(map(format_p, tests["pvalue"])),
            }
        )
        if any(knots := list(map(growth.chosen_knots, fit.model.terms))):
            terms.insert(0, "knots", knots)
        for name, found in (("sd", self.random_sd), ("corr", self.correlations)):
            if len(found):
                show = found.map(("{:.4g}" if name == "sd" else "{:.3f}").format)
                terms[name] = [
                    ", ".join(show[(found.index + "[").str.startswith(f"{t}[")])
                    for t in self.terms
                ]
        figures = pd.DataFrame(
            {
                "std err": self.bse.map("{:.4g}".format),
                "p-value": self.pvalues.map(format_p),
            }
        )
        return Report(self._title, facts, terms, self._notes(), figures)

    def _notes(self) -> list[str]:
        fit, notes = self._fit, list(self._fit.cautions)
        df = fit.residual_df
        ratio = fit.dispersion / (fit.scale or np.nan)
        if not (fit.inference.method or fit.series) and chdtrc(df, df * ratio) < 0.01:
            notes.append(
                f"The Pearson dispersion is {fit.dispersion:.3g}. These standard "
                f"errors and tests take it as {fit.scale:.3g}, so they are too "
                "confident. The intervals of confint() allow for it, as does "
                'scale="X2".'
            )
        if checks := fit.inference.checks:
            found = findings(fit.model, checks, asked=False)
            notes += [worded(fit.model, *finding) for finding in found]
        if term := fit.inference.autocorrelated:
            remedy = f"Add {term} to the formula."
            notes.append(
                "The residuals of successive rows are clearly alike. Curves then "
                "follow the noise, and unless the rows are resampled in blocks or "
                "groups, the standard errors are too small. "
                + (remedy if fit.model.takes_series else "Pass block=, and a small k.")
            )
        notes += on_series(fit.model, fit.series, fit.inference.p_values)
        if averaged := listing(self.terms[j] for j in fit.averaged_terms):
            notes.append(
                f"The fit averages over the uncertain levels of {averaged}, by a "
                "Gaussian variational approximation to a mixed model's likelihood."
            )
        if vague := listing(self.terms[j] for j in fit.vague_random_effects()):
            notes.append(
                f"Each level of {vague} has few rows or events. That biases the "
                "spread, the intercept and the effects within groups by more than the "
                "intervals allow. Check them with a mixed model that integrates over "
                "the levels."
            )
        return notes


class GAMResults(OnePredictorResults, JointResults):
    """The joint fit of a model with one formula."""


class GAMLSSResults(DistributionMethods, JointResults):
    """The joint fit of location and scale; `which` is as in `LSSResults`."""


class JointCTMResults(TransformationMethods, JointResults):
    """The joint fit of a transformation model."""

    _title: ClassVar[str] = "Joint transformation model"

    def _report(self) -> Report:
        report, model = super()._report(), self._model
        assert isinstance(model, TransformationModel)
        atoms = () if model.atoms is None else model.atoms[:, 0]
        facts = {
            "Family": f"{model.family.link} link, by its likelihood",
            "Tied values": ", ".join(f"{value:g}" for value in atoms[:8])
            + ", ..." * (len(atoms) > 8)
            + " (each with a probability of its own)" * bool(len(atoms)),
        }
        return report._replace(facts=facts | report.facts)


_KINDS: dict[type, type[JointResults]] = {
    LocationScaleModel: GAMLSSResults,
    TransformationModel: JointCTMResults,
}


def wrap(fit: JointFit) -> JointResults:
    return _KINDS.get(type(fit.model), GAMResults)(Model(fit.model), fit)


def joint_results(fit: JointFit) -> Any:
    """The results of a fit that the user has just asked for."""
    for caution in fit.cautions:
        warn(caution)
    return wrap(fit)
