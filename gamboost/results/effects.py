"""What every fit says of its terms."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gamboost._errors import FitError
from gamboost.binding.which import select
from gamboost.fits.effects import Effect, Question
from gamboost.fits.panels import Picture
from gamboost.fits.replicates import LEVELS
from gamboost.learners.spline import Spline
from gamboost.results.bands import Bands, replicates_of
from gamboost.results.fitted import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EffectMethods(FittedModel):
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
        self,
        which: Any,
        newdata: Any = None,
        center: bool = True,
        *,
        reference: Any = None,
        exp: bool = False,
        derivative: Any = 0,
        lag: Any = None,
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
        reference : dict, optional
            Subtract the effect at these values, such as ``{"SO2": 20}``, in place of
            its mean. A variable that is not named keeps its value in each row.
        exp : bool
            Give the exponential, which is a rate, odds or hazard ratio.
        derivative : int or dict
            1 for the slope and 2 for the curvature, by the column of the data. On a
            surface name the variable, as in ``{"age": 1}``. Dates count in days.
        lag : "each", int or list of int, optional
            For a `blag`, a row for each value and lag, against `reference` or else the
            mean value. By default the effect is summed over the lags.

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
        question = Question(center, reference, exp, derivative, lag)
        effect = Effect.of(self._fit.model, which, question)
        rows = effect.grid.rows(newdata)
        self._on_showing_effects()
        values = effect.values(rows.columns, self._fit.coefficients.coef)
        return effect.grid.frame(rows, estimate=effect.shown(values))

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
        residuals : bool
            Add partial residuals: the effect plus each row's working residual.
        newdata : dict, optional
            The values to show of some variables. ``{"temp": [0, 30]}`` cuts a surface
            into a curve for each of the two.
        reference, exp, derivative, lag
            As in `effect`.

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
        figure = Picture(
            fit=banded,
            question=Question(center, reference, exp, derivative, lag),
            newdata=newdata,
            residuals=residuals,
            intervals=replicates.intervals(LEVELS, whole=False) if replicates else None,
            boosted=beside,
        ).draw(which, ax, combine)
        if beside is None:
            self._on_showing_effects()
        return figure

    def _one_term(self, which: Any) -> int:
        positions = select(self._fit.model, which, narrow=True)
        if positions[1:]:
            raise FitError("which names several terms. Choose one by its label.")
        return positions[0]

    def design(self, which: Any, newdata: Any = None) -> pd.DataFrame:
        """A term's design matrix, with a column for each entry of its `coef`.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("deaths ~ bbs(temp)", gb.datasets.sao_paulo_simulated())
        >>> fit.design("temp", {"temp": [15, 20]}).shape, fit.penalty("temp").shape
        ((2, 24), (24, 24))
        """
        model, j = self._fit.model, self._one_term(which)
        response = [
            v for v in model.terms[j].basis.variables if v not in model.covariates([j])
        ]
        rows, at = model.rows(newdata, [j], with_offsets=False, more=response)
        basis = model.terms[j].basis
        return pd.DataFrame(
            rows.spread(basis.design(at.columns)), rows.index, basis.names()
        )

    def penalty(self, which: Any) -> pd.DataFrame:
        """A term's penalty matrix, for its `coef` and without its `lam`."""
        j = self._one_term(which)
        names = self._fit.model.terms[j].basis.names()
        return pd.DataFrame(self._fit.penalty(j), names, names)

    def knots(self, which: Any) -> Any:
        """A curve's knots with the boundary ones; for a surface, a dict by variable."""
        basis = self._fit.model.terms[self._one_term(which)].basis.unlagged(each=True)
        found = {
            leaf.variable.name: leaf.variable.decode(leaf.breaks.copy())
            for leaf in basis.leaves()
            if isinstance(leaf, Spline)
        }
        if not found:
            raise FitError(f"The term {which!r} is no spline, so it has no knots.")
        return found if len(found) > 1 else next(iter(found.values()))
