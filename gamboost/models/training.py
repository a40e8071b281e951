"""From formulas and a table to the arrays that a model is fitted on."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FitError, FormulaError, listing, suggest, warn
from gamboost._types import Array
from gamboost.engine.problem import as_case_weights
from gamboost.formula.parser import DOT, Additive, response_parts
from gamboost.formula.specs import Bare, Spec
from gamboost.formula.spelling import quote
from gamboost.inputs.reader import Reader
from gamboost.inputs.table import Table, align
from gamboost.inputs.variables import Variable
from gamboost.learners.build import build_term
from gamboost.learners.term import Term
from gamboost.resampling.folds import Scheme, check_weights


@dataclass(frozen=True, eq=False)
class Response:
    """The response's name; for two labels, the failure and the success."""

    name: str
    labels: tuple[Any, ...] = ()
    variable: Variable | None = None


@dataclass(frozen=True, eq=False)
class Training:
    """The complete rows of the training data, encoded. `index` is that of all rows."""

    columns: dict[str, Array]
    y: Array
    weights: Array
    offsets: tuple[Array | None, ...]
    index: pd.Index
    complete: Array
    scheme: Scheme = field(default_factory=Scheme)
    labels: pd.DataFrame | None = field(default=None, metadata={"saved": False})

    def resampling(self, groups: Any, block: Any, strata: Any) -> Scheme:
        """The scheme that these arguments ask for; the model's own if none is given."""
        if groups is None and block is None and strata is None:
            return self.scheme
        groups, strata = self._labels("groups", groups), self._labels("strata", strata)
        return Scheme.of(len(self.y), groups, block, strata)

    def _labels(self, name: str, given: Any) -> Any:
        if given is None:
            return None
        if isinstance(given, str):
            table = Table(pd.DataFrame() if self.labels is None else self.labels)
            if given not in table:
                hint = suggest(given, table.names) if table.names else ""
                raise DataError(
                    f"{name}={given!r} is not a column of labels that the model has "
                    f"kept. {hint} Or pass the labels themselves."
                )
            return table[given][self.complete]
        if not isinstance(given, pd.Series) and np.shape(given) == (len(self.y),):
            return given
        return align(given, self.index, name)[self.complete]

    def folds(self, given: Any) -> Array:
        """A user's folds as a row of weights for each, on the complete rows."""
        try:
            matrix = np.array(given, dtype=float)
        except (TypeError, ValueError):
            matrix = np.zeros(0)
        if (
            matrix.ndim != 2
            or len(matrix) not in (len(self.y), len(self.index))
            or not matrix.size
        ):
            raise DataError(
                f"folds must be a matrix of weights with a row for each of the "
                f"{len(self.y)} rows and a column for each fold, as gb.cv makes it."
            )
        matrix = matrix if len(matrix) == len(self.y) else matrix[self.complete]
        return check_weights(matrix, "folds").T


def open_data(data: Any, context: Mapping[str, Any] | None) -> Reader:
    """A reader whose context is, by default, the names of the user's calling code."""
    if context is None:
        frame: Any = sys._getframe()
        while (
            frame.f_back
            and frame.f_globals.get("__name__", "").split(".")[0] == "gamboost"
        ):
            frame = frame.f_back
        context = ChainMap(dict(frame.f_locals), frame.f_globals)
    elif not isinstance(context, Mapping):
        raise FitError("context must be a dict from names to values or functions.")
    return Reader(data, context)


def roles(
    reader: Reader,
    response: Sequence[str],
    weights: str | None,
    resampling: dict[str, Any],
) -> tuple[list[str], list[str]]:
    """The expressions beside the terms that a row needs, and those that a dot skips."""
    needed = [*response, *filter(None, [weights])]
    labels = [quote(name) for name in resampling.values() if isinstance(name, str)]
    return needed, needed + labels


