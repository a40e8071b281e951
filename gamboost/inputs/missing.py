"""In which rows an expression is missing.

NumPy would take NaN > 0 as false, so the values cannot tell. As in R, an expression is
missing wherever a column in it is, unless that column's value is not needed there.
"""

import ast

import numpy as np
import pandas as pd

from gamboost._types import Array
from gamboost.formula.specs import called
from gamboost.inputs.expressions import Evaluator
from gamboost.inputs.functions import NEVER_MISSING

_CHOICES = {"ifelse", "where", "np.where"}


def missing_by_column(node: ast.expr, evaluator: Evaluator) -> dict[str, Array]:
    """For each column with gaps, the rows in which the expression needs one of them."""
    table = evaluator.table
    gaps = {name: table.missing(name) for name in evaluator.sources(node)}
    gaps = {name: rows for name, rows in gaps.items() if rows.any()}
    if not gaps or isinstance(node, ast.Name):
        return gaps
    missing = _missing(node, evaluator)
    return {
        name: rows & missing for name, rows in gaps.items() if (rows & missing).any()
    }


def _missing(node: ast.expr, evaluator: Evaluator) -> Array:
    nowhere = np.zeros(len(evaluator.table), dtype=bool)
    name = called(node) or ""
    last = name.rpartition(".")[2]
    if name in NEVER_MISSING or last in NEVER_MISSING:
        return nowhere
    match node:
        case ast.Call(args=[test, yes, no]) if name in _CHOICES:
            chosen = np.where(
                _holds(test, evaluator),
                _missing(yes, evaluator),
                _missing(no, evaluator),
            )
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
            parts = list(map(evaluator.table.missing, evaluator.sources(node)))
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
