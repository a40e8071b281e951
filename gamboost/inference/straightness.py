"""The test that a line is straight: the score test for adding a curve in its place."""

import numpy as np

from gamboost._types import Array
from gamboost.data.bins import some_of_each
from gamboost.data.variables import Variable
from gamboost.inference.additions import Addition
from gamboost.learners.bases.grouped import is_latent
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import Sum
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis
from gamboost.model.bound_model import BoundModel
from gamboost.reml.solver.solution import Solution

_MOST_LINES = 50  # beyond which a model is meant to be linear
_BREAKS = 6


def _sloping(basis: Basis) -> list[Variable]:
    if isinstance(basis, Sum):
        return _sloping(basis.left) + _sloping(basis.right)
    return list(basis.covariates) if isinstance(basis, Linear) else []


def lines_in(model: BoundModel, j: int) -> list[Variable]:
    """The variables of term j whose columns have no other shape in its predictor."""
    fixed = [
        term.basis
        for k, term in zip(model.owners, model.terms, strict=True)
        if k == model.owners[j] and not is_latent(term.basis)
    ]
    lines = _sloping(model.terms[j].basis)
    leaves = [leaf for basis in fixed for leaf in basis.leaves()] if lines else []
    return [
        x
        for x in lines
        if x.part is None
        and all(
            isinstance(leaf, Linear) and v.key == x.key
            for leaf in leaves
            for v in leaf.variables
            if set(v.sources) & set(x.sources)
        )
    ]


def line_p_values(model: BoundModel, solution: Solution) -> Array:
    """By Bonferroni's rule among a term's lines; NaN for a term without any."""
    p_values, data = np.full(len(model.terms), np.nan), model.data("A check")
    count = sum(len(_sloping(term.basis)) for term in model.terms)
    if solution.free.runaway is not None or count > _MOST_LINES:
        return p_values
    for j, k in enumerate(model.owners):
        tests = []
        for variable in lines_in(model, j):
            x = some_of_each(data.columns[variable.key][data.weights > 0])
            if len(values := np.unique(x)) > 2:
                breaks = np.quantile(values, np.linspace(0, 1, _BREAKS))
                curve = Term(variable.name, Spline(variable, breaks))
                added = Addition(solution, curve, k, data.columns, data.scheme.units)
                tests.append(added.p_value(given_others=True))
        if tests:
            p_values[j] = min(min(tests) * len(tests), 1.0)
    return p_values
