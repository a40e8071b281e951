"""A joint fit with its uncertainty: standard errors, tests and replicates."""

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtr

from gamboost import _limits
from gamboost._errors import FitError
from gamboost._native import steady_arithmetic
from gamboost._progress import waiting
from gamboost._types import Array
from gamboost.inference.checks import Checks, run_checks
from gamboost.inference.joint_inference import (
    Inference,
    covariance_of,
    infer,
    resamples_of,
)
from gamboost.inference.uncertainty.one_step_bootstrap import replicates
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel
from gamboost.model.weights.folds import Plan, child
from gamboost.reml.algebra.cholesky import Root
from gamboost.reml.algebra.joint_design import JointDesign
from gamboost.reml.joint_estimate import JointEstimate, estimate_jointly
from gamboost.reml.solver.solution import Choices, Solution
from gamboost.reml.solving import threads_for


@dataclass(frozen=True, eq=False, kw_only=True)
class JointFit(JointEstimate):
    saved_inference: Inference | None = None

    def solution(self) -> Solution:
        """A file may come from another release, so its choices are not made again."""
        if self.saved_inference is None:
            return super().solution()
        known = Choices(self.lam, self.unconstrained_lam, self.level_sds is not None)
        return self.kept_solution or self.solve(self.model, known)

    def design_and_root(self) -> tuple[JointDesign, Root]:
        """The design, and the root of the covariance of θ behind `inference`."""
        with steady_arithmetic():
            solution = self.solution()
            root = covariance_of(self.model, solution).root
        design = copy.copy(solution.problem.design)
        design.terms = self.model.terms  # a series has its correlation only there
        return design, solution.problem.coordinates.expand_root(root)

    def covariance_of_terms(self, terms: list[int]) -> Array:
        """That of their coefficients, as users know them."""
        model, (design, root) = self.model, self.design_and_root()
        count = sum(model.terms[j].basis.size for j in terms)
        if count > _limits.LEARNER_COLUMNS:
            raise FitError(
                f"The terms have {count:,} coefficients, and the limit of a covariance "
                f"matrix is {_limits.LEARNER_COLUMNS:,}. Use confint() for intervals."
            )
        every, parts = sparse.csr_array(sparse.identity(design.size)), []
        for j in terms:
            rows = every[design.slices[j]]
            own = np.hstack([rows @ root.dense, root.sparse_part(rows).toarray()])
            parts.append(model.terms[j].basis.read(own))
        stacked = np.vstack(parts)
        return stacked @ stacked.T

    def bootstrap(self, plan: Plan, count: int, units: Array | None) -> Coefficients:
        """A column for each replicate. `units` are the groups that the folds draw."""
        weights = self.model.data("confint").weights
        folds = plan.samples(weights, "rescaled", count)
        rng = np.random.default_rng(child(plan.seed, len(folds)))
        resamples = resamples_of(weights, folds, replace(plan.scheme, units=units))
        with steady_arithmetic(), threads_for(len(weights), plan.n_jobs):
            thetas = replicates(self.solution(), resamples, rng)
        return self.model.split(thetas)

    @cached_property
    def inference(self) -> Inference:
        if self.saved_inference is not None:
            return self.saved_inference
        with steady_arithmetic(), waiting("Standard errors and tests"):
            return infer(self.model, self.solution(), self.solve, bool(self.cautions))

    def checks(self) -> Checks:
        if checks := self.inference.checks:
            return checks
        self.model.data("check")
        with steady_arithmetic():
            solution = self.solution()
            return run_checks(self.model, solution, covariance_of(self.model, solution))

    def standard_errors(self) -> pd.Series:
        variances = self.inference.covariance.diagonal()
        return pd.Series(np.sqrt(variances), self.params().index)

    def p_values(self) -> pd.Series:
        """Wald's, for the linear coefficients."""
        t = self.params() / self.standard_errors()
        return 2 * stdtr(self.inference.coefficient_df, -t.abs())

    def for_saving(self, with_rows: bool) -> Self:
        return replace(super().for_saving(with_rows), saved_inference=self.inference)


def fit_jointly(model: BoundModel, fixed_start: Array | None = None) -> JointFit:
    """Raises `NoJointFit` for a model that only boosting can fit."""
    estimate = estimate_jointly(model, fixed_start)
    return JointFit(**{f.name: getattr(estimate, f.name) for f in fields(estimate)})
