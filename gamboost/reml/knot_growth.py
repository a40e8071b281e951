"""How a curve comes by its number of knots, and when a fixed number is too small.

A curve starts with few, and doubles them until two signs are gone: a pattern in its
residuals that is too fine for it (`_pattern`), and knots that are used up in one place
(`_saturation`). By then the penalty alone limits it: more knots would change neither
the estimate nor its band, so it matters little on which side of a threshold data fall.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from gamboost import _limits
from gamboost._native import steady_arithmetic
from gamboost._types import Array, Columns
from gamboost.learners.bases.products import Product, Varying
from gamboost.learners.bases.radial import Radial
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis
from gamboost.learners.builders.conditional import covariate_side, with_spline
from gamboost.model.bound_model import BoundModel
from gamboost.reml.algebra.gram import explicit_columns
from gamboost.reml.solver.solution import Solution

_LEAST_SPREAD = 0.5  # of the cells' scores; less is due to a few of them
_NEIGHBOURS = 20  # on each side of a frequency
_LEAST_ROWS = 3  # in a cell, on average
_SATURATED = 0.65
_SUSPECTED = 2.5  # the evidence of a pattern at which a curve grows

_TOO_FEW = (
    "The knots of {} are too few: the residuals have a pattern that it cannot "
    "follow, which can bias the other effects too. "
)
_AT_LIMIT = (
    "{} has grown to its limit of {count} knots, and the data have still finer "
    "detail. A larger k raises the limit. If that detail is noise that neighbouring "
    "rows share, "
)
_PATTERN = "The residuals have a pattern along {}. "
_ENOUGH = (
    "It has knots enough, so look at plot(residuals=True) for a jump, a missing term, "
    "or noise that neighbouring rows share."
)


Solver = Callable[[BoundModel, Solution | None], Solution]  # from one that is near


class Pattern(NamedTuple):
    evidence: float
    cells: int  # along a margin, at the scale that has the most evidence


def _margins(basis: Basis) -> list[Spline]:
    """Those of a curve or a surface, with or without `by`; none for any other term."""
    basis = covariate_side(basis)
    basis = basis.right if isinstance(basis, Varying) else basis
    if isinstance(basis, Radial) and len(basis.covariates) < 3:  # as a grid of knots
        count = round(basis.size ** (1 / len(basis.covariates)))
        spans = (v for v in basis.covariates if v.low < v.high)
        return [Spline(v, np.linspace(v.low, v.high, max(count, 2))) for v in spans]
    sides = [basis.left, basis.right] if type(basis) is Product else [basis]
    splines = [side for side in sides if isinstance(side, Spline)]
    return splines if len(splines) == len(sides) else []


def _cells(solution: Solution, j: int) -> list[Array]:
    problem = solution.problem
    basis, k = problem.terms[j].basis, problem.design.owners[j]
    return _cells_along(solution, basis, k, problem.design.columns)


def _cells_along(
    solution: Solution, basis: Basis, k: int, columns: Columns
) -> list[Array]:
    """Sums over the cells along a basis in predictor k, from the finest scale on.

    Each is (4, levels, margin, ...): scores, their squares, their variances, and rows.
    """
    problem, at = solution.problem, solution.free.derivatives
    basis, weighting = covariate_side(basis), problem.weighting
    scores, variances = at.scores[k], solution.score_variances(at.curvatures[k])
    levels, count = np.zeros(len(scores), np.intp), 1
    if isinstance(basis, Varying):
        (by,) = basis.left.bands(columns)
        scores, variances = scores * by.values[:, 0], variances * by.values[:, 0] ** 2
        levels, count = by.first_columns().astype(np.intp), basis.left.size
    splines = _margins(basis)
    gaps = np.array([len(spline.breaks) - 1 for spline in splines])
    room = weighting.count / _LEAST_ROWS / count / gaps.prod()
    finest = min(room ** (1 / len(gaps)), max(2.2 * _limits.AUTO_KNOTS / gaps.max(), 2))
    doublings = max(int(np.log2(finest)), 1)
    shape = count, *(gaps << doublings)
    places = [
        (spline.place(columns) * size).astype(np.intp).clip(0, size - 1)
        for spline, size in zip(splines, shape[1:], strict=True)
    ]
    cells = np.ravel_multi_index([levels, *places], shape)
    rows = weighting.copies * (variances > 0)
    parts = scores, scores**2 / weighting.copies, variances, rows
    sums = np.array([np.bincount(cells, v, np.prod(shape)) for v in parts])
    sums = sums.reshape(4, *shape)
    scales = [sums]
    for _ in range(doublings - 1):
        for axis in range(2, sums.ndim):
            sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], 2), axis)
        scales.append(sums)
    return scales


def _pattern(solution: Solution, scales: list[Array]) -> Pattern:
    """What the residuals show that is too fine for a spline, from its `_cells`.

    The rows are put into cells, 2, 4, 8, ... to a knot interval, and each cell's score
    is standardised. A missed feature makes neighbouring cells agree, whereas noise,
    outliers and clustered rows do not. So the evidence is the correlation of
    neighbours, in standard errors.

    An autocorrelated series takes up any such pattern. Beside one, the evidence is a
    cycle that stands out from the frequencies around it, as no such series has.
    """
    if solution.problem.series and scales[0].ndim == 3:
        return _cycle(scales[0][0], scales[-1].shape[-1] // 2)
    return max(Pattern(_agreement(*sums[:3]), sums.shape[-1]) for sums in scales)


def _basis_p_value(solution: Solution, j: int) -> float:
    """For a pattern at any scale or a place that stands out, by Bonferroni's rule.

    A single narrow peak touches too few cells to make a pattern.
    """
    scales = _cells(solution, j)
    of_pattern = ndtr(-_pattern(solution, scales).evidence) * len(scales)
    of_place = min(map(_outstanding, scales)) * len(scales)
    return float(min(2 * min(of_pattern, of_place), 1.0))


def _outstanding(sums: Array) -> float:
    """The p-value of the largest t statistic in any two neighbouring cells.

    Clustered rows make all of them large, so they count in units of their usual size.
    """
    scores, squares, variances, rows = (sums[..., 1:] + sums[..., :-1]).reshape(4, -1)
    used = rows >= 2
    if not used.any():
        return 1.0
    df = rows[used] - 1
    within = (squares[used] - scores[used] ** 2 / rows[used]) * rows[used] / df
    t = np.abs(scores[used]) / np.sqrt(np.maximum(within, variances[used]))
    usual = max(np.median(t) / ndtri(0.75), 1.0)
    return float(2 * len(t) * stdtr(np.minimum(df, len(t) / 2), -t / usual).min())


def _agreement(scores: Array, squares: Array, variances: Array) -> float:
    """Of cells, (levels, margin, ...). Each counts no more than its spread allows."""
    used = variances > 0
    if not used.any():
        return 0.0
    z = scores / np.sqrt(np.where(used, np.maximum(squares, variances), 1))
    z = (z - z[used].mean()) * used
    products = pairs = 0.0
    for axis in range(1, z.ndim):
        values, filled = np.moveaxis(z, axis, 0), np.moveaxis(used, axis, 0)
        products += (values[1:] * values[:-1]).sum()
        pairs += (filled[1:] & filled[:-1]).sum()
    spread = max((z[used] ** 2).mean(), _LEAST_SPREAD)
    return float(products / np.sqrt(max(pairs, 1)) / spread)


def _cycle(scores: Array, gaps: int) -> Pattern:
    """The highest peak of the cells' periodogram, over its running median."""
    from scipy.ndimage import median_filter  # slow to import

    power = np.abs(np.fft.rfft(scores, axis=1)) ** 2
    usual = median_filter(power, (1, 2 * _NEIGHBOURS + 1), mode="mirror") / np.log(2)
    slowest = gaps // 4 + 1
    ratios = (power / (usual + 1e-300))[:, slowest:]
    if not ratios.size:
        return Pattern(0.0, 0)
    chance = ratios.size * (1 + ratios.max() / _NEIGHBOURS) ** -_NEIGHBOURS
    cycles = slowest + int(ratios.max(axis=0).argmax())
    return Pattern(float(-ndtri(min(chance, 0.5))), 8 * cycles)


