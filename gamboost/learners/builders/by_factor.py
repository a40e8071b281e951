"""What a term with a factor `by` is, given the other terms of its predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag, null_space

from gamboost._errors import FormulaError
from gamboost._types import Array, Columns
from gamboost.learners.bases.factor import Coded, Contrasts, Levels
from gamboost.learners.bases.grouped import (
    Correlated,
    SubjectCurves,
    groupings,
    is_latent,
)
from gamboost.learners.bases.lagged import Lagged
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import Product, Varying
from gamboost.learners.bases.radial import Radial
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import INTERCEPT, Basis, dense
from gamboost.learners.builders.interactions import every_level
from gamboost.learners.penalties import Diagonalised


def lacks_first_level(basis: Basis, others: Sequence[Basis]) -> bool:
    """Whether it has differences from the first level, whose own effect no term has."""
    if not isinstance(basis, Varying) or is_latent(basis):
        return False
    if not isinstance(basis.left, Contrasts) or basis.left.intercept:
        return False
    return not any(_stands_for(rival, basis.right) for rival in others)


def _stands_for(rival: Basis, effect: Basis) -> bool:
    """Whether a term has this effect for all rows. A line is no curve."""
    if rival.multipliers or is_latent(rival) or not _sources(effect) <= _sources(rival):
        return False
    return bool(effect.parametric().all() or not rival.parametric().all())


def _sources(basis: Basis) -> set[str]:
    return {name for variable in basis.variables for name in variable.sources}


def with_first_level(basis: Basis) -> Varying:
    """Linear effects keep their coefficients against the first level."""
    assert isinstance(basis, Varying)
    assert isinstance(basis.left, Contrasts)
    if basis.right.parametric().all():
        return replace(basis, left=replace(basis.left, intercept=True))
    return replace(basis, left=every_level(basis.left.variable))


@dataclass(frozen=True, eq=False)
class CentredCurves(Varying):
    """A curve for each level, whose mean over that level's rows is 0.

    `means` has the sum of each column over the rows, divided by their number.
    """

    means: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, curves: Varying, columns: Columns) -> "CentredCurves":
        means = sum(
            band.as_sparse(curves.size).mean(axis=0) for band in curves.bands(columns)
        )
        sides = curves.left, curves.right
        return cls(*sides, curves.weights, curves.separate, np.asarray(means))

    def diagonalised(self) -> Diagonalised:
        whole = super().diagonalised()
        directions = dense(whole.directions, self.size)
        penalised = whole.penalised(self.size)
        by_level = block_diag(*self.means.reshape(self.left.size, -1))
        free, bent = directions[:, ~penalised], directions[:, penalised]
        # Adding free directions to a bent one leaves its penalty as it is.
        bent = bent - free @ np.linalg.pinv(by_level @ free) @ (by_level @ bent)
        free = free @ null_space(by_level @ free)
        places = np.r_[np.full(free.shape[1], -1), np.flatnonzero(penalised)]
        return Diagonalised(np.hstack([free, bent]), whole.take(places))


def beside_random_levels(term: Term, others: Sequence[Term], columns: Columns) -> Term:
    """Without the levels' own constants, if a random intercept is there to give them.

    Free constants would leave that nothing, and its variance could be anything.
    """
    if (curves := _as_curves_by_factor(term.basis)) is None:
        return term
    levels = np.asarray(columns[curves.left.variables[0].key])
    rivals = [
        rival
        for rival in others
        for grouping in groupings(rival.basis)
        if _lie_within(levels, np.asarray(columns[grouping.levels.variable.key]))
    ]
    for rival in rivals:
        _refuse_random_slopes(term, curves, rival)
    if not any(_has_random_intercept(rival.basis) for rival in rivals):
        return term
    if isinstance(curves.right, Linear):
        lines = replace(curves, right=replace(curves.right, intercept=False))
        return replace(term, basis=lines)
    if all(map(_has_free_constant, curves.right.leaves())):
        return replace(term, basis=CentredCurves.of(curves, columns))
    return term


def _as_curves_by_factor(basis: Basis) -> Varying | None:
    """Also if it is written as bols(g) %X% bbs(x)."""
    if type(basis) not in (Varying, Product) or is_latent(basis):
        return None
    assert isinstance(basis, Product)
    sides = [(basis.left, basis.right, basis.weights)]
    if not isinstance(basis, Varying):
        sides.append((basis.right, basis.left, basis.weights[::-1]))
    for by, curve, weights in sides:
        if isinstance(by, Contrasts | Coded) and not (weights[0] or by.constraints()):
            return basis if isinstance(basis, Varying) else Varying(by, curve, weights)
    return None


def _refuse_random_slopes(term: Term, curves: Varying, rival: Term) -> None:
    sloped = {
        leaf.variable.key
        for leaf in curves.right.leaves()
        if isinstance(leaf, Spline) and leaf.nullity > 1
    }
    if shared := [v.name for v in rival.basis.variables if v.key in sloped]:
        raise FormulaError(
            f"{term.label} gives each level a free slope in {shared[0]!r}, which "
            f"leaves nothing to the random ones of {rival.label}. Keep only a random "
            "intercept beside it, or leave out by= for a common curve."
        )


def _has_random_intercept(basis: Basis) -> bool:
    if isinstance(basis, Correlated):
        return INTERCEPT in basis.right.names()
    return type(basis) in (Levels, SubjectCurves)


def _lie_within(levels: Array, groups: Array) -> bool:
    """Whether all rows of a level are in one group."""
    group_of = np.zeros(levels.max() + 1, groups.dtype)
    group_of[levels] = groups
    return np.array_equal(group_of[levels], groups)


def _has_free_constant(leaf: Basis) -> bool:
    """A sign, a bound or a given point says where the curve lies."""
    if type(leaf) is Spline:
        return bool(leaf.nullity) and not leaf.shape.bounded
    return isinstance(leaf, Radial | Lagged)
