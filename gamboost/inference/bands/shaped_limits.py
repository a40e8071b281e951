"""Limits of a whole predictor that respect its monotone terms and its peaks.

Replicates are unconstrained, so they run wild where only the shape says anything: in a
gap between doses, or at a dose where all respond. For each row, one covariate is moved
along a grid while all else stays. The two edges along that grid become their isotonic
regressions, as an effect's do, and the row's limits are held between their neighbours.
A peak is monotone on each flank, from where it is surely lower than at its top.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.inference.bands.limits import Limits, isotonic, pointwise
from gamboost.learners.bases.lagged import Lagged
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis
from gamboost.linalg.batches import batches
from gamboost.model.bound_model import BoundModel

_POINTS = 22  # of a grid, and as many again at the covariate's values if those are few


class _Change(NamedTuple):
    """A term's part in some rows, (rows, B), and along a grid, (rows, grid, B)."""

    here: Array
    there: Array

    def of(self, rows: Array) -> "_Change":
        return self if rows.all() else _Change(self.here[rows], self.there[rows])

    def applied(self, values: Array) -> Array:
        return (values - self.here)[:, None] + self.there

    def at(self, points: Array) -> Array:
        """The change to one point of the grid for each row."""
        return self.there[np.arange(len(points)), points] - self.here


class Slope(NamedTuple):
    """A term whose part in some values rises (1) or falls (-1) with a covariate."""

    basis: Basis
    coef: Array  # a column for each replicate
    columns: Columns
    key: str
    grid: Array
    signs: Array  # in each row; 0 where nothing is known
    turns: bool = False  # the signs are then those of its left flank

    def along(self, rows: Array) -> _Change:
        keys = [variable.key for variable in self.basis.variables]
        here = {key: np.asarray(self.columns[key])[rows] for key in keys}
        count = len(rows) if len(here) > 1 else 1
        points = len(self.grid)
        moved = {key: x[:count].repeat(points, axis=0) for key, x in here.items()}
        moved[self.key] = np.tile(self.grid, count)
        there = self.basis.evaluate(moved, self.coef).reshape(count, points, -1)
        whole = np.broadcast_to(there, (len(rows), *there.shape[1:]))
        return _Change(self.basis.evaluate(here, self.coef), whole)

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
        own, turns = coef[model.slices[j]], basis.turns()
        for variable in basis.variables:
            key = variable.key
            if sign := (basis.slopes() | turns).get(key):
                signs = np.prod([np.full(len(columns[key]), sign), *by], axis=0)
                grid = _grid(model, basis, variable)
                yield Slope(basis, own, columns, key, grid, signs, key in turns)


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
    values: Array, known: Sequence[Slope], edges: Callable[[Array], Limits], unit: Array
) -> Limits:
    """The `edges` of `values`, (rows, B), held to all slopes.

    Adding `unit`, (B,), to a row of values raises its edges by 1. While one covariate
    moves, the others rest where the row is surest, or their noise would hide its gaps.
    """
    lower, upper = np.empty((2, len(values)))
    points = sum(len(slope.grid) for slope in known)
    for batch in batches(len(values), max(points, 1) * values.shape[1]):
        rows = np.arange(batch.start, batch.stop)
        here, changes = values[rows], [slope.along(rows) for slope in known]
        calming = _calming(here, changes, unit) if len(known) > 1 else []
        sides = np.array([here, here])
        for k, (slope, change) in enumerate(zip(known, changes, strict=True)):
            calm = here + sum(calming[:k] + calming[k + 1 :])
            x, signs = np.asarray(slope.columns[slope.key])[rows], slope.signs[rows]
            if slope.turns:
                signs, change = _on_flanks(calm, change, (slope.grid, x, signs), edges)
            for sign in (1, -1):
                chosen = signs == sign
                if chosen.any():
                    place = slope.grid, x[chosen], sign
                    sides[:, chosen] += _displacements(
                        calm[chosen], change.of(chosen), place, edges, unit
                    )
        lower[rows], upper[rows] = edges(sides[0])[0], edges(sides[1])[1]
    return lower, np.maximum(lower, upper)


