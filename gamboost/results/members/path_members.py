"""The members of the results that belong to a boosting path."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import FitError, check_between, check_count
from gamboost._types import Array
from gamboost.boosting.saturated import for_saturated
from gamboost.boosting.tuning import Horizon, validate, warn_if_capped
from gamboost.inference.bands.nested_bootstrap import Nesting
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.model.training import Dependence
from gamboost.results.cvrisk import CVRisk
from gamboost.results.members.common_members import CommonMembers
from gamboost.results.stabsel import StabilitySelection, select_stable


class PathMembers(CommonMembers):
    @property
    def _boosted(self) -> BoostedFit:
        fit = self._fit.boosted if isinstance(self._fit, SelectedFit) else self._fit
        assert isinstance(fit, BoostedFit)
        return fit

    @property
    def mstop(self) -> int:
        """The number of iterations."""
        return self._boosted.mstop

    @property
    def nu(self) -> float:
        """The step length."""
        return self._boosted.nu

    @property
    def risk(self) -> Array:
        """The in-bag risk after 0, 1, ... mstop iterations."""
        return self._boosted.path.risk.copy()

    @property
    def selected(self) -> Array:
        """The position of the term chosen in each iteration."""
        places = {label: j for j, label in enumerate(self.terms)}
        positions = np.array([places[label] for label in self._boosted.model.labels])
        return positions[self._boosted.path.selected]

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
        return self._boosted.gains()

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
        return self._boosted.criteria()

    def coef_path(self) -> pd.DataFrame:
        """The coefficients of the selected columns after 0, 1, ... mstop iterations."""
        model, path = self._boosted.model, self._boosted.path
        terms = model.terms
        columns = {
            model.labels[j]: np.r_[0, np.cumsum(path.steps * (path.selected == j))]
            * model.readout(j, np.ones(len(terms)))[-1]
            for j in np.unique(path.selected)
            if terms[j].basis.variables
        }
        return pd.DataFrame(columns, pd.RangeIndex(self.mstop + 1, name="iteration"))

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
        training, tuning = self._boosted.model.data("cvrisk"), self._boosted.tuning
        dependence = Dependence(groups, block, strata)
        plan = training.plan(dependence, folds, random_state, n_jobs)
        if folds is not None and plan.scheme is not training.scheme:
            raise FitError(
                "Give folds, or groups, block and strata to make them from; not both."
            )
        searched = self.mstop if tuning is None else tuning.risk.shape[1] - 1
        horizon = self._horizon(searched if mstop is None else mstop)
        plan = for_saturated(self._boosted.model, plan)
        validation = validate(self._boosted.problem, training.weights, plan, horizon)
        if horizon.further:
            warn_if_capped(validation)
        return CVRisk(validation.risk, validation.failed, validation.folds)

    def _horizon(self, mstop: int | str) -> Horizon:
        if isinstance(mstop, str) and mstop == "cv":
            return Horizon.near(self.mstop)
        return Horizon(check_count("mstop", mstop, 0, _limits.ITERATIONS), False)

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
        training = self._boosted.model.data("stabsel")
        dependence = Dependence(groups, block, strata)
        plan = training.plan(dependence, folds, random_state, n_jobs)
        bound = {"q": q, "cutoff": cutoff, "pfer": pfer, "assumption": assumption}
        return select_stable(self._boosted, plan, bound, sampling=sampling, B=B)
