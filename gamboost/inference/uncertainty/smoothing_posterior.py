"""Draws of the smoothing parameters, so that bands allow for their uncertainty.

Each log λ is spread over its own posterior, with the others at their optimum. A normal
approximation would fail where it matters most: at a term that REML has made straight,
although some curvature fits the data nearly as well. The γ of a varying smoothness stay
at their optimum.
"""

import numpy as np
from scipy.special import ndtri

from gamboost._types import Array
from gamboost.reml.solver.criterion import WorkingFit
from gamboost.reml.solver.newton import Optimum
from gamboost.reml.solver.penalised_risk import JointProblem
from gamboost.reml.solver.smoothing_search import SmoothingSearch

_LOG_FACTORS = np.linspace(-22, 14, 361)
# The prior density of log λ falls as λ to this power. A flat one would put all the mass
# on a straight line wherever the data allow one.
_PRIOR = 0.12
_SHAPED_PRIORS = 0.05, 0.2  # for a term with a shape, without and with room to bend
_SLOPES = 2, 5  # it gains that room as its slope grows to so many standard errors
_SHARP = 200.0  # a curvature from which on the criterion is as good as quadratic
_FARTHEST = 9.0  # in the log parameters of a sparse term


def draw_smoothing(
    problem: JointProblem,
    optimum: Optimum,
    count: int,
    among: Array | bool = True,
) -> Array:
    """`count` rows like its `lam`, or that one alone if none is estimated.

    Only the parameters `among` some may vary. Each has a fixed seed of its own, so that
    the covariance and all replicates of a fit share their draws.
    """
    penalties, fit = problem.penalties, optimum.fit
    free = penalties.free & among
    drawn = np.tile(fit.lam, (count if free.any() else 1, 1))
    parts = penalties.parts(fit.lam)
    for m in np.flatnonzero((free & ~penalties.is_sparse)[: penalties.count]):
        # Only the sum of penalties that are alike is known, so they move together.
        alike = [k for k, other in enumerate(parts) if _are_alike(parts[m], other)]
        if m != alike[0]:
            continue
        part = parts[alike].sum(axis=0)
        prior = _prior(problem, fit, penalties.terms[m])
        cost = _profile(fit, part) / 2 + prior * _LOG_FACTORS
        mass = np.exp(cost.min() - cost)
        shares = (
            (np.random.default_rng(m).permutation(count) + 0.5) / count * mass.sum()
        )
        factors = np.exp(np.interp(shares, mass.cumsum() - mass / 2, _LOG_FACTORS))
        drawn[:, alike] *= factors[:, None]
    if (penalties.is_sparse & free).any():
        rng = np.random.default_rng(penalties.count)
        drawn *= np.exp(_sparse_steps(problem, optimum, count, rng))
    return drawn


def _are_alike(first: Array, second: Array) -> bool:
    used = first > 0
    if not second[used.argmax()] or (used != (second > 0)).any():
        return False
    return bool(np.allclose(second[used] / first[used] * first.max() / second.max(), 1))


def _sparse_steps(
    problem: JointProblem, optimum: Optimum, count: int, rng: np.random.Generator
) -> Array:
    """Along each axis of their Hessian, a normal with its own spread on either side.

    That spread is half the distance at which the criterion has risen by 4. So it is
    right where a variance is at 0, and the criterion is flat in one direction.
    """
    fit = optimum.fit
    sizes, axes, _ = problem.reml.sparse_axes(fit)
    search = SmoothingSearch(problem.reml, optimum.model.information)

    def distances(z: Array, size: float, axis: Array) -> Array:
        falling = axis < -0.01  # far below its least value, a λ is lost in rounding
        room = np.log(search.lowest / fit.lam)[falling] / axis[falling]
        low, high = 0.0, max(room.min(initial=_FARTHEST), 1.0)
        most, distance = high, min(np.sqrt(8 / max(size, 1e-9)), high / 2)
        for _ in range(6 if size < _SHARP else 0):
            moved = problem.reml.fit(optimum.model, fit.lam * np.exp(distance * axis))
            rise = moved.criterion - fit.criterion
            guess = distance * np.sqrt(4 / max(rise, 1e-9))
            if 2 < rise < 8:
                distance = guess
                break
            low, high = (distance, high) if rise < 4 else (low, distance)
            distance = guess if low < guess < high else (low + high) / 2
        return np.minimum(z.clip(0) * distance / 2, most)

    normal = ndtri((np.arange(count) + 0.5) / count)
    steps = np.zeros((count, len(axes)))
    for size, axis in zip(sizes, axes.T, strict=True):
        z = rng.permutation(normal)
        steps += np.outer(distances(z, size, axis) - distances(-z, size, -axis), axis)
    return steps


def _prior(problem: JointProblem, fit: WorkingFit, term: int) -> float:
    if term not in problem.constraints.terms:
        return _PRIOR
    return float(np.interp(room_to_bend(problem, fit, term), (0, 1), _SHAPED_PRIORS))


def room_to_bend(problem: JointProblem, fit: WorkingFit, term: int) -> float:
    """From 0 to 1. A term with a shape can bend only as far as it rises."""
    line = (problem.coordinates.terms == term) & ~problem.penalties.penalised
    squares = fit.beta[line] ** 2 / (fit.scale * fit.factor.variances[line])
    return float(np.interp(np.sqrt(squares.sum()), _SLOPES, (0, 1)))


def _profile(fit: WorkingFit, part: Array) -> Array:
    """The change in the criterion if one penalty Sₘ is scaled by each factor t.

    With the eigenvalues e of √Sₘ V √Sₘ, the squares z² of √Sₘ β along its eigenvectors,
    and the shares a = Sₘ / S, it is the sum of
    log(1 - e + te) - log(1 - a + ta) + (t - 1) z² / (φ (1 - e + te)).
    """
    (index,) = np.nonzero(part)
    root = np.sqrt(part[index])
    e, vectors = np.linalg.eigh(root[:, None] * fit.factor.block(index) * root)
    squares = (vectors.T @ (root * fit.beta[index])) ** 2 / fit.scale
    t, e = np.exp(_LOG_FACTORS)[:, None], e.clip(0, 1)
    a = (part[index] / fit.factor.penalty[index]).clip(0, 1)
    stiffer = 1 - e + t * e
    return (np.log(stiffer / (1 - a + t * a)) + (t - 1) * squares / stiffer).sum(axis=1)
