"""The fit so far, as the loop sees it: ways to score and to try a step."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from gamboost._types import Array
from gamboost._uncompiled import is_uncompiled
from gamboost.boosting.loop.compiled_loop import PredictorArrays, iterate
from gamboost.boosting.loop.problem import Problem
from gamboost.boosting.loop.sample import Sample
from gamboost.boosting.loop.selection import SIZE
from gamboost.families.objective import Point, objective_of
from gamboost.linalg import kernels
from gamboost.linalg.coefficients import Coefficients
from gamboost.linalg.dense import DenseDesign
from gamboost.linalg.design import ArrayDesign, BandDesign

# Sizes of a design, in stored values, at which another way becomes quicker.
_SKIPPING_PAYS = 150_000
_INTERPRETER_PAYS = 400_000
_GRAM_PAYS = 100_000
_MOST_GRAM_COLUMNS = 3_000
_MOST_COMPILED_PREDICTORS = 3  # each number of them compiles a loop of its own


class Iterations(NamedTuple):
    """Some iterations: winners, numbered through all predictors, steps and risks."""

    selected: Any
    steps: Array
    risk: Any
    outbag: Any
    constants: Any = ()  # the family's own after each, if it has any


class State(Protocol):
    point: Point

    def drift(self, k: int) -> float | None:
        """Take the gradient at `point`, and return the weighted norm of its change.

        None if scoring every learner costs less than knowing whom to skip.
        """

    def score(self, k: int, wanted: Array) -> Array:
        """X'Wu for that gradient, at least for the wanted learners of predictor k."""

    def trial(self, k: int, j: int, step: Array) -> Point:
        """Where a step of learner j would lead. Setting `point` takes the step."""

    def retune(self) -> None:
        """Estimate the family's nuisance parameter again, if it has one."""


class RowState:
    """The general case: the predictor is kept for every row."""

    def __init__(
        self, problem: Problem, sample: Sample, fit: Coefficients, skipping: bool
    ) -> None:
        self._designs, self._skipping = sample.designs, skipping
        self._gradients: dict[int, Array] = {}
        self.objective = objective_of(
            problem.loss, sample.y, sample.weights, sample.inbag
        )
        # Going on from a fit must equal never having stopped, so begin at the start.
        f = problem.link(Coefficients(fit.start, problem.initial), sample)
        self.objective.estimate_nuisance(f)
        self._adaptive = problem.loss.has_nuisance
        self.point = self.objective.evaluate(f)
        if not np.array_equal(fit.coef, problem.initial):
            self.point = self.objective.evaluate(problem.link(fit, sample))

    def drift(self, k: int) -> float | None:
        u, weights = self.objective.gradient(k, self.point), self.objective.weights
        before, self._gradients[k] = self._gradients.get(k), u[: len(weights)]
        if not self._skipping:
            return None
        if before is None:
            return math.inf
        return kernels.distance(weights, self._gradients[k].ravel(), before.ravel())

    def score(self, k: int, wanted: Array) -> Array:
        weights = self.objective.weights
        return self._designs[k].score(wanted, weights, self._gradients[k])

    def trial(self, k: int, j: int, step: Array) -> Point:
        f = list(self.point.f)
        f[k] = self._designs[k].advance(j, step, f[k])
        return self.objective.evaluate(f)

    def retune(self) -> None:
        if self._adaptive:
            self.objective.estimate_nuisance(self.point.f)
            self.point = self.objective.evaluate(self.point.f)

    def adjust(self) -> None:
        """Move the family's own constants towards their best."""
        self.point = self.objective.with_better_constants(self.point)

    def iterate(
        self,
        predictors: list[PredictorArrays],
        pace: tuple[float, float, int, bool],
        count: int,
    ) -> Iterations:
        """Take up to `count` iterations in compiled code."""
        before, size = self.point, len(predictors)
        widest = max(int(arrays.solvers[0][:, SIZE].max()) for arrays in predictors)
        _, rate, _, smooth = pace
        kept = 0 if rate else count  # nobody asks for the steps of a fold in a hurry
        constants = np.zeros((count, len(before.f[size:])))
        selected, steps = np.empty(count, np.int64), np.zeros(kept * widest)
        risks, f = np.empty((2, count)), np.concatenate(before.f[:size])
        loss = self.objective.hand_over(before.f)
        done, written = iterate(
            tuple(map(tuple, predictors)),
            loss.table,
            pace,
            (f, np.empty(loss.room)),
            (selected, steps, risks, constants.ravel()),
        )
        risk, outbag = risks[:, :done]
        moved = self.objective.take_back(list(f.reshape(size, -1)))
        if done:
            if smooth and not self._adaptive:  # a rise within rounding counts as none
                risk = np.minimum.accumulate(np.minimum(risk, before.risk))
            self.point = self.objective.evaluate(moved)._replace(risk=risk[-1])
        recorded = constants[:done] if constants.size else ()
        steps = steps[:written].copy()
        return Iterations(selected[:done], steps, risk, outbag, recorded)


