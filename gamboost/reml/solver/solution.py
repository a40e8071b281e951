"""The whole fit: first without the constraints, to choose the smoothness; then with."""

import copy
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.learners.bases.products import is_random
from gamboost.learners.bases.term import strata_in
from gamboost.reml.algebra.cholesky import Factorisation
from gamboost.reml.solver.matched_sets import MatchedSets
from gamboost.reml.solver.newton import Newton, Optimum
from gamboost.reml.solver.penalised_risk import JointProblem
from gamboost.reml.solver.random_effects import random_terms
from gamboost.reml.solver.smoothing_search import SmoothingSearch


class Choices(NamedTuple):
    """All that a fit has chosen, so that it can be found again."""

    lam: Array
    unconstrained_lam: Array  # larger, where a shape needed a looser term
    integrates: bool  # over the levels of random effects


@dataclass(frozen=True, eq=False)
class Solution:
    """`free` is the optimum without the constraints, and `shaped` that with them."""

    problem: JointProblem
    free: Optimum
    shaped: Optimum
    edf: Array  # of each coordinate
    dispersion: float  # what the residuals show
    scale: float
    noise: float  # the score's variance over H: the scale, times any design effect
    residual_df: float

    def theta(self, beta: Array) -> Array:
        """The constants and coefficients, for coordinates or for a column per fit."""
        problem = self.problem
        level = problem.origin + problem.constraints.aliased @ self.shaped.shift
        return (problem.coordinates.expand(beta).T + level).T

    @property
    def converged(self) -> bool:
        shaped, free = self.theta(self.shaped.beta), self.theta(self.free.beta)
        violation = self.problem.constraints.violation(shaped)
        broken = violation > 1e-8 * np.abs([shaped, free]).max()
        return self.free.converged and self.shaped.converged and not broken

    @cached_property
    def prior_scales(self) -> Array:
        """For each coordinate, its variance before the data times its penalty."""
        problem = self.problem
        random = np.isin(problem.coordinates.terms, random_terms(problem.terms))
        return np.where(random, self.scale, self.noise)

    def undersmoothed(self, terms: list[int]) -> "Solution":
        """For a test: with some terms at least as flexible as their search began."""
        problem, free = self.problem, self.free
        first = SmoothingSearch(problem.reml, free.model.information).lam
        chosen = np.isin(problem.penalties.terms, terms) & ~problem.penalties.is_gamma
        lam = np.where(chosen, np.minimum(free.fit.lam, first), free.fit.lam)
        return self.with_lam(lam)

    def stiffened(self, j: int) -> "Solution":
        """For a test: with the working model that has no variance in random term j."""
        problem, free = copy.copy(self.problem), self.free
        search = SmoothingSearch(problem.reml, free.model.information)
        own = (problem.penalties.terms == j) & ~problem.penalties.is_coupling
        lam = np.where(own, search.highest, free.fit.lam)
        problem.working.cavities = {}
        others = problem.random.estimated != [j]
        start = free.beta * (problem.coordinates.terms != j)
        null = Newton(problem, start).run(start, free.shift, lam, integrating=others)
        fit = problem.reml.fit(null.model, free.fit.lam)
        if not is_random(problem.terms[j].basis):  # it gets a likelihood ratio
            fit = search.profile(null.model, fit.lam, ~problem.penalties.is_sparse)
        return replace(self, problem=problem, free=null._replace(fit=fit))

    def with_lam(self, lam: Array) -> "Solution":
        """For a test: with the same working model, and other smoothing parameters."""
        fit = self.problem.reml.fit(self.free.model, lam)
        return replace(self, free=self.free._replace(fit=fit))

    def without(self, terms: Collection[int]) -> "Solution":
        """For a test: the same working model, with these terms at 0, unless sparse."""
        model, fit = self.free.model, self.free.fit
        held = np.isin(self.problem.coordinates.terms, list(terms))
        held[len(model.information.dense) :] = False
        stiff = fit.factor.penalty + 1e12 * (model.information.diagonal() + 1) * held
        precision = fit.factor.precision._replace(diagonal=stiff)
        factor = Factorisation(model.information, precision)
        pull = model.score + model.information.times(model.beta[:, None])[:, 0]
        fit = fit._replace(factor=factor, beta=factor.solve(pull))
        return replace(self, free=self.free._replace(fit=fit))

    def score_variances(self, curvature: Array) -> Array:
        """The variance of each row's score, as the model has it.

        A sampling weight enters it twice. Otherwise it allows for overdispersion,
        unless the scale was given.
        """
        weighting = self.problem.weighting
        if weighting.is_sampled:
            twice = weighting.weights * curvature
            return self.noise * twice * (curvature.sum() / (twice.sum() or 1.0))
        stated = weighting.stated.scale is not None
        return (self.scale if stated else max(self.scale, self.dispersion)) * curvature


