"""Whole predictions along one covariate at a time, while the others rest."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gamboost._types import Array
from gamboost.data.labels import calendar_order
from gamboost.data.variables import Variable
from gamboost.inference.bands.replicates import LEVELS, Replicates
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.fit import Fit
from gamboost.model.kinds.distribution_model import DistributionModel
from gamboost.model.training import Training
from gamboost.model.which import select
from gamboost.results.effects.effect import lagged_parts
from gamboost.results.effects.grid import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Profile(NamedTuple):
    variable: Variable
    x: pd.Series
    at: Points
    alone: bool  # whether the model has no other covariate


def _profiles(model: BoundModel, which: Any, by_column: bool = False) -> list[_Profile]:
    terms = [replace(t, basis=model.covariate_basis(t).unlagged()) for t in model.terms]
    known = all(
        v.is_column or set(v.sources) <= set(model.drivers) for v in model.covariates()
    )
    grid = Grid(model, terms, by_column=by_column and known)
    chosen = [v for j in select(model, which) for v in terms[j].basis.variables]
    named = {name for v in chosen for name in v.sources}
    offsets = [sum((v.mean for v in p.offsets), 0.0) for p in model.predictors]
    profiles = []
    for variable in grid.variables:
        if not named.intersection(variable.sources):
            continue
        x = grid.span(variable, 300)
        x = x if variable.ordered else x[calendar_order(variable.levels)]
        columns = grid.mesh({v: v.resting(1) for v in grid.held} | {variable: x})
        for part in lagged_parts(model, select(model, None)):
            columns |= {v.key: columns[part.left.variable.key] for v in part.lags}
        at = Points(columns, [np.full(len(x), offset) for offset in offsets])
        shown = pd.Series(variable.decode(x), name=variable.name)
        profiles.append(_Profile(variable, shown, at, len(grid.variables) == 1))
    return profiles


def _axes(profiles: list[_Profile], ax: Any) -> tuple["Figure", list[Any]]:
    from gamboost.results.plots.canvas import make_axes

    size = (4.8, 3.4) if len(profiles) > 1 else (6.4, 3.9)
    return make_axes(len(profiles), ax, size)


def _note_the_others(profile: _Profile, ax: Any) -> None:
    if not profile.alone:
        ax.set_xlabel(f"{ax.get_xlabel()}\n(others at their mean or first level)")


def _observed(profile: _Profile, data: Training) -> tuple[Any, Array] | None:
    """The rows keep log(age) and not age, which follows from any monotone function."""
    variable, grid = profile.variable, profile.at.columns
    if variable.key in data.columns:
        return variable.decode(data.columns[variable.key]), data.y
    for key in sorted(data.columns.keys() & grid.keys()):
        for sign in (1, -1):
            if np.ndim(grid[key]) == 1 and (sign * np.diff(grid[key]) > 0).all():
                values = sign * np.asarray(data.columns[key])
                x = np.interp(values, sign * grid[key], grid[variable.key])
                return variable.decode(x), data.y
    return None


def draw_centiles(
    fit: Fit, replicates: Replicates | None, which: Any, q: Array, ax: Any
) -> "Figure":
    from gamboost.results.plots.draw_responses import quantile_curves

    model, profiles = fit.model, _profiles(fit.model, which, by_column=True)
    assert isinstance(model, DistributionModel)
    figure, axes = _axes(profiles, ax)
    median = partial(model.evaluate, method="ppf", x=np.array([0.5]))
    data = None if any(p.offsets for p in model.predictors) else model.training
    for profile, panel in zip(profiles, axes, strict=True):
        _, x, at, alone = profile
        observed = _observed(profile, data) if data and alone else None
        bands = {k: replicates.of(median, at, k) for k in LEVELS if replicates}
        curves = model.evaluate(fit.link(at), "ppf", q)
        quantile_curves(
            panel,
            x,
            pd.DataFrame(curves, columns=q),
            response=model.response.name,
            observed=observed,
            limits={k: (low[:, 0], high[:, 0]) for k, (_, low, high) in bands.items()},
        )
        _note_the_others(profile, panel)
    return figure


def draw_probabilities(
    fit: Fit, replicates: Replicates | None, which: Any, ax: Any
) -> "Figure":
    from gamboost.results.plots.draw_responses import probability_curves

    model, profiles = fit.model, _profiles(fit.model, which)
    figure, axes = _axes(profiles, ax)
    labels = model.response.labels or ("success" if model.response.has_trials else 1,)
    labels = labels[-len(model.outputs()) :]
    for profile, panel in zip(profiles, axes, strict=True):
        curves, limits = model.predicted(fit.link(profile.at)), {}
        if replicates:
            level = replicates.level
            limits[level] = replicates.of(model.predicted, profile.at, level)[1:]
        frame = pd.DataFrame(curves, columns=pd.Index(labels, name=model.response.name))
        probability_curves(panel, profile.x, frame, limits, key=panel is axes[0])
        _note_the_others(profile, panel)
    return figure
