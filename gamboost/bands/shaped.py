"""Limits of a whole predictor that respect its monotone terms.

Replicates are unconstrained, so they run wild where only the shape says anything: in a
gap between doses, or at a dose where all respond. For each row, one covariate is moved
along a grid while all else stays. The two edges along that grid become their isotonic
regressions, as an effect's do, and the row's limits are held between their neighbours.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gamboost._types import Array, Columns
from gamboost.binding.model import BoundModel
from gamboost.inputs.variables import Variable
from gamboost.learners.basis import Basis
from gamboost.learners.lagged import Lagged
from gamboost.learners.spline import Spline
from gamboost.resampling.intervals import Limits, isotonic, pointwise

_ENTRIES_AT_ONCE = 2_000_000
_POINTS = 22  # of a grid, and as many again at the covariate's values if those are few


class Slope(NamedTuple):
    """A term whose part in some values rises (1) or falls (-1) with a covariate."""

    basis: Basis
    coef: Array  # a column for each replicate
    columns: Columns
    key: str
    grid: Array
    signs: Array  # in each row; 0 where nothing is known

    def along(self, rows: Array) -> Array:
        """How the part changes as the covariate goes over the grid, (rows, grid, B)."""
        here = {
            v.key: np.asarray(self.columns[v.key])[rows] for v in self.basis.variables
        }
        count = len(rows) if len(here) > 1 else 1
        moved = {
            key: x[:count].repeat(len(self.grid), axis=0) for key, x in here.items()
        }
        moved[self.key] = np.tile(self.grid, count)
        there = self.basis.evaluate(moved, self.coef).reshape(count, len(self.grid), -1)
        return there - self.basis.evaluate(here, self.coef)[:, None]

    def negated(self) -> "Slope":
        return self._replace(coef=-self.coef, signs=-self.signs)


def slopes(
    model: BoundModel, coef: Array, columns: Columns, terms: Sequence[int], k: int
) -> Iterator[Slope]:
    """Those among `terms` in predictor k. A lagged term would have too many."""
    for j in terms:
        basis = model.terms[j].basis
        if model.owners[j] != k or any(isinstance(x, Lagged) for x in basis.leaves()):
            continue
        by = [np.sign(columns[v.key]) for v in basis.multipliers if not v.is_factor]
        for variable in basis.variables:
            if sign := basis.slopes().get(variable.key):
                signs = np.prod(
                    [np.full(len(columns[variable.key]), sign), *by], axis=0
                )
                grid = _grid(model, basis, variable)
                yield Slope(
                    basis, coef[model.slices[j]], columns, variable.key, grid, signs
                )


def _grid(model: BoundModel, basis: Basis, variable: Variable) -> Array:
    """It does not depend on the rows, so neither does any row's limit on the others."""
    if variable.is_factor:
        return np.arange(len(variable.levels), dtype=np.int32)
    breaks = np.array([variable.low, variable.high])
    for leaf in basis.leaves():
        if isinstance(leaf, Spline) and leaf.extent(variable):
            breaks = leaf.breaks
    places = np.linspace(0, len(breaks) - 1, _POINTS)
    points = np.interp(places, np.arange(len(breaks)), breaks)
    seen = model.overview.occupied(variable)
    return np.union1d(points, seen if len(seen) <= _POINTS else ())


def shaped_limits(
    values: Array,
    known: Sequence[Slope],
    edges: Callable[[Array], Limits],
    unit: Array | float = 1.0,
) -> Limits:
    """The `edges` of `values`, (rows, B), held to all slopes in turn.

    Adding `unit` to a row of values raises its edges by 1.
    """
    sides, limits = [values, values], list(edges(values))
    for slope in known:
        size = max(_ENTRIES_AT_ONCE // (len(slope.grid) * values.shape[1]), 1)
        alike, sides = sides[0] is sides[1], [side.copy() for side in sides]
        for sign in (1, -1):
            (chosen,) = np.nonzero(slope.signs == sign)
            for rows in (
                np.split(chosen, range(size, len(chosen), size)) if len(chosen) else ()
            ):
                change, x = (
                    slope.along(rows),
                    np.asarray(slope.columns[slope.key])[rows],
                )
                for k, side in enumerate(sides):
                    if not (k and alike):
                        moved = side[rows, None] + change
                        raw = edges(moved)
                        even = isotonic(raw[0].copy(), raw[1].copy(), [(1, sign)])
                    held = _between(limits[k][rows], even[k], slope.grid, x, sign)
                    # The next slope goes on from the surest point that has this edge.
                    gaps = np.abs(even[k] - held[:, None])
                    nearest = gaps == gaps.min(axis=1, keepdims=True)
                    surest = np.where(nearest, raw[1] - raw[0], np.inf).argmin(axis=1)
                    (changed,) = np.nonzero(held != limits[k][rows])
                    at = changed, surest[changed]
                    side[rows[changed]] = (
                        moved[at] + unit * (held[changed] - raw[k][at])[:, None]
                    )
                    limits[k][rows] = held
    return limits[0], np.maximum(*limits)


def _between(limit: Array, edge: Array, grid: Array, x: Array, sign: int) -> Array:
    """Each row's limit, within its edge at the grid's points on either side of x."""
    padded = np.pad(sign * edge, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    rows, before, after = (
        np.arange(len(x)),
        grid.searchsorted(x, "right"),
        grid.searchsorted(x) + 1,
    )
    return sign * (sign * limit).clip(padded[rows, before], padded[rows, after])


def shaped_draws(draws: Array, known: Sequence[Slope], level: float) -> Array:
    """Draws, (rows, B), shifted and scaled so that their limits respect the slopes."""
    if not known or not np.isfinite(draws).all():
        return draws
    lower, upper = pointwise(draws, level)
    least, most = shaped_limits(draws, known, lambda values: pointwise(values, level))
    (rows,) = np.nonzero(((least != lower) | (most != upper)) & (upper > lower))
    stretch, found = (most - least)[rows] / (upper - lower)[rows], draws.copy()
    found[rows] = (
        least[rows, None] + (draws[rows] - lower[rows, None]) * stretch[:, None]
    )
    return found
