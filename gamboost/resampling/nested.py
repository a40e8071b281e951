"""One replicate of the nested bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gamboost._errors import FitError
from gamboost.boosting.booster import Booster, Shortcuts
from gamboost.numerics.coefficients import Coefficients
from gamboost.resampling import tuning
from gamboost.resampling.folds import Folds, Plan, child
from gamboost.resampling.runner import Task, attempt


class Nesting(NamedTuple):
    """How a replicate finds its mstop. Without inner folds, that is the horizon."""

    inner_folds: int
    horizon: tuning.Horizon
    undersmooth: float


@dataclass(frozen=True, eq=False)
class NestedJob(tuning.Job):
    """`folds` are the outer samples."""

    plan: Plan
    nesting: Nesting


class Replicate(NamedTuple):
    fit: Coefficients
    mstop: int
    capped: bool


def replicate(job: NestedJob, position: int) -> Replicate:
    weights = np.array(job.folds[position])
    inner_folds, horizon, undersmooth = job.nesting
    mstop, capped = horizon.iterations, False
    if inner_folds:
        folds = Folds.for_tuning(
            weights, job.plan, inner_folds, child(job.plan.seed, position)
        )
        # The copies of a case must stay together, or the search would favour overfit.
        drawn = None if job.cases is None else job.cases - job.held_out(weights)
        shortcuts = Shortcuts.of(job.problem, weights)
        inner = tuning.Job(job.problem, weights, folds, drawn, shortcuts=shortcuts)

        def run(task: Task, items: Sequence[Any]) -> list[Any]:
            return [attempt(task, inner, item) for item in items]

        risk, capped, outcomes = tuning.search(run, inner, horizon)
        if np.isnan(risk).all():
            raise FitError(f"every inner fold failed. {outcomes[0].message}")
        mstop = tuning.best_iteration(risk)
    booster = Booster(job.problem, weights)
    for _ in booster.run(round(mstop * undersmooth)):
        pass
    return Replicate(booster.fit, mstop, capped)
