"""Bootstrap replicates of a fit's coefficients, and the limits that they give."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gamboost._types import Array, Columns
from gamboost.binding.model import Points
from gamboost.fits.effects import Effect, Intervals
from gamboost.fits.fit import Fit
from gamboost.numerics.coefficients import Coefficients
from gamboost.resampling.intervals import pointwise, simultaneous

Limits = tuple[Array, Array]
# Something with a row for each point, such as predictions, under some coefficients.
Quantity = Callable[[Points, Coefficients], Array]
_DRAWS_AT_ONCE = 2_000_000  # rows × replicates held in memory


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicates:
    fit: Fit  # which gives the estimates
    level: float  # the default one
    starts: Array  # a column for each replicate
    coefs: Array
    description: str

    @property
    def count(self) -> int:
        return self.coefs.shape[1]

    def describe(self) -> str:
        raise NotImplementedError

    def belongs_to(self, fit: Fit) -> bool:
        return self.fit.equals(fit)

    def for_saving(self, with_rows: bool) -> Self:
        return replace(self, fit=self.fit.for_saving(with_rows))

    def _in_parts(
        self, draws: Callable[[Points], Array], at: Points, width: int, level: float
    ) -> Limits:
        """Pointwise limits, a few rows at a time; a row has `width` values."""
        size = max(_DRAWS_AT_ONCE // (self.count * width), 1)
        count = len(next(iter(at.columns.values())))
        parts = [
            pointwise(draws(at.part(slice(first, first + size))), level)
            for first in range(0, max(count, 1), size)
        ]
        lower, upper = map(np.concatenate, zip(*parts, strict=True))
        return lower, upper

    def of_effect(
        self, effect: Effect, columns: Columns, level: float, whole: bool
    ) -> Limits:
        """Limits of an effect: at each point, or for the `whole` curve at once."""
        if whole:
            return simultaneous(effect.values(columns, self.coefs), level)
        return self._in_parts(
            lambda at: effect.values(at.columns, self.coefs),
            Points(columns, ()),
            1,
            level,
        )

    def intervals(self, levels: Any, whole: bool) -> Intervals:
        return lambda effect, columns: {
            level: self.of_effect(effect, columns, level, whole) for level in levels
        }

    def params(self, level: float) -> pd.DataFrame:
        """The linear coefficients with their limits."""
        found = self.fit.linear(Coefficients(self.starts, self.coefs))
        draws = np.reshape(list(found.values()), (-1, self.count))
        lower, upper = pointwise(draws, level)
        return self.fit.params().to_frame("estimate").assign(lower=lower, upper=upper)

    def of(self, quantity: Quantity, at: Points, width: int, level: float) -> Limits:
        """Limits of a quantity with `width` columns."""

        def draws(part: Points) -> Array:
            fits = map(Coefficients, self.starts.T, self.coefs.T)
            return np.stack([quantity(part, fit) for fit in fits], axis=-1)

        return self._in_parts(draws, at, width, level)
