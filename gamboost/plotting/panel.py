"""What a panel shows, as plain data. Making one does not load matplotlib."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from gamboost._types import Array


@dataclass(frozen=True, eq=False)
class Panel:
    """An effect on a grid. `intervals` maps a level to its lower and upper limits."""

    title: str
    quantity: str
    numbers: pd.DataFrame
    factors: pd.DataFrame
    estimate: Array
    intervals: dict[float, tuple[Array, Array]] = field(default_factory=dict)
    rug: Any = None
    sort: bool = False
    boosted: Array | None = None  # drawn beside an `estimate` that is the joint fit's
    scale: tuple[float, float] = (0.0, 1.0)  # the middle and the reach of the colours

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
        )

    def level_labels(self) -> pd.Series:
        labels = [
            ", ".join(map(str, row)) for row in self.factors.to_numpy(dtype=object)
        ]
        return pd.Series(labels, dtype=object)

    def by_level(self) -> list[tuple[str, "Panel"]]:
        labels = self.level_labels()
        return [
            (label, self.rows((labels == label).to_numpy()))
            for label in labels.unique()
        ]

    @property
    def factor_names(self) -> str:
        return ", ".join(map(str, self.factors.columns))
