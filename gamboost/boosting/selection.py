"""Fit every learner to a gradient and pick the best, all in coefficient space."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamboost._native import helper, kernel
from gamboost._types import Array
from gamboost.boosting.asymmetric_penalty import AsymmetricPenalty
from gamboost.boosting.smoothing import Group, Learner
from gamboost.numerics import active_set
from gamboost.numerics.design import Design
from gamboost.numerics.projection import Projection

# Gains this close are a tie, which the first learner wins however the sums round.
_TIE = 1e-11
# The columns of a layout: where a learner's axes, z and b begin, the lengths of z and
# b, where the workspace of its projection begins, its number of constraint rows, and
# where those on its accumulated effect begin, if it has any.
AXES, Z, B, WIDTH, SIZE, DIAGONAL, WORK, ROWS, TOTALS = range(9)
FREE, ITERATIVE = -1, -2  # in place of a workspace


class Candidates:
    """The learners of one predictor with their design: all that resamples share."""

    def __init__(self, design: Design, learners: Sequence[Learner]) -> None:
        self.design, self.learners = design, learners
        self.constraints = {
            j: m.constraints for j, m in enumerate(learners) if m.constraints
        }
        members = defaultdict(list)
        for j, learner in enumerate(learners):
            members[Group.key(learner)].append(j)
        self.groups = [Group(group, learners) for group in members.values()]
        self.layout = np.zeros((len(learners), 9), dtype=np.int64)
        self.work_size: int = 0
        axes_at = z_at = 0
        for (diagonal, size, width, _), group in members.items():
            for j in group:
                self.layout[j] = (
                    axes_at,
                    z_at,
                    design.bounds[j],
                    width,
                    size,
                    diagonal,
                    FREE,
                    0,
                    FREE,
                )
                axes_at += width if diagonal else width * size
                z_at += width
        self.totals = np.zeros(0)  # each row followed by its limit; 0 if not `total`
        for j, rows in self.constraints.items():
            if rows.total.any():
                self.layout[j, TOTALS] = len(self.totals)
                own = np.column_stack([rows.matrix, rows.lower]) * rows.total[:, None]
                self.totals = np.append(self.totals, own)
            exact = np.isinf(rows.strength).any()
            self.layout[j, WORK:TOTALS] = (
                self.work_size if exact else ITERATIVE,
                len(rows.matrix),
            )
            self.work_size += bool(exact) * active_set.work_size(
                *self.layout[j, [ROWS, WIDTH]]
            )


class Solvers(NamedTuple):
    """All learners' arrays, end to end. Kernels take it as a plain tuple."""

    layout: Array
    axes: Array
    shrinkage: Array
    work: Array
    z: Array
    gains: Array


class Selector:
    """The learners' solvers for one set of weights."""

    def __init__(self, candidates: Candidates, design: Design, weights: Array) -> None:
        count = len(candidates.learners)
        self.lam, self.df = np.zeros((2, count))
        matrices, shrinkages = [], []
        for group in candidates.groups:
            axes = group.axes(design.grams(group.members, group.diagonal, weights))
            self.lam[group.members], self.df[group.members] = axes.lam, axes.df
            matrices.append(axes.matrix.ravel())
            shrinkages.append(axes.shrinkage.ravel())
        shrinkage = np.concatenate(shrinkages)
        self._own = own = Solvers(
            candidates.layout,
            np.concatenate(matrices),
            shrinkage,
            np.zeros(candidates.work_size),
            np.zeros(len(shrinkage)),
            np.zeros(count),
        )
        self.arrays = tuple(own)
        self.solvers: dict[int, Projection | AsymmetricPenalty] = {
            j: AsymmetricPenalty(rows, self.axes(j))
            if own.layout[j, WORK] == ITERATIVE
            else Projection(rows.matrix, self.axes(j), own.work[own.layout[j, WORK] :])
            for j, rows in candidates.constraints.items()
        }
        self._everyone, self._free = (
            np.ones(count, dtype=bool),
            own.layout[:, WORK] == FREE,
        )
        self._lower, self._upper = np.zeros(count), np.full(count, np.inf)

    def axes(self, j: int) -> Array:
        """V' of learner j."""
        at, width, size, diagonal = self._own.layout[j, [AXES, WIDTH, SIZE, DIAGONAL]]
        if diagonal:
            return np.diag(self._own.axes[at : at + width])
        return self._own.axes[at : at + width * size].reshape(width, size)

    def contenders(self, drift: float | None) -> Array:
        """Which learners might win, now that the gradient has moved by `drift`.

        The root of an unconstrained learner's gain is a seminorm of the gradient, no
        larger than its weighted norm, so it cannot have changed by more than that.
        """
        if drift is None:
            return self._everyone
        fitted = self._free & (self._own.gains >= 0)
        self._lower[fitted] = self._upper[fitted] = np.sqrt(self._own.gains[fitted])
        self._lower -= drift
        self._upper += drift
        return ~(self._upper < self._lower.max() * (1 - 1e-6))

    def __call__(self, score: Array, wanted: Array, nu: float) -> tuple[int, Array]:
        """The winner, and nu times its coefficients."""
        if fit_all(self.arrays, score, wanted):
            layout, _, shrinkage, _, z, gains = self._own
            for j, solver in self.solvers.items():
                if np.isnan(gains[j]):
                    own = slice(layout[j, Z], layout[j, Z] + layout[j, WIDTH])
                    gains[j] = _replace(z[own], solver(z[own]), shrinkage[own])
        return winning_step(self.arrays, nu)


