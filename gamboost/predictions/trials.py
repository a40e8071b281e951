"""The numbers of trials in the rows for which binomial counts are predicted."""

import ast
from typing import Any

import numpy as np

from gamboost._errors import DataError, FitError, is_number
from gamboost._types import Array
from gamboost.binding.model import BoundModel
from gamboost.formula.parser import response_parts
from gamboost.formula.spelling import name_of
from gamboost.inputs.expressions import Evaluator
from gamboost.inputs.reader import Rows
from gamboost.inputs.variables import evaluate, inner_expression


def trials_of(model: BoundModel, newdata: Any, rows: Rows, given: Any) -> Array | None:
    """In each complete row: those `given`, or else any of a cbind response."""
    if model.loss.response_type != "binary":
        if given is not None:
            raise FitError(f"trials= is for a binomial family, not {model.family!r}.")
        return None
    if given is None:
        return _of_response(model, newdata, rows)
    every = np.full(len(rows.index), given) if is_number(given) else given
    found = model.row_weights(every, newdata, rows, "trials")
    if (found % 1).any():
        raise DataError("trials must be whole numbers. Round them first.")
    return found


def _of_response(model: BoundModel, newdata: Any, rows: Rows) -> Array | None:
    if not model.response.has_trials:
        return None
    if newdata is None:
        return model.data("The trials").y[:, 1]
    # In cbind(dead, n - dead), the sum is n whatever stands in for an absent column.
    sums = [_total(model, newdata, filler) for filler in (0.0, 1.0)]
    if (
        not np.array_equal(sums[0], sums[1], True)
        or np.isnan(sums[0][rows.complete]).any()
    ):
        raise FitError(
            f"The new data do not say how many trials {model.response.name} has. Pass "
            "trials= as a number, an array or a column's name."
        )
    return sums[0][rows.complete]


def _total(model: BoundModel, newdata: Any, filler: float) -> Array:
    table, parts = model.table(newdata), response_parts(model.response.name)[1]
    nodes = [node for part in parts for node in ast.walk(inner_expression(part))]
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for name in filter(None, (name_of(node) for node in nodes if node not in called)):
        if name not in table:
            table.add(name, np.full(len(table), filler))
    evaluator = Evaluator(table, model.memory)
    return np.sum([np.asarray(evaluate(part, evaluator), float) for part in parts], 0)
