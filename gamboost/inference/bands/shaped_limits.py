"""The one routine that gives limits the shapes of monotone terms and of peaks.

Replicates are unconstrained, so they run wild where only the shape says anything: in a
gap between doses, or at a dose where all respond. So for each row of an effect, a
prediction or a contrast, a term's covariates go over a grid while all else stays.

1. The edges along that grid are the mean ± z standard deviations of the draws.
2. Each edge becomes its isotonic regression. That keeps the order of two curves, so a
   monotone truth inside the band stays inside. The weights are the squared precisions,
   so that a long stretch of unsure points cannot outvote a sure one.
3. The row's limits are read off those edges.

Meanwhile any other monotone term, and the reference of a contrast, gives way to a
surer point that bounds it. A peak is monotone on each flank. Curvature gets no
treatment, since a convex edge would cut into a straight truth.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.inference.bands.limits import Limits, isotonic, pointwise
from gamboost.learners.bases.lagged import LAG, whole_lags
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis
from gamboost.linalg.batches import batches
from gamboost.model.overview import Overview

Evaluation = Callable[[Columns, Array], Array]  # of a term, from its coefficients
_POINTS = {1: 64, 2: 24}  # along each axis of a grid, by the number of axes
_SURER = 1.0, 2.0  # the ratios of standard deviations over which a point gives way


class Spread:
    """A term's coefficients in the replicates: `mean + root @ axes`, with r columns.

    `parts` has the estimate, the mean and the root side by side, as (size, 2 + r).
    `level` is the root of what the predictor's constant shares with them. A centred
    curve is wild wherever any part of it is, but with that it is sure near the data.
    """

    def __init__(self, estimate: Array, coefs: Array, starts: Array) -> None:
        mean = coefs.mean(axis=1)
        errors = coefs - mean[:, None]
        axes, upper = np.linalg.qr(errors.T)
        self.axes = axes.T * np.sqrt(len(axes))
        self.parts = np.column_stack([estimate, mean, upper.T / np.sqrt(len(axes))])
        self.level = self.axes @ (starts - starts.mean()) / len(starts)
        sds = errors.std(axis=1)
        sizes = np.abs(errors[sds > 0] / sds[sds > 0, None])
        self._sizes = np.sort(np.r_[0, sizes.ravel()])

    def multiplier(self, level: float) -> float:
        """The z that holds this share of the draws, whose tails may be a t's."""
        return self._sizes[int(level * len(self._sizes))]


class Slope(NamedTuple):
    """A term that rises (1) or falls (-1) along the `grids` of some covariates."""

    evaluate: Evaluation
    spread: Spread
    columns: Columns
    reference: Columns | None  # the rows that these are set against
    grids: dict[str, Array]
    directions: tuple[int, ...]  # along each grid; on its left flank, if it turns
    signs: Array  # that of any `by` in each row; 0 where the shape says nothing
    turns_at: Array | None  # the given place of a peak, or none; None without a peak


def slopes(
    basis: Basis,
    spread: Spread,
    overview: Overview,
    columns: Columns,
    reference: Columns | None = None,
    steady: Sequence[Variable | None] = (),
) -> Iterator[Slope]:
    """Those of one term. In a contrast, only covariates that differ can move."""
    directions = basis.slopes() or basis.turns()
    shaped = [v for v in basis.variables if v.key in directions and v not in steady]
    if len(shaped) not in _POINTS:
        return
    here = {v.key: np.asarray(columns[v.key]) for v in basis.variables}
    signs = np.ones(len(here[shaped[0].key]))
    for variable in basis.multipliers:
        if not variable.is_factor:
            signs = signs * np.sign(here[variable.key])
    turns_at = None if basis.slopes() else _landmarks(basis)
    there, subsets = None, [tuple(shaped)]
    if reference is not None:
        there = {key: np.asarray(reference[key]) for key in here}
        subsets += combinations(shaped, 1) if len(shaped) > 1 else []
    for moving in subsets:
        own = signs
        if there is not None:
            for v in shaped:
                own = own * ((here[v.key] != there[v.key]) == (v in moving))
        if own.any():
            grids = {v.key: _grid(basis, v, overview, len(moving)) for v in moving}
            along = tuple(directions[key] for key in grids)
            yield Slope(
                basis.evaluate, spread, here, there, grids, along, own, turns_at
            )


def _landmarks(basis: Basis) -> Array:
    splines = (leaf for leaf in basis.leaves() if isinstance(leaf, Spline))
    return np.concatenate([[], *(spline.landmarks() for spline in splines)])


