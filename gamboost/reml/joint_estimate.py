"""The joint fit from start to end: the penalised optimum, and its smoothness."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from gamboost._errors import FitError, NoJointFit
from gamboost._native import steady_arithmetic
from gamboost._progress import waiting
from gamboost._types import Array
from gamboost.families.distributions import Dispersion
from gamboost.families.loss import Predictors
from gamboost.learners.bases.grouped import Correlated
from gamboost.learners.bases.products import is_random
from gamboost.learners.bases.series import Series, series_in
from gamboost.learners.bases.term import strata_in
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.fit import Fit
from gamboost.model.statistics import Fitted
from gamboost.reml.algebra.penalty_table import active
from gamboost.reml.cautions import cautions
from gamboost.reml.lagged_exposure import grow_beside_lags
from gamboost.reml.quantile_pilots import calibrated, recalibrated
from gamboost.reml.random_terms import RandomTerm, couplings_of, with_fitted_series
from gamboost.reml.series_likelihood import marginal
from gamboost.reml.solver.matched_sets import MatchedSets
from gamboost.reml.solver.penalised_risk import check_size
from gamboost.reml.solver.random_effects import random_terms
from gamboost.reml.solver.smooth_quantile import Calibration
from gamboost.reml.solver.solution import Choices, Solution
from gamboost.reml.solving import solve_model


@dataclass(frozen=True, eq=False, kw_only=True)
class JointEstimate(Fit):
    start: Array
    coef: Array
    level_sds: Array | None  # beside `coef`, if the levels are integrated out
    fixed_start: Array | None
    lam: Array  # the smoothing parameters, in the order of `Penalties`
    unconstrained_lam: Array  # before any was lowered for the sake of a shape
    edf: Array  # of each term
    total_edf: float
    aic_df: float  # with every other parameter that was estimated
    dispersion: float
    scale: float
    scale_source: str
    design_effect: float  # of any sampling weights
    marginal: tuple[float, float, float] | None  # as `reml.series_likelihood.Marginal`
    calibration: Calibration | None  # of a quantile's loss; it is saved with the rows
    cautions: list[str]  # what the user must hear of this fit
    kept_solution: Solution | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the solution, which holds the design and is quick to find again."""
        return vars(self) | {"kept_solution": None}

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.start, self.coef)

    @property
    def averaged_terms(self) -> list[int]:
        sds, slices = self.level_sds, enumerate(self.model.slices)
        return [] if sds is None else [j for j, index in slices if sds[index].any()]

    def link(
        self, at: Points, terms: Sequence[int] | None = None, type: str = "response"
    ) -> Predictors:
        """A response is the mean over what the fit does not know of a row's levels."""
        f = super().link(at, terms, type)
        if (
            self.level_sds is None
            or type == "link"
            or not self.model.loss.has_dispersion
        ):
            return f
        variance = np.zeros(len(f[0]))
        roots = self.level_sds.reshape(len(self.coef), -1)
        for j in self.averaged_terms:
            if terms is None or j in terms:
                columns = {key: np.asarray(x) for key, x in at.columns.items()}
                basis, root = self.model.terms[j].basis, roots[self.model.slices[j]]
                variance += (basis.evaluate(columns, root) ** 2).sum(axis=1)
        return [self.model.loss.parameters[0].link.of_mean(f[0], variance)]

    def linear(self, coefficients: Coefficients) -> dict[str, Array]:
        return self.model.linear_coefficients(coefficients, population=True)

    @property
    def residual_df(self) -> float:
        return max(self.model.overview.cases - self.total_edf, 1.0)

    @property
    def series(self) -> list[int]:
        return series_in(self.model.terms)

    @cached_property
    def term_lam(self) -> list[Array]:
        """The λ of each term's penalties."""
        counts = [len(active(term).penalties) for term in self.model.terms]
        return np.split(self.lam, np.cumsum(counts))[:-1]

    def named_lam(self) -> dict[str, float]:
        """By term, and by variable where a term has several; 0 if it has none."""
        named = {}
        for j, label in enumerate(self.model.labels):
            values = self.term_lam[j]
            if len(values) < 2:
                named[label] = float(values.sum())
                continue
            names = [penalty.name for penalty in active(self.model.terms[j]).penalties]
            for k, (name, value) in enumerate(zip(names, values, strict=True)):
                named[f"{label}[{k if names.count(name) > 1 else name}]"] = float(value)
        return named

    def fitted(self, purpose: str) -> Fitted:
        penalised = np.array([len(values) > 0 for values in self.term_lam])
        edf = float(self.edf[penalised].sum())
        fitted = Fitted(self.model, self.link, purpose, edf, self.marginal)
        if self.level_sds is not None and self.model.loss.has_nuisance:
            fitted.loss = (
                self.solution().problem.working.loss
            )  # as the integrals have it
        return fitted

    def dispersion_of_response(self) -> Dispersion:
        shares_noise = self.series and self.model.loss.has_dispersion
        if self.scale_source == "given" or shares_noise:
            return Dispersion(self.scale)
        return super().dispersion_of_response()

    @cached_property
    def _random_terms(self) -> dict[int, RandomTerm]:
        terms, couplings = self.model.terms, couplings_of(self.model.terms, self.lam)
        return {
            j: RandomTerm(
                terms[j],
                self.term_lam[j],
                couplings[j],
                self.scale,
                self.coef[self.model.slices[j]],
            )
            for j in random_terms(terms)
            if len(self.term_lam[j])
        }

    def random_terms(self) -> dict[int, RandomTerm]:
        return self._random_terms

    def random_sds(self) -> dict[int, float]:
        """The standard deviation of each plain random effect, by position."""
        return {
            j: float(np.sqrt(self.scale / self.term_lam[j][0]))
            for j, term in enumerate(self.model.terms)
            if is_random(term.basis) and len(self.term_lam[j]) == 1
        }

    def penalty(self, j: int) -> Array:
        basis = self.model.terms[j].basis
        if isinstance(basis, Series):
            return basis.penalty()
        if isinstance(basis, Correlated):
            raise FitError("Correlated effects have no one penalty. Use random_sd.")
        diagonalised = basis.diagonalised()
        nothing = np.zeros(diagonalised.width(basis.size))
        total = sum((p.weight * p.diagonal for p in diagonalised.penalties), nothing)
        return self._for_users(j, diagonalised.directions, np.diag(total))

    def solution(self) -> Solution:
        return self.kept_solution or self.solve(self.model)

    @property
    def aic(self) -> float:
        """With a series, each row's likelihood given all others stands for `llf`."""
        left_out = self.marginal[2] if self.marginal else 0.0
        return self.information_criterion(
            2 * self.aic_df * self.design_effect, left_out
        )

    @property
    def bic(self) -> float:
        cost = np.log(self.sample_size()) * self.aic_df * self.design_effect
        return self.information_criterion(cost)

    def standard_deviations(self) -> pd.Series:
        return self._of_random_terms("sd", lambda term: term.sds().items())

    def correlations(self) -> pd.Series:
        return self._of_random_terms("correlation", RandomTerm.correlations)

    def _of_random_terms(self, name: str, figures: Any) -> pd.Series:
        """By label, and by part where a term has several."""
        values = {}
        for j, term in self.random_terms().items():
            label = self.model.labels[j]
            for part, value in figures(term):
                values[f"{label}[{part}]" if part else label] = value
        return pd.Series(values, name=name, dtype=float)

    def solve(self, model: BoundModel, known: Choices | None = None) -> Solution:
        """Of a model on the same rows, with the same loss."""
        return solve_model(
            model,
            fixed_start=self.fixed_start,
            calibration=self.calibration,
            known=known,
        )

    def for_saving(self, with_rows: bool) -> Self:
        kept = self.model.saved_coefficients(with_rows)
        return replace(
            super().for_saving(with_rows),
            coef=self.coef[kept],
            level_sds=None if self.level_sds is None else self.level_sds[kept],
            calibration=self.calibration if with_rows else None,
        )


