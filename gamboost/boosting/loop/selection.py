"""Fit every learner to a gradient and pick the best, all in coefficient space."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamboost._native import helper, kernel
from gamboost._types import Array
from gamboost._uncompiled import is_uncompiled, runnable
from gamboost.boosting.loop.asymmetric_penalty import AsymmetricPenalty
from gamboost.boosting.loop.degrees_of_freedom import Group, Learner
from gamboost.linalg import active_set
from gamboost.linalg.design import Design, SomeRows
from gamboost.linalg.projection import (
    Projection,
    SmallProjection,
    project,
    room,
    solver_address,
)

# Gains this close are a tie, which the first learner wins however the sums round.
_TIE = 1e-11
# In a hurry, a step stands for at most one in so many of the iterations before it, and
# for no more than leave this share of the winner's gain.
_STRIDES_TO_DOUBLE, _WORTH_REPEATING = 8, 0.1
# The columns of a layout: where a learner's axes, z and b begin, the lengths of z and
# b, where the workspace of its projection begins, its number of constraint rows, and
# where those on its accumulated effect begin, if it has any.
AXES, Z, B, WIDTH, SIZE, DIAGONAL, WORK, ROWS, TOTALS = range(9)
FREE, ITERATIVE = -1, -2  # in place of a workspace


class Candidates:
    """The learners of one predictor with their design: all that resamples share."""

    def __init__(self, design: Design, learners: Sequence[Learner]) -> None:
        self.design, self.learners = design, learners
        self.known: tuple[Array, Smoothers] | None = None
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
                places = axes_at, z_at, design.bounds[j]
                self.layout[j] = *places, width, size, diagonal, FREE, 0, FREE
                axes_at += width if diagonal else width * size
                z_at += width
        self.totals = np.zeros(0)  # each row followed by its limit; 0 if not `total`
        for j, rows in self.constraints.items():
            if rows.total.any():
                self.layout[j, TOTALS] = len(self.totals)
                own = np.column_stack([rows.matrix, rows.lower]) * rows.total[:, None]
                self.totals = np.append(self.totals, own)
            self.layout[j, WORK:TOTALS] = ITERATIVE, len(rows.matrix)
            if np.isinf(rows.strength).any():  # exact constraints
                self.layout[j, WORK] = self.work_size
                self.work_size += active_set.work_size(*self.layout[j, [ROWS, WIDTH]])


class Solvers(NamedTuple):
    """All learners' arrays, end to end. Kernels take it as a plain tuple."""

    layout: Array
    axes: Array
    shrinkage: Array
    work: Array
    z: Array
    gains: Array
    projector: int  # the address of the solver for exact constraints, if it is compiled


class Smoothers(NamedTuple):
    """All learners' `Axes` under one set of weights, end to end."""

    axes: Array
    shrinkage: Array
    lam: Array
    df: Array

    @classmethod
    def of(
        cls, candidates: Candidates, design: Design | SomeRows, weights: Array
    ) -> "Smoothers":
        """Those of all rows are kept, since tuning and the path both need them."""
        if design is not candidates.design:
            return cls._found(candidates, design, weights)
        if not (candidates.known and np.array_equal(candidates.known[0], weights)):
            candidates.known = weights.copy(), cls._found(candidates, design, weights)
        return candidates.known[1]

    @classmethod
    def _found(
        cls, candidates: Candidates, design: Design | SomeRows, weights: Array
    ) -> "Smoothers":
        lam, df = np.zeros((2, len(candidates.learners)))
        matrices, shrinkages = [], []
        for group in candidates.groups:
            axes = group.axes(design.grams(group.members, group.diagonal, weights))
            lam[group.members], df[group.members] = axes.lam, axes.df
            matrices.append(axes.matrix.ravel())
            shrinkages.append(axes.shrinkage.ravel())
        return cls(np.concatenate(matrices), np.concatenate(shrinkages), lam, df)


