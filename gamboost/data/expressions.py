"""Evaluate a formula's expressions by walking their trees; nothing is executed.

Whatever an expression learns from the training data, such as the mean in
`x - mean(x)`, is remembered, so that a prediction never depends on which other rows
are predicted with it.
"""

import ast
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FormulaError, listing, suggest, warn
from gamboost._types import Array
from gamboost.data import functions
from gamboost.data.holes import filled
from gamboost.data.labels import tidy
from gamboost.data.table import Table, is_matrix, kind_of
from gamboost.data.transforms import STATEFUL, transform
from gamboost.data.zones import known_zone
from gamboost.formula.specs import ARGUMENTS, R_TERMS, called, missing_learner
from gamboost.formula.spelling import name_of, text_of, unmask

_ABOUT_HOLES = "is.na", "isnan", "isna", "notna", "fillna"
_UNSET: Any = object()
# An imported `log` or `scale` means the listed one; only the user's own replaces it.
_LIBRARIES = {"numpy", "math", "builtins", "scipy", "formulaic", "patsy", "sklearn"}


@dataclass(eq=False)
class Memory:
    """What a model's expressions took from the training data and the context."""

    values: dict[str, Any] = field(default_factory=dict)
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    zones: dict[str, str | None] = field(default_factory=dict)
    fills: dict[str, Any] = field(default_factory=dict)  # for each column's holes
    # Code is never saved: after loading, these are None until `context` gives them.
    own_functions: dict[str, Any] = field(default_factory=dict)

    @property
    def learned_calls(self) -> list[str]:
        """Such as mean(x) and scale(x)."""
        return [key for key in (*self.values, *self.states) if key.endswith(")")]


def look_up(name: str, context: Mapping[str, Any], default: Any = None) -> Any:
    """Find a possibly dotted name in a context."""
    if name in context:
        return context[name]
    first, *attributes = name.split(".")
    value = context.get(first, _UNSET)
    for attribute in attributes:
        private = attribute.startswith("_") or value is _UNSET
        value = _UNSET if private else getattr(value, attribute, _UNSET)
    return default if value is _UNSET else value


