"""How flexible a curve must be, so that a lagged exposure cannot take its effect.

Summed over its lags, a temperature is nearly the season itself. So it takes whatever a
penalty removes from a curve of time, and REML may leave it all. The cure is to give
the curve the flexibility that predicts the exposure (Peng, Dominici and Louis, 2006).

The exposure is fitted by the other terms and by its own last value, which makes its
errors independent. The curves grow for any cycle that is left. With g a curve's part in
the mean over the lags, r the rest of that mean, and W the working weights, the exposure
takes about λ g'Kg / r'Wr of an effect with the shape g. That sets the largest λ.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gamboost._types import Array
from gamboost.families.builtin.glm import Gaussian
from gamboost.learners.bases.factor import Strata
from gamboost.learners.bases.grouped import is_latent
from gamboost.learners.bases.lagged import Lagged
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.model.bound_model import BoundModel
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.reml.algebra.penalty_table import active
from gamboost.reml.knot_growth import Solver, grow, knots_for_a_cycle
from gamboost.reml.solver.solution import Solution
from gamboost.reml.solving import solve_side_model

_TAKEN = 0.02  # the share of a curve's effect that an exposure may take


def grow_beside_lags(
    model: BoundModel, solve: Solver, near: Solution | None = None
) -> tuple[BoundModel, Solution]:
    """As `grow`, with each curve at least as flexible as any lagged exposure needs."""
    exposures = [
        (lagged, others)
        for j, term in enumerate(model.terms)
        for lagged in term.basis.leaves()
        if isinstance(lagged, Lagged) and (others := _adjusting_terms(model, j))
    ]
    for lagged, others in exposures:
        predict = partial(_predict, lagged=lagged, others=others)
        model, _ = grow(model, predict, partial(_wanted, others=others))
    model, solution = grow(model, solve, near=near)
    terms = dict(enumerate(model.terms))
    for lagged, others in exposures:
        weights = solution.free.derivatives.curvatures[model.owners[others[0]]]
        for j, most in _largest_lam(model, lagged, others, weights).items():
            lam = solution.free.fit.lam[solution.problem.penalties.terms == j][0]
            if (terms[j].lam or lam) > most:
                terms[j] = replace(terms[j], lam=most)
    if list(terms.values()) == model.terms:
        return model, solution
    model = model.with_terms(terms)
    return model, solve(model, solution)


def _is_free_curve(term: Term) -> bool:
    splines = [leaf for leaf in term.basis.leaves() if isinstance(leaf, Spline)]
    return len(splines) == 1 and term.lam is None and not is_latent(term.basis)


def _adjusting_terms(model: BoundModel, j: int) -> list[int]:
    """Those beside the lagged term j that may predict it; none without a curve."""
    if isinstance(model, TransformationModel):
        return []
    others = [
        k
        for k, term in enumerate(model.terms)
        if model.owners[k] == model.owners[j]
        and not any(
            isinstance(x, Lagged | Series | Strata) for x in term.basis.leaves()
        )
    ]
    return others if any(_is_free_curve(model.terms[k]) for k in others) else []


def _predict(
    model: BoundModel, near: Solution | None, lagged: Lagged, others: list[int]
) -> Solution:
    """The exposure, from the `others` and then from its last value."""
    columns = model.data("The joint fit").columns
    present, last = lagged.lags[:2]
    terms = [replace(model.terms[k], lam=None) for k in others]
    terms.append(Term("last value", Linear((last,), False, centred=True)))
    exposure = np.asarray(columns[present.key])
    return solve_side_model(model, terms, columns, Gaussian(), exposure, near)


def _wanted(solution: Solution, j: int, spline: Spline, others: list[int]) -> int:
    return knots_for_a_cycle(solution, others.index(j), spline) if j in others else 0


def _largest_lam(
    model: BoundModel, lagged: Lagged, others: list[int], weights: Array
) -> dict[int, float]:
    solution, columns = (
        _predict(model, None, lagged, others),
        model.data("The joint fit").columns,
    )
    problem, beta = solution.problem, solution.free.beta
    owners = problem.coordinates.terms
    (predicted,) = problem.predictors(beta * (owners != len(others)))
    mean = np.mean([np.asarray(columns[lag.key]) for lag in lagged.lags], axis=0)
    roots = np.sqrt(weights)
    line = np.column_stack([roots, roots * (predicted - predicted.mean())])
    coef = np.linalg.lstsq(line, roots * mean, rcond=None)[0]
    left = ((roots * mean - line @ coef) ** 2).sum()
    largest = {}
    for place, j in enumerate(others):
        if not _is_free_curve(model.terms[j]):
            continue
        own = problem.penalties.terms[: problem.penalties.count] == place
        sizes = [penalty.weight for penalty in active(problem.terms[place]).penalties]
        roughness = coef[1] ** 2 * (sizes @ problem.penalties.strengths[own]) @ beta**2
        if roughness > 0 and left > 0:
            largest[j] = float(_TAKEN * left / roughness)
    return largest
