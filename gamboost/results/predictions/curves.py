"""An effect or a prediction along one variable, with the others at given values."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamboost._errors import FitError, MissingColumns, listing
from gamboost._types import Array
from gamboost.data.table import as_pandas
from gamboost.data.variables import Variable
from gamboost.inference.bands.limits import Limits
from gamboost.inference.bands.replicates import Replicates
from gamboost.learners.bases.lagged import Lagged
from gamboost.learners.bases.spline import Spline
from gamboost.learners.constraints import Shape
from gamboost.model.bound_model import BoundModel
from gamboost.model.which import select
from gamboost.results.effects.effect import Effect, Question
from gamboost.results.effects.evaluate import Band, evaluate
from gamboost.results.effects.grid import Grid
from gamboost.results.predictions.comparison import Comparison
from gamboost.results.predictions.outcome import Outcome
from gamboost.results.predictions.row_sets import Pooling
from gamboost.results.predictions.slopes import numeric_column

_POINTS = 1001


class Curve(NamedTuple):
    """`x` is encoded, and `held` names the values of the other variables."""

    variable: Variable
    x: Array
    held: str
    estimate: Array
    draws: Callable[[], Array]  # (len(x), B)
    limits: Callable[[float], Limits]  # at a level
    shape: Shape  # of the one term in the variable, which a link may reverse
    is_cyclic: bool  # whether x runs through a whole period
    smoothed_along: Array | None  # x as a spline sees it, such as log(x), if one does


def splines_in(
    model: BoundModel, terms: list[int], variable: Variable
) -> list[Spline | None]:
    """For each term in the variable's columns, its spline there, if it has one."""
    splines = []
    for j in terms:
        basis = model.covariate_basis(model.terms[j]).unlagged()
        leaves = [x.left if isinstance(x, Lagged) else x for x in basis.leaves()]
        for leaf in leaves:
            if any(set(v.sources) & set(variable.sources) for v in leaf.variables):
                splines.append(leaf if isinstance(leaf, Spline) else None)
    return splines


def _axis(
    grid: Grid, variable: Variable, splines: list[Spline | None], between: Any
) -> tuple[Array, bool]:
    """The points, and whether they go round a cycle."""
    low, high = grid.span(variable, 2)
    cyclic = all(s and s.cyclic and s.variable.key == variable.key for s in splines)
    if between is not None:
        try:
            first, last = variable.positions(between)
        except (TypeError, ValueError):
            first = last = np.nan
        if cyclic:
            period = high - low
            low, high = first, (last + period if last < first else last)
        else:
            low, high = np.maximum(low, first), np.minimum(high, last)
        if not low < high:
            raise FitError(
                f"between must be a lower and a higher value of {variable.name!r} with "
                f"some of its range between them, not {between!r}."
            )
    shares = np.linspace(0, 1, _POINTS)
    if grid.derived:  # a logarithm packs its detail into the lowest values
        shares = np.r_[0, np.geomspace(1e-7, 0.02, 300), shares[shares > 0.0205]]
    return np.interp(shares, (0, 1), (low, high)), cyclic and between is None


def _shape(splines: list[Spline | None]) -> Shape:
    return splines[0].shape if len(splines) == 1 and splines[0] else Shape()


def _smoothed_along(
    splines: list[Spline | None], x: Array, columns: Mapping[str, Any]
) -> Array | None:
    """It rises with x."""
    if not (keys := [spline.variable.key for spline in splines if spline]):
        return None
    seen = np.asarray(columns.get(keys[0], x))
    return next((v for v in (seen, -seen) if (np.diff(v) > 0).all()), x)


