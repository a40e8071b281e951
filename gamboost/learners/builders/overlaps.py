"""What a term leaves to the others of its predictor: main effects, and the constant.

Were a main effect also part of a surface, its estimate and test would mean nothing. So
the surface's mean along its other margin is held at 0, as in a pure interaction.
"""

from collections.abc import Sequence
from dataclasses import replace

from gamboost._types import Columns
from gamboost.learners.bases.factor import Contrasts
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import CentredProduct, Product, Sum, Varying
from gamboost.learners.bases.restricted import ZeroMean
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis
from gamboost.learners.builders.interactions import every_level


def hierarchical(terms: Sequence[Term], columns: Columns) -> list[Term]:
    """The terms of one predictor, for a joint fit."""
    bases = [term.basis for term in terms]
    return [replace(t, basis=_beside(t.basis, bases, columns)) for t in terms]


def main_effects(terms: Sequence[Term], j: int) -> list[int]:
    """If term j is a pure interaction, the terms in some of its variables."""
    if not any(isinstance(leaf, ZeroMean) for leaf in terms[j].basis.leaves()):
        return []
    keys = [{variable.key for variable in term.basis.variables} for term in terms]
    return [k for k, some in enumerate(keys) if some < keys[j]]


def _beside(basis: Basis, others: list[Basis], columns: Columns) -> Basis:
    if isinstance(basis, Varying):  # only curves with the same by can have its part
        by = basis.left.names()
        alike = [
            b.right for b in others if isinstance(b, Varying) and b.left.names() == by
        ]
        right = _beside(basis.right, alike, columns)
        return basis if right is basis.right else replace(basis, right=right)
    if type(basis) not in (Product, CentredProduct):
        return basis
    assert isinstance(basis, Product)
    left, right = basis.left, basis.right
    # A shape along one margin could not hold in what is left.
    if not (_is_plain(left) and _is_plain(right)):
        return basis
    assert isinstance(left, Spline)
    assert isinstance(right, Spline)
    centred = isinstance(basis, CentredProduct)
    if any(_has_main_effect(curve, left, centred) for curve in others):
        basis = replace(basis, right=ZeroMean.of(right, columns))
    if any(_has_main_effect(curve, right, centred) for curve in others):
        basis = replace(basis, left=ZeroMean.of(left, columns))
    return basis


def _is_plain(margin: Basis) -> bool:
    return type(margin) is Spline and not (
        margin.center or margin.shape.names or margin.shape.bounded
    )


def _has_main_effect(curve: Basis, margin: Spline, centred: bool) -> bool:
    """A curve without its line, or a cyclic one, may lack a part of that."""
    return (
        isinstance(curve, Spline)
        and curve.variable.key == margin.variable.key
        and (centred or not curve.center)
        and (margin.cyclic or not curve.cyclic)
    )


def without_intercept(terms: Sequence[Term]) -> list[Term]:
    """Lines pass through the origin, and the first factor has a mean for each level.

    That is as in R. A curve keeps its own level.
    """
    coded: list[str] = []  # the key of that factor

    def stripped(basis: Basis) -> Basis:
        if isinstance(basis, Sum):
            left, right = stripped(basis.left), stripped(basis.right)
            return replace(basis, left=left, right=right)
        if isinstance(basis, Linear) and basis.covariates:
            return replace(basis, intercept=False)
        if not isinstance(basis, Contrasts) or basis.constraints() or basis.penalised:
            return basis
        if coded:
            return replace(basis, intercept=False)
        coded.append(basis.variable.key)
        return every_level(basis.variable)

    def without_repeats(basis: Basis) -> Basis:
        """A line `by` that factor would hold its levels again."""
        if isinstance(basis, Varying) and [v.key for v in basis.multipliers] == coded:
            return replace(basis, right=stripped(basis.right))
        return basis

    bases = [stripped(term.basis) for term in terms]
    pairs = zip(terms, bases, strict=True)
    return [replace(term, basis=without_repeats(basis)) for term, basis in pairs]
