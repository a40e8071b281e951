"""Linear constraints on a term's coefficients, and the shapes that they impose."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gamboost._errors import FormulaError
from gamboost._types import Array

# The order of the derivative that a shape restricts, and its sign. That of a shape
# that turns is the sign before the turning point.
SHAPES = {
    "increasing": (1, 1),
    "decreasing": (1, -1),
    "convex": (2, 1),
    "concave": (2, -1),
    "positive": (0, 1),
    "negative": (0, -1),
    "peak": (1, 1),
    "valley": (1, -1),
}
TURNING = ("peak", "valley")


class Turning(NamedTuple):
    """Rows that hold up to a turning point and are reversed after it.

    The fitter chooses the point. `places` orders the `rows` along the curve. A
    `cyclic` curve turns twice.
    """

    rows: Array
    places: Array
    cyclic: bool = False


@dataclass(frozen=True, eq=False)
class Constraints:
    """Linear constraints `matrix @ coefficients >= lower`.

    A row that is `total` holds for the accumulated coefficients, any other for each
    step. `strength` is the weight of a row's asymmetric penalty, or infinite if the
    row is to hold exactly.
    """

    matrix: Array
    lower: Array
    total: Array
    strength: Array
    niter: int
    turnings: tuple[Turning, ...] = ()

    def spread(self, matrix: Array, origin: Array, curves: int = 1) -> "Constraints":
        """New rows, each with the settings of the old row that `origin` names.

        They fall into so many equal `curves`, each with turning points of its own.
        """
        settings = self.lower[origin], self.total[origin], self.strength[origin]
        turnings = []
        for turning in self.turnings:
            places = np.full(len(self.matrix), -1)
            places[turning.rows] = turning.places
            turnings += [
                turning._replace(rows=rows, places=places[origin[rows]])
                for rows in np.split(np.flatnonzero(places[origin] >= 0), curves)
            ]
        return Constraints(matrix, *settings, self.niter, tuple(turnings))

    @staticmethod
    def stack(parts: Iterable["Constraints | None"]) -> "Constraints | None":
        present = [part for part in parts if part is not None]
        if not present:
            return None
        return Constraints(
            np.vstack([part.matrix for part in present]),
            np.concatenate([part.lower for part in present]),
            np.concatenate([part.total for part in present]),
            np.concatenate([part.strength for part in present]),
            max(part.niter for part in present),
            stacked_turnings(present),
        )

    def normalised(self) -> "Constraints":
        """With 1 as the largest entry of each row, whatever the units of a `by`."""
        lengths = np.abs(self.matrix).max(axis=1)
        lengths[lengths == 0] = 1.0
        return replace(
            self, matrix=self.matrix / lengths[:, None], lower=self.lower / lengths
        )

    def padded(self, before: int, after: int) -> "Constraints":
        return replace(self, matrix=np.pad(self.matrix, ((0, 0), (before, after))))


def stacked_turnings(parts: list[Constraints]) -> tuple[Turning, ...]:
    """Those of all parts, once their rows stand one below the other."""
    firsts = np.cumsum([0, *(len(part.matrix) for part in parts)])
    return tuple(
        turning._replace(rows=turning.rows + first)
        for part, first in zip(parts, firsts, strict=False)
        for turning in part.turnings
    )


@dataclass(frozen=True)
class Shape:
    """The shapes and bounds of one margin, and how they are enforced."""

    names: tuple[str, ...] = ()
    lower: float = -np.inf
    upper: float = np.inf
    total: bool = False
    strength: float = np.inf
    niter: int = 10
    at: float | None = None  # the place of a peak or a valley, unless it is estimated

    @property
    def turn(self) -> int:
        """1 for a peak, -1 for a valley, and otherwise 0."""
        return ("peak" in self.names) - ("valley" in self.names)

    def restricts(self, *orders: int) -> bool:
        return any(SHAPES[name][0] in orders for name in self.names)

    @property
    def limits(self) -> tuple[float, float]:
        """The co-domain that the bounds and a sign leave together."""
        lower = max(self.lower, 0.0) if "positive" in self.names else self.lower
        upper = min(self.upper, 0.0) if "negative" in self.names else self.upper
        return lower, upper

    @property
    def bounded(self) -> bool:
        return self.limits != (-np.inf, np.inf)

    @property
    def initial(self) -> float:
        """The constant nearest to zero that lies within the limits."""
        return float(np.clip(0.0, *self.limits))

    def slopes(self, key: str) -> dict[str, int]:
        sign = ("increasing" in self.names) - ("decreasing" in self.names)
        return {key: sign} if sign else {}

    def check(self, variable: str, cyclic: bool) -> None:
        """Refuse shapes that contradict each other."""
        for order, only in enumerate(("zero", "a constant", "a straight line")):
            clash = [name for name in self.names if SHAPES[name][0] == order]
            if len(clash) > 1:
                raise FormulaError(
                    f"only {only} is both {clash[0]} and {clash[1]} in {variable}. "
                    "Keep one of the two."
                )
            if clash and order and cyclic and clash[0] not in TURNING:
                raise FormulaError(
                    f"a cyclic effect of {variable} returns to its start, so it is "
                    f"{clash[0]} only if it is constant. Drop cyclic=True, or use "
                    'constraint="none" for this variable.'
                )
        if self.at is not None and cyclic:
            raise FormulaError(
                "a cyclic curve has both a peak and a valley, whose places gb.gam "
                "estimates. Leave out at=."
            )
        if self.limits[0] >= self.limits[1]:
            raise FormulaError(
                f"the bounds and signs leave no room: the effect would be at least "
                f"{self.limits[0]:g} and at most {self.limits[1]:g}. Widen them."
            )

    def count_rows(self, size: int) -> int:
        """The number of constraints on so many coefficients."""
        bounds = int(np.isfinite([self.lower, self.upper]).sum())
        shapes = sum(max(size - SHAPES[name][0], 0) for name in self.names)
        return shapes + bounds * size

    def constraints(
        self,
        differences: Callable[[int], Array],
        flanks: Callable[[], Array] | None = None,
        cyclic: bool = False,
    ) -> Constraints | None:
        """The rows, from a basis's differences of each order (0: its values).

        A shape that turns needs the basis's `flanks`: the rows of a peak `at` its
        place, or if that is open, the slopes in their order.
        """
        rows = [(*SHAPES[name], 0.0, self.total) for name in self.names]
        for sign, bound in ((1, self.lower), (-1, self.upper)):
            if np.isfinite(bound):
                rows.append((0, sign, sign * bound, True))
        parts = []
        for order, sign, lower, total in rows:
            turns = order == 1 and self.turn
            matrix = sign * (flanks() if turns and flanks else differences(order))
            lowers, totals, strengths = (
                np.full(len(matrix), value) for value in (lower, total, self.strength)
            )
            parts.append(Constraints(matrix, lowers, totals, strengths, self.niter))
            if turns and self.at is None:
                places = np.arange(len(matrix))
                turning = Turning(places, places, cyclic)
                parts[-1] = replace(parts[-1], turnings=(turning,))
        return Constraints.stack(parts)

    def words(self) -> list[str]:
        if np.isfinite([self.lower, self.upper]).any():
            return [*self.names, f"in [{self.lower:g}, {self.upper:g}]"]
        return list(self.names)
