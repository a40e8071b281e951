"""Out-of-bag risk along the iterations, and the search for its minimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError, warn
from gamboost._native import steady_arithmetic
from gamboost._types import Array
from gamboost.boosting.loop.booster import Booster, Shortcuts
from gamboost.boosting.loop.problem import Problem
from gamboost.boosting.loop.state import runs_compiled
from gamboost.boosting.runner import Failure, Runner, Task, count_failures
from gamboost.boosting.thinning import thinned
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.weights.folds import Folds, Plan, Seed, child

_FIRST_HORIZON = 100
_FOLDS, _FEWEST_FOLDS = 25, 3
_FULL_FOLDS = 100_000  # up to so many stored values in the design
_MOST_KEPT = 100
_THREADS_PAY = 15_000
_KERNELS_DOMINATE = 2_000_000
_GROWTH = 1.6
_WELL_INSIDE = 0.75
_NEGLIGIBLE = 0.1
_LONG_SEARCH = 4000
_MANY_CASES = 20  # a bootstrap of cases next to never misses a row of so many


class Horizon(NamedTuple):
    """How far to boost, and whether to go `further` until the minimum is settled."""

    iterations: int
    further: bool

    @classmethod
    def near(cls, mstop: int) -> "Horizon":
        """Where to begin a search whose answer is probably near `mstop`."""
        return cls(max(_FIRST_HORIZON, int(_GROWTH * mstop)), True)


def _stored(problem: Problem, rows: int) -> int:
    return rows * sum(p.design.entries for p in problem.predictors)


@dataclass(frozen=True, eq=False)
class Job:
    """What every worker needs: the problem, the model's weights and the resamples."""

    problem: Problem
    weights: Array
    folds: Sequence[Array] | Array
    # If cases are drawn, how many distinct ones each row has. Else it is one whole.
    cases: Array | None
    shortcuts: Shortcuts | None = field(default=None, kw_only=True)

    def held_out(self, inbag: Array) -> Array:
        """The weights of the cases that a sample is expected to have missed."""
        if self.cases is None:
            return self.weights * (inbag == 0)
        return self.weights * (1 - 1 / np.maximum(self.cases, 1)) ** inbag

    def fold(self, position: int) -> tuple[Problem, Array, Array]:
        """What to boost, with the weights in the bag and those held out."""
        inbag = np.array(self.folds[position])
        return self.problem, inbag, self.held_out(inbag)

    @property
    def compiled(self) -> bool:
        return runs_compiled(self.problem, len(self.weights), bool(self.shortcuts))

    @property
    def stored(self) -> int:
        return _stored(self.problem, len(self.weights))

    @property
    def suits_threads(self) -> bool:
        """Whether a fold spends most of its time outside the interpreter."""
        return self.stored >= (_THREADS_PAY if self.compiled else _KERNELS_DOMINATE)

    def keeps_folds(self, reach: Horizon) -> bool:
        """Whether they are so small that setting them up again would dominate."""
        return self.compiled and reach.further and len(self.folds) <= _MOST_KEPT


@dataclass(frozen=True, eq=False)
class _ThinnedJob(Job):
    """Every row is in the bag with some of its events, and out of it with the rest."""

    events: Array
    seed: Seed

    def fold(self, position: int) -> tuple[Problem, Array, Array]:
        problem = thinned(self.problem, self.events, child(self.seed, position))
        return problem, self.weights, self.weights


class FoldRisk(NamedTuple):
    """The out-of-bag risk of one fold so far, and what to go on from."""

    risk: Array
    progress: Booster | tuple[Coefficients, int]


def _extend(job: Job, item: tuple[int, Any, int, bool]) -> FoldRisk:
    position, progress, count, keep = item
    booster = progress
    if not isinstance(booster, Booster):
        problem, inbag, held_out = job.fold(position)
        if not held_out.any():
            raise FitError(
                "no row is out of the bag. Use more rows, or give mstop a number."
            )
        booster = Booster(problem, inbag, held_out, progress, job.shortcuts)
    first = [] if progress else [booster.state.point.outbag]
    risk = np.concatenate([first, *(batch.outbag for batch in booster.run(count))])
    # A row may leave the link's domain out of the bag; that iteration cannot be best.
    risk[np.isnan(risk)] = np.inf
    progress = booster if keep else (booster.fit, booster.done)
    return FoldRisk(risk / booster.held_out_weight, progress)


class Search(NamedTuple):
    """A row of risks for each fold, NaN if it failed, with the outcomes behind them."""

    risk: Array
    capped: bool
    outcomes: list[Any]