class Selector:
    """The learners' solvers, with all that they keep from step to step."""

    def __init__(self, candidates: Candidates, smoothers: Smoothers) -> None:
        count, self.smoothers = len(candidates.learners), smoothers
        self._own = own = Solvers(
            candidates.layout,
            np.asarray(smoothers.axes),
            np.asarray(smoothers.shrinkage),
            np.zeros(candidates.work_size),
            np.zeros(len(smoothers.shrinkage)),
            np.zeros(count),
            solver_address() if candidates.work_size and not is_uncompiled() else 0,
        )
        self.arrays = tuple(own)
        exact = Projection if own.projector else SmallProjection
        self.solvers: dict[int, Projection | AsymmetricPenalty] = {
            j: AsymmetricPenalty(rows, self.axes(j))
            if own.layout[j, WORK] == ITERATIVE
            else exact(rows.matrix, self.axes(j), own.work[own.layout[j, WORK] :])
            for j, rows in candidates.constraints.items()
        }
        self._everyone = np.ones(count, dtype=bool)
        self._free = own.layout[:, WORK] == FREE
        self._lower, self._upper = np.zeros(count), np.full(count, np.inf)

    @property
    def gains(self) -> Array:
        """Those of the last `fit`."""
        return self._own.gains.copy()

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

    def fit(self, score: Array, wanted: Array) -> None:
        """Fit the wanted learners, for `winning_step` to choose among."""
        if runnable(fit_all)(self.arrays, score, wanted):
            layout, _, shrinkage, _, z, gains, _ = self._own
            for j, solver in self.solvers.items():
                if np.isnan(gains[j]):
                    own = slice(layout[j, Z], layout[j, Z] + layout[j, WIDTH])
                    gains[j] = _replace(z[own], solver(z[own]), shrinkage[own])


@kernel
def fit_all(solvers: Solvers, score: Array, wanted: Array) -> int:
    """Set each z and gain; return how many are left, as NaN, to Python's solvers."""
    layout, axes, shrinkage, work, z, gains, projector = solvers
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
        if work_at != ITERATIVE and projector:
            solution = np.zeros(width)
            active_set.add(solution, 1.0, target)
            if project(projector, rows, work[work_at:], solution):
                gains[j] = _replace(target, solution, shrinkage[z_at:])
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


@helper
def longest_stride(rate: float, done: int, left: int) -> int:
    """How many iterations the next step may stand for. With a `rate` of 0, one."""
    return max(min(done // _STRIDES_TO_DOUBLE, left), 1) if rate else 1


@kernel
def winning_step(
    solvers: Solvers, nu: float, rate: float, most: int
) -> tuple[int, Array, int]:
    """The winner, its step, and the number of iterations that this stands for.

    A step takes the share `rate` of a Newton step, so along an axis with shrinkage s it
    leaves 1 - rate s of z. Up to `most` like steps are summed, while they still gain.
    A constrained step keeps its direction, and so its shape, and stops short of any
    limit on the accumulated effect.
    """
    layout, axes, shrinkage, work, z, gains, _ = solvers
    best, j = -np.inf, 0
    for gain in gains:
        best = max(best, gain)
    while j < len(gains) - 1 and not gains[j] >= best - _TIE * abs(best):
        j += 1
    axes_at, z_at, _, width, size, diagonal, work_at, rows, totals_at = layout[j]
    own, s = z[z_at : z_at + width], shrinkage[z_at : z_at + width]
    left, lengths, whole, shrunk = np.empty(width), np.empty(width), 1e-300, 0.0
    for k in range(width):
        whole, shrunk = whole + own[k] ** 2, shrunk + s[k] * own[k] ** 2
    for k in range(width):
        left[k] = 1 - rate * (s[k] if work_at == FREE else shrunk / whole)
        lengths[k] = nu
    stride, longest = 1, np.inf
    if totals_at != FREE and most > 1:
        longest = nu * room(work[work_at:], rows, own) if work_at >= 0 else 0.0
    while width and 2 * stride <= most and lengths[0] * (1 + left[0]) <= longest:
        gain = 0.0
        for k in range(width):
            gain += (own[k] * left[k] ** 2) ** 2
        if gain < _WORTH_REPEATING * whole:
            break
        for k in range(width):
            lengths[k], left[k] = lengths[k] * (1 + left[k]), left[k] ** 2
        stride *= 2
    step = np.zeros(size)
    for k in range(width):
        if diagonal:
            step[k] = lengths[k] * own[k] * axes[axes_at + k]
        else:
            active_set.add(step, lengths[k] * own[k], axes[axes_at + k * size :])
    return j, step, stride


@kernel
def margins(layout: Array, totals: Array, j: int, coef: Array) -> Array:
    """By how much the accumulated effect of learner j keeps each of its constraints."""
    size, slack = layout[j, SIZE], np.empty(layout[j, ROWS])
    own = coef[layout[j, B] : layout[j, B] + size]
    for k in range(len(slack)):
        row = totals[layout[j, TOTALS] + k * (size + 1) :]
        slack[k] = active_set.dot(own, row) - row[size]
    return slack
