"""The paper's iterative solver for a constrained step, on a learner's own axes."""

import numpy as np

from gamboost._types import Array
from gamboost.learners.constraints import Constraints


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
