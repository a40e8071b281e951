"""Compiling kernels, and running them on threads with results that repeat."""

import gc
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import joblib
import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic, overload, register_jitable
from threadpoolctl import ThreadpoolController

from gamboost._errors import FitError, check_count
from gamboost._kernel_cache import c_callback, cached

# Sums may be reordered, so that they vectorise; NaN and infinity keep their rules.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True
_COMPILING = "gamboost: compiling the code that this kind of model needs ..."
_TWO_PIECES, _FURTHER_PIECES = 25_000, 250_000  # rows


@cache
def _fingerprint() -> str:
    """A digest of every source file that holds compiled code, this one among them."""
    sources = map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))
    marks = b"@kernel", b"@helper", b"@row", b"@compiled_as"
    compiled = [text for text in sources if any(mark in text for mark in marks)]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


def kernel(function: Any) -> Any:
    """Compile on first use, and cache the result on disk if there is room for it."""
    # Numba watches only a kernel's own file, and not those of the code that it calls.
    # It names the cache after the function, so the name must stand for them all.
    function.__qualname__ += f"_{_fingerprint()}"
    return cached(numba.njit(nogil=True, **_OPTIONS)(function), function)


# For functions that only kernels call; with no Python entry, they compile faster.
helper = register_jitable(**_OPTIONS)
# For the body of a loop, which vectorises only if it calls nothing.
_INLINED: Any = _OPTIONS | {"forceinline": True, "fastmath": {"contract"}}
row = register_jitable(**_INLINED)


def helper_as(loop: Any) -> Any:
    """Let compiled code run `loop` in place of the decorated NumPy function."""

    def register(function: Any) -> Any:
        options: Any = _OPTIONS
        overload(function, jit_options=options, strict=False)(lambda *_: loop)
        return function

    return register


def compiled_as(scalar: Any) -> Any:
    """Let compiled code inline `scalar` wherever it calls the decorated function."""

    def register(function: Any) -> Any:
        overload(function, jit_options=_INLINED, strict=False)(lambda *_: scalar)
        return function

    return register


# A loop takes a range of rows, a number, two vectors and a table, and returns a number.
_VECTOR, _TABLE = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.int64)
_LOOP = numba.float64(
    numba.uint64, numba.uint64, numba.float64, _VECTOR, _VECTOR, _TABLE
)


@cache
def _loop(function: Any) -> Any:
    function.__qualname__ = f"{function.__name__}_{_fingerprint()}"
    options = {name: _OPTIONS[name] for name in ("error_model", "fastmath")}
    signature = _LOOP.args, _LOOP.return_type
    compiled = cached(c_callback(function, signature, options), function)
    with _no_collecting():
        compiled.compile()
    return compiled


def address_of(function: Any) -> int:
    """Compile a loop, for `call_loop`.

    A kernel that named the function would compile it whether it is used or not.
    """
    return int(_loop(function).address)


def _call_loop(typing: Any, address: Any, rows: Any, a: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in _LOOP.args]
        target = ir.FunctionType(ir.DoubleType(), kinds).as_pointer()
        arguments = [
            *(builder.extract_value(values[1], k) for k in range(2)),
            values[2],
        ]
        for k, kind in enumerate(arrays):
            value = builder.extract_value(values[3], k)
            if isinstance(kind, numba.types.Array):
                value = context.make_array(kind)(context, builder, value).data
            arguments.append(value)
        return builder.call(builder.inttoptr(values[0], target), arguments)

    bounds = numba.types.UniTuple(numba.int64, 2)
    return numba.float64(address, bounds, numba.float64, arrays), generate


