"""A variable: an expression with the encoding that it was given in training."""

import ast
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FormulaError, listing, suggest
from gamboost._types import Array
from gamboost.data import labels
from gamboost.data.expressions import Evaluator
from gamboost.data.table import kind_of, plain
from gamboost.data.zones import known_zone
from gamboost.formula.specs import called
from gamboost.formula.spelling import name_of, parse_expression, text_of, unmask

UNSEEN = -1
EXPANDED = "column"  # the role of a column of a model matrix
_FACTOR_CALLS = {"C", "factor", "as.factor", "ordered", "as.ordered"}
CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly", "sas")
_DAY = pd.Timedelta(days=1)
_EPOCH = pd.Timestamp("1970-01-01")
_WORDS = {"number": "numbers", "date": "dates", "duration": "time differences"}
_WORDS |= {"factor": "text or categories", "flag": "True and False"}


@dataclass(frozen=True, eq=False)
class Variable:
    """How one expression becomes an array: level codes, or numbers (dates in days)."""

    expression: str
    name: str
    sources: tuple[str, ...]
    kind: str  # number, date, duration, factor or matrix
    low: float = 0.0
    high: float = 0.0
    mean: float = 0.0
    zone: str | None = None
    levels: tuple[Any, ...] = ()
    ordered: bool = False
    contrast: str = "treatment"
    width: int = 1  # of a matrix
    role: str = ""  # tells apart several encodings of one expression
    part: int | None = None  # which column, if the expression gives a matrix

    @property
    def key(self) -> str:
        return f"{self.role}{'' if self.part is None else self.part}:{self.expression}"

    @property
    def is_factor(self) -> bool:
        return self.kind == "factor"

    @property
    def is_column(self) -> bool:
        """Whether it is one column of the data, as that stands."""
        return self.sources == (self.name,)

    @property
    def _zone(self) -> str | None:
        if not self.zone:
            return None
        return known_zone(self.zone) or "UTC"

    @cached_property
    def _codes(self) -> dict[Any, int]:
        return {level: code for code, level in enumerate(self.levels)}

    def encode(self, values: Any) -> Array:
        """Numbers or level codes; an unknown level becomes UNSEEN."""
        if len(values) == 0:
            return self.resting(0)
        if self.kind == "matrix" or self.part is not None:
            if np.shape(values)[1:] != (self.width,):
                raise DataError(
                    f"{self.expression} must have {self.width} columns, as in "
                    f"training, but has the shape {np.shape(values)}."
                )
            if self.part is None:
                return np.array(values, dtype=float)
            values = pd.Series(np.asarray(values)[:, self.part])
        if not self.is_factor:
            return self._numbers(values)
        codes, seen = _factorize(values)
        known = [self._codes.get(label, UNSEEN) for label in seen]
        if max(known) == UNSEEN and _all_text(seen) != _all_text(self.levels):
            raise DataError(
                f"The levels of {self.name!r} were like {listing(self.levels, 3)} in "
                f"training, and now are {listing(seen, 3)}. Use the same type."
            )
        return np.array([*known, UNSEEN], dtype=np.int32)[codes]

    def _numbers(self, values: pd.Series) -> Array:
        kind = kind_of(values)
        if kind == "factor" and values.cat.categories.dtype.kind in "iuf":
            values, kind = values.astype(float), "number"
        if kind != self.kind and (kind, self.kind) != ("flag", "number"):
            raise DataError(
                f"{self.name!r} must hold {_WORDS[self.kind]}, but holds "
                f"{_WORDS[kind]} ({listing(values.unique()[:3])}). Convert it first."
            )
        if kind == "date":
            naive = values.dt.tz_convert(None) if values.dt.tz else values
            values = naive.dt.as_unit("us") - _EPOCH
        if kind in ("date", "duration"):
            values = values.dt.as_unit("us") / _DAY
        numbers = np.array(values, dtype=float)
        if not np.isfinite(numbers).all():
            bad = np.flatnonzero(~np.isfinite(numbers))
            raise DataError(
                f"{self.name!r} is infinite or undefined in {len(bad)} row(s), first "
                f"{numbers[bad[0]]}. Mend those rows or set them to NaN in the data."
            )
        return numbers

    def resting(self, count: int) -> Array:
        """Rows in which it rests while others vary: at its mean or its first level."""
        if self.is_factor:
            return np.zeros(count, dtype=np.int32)
        shape = (count, self.width) if self.kind == "matrix" else count
        return np.full(shape, self.mean)

    def decode(self, values: Array) -> Any:
        """Codes or numbers as the user knows them."""
        if self.is_factor:
            levels = pd.Index(self.levels, tupleize_cols=False)
            return pd.Categorical.from_codes(values, levels, ordered=self.ordered)
        if self.kind == "number":
            return np.asarray(values)
        spans = np.round(np.asarray(values) * 86_400e6).astype("timedelta64[us]")
        if self.kind == "duration":
            return pd.TimedeltaIndex(spans)
        dates = pd.DatetimeIndex(np.datetime64(0, "us") + spans)
        return dates.tz_localize("UTC").tz_convert(self._zone) if self.zone else dates

    def positions(self, knots: Any) -> Array:
        """Knots, given in the variable's own units, on its numeric scale."""
        items = list(knots)
        if self.kind == "duration":
            return self._numbers(pd.Series(pd.to_timedelta(items)))
        if self.kind != "date":
            return np.array(items, dtype=float)
        if any(isinstance(item, int | float) for item in items):
            raise TypeError("dates are needed")
        dates = pd.Series(pd.to_datetime(items))
        return self._numbers(dates if dates.dt.tz else dates.dt.tz_localize(self._zone))