class Evaluator:
    """Evaluates expressions on a table: learning if given a context, else replaying."""

    def __init__(
        self, table: Table, memory: Memory, context: Mapping[str, Any] | None = None
    ) -> None:
        self.table, self.memory = table, memory
        self.learning = context is not None
        self.context = context or {}
        self._sees_holes = False  # within a call that asks about missing values

    def missing(self, name: str) -> Array:
        """The rows in which a column lacks a value that nothing fills in."""
        return self.table.missing(name) & (name not in self.memory.fills)

    def sources(self, node: ast.expr) -> list[str]:
        """The columns that an expression reads. Arrays in the context count as such."""
        columns: dict[str, None] = {}
        for name, is_called in _names(node):
            column = self._column_of(name)
            if column is None and not is_called:
                value = look_up(name, self.context)
                if _row_count(value) == len(self.table.index):
                    self.table.add(name, value)
                    column = name
            if column is not None and not (is_called and column == name):
                columns[column] = None
        return list(columns)

    def __call__(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return self._name(node)
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(node)
        except (FormulaError, DataError, Warning):
            raise
        except Exception as error:  # a user's function may raise anything
            raise FormulaError(
                f"Cannot evaluate {text_of(node)}: {error}. Check its arguments, "
                "or compute it as a column of the data."
            ) from None

    def _evaluate(self, node: ast.expr) -> Any:
        operators = functions.OPERATORS
        match node:
            case ast.Constant(value=int() | float() | None):
                return node.value
            case ast.Tuple(elts=items) | ast.List(elts=items):
                return [self(item) for item in items]
            case ast.Dict(keys=keys, values=values) if None not in keys:
                pairs = zip(keys, values, strict=True)
                return {self(key): self(value) for key, value in pairs if key}
            case ast.UnaryOp(op=op, operand=operand):
                return operators[type(op)](self(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in operators:
                operands = self._aligned(_operand(self(left)), _operand(self(right)))
                return operators[type(op)](*operands)
            case ast.BoolOp(op=op, values=values):
                operands = self._aligned(*map(self, values))
                return functools.reduce(operators[type(op)], operands)
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return operators[type(op)](*self._aligned(self(left), self(right)))
            case ast.Attribute(value=owner, attr=attribute):
                return _attribute(self(owner), attribute)
            case ast.Subscript(value=owner, slice=key):
                value = self._remember(node, lambda: self(owner)[self(key)])
                if not self.is_column(value):
                    return value
            case ast.Call():
                outer, name = self._sees_holes, called(node) or ""
                self._sees_holes |= name.endswith(_ABOUT_HOLES)
                try:
                    return self._remember(node, lambda: self._call(node))
                finally:
                    self._sees_holes = outer
        raise FormulaError(
            f"{text_of(node)} is not an expression that a formula can hold. Use "
            "columns, numbers, arithmetic and function calls."
        )

    def _aligned(self, *values: Any) -> list[Any]:
        """Operands that meet row by row, where NumPy would pair each row with each."""
        for value in values:
            is_array = isinstance(value, list | np.ndarray)
            if is_array and not self.is_column(value) and np.ndim(value) > 1:
                raise ValueError("a list of lists is no operand")
        if not any(self.is_column(v) and np.ndim(v) == 2 for v in values):
            return list(values)
        return [
            np.asarray(v)[:, None] if self.is_column(v) and np.ndim(v) == 1 else v
            for v in values
        ]

    def _column_of(self, name: str) -> str | None:
        """The column behind `name`, which may go on with attributes."""
        if name in self.memory.values:
            return None
        while name not in self.table:
            name, _, attribute = name.rpartition(".")
            if attribute not in functions.ATTRIBUTES or name == "np":
                return None
        return name

    def _name(self, node: ast.Name) -> Any:
        name = name_of(node)
        if name is None:
            return _string(unmask(node.id))
        if name in self.memory.values:
            return self.memory.values[name]
        if (column := self._column_of(name)) is not None:
            attributes = name[len(column) :].split(".")[1:]
            return functools.reduce(_attribute, attributes, self._column(column))
        value = look_up(name, self.context, functions.CONSTANTS.get(name, _UNSET))
        if value is _UNSET or callable(value):
            error = FormulaError if self.learning else DataError
            hint = suggest(name, self.table.names)
            if re.search(r"_lag\d+$", name):
                hint = "Make lagged columns with gb.lags. Write a constant as a number."
            raise error(f"The data have no column {name!r}. {hint}")
        self.memory.values[name] = _snapshot(value)
        return value

    def _column(self, name: str) -> pd.Series:
        column = self.table[name]
        if name in self.memory.fills and not self._sees_holes:
            column = filled(column, self.memory.fills[name], name)
        if column.ndim == 2:
            return self._in_training_order(name, column)
        if kind_of(column) == "factor":
            return self._with_training_order(name, column)
        if column.dtype.kind != "M":
            return column
        own_zone = str(column.dt.tz) if column.dt.tz else None
        if self.learning:
            self.memory.zones.setdefault(name, own_zone)
        zone = self.memory.zones.get(name, own_zone)
        if zone:
            zone = known_zone(zone) or own_zone
        if zone == own_zone:
            return column
        if zone is None or own_zone is None:
            warn(
                f"Column {name!r} has a time zone in only one of the training data and "
                f"the new data. Times without one are read as {zone or 'UTC'}."
            )
        if own_zone is None:
            return column.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        return column.dt.tz_convert(zone)

    def _with_training_order(self, name: str, column: pd.Series) -> pd.Series:
        """Levels that had an order compare by it, whatever new data declare."""
        if self.learning and column.cat.ordered:
            self.memory.states[name] = {"order": list(map(tidy, column.cat.categories))}
        known = self.memory.states.get(name, {}).get("order")
        if self.learning or not known:
            return column
        used = column.cat.remove_unused_categories().cat
        levels = list(map(tidy, used.categories))
        if not set(levels) <= set(known):
            return column.cat.as_unordered()
        return used.rename_categories(levels).cat.set_categories(known, ordered=True)

    def _in_training_order(self, name: str, matrix: pd.DataFrame) -> pd.DataFrame:
        """A matrix's columns go by their names, if they had and have some."""
        if name not in self.table.named_matrices:
            return matrix
        labels = matrix.columns.tolist()
        if self.learning:
            self.memory.states[name] = {"columns": labels}
        known = self.memory.states.get(name, {}).get("columns", labels)
        if absent := [label for label in known if label not in matrix]:
            raise DataError(
                f"{name} lacks the column(s) {listing(absent)}, which it had in "
                "training. Give it those names, or pass .to_numpy() to match by "
                "position."
            )
        return matrix if known == labels else matrix[known]

    def _remember(self, node: ast.expr, compute: Callable[[], Any]) -> Any:
        """Keep a result that is not one value for each row."""
        key = text_of(node)
        if key in self.memory.values:
            return self.memory.values[key]
        value = compute()
        stateful = key in self.memory.states
        if self.learning and not stateful and not self.is_column(value):
            self.memory.values[key] = _snapshot(value)
        return value

    def is_column(self, value: Any) -> bool:
        arrays = np.ndarray | pd.Series | pd.Categorical | pd.DataFrame
        return isinstance(value, arrays) and np.shape(value)[:1] == (len(self.table),)

    def _call(self, node: ast.Call) -> Any:
        name = name_of(node.func)
        own_function = self._own_function(name) if name else None
        listed = functions.FUNCTIONS.get(name or "") or STATEFUL.get(name or "")
        function = own_function or listed or self._method(node, name)
        arguments = [self(argument) for argument in node.args]
        named = {unmask(word.arg or ""): self(word.value) for word in node.keywords}
        forbidden = ("", "out", "inplace")
        if any(word.startswith("_") or word in forbidden for word in named):
            raise FormulaError(f"{text_of(node)} has an argument that is not allowed.")
        if name and not own_function and name in STATEFUL:
            state = self.memory.states.setdefault(text_of(node), {})
            return transform(name, arguments, named, state)
        if not own_function and name not in functions.COLLECTING:
            aligned = self._aligned(*arguments, *named.values())
            named = dict(zip(named, aligned[len(arguments) :], strict=True))
            arguments = aligned[: len(arguments)]
        try:
            value = function(*arguments, **named)
        except TypeError as error:  # Python's own words have the function's inner name
            inner = getattr(function, "__qualname__", "")
            raise TypeError(str(error).replace(f"{inner}()", f"{name}()")) from None
        if own_function and self.learning and self.is_column(value):
            self._check_rowwise(node, own_function, arguments, named, value)
        return value

    def _own_function(self, name: str) -> Any:
        known = self.memory.own_functions
        if self.learning and name not in known:
            function = look_up(name, self.context) or look_up(name, {"np": np})
            listed = name in functions.FUNCTIONS or name in STATEFUL
            library = (getattr(function, "__module__", None) or "numpy").split(".")[0]
            is_method = self._column_of(name) not in (None, name)
            imported = listed and library in _LIBRARIES
            if callable(function) and not is_method and not imported:
                known[name] = function
        if name in known and known[name] is None:
            raise FormulaError(
                f"The formula calls {name}(), and a saved file holds no code. Load it "
                f"with gb.load(path, context={{{name.split('.')[0]!r}: ...}})."
            )
        return known.get(name)

    def _method(self, node: ast.Call, name: str | None) -> Any:
        if isinstance(node.func, ast.Attribute) or (
            name and self._column_of(name) not in (None, name)
        ):
            return self(node.func)
        known = [*ARGUMENTS, "offset", "C", *functions.FUNCTIONS, *STATEFUL]
        if name in R_TERMS:
            advice = f"{name}() is a term of its own, for gb.gam or gb.gamboost."
        elif name in (*ARGUMENTS, "offset", "C"):
            advice = f"{name}() cannot stand inside an expression. Move it outside."
        else:
            advice = missing_learner(name) or (
                f"there is no base-learner or function {text_of(node.func)!r}. "
                f"{suggest(name, known)} Pass a function of your own in `context`."
            )
        raise FormulaError(f"{text_of(node)}: {advice}")

    def _check_rowwise(
        self,
        node: ast.Call,
        function: Any,
        arguments: list[Any],
        named: dict[str, Any],
        whole: Any,
    ) -> None:
        def part(value: Any) -> Any:
            return value[1 : len(self.table) // 2] if self.is_column(value) else value

        again = function(*map(part, arguments), **{k: part(named[k]) for k in named})
        expected, got = np.asarray(part(whole)), np.asarray(again)
        if expected.shape == got.shape and (
            np.allclose(expected, got, rtol=1e-9, atol=0, equal_nan=True)
            if expected.dtype.kind == "f"
            else pd.Series(expected.ravel()).equals(pd.Series(got.ravel()))
        ):
            return
        raise FormulaError(
            f"The value of {text_of(node)} in one row depends on the other rows, so "
            "new data would be read differently. Compute it as a column of the data."
        )


def _names(node: ast.expr) -> Iterator[tuple[str, bool]]:
    """Each name in an expression, and whether it is called."""
    nodes = [node] if isinstance(node, ast.Name) else list(ast.walk(node))
    called = {id(call.func) for call in nodes if isinstance(call, ast.Call)}
    for child in nodes:
        if name := name_of(child):
            yield name, id(child) in called


def _row_count(value: Any) -> int | None:
    if isinstance(value, np.ndarray | pd.Series | list):
        return len(value)
    return value.shape[0] if is_matrix(value) else None


def _string(quoted: str) -> str:
    text = quoted[1:-1]
    return text.replace("\\" + quoted[0], quoted[0]).replace("\\\\", "\\")


def _operand(value: Any) -> Any:
    """Do arithmetic in floats, which neither wrap round nor grow without bound."""
    if isinstance(value, pd.Series) and kind_of(value) in ("flag", "number"):
        return value.astype(float)
    if isinstance(value, str | dict | None):
        raise TypeError("text is not a number")
    if isinstance(value, int | float | list):
        return np.asarray(value, dtype=float)[()]
    return value


def _attribute(owner: Any, name: str) -> Any:
    name = functions.RENAMED.get(name, name)
    if name == "dt" and not hasattr(owner, name):
        raise FormulaError(
            ".dt needs dates, and this column holds none. If it has them as text, "
            "convert it with pd.to_datetime."
        )
    if name not in functions.ATTRIBUTES or not hasattr(owner, name):
        raise FormulaError(
            f"A formula cannot use .{name} there. Compute it as a column of the data."
        )
    return getattr(owner, name)


def _snapshot(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray | list | dict) else value
