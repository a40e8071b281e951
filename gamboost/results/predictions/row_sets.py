"""The rows of several tables side by side, and their weights in a total or a mean."""

import ast
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FitError, is_number, warn
from gamboost._types import Array, Columns
from gamboost.data.expressions import Evaluator
from gamboost.data.reader import Rows
from gamboost.data.variables import evaluate, inner_expression
from gamboost.formula.parser import response_parts
from gamboost.formula.spelling import name_of
from gamboost.model.bound_model import BoundModel, Points
from gamboost.results.predictions.predict import interval_frame


def trials_of(model: BoundModel, newdata: Any, rows: Rows, trials: Any) -> Array | None:
    """In each complete row: the user's `trials`, or else any of a cbind response."""
    if model.loss.response_type != "binary":
        if trials is not None:
            raise FitError(f"trials= is for a binomial family, not {model.family!r}.")
        return None
    if trials is None:
        return _of_response(model, newdata, rows)
    every = np.full(len(rows.index), trials) if is_number(trials) else trials
    counts = model.row_weights(every, newdata, rows, "trials")
    if (counts % 1).any():
        raise DataError("trials must be whole numbers. Round them first.")
    return counts


def _of_response(model: BoundModel, newdata: Any, rows: Rows) -> Array | None:
    if not model.response.has_trials:
        return None
    if newdata is None:
        return model.data("The trials").y[:, 1]
    # In cbind(dead, n - dead), the sum is n whatever stands in for an absent column.
    total, check = (_total(model, newdata, filler) for filler in (0.0, 1.0))
    if not np.array_equal(total, check, True) or np.isnan(total[rows.complete]).any():
        raise FitError(
            f"The new data do not say how many trials {model.response.name} has. Pass "
            "trials= as a number, an array or a column's name."
        )
    return total[rows.complete]


def _total(model: BoundModel, newdata: Any, filler: float) -> Array:
    table, parts = model.table(newdata), response_parts(model.response.name)[1]
    nodes = [node for part in parts for node in ast.walk(inner_expression(part))]
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for name in filter(None, (name_of(node) for node in nodes if node not in called)):
        if name not in table:
            table.add(name, np.full(len(table), filler))
    evaluator = Evaluator(table, model.memory)
    return np.sum([np.asarray(evaluate(part, evaluator), float) for part in parts], 0)


class Pooling(NamedTuple):
    """The keywords that ask for one number in place of one for each row."""

    total: bool = False
    mean: bool = False
    weights: Any = None

    @property
    def name(self) -> str:
        if self.total:
            return "total"
        return "mean" if self.mean else ""


class Aligned:
    """Each table's `points` in the rows that all have; a single row is repeated."""

    def __init__(
        self,
        model: BoundModel,
        tables: Sequence[Any],
        sides: Sequence[tuple[Rows, Points]],
        pooling: Pooling,
    ) -> None:
        lengths = [len(rows.index) for rows, _ in sides]
        if len(set(lengths) - {1}) > 1:
            raise DataError(
                f"The tables have {lengths[0]} and {lengths[-1]} rows. Give them the "
                "same number, or give one a single row."
            )
        longest = next((k for k, length in enumerate(lengths) if length != 1), 0)
        complete = np.all(np.broadcast_arrays(*(r.complete for r, _ in sides)), axis=0)
        self.rows = Rows({}, complete, sides[longest][0].index)
        self.pooled = pooling.name
        self.points = [
            at.part((np.resize(rows.complete.cumsum(), len(complete)) - 1)[complete])
            for rows, at in sides
        ]
        self.weights = _weights(model, pooling, tables[longest], self.rows, self.points)

    def pool(self, values: Array) -> Array:
        """Along the first axis, if that was asked for."""
        return np.tensordot(self.weights, values, 1)[None] if self.pooled else values

    def frame(self, names: Any, *values: Array) -> pd.DataFrame:
        single = Rows({}, np.ones(1, bool), pd.Index([self.pooled]))
        return interval_frame(single if self.pooled else self.rows, names, values)


def _weights(
    model: BoundModel, pooling: Pooling, table: Any, rows: Rows, points: list[Points]
) -> Array:
    weights, name = np.ones(len(rows)), pooling.name
    if pooling.total and pooling.mean:
        raise FitError("Pass total=True or mean=True, not both.")
    if pooling.weights is not None:
        if not name:
            raise FitError(
                "weights= concerns a sum over the rows. Pass total=True or mean=True."
            )
        weights = model.row_weights(pooling.weights, table, rows)
    elif name and _has_all_rows(model, table, rows):
        weights = _as_in_the_fit(model, table, rows, points)
        weights = weights * _trials(model, table, rows)
    if pooling.mean and not len(rows):
        raise DataError("The new data have no complete row. Mend what is missing.")
    if name and not rows.complete.all():
        warn(
            f"The {name} leaves out {(~rows.complete).sum()} row(s) with a missing "
            "value."
        )
    return weights / weights.sum() if pooling.mean else weights


def _has_all_rows(model: BoundModel, table: Any, rows: Rows) -> bool:
    """Whether it can be the training table, perhaps with some columns changed."""
    used, dropped = model.overview.nobs, model.overview.dropped
    return table is None or used <= len(rows.index) <= used + dropped


def _as_in_the_fit(
    model: BoundModel, table: Any, rows: Rows, points: list[Points]
) -> Array:
    """The fit's weights for its own rows, which a file finds in the table's columns."""
    names, data = model.weight_columns, model.training
    if table is not None and all(name in model.table(table) for name in names):
        weights = [model.row_weights(name, table, rows) for name in names]
        return np.prod([np.ones(len(rows)), *weights], axis=0)
    if data is None or data.given_weights is None:
        return np.ones(len(rows))
    index = rows.index
    if not (index.equals(data.index) or index.equals(data.index[data.complete])):
        return np.ones(len(rows))
    kept = rows.complete[data.complete] if len(index) > len(data.y) else rows.complete
    if table is not None and not _share_a_column(data.columns, kept, points):
        raise DataError(
            "The table has the index of the training rows, but none of their "
            "covariates. Pass weights= to say how much each row counts."
        )
    return data.given_weights[kept]


def _share_a_column(columns: Columns, kept: Array, points: list[Points]) -> bool:
    return any(
        np.array_equal(np.asarray(columns[key])[kept], at.columns[key])
        for at in points
        for key in columns.keys() & at.columns.keys()
    )


def _trials(model: BoundModel, table: Any, rows: Rows) -> Array | float:
    """Those of a cbind response, if the table tells them."""
    try:
        trials = trials_of(model, table, rows, None)
    except FitError:
        return 1.0
    return 1.0 if trials is None else trials