def build_sides(
    sides: Sequence[Additive],
    reader: Reader,
    response: Sequence[str],
    weights: str | None,
    offset: Any,
    missing: str,
    resampling: dict[str, Any],
) -> list[tuple[list[Term], list[str]]]:
    """Drop incomplete rows, and build each predictor's terms and list its offsets."""
    offsets = [list(side.offsets) for side in sides]
    offsets[0] += filter(None, [reader.beside("offset", offset)])
    needed, taken = roles(reader, response, weights, resampling)
    specs = [_expand_dot(side, reader, taken + offsets[0]) for side in sides]
    needed += [e for own in specs for spec in own for e in spec.expressions]
    reader.drop_incomplete(needed + [e for own in offsets for e in own], missing)
    built = [[build_term(spec, reader) for spec in own] for own in specs]
    distinct = [list({term.label: term for term in terms}.values()) for terms in built]
    return list(zip(distinct, offsets, strict=True))


def _expand_dot(side: Additive, reader: Reader, taken: Sequence[str]) -> list[Spec]:
    """Replace a dot by every column that has no other role in the model."""
    named = [e for spec in side.terms if spec is not DOT for e in spec.expressions]
    for removed in side.removed:
        if removed.strip("`") not in reader.table or DOT not in side.terms:
            raise FormulaError(
                f"Cannot remove {removed}: it is not a term of the formula. "
                f"{suggest(removed, reader.table.names)} Put a name with a minus sign "
                "in backticks."
            )
    specs: list[Spec] = []
    for spec in side.terms:
        if spec is DOT:
            free = free_columns(reader, [*taken, *named, *side.removed, *side.offsets])
            specs += [Bare(quote(name)) for name in free]
        else:
            specs.append(spec)
    return specs


def free_columns(reader: Reader, taken: Sequence[str]) -> list[str]:
    """The columns that a dot stands for. A constant or empty one says nothing."""
    used = set(reader.sources(taken))
    names = [name for name in reader.table.names if name not in used]
    constant = [name for name in names if reader.table[name].nunique() < 2]
    if constant:
        warn(f"The dot leaves out the constant or empty column(s) {listing(constant)}.")
    return [name for name in names if name not in constant]


def read_response(left: str, family: Any, reader: Reader) -> tuple[Response, Array]:
    wrapper, parts = response_parts(left)
    wanted = {"Surv": "survival", "cbind": "binary"}.get(wrapper or "")
    if family._response_type == "survival" and wanted != "survival":
        raise FormulaError(f"CoxPH needs the response Surv(time, event), not {left}.")
    if wanted not in (None, family._response_type):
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
            [_times(parts[0], reader), _events(parts[1], reader)]
        )
    if wrapper == "cbind":
        hits, misses = map(reader.numbers, parts)
        if min(hits.min(), misses.min()) < 0:
            raise DataError(
                f"{left} has a negative count. Give successes, then failures."
            )
        trials = hits + misses
        return Response(left), np.column_stack(
            [hits / np.where(trials, trials, 1), trials]
        )
    if (
        family._response_type == "binary"
        and (variable := reader.variable(left)).is_factor
    ):
        if len(variable.levels) > 2:
            raise DataError(
                f"The response {variable.name!r} has {len(variable.levels)} classes "
                f"({listing(variable.levels)}), and a binomial model needs two. Recode "
                "it."
            )
        return Response(variable.name, variable.levels), reader.columns[
            variable.key
        ] * 1.0
    y = reader.numbers(left)
    variable = reader.variable(left, "number")
    return Response(variable.name, variable=variable), y


def _times(expression: str, reader: Reader) -> Array:
    variable = reader.variable(expression, "number")
    if variable.kind == "date" or variable.low < 0:
        raise DataError(
            f"{variable.name!r} must be the time since entry, 0 or more. Mend it."
        )
    return reader.columns[variable.key]


def _events(expression: str, reader: Reader) -> Array:
    events = reader.numbers(expression)
    if not np.isin(events, (0, 1)).all():
        raise DataError(
            f"{expression!r} must be 1 or True for an event and 0 for censoring, but "
            f"has {listing(np.unique(events))}. Write a comparison, such as status == "
            "2."
        )
    return events


def read_weights(expression: str | None, reader: Reader) -> Array:
    if expression is None:
        return np.ones(len(reader.table))
    name = expression.strip("`=")
    name = name if name == "weights" else f"The weights in {name!r}"
    return as_case_weights(check_weights(reader.numbers(expression), name))
