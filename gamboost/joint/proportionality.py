"""The test that a term's hazard ratio stays the same over time.

It is the score test for adding x g(t), as in Grambsch and Therneau (1994), where g is
one less the Kaplan-Meier curve. x has each column of a linear term, or else the fitted
effect. With the score u, the statistic is u'(I₂ - I₁'V I₁)⁻¹u, where Iₖ is the
information in which each event counts g(t)ᵏ times.
"""

import numpy as np
from scipy.special import chdtrc

from gamboost._types import Array
from gamboost.families.risk_sets import entries_of
from gamboost.joint.solution import Solution
from gamboost.learners.grouped import is_latent


def _failed_before(y: Array, copies: Array) -> tuple[Array, Array]:
    """The times, and one less the Kaplan-Meier curve of all rows just before each."""
    times, ranks = np.unique(y[:, 0], return_inverse=True)
    at_risk = np.bincount(ranks, copies)[::-1].cumsum()[::-1]
    if len(entries := entries_of(y)):
        late = np.bincount(times.searchsorted(entries, "right"), copies, len(times) + 1)
        at_risk = at_risk - late[::-1].cumsum()[::-1][1:]
    survival = np.cumprod(1 - np.bincount(ranks, copies * y[:, 1]) / at_risk)
    return times, 1 - np.r_[1, survival[:-1]]


def proportionality_p_values(solution: Solution, y: Array) -> Array:
    """For each term of a Cox model with the response y; NaN for a random one."""
    problem, (f,) = solution.problem, solution.free.derivatives.f
    design, coordinates = problem.design, problem.coordinates
    used, found = problem.weighting.cases > 0, np.full(len(problem.terms), np.nan)
    y, f, cases = y[used], f[used], problem.weighting.cases[used]
    times, g = _failed_before(y, problem.weighting.copies[used])
    g -= np.average(g[times.searchsorted(y[:, 0])], weights=cases * y[:, 1])
    sets, factor = problem.working.loss.risk_sets(y, cases), solution.free.fit.factor
    once, twice = (sets.emphasised(times, g**k) for k in (1, 2))
    for j, term in enumerate(problem.terms):
        (index,) = np.nonzero(coordinates.terms == j)
        if not len(index) or is_latent(term.basis) or not factor.has_block(index):
            continue
        directions = coordinates.columns(index)
        if not term.basis.parametric().all():
            directions = directions @ solution.free.beta[index, None]
        x = np.array([design.times(theta)[0][used] for theta in directions.T])
        pulls = np.zeros((len(x), len(used)))
        pulls[:, used] = [once.curvature(f, column) for column in x]
        cross = np.array([coordinates.reduce(design.transposed([v])) for v in pulls]).T
        own = x @ np.array([twice.curvature(f, column) for column in x]).T
        sizes, axes = np.linalg.eigh(own - cross.T @ factor.solve(cross))
        if (seen := sizes > 1e-9 * np.trace(own)).any():
            score = axes[:, seen].T @ x @ once.scores(f)
            statistic = (score**2 / sizes[seen]).sum() / solution.noise
            found[j] = chdtrc(seen.sum(), statistic)
    return found
