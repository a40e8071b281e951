"""Whole likelihoods, which have a predictor or a constant for every parameter."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.compiled.addresses import ADJUSTER, OWN, Compiled, estimate
from gamboost.families.compiled.constants import LONGEST_STEP
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Distribution
from gamboost.families.loss import Information, Loss, Offsets, Predictors
from gamboost.families.objective import Objective, Point


class Barrier(NamedTuple):
    loss: Array
    gradients: dict[int, Array]  # negative, as a loss's are
    information: Information


class LikelihoodObjective(Objective):
    loss: "Likelihood"

    @cached_property
    def _predictors(self) -> int:
        return len(self.loss.parameters)

    def hand_over(self, f: Predictors) -> Compiled:
        if constants := f[self._predictors :]:
            self._compiled.memory[OWN:] = constants
        return super().hand_over(f)

    def take_back(self, f: Predictors) -> Predictors:
        constants = self._compiled.memory[OWN:][: len(self.loss.constants)]
        return [*f[: self._predictors], *constants]

    def evaluate(self, f: Predictors) -> Point:
        if not self.compiles:
            return Point(*self._sums(self.loss.value(self.y, f)), f, None)
        flat = np.concatenate(f[: self._predictors])
        risk, outbag, u = self._evaluate_compiled(f, flat)
        return Point(risk + self._constant[0], outbag + self._constant[1], f, u)

    @property
    def least_information(self) -> list[float]:
        first, other = self.loss.least_information
        return [first, *[other] * (self._predictors - 1)]

    def gradient(self, parameter: int, point: Point) -> Array:
        """Among several, the score over its mean square: a Newton step in any units."""
        if self.compiles:
            score = point.memo[parameter * len(self.y) :][: self.inbag]
        else:
            score = self.loss.gradients(*self._in_bag(point.f))[parameter]
        if self._predictors == 1:
            return score
        information = numerics.mean(score * score, self.weights)
        return score / max(information, self.least_information[parameter])

    def with_better_constants(self, point: Point) -> Point:
        f, first = point.f, self._predictors
        if self.compiles:
            table, risk = self.hand_over(f).table, point.risk - self._constant[0]
            estimate(table[ADJUSTER], table, risk, f[0], point.memo.copy())
            return self.evaluate(self.take_back(f))
        y, inside = self._in_bag(f)
        step = self.loss.climb(y, self.weights, inside, range(first, len(f)), 1)
        return self.evaluate([*f[:first], *f[first:] + step])


class Likelihood(Loss):
    """A negative log-likelihood. A subclass adds `information` and `first_guess`.

    The information must never be indefinite. With one constant, `row` returns the
    information on it too, as its last value.
    """

    is_likelihood = has_unit_scale = True
    objective: Any = LikelihoodObjective
    # What a boosting step divides by at least: for the first predictor, and for others.
    least_information = 1e-300, 0.01
    longest_step = LONGEST_STEP  # of a joint fit, in the `units` of a spread or a shape

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        """A constant near the best for each entry of `f`."""
        raise NotImplementedError

    def barrier(self, f: Predictors) -> Barrier | None:
        """What a joint fit adds to each row's loss, to keep off a false optimum."""
        return None

    def units(self, f: Predictors) -> Array:
        """For each entry of `f`, a change that is about as large as 1 is for a log."""
        return np.ones(len(f))

    def off_the_edge(self, start: Array, offsets: Array) -> Array:
        """The start, moved off any edge of its range, which it would never leave."""
        return start

    def check(self, y: Array, weights: Array, name: str) -> None:
        super().check(y, weights, name)
        if not np.ptp(y[weights > 0], axis=0).any():
            raise DataError(
                f"The response {name!r} is constant, so it has no spread to fit."
            )

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        count = len(self.parameters) + len(self.constants)
        known = [np.zeros(len(y)) if o is None else o for o in offsets]
        levels = np.array(self.first_guess(y, weights, known[0]))
        f = list(map(np.add, [*known, *[0.0] * count], levels))
        free = range(0 if self.has_level else 1, count)
        levels[free] += self.climb(y, weights, f, free, 200)
        means = np.array([numerics.mean(offset, weights) for offset in known])
        return self.off_the_edge(levels, means)

    def climb(
        self, y: Array, weights: Array, f: Predictors, free: range, steps: int
    ) -> Array:
        """What Newton's steps add to the `free` entries of `f`, as constants."""
        f, total = list(f), np.zeros(len(free))
        risk = self.risk(y, weights, f)
        for _ in range(steps):
            derivatives = self.gradients(y, f), self.information(y, f)
            slope, matrix = _in_constants(*derivatives, weights, free)
            if not np.isfinite(matrix.sum() + slope.sum()):
                break
            step = _inverse(matrix + np.diag(_damping(slope, matrix, free))) @ slope
            promised = step @ slope
            if not promised > 1e-22 * weights.sum():
                break
            for share in 0.5 ** np.arange(40):
                moved = list(f)
                moved[free.start :] = map(np.add, f[free.start :], share * step)
                reached = self.risk(y, weights, moved)
                if reached <= risk - share * promised / 4 + 1e-14 * abs(risk):
                    f, risk, total = moved, reached, total + share * step
                    break
            else:
                break
        return total

    def newton_step(self, y: Array, weights: Array, f: Predictors) -> float:
        if len(self.parameters) > 1:
            return 1.0  # its gradients come scaled
        return 1 / numerics.mean(self.information(y, f)[0, 0], weights)

    def log_likelihood(
        self,
        y: Array,
        weights: Array,
        f: Predictors,
        precision: Array | None = None,
        scale: float | None = None,
    ) -> float:
        return -self.risk(y, weights, f)

    def pearson_residuals(
        self, y: Array, weights: Array, f: Predictors
    ) -> Array | None:
        if self.response_type != "number":
            return None
        return self.residuals(y, weights, f) / self.distribution(f, Dispersion()).std()

    def deviance_residuals(self, y: Array, weights: Array, f: Predictors) -> None:
        return None

    def probabilities(
        self, y: Array, weights: Array, f: Predictors, dispersion: Dispersion
    ) -> tuple[Array, Array] | None:
        return super().probabilities(y, weights, f, Dispersion())


