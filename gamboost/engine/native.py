"""Compiling kernels, and keeping the linear algebra library to one thread."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import event
from threadpoolctl import ThreadpoolController


def kernel(function: Any) -> Any:
    """Compile on first use, and cache the result on disk if there is room for it."""
    # Sums may be reordered, so that they vectorise; NaN and infinity keep their rules.
    fast = {"reassoc", "contract"}
    options: dict[str, Any] = {"nogil": True, "fastmath": fast, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package nor the user's cache is writable
        return numba.njit(**options)(function)


class _CompileNotice(event.Listener):
    given = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("gamboost.") and not self.given:
            self.given = True
            print(
                "gamboost: compiling its kernels, once (some seconds) ...",
                file=sys.stderr,
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
_controller = cache(ThreadpoolController)


@contextmanager
def steady_arithmetic() -> Iterator[None]:
    """Give the same bits on any number of cores, and leave overflow to the loop."""
    with _controller().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield
