"""A joint fit with its uncertainty: standard errors, tests and replicates."""

import copy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import stdtr

from gamboost import _limits
from gamboost._errors import FitError
from gamboost._native import steady_arithmetic
from gamboost._progress import waiting
from gamboost._types import Array
from gamboost.inference.checks import Checks, run_checks
from gamboost.inference.joint_inference import (
    Inference,
    infer,
    resamples_of,
    uncertainty_of,
)
from gamboost.inference.pooling.evidence import Evidence, effects_to_save, evidence_on
from gamboost.inference.uncertainty.account import Uncertainty
from gamboost.inference.uncertainty.leverage import Decorrelated, Whitener
from gamboost.linalg.batches import batches
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.weights.folds import Plan, as_seed, child
from gamboost.reml.joint_estimate import JointEstimate, estimate_jointly
from gamboost.reml.solver.solution import Choices, Solution
from gamboost.reml.solving import threads_for


@dataclass(frozen=True, eq=False, kw_only=True)
class JointFit(JointEstimate):
    saved_inference: Inference | None = None
    saved_evidence: dict[tuple[int, ...], Evidence] = field(default_factory=dict)

    @property
    def joint(self) -> Self:
        return self

    def solution(self) -> Solution:
        """A file may come from another release, so its choices are not made again."""
        if self.saved_inference is None:
            return super().solution()
        known = Choices(self.lam, self.unconstrained_lam, self.level_sds is not None)
        return self.kept_solution or self.solve(self.model, known)

    def uncertainty(self) -> Uncertainty:
        return uncertainty_of(self.model, self.solution())

    def variances(self, at: Points) -> Array:
        """Those of the first predictor in some rows, in a model without curves."""
        solution, uncertainty = self.solution(), self.uncertainty()
        design = copy.copy(solution.problem.design)
        design.terms = self.model.terms  # a series has its correlation only there
        with steady_arithmetic():
            root = solution.problem.coordinates.expand_root(uncertainty.root())
        parts = [np.zeros(0)]
        for rows in batches(len(at.offsets[0]), root.dense.shape[1]):
            part = at.part(rows)
            matrix = design.at(0, part.columns, len(part.offsets[0]))
            dense = ((matrix @ root.dense) ** 2).sum(axis=1)
            parts.append(dense + solution.scale * root.sparse_variances(matrix))
        return np.concatenate(parts)

    def covariance_of_terms(self, terms: list[int]) -> Array:
        """That of their coefficients, as users know them."""
        model, uncertainty = self.model, self.uncertainty()
        problem = self.solution().problem
        design = problem.design
        count = sum(model.terms[j].basis.size for j in terms)
        if count > _limits.LEARNER_COLUMNS:
            raise FitError(
                f"The terms have {count:,} coefficients, and the limit of a covariance "
                f"matrix is {_limits.LEARNER_COLUMNS:,}. Use confint() for intervals."
            )
        parts = []
        for j in terms:
            basis = model.terms[j].basis
            parts.append(
                basis.read(np.eye(basis.size, design.size, design.slices[j].start))
            )
        with steady_arithmetic():
            return uncertainty.covariance(
                problem.coordinates.reduce(np.vstack(parts).T)
            )

    def bootstrap(self, plan: Plan, count: int, units: Array | None) -> Coefficients:
        """A column for each replicate. `units` are the groups that the folds draw."""
        weights = self.model.data("confint").weights
        folds = plan.samples(weights, "rescaled", count)
        rng = np.random.default_rng(child(plan.seed, len(folds)))
        resamples = resamples_of(weights, folds, replace(plan.scheme, units=units))
        with (
            steady_arithmetic(),
            threads_for(len(weights), plan.n_jobs),
            waiting("Bands"),
        ):
            thetas = Uncertainty(self.solution(), resamples).replicates(rng)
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
            return run_checks(self.model, self.solution(), self.uncertainty())

    def residuals(self, kind: str) -> pd.Series:
        """Quantile residuals allow for the noise that random terms have taken up.

        That of a continuous response is divided by √(1 - h), for the leverage h. That
        of a discrete one is taken at a draw of its predictor (Waagepetersen, 2006).
        """
        residuals, loss = super().residuals(kind), self.model.loss
        rowwise = not (
            loss.has_risk_sets or isinstance(self.model, TransformationModel)
        )
        if kind != "quantile" or not (self.random_terms() and rowwise):
            return residuals
        solution = self.solution()
        at = Decorrelated(solution.free.derivatives._replace(mixed={}))
        with steady_arithmetic():
            whiten = Whitener(solution, at, 0)
            parts = map(whiten.variances, whiten.batches(len(residuals)))
            variances = np.concatenate(list(parts))
        if not loss.is_discrete:
            leverage = at.curvatures[0] * variances / self.model.weighting.copies
            return residuals / np.sqrt(1 - leverage.clip(max=1 - 1e-9))
        rng = np.random.default_rng(child(as_seed(0), len(variances)))
        fitted = self.fitted("A residual")
        first, *others = self.link(fitted.at, type="link")
        fitted.f = [rng.normal(first, np.sqrt(self.scale * variances)), *others]
        return self._residuals_of(fitted, kind)

    def evidence(self, terms: list[int]) -> Evidence:
        """On some terms, in the order of the model, for a meta-analysis."""
        if known := self.saved_evidence.get(tuple(terms)):
            return known
        self.model.data(f"Pooling {self.model.labels[terms[0]]}")
        with steady_arithmetic():
            return evidence_on(terms, self.solution(), self.uncertainty())

    def standard_errors(self) -> pd.Series:
        variances = self.inference.covariance.diagonal()
        return pd.Series(np.sqrt(variances), self.params().index)

    def p_values(self) -> pd.Series:
        """Wald's, for the linear coefficients."""
        t = self.params() / self.standard_errors()
        return 2 * stdtr(self.inference.coefficient_df, -t.abs())

    def for_saving(self, with_rows: bool) -> Self:
        evidence = self.saved_evidence
        if self.model.training and not with_rows:
            solution, uncertainty = self.solution(), self.uncertainty()
            with steady_arithmetic():
                evidence = {
                    tuple(terms): evidence_on(terms, solution, uncertainty)
                    for terms in effects_to_save(self.model)
                }
        saved = super().for_saving(with_rows)
        return replace(saved, saved_inference=self.inference, saved_evidence=evidence)


def fit_jointly(
    model: BoundModel, fixed_start: Array | None = None, near: Solution | None = None
) -> JointFit:
    """Raises `NoJointFit` for a model that only boosting can fit."""
    estimate = estimate_jointly(model, fixed_start, near)
    return JointFit(**{f.name: getattr(estimate, f.name) for f in fields(estimate)})
