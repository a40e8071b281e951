"""Intervals and bands, as users see them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, check_between, check_choice
from gamboost._types import Array
from gamboost.binding.distributional import DistributionModel, check_points
from gamboost.binding.offsets import Given
from gamboost.binding.which import select
from gamboost.fits.effects import Effect, draw_effects
from gamboost.fits.fit import Fit
from gamboost.fits.nested import NestedReplicates
from gamboost.fits.replicates import Quantity, Replicates
from gamboost.results.views import html_view
from gamboost.storage.archive import write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = (0.8, 0.95)  # of the bands in a plot


@dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """Bootstrap replicates of a model, as `confint` returns them.

    Only coefficients are kept, so any level, grid or new data needs no refit.

    Attributes
    ----------
    results
        The model whose `confint` was called. If that was boosted and `method` is
        ``"joint"``, the estimates here are those of its `refit`.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> res = gb.gamboost("deaths ~ bmono(SO2)", data, mstop=50)
    >>> bands = res.confint(B=20, B_mstop=0)
    >>> list(bands.effect("SO2", level=0.8).columns)
    ['SO2', 'estimate', 'lower', 'upper']
    """

    results: Any
    _replicates: Replicates

    @property
    def level(self) -> float:
        """The default level."""
        return self._replicates.level

    @property
    def B(self) -> int:
        """The number of replicates."""
        return self._replicates.count

    @property
    def method(self) -> str:
        """Which bootstrap made the replicates: ``"joint"`` or ``"nested"``."""
        return "nested" if self._nested else "joint"

    @property
    def _nested(self) -> NestedReplicates | None:
        own = self._replicates
        return own if isinstance(own, NestedReplicates) else None

    @property
    def mstops(self) -> Array:
        """The mstop chosen in each nested replicate; else the model's, if any."""
        if self._nested:
            return self._nested.mstops.copy()
        return np.full(self.B, getattr(self.results, "mstop", 0))

    @property
    def capped(self) -> int:
        """In how many nested replicates the search for mstop hit its cap."""
        return self._nested.capped if self._nested else 0

    @property
    def failed(self) -> int:
        """How many samples could not be fitted, and are left out."""
        return self._nested.failed if self._nested else 0

    def _level(self, level: float | None) -> float:
        return self.level if level is None else check_between("level", level, 0, 1)

    def effect(
        self,
        which: Any,
        level: float | None = None,
        simultaneous: bool = False,
        newdata: Any = None,
        *,
        center: bool = True,
    ) -> pd.DataFrame:
        """An effect with its band.

        Parameters
        ----------
        which, newdata, center
            As in the model's `effect`. Every replicate is centred over the same
            training rows.
        level : float, optional
            A table in this place is taken as `newdata`, as the model's `effect` has it.
        simultaneous : bool
            Widen the pointwise band until it holds this share of whole curves.

        Returns
        -------
        pandas.DataFrame
            The covariates, `estimate`, `lower` and `upper`.
        """
        if newdata is None and (
            isinstance(level, Mapping) or hasattr(level, "columns")
        ):
            level, newdata = None, level
        fit = self._replicates.fit
        effect = Effect(fit.model, select(fit.model, which, narrow=True), center)
        rows = effect.rows(newdata)
        lower, upper = self._replicates.of_effect(
            effect, rows.columns, self._level(level), simultaneous
        )
        estimate = effect.values(rows.columns, fit.coefficients.coef)
        return effect.frame(rows, estimate=estimate, lower=lower, upper=upper)

    def params(self, level: float | None = None) -> pd.DataFrame:
        """The linear coefficients: `estimate`, `lower` and `upper`."""
        return self._replicates.params(self._level(level))

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        level: float | None = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """Predictions with intervals for the fitted value, not for a new response.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper`; for a location and scale model, these
            three under each parameter.
        """
        check_choice("type", type, ("response", "link"))
        model = self._replicates.fit.model
        names, quantity = model.loss.parameters, partial(model.predicted, type=type)
        frame = self._table(
            quantity, names, newdata, level=level, given=Given(offset, exposure)
        )
        return frame[""] if len(names) == 1 else frame

    def quantile(
        self,
        newdata: Any,
        q: Any,
        level: float | None = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """Quantiles of a `ctm` or `gamboostlss` fit, with limits under each `q`."""
        return self._of_distribution(
            "ppf", q, newdata, level=level, given=Given(offset, exposure)
        )

    def cdf(
        self,
        newdata: Any,
        y: Any,
        level: float | None = None,
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """P(Y <= y) of a `ctm` or `gamboostlss` fit, with limits under each `y`."""
        return self._of_distribution(
            "cdf", y, newdata, level=level, given=Given(offset, exposure)
        )

    def _of_distribution(
        self, method: str, points: Any, newdata: Any, **options: Any
    ) -> pd.DataFrame:
        model = self._replicates.fit.model
        if not isinstance(model, DistributionModel):
            raise FitError(
                "Only ctm and gamboostlss fit a whole distribution. Use predict()."
            )
        grid = check_points(method, points)
        quantity = partial(model.evaluate, method, x=grid)
        return self._table(quantity, grid, newdata, **options)

    def _table(
        self,
        quantity: Quantity,
        names: Any,
        newdata: Any,
        *,
        level: float | None,
        given: Given,
    ) -> pd.DataFrame:
        """The estimate and limits of a quantity that has a column for each name."""
        fit = self._replicates.fit
        rows, at = fit.model.rows(newdata, given=given)
        limits = self._replicates.of(quantity, at, len(names), self._level(level))
        values = np.stack([quantity(at, fit.coefficients), *limits], axis=-1)
        columns = pd.MultiIndex.from_product([names, ["estimate", "lower", "upper"]])
        return pd.DataFrame(
            rows.spread(values.reshape(len(rows), len(columns))), rows.index, columns
        )

    def plot(
        self,
        which: Any = None,
        levels: Any = LEVELS,
        simultaneous: bool = False,
        ax: Any = None,
        *,
        center: bool = True,
        combine: bool = False,
    ) -> "Figure":
        """Draw effects with their bands, darker where the level is lower.

        A surface is drawn between its lower and upper limits at the highest level.
        The other arguments are those of the model's `plot`.
        """
        wanted = list(map(self._level, np.ravel(levels).tolist()))
        intervals = self._replicates.intervals(wanted, simultaneous)
        return draw_effects(
            self._replicates.fit,
            which,
            intervals,
            ax=ax,
            center=center,
            combine=combine,
        )

    def save(self, path: str | os.PathLike[str], data: bool = False) -> None:
        """Write the bands and their model to one file, as the model's `save` does."""
        write(self._replicates.for_saving(data), path)

    def __repr__(self) -> str:
        return self._replicates.describe()

    def _repr_html_(self) -> str:
        return html_view(repr(self), self.params())


def replicates_of(bands: Any, fit: Fit) -> Replicates | None:
    """What is behind the `bands` that a user passes to a method of this fit."""
    if bands is None:
        return None
    if not isinstance(bands, Bands) or not bands._replicates.belongs_to(fit):  # noqa: SLF001
        raise FitError("bands must come from this fit's own confint(), at this mstop.")
    return bands._replicates  # noqa: SLF001
