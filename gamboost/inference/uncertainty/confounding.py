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
from scipy.linalg import solve_triangular

from gamboost._types import Array
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis
from gamboost.learners.builders.conditional import Baseline, Conditional, covariate_side
from gamboost.reml.algebra.identifiability import INTERCEPT
from gamboost.reml.solver.newton import Optimum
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
    for j, term in enumerate(problem.terms):
        leaves = (x for x in term.basis.leaves() if isinstance(x, Spline))
        (others,) = np.nonzero(~np.isin(explicit, [j, INTERCEPT, *shared]))
        if (
            any(spline.most_knots for spline in leaves)
            and len(others)
            and not term.implied
        ):
            columns.append(_of_curve(problem, optimum, j, others))
    return np.hstack([np.zeros((len(owners), 0)), *columns])


def _owns_its_shape(basis: Basis) -> bool:
    """What repeats is a season's by definition, although a trend could follow it."""
    basis = covariate_side(basis)
    return isinstance(basis, Baseline) or (isinstance(basis, Spline) and basis.cyclic)


def _of_curve(problem: JointProblem, optimum: Optimum, j: int, others: Array) -> Array:
    fit, factor, penalties = optimum.fit, optimum.fit.factor, problem.penalties
    first = SmoothingSearch(problem.reml, optimum.model.information).lam
    own = (penalties.terms == j) & ~penalties.is_gamma
    if isinstance(problem.terms[j].basis, Conditional):  # only its shift sizes itself
        own[: penalties.count] &= penalties.is_local
    lam = np.where(own, np.minimum(fit.lam, _FREED * first), fit.lam)
    freed, root = problem.reml.fit(optimum.model, lam), factor.root_of_block(others)

    def whitened(values: Array) -> Array:
        return solve_triangular(root, values, lower=True)

    pull = factor.penalty * fit.beta * (problem.coordinates.terms == j)
    axes, sizes, _ = np.linalg.svd(whitened(freed.factor.root_of_block(others)))
    change = axes.T @ whitened((freed.beta - fit.beta)[others])
    shares = np.interp(sizes**2, _INFLATIONS, (0, 1))
    added = shares * (change**2 + fit.scale * (sizes**2 - 1))
    moved = axes @ ((1 - shares) * (axes.T @ whitened(factor.solve(pull)[others])))
    columns = np.column_stack([moved, axes[:, shares > 0] * np.sqrt(added[shares > 0])])
    push = np.zeros((len(fit.beta), columns.shape[1]))
    push[others] = solve_triangular(root.T, columns)
    return factor.solve(push)