class GramState:
    """Squared error: after the first score, the iterations never touch the rows.

    A step d of learner j lowers the score by X'W X_j d. Those blocks are made when j
    first wins, for the rows in the bag and for those out of it.
    """

    def __init__(self, problem: Problem, sample: Sample, fit: Coefficients) -> None:
        (design,), n = sample.designs, sample.inbag
        assert not isinstance(design, ArrayDesign | DenseDesign)
        self._bounds, self._blocks = design.bounds, dict[int, Array]()
        self._sides = [(design, sample.weights[:n])]
        if n < len(sample.y):
            self._sides.append((design.outside(), sample.weights[n:]))
        residuals = sample.y - problem.link(fit, sample)[0]
        everyone = np.ones(len(design.bounds), dtype=bool)
        parts = zip(self._sides, (residuals[:n], residuals[n:]), strict=False)
        scores = [side.score(everyone, weights, u) for (side, weights), u in parts]
        losses = sample.weights * residuals**2
        self.point = Point(losses[:n].sum(), losses[n:].sum(), (), np.array(scores))

    def drift(self, k: int) -> None:
        return None

    def score(self, k: int, wanted: Array) -> Array:
        return self.point.memo[0]

    def trial(self, k: int, j: int, step: Array) -> Point:
        if j not in self._blocks:
            everyone = range(len(self._bounds) - 1)
            blocks = [side.cross(everyone, j, w) for side, w in self._sides]
            self._blocks[j] = np.array(blocks)
        risk, outbag, _, before = self.point
        after = before - self._blocks[j] @ step
        index = slice(self._bounds[j], self._bounds[j + 1])
        falls = [*((before[:, index] + after[:, index]) @ step).tolist(), 0.0]
        return Point(max(risk - falls[0], 0.0), max(outbag - falls[1], 0.0), (), after)

    def retune(self) -> None:
        pass


def runs_compiled(problem: Problem, count: int, hurried: bool = False) -> bool:
    """Whether iterations on this many rows are best taken in compiled code.

    If they are `hurried`, they are too few to pay for the blocks of a `GramState`.
    """
    if not problem.loss.compiles or len(problem.predictors) > _MOST_COMPILED_PREDICTORS:
        return False
    limit = _GRAM_PAYS if problem.loss.is_normal and not hurried else _INTERPRETER_PAYS
    for candidates in problem.predictors:
        design, constraints = candidates.design, candidates.constraints.values()
        if not isinstance(design, BandDesign) or count * design.entries >= limit:
            return False
        if not all(np.isinf(rows.strength).any() for rows in constraints):
            return False
    return True


def make_state(
    problem: Problem, sample: Sample, fit: Coefficients, hurried: bool
) -> State:
    """The quickest state that suits the problem."""
    count, columns = len(sample.y), problem.bounds[-1]
    if runs_compiled(problem, count, hurried) or is_uncompiled():
        return RowState(problem, sample, fit, skipping=False)
    is_narrow = columns <= min(_MOST_GRAM_COLUMNS, count)
    if problem.loss.is_normal and is_narrow and not hurried:
        return GramState(problem, sample, fit)
    stored = count * sum(design.entries for design in sample.designs)
    return RowState(problem, sample, fit, skipping=stored >= _SKIPPING_PAYS)
