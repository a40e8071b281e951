"""The covariance of the coordinates, behind standard errors and Wald's intervals."""

from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.joint import bootstrap
from gamboost.joint.factorisation.cholesky import Root
from gamboost.joint.solution import Solution


class Resampled(NamedTuple):
    """For dependent rows: noise in the score and the penalties' bias, each (p, B)."""

    noise: Array
    bias: Array


class Covariance(NamedTuple):
    root: Root
    df: float  # behind the size of the noise; infinite if that is known
    resampled: Resampled | None


def covariance(solution: Solution, resamples: bootstrap.Resamples) -> Covariance:
    """φV (Wood, 2017, section 6.10), or for groups V(Var(u) + φS)V from resamples."""
    factor, resampled = solution.free.fit.factor, None
    if resamples.units is None:
        dense, rest = (np.sqrt(solution.scale) * part for part in factor.root)
    else:
        rng, count = np.random.default_rng(0), len(resamples.folds)
        resampled = Resampled(
            bootstrap.score_noise(solution, resamples, rng),
            bootstrap.smoothing_bias(factor, solution.scale, count, rng),
        )
        dense = factor.solve(resampled.noise + resampled.bias) / np.sqrt(count)
        rest = 0 * factor.root.sparse
    root = Root(np.hstack([dense, solution.variance_component_error]), rest)
    return Covariance(
        root, bootstrap.degrees_of_freedom(solution, resamples), resampled
    )
