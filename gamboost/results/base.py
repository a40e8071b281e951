"""What every fitted model offers, whichever fitter found its coefficients."""

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from gamboost._types import Array
from gamboost.results.bands import Bands, replicates_of
from gamboost.results.checks import CheckMethods
from gamboost.results.effects import EffectMethods
from gamboost.results.predictions import PredictionMethods
from gamboost.results.summary import Report, summarise
from gamboost.storage.archive import write

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class BaseResults(PredictionMethods, EffectMethods, CheckMethods):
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
        return (
            pd.Series(start[: len(names)], names, copy=True)
            if names[1:]
            else float(start[0])
        )

    @property
    def params(self) -> pd.Series:
        """The linear coefficients; their one intercept goes with centred smooths.

        A family's own constants, such as thresholds, come last.
        """
        return self._fit.params()

    @property
    def family(self) -> Any:
        """The family, with what the fit has estimated of it filled in."""
        return self._fit.family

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
