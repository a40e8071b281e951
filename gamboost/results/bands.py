"""Intervals and bands, as users see them."""

import os
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import FitError, NotOffered, check_choice
from gamboost._types import Array
from gamboost.inference.bands.nested_bootstrap import NestedReplicates
from gamboost.inference.bands.replicates import LEVELS, Replicates
from gamboost.model.fit import Fit
from gamboost.model.kinds.distribution_model import DistributionModel, check_points
from gamboost.model.offsets import NewOffsets
from gamboost.model.which import select_without
from gamboost.results.derived import DerivedQuantities
from gamboost.results.effects.effect import Question
from gamboost.results.effects.evaluate import Band, effect_table
from gamboost.results.plots.effect_panels import TOO_FAR, Picture
from gamboost.results.predictions.new_responses import observation_table
from gamboost.results.predictions.outcome import Outcome
from gamboost.results.predictions.predict import interval_frame, terms_table
from gamboost.results.predictions.row_sets import Pooling
from gamboost.results.predictions.slopes import Slopes, contrast
from gamboost.results.predictions.survival import Curves
from gamboost.results.predictions.totals import average_table
from gamboost.results.summaries.views import html_view
from gamboost.storage.archive import write

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Bands(DerivedQuantities):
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
        return "nested" if isinstance(self._replicates, NestedReplicates) else "joint"

    def _nested(self, name: str) -> NestedReplicates:
        if not isinstance(self._replicates, NestedReplicates):
            raise NotOffered(
                f"The bands of a joint fit have no {name}. It concerns the nested "
                'bootstrap: confint(method="nested") of a boosted model.'
            )
        return self._replicates

    @property
    def mstops(self) -> Array:
        """The mstop chosen in each replicate of the nested bootstrap."""
        return self._nested("mstops").mstops.copy()

    @property
    def capped(self) -> int:
        """In how many nested replicates the search for mstop hit its cap."""
        return self._nested("capped").capped

    @property
    def failed(self) -> int:
        """How many nested samples could not be fitted, and are left out."""
        return self._nested("failed").failed

    def effect(
        self,
        which: Any,
        newdata: Any = None,
        level: float | None = None,
        simultaneous: bool = False,
        *,
        center: bool = True,
        reference: Any = None,
        exp: bool = False,
        derivative: Any = 0,
        lag: Any = None,
        window: Any = None,
    ) -> pd.DataFrame:
        """An effect with its band.

        Parameters
        ----------
        which, newdata, center, reference, exp, derivative, lag, window
            As in the model's `effect`. Every replicate is centred over the same
            training rows.
        level : float, optional
        simultaneous : bool
            Widen the pointwise band until it holds this share of whole curves.

        Returns
        -------
        pandas.DataFrame
            The covariates, `estimate`, `lower` and `upper`.
        """
        question = Question(center, reference, exp, derivative, lag, window)
        band = Band(self._replicates, (self._level(level),), simultaneous)
        return effect_table(self._replicates.fit, which, question, newdata, band)

    def params(self, level: float | None = None) -> pd.DataFrame:
        """The linear coefficients: `estimate`, `lower` and `upper`."""
        return self._replicates.params(self._level(level))

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        level: float | None = None,
        *,
        observation: bool = False,
        trials: Any = None,
        mean: bool = False,
        weights: Any = None,
        derivative: str | None = None,
        simultaneous: bool = False,
        exclude: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """Predictions with their intervals.

        Parameters
        ----------
        newdata, type, exclude, offset, exposure
            As in the model's `predict`.
        level : float, optional
        mean, weights, derivative
            As in `compare`: the average prediction, the slopes, or the average slope.
        simultaneous : bool
            Widen the intervals until all hold at once, at that level.
        trials : int, str or array-like, optional
            With `observation`, for a number of binomial successes; by default those of
            a `cbind` response.
        observation : bool
            Give the interval for a new response, and not for the fitted value. It
            relies on the family's distribution, with any overdispersion of counts.
            Only this interval allows for the unknown random effect of a new level,
            or of a term in `exclude`.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper`; for a location and scale model, these
            three under each parameter, unless `observation` is set; for
            ``type="terms"``, under each term.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> fit = gb.gam("deaths ~ bbs(temp)", data, "poisson")
        >>> row = fit.confint().predict({"temp": [15]}, observation=True).iloc[0]
        >>> bool(row["upper"] - row["lower"] > 5)
        True
        """
        replicates, level = self._replicates, self._level(level)
        pooling, offsets = Pooling(False, mean, weights), NewOffsets(offset, exposure)
        if trials is not None and not observation:
            raise FitError("trials= concerns a new response. Pass observation=True.")
        of_fitted = mean or weights is not None or derivative is not None
        if of_fitted and (observation or type == "terms"):
            raise FitError(
                "mean, weights and derivative concern the fitted value. Leave out "
                "observation and type='terms', or use apply()."
            )
        if type == "terms" and not observation:
            terms = select_without(replicates.fit.model, None, exclude)
            return terms_table(replicates, newdata, terms, level, simultaneous)
        outcome = Outcome.asked(replicates.fit, type, exclude, offsets)
        if derivative is not None:
            slopes = Slopes(outcome, [newdata], derivative, "difference", pooling)
            limits = slopes.limits(replicates, level, simultaneous)
            return slopes.frame(slopes.estimate(), *limits)
        if of_fitted:
            return average_table(outcome, newdata, pooling, replicates, level)
        if observation:
            check_choice("type", type, ("response",))
            if simultaneous:
                raise FitError("An interval for a new response cannot be simultaneous.")
            return observation_table(outcome, newdata, trials, replicates, level)
        rows, at = outcome.rows(newdata)
        values = replicates.of(outcome.of, at, level, outcome.terms, type, simultaneous)
        return interval_frame(rows, outcome.names, values)

    def draws(
        self,
        newdata: Any = None,
        type: str = "response",
        *,
        exclude: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """The predictions of each replicate, whose percentiles are `predict`'s limits.

        A single replicate need not have a term's shape. For a function that relies on
        one, use `apply`.

        Parameters
        ----------
        newdata, type, exclude, offset, exposure
            As in the model's `predict`.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `newdata` and a column for each replicate, under each
            parameter or level if a prediction has several.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> gb.gam("deaths ~ bbs(temp)", data).confint(B=50).draws(data[:3]).shape
        (3, 50)
        """
        replicates, offsets = self._replicates, NewOffsets(offset, exposure)
        outcome = Outcome.asked(replicates.fit, type, exclude, offsets)
        rows, at = outcome.rows(newdata)
        columns = pd.MultiIndex.from_product([outcome.names, range(self.B)])
        if len(rows) * len(columns) > _limits.MATRIX_ENTRIES:
            raise FitError(
                f"That would be {len(rows) * len(columns):,} numbers, and the limit is "
                f"{_limits.MATRIX_ENTRIES:,}. Pass fewer rows, or use apply()."
            )
        parts = [
            replicates.draws(
                outcome.of, replicates.link(at.part(part), self.level, outcome.terms)
            )
            for part in replicates.parts(len(rows), len(outcome.names))
        ]
        values = np.concatenate(parts).reshape(len(rows), len(columns))
        frame = pd.DataFrame(rows.spread(values), rows.index, columns)
        return frame[""] if outcome.names == [""] else frame

    def compare(
        self,
        first: Any,
        second: Any,
        *,
        how: str = "difference",
        total: bool = False,
        mean: bool = False,
        derivative: str | None = None,
        simultaneous: bool = False,
        type: str = "response",
        level: float | None = None,
        exclude: Any = None,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """The model's `compare`, with `lower` and `upper` limits.

        If they are `simultaneous`, all rows hold at once, at the level.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> bands = gb.gam("deaths ~ bmono(SO2)", data, "poisson").confint()
        >>> bands.compare(data, data.assign(SO2=data["SO2"].min()), total=True).shape
        (1, 3)
        """
        replicates, offsets = self._replicates, NewOffsets(offset, exposure)
        outcome = Outcome.asked(replicates.fit, type, exclude, offsets)
        pooling = Pooling(total, mean, weights)
        comparison = contrast(outcome, (first, second), how, pooling, derivative)
        limits = comparison.limits(replicates, self._level(level), simultaneous)
        return comparison.frame(comparison.estimate(), *limits)

    def survival(
        self,
        newdata: Any,
        times: Any = None,
        level: float | None = None,
        *,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The model's survival curves, with pointwise limits under each time."""
        curves = Curves(self._replicates.fit, newdata, times, NewOffsets(offset))
        limits = curves.limits(self._replicates, self._level(level))
        return interval_frame(curves.rows, curves.times, (curves.estimate(), *limits))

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
        offsets = NewOffsets(offset, exposure)
        return self._of_distribution("ppf", q, newdata, level, offsets)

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
        offsets = NewOffsets(offset, exposure)
        return self._of_distribution("cdf", y, newdata, level, offsets)

    def _of_distribution(
        self,
        method: str,
        points: Any,
        newdata: Any,
        level: float | None,
        offsets: NewOffsets,
    ) -> pd.DataFrame:
        model = self._replicates.fit.model
        if not isinstance(model, DistributionModel):
            raise FitError(
                "Only ctm and gamboostlss fit a whole distribution. Use predict()."
            )
        grid = check_points(method, points)
        rows, at = model.rows(newdata, offsets=offsets)
        quantity = partial(model.evaluate, method=method, x=grid)
        values = self._replicates.of(quantity, at, self._level(level))
        return interval_frame(rows, grid, values)

    def plot(
        self,
        which: Any = None,
        levels: Any = LEVELS,
        simultaneous: bool = False,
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
    ) -> "Figure":
        """Draw effects with their bands, darker where the level is lower.

        A surface is drawn between its lower and upper limits at the highest level.
        The other arguments are those of the model's `plot`.
        """
        wanted = tuple(map(self._level, np.ravel(levels).tolist()))
        return Picture(
            fit=self._replicates.fit,
            question=Question(center, reference, exp, derivative, lag, window),
            newdata=newdata,
            residuals=residuals,
            points=points,
            too_far=too_far,
            band=Band(self._replicates, wanted, simultaneous),
        ).draw(which, ax, combine)

    def save(self, path: str | os.PathLike[str], data: bool = False) -> None:
        """Write the bands and their model to one file, as the model's `save` does."""
        write(self._replicates.for_saving(data), path)

    def _advice(self, name: str) -> str:
        if name == "summary":
            return "Use results.summary(bands)."
        if name in dir(self.results):
            return f"Use bands.results.{name}."
        return super()._advice(name)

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
