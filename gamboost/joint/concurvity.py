"""How much of a term's effect the other terms could stand in for.

It is the R² of the fitted effect on the others, with the working weights, as in Buja,
Hastie and Tibshirani (1989). For a line among lines, that is one less the inverse of
its variance inflation factor. The other curves are taken as flexible, since REML may
have made one stiff just because this term took its part. Random terms are noise, and
are left out.
"""

import numpy as np

from gamboost._types import Array
from gamboost.joint.identifiability import INTERCEPT
from gamboost.joint.smoothing import SmoothingSearch
from gamboost.joint.solution import Solution
from gamboost.learners.conditional import Baseline
from gamboost.learners.grouped import is_latent


def concurvity(solution: Solution) -> Array:
    """For each term; NaN for a random one, and for one without a fit of its own."""
    problem, owners = solution.problem, solution.problem.coordinates.terms
    fixed = [j for j, term in enumerate(problem.terms) if not is_latent(term.basis)]
    shared = [j for j in fixed if isinstance(problem.terms[j].basis, Baseline)]
    (levels,) = np.nonzero(np.isin(owners, [INTERCEPT, *shared]))
    chosen = [j for j in fixed if problem.terms[j].lam is None]
    penalties, lam = problem.penalties, solution.undersmoothed(chosen).free.fit.lam
    random = ~np.isin(penalties.terms, fixed) & ~penalties.is_coupling
    highest = SmoothingSearch(problem.reml, solution.free.model.information).highest
    factor = solution.with_lam(np.where(random, highest, lam)).free.fit.factor
    found, gram = np.full(len(problem.terms), np.nan), factor.information
    for j in set(fixed) - set(shared):
        (index,) = np.nonzero(owners == j)
        if not len(index) or not factor.has_block(index):
            continue
        effect, block = solution.free.beta[index], gram.block(np.r_[index, levels])
        own, cross = np.split(block[:, : len(index)] @ effect, [len(index)])
        constant = block[len(index) :, len(index) :] + np.diag(factor.penalty[levels])
        whole = effect @ own - cross @ np.linalg.pinv(constant, hermitian=True) @ cross
        left = effect @ factor.inverse_of_block(index) @ factor.influence_block(index)
        if whole > 0:
            found[j] = np.clip(1 - left @ effect / whole, 0, 1)
    return found
