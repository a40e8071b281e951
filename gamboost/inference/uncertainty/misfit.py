"""Whether the data contradict the shapes.

A wrong shape biases every other estimate that is correlated with its term. The gap
between the fits with and without the shapes measures that bias. So as the evidence
grows from 2.5 to 3 standard errors, its square joins the covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from gamboost._types import Array
from gamboost.inference.uncertainty.tails import f_tail
from gamboost.reml.solver.solution import Solution

_EVIDENCE = 2.5, 3.0


class Misfit(NamedTuple):
    bias: Array  # one more column for the root of the covariance
    rise: float  # in the deviance, in units of the noise


def misfit(solution: Solution, root: Array) -> Misfit:
    """The rise in the deviance is set against a χ² with the free terms' edf.

    `root` is that of the covariance, which may show more noise than the model has.
    """
    problem, free, factor = solution.problem, solution.free, solution.free.fit.factor
    gap, owners = solution.shaped.beta - free.beta, problem.coordinates.terms
    broken = sorted(problem.constraints.broken_terms(free.beta))
    if not broken or not solution.noise or free.runaway is not None:
        return Misfit(0 * gap, 0.0)
    inside, square = np.isin(owners, broken), factor.information.square
    noise = square(root * inside[:, None]).sum()
    noise /= square(factor.root.dense * inside[:, None]).sum()
    shaped_risk = problem.working.risk(solution.shaped.derivatives.f)
    free_risk = problem.working.risk(free.derivatives.f)
    rise = 2 * (shaped_risk - free_risk) / max(noise, solution.free.fit.scale)
    df = max(factor.edf[inside].sum(), 1.0)
    evidence = -ndtri(chdtrc(df, max(rise, 0)) / 2)
    share = np.interp(evidence, _EVIDENCE, (0, 1))
    return Misfit(np.sqrt(share) * gap, max(rise, 0.0))


def shape_p_values(solution: Solution, rise: float, df: float) -> Array:
    """For each term with a shape, the test that it holds. `df` are those of the noise.

    A term has the share of the `rise` that its own constraints would cost alone.
    """
    problem, fit = solution.problem, solution.free.fit
    constraints, p_values = problem.constraints, np.full(len(problem.terms), np.nan)
    if solution.free.runaway is not None:
        return p_values
    p_values[constraints.terms] = 1.0
    whole = constraints.cost(fit) if rise else 0.0
    if not whole:
        return p_values
    for j in constraints.broken_terms(solution.free.beta):
        own = rise * min(constraints.cost(fit, j) / whole, 1.0)
        count = max(fit.factor.edf[problem.coordinates.terms == j].sum(), 1.0)
        p_values[j] = f_tail(own / count, count, df)
    return p_values
