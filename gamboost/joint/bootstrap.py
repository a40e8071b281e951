"""The bootstrap of a joint fit. A replicate is one Newton step, so it needs no refit.

The steps are unconstrained, and leave from the unconstrained optimum. Constrained
replicates would all lie on one side of a flat truth, and so would miss it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamboost._progress import ProgressBar
from gamboost._types import Array
from gamboost.joint import leverage
from gamboost.joint.solver import Solution
from gamboost.joint.system import System

_SMOOTHINGS = 40  # the replicates share so many draws of the smoothing parameters


class Resamples(NamedTuple):
    """The model's weights, those of each resample, and any groups that they draw."""

    weights: Array
    folds: Sequence[Array] | Array
    units: Array | None


def score_noise(
    solution: Solution, resamples: Resamples, rng: np.random.Generator
) -> Array:
    """How each resample moves the score, as coordinates × resamples."""
    problem, (weights, folds, units) = solution.problem, resamples
    predictors, f = range(problem.design.predictors), solution.free.expansion.f
    at = leverage.Independent(solution.free.expansion)
    if units is None:
        noises = [leverage.of_rows(solution, at, k) for k in predictors]
    else:
        noises = [leverage.of_groups(solution, at, k, units) for k in predictors]
    per_weight = np.divide(1, weights, np.zeros(len(weights)), where=weights > 0)
    found = np.empty((problem.design.size, len(folds)))
    with ProgressBar("Bootstrap", len(folds)) as bar:
        for b, fold in enumerate(folds):
            change = fold * per_weight * (weights.sum() / max(fold.sum(), 1e-300)) - 1
            added = [
                own.added @ rng.standard_normal(own.added.shape[1]) for own in noises
            ]
            scores = [
                change * own.scores + v for own, v in zip(noises, added, strict=True)
            ]
            if problem.loss.coupled:
                scores[0] += problem.loss.reaction(f, change, added[0])
            scores = problem.loss.widened(at.back(scores))
            found[:, b] = problem.design.transposed(scores)
            bar.update()
    return problem.axes.reduce(found)


def smoothing_bias(
    system: System, scale: float, count: int, rng: np.random.Generator
) -> Array:
    """The penalty's pull on effects as rough as the smoothing parameters expect."""
    shape = len(system.penalty), count
    return np.sqrt(scale * system.penalty)[:, None] * rng.standard_normal(shape)


def freedom(solution: Solution, resamples: Resamples) -> float:
    """The degrees of freedom with which the size of the noise is known."""
    if resamples.units is not None:
        return max(len(np.unique(resamples.units[resamples.weights > 0])) - 1, 1)
    least, _ = solution.problem.scale_range
    return np.inf if solution.scale == least else solution.residual_df


def replicates(
    solution: Solution, resamples: Resamples, rng: np.random.Generator
) -> Array:
    """The constants and coefficients of each replicate, in a column each."""
    (reml, free), count = (solution.reml, solution.free), len(resamples.folds)
    steps = score_noise(solution, resamples, rng)
    shaped = solution.problem.shapes.bound
    choices = reml.plausible(free.trial, min(_SMOOTHINGS, count), shaped, rng)
    for k, lam in enumerate(choices):
        own, trial = steps[:, k :: len(choices)], reml.at(free.model, lam)
        own += smoothing_bias(trial.system, solution.scale, own.shape[1], rng)
        own[:] = trial.system.solve(own) + (trial.beta - free.trial.beta)[:, None]
    steps += solution.drift @ rng.standard_normal((solution.drift.shape[1], count))
    if np.isfinite(df := freedom(solution, resamples)):
        steps *= np.sqrt(df / rng.chisquare(df, count))
    return solution.theta(solution.free.beta[:, None] + steps)
