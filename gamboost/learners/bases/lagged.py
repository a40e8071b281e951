"""Distributed lags: a surface in a value and its lag, summed over the lags."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gamboost._errors import FormulaError
from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.learners.banded import Band, multiply
from gamboost.learners.bases.products import Product
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis, Motion, RowCounts, Window
from gamboost.learners.constraints import Constraints, Shape

LAG = "lag"  # the name and the role of the variable that counts the lags


def lag_spline(breaks: Array) -> Spline:
    """A broken line, since only whole lags occur."""
    first, last = breaks[[0, -1]].tolist()
    variable = Variable(
        LAG, LAG, (), "number", first, last, (first + last) / 2, role=LAG
    )
    return Spline(variable, breaks, degree=1, order=min(2, len(breaks) - 1))


def whole_lags(lag: Variable) -> Array:
    return np.arange(lag.low, lag.high + 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Lagged(Product):
    """`left` is the spline in the value, and `right` that in the lag.

    The data see only the sum of the constants at each lag. So a `sign` and a
    `lag_shape` concern the effect against the value `reference`. If the value's margin
    is monotone or linear, the latter concerns each slope, and so any contrast.
    """

    left: Spline
    right: Spline
    lags: tuple[Variable, ...]
    sign: Shape
    lag_shape: Shape
    reference: float

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple({variable.key: variable for variable in self.lags}.values())

    @property
    def linear(self) -> bool:
        return self.left.size == 2

    @cached_property
    def _at_lags(self) -> Array:
        lags = whole_lags(self.right.variable)
        return self.right.design({self.right.variable.key: lags})

    def _summed(
        self, columns: Columns, bands: Callable[[Columns], list[Band]]
    ) -> list[Band]:
        count = len(columns[self.lags[0].key])
        unit = np.eye(self.left.size)
        total = np.zeros((self.right.size, count, self.left.size))
        keys = np.array([variable.key for variable in self.lags])
        for key in dict.fromkeys(keys.tolist()):  # one value may stand at all lags
            if at_lag := bands({self.left.variable.key: columns[key]}):
                values, shares = multiply(at_lag, unit), (keys == key) @ self._at_lags
                for k in np.flatnonzero(shares):
                    total[k] += shares[k] * values
        values = np.moveaxis(total, 0, -1).reshape(count, self.size)
        return [Band(values, np.arange(self.size))]

    def bands(self, columns: Columns) -> list[Band]:
        return self._summed(columns, self.left.bands)

    def derivative_bands(
        self, columns: Columns, motion: Motion, order: int
    ) -> list[Band]:
        return self._summed(
            columns, lambda at_lag: self.left.derivative_bands(at_lag, motion, order)
        )

    def unlagged(self, each: bool = False, window: Window = None) -> Basis:
        if each:
            return Product(self.left, self.right)
        steady = replace(self, lags=(self.left.variable,) * len(self.lags))
        if window is None:
            return steady
        parts = {f.name: getattr(steady, f.name) for f in fields(steady)}
        return _Windowed(**parts, window=window)

    def slopes(self) -> dict[str, int]:
        signs = self.left.slopes().values()
        return {variable.key: sign for variable in self.lags for sign in signs}

    def with_placed_knots(self, columns: Columns) -> Self:
        unlagged = {self.left.variable.key: columns[self.lags[0].key]}
        left = self.left.with_placed_knots(unlagged)
        return self if left is self.left else replace(self, left=left)

    def with_splines(self, change: Callable[[Any], Basis]) -> Self:
        return self

    def constraints(self) -> Constraints | None:
        at_reference = {self.left.variable.key: np.array([self.reference])}
        hull = self.left.hull_through(self.reference)
        against = hull - self.left.design(at_reference)
        against = against[np.abs(against).max(axis=1) > 1e-12]
        rows = self.left.sign_rows(1) if self.linear or self.slopes() else against
        margins = super().constraints()
        sign = self.sign.constraints(lambda _: np.kron(against, self.right.hull()))
        along_lags = self.lag_shape.constraints(
            lambda order: np.kron(rows, self.right.sign_rows(order))
        )
        return Constraints.stack([margins, sign, along_lags])

    def row_counts(self) -> RowCounts:
        shapes = len(self.sign.names + self.lag_shape.names + self.left.shape.names)
        return RowCounts(self.size, shapes * self.size)

    def hull(self) -> Array:
        raise FormulaError(
            "a shape on the other side of a product cannot be kept across blag. Use "
            "blag with by=, or as a term of its own."
        )

    def leaves(self) -> Iterator[Basis]:
        yield self

    def extent(self, variable: Variable) -> tuple[float, float] | None:
        return self.left.extent(variable)

    def caveat(self, columns: Columns) -> str | None:
        values = np.unique([columns[variable.key] for variable in self.variables])
        return self.left.caveat({self.left.variable.key: values})

    def readout(self) -> Array | None:
        if not self.linear:
            return None
        return np.kron([[-1, 1]] / np.diff(self.left.breaks), self._at_lags)

    def design(self, columns: Columns) -> Array:
        if not self.linear:
            return self.bands(columns)[0].values
        return np.column_stack([columns[variable.key] for variable in self.lags])

    def names(self) -> list[str]:
        return [v.name for v in self.lags] if self.linear else super().names()

    def parametric(self) -> Array:
        return np.zeros(len(self.names()), dtype=bool)

    def describe(self) -> str:
        value = self.left.shape.words() + self.sign.words()
        if self.linear:
            value.insert(0, "linear")
        lags = f"lags {self.right.variable.low:g} to {self.right.variable.high:g}"
        if self.lag_shape.names:
            lags = f"{', '.join(self.lag_shape.names)} over {lags}"
        return f"{', '.join(value) or 'smooth'}; {lags}"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Windowed(Lagged):
    """For a question about the fit: only the lags of a window count."""

    window: tuple[int, int]

    @cached_property
    def _at_lags(self) -> Array:
        lags = whole_lags(self.right.variable)
        return super()._at_lags * (lags == lags.clip(*self.window))[:, None]
