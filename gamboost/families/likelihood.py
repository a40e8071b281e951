"""The base class of the families that have several parameters."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.families import adjusting, loops, numerics
from gamboost.families.base import probabilities
from gamboost.families.compiled import ADJUSTER, OWN, Compiled, estimate
from gamboost.families.objective import Objective, Point, Predictors, is_users
from gamboost.families.scales import Scale

# Each row's curvature in two predictors k <= l; a pair that is absent has 0.
Curvatures = dict[tuple[int, int], Array]
Values = tuple[Any, ...]  # what a `_row` returns


class Distribution:
    """A negative log-likelihood with several parameters.

    `f` holds a predictor for each of the `_parameters`, which have terms, and then the
    `_constants`, which have none and may be single numbers.
    """

    smooth: ClassVar[bool] = True
    _response_type: ClassVar[str] = "number"
    _has_level: ClassVar[bool] = True
    _unit: ClassVar[float] = 1.0
    _open: ClassVar[bool] = False
    _support: ClassVar[Any] = None
    # What a boosting step divides by at least: for the first predictor, and for others.
    _least_information: ClassVar[tuple[float, float]] = 1e-300, 0.01
    # If the second predictor is the log of a spread: the variance has it to this power.
    _variance_power: ClassVar[int] = 0
    _parameters: tuple[str, ...] = ("",)
    _constants: tuple[str, ...] = ()
    _scales: tuple[Scale, ...]
    # A function of one row's `_columns` and `f`, for NumPy and for compiled code. It
    # returns the loss, each negative gradient, and the information on a constant.
    _row: ClassVar[Any] = None

    def _columns(self, y: Array) -> tuple[Array, Array]:
        """The two numbers that `_row` reads of a response."""
        return y, y

    def loss(self, y: Array, f: Predictors) -> Array:
        """The negative log-likelihood of each row."""
        return type(self)._row(self._columns(y), f)[0]

    def negative_gradient(self, y: Array, f: Predictors, parameter: int) -> Array:
        """Minus the derivative of the loss by the predictor in position `parameter`."""
        return type(self)._row(self._columns(y), f)[1 + parameter]

    def _gradients(self, y: Array, f: Predictors) -> list[Array]:
        if self._row and not is_users(self, "negative_gradient"):
            return list(type(self)._row(self._columns(y), f)[1 : 1 + len(f)])
        return [self.negative_gradient(y, f, k) for k in range(len(f))]

    def response(self, f: Predictors) -> Predictors:
        """The columns of a prediction, from the predictors."""
        raise NotImplementedError

    @property
    def _outputs(self) -> Sequence[Any]:
        """The names of those columns."""
        return self._parameters

    def _information(self, y: Array, f: Predictors) -> Curvatures:
        """A row's curvatures, as a matrix that is never indefinite."""
        raise NotImplementedError

    def _distribution(self, f: Predictors) -> Any:
        """That of the response, with the methods of scipy's; None for labels."""
        return None

    def _typical(self, f: Predictors) -> Array:
        return self.response(f)[0]

    def _probabilities(self, y: Array, f: Predictors) -> tuple[Array, Array] | None:
        return probabilities(self._distribution(f), y)

    def _residuals(self, y: Array, f: Predictors) -> Array:
        return y - self._typical(f)

    def _pearson_residuals(self, y: Array, f: Predictors) -> Array | None:
        if self._response_type != "number":
            return None
        return self._residuals(y, f) / self._distribution(f).std()

    def _deviance_residuals(self, y: Array, f: Predictors) -> None:
        return None

    def _first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        """A constant near the best for each entry of `f`."""
        raise NotImplementedError

    def _inside(self, start: Array, offsets: Array) -> Array:
        """The start, moved off any edge of its range, which it would never leave."""
        return start

    def _start(self, y: Array, weights: Array, offsets: Any) -> Array:
        """The constants with the largest likelihood."""
        count = len(self._parameters) + len(self._constants)
        known = [np.zeros(len(y)) if o is None else o for o in offsets]
        levels = np.array(self._first_guess(y, weights, known[0]))
        f = list(map(np.add, [*known, *[0.0] * count], levels))
        free = range(not self._has_level, count)
        levels[free] += self._climb(y, weights, f, free, 200)
        return self._inside(
            levels, np.array([numerics.mean(o, weights) for o in known])
        )

    def _climb(
        self, y: Array, weights: Array, f: Predictors, free: range, steps: int
    ) -> Array:
        """What Newton's steps add to the `free` entries of `f`, as constants."""
        f, total = list(f), np.zeros(len(free))
        risk = weights @ self.loss(y, f)
        for _ in range(steps):
            gradients, curvatures = self._gradients(y, f), self._information(y, f)
            slope, matrix = _of_levels(gradients, curvatures, weights, free)
            if not np.isfinite(matrix.sum() + slope.sum()):
                break
            step = _inverse(matrix + np.diag(_brakes(slope, matrix, free))) @ slope
            if not (promised := step @ slope) > 1e-22 * weights.sum():
                break
            for share in 0.5 ** np.arange(40):
                moved = list(f)
                moved[free.start :] = map(np.add, f[free.start :], share * step)
                reached = weights @ self.loss(y, moved)
                if reached <= risk - share * promised / 4 + 1e-14 * abs(risk):
                    f, risk, total = moved, reached, total + share * step
                    break
            else:
                break
        return total

    def _derivatives(
        self, y: Array, weights: Array, f: Predictors
    ) -> tuple[list[Array], Curvatures]:
        """For Newton's method: each row's negative gradients and its curvatures."""
        gradients, curvatures = self._gradients(y, f), self._information(y, f)
        free = range(not self._has_level, len(f))
        slope, matrix = _of_levels(gradients, curvatures, weights, free)
        if np.isfinite(matrix.sum() + slope.sum()):
            for k, brake in zip(free, _brakes(slope, matrix, free), strict=True):
                curvatures[k, k] = curvatures[k, k] + brake / weights.sum()
        return gradients, curvatures

    def _adjust(self, y: Array, weights: Array, f: Predictors) -> Array:
        """One step of the constants towards their best, for these predictors."""
        return self._climb(y, weights, f, range(len(self._parameters), len(f)), 1)

    def _newton_step(self, y: Array, weights: Array, f: Predictors) -> float:
        if self._parameters[1:]:
            return 1.0  # its gradients come scaled
        return 1 / numerics.mean(self._information(y, f)[0, 0], weights)

    def _check(self, y: Array, weights: Array, name: str) -> None:
        if not np.ptp(y[weights > 0], axis=0).any():
            raise DataError(
                f"The response {name!r} is constant, so it has no spread to fit."
            )

    def _constant(self, y: Array) -> None:
        return None

    def _trials(self, y: Array) -> float:
        return 1.0

    def _bind(self, y: Array, weights: Array, inbag: int) -> Objective:
        return DistributionObjective(self, y, weights, inbag)