def search(
    run: Callable[[Task, Sequence[Any]], list[Any]], job: Job, reach: Horizon
) -> Search:
    """Boost every fold, and record its out-of-bag risk."""
    horizon, further = reach
    folds, keep = len(job.folds), job.keeps_folds(reach)
    cap = max(_limits.SEARCH_ITERATIONS, 2 * horizon) if further else horizon
    # Long strides make going far cheap.
    growth = _GROWTH**2 if job.shortcuts else _GROWTH
    outcomes: list[Any] = [None] * folds
    risk, done = np.zeros((folds, 0)), 0
    while True:
        alive = [b for b, o in enumerate(outcomes) if not isinstance(o, Failure)]
        progress = {b: outcomes[b].progress for b in alive if outcomes[b] is not None}
        items = [(b, progress.get(b), horizon - done, keep) for b in alive]
        known = risk.shape[1]
        risk = np.pad(risk, ((0, 0), (0, horizon + 1 - known)))
        for b, outcome in zip(alive, run(_extend, items), strict=True):
            outcomes[b] = outcome
            if not isinstance(outcome, Failure):
                risk[b, known:] = outcome.risk
        failed = np.array([isinstance(outcome, Failure) for outcome in outcomes])
        risk[failed] = np.nan
        if failed.all():
            return Search(risk, False, outcomes)
        if not further:
            return Search(risk, best_iteration(risk) == horizon, outcomes)
        settled = _is_settled(risk[~failed])
        if settled or horizon == cap:
            return Search(risk, not settled, outcomes)
        done, horizon = horizon, min(int(growth * horizon), cap)


def mean_risk(risk: Array) -> Array:
    return risk[~np.isnan(risk[:, 0])].mean(axis=0)


def best_iteration(risk: Array) -> int:
    return int(np.argmin(mean_risk(risk)))


def _is_settled(risk: Array) -> bool:
    """Whether the minimum lies well inside, or the second half gained next to nothing.

    The folds differ far more in their level than in their gain, so a gain is judged
    against the scatter of each fold's own. By that measure some risks fall for ever,
    so a long search also stops at a gain that is lost in the scatter of the levels.
    """
    mean, best = mean_risk(risk), best_iteration(risk)
    if best <= _WELL_INSIDE * (len(mean) - 1):
        return True
    with np.errstate(invalid="ignore"):
        total, recent = mean[0] - mean[best], mean[len(mean) // 2] - mean[best]
        noise = (risk[:, len(mean) // 2] - risk[:, best]).std()
        if len(mean) > _LONG_SEARCH:
            noise = max(noise, risk[:, best].std())
    return bool(recent <= max(min(_NEGLIGIBLE * noise, 0.02 * total), 1e-6 * total))


@dataclass(frozen=True, eq=False)
class Validation:
    """Out-of-bag risks, folds × iterations; how many folds failed; what they were."""

    risk: Array
    failed: int
    folds: str


def _job(problem: Problem, weights: Array, plan: Plan) -> tuple[Job, str]:
    """The folds that the plan asks for, and a description of them."""
    if plan.folds is not None:
        saturated = plan.saturated is not None
        if saturated or (plan.counted and _holds_out_cells(plan.folds, weights)):
            warn(
                "These folds hold out whole cells of a table of counts, and the other "
                "cells may say little about them, so mstop can be far too small. Leave "
                "out folds= to hold out single cases."
            )
        return Job(problem, weights, plan.folds, None), f"{len(plan.folds)} given folds"
    if plan.saturated is not None:
        every_row = [weights] * _FOLDS
        job = _ThinnedJob(problem, weights, every_row, None, plan.saturated, plan.seed)
        return job, f"{_FOLDS} random splits of each row's count"
    # The folds of a large table agree, so that a few of them will do.
    stored = _stored(problem, len(weights))
    count = int(np.clip(_FOLDS * _FULL_FOLDS / stored, _FEWEST_FOLDS, _FOLDS))
    folds = Folds.for_tuning(weights, plan, count, plan.seed)
    words = filter(None, [f"{count} bootstrap folds", plan.scheme.description])
    cases = weights if plan.counted else None
    return Job(problem, weights, folds, cases), ", ".join(words)


def _holds_out_cells(folds: Array, weights: Array) -> bool:
    """Whether rows of many cases go out of the bag whole."""
    return bool((folds[:, weights >= _MANY_CASES] == 0).any())


def validate(
    problem: Problem, weights: Array, plan: Plan, reach: Horizon, exact: bool = True
) -> Validation:
    with steady_arithmetic():
        shortcuts = None if exact else Shortcuts.of(problem, weights)
    job, description = _job(problem, weights, plan)
    job = replace(job, shortcuts=shortcuts)
    local = job.keeps_folds(reach)
    runner = Runner(
        job,
        plan.n_jobs,
        "Out-of-bag risk",
        job.suits_threads,
        local,
        job.stored >= _KERNELS_DOMINATE,
    )
    with runner:
        risk, capped, outcomes = search(runner.map, job, reach)
    failed = count_failures(outcomes)
    if capped and reach.iterations and not reach.further:
        warn(
            "The out-of-bag risk is lowest at the last iteration, "
            f"{reach.iterations:,}, so its minimum probably lies further on. Pass "
            "mstop='cv' to search on."
        )
    return Validation(risk, failed, description)


def warn_if_capped(search: Validation) -> None:
    """Only the cap ends a search for mstop before its risk has settled."""
    if not _is_settled(search.risk[~np.isnan(search.risk[:, 0])]):
        warn(
            f"The out-of-bag risk was still falling at {search.risk.shape[1] - 1:,} "
            "iterations, the cap of the search for mstop. Raise the terms' df or nu, "
            "so that each step does more, or give mstop a number."
        )
