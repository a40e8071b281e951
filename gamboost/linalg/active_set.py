"""The compiled quadratic programme: the nearest point z with `normals @ z >= lower`.

This is the dual method of Goldfarb and Idnani (1983), started from the constraints
that were active in the last call. Their normals are kept factorised between calls,
as N' = Q'R with orthonormal rows in Q.
"""

from typing import Any

import numba
import numpy as np

from gamboost._native import helper, helper_as
from gamboost._types import Array

_SLACK = 1e-13  # a violation this small, relative to the target, is rounding
_ACCEPTED = 1e-11
_DEPENDENT = 1e-20  # the squared length left of a unit normal in the span of others
# The rows of a workspace's `vectors`. ACTIVE lists the active rows, then counts them.
Z, ACTIVE, _MULTIPLIERS, _FREE, _INSIDE, _SHIFT = range(6)

# The unit normals; their lower limits, over the lengths that they were divided by; Q; R
# by column; and the vectors.
Workspace = tuple[Array, Array, Array, Array, Array]


@helper
def work_size(rows: int, size: int) -> int:
    return (rows + 2 * size + 6) * (size + 2)


@helper
def unpack(memory: Array, rows: int, size: int) -> Workspace:
    """Views of one learner's stretch of the memory that all workspaces share."""
    q_at, r_at, end = rows * size, (rows + size) * size, (rows + 2 * size) * size
    return (
        memory[:q_at].reshape(rows, size),
        memory[end : end + 2 * rows].reshape(2, rows),
        memory[q_at:r_at].reshape(size, size),
        memory[r_at:end].reshape(size, size),
        memory[end + 2 * rows :][: 6 * (size + 1)].reshape(6, size + 1),
    )


def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@helper_as(_dot)
def dot(a: Array, b: Array) -> float:
    return a.dot(b[: len(a)])


def _add(out: Array, factor: float, vector: Array) -> None:
    for k in range(min(len(out), len(vector))):
        out[k] += factor * vector[k]


@helper_as(_add)
def add(out: Array, factor: float, vector: Array) -> None:
    out[: len(vector)] += factor * vector[: len(out)]


@helper
def _back_substitute(r: Array, right: Array, x: Array) -> None:
    for k in range(len(x)):
        x[k] = right[k]
    for k in range(len(x) - 1, -1, -1):
        x[k] /= r[k, k]
        add(x[:k], -x[k], r[k])


@helper
def _drop(q: Array, r: Array, vectors: Array, place: int) -> None:
    """Remove a column of R, and make it triangular again with Givens rotations."""
    vectors[ACTIVE, -1] -= 1
    count = int(vectors[ACTIVE, -1])
    for k in range(place, count):
        vectors[ACTIVE, k] = vectors[ACTIVE, k + 1]
        vectors[_MULTIPLIERS, k] = vectors[_MULTIPLIERS, k + 1]
        for i in range(k + 2):
            r[k, i] = r[k + 1, i]
    for k in range(place, count):
        length = np.sqrt(r[k, k] * r[k, k] + r[k, k + 1] * r[k, k + 1])
        c, s = r[k, k] / length, r[k, k + 1] / length
        for i in range(k, count):
            a, b = r[i, k], r[i, k + 1]
            r[i, k], r[i, k + 1] = c * a + s * b, c * b - s * a
        for i in range(len(q)):
            a, b = q[k, i], q[k + 1, i]
            q[k, i], q[k + 1, i] = c * a + s * b, c * b - s * a


@helper
def _warm_start(work: Workspace) -> None:
    """Move z onto the active rows, after dropping any that would pull, not push."""
    normals, limits, q, r, vectors = work
    z, along, multipliers = vectors[Z], vectors[_INSIDE], vectors[_MULTIPLIERS]
    for count in range(int(vectors[ACTIVE, -1]), 0, -1):
        for k in range(count):
            row = int(vectors[ACTIVE, k])
            gap = limits[0, row] - dot(normals[row], z)
            along[k] = (gap - dot(along[:k], r[k])) / r[k, k]
        _back_substitute(r, along, multipliers[:count])
        worst = 0
        for k in range(count):
            worst = k if multipliers[k] < multipliers[worst] else worst
        if multipliers[worst] >= 0:
            for k in range(count):
                add(z, along[k], q[k])
            return
        _drop(q, r, vectors, worst)


@helper
def _enforce(work: Workspace, row: int) -> bool:
    """Make a violated row active, dropping those in its way. False if none can go."""
    normals, limits, q, r, vectors = work
    z, free, multipliers = vectors[Z], vectors[_FREE][:-1], vectors[_MULTIPLIERS]
    inside, shift, gained = vectors[_INSIDE], vectors[_SHIFT], 0.0
    while True:
        count = int(vectors[ACTIVE, -1])
        for k in range(len(free)):
            free[k], inside[k] = normals[row, k], 0.0
        for k in range(2 * count):  # the second pass restores orthogonality
            part = dot(q[k % count], free)
            inside[k % count] += part
            add(free, -part, q[k % count])
        _back_substitute(r, inside, shift[:count])
        room, step, blocker = dot(free, free), np.inf, -1
        independent = room > _DEPENDENT and count < len(free)
        if independent:
            step = (limits[0, row] - dot(normals[row], z)) / room
        for k in range(count):
            if shift[k] > 1e-10 and multipliers[k] / shift[k] < step:
                step, blocker = multipliers[k] / shift[k], k
        if not step < np.inf:
            return False
        add(z, step * independent, free)
        add(multipliers[:count], -step, shift)
        gained += step
        if blocker < 0:
            break
        _drop(q, r, vectors, blocker)
    inside[count] = np.sqrt(room)
    for k in range(len(free)):
        r[count, k], q[count, k] = inside[k], free[k] / inside[count]
    vectors[ACTIVE, count], multipliers[count] = row, gained
    vectors[ACTIVE, -1] = count + 1
    return True


def project(rows: Any, size: Any, a: float, memory: Any, z: Any, table: Any) -> float:
    """Replace z by its projection, as a loop for `call_loop`. 0 if not confirmed."""
    rows, size = np.int64(rows), np.int64(size)
    target = numba.carray(z, size)
    work = unpack(numba.carray(memory, work_size(rows, size)), rows, size)
    normals, limits, _, _, vectors = work
    for k in range(len(target)):
        vectors[Z, k] = target[k]
    scale = np.sqrt(dot(target, target))
    for lower in limits[0]:  # the solution is at least as far out as any limit
        scale = max(scale, lower)
    _warm_start(work)
    for _ in range(3 * (len(normals) + len(target))):
        worst, violation = 0, 0.0
        for row in range(len(normals)):
            gap = limits[0, row] - dot(normals[row], vectors[Z])
            if gap > violation:
                worst, violation = row, gap
        done = violation <= _SLACK * scale
        for k in range(int(vectors[ACTIVE, -1])):
            done |= vectors[ACTIVE, k] == worst  # only rounding can violate it
        if done or not _enforce(work, worst):
            for k in range(len(target)):
                target[k] = vectors[Z, k]
            return violation <= _ACCEPTED * scale
    return False
