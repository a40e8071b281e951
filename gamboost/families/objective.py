"""A family's loss bound to one resample, as boosting sees it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gamboost._errors import FitError
from gamboost._native import pieces, share
from gamboost._types import Array
from gamboost.families import compiled, loops
from gamboost.families.compiled import IN_BAG, JUDGING, OWN, SETTING, Compiled

Predictors = Sequence[Array]


class Point(NamedTuple):
    """In-bag and out-of-bag risk at the predictors `f`, and work to reuse."""

    risk: float
    outbag: float
    f: Predictors
    memo: Any


class Objective:
    """A family's loss on rows of which the first `inbag` are in the bag."""

    def __init__(self, family: Any, y: Array, weights: Array, inbag: int) -> None:
        self.family = self._untuned = family
        self.y, self.inbag, self._all_weights = y, inbag, weights
        self.weights, self._out_weights = weights[:inbag], weights[inbag:]
        self._own = is_users(family, "loss", "negative_gradient")
        constant = None if self._own else family._constant(y)
        self.constants = (0.0, 0.0) if constant is None else self._sums(constant)

    def _sums(self, loss: Array) -> tuple[float, float]:
        n = self.inbag
        return float(self.weights.dot(loss[:n])), float(self._out_weights.dot(loss[n:]))

    @property
    def compiles(self) -> bool:
        return not self._own and self.family._row is not None

    def _compile(
        self, own: list[Any], y: Any, memory: Any, outputs: int = 1, extra: Any = ()
    ) -> Compiled:
        arrays = [np.asarray(values, float) for values in (y, self._all_weights)]
        memory = np.r_[np.zeros(OWN), memory]
        return Compiled(own, [*arrays, memory, *extra], self.inbag, outputs)

    @cached_property
    def _compiled(self) -> Compiled:
        y = self.y[:, 0] if self.y.ndim == 2 else self.y
        return self._compile([loops.of_one_predictor(self.family._row[0])], y, [])

    def hand_over(self, f: Predictors) -> Compiled:
        """The loss for compiled code, with the family's settings and constants."""
        memory = self._compiled.memory
        memory[SETTING] = memory[JUDGING] = self.family._row[1]
        memory[IN_BAG], memory[IN_BAG + 1] = self.constants
        return self._compiled

    def take_back(self, f: Predictors) -> Predictors:
        """Adopt what compiled code has estimated; return `f` with any constants."""
        return f

    def _evaluate_compiled(
        self, f: Predictors, flat: Array
    ) -> tuple[float, float, Array]:
        """The risk in the bag and out of it, and the negative gradients."""
        loss = self.hand_over(f)
        u = np.empty(loss.room)
        sums = share(
            lambda part: compiled.evaluate(loss.table, part.start, part.stop, flat, u),
            pieces(len(self.y)),
        )
        inside, outside = map(sum, zip(*sums, strict=True))
        return inside, outside, u

    def evaluate(self, f: Predictors) -> Point:
        if self.compiles:
            risk, outbag, gradient = self._evaluate_compiled(f, f[0])
        else:
            both = loss_and_gradient if self._own else type(self.family)._evaluate
            loss, gradient = both(self.family, self.y, f[0])
            risk, outbag = self._sums(loss)
        return Point(risk + self.constants[0], outbag + self.constants[1], f, gradient)

    def gradient(self, parameter: int, point: Point) -> Array:
        """The negative gradient, at least for the rows in the bag."""
        return point.memo

    @property
    def least_information(self) -> list[float]:
        """The least divisor of each predictor's gradient, if there are several."""
        return [1.0]

    def retune(self, f: Predictors) -> None:
        n = self.inbag
        self.family = self._untuned._tuned(self.y[:n], self.weights, f[0][:n])

    def adjusted(self, point: Point) -> Point:
        """With the family's own constants, which follow the predictors, improved."""
        return point


class FollowingObjective(Objective):
    """That of a family whose setting is estimated afresh once, and then followed."""

    def _with(self, setting: float) -> Any:
        raise NotImplementedError

    def take_back(self, f: Predictors) -> Predictors:
        memory = self._compiled.memory
        self.family = self._with(float(memory[SETTING]))
        self.constants = tuple(memory[IN_BAG:OWN])
        return f

    def retune(self, f: Predictors) -> None:
        if self.family is not self._untuned and self.compiles:
            table, setting = self.hand_over(f).table, self.family._row[1]
            if (
                compiled.estimate(table[compiled.FOLLOWER], table, setting, f[0], f[0])
                > 0
            ):
                self.take_back(f)
                return
        super().retune(f)
        if (constant := self.family._constant(self.y)) is not None:
            self.constants = self._sums(constant)


def loss_and_gradient(family: Any, y: Array, f: Array) -> tuple[Array, Array]:
    loss, gradient = family.loss(y, f), family.negative_gradient(y, f)
    if np.shape(loss) != f.shape or np.shape(gradient) != f.shape:
        raise FitError(
            f"The loss and the negative gradient of {family!r} must each have one "
            "value for each row. Do not sum them."
        )
    return np.asarray(loss, dtype=float), np.array(gradient, dtype=float)


def is_users(family: Any, *methods: str) -> bool:
    """Whether a user wrote any of these, perhaps in a subclass of a family of ours."""
    modules = (getattr(type(family), name).__module__ for name in methods)
    return any(not str(module).startswith("gamboost.") for module in modules)
