"""The replicates of the nested bootstrap, and the intervals that follow from them."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import FitError, check_between, check_choice, check_count
from gamboost._types import Array, Columns
from gamboost.engine.problem import Fit
from gamboost.models import effects
from gamboost.models.views import html_view
from gamboost.models.which import select
from gamboost.resampling import bootstrap as nested
from gamboost.resampling.folds import Folds, Scheme, as_seed
from gamboost.resampling.runner import Failure, count_failures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS_AT_ONCE = 2_000_000  # rows × replicates held in memory


@dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """Bootstrap replicates of a model, as `confint` returns them.

    Only coefficients are kept, so any level, grid or new data needs no refit.

    Attributes
    ----------
    results
        The fitted model, which gives the estimates.
    level : float
        The default level.
    mstops : numpy.ndarray
        The mstop chosen in each replicate.
    capped : int
        In how many replicates the search for mstop hit its cap.
    failed : int
        How many samples could not be fitted, and are left out.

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
    level: float
    mstops: Array
    capped: int
    failed: int
    _starts: Array  # a column for each replicate
    _coefs: Array
    _method: str

    @property
    def B(self) -> int:
        """The number of replicates."""
        return len(self.mstops)

    @property
    def _fits(self) -> Fit:
        return Fit(self._starts, self._coefs)

    def _level(self, level: float | None) -> float:
        return self.level if level is None else check_between("level", level, 0, 1)

    def _pointwise(
        self,
        count: int,
        draws: Callable[[slice], Array],
        level: float | None,
        width: int = 1,
    ) -> list[Array]:
        """Lower and upper limits for `count` rows, a few rows at a time."""
        size = max(_DRAWS_AT_ONCE // (self.B * width), 1)
        parts = [
            nested.pointwise(draws(slice(a, a + size)), self._level(level))
            for a in range(0, max(count, 1), size)
        ]
        return [np.concatenate(side) for side in zip(*parts, strict=True)]

    def _limits(
        self,
        effect: effects.Effect,
        columns: Columns,
        level: float | None,
        simultaneous: bool,
    ) -> tuple[Array, Array]:
        if simultaneous:
            return nested.simultaneous(
                effect.values(columns, self._coefs), self._level(level)
            )
        count = len(next(iter(columns.values())))
        lower, upper = self._pointwise(
            count, lambda part: effect.values(_part(columns, part), self._coefs), level
        )
        return lower, upper

    def _intervals(self, levels: Any, simultaneous: bool) -> effects.Intervals:
        wanted = [self._level(level) for level in np.ravel(levels).tolist()]
        return lambda effect, columns: {
            level: self._limits(effect, columns, level, simultaneous)
            for level in wanted
        }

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
        simultaneous : bool
            Widen the pointwise band until it holds this share of whole curves.

        Returns
        -------
        pandas.DataFrame
            The covariates, `estimate`, `lower` and `upper`.
        """
        model = self.results.model
        effect = effects.Effect(model, select(model, which, narrow=True), center)
        rows = effect.rows(newdata)
        lower, upper = self._limits(effect, rows.columns, level, simultaneous)
        estimate = effect.values(rows.columns, self.results._fit.coef)
        return effect.frame(rows, estimate=estimate, lower=lower, upper=upper)

    def params(self, level: float | None = None) -> pd.DataFrame:
        """The linear coefficients: `estimate`, `lower` and `upper`."""
        draws = np.reshape(
            list(self.results._linear_coefficients(self._fits).values()), (-1, self.B)
        )
        lower, upper = nested.pointwise(draws, self._level(level))
        return self.results.params.to_frame("estimate").assign(lower=lower, upper=upper)

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        level: float | None = None,
        *,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Predictions with intervals for the fitted value, not for a new response.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper`; for a location and scale model, these
            three under each parameter.
        """
        check_choice("type", type, ("response", "link"))
        names = self.results.model.family._parameters
        frame = self._of(
            newdata,
            offset,
            lambda *at: self.results._predicted(*at, type),
            names,
            level,
        )
        return frame[""] if len(names) == 1 else frame

    def quantile(
        self, newdata: Any, q: Any, level: float | None = None, *, offset: Any = None
    ) -> pd.DataFrame:
        """Quantiles of a `ctm` or `gamboostlss` fit, with limits under each `q`."""
        return self._of_distribution("ppf", newdata, q, level, offset)

    def cdf(
        self, newdata: Any, y: Any, level: float | None = None, *, offset: Any = None
    ) -> pd.DataFrame:
        """P(Y <= y) of a `ctm` or `gamboostlss` fit, with limits under each `y`."""
        return self._of_distribution("cdf", newdata, y, level, offset)

    def _of_distribution(
        self, method: str, newdata: Any, points: Any, level: float | None, offset: Any
    ) -> pd.DataFrame:
        if not hasattr(self.results, "_distribution"):
            raise FitError(
                "Only ctm and gamboostlss fit a whole distribution. Use predict()."
            )
        grid = self.results._points(method, points)
        return self._of(
            newdata,
            offset,
            lambda *at: getattr(self.results._distribution(*at), method)(grid),
            grid,
            level,
        )

    def _of(
        self,
        newdata: Any,
        offset: Any,
        compute: Callable[..., Array],
        names: Any,
        level: float | None,
    ) -> pd.DataFrame:
        """Intervals for `compute(columns, offsets, fit)`, with a column per name."""
        model = self.results.model
        rows, offsets = model._rows(newdata, range(len(model._terms)), offset)
        limits = self._around(rows.columns, offsets, compute, len(names), level)
        values = np.stack(
            [compute(rows.columns, offsets, self.results._fit), *limits], axis=-1
        )
        columns = pd.MultiIndex.from_product([names, ["estimate", "lower", "upper"]])
        return pd.DataFrame(
            rows.spread(values.reshape(len(rows), len(columns))), rows.index, columns
        )

    def _around(
        self,
        columns: Columns,
        offsets: Sequence[Array],
        compute: Callable[..., Array],
        width: int,
        level: float | None,
    ) -> list[Array]:
        def draws(part: slice) -> Array:
            at = _part(columns, part), [offset[part] for offset in offsets]
            fits = map(Fit, self._starts.T, self._coefs.T)
            return np.stack([compute(*at, fit) for fit in fits], axis=-1)

        return self._pointwise(len(offsets[0]), draws, level, width)

    def plot(
        self,
        which: Any = None,
        levels: Any = (0.8, 0.95),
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
        return self.results._draw(
            which, self._intervals(levels, simultaneous), ax, center, combine
        )

    def save(self, path: str | os.PathLike[str], data: bool = False) -> None:
        """Write the bands and their model to one file, as the model's `save` does."""
        from gamboost.models.storage import save

        save(self, path, data)

    def _self_contained(self) -> Self:
        return replace(self, results=self.results._self_contained())

    def __repr__(self) -> str:
        low, middle, high = np.quantile(self.mstops, [0, 0.5, 1])
        return (
            f"{100 * self.level:g}% bootstrap bands from {self.B} replicates "
            f"({self._method}); mstop {low:.0f} to {high:.0f}, median {middle:.0f}; "
            f"{self.capped} at the cap, {self.failed} failed"
        )

    def _repr_html_(self) -> str:
        return html_view(repr(self), self.params())


def _part(columns: Columns, part: slice) -> Columns:
    return {key: values[part] for key, values in columns.items()}


def bootstrap(
    results: Any,
    level: float,
    B: int,
    B_mstop: int,
    scheme: Scheme,
    horizon: int,
    further: bool,
    undersmooth: float,
    given: Any,
    n_jobs: int | None,
    random_state: Any,
) -> Bands:
    level = check_between("level", level, 0, 1)
    inner = check_count("B_mstop", B_mstop, 0, _limits.RESAMPLES)
    undersmooth = check_between("undersmooth", undersmooth, 0, 1000)
    training, seed = results.model._data("confint"), as_seed(random_state)
    folds = Folds(
        training.weights,
        scheme,
        "bootstrap",
        check_count("B", B, 2, _limits.RESAMPLES),
        seed,
    )
    folds = folds if given is None else training.folds(given)
    job = nested.NestedJob(
        results._problem,
        training.weights,
        folds,
        scheme,
        seed,
        inner,
        horizon,
        further,
        undersmooth,
    )
    with job.runner(n_jobs, "Bootstrap") as runner:
        outcomes = runner.map(nested.replicate, range(len(folds)))
    failed = count_failures(outcomes)
    fits, mstops, capped = zip(
        *(o for o in outcomes if not isinstance(o, Failure)), strict=True
    )
    starts, coefs = (np.column_stack(part) for part in zip(*fits, strict=True))
    words = [
        f"mstop by {inner} inner folds" if inner else "the model's mstop",
        scheme.description,
    ]
    words += [f"boosted {undersmooth:g} times as long"] * (undersmooth != 1)
    return Bands(
        results,
        level,
        np.array(mstops),
        sum(capped),
        failed,
        starts,
        coefs,
        ", ".join(filter(None, words)),
    )
