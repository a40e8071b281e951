"""Costly results that are kept for as long as the object that they belong to."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def once_for_each(compute: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """As `cached_property`, for a class of a lower package. It is never pickled."""
    known: WeakKeyDictionary[Owner, Result] = WeakKeyDictionary()

    @wraps(compute)
    def cached(owner: Owner) -> Result:
        if owner not in known:
            known[owner] = compute(owner)
        return known[owner]

    return cached
