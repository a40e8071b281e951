"""A boosted fit: its coefficients follow from a path, which can be cut or extended."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError, warn
from gamboost._native import steady_arithmetic, threads
from gamboost._types import Array
from gamboost.binding.model import BoundModel
from gamboost.boosting.path import Path, record
from gamboost.boosting.problem import Problem
from gamboost.fits.agreement import disagreeing_terms
from gamboost.fits.fit import Fit
from gamboost.fits.joint import JointFit, fit_jointly
from gamboost.joint.problem import dense_columns
from gamboost.learners.compose import is_random
from gamboost.numerics.coefficients import Coefficients
from gamboost.resampling.folds import Plan
from gamboost.resampling.runner import count_workers
from gamboost.resampling.thinning import events
from gamboost.resampling.tuning import Horizon, Validation, best_iteration, validate

_PILOT_ITERATIONS = 300
_MORE_COVARIATES = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class BoostedFit(Fit):
    nu: float
    path: Path
    fixed_start: Array | None
    tuning: Validation | None
    saved_disagreeing: list[str] | None = None
    selects: ClassVar[bool] = True

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.path.coefficients()

    @property
    def mstop(self) -> int:
        return len(self.path.selected)

    @property
    def problem(self) -> Problem:
        return replace(self.model.boosting_problem, nu=self.nu, start=self.fixed_start)

    @cached_property
    def joint(self) -> JointFit:
        return fit_jointly(self.model, self.fixed_start)

    @cached_property
    def disagreeing(self) -> list[str] | None:
        """The terms of a tuned fit that are far from the joint fit; None if unknown."""
        if self.tuning is None:  # the user chose how far to shrink
            return []
        if self.saved_disagreeing is not None or self.model.training is None:
            return self.saved_disagreeing
        if dense_columns(self.model.terms) > _limits.CHECKED_COLUMNS:
            return None
        try:
            return disagreeing_terms(self, self.joint)
        except FitError:  # there is nothing to compare with
            return []

    def for_saving(self, with_rows: bool) -> Self:
        return replace(
            super().for_saving(with_rows), saved_disagreeing=self.disagreeing
        )

    def after(self, mstop: int) -> Self:
        """The fit after fewer or more iterations."""
        if mstop <= self.mstop:
            path = self.path.until(mstop)
        else:
            weights = self.model.data("Boosting further").weights
            with threads(count_workers(-1)):
                path = record(self.problem, weights, mstop)
        return replace(self, path=path, tuning=None, saved_statistics=None)


def for_cells(model: BoundModel, plan: Plan) -> Plan:
    """The plan, which now knows if each row is all that is known of its cell."""
    copied = plan.counted and model.data("Tuning").weights.max() > 1
    if copied or plan.scheme.units is not None or not _is_saturated(model):
        return plan
    known = events(model.boosting_problem) is not None
    if not known and model.loss.counts:
        warn(
            "The factors have about one coefficient for each row, so resampling cannot "
            "tell their differences from noise, and mstop can be far too small. Use "
            "the Poisson family on whole counts, or give mstop a number."
        )
    return plan._replace(cells=known)


def _is_saturated(model: BoundModel) -> bool:
    """Whether no term is a curve, and the factors leave next to no rows to compare."""
    data, bases = model.data("Tuning"), [term.basis for term in model.terms]
    used, columns = data.weights > 0, sum(basis.size for basis in bases)
    rows = int(used.sum())
    least = rows - max(2, rows // 10) - 1  # beside the constant
    if columns < least or not all(is_random(b) or b.parametric().all() for b in bases):
        return False
    names = {name for variable in model.covariates() for name in variable.sources}
    if len(names) > np.log2(rows) + _MORE_COVARIATES:  # too many for a table
        return False
    taken = 0
    for basis in (basis for basis in bases if basis.variables):
        values = [data.columns[variable.key][used] for variable in basis.variables]
        pairs = zip(basis.variables, values, strict=True)
        if all(variable.is_factor or len(np.unique(x)) <= 2 for variable, x in pairs):
            cells = len(np.unique(np.column_stack(values), axis=0))
            taken += min(max(basis.size, 2), cells) - 1
    return taken >= max(least, 1)


def boost(
    model: BoundModel,
    plan: Plan,
    *,
    mstop: int | None,
    nu: float | None,
    start: Array | None,
) -> BoostedFit:
    """Boost a model. Each of `mstop`, `nu` and `start` is chosen here if it is None."""
    if pilot := model.loss.pilot:
        length = min(mstop or _PILOT_ITERATIONS, 3 * _PILOT_ITERATIONS)
        first = boost(
            replace(model, family=pilot), plan, mstop=length, nu=None, start=start
        )
        model = first.settling(model)
    workers, weights = count_workers(plan.n_jobs), model.data("Fitting").weights
    with threads(workers):  # this builds the design
        problem = replace(model.boosting_problem, start=start)
    with steady_arithmetic():
        problem = replace(problem, nu=nu or 0.1 * problem.newton_step(weights))
    tuning = None
    if mstop is None:
        exact = plan.folds is not None
        tuning = validate(
            problem, weights, for_cells(model, plan), Horizon.near(0), exact
        )
        mstop = best_iteration(tuning.risk)
    with threads(workers):
        path = record(problem, weights, mstop)
    if nu and path.halved:
        warn(
            f"A step of nu={nu:g} would have raised the risk in {path.halved} of "
            f"{mstop} iterations, so it was halved there. Use nu='auto', or a smaller "
            "nu."
        )
    return BoostedFit(
        model=model, nu=problem.nu, path=path, fixed_start=start, tuning=tuning
    )
