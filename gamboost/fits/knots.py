"""The one rule by which the data move knots that the user has left open.

Where a covariate's values crowd between few knots, the fit's working residuals are
regressed on the same term with its knots at the quantiles. The sum of squares that this
explains is a score statistic, about χ² if the knots were adequate. As it grows from
three to six standard errors, the knots move from their places to the quantiles, as far
as the AIC bears that out. So an adequate fit stays as it is, and the knots never jump.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtri

from gamboost._errors import listing
from gamboost._native import steady_arithmetic
from gamboost._types import Columns
from gamboost.binding.model import BoundModel
from gamboost.fits.growth import grow
from gamboost.joint.solution import Solution
from gamboost.learners.basis import Basis
from gamboost.learners.spline import Spline
from gamboost.numerics.design import joint_design_of

_EVIDENCE = 3.0, 6.0
_GAINS = 0.0, 20.0  # falls in the AIC, over which a move comes to be made in full
_MOST_COLUMNS = 1000


def solve_with_knots(
    model: BoundModel, solve: Callable[[BoundModel], Solution]
) -> tuple[BoundModel, Solution, list[str]]:
    """The model with its knots in place, its solution, and advice if some are stuck."""
    rows, terms = model.typical_rows(), dict(enumerate(model.terms))
    finer = {j: term.basis.with_placed_knots(rows, 1.0) for j, term in terms.items()}
    finer = {
        j: basis
        for j, basis in finer.items()
        if basis is not terms[j].basis and basis.size <= _MOST_COLUMNS
    }
    # The knots must not depend on a given λ, so that a chosen one can be given again.
    given = {j: replace(terms[j], lam=None) for j in finer if terms[j].lam}
    trial, solution = grow(model.with_terms(terms | given) if given else model, solve)
    grown = dict(enumerate(trial.terms))
    model = model.with_terms(grown | {j: terms[j] for j in given}) if given else trial
    with steady_arithmetic():
        evidence = {
            j: _evidence(trial, solution, j, basis) for j, basis in finer.items()
        }
        short = [j for j in finer if evidence[j] > _EVIDENCE[0]]
        pulls = {
            j: float(np.interp(evidence[j], _EVIDENCE, (0, 1)))
            for j in short
            if _can_move(terms[j].basis)
        }
        if pulls:
            refitted = solve(moved := _moved(trial, pulls, rows))
            share = float(np.interp(_gain(refitted, solution), _GAINS, (0, 1)))
            if share == 1 and not given:
                model, solution = moved, refitted
            elif share:
                shares = {j: share * pull for j, pull in pulls.items()}
                model = _moved(model, shares, rows)
    stuck = [model.labels[j] for j in short if j not in pulls]
    solved = solution.problem.terms[: len(model.terms)] == model.terms
    return model, solution if solved else solve(model), [_advice(stuck)] * bool(stuck)


def _evidence(model: BoundModel, solution: Solution, j: int, finer: Basis) -> float:
    """In standard errors: u'X(X'WX)⁻X'u / φ against χ², for the `finer` design X."""
    at, k = solution.free.derivatives, model.owners[j]
    design, weights = (
        joint_design_of([finer], model.data("The joint fit").columns),
        at.curvatures[k],
    )
    score = design.score(np.ones(1, bool), np.ones(len(weights)), at.scores[k])
    sizes, vectors = np.linalg.eigh(design.gram([0], weights))
    seen = sizes > 1e-9 * sizes.max()
    statistic = ((score @ vectors[:, seen]) ** 2 / sizes[seen]).sum()
    statistic /= solution.free.fit.scale
    if np.isfinite(solution.free.fit.scale_df):  # which the misfit has inflated
        df = solution.residual_df
        statistic *= max(df - seen.sum(), 0) / max(df - statistic, df / 100)
    return -ndtri(chdtrc(seen.sum(), statistic))


def _moved(model: BoundModel, pulls: dict[int, float], rows: Columns) -> BoundModel:
    terms = dict(enumerate(model.terms))
    for j, pull in pulls.items():
        terms[j] = replace(terms[j], basis=terms[j].basis.with_placed_knots(rows, pull))
    return model.with_terms(terms)


def _can_move(basis: Basis) -> bool:
    return all(
        leaf.is_movable
        for leaf in basis.leaves()
        if isinstance(leaf, Spline) and leaf.default_knots and not leaf.cyclic
    )


def _gain(new: Solution, old: Solution) -> float:
    def aic(solution: Solution) -> float:
        risk = solution.problem.working.risk(solution.free.derivatives.f)
        return 2 * risk / new.free.fit.scale + 2 * solution.free.fit.factor.edf.sum()

    return aic(old) - aic(new)


def _advice(labels: list[str]) -> str:
    return (
        f"Most values lie between two knots of {listing(labels)}, or between a few, "
        "and the curve cannot bend where the data say it does. Give the places of its "
        "knots, or transform the covariate."
    )
