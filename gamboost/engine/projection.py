"""The paper's two solvers for a constrained least-squares step.

On a learner's own axes (see `smoothing`) the penalised criterion is the squared
distance from the unconstrained solution, so a constrained fit is a projection.
"""

import numpy as np
import quadprog

from gamboost._native import kernel
from gamboost._types import Array
from gamboost.engine import active_set
from gamboost.learners.basis import Constraints


@kernel
def _project(work: active_set.Workspace, target: Array) -> bool:
    return active_set.project(work, target)


class Projection:
    """Exact constraints, by a warm-started active set with quadprog behind it."""

    def __init__(self, constraints: Constraints, axes: Array, memory: Array) -> None:
        self._work = active_set.unpack(memory, len(constraints.matrix), len(axes))
        self._normals, (self._lower, total), self._q, _, self._vectors = self._work
        total[:] = constraints.total
        normals = constraints.matrix @ axes.T
        lengths = np.linalg.norm(normals, axis=1)
        reach = np.abs(constraints.matrix) @ np.linalg.norm(axes, axis=0)
        # A row that no step can change has no direction, only rounding noise.
        self._lengths = np.where(lengths > 1e-10 * reach, lengths, np.inf)
        self._normals[:] = normals / self._lengths[:, None]

    def allow(self, lower: Array) -> None:
        """Set the right side of the constraints for the steps to come."""
        # Staying put is always allowed, whatever rounding has done to the total.
        self._lower[:] = np.minimum(lower, 0.0) / self._lengths

    def __call__(self, target: Array) -> Array:
        """Solve from cold, after the warm start in `selection.fit_all` has failed."""
        self._vectors[active_set.ACTIVE, -1] = 0
        if _project(self._work, target):
            return self._vectors[active_set.Z, :-1].copy()
        self._vectors[active_set.ACTIVE, -1] = 0
        return self._fall_back(target)

    def _fall_back(self, target: Array) -> Array:
        scale = np.linalg.norm(target)
        # Distinct tiny margins remove the ties on which quadprog could cycle.
        margins = np.random.default_rng(0).uniform(1e-12, 2e-12, len(self._lower))
        lower = self._lower / scale - margins
        try:
            solution = quadprog.solve_qp(
                np.eye(len(target)), target / scale, self._normals.T, lower
            )[0]
        except ValueError:  # it finds rounding inconsistent; no step keeps the shape
            return np.zeros(len(target))
        return scale * solution

    def jacobian(self) -> Array:
        """The derivative of the last solution by its target."""
        face = self._q[: int(self._vectors[active_set.ACTIVE, -1])]
        return np.eye(len(self._q)) - face.T @ face


class AsymmetricPenalty:
    """Approximate constraints: a heavy penalty on the rows that are violated."""

    def __init__(self, constraints: Constraints, axes: Array) -> None:
        self._root = np.sqrt(constraints.strength)
        self._normals = self._root[:, None] * constraints.matrix @ axes.T
        self._lower = np.zeros(len(self._root))
        self._niter = constraints.niter
        self._system = np.eye(len(axes))

    def allow(self, lower: Array) -> None:
        self._lower = self._root * lower

    def __call__(self, target: Array) -> Array:
        identity = np.eye(len(target))
        z, self._system = target, identity
        penalised = np.zeros(len(self._lower), dtype=bool)
        for _ in range(self._niter):
            violated = self._normals @ z <= self._lower
            if np.array_equal(violated, penalised):
                break
            penalised, rows = violated, self._normals[violated]
            self._system = identity + rows.T @ rows
            z = np.linalg.solve(self._system, target + self._lower[violated] @ rows)
        return z

    def jacobian(self) -> Array:
        return np.linalg.inv(self._system)
