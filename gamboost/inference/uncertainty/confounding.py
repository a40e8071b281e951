"""The error in what other terms take over from a curve that chooses its knots.

A pollutant or a temperature follows the seasons, and so takes whatever a penalty
removes from a trend. The prior expects a penalty to remove something, but not just
that. So the covariance gets further columns, of two kinds.

- V Sβ, with the curve's own S, estimates what the penalty has moved.
- If other terms can stand in for a shape, REML may leave it wholly to them, and β
  does not show it. Their variance then grows severalfold once the curve is free.
  Along such directions, that growth and the change in the estimate are added.

Each column is given on the other terms, and the curve follows by regression.
"""

import numpy as np

from gamboost._types import Array
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis
from gamboost.learners.builders.conditional import Baseline, Conditional, covariate_side
from gamboost.reml.algebra.cholesky import scaled_inverse
from gamboost.reml.algebra.identifiability import INTERCEPT
from gamboost.reml.solver.criterion import WorkingFit
from gamboost.reml.solver.penalised_risk import JointProblem
from gamboost.reml.solver.smoothing_search import SmoothingSearch
from gamboost.reml.solver.solution import Solution

_FREED = 1 / 50  # of the λ at which the search begins; it leaves most directions free
_INFLATIONS = 1.5, 2.5  # of a variance, over which a direction comes to count in full


def confounding(solution: Solution) -> Array:
    """More columns for the root of the covariance of β, (p, any)."""
    problem, optimum = solution.problem, solution.free
    owners, columns = problem.coordinates.terms, []
    explicit = owners[: len(optimum.model.information.dense)]
    shared = [j for j, term in enumerate(problem.terms) if _owns_its_shape(term.basis)]
    first = SmoothingSearch(problem.reml, optimum.model.information).lam
    for j, term in enumerate(problem.terms):
        leaves = (x for x in term.basis.leaves() if isinstance(x, Spline))
        (others,) = np.nonzero(~np.isin(explicit, [j, INTERCEPT, *shared]))
        sizes_itself = any(spline.most_knots for spline in leaves) and not term.implied
        if sizes_itself and len(others) and j in explicit:
            columns.append(_of_curve(problem, optimum.fit, j, others, first))
    return np.hstack([np.zeros((len(owners), 0)), *columns])


def _owns_its_shape(basis: Basis) -> bool:
    """What repeats is a season's by definition, although a trend could follow it."""
    basis = covariate_side(basis)
    return isinstance(basis, Baseline) or (isinstance(basis, Spline) and basis.cyclic)


def _of_curve(
    problem: JointProblem, fit: WorkingFit, j: int, others: Array, first: Array
) -> Array:
    """The `others` move by B times any move of the curve, whatever its penalty.

    So all is worked out among the curve's own r coordinates. A move u there has the
    squared length u'Ku in the others' standard errors, where K = B'Cov(others)⁻¹B.
    """
    factor, penalties = fit.factor, problem.penalties
    own = (penalties.terms == j) & ~penalties.is_gamma
    if isinstance(problem.terms[j].basis, Conditional):  # only its shift sizes itself
        own[: penalties.count] &= penalties.is_local
    (index,) = np.nonzero(problem.coordinates.terms == j)
    lam = np.where(own, np.minimum(fit.lam, _FREED * first), fit.lam)
    beta, covariance = fit.beta[index], factor.block(index)
    precision = factor.inverse_of_block(index)
    information = precision @ factor.influence_block(index)
    freed = information + np.diag(penalties.parts(lam).sum(axis=0)[index])
    freed = scaled_inverse((freed + freed.T) / 2)
    pushes = factor.regression(index, others) @ precision  # Cov(others)⁻¹B
    metric = precision @ factor.explicit[index] @ pushes[: len(factor.explicit)]  # K
    sizes, axes = np.linalg.eigh(freed - covariance)
    root = axes * np.sqrt(sizes.clip(0))
    growths, turn = np.linalg.eigh(root.T @ metric @ root)
    shares = np.interp(1 + growths, _INFLATIONS, (0, 1))
    growths, turn, shares = (each[..., shares > 0] for each in (growths, turn, shares))
    axes = root @ turn / np.sqrt(growths)
    change = axes.T @ metric @ (freed @ precision @ beta - beta)
    moved = covariance @ (factor.penalty[index] * beta)
    moved -= axes @ (shares * (axes.T @ metric @ moved))
    added = shares * (change**2 + fit.scale * growths)
    return factor.solve(pushes @ np.column_stack([moved, axes * np.sqrt(added)]))
