"""The one path from a fit to the values of an effect, for tables and for plots.

Each edge becomes its weighted isotonic regression. That keeps the order of two curves
and leaves a monotone one alone, so a monotone truth inside the band stays inside.
Curvature gets no such treatment: a convex edge would cut into a straight truth.

A peak is monotone on each flank. If its place was estimated, the flanks begin where
nearly all replicates lie below their value at the peak.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.inference.bands.limits import Limits, isotonic
from gamboost.inference.bands.replicates import Replicates
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis
from gamboost.model.bound_model import Points
from gamboost.model.fit import Fit
from gamboost.model.which import select
from gamboost.results.effects.effect import Effect, Question

_SURE = 0.975  # the share of replicates that counts as nearly all
_POINTS_PER_INTERVAL = {0: 1, 1: 20, 2: 4}  # by the number of numeric variables


def _monotone_limits(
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


class Band(NamedTuple):
    """The limits that are asked for: at each point, or for the whole curve at once."""

    replicates: Replicates
    levels: tuple[float, ...]
    simultaneous: bool = False


def evaluate(
    fit: Fit, effect: Effect, columns: Columns, band: Band | None = None
) -> tuple[Array, dict[float, Limits]]:
    """The estimate in each row, and the limits at each level of any band."""
    estimate = effect.values(columns, fit.coefficients.coef)
    if band is None:
        return estimate, {}
    replicates = band.replicates

    def percentiles(at: Columns, level: float) -> Limits:
        points, count = Points(at, ()), len(next(iter(at.values())))
        return replicates.limits(
            lambda rows: effect.values(points.part(rows).columns, replicates.coefs),
            (count,),
            level,
            band.simultaneous,
        )

    def limits(level: float) -> Limits:
        if replicates.keep_shapes:
            return percentiles(columns, level)
        lower, upper = _monotone_limits(
            effect, columns, lambda at: percentiles(at, level), replicates.coefs
        )
        least, most = effect.range(columns)
        # A reference level is 0, whatever the bounds of the others.
        least, most = np.minimum(least, estimate), np.maximum(most, estimate)
        return lower.clip(least, estimate), upper.clip(estimate, most)

    return estimate, {level: limits(level) for level in band.levels}


def effect_table(
    fit: Fit, which: Any, question: Question, newdata: Any, band: Band | None = None
) -> pd.DataFrame:
    """The covariates and the estimate, with the limits at a band's one level."""
    effect = Effect(fit.model, select(fit.model, which, narrow=True), question)
    rows = effect.grid.rows(newdata)
    estimate, limits = evaluate(fit, effect, rows.columns, band)
    values = {"estimate": estimate}
    for lower, upper in limits.values():
        values |= {"lower": lower, "upper": upper}
    return effect.grid.frame(rows, **{k: effect.shown(v) for k, v in values.items()})
