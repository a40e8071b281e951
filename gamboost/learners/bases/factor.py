"""Effects of factors: contrasts, ordered levels, random effects and regions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from gamboost._errors import DataError, listing, warn
from gamboost._types import Array, Columns
from gamboost.data.labels import folded
from gamboost.data.variables import Variable
from gamboost.learners.banded import Band
from gamboost.learners.basis import INTERCEPT, Basis, RowCounts, dense, differences
from gamboost.learners.constraints import Constraints, Shape
from gamboost.learners.penalties import Diagonalised

_NO_EVENTS = -40.0  # a log rate


@dataclass(frozen=True, eq=False)
class Levels(Basis):
    """An indicator for each level, with an identity penalty: a random effect."""

    variable: Variable

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (self.variable,)

    @property
    def _first(self) -> int:
        """The first level that has a column; any before it has no effect."""
        return 0

    @property
    def size(self) -> int:
        return len(self.variable.levels) - self._first

    def bands(self, columns: Columns) -> list[Band]:
        column = columns[self.variable.key] - self._first
        values = (column >= 0)[:, None] * 1.0
        return [Band(values, np.arange(1), column.clip(0).astype(np.int32))]

    def meet(self, unseen: list[Any]) -> None:
        """Take note of new levels, whose effect is 0."""
        known = set(map(folded, self.variable.levels))
        if twins := [label for label in unseen if folded(label) in known]:
            warn(
                f"The level(s) {listing(twins)} of {self.variable.name!r} differ from "
                "known ones only in case or outer spaces or punctuation, and count as "
                "new. Recode them if they are the same."
            )

    def penalty(self) -> Array:
        return np.ones(self.size)

    def row_counts(self) -> RowCounts:
        return RowCounts(self.size + 1, 0)

    def hull(self) -> Array:
        return np.eye(self.size + 1, self.size)  # the zero row is an unseen level

    def names(self) -> list[str]:
        return [f"{self.variable.name}[{level}]" for level in self.variable.levels]

    def describe(self) -> str:
        return f"random, {self.size:,} levels"


@dataclass(frozen=True, eq=False)
class _KnownLevels(Levels):
    """Indicators that have nothing to say of a level that they have not seen."""

    def meet(self, unseen: list[Any]) -> None:
        raise DataError(
            f"the model has not seen the level(s) {listing(unseen)} of "
            f"{self.variable.name!r}. It knows {listing(self.variable.levels)}. Recode "
            "those rows, or use brandom, where a new level counts as 0."
        )

    def _level_rows(self) -> Array:
        return np.eye(len(self.variable.levels), self.size, -self._first)

    def hull(self) -> Array:
        return self._level_rows()


@dataclass(frozen=True, eq=False)
class Contrasts(_KnownLevels):
    """Each level against the first, with or without an intercept."""

    intercept: bool = True
    smoothing: str = "ridge"  # or "ordinal", or "cyclic"
    shape: Shape = field(default_factory=Shape)
    penalised: bool = True  # whether the formula asked for a penalty

    @property
    def _first(self) -> int:
        return 0 if self.intercept else 1

    def transform(self) -> Array | None:
        if not self.intercept:
            return None
        matrix = np.eye(self.size)
        matrix[:, 0] = 1.0
        return matrix

    def readout(self) -> Array | None:
        transform = self.transform()
        return None if transform is None else 2 * np.eye(self.size) - transform

    def penalty(self) -> Array:
        if self.smoothing == "ridge":
            return np.eye(self.size) if self.intercept else np.ones(self.size)
        if self.smoothing == "ordinal":
            rows = differences(self.size + 1, 1)[:, 1:]
        else:
            effects = self._level_rows() @ dense(self.transform(), self.size)
            rows = differences(len(effects), 1, cyclic=True) @ effects
        return rows.T @ rows

    @property
    def nullity(self) -> int:
        return int(self.smoothing == "cyclic" and self.intercept)

    def row_counts(self) -> RowCounts:
        levels = len(self.variable.levels)
        return RowCounts(levels, self.shape.count_rows(levels))

    def constraints(self) -> Constraints | None:
        return self.shape.constraints(
            lambda k: np.diff(self._level_rows(), k, axis=0), self._flanks
        )

    def _flanks(self) -> Array:
        steps, at = np.diff(self._level_rows(), axis=0), self.shape.at
        before = np.arange(len(steps)) < (np.inf if at is None else at)
        return np.where(before[:, None], steps, -steps)

    def diagonalised(self) -> Diagonalised:
        diagonal = super().diagonalised().weighted(self.penalised)
        # Its X'X is diagonal too, but only a random effect may pass for one.
        return diagonal._replace(directions=dense(diagonal.directions, self.size))

    def slopes(self) -> dict[str, int]:
        return self.shape.slopes(self.variable.key)

    @property
    def limits(self) -> tuple[float, float]:
        return self.shape.limits

    def initial(self) -> Array:
        return np.full(self.size, self.shape.initial)

    def names(self) -> list[str]:
        contrasts = [f"{self.variable.name}[T.{v}]" for v in self.variable.levels[1:]]
        return [INTERCEPT, *contrasts] if self.intercept else contrasts

    def parametric(self) -> Array:
        return np.ones(self.size, dtype=bool)

    def describe(self) -> str:
        levels = len(self.variable.levels)
        kind = {"ridge": "factor", "ordinal": "ordered factor"}.get(self.smoothing)
        kind = f"{kind}, {levels} levels" if kind else f"cyclic, period {levels} levels"
        return ", ".join([*self.shape.words(), kind])


@dataclass(frozen=True, eq=False)
class Exchangeable(Contrasts):
    """Read against the first level, but with a ridge that treats all levels alike."""

    def transform(self) -> None:
        return None

    def readout(self) -> Array:
        return Contrasts(self.variable).readout()  # type: ignore[return-value]

    def design(self, columns: Columns) -> Array:
        return Contrasts(self.variable).design(columns)

    def penalty(self) -> Array:
        return np.ones(self.size)


@dataclass(frozen=True, eq=False)
class Coded(_KnownLevels):
    """Levels under other contrasts: `coding` has a row for each level."""

    coding: Array
    labels: tuple[str, ...]
    penalised: bool

    def transform(self) -> Array:
        return self.coding

    def penalty(self) -> Array:
        return np.eye(self.width)

    def diagonalised(self) -> Diagonalised:
        return super().diagonalised().weighted(self.penalised)

    def names(self) -> list[str]:
        return list(self.labels)

    def parametric(self) -> Array:
        return np.ones(self.width, dtype=bool)

    def describe(self) -> str:
        return f"factor, {len(self.coding)} levels"


@dataclass(frozen=True, eq=False)
class Regions(_KnownLevels):
    """A Markov random field: neighbours, listed in `edges`, are drawn together."""

    edges: Array

    def _adjacency(self) -> sparse.csr_array:
        entries = np.ones(len(self.edges)), tuple(self.edges.T)
        return sparse.csr_array(entries, shape=(self.size, self.size))

    def penalty(self) -> Array:
        adjacency = self._adjacency().toarray()
        return np.diag(adjacency.sum(axis=1)) - adjacency

    def parts(self) -> Array:
        """For each region, which of the map's unconnected parts it is in."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self._adjacency().toarray(), directed=False)[1]

    @property
    def nullity(self) -> int:
        return int(self.parts().max()) + 1

    def describe(self) -> str:
        return f"Markov field, {self.size:,} regions"


@dataclass(frozen=True, eq=False)
class Strata(_KnownLevels):
    """A free level for each stratum, which makes the model conditional.

    A stratum without events, or a matched set of cases alone, is `eventless`, and
    says nothing of the effects. Its level would move for ever, so it is held.
    """

    eventless: Array

    @property
    def is_centred(self) -> bool:
        return False

    def meet(self, unseen: list[Any]) -> None:
        raise DataError(
            f"the strata {listing(unseen)} are new, and so have no level. For relative "
            "rates, leave this term out with exclude=."
        )

    def diagonalised(self) -> Diagonalised:
        return Diagonalised(None, ())

    def initial(self) -> Array:
        return _NO_EVENTS * self.eventless

    def describe(self) -> str:
        return f"conditioned on, {self.size:,} strata"
