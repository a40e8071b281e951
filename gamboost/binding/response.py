"""The left side of a formula, as the array that its family expects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamboost._errors import DataError, FormulaError, listing
from gamboost._types import Array
from gamboost.families.loss import Loss
from gamboost.formula.parser import response_parts
from gamboost.formula.spelling import quote
from gamboost.inputs.expressions import Evaluator, Memory
from gamboost.inputs.reader import Reader, Rows
from gamboost.inputs.table import Table, kind_of
from gamboost.inputs.variables import Variable, evaluate, inner_expression


@dataclass(frozen=True, eq=False)
class Response:
    """The response's name; for two labels, the failure and the success."""

    name: str
    labels: tuple[Any, ...] = ()
    variable: Variable | None = None
    strata: Variable | None = None  # of a Cox model's baseline hazard

    def variables(self, table: Table, memory: Memory) -> list[Variable]:
        """What to read of new data, for `encode`."""
        if self.variable is not None:
            return [self.variable]
        left = quote(self.name) if self.name in table else self.name
        evaluator, found = Evaluator(table, memory), []
        for part in response_parts(left)[1]:
            sources = tuple(evaluator.sources(inner_expression(part)))
            kind = kind_of(evaluate(part, evaluator))
            kind = "factor" if self.labels else kind if kind == "duration" else "number"
            found.append(
                Variable(part, part, sources, kind, levels=self.labels, role="response")
            )
        return [*found, self.strata] if self.strata else found

    def encode(self, variables: list[Variable], rows: Rows, loss: Loss) -> Array:
        """The response of new data, as the training rows have it."""
        for variable in variables:
            if unseen := rows.unseen.get(variable.key):
                raise DataError(
                    f"The model has not seen the level(s) {listing(unseen)} of "
                    f"{variable.name!r}. It knows {listing(variable.levels)}."
                )
        parts = [rows.columns[variable.key] * 1.0 for variable in variables]
        if loss.response_type == "survival":
            _check_events(variables[1].name, parts[1])
            return np.column_stack(parts)
        return _shares(self.name, *parts) if parts[1:] else parts[0]


def read_response(left: str, family: Any, reader: Reader) -> tuple[Response, Array]:
    (wrapper, parts), response_type = response_parts(left), Loss(family).response_type
    wanted = {"Surv": "survival", "cbind": "binary"}.get(wrapper or "")
    if response_type == "survival" and wanted != "survival":
        raise FormulaError(f"CoxPH needs the response Surv(time, event), not {left}.")
    if wanted not in (None, response_type):
        remedy = (
            "gb.CoxPH()"
            if wrapper == "Surv"
            else "gb.Binomial(), or I(a + b) for a sum"
        )
        raise FormulaError(
            f"The response {left} does not suit {family!r}. Use {remedy}."
        )
    if wrapper == "Surv":
        return Response(left), np.column_stack(
            [
                _times(parts[0], reader),
                _check_events(parts[1], reader.numbers(parts[1])),
            ]
        )
    if wrapper == "cbind":
        return Response(left), _shares(left, *map(reader.numbers, parts))
    if response_type == "binary" and (variable := reader.variable(left)).is_factor:
        if len(variable.levels) > 2:
            raise DataError(
                f"The response {variable.name!r} has {len(variable.levels)} classes "
                f"({listing(variable.levels)}), and a binomial model needs two. Recode "
                "it."
            )
        return Response(variable.name, variable.levels), reader.columns[
            variable.key
        ] * 1.0
    try:
        y = reader.numbers(left)
    except DataError as error:
        if reader.kind(left) != "factor":
            raise
        raise DataError(f"{error} For two labels, pass family=gb.Binomial().") from None
    variable = reader.variable(left, "number")
    return Response(variable.name, variable=variable), y


def stratified(
    response: tuple[Response, Array], family: Any, expression: str, reader: Reader
) -> tuple[Response, Array]:
    """With the codes of the strata as a last column."""
    if Loss(family).response_type != "survival":
        raise FormulaError(
            f"strata({expression}) stratifies the baseline hazard of a Cox model. "
            "Otherwise write bols(...) for a factor, or pass strata= to steer the "
            "resampling."
        )
    variable = reader.variable(expression, "factor")
    y = np.column_stack([response[1], reader.columns[variable.key]])
    return replace(response[0], strata=variable), y


def _times(expression: str, reader: Reader) -> Array:
    variable = reader.variable(expression, "number")
    if variable.kind == "date" or variable.low < 0:
        raise DataError(
            f"{variable.name!r} must be the time since entry, 0 or more. Mend it."
        )
    return reader.columns[variable.key]


def _shares(name: str, hits: Array, misses: Array) -> Array:
    if min(hits.min(), misses.min()) < 0:
        raise DataError(f"{name} has a negative count. Give successes, then failures.")
    trials = hits + misses
    return np.column_stack([hits / np.where(trials, trials, 1), trials])


def _check_events(expression: str, events: Array) -> Array:
    if not np.isin(events, (0, 1)).all():
        raise DataError(
            f"{expression!r} must be 1 or True for an event and 0 for censoring, but "
            f"has {listing(np.unique(events))}. Write a comparison, such as status == "
            "2."
        )
    return events
