"""The variables behind some terms, and rows in which they vary."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FitError, listing, suggest
from gamboost._types import Array, Columns
from gamboost.data.reader import Rows
from gamboost.data.table import Table, is_table
from gamboost.data.variables import UNSEEN, Variable, entangled
from gamboost.learners.bases.lagged import LAG, whole_lags
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Motion
from gamboost.model.bound_model import BoundModel

_POINTS = {0: 0, 1: 200, 2: 60}  # along each axis, by the number of numeric variables
_MOST_ROWS = 2_000_000


class Grid:
    """`variables` are those that users see: the terms' own, or if these are `derived`,
    the columns behind them. A numeric `by` is `held` at 1, and the others are `varied`.
    """

    def __init__(
        self,
        model: BoundModel,
        terms: Sequence[Term],
        *,
        by_column: bool = False,
        lags: Array | None = None,
    ) -> None:
        self._model, self._terms, self._lags = model, terms, lags
        self._leaves = [leaf for term in terms for leaf in term.basis.leaves()]
        used = list({v.key: v for t in terms for v in t.basis.variables}.values())
        self.lag = next((v for v in used if v.role == LAG), None)
        self._inputs = [v for v in used if v is not self.lag]
        self.derived = entangled(used) or (
            by_column and not all(v.is_column or v.is_factor for v in self._inputs)
        )
        shown = self._columns_behind() if self.derived else self._inputs
        self.variables = [*shown, self.lag] if self.lag else shown
        by = {v.key for t in terms for v in t.basis.multipliers if not v.is_factor}
        self.held = [
            v
            for v in self.variables
            if v.key in by and not any(leaf.extent(v) for leaf in self._leaves)
        ]
        self.varied = [v for v in self.variables if v not in self.held]

    def _columns_behind(self) -> list[Variable]:
        known = self._model.drivers | {
            v.name: v
            for v in self._inputs
            if v.is_column and v.name not in self._model.drivers
        }
        names = dict.fromkeys(name for v in self._inputs for name in v.sources)
        if absent := [name for name in names if name not in known]:
            raise FitError(
                f"The model does not know the range of {listing(absent)}. Fit it "
                "again, with the expression as a column of the data."
            )
        return [known[name] for name in names]

    def uses(self, name: Any) -> bool:
        return any(name in v.sources for v in self.variables)

    def at_unit_by(self, columns: Columns) -> Array:
        """The rows in which every numeric `by` is 1, as it is on a grid."""
        ones = np.ones(_count(columns), dtype=bool)
        return np.logical_and.reduce([ones, *(columns[v.key] == 1 for v in self.held)])

    def together(self, varied: list[Variable] | None = None) -> list[Variable] | None:
        """The variables of one grid over all of them, unless they are too many."""
        varied = self.varied if varied is None else varied
        numeric = sum(not v.is_factor for v in varied)
        levels = np.prod([float(len(v.levels)) for v in varied if v.is_factor])
        small = numeric <= 2 and levels * _POINTS[numeric] ** numeric <= _MOST_ROWS
        return varied if small else None

    def views(self, varied: list[Variable] | None = None) -> list[list[Variable]]:
        """The variables to vary together: all if that can be drawn, else each alone."""
        varied = self.varied if varied is None else varied
        return [[v] for v in varied] if self.together(varied) is None else [varied]

    def span(self, variable: Variable, count: int) -> Array:
        if variable.is_factor:
            return np.arange(len(variable.levels), dtype=np.int32)
        if variable is self.lag:
            return whole_lags(variable) if self._lags is None else self._lags
        extents = [extent for leaf in self._leaves if (extent := leaf.extent(variable))]
        ends = np.array(extents or [(variable.low, variable.high)])
        low, high = ends.min(), ends.max()
        margin = float(low == high)  # a constant still needs a range
        return np.linspace(low - margin, high + margin, count)

    def axes(self, view: list[Variable]) -> dict[Variable, Array]:
        count = _POINTS[sum(not v.is_factor for v in view)]
        return {variable: self.span(variable, count) for variable in view}

    def mesh(self, axes: Mapping[Variable, Array]) -> dict[str, Array]:
        """Every combination of some variables' values, with the others at rest."""
        mesh = np.meshgrid(*axes.values(), indexing="ij")
        size = mesh[0].size if axes else 1
        columns = {v.key: v.resting(size) for v in self.variables}
        columns[""] = np.zeros(size)  # gives an intercept its number of rows
        columns |= {v.key: np.ones(size) for v in self.held}
        return self.changed(columns, dict(zip(axes, map(np.ravel, mesh), strict=True)))

    def changed(
        self, columns: Columns, values: Mapping[Variable, Array]
    ) -> dict[str, Array]:
        """With other values for some variables, and all that follows from them."""
        count = _count(columns)
        new = dict(columns) | {v.key: np.resize(x, count) for v, x in values.items()}
        if not self.derived:
            return new
        shown = {v.key: new[v.key] for v in self.variables}
        table = Table(covariate_frame([v for v in self.variables if v.sources], new))
        return new | self._model.read(table, self._inputs).columns | shown

    def encode(self, name: str, values: Any, strict: bool) -> dict[Variable, Array]:
        """The encoded values that a user gives for some of the variables.

        If `strict`, a dict must name nothing else, and something must be named.
        """
        if np.ndim(values) == 0 and not is_table(values):
            sources = {source for v in self.varied for source in v.sources}
            if len(sources) != 1:
                raise FitError(f"{name} must be a dict from variables to their values.")
            values = {sources.pop(): values}
        table = Table(values)
        known = [
            v
            for v in self.variables
            if v.sources and set(v.sources) <= set(table.names)
        ]
        unknown = [n for n in table.names if not any(n in v.sources for v in known)]
        if strict and unknown and (isinstance(values, Mapping) or not known):
            choices = [source for v in self.variables for source in v.sources]
            hint = f"Name all of {listing(choices)}."
            raise FitError(
                f"{name} names {unknown[0]!r}, which alone sets no variable of this "
                f"effect. Give values of the columns that the term is computed from. "
                + (hint if unknown[0] in choices else suggest(unknown[0], choices))
            )
        rows = self._model.read(table, known)
        if not rows.complete.all():
            raise DataError(f"{name} has a missing value. Give a number or a level.")
        if known:
            rest = {k: x.repeat(len(rows), axis=0) for k, x in self.mesh({}).items()}
            self._check(replace(rows, columns=rest | rows.columns))
        return {variable: rows.columns[variable.key] for variable in known}

    def _check(self, rows: Rows) -> None:
        for term in self._terms:
            term.check(rows)

    def rows(self, newdata: Any) -> Rows:
        """The grid, or new data; a numeric `by` that they lack is held at 1."""
        if newdata is None:
            grids = [self.mesh(self.axes(view)) for view in self.views()]
            columns = {
                key: np.concatenate([grid[key] for grid in grids]) for key in grids[0]
            }
            for variable in self._inputs:
                if variable.is_factor:  # nested groups come in some combinations only
                    seen = columns[variable.key] != UNSEEN
                    columns = {key: x[seen] for key, x in columns.items()}
            count = len(columns[""])
            return Rows(columns, np.ones(count, bool), pd.RangeIndex(count))
        table = self._model.table(newdata)
        absent = {v.key for v in self.held if not all(n in table for n in v.sources)}
        wanted = [v for v in self.variables + self._inputs if v is not self.lag]
        rows = self._model.read(table, [v for v in wanted if v.key not in absent])
        rows.columns.update({key: np.ones(len(rows)) for key in absent})
        if self.lag:
            lags = self.span(self.lag, 0)
            columns = {k: x.repeat(len(lags), axis=0) for k, x in rows.columns.items()}
            columns[self.lag.key] = np.tile(lags, len(rows))
            complete = rows.complete.repeat(len(lags))
            rows = Rows(columns, complete, pd.RangeIndex(len(complete)), rows.unseen)
        self._check(rows)
        return rows

    def motion(self, columns: Columns, along: Variable) -> Motion:
        """How the terms' variables move with one of `variables`.

        An expression has no basis to give its derivative, so it gets a numerical one.
        """
        x, reach = columns[along.key], (along.high - along.low) or 1.0
        motion = {along.key: (np.ones(len(x)), np.zeros(len(x)))}
        if not self.derived:
            return motion
        h = 1e-4 * np.abs(x).clip(1e-2 * reach * (along.low <= 0), reach)
        inside = (along.low <= x) & (x <= along.high)
        middle = np.where(inside, x.clip(along.low + h, along.high - h), x)
        before, at, after = (
            self.changed(columns, {along: middle + k * h}) for k in (-1, 0, 1)
        )
        for variable in self._inputs:
            key = variable.key
            if not variable.is_factor and key not in motion:
                bend = (after[key] - 2 * at[key] + before[key]) / h**2
                slope = (after[key] - before[key]) / (2 * h) + bend * (x - middle)
                motion[key] = slope, bend
        return motion

    def frame(self, rows: Rows, **values: Array) -> pd.DataFrame:
        frame = covariate_frame(self.variables, rows.columns)
        frame = frame.rename(columns={name: f"{name}_" for name in values})
        frame = frame.assign(**values)
        frame.index = np.flatnonzero(rows.complete)
        return frame.reindex(range(len(rows.index))).set_axis(rows.index)


def _count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def covariate_frame(variables: list[Variable], columns: Columns) -> pd.DataFrame:
    decoded = {}
    for v in variables:
        x = columns[v.key]
        decoded[v.name] = x.astype(int) if v.role == LAG else v.decode(x)
    return pd.DataFrame(decoded, index=range(_count(columns)))
