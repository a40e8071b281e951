"""The covariance of the coordinates, behind standard errors and Wald's intervals."""

from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.inference.uncertainty import one_step_bootstrap
from gamboost.inference.uncertainty.further_errors import further_errors
from gamboost.inference.uncertainty.misfit import Misfit, misfit
from gamboost.inference.uncertainty.sandwich import Sandwich
from gamboost.inference.uncertainty.score_noise import Resamples, score_noise
from gamboost.reml.algebra.cholesky import Root
from gamboost.reml.solver.solution import Solution


class Resampled(NamedTuple):
    """For dependent rows: noise in the score and the penalties' bias, each (p, B)."""

    noise: Array
    bias: Array


class Covariance(NamedTuple):
    """With neither `resampled` nor `sandwich`, it is the model's own."""

    root: Root
    df: float  # behind the size of the noise; infinite if that is known
    resampled: Resampled | None
    sandwich: Sandwich | None
    misfit: Misfit


def covariance(solution: Solution, resamples: Resamples) -> Covariance:
    """φV (Wood, 2017, section 6.10), or V(Var(u) + φS)V from groups or single rows."""
    factor, weighting = solution.free.fit.factor, solution.problem.weighting
    kind, resampled, sandwich = weighting.stated.cov_type, None, None
    whole = factor.root.scaled(np.sqrt(solution.scale))
    dense = whole.dense
    needs_sandwich = solution.problem.working.needs_sandwich
    if kind == "nonrobust":
        resamples = resamples._replace(units=None)
    df = one_step_bootstrap.degrees_of_freedom(solution, resamples)
    if resamples.units is not None:
        rng, count = np.random.default_rng(0), len(resamples.folds)
        noise = score_noise(solution, resamples, rng)
        bias = one_step_bootstrap.smoothing_bias(
            factor, solution.prior_scales, count, rng
        )
        resampled = Resampled(noise, bias)
        dense = factor.solve(noise + bias) / np.sqrt(count)
        whole = Root(dense)
    elif kind != "nonrobust" and (kind or weighting.is_sampled or needs_sandwich):
        sandwich = Sandwich(solution, kind)
        if kind:
            df = np.inf
        root = factor.root.dense
        prior = root.T @ factor.precision.times(root, solution.prior_scales)
        sizes, vectors = np.linalg.eigh(sandwich.meat + prior)
        dense = root @ (vectors * np.sqrt(sizes.clip(0)))
    of_shapes = misfit(solution, dense)
    dense = np.column_stack([dense, further_errors(solution), of_shapes.bias])
    return Covariance(whole._replace(dense=dense), df, resampled, sandwich, of_shapes)
