"""Radial basis functions: kriging on a few knots, with a Matérn correlation."""

from dataclasses import dataclass, replace

import numpy as np

from gamboost._errors import DataError, FormulaError
from gamboost._types import Array, Columns
from gamboost.inputs.variables import Variable
from gamboost.learners.banded import Band
from gamboost.learners.basis import INTERCEPT, Basis, Motion, RowCounts

_UNCORRELATED = 9.2334  # the distance at which the correlation has fallen to 0.001
_MOST_STRETCH = 8.0  # in a joint fit: that distance over the width of most centres


@dataclass(frozen=True, eq=False)
class Radial(Basis):
    """A constant, and (1 + r) exp(-r) at r times `reach` from each centre."""

    covariates: tuple[Variable, ...]
    centres: Array
    reach: float

    @classmethod
    def of(
        cls, covariates: list[Variable], columns: Columns, knots: int | Array
    ) -> "Radial":
        points = np.unique(
            np.column_stack([columns[v.key] for v in covariates]), axis=0
        )
        centres = (
            _filling(points, knots)
            if isinstance(knots, int)
            else np.unique(knots, axis=0)
        )
        if len(centres) < 3:
            raise DataError("it needs at least 3 distinct places. Use bols.")
        widest = np.linalg.norm(centres[:, None] - centres, axis=2).max()
        return cls(tuple(covariates), centres, float(widest / _UNCORRELATED))

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.covariates

    @property
    def size(self) -> int:
        return 1 + len(self.centres)

    def bands(self, columns: Columns) -> list[Band]:
        return self.derivative_bands(columns, {}, 0)

    def derivative_bands(
        self, columns: Columns, motion: Motion, order: int
    ) -> list[Band]:
        gaps = {
            v.key: (columns[v.key][:, None] - centres) / self.reach
            for v, centres in zip(self.covariates, self.centres.T, strict=True)
        }
        r = np.sqrt(sum(gap**2 for gap in gaps.values()))
        away, bend = np.zeros((2, *r.shape))
        for key in gaps.keys() & motion.keys():
            speed, acceleration = (rate[:, None] / self.reach for rate in motion[key])
            away += gaps[key] * speed
            bend += speed**2 + gaps[key] * acceleration
        if order == 2:
            factor = away**2 / np.maximum(r, 1e-300) - bend
        else:
            factor = -away if order else 1 + r
        values = np.column_stack(
            [np.full(len(r), float(not order)), factor * np.exp(-r)]
        )
        return [Band(values, np.arange(self.size))]

    def penalty(self) -> Array:
        at = dict(zip((v.key for v in self.covariates), self.centres.T, strict=True))
        correlation = self.bands(at)[0].values[:, 1:]
        return np.pad(correlation + 1e-10 * np.eye(len(correlation)), (1, 0))

    @property
    def nullity(self) -> int:
        return 1

    def with_placed_knots(self, columns: Columns, pull: float = 0.0) -> "Radial":
        """A few far places would stretch the reach until all others look alike."""
        distances = np.linalg.norm(
            self.centres - np.median(self.centres, axis=0), axis=1
        )
        most = float(_MOST_STRETCH * 2 * np.quantile(distances, 0.9) / _UNCORRELATED)
        return replace(self, reach=most) if most < self.reach else self

    def row_counts(self) -> RowCounts:
        return RowCounts(1, 0)

    def hull(self) -> Array:
        raise FormulaError(
            "a shape on the other side of a product cannot be kept across brad. Use "
            "bspatial in its place."
        )

    def extent(self, variable: Variable) -> tuple[float, float] | None:
        mine = variable.key in (v.key for v in self.covariates)
        return (variable.low, variable.high) if mine else None

    def names(self) -> list[str]:
        name = ":".join(variable.name for variable in self.covariates)
        return [INTERCEPT, *(f"{name}[{k}]" for k in range(len(self.centres)))]

    def describe(self) -> str:
        return f"radial, {len(self.centres)} knots"


def _filling(points: Array, count: int) -> Array:
    """Some of the points, each as far as can be from those before it."""
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen, distances = [int(distances.argmin())], np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        distances = np.minimum(
            distances, np.linalg.norm(points - points[chosen[-1]], axis=1)
        )
        chosen.append(int(distances.argmax()))
    return points[chosen]
