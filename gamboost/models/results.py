"""What every fitted model offers."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import FitError, check_count
from gamboost._native import threads
from gamboost._types import Array
from gamboost.engine.path import Path, record
from gamboost.engine.problem import Fit, Problem
from gamboost.families.exponential import NegativeBinomial
from gamboost.models import effects
from gamboost.models.bands import Bands, bootstrap
from gamboost.models.coefficients import coefficients, linear_coefficients
from gamboost.models.cvrisk import CVRisk, cross_validate
from gamboost.models.model import Model
from gamboost.models.stabsel import StabilitySelection, select_stable
from gamboost.models.which import select
from gamboost.resampling.runner import count_workers
from gamboost.resampling.tuning import horizon_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A fitted model. It never changes; ``res[m]`` is the model after m iterations.

    Wherever a method takes `which`, that is a term's position (from 0), its label,
    a variable's name, or a list of these.

    Attributes
    ----------
    model
        The model that was fitted, with its `formula` and `family`.
    nu : float
        The step length.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, "poisson", mstop=50)
    >>> res.terms
    ['bols(temp)', 'bmono(SO2)']
    >>> res[10].mstop, res.mstop
    (10, 50)
    """

    model: Model
    nu: float
    _path: Path
    _fixed_start: Array | None
    _tuning: CVRisk | None
    # Figures that take the training rows to compute, kept for when these are gone.
    _final: dict[str, Any] = field(default_factory=dict)
    _title: ClassVar[str] = "Boosted additive model"

    @property
    def mstop(self) -> int:
        """The number of iterations."""
        return len(self._path.selected)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model._survey.nobs

    @property
    def weights(self) -> Array:
        """The weights of the rows used, from which `gamboost.cv` can make folds."""
        return self.model._data("weights").weights.copy()

    @property
    def terms(self) -> list[str]:
        """The terms' labels."""
        return list(self.model._labels)

    @property
    def start(self) -> Any:
        """The constant that the predictor started from."""
        return float(self._path.start[0])

    @property
    def risk(self) -> Array:
        """The in-bag risk after 0, 1, ... mstop iterations."""
        return self._path.risk.copy()

    @property
    def selected(self) -> Array:
        """The position of the term chosen in each iteration."""
        return self._path.selected.copy()

    @property
    def lam(self) -> pd.Series:
        """Each term's smoothing parameter."""
        return pd.Series(self._path.lam, self.terms, name="lam", copy=True)

    @property
    def params(self) -> pd.Series:
        """The linear coefficients; their one intercept goes with centred smooths."""
        return pd.Series(self._linear_coefficients(self._fit), dtype=float)

    @property
    def llf(self) -> float:
        """The log-likelihood, or NaN if the loss has none."""
        return self._finals("llf")["llf"]

    @property
    def family(self) -> Any:
        """The family, with an estimated size filled in."""
        if isinstance(self.model.family, NegativeBinomial) and self.model._training:
            self._finals("The size")
        return self._final.get("family") or self.model.family

    @property
    def fittedvalues(self) -> Any:
        """The predictions for the rows used."""
        self.model._data("fittedvalues")
        return self.predict()

    @cached_property
    def _fit(self) -> Fit:
        return self._path.fit()

    @property
    def _problem(self) -> Problem:
        return replace(self.model._problem, nu=self.nu, start=self._fixed_start)

    def _linear_coefficients(self, fit: Fit) -> dict[str, Array]:
        return linear_coefficients(self.model, *fit)

    def _finals(self, purpose: str) -> dict[str, Any]:
        if not self._final:
            self.model._data(purpose)
            self._final.update(self._finish())
        return self._final

    def _finish(self) -> dict[str, Any]:
        raise NotImplementedError

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        which: Any = None,
        *,
        offset: Any = None,
    ) -> Any:
        raise NotImplementedError

    def __getitem__(self, mstop: int) -> Self:
        mstop = check_count("The number of iterations", mstop, 0, _limits.ITERATIONS)
        if mstop == self.mstop:
            return self
        if mstop < self.mstop:
            path = self._path.until(mstop)
        else:
            weights = self.model._data("Boosting further").weights
            with threads(count_workers(-1)):
                path = record(self._problem, weights, mstop)
        return replace(self, _path=path, _tuning=None, _final={})

    # Without this, iterating would call __getitem__ with 0, 1, 2, ... for ever.
    __iter__: ClassVar[None] = None

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.model.formula}, {self.model.family!r}, "
            f"mstop={self.mstop}>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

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
        from gamboost.models.summary import summarise

        return summarise(self, self._own(bands))

    def _own(self, bands: Bands | None) -> Bands | None:
        if bands is None:
            return None
        theirs = getattr(bands, "results", None)
        if theirs is None or not np.array_equal(theirs._fit.coef, self._fit.coef):
            raise FitError(
                "bands must come from this fit's own confint(), at this mstop."
            )
        return bands

    def coef(self, which: Any = None) -> pd.Series:
        """The coefficients of some terms; for several, indexed by term and by name.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> list(res.coef("temp").index)
        ['Intercept', 'temp']
        """
        model, positions = self.model, select(self.model, which, narrow=True)
        parts = {
            model._labels[j]: pd.Series(
                coefficients(model, j, self._fit.coef),
                model._terms[j].basis.names(),
            )
            for j in positions
        }
        if len(parts) == 1 and which is not None:
            return parts[model._labels[positions[0]]].rename(
                model._labels[positions[0]]
            )
        return pd.concat(parts, names=["term", "coefficient"])

    def effect(
        self, which: Any, newdata: Any = None, center: bool = True
    ) -> pd.DataFrame:
        """The effect of a term, or the sum of several, on the scale of the link.

        Parameters
        ----------
        which : int, str or list
        newdata : table, optional
            Where to evaluate it; by default a grid over the term's range. A numeric
            `by` is held at 1, which gives its coefficient.
        center : bool
            Subtract the effect's mean over the training rows. A term with `by` is
            never centred, as its level has a meaning.

        Returns
        -------
        pandas.DataFrame
            The covariates and `estimate`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bmono(SO2)", data, mstop=50)
        >>> list(res.effect("SO2").columns)
        ['SO2', 'estimate']
        """
        effect = effects.Effect(
            self.model, select(self.model, which, narrow=True), center
        )
        rows = effect.rows(newdata)
        return effect.frame(rows, estimate=effect.values(rows.columns, self._fit.coef))

    def plot(
        self,
        which: Any = None,
        bands: Bands | None = None,
        ax: Any = None,
        *,
        center: bool = True,
        combine: bool = False,
    ) -> "Figure":
        """Draw a panel for each term, and return the figure without showing it.

        Parameters
        ----------
        which : int, str or list, optional
        bands : Bands, optional
            From `confint`; adds 80% and 95% pointwise bands.
        ax : matplotlib Axes, or an array with one for each panel, optional
        center : bool
            As in `effect`. Pass False to see a sign or a bound.
        combine : bool
            Draw the sum of the terms, not each of them.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> [ax.get_xlabel() for ax in res.plot().axes]
        ['temp', 'SO2']
        """
        intervals = (
            bands._intervals((0.8, 0.95), False) if self._own(bands) and bands else None
        )
        return self._draw(which, intervals, ax, center, combine)

    def _draw(
        self,
        which: Any,
        intervals: effects.Intervals | None,
        ax: Any,
        center: bool,
        combine: bool,
    ) -> "Figure":
        from gamboost.plotting.effects import draw

        positions = select(self.model, which)
        groups = [positions] if combine else self._panel_groups(positions)
        shown = [effects.Effect(self.model, group, center) for group in groups]
        return draw([p for e in shown for p in e.panels(self._fit.coef, intervals)], ax)

    def _panel_groups(self, positions: list[int]) -> list[list[int]]:
        return [[j] for j in positions]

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
        selected, count = self._path.selected, len(self.terms)
        reduction = np.bincount(selected, -np.diff(self._path.risk), count) / self.nobs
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
        >>> res.cvrisk(block=14, mstop=80).risk.shape
        (25, 81)
        """
        training = self.model._data("cvrisk")
        scheme = training.resampling(groups, block, strata)
        if folds is not None and scheme is not training.scheme:
            raise FitError(
                "Give folds, or groups, block and strata to make them from; not both."
            )
        searched = self.mstop if self._tuning is None else len(self._tuning.mean) - 1
        horizon, further = self._horizon(searched if mstop is None else mstop)
        return cross_validate(
            self._problem,
            training,
            folds,
            scheme,
            horizon,
            further,
            n_jobs,
            random_state,
        )

    def _horizon(self, mstop: int | str) -> tuple[int, bool]:
        if isinstance(mstop, str) and mstop == "cv":
            return horizon_for(self.mstop), True
        return check_count("mstop", mstop, 0, _limits.ITERATIONS), False

    def confint(
        self,
        level: float = 0.95,
        B: int = 1000,
        B_mstop: int = 25,
        groups: Any = None,
        block: int | None = None,
        strata: Any = None,
        n_jobs: int | None = -1,
        *,
        mstop: int | str = "cv",
        undersmooth: float = 1.0,
        folds: Any = None,
        random_state: Any = 0,
    ) -> Bands:
        """Run the nested bootstrap, for intervals and bands.

        Parameters
        ----------
        level : float
            The default level of the intervals; any other can be had later.
        B : int
            The number of outer bootstrap samples.
        B_mstop : int
            The number of inner folds that choose mstop anew in each outer sample.
            0 keeps the model's mstop, and is about 25 times quicker.
        groups, block, strata : optional
            As in `gamboost.cv`, or columns' names; by default those of the fit.
        n_jobs : int
            The number of processes; -1 uses all cores when that pays.
        mstop : int or "cv"
            A number holds the inner search at that many iterations.
        undersmooth : float
            Boost each replicate this many times as long as its mstop. That trades
            shrinkage for variance, which brings coverage closer to the level.
        folds : array of shape (n, B), optional
            Outer samples of your own, in place of `B` random ones.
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
        scheme = self.model._data("confint").resampling(groups, block, strata)
        if B_mstop == 0 and mstop != "cv":
            raise FitError(
                "mstop limits the inner search, and B_mstop=0 has none. Use "
                "res[mstop].confint(B_mstop=0)."
            )
        horizon, further = self._horizon(self.mstop if B_mstop == 0 else mstop)
        return bootstrap(
            self,
            level,
            B,
            B_mstop,
            scheme,
            horizon,
            further,
            undersmooth,
            folds,
            n_jobs,
            random_state,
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
        scheme = self.model._data("stabsel").resampling(groups, block, strata)
        settings = {"q": q, "cutoff": cutoff, "pfer": pfer, "assumption": assumption}
        return select_stable(
            self, settings, sampling, B, folds, scheme, n_jobs, random_state
        )

    def save(self, path: str | os.PathLike[str], data: bool = False) -> None:
        """Write the model to one file, which `gamboost.load` reads.

        Parameters
        ----------
        path : str or path
        data : bool
            Include the training rows of the columns that the model uses. Only then
            can the loaded model be resampled, boosted further or give residuals.
        """
        from gamboost.models.storage import save

        save(self, path, data)

    def _self_contained(self) -> Self:
        """This result with all that it would otherwise compute from the rows."""
        if self.model._training is not None:
            self._finals("Saving")
        return replace(self, model=replace(self.model, _overview=self.model._survey))
