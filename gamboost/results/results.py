"""The one results object, and those of its members that draw on all its parts."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import (
    FitError,
    NoJointFit,
    NotOffered,
    check_choice,
    check_count,
)
from gamboost._types import Array
from gamboost.inference.bands.joint_bootstrap import joint_bootstrap
from gamboost.inference.bands.nested_bootstrap import nested_bootstrap
from gamboost.inference.bands.replicates import LEVELS, REPLICATES
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.joint_fit import JointFit, fit_jointly
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.model.fit import Fit
from gamboost.model.kinds.distribution_model import DistributionModel, check_points
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.training import Dependence
from gamboost.model.which import select_exactly
from gamboost.results.advice import check_level
from gamboost.results.bands import Bands, replicates_of
from gamboost.results.effects.effect import Question
from gamboost.results.effects.evaluate import Band
from gamboost.results.members.applicability import (
    NEED_OF,
    has_coefficient_paths,
    has_path,
    lack,
)
from gamboost.results.members.common_members import Model
from gamboost.results.members.covariance_members import CovarianceMembers, with_cautions
from gamboost.results.members.distribution_members import DistributionMembers
from gamboost.results.members.importance_members import ImportanceMembers
from gamboost.results.members.path_members import PathMembers
from gamboost.results.plots.effect_panels import TOO_FAR, Picture
from gamboost.results.plots.profiles import draw_centiles
from gamboost.results.predictions.held_out import held_out_predictions
from gamboost.results.summaries.reports import report_of
from gamboost.results.summaries.summary import summarise
from gamboost.storage.archive import write

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_FOLDS = 10
_QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


class Results(PathMembers, CovarianceMembers, DistributionMembers, ImportanceMembers):
    """A fitted model, from any fitter. It never changes.

    Every fit can `predict`, give an `effect`, `compare`, `plot`, `summary`, `confint`
    and `save`. It may have more, and tab completion shows only what it has.

    - A **boosted** model has its path: `mstop`, `risk`, `selected`, `varimp`, `cvrisk`
      and `stabsel`. ``res[m]`` is the model after m iterations, and `refit` gives the
      joint fit of all its terms. By default it is itself the joint fit of the terms
      that boosting chose, and so has the next members too.
    - A **joint fit** has a covariance: `bse`, `pvalues`, `cov_params`, `term_tests`,
      `edf` and `scale`.
    - A model of a **whole distribution** has `cdf`, `pdf`, `quantile` and `zscore`.
    - A **survival** model has `survival`, `plot_survival` and `concordance`.

    Wherever a method takes `which`, that is a term's position (from 0), its label, a
    variable's name, or a list of these. With several formulas a label begins with its
    parameter, and `which` also takes ``"sigma"`` and ``"sigma: x"``.

    Attributes
    ----------
    model
        The model that was fitted, with its `formula` and `family`.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, "poisson", mstop=50)
    >>> res.terms, res[10].mstop
    (['bols(temp)', 'bmono(SO2)'], 10)
    >>> list(res.refit().bse.index)
    ['Intercept', 'temp']
    """

    def _of_coefficients(self, fit: Fit) -> "Results":
        return results_of(fit)

    if not TYPE_CHECKING:  # or a type checker would take any name for a member

        def __getattribute__(self, name: str) -> Any:
            if name in NEED_OF and (advice := lack(self._fit, name)):
                raise NotOffered(f"This fit has no {name}. {advice}")
            return super().__getattribute__(name)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if not lack(self._fit, name)]

    def __repr__(self) -> str:
        mstop = f", mstop={self.mstop}" if has_path(self._fit) else ""
        return f"<Results: {self.model.formula}, {self.model.family!r}{mstop}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getitem__(self, mstop: int) -> Self:
        mstop = check_count("The number of iterations", mstop, 0, _limits.ITERATIONS)
        if mstop == self.mstop:
            return (
                self
                if self._fit is self._boosted
                else replace(self, _fit=self._boosted)
            )
        return replace(self, _fit=self._boosted.after(mstop))

    # Without this, iterating would call __getitem__ with 0, 1, 2, ... for ever.
    __iter__: ClassVar[None] = None

    @property
    def lam(self) -> pd.Series:
        """Each term's smoothing parameter; ``label[x]`` where a term has several."""
        return pd.Series(self._fit.named_lam(), name="lam", dtype=float)

    @property
    def aic(self) -> float:
        """Minus twice `llf`, plus twice the number of parameters.

        In a joint fit, that is the effective degrees of freedom and an allowance for
        choosing the smoothness; in boosting, the last `df` of `information_criteria`.
        Any estimated size, power, scale or variance counts too, so families compare.
        A quasi family gets the QAIC, in which the parameters count times the
        dispersion. With `ar1`, the likelihood of each row given all others stands for
        `llf`.
        """
        return self._fit.aic

    @property
    def bic(self) -> float:
        """From `llf` and the AIC's parameters, and the number of cases or events."""
        return self._fit.bic

    def summary(self, bands: Bands | None = None) -> "Summary":
        """Describe the fit, its terms and its linear coefficients.

        Parameters
        ----------
        bands : Bands, optional
            From `confint`; adds intervals to the linear coefficients.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has `as_html` and `as_latex`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> "increasing" in res.summary().as_text()
        True
        """
        fit = self._fit
        return summarise(fit, report_of(fit), replicates_of(bands, fit))

    def save(self, path: str | os.PathLike[str], data: bool = False) -> None:
        """Write the model to one file, which `gamboost.load` reads.

        Parameters
        ----------
        path : str or path
        data : bool
            Include the training rows of the columns that the model uses. Only then
            can the loaded model be resampled, boosted further or give residuals.
        """
        write(self._fit.for_saving(data), path)

    def refit(self, which: Any = None) -> "Results":
        """Fit the same terms jointly, as `gamboost.gam` does, to estimate effects.

        Parameters
        ----------
        which : int, str or list, optional
            Only these terms. Intervals and tests then take no account of how they
            were chosen.

        Returns
        -------
        Results

        Raises
        ------
        FitError
            If there is no joint fit: for your own loss with kinks, or too many columns.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> res.refit("SO2").terms
        ['bmono(SO2)']
        """
        fit = self._boosted
        fit.model.data("refit")
        if which is None:
            return results_of(with_cautions(fit.joint))
        part = fit.model.only(select_exactly(fit.model, which))
        return results_of(with_cautions(fit_jointly(part, fit.fixed_start)))

    def cross_val_predict(
        self,
        folds: Any = None,
        *,
        groups: Any = None,
        block: int | None = None,
        type: str = "response",
        random_state: Any = 0,
    ) -> Any:
        """Each row's prediction from a fit without it.

        Each fit chooses its smoothness, its mstop and its terms anew, if this one did.

        Parameters
        ----------
        folds : int or array of shape (n, B), optional
            Their number, by default 10, or in-bag weights as from `gamboost.cv`. A row
            that several folds leave out gets the mean of their predictions.
        groups, block : optional
            Leave out whole groups, which then count as new, or runs of so many rows. By
            default they are those of the fit.
        type : {"response", "link", "mean"}
        random_state : int, SeedSequence, Generator or None

        Returns
        -------
        pandas.Series or pandas.DataFrame
            As `predict` gives for the rows used.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [0, 1, 2, 3, 9]})
        >>> round(float(fit.cross_val_predict(5).iloc[-1]), 6)
        4.0
        """
        check_choice("type", type, ("response", "link", "mean"))
        data, is_count = self._fit.model.data("cross_val_predict"), np.ndim(folds) == 0
        if not is_count and (groups is not None or block is not None):
            raise FitError("Pass groups or block to gb.cv, or leave out the folds.")
        given = None if is_count else folds
        plan = data.plan(Dependence(groups, block), given, random_state, None)
        units = (
            np.arange(len(data.y)) if plan.scheme.units is None else plan.scheme.units
        )
        count = most = len(np.unique(units[data.weights > 0]))
        if is_count:
            count = (
                min(_FOLDS, most)
                if folds is None
                else check_count("folds", folds, 2, most)
            )
        samples = plan._replace(counted=False).samples(data.weights, "kfold", count)
        if not is_count and np.isin(samples, (0, 1)).all():  # they only say who is in
            samples = samples * data.weights
        return held_out_predictions(self._fit, samples, type)

    def confint(
        self,
        level: float = 0.95,
        B: int = REPLICATES,
        B_mstop: int | None = None,
        groups: Any = None,
        block: int | None = None,
        strata: Any = None,
        n_jobs: int | None = -1,
        *,
        mstop: int | str | None = None,
        undersmooth: float | None = None,
        method: str | None = None,
        folds: Any = None,
        random_state: Any = 0,
    ) -> Bands:
        """Bootstrap the model, for intervals and bands.

        Parameters
        ----------
        level : float
            The default level of the intervals; any other can be had later.
        B : int
            The number of bootstrap samples.
        method : {"joint", "nested"}, optional
            ``"joint"`` gives the bands of the joint fit, for the paper's estimator
            those of its `refit`. ``"nested"`` is the paper's
            bootstrap of a boosted fit, which measures variance and not bias. That is
            the default only where there is no joint fit, or if `B_mstop`, `mstop` or
            `undersmooth` is given.
        B_mstop : int, optional
            The number of inner folds that choose mstop anew in each outer sample; 25
            by default. 0 keeps the model's mstop, and is about 25 times quicker.
        groups, block, strata : optional
            As in `gamboost.cv`, or columns' names; by default those of the fit.
        n_jobs : int
            The number of processes; -1 uses all cores when that pays.
        mstop : int or "cv", optional
            A number holds the inner search at that many iterations.
        undersmooth : float, optional
            Boost each replicate this many times as long as its mstop. That trades
            some shrinkage for variance.
        folds : array of shape (n, B), optional
            Samples of your own, in place of `B` random ones.
        random_state : int, SeedSequence, Generator or None

        Returns
        -------
        Bands

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> list(res.confint(B=10, B_mstop=3).params().columns)
        ['estimate', 'lower', 'upper']
        """
        fit, dependence = self._fit, Dependence(groups, block, strata)
        plan = fit.model.data("confint").plan(dependence, folds, random_state, n_jobs)
        count, level = check_count("B", B, 2, _limits.RESAMPLES), check_level(level)
        method = _bootstrap_method(
            fit, method, B_mstop=B_mstop, mstop=mstop, undersmooth=undersmooth
        )
        if isinstance(fit, JointFit | SelectedFit) and method != "nested":
            return Bands(self, joint_bootstrap(fit, plan, count=count, level=level))
        reason = ""
        if method != "nested":
            try:
                joint = with_cautions(self._boosted.joint)
            except NoJointFit as error:
                if method:
                    raise
                reason = error.reason
            else:
                replicates = joint_bootstrap(joint, plan, count=count, level=level)
                return Bands(self, replace(replicates, boosted=fit))
        nesting = self._nesting(B_mstop, mstop, undersmooth)
        nested = nested_bootstrap(
            self._boosted, plan, nesting, count=count, level=level
        )
        return Bands(self[self.mstop], replace(nested, reason=reason))

    def plot(
        self,
        which: Any = None,
        bands: Bands | None = None,
        ax: Any = None,
        *,
        center: bool = True,
        combine: bool = False,
        residuals: bool = False,
        newdata: Any = None,
        reference: Any = None,
        exp: bool = False,
        derivative: Any = 0,
        lag: Any = None,
        window: Any = None,
        points: bool = False,
        too_far: float | None = TOO_FAR,
        q: Any = None,
        effects: bool = False,
    ) -> "Figure":
        """Draw a panel for each term, and return the figure without showing it.

        By default a transformation model draws quantile curves over the data, and a
        model from `glmboost` that was not refitted the paths of its coefficients. Of
        many selected terms, the twelve most important are drawn. Any keyword that
        concerns effects asks for those, and for the latter so do `which` and `bands`.

        Parameters
        ----------
        which : int, str or list, optional
        bands : Bands, optional
            From `confint`; adds 80% and 95% pointwise bands. If they are those of
            the joint fit, a boosted model draws that fit's curve beside its own.
        ax : matplotlib Axes, or an array with one for each panel, optional
        center : bool
            As in `effect`. Pass False to see a sign or a bound.
        combine : bool
            Draw the sum of the terms, not each of them.
        residuals : bool
            Add partial residuals: the effect plus each row's working residual.
        newdata : dict, optional
            The values to show of some variables. ``{"temp": [0, 30]}`` cuts a surface
            into a curve for each of the two.
        reference, exp, derivative, lag, window
            As in `effect`.
        points : bool
            Mark on a surface where the data lie.
        too_far : float or None
            A surface is grey where no data lie within this distance, with each axis
            scaled from 0 to 1. None or 0 draws all of it.
        q : list of float, optional
            For a whole distribution, draw these quantiles of the response along each
            covariate of `which`; any `bands` are the median's. The other covariates
            rest at their mean or first level, and then the data are left out.
        effects : bool
            Draw effects, whatever the default is.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> [ax.get_xlabel() for ax in res.plot().axes]
        ['temp', 'SO2']
        """
        replicates = replicates_of(bands, self._fit)
        banded = replicates.fit if replicates else self._fit
        is_boosted = isinstance(self._fit, BoostedFit)
        picture = Picture(
            fit=banded,
            question=Question(center, reference, exp, derivative, lag, window),
            newdata=newdata,
            residuals=residuals,
            points=points,
            too_far=too_far,
            band=Band(replicates, LEVELS) if replicates else None,
            boosted=self._fit if is_boosted and not banded.equals(self._fit) else None,
        )
        of_effects = effects or combine or not picture.is_plain
        by_default = which is None and bands is None and q is None
        if (
            is_boosted
            and has_coefficient_paths(self._fit)
            and by_default
            and not of_effects
        ):
            from gamboost.results.plots.draw_path import coefficient_paths

            return coefficient_paths(self.coef_path(), ax)
        q = _quantiles_to_draw(self._fit, q, of_effects)
        if q is None:
            return picture.draw(which, ax, combine)
        return draw_centiles(banded, replicates, which, q, ax)


