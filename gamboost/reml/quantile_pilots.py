"""The fits on which the loss of a quantile is calibrated."""

from collections.abc import Callable
from dataclasses import replace

from gamboost._errors import FormulaError
from gamboost._types import Array
from gamboost.families.builtin.robust import Huber
from gamboost.learners.bases.series import series_in
from gamboost.model.bound_model import BoundModel
from gamboost.reml.solver.smooth_quantile import Calibration, SmoothedCheck, calibrate
from gamboost.reml.solver.solution import Solution
from gamboost.reml.solving import solve_model
from gamboost.reml.spread import spreads

_RECALIBRATIONS = 2


def calibrated(
    model: BoundModel, fit_pilot: Callable[[BoundModel], tuple[BoundModel, Solution]]
) -> tuple[BoundModel, Calibration]:
    """A model of a quantile, on the knots that a robust fit of the centre needs."""
    if series := series_in(model.terms):
        raise FormulaError(
            f"{model.labels[series[0]]}: a quantile model takes no ar1. Leave it out, "
            "and pass block= so that the bands allow for the dependence."
        )
    pilot, solution = fit_pilot(replace(model, family=Huber()))
    tau = model.loss.quantile
    assert tau is not None
    free = solution.free
    (fitted,) = free.derivatives.f
    y = model.data("The joint fit").y
    calibration = calibrate(
        tau,
        y,
        fitted,
        spreads(pilot, fitted, y - fitted),
        model.weighting,
        edf=max(free.fit.factor.edf.sum(), 1.0),
        is_plain=not len(free.fit.lam),
    )
    # A λ that a lagged exposure has set is in the units of the pilot's loss.
    pairs = enumerate(zip(pilot.terms, model.terms, strict=True))
    terms = {j: replace(grown, lam=given.lam) for j, (grown, given) in pairs}
    return replace(pilot.with_terms(terms), family=model.family), calibration


def recalibrated(
    model: BoundModel,
    fixed_start: Array | None,
    calibration: Calibration,
    solution: Solution,
) -> tuple[Calibration, Solution]:
    """The quantile is its own pilot, if the smoothing has moved it beyond its error.

    The errors of a fit of the centre blur a floor, and so make the window too wide.
    """
    tau, y = model.loss.quantile, model.data("The joint fit").y
    for _ in range(_RECALIBRATIONS):
        problem, free = solution.problem, solution.free
        assert tau and isinstance(problem.working, SmoothedCheck)
        gained = problem.working.unsmoothed(free.derivatives)
        pull = problem.coordinates.reduce(problem.design.transposed([gained]))
        edf = max(free.fit.factor.edf.sum(), 1.0)
        if pull @ free.fit.factor.solve(pull) < edf:
            break
        rows = y, free.derivatives.f[0], calibration.spreads, model.weighting
        calibration = calibrate(tau, *rows, edf=edf, is_plain=False)
        solution = solve_model(model, fixed_start=fixed_start, calibration=calibration)
    return calibration, solution