def _words(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def effect_curves(
    replicates: Replicates, which: Any, question: Question, at: Any, between: Any
) -> Iterator[Curve]:
    """One for each level of any factor, and for each value in `at`."""
    fit, model = replicates.fit, replicates.fit.model
    terms = select(model, which, narrow=True)
    effect = Effect(model, terms, question, by_column=True)
    grid = effect.grid
    held = {} if at is None else grid.encode("at", at, strict=True)
    held = {variable: pd.unique(values) for variable, values in held.items()}
    held |= {v: grid.span(v, 0) for v in grid.varied if v.is_factor and v not in held}
    free = [v for v in grid.varied if v not in held]
    if len(free) != 1:
        raise FitError(
            "This needs a curve in one numeric variable, and the effect has "
            f"{listing(v.name for v in free) or 'none'}. Choose a curve, or hold the "
            "other variables, as in at={'age': 40}."
        )
    (variable,) = free
    splines = splines_in(model, terms, variable)
    x, cyclic = _axis(grid, variable, splines, between)

    def limits(columns: Any, level: float) -> Limits:
        edges = evaluate(fit, effect, columns, Band(replicates, (level,)))[1][level]
        return effect.shown(edges[0]), effect.shown(edges[1])

    for values in product(*held.values()):
        fixed = {v: np.array([value]) for v, value in zip(held, values, strict=True)}
        columns = grid.mesh(fixed | {variable: x})
        yield Curve(
            variable,
            x,
            _words({v.name: v.decode(value)[0] for v, value in fixed.items()}),
            effect.shown(effect.values(columns, fit.coefficients.coef)),
            partial(effect.values, columns, replicates.coefs),
            partial(limits, columns),
            Shape() if effect.order else _shape(splines),
            cyclic,
            _smoothed_along(splines, x, columns),
        )


def prediction_curves(
    replicates: Replicates,
    outcome: Outcome,
    name: Any,
    reference: Any,
    at: Any,
    between: Any,
) -> Iterator[Curve]:
    """One for each row of `at`, which has all other columns that a prediction needs."""
    model = outcome.fit.model
    numeric_column(model, name, "With type= or q=, which")
    if len(outcome.names) > 1:
        raise FitError(
            f"This prediction has several columns, {listing(outcome.names)}. Pass "
            'type="mean" or q=, or leave out type for the effect on one parameter.'
        )
    plain = [replace(t, basis=model.covariate_basis(t)) for t in model.terms]
    terms = [t for t in plain if any(name in v.sources for v in t.basis.variables)]
    grid = Grid(model, terms, by_column=True)
    variable = next(v for v in grid.variables if v.name == name)
    splines = splines_in(model, outcome.terms, variable)
    x, cyclic = _axis(grid, variable, splines, between)
    others = pd.DataFrame(index=[0]) if at is None else as_pandas(at)
    if reference is not None and not isinstance(reference, Mapping):
        reference = {name: reference}

    def draws(points: Any) -> Array:
        return outcome.raw_draws(replicates, points)[:, 0]

    def limits(points: Any, against: Comparison | None, level: float) -> Limits:
        if against:
            lower, upper = against.limits(replicates, level)
        else:
            _, lower, upper = replicates.of(
                outcome.of, points, level, outcome.terms, outcome.type
            )
        return lower[:, 0], upper[:, 0]

    for k in range(len(others)):
        table = others.iloc[[k] * len(x)].reset_index(drop=True)
        table[name] = variable.decode(x)
        try:
            rows, points = outcome.rows(table)
        except MissingColumns as error:
            raise MissingColumns(
                f"{error} Give them in at=, or leave out a random term with exclude=."
            ) from None
        if not rows.complete.all():
            raise FitError("at has a missing value. Give a number or a level.")
        against = None
        if reference is not None:
            tables = table, table.assign(**reference)
            against = Comparison(outcome, tables, "difference", Pooling())
        yield Curve(
            variable,
            x,
            _words(table.drop(columns=name).iloc[0].to_dict()),
            (against.estimate() if against else outcome.estimate(points))[:, 0],
            partial(draws, points),
            partial(limits, points, against),
            _shape(splines),
            cyclic,
            _smoothed_along(splines, x, points.columns),
        )
