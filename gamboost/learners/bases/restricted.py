"""Splines whose coefficients c meet linear equations, E c = v.

Such a spline is a particular solution plus the directions in the null space of E. Users
see the coefficients of the whole spline, so that `design` times `coef` is the effect.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import quadprog
from scipy.linalg import null_space

from gamboost._errors import FormulaError
from gamboost._types import Array, Columns
from gamboost.learners.banded import multiply
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import dense
from gamboost.learners.constraints import Constraints

_IMPOSSIBLE = (
    "no curve with this shape and these knots passes through the points. Check "
    "through= against the constraint, or give more knots."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Restricted(Spline):
    @classmethod
    def _of(cls, spline: Spline, **more: Any) -> Self:
        return cls(**{f.name: getattr(spline, f.name) for f in fields(Spline)}, **more)

    @cached_property
    def _whole(self) -> Spline:
        return Spline(**{f.name: getattr(self, f.name) for f in fields(Spline)})

    def _equations(self) -> Array:
        """E, (equations, size)."""
        raise NotImplementedError

    def _vanishing_rows(self) -> Array:
        return np.vstack([super()._vanishing_rows(), self._equations()])

    @cached_property
    def _free(self) -> Array:
        return null_space(self._equations() @ self._unrestricted())

    def transform(self) -> Array:
        return self._unrestricted() @ self._free

    def penalty(self) -> Array:
        return self._free.T @ self._whole.penalty() @ self._free

    @property
    def nullity(self) -> int:
        return self._nullity_under(self._equations())

    def readout(self) -> Array | None:
        return self._whole.readout()

    def design(self, columns: Columns) -> Array:
        return self._whole.design(columns)

    def names(self) -> list[str]:
        return self._whole.names()

    def parametric(self) -> Array:
        return self._whole.parametric()


@dataclass(frozen=True, eq=False, kw_only=True)
class ZeroMean(_Restricted):
    """A margin of a pure interaction: its mean over the rows is 0 (Wood, 2017, 5.6.3).

    `means` has the mean of each B-spline.
    """

    means: Array

    @classmethod
    def of(cls, spline: Spline, columns: Columns) -> "ZeroMean":
        (band,) = spline.bands(columns)
        return cls._of(spline, means=band.as_sparse(spline.size).mean(axis=0))

    def _equations(self) -> Array:
        return self.means[None]

    def with_placed_knots(self, columns: Columns) -> Spline:
        moved = self._whole.with_placed_knots(columns)
        return self if moved is self._whole else self.of(moved, columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class Anchored(_Restricted):
    """A curve that passes `through` some points, (count, 2)."""

    through: Array

    @classmethod
    def of(cls, spline: Spline, through: Array) -> "Anchored":
        # A rising step that vanishes at two points could not move between them.
        total = spline.shape.total or len(through) > 1
        shape = replace(spline.shape, total=total)
        anchored = cls._of(replace(spline, shape=shape), through=through)
        steps = spline.shape.turn * np.sign(np.diff(through[:, 1]))
        turns = np.diff(steps[steps != 0])
        too_many = np.count_nonzero(turns) > 2 if spline.cyclic else (turns > 0).any()
        if too_many:
            raise FormulaError(_IMPOSSIBLE)
        anchored.initial()
        return anchored

    def _equations(self) -> Array:
        at = {self.variable.key: self.through[:, 0]}
        return multiply(self.bands(at), np.eye(self.size))

    def initial(self) -> Array:
        """The smoothest curve through the points that has the shape."""
        directions, values = self._unrestricted(), self.through[:, 1]
        unit = np.abs(values).max() or 1.0
        equations = self._vanishing_rows() @ directions
        wanted = np.pad(values, (len(equations) - len(values), 0)) / unit
        rows, lower = _fixed_rows(self.constraints(), self.size)
        slopes = np.diff(directions, axis=0)  # among straight lines, take the flattest
        cost = dense(self._whole.penalty()) + 1e-6 * slopes.T @ slopes
        try:
            coef = quadprog.solve_qp(
                cost + 1e-10 * np.eye(len(cost)),
                np.zeros(len(cost)),
                np.vstack([equations, rows @ directions]).T,
                np.r_[wanted, lower / unit - 1e-12],
                meq=len(equations),
            )[0]
        except ValueError:
            raise FormulaError(_IMPOSSIBLE) from None
        if not np.ptp(values) and not self.center:  # exactly, which rounding would blur
            return np.full(self.size, values[0])
        return unit * directions @ coef

    @property
    def is_centred(self) -> bool:
        return False

    def landmarks(self) -> Array:
        return np.r_[super().landmarks(), self.through[:, 0]]

    def describe(self) -> str:
        count = len(self.through)
        noun = "points" if count > 1 else "point"
        return f"{super().describe()}, through {count} {noun}"


def _fixed_rows(constraints: Constraints | None, size: int) -> tuple[Array, Array]:
    """The rows and their right side, but for those that await a turning point."""
    if constraints is None:
        return np.zeros((0, size)), np.zeros(0)
    fixed = np.ones(len(constraints.lower), bool)
    for turning in constraints.turnings:
        fixed[turning.rows] = False
    return constraints.matrix[fixed], constraints.lower[fixed]