def _grid(basis: Basis, variable: Variable, overview: Overview, axes: int) -> Array:
    """It does not depend on the rows, so neither does any row's limit on the others."""
    if variable.is_factor:
        return np.arange(len(variable.levels), dtype=np.int32)
    if variable.role == LAG:
        return whole_lags(variable)
    breaks, special = np.array([variable.low, variable.high]), np.zeros(0)
    if 0 < np.count_nonzero(overview.rugs.get(variable.key, ())) <= _POINTS[2]:
        special = overview.occupied(variable)  # a few doses
    for leaf in basis.leaves():
        if isinstance(leaf, Spline) and leaf.extent(variable):
            breaks, special = leaf.breaks, np.r_[special, leaf.landmarks()]
    places = np.linspace(0, len(breaks) - 1, max(_POINTS[axes], len(breaks)))
    return np.union1d(np.interp(places, np.arange(len(breaks)), breaks), special)


class _Line:
    """A slope in some rows, and along the grid of each: G points, with any reference.

    Arrays of the term's values have the `parts` of its spread on their last axis.
    """

    def __init__(self, slope: Slope, rows: Array, z: float) -> None:
        self._slope, self._z, self._signs = slope, z, slope.signs[rows]
        self._columns = {key: x[rows] for key, x in slope.columns.items()}
        self._here = slope.evaluate(self._columns, slope.spread.parts)
        self.reference = None
        fixed = {k: x for k, x in self._columns.items() if k not in slope.grids}
        if slope.reference is not None:
            self.reference = {key: x[rows] for key, x in slope.reference.items()}
            fixed |= {key: self.reference[key] for key in slope.grids}
        # Rows that differ only along the grids share one evaluation.
        alike = np.column_stack([np.zeros(len(rows)), *fixed.values()])
        if (alike == alike[0]).all():
            fixed = {key: x[:1] for key, x in fixed.items()}
        count = len(next(iter(fixed.values()), [0]))
        self._axes = []
        for key, grid in slope.grids.items():
            axis = np.tile(grid, (count, 1))
            if key in fixed:  # a contrast is 0 there, which its edges must know
                axis = np.sort(np.column_stack([axis, fixed[key]]))
            self._axes.append(axis)
        self._shape = tuple(axis.shape[1] for axis in self._axes)
        places = np.indices(self._shape).reshape(len(self._shape), -1)
        self._mesh = [axis[:, k] for axis, k in zip(self._axes, places, strict=True)]
        self._there = self._on_mesh(fixed)

    def _on_mesh(self, columns: Columns) -> Array:
        """As (1 or rows, G, 2 + r)."""
        count, size = self._mesh[0].shape
        moved = {key: x[:count].repeat(size, axis=0) for key, x in columns.items()}
        moved |= dict(zip(self._slope.grids, map(np.ravel, self._mesh), strict=True))
        values = self._slope.evaluate(moved, self._slope.spread.parts)
        return values.reshape(count, size, -1)

    def calming(self, side: int, of_reference: bool = False) -> Array | float:
        """The change in the term's draws where a surer point bounds it.

        That point lies above it for the `side` 1, and below for -1.
        """
        slope, columns, here, there = (
            self._slope,
            self._columns,
            self._here,
            self._there,
        )
        if of_reference and not self.reference:
            return 0.0
        if of_reference and self.reference:
            columns = self.reference
            here = slope.evaluate(columns, slope.spread.parts)
            others = columns.keys() - slope.grids.keys()
            if any((columns[key] != self._columns[key]).any() for key in others):
                return 0.0
        sds = np.linalg.norm(there[..., 2:] + slope.spread.level, axis=-1)
        bounds = side * there[..., 1] + self._z * sds
        bounds = np.where(self._bounding(columns, side), bounds, np.inf)
        owner, best = np.arange(len(here)) % len(there), bounds.argmin(axis=1)
        own = np.linalg.norm(here[:, 2:] + slope.spread.level, axis=1)
        shares = np.interp(own / (sds[owner, best] + 1e-300), _SURER, (0, 1))
        shares *= np.isfinite(bounds.min(axis=1))
        if not shares.any():
            return 0.0
        change = shares[:, None] * (there[owner, best] - here)
        return change[:, 1:2] + change[:, 2:] @ slope.spread.axes

    def _bounding(self, columns: Columns, side: int) -> Array:
        """The points that the shape puts on this side of each row, as (rows, G)."""
        slope = self._slope
        steps = zip(slope.grids, slope.directions, self._mesh, strict=True)
        rises = np.array(
            [
                (side * direction * self._signs)[:, None]
                * (mesh - columns[key][:, None])
                for key, direction, mesh in steps
            ]
        )
        if slope.turns_at is None:
            return rises.min(axis=0) >= 0
        (key,), (mesh,), (left, right) = slope.grids, self._mesh, self._flanks
        x = columns[key][:, None]
        on_left = (left & (x <= mesh)).any(axis=1, keepdims=True)
        on_right = (right & (x >= mesh)).any(axis=1, keepdims=True)
        return (on_left & left & (rises[0] >= 0)) | (on_right & right & (rises[0] <= 0))

    def moments(self, draws: Array) -> tuple[Array, Array, Array]:
        """The mean and sd of `draws`, (rows, B), and that sd along each row's grid."""
        axes, mean = self._slope.spread.axes, draws.mean(axis=1)
        errors = draws - mean[:, None]
        shared = errors @ axes.T / axes.shape[1]
        errors -= shared @ axes
        apart = np.einsum("ij,ij->i", errors, errors) / axes.shape[1]
        rest, roots = shared - self._here[:, 2:], self._there[..., 2:]
        variances = (apart + (rest**2).sum(axis=1))[:, None] + (roots**2).sum(axis=-1)
        variances += 2 * (roots @ rest[..., None])[..., 0]
        sd = np.sqrt(apart + (shared**2).sum(axis=1))
        return mean, sd, np.sqrt(variances.clip(0))

    def limit(self, moments: tuple[Array, Array, Array], side: int) -> Array:
        """That of draws which hold the term as it is in each row."""
        mean, sd, sds = moments
        edge = (mean - self._here[:, 1])[:, None] + self._there[..., 1]
        edge = self._isotonic(edge + side * self._z * sds, sds, side)
        return self._read(edge, mean + side * self._z * sd)

    def _isotonic(self, edge: Array, sds: Array, side: int) -> Array:
        """With `edge` and `sds` as (rows, G)."""
        slope, signs = self._slope, self._signs[:, None]
        relative = sds / (sds.max(axis=1, keepdims=True) + 1e-300)
        weights = np.maximum(relative, 1e-4) ** -4
        if slope.turns_at is not None:
            (turn,), (left, right) = slope.directions, self._flanks
            edge = turn * signs * isotonic(turn * signs * edge, weights, left)
            return -turn * signs * isotonic(-turn * signs * edge, weights, right)
        shape = len(edge), *self._shape
        rising, weights = (signs * edge).reshape(shape), weights.reshape(shape)

        def lines(values: Array, k: int) -> Array:
            """A view whose last axis must rise."""
            return np.moveaxis(values, k + 1, -1)[..., :: slope.directions[k]]

        for k in range(len(self._shape)):
            lines(rising, k)[:] = isotonic(lines(rising, k), lines(weights, k))
        if len(self._shape) > 1:  # mend, outwards, what the second pass disturbed
            first, upper = lines(rising, 0), (side * self._signs > 0)[:, None, None]
            lowered = np.minimum.accumulate(first[..., ::-1], axis=-1)[..., ::-1]
            first[:] = np.where(upper, np.maximum.accumulate(first, axis=-1), lowered)
        return signs * rising.reshape(edge.shape)

    @cached_property
    def _flanks(self) -> tuple[Array, Array]:
        """Which points lie before a peak and after it: those that are surely lower."""
        (x,), place = self._mesh, self._slope.turns_at
        if place is not None and len(place):
            return x <= place[0], x >= place[0]
        heights = self._slope.directions[0] * self._signs[:, None, None] * self._there
        top, points = (
            heights[..., 0].argmax(axis=1, keepdims=True),
            np.arange(x.shape[1]),
        )
        gaps = heights - np.take_along_axis(heights, top[..., None], 1)
        lesser = gaps[..., 1] + self._z * np.linalg.norm(gaps[..., 2:], axis=-1) < 0
        first = np.where(lesser & (points < top), points, -1).max(axis=1)
        last = np.where(lesser & (points > top), points, len(points)).min(axis=1)
        return points <= first[:, None], points >= last[:, None]

    def _read(self, edge: Array, plain: Array) -> Array:
        """Each row's edge at its covariates; `plain` is its limit without the shape."""
        rows, slope = np.arange(len(edge)), self._slope
        owner, cells, shares, outside = rows % len(self._there), [], [], []
        for key, axis in zip(slope.grids, self._axes, strict=True):
            x = self._columns[key]
            cell = ((axis <= x[:, None]).sum(axis=1) - 1).clip(0, axis.shape[1] - 2)
            low, high = axis[owner, cell], axis[owner, cell + 1]
            cells.append(cell)
            shares.append(((x - low) / np.where(high > low, high - low, 1)).clip(0, 1))
            outside.append(1.0 * (x > axis[:, -1]) - (x < axis[:, 0]))
        corners, limit, chord = [], 0.0 * plain, 0.0 * plain
        for corner in product((0, 1), repeat=len(cells)):
            at = np.ravel_multi_index(np.add(cells, np.c_[[*corner]]), self._shape)
            weight = np.where(np.c_[[*corner]], shares, 1 - np.array(shares)).prod(
                axis=0
            )
            corners.append((edge[rows, at], self._there[owner, at, 0]))
            limit += weight * corners[-1][0]
            chord += weight * corners[-1][1]
        if len(cells) == 1:  # it bends with the estimate, as far as it rises with it
            rise, whole = np.subtract(corners[1], corners[0])
            follows = np.divide(rise, whole, np.zeros(len(rise)), where=whole != 0)
            limit += follows.clip(0, 1) * (self._here[:, 0] - chord) * (outside[0] == 0)
        # Beyond the grid, its end is only a bound.
        onward = np.array(outside) * np.c_[[*slope.directions]] * self._signs
        if slope.turns_at is not None:
            onward = -np.abs(onward) * slope.directions[0] * self._signs
        least = np.where((onward >= 0).all(axis=0), limit, -np.inf)
        return plain.clip(least, np.where((onward <= 0).all(axis=0), limit, np.inf))


