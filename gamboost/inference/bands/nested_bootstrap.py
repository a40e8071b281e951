"""The paper's nested bootstrap: each replicate is tuned and boosted on its sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gamboost._errors import FitError, warn
from gamboost._types import Array
from gamboost.boosting import tuning
from gamboost.boosting.boosted_estimate import BoostedEstimate
from gamboost.boosting.loop.booster import Booster, Shortcuts
from gamboost.boosting.runner import Failure, Runner, Task, attempt, count_failures
from gamboost.boosting.saturated import for_saturated
from gamboost.inference.bands.missing_levels import fill_missing_levels
from gamboost.inference.bands.replicates import Replicates
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.fit import Fit
from gamboost.model.weights.folds import Folds, Plan, child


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


def _replicate(job: NestedJob, position: int) -> Replicate:
    """Boost one outer sample, after any inner folds have chosen its mstop."""
    weights = np.array(job.folds[position])
    inner_folds, horizon, undersmooth = job.nesting
    mstop, capped = horizon.iterations, False
    if inner_folds:
        seed = child(job.plan.seed, position)
        folds = Folds.for_tuning(weights, job.plan, inner_folds, seed)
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


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedReplicates(Replicates):
    mstops: Array
    capped: int
    failed: int
    reason: str = ""  # why there is no joint fit, if the user left the method open

    def belongs_to(self, fit: Fit) -> bool:
        return self.fit.equals(fit.boosted if isinstance(fit, SelectedFit) else fit)

    def describe(self) -> str:
        low, middle, high = np.quantile(self.mstops, [0, 0.5, 1])
        why = f". They are given because there is no joint fit: {self.reason}"
        return (
            f"{100 * self.level:g}% nested bootstrap bands from {self.count} "
            f"replicates ({self.description}); mstop {low:.0f} to {high:.0f}, median "
            f"{middle:.0f}; {self.capped} at the cap, {self.failed} failed. The nested "
            "bootstrap measures variance and not bias, so these bands can miss the "
            f"true effect{why if self.reason else ''}"
        )


def nested_bootstrap(
    fit: BoostedEstimate, plan: Plan, nesting: Nesting, *, count: int, level: float
) -> NestedReplicates:
    weights = fit.model.data("confint").weights
    if for_saturated(fit.model, plan).saturated is not None:
        warn(
            "The nested bootstrap draws whole rows, and a row is all that is known of "
            "its cell, so the bands mean little. Use the default confint(), or give "
            "a row for each outcome, with its count in freq_weights=."
        )
    folds = plan.samples(weights, "rescaled", count)
    cases = weights if plan.counted else None
    inner_plan = plan._replace(folds=None)
    job = NestedJob(fit.problem, weights, folds, cases, inner_plan, nesting)
    with Runner(job, plan.n_jobs, "Bootstrap", job.compiled) as runner:
        outcomes = runner.map(_replicate, range(len(folds)))
    failed = count_failures(outcomes)
    kept = [b for b, o in enumerate(outcomes) if not isinstance(o, Failure)]
    fits, mstops, capped = zip(*(outcomes[b] for b in kept), strict=True)
    starts, coefs = (np.column_stack(part) for part in zip(*fits, strict=True))
    fill_missing_levels(
        fit.model, lambda: (folds[b] for b in kept), Coefficients(starts, coefs)
    )
    inner, _, undersmooth = nesting
    words = [
        f"mstop by {inner} inner folds" if inner else "the model's mstop",
        plan.scheme.description,
    ]
    if undersmooth != 1:
        words.append(f"boosted {undersmooth:g} times as long")
    return NestedReplicates(
        fit=fit,
        level=level,
        starts=starts,
        coefs=coefs,
        description=", ".join(filter(None, words)),
        units=plan.scheme.units,
        mstops=np.array(mstops),
        capped=sum(capped),
        failed=failed,
    )
