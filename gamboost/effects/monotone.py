"""The edges of a band around a monotone effect, made monotone themselves.

Each edge becomes its weighted isotonic regression. That keeps the order of two curves
and leaves a monotone one alone, so a monotone truth inside the band stays inside.
Curvature gets no such treatment: a convex edge would cut into a straight truth.

A peak is monotone on each flank. If its place was estimated, the flanks begin where
nearly all replicates lie below their value at the peak.
"""

from collections.abc import Callable

import numpy as np

from gamboost._types import Array, Columns
from gamboost.effects.effect import Effect
from gamboost.inputs.variables import Variable
from gamboost.learners.basis import Basis
from gamboost.learners.spline import Spline
from gamboost.resampling.intervals import Limits, isotonic

_SURE = 0.975
_POINTS_PER_INTERVAL = {0: 1, 1: 20, 2: 4}  # by the number of numeric variables


def monotone_limits(
    effect: Effect, columns: Columns, limits: Callable[[Columns], Limits], coefs: Array
) -> Limits:
    """`limits` at `columns`, with the slopes of the effect if it is a single term.

    They are found on a fixed grid, so that a row's limits depend on no other row.
    `coefs` are the replicates.
    """
    grid, basis, signs = effect.grid, effect.single_basis, effect.slopes()
    if basis is None or (varied := grid.together()) is None:
        return limits(columns)
    if not signs and not effect.turning_curve():
        return limits(columns)
    count = _POINTS_PER_INTERVAL[sum(not v.is_factor for v in varied)]
    axes = [_axis(effect, basis, variable, count) for variable in varied]
    mesh = grid.mesh(dict(zip(varied, axes, strict=True)))
    lower, upper = (edge.reshape(tuple(map(len, axes))) for edge in limits(mesh))
    slopes = [(k, signs.get(v.key)) for k, v in enumerate(varied)]
    edges = isotonic(lower, upper, [(k, sign) for k, sign in slopes if sign])
    if curve := effect.turning_curve():
        draws = effect.values(mesh, coefs).reshape(*lower.shape, -1)
        _shape_flanks(curve, axes, varied, edges, draws)
    points = [columns[variable.key] for variable in varied]
    lower, upper = (_interpolate(edge, axes, points) for edge in edges)
    beyond = ~grid.at_unit_by(columns)
    for axis, x in zip(axes, points, strict=True):
        beyond |= (x < axis[0]) | (x > axis[-1])
    if beyond.any():
        raw = limits({key: values[beyond] for key, values in columns.items()})
        # With `by` at 1, the band is at least as wide as at the nearest edge.
        near = grid.at_unit_by(columns)[beyond]
        lower[beyond] = np.minimum(raw[0], np.where(near, lower[beyond], np.inf))
        upper[beyond] = np.maximum(raw[1], np.where(near, upper[beyond], -np.inf))
    return lower, upper


def _shape_flanks(
    curve: Spline,
    axes: list[Array],
    varied: list[Variable],
    edges: Limits,
    draws: Array,
) -> None:
    """In place, for each level of any `by`."""
    axis, turn = [v.key for v in varied].index(curve.variable.key), curve.shape.turn
    lower, upper = (np.moveaxis(edge, axis, -1) for edge in edges)
    for level in np.ndindex(lower.shape[:-1]):
        low, high = lower[level], upper[level]
        if curve.shape.at is None:
            heights = turn * np.moveaxis(draws, axis, -2)[level]
            top = np.quantile(heights, 1 - _SURE, axis=1).argmax()
            (lesser,) = np.nonzero((heights < heights[top]).mean(axis=1) > _SURE)
            first = lesser[lesser < top].max(initial=0)
            last = lesser[lesser > top].min(initial=len(low) - 1)
        else:
            first = last = axes[axis].searchsorted(curve.shape.at)
        for flank, sign in ((slice(first + 1), turn), (slice(last, None), -turn)):
            isotonic(low[flank], high[flank], [(0, sign)])


def _axis(effect: Effect, basis: Basis, variable: Variable, count: int) -> Array:
    """All levels, or `count` points in each knot interval."""
    if variable.is_factor or variable is effect.grid.lag:
        return np.unique(effect.grid.span(variable, 0))
    breaks, special = effect.grid.span(variable, 21), effect.reference.get(variable, ())
    for leaf in basis.leaves():
        if isinstance(leaf, Spline) and leaf.extent(variable):
            breaks = leaf.breaks
            special = np.r_[special, leaf.landmarks()]
    places = np.linspace(0, len(breaks) - 1, count * max(len(breaks) - 1, 21) + 1)
    points = np.interp(places, np.arange(len(breaks)), breaks)
    return np.union1d(points, special)


def _interpolate(values: Array, axes: list[Array], points: list[Array]) -> Array:
    from scipy.ndimage import map_coordinates  # slow to import

    places = [
        np.interp(x, axis, np.arange(len(axis)))
        for axis, x in zip(axes, points, strict=True)
    ]
    return map_coordinates(values, places, order=1, mode="nearest")
