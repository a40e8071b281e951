"""Out-of-bag risk along the iterations, and the search for its minimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.engine.booster import Booster
from gamboost.engine.problem import Fit, Problem
from gamboost.engine.state import can_sprint
from gamboost.resampling.runner import Failure, Runner, Task

FIRST_HORIZON = 100
_GROWTH = 1.6
_WELL_INSIDE = 0.75


@dataclass(frozen=True, eq=False)
class Job:
    """What every worker needs: the problem, the model's weights and the resamples."""

    problem: Problem
    weights: Array
    folds: Sequence[Array] | Array

    def runner(self, n_jobs: int | None, description: str) -> Runner:
        compiled = can_sprint(self.problem, len(self.weights))
        return Runner(self, n_jobs, description, compiled)


class Trail(NamedTuple):
    """The out-of-bag risk of one fold so far, and the fit to go on from."""

    risk: Array
    fit: Fit


def _extend(job: Job, item: tuple[int, Fit | None, int]) -> Trail:
    position, fit, count = item
    inbag = np.array(job.folds[position])
    held_out = job.weights * (inbag == 0)
    if not held_out.any():
        raise FitError(
            "no row is out of the bag. Use more rows, or give mstop a number."
        )
    booster = Booster(job.problem, inbag, held_out, resume=fit)
    first = [] if fit else [booster.state.point.outbag]
    risk = np.concatenate([first, *(stretch.outbag for stretch in booster.run(count))])
    # A row may leave the link's domain out of the bag; that iteration cannot be best.
    return Trail(
        np.nan_to_num(risk, nan=np.inf, posinf=np.inf) / held_out.sum(), booster.fit
    )


class Search(NamedTuple):
    """A row of risks for each fold, NaN if it failed, with the outcomes behind them."""

    risk: Array
    capped: bool
    outcomes: list[Any]


def search(
    run: Callable[[Task, Sequence[Any]], list[Any]],
    folds: int,
    horizon: int,
    further: bool,
) -> Search:
    """Boost every fold to `horizon` and, if allowed, `further` until it is settled."""
    cap = max(_limits.SEARCH_ITERATIONS, 2 * horizon) if further else horizon
    outcomes: list[Any] = [None] * folds
    risk, done = np.zeros((folds, 0)), 0
    while True:
        alive = [b for b, o in enumerate(outcomes) if not isinstance(o, Failure)]
        items = [(b, outcomes[b] and outcomes[b].fit, horizon - done) for b in alive]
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
        if (settled := _is_settled(risk[~failed])) or horizon == cap:
            return Search(risk, not settled, outcomes)
        done, horizon = horizon, min(int(_GROWTH * horizon), cap)


def mean_risk(risk: Array) -> Array:
    return risk[~np.isnan(risk[:, 0])].mean(axis=0)


def best_iteration(risk: Array) -> int:
    return int(np.argmin(mean_risk(risk)))


def horizon_for(mstop: int) -> int:
    """Where to begin a search whose answer is probably near `mstop`."""
    return max(FIRST_HORIZON, int(_GROWTH * mstop))


def _is_settled(risk: Array) -> bool:
    """Whether the minimum lies well inside, or the second half gained next to nothing.

    A gain is judged against the scatter between folds, which has the risk's units.
    """
    mean, best = mean_risk(risk), best_iteration(risk)
    if best <= _WELL_INSIDE * (len(mean) - 1):
        return True
    with np.errstate(invalid="ignore"):
        total, recent = mean[0] - mean[best], mean[len(mean) // 2] - mean[best]
    noise = risk[:, best].std()
    return bool(recent <= max(min(0.05 * noise, 0.02 * total), 1e-6 * total))