class LocationScale(Distribution):
    """A family whose parameters can each have a formula of their own."""


def damped(
    loss: Likelihood,
    f: Predictors,
    gradients: list[Array],
    information: Information,
    weights: Array,
) -> Information:
    """The rows' information, raised where a parameter heads for its range's edge."""
    free = range(0 if loss.has_level else 1, len(gradients))
    slope, matrix = _in_constants(gradients, information, weights, free)
    if not np.isfinite(matrix.sum() + slope.sum()):
        return information
    damping = _damping(slope, matrix, free, loss.longest_step * loss.units(f)[free])
    pairs = zip(free, damping / weights.sum(), strict=True)
    return information | {(k, k): information[k, k] + more for k, more in pairs}


def _in_constants(
    gradients: list[Array], information: Information, weights: Array, free: range
) -> tuple[Array, Array]:
    """The slope and the curvature in constants that are added to the `free` entries."""
    matrix = np.zeros((len(gradients), len(gradients)))
    for (k, m), values in information.items():
        matrix[k, m] = matrix[m, k] = np.sum(weights * values)
    return np.array([weights @ gradients[k] for k in free]), matrix[np.ix_(free, free)]


def _inverse(matrix: Array) -> Array:
    unit = np.maximum(matrix.diagonal(), 1e-300) ** -0.5
    scaled = unit[:, None] * matrix * unit + 1e-12 * np.eye(len(matrix))
    return unit[:, None] * np.linalg.inv(scaled) * unit


def _damping(
    slope: Array, matrix: Array, free: range, longest: Array | float = LONGEST_STEP
) -> Array:
    """What to add to the diagonal, so that no parameter but the first steps too far."""
    damping, inverse = np.zeros(len(free)), _inverse(matrix)
    for k in np.flatnonzero(free):
        excess = abs(inverse[k] @ slope) / np.broadcast_to(longest, len(free))[k] - 1
        if excess > 0:
            damping[k] = excess / inverse[k, k]
            inverse = _inverse(matrix + np.diag(damping))
    return damping
