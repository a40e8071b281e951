"""Errors of the coefficients that the working model's covariance V does not show.

Each gives further columns to the root of the covariance. They come from `confounding`,
from the variance of integrated random effects, and from a quantile's loss.
"""

import copy

import numpy as np

from gamboost._caching import once_for_each
from gamboost._types import Array
from gamboost.inference.uncertainty.confounding import confounding
from gamboost.reml.solver.newton import Newton
from gamboost.reml.solver.solution import Solution

_NUDGE = -0.5  # in the log smoothing parameters of random effects
_MOST_VAGUE = 4.0  # the variance of those logs, where the data hardly limit it


@once_for_each
def further_errors(solution: Solution) -> Array:
    """More columns for the root of the covariance of β, (p, any)."""
    problem, free = solution.problem, solution.free
    columns = [_variance_component_error(solution), confounding(solution)]
    for scores in problem.working.further_scores(free.derivatives):
        pull = problem.design.transposed([scores])
        columns.append(free.fit.factor.solve(problem.coordinates.reduce(pull)))
    return np.column_stack(columns)


def _variance_component_error(solution: Solution) -> Array:
    """How β follows an error in the integrated terms' variance, as (p, 1) or (p, 0).

    All effects grow with that variance, which the curvature does not show. The
    column stands for one standard error, and comes from a finite difference.
    """
    problem, free = copy.copy(solution.problem), solution.free
    if not problem.working.cavities or problem.weighting.is_sampled:  # then it is held
        return np.zeros((len(free.beta), 0))
    moving = np.isin(problem.penalties.terms, problem.random.estimated)
    moving &= ~problem.penalties.is_coupling
    lam = free.fit.lam * np.exp(_NUDGE * moving)
    nudged = Newton(problem, free.beta).run(
        free.beta, free.shift, lam, integrating=True
    )
    after, before = (problem.reml.derivatives(o.fit)[0] for o in (nudged, free))
    rise = (after - before)[moving[problem.penalties.free]].sum()
    precision = max(rise / _NUDGE / 2, 1 / _MOST_VAGUE)
    return (nudged.beta - free.beta)[:, None] / (_NUDGE * np.sqrt(precision))
