"""The compiled quadratic programme: the nearest point z with `normals @ z >= lower`.

This is the dual method of Goldfarb and Idnani (1983), started from the constraints
that were active in the last call. Their normals are kept factorised between calls,
as N' = Q'R with orthonormal rows in Q.
"""

import numpy as np

from gamboost._native import kernel
from gamboost._types import Array

_SLACK = 1e-13  # a violation this small, relative to the target, is rounding
_ACCEPTED = 1e-11
_DEPENDENT = 1e-20  # the squared length left of a unit normal in the span of others


Workspace = tuple[Array, Array, Array, Array]


def work_size(rows: int, size: int) -> int:
    return (rows + 2 * size + 1) * (size + 1)


@kernel
def unpack(memory: Array, rows: int, size: int) -> tuple[Workspace, Array]:
    """Views of the normals, Q, R by column, the active rows then their count; lower."""
    q_at, r_at, active_at = rows * size, (rows + size) * size, (rows + 2 * size) * size
    work = (
        memory[:q_at].reshape(rows, size),
        memory[q_at:r_at].reshape(size, size),
        memory[r_at:active_at].reshape(size, size),
        memory[active_at : active_at + size + 1].view(np.int64),
    )
    return work, memory[active_at + size + 1 :][:rows]


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def add(out: Array, factor: float, vector: Array) -> None:
    for k in range(len(out)):
        out[k] += factor * vector[k]


@kernel
def _back_substitute(r: Array, x: Array) -> None:
    for k in range(len(x) - 1, -1, -1):
        x[k] /= r[k, k]
        add(x[:k], -x[k], r[k])


@kernel
def _drop(work: Workspace, place: int, multipliers: Array) -> None:
    """Remove a column of R, and make it triangular again with Givens rotations."""
    _, q, r, active = work
    active[-1] -= 1
    for k in range(place, active[-1]):
        active[k], multipliers[k] = active[k + 1], multipliers[k + 1]
        for i in range(k + 2):
            r[k, i] = r[k + 1, i]
    for k in range(place, active[-1]):
        length = np.sqrt(r[k, k] ** 2 + r[k, k + 1] ** 2)
        c, s = r[k, k] / length, r[k, k + 1] / length
        for i in range(k, active[-1]):
            r[i, k], r[i, k + 1] = (
                c * r[i, k] + s * r[i, k + 1],
                c * r[i, k + 1] - s * r[i, k],
            )
        for i in range(q.shape[1]):
            q[k, i], q[k + 1, i] = (
                c * q[k, i] + s * q[k + 1, i],
                c * q[k + 1, i] - s * q[k, i],
            )


@kernel
def _warm_start(work: Workspace, lower: Array, z: Array, multipliers: Array) -> None:
    """Move z onto the active rows, after dropping any that would pull, not push."""
    normals, q, r, active = work
    along = np.empty(len(z))
    while active[-1]:
        count, worst = active[-1], 0
        for k in range(count):
            gap = lower[active[k]] - dot(normals[active[k]], z)
            multipliers[k] = along[k] = (gap - dot(along[:k], r[k])) / r[k, k]
        _back_substitute(r, multipliers[:count])
        for k in range(count):
            worst = k if multipliers[k] < multipliers[worst] else worst
        if multipliers[worst] >= 0:
            for k in range(count):
                add(z, along[k], q[k])
            return
        _drop(work, worst, multipliers)


@kernel
def _enforce(
    work: Workspace, row: int, lower: Array, z: Array, multipliers: Array
) -> bool:
    """Make a violated row active, dropping those in its way. False if none can go."""
    normals, q, r, active = work
    gained = 0.0
    while True:
        count = active[-1]
        free, inside = normals[row].copy(), np.zeros(count)
        for _ in range(2):  # the second pass restores orthogonality
            for k in range(count):
                part = dot(q[k], free)
                inside[k] += part
                add(free, -part, q[k])
        shift, room = inside.copy(), dot(free, free)
        _back_substitute(r, shift)
        full = np.inf
        if room > _DEPENDENT and count < len(z):
            full = (lower[row] - dot(normals[row], z)) / room
        step, blocker = full, -1
        for k in range(count):
            if shift[k] > 1e-10 and multipliers[k] / shift[k] < step:
                step, blocker = multipliers[k] / shift[k], k
        if not step < np.inf:
            return False
        if full < np.inf:
            add(z, step, free)
        add(multipliers[:count], -step, shift)
        gained += step
        if blocker >= 0:
            _drop(work, blocker, multipliers)
            continue
        r[count, count] = np.sqrt(room)
        for k in range(count):
            r[count, k] = inside[k]
        for k in range(len(z)):
            q[count, k] = free[k] / r[count, count]
        active[count], multipliers[count], active[-1] = row, gained, count + 1
        return True


@kernel
def project(memory: Array, rows: int, z: Array) -> bool:
    """Overwrite z with its projection. False if that could not be confirmed."""
    work, lower = unpack(memory, rows, len(z))
    normals, _, _, active = work
    scale = np.sqrt(dot(z, z))
    multipliers = np.zeros(len(z) + 1)
    _warm_start(work, lower, z, multipliers)
    for _ in range(3 * (len(lower) + len(z))):
        worst, violation = 0, 0.0
        for row in range(len(lower)):
            gap = lower[row] - dot(normals[row], z)
            if gap > violation:
                worst, violation = row, gap
        stuck = False
        for k in range(active[-1]):
            stuck |= active[k] == worst
        if (
            violation <= _SLACK * scale
            or stuck
            or not _enforce(work, worst, lower, z, multipliers)
        ):
            return violation <= _ACCEPTED * scale
    return False
