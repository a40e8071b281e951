"""Linear constraints on a term's coefficients."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gamboost._types import Array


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
        given = [part for part in parts if part is not None]
        if not given:
            return None
        return Constraints(
            np.vstack([part.matrix for part in given]),
            np.concatenate([part.lower for part in given]),
            np.concatenate([part.total for part in given]),
            np.concatenate([part.strength for part in given]),
            max(part.niter for part in given),
            stacked_turnings(given),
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
