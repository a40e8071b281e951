"""Fit every learner to a gradient and pick the best, all in coefficient space."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gamboost._native import kernel
from gamboost._types import Array
from gamboost.engine.design import Design
from gamboost.engine.projection import solver_for
from gamboost.engine.smoothing import Group, Learner

# Gains this close are a tie, which the first learner wins however the sums round.
_TIE = 1e-11


class Candidates:
    """The learners of one predictor with their design: all that resamples share."""

    def __init__(self, design: Design, learners: Sequence[Learner]) -> None:
        self.design, self.learners = design, learners
        members = defaultdict(list)
        for j, learner in enumerate(learners):
            members[Group.key(learner)].append(j)
        self.groups = [Group(group, learners) for group in members.values()]
        # For each learner: where its axes, its z and its b begin, and their shape.
        self.layout = np.zeros((len(learners), 6), dtype=np.int64)
        axes_at = z_at = 0
        for (diagonal, size, width, _), group in members.items():
            for j in group:
                self.layout[j] = axes_at, z_at, design.bounds[j], width, size, diagonal
                axes_at += width if diagonal else width * size
                z_at += width

    @cached_property
    def constrained(self) -> list[int]:
        return [j for j, m in enumerate(self.learners) if m.constraints is not None]


class Selector:
    """The learners' solvers for one set of weights."""

    def __init__(self, candidates: Candidates, design: Design, weights: Array) -> None:
        self._layout = candidates.layout
        self.lam, self.df = np.zeros((2, len(self._layout)))
        matrices, shrinkages = [], []
        for group in candidates.groups:
            axes = group.axes(design.grams(group.members, group.diagonal, weights))
            self.lam[group.members], self.df[group.members] = axes.lam, axes.df
            matrices.append(axes.matrix.ravel())
            shrinkages.append(axes.shrinkage.ravel())
        self._axes, self._shrinkage = (
            np.concatenate(matrices),
            np.concatenate(shrinkages),
        )
        self._z, self._gains = (
            np.zeros(len(self._shrinkage)),
            np.zeros(len(self._layout)),
        )
        self._free = np.ones(len(self._layout), dtype=bool)
        self._free[candidates.constrained] = False
        self.solvers, self._views = {}, {}
        for j in candidates.constrained:
            constraints = candidates.learners[j].constraints
            assert constraints is not None
            self.solvers[j] = solver_for(constraints, self.axes(j))
            own = slice(self._layout[j, 1], self._layout[j, 1] + self._layout[j, 3])
            self._views[j] = self._z[own], self._shrinkage[own]

    def axes(self, j: int) -> Array:
        """V' of learner j."""
        at, _, _, width, size, diagonal = self._layout[j]
        if diagonal:
            return np.diag(self._axes[at : at + width])
        return self._axes[at : at + width * size].reshape(width, size)

    def __call__(self, score: Array, nu: float) -> tuple[int, Array]:
        """The winner, and nu times its coefficients."""
        gains = self._gains
        best = _fit_all(
            self._layout, self._axes, self._shrinkage, self._free, score, self._z, gains
        )
        for j, solver in self.solvers.items():
            if gains[j] >= best:  # until now an upper bound
                target, shrinkage = self._views[j]
                gains[j] = _replace(target, solver(target), shrinkage)
                best = max(best, gains[j])
            else:
                gains[j] = -np.inf
        return _winning_step(self._layout, self._axes, self._z, gains, best, nu)


@kernel
def _fit_all(
    layout: Array,
    axes: Array,
    shrinkage: Array,
    free: Array,
    score: Array,
    z: Array,
    gains: Array,
) -> float:
    """Set z = V'b and the gains; return the best gain of an unconstrained learner.

    A constrained learner gets the bound 2|z|², as a projection is no longer than z.
    """
    best = -np.inf
    for j in range(len(layout)):
        axes_at, z_at, score_at, width, size, diagonal = layout[j]
        b, gain = score[score_at : score_at + size], 0.0
        for k in range(width):
            if diagonal:
                value = axes[axes_at + k] * b[k]
            else:
                row, value = axes[axes_at + k * size :], 0.0
                for i in range(size):
                    value += row[i] * b[i]
            z[z_at + k] = value
            gain += (2 - shrinkage[z_at + k] * free[j]) * value * value
        gains[j] = gain
        if free[j] and gain > best:
            best = gain
    return best


@kernel
def _replace(target: Array, solution: Array, shrinkage: Array) -> float:
    """Put a constrained solution in place of its target, and return its gain."""
    gain = 0.0
    for k in range(len(target)):
        gain += solution[k] * (2 * target[k] - shrinkage[k] * solution[k])
        target[k] = solution[k]
    return gain


@kernel
def _winning_step(
    layout: Array, axes: Array, z: Array, gains: Array, best: float, nu: float
) -> tuple[int, Array]:
    j = 0
    while j < len(gains) - 1 and not gains[j] >= best - _TIE * abs(best):
        j += 1
    axes_at, z_at, _, width, size, diagonal = layout[j]
    step = np.zeros(size)
    for k in range(width):
        factor = nu * z[z_at + k]
        if diagonal:
            step[k] = factor * axes[axes_at + k]
        else:
            row = axes[axes_at + k * size :]
            for i in range(size):
                step[i] += factor * row[i]
    return j, step
