"""The optimum of a working model under the terms' constraints.

`ShapeConstraints` projects the free optimum onto the coordinates that keep the shapes,
after `_best_signs` has placed the turning point of each curve whose peak is open.
"""

import copy
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gamboost._types import Array
from gamboost.learners.bases.term import about
from gamboost.learners.constraints import Turning, stacked_turnings
from gamboost.linalg.projection import Projection, projection_onto
from gamboost.reml.algebra.cholesky import Factorisation
from gamboost.reml.algebra.identifiability import Coordinates
from gamboost.reml.algebra.joint_design import JointDesign
from gamboost.reml.solver.criterion import WorkingFit
from gamboost.reml.solver.transformation import Monotonicity

_FIRST_TRIES = 24
# An aliased direction costs nothing. So that the programme has one solution, a step
# along it costs the square of this less than any other; the next step makes up for it.
_EASE = 1e2
_ROUNDING = 1e-11
_MOST_ROUNDS = 100  # of cuts


def _best_signs(
    turning: Turning, slopes: Array, cost: Callable[[Array], float]
) -> Array:
    """For each row, 1 before the turning point and -1 after it.

    The curves with a peak at an open place are no convex set, but a union of such sets,
    one for each place. The place whose programme costs least is taken.

    `slopes` are the rows' values without the constraint. A cyclic curve rises from its
    `start`, and the two points are moved in turn.
    """
    places, count = turning.places, int(turning.places.max()) + 1

    def signs(start: int, turn: int) -> Array:
        before = places < turn
        if turning.cyclic:
            before = (places - start) % count < (turn - start) % count
        return np.where(before, 1.0, -1.0)

    @cache
    def cost_at(start: int, turn: int) -> float:
        pattern = signs(start, turn)
        return cost(pattern) if (pattern * slopes < 0).any() else 0.0

    curve = np.r_[0, np.cumsum(np.bincount(places, slopes))]
    start = int(curve.argmin()) if turning.cyclic else 0
    turn = _least(lambda k: cost_at(start, k), int(curve.argmax()), count)
    if turning.cyclic:
        start = _least(lambda k: cost_at(k, turn), start, count)
        turn = _least(lambda k: cost_at(start, k), turn, count)
    return signs(start, turn)


