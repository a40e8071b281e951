"""What a summary of a joint fit needs beyond the estimates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from gamboost._types import Array
from gamboost.inference.checks import Checks, run_checks
from gamboost.inference.serial_correlation import autocorrelated
from gamboost.inference.significance import Tests
from gamboost.inference.uncertainty.account import Uncertainty
from gamboost.inference.uncertainty.score_noise import Resamples
from gamboost.learners.basis import INTERCEPT
from gamboost.learners.builders.overlaps import main_effects
from gamboost.model.bound_model import BoundModel
from gamboost.model.weights.folds import Folds, Scheme, as_seed
from gamboost.reml.algebra.identifiability import precedence
from gamboost.reml.cautions import at_the_edge, undetermined
from gamboost.reml.solver.solution import Solution

_RESAMPLES = 1000  # for the standard errors and tests of dependent rows


@dataclass(frozen=True, eq=False)
class Inference:
    covariance: Array  # of the linear coefficients
    df: float  # behind the size of the noise; infinite if that is known
    coefficient_df: Array  # fewer where a random effect has few levels
    p_values: Array  # of the terms
    method: str  # how these were found; empty if they are the model's own
    checks: Checks | None  # an old file has none
    autocorrelated: str  # the ar1 term that the residuals ask for, if any


def uncertainty_of(model: BoundModel, solution: Solution) -> Uncertainty:
    """It allows for the model's own groups or blocks, unless `cov_type` says not to."""
    data = model.data("A summary")
    scheme = data.scheme
    if data.cov_type == "nonrobust":
        scheme = replace(scheme, units=None)
    folds = Folds(data.weights, scheme, "rescaled", _RESAMPLES, as_seed(0))
    return Uncertainty(solution, resamples_of(data.weights, folds, scheme))


def resamples_of(weights: Array, folds: Folds | Array, scheme: Scheme) -> Resamples:
    if isinstance(folds, Folds):
        shortcuts = folds.of_units(), scheme.units is None and scheme.strata is None
        return Resamples(weights, folds, scheme.units, scheme.strata, *shortcuts)
    return Resamples(weights, folds, scheme.units, scheme.strata)


def infer(
    model: BoundModel,
    solution: Solution,
    solve: Callable[[BoundModel], Solution],
    has_cautions: bool,
) -> Inference:
    """`solve` fits a smaller model, for a likelihood ratio test."""
    uncertainty = uncertainty_of(model, solution)
    names, contrasts = _linear_contrasts(model, solution)
    unknown = np.isin(names, undetermined(model, solution))
    covariance = uncertainty.covariance(contrasts)
    covariance[unknown] = covariance[:, unknown] = np.nan
    tests = Tests(solution, uncertainty)
    testers = [tests] * len(model.terms)
    if solution.problem.working.cavities:  # which have shaped the scores
        for j in solution.problem.random.estimated:
            null = solution.stiffened(j)
            testers[j] = Tests(null, uncertainty_of(model, null))
    for j in range(len(testers)):
        # Where covariates are correlated, it would find what smoothing took from these.
        if mains := main_effects(model.terms, j):
            testers[j] = Tests(solution.undersmoothed(mains), uncertainty)
    named = _named_tests(model, solution, names, contrasts, unknown)
    p_values = np.array([t.p_value(j, named.get(j)) for j, t in enumerate(testers)])
    for j in at_the_edge(model, solution):
        if not uncertainty.of_groups:
            without = model.only([k for k in range(len(testers)) if k != j])
            p_values[j] = _likelihood_ratio_test(solve(without), solution, j)
        elif has_cautions:  # neither test can be trusted
            p_values[j] = np.nan
    return Inference(
        covariance,
        uncertainty.df,
        tests.degrees_of_freedom(contrasts * ~unknown, np.eye(len(names))),
        p_values,
        _method(model, uncertainty),
        run_checks(model, solution, uncertainty),
        autocorrelated(model, solution),
    )


def _method(model: BoundModel, uncertainty: Uncertainty) -> str:
    data = model.data("A summary")
    if uncertainty.of_groups:
        return f"resample {data.scheme.description}"
    if uncertainty.is_sandwich:
        if data.cov_type:
            return f"sandwich ({data.cov_type})"
        if model.weighting.is_sampled:
            return "sandwich (for sampling weights)"
        return "sandwich"
    if uncertainty.is_classical or data.cov_type == "nonrobust":
        return ""
    return "robust, as in the bands"


def _linear_contrasts(model: BoundModel, solution: Solution) -> tuple[list[str], Array]:
    """The names of the linear coefficients, and each as a contrast of β, (p, k)."""
    coordinates, factor = solution.problem.coordinates, solution.free.fit.factor
    # A large random effect has no part in any of them.
    owners = coordinates.terms
    blocks = (np.flatnonzero(owners == j) for j in np.unique(owners))
    index = np.concatenate([np.zeros(0, int), *filter(factor.has_block, blocks)])
    directions = model.split(coordinates.columns(index))
    linear = model.linear_coefficients(directions, population=True)
    contrasts = np.zeros((len(coordinates.terms), len(linear)))
    contrasts[index] = np.reshape(list(linear.values()), (len(linear), len(index))).T
    return list(linear), contrasts


def _named_tests(
    model: BoundModel,
    solution: Solution,
    names: list[str],
    contrasts: Array,
    unknown: Array,
) -> dict[int, Array]:
    """For each unpenalised term that shares coefficients, those that it brought in.

    `bols(a, by=b)` holds the main effect of b too. A test of the coefficients in the
    summary does not depend on which of the two terms has how much of it.
    """
    problem, by_term = solution.problem, {}
    claimed = {model.qualified(k, INTERCEPT) for k in range(len(model.predictors))}
    for j in sorted(range(len(model.terms)), key=lambda j: precedence(model.terms[j])):
        basis, index = model.terms[j].basis, problem.coordinates.terms == j
        if not basis.parametric().all():
            continue
        mine = {model.qualified(model.owners[j], name) for name in basis.names()}
        new = np.isin(names, list(mine - claimed))
        claimed |= mine
        plain = j not in [*problem.penalties.terms, *problem.constraints.terms]
        shared = contrasts[~index][:, new].any()
        if plain and shared and new.sum() == index.sum() and not unknown[new].any():
            by_term[j] = contrasts[:, new]
    return by_term


def _likelihood_ratio_test(without: Solution, solution: Solution, j: int) -> float:
    """Under separation, nothing at the optimum shows how far it is from no effect."""
    smaller, larger = (
        s.problem.working.risk(s.shaped.derivatives.f) for s in (without, solution)
    )
    index = solution.problem.coordinates.terms == j
    unpenalised = (solution.free.fit.factor.penalty[index] == 0).sum()
    df = max(solution.edf[index].sum(), unpenalised, 1)
    return float(chdtrc(df, max(2 * (smaller - larger) / solution.noise, 0)))
