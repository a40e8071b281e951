"""A constrained least-squares step, solved exactly.

On axes that make the criterion's curvature the identity, it is the squared distance
from the unconstrained solution, so a constrained fit is a projection.
"""

import numpy as np
import quadprog

from gamboost._native import kernel
from gamboost._types import Array
from gamboost.numerics import active_set


@kernel
def _project(work: active_set.Workspace, target: Array) -> bool:
    return active_set.project(work, target)


@kernel
def _set_lower(work: active_set.Workspace, lower: Array) -> None:
    active_set.set_lower(work, lower)


class Projection:
    """Exact constraints, by a warm-started active set with quadprog behind it."""

    def __init__(self, rows: Array, axes: Array, memory: Array) -> None:
        self._work = active_set.unpack(memory, len(rows), len(axes))
        self._normals, self._limits, self._q, _, self._vectors = self._work
        self._lower, lengths = self._limits
        normals = rows @ axes.T
        lengths[:] = np.linalg.norm(normals, axis=1)
        reach = np.abs(rows) @ np.linalg.norm(axes, axis=0)
        # A row that no step can change has no direction, only rounding noise.
        lengths[~(lengths > 1e-10 * reach)] = np.inf
        self._normals[:] = normals / lengths[:, None]

    def allow(self, lower: Array) -> None:
        """Set the right side of the constraints for the steps to come."""
        _set_lower(self._work, lower)

    def require(self, lower: Array) -> None:
        """Set a right side that the origin need not meet."""
        self._lower[:] = lower / self._limits[1]

    def __call__(self, target: Array) -> Array:
        """Solve from cold. Compiled code goes on from the last solution instead."""
        self._vectors[active_set.ACTIVE, -1] = 0
        if _project(self._work, target):
            return self._vectors[active_set.Z, :-1].copy()
        self._vectors[active_set.ACTIVE, -1] = 0
        return self._fall_back(target)

    def _fall_back(self, target: Array) -> Array:
        scale = max(np.linalg.norm(target), self._lower.max(), 1e-300)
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
