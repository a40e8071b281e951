"""Draws of the smoothing parameters, so that bands allow for their uncertainty.

Each log λ is spread over its own posterior, with the others at their optimum. A normal
approximation would fail where it matters most: at a term that REML has made straight,
although some curvature fits the data nearly as well. The γ of a varying smoothness have
a normal prior, and so a normal approximation does for them.
"""

import numpy as np

from gamboost._types import Array
from gamboost.joint.problem import JointProblem
from gamboost.joint.reml import WorkingFit

_LOG_FACTORS = np.linspace(-22, 14, 361)
# The prior density of log λ falls as λ to this power. A flat one would put all the mass
# on a straight line wherever the data allow one.
_PRIOR = 0.1
# A term with a shape can bend only as far as it rises. So its power goes from the first
# to the second of these, as its slope goes through these numbers of standard errors.
_SHAPED_PRIORS, _SHAPED_SLOPES = (0.05, 0.3), (2, 5)
_LEAST_PRECISION = 1.0  # of a γ: that of its prior


def draw_smoothing(
    problem: JointProblem, fit: WorkingFit, count: int, rng: np.random.Generator
) -> Array:
    """`count` rows like `fit.lam`, or that one alone if none is estimated."""
    penalties = problem.penalties
    drawn = np.tile(fit.lam, (count if penalties.free.any() else 1, 1))
    for m, part in enumerate(penalties.parts(fit.lam)):
        # A term that is too large has levels enough to settle its variance.
        if not (penalties.free[m] and fit.factor.has_block(np.flatnonzero(part))):
            continue
        prior = _prior(problem, fit, penalties.terms[m])
        cost = _profile(fit, part) / 2 + prior * _LOG_FACTORS
        mass = np.exp(cost.min() - cost)
        shares = (rng.permutation(count) + 0.5) / count * mass.sum()
        drawn[:, m] *= np.exp(np.interp(shares, mass.cumsum() - mass / 2, _LOG_FACTORS))
    if (varying := penalties.is_gamma[penalties.free]).any():
        hessian = problem.reml.derivatives(fit)[1][np.ix_(varying, varying)]
        precisions, vectors = np.linalg.eigh(hessian / 2)
        root = vectors / np.sqrt(precisions.clip(_LEAST_PRECISION))
        noise = rng.standard_normal((count, len(root)))
        drawn[:, penalties.is_gamma & penalties.free] *= np.exp(noise @ root.T)
    return drawn


def _prior(problem: JointProblem, fit: WorkingFit, term: int) -> float:
    if term not in problem.constraints.terms:
        return _PRIOR
    line = (problem.coordinates.terms == term) & ~problem.penalties.penalised
    squares = fit.beta[line] ** 2 / (fit.scale * fit.factor.variances[line])
    return float(np.interp(np.sqrt(squares.sum()), _SHAPED_SLOPES, _SHAPED_PRIORS))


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
    a, stiffer = (part[index] / fit.factor.penalty[index]).clip(0, 1), 1 - e + t * e
    return (np.log(stiffer / (1 - a + t * a)) + (t - 1) * squares / stiffer).sum(axis=1)