def _least(cost: Callable[[int], float], guess: int, last: int) -> int:
    """The place from 0 to `last` that costs least."""
    if not cost(guess):
        return guess
    stride = -(-last // _FIRST_TRIES)
    best = min([guess, *range(0, last, stride), last], key=cost)
    while stride > 1:
        stride = -(-stride // 2)
        best = min([best, max(best - stride, 0), min(best + stride, last)], key=cost)
    return best


class _Projected(NamedTuple):
    """`root` has the axes of the `target` and of `z`, which is its projection."""

    solver: Projection | None
    root: Array
    target: Array
    z: Array
    shift: Array


class Burden(NamedTuple):
    """What the shapes cost a fit, the coordinates that keep them, and the push there.

    `owners` has the term behind each entry of the push, or -1 if that is not one term.
    """

    cost: float
    beta: Array
    push: Array
    owners: Array

    def least_without(self, j: int, fit: WorkingFit) -> float:
        """A bound below what the shapes cost another fit, whatever term j's do.

        The other terms' active rows, each times its multiplier, add up to one
        constraint.
        """
        push = self.push * (self.owners != j) * (self.owners >= 0)
        gap = max(push @ (self.beta - fit.beta), 0.0)
        return gap**2 / (push @ fit.factor.solve(push)) / fit.scale if gap else 0.0


class ShapeConstraints:
    """All constraints as `rows @ beta[bound] + slack @ shift >= lower`.

    `shift` is how far the fit has gone along the `aliased` directions that they notice.
    A transformation model adds `cuts`, as `Monotonicity` finds that it needs them.
    """

    def __init__(
        self, design: JointDesign, coordinates: Coordinates, origin: Array
    ) -> None:
        self._slices, self._owners = design.slices, coordinates.terms
        by_term = {}
        for j, term in enumerate(design.terms):
            with about(term.label):
                if (rows := term.basis.constraints()) and len(rows.matrix):
                    by_term[j] = rows.normalised()
        self._constraints, self.terms = by_term, list(by_term)
        self._row_terms = np.array([j for j, c in by_term.items() for _ in c.matrix])
        self._rising, self._coordinates = Monotonicity(design), coordinates
        concerned = self.terms + self._rising.terms
        (self.bound,) = np.nonzero(np.isin(coordinates.terms, concerned))
        self._directions = directions = coordinates.columns(self.bound)
        self._cuts = np.zeros((0, len(self.bound))), np.zeros(0)
        self._active = np.zeros(0, int)  # in the last programme, where the next begins
        self._turnings = stacked_turnings(list(by_term.values()))
        self._signs, self._origin = np.ones(len(self._row_terms)), origin
        self.lower = np.concatenate([[], *(c.lower for c in by_term.values())])
        self.lower -= self._applied(origin)
        self.rows = _without_noise(self._applied(directions), directions, _ROUNDING)
        # An aliased direction is only as exact as the overlap that it stands for.
        aliased = coordinates.aliased
        slack = _without_noise(self._applied(aliased), aliased, 1e-6)
        noticed = slack.any(axis=0)
        self.slack, self.aliased = slack[:, noticed], aliased[:, noticed]

    def _applied(self, theta: Array) -> Array:
        by_term = self._constraints.items()
        parts = [c.matrix @ theta[self._slices[j]] for j, c in by_term]
        return (np.concatenate([theta[:0], *parts]).T * self._signs).T

    def _reverse(self, rows: Array, signs: Array) -> None:
        """Give some rows these signs."""
        change = signs * self._signs[rows]
        for values in (self._signs, self.lower, self.rows.T, self.slack.T):
            values[..., rows] *= change

    def place_turning_points(self, fit: WorkingFit) -> None:
        """Each where it alone costs this fit least."""
        for turning in self._turnings:
            self._place(turning, fit)

    def _place(self, turning: Turning, fit: WorkingFit) -> None:
        self._reverse(turning.rows, np.ones(len(turning.rows)))
        rows, lower = self.rows[turning.rows], self.lower[turning.rows]
        (moved,) = np.nonzero(rows.any(axis=0))
        root = fit.factor.root_of_block(self.bound[moved])
        z = solve_triangular(root, fit.beta[self.bound[moved]], lower=True)
        rows, active = rows[:, moved] @ root, self._active[:0]

        def cost(signs: Array) -> float:
            nonlocal active
            solver = projection_onto(rows * signs[:, None], lower * signs)
            solver.likely = active
            nearest, active = solver(z), solver.active
            return float(((nearest - z) ** 2).sum())

        self._reverse(turning.rows, _best_signs(turning, rows @ z - lower, cost))

    def violation(self, theta: Array) -> float:
        """By how much some coefficients break the worst constraint."""
        gaps = self.lower - self._applied(theta - self._origin)
        return gaps.max(initial=self._rising.violation(theta))

    def hold_at(self, beta: Array) -> bool:
        theta = self._origin + self._coordinates.expand(beta)
        return not (self.broken_terms(beta) or self._rising.violation(theta))

    def _add_cuts(self, bound: Array) -> bool:
        """Whether these values of the bound coordinates call for any."""
        if not self._rising.terms:
            return False
        rows, lower = self._rising.cuts(self._origin + self._directions @ bound)
        added = rows @ self._directions, lower - rows @ self._origin
        matrix, limits = map(np.concatenate, zip(self._cuts, added, strict=True))
        self._cuts = matrix, limits
        return bool(len(rows))

    def broken_terms(self, beta: Array) -> set[int]:
        broken = self.lower > self.rows @ beta[self.bound]
        return set(self._row_terms[broken].tolist())

    def cost(self, fit: WorkingFit, j: int | None = None) -> float:
        """What the shapes, or term j's alone, add to twice the penalised risk."""
        return (self if j is None else self._of_term(j)).burden(fit).cost

    def burden(self, fit: WorkingFit) -> Burden:
        shift = np.zeros(self.slack.shape[1])
        beta, _ = self.nearest(fit.factor, fit.beta, shift)
        step = (beta - fit.beta)[:, None]
        information, precision = fit.factor.information, fit.factor.precision
        push = (information.times(step) + precision.times(step))[:, 0]
        separable = not (self.slack.size or self._rising.terms)
        attributed = np.isin(self._owners, self.terms) & separable
        owners = np.where(attributed, self._owners, -1)
        return Burden(float(push @ step[:, 0]) / fit.scale, beta, push, owners)

    def _of_term(self, j: int) -> "ShapeConstraints":
        """For `nearest`, with only this term's rows."""
        alone, rows = copy.copy(self), self._row_terms == j
        own = np.isin(self._owners[self.bound], [j, *self._rising.terms])
        own |= self.rows[rows].any(axis=0)
        alone.rows, alone.bound = self.rows[np.ix_(rows, own)], self.bound[own]
        alone.lower = self.lower[rows]
        alone.slack = self.slack[rows][:, self.slack[rows].any(axis=0)]
        vars(alone).update(
            _active=self._active[:0],
            _directions=self._directions[:, own],
            _cuts=(self._cuts[0][:, own], self._cuts[1]),
        )
        return alone

    def _project(self, factor: Factorisation, beta: Array, shift: Array) -> _Projected:
        root = factor.root_of_block(self.bound)
        free = beta[self.bound]
        target = solve_triangular(root, free, lower=True, check_finite=False)
        shapes = self.rows @ root
        ease = _EASE * (np.linalg.norm(shapes) or 1.0)
        ease /= np.linalg.norm(self.slack, axis=0)
        shapes = np.hstack([shapes, self.slack * ease])
        for _ in range(_MOST_ROUNDS):
            cuts = self._cuts[0] @ root
            cuts = np.hstack([cuts, np.zeros((len(cuts), len(ease)))])
            rows, lower = np.vstack([shapes, cuts]), np.r_[self.lower, self._cuts[1]]
            solver = projection_onto(rows, lower) if len(rows) else None
            point = np.concatenate([target, shift / ease])
            if solver:
                solver.likely = self._active
                point, self._active = solver(point), solver.active
            z, moved = np.split(point, [len(target)])
            if not self._add_cuts(root @ z):
                break
        return _Projected(solver, root, target, z, moved * ease)

    def nearest(
        self, factor: Factorisation, beta: Array, shift: Array
    ) -> tuple[Array, Array]:
        """The best coordinates that keep the shapes; `beta` is the best of all.

        They minimise (β - b)'V⁻¹(β - b) subject to Cβ ≥ c, where b is `beta`. With LL'
        the block of V on the constrained coordinates and β = Lz there, that is the
        projection of L⁻¹b onto CLz ≥ c. The other coordinates follow by regression.
        """
        _, root, target, z, shift = self._project(factor, beta, shift)
        push = np.zeros(len(beta))
        push[self.bound] = solve_triangular(root.T, z - target, check_finite=False)
        beta = beta + factor.solve(push)
        beta[self.bound] = root @ z
        return beta, shift

    def lost_edf(self, factor: Factorisation, beta: Array, shift: Array) -> Array:
        """What the active constraints take of each coordinate's degrees of freedom."""
        solver, root, *_ = self._project(factor, beta, shift)
        if solver is None:
            return np.zeros(len(beta))
        held = np.eye(len(root)) - solver.jacobian()[: len(root), : len(root)]
        inverse = np.zeros((len(beta), len(root)))
        inverse[self.bound] = solve_triangular(root.T, np.eye(len(root)))
        along = factor.solve(inverse)
        return ((along @ held) * (inverse - factor.precision.times(along))).sum(axis=1)

    def side(self, j: int, factor: Factorisation, beta: Array) -> int:
        """1 if term j's unconstrained fit leans towards its shape, -1 if away from it.

        It is 0 if some effect has the shape and its opposite too, as a line is convex.
        """
        usable = (self._row_terms == j) & (self.lower == 0) & ~self.slack.any(axis=1)
        for turning in self._turnings:  # the data chose their side
            usable[turning.rows] = False
        index = self._owners[self.bound] == j
        rows, index = self.rows[np.ix_(usable, index)], self.bound[index]
        if not rows.any():
            return 0
        scaled = rows / (np.abs(rows).max(axis=0) + 1e-300)
        if np.linalg.matrix_rank(scaled) < len(index):
            return 0
        root = factor.root_of_block(index)
        solver = projection_onto(rows @ root, np.zeros(len(rows)))
        z = solve_triangular(root, beta[index], lower=True)
        return 1 if np.linalg.norm(solver(z)) >= np.linalg.norm(solver(-z)) else -1


def _without_noise(rows: Array, directions: Array, noise: float) -> Array:
    """Constraints along directions, exactly 0 for one that they do not notice."""
    sizes = np.abs(rows) / np.maximum(np.abs(directions).max(axis=0, initial=0), 1e-300)
    rows, sizes = (values * (sizes > noise).any(axis=0) for values in (rows, sizes))
    return rows * (sizes > _ROUNDING).any(axis=1)[:, None]
