"""What an autocorrelated series means for a fit's likelihood, and for its trends."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamboost._types import Array
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.spline import Spline
from gamboost.linalg.sparse_cholesky import Pattern
from gamboost.reml.solver.smoothing_search import SmoothingSearch
from gamboost.reml.solver.solution import Solution

# A series is like a trend if its whole length holds no more than so many reaches.
_FEW_REACHES = 20
_FEW_SERIES = 4  # more of them show a common trend, however slow they are
_PLAUSIBLE = 4.0  # a rise in the criterion


class Marginal(NamedTuple):
    """The log-likelihood at this `scale` plus `gain` has the series integrated out.

    With `left_out` added too, it is that of each row given all the others.
    """

    scale: float
    gain: float
    left_out: float


def marginal(solution: Solution) -> Marginal:
    """By Laplace's method, gain = -(u'Qu / φ + log|H + Q| - log|Q|) / 2.

    For a normal response that is exact, and φ is the most likely scale. If the series
    gives a row the leverage h, leaving it out divides its residual z by 1 - h, and its
    variance too. That adds (log(1 - h) - z² h / (1 - h)) / 2.
    """
    problem, optimum = solution.problem, solution.shaped
    factor = optimum.fit.factor
    inside = np.isin(problem.coordinates.terms, problem.series)
    gram, square = factor.information, factor.precision.square(optimum.beta * inside)
    scale = unit = solution.scale
    loss = problem.working.loss
    if loss.is_discrete or not loss.has_dispersion:
        unit = 1.0  # its likelihood has no scale
    elif np.isfinite(optimum.fit.scale_df):
        scale = unit = (optimum.derivatives.pearson + square) / problem.weighting.count
    (own,) = np.nonzero(inside[len(gram.dense) :])
    prior = factor.precision.last_block(len(gram.cross))[own][:, own] / scale
    posterior = sparse.csr_array(gram.levels[own][:, own] / unit + prior)
    pattern = Pattern(abs(posterior) + abs(prior))
    first, second = (pattern.factor(pattern.values(m)) for m in (posterior, prior))
    gain = -(square / scale + first.log_det - second.log_det) / 2
    left_out = 0.0
    at, copies = optimum.derivatives, problem.weighting.copies
    for k in {problem.design.owners[j] for j in problem.series}:
        design = problem.design.of_terms(k, problem.series) @ problem.coordinates.kept
        rows = design[:, own]
        weights = at.curvatures[k] / copies / unit
        h = np.minimum(weights * first.products(rows, rows), 1 - 1e-12)
        squares = (at.scores[k] / copies / unit) ** 2 / np.maximum(weights, 1e-300)
        left_out += copies @ (np.log1p(-h) - squares * h / (1 - h)) / 2
    return Marginal(scale, gain, left_out - gain)


def rival_trends(solution: Solution, j: int) -> list[int]:
    """The terms in time, if the data allow series j to be as slow as they are."""
    problem, free = solution.problem, solution.free
    series = problem.terms[j].basis
    assert isinstance(series, Series)
    trends = [k for k in range(len(problem.terms)) if _is_trend(solution, k, j)]
    if not trends or np.isinf(series.gaps).sum() > _FEW_SERIES:
        return []
    held = (problem.penalties.terms == j) & problem.penalties.is_coupling
    slow, fit = series.length / series.step / _FEW_REACHES, free.fit
    if fit.lam[held] < slow:
        _, hessian = problem.reml.derivatives(fit)
        precision = hessian.diagonal()[held[problem.penalties.free]]
        if (precision * np.log(slow / fit.lam[held]) ** 2 > 25 * _PLAUSIBLE).any():
            return []
        search = SmoothingSearch(problem.reml, free.model.information)
        fit = search.profile(free.model, np.where(held, slow, fit.lam), held)
    plausible = fit.criterion < free.fit.criterion + _PLAUSIBLE
    matters = fit.factor.edf[problem.coordinates.terms == j].sum() > _FEW_REACHES / 4
    return trends if plausible and matters else []


def _is_trend(solution: Solution, k: int, j: int) -> bool:
    """Whether term k has a variable that goes up or down with the time of series j."""
    terms, design = solution.problem.terms, solution.problem.design
    basis, time = terms[k].basis, design.columns[terms[j].basis.variables[0].key]
    if isinstance(basis, Series) or design.owners[k] != design.owners[j]:
        return False
    cyclic = [x.variable for x in basis.leaves() if isinstance(x, Spline) and x.cyclic]
    numbers = (v for v in basis.variables if not v.is_factor and v not in cyclic)
    return any(_goes_with(np.asarray(time), design.columns[v.key]) for v in numbers)


def _goes_with(time: Array, x: Array) -> bool:
    steps = np.diff(np.asarray(x)[np.argsort(time)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
