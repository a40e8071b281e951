"""The checks of each term of a joint fit, and what to do where one fails.

They concern its knots, its shape, its concurvity and the proportionality of its hazard.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from gamboost._errors import listing
from gamboost._types import Array
from gamboost.families.builtin.risk_sets import entries_of
from gamboost.inference.straightness import line_p_values, lines_in
from gamboost.inference.uncertainty.account import Uncertainty
from gamboost.inference.uncertainty.tails import f_tail
from gamboost.learners.bases.grouped import is_latent
from gamboost.learners.builders.conditional import Baseline
from gamboost.model.bound_model import BoundModel
from gamboost.reml import knot_growth
from gamboost.reml.algebra.identifiability import INTERCEPT
from gamboost.reml.solver.smoothing_search import SmoothingSearch
from gamboost.reml.solver.solution import Solution

# A summary speaks unasked, of every term of every fit, so it needs more evidence.
_WHEN_ASKED, UNASKED = 0.01, 0.001
_CONCURVE = 0.8

_WRONG_SHAPE = (
    "The data contradict the shape of {}: the fit is much better without it. Check the "
    "direction of the constraint, or leave it out. The standard "
    "errors allow for the bias that it gives the other terms."
)
_BENT = "The effect of {} is not straight, which can bias the others too. Write "
_NOT_PROPORTIONAL = (
    "The hazards of {} are not proportional: the effect changes with time, and the "
    "estimate is a kind of average. Make a factor a strata() term, or split the "
    "follow-up with Surv(start, stop, event) and let the effect vary by period."
)
_CONFOUNDED = (
    "The other terms could stand in for most of the effect of {}, so it depends on how "
    "they are modelled. See whether it stays when they are more flexible. Keep any "
    "confounder; of two terms for one thing, report the sum or leave one out."
)


def _shape_p_values(solution: Solution, uncertainty: Uncertainty) -> Array:
    """For each term with a shape, the test that it holds.

    The rise in the deviance is set against a χ² with the term's free edf, or an F. A
    term has the share of the rise that its own constraints would cost alone.
    """
    problem, free, shaped = solution.problem, solution.free, solution.shaped
    constraints, p_values = problem.constraints, np.full(len(problem.terms), np.nan)
    if free.runaway is not None:
        return p_values
    p_values[constraints.terms] = 1.0
    broken = constraints.broken_terms(free.beta)
    if not broken or not solution.noise or not (whole := constraints.cost(free.fit)):
        return p_values
    # The residuals may show more noise along the gap than the model has.
    gap = (shaped.beta - free.beta)[:, None]
    noise = uncertainty.noise.covariance(gap).item()
    noise /= max(free.model.information.square(gap).item(), 1e-300)
    with_shapes, without = (
        problem.working.risk(o.derivatives.f) for o in (shaped, free)
    )
    rise = 2 * max(with_shapes - without, 0) / max(noise, free.fit.scale)
    for j in broken:
        own = rise * min(constraints.cost(free.fit, j) / whole, 1.0)
        count = max(free.fit.factor.edf[problem.coordinates.terms == j].sum(), 1.0)
        p_values[j] = f_tail(own / count, count, uncertainty.df)
    return p_values


def _concurvity(solution: Solution) -> Array:
    """How much of each term's effect the other terms could stand in for.

    It is the R² of the fitted effect on the others, with the working weights, as in
    Buja, Hastie and Tibshirani (1989). For a line among lines, that is one less the
    inverse of its variance inflation factor. The other curves are taken as flexible,
    since REML may have made one stiff just because this term took its part. Random
    terms are noise, and are left out. They get NaN, as does one without its own fit.
    """
    problem, owners = solution.problem, solution.problem.coordinates.terms
    fixed = [j for j, term in enumerate(problem.terms) if not is_latent(term.basis)]
    shared = [j for j in fixed if isinstance(problem.terms[j].basis, Baseline)]
    (levels,) = np.nonzero(np.isin(owners, [INTERCEPT, *shared]))
    chosen = [j for j in fixed if problem.terms[j].lam is None]
    penalties, lam = problem.penalties, solution.undersmoothed(chosen).free.fit.lam
    random = ~np.isin(penalties.terms, fixed) & ~penalties.is_coupling
    highest = SmoothingSearch(problem.reml, solution.free.model.information).highest
    factor = solution.with_lam(np.where(random, highest, lam)).free.fit.factor
    r_squared = np.full(len(problem.terms), np.nan)
    for j in set(fixed) - set(shared):
        (index,) = np.nonzero(owners == j)
        if not len(index) or not factor.has_block(index):
            continue
        effect = solution.free.beta[index]
        block = factor.information.block(np.r_[index, levels])
        own, cross = np.split(block[:, : len(index)] @ effect, [len(index)])
        constant = block[len(index) :, len(index) :] + np.diag(factor.penalty[levels])
        whole = effect @ own - cross @ np.linalg.pinv(constant, hermitian=True) @ cross
        left = effect @ factor.inverse_of_block(index) @ factor.influence_block(index)
        if whole > 0:
            r_squared[j] = np.clip(1 - left @ effect / whole, 0, 1)
    return r_squared


def _failed_before(y: Array, copies: Array) -> tuple[Array, Array]:
    """The times, and one less the Kaplan-Meier curve of all rows just before each."""
    times, ranks = np.unique(y[:, 0], return_inverse=True)
    at_risk = np.bincount(ranks, copies)[::-1].cumsum()[::-1]
    entries = entries_of(y)
    if len(entries):
        late = np.bincount(times.searchsorted(entries, "right"), copies, len(times) + 1)
        at_risk = at_risk - late[::-1].cumsum()[::-1][1:]
    survival = np.cumprod(1 - np.bincount(ranks, copies * y[:, 1]) / at_risk)
    return times, 1 - np.r_[1, survival[:-1]]


def _proportionality_p_values(solution: Solution, y: Array) -> Array:
    """The test that each hazard ratio stays the same over time; NaN for a random term.

    It is the score test for adding x g(t), as in Grambsch and Therneau (1994), where g
    is one less the Kaplan-Meier curve of the response y. x has each column of a linear
    term, or else the fitted effect. With the score u, the statistic is
    u'(I₂ - I₁'V I₁)⁻¹u, where Iₖ is the information if each event counts g(t)ᵏ times.
    """
    problem, (f,) = solution.problem, solution.free.derivatives.f
    design, coordinates = problem.design, problem.coordinates
    used = problem.weighting.cases > 0
    p_values = np.full(len(problem.terms), np.nan)
    y, f, cases = y[used], f[used], problem.weighting.cases[used]
    times, g = _failed_before(y, problem.weighting.copies[used])
    g -= np.average(g[times.searchsorted(y[:, 0])], weights=cases * y[:, 1])
    sets, factor = problem.working.loss.risk_sets(y, cases), solution.free.fit.factor
    once, twice = (sets.emphasised(times, g**k) for k in (1, 2))
    for j, term in enumerate(problem.terms):
        (index,) = np.nonzero(coordinates.terms == j)
        if not len(index) or is_latent(term.basis) or not factor.has_block(index):
            continue
        directions = coordinates.columns(index)
        if not term.basis.parametric().all():
            directions = directions @ solution.free.beta[index, None]
        x = np.array([design.times(theta)[0][used] for theta in directions.T])
        pulls = np.zeros((len(x), len(used)))
        pulls[:, used] = [once.curvature(f, column) for column in x]
        cross = np.array([coordinates.reduce(design.transposed([v])) for v in pulls]).T
        own = x @ np.array([twice.curvature(f, column) for column in x]).T
        sizes, axes = np.linalg.eigh(own - cross.T @ factor.solve(cross))
        seen = sizes > 1e-9 * np.trace(own)
        if seen.any():
            score = axes[:, seen].T @ x @ once.scores(f)
            statistic = (score**2 / sizes[seen]).sum() / solution.noise
            p_values[j] = chdtrc(seen.sum(), statistic)
    return p_values


@dataclass(frozen=True, eq=False)
class Checks:
    """A figure for each term, or NaN where it has no meaning."""

    p_basis: Array
    p_shape: Array
    concurvity: Array
    p_proportional: Array
    outgrown: list[int]  # the curves that wanted more knots than they may have


def run_checks(
    model: BoundModel, solution: Solution, uncertainty: Uncertainty
) -> Checks:
    count, proportional = len(model.terms), np.full(len(model.terms), np.nan)
    if model.loss.has_risk_sets:
        proportional = _proportionality_p_values(solution, model.data("A check").y)
    return Checks(
        np.fmin(
            knot_growth.basis_p_values(model, solution), line_p_values(model, solution)
        ),
        _shape_p_values(solution, uncertainty)[:count],
        _concurvity(solution)[:count],
        proportional,
        knot_growth.outgrown(model, solution),
    )


def findings(
    model: BoundModel, checks: Checks, asked: bool
) -> Iterator[tuple[list[int], str]]:
    """Each kind of finding: its terms, and a text with {} for their labels."""
    level = _WHEN_ASKED if asked else UNASKED
    failed = {
        _WRONG_SHAPE: checks.p_shape < level,
        _NOT_PROPORTIONAL: checks.p_proportional < level,
        # The intervals allow for that, so the fit can still be trusted.
        _CONFOUNDED: (checks.concurvity > _CONCURVE) & asked,
    }
    for text, terms in failed.items():
        if terms.any():
            yield np.flatnonzero(terms).tolist(), text
    coarse = np.flatnonzero(checks.p_basis < level).tolist()
    for j in coarse:
        if lines := lines_in(model, j):
            curves = " or ".join(f"s({line.expression})" for line in lines)
            yield (
                [j],
                _BENT
                + curves.replace("{", "{{").replace("}", "}}")
                + " in place of the line.",
            )
    coarse = [j for j in coarse if not lines_in(model, j)]
    yield from knot_growth.advice(model, coarse, checks.outgrown, asked)


def worded(model: BoundModel, terms: list[int], text: str) -> str:
    return text.format(listing(model.labels[j] for j in terms))
