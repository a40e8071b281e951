"""Radial basis functions: kriging on a few knots, with a Matérn correlation."""

from dataclasses import dataclass, replace

import numpy as np

from gamboost._errors import DataError, FormulaError
from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.learners.banded import Band
from gamboost.learners.basis import INTERCEPT, Basis, Motion, RowCounts

_UNCORRELATED = 9.2334  # the distance at which the correlation has fallen to 0.001
_CROWD, _SAMPLE = 3, 20_000  # rows
_MOST_STRETCH = 8.0  # in a joint fit: that distance over the width of most centres


@dataclass(frozen=True, eq=False)
class Radial(Basis):
    """A constant, any plane, and (1 + r) exp(-r) at r `reach`es from each centre."""

    covariates: tuple[Variable, ...]
    centres: Array
    reach: float
    plane: bool = False  # which the penalty leaves free

    @classmethod
    def of(
        cls, covariates: list[Variable], columns: Columns, knots: int | Array
    ) -> "Radial":
        points = np.column_stack([columns[v.key] for v in covariates])
        if isinstance(knots, int):
            centres = _centres(points, knots)
        else:
            centres = np.unique(knots, axis=0)
        if len(centres) < 3:
            raise DataError("it needs at least 3 distinct places. Use bols.")
        widest = np.linalg.norm(centres[:, None] - centres, axis=2).max()
        return cls(tuple(covariates), centres, float(widest / _UNCORRELATED))

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.covariates

    @property
    def size(self) -> int:
        return self.nullity + len(self.centres)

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
        constant = np.full(len(r), float(not order))
        lines = [self._line(v, columns, motion, order) for v in self._planar]
        values = np.column_stack([constant, *lines, factor * np.exp(-r)])
        return [Band(values, np.arange(self.size))]

    @property
    def _planar(self) -> tuple[Variable, ...]:
        return self.covariates if self.plane else ()

    def _line(
        self, variable: Variable, columns: Columns, motion: Motion, order: int
    ) -> Array:
        x = np.asarray(columns[variable.key]) - variable.mean
        if order:
            x = motion[variable.key][order - 1] if variable.key in motion else 0 * x
        return x / ((variable.high - variable.low) or 1.0)

    def penalty(self) -> Array:
        at = dict(zip((v.key for v in self.covariates), self.centres.T, strict=True))
        correlation = self.bands(at)[0].values[:, self.nullity :]
        return np.pad(correlation + 1e-10 * np.eye(len(correlation)), (self.nullity, 0))

    @property
    def nullity(self) -> int:
        return 1 + len(self._planar)

    def with_placed_knots(self, columns: Columns) -> "Radial":
        """A few far places would stretch the reach until all others look alike."""
        middle = np.median(self.centres, axis=0)
        distances = np.linalg.norm(self.centres - middle, axis=1)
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
        return [INTERCEPT, *(f"{name}[{k}]" for k in range(self.size - 1))]

    def describe(self) -> str:
        return f"radial, {len(self.centres)} knots"


def _centres(points: Array, count: int) -> Array:
    """At most `count` nodes of a square lattice, spread over the points, (n, d).

    A saved file has the centres, so they must not be the places of rows. The lattice is
    as coarse as the centres' spacing allows, and a cell holds a few rows at the least.
    """
    from scipy.spatial import KDTree  # slow to import

    spread = _filling(np.unique(points, axis=0), count)
    if len(spread) < 3:
        return spread
    closest = KDTree(spread).query(spread, 2)[0][:, 1].min()
    some = points[:: len(points) // _SAMPLE + 1]
    crowd = KDTree(some).query(spread, min(_CROWD + 1, len(some) // 3 + 1))[0]
    crowd_radius = np.median(crowd.reshape(len(spread), -1)[:, -1])
    side = max(closest / np.sqrt(points.shape[1]), crowd_radius)
    origin = points.mean(axis=0)
    nodes = np.unique(np.round((points - origin) / side), axis=0)
    return _filling(origin + side * nodes, count)


def _filling(points: Array, count: int) -> Array:
    """Some of the points, each as far as can be from those before it."""
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]
    distances = np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        to_last = np.linalg.norm(points - points[chosen[-1]], axis=1)
        distances = np.minimum(distances, to_last)
        # Nodes of a lattice tie, and rounding must not choose among them.
        chosen.append(int((distances > (1 - 1e-9) * distances.max()).argmax()))
    return points[chosen]
