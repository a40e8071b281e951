"""A family's loss bound to one resample, as boosting sees it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gamboost._native import pieces, share
from gamboost._types import Array
from gamboost._uncompiled import is_uncompiled
from gamboost.families.compiled import constants, loops
from gamboost.families.compiled.addresses import (
    FOLLOWER,
    IN_BAG,
    JUDGING,
    OWN,
    SETTING,
    Compiled,
    estimate,
    evaluate,
)
from gamboost.families.loss import Loss, Predictors


class Point(NamedTuple):
    """In-bag and out-of-bag risk at the predictors `f`, and work to reuse."""

    risk: float
    outbag: float
    f: Predictors
    memo: Any


class Objective:
    """A loss on rows of which the first `inbag` are in the bag."""

    def __init__(self, loss: Loss, y: Array, weights: Array, inbag: int) -> None:
        self.loss, self.y, self.inbag, self._all_weights = loss, y, inbag, weights
        self.weights, self._out_weights = weights[:inbag], weights[inbag:]
        self._sum_constant()

    def _sum_constant(self) -> None:
        constant = self.loss.constant(self.y)
        self._constant = (0.0, 0.0) if constant is None else self._sums(constant)

    def _sums(self, loss: Array) -> tuple[float, float]:
        n = self.inbag
        return float(self.weights.dot(loss[:n])), float(self._out_weights.dot(loss[n:]))

    def _in_bag(self, f: Predictors) -> tuple[Array, Predictors]:
        n = self.inbag
        return self.y[:n], [values[:n] if np.ndim(values) else values for values in f]

    @cached_property
    def compiles(self) -> bool:
        return self.loss.compiles and not is_uncompiled()

    def _compile(
        self, codes: list[Any], y: Any, memory: Any, outputs: int = 1, extra: Any = ()
    ) -> Compiled:
        arrays = [np.asarray(values, float) for values in (y, self._all_weights)]
        memory = np.r_[np.zeros(OWN), memory]
        return Compiled(codes, [*arrays, memory, *extra], self.inbag, outputs)

    @property
    def _row_loop(self) -> loops.Loop:
        loss = self.loss
        kinds = loss.columns(self.y[:1]), loss.parameters, loss.constants, loss.settings
        with np.errstate(all="ignore"):  # compiled code would read what is not there
            values = loss.row(*np.full(sum(map(len, kinds)), 1.5))
        wanted = 1 + len(loss.parameters) + 2 * len(loss.constants)
        if len(values) != wanted:
            name = type(loss).__name__
            raise TypeError(f"The row of {name} must return {wanted} values.")
        return loops.of_rows(loss.row, tuple(map(len, kinds)))

    @cached_property
    def _compiled(self) -> Compiled:
        count, columns = len(self.loss.constants), self.loss.columns(self.y)
        return self._compile(
            [self._row_loop, None, *[constants.one_constant] * count],
            columns if len(columns) > 1 else columns[0],  # which spares a copy
            np.zeros(count),
            outputs=len(self.loss.parameters) + 2 * count,
        )

    def hand_over(self, f: Predictors) -> Compiled:
        """The loss for compiled code, with the family's setting and constants."""
        memory = self._compiled.memory
        if settings := self.loss.settings:
            memory[SETTING] = memory[JUDGING] = settings[0]
        memory[IN_BAG], memory[IN_BAG + 1] = self._constant
        return self._compiled

    def take_back(self, f: Predictors) -> Predictors:
        """Adopt what compiled code has estimated; return `f` with any constants."""
        return f

    def _evaluate_compiled(
        self, f: Predictors, flat: Array
    ) -> tuple[float, float, Array]:
        """The risk in the bag and out of it, and the negative gradients."""
        compiled = self.hand_over(f)
        u = np.empty(compiled.room)
        sums = share(
            lambda part: evaluate(compiled.table, part.start, part.stop, flat, u),
            pieces(len(self.y)),
        )
        inside, outside = map(sum, zip(*sums, strict=True))
        return inside, outside, u

    def evaluate(self, f: Predictors) -> Point:
        if self.compiles:
            risk, outbag, gradient = self._evaluate_compiled(f, f[0])
        else:
            risk, outbag = self._sums(self.loss.variable_part(self.y, f))
            (gradient,) = self.loss.gradients(self.y, f)
        return Point(risk + self._constant[0], outbag + self._constant[1], f, gradient)

    def gradient(self, parameter: int, point: Point) -> Array:
        """The negative gradient, at least for the rows in the bag."""
        return point.memo

    @property
    def least_information(self) -> list[float]:
        """The least divisor of each predictor's gradient, if there are several."""
        return [1.0]

    def estimate_nuisance(self, f: Predictors) -> None:
        """Estimate the loss's nuisance parameter at `f`, if it has one."""

    def with_better_constants(self, point: Point) -> Point:
        """After a step of the loss's constants, which follow the predictors."""
        return point


class NuisanceObjective(Objective):
    """NumPy estimates the nuisance parameter once, and compiled code follows it."""

    def __init__(self, loss: Loss, y: Array, weights: Array, inbag: int) -> None:
        super().__init__(loss, y, weights, inbag)
        self._unestimated = loss

    @property
    def compiles(self) -> bool:
        return self.loss.compiles

    def take_back(self, f: Predictors) -> Predictors:
        memory = self._compiled.memory
        self.loss = self.loss.with_setting(float(memory[SETTING]))
        self._constant = tuple(memory[IN_BAG:OWN])
        return f

    def estimate_nuisance(self, f: Predictors) -> None:
        if self.loss is not self._unestimated and self.compiles:
            table, setting = self.hand_over(f).table, self.loss.settings[0]
            if estimate(table[FOLLOWER], table, setting, f[0], f[0]) > 0:
                self.take_back(f)
                return
        y, inside = self._in_bag(f)
        self.loss = self._unestimated.with_nuisance(y, self.weights, inside)
        self._sum_constant()


def objective_of(loss: Loss, y: Array, weights: Array, inbag: int) -> Objective:
    return (loss.objective or Objective)(loss, y, weights, inbag)
