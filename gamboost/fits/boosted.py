"""A boosted fit: its coefficients follow from a path, which can be cut or extended."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

from gamboost import _limits
from gamboost._errors import FitError, warn
from gamboost._native import steady_arithmetic, threads
from gamboost._types import Array
from gamboost.binding.model import BoundModel
from gamboost.boosting.path import Path, record
from gamboost.boosting.problem import Problem
from gamboost.fits import growth
from gamboost.fits.agreement import disagreeing_terms
from gamboost.fits.checks import UNASKED, worded
from gamboost.fits.fit import Fit
from gamboost.fits.joint import JointFit, fit_jointly
from gamboost.fits.saturated import for_saturated
from gamboost.joint.factorisation.gram import explicit_columns
from gamboost.learners.by_factor import lacks_first_level
from gamboost.numerics.coefficients import Coefficients
from gamboost.resampling.folds import Plan
from gamboost.resampling.runner import count_workers
from gamboost.resampling.tuning import Horizon, Validation, best_iteration, validate

_PILOT_ITERATIONS = 300


@dataclass(frozen=True, eq=False, kw_only=True)
class BoostedFit(Fit):
    nu: float
    path: Path
    fixed_start: Array | None
    tuning: Validation | None
    saved_disagreeing: list[str] | None = None
    saved_notes: list[str] | None = None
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
        if explicit_columns(self.model.terms) > _limits.CHECKED_COLUMNS:
            return None
        try:
            return disagreeing_terms(self, self.joint)
        except FitError:  # there is nothing to compare with
            return []

    def notes_on_first_levels(self) -> list[str]:
        """With a given mstop a factor `by` is read as mboost reads it."""
        notes = []
        for predictor in self.model.predictors:
            bases = list(map(self.model.covariate_basis, predictor.terms))
            for term, basis in zip(predictor.terms, bases, strict=True):
                if lacks_first_level(basis, bases):
                    factor = basis.multipliers[0]
                    notes.append(
                        f"As in mboost, {term.label} holds the first level of "
                        f"{factor.name!r}, {factor.levels[0]!r}, flat. Add the same "
                        "term without by, or leave out mstop."
                    )
        return list(dict.fromkeys(notes))

    def notes_on_knots(self) -> list[str]:
        """Early stopping leaves patterns too, so only a joint fit can judge knots."""
        if self.saved_notes is not None:
            return self.saved_notes
        if (
            self.tuning is None
            or self.model.training is None
            or self.disagreeing is None
        ):
            return []
        try:
            with steady_arithmetic():
                p_values = growth.basis_p_values(
                    self.joint.model, self.joint.solution()
                )
        except FitError:
            return []
        fixed = [
            j
            for j, term in enumerate(self.model.terms)
            if p_values[j] < UNASKED and not growth.chosen_knots(term)
        ]
        return [
            f"{worded(self.model, *finding)} Boosting needs a number of knots; refit() "
            "can choose it."
            for finding in growth.advice(self.model, fixed, [], asked=False)
        ]

    def for_saving(self, with_rows: bool) -> Self:
        return replace(
            super().for_saving(with_rows),
            saved_disagreeing=self.disagreeing,
            saved_notes=self.notes_on_knots(),
        )

    def after(self, mstop: int) -> Self:
        """The fit after fewer or more iterations."""
        if mstop <= self.mstop:
            path = self.path.until(mstop)
        else:
            weights = self.model.data("Boosting further").weights
            with threads(count_workers(-1)):
                path = record(self.problem, weights, mstop)
        return replace(
            self, path=path, tuning=None, saved_statistics=None, saved_notes=None
        )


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
        model = first.with_nuisance_for(model)
    workers, weights = count_workers(plan.n_jobs), model.data("Fitting").weights
    with threads(workers):  # this builds the design
        problem = replace(model.boosting_problem, start=start)
    with steady_arithmetic():
        problem = replace(problem, nu=nu or 0.1 * problem.newton_step(weights))
    tuning = None
    if mstop is None:
        exact = plan.folds is not None
        tuning = validate(
            problem, weights, for_saturated(model, plan), Horizon.near(0), exact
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
