"""What the user must hear of a joint fit: where the data do not determine it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gamboost._errors import listing
from gamboost._types import Array
from gamboost.families.likelihood import Likelihood
from gamboost.learners.basis import INTERCEPT
from gamboost.model.bound_model import BoundModel
from gamboost.reml.series_likelihood import rival_trends
from gamboost.reml.solver.solution import Solution

_VAGUE = 3.0  # a standard error on the scale of a log or a logit
_CURVED = 0.5  # one over which the likelihood is far from quadratic
_ROWS = 500
_FEWEST_BEYOND = 5  # rows, for an estimate of a quantile
_ALL = 0.9  # of a series' values, as its edf


def undetermined(model: BoundModel, solution: Solution) -> list[str]:
    """The linear coefficients that can change while the fit stays as it is."""
    coordinates = solution.problem.coordinates
    absorbed, lines = [], [coordinates.aliased[:, :0]]
    for j in np.unique(coordinates.aliased_terms):
        basis = model.terms[j].basis
        aliased = coordinates.aliased[:, coordinates.aliased_terms == j]
        if basis.parametric().all():
            lines.append(aliased)
        elif any(variable.is_factor for variable in basis.multipliers):
            # A curve for each level leaves its own variables' lines to linear terms.
            # But it could also take the effect of anything that is constant within a
            # level.
            own = {name for v in basis.variables for name in v.sources}
            moved = _moving(model, aliased)
            candidates = _in_other_columns(model, own)
            absorbed += [name for name in candidates if name in moved]
    return list(dict.fromkeys(_moving(model, np.hstack(lines)) + absorbed))


def _in_other_columns(model: BoundModel, columns: set[str]) -> Iterator[str]:
    """The linear coefficients of the terms that use none of these columns."""
    for k, term in zip(model.owners, model.terms, strict=True):
        used = {name for v in term.basis.variables for name in v.sources}
        if term.basis.parametric().all() and not used & columns:
            names = (name for name in term.basis.names() if name != INTERCEPT)
            yield from (model.qualified(k, name) for name in names)


def _moving(model: BoundModel, aliased: Array) -> list[str]:
    """The linear coefficients that change along some directions of θ."""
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
    problem, errors = solution.problem, {}
    count = len(model.predictors) + len(model.loss.constants)
    if model.loss.response_type in ("number", "survival") and count > 1:
        assert isinstance(model.loss, Likelihood)
        units = model.loss.units(solution.free.derivatives.f)
        root = problem.coordinates.expand(solution.free.fit.factor.root.dense)
        used = np.flatnonzero(problem.weighting.cases)
        rows = np.random.default_rng(0).choice(used, _ROWS)
        for k in range(1, count):
            sds = np.linalg.norm(problem.design.rows(k, rows) @ root, axis=1)
            sizes = np.linalg.norm(root[k]), sds.min(), sds.max()
            errors[k] = _Errors(*np.divide(sizes, units[k]))
    return errors


def _runaway_terms(model: BoundModel, solution: Solution) -> list[int]:
    """The terms whose effect would have grown for ever."""
    runaway = solution.shaped.runaway
    if runaway is None:
        runaway = solution.free.runaway
    if runaway is None:
        return []
    steps = model.split(solution.problem.coordinates.expand(runaway)).coef
    columns = model.data("The joint fit").columns
    terms = zip(model.terms, model.slices, strict=True)
    reach = np.array([np.ptp(t.basis.evaluate(columns, steps[at])) for t, at in terms])
    return np.flatnonzero(reach >= 0.1 * reach.max()).tolist()


def at_the_edge(model: BoundModel, solution: Solution) -> list[int]:
    """The terms that take some rows, but not all, to or near the edge of a range."""
    errors = _spread_errors(model, solution)
    vague = any(error.level > _VAGUE for error in errors.values())
    terms = [] if vague else _runaway_terms(model, solution)
    for j, k in enumerate(model.owners):
        if (error := errors.get(k)) and error.least < _VAGUE and j not in terms:
            linear = model.terms[j].basis.parametric().all() and model.covariates([j])
            if error.level > _VAGUE or (linear and error.most > _CURVED):
                terms.append(j)
    return terms


def _has_own_noise(model: BoundModel) -> bool:
    """Whether a row's noise is known apart from any effect that it has of its own."""
    known = model.weighting.scale_range[0] > 0 and model.loss.has_dispersion
    unequal = np.asarray(model.weighting.sizes).std() > 0
    return known or model.loss.is_discrete or model.loss.has_risk_sets or unequal


