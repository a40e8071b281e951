"""A boosted fit: its coefficients follow from a path, which can be cut or extended."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from gamboost._errors import FitError, warn
from gamboost._native import count_workers, steady_arithmetic, threads
from gamboost._types import Array
from gamboost._uncompiled import Allowance, is_compiled, uncompiled
from gamboost.boosting.from_model import problem_of, small_problem_of
from gamboost.boosting.loop.booster import Booster
from gamboost.boosting.loop.compiled_loop import iterate
from gamboost.boosting.loop.path import Path, record
from gamboost.boosting.loop.problem import Problem
from gamboost.boosting.loop.selection import Selector
from gamboost.boosting.loop.trace import replay
from gamboost.boosting.saturated import for_saturated
from gamboost.boosting.tuning import Horizon, Validation, best_iteration, validate
from gamboost.learners.builders.by_factor import lacks_first_level
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel
from gamboost.model.fit import Fit
from gamboost.model.kinds.distribution_model import DistributionModel
from gamboost.model.weights.folds import Plan

_PILOT_ITERATIONS = 300


@dataclass(frozen=True, eq=False, kw_only=True)
class BoostedEstimate(Fit):
    nu: float
    path: Path
    fixed_start: Array | None
    tuning: Validation | None
    selects: ClassVar[bool] = True

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.path.coefficients()

    @property
    def mstop(self) -> int:
        return len(self.path.selected)

    @property
    def problem(self) -> Problem:
        return replace(problem_of(self.model), nu=self.nu, start=self.fixed_start)

    def gains(self) -> pd.DataFrame:
        selected, count = self.path.selected, len(self.model.terms)
        gains = np.bincount(selected, -np.diff(self.path.risk), count)
        reduction = gains / self.model.overview.nobs
        columns = {
            "reduction": reduction,
            "share": reduction / (reduction.sum() or 1.0),
            "selected": np.bincount(selected, minlength=count) / (self.mstop or 1),
        }
        return pd.DataFrame(columns, pd.Index(self.model.labels, name="term"))

    @cached_property
    def _selectors(self) -> list[Selector]:
        return Booster(self.problem, self.model.data("Boosting").weights).selectors

    def promise(self, k: int, scores: Array) -> Array:
        """What a step of each term of predictor k would gain from these `scores`."""
        design, selector = self.problem.predictors[k].design, self._selectors[k]
        everyone = selector.contenders(None)
        selector.fit(design.score(everyone, np.ones(len(scores)), scores), everyone)
        return selector.gains

    def criteria(self) -> pd.DataFrame:
        """The df, the AIC and the corrected AIC after each iteration."""
        model = self.model
        if isinstance(model, DistributionModel):
            raise FitError(
                "A boosted model of this kind has no degrees of freedom to count. Use "
                "score() on new data, or refit().aic."
            )
        weights = model.data("information_criteria").weights
        if not model.loss.has_dispersion:
            raise FitError(
                f"{model.family!r} is no full likelihood, so it has no AIC. Use "
                "cvrisk(), or refit().aic."
            )
        n = weights.sum()
        with steady_arithmetic():
            steps = list(replay(self.problem, weights, self.path.selected))
            df, llf = np.reshape(steps, (-1, 2)).T
            aic = 2 * (df + model.extra_parameters) - 2 * llf
            if model.loss.is_normal:
                room = n - df - 2
                aicc = np.log(self.path.risk[1:] / n) + (n + df) / room
            else:
                room = n - df - 1
                aicc = aic + 2 * df * (df + 1) / room
        columns = {"df": df, "aic": aic, "aicc": np.where(room > 0, aicc, np.inf)}
        return pd.DataFrame(columns, pd.RangeIndex(1, self.mstop + 1, name="iteration"))

    @property
    def aic(self) -> float:
        return self._penalised_llf(2.0)

    @property
    def bic(self) -> float:
        return self._penalised_llf(np.log(self.model.overview.cases))

    def _penalised_llf(self, cost: float) -> float:
        df = self.criteria()["df"]
        count = (df.iloc[-1] if len(df) else 0.0) + self.model.extra_parameters
        return self.information_criterion(cost * count)

    def named_lam(self) -> dict[str, float]:
        return dict(zip(self.model.labels, self.path.lam, strict=True))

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
) -> BoostedEstimate:
    """Boost a model. Each of `mstop`, `nu` and `start` is chosen here if it is None."""
    if pilot := model.loss.pilot:
        length = min(mstop or _PILOT_ITERATIONS, 3 * _PILOT_ITERATIONS)
        pilot_model = replace(model, family=pilot)
        first = boost(pilot_model, plan, mstop=length, nu=None, start=start)
        model = first.with_nuisance_for(model)
    # A given mstop is the call of a long simulation, for which compiling pays.
    spares_compiling = (
        mstop is None and Allowance.seconds > 0 and not is_compiled(iterate)
    )
    if spares_compiling and (small := small_problem_of(model)):
        with uncompiled():
            alone = plan._replace(n_jobs=1)
            return _boost(model, replace(small, start=start), alone, mstop, nu)
    with threads(count_workers(plan.n_jobs)):  # this builds the design
        problem = replace(problem_of(model), start=start)
    return _boost(model, problem, plan, mstop, nu)


def _boost(
    model: BoundModel, problem: Problem, plan: Plan, mstop: int | None, nu: float | None
) -> BoostedEstimate:
    workers, weights = count_workers(plan.n_jobs), model.data("Fitting").weights
    with steady_arithmetic():
        problem = replace(problem, nu=nu or 0.1 * problem.newton_step(weights))
    tuning = None
    if mstop is None:
        exact = plan.folds is not None
        plan = for_saturated(model, plan)
        tuning = validate(problem, weights, plan, Horizon.near(0), exact)
        mstop = best_iteration(tuning.risk)
    with threads(workers):
        path = record(problem, weights, mstop)
    if nu and path.halved:
        warn(
            f"A step of nu={nu:g} would have raised the risk in {path.halved} of "
            f"{mstop} iterations, so it was halved there. Use nu='auto', or a smaller "
            "nu."
        )
    return BoostedEstimate(
        model=model, nu=problem.nu, path=path, fixed_start=problem.start, tuning=tuning
    )
