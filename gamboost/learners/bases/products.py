"""Base-learners made of two others: surfaces, varying coefficients, %X% and %+%."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from gamboost._errors import FormulaError
from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.learners.banded import Band
from gamboost.learners.bases.factor import Levels
from gamboost.learners.bases.linear import Linear
from gamboost.learners.basis import (
    INTERCEPT,
    Basis,
    Motion,
    RowCounts,
    Window,
    dense,
    deviations,
)
from gamboost.learners.constraints import Constraints
from gamboost.learners.penalties import Diagonalised


@dataclass(frozen=True, eq=False)
class _Pair(Basis):
    left: Basis
    right: Basis
    weights: tuple[float, float] = (1.0, 1.0)  # of the two penalties

    @property
    def variables(self) -> tuple[Variable, ...]:
        both = self.left.variables + self.right.variables
        return tuple({variable.key: variable for variable in both}.values())

    @property
    def multipliers(self) -> tuple[Variable, ...]:
        return self.left.multipliers + self.right.multipliers

    @property
    def is_centred(self) -> bool:
        return not self.multipliers and self.left.is_centred and self.right.is_centred

    def _join(self, left: Array, right: Array) -> Array:
        """How the operands' transforms make the pair's."""
        raise NotImplementedError

    def _joined(self, left: Array | None, right: Array | None) -> Array | None:
        if left is None and right is None:
            return None
        return self._join(dense(left, self.left.size), dense(right, self.right.size))

    def transform(self) -> Array | None:
        return self._joined(self.left.transform(), self.right.transform())

    def readout(self) -> Array | None:
        return self._joined(self.left.readout(), self.right.readout())

    def metric(self) -> Array:
        return self._join(dense(self.left.metric()), dense(self.right.metric()))

    def _nullities(self) -> list[int]:
        sides = zip((self.left, self.right), self.weights, strict=True)
        return [side.nullity if weight else side.width for side, weight in sides]

    def _join_directions(self, left: int, right: int) -> tuple[Array, Array]:
        """For each direction of the pair, its position on each side, or -1."""
        raise NotImplementedError

    def diagonalised(self) -> Diagonalised:
        left = self.left.diagonalised().weighted(self.weights[0])
        right = self.right.diagonalised().weighted(self.weights[1])
        first, second = self._join_directions(
            left.width(self.left.size), right.width(self.right.size)
        )
        return Diagonalised(
            self._joined(left.directions, right.directions),
            left.take(first) + right.take(second),
        )

    def with_placed_knots(self, columns: Columns) -> Self:
        sides = (side.with_placed_knots(columns) for side in (self.left, self.right))
        return self._with_sides(*sides)

    def with_splines(self, change: Callable[[Any], Basis]) -> Self:
        sides = (side.with_splines(change) for side in (self.left, self.right))
        return self._with_sides(*sides)

    def free_of_units(self) -> Self:
        return self._with_sides(self.left.free_of_units(), self.right.free_of_units())

    def _with_sides(self, left: Basis, right: Basis) -> Self:
        same = left is self.left and right is self.right
        return self if same else replace(self, left=left, right=right)

    def slopes(self) -> dict[str, int]:
        shared = {variable.key for variable in self.left.variables}
        shared &= {variable.key for variable in self.right.variables}
        both = self.left.slopes() | self.right.slopes()
        return {key: sign for key, sign in both.items() if key not in shared}

    def held(self) -> Self:
        return replace(self, left=self.left.held(), right=self.right.held())

    def released(self) -> Self:
        return replace(self, left=self.left.released(), right=self.right.released())

    def unlagged(self, each: bool = False, window: Window = None) -> Basis:
        left, right = (
            self.left.unlagged(each, window),
            self.right.unlagged(each, window),
        )
        return replace(self, left=left, right=right)

    def leaves(self) -> Iterator[Basis]:
        yield from self.left.leaves()
        yield from self.right.leaves()


@dataclass(frozen=True, eq=False)
class Product(_Pair):
    """The row-wise Kronecker product; each side keeps its shape all along the other."""

    # Whether each column of the left side has a curve of its own.
    left_multiplies: ClassVar[bool] = False

    @property
    def size(self) -> int:
        return self.left.size * self.right.size

    @property
    def width(self) -> int:
        return self.left.width * self.right.width

    @property
    def nullity(self) -> int:
        return int(np.prod(self._nullities()))

    def bands(self, columns: Columns) -> list[Band]:
        right = self.right.bands(columns)
        size = self.right.size
        return [a.times(b, size) for a in self.left.bands(columns) for b in right]

    def derivative_bands(
        self, columns: Columns, motion: Motion, order: int
    ) -> list[Band]:
        return [  # Leibniz's rule
            a.times(b, self.right.size).scaled(
                np.full(len(a.values), math.comb(order, k))
            )
            for k in range(order + 1)
            for a in self.left.derivative_bands(columns, motion, k)
            for b in self.right.derivative_bands(columns, motion, order - k)
        ]

    def design(self, columns: Columns) -> Array:
        left, right = self.left.design(columns), self.right.design(columns)
        return np.einsum("ia,ib->iab", left, right).reshape(-1, len(self.names()))

    def _join(self, left: Array, right: Array) -> Array:
        return np.kron(left, right)

    def read(self, coef: Array) -> Array:
        if type(self.left) is not Levels or type(self).readout is not _Pair.readout:
            return super().read(coef)
        each = coef.reshape(self.left.size, self.right.size, -1)  # there may be many
        matrix = dense(self.right.readout(), self.right.size)
        return (matrix @ each).reshape(-1, *coef.shape[1:])

    def penalty(self) -> Array:
        left, right = self.left.penalty(), self.right.penalty()
        first, second = self.left.metric(), self.right.metric()
        if max(left.ndim, right.ndim, first.ndim, second.ndim) > 1:
            left, right, first, second = map(dense, (left, right, first, second))
        a, b = self.weights
        return a * np.kron(left, second) + b * np.kron(first, right)

    def _join_directions(self, left: int, right: int) -> tuple[Array, Array]:
        return np.divmod(np.arange(left * right), right)

    @property
    def limits(self) -> tuple[float, float]:
        lower, upper = zip(self.left.limits, self.right.limits, strict=True)
        return max(lower), min(upper)

    def _left_rows(self) -> Array:
        """Where along the left side the right side's constraints must hold."""
        return self.left.hull()

    def row_counts(self) -> RowCounts:
        left, right = self.left.row_counts(), self.right.row_counts()
        rows = left.constraints * right.hull + self._left_count() * right.constraints
        return RowCounts(left.hull * right.hull, rows)

    def _left_count(self) -> int:
        return self.left.row_counts().hull

    def constraints(self) -> Constraints | None:
        """The right side's rows come last; transformation models rely on that."""
        parts = []
        if shape := self.left.constraints():
            hull = self.right.hull()
            origin = np.repeat(np.arange(len(shape.matrix)), len(hull))
            parts.append(shape.spread(np.kron(shape.matrix, hull), origin))
        if shape := self.right.constraints():
            hull = self._left_rows()
            origin = np.tile(np.arange(len(shape.matrix)), len(hull))
            curves = len(hull) if self.left_multiplies else 1
            parts.append(shape.spread(np.kron(hull, shape.matrix), origin, curves))
        return Constraints.stack(parts)

    def stiffness(self) -> Array | None:
        left, right = self.left.stiffness(), self.right.stiffness()
        parts = [] if left is None else [np.kron(left, np.eye(self.right.size))]
        parts += [] if right is None else [np.kron(np.eye(self.left.size), right)]
        return np.sum(parts, axis=0) if parts else None

    def initial(self) -> Array:
        left, right = self.left.initial(), self.right.initial()
        if not (left.any() or right.any()):
            return np.zeros(self.size)
        # Both sides' bounds apply, and the one further from zero meets the other.
        if np.abs(left).max() >= np.abs(right).max():
            return np.kron(left, _constant(self.right, self.right.hull()))
        return np.kron(_constant(self.left, self._left_rows()), right)

    def hull(self) -> Array:
        return np.kron(self.left.hull(), self.right.hull())

    def names(self) -> list[str]:
        right = self.right.names()
        return [_interaction(a, b) for a in self.left.names() for b in right]

    def parametric(self) -> Array:
        return np.outer(self.left.parametric(), self.right.parametric()).ravel()

    def describe(self) -> str:
        return f"{self.left.describe()} × {self.right.describe()}"