def _without_noise(model: BoundModel, solution: Solution, j: int) -> list[str]:
    """What goes wrong if series j has taken all of the noise."""
    size, weighting = model.terms[j].basis.size, model.weighting
    if solution.edf[solution.problem.coordinates.terms == j].sum() < _ALL * size:
        return []
    if weighting.is_sampled:
        return [
            f"{model.labels[j]} leaves no other noise, and sampling weights act only "
            "on that. So they have next to no effect. Pass block= in place of the term."
        ]
    lam = solution.free.fit.lam[solution.problem.penalties.terms == j][0]
    exact = lam < 1e-4 * solution.free.derivatives.curvatures[model.owners[j]].mean()
    if weighting.count > size and exact:
        return [
            f"Rows at the same time of {model.labels[j]} agree exactly, which makes "
            "its variance, its correlation and the standard errors wrong. Remove "
            "repeated rows, or their frequency weights."
        ]
    return []


def _beyond_the_data(model: BoundModel) -> list[str]:
    tau, count = model.loss.quantile, model.weighting.count
    if tau is None or tau == 0.5 or count * min(tau, 1 - tau) >= _FEWEST_BEYOND:
        return []
    return [
        f"Of {count:.0f} rows, fewer than {_FEWEST_BEYOND} are expected beyond the "
        f"{tau:g} quantile, so its estimate and its intervals mean little. Fit a less "
        "extreme one, or a whole distribution, as with ctm or BoxCoxTLSS."
    ]


def cautions(model: BoundModel, solution: Solution) -> list[str]:
    messages = []
    if not solution.converged:
        messages.append(
            "The joint fit did not converge, so its estimates and bands may be wrong. "
            "Look for extreme values, and for terms that the data say little about; "
            "give those fewer knots or a fixed lam."
        )
    rowwise = [model.labels[j] for j in solution.problem.random.for_each_row]
    if rowwise and not _has_own_noise(model):
        messages.append(
            f"{listing(rowwise)} has a level for nearly every row, so it can hardly be "
            "told from the noise. Its standard deviation, the scale and the AIC mean "
            "little. Remove it, or check the column that names the groups."
        )
    messages += _beyond_the_data(model)
    for j in solution.problem.series:
        messages += _without_noise(model, solution, j)
        if trends := rival_trends(solution, j):
            messages.append(
                f"The data cannot tell the series {model.labels[j]} from the trend "
                f"{listing(model.labels[k] for k in trends)}, since the series may be "
                "nearly as slow. Read their sum, and neither alone. The other effects "
                "stand."
            )
    names = model.loss.names + model.loss.constants
    errors = _spread_errors(model, solution)
    vague = {names[k]: error for k, error in errors.items() if error.level > _VAGUE}
    if vague:
        everywhere = all(error.least > _VAGUE for error in vague.values())
        where = "" if everywhere else " in some rows"
        remedy = " A simpler family fits as well." if everywhere else ""
        messages.append(
            f"The data hardly determine {listing(vague)}{where}, where its best value "
            "is at or near the edge of its range. Its estimate and intervals mean "
            f"little there, and so do bands that depend on it.{remedy}"
        )
    runaway = [] if vague else _runaway_terms(model, solution)
    if culprits := [model.labels[j] for j in runaway]:
        messages.append(
            f"The term(s) {listing(culprits)} predict some rows perfectly "
            "(separation), so the data put no limit on their effect, and its size, its "
            "interval and its coefficients' p-values mean little. Merge the levels "
            "concerned, or penalise the term, as with bols(x, lam=1)."
        )
    if unknown := undetermined(model, solution):
        messages.append(
            f"The data cannot determine the coefficient(s) {listing(unknown)}: their "
            "columns are collinear, constant or empty, as when no row has some pair of "
            "levels. Only predictions for rows like the training rows stand. Remove "
            "one of the variables, merge levels, or use a random term."
        )
    return messages
