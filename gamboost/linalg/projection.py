"""A constrained least-squares step, solved exactly.

On axes that make the criterion's curvature the identity, it is the squared distance
from the unconstrained solution, so a constrained fit is a projection.
"""

from functools import lru_cache

import numpy as np
import quadprog
from scipy.linalg import qr

from gamboost._native import address_of, call_loop, helper, kernel
from gamboost._types import Array
from gamboost._uncompiled import runnable
from gamboost.linalg import active_set

_SMALL = 80  # coefficients
_DEPENDENT, _ROUNDING = 1e-9, 1e-13


def solver_address() -> int:
    """For `project`. A model without constraints never compiles the solver."""
    return address_of(active_set.project)


@kernel
def project(solver: int, rows: int, memory: Array, z: Array) -> bool:
    """Project z in place, from the last active set. False if that was not confirmed."""
    arrays = memory, z, np.empty(0, np.int64)
    return call_loop(solver, (rows, len(z)), 0.0, arrays) > 0


@kernel
def set_lower(memory: Array, size: int, lower: Array) -> None:
    """Set the right side of the constraints, given in the units of their own rows."""
    limits = memory[(len(lower) + 2 * size) * size :]  # as in `active_set.unpack`
    for row in range(len(lower)):
        # Staying put is always allowed, whatever rounding has done.
        limits[row] = min(lower[row], 0.0) / limits[len(lower) + row]


@helper
def room(memory: Array, rows: int, z: Array) -> float:
    """The largest multiple of a solution that still meets the constraints."""
    size, most = len(z), np.inf
    rounding = 1e-10 * active_set.dot(z, z) ** 0.5
    for row in range(rows):
        used = active_set.dot(z, memory[row * size :])
        if used < -rounding:
            most = min(most, memory[(rows + 2 * size) * size + row] / used)
    return most


class Projection:
    """Exact constraints, by a warm-started active set with quadprog behind it."""

    def __init__(self, rows: Array, axes: Array | None, memory: Array) -> None:
        """`axes` take z to the coefficients of the `rows`; None is the identity."""
        self._memory, normals = memory, rows if axes is None else rows @ axes.T
        work = active_set.unpack(memory, *normals.shape)
        self._normals, self._limits, self._q, self._r, self._vectors = work
        self._lower, lengths = self._limits
        lengths[:] = np.linalg.norm(normals, axis=1)
        reach = 0.0 if axes is None else np.abs(rows) @ np.linalg.norm(axes, axis=0)
        # A row that no step can change has no direction, only rounding noise.
        lengths[~(lengths > 1e-10 * reach)] = np.inf
        self._normals[:] = normals / lengths[:, None]
        self.likely = np.zeros(0, int)  # a guess at the rows that will be active

    @property
    def active(self) -> Array:
        """The rows that hold the last solution back."""
        listed = self._vectors[active_set.ACTIVE]
        return listed[: int(listed[-1])].astype(int)

    def _activate(self, rows: Array) -> None:
        if len(rows):
            face, upper = qr(self._normals[rows].T, mode="economic", check_finite=False)
            if np.abs(upper.diagonal()).min() > _DEPENDENT:
                self._q[: len(rows)], self._r[: len(rows), : len(rows)] = (
                    face.T,
                    upper.T,
                )
                self._vectors[active_set.ACTIVE, : len(rows)] = rows
            else:
                rows = rows[:0]
        self._vectors[active_set.ACTIVE, -1] = len(rows)

    def allow(self, lower: Array) -> None:
        """Set the right side of the constraints for the steps to come."""
        runnable(set_lower)(self._memory, len(self._q), lower)

    def require(self, lower: Array) -> None:
        """Set a right side that the origin need not meet."""
        self._lower[:] = lower / self._limits[1]

    def __call__(self, target: Array) -> Array:
        """Set out from the `likely` rows. Compiled code goes on from its last."""
        self._activate(self.likely)
        z = np.array(target, dtype=float)
        if project(solver_address(), len(self._lower), self._memory, z):
            return z
        self._vectors[active_set.ACTIVE, -1] = 0
        solved = self._by_quadprog(target)
        if solved is None:  # if even that fails, no step keeps the shape
            return np.zeros(len(target))
        return solved[0]

    def _by_quadprog(self, target: Array) -> tuple[Array, Array] | None:
        """The solution and its active rows; None if it finds rounding inconsistent."""
        scale = max(np.linalg.norm(target), self._lower.max(), 1e-300)
        lower = self._lower / scale - _margins(len(self._lower))
        try:
            z, *_, active = quadprog.solve_qp(
                np.eye(len(target)), target / scale, self._normals.T, lower, 0, True
            )
        except ValueError:
            return None
        return scale * z, active - 1

    def jacobian(self) -> Array:
        """The derivative of the last solution by its target."""
        face = self._q[: int(self._vectors[active_set.ACTIVE, -1])]
        return np.eye(len(self._q)) - face.T @ face


class SmallProjection(Projection):
    """quadprog goes first, since compiling would take longer than all its calls."""

    def __call__(self, target: Array) -> Array:
        solved = self._by_quadprog(target)
        if solved is not None:
            _, active = solved
            # On the face that it has found, the solution is exact without its margins.
            normals, lower = self._normals[active], self._lower[active]
            face, upper = np.linalg.qr(normals.T)
            if np.abs(upper.diagonal()).min(initial=1) > _DEPENDENT:
                z = target + face @ np.linalg.solve(upper.T, lower - normals @ target)
                scale = max(np.linalg.norm(target), self._lower.max())
                if (self._lower - self._normals @ z).max() <= _ROUNDING * scale:
                    self._q[: len(lower)] = face.T
                    self._vectors[active_set.ACTIVE, : len(lower)] = active
                    self._vectors[active_set.ACTIVE, -1] = len(lower)
                    return z
        return super().__call__(target)


@lru_cache(64)
def _margins(count: int) -> Array:
    """Distinct and tiny, they remove the ties on which quadprog could cycle."""
    return np.random.default_rng(0).uniform(1e-12, 2e-12, count)


def projection_onto(rows: Array, lower: Array) -> Projection:
    """The points z with `rows @ z >= lower`."""
    memory = np.zeros(active_set.work_size(*rows.shape))
    kind = SmallProjection if rows.shape[1] <= _SMALL else Projection
    solver = kind(rows, None, memory)
    solver.require(lower)
    return solver