@dataclass(frozen=True, eq=False)
class CentredProduct(Product):
    """Only a surface's deviation from the part that its penalty leaves free."""

    @property
    def width(self) -> int:
        return super().width - super().nullity

    @property
    def nullity(self) -> int:
        return 0

    def transform(self) -> Array:
        penalised = deviations(super().penalty(), super().nullity)
        return dense(super().transform(), self.size) @ penalised

    def readout(self) -> Array:
        return np.linalg.pinv(self.transform())

    def design(self, columns: Columns) -> Array:
        return Basis.design(self, columns)

    def penalty(self) -> Array:
        return np.eye(self.width)

    def metric(self) -> Array:
        return np.ones(self.width)

    def diagonalised(self) -> Diagonalised:
        whole = super().diagonalised()
        (kept,) = np.nonzero(whole.penalised(self.size))
        directions = dense(whole.directions, self.size)[:, kept]
        return Diagonalised(directions, whole.take(kept))

    def names(self) -> list[str]:
        name = ":".join(variable.name for variable in self.variables)
        return [f"{name}[{k}]" for k in range(self.width)]

    def parametric(self) -> Array:
        return np.zeros(self.width, dtype=bool)

    def describe(self) -> str:
        return f"{super().describe()}, deviation"


@dataclass(frozen=True, eq=False)
class Varying(Product):
    """A coefficient of the left side that varies as the right side does.

    Shapes and bounds apply to the coefficient, whatever the multiplier's sign. The
    levels of a factor share their smoothing parameters, unless they are `separate`.
    """

    separate: bool = False
    left_multiplies: ClassVar[bool] = True

    @property
    def variables(self) -> tuple[Variable, ...]:
        both = self.right.variables + self.left.variables
        return tuple({variable.key: variable for variable in both}.values())

    @property
    def multipliers(self) -> tuple[Variable, ...]:
        return self.left.variables + self.right.multipliers

    def released(self) -> Self:
        by = self.left
        if isinstance(by, Linear):
            by = replace(by, hold=False)
        return replace(self, left=by, right=self.right.released())

    def diagonalised(self) -> Diagonalised:
        by = self.left.diagonalised().weighted(self.weights[0])
        if self.separate:
            return self._level_by_level()
        if by.penalties or not is_random(self):
            return super().diagonalised()
        levels = self.right.diagonalised().weighted(self.weights[1])
        metric = self.left.metric()
        slopes = (
            p._replace(diagonal=np.kron(metric, p.diagonal)) for p in levels.penalties
        )
        return levels._replace(penalties=tuple(slopes))

    def _level_by_level(self) -> Diagonalised:
        curve = self.right.diagonalised().weighted(self.weights[1])
        directions = dense(curve.directions, self.right.size)
        levels, places = self._join_directions(self.left.size, directions.shape[1])
        several = len(curve.penalties) > 1
        penalties = tuple(
            penalty._replace(name=f"{name}, {penalty.name}" if several else name)
            for k, name in enumerate(self.left.names())
            for penalty in curve.take(np.where(levels == k, places, -1))
        )
        return Diagonalised(np.kron(np.eye(self.left.size), directions), penalties)

    def turns(self) -> dict[str, int]:
        return self.right.turns()

    def end_rows(self) -> Array:
        return np.kron(np.eye(self.left.size), self.right.end_rows())

    def _left_count(self) -> int:
        return self.left.size

    def _left_rows(self) -> Array:
        if not isinstance(self.left, Linear):
            return np.eye(self.left.size)
        at_one = {self.left.variables[0].key: np.ones(1)}
        return self.released().left.bands(at_one)[0].values

    def evaluate(self, columns: Columns, coef: Array) -> Array:
        # Level by level, so that the right side applies its own rule beyond its range.
        (by,) = self.left.bands(columns)
        blocks = coef.reshape(self.left.size, self.right.size, *coef.shape[1:])
        effect = np.zeros((len(by.values), *coef.shape[1:]))
        for k, unit in enumerate(self._left_rows().sum(axis=1)):
            rows = slice(None) if by.start is None else by.start == k
            part = {v.key: columns[v.key][rows] for v in self.right.variables}
            curve = self.right.evaluate(part, unit * blocks[k])
            effect[rows] = (curve.T * (by.values[rows, 0] / unit)).T
        return effect

    def names(self) -> list[str]:
        right = self.right.names()
        return [_interaction(b, a) for a in self.left.names() for b in right]

    def describe(self) -> str:
        return f"{self.right.describe()}, by {self.left.variables[0].name}"


