"""What a summary of a joint fit needs beyond the estimates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from gamboost._types import Array
from gamboost.binding.model import BoundModel
from gamboost.fits.cautions import at_the_edge, undetermined
from gamboost.joint.bootstrap import Resamples
from gamboost.joint.covariance import Covariance, covariance
from gamboost.joint.significance import Tests
from gamboost.joint.solution import Solution
from gamboost.resampling.folds import Folds, as_seed

_RESAMPLES = 1000  # for the standard errors and tests of dependent rows


@dataclass(frozen=True, eq=False)
class Inference:
    covariance: Array  # of the linear coefficients
    df: float  # behind the size of the noise; infinite if that is known
    coefficient_df: Array  # fewer where a random effect has few levels
    p_values: Array  # of the terms
    resampling: str  # the dependence between rows that these allow for, if any


def covariance_of(model: BoundModel, solution: Solution) -> Covariance:
    """It allows for the model's own groups or blocks."""
    data = model.data("A summary")
    folds = Folds(data.weights, data.scheme, "bootstrap", _RESAMPLES, as_seed(0))
    return covariance(solution, Resamples(data.weights, folds, data.scheme.units))


def infer(
    model: BoundModel,
    solution: Solution,
    solve: Callable[[BoundModel], Solution],
    has_cautions: bool,
) -> Inference:
    """`solve` fits a smaller model, for a likelihood ratio test."""
    found, problem = covariance_of(model, solution), solution.problem
    root = found.root.dense
    linear = model.linear_coefficients(
        model.split(problem.coordinates.expand(root)), population=True
    )
    rows = np.reshape(list(linear.values()), (len(linear), root.shape[1]))
    rows[np.isin(list(linear), undetermined(model, solution))] = np.nan
    tests = Tests(solution, found)
    testers = [tests] * len(model.terms)
    if modal := solution.modal:  # without a random effect there is nothing to average
        unaveraged = Tests(modal, covariance_of(model, modal)._replace(df=found.df))
        for j in problem.random.averaged:
            testers[j] = unaveraged
    p_values = np.array([tester.p_value(j) for j, tester in enumerate(testers)])
    for j in at_the_edge(model, solution):
        if not found.resampled:
            others = model.only([k for k in range(len(testers)) if k != j])
            p_values[j] = _likelihood_ratio_test(solve(others), solution, j)
        elif has_cautions:  # neither test can be trusted
            p_values[j] = np.nan
    influence = root @ np.nan_to_num(rows).T
    return Inference(
        rows @ rows.T,
        found.df,
        tests.degrees_of_freedom(influence, np.eye(len(rows))),
        p_values,
        model.data("A summary").scheme.description if found.resampled else "",
    )


def _likelihood_ratio_test(without: Solution, solution: Solution, j: int) -> float:
    """Under separation, nothing at the optimum shows how far it is from no effect."""
    smaller, larger = (
        s.problem.working.risk(s.shaped.derivatives.f) for s in (without, solution)
    )
    index = solution.problem.coordinates.terms == j
    unpenalised = (solution.free.fit.factor.penalty[index] == 0).sum()
    df = max(solution.edf[index].sum(), unpenalised, 1)
    return float(chdtrc(df, max(2 * (smaller - larger) / solution.scale, 0)))