def inner_expression(expression: str) -> ast.expr:
    """The expression without a C(...) around it."""
    node = parse_expression(expression)
    if isinstance(node, ast.Call) and called(node) in _FACTOR_CALLS and node.args:
        return node.args[0]
    return node


def learn(expression: str, evaluator: Evaluator, want: str) -> tuple[Variable, Array]:
    """Choose an encoding from the training data, and apply it.

    `want` is "number", "factor", "any", or "matrix" to allow several columns too.
    """
    node, inner = parse_expression(expression), inner_expression(expression)
    declared = isinstance(node, ast.Call) and text_of(inner) != text_of(node)
    name = name_of(inner) or text_of(inner)
    sources = tuple(evaluator.sources(inner))
    values = evaluate(expression, evaluator)
    if np.ndim(values) == 2:
        if want != "matrix" or declared:
            raise FormulaError(
                f"{expression} gives several columns, which only bols, buser and "
                "glmboost can take."
            )
        width = np.shape(values)[1]
        variable = Variable(expression, name, sources, "matrix", width=width)
        return variable, variable.encode(values)
    kind = kind_of(values)
    as_factor = declared or want == "factor"
    if kind == "factor" and not as_factor:
        _check_labels(name, values, want)
    if as_factor or (kind in ("factor", "flag") and want != "number"):
        variable = Variable(expression, name, sources, "factor", role="factor")
        variable = _with_levels(variable, values, node if declared else None, evaluator)
        codes = variable.encode(values)
        if codes.min() == UNSEEN:
            raise DataError(
                f"{expression} leaves out the level(s) "
                f"{listing(pd.unique(values[codes == UNSEEN]))}. List them all."
            )
        return variable, codes
    zone = str(values.dt.tz) if kind == "date" and values.dt.tz else None
    kind = kind if kind in ("date", "duration") else "number"
    return _with_range(Variable(expression, name, sources, kind, zone=zone), values)


def _with_range(variable: Variable, values: Any) -> tuple[Variable, Array]:
    """A numeric variable with the range and mean of its values, and those encoded."""
    x = variable.encode(values)
    low, high, mean = float(x.min()), float(x.max()), float(x.mean())
    return replace(variable, low=low, high=high, mean=mean), x


def columns_of(matrix: Variable, values: Any) -> list[tuple[Variable, Array]]:
    """Each column of a matrix as a variable of its own."""
    names = list(getattr(values, "columns", range(matrix.width)))
    if len(set(names)) < len(names):
        names = list(range(len(names)))
    parts = [
        replace(matrix, name=f"{matrix.name}[{name}]", kind="number", part=k)
        for k, name in enumerate(names)
    ]
    return [_with_range(part, values) for part in parts]


