"""Turn a table into the complete rows and encoded columns that a model uses.

NumPy would take NaN > 0 as false, so the values cannot tell. As in R, an expression is
missing wherever a column in it is, unless that column's value is not needed there.
"""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import (
    DataError,
    FormulaError,
    MissingColumns,
    check_choice,
    listing,
    suggest,
    warn,
)
from gamboost._types import Array
from gamboost.data.bins import Binned
from gamboost.data.expressions import Evaluator, Memory, look_up
from gamboost.data.functions import NEVER_MISSING
from gamboost.data.holes import typical
from gamboost.data.table import Table, kind_of
from gamboost.data.variables import (
    UNSEEN,
    Variable,
    columns_of,
    evaluate,
    inner_expression,
    learn,
)
from gamboost.formula.specs import called, without_lag
from gamboost.formula.spelling import name_of, quote, text_of

_NAMED = 10  # columns, in a message
_KEEP = "missing='keep' keeps the rows in which a covariate is missing"
_CHOICES = {"ifelse", "where", "np.where"}
_R_CONSTANTS = {"T": True, "F": False, "NA": np.nan}


def _phrases(gaps: dict[str, Array]) -> list[str]:
    """Each column with its number of gaps, the worst first. Lags count together."""
    together: dict[str, list[str]] = {}
    for name in gaps:
        together.setdefault(without_lag(name), []).append(name)
    counts = {
        repr(names[0]) if len(names) == 1 else f"the lags of {column!r}": int(
            np.any([gaps[name] for name in names], axis=0).sum()
        )
        for column, names in together.items()
    }
    return [f"{k}: {counts[k]}" for k in sorted(counts, key=lambda k: -counts[k])]


def _gaps(expressions: Iterable[str], evaluator: Evaluator) -> dict[str, Array]:
    """By column, the rows in which any expression is missing for want of it."""
    needed: dict[str, Array] = {}
    for node in map(inner_expression, dict.fromkeys(expressions)):
        gaps = {name: evaluator.missing(name) for name in evaluator.sources(node)}
        if not isinstance(node, ast.Name) and any(rows.any() for rows in gaps.values()):
            missing = _missing(node, evaluator)
            gaps = {name: rows & missing for name, rows in gaps.items()}
        for name, rows in gaps.items():
            if rows.any():
                needed[name] = needed.get(name, False) | rows
    return needed


def _missing(node: ast.expr, evaluator: Evaluator) -> Array:
    nowhere = np.zeros(len(evaluator.table), dtype=bool)
    name = called(node) or ""
    last = name.rpartition(".")[2]
    if name in NEVER_MISSING or last in NEVER_MISSING:
        return nowhere
    match node:
        case ast.Call(args=[test, yes, no]) if name in _CHOICES:
            holds = _holds(test, evaluator)
            chosen = np.where(holds, _missing(yes, evaluator), _missing(no, evaluator))
            return _missing(test, evaluator) | chosen
        case ast.Call(func=column, args=[filler]) if last == "fillna":
            return _missing(column, evaluator) & _missing(filler, evaluator)
        case ast.BoolOp(op=operator, values=operands):
            # One true operand settles an or, and one false operand an and.
            unknown = np.array([_missing(operand, evaluator) for operand in operands])
            values = np.array(
                [nowhere | _holds(operand, evaluator) for operand in operands]
            )
            settling = ~unknown & (values == isinstance(operator, ast.Or))
            return unknown.any(axis=0) & ~settling.any(axis=0)
        case ast.Name():
            parts = list(map(evaluator.missing, evaluator.sources(node)))
        case ast.Call(func=function, args=arguments, keywords=keywords):
            operands = [*arguments, *(keyword.value for keyword in keywords)]
            if "." in name or not name:  # a method, which reads its column too
                operands.append(function)
            parts = [_missing(operand, evaluator) for operand in operands]
        case _:
            children = ast.iter_child_nodes(node)
            parts = [
                _missing(c, evaluator) for c in children if isinstance(c, ast.expr)
            ]
    return np.any([nowhere, *parts], axis=0)


def _holds(test: ast.expr, evaluator: Evaluator) -> Array:
    values = np.asarray(evaluator(test), dtype=object)
    return np.where(pd.isna(values), False, values).astype(bool)