def results_of(fit: Fit) -> Results:
    return Results(Model(fit.model), fit)


def _bootstrap_method(fit: Fit, method: str | None, **settings: Any) -> str | None:
    """A setting of the nested bootstrap asks for it. None leaves the choice open."""
    boosted = has_path(fit)
    if method is not None:
        check_choice("method", method, ("joint", "nested") if boosted else ("joint",))
    passed = [name for name, value in settings.items() if value is not None]
    if passed and (method == "joint" or not boosted):
        remedy = "pass method='nested'" if boosted else "boost the model"
        raise FitError(
            f"{passed[0]} is a setting of the nested bootstrap. "
            f"Leave it out, or {remedy}."
        )
    return "nested" if passed else method


def _quantiles_to_draw(fit: Fit, q: Any, of_effects: bool) -> Array | None:
    """None for a plot of effects."""
    if q is not None and not isinstance(fit.model, DistributionModel):
        raise FitError("q= needs a model of a whole distribution. Leave it out.")
    if q is not None and of_effects:
        raise FitError(
            "q draws the response itself, so it takes no keyword that concerns effects."
        )
    if q is None and isinstance(fit.model, TransformationModel) and not of_effects:
        q = _QUANTILES
    return None if q is None else check_points("ppf", q)


def _say_what_applies() -> None:
    """In the help of each member that only some fits have."""
    for name, need in NEED_OF.items():
        member = getattr(Results, name)
        if need.kind and member.__doc__:
            headline, _, rest = member.__doc__.partition("\n")
            member.__doc__ = f"{headline}\n\n        Only for {need.kind}.\n{rest}"


_say_what_applies()