def _check_labels(name: str, values: pd.Series, want: str) -> None:
    """Look twice at labels that the formula did not ask to be a factor."""
    levels = list(values.cat.categories)
    text = values.attrs.get("text")
    if text or (len(levels) > 50 and _all_text(levels) and not values.cat.ordered):
        labels.refuse_disguised(name, levels)
    if text and want != "number":
        labels.warn_of_many(name, len(levels), len(values))


def evaluate(expression: str, evaluator: Evaluator) -> Any:
    node = inner_expression(expression)
    values = evaluator(node)
    if isinstance(values, pd.Series) and name_of(node) in evaluator.table:
        return values
    if not evaluator.is_column(values):
        raise FormulaError(
            f"{expression} does not give one value for each row, and is not a column. "
            + suggest(expression, evaluator.table.names)
        )
    return values if np.ndim(values) > 1 else plain(pd.Series(values), expression)


def _factorize(values: pd.Series) -> tuple[Array, list[Any]]:
    codes, distinct = pd.factorize(values)
    return codes, [labels.tidy(label) for label in distinct.tolist()]


def _all_text(levels: Any) -> bool:
    return all(isinstance(label, str) for label in levels)


def _with_levels(
    variable: Variable, values: pd.Series, call: Any, evaluator: Evaluator
) -> Variable:
    seen = _factorize(values)[1]
    categorical = kind_of(values) == "factor" and not values.attrs.get("text")
    if categorical:
        order = [labels.tidy(label) for label in values.cat.categories.tolist()]
    else:
        order = labels.in_order(seen)
    ordered = categorical and bool(values.cat.ordered)
    contrast = "treatment"
    if call is not None:
        options = {unmask(word.arg or ""): word.value for word in call.keywords}
        options |= dict(zip(["contrasts", "?"], call.args[1:], strict=False))
        if called(call) != "C" and "contrasts" in options:
            options["levels"] = options.pop("contrasts")
        if options.keys() - {"levels", "ordered", "contrasts"}:
            raise FormulaError(
                f"{variable.expression} takes only levels=, ordered= and contrasts=."
            )
        if "levels" in options:
            listed = np.array(evaluator(options["levels"]), dtype=object)
            order = [labels.tidy(level) for level in listed.ravel()]
        ordered |= "ordered" in str(called(call))
        ordered |= "ordered" in options and evaluator(options["ordered"]) is True
        if "contrasts" in options:
            contrast, order = _contrast(options["contrasts"], order, evaluator)
    present = set(seen)
    levels = tuple(dict.fromkeys(level for level in order if level in present))
    labels.warn_of_twins(variable.name, levels)
    return replace(variable, levels=levels, ordered=ordered, contrast=contrast)


def _contrast(
    node: ast.expr, order: list[Any], evaluator: Evaluator
) -> tuple[str, list[Any]]:
    """Read contr.sum or Treatment("b"); a reference level moves to the front."""
    name = (called(node) or name_of(node) or "").removeprefix("contr.").lower()
    arguments = []
    if isinstance(node, ast.Call):
        arguments = [*node.args, *(word.value for word in node.keywords)]
    most_arguments = 1 if name == "treatment" else 0
    if name not in CONTRASTS or len(arguments) > most_arguments:
        raise FormulaError(
            f"Cannot use the contrast {text_of(node)}. Choose from "
            f"{listing('contr.' + c for c in CONTRASTS)}, or contr.treatment(level)."
        )
    for reference in map(evaluator, arguments):
        if not isinstance(reference, str | int | float) or reference not in order:
            raise FormulaError(
                f"{text_of(node)}: no such level. {suggest(reference, order)}"
            )
        order = sorted(order, key=lambda level: level != reference)
    return name, order


def entangled(variables: Sequence[Variable]) -> bool:
    """Whether some variables cannot vary on their own, as x and x², or dummies."""
    # The columns of a matrix in the data vary freely, unlike those of poly(x, 2).
    distinct = {
        v.key: v for v in variables if not (v.part and v.sources == (v.expression,))
    }.values()
    uses = Counter(name for variable in distinct for name in variable.sources)
    shared = any(count > 1 for count in uses.values())
    return shared or any(variable.role == EXPANDED for variable in distinct)
