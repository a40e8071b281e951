"""The optimum of a quadratic model under the terms' constraints."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from gamboost._types import Array
from gamboost.joint.axes import Axes
from gamboost.joint.reml import Trial
from gamboost.joint.system import System
from gamboost.learners.term import Term, about
from gamboost.numerics import active_set
from gamboost.numerics.projection import Projection

# A spare direction costs nothing. So that the programme has one solution, a step along
# it costs the square of this less than any other; the next step makes up for that.
_EASE = 1e2
_ROUNDING = 1e-11


class Shapes:
    """All constraints as `rows @ beta[bound] + slack @ shift >= lower`.

    `shift` is how far the fit has moved along the `spare` directions that they notice.
    """

    def __init__(self, axes: Axes, terms: Sequence[Term]) -> None:
        self._axes, design, found = axes, axes.design, {}
        for j, term in enumerate(terms):
            with about(term.label):
                if (own := term.basis.constraints()) and len(own.matrix):
                    found[j] = own
        self._terms = np.array([j for j, own in found.items() for _ in own.matrix])
        (self.bound,) = np.nonzero(np.isin(axes.terms, list(found)))
        directions = np.zeros((design.size, len(self.bound)))
        directions[design.dense] = axes.matrix[:, self.bound]
        self.lower = np.concatenate([[], *(own.lower for own in found.values())])
        self._constraints = found
        self._lengths = np.array(
            [np.abs(row).max() or 1.0 for own in found.values() for row in own.matrix]
        )
        self.rows = _without_noise(self._applied(directions), directions, _ROUNDING)
        # A spare direction is only as exact as the overlap that it stands for.
        slack = _without_noise(self._applied(axes.spare), axes.spare, 1e-6)
        noticed = slack.any(axis=0)
        self.slack, self.spare = slack[:, noticed], axes.spare[:, noticed]

    def _applied(self, theta: Array) -> Array:
        slices = self._axes.design.slices
        parts = [own.matrix @ theta[slices[j]] for j, own in self._constraints.items()]
        return np.concatenate([theta[:0], *parts])

    def violation(self, theta: Array) -> float:
        """By how much some coefficients break the worst constraint."""
        return ((self.lower - self._applied(theta)) / self._lengths).max(initial=0)

    def broken_terms(self, theta: Array) -> set[int]:
        return set(self._terms[self.lower > self._applied(theta)].tolist())

    def cost(self, trial: Trial) -> float:
        """What the shapes add to minus twice the penalised log-likelihood."""
        shift = np.zeros(self.slack.shape[1])
        beta, _ = self.nearest(trial.system, trial.beta, shift)
        return trial.system.square(beta - trial.beta) / trial.scale

    def _projection(self, system: System) -> tuple[Projection, Array, Array]:
        """The solver, and the axes on which the curvature is the identity."""
        root = system.root_of(self.bound)
        rows = self.rows @ root
        ease = (
            _EASE * (np.linalg.norm(rows) or 1.0) / np.linalg.norm(self.slack, axis=0)
        )
        return _solver(np.hstack([rows, self.slack * ease]), self.lower), root, ease

    def nearest(self, system: System, beta: Array, shift: Array) -> tuple[Array, Array]:
        """The best coordinates that keep the shapes; `beta` is the best of all."""
        solver, root, ease = self._projection(system)
        target = solve_triangular(root, beta[self.bound], lower=True)
        z, moved = np.split(
            solver(np.concatenate([target, shift / ease])), [len(target)]
        )
        push = np.zeros(len(beta))
        push[self.bound] = solve_triangular(root.T, z - target)
        beta = beta + system.solve(push)
        beta[self.bound] = root @ z
        return beta, moved * ease

    def lost_edf(self, system: System, beta: Array, shift: Array) -> Array:
        """What the active constraints take of each coordinate's degrees of freedom."""
        solver, root, ease = self._projection(system)
        solver(
            np.r_[solve_triangular(root, beta[self.bound], lower=True), shift / ease]
        )
        held = np.eye(len(root)) - solver.jacobian()[: len(root), : len(root)]
        inverse = np.zeros((len(beta), len(root)))
        inverse[self.bound] = solve_triangular(root.T, np.eye(len(root)))
        along = system.solve(inverse)
        return ((along @ held) * (inverse - system.penalty[:, None] * along)).sum(
            axis=1
        )

    def side(self, j: int, system: System, beta: Array) -> int:
        """1 if term j's unconstrained fit leans towards its shape, -1 if away from it.

        It is 0 if some effect has the shape and its opposite too, as a line is convex.
        """
        usable = (self._terms == j) & (self.lower == 0) & ~self.slack.any(axis=1)
        own = self._axes.terms[self.bound] == j
        rows, own = self.rows[np.ix_(usable, own)], self.bound[own]
        if not rows.any() or np.linalg.matrix_rank(
            rows / (np.abs(rows).max(axis=0) + 1e-300)
        ) < len(own):
            return 0
        root = system.root_of(own)
        solver = _solver(rows @ root, np.zeros(len(rows)))
        z = solve_triangular(root, beta[own], lower=True)
        return 1 if np.linalg.norm(solver(z)) >= np.linalg.norm(solver(-z)) else -1


def _without_noise(rows: Array, directions: Array, noise: float) -> Array:
    """Constraints along directions, exactly 0 for one that they do not notice."""
    sizes = np.abs(rows) / np.maximum(np.abs(directions).max(axis=0, initial=0), 1e-300)
    rows, sizes = (values * (sizes > noise).any(axis=0) for values in (rows, sizes))
    return rows * (sizes > _ROUNDING).any(axis=1)[:, None]


def _solver(rows: Array, lower: Array) -> Projection:
    memory = np.zeros(active_set.work_size(*rows.shape))
    solver = Projection(rows, np.eye(rows.shape[1]), memory)
    solver.require(lower)
    return solver
