"""The left side of a formula, as the array that its family expects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FormulaError, listing
from gamboost._types import Array
from gamboost.data.expressions import Evaluator, Memory
from gamboost.data.reader import Reader, Rows
from gamboost.data.table import Table, kind_of
from gamboost.data.variables import Variable, evaluate, inner_expression
from gamboost.families.builtin.cox import event_code
from gamboost.families.family import loss_of
from gamboost.families.loss import Loss
from gamboost.formula.parser import response_parts
from gamboost.formula.spelling import quote


@dataclass(frozen=True, eq=False)
class Response:
    """The response's name; any labels, such as the failure and the success."""

    name: str
    labels: tuple[Any, ...] = ()
    variable: Variable | None = None
    strata: Variable | None = None  # of a Cox model's baseline hazard
    event_code: int = 1  # 2 if that is an event and 1 is censoring
    longest: float | None = None  # of survival times

    @property
    def has_trials(self) -> bool:
        """Whether it is cbind(successes, failures)."""
        return self.name.startswith("cbind(")

    def variables(self, table: Table, memory: Memory) -> list[Variable]:
        """What to read of new data, for `encode`."""
        if self.variable is not None:
            return [self.variable]
        left = quote(self.name) if self.name in table else self.name
        evaluator = Evaluator(table, memory)
        variables = []
        for part in response_parts(left)[1]:
            sources = tuple(evaluator.sources(inner_expression(part)))
            kind = kind_of(evaluate(part, evaluator))
            if self.labels:
                kind = "factor"
            elif kind != "duration":
                kind = "number"
            variables.append(
                Variable(part, part, sources, kind, levels=self.labels, role="response")
            )
        return [*variables, self.strata] if self.strata else variables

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
            codes = parts.pop() if self.strata else None
            return _with_strata(_survival(self.name, parts, self.event_code), codes)
        return _shares(self.name, *parts) if len(parts) > 1 else parts[0]


def read_response(left: str, family: Any, reader: Reader) -> tuple[Response, Array]:
    wrapper, parts = response_parts(left)
    response_type = loss_of(family).response_type
    wanted = {"Surv": "survival", "cbind": "binary"}.get(wrapper or "")
    if response_type == "survival" and wanted != "survival":
        raise FormulaError(
            f"{type(family).__name__} needs the response Surv(time, event), not {left}."
        )
    if wanted not in (None, response_type):
        remedy = "gb.Binomial(), or I(a + b) for a sum"
        if wrapper == "Surv":
            remedy = "gb.CoxPH()"
        raise FormulaError(
            f"The response {left} does not suit {family!r}. Use {remedy}."
        )
    if wrapper == "Surv":
        if len(parts) > 2 and not loss_of(family).has_risk_sets:
            raise FormulaError(f"Only gb.CoxPH() takes a time of entry, as in {left}.")
        values = [_times(part, reader) for part in parts[:-1]]
        values.append(reader.numbers(parts[-1]))
        code = event_code(values[-1])
        y = _survival(left, values, code)
        return Response(left, event_code=code, longest=float(y[:, 0].max())), y
    if response_type in ("ordinal", "nominal"):
        return _coded(_classes(left, response_type == "ordinal", reader), reader)
    if wrapper == "cbind":
        return Response(left), _shares(left, *map(reader.numbers, parts))
    if response_type == "binary" and (variable := reader.variable(left)).is_factor:
        if len(variable.levels) > 2:
            raise DataError(
                f"The response {variable.name!r} has {len(variable.levels)} classes "
                f"({listing(variable.levels)}), and a binomial model needs two. Recode "
                "it, or use gb.PropOdds() or gb.Multinomial()."
            )
        return _coded(variable, reader)
    try:
        y = reader.numbers(left)
    except DataError as error:
        if reader.kind(left) != "factor":
            raise
        raise DataError(
            f"{error} For two labels, pass family=gb.Binomial(); for more, "
            "gb.PropOdds() or gb.Multinomial()."
        ) from None
    variable = reader.variable(left, "number")
    return Response(variable.name, variable=variable), y


def _coded(factor: Variable, reader: Reader) -> tuple[Response, Array]:
    return Response(factor.name, factor.levels), reader.columns[factor.key] * 1.0


def _classes(left: str, ordered: bool, reader: Reader) -> Variable:
    variable = reader.variable(left, "factor")
    if not 2 <= len(variable.levels) <= _limits.CLASSES:
        raise DataError(
            f"The response {variable.name!r} has {len(variable.levels)} level(s), and "
            f"it must have from 2 to the limit of {_limits.CLASSES}. Recode it, or use "
            "a family for numbers."
        )
    if ordered and not variable.ordered and isinstance(variable.levels[0], str):
        raise DataError(
            f"The levels of the response {variable.name!r} have no order. Give them "
            "one with pd.Categorical(values, categories=[...], ordered=True)."
        )
    return variable


def stratified(
    response: Response, y: Array, expression: str, reader: Reader
) -> tuple[Response, Array]:
    variable = reader.variable(expression, "factor")
    codes = reader.columns[variable.key]
    return replace(response, strata=variable), _with_strata(y, codes)


def _with_strata(y: Array, codes: Array | None) -> Array:
    return y if codes is None else np.column_stack([y[:, :2], codes, y[:, 3:]])


def _times(expression: str, reader: Reader) -> Array:
    variable = reader.variable(expression, "number")
    if variable.kind == "date" or variable.low < 0:
        raise DataError(
            f"{variable.name!r} must be the time since entry, 0 or more. Mend it."
        )
    return reader.exact(variable)


def _shares(name: str, hits: Array, misses: Array) -> Array:
    if min(hits.min(), misses.min()) < 0:
        raise DataError(f"{name} has a negative count. Give successes, then failures.")
    trials = hits + misses
    return np.column_stack([hits / np.where(trials, trials, 1), trials])


def _survival(name: str, parts: list[Array], code: int) -> Array:
    """The layout of `RiskSets`, from the arguments of Surv."""
    *entry, time, status = parts
    events = status + 1 - code
    if not np.isin(events, (0, 1)).all():
        raise DataError(
            f"The status in {name} has {listing(np.unique(status))}, but the model "
            f"reads {code - 1} as censoring and {code} as an event. Code the training "
            "data and any new data alike, as 0 and 1 or as 1 and 2, or write a "
            "comparison, such as status == 2."
        )
    if entry and (count := int((entry[0] >= time).sum())):
        raise DataError(
            f"In {count} row(s) of {name} the start is not before the stop. Mend them."
        )
    strata = [0 * time] if entry else []
    return np.column_stack([time, events, *strata, *entry])
