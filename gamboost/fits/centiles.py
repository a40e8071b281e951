"""Centile curves of a whole distribution, along each covariate."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._types import Array
from gamboost.binding.distributional import DistributionModel
from gamboost.binding.model import Points
from gamboost.binding.which import select
from gamboost.fits.effects import lagged_parts
from gamboost.fits.fit import Fit
from gamboost.fits.grid import Grid
from gamboost.fits.replicates import LEVELS, Replicates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_centiles(
    fit: Fit, replicates: Replicates | None, which: Any, q: Array, ax: Any
) -> "Figure":
    from gamboost.plotting.canvas import make_axes
    from gamboost.plotting.responses import quantile_curves

    model = fit.model
    assert isinstance(model, DistributionModel)
    grid = Grid(
        model,
        [replace(t, basis=model.covariate_basis(t).unlagged()) for t in model.terms],
    )
    named = {name for v in model.covariates(select(model, which)) for name in v.sources}
    shown = [
        v for v in grid.variables if which is None or named.intersection(v.sources)
    ]
    figure, axes = make_axes(len(shown), ax, (4.8, 3.4) if shown[1:] else (6.4, 3.9))
    offsets = [sum((v.mean for v in p.offsets), 0.0) for p in model.predictors]
    alone = not grid.variables[1:] and not any(p.offsets for p in model.predictors)
    for variable, panel in zip(shown, axes, strict=True):
        x = grid.span(variable, 300)
        columns = grid.mesh({v: v.resting(1) for v in grid.held} | {variable: x})
        for part in lagged_parts(model, select(model, None)):
            columns |= {v.key: columns[part.left.variable.key] for v in part.lags}
        at = Points(columns, [np.full(len(x), o) for o in offsets])
        limits = {}
        for level in LEVELS if replicates else ():
            assert replicates
            _, lower, upper = replicates.of(
                lambda f: model.evaluate(f, "ppf", np.array([0.5])), at, level
            )
            limits[level] = lower[:, 0], upper[:, 0]
        data = model.training
        seen = data and alone and variable.key in data.columns
        quantile_curves(
            panel,
            pd.Series(variable.decode(x), name=variable.name),
            pd.DataFrame(
                model.evaluate(model.link(at, fit.coefficients), "ppf", q), columns=q
            ),
            response=model.response.name,
            observed=(variable.decode(data.columns[variable.key]), data.y)
            if data and seen
            else None,
            limits=limits,
        )
        if grid.variables[1:]:
            panel.set_xlabel(
                f"{panel.get_xlabel()}\n(others at their mean or first level)"
            )
    return figure
