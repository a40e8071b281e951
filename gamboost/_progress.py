"""A progress bar that appears only once the work has proved long."""

import time
import warnings
from typing import Any, Self

_PATIENCE = 2.0  # seconds


class ProgressBar:
    """Unlike tqdm's own `delay`, this leaves nothing in a notebook after short work."""

    def __init__(self, description: str, total: int) -> None:
        self._description, self._total = description, total
        self._began, self._done = time.perf_counter(), 0
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def extend(self, count: int) -> None:
        self._total += count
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