@kernel
def fit_all(solvers: Solvers, score: Array, wanted: Array) -> int:
    """Set each z and gain; return how many are left, as NaN, to Python's solvers."""
    layout, axes, shrinkage, work, z, gains = solvers
    best, left = -np.inf, 0
    for j in range(len(layout)):
        axes_at, z_at, b_at, width, size, diagonal, work_at, rows, _ = layout[j]
        if not wanted[j]:
            gains[j] = -np.inf
            continue
        b, gain = score[b_at : b_at + size], 0.0
        for k in range(width):
            if diagonal:
                value = axes[axes_at + k] * b[k]
            else:
                value = active_set.dot(b, axes[axes_at + k * size :])
            # A projection is no longer than z, so 2|z|² bounds a constrained gain.
            gain += (2 - shrinkage[z_at + k] if work_at == FREE else 2) * value * value
            z[z_at + k] = value
        gains[j] = gain
        if work_at == FREE and gains[j] > best:
            best = gains[j]
    for j in range(len(layout)):
        _, z_at, _, width, _, _, work_at, rows, _ = layout[j]
        if work_at == FREE or not gains[j] >= best:
            gains[j] = gains[j] if work_at == FREE else -np.inf
            continue
        target, gains[j] = z[z_at : z_at + width], np.nan
        if work_at != ITERATIVE:
            space = active_set.unpack(work[work_at:], rows, width)
            if active_set.project(space, target):
                gains[j] = _replace(target, space[4][active_set.Z], shrinkage[z_at:])
                best = max(best, gains[j])
        left += np.isnan(gains[j])
    return left


@helper
def _replace(target: Array, solution: Array, shrinkage: Array) -> float:
    """Put a constrained solution in place of its target, and return its gain."""
    gain = 0.0
    for k in range(len(target)):
        gain += solution[k] * (2 * target[k] - shrinkage[k] * solution[k])
        target[k] = solution[k]
    return gain


@kernel
def winning_step(solvers: Solvers, nu: float) -> tuple[int, Array]:
    layout, axes, _, _, z, gains = solvers
    best, j = -np.inf, 0
    for gain in gains:
        best = max(best, gain)
    while j < len(gains) - 1 and not gains[j] >= best - _TIE * abs(best):
        j += 1
    axes_at, z_at, _, width, size, diagonal, _, _, _ = layout[j]
    step = np.zeros(size)
    for k in range(width):
        if diagonal:
            step[k] = nu * z[z_at + k] * axes[axes_at + k]
        else:
            active_set.add(step, nu * z[z_at + k], axes[axes_at + k * size :])
    return j, step


@kernel
def margins(layout: Array, totals: Array, j: int, coef: Array) -> Array:
    """By how much the accumulated effect of learner j keeps each of its constraints."""
    size, found = layout[j, SIZE], np.empty(layout[j, ROWS])
    own = coef[layout[j, B] : layout[j, B] + size]
    for k in range(len(found)):
        row = totals[layout[j, TOTALS] + k * (size + 1) :]
        found[k] = active_set.dot(own, row) - row[size]
    return found
