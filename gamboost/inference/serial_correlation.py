"""Residuals in the order of time: whether they are alike, and what ar1 leaves."""

from collections.abc import Iterator

import numpy as np

from gamboost._types import Array
from gamboost.data.variables import Variable
from gamboost.families.loss import means
from gamboost.formula.spelling import quote
from gamboost.learners.bases.grouped import groupings
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import strata_in
from gamboost.model.bound_model import BoundModel
from gamboost.model.statistics import Fitted
from gamboost.reml.solver.solution import Solution

_CLEAR, _LEAST_CORRELATION = 4.0, 0.05  # the former in standard errors
_SHARED = 0.8  # of a row's leverage, what it has on its neighbour at the least
_NO_EVIDENCE = 0.1  # a p-value
_MOST_CANDIDATES = 50


def autocorrelated(model: BoundModel, solution: Solution) -> str:
    """The ar1 term that the residuals clearly ask for, with any trend; else nothing."""
    loss, at = model.loss, solution.free.derivatives
    if solution.problem.series or loss.has_risk_sets:
        return ""
    used, columns = model.weighting.cases > 0, model.data("A summary").columns
    z = at.scores[0][used] / np.sqrt(at.curvatures[0][used].clip(1e-300))
    z = z.clip(*np.quantile(z, [0.01, 0.99]))
    z = z - z.mean()
    if z @ z < 1e-20 * (at.curvatures[0] @ at.f[0] ** 2):
        return ""
    suggestions = [(_CLEAR, "")]
    for time, within in _candidates(model):
        x = np.asarray(columns[time.key])[used]
        codes = columns[within.key][used] if within else np.zeros(len(x), np.intp)
        if len(pairs := _successive(time, x, codes)):
            group = f", within={within.expression}" if within else ""
            evidence = _evidence(z, pairs, _edf_in(time, model, solution))
            suggestions.append((evidence, f"ar1({time.expression}{group})"))
    if term := max(suggestions)[1]:
        return term
    return (
        _terms_for_time(model) if _evidence(z, _neighbours(model), 0.0) > _CLEAR else ""
    )


def _evidence(z: Array, pairs: Array, edf: float) -> float:
    """That pairs of residuals are alike, in standard errors.

    A curve in time leaves neighbours unlike, by about one variance for each of its
    `edf`.
    """
    products = z[pairs].prod(axis=1) + edf * z.var() / max(len(pairs), 1)
    if products.sum() <= _LEAST_CORRELATION * z.var() * len(pairs):
        return 0.0
    return float(products.sum() / np.sqrt(products @ products))


def _neighbours(model: BoundModel) -> Array:
    """Pairs of successive rows, unless their order or the resampling explains them.

    Rows with the same covariates may be one case that is repeated, or be sorted.
    """
    data, used = model.data("A summary"), model.weighting.cases > 0
    steps = np.diff(means(data.y)[used])
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    if is_sorted or data.scheme.units is not None or strata_in(model.terms):
        return np.zeros((0, 2), np.intp)
    differ = np.full(len(steps), not model.covariates())
    for variable in model.covariates()[:_MOST_CANDIDATES]:
        x = np.asarray(data.columns[variable.key])[used]
        differ |= (x[1:] != x[:-1]).reshape(len(steps), -1).any(axis=1)
    return np.flatnonzero(differ)[:, None] + [0, 1]


def _terms_for_time(model: BoundModel) -> str:
    """In a column of dates that runs with the rows, if the table has one."""
    labels = model.data("A summary").labels
    for name, values in [] if labels is None else labels.items():
        if values.dtype.kind == "M" and values.is_monotonic_increasing:
            return f"s({quote(str(name))}) + ar1({quote(str(name))})"
    return "s(time) + ar1(time) for the rows' times, or (1 | group) for their groups,"


def on_autocorrelation(model: BoundModel, terms: str) -> str:
    remedy = f"Add {terms} to the formula."
    return (
        "The residuals of successive rows are clearly alike. Other terms can then take "
        "the effect of time, and unless the rows are resampled in blocks or "
        "groups, the "
        "standard errors are too small. "
        + (remedy if model.takes_series else "Pass block=, and a small k.")
    )


