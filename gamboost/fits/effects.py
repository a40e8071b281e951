"""The effects of terms, on a grid or on new data."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, listing
from gamboost._types import Array, Columns
from gamboost.binding.model import BoundModel
from gamboost.binding.which import select
from gamboost.fits.fit import Fit
from gamboost.formula.specs import ARGUMENTS
from gamboost.inputs.reader import Rows
from gamboost.inputs.table import Table
from gamboost.inputs.variables import Variable, entangled
from gamboost.learners.basis import Basis
from gamboost.learners.factor import Contrasts, Levels
from gamboost.plotting.panel import Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Intervals = Callable[["Effect", Columns], dict[float, tuple[Array, Array]]]
_GRID_POINTS = {0: 0, 1: 200, 2: 60}
_MOST_GRID_ROWS = 2_000_000


class Effect:
    """One term of a model, or the sum of several."""

    def __init__(self, model: BoundModel, positions: list[int], center: bool) -> None:
        if len({model.owners[j] for j in positions}) > 1:
            raise FitError(
                f"The terms {listing(model.labels[j] for j in positions)} belong to "
                "different parameters. Choose one of them by its label."
            )
        self._model, self._positions, self._center = model, positions, center
        bases = [model.terms[j].basis for j in positions]
        self._leaves = [leaf for basis in bases for leaf in basis.leaves()]
        self._variables = list({v.key: v for b in bases for v in b.variables}.values())
        self._bases = [basis.released() for basis in bases]
        self._inputs, self._derived = self._variables, entangled(self._variables)
        if self._derived:  # vary the columns behind them instead
            names = [name for v in self._variables for name in v.sources]
            self._variables = [model.drivers[name] for name in dict.fromkeys(names)]
        curved = {
            v.key
            for v in self._variables
            if any(leaf.extent(v) for leaf in self._leaves)
        }
        by = {v.key for basis in bases for v in basis.multipliers if not v.is_factor}
        # A numeric `by` is held at 1, which shows its coefficient.
        self._held = [v for v in self._variables if v.key in by - curved]
        self._varied = [v for v in self._variables if v.key not in by - curved]

    def values(self, columns: Columns, coef: Array) -> Array:
        parts = [
            self._model.effect(j, basis, columns, coef, self._center)
            for j, basis in zip(self._positions, self._bases, strict=True)
        ]
        return sum(parts[1:], parts[0])

    @property
    def single_basis(self) -> Basis | None:
        """The basis of a single term whose variables can each vary on their own."""
        return None if self._bases[1:] or self._derived else self._bases[0]

    def at_unit_by(self, columns: Columns) -> Array:
        """The rows in which every numeric `by` is 1, as it is on a grid."""
        ones = np.ones(len(next(iter(columns.values()))), dtype=bool)
        return np.logical_and.reduce([ones, *(columns[v.key] == 1 for v in self._held)])

    def range(self, columns: Columns) -> tuple[Array, Array]:
        """What signs and bounds leave to the effect in each row."""
        basis = self.single_basis
        known = basis and (not self._center or basis.multipliers)
        lower, upper = basis.limits if basis and known else (-np.inf, np.inf)
        unit = self.at_unit_by(columns)
        return np.where(unit, lower, -np.inf), np.where(unit, upper, np.inf)

    def varied_together(self) -> list[Variable] | None:
        """The variables of one grid over the whole effect, unless they are too many."""
        numeric = sum(not v.is_factor for v in self._varied)
        levels = np.prod([float(len(v.levels)) for v in self._varied if v.is_factor])
        small = (
            numeric <= 2
            and levels * _GRID_POINTS[numeric] ** numeric <= _MOST_GRID_ROWS
        )
        return self._varied if small else None

    def _views(self) -> list[list[Variable]]:
        """The variables to vary together: all if that can be drawn, else each alone."""
        together = self.varied_together()
        return [[v] for v in self._varied] if together is None else [together]

    def span(self, variable: Variable, count: int) -> Array:
        if variable.is_factor:
            return np.arange(len(variable.levels), dtype=np.int32)
        extents = [extent for leaf in self._leaves if (extent := leaf.extent(variable))]
        ends = np.array(extents or [(variable.low, variable.high)])
        low, high = ends.min(), ends.max()
        margin = float(low == high)  # a constant still needs a range
        return np.linspace(low - margin, high + margin, count)

    def _grid(self, view: list[Variable]) -> dict[str, Array]:
        count = _GRID_POINTS[sum(not v.is_factor for v in view)]
        return self.mesh(view, [self.span(v, count) for v in view])

    def mesh(self, view: list[Variable], axes: list[Array]) -> dict[str, Array]:
        """Every combination of some variables' values, with the others at rest."""
        mesh = np.meshgrid(*axes, indexing="ij")
        size = mesh[0].size if view else 1
        columns = {v.key: v.resting(size) for v in self._variables}
        columns[""] = np.zeros(size)  # gives an intercept its number of rows
        columns |= {v.key: np.ones(size) for v in self._held}
        columns |= {v.key: values.ravel() for v, values in zip(view, mesh, strict=True)}
        if self._derived:
            table = Table(covariate_frame(self._variables, columns))
            columns = self._model.read(table, self._inputs).columns | columns
        return columns

    def rows(self, newdata: Any) -> Rows:
        """The grid, or new data; a numeric `by` that they lack is held at 1."""
        if newdata is None:
            grids = [self._grid(view) for view in self._views()]
            columns = {
                key: np.concatenate([grid[key] for grid in grids]) for key in grids[0]
            }
            count = len(columns[""])
            return Rows(columns, np.ones(count, bool), pd.RangeIndex(count))
        table = Table(newdata)
        absent = {
            v.key for v in self._held if not all(name in table for name in v.sources)
        }
        rows = self._model.read(
            table, [v for v in self._variables + self._inputs if v.key not in absent]
        )
        rows.columns.update({key: np.ones(len(rows)) for key in absent})
        for j in self._positions:
            self._model.terms[j].check(rows)
        return rows

    def frame(self, rows: Rows, **values: Array) -> pd.DataFrame:
        frame = covariate_frame(self._variables, rows.columns)
        frame = frame.rename(columns={name: f"{name}_" for name in values})
        frame = frame.assign(**values)
        frame.index = np.flatnonzero(rows.complete)
        return frame.reindex(range(len(rows.index))).set_axis(rows.index)

    def panels(
        self, fit: Fit, intervals: Intervals | None, boosted: Fit | None
    ) -> list[Panel]:
        """`boosted` is a second fit of the same terms, to draw beside a joint one."""
        coef = fit.coefficients.coef
        beside = boosted and Effect(boosted.model, self._positions, self._center)
        terms = [self._model.terms[j] for j in self._positions]
        title = " + ".join(map(_short, terms))
        if len(title) > 70:
            title = ", ".join(variable.name for variable in self._variables)
        if fit.selects and not any(
            coef[self._model.slices[j]].any() for j in self._positions
        ):
            title += ", not selected"
        title = self._model.qualified(self._model.owners[self._positions[0]], title)
        by = ", ".join(variable.name for variable in self._held)
        quantity = f"coefficient of {by}" if by else "effect"
        unordered = [
            type(leaf) is not Contrasts
            for leaf in self._leaves
            if isinstance(leaf, Levels)
        ]
        panels = []
        for view in self._views():
            columns, numeric = self._grid(view), [v for v in view if not v.is_factor]
            panels.append(
                Panel(
                    title,
                    quantity,
                    covariate_frame(numeric, columns),
                    covariate_frame([v for v in view if v.is_factor], columns),
                    self.values(columns, coef),
                    intervals(self, columns) if intervals else {},
                    self._model.overview.rug(numeric[0]) if len(numeric) == 1 else None,
                    sort=any(unordered),
                    boosted=beside.values(columns, boosted.coefficients.coef)
                    if beside and boosted
                    else None,
                )
            )
        return panels


def draw_effects(
    fit: Fit,
    which: Any,
    intervals: Intervals | None,
    *,
    ax: Any,
    center: bool,
    combine: bool,
    boosted: Fit | None = None,
) -> "Figure":
    from gamboost.plotting.effects import draw

    positions = select(fit.model, which)
    groups = [positions] if combine else fit.model.panel_groups(positions)
    shown = [Effect(fit.model, group, center) for group in groups]
    return draw(
        [p for effect in shown for p in effect.panels(fit, intervals, boosted)], ax
    )


def _short(term: Any) -> str:
    """A term's label without its options, which would crowd a panel."""
    learner, basis = term.label.split("(")[0], term.basis
    if learner not in ARGUMENTS or "%" in term.label:
        return term.label
    by = {v.key: f"by={v.name}" for v in basis.multipliers}
    names = [
        v.name for v in basis.variables if v.key not in by or len(basis.variables) == 1
    ]
    return f"{learner}({', '.join([*names, *by.values()])})"


def covariate_frame(variables: list[Variable], columns: Columns) -> pd.DataFrame:
    count = len(next(iter(columns.values())))
    return pd.DataFrame(
        {v.name: v.decode(columns[v.key]) for v in variables}, index=range(count)
    )
