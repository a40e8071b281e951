"""What every fitted model offers, whichever fitter found its coefficients."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import check_choice
from gamboost._types import Array
from gamboost.binding.offsets import Given
from gamboost.binding.which import select
from gamboost.fits.effects import Effect, draw_effects
from gamboost.fits.fit import Fit
from gamboost.results.bands import LEVELS, Bands, replicates_of
from gamboost.results.model import Model
from gamboost.results.summary import Report, summarise
from gamboost.storage.archive import write

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class BaseResults:
    """What every fitted model offers. It never changes.

    Wherever a method takes `which`, that is a term's position (from 0), its label,
    a variable's name, or a list of these.

    Attributes
    ----------
    model
        The model that was fitted, with its `formula` and `family`.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, "poisson", mstop=50)
    >>> res.terms
    ['bols(temp)', 'bmono(SO2)']
    """

    model: Model
    _fit: Fit

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.model.overview.nobs

    @property
    def weights(self) -> Array:
        """The weights of the rows used, from which `gamboost.cv` can make folds."""
        return self._fit.model.data("weights").weights.copy()

    @property
    def terms(self) -> list[str]:
        """The terms' labels."""
        return list(self._fit.model.labels)

    @property
    def start(self) -> Any:
        """The constant to which the terms are added; one for each parameter."""
        start, names = self._fit.coefficients.start, self._fit.model.loss.parameters
        return pd.Series(start, names, copy=True) if names[1:] else float(start[0])

    @property
    def params(self) -> pd.Series:
        """The linear coefficients; their one intercept goes with centred smooths."""
        return self._fit.params()

    @property
    def llf(self) -> float:
        """The log-likelihood, or NaN if the loss has none."""
        return self._fit.statistics("llf").llf

    @property
    def family(self) -> Any:
        """The family, with an estimated size filled in."""
        return self._fit.family

    @property
    def fittedvalues(self) -> Any:
        """The predictions for the rows used."""
        self._fit.model.data("fittedvalues")
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response minus its fitted mean.

        `CoxPH` has martingale residuals. `ctm` has quantile residuals, which are
        standard normal if the model is right.
        """
        model = self._fit.model
        return pd.Series(
            model.residuals(self._fit.coefficients), model.rows(None)[0].index
        )

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        which: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Predict new data, or the rows used in the fit.

        Parameters
        ----------
        newdata : table, optional
            A row with a missing value gets NaN.
        type : {"response", "link", "terms"}
            ``"terms"`` gives a column for each term, not centred, so that with
            `start` and the offset they add up to the link.
        which : int, str or list, optional
            Use these terms only.
        offset, exposure : array-like, optional
            Each is needed if, and only if, the model was fitted with such an array.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of the data. A location and scale model gives a column for
            each parameter.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]}
        >>> res = gb.gamboost("y ~ bols(x)", data, mstop=1, nu=1)
        >>> res.predict({"x": [10]}).round(6).tolist()
        [21.0]
        """
        check_choice("type", type, ("response", "link", "terms"))
        model, fit = self._fit.model, self._fit.coefficients
        positions = select(model, which)
        rows, at = model.rows(
            newdata,
            positions,
            given=Given(offset, exposure),
            with_offsets=type != "terms",
        )
        if type == "terms":
            names = [model.labels[j] for j in positions]
            values = np.column_stack(
                [
                    model.effect(j, model.terms[j].basis, at.columns, fit.coef, False)
                    for j in positions
                ]
            )
        else:
            names = list(model.loss.parameters)
            values = model.predicted(at, fit, type, positions)
        if names == [""]:
            return pd.Series(
                rows.spread(values[:, 0]), rows.index, name=model.response.name
            )
        return pd.DataFrame(rows.spread(values), rows.index, names)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _report(self) -> Report:
        """What the fitter has to add to a summary."""
        raise NotImplementedError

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
        return summarise(self._fit, self._report(), replicates_of(bands, self._fit))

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
        model, coef = self._fit.model, self._fit.coefficients.coef
        parts = {
            model.labels[j]: pd.Series(
                model.readout(j, coef), model.terms[j].basis.names()
            )
            for j in select(model, which, narrow=True)
        }
        if len(parts) == 1 and which is not None:
            ((label, own),) = parts.items()
            return own.rename(label)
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
        model, coef = self._fit.model, self._fit.coefficients.coef
        effect = Effect(model, select(model, which, narrow=True), center)
        rows = effect.rows(newdata)
        self._on_showing_effects()
        return effect.frame(rows, estimate=effect.values(rows.columns, coef))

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
            From `confint`; adds 80% and 95% pointwise bands. If they are those of
            the joint fit, a boosted model draws that fit's curve beside its own.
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
        replicates = replicates_of(bands, self._fit)
        banded = replicates.fit if replicates else self._fit
        beside = None if banded.equals(self._fit) else self._fit
        figure = draw_effects(
            banded,
            which,
            replicates.intervals(LEVELS, whole=False) if replicates else None,
            ax=ax,
            center=center,
            combine=combine,
            boosted=beside,
        )
        if beside is None:
            self._on_showing_effects()
        return figure

    def _on_showing_effects(self) -> None:
        """Say what a reader of these curves must know."""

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
