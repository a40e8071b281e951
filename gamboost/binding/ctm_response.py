"""The response of a transformation model: its spline and its thresholds."""

import ast
from dataclasses import replace
from typing import Any

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FormulaError, check_count
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.formula.specs import Call, read_term
from gamboost.formula.spelling import parse_expression
from gamboost.inputs.reader import Reader
from gamboost.learners.build import build_term
from gamboost.learners.shapes import Shape
from gamboost.learners.spline import Spline
from gamboost.learners.term import Term

_RESPONSE_OPTIONS = {
    "knots",
    "boundary_knots",
    "degree",
    "differences",
    "df",
    "lam",
    "constraint",
}
_RESPONSE_DEFAULTS = {"knots": "10", "df": "10"}
_LINE = {("knots", "0"), ("degree", "1")}


def response_call(left: str) -> Call:
    spec = read_term(parse_expression(left))
    call = spec if isinstance(spec, Call) else Call(left, "bmono", (left,), None, {})
    if (
        call.learner != "bmono"
        or len(call.expressions) > 1
        or call.options.keys() - _RESPONSE_OPTIONS
    ):
        raise FormulaError(
            f"The left side must be the response or bmono(response), not {left}. It "
            f"may have the options {', '.join(sorted(_RESPONSE_OPTIONS))}."
        )
    texts = dict(_RESPONSE_DEFAULTS)
    if {(name, ast.unparse(value)) for name, value in call.options.items()} >= _LINE:
        texts = {"differences": "1", "df": "2"}  # a line has no bend to penalise
    defaults = {name: parse_expression(text) for name, text in texts.items()}
    if "lam" in call.options:
        del defaults["df"]
    return replace(call, options=defaults | call.options)


def response_term(call: Call, reader: Reader, weights: Array, boosted: bool) -> Term:
    """The response's spline; a number of knots is spread by `_spread`."""
    y, term = reader.numbers(call.variables[0]), build_term(call, reader, boosted)
    spline = term.basis
    if (
        not isinstance(spline, Spline)
        or spline.shape.names != ("increasing",)
        or not spline.degree
    ):
        raise FormulaError(
            f"{call.label}: the response needs an increasing spline of degree 1 or "
            "more."
        )
    if np.ndim(reader.option(call.options["knots"])) == 0:
        given = "boundary_knots" in call.options
        ends = spline.breaks[[0, -1]] if given else _range(y, weights)
        spline = replace(spline, breaks=_spread(y, weights, ends, len(spline.breaks)))
    return replace(
        term, basis=replace(spline, shape=Shape(("decreasing",), total=True))
    )


def _range(y: Array, weights: Array) -> Array:
    """The range without far outliers, which would draw the knots into a void."""
    low, median, high = (numerics.quantile(y, weights, p) for p in (0.01, 0.5, 0.99))
    reach = 3 * (high - low) or np.inf
    kept = y[(weights > 0) & (np.abs(y - median) <= reach)]
    if kept.min() == kept.max():
        raise DataError(
            "The response is constant in the rows that count. Check the weights."
        )
    return np.array([kept.min(), kept.max()])


def _spread(y: Array, weights: Array, ends: Array, count: int) -> Array:
    """Points halfway between evenly spaced ones and quantiles, for a skewed y."""
    y, weights = y[weights > 0].clip(*ends), weights[weights > 0]
    values, place = np.unique(np.r_[y, ends], return_inverse=True)
    mass = np.bincount(place, np.r_[weights, 0, 0])
    ranks = mass.cumsum() - mass / 2
    blend = (ranks - ranks[0]) / np.ptp(ranks) + (values - ends[0]) / np.ptp(ends)
    return np.interp(np.linspace(0, 2, count), blend, values)


def threshold_grid(given: Any, y: Array, weights: Array, spline: Spline) -> Array:
    ends = spline.breaks[[0, -1]]
    if np.ndim(given) == 0:
        given = 2 * spline.size - spline.degree if given is None else given
        count = check_count("thresholds", given, 3, _limits.THRESHOLDS)
        values = np.unique(y.clip(*ends))
        return values if len(values) <= count else _spread(y, weights, ends, count)
    grid = np.unique(np.array(given, dtype=float))
    if not 3 <= len(grid) <= _limits.THRESHOLDS or not (
        ends[0] <= grid[0] and grid[-1] <= ends[1]
    ):
        raise DataError(
            f"thresholds must be 3 to {_limits.THRESHOLDS} distinct values from "
            f"{ends[0]:g} to {ends[1]:g}. Widen that range with boundary_knots on the "
            "left side."
        )
    return grid
