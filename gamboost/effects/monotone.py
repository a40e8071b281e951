"""The edges of a band around a monotone effect, made monotone themselves.

Each edge becomes its weighted isotonic regression. That keeps the order of two curves
and leaves a monotone one alone, so a monotone truth inside the band stays inside.
Curvature gets no such treatment: a convex edge would cut into a straight truth.
"""

from collections.abc import Callable

import numpy as np

from gamboost._types import Array, Columns
from gamboost.effects.effect import Effect
from gamboost.inputs.variables import Variable
from gamboost.learners.basis import Basis
from gamboost.learners.spline import Spline
from gamboost.resampling.intervals import Limits, isotonic

_POINTS_PER_INTERVAL = {0: 1, 1: 20, 2: 4}  # by the number of numeric variables


def monotone_limits(
    effect: Effect, columns: Columns, limits: Callable[[Columns], Limits]
) -> Limits:
    """`limits` at `columns`, with the slopes of the effect if it is a single term.

    They are found on a fixed grid, so that a row's limits depend on no other row.
    """
    grid, basis, signs = effect.grid, effect.single_basis, effect.slopes()
    if basis is None or (varied := grid.together()) is None or not signs:
        return limits(columns)
    count = _POINTS_PER_INTERVAL[sum(not v.is_factor for v in varied)]
    axes = [_axis(effect, basis, variable, count) for variable in varied]
    mesh = grid.mesh(dict(zip(varied, axes, strict=True)))
    lower, upper = (edge.reshape(tuple(map(len, axes))) for edge in limits(mesh))
    slopes = [(k, signs.get(v.key)) for k, v in enumerate(varied)]
    edges = isotonic(lower, upper, [(k, sign) for k, sign in slopes if sign])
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


def _axis(effect: Effect, basis: Basis, variable: Variable, count: int) -> Array:
    """All levels, or `count` points in each knot interval."""
    if variable.is_factor or variable is effect.grid.lag:
        return np.unique(effect.grid.span(variable, 0))
    breaks = effect.grid.span(variable, 21)
    for leaf in basis.leaves():
        if isinstance(leaf, Spline) and leaf.extent(variable):
            breaks = leaf.breaks
    places = np.linspace(0, len(breaks) - 1, count * max(len(breaks) - 1, 21) + 1)
    points = np.interp(places, np.arange(len(breaks)), breaks)
    return np.union1d(points, effect.reference.get(variable, ()))


def _interpolate(values: Array, axes: list[Array], points: list[Array]) -> Array:
    from scipy.ndimage import map_coordinates  # slow to import

    places = [
        np.interp(x, axis, np.arange(len(axis)))
        for axis, x in zip(axes, points, strict=True)
    ]
    return map_coordinates(values, places, order=1, mode="nearest")