def shaped_limits(
    draws: Array,
    known: Sequence[Slope],
    level: float,
    least_z: float = 0.0,
    plain: Limits | None = None,
) -> Limits:
    """The limits of `draws`, (rows, B); their `plain` ones, where no slope acts."""
    limits = np.array(plain or pointwise(draws, level))
    if not known:
        return limits[0], limits[1]
    acting = np.array([slope.signs != 0 for slope in known])
    acting &= np.isfinite(draws).all(axis=1)
    multipliers = np.array([slope.spread.multiplier(level) for slope in known])
    width = sum(
        math.prod(map(len, slope.grids.values())) * len(slope.spread.axes)
        for slope in known
    )
    patterns, members = np.unique(acting, axis=1, return_inverse=True)
    for p, pattern in enumerate(patterns.T):
        chosen = [slope for slope, acts in zip(known, pattern, strict=True) if acts]
        (alike,) = np.nonzero(members.ravel() == p)
        for batch in batches(len(alike), width) if chosen else ():
            rows = alike[batch]
            z = max(multipliers[pattern].mean(), least_z)
            lines = [_Line(slope, rows, z) for slope in chosen]
            limits[:, rows] = _limits(draws[rows], lines, z)
    return limits[0], limits.max(axis=0)


def _limits(draws: Array, lines: list[_Line], z: float) -> list[Array]:
    if len(lines) > 1 or lines[0].reference:
        return [_limit(draws, lines, z, side) for side in (-1, 1)]
    moments = lines[0].moments(draws)  # both sides have the same draws
    return [lines[0].limit(moments, side) for side in (-1, 1)]


