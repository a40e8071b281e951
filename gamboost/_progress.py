"""A progress bar that appears only once the work has proved long."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, TypeVar

_PATIENCE = 2.0  # seconds
Item = TypeVar("Item")


class ProgressBar:
    """Unlike tqdm's own `delay`, this leaves nothing in a notebook after short work."""

    def __init__(self, description: str, total: int | None) -> None:
        self._description, self._total = description, total
        self._began, self._done = time.perf_counter(), 0
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def extend(self, count: int) -> None:
        self._total = (self._total or 0) + count
        if self._bar is not None:
            self._bar.total = self._total

    def update(self, count: int = 1) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.perf_counter() - self._began > _PATIENCE:
            # A notebook without widgets gets a text bar, and needs no warning of it.
            with warnings.catch_warnings(action="ignore"):
                from tqdm.auto import tqdm
            self._bar = tqdm(
                desc=self._description,
                total=self._total,
                initial=self._done,
                leave=False,
            )


def in_steps(description: str, items: Sequence[Item]) -> Iterator[Item]:
    with ProgressBar(description, len(items)) as bar:
        for item in items:
            yield item
            bar.update()


_open: ContextVar[ProgressBar | None] = ContextVar("open", default=None)


@contextmanager
def waiting(description: str) -> Iterator[None]:
    """For work of unknown length. It counts each `step`, also those of inner work."""
    with ProgressBar(description, None) as bar:
        token = _open.set(_open.get() or bar)
        try:
            yield
        finally:
            _open.reset(token)


def step() -> None:
    if bar := _open.get():
        bar.update()
