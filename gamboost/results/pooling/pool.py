"""`pool`, and what it returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy.special import chdtrc, stdtrit

from gamboost._errors import DataError, FitError, check_choice, suggest, warn
from gamboost._native import steady_arithmetic
from gamboost._types import Array
from gamboost.data.table import is_table
from gamboost.inference.bands.limits import Limits
from gamboost.inference.bands.replicates import LEVELS, REPLICATES
from gamboost.inference.pooling.meta_analysis import MetaAnalysis
from gamboost.results.advice import Advising, check_level
from gamboost.results.effects.grid import covariate_frame
from gamboost.results.plots.panel import Panel, as_label
from gamboost.results.pooling.shapes import SharedShape
from gamboost.results.pooling.studies import StudyCurve, check_alike, common_basis
from gamboost.results.predictions.curves import Curve
from gamboost.results.predictions.landmarks import extremum, landmark_table
from gamboost.results.results import Results
from gamboost.results.summaries.summary import format_p

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_POINTS = 200


class Pooled(Advising):
    """One effect over several studies, as `pool` returns it.

    Attributes
    ----------
    studies : list
        Their names.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> years = data.groupby(data["date"].dt.year)
    >>> fits = {y: gb.gam("deaths ~ s(doy) + SO2", d, "poisson") for y, d in years}
    >>> list(gb.pool(fits, "SO2", reference=20).heterogeneity.index)
    ['Q', 'df', 'pvalue', 'I2', 'tau']
    """

    def __init__(
        self, curves: dict[Any, StudyCurve], newdata: Any, reference: Any
    ) -> None:
        self.studies, self._curves = list(curves), list(curves.values())
        first = self._curves[0]
        self._variable = variable = first.variable
        self._shared = SharedShape.of(self._curves)
        seen = np.concatenate([curve.points for curve in self._curves])
        fine = (
            np.unique(seen)
            if variable.is_factor
            else np.linspace(seen.min(), seen.max(), _POINTS)
        )
        self._grid = fine if newdata is None else self._encoded("newdata", newdata)
        usual = np.mean([curve.variable.mean for curve in self._curves])
        given = fine[:1] if variable.is_factor else np.array([usual])
        given = given if reference is None else self._encoded("reference", reference)
        if len(given) != 1:
            raise FitError(f"reference must be one value of {variable.name!r}.")
        self._reference, asked = given[0], np.r_[self._grid, given]
        if asked.min() < seen.min() or asked.max() > seen.max():
            warn(
                f"Some values of {variable.name!r} lie beyond the data of all studies, "
                "so the curve is extrapolated there."
            )
        anchors = [self._shared.anchor] if self._shared.sign else []
        self._x = np.unique(np.r_[fine, asked, np.array(anchors, fine.dtype)])
        self._analyse(seen)

    def _encoded(self, name: str, values: Any) -> Array:
        variable = self._variable
        if is_table(values):
            if variable.name not in values:
                raise DataError(f"{name} must have the column {variable.name!r}.")
            values = values[variable.name]
        encoded = variable.encode(
            pd.Series(np.ravel(values) if np.ndim(values) == 0 else values)
        )
        if not len(encoded) or (variable.is_factor and encoded.min() < 0):
            raise DataError(f"{name} must have values that {variable.name!r} can take.")
        return encoded

    def _analyse(self, seen: Array) -> None:
        self._basis = basis = common_basis(self._curves, np.r_[self._x, seen])
        values, *own = np.split(
            basis.values,
            len(self._x) + np.cumsum([0, *(len(c.points) for c in self._curves[:-1])]),
        )
        self._values = values - values[self._x.searchsorted(self._reference)]
        studies = [c.whitened(v) for c, v in zip(self._curves, own, strict=True)]
        self._analysis = MetaAnalysis(studies, basis.roughness, basis.leading)

    def _estimate(self, study: Any) -> tuple[Array, Array, Array]:
        """The curve with its shape, that without, and a root of its covariance."""
        theta, covariance = self._analysis.theta, self._analysis.covariance
        if study is not None:
            if study not in self.studies:
                raise FitError(
                    f"There is no study {study!r}. {suggest(study, self.studies)}"
                )
            theta, covariance = self._analysis.of_study(self.studies.index(study))
        sizes, axes = np.linalg.eigh((covariance + covariance.T) / 2)
        root = axes * np.sqrt(sizes.clip(0))
        shaped = self._shared.nearest(self._x, self._values, theta, root)
        return self._values @ shaped, self._values @ theta, self._values @ root

    def _df(self, study: Any) -> float:
        """Satterthwaite's. Only the part of a variance that is due to Ψ is unsure."""
        analysis, count = self._analysis, len(self.studies)
        if study is not None:
            return count - 1
        whole, known = (
            np.sum(self._values @ covariance * self._values, axis=1)
            for covariance in (analysis.covariance, analysis.sampling_covariance)
        )
        share = np.mean(1 - known[whole > 0] / whole[whole > 0])
        # Among few studies, an estimate of no heterogeneity is unsure too.
        return (count - 1) / np.clip(4 / count, share**2, 1)

    def _curve(self, study: Any, levels: Any = ()) -> tuple[Array, dict[float, Limits]]:
        estimate, free, root = self._estimate(study)
        at, limits = self._x.searchsorted(self._grid), {}
        for level in levels:
            reach = stdtrit(self._df(study), (1 + level) / 2) * np.linalg.norm(
                root, axis=1
            )
            edges = free - reach, free + reach
            lower, upper = self._shared.limits(self._x, edges, self._reference)
            limits[level] = (
                np.minimum(lower, estimate)[at],
                np.maximum(upper, estimate)[at],
            )
        return estimate[at], limits

    def _covariates(self) -> pd.DataFrame:
        return covariate_frame([self._variable], {self._variable.key: self._grid})

    def effect(
        self, *, study: Any = None, exp: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """The common effect against the reference, with its pointwise band.

        Parameters
        ----------
        study : optional
            A study's name, for its own effect, shrunken towards the common one.
        exp : bool
            Give the ratio.
        level : float

        Returns
        -------
        pandas.DataFrame
            The column's values, `estimate`, `lower` and `upper`.
        """
        estimate, limits = self._curve(study, [check_level(level)])
        columns = np.array([estimate, *limits[level]])
        estimate, lower, upper = np.exp(columns) if exp else columns
        return self._covariates().assign(estimate=estimate, lower=lower, upper=upper)

    def extremum(
        self, kind: str = "max", *, study: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Where the effect is highest or lowest within the grid, with an interval.

        Parameters
        ----------
        kind : {"max", "min"}
        study, level
            As in `effect`.

        Returns
        -------
        pandas.DataFrame
            As from `Bands.extremum`.
        """
        sign = 1 if check_choice("kind", kind, ("max", "min")) == "max" else -1
        x, level = self._x, check_level(level)
        inside = (self._grid.min() <= x) & (x <= self._grid.max())
        if self._variable.is_factor or inside.sum() < 3:
            raise FitError("An extremum needs a grid over a range of numbers.")
        estimate, free, root = (part[inside] for part in self._estimate(study))
        rng, df = np.random.default_rng(0), self._df(study)
        errors = rng.standard_normal((root.shape[1], REPLICATES))
        draws = free[:, None] + root @ errors * np.sqrt(
            df / rng.chisquare(df, REPLICATES)
        )
        unused: Any = None
        curve = Curve(
            self._variable,
            x[inside],
            "",
            estimate,
            lambda: draws,
            unused,
            self._shared.shape,
            False,
            x[inside],
        )
        return landmark_table([curve], lambda curve: extremum(curve, sign, level))

    @property
    def heterogeneity(self) -> pd.Series:
        """Cochran's `Q` with its `df` and `pvalue`, `I2`, and `tau`.

        `I2` is the share of Q beyond chance. `tau` is the standard deviation of the
        effect between studies, as a root mean square over the grid.
        """
        q, df = self._analysis.heterogeneity()
        rows = self._values[
            self._x.searchsorted(self._grid[self._grid != self._reference])
        ]
        variances = (rows @ self._analysis.psi * rows).sum(axis=1)
        figures = {
            "Q": q,
            "df": df,
            "pvalue": chdtrc(df, q),
            "I2": 1 - df / q if q > df else 0.0,
            "tau": np.sqrt(variances.sum() / max(len(rows), 1)),
        }
        return pd.Series(figures, name="heterogeneity", dtype=float)

    def _label(self, x: Any) -> str:
        return as_label(pd.Series(self._variable.decode(np.array([x])))[0])

    def summary(self) -> "Summary":
        """The studies, their heterogeneity, and the effect at a few values."""
        from gamboost.results.summaries.rendering import Tables

        name, figures = self._variable.name, self.heterogeneity
        facts = {
            "Studies": str(len(self.studies)),
            "Reference": f"{name} = {self._label(self._reference)}",
            "Shape": ", ".join(self._shared.shape.names),
            "Heterogeneity Q": f"{figures['Q']:.4g} on {figures['df']:.0f} df",
            "p-value of Q": format_p(figures["pvalue"]),
            "I-squared": f"{figures['I2']:.0%}",
            "Between-study sd": f"{figures['tau']:.3g}",
        }
        ratio = self._curves[0].effect.parameter.ratio
        table = self.effect(exp=bool(ratio))
        table = table.iloc[
            np.unique(np.linspace(0, len(table) - 1, 9).round().astype(int))
        ]
        effects = [
            [as_label(value) for value in row] for row in table.itertuples(index=False)
        ]
        ranges = [
            [str(study), *map(self._label, curve.points[[0, -1]])]
            for study, curve in zip(self.studies, self._curves, strict=True)
        ]
        title = f"Random-effects meta-analysis of {name}, by REML"
        sheets: list[Any] = [
            (title, None, [[f"{k}:", v] for k, v in facts.items() if v], "ll"),
            ("", [name, ratio or "effect", "[0.025", "0.975]"], effects, "rrrr"),
            ("", ["Study", "from", "to"], ranges, "lrr"),
        ]
        return Tables(sheets, [])

    def plot(self, *, exp: bool = False, study: Any = None, ax: Any = None) -> "Figure":
        """Draw the common effect with its bands, over each study's shrunken one.

        Parameters
        ----------
        exp : bool
        study : optional
            Draw only this study's effect, with its bands.
        ax : matplotlib Axes, optional
        """
        from gamboost.results.plots.draw_effects import draw

        order = np.argsort(self._grid, kind="stable")
        grid, frame = self._grid[order], self._covariates().iloc[order]
        estimate, limits = self._curve(study, LEVELS)
        behind = [
            np.where(
                (c.points[0] <= grid) & (grid <= c.points[-1]),
                self._curve(name)[0][order],
                np.nan,
            )
            for name, c in zip(self.studies, self._curves, strict=True)
            if study is None
        ]
        first = self._curves[0].effect
        words = first.parameter.ratio or f"change in {first.model.response.name}"
        words = f"log {words}" if first.parameter.ratio and not exp else words
        name, nothing = self._variable.name, frame.iloc[:, :0]
        panel = Panel(
            title=f"{name}, pooled over {len(self.studies)} studies"
            if study is None
            else str(study),
            quantity=f"{words}\nagainst {name} = {self._label(self._reference)}",
            numbers=nothing if self._variable.is_factor else frame,
            factors=frame if self._variable.is_factor else nothing,
            estimate=estimate[order],
            intervals={
                k: (low[order], high[order]) for k, (low, high) in limits.items()
            },
            exp=exp,
            studies=behind,
        )
        return draw([panel], ax, "band")

    def __repr__(self) -> str:
        return f"<Pooled: {self._variable.name} over {len(self.studies)} studies>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def pool(
    fits: Any,
    which: Any,
    newdata: Any = None,
    *,
    reference: Any = None,
    window: Any = None,
) -> Pooled:
    """Pool one effect over separate fits, by a random-effects meta-analysis.

    The fits may have different knots, ranges and other terms, and each counts only
    within its own range. A shape that all of them have holds in the result.

    Parameters
    ----------
    fits : dict or list
        `Results` or `Bands`, by the names of their studies. They may come from files
        that were saved without their rows.
    which : str
        The column of the effect, or a term's label.
    newdata : table, optional
        The values of that column at which to give the effect; by default a grid over
        all studies' ranges.
    reference : value, optional
        Where the effect is 0; by default the mean of the studies' means.
    window : pair of int, optional
        For a `blag`, the first and the last lag to sum over.

    Returns
    -------
    Pooled

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> years = data.groupby(data["date"].dt.year)
    >>> fits = {y: gb.gam("deaths ~ bmono(SO2)", d, "poisson") for y, d in years}
    >>> gb.pool(fits, "SO2", {"SO2": [20, 40]}, reference=20).effect(exp=True).shape
    (2, 4)
    """
    named = (
        dict(fits if isinstance(fits, Mapping) else enumerate(fits))
        if is_list_like(fits)
        else {}
    )
    results = {name: getattr(fit, "results", fit) for name, fit in named.items()}
    if len(results) < 2 or not all(
        isinstance(fit, Results) for fit in results.values()
    ):
        raise FitError(
            "pool needs two or more fits, as in {'Milan': one, 'Rome': other}."
        )
    curves = {}
    for name, fit in results.items():
        try:
            curves[name] = StudyCurve(fit._fit, which, window)  # noqa: SLF001
        except FitError as error:
            raise FitError(f"In the study {name!r}: {error}") from None
    check_alike(curves)
    with steady_arithmetic():
        return Pooled(curves, newdata, reference)
