"""Whether the data contradict the shapes.

A wrong shape biases every other estimate that is correlated with its term. The gap
between the fits with and without the shapes measures that bias. So as the evidence
grows from 2.5 to 3 standard errors, its square joins the covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from gamboost._types import Array
from gamboost.joint.solution import Solution

_EVIDENCE = 2.5, 3.0


class Misfit(NamedTuple):
    bias: Array  # one more column for the root of the covariance
    terms: list[int]  # those whose shape is plainly wrong


def misfit(solution: Solution, root: Array) -> Misfit:
    """The rise in the deviance is set against a χ² with the free terms' edf.

    `root` is that of the covariance, which may show more noise than the model has.
    """
    problem, free, factor = solution.problem, solution.free, solution.free.fit.factor
    gap, owners = solution.shaped.beta - free.beta, problem.coordinates.terms
    broken = sorted(problem.constraints.broken_terms(free.beta))
    if not broken or not solution.noise or free.runaway is not None:
        return Misfit(0 * gap, [])
    inside, square = np.isin(owners, broken), factor.information.square
    noise = square(root * inside[:, None]).sum()
    noise /= square(factor.root.dense * inside[:, None]).sum()
    shaped_risk, free_risk = (
        problem.working.risk(optimum.derivatives.f)
        for optimum in (solution.shaped, free)
    )
    rise = 2 * (shaped_risk - free_risk) / max(noise, solution.free.fit.scale)
    df = max(factor.edf[inside].sum(), 1.0)
    evidence = -ndtri(chdtrc(df, max(rise, 0)) / 2)
    sizes = np.array([square(gap * (owners == j)) for j in broken])
    wrong = (sizes > sizes.max() / 10) & (evidence > _EVIDENCE[1])
    share = np.interp(evidence, _EVIDENCE, (0, 1))
    return Misfit(np.sqrt(share) * gap, np.array(broken)[wrong].tolist())