def _saturation(solution: Solution, j: int) -> float:
    """The largest edf of a difference of term j's coefficients; its spline is local.

    One near 1, which the data determine on its own, shows that finer ones could matter.
    """
    problem = solution.problem
    local = problem.penalties.strengths[np.flatnonzero(problem.penalties.is_local)]
    rough = (problem.coordinates.terms == j) & local.any(axis=0)
    return float(solution.free.fit.factor.edf[rough].max(initial=0))


def _self_sizing(term: Term) -> Spline | None:
    return next((s for s in _margins(term.basis) if s.most_knots), None)


def chosen_knots(term: Term) -> str:
    """For a summary: their number, if the fit has chosen it."""
    return str(spline.inner_knots) if (spline := _self_sizing(term)) else ""


def grow(
    model: BoundModel,
    solve: Solver,
    wanted: Callable[[Solution, int, Spline], int] | None = None,
    near: Solution | None = None,
) -> tuple[BoundModel, Solution]:
    """The model with enough knots in each curve that chooses them, and its solution.

    `wanted` gives the number of knots to try next, or 0 if there are enough.
    """
    rows, columns = model.typical_rows(), model.data("The joint fit").columns
    solution = solve(model, near)
    while True:
        terms = dict(enumerate(model.terms))
        for j, term in enumerate(model.terms):
            if not (spline := _self_sizing(term)):
                continue
            spare = _limits.JOINT_COLUMNS - explicit_columns(list(terms.values()))
            most = _most_knots(term, spline, spare)
            if most <= spline.inner_knots or _is_exhausted(spline, rows):
                continue
            if count := (wanted or _wanted)(solution, j, spline):
                larger = spline.resized(min(count, most), rows)
                terms[j] = replace(term, basis=with_spline(term.basis, larger, columns))
        if list(terms.values()) == model.terms:
            return model, solution
        grown = model.with_terms(terms)
        better = solve(grown, solution)
        if not better.converged:  # as when so many knots can follow every row
            return model, solution
        model, solution = grown, better


