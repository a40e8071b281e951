"""A boosted fit: its coefficients follow from a path, which can be cut or extended."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from gamboost._errors import warn
from gamboost._native import steady_arithmetic, threads
from gamboost._types import Array
from gamboost.binding.model import BoundModel
from gamboost.boosting.path import Path, record
from gamboost.boosting.problem import Problem
from gamboost.fits.fit import Fit
from gamboost.numerics.coefficients import Coefficients
from gamboost.resampling.folds import Plan
from gamboost.resampling.runner import count_workers
from gamboost.resampling.tuning import Horizon, Validation, best_iteration, validate


@dataclass(frozen=True, eq=False, kw_only=True)
class BoostedFit(Fit):
    nu: float
    path: Path
    fixed_start: Array | None
    tuning: Validation | None

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.path.coefficients()

    @property
    def mstop(self) -> int:
        return len(self.path.selected)

    @property
    def problem(self) -> Problem:
        return replace(self.model.boosting_problem, nu=self.nu, start=self.fixed_start)

    def after(self, mstop: int) -> Self:
        """The fit after fewer or more iterations."""
        if mstop <= self.mstop:
            path = self.path.until(mstop)
        else:
            weights = self.model.data("Boosting further").weights
            with threads(count_workers(-1)):
                path = record(self.problem, weights, mstop)
        return replace(self, path=path, tuning=None, saved_statistics=None)


def boost(
    model: BoundModel,
    plan: Plan,
    *,
    mstop: int | None,
    nu: float | None,
    start: Array | None,
) -> BoostedFit:
    """Boost a model. Each of `mstop`, `nu` and `start` is chosen here if it is None."""
    workers, weights = count_workers(plan.n_jobs), model.data("Fitting").weights
    with threads(workers):  # this builds the design
        problem = replace(model.boosting_problem, start=start)
    with steady_arithmetic():
        problem = replace(problem, nu=nu or 0.1 * problem.newton_step(weights))
    tuning = None
    if mstop is None:
        tuning = validate(problem, weights, plan, Horizon.near(0))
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
