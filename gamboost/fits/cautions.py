"""What the user must hear of a joint fit: where the data do not determine it."""

from typing import NamedTuple

import numpy as np

from gamboost._errors import listing
from gamboost.binding.model import BoundModel
from gamboost.joint.solution import Solution
from gamboost.learners.spline import Spline

_VAGUE = 3.0  # a standard error on the scale of a log or a logit
_CURVED = 0.5  # one over which the likelihood is far from quadratic
_ROWS = 500


def undetermined(model: BoundModel, solution: Solution) -> list[str]:
    """The linear coefficients that can change while the fit stays as it is."""
    coordinates = solution.problem.coordinates
    linear = [
        model.terms[j].basis.parametric().all() for j in coordinates.aliased_terms
    ]
    aliased = coordinates.aliased[:, np.array(linear, dtype=bool)]
    # A coefficient in tiny units moves a lot along any direction, as these show.
    probes = np.random.default_rng(0).standard_normal((len(aliased), 4))
    directions = np.hstack([probes, aliased / np.linalg.norm(aliased, axis=0)])
    moved = model.linear_coefficients(model.split(directions))
    return [
        name
        for name, values in moved.items()
        if np.abs(values[4:]).max(initial=0) > 1e-5 * np.abs(values[:4]).max()
    ]


class _Errors(NamedTuple):
    """The standard errors of a predictor: of its level, and their range over rows."""

    level: float
    least: float
    most: float


def _spread_errors(model: BoundModel, solution: Solution) -> dict[int, _Errors]:
    """For each parameter of a spread or a tail."""
    problem, found = solution.problem, {}
    if (
        model.loss.response_type in ("number", "survival")
        and problem.design.predictors > 1
    ):
        root = problem.coordinates.expand(solution.free.fit.factor.root.dense)
        rows = np.random.default_rng(0).choice(
            np.flatnonzero(problem.weighting.cases), _ROWS
        )
        for k in range(1, problem.design.predictors):
            each = np.linalg.norm(problem.design.rows(k, rows) @ root, axis=1)
            found[k] = _Errors(float(np.linalg.norm(root[k])), each.min(), each.max())
    return found


def _runaway_terms(model: BoundModel, solution: Solution) -> list[int]:
    """The terms whose effect would have grown for ever."""
    solution = solution.modal or solution  # an average settles too slowly to tell
    shaped, free = solution.shaped.runaway, solution.free.runaway
    if (runaway := free if shaped is None else shaped) is None:
        return []
    steps = model.split(solution.problem.coordinates.expand(runaway)).coef
    columns = model.data("The joint fit").columns
    reach = np.array(
        [
            np.ptp(t.basis.evaluate(columns, steps[index]))
            for t, index in zip(model.terms, model.slices, strict=True)
        ]
    )
    return np.flatnonzero(reach >= 0.1 * reach.max()).tolist()


def at_the_edge(model: BoundModel, solution: Solution) -> list[int]:
    """The terms that take some rows, but not all, to or near the edge of a range."""
    errors = _spread_errors(model, solution)
    vague = any(error.level > _VAGUE for error in errors.values())
    found = [] if vague else _runaway_terms(model, solution)
    for j, k in enumerate(model.owners):
        if (error := errors.get(k)) and error.least < _VAGUE and j not in found:
            linear = model.terms[j].basis.parametric().all() and model.covariates([j])
            found += [j] * bool(
                error.level > _VAGUE or (linear and error.most > _CURVED)
            )
    return found


def _crowded(model: BoundModel) -> list[str]:
    """The terms whose even knots cannot move, although the rows crowd between two."""
    columns = model.data("The joint fit").columns
    return [
        label
        for label, term in zip(model.labels, model.terms, strict=True)
        for leaf in term.basis.leaves()
        if isinstance(leaf, Spline) and leaf.is_crowded(columns)
    ]


def cautions(model: BoundModel, solution: Solution) -> list[str]:
    found = []
    if not solution.converged:
        found.append(
            "The joint fit did not converge, so its estimates and bands may be wrong. "
            "Look for extreme values, and for terms that the data say little about; "
            "give those fewer knots or a fixed lam."
        )
    names = model.loss.names + model.loss.constants
    errors = _spread_errors(model, solution)
    if vague := {
        names[k]: error for k, error in errors.items() if error.level > _VAGUE
    }:
        everywhere = all(error.least > _VAGUE for error in vague.values())
        found.append(
            f"The data hardly determine {listing(vague)}"
            + " in some rows" * (not everywhere)
            + ", where its best value is at or near the edge of its range. Its estimate"
            " and intervals mean little there, and so do bands that depend on it."
            + " A simpler family fits as well."
            * everywhere
        )
    if crowded := _crowded(model):
        found.append(
            f"Most values lie between two knots of {listing(crowded)}, so the curve "
            "cannot bend where the data are. Give the places of its knots, or "
            "transform the covariate."
        )
    runaway = [] if vague else _runaway_terms(model, solution)
    if culprits := [model.labels[j] for j in runaway]:
        found.append(
            f"The term(s) {listing(culprits)} predict some rows perfectly "
            "(separation), so the data put no limit on their effect, and its size, its "
            "interval and its coefficients' p-values mean little. Merge the levels "
            "concerned, or penalise the term, as with bols(x, lam=1)."
        )
    if unknown := undetermined(model, solution):
        found.append(
            f"The data cannot determine the coefficient(s) {listing(unknown)}: their "
            "columns are collinear, constant or empty. Predictions for rows like the "
            "training rows stand. Remove one of the variables, or penalise the term."
        )
    return found
