"""The bootstrap of a joint fit. A replicate is one Newton step, so it needs no refit.

Replicate b is β + V(u_b + e_b), where u_b is how its resample moves the score, e_b is
N(0, φS) for the bias of smoothing, and V has its own draw of the smoothing parameters.
Its curves then take a further bend at their `ends`.

The steps are unconstrained, and leave from the unconstrained optimum. Constrained
replicates would all lie on one side of a flat truth, and so would miss it.
"""

import numpy as np

from gamboost._types import Array
from gamboost.inference.uncertainty.further_errors import further_errors
from gamboost.inference.uncertainty.loose_ends import LooseEnds
from gamboost.inference.uncertainty.score_noise import Resamples, score_noise
from gamboost.inference.uncertainty.smoothing_posterior import draw_smoothing
from gamboost.linalg.batches import batches
from gamboost.reml.algebra.cholesky import Factorisation
from gamboost.reml.solver.solution import Solution

_SMOOTHINGS = 40  # the replicates share so many draws of the smoothing parameters


def smoothing_bias(
    factor: Factorisation, scale: Array, count: int, rng: np.random.Generator
) -> Array:
    """The penalty's pull on effects as rough as the smoothing parameters expect."""
    shape = len(factor.penalty), count
    sds = np.sqrt(scale * factor.penalty)
    return factor.precision.colour(sds[:, None] * rng.standard_normal(shape))


def degrees_of_freedom(solution: Solution, resamples: Resamples) -> float:
    """The degrees of freedom with which the size of the noise is known."""
    weighting, used = solution.problem.weighting, resamples.weights > 0
    units, strata = resamples.units, resamples.strata
    if units is not None:
        means = 1 if strata is None else len(np.unique(strata[used]))
        df: float = max(len(np.unique(units[used])) - means, 1)
    elif weighting.is_sampled:  # a few heavy rows may decide it
        each = solution.score_variances(solution.free.derivatives.curvatures[0])
        effective_rows = each.sum() ** 2 / (each @ each or 1.0)
        df = float(np.clip(effective_rows, 1, solution.residual_df))
    else:
        df = np.inf if weighting.is_known(solution.scale) else solution.residual_df
    return min(df, solution.problem.working.curvature_df)


def replicates(
    solution: Solution, resamples: Resamples, rng: np.random.Generator
) -> Array:
    """The constants and coefficients of each replicate, in a column each."""
    problem, free, count = solution.problem, solution.free, len(resamples.folds)
    thetas = np.empty((problem.design.size, count))  # it may be too large to copy
    steps = score_noise(solution, resamples, rng, thetas[: len(free.beta)])
    choices = draw_smoothing(problem, free, min(_SMOOTHINGS, count), rng)
    ends = LooseEnds(problem, free.fit)
    for k, lam in enumerate(choices):
        share, fit = steps[:, k :: len(choices)], problem.reml.fit(free.model, lam)
        bias = smoothing_bias(fit.factor, solution.prior_scales, share.shape[1], rng)
        # The scale goes with the variances of any sparse terms.
        growth = fit.scale / free.fit.scale if problem.penalties.is_sparse.any() else 1
        bias *= np.sqrt(growth)
        moved = fit.beta[:, None] + fit.factor.solve(np.sqrt(growth) * share + bias)
        moved += ends.steps(fit.factor, moved, bias, growth * solution.noise, rng)
        share[:] = moved - free.fit.beta[:, None]
    error = further_errors(solution)
    errors, stretch = rng.standard_normal((error.shape[1], count)), np.ones(count)
    df = degrees_of_freedom(solution, resamples)
    if np.isfinite(df):
        stretch = np.sqrt(df / rng.chisquare(df, count))
    for part in batches(count, len(thetas)):
        step = (steps[:, part] + error @ errors[:, part]) * stretch[part]
        thetas[:, part] = solution.theta(free.beta[:, None] + step)
    return thetas
