"""A numeric column rounded to a few values, and stored as their positions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gamboost._native import kernel
from gamboost._types import Array

_SAMPLE = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Binned(NDArrayOperatorsMixin):
    """It acts as the array ``values[codes]``, which it never keeps."""

    values: Array
    codes: Array

    @classmethod
    def of(cls, x: Array, bins: int) -> "Binned":
        """Half of the values are evenly spaced, and half are quantiles.

        A column with no more distinct values than that stays exact.
        """
        rows = np.random.default_rng(0).integers(len(x), size=_SAMPLE)
        sample = np.sort(x[rows] if len(x) > _SAMPLE else x)
        few = np.count_nonzero(np.diff(sample)) < bins
        if few and len(values := np.unique(x)) <= bins:
            return cls._rounding(x, values)
        ranks = np.linspace(0, len(sample) - 1, bins // 2).astype(np.intp)
        even = np.linspace(x.min(), x.max(), bins - bins // 2)
        return cls._rounding(x, np.union1d(even, sample[ranks]))

    @classmethod
    def _rounding(cls, x: Array, values: Array) -> "Binned":
        codes = np.empty(len(x), np.uint8 if len(values) <= 256 else np.uint16)
        borders = np.full(1 << (len(values) - 1).bit_length(), np.inf)
        borders[: len(values) - 1] = (values[:-1] + values[1:]) / 2
        _count_below(borders, x, codes)
        return cls(values, codes)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.values[self.codes].astype(dtype or float, copy=False)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **kw: Any) -> Any:
        return getattr(ufunc, method)(*map(np.asarray, inputs), **kw)

    def __getitem__(self, rows: Any) -> "Binned":
        return Binned(self.values, self.codes[rows])

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape


def some_of_each(x: Any) -> Array:
    """The values that occur in a column; a long one may repeat them."""
    if not isinstance(x, Binned):
        return x
    seen = np.zeros(len(x.values), dtype=bool)
    seen[x.codes] = True
    return x.values[seen]


@kernel
def _count_below(borders: Array, x: Array, codes: Array) -> None:
    """Bisection among 2**k borders, for many rows side by side so that none waits."""
    places = np.empty(512, np.uint32)
    for first in range(0, len(x), 512):
        block, step = x[first : first + 512], len(borders) // 2
        places.fill(0)
        while step:
            for i in range(len(block)):
                border = borders[np.uint32(places[i] + step - 1)]
                places[i] += step * (border < block[i])
            step //= 2
        for i in range(len(block)):
            codes[first + i] = places[i]