def _pointer(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


def _places(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The addresses of vector[first + k * stride], one for each item of a tuple."""
    kind, vector = signature.args[0], values[0]
    if isinstance(kind, numba.types.Array):
        vector = context.make_array(kind)(context, builder, vector).data
    _, first, stride, _ = values
    count = len(signature.args[3])
    offsets = (builder.mul(stride, stride.type(k)) for k in range(count))
    return [builder.gep(vector, [builder.add(first, offset)]) for offset in offsets]


def _gather(typing: Any, vector: Any, first: Any, stride: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _places(context, builder, signature, values)
        return context.make_tuple(builder, like, list(map(builder.load, places)))

    return like(vector, numba.uint64, numba.int64, like), generate


def _scatter(typing: Any, vector: Any, first: Any, stride: Any, items: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for k, place in enumerate(_places(context, builder, signature, values)):
            item = builder.extract_value(values[3], k)
            builder.store(context.cast(builder, item, items[k], numba.float64), place)
        return context.get_dummy_value()

    return numba.void(vector, numba.uint64, numba.int64, items), generate


def _add_four(
    typing: Any, out: Any, at: Any, factor: Any, vector: Any, first: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        four = ir.VectorType(ir.DoubleType(), 4)

        def place(k: int) -> Any:
            array = context.make_array(signature.args[k])(context, builder, values[k])
            address = builder.gep(array.data, [values[k + 1]])
            return builder.bitcast(address, four.as_pointer())

        factors = ir.Constant(four, None)
        for lane in range(4):
            factors = builder.insert_element(factors, values[2], ir.IntType(32)(lane))
        target, fused = place(0), ["contract"]
        product = builder.fmul(factors, builder.load(place(3), align=8), flags=fused)
        total = builder.fadd(builder.load(target, align=8), product, flags=fused)
        builder.store(total, target, align=8)
        return context.get_dummy_value()

    return numba.void(out, numba.int64, numba.float64, vector, numba.int64), generate


# In compiled code, add_four(out, i, a, x, j) is out[i:i + 4] += a * x[j:j + 4], in one
# vector instruction. Numba makes none of so short a loop.
add_four: Any = intrinsic(_add_four)
# In compiled code, these move a tuple of any length from or to a vector, with no loop.
gather: Any = intrinsic(_gather)
scatter: Any = intrinsic(_scatter)
# In compiled code: call_loop(address, (first, last), number, (vector, vector, table)).
call_loop: Any = intrinsic(_call_loop)
pointer: Any = intrinsic(_pointer)


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Compiling is quicker without garbage collection."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class _CompileNotice(event.Listener):
    """Says why the first fit of a kind is slow."""

    def __init__(self) -> None:
        self._announced = False
        self._pauses: list[ExitStack] = []

    def _is_ours(self, event: Any) -> bool:
        return str(event.data["dispatcher"].py_func.__module__).startswith("gamboost.")

    def on_start(self, event: Any) -> None:
        if not self._is_ours(event):
            return
        if not self._announced:
            print(_COMPILING, file=sys.stderr)
        self._announced = True
        self._pauses.append(ExitStack())
        self._pauses[-1].enter_context(_no_collecting())

    def on_end(self, event: Any) -> None:
        if self._is_ours(event):
            self._pauses.pop().close()


event.register("numba:compile", _CompileNotice())
_controller = cache(ThreadpoolController)


class _OneBlasThread:
    """The limit is the whole process's, so the last thread to leave must lift it."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limiter = _controller().limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limiter.restore_original_limits()

    def after_fork(self) -> None:
        self._lock = threading.Lock()  # a thread that is gone may hold the old one


_one_blas_thread = _OneBlasThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_one_blas_thread.after_fork)


@contextmanager
def steady_arithmetic() -> Iterator[None]:
    """Give the same bits on any number of cores, and leave overflow to the loop."""
    with _one_blas_thread, np.errstate(all="ignore"):
        try:
            yield
        except SystemError as error:
            raise_interrupt(error)
            raise


def raise_interrupt(error: BaseException | None) -> None:
    """Ctrl-C just as a kernel returns an array reaches Python wrapped in an error."""
    while isinstance(error, SystemError):
        error = error.__cause__
        if isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt from None


_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar(
    "pool", default=None
)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Within this block, `share` uses so many threads."""
    quiet: dict[str, Any] = {"initializer": np.seterr, "initargs": ("ignore",)}
    with ThreadPoolExecutor(max(count - 1, 1), **quiet) as executor:
        token = _pool.set((executor, count))
        try:
            yield
        finally:
            _pool.reset(token)


def share(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Map over items, in one piece for each thread, the caller's being the first."""
    pool = _pool.get()
    if pool is None or len(items) < 2:
        return [function(item) for item in items]

    def run(first: int) -> list[Any]:
        return [function(item) for item in items[first : first + size]]

    executor, count = pool
    size = -(-len(items) // count)
    token = _pool.set(None)  # they are all busy now
    try:
        firsts = range(size, len(items), size)
        futures = [executor.submit(run, first) for first in firsts]
        return run(0) + [outcome for future in futures for outcome in future.result()]
    finally:
        _pool.reset(token)


@lru_cache(256)
def pieces(count: int, each: int = 1) -> list[slice]:
    """Runs of items for `share`. They ignore the threads, so rounding does too.

    An item has `each` rows. A piece costs a trip through the interpreter, for which the
    threads must take turns, so only very many rows get more than two.
    """
    rows = count * each
    number = 1 if rows < _TWO_PIECES else 2 * min(1 + rows // _FURTHER_PIECES, 4)
    number = min(number, max(count, 1))
    return [
        slice(k * count // number, (k + 1) * count // number) for k in range(number)
    ]


def count_workers(n_jobs: int | None) -> int:
    jobs = 1 if n_jobs is None else check_count("n_jobs", n_jobs, -1024, 2**20)
    if jobs == 0:
        raise FitError("n_jobs must not be 0. Use 1 for one core, or -1 for all.")
    return jobs if jobs > 0 else max(joblib.cpu_count() + 1 + jobs, 1)
