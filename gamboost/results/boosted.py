"""What a boosted model offers besides: all that belongs to its iterations."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import (
    FitError,
    NoJointFit,
    check_between,
    check_choice,
    check_count,
    warn,
)
from gamboost._types import Array
from gamboost.bands.joint import joint_bootstrap
from gamboost.bands.nested import nested_bootstrap
from gamboost.binding.training import Dependence
from gamboost.binding.which import select_exactly
from gamboost.fits.agreement import advice
from gamboost.fits.boosted import BoostedFit
from gamboost.fits.joint import fit_jointly
from gamboost.fits.saturated import for_saturated
from gamboost.resampling.nested import Nesting
from gamboost.resampling.tuning import Horizon, validate
from gamboost.results.advice import check_level
from gamboost.results.bands import Bands
from gamboost.results.base import BaseResults
from gamboost.results.cvrisk import CVRisk
from gamboost.results.joint import JointResults, joint_results
from gamboost.results.prediction_table import Prediction
from gamboost.results.stabsel import StabilitySelection, select_stable
from gamboost.results.summary import MOST_ROWS, Report


@dataclass(frozen=True, eq=False, repr=False)
class Results(BaseResults):
    """A boosted model. ``res[m]`` is a new one, after m iterations.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, "poisson", mstop=50)
    >>> res[10].mstop, res.mstop
    (10, 50)
    """

    _fit: BoostedFit
    _warnings_given: set[str] = field(default_factory=set, init=False)
    _title: ClassVar[str] = "Boosted additive model"

    @property
    def mstop(self) -> int:
        """The number of iterations."""
        return self._fit.mstop

    @property
    def nu(self) -> float:
        """The step length."""
        return self._fit.nu

    @property
    def risk(self) -> Array:
        """The in-bag risk after 0, 1, ... mstop iterations."""
        return self._fit.path.risk.copy()

    @property
    def selected(self) -> Array:
        """The position of the term chosen in each iteration."""
        return self._fit.path.selected.copy()

    @property
    def lam(self) -> pd.Series:
        """Each term's smoothing parameter."""
        return pd.Series(self._fit.path.lam, self.terms, name="lam", copy=True)

    def __getitem__(self, mstop: int) -> Self:
        mstop = check_count("The number of iterations", mstop, 0, _limits.ITERATIONS)
        return (
            self if mstop == self.mstop else replace(self, _fit=self._fit.after(mstop))
        )

    # Without this, iterating would call __getitem__ with 0, 1, 2, ... for ever.
    __iter__: ClassVar[None] = None

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.model.formula}, {self.model.family!r}, "
            f"mstop={self.mstop}>"
        )

    def _report(self) -> Report:
        tuning, importance = self._fit.tuning, self.varimp()
        how = "fixed" if tuning is None else f"chosen by {tuning.folds}"
        facts = {
            "mstop": f"{self.mstop} ({how})",
            "Step length nu": f"{self.nu:.4g}",
            "Risk": f"{self.risk[-1]:.6g} (at the start {self.risk[0]:.6g})",
        }
        terms = pd.DataFrame(
            {
                "Step df": [f"{df:.3g}" for df in self._fit.path.df],
                "Selected": [f"{share:.1%}" for share in importance["selected"]],
                "Risk reduction": [f"{share:.1%}" for share in importance["share"]],
            }
        )
        notes = self._fit.notes_on_first_levels()
        if len(terms) > MOST_ROWS:
            terms = terms.iloc[sorted(set(self.selected.tolist())) or [0]]
            hidden = len(importance) - len(terms)
            notes.append(f"{hidden} terms that were never selected are not shown.")
        if self._fit.disagreeing is None:
            notes.append(
                "The effects were not compared with those of a joint fit. Boosted "
                "effects are shrunken, and a term can take another's share."
            )
        elif self._fit.disagreeing:
            notes.append(advice(self._fit.disagreeing))
        notes += self._fit.notes_on_knots()
        return Report(self._title, facts, terms, notes)

    def _on_showing_effects(self) -> None:
        if self._fit.disagreeing and not self._warnings_given:
            self._warnings_given.add(message := advice(self._fit.disagreeing))
            warn(message)

    def refit(self, which: Any = None) -> JointResults:
        """Fit the same terms jointly, as `gamboost.gam` does, to estimate effects.

        Parameters
        ----------
        which : int, str or list, optional
            Only these terms. Intervals and tests then take no account of how they
            were chosen.

        Returns
        -------
        GAMResults, GAMLSSResults or JointCTMResults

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
        model = self._fit.model
        model.data("refit")
        if which is None:
            return joint_results(self._fit.joint)
        part = model.only(select_exactly(model, which))
        return joint_results(fit_jointly(part, self._fit.fixed_start))

    def _joint(self, purpose: str) -> JointResults:
        try:
            return self.refit()
        except NoJointFit as error:
            raise FitError(
                f"{purpose} needs the joint fit, and there is none, since "
                f"{error.reason}. Use confint()."
            ) from None

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """That of `refit`: as in `confint`, the intervals are the joint fit's."""
        return self._joint("conf_int").conf_int(alpha)

    def check(self) -> pd.DataFrame:
        """That of `refit`. Stopping early leaves patterns that are no term's fault."""
        return self._joint("check").check()

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """That of `refit`, so the means too are the joint fit's and not `predict`'s."""
        joint = self._joint("get_prediction")
        return joint.get_prediction(exog, offset=offset, exposure=exposure)

    def _criteria(self) -> pd.DataFrame:
        raise FitError(
            "A boosted model of this kind has no degrees of freedom to count. Use "
            "score() on new data, or refit().aic."
        )

    def _penalised_llf(self, cost: float) -> float:
        df = self._criteria()["df"]
        count = (df.iloc[-1] if len(df) else 0.0) + self._fit.model.extra_parameters
        return cost * count - 2 * self.llf

    @property
    def aic(self) -> float:
        """Minus twice `llf`, plus twice the last `df` of `information_criteria`."""
        return self._penalised_llf(2.0)

    @property
    def bic(self) -> float:
        """As `aic`, with the log of the number of cases in place of 2."""
        return self._penalised_llf(np.log(self._fit.model.overview.cases))

    def varimp(self) -> pd.DataFrame:
        """How much each term lowered the in-bag risk.

        Returns
        -------
        pandas.DataFrame
            By term: the `reduction` of the risk divided by the number of rows, its
            `share` of the total, and the share of iterations in which the term was
            `selected`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> round(float(res.varimp()["share"].sum()), 6)
        1.0
        """
        selected, count = self._fit.path.selected, len(self.terms)
        reduction = (
            np.bincount(selected, -np.diff(self._fit.path.risk), count) / self.nobs
        )
        columns = {
            "reduction": reduction,
            "share": reduction / (reduction.sum() or 1.0),
            "selected": np.bincount(selected, minlength=count) / (self.mstop or 1),
        }
        return pd.DataFrame(columns, pd.Index(self.terms, name="term"))

    def cvrisk(
        self,
        folds: Any = None,
        mstop: int | str | None = None,
        n_jobs: int | None = -1,
        *,
        groups: Any = None,
        block: int | None = None,
        strata: Any = None,
        random_state: Any = 0,
    ) -> CVRisk:
        """Estimate the out-of-bag risk after each iteration.

        Parameters
        ----------
        folds : array of shape (n, B), optional
            In-bag weights, as from `gamboost.cv`; by default 25 bootstrap samples.
        mstop : int or "cv", optional
            How far to go: by default to the model's mstop, or as far as the search
            for it went. ``"cv"`` goes on until the minimum is settled.
        n_jobs : int
            The number of processes; -1 uses all cores when that pays.
        groups, block, strata : optional
            As in `gamboost.cv`, or columns' names; by default those of the fit.
        random_state : int, SeedSequence, Generator or None

        Returns
        -------
        CVRisk
            ``res[cv.mstop]`` is the best model.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> res.cvrisk(block=14, mstop="cv").mstop > 50
        True
        """
        training, tuning = self._fit.model.data("cvrisk"), self._fit.tuning
        plan = training.plan(
            Dependence(groups, block, strata), folds, random_state, n_jobs
        )
        if folds is not None and plan.scheme is not training.scheme:
            raise FitError(
                "Give folds, or groups, block and strata to make them from; not both."
            )
        searched = self.mstop if tuning is None else tuning.risk.shape[1] - 1
        horizon = self._horizon(searched if mstop is None else mstop)
        plan = for_saturated(self._fit.model, plan)
        found = validate(self._fit.problem, training.weights, plan, horizon)
        return CVRisk(found.risk, found.failed, found.folds)

    def _horizon(self, mstop: int | str) -> Horizon:
        if isinstance(mstop, str) and mstop == "cv":
            return Horizon.near(self.mstop)
        return Horizon(check_count("mstop", mstop, 0, _limits.ITERATIONS), False)

    def confint(
        self,
        level: float = 0.95,
        B: int = 1000,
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
            ``"joint"`` gives the bands and the estimates of `refit`; it is quick, and
            it covers. ``"nested"`` is the paper's bootstrap of the boosted fit, which
            measures variance and not bias. That is the default only where there is
            no joint fit, or if `B_mstop`, `mstop` or `undersmooth` is given.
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
        training = self._fit.model.data("confint")
        plan = training.plan(
            Dependence(groups, block, strata), folds, random_state, n_jobs
        )
        count = check_count("B", B, 2, _limits.RESAMPLES)
        level, reason = check_level(level), ""
        settings = {"B_mstop": B_mstop, "mstop": mstop, "undersmooth": undersmooth}
        if given := [name for name, value in settings.items() if value is not None]:
            if method == "joint":
                raise FitError(
                    f"{given[0]} is a setting of the nested bootstrap. Leave it out, "
                    "or pass method='nested'."
                )
            method = method or "nested"
        if check_choice("method", method or "joint", ("joint", "nested")) == "joint":
            try:
                joint = self._fit.joint
            except NoJointFit as error:
                if method:
                    raise
                reason = error.reason
            else:
                for caution in joint.cautions:
                    warn(caution)
                replicates = joint_bootstrap(joint, plan, count=count, level=level)
                return Bands(self, replace(replicates, boosted=self._fit))
        nesting = self._nesting(B_mstop, mstop, undersmooth)
        nested = nested_bootstrap(self._fit, plan, nesting, count=count, level=level)
        return Bands(self, replace(nested, reason=reason))

    def _nesting(
        self, B_mstop: int | None, mstop: int | str | None, undersmooth: float | None
    ) -> Nesting:
        B_mstop = 25 if B_mstop is None else B_mstop
        mstop = "cv" if mstop is None else mstop
        undersmooth = 1.0 if undersmooth is None else undersmooth
        if B_mstop == 0 and mstop != "cv":
            raise FitError(
                "mstop limits the inner search, and B_mstop=0 has none. Use "
                "res[mstop].confint(B_mstop=0)."
            )
        return Nesting(
            check_count("B_mstop", B_mstop, 0, _limits.RESAMPLES),
            self._horizon(self.mstop if B_mstop == 0 else mstop),
            check_between("undersmooth", undersmooth, 0, 1000),
        )

    def stabsel(
        self,
        q: int | None = None,
        cutoff: float | None = None,
        pfer: float | None = None,
        assumption: str = "unimodal",
        sampling: str = "SS",
        B: int = 50,
        folds: Any = None,
        *,
        groups: Any = None,
        block: int | None = None,
        strata: Any = None,
        n_jobs: int | None = -1,
        random_state: Any = 0,
    ) -> StabilitySelection:
        """Find the terms that are selected early in most halves of the data.

        Parameters
        ----------
        q, cutoff, pfer, assumption, sampling, B
            As in `gamboost.stabsel_parameters`. Give two of the first three.
        folds : array of shape (n, B), optional
            Halves of your own; with ``sampling="SS"`` their complements are added.
        groups, block, strata, n_jobs, random_state
            As in `cvrisk`.

        Returns
        -------
        StabilitySelection

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> res.stabsel(q=1, pfer=1, assumption="none", B=5).cutoff
        0.75
        """
        training = self._fit.model.data("stabsel")
        plan = training.plan(
            Dependence(groups, block, strata), folds, random_state, n_jobs
        )
        bound = {"q": q, "cutoff": cutoff, "pfer": pfer, "assumption": assumption}
        return select_stable(self._fit, plan, bound, sampling=sampling, B=B)