@dataclass(frozen=True, eq=False)
class Sum(_Pair):
    """Two designs side by side, fitted in one step."""

    @property
    def size(self) -> int:
        return self.left.size + self.right.size

    @property
    def width(self) -> int:
        return self.left.width + self.right.width

    @property
    def nullity(self) -> int:
        return sum(self._nullities())

    def bands(self, columns: Columns) -> list[Band]:
        right = [band.shifted(self.left.size) for band in self.right.bands(columns)]
        return self.left.bands(columns) + right

    def derivative_bands(
        self, columns: Columns, motion: Motion, order: int
    ) -> list[Band]:
        left = self.left.derivative_bands(columns, motion, order)
        right = self.right.derivative_bands(columns, motion, order)
        return left + [band.shifted(self.left.size) for band in right]

    def design(self, columns: Columns) -> Array:
        return np.hstack([self.left.design(columns), self.right.design(columns)])

    def evaluate(self, columns: Columns, coef: Array) -> Array:
        left, right = np.split(coef, [self.left.size])
        return self.left.evaluate(columns, left) + self.right.evaluate(columns, right)

    def _join(self, left: Array, right: Array) -> Array:
        return block_diag(left, right)

    def _join_directions(self, left: int, right: int) -> tuple[Array, Array]:
        first, second = np.arange(left), np.arange(right)
        return np.r_[first, np.full(right, -1)], np.r_[np.full(left, -1), second]

    def penalty(self) -> Array:
        return block_diag(
            self.weights[0] * dense(self.left.penalty()),
            self.weights[1] * dense(self.right.penalty()),
        )

    def row_counts(self) -> RowCounts:
        left, right = self.left.row_counts(), self.right.row_counts()
        return RowCounts(left.hull * right.hull, left.constraints + right.constraints)

    def constraints(self) -> Constraints | None:
        left, right = self.left.constraints(), self.right.constraints()
        left = left.padded(0, self.right.size) if left else None
        right = right.padded(self.left.size, 0) if right else None
        return Constraints.stack([left, right])

    def stiffness(self) -> Array | None:
        parts = [(side.stiffness(), side.size) for side in (self.left, self.right)]
        if all(part is None for part, _ in parts):
            return None
        return block_diag(*(np.zeros((n, n)) if p is None else p for p, n in parts))

    def end_rows(self) -> Array:
        return block_diag(self.left.end_rows(), self.right.end_rows())

    def initial(self) -> Array:
        return np.concatenate([self.left.initial(), self.right.initial()])

    def hull(self) -> Array:
        left, right = self.left.hull(), self.right.hull()
        repeated = np.kron(left, np.ones((len(right), 1)))
        tiled = np.kron(np.ones((len(left), 1)), right)
        return np.hstack([repeated, tiled])

    def names(self) -> list[str]:
        return self.left.names() + self.right.names()

    def parametric(self) -> Array:
        return np.concatenate([self.left.parametric(), self.right.parametric()])

    def describe(self) -> str:
        return f"{self.left.describe()} + {self.right.describe()}"


def is_random(basis: Basis) -> bool:
    """Whether it is a random intercept or slope, so that X'X and K are diagonal."""
    if isinstance(basis, Varying):
        return is_random(basis.right)
    return type(basis) is Levels


def _constant(basis: Basis, rows: Array) -> Array:
    """Coefficients that give 1 at each of `rows`."""
    transform = dense(basis.transform(), basis.size)
    solution = np.linalg.lstsq(rows @ transform, np.ones(len(rows)), rcond=None)[0]
    coef = transform @ solution
    if not np.allclose(rows @ coef, 1.0):
        raise FormulaError(
            "the bounds exclude 0, but the other side of the product must be 0 "
            "somewhere. Let the bounds include 0."
        )
    return coef


def _interaction(first: str, second: str) -> str:
    return ":".join(name for name in (first, second) if name != INTERCEPT) or INTERCEPT