class Reader:
    """Reads the training data, and keeps what is needed to read new data alike."""

    def __init__(self, data: Any, context: Mapping[str, Any]) -> None:
        self.table = Table(data)
        self.memory = Memory()
        self.columns: dict[str, Any] = {}
        self.complete = np.ones(len(self.table), dtype=bool)
        self.bins = 0  # while this is set, numbers that are read get binned
        self._context = context
        self._evaluator = Evaluator(self.table, self.memory, context)
        self._factors: dict[str, Variable] = {}
        self._learned: dict[tuple[str, str], Variable] = {}

    def beside(self, name: str, argument: Any) -> str | None:
        """An expression for an argument that is a column's name or an array."""
        if argument is None:
            return None
        if not isinstance(argument, str):
            self.table.add(f"{name}=", argument)
            return f"`{name}=`"
        if argument not in self.table:
            hint = suggest(argument, self.table.names)
            raise DataError(f"{name}={argument!r} is not a column. {hint}")
        return f"`{argument}`"

    def sources(self, expressions: Iterable[str]) -> list[str]:
        """The columns that some expressions read."""
        nodes = map(inner_expression, expressions)
        return list({c: None for node in nodes for c in self._evaluator.sources(node)})

    def drop_incomplete(self, expressions: Iterable[str], missing: str) -> None:
        """Keep the rows in which all the expressions have a value."""
        check_choice("missing", missing, ("drop", "raise", "keep"))
        # What an expression learns must come from the rows that stay.
        trial = Evaluator(self.table, Memory(), self._context)
        gaps_by_name = _gaps(expressions, trial)
        for gaps in gaps_by_name.values():
            self.complete &= ~gaps
        phrases = _phrases(gaps_by_name)
        where = ", ".join(phrases[:_NAMED])
        where += f", and {len(phrases) - _NAMED} more" if len(phrases) > _NAMED else ""
        if phrases and missing == "raise":
            raise DataError(
                f"The data have missing values ({where}). Fill them in, or pass "
                "missing='drop' to leave those rows out."
            )
        kept = int(self.complete.sum())
        if kept < 2:
            message = f"A fit needs at least 2 complete rows, and the data have {kept}"
            if phrases:
                message += (
                    f" (missing values in {where}). Leave those columns out; {_KEEP}"
                )
            raise DataError(f"{message}.")
        if phrases:
            most = 2 * kept < len(self.complete) and missing != "keep"
            warn(
                f"Dropped {len(self.complete) - kept} of {len(self.complete)} rows "
                f"for missing values ({where}){f'; {_KEEP}' if most else ''}."
            )
        self.table.keep(self.complete)

    def fill_holes(
        self, expressions: Sequence[str], spared: Sequence[str]
    ) -> list[str]:
        """From now on, in all their columns but the `spared`. Returns those with holes.

        Of columns that are missing in the same rows, only the first is returned.
        """
        gaps = _gaps(expressions, Evaluator(self.table, Memory(), self._context))
        for name in self.sources(expressions):
            if self.table[name].ndim == 2 and name in gaps:
                raise DataError(
                    f"The matrix {name!r} has missing values. Fill them in, or make "
                    "its columns those of the table."
                )
            if self.table[name].ndim == 1 and name not in spared:
                self.memory.fills[name] = typical(self.table[name], name)
        patterns: dict[bytes, str] = {}
        for name, rows in gaps.items():
            patterns.setdefault(rows.tobytes(), name)
        return list(patterns.values())

    def variable(self, expression: str, want: str = "any") -> Variable:
        """Learn an expression's encoding; its values go into `columns`."""
        if (expression, want) not in self._learned:
            variable, values = learn(expression, self._evaluator, want)
            self._keep(variable, values)
            self._learned[expression, want] = variable
            if variable.is_factor:
                self._factors[variable.name] = variable
        return self._learned[expression, want]

    def _keep(self, variable: Variable, values: Any) -> None:
        if variable.key not in self.columns:
            if self.bins and variable.kind not in ("factor", "matrix"):
                values = Binned.of(values, self.bins)
            self.columns[variable.key] = values

    def variables(self, expression: str) -> list[Variable]:
        """As `variable`, with one for each column if the expression gives a matrix."""
        variable = self.variable(expression, "matrix")
        if variable.kind != "matrix":
            return [variable]
        if variable.width > _limits.LEARNER_COLUMNS:
            raise FormulaError(
                f"it has {variable.width:,} columns, and the limit is "
                f"{_limits.LEARNER_COLUMNS:,}. Use glmboost on the matrix."
            )
        parts = columns_of(variable, evaluate(expression, self._evaluator))
        for part, values in parts:
            self._keep(part, values)
        return [part for part, _ in parts]

    def column(self, name: str) -> Variable:
        """A column itself: as a factor if it is one, or if a term makes it one."""
        if self.table[name].ndim == 2:
            raise DataError(f"{name!r} is a matrix, and no single column.")
        want = "factor" if kind_of(self.table[name]) in ("factor", "flag") else "number"
        known = self._factors.get(name) or self._learned.get((quote(name), "any"))
        return known or self.variable(quote(name), want)

    def kind(self, expression: str) -> str:
        """The kind of an expression's values, before any encoding."""
        return kind_of(evaluate(expression, self._evaluator))

    def numbers(self, expression: str) -> Array:
        """The values of an expression that must hold plain numbers."""
        variable = self.variable(expression, "number")
        if variable.kind != "number":
            raise DataError(
                f"{variable.name!r} must hold plain numbers, not a {variable.kind}. "
                "Convert it, for example with .dt.days."
            )
        return self.exact(variable)

    def exact(self, variable: Variable) -> Array:
        """Its values, unrounded even if it is a binned covariate too."""
        if isinstance(self.columns[variable.key], Binned):
            return variable.encode(evaluate(variable.expression, self._evaluator))
        return self.columns[variable.key]

    def rounding(self, variable: Variable) -> float:
        """The most that binning has moved any of its values."""
        return float(np.abs(self.exact(variable) - self.columns[variable.key]).max())

    def function(self, name: str) -> Any:
        """The user's own function of this name, if there is one."""
        candidate = look_up(name, self._context)
        return candidate if callable(candidate) else None

    def option(self, node: ast.expr) -> Any:
        """Evaluate a base-learner's option. Here the context hides a column."""
        if isinstance(node, ast.Constant):
            return node.value
        names = filter(None, map(name_of, ast.walk(node)))
        values = {name: look_up(name, self._context) for name in names}
        known = {k: v for k, v in values.items() if v is not None and not callable(v)}
        known = {k: v for k, v in _R_CONSTANTS.items() if k not in self.table} | known
        try:
            return Evaluator(self.table, Memory(known), self._context)(node)
        except FormulaError as error:
            if name_of(node) is None:
                raise
            raise FormulaError(
                f"{text_of(node)} is not defined. Put text in quotes, or pass the "
                "value in `context`."
            ) from error