def _of_levels(
    gradients: list[Array], curvatures: Curvatures, weights: Array, free: range
) -> tuple[Array, Array]:
    """The slope and the curvature in constants that are added to the `free` entries."""
    matrix = np.zeros((len(gradients), len(gradients)))
    for (k, m), values in curvatures.items():
        matrix[k, m] = matrix[m, k] = np.sum(weights * values)
    return np.array([weights @ gradients[k] for k in free]), matrix[np.ix_(free, free)]


def _inverse(matrix: Array) -> Array:
    unit = np.maximum(matrix.diagonal(), 1e-300) ** -0.5
    damped = unit[:, None] * matrix * unit + 1e-12 * np.eye(len(matrix))
    return unit[:, None] * np.linalg.inv(damped) * unit


def _brakes(slope: Array, matrix: Array, free: range) -> Array:
    """What to add to the diagonal, so that no logarithm takes too long a step."""
    brakes, inverse = np.zeros(len(free)), _inverse(matrix)
    for k in np.flatnonzero(free):
        if (excess := abs(inverse[k] @ slope) / adjusting.LONGEST_STEP - 1) > 0:
            brakes[k] = excess / inverse[k, k]
            inverse = _inverse(matrix + np.diag(brakes))
    return brakes


class LocationScale(Distribution):
    """A distribution whose parameters can each have a formula of their own."""

    _parameters: tuple[str, ...] = ("mu", "sigma")


class DistributionObjective(Objective):
    @cached_property
    def _predictors(self) -> int:
        return len(self.family._parameters)

    @cached_property
    def _compiled(self) -> Compiled:
        family, constants = self.family, len(self.family._constants)
        own = [loops.of_distribution(type(family)._row, self._predictors), None]
        return self._compile(
            own + [adjusting.one_constant] * constants,
            family._columns(self.y),
            np.zeros(constants),
            outputs=self._predictors + 2 * constants,
        )

    def hand_over(self, f: Predictors) -> Compiled:
        if constants := f[self._predictors :]:
            self._compiled.memory[OWN:] = constants
        return self._compiled

    def take_back(self, f: Predictors) -> Predictors:
        constants = self._compiled.memory[OWN:][: len(self.family._constants)]
        return [*f[: self._predictors], *constants]

    def evaluate(self, f: Predictors) -> Point:
        if not self.compiles:
            return Point(*self._sums(self.family.loss(self.y, f)), f, None)
        flat = np.concatenate(f[: self._predictors])
        risk, outbag, u = self._evaluate_compiled(f, flat)
        return Point(risk, outbag, f, u)

    def _in_bag(self, f: Predictors) -> tuple[Array, Predictors]:
        n = self.inbag
        return self.y[:n], [values[:n] if np.ndim(values) else values for values in f]

    @property
    def least_information(self) -> list[float]:
        first, other = self.family._least_information
        return [first, *[other] * (self._predictors - 1)]

    def gradient(self, parameter: int, point: Point) -> Array:
        """Among several, the score over its mean square: a Newton step in any units."""
        if self.compiles:
            score = point.memo[parameter * len(self.y) :][: self.inbag]
        else:
            score = self.family.negative_gradient(*self._in_bag(point.f), parameter)
        if self._predictors == 1:
            return score
        information = numerics.mean(score * score, self.weights)
        return score / max(information, self.least_information[parameter])

    def retune(self, f: Predictors) -> None:
        pass

    def adjusted(self, point: Point) -> Point:
        f, first = point.f, self._predictors
        if self.compiles:
            table = self.hand_over(f).table
            estimate(table[ADJUSTER], table, point.risk, f[0], point.memo.copy())
            return self.evaluate(self.take_back(f))
        y, inside = self._in_bag(f)
        step = self.family._adjust(y, self.weights, inside)
        return self.evaluate([*f[:first], *f[first:] + step])
