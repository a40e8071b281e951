"""The terms of a formula that has no intercept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gamboost.learners.basis import Basis
from gamboost.learners.compose import Sum
from gamboost.learners.factor import Coded, Contrasts
from gamboost.learners.linear import Linear
from gamboost.learners.term import Term


def without_intercept(terms: Sequence[Term]) -> list[Term]:
    """Lines pass through the origin, and the first factor has a mean for each level.

    That is as in R. A curve keeps its own level.
    """
    first = True

    def stripped(basis: Basis) -> Basis:
        nonlocal first
        if isinstance(basis, Sum):
            return replace(
                basis, left=stripped(basis.left), right=stripped(basis.right)
            )
        if isinstance(basis, Linear) and basis.covariates:
            return replace(basis, intercept=False)
        if not isinstance(basis, Contrasts) or basis.constraints() or basis.penalised:
            return basis
        if not first:
            return replace(basis, intercept=False)
        first, variable = False, basis.variable
        names = tuple(f"{variable.name}[{level}]" for level in variable.levels)
        return Coded(variable, np.eye(len(names)), names, penalised=False)

    return [replace(term, basis=stripped(term.basis)) for term in terms]