@dataclass(frozen=True, eq=False)
class Rows:
    """New data: the encoded columns of its complete rows, and where they belong."""

    columns: dict[str, Array]
    complete: Array
    index: pd.Index
    unseen: dict[str, list[Any]] = field(default_factory=dict)  # labels, by variable

    def __len__(self) -> int:
        return int(self.complete.sum())

    def spread(self, values: Array) -> Array:
        """Results for all rows, with NaN for the incomplete ones."""
        if self.complete.all():
            return values
        full = np.full((len(self.complete), *values.shape[1:]), np.nan)
        full[self.complete] = values
        return full


def read_rows(table: Table, variables: Sequence[Variable], memory: Memory) -> Rows:
    """Encode new data as the training data were."""
    sources = dict.fromkeys(name for v in variables for name in v.sources)
    if absent := [name for name in sources if name not in table]:
        raise MissingColumns(
            f"The new data lack the column(s) {listing(absent)}, which the model "
            f"uses. They have {listing(table.names)}."
        )
    complete = np.ones(len(table), dtype=bool)
    evaluator = Evaluator(table, memory)
    for gaps in _gaps((v.expression for v in variables), evaluator).values():
        complete &= ~gaps
    table.keep(complete)
    distinct = {variable.key: variable for variable in variables}
    columns, unseen = {}, {}
    value_of = cache(partial(evaluate, evaluator=evaluator))
    for key, variable in distinct.items():
        values: Any = value_of(variable.expression) if complete.any() else []
        columns[key] = variable.encode(values)
        lenient = memory.fills.keys() >= set(variable.sources)  # a new level is 0
        if variable.is_factor and not lenient and (new := columns[key] == UNSEEN).any():
            unseen[key] = pd.unique(values[new]).tolist()
    # A term without variables reads the number of rows from any column.
    return Rows(columns or {"": np.zeros(len(table))}, complete, table.index, unseen)
