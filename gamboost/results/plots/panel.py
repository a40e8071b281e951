"""What a panel shows, as plain data. Making one does not load matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gamboost._types import Array


def as_label(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def row_labels(table: pd.DataFrame) -> list[str]:
    return [", ".join(map(as_label, row)) for row in table.to_numpy(object)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Panel:
    """An effect on a grid. `intervals` maps a level to its lower and upper limits.

    All values are on the scale of the link, even if they are shown as their `exp`.
    """

    title: str
    quantity: str
    numbers: pd.DataFrame
    factors: pd.DataFrame
    estimate: Array
    intervals: dict[float, tuple[Array, Array]] = field(default_factory=dict)
    rug: Any = None
    sort: bool = False
    is_random: bool = False
    studies: Sequence[Array] = ()  # the effects of which `estimate` is the pooled one
    reach: tuple[float, float] | None = None  # values that the vertical axis must hold
    boosted: Array | None = None  # drawn beside an `estimate` that is the joint fit's
    exp: bool = False
    contrast: bool = False  # whether 0 stands for a reference value
    residuals: "Panel | None" = None
    near: Array | None = None  # where a surface has data near by, unless everywhere
    points: "Panel | None" = None  # the places of those data
    scale: tuple[float, float] = (0.0, 1.0)  # the middle and the reach of the colours

    def shown(self, values: Any) -> Any:
        return np.exp(np.clip(values, -300, 300)) if self.exp else values

    def rows(self, keep: Array) -> "Panel":
        intervals = {
            k: (low[keep], high[keep]) for k, (low, high) in self.intervals.items()
        }
        return replace(
            self,
            numbers=self.numbers[keep],
            factors=self.factors[keep],
            estimate=self.estimate[keep],
            intervals=intervals,
            boosted=None if self.boosted is None else self.boosted[keep],
            near=None if self.near is None else self.near[keep],
        )

    def without_factors(self) -> "Panel":
        return replace(self, factors=self.factors.iloc[:, :0])

    def level_labels(self) -> pd.Series:
        return pd.Series(row_labels(self.factors), dtype=object)

    def of_level(self, label: str) -> "Panel":
        return self.rows((self.level_labels() == label).to_numpy())

    def by_level(self) -> list[tuple[str, "Panel"]]:
        labels = self.level_labels()
        return [
            (label, self.rows((labels == label).to_numpy()))
            for label in labels.unique()
        ]

    @property
    def factor_names(self) -> str:
        return ", ".join(map(str, self.factors.columns))

    @property
    def variable_names(self) -> str:
        return ", ".join(map(str, [*self.numbers, *self.factors]))