def _edf_in(time: Variable, model: BoundModel, solution: Solution) -> float:
    terms = [j for j in range(len(model.terms)) if time in model.covariates([j])]
    inside = np.isin(solution.problem.coordinates.terms, terms)
    return _SHARED * float(solution.free.fit.factor.edf[inside].sum())


def _candidates(model: BoundModel) -> Iterator[tuple[Variable, Variable | None]]:
    """Each number that is not cyclic, alone and within the levels of each factor."""
    bases = [term.basis for term in model.terms]
    leaves = [leaf for basis in bases for leaf in basis.leaves()]
    cyclic = {x.variable.key for x in leaves if isinstance(x, Spline) and x.cyclic}
    variables = {v.key: v for v in model.covariates() if v.key not in cyclic}.values()
    random = [grouping.levels.variable for b in bases for grouping in groupings(b)]
    factors = dict.fromkeys([None, *random, *(v for v in variables if v.is_factor)])
    for time in [v for v in variables if not v.is_factor][:_MOST_CANDIDATES]:
        for within in list(factors)[:4]:
            yield time, within


def _successive(time: Variable, x: Array, codes: Array) -> Array:
    """Pairs of rows that follow each other, (any, 2), if x looks like a time at all.

    It does if it has dates, or if it seldom repeats and is regular or in row order.
    """
    order = np.lexsort((x, codes))
    together, gaps = np.diff(codes[order]) == 0, np.diff(x[order])
    steps = gaps[together & (gaps > 0)]
    if not len(steps) or (time.kind == "number" and len(steps) < together.sum() / 2):
        return np.zeros((0, 2), np.intp)
    regular = np.isclose(steps, np.median(steps), rtol=0.01).mean() > 0.6
    in_order = (np.diff(order)[together] > 0).all()
    kept = together & (gaps > 0) & (time.kind != "number" or regular or in_order)
    return np.column_stack([order[:-1], order[1:]])[kept]


def on_series(
    model: BoundModel, positions: list[int], p_values: Array
) -> Iterator[str]:
    """Notes on how to read each of these ar1 terms."""
    for j in positions:
        series = model.terms[j].basis
        assert isinstance(series, Series)
        if p_values[j] > _NO_EVIDENCE:
            yield (
                f"The data show no autocorrelation for {model.labels[j]}, so the split "
                "between its variance and the noise means little. Remove it."
            )
        elif not np.isclose(series.step, 1):
            unit = "" if series.time.kind == "number" else " days"
            yield (
                f"The correlation of {model.labels[j]} is that at the distance 1. At "
                f"the typical gap of {series.step:.4g}{unit} it is "
                f"{series.correlation(np.array(series.step)):.3f}."
            )


def innovations(
    fitted: Fitted, j: int, coef: Array, variances: tuple[float, float]
) -> tuple[Array, Array]:
    """The rows in the order of series j, and their standardised one-step errors.

    Kalman's filter predicts each row's working residual, with the series put back, from
    the rows before it. `variances` are those of the series and of the noise.
    """
    series = fitted.model.terms[j].basis
    variance, scale = variances
    assert isinstance(series, Series)
    at, k = fitted.working.derivatives(fitted.f), fitted.model.owners[j]
    places = series.neighbours(fitted.at.columns)[0]
    rows = np.flatnonzero(at.curvatures[k] > 0)
    rows = rows[np.argsort(places[rows], kind="stable")]
    weights, places = at.curvatures[k][rows], places[rows]
    starts_anew = np.diff(series.codes[places])
    gaps = np.where(starts_anew, np.inf, np.diff(series.times[places]))
    decays = np.r_[0, series.correlation(gaps)]
    observed = coef[places] + at.scores[k][rows] / weights
    steps = np.column_stack([observed, scale / weights, decays])
    mean = state_variance = 0.0
    errors = []
    for y, noise, decay in steps.tolist():
        mean = decay * mean
        state_variance = decay**2 * state_variance + (1 - decay**2) * variance
        errors.append((y - mean) / (state_variance + noise) ** 0.5)
        gain = state_variance / (state_variance + noise)
        mean = mean + gain * (y - mean)
        state_variance = (1 - gain) * state_variance
    return rows, np.array(errors)