def _solved(
    fixed_start: Array | None, model: BoundModel
) -> tuple[BoundModel, Solution]:
    solve = partial(solve_model, fixed_start=fixed_start, calibration=None)
    return grow_beside_lags(model.for_joint_fit(), solve)


@waiting("Joint fit")
def estimate_jointly(
    model: BoundModel, fixed_start: Array | None = None, near: Solution | None = None
) -> JointEstimate:
    """Raises `NoJointFit` for a model that only boosting can fit."""
    if not (model.family.smooth or model.loss.quantile):
        raise NoJointFit(f"the loss of {model.family!r} has kinks")
    model = model.beyond_mboost()
    check_size(model.joint_terms)
    if pilot := model.loss.pilot:
        simpler = replace(model, family=pilot)
        model = estimate_jointly(simpler, fixed_start).with_nuisance_for(model)
    series = series_in(model.terms)
    if series and model.loss.has_nuisance and not model.loss.has_dispersion:
        # A threshold that follows the residuals would vanish as a series took them up.
        others = model.only([j for j in range(len(model.terms)) if j not in series])
        model = replace(model, family=estimate_jointly(others, fixed_start).family)
    if model.loss.quantile:
        model, calibration = calibrated(model, partial(_solved, fixed_start))
    else:
        model, calibration = model.for_joint_fit(), None
    solve = partial(solve_model, fixed_start=fixed_start, calibration=calibration)
    model, solution = grow_beside_lags(model, solve, near)
    if calibration and len(solution.free.fit.lam):
        calibration, solution = recalibrated(model, fixed_start, calibration, solution)
    start, coef = model.split(solution.theta(solution.shaped.beta))
    level_sds = None
    if solution.problem.working.cavities:
        level_sds = model.split(solution.problem.random.sds(solution.free.fit)).coef
    owners = solution.problem.coordinates.terms + 1  # the intercepts come first
    edf = np.bincount(owners, solution.edf, len(model.terms) + 1)
    with steady_arithmetic():
        doubts = cautions(model, solution)
        smoothing_df = solution.problem.reml.smoothing_df(solution.free.fit, series)
        integrated = (*marginal(solution),) if series else None
    # A series counts with its two parameters, and not with its values.
    smoothing_df += 2 * len(series) - edf[1:][series].sum()
    if isinstance(working := solution.problem.working, MatchedSets):
        conditioned = -working.log_chance_of_totals(solution.shaped.derivatives.f)
        integrated = 1.0, conditioned, 0.0
        smoothing_df -= edf[1:][strata_in(model.terms)].sum()
    return JointEstimate(
        model=with_fitted_series(model, solution.shaped.fit.lam),
        start=start,
        coef=coef,
        level_sds=level_sds,
        fixed_start=fixed_start,
        lam=solution.shaped.fit.lam,
        unconstrained_lam=solution.free.fit.lam,
        edf=np.where(edf > 1e-6, edf, 0.0)[1 : len(model.terms) + 1],
        total_edf=float(edf.sum()),
        aic_df=float(edf.sum() + smoothing_df + model.extra_parameters),
        dispersion=solution.dispersion,
        scale=solution.scale,
        scale_source=solution.problem.weighting.source_of(solution.scale),
        design_effect=solution.noise / solution.scale if solution.scale else 1.0,
        marginal=integrated,
        calibration=calibration,
        cautions=doubts,
        kept_solution=solution,
    )
