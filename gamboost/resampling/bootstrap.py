"""The nested bootstrap, and intervals from its replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.engine.booster import Booster
from gamboost.engine.problem import Fit
from gamboost.resampling import tuning
from gamboost.resampling.folds import Folds, Scheme, Seed, child
from gamboost.resampling.runner import Task, attempt


@dataclass(frozen=True, eq=False)
class NestedJob(tuning.Job):
    """`folds` are the outer samples. Without inner folds, `horizon` is the mstop."""

    scheme: Scheme
    seed: Seed
    inner_folds: int
    horizon: int
    further: bool
    undersmooth: float


class Replicate(NamedTuple):
    fit: Fit
    mstop: int
    capped: bool


def replicate(job: NestedJob, position: int) -> Replicate:
    weights = np.array(job.folds[position])
    mstop, capped = job.horizon, False
    if job.inner_folds:
        folds = Folds.for_tuning(
            weights, job.scheme, job.inner_folds, child(job.seed, position)
        )
        inner = tuning.Job(job.problem, weights, folds)

        def run(task: Task, items: Sequence[Any]) -> list[Any]:
            return [attempt(task, inner, item) for item in items]

        risk, capped, outcomes = tuning.search(
            run, len(folds), job.horizon, job.further
        )
        if np.isnan(risk).all():
            raise FitError(f"every inner fold failed. {outcomes[0].message}")
        mstop = tuning.best_iteration(risk)
    booster = Booster(job.problem, weights)
    for _ in booster.run(round(mstop * job.undersmooth)):
        pass
    return Replicate(booster.fit, mstop, capped)


def pointwise(draws: Array, level: float) -> tuple[Array, Array]:
    """Percentile intervals, from draws with a replicate in each column."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)
    return lower, upper


def simultaneous(draws: Array, level: float) -> tuple[Array, Array]:
    """The pointwise band, widened until a share `level` of whole curves lies inside."""
    lower, upper = pointwise(draws, level)
    if len(draws) == 0:
        return lower, upper
    centre = np.median(draws, axis=1)
    # Where most replicates agree exactly, a width of zero could never be widened.
    least = 0.05 * draws.std(axis=1) + 1e-12 * np.abs(draws).max() + 1e-300
    below, above = np.maximum(centre - lower, least), np.maximum(upper - centre, least)
    gaps = draws - centre[:, None]
    reach = np.maximum(gaps / above[:, None], -gaps / below[:, None]).max(axis=0)
    factor = np.quantile(reach, level, method="inverted_cdf") * (1 + 1e-9)
    return np.minimum(lower, centre - factor * below), np.maximum(
        upper, centre + factor * above
    )