def _calming(values: Array, changes: list[_Change], unit: Array) -> list[Array]:
    """Each term's change to the point of its grid where the row's values vary least."""
    shifts = [0 * values for _ in changes]
    for k, change in 2 * list(enumerate(changes)):  # the first round is amid the noise
        moved = change.applied(values + sum(shifts[:k] + shifts[k + 1 :]))
        squares = np.einsum("igb,igb->ig", moved, moved)
        variation = squares - (moved @ unit) ** 2 / (unit @ unit)
        shifts[k] = change.at(variation.argmin(axis=1))
    return shifts


def _on_flanks(
    values: Array,
    change: _Change,
    place: tuple[Array, Array, Array],
    edges: Callable[[Array], Limits],
) -> tuple[Array, _Change]:
    """The slope of each row's flank, and a change that stops where that flank does."""
    grid, x, turns = place
    rows, points = np.arange(len(values))[:, None], np.arange(len(grid))
    heights = turns[:, None, None] * change.applied(values)
    top = edges(heights)[0].argmax(axis=1, keepdims=True)
    lesser = edges(heights - heights[rows, top])[1] < 0
    first = np.where(lesser & (points < top), points, -1).max(axis=1)
    last = np.where(lesser & (points > top), points, len(grid)).min(axis=1)
    padded = np.r_[-np.inf, grid, np.inf]
    left, right = x <= padded[first + 1], x >= padded[last + 1]
    start, stop = np.where(right, last, 0), np.where(left, first, len(grid))
    kept = points.clip(start[:, None], stop[:, None])
    return turns * left - turns * right, change._replace(there=change.there[rows, kept])


def _displacements(
    values: Array,
    change: _Change,
    place: tuple[Array, Array, int],
    edges: Callable[[Array], Limits],
    unit: Array,
) -> Array:
    """What to add to the values for their lower and for their upper edge, (2, rows, B).

    Where an edge must move, the values become those of the surest point of the grid
    that shares the new edge, shifted to have it.
    """
    grid, x, sign = place
    shifts = np.zeros((2, *values.shape))
    raw = edges(change.applied(values))
    even = isotonic(raw[0].copy(), raw[1].copy(), [(1, sign)])
    for k, limit in enumerate(edges(values)):
        held = _between(limit, even[k], grid, x, sign)
        gaps = np.abs(even[k] - held[:, None])
        nearest = gaps == gaps.min(axis=1, keepdims=True)
        surest = np.where(nearest, raw[1] - raw[0], np.inf).argmin(axis=1)
        (rows,) = np.nonzero(held != limit)
        rise = held[rows] - raw[k][rows, surest[rows]]
        shifts[k, rows] = change.at(surest)[rows] + np.outer(rise, unit)
    return shifts


def _between(limit: Array, edge: Array, grid: Array, x: Array, sign: int) -> Array:
    """Each row's limit, within its edge at the grid's points on either side of x."""
    padded = np.pad(sign * edge, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    rows = np.arange(len(x))
    before, after = grid.searchsorted(x, "right"), grid.searchsorted(x) + 1
    return sign * (sign * limit).clip(padded[rows, before], padded[rows, after])


def shaped_draws(draws: Array, known: Sequence[Slope], level: float) -> Array:
    """Draws, (rows, B), shifted and scaled so that their limits respect the slopes."""
    if not known or not np.isfinite(draws).all():
        return draws
    edges = partial(pointwise, level=level)
    limits = shaped_limits(draws, known, edges, np.ones(draws.shape[1]))
    return with_limits(draws, limits, level)


def wildness(plain: Array, shaped: Array) -> Array:
    """From 0 to 1 as each limit, (2, rows), strays from ¼ to ½ of the shaped width."""
    excess = np.abs(shaped - plain) / (np.abs(shaped[1] - shaped[0]) + 1e-300)
    return np.interp(excess, (0.25, 0.5), (0, 1))


def with_limits(draws: Array, limits: Limits, level: float) -> Array:
    """Each row of draws, shifted and scaled to have these percentiles."""
    lower, upper = pointwise(draws, level)
    least, most = limits
    (rows,) = np.nonzero(((least != lower) | (most != upper)) & (upper > lower))
    stretch = ((most - least)[rows] / (upper - lower)[rows])[:, None]
    moved = draws.copy()
    moved[rows] = least[rows, None] + (draws[rows] - lower[rows, None]) * stretch
    return moved
