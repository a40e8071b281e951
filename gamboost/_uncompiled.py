"""A first small fit runs uncompiled, since compiling takes far longer than it does.

The interpreter then runs the same kernels. Once a process has spent as long on that as
compiling would take, it compiles after all. So no user waits more than twice as long as
with the better of the two choices.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class _Overdue(BaseException):
    """No `Exception`, which would count as the failure of one resample."""


class Allowance:
    seconds = 6.0  # about what compiling takes; what is left of it in this process


def is_compiled(kernel: Any) -> bool:
    """In this process or on disk."""
    folder = kernel.stats.cache_path
    stored = Path(folder).glob(f"*{kernel.py_func.__qualname__}*") if folder else ()
    return bool(kernel.signatures or any(stored))


@contextmanager
def uncompiled() -> Iterator[None]:
    """The block is left early if the allowance runs out."""
    began = time.process_time()
    token = _deadline.set(began + Allowance.seconds)
    try:
        with suppress(_Overdue):
            yield
    finally:
        _deadline.reset(token)
        Allowance.seconds -= time.process_time() - began


def is_uncompiled() -> bool:
    return _deadline.get() is not None


def runnable(kernel: Any) -> Any:
    """The kernel, or its Python function within `uncompiled`."""
    if (deadline := _deadline.get()) is None:
        return kernel
    if time.process_time() > deadline:
        raise _Overdue
    return kernel.py_func
