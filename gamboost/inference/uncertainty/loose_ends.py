"""Looser ends for the curves of a replicate.

A penalty expects a curve to bend alike everywhere, and straightens it most at its ends.
That is where a logarithm, a saturating or an exponential curve bends most. So the bias
there is larger than V allows, and it carries over to a contrast with a dose of 0, to a
crossing and to an average slope.

A replicate's curve may therefore take a further bend aξ for each end. With x the row of
the design at that end, a is the term's own penalised part of Vx, scaled to a'Sa = 1. It
reaches as far as the smoother does, so in a nearly straight curve it is a bend of the
whole. The prior of ξ is N(0, κφ), where the penalty alone would give it N(0, φ).

With the columns A, (p, k), the penalty becomes (β - Aξ)'S(β - Aξ) + ξ'ξ / κ. Let b be a
replicate without these bends, and e its draw of the bias. With them it is b + VSAξ, for

    (A'SA - A'SVSA + I / κ) ξ = A'(Sb - e) + N(0, φI / κ).
"""

from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.inference.uncertainty.smoothing_posterior import room_to_bend
from gamboost.learners.bases.grouped import is_latent
from gamboost.reml.algebra.cholesky import Factorisation
from gamboost.reml.solver.criterion import WorkingFit
from gamboost.reml.solver.penalised_risk import JointProblem

_LOOSENESS = 10.0  # κ. In simulations, more made the bands wider and gained little.
# The data's share in the variance of an end is about 3/4. Where a species is absent it
# is far less, and the prior is loose enough. So the bend fades out between these.
_DATA_SHARES = 0.25, 0.5


class Bends(NamedTuple):
    """A replicate b moves by `moves` @ (pulls'b - directions'e + N(0, variance))."""

    directions: Array  # A, (p, k)
    pulls: Array  # SA
    moves: Array
    variance: float

    def applied(
        self, replicates: Array, bias: Array, rng: np.random.Generator
    ) -> Array:
        """To `replicates` with their draws e of the `bias`, both (p, B)."""
        scores = self.pulls.T @ replicates - self.directions.T @ bias
        scores += rng.normal(0, np.sqrt(self.variance), scores.shape)
        return replicates + self.moves @ scores


class LooseEnds:
    """Those of the curves whose smoothness was estimated."""

    def __init__(self, problem: JointProblem, fit: WorkingFit) -> None:
        design, penalties = problem.design, problem.penalties
        rows, owners, rooms = [], [], []
        for j in np.unique(penalties.terms[penalties.free]):
            basis = problem.terms[j].basis
            if is_latent(basis):
                continue
            for row in basis.end_rows():
                whole = np.zeros(design.size)
                whole[design.slices[j]] = row
                rows.append(problem.coordinates.reduce(whole))
                owners.append(j)
                rooms.append(room_to_bend(problem, fit, j) if basis.slopes() else 1.0)
        terms, is_rough = problem.coordinates.terms, penalties.roughness.sum(axis=0) > 0
        self._rows = np.reshape(rows, (-1, len(terms))).T
        self._is_own = (terms[:, None] == owners) & is_rough[:, None]
        self._rooms = np.array(rooms)

    def at(self, factor: Factorisation, scale: float) -> Bends:
        """The columns of A are shorter where data are lacking, or room to bend."""
        covariances = factor.solve(self._rows)
        variances = (self._rows * covariances).sum(axis=0).clip(1e-300)
        shares = 1 - factor.penalty @ covariances**2 / variances
        sizes = np.sqrt(self._rooms) * np.interp(shares, _DATA_SHARES, (0, 1))
        own = covariances * self._is_own
        directions = sizes * own / np.sqrt(factor.penalty @ own**2).clip(1e-300)
        pulls = factor.penalty[:, None] * directions
        moves = factor.solve(pulls)
        precision = pulls.T @ (directions - moves) + np.eye(len(sizes)) / _LOOSENESS
        moves = moves @ np.linalg.inv(precision)
        return Bends(directions, pulls, moves, scale / _LOOSENESS)
