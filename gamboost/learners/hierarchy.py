"""A surface beside a curve of one of its variables leaves that main effect alone.

Otherwise both terms could fit it, and the curve's estimate and test would mean nothing.
The surface's mean along its other margin is held at 0, as that of a pure interaction
is.
"""

from collections.abc import Sequence
from dataclasses import replace

from gamboost._types import Columns
from gamboost.learners.basis import Basis
from gamboost.learners.compose import CentredProduct, Product, Varying
from gamboost.learners.restricted import ZeroMean
from gamboost.learners.spline import Spline
from gamboost.learners.term import Term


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
    if any(_has_main_effect(other, left, centred) for other in others):
        basis = replace(basis, right=ZeroMean.of(right, columns))
    if any(_has_main_effect(other, right, centred) for other in others):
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
