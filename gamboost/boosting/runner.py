"""The one runner for all resampling: in this process, on joblib's pool, or on Dask."""

import multiprocessing
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import joblib
from joblib.parallel import get_active_backend

from gamboost._errors import FitError, warn
from gamboost._native import (
    count_workers,
    raise_interrupt,
    share,
    steady_arithmetic,
    threads,
)
from gamboost._progress import ProgressBar

Task = Callable[[Any, Any], Any]
_STARTUP = 3.0  # seconds until fresh workers have imported and loaded the kernels
_MOMENT = 0.3
_FIRST_PROCESS = os.getpid()
_IDLE_TIMEOUT = 280.0  # joblib ends idle workers a little later than this


@dataclass(frozen=True)
class Failure:
    """A resample that could not be fitted."""

    message: str


def attempt(task: Task, shared: Any, item: Any) -> Any:
    try:
        return task(shared, item)
    except Exception as error:  # a user's family may raise anything
        raise_interrupt(error)
        return Failure(f"{type(error).__name__}: {error}")


def _work(task: Task, shared: Any, item: Any) -> Any:
    with steady_arithmetic():
        return attempt(task, shared, item)


def count_failures(outcomes: Sequence[Any]) -> int:
    """Warn of failed resamples, and refuse to go on if there is nothing else."""
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    if failures:
        report = f"{len(failures)} of {len(outcomes)} resamples failed"
        if len(failures) == len(outcomes):
            raise FitError(f"{report}. The first said: {failures[0].message}")
        warn(f"{report} and are left out. The first said: {failures[0].message}")
    return len(failures)


class Runner:
    """Maps `task(shared, item)` over items, with a progress bar.

    With a negative `n_jobs`, worker processes are started only once they pay: when
    the work done without them so far, and that still to do, exceeds their start-up.
    Until then threads share the work if it runs `compiled`; under the interpreter
    they would only hinder each other. Work that is `local` never leaves the process,
    and `bulky` work does so only for a backend that the user has chosen.
    """

    _time_alone = 0.0
    _pool_last_used = -float("inf")

    def __init__(
        self,
        shared: Any,
        n_jobs: int | None,
        description: str,
        compiled: bool = False,
        local: bool = False,
        bulky: bool = False,
    ) -> None:
        self._shared = self._remote = shared
        self._n_jobs, self._bar = n_jobs, ProgressBar(description, 0)
        backend = get_active_backend()[0]
        self._client = getattr(backend, "client", None)
        chosen = type(backend).__name__ != "LokyBackend"
        workers = count_workers(n_jobs)
        self._alone = (
            n_jobs in (None, 1)
            or bool(backend.nesting_level)
            or (workers == 1 and not chosen)
        )
        self._threads = workers if compiled and not self._alone else 1
        # A forked process inherits a pool whose threads it lacks, and any worker that
        # starts a pool cannot end until that has timed out.
        forked = os.getpid() != _FIRST_PROCESS
        in_worker = forked or multiprocessing.parent_process() is not None
        self._alone |= local or ((in_worker or bulky) and not chosen)
        self._streams = bool(getattr(backend, "supports_return_generator", False))
        self._eager = chosen or (n_jobs or 0) > 1
        self._local_pool = not chosen

    def __enter__(self) -> Self:
        if self._client is not None and not self._alone:
            (self._remote,) = self._client.scatter(
                [self._shared], broadcast=True, hash=False
            )
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.__exit__()

    def map(self, task: Task, items: Sequence[Any]) -> list[Any]:
        """The outcomes in order; a `Failure` stands for a task that raised."""
        self._bar.extend(len(items))
        outcomes = []
        try:
            for outcome in self._outcomes(task, items):
                outcomes.append(outcome)
                self._bar.update()
        except (BrokenExecutor, pickle.PicklingError) as error:
            # A worker ran out of memory, or a user's family cannot be sent to it.
            warn(f"The worker processes failed, so one core does the rest. {error}")
            self._alone, self._threads = True, 1
            self._bar.extend(len(outcomes) - len(items))
            outcomes += self.map(task, items[len(outcomes) :])
        return outcomes

    def _outcomes(self, task: Task, items: Sequence[Any]) -> Iterator[Any]:
        done, each, work = 0, 0.0, partial(attempt, task, self._shared)
        while done < len(items) and not self._pool_pays(each * (len(items) - done)):
            # As many as take a moment, so that the bar moves and Ctrl-C is heard.
            rounds = 1 + int(_MOMENT / (each * self._threads)) if each else 1
            batch = items[done : done + rounds * self._threads]
            began = time.monotonic()
            with steady_arithmetic(), threads(self._threads):
                outcomes = share(work, batch)
            spent = time.monotonic() - began
            done, each = done + len(batch), spent / len(batch)
            if not self._alone:
                Runner._time_alone += spent
            yield from outcomes
        if done < len(items):
            # Copy-on-write maps count as writable, so the cached kernels accept them.
            form = "generator" if self._streams else "list"
            pool = joblib.Parallel(self._n_jobs, return_as=form, mmap_mode="c")
            yield from pool(
                joblib.delayed(_work)(task, self._remote, item) for item in items[done:]
            )
            if self._local_pool:
                Runner._time_alone, Runner._pool_last_used = 0.0, time.monotonic()

    def _pool_pays(self, time_left: float) -> bool:
        running = time.monotonic() - Runner._pool_last_used < _IDLE_TIMEOUT
        if running:  # even then, sending a short job takes longer than threads do
            worthwhile = self._threads == 1 or time_left > _MOMENT * 4
        else:
            alone = Runner._time_alone if self._threads == 1 else 0.0
            worthwhile = alone + time_left > 2 * _STARTUP
        return not self._alone and (self._eager or worthwhile)
