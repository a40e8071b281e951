"""A cache of compiled code that never stops a fit.

With Numba's public `cache=True`, a full disk or a damaged file is an error. So this
module alone uses its private classes, and pyproject.toml bounds its version.
"""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc


class _ForgivingCache(FunctionCache):
    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # damage can make unpickling raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def cached(compiled: Any, function: Any) -> Any:
    with suppress(RuntimeError):  # neither the package nor the user's cache is writable
        compiled._cache = _ForgivingCache(function)  # noqa: SLF001 (it has no setter)
    return compiled


def c_callback(function: Any, signature: Any, options: dict[str, Any]) -> Any:
    """Not yet compiled, unlike that of `numba.cfunc`, so that it can get a cache."""
    return CFunc(function, signature, {}, options)