def _shared_terms(problem: JointProblem, other: JointProblem) -> dict[int, int]:
    """The place in the `other` of each term that it has too, on as many knots.

    A series starts afresh, or it would keep what a curve has now grown for.
    """

    def places(of: JointProblem) -> dict[tuple[int, str, int], int]:
        owners = of.design.owners
        return {(owners[j], t.label, t.basis.size): j for j, t in enumerate(of.terms)}

    theirs = places(other)
    shared = {j: theirs[key] for key, j in places(problem).items() if key in theirs}
    return {j: place for j, place in shared.items() if j not in problem.series}


def solve(
    problem: JointProblem, known: Choices | None = None, near: Solution | None = None
) -> Solution:
    """With the choices of an earlier solution, if they are `known`.

    It sets out from one that is `near`: of the same rows, with other knots or terms.
    """
    constraints, flat = problem.constraints, problem.flat()
    shift, newton = np.zeros(constraints.slack.shape[1]), Newton(problem, flat)
    search = SmoothingSearch(problem.reml, newton.first_information)
    if problem.working.guess is not None:
        flat = newton.approach(flat, search.lam)
        newton = Newton(problem, flat)
        search = SmoothingSearch(problem.reml, newton.first_information)
    search.most_edf = problem.most_edf()
    integrating = bool(problem.random.estimated) and problem.working.can_integrate
    integrating &= known is None or known.integrates
    if integrating:
        problem.integrate()
        if not problem.working.loss.has_dispersion:
            search.restrain()
    smoothing = known.unconstrained_lam if known else search
    start = flat
    if near and near.free.converged and near.free.runaway is None and not integrating:
        places = _shared_terms(problem, near.problem)
        search.resume(near.problem.penalties, near.free.fit.lam, places)
        if not problem.working.loss.is_normal:
            tries = flat, problem.nearest_to(near.free.derivatives.f)
            start = min(tries, key=newton.risk)
    free = newton.run(start, shift, smoothing, integrating=integrating)
    free = shaped = newton.for_inference(free)
    edf = free.fit.factor.edf
    constraints.place_turning_points(free.fit)
    if not constraints.hold_at(free.beta):
        broken = constraints.broken_terms(free.beta)
        if known:
            fit = problem.reml.fit(free.model, known.lam)
        else:
            fit = search.loosen(free.model, broken, constraints.burden)
        if (fit.lam != free.fit.lam).any():
            constraints.place_turning_points(fit)
        # The working model may be poor that far off, so a flat start competes.
        starts = [constraints.nearest(fit.factor, b, shift) for b in (fit.beta, flat)]
        penalty = fit.factor.precision
        best = min(starts, key=lambda start: newton.objective(start[0], penalty)[0])
        shaped = newton.for_inference(newton.run(*best, fit.lam, constrained=True))
        factor = shaped.fit.factor
        edf = factor.edf - constraints.lost_edf(factor, shaped.fit.beta, shaped.shift)
    if isinstance(problem.working, MatchedSets):  # whose loss ignores their levels
        (j,) = strata_in(problem.terms)
        levels = problem.working.levels(problem.predictors(shaped.beta))
        problem.origin[problem.design.slices[j]][: len(levels)] += levels
    df = max(problem.weighting.count - free.fit.factor.edf.sum(), 1.0)
    dispersion, scale = problem.weighting.estimate(free.derivatives.pearson, df)
    if problem.series and np.isfinite(free.fit.scale_df):
        # A series can take all of the noise, and leave no residual to measure it by.
        dispersion = scale = free.fit.scale / free.fit.design_effect
        df = problem.reml.df
    noise = scale
    if problem.weighting.is_sampled:
        noise = problem.score_variance(free.derivatives, free.fit.factor.edf.sum())
    return Solution(problem, free, shaped, edf, dispersion, scale, noise, df)
