"""The slope of whole predictions in one column of the data, by central differences."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, suggest
from gamboost._types import Array
from gamboost.data.reader import Rows
from gamboost.data.variables import Variable
from gamboost.inference.bands.limits import Limits, pointwise
from gamboost.inference.bands.replicates import Replicates
from gamboost.model.bound_model import BoundModel, Points
from gamboost.results.predictions.comparison import (
    Comparison,
    check_tables,
    combination,
)
from gamboost.results.predictions.outcome import Outcome, with_sign
from gamboost.results.predictions.row_sets import Aligned, Pooling
from gamboost.results.predictions.totals import Total

_PLACE = "derivative="  # the key of the column itself among the covariates


def numeric_column(model: BoundModel, name: Any, argument: str) -> Variable:
    """A column of the data that the terms read, with its range."""
    used = {source for v in model.covariates() for source in v.sources}
    known = {v.name: v for v in model.covariates() if v.is_column} | model.drivers
    known = {n: v for n, v in known.items() if n in used and not v.is_factor}
    if not isinstance(name, str) or name not in known:
        raise FitError(
            f"{argument} must name a numeric column that the terms use, not {name!r}. "
            f"{suggest(name, known)}"
        )
    return known[name]


class Slopes:
    """Those in one table, or those of one table against another's."""

    def __init__(
        self,
        outcome: Outcome,
        tables: Sequence[Any],
        name: Any,
        how: str,
        pooling: Pooling,
    ) -> None:
        model, self._outcome = outcome.fit.model, outcome
        self._combine: Any = combination(how) if len(tables) > 1 else np.asarray
        self._variable = numeric_column(model, name, "derivative")
        if any(table is None for table in tables):
            raise FitError(
                "A derivative needs the rows at which to take it. Pass a table."
            )
        sides = [self._nudged(table, sign) for table in tables for sign in (1, -1)]
        each_twice = [table for table in tables for _ in range(2)]
        self._rows = Aligned(model, each_twice, sides, pooling)
        if len(tables) > 1:
            check_tables(outcome, (tables[0], tables[1]))

    def _nudged(self, newdata: Any, sign: int) -> tuple[Rows, Points]:
        """A row within the range stays there, where the curves are no extrapolation."""
        model, variable = self._outcome.fit.model, self._variable
        table = model.table(newdata)
        rows = model.read(table, [variable])
        x = rows.spread(rows.columns[variable.key])
        low, high = variable.low, variable.high
        reach = high - low or 1.0
        moved = x + sign * 1e-5 * np.abs(x).clip(1e-2 * reach * (low <= 0), reach)
        inside = (low <= x) & (x <= high) & (low < high)
        moved = np.where(inside, moved.clip(low, high), moved)
        table.add(variable.name, variable.decode(moved))
        rows, at = self._outcome.rows(table)
        return rows, at._replace(columns={**at.columns, _PLACE: moved[rows.complete]})

    def _slopes(self, values: Callable[[Points], Array], rows: slice) -> list[Array]:
        """Each table's, with the axes of `values`."""
        points, slopes = [at.part(rows) for at in self._rows.points], []
        for after, before in zip(points[::2], points[1::2], strict=True):
            step = after.columns[_PLACE] - before.columns[_PLACE]
            slopes.append(((values(after) - values(before)).T / step).T)
        return slopes

    def estimate(self) -> Array:
        slopes = self._slopes(self._outcome.estimate, slice(None))
        return self._combine(*map(self._rows.pool, slopes))

    def limits(
        self, replicates: Replicates, level: float, simultaneous: bool = False
    ) -> Limits:
        estimate, outcome, aligned = self.estimate(), self._outcome, self._rows
        replicates = replicates.for_contrast(*aligned.points[:2])
        draws = partial(outcome.raw_draws, replicates)
        if aligned.pooled:
            totals = [Total(replicates) for _ in aligned.points[::2]]
            for rows in replicates.parts(len(aligned.rows), 4 * estimate.shape[1]):
                for total, slopes in zip(
                    totals, self._slopes(draws, rows), strict=True
                ):
                    total.add(aligned.weights[rows], slopes)
            sums = (total.draws() for total in totals)
            limits = pointwise(self._combine(*sums)[None], level)
        else:
            limits = replicates.limits(
                lambda rows: self._combine(*self._slopes(draws, rows)),
                estimate.shape,
                level,
                simultaneous,
            )
        if len(aligned.points) == 2:  # a single table, nudged both ways
            signs = outcome.known_signs(aligned.points[0], aligned.points[1])
            limits = with_sign(limits, signs, 0.0, aligned.pooled)
        return replicates.hold(estimate, limits)

    def frame(self, *values: Array) -> pd.DataFrame:
        return self._rows.frame(self._outcome.names, *values)


def contrast(
    outcome: Outcome, tables: tuple[Any, Any], how: str, pooling: Pooling, along: Any
) -> Comparison | Slopes:
    """Of two tables' predictions, or of their slopes `along` a column."""
    if along is None:
        return Comparison(outcome, tables, how, pooling)
    return Slopes(outcome, tables, along, how, pooling)