def _limit(draws: Array, lines: list[_Line], z: float, side: int) -> Array:
    """With several slopes, what each does to the limit is added up."""
    draws = draws - sum(line.calming(-side, of_reference=True) for line in lines)
    if len(lines) == 1:
        return lines[0].limit(lines[0].moments(draws), side)
    changes = [line.calming(side) for line in lines]
    draws = draws + sum(changes)
    plain = draws.mean(axis=1) + side * z * draws.std(axis=1)
    pairs = zip(lines, changes, strict=True)
    return plain + sum(
        line.limit(line.moments(draws - change), side) - plain for line, change in pairs
    )


def shaped_draws(draws: Array, known: Sequence[Slope], level: float) -> Array:
    """Draws, (rows, B), shifted and scaled to have those limits as percentiles."""
    if not known:
        return draws
    lower, upper = pointwise(draws, level)
    least, most = shaped_limits(draws, known, level, plain=(lower, upper))
    moved = ((least != lower) | (most != upper)) & (upper > lower)
    with np.errstate(invalid="ignore"):
        stretch = np.divide(
            most - least, upper - lower, np.ones(len(moved)), where=moved
        )
        shaped = draws - np.where(moved, lower, 0)[:, None]
    shaped *= stretch[:, None]
    shaped += np.where(moved, least, 0)[:, None]
    return shaped
