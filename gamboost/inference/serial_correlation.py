"""Residuals in the order of time: whether they are alike, and what ar1 leaves."""

from collections.abc import Iterator

import numpy as np

from gamboost._types import Array
from gamboost.data.variables import Variable
from gamboost.learners.bases.grouped import groupings
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.spline import Spline
from gamboost.model.bound_model import BoundModel
from gamboost.model.statistics import Fitted
from gamboost.reml.solver.solution import Solution

_CLEAR, _LEAST_CORRELATION = 4.0, 0.05  # the former in standard errors
_SHARED = 0.8  # of a row's leverage, what it has on its neighbour at the least
_NO_EVIDENCE = 0.1  # a p-value
_MOST_CANDIDATES = 50


def autocorrelated(model: BoundModel, solution: Solution) -> str:
    """The ar1 term that the residuals clearly ask for, if there is one."""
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
        pairs = _successive(time, x, codes)
        if len(pairs):
            # A curve in time leaves neighbours unlike, by about one variance per edf.
            taken = _edf_in(time, model, solution) * z.var() / len(pairs)
            products = z[pairs].prod(axis=1) + taken
            evidence = products.sum() / np.sqrt(products @ products + 1e-300)
            if products.mean() > _LEAST_CORRELATION * z.var():
                group = f", within={within.expression}" if within else ""
                suggestions.append((evidence, f"ar1({time.expression}{group})"))
    return max(suggestions)[1]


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
