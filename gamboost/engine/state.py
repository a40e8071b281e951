"""The fit so far, as the loop sees it: three ways to score and to try a step."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, NamedTuple, Protocol

import numpy as np

from gamboost._types import Array
from gamboost.engine.design import BandDesign
from gamboost.engine.problem import Fit, Problem
from gamboost.families.exponential import Gaussian

# Rows are taken in blocks whose vectors stay in the cache. The size is fixed, so that
# sums round alike on any number of threads.
_BLOCK = 25_000
_MOST_GRAM_COLUMNS = 3_000


class Point(NamedTuple):
    """The in-bag and out-of-bag risk of a fit, and what its state needs to go on."""

    risk: float
    outbag: float
    data: Any


class State(Protocol):
    point: Point

    def score(self, k: int) -> Array:
        """X'Wu for all learners of predictor k, at `point`."""

    def trial(self, k: int, j: int, step: Array) -> Point:
        """Where a step of learner j would lead. Setting `point` takes the step."""

    def retune(self) -> None:
        """Estimate the family's nuisance parameter again, if it has one."""


class RowState:
    """The general case: the predictor is kept for every row."""

    def __init__(
        self, problem: Problem, rows: Array, weights: Array, inbag: int, fit: Fit
    ) -> None:
        self._rows, self._designs = rows, [p.design for p in problem.predictors]
        self.objective = problem.family._bind(problem.y[rows], weights, inbag)
        initial = np.concatenate([p.initial for p in problem.predictors])
        f = problem.link(Fit(fit.start, initial), rows)
        self.objective.retune(f)
        self._adaptive = self.objective.family is not problem.family
        self.point = self._at(f)
        if not np.array_equal(fit.coef, initial):
            self.point = self._at(problem.link(fit, rows))

    def _at(self, f: tuple[Array, ...]) -> Point:
        evaluation = self.objective.evaluate(f)
        return Point(evaluation.risk, evaluation.outbag, (f, evaluation))

    def score(self, k: int) -> Array:
        u = self.objective.gradient(k, *self.point.data)
        return self._designs[k].score(self._rows, self.objective.weights, u)

    def trial(self, k: int, j: int, step: Array) -> Point:
        f = self.point.data[0]
        moved = self._designs[k].advance(j, self._rows, step, f[k])
        return self._at((*f[:k], moved, *f[k + 1 :]))

    def retune(self) -> None:
        if self._adaptive:
            self.objective.retune(self.point.data[0])
            self.point = self._at(self.point.data[0])


class BlockState:
    """Many rows, as a sum over blocks of them, which threads can share."""

    def __init__(
        self,
        problem: Problem,
        rows: Array,
        weights: Array,
        inbag: int,
        fit: Fit,
        threads: Executor | None,
    ) -> None:
        self._threads = threads
        size = max(_BLOCK, 4 * problem.bounds[-1])  # each block has a score of its own
        edges = np.linspace(0, len(rows), 2 * -(-len(rows) // (2 * size)) + 1).astype(
            int
        )
        self._blocks = self._map(
            lambda a, b: RowState(
                problem, rows[a:b], weights[a:b], int(np.clip(inbag - a, 0, b - a)), fit
            ),
            edges[:-1],
            edges[1:],
        )
        self.point = self._total([block.point for block in self._blocks])

    def _map(
        self, function: Callable[..., Any], *arguments: Iterable[Any]
    ) -> list[Any]:
        if self._threads is None:
            return list(map(function, *arguments))
        return list(self._threads.map(function, *arguments))

    def _total(self, points: list[Point]) -> Point:
        return Point(sum(p.risk for p in points), sum(p.outbag for p in points), points)

    def score(self, k: int) -> Array:
        for block, point in zip(self._blocks, self.point.data, strict=True):
            block.point = point
        return np.sum(self._map(lambda block: block.score(k), self._blocks), axis=0)

    def trial(self, k: int, j: int, step: Array) -> Point:
        return self._total(
            self._map(lambda block: block.trial(k, j, step), self._blocks)
        )

    def retune(self) -> None:
        pass


class GramState:
    """Squared error: after the first score, the iterations never touch the rows.

    A step d of learner j lowers the score by X'W X_j d. Those blocks are made when j
    first wins, for the rows in the bag and for those out of it.
    """

    def __init__(
        self, problem: Problem, rows: Array, weights: Array, inbag: int, fit: Fit
    ) -> None:
        design = problem.predictors[0].design
        assert isinstance(design, BandDesign)
        self._design, self._blocks = design, dict[int, Array]()
        residuals = problem.y[rows] - problem.link(fit, rows)[0]
        sides = [slice(inbag), slice(inbag, None)][: 1 + (inbag < len(rows))]
        self._sides = [(rows[side], weights[side]) for side in sides]
        scores = [design.score(rows[s], weights[s], residuals[s]) for s in sides]
        losses = weights * residuals**2
        self.point = Point(losses[:inbag].sum(), losses[inbag:].sum(), np.array(scores))

    def score(self, k: int) -> Array:
        return self.point.data[0]

    def trial(self, k: int, j: int, step: Array) -> Point:
        bounds = self._design.bounds
        if j not in self._blocks:
            everyone = range(len(bounds) - 1)
            self._blocks[j] = np.array(
                [self._design.cross(everyone, j, *side) for side in self._sides]
            )
        risk, outbag, before = self.point
        after = before - self._blocks[j] @ step
        own = slice(bounds[j], bounds[j + 1])
        falls = [*((before[:, own] + after[:, own]) @ step).tolist(), 0.0]
        return Point(max(risk - falls[0], 0.0), max(outbag - falls[1], 0.0), after)

    def retune(self) -> None:
        pass


def make_state(
    problem: Problem,
    rows: Array,
    weights: Array,
    inbag: int,
    fit: Fit,
    threads: Executor | None,
) -> State:
    """The quickest state that suits the problem."""
    few_columns = problem.bounds[-1] <= min(_MOST_GRAM_COLUMNS, len(rows))
    if type(problem.family) is Gaussian and few_columns:
        return GramState(problem, rows, weights, inbag, fit)
    if problem.family._rowwise and len(rows) > 2 * _BLOCK:
        return BlockState(problem, rows, weights, inbag, fit, threads)
    return RowState(problem, rows, weights, inbag, fit)