def _most_knots(term: Term, spline: Spline, spare: int) -> int:
    """Its own limit, or what the columns of all its levels and of the model allow."""
    curves = term.basis.size // spline.size
    shared = spline.most_knots if _is_given(spline) else _limits.AUTO_COLUMNS // curves
    return min(spline.most_knots, shared, spline.inner_knots + spare // curves)


def _is_given(spline: Spline) -> bool:
    return spline.most_knots != _limits.AUTO_KNOTS


def _is_exhausted(spline: Spline, rows: Columns) -> bool:
    return spline.inner_knots >= len(np.unique(rows[spline.variable.key]))


def _knots_for(pattern: Pattern, spline: Spline) -> int:
    if pattern.evidence <= _SUSPECTED:
        return 0
    count = 2 * spline.inner_knots
    while count < pattern.cells / 2.2:
        count *= 2
    return count


def _wanted(solution: Solution, j: int, spline: Spline) -> int:
    with steady_arithmetic():
        count = _knots_for(_pattern(solution, _cells(solution, j)), spline)
        if not count and _saturation(solution, j) > _SATURATED:
            count = 2 * spline.inner_knots
            return count if count <= _room(solution) else 0
    return count


def _room(solution: Solution) -> float:
    """For knots. Rows that repeat seem free of noise, so a curve would follow each."""
    problem = solution.problem
    used, scores = problem.weighting.cases > 0, solution.free.derivatives.scores[0]
    distinct = len(
        np.unique((scores / problem.weighting.cases)[used].astype(np.float32))
    )
    return distinct * max(1 / _LEAST_ROWS, distinct / problem.weighting.count)


def pattern_p_value(
    solution: Solution, basis: Basis, k: int, columns: Columns
) -> float:
    """For a pattern in the residuals that is too fine for a basis, fitted or not."""
    if not _margins(basis):
        return 1.0
    scales = _cells_along(solution, basis, k, columns)
    return float(ndtr(-_pattern(solution, scales).evidence) * len(scales))


def knots_for_a_cycle(solution: Solution, j: int, spline: Spline) -> int:
    """Those that a cycle in the residuals along curve j asks for, or 0."""
    scales = _cells(solution, j)
    return _knots_for(_cycle(scales[0][0], scales[-1].shape[-1] // 2), spline)


def basis_p_values(model: BoundModel, solution: Solution) -> Array:
    """For each curve or surface, the test that its residuals have no finer pattern."""
    p_values = np.full(len(model.terms), np.nan)
    for j, term in enumerate(model.terms):
        if solution.free.runaway is None and _margins(term.basis):
            p_values[j] = _basis_p_value(solution, j)
    return p_values


def _is_unlimited(term: Term) -> bool:
    spline = _self_sizing(term)
    return spline is not None and not _is_given(spline)


def outgrown(model: BoundModel, solution: Solution) -> list[int]:
    """The curves that stopped growing at a limit that the user has not set."""
    return [
        j
        for j, term in enumerate(model.terms)
        if _is_unlimited(term)
        and not term.lam
        and solution.free.runaway is None
        and not _is_exhausted(spline := _margins(term.basis)[0], model.typical_rows())
        and _wanted(solution, j, spline)
    ]


def advice(
    model: BoundModel, coarse: list[int], at_limit: list[int], asked: bool
) -> list[tuple[list[int], str]]:
    """A text for each kind of term that leaves a pattern, with {} for their labels.

    Unless `asked`, it leaves out those that more knots would not help.
    """
    terms_by_text: dict[str, list[int]] = {}
    shared = "add ar1()." if model.takes_series else "lower k and pass block=."
    for j in sorted({*coarse, *at_limit}):
        term = model.terms[j]
        first, *others = _margins(term.basis)
        if j in at_limit:
            text = _AT_LIMIT.replace("{count}", str(first.inner_knots)) + shared
        elif term.lam or _is_unlimited(term):
            if not asked:
                continue
            text = _PATTERN + ("Lower its lam." if term.lam else _ENOUGH)
        elif others or first.most_knots or first not in term.basis.leaves():
            text = _TOO_FEW + "Give it a larger k, or more knots."
        else:
            text = _TOO_FEW + "Leave out knots=, so that the fit chooses them."
        terms_by_text.setdefault(text, []).append(j)
    return [(terms, text) for text, terms in terms_by_text.items()]
