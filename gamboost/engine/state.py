"""The fit so far, as the loop sees it: three ways to score and to try a step."""

from typing import Protocol

import numpy as np

from gamboost._native import Threads
from gamboost._types import Array
from gamboost.engine.design import BandDesign
from gamboost.engine.kernels import SLAB
from gamboost.engine.problem import Fit, Problem
from gamboost.engine.sample import Sample
from gamboost.families.base import Point
from gamboost.families.exponential import Gaussian

_MOST_GRAM_COLUMNS = 3_000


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

    def __init__(self, problem: Problem, sample: Sample, fit: Fit) -> None:
        self._designs = sample.designs
        self._objective = problem.family._bind(sample.y, sample.weights, sample.inbag)
        # Going on from a fit must equal never having stopped, so begin at the start.
        f = problem.link(Fit(fit.start, problem.initial), sample)
        self._objective.retune(f)
        self._adaptive = self._objective.family is not problem.family
        self.point = self._objective.evaluate(f)
        if not np.array_equal(fit.coef, problem.initial):
            self.point = self._objective.evaluate(problem.link(fit, sample))

    def score(self, k: int) -> Array:
        objective = self._objective
        return self._designs[k].score(
            objective.weights, objective.gradient(k, self.point)
        )

    def trial(self, k: int, j: int, step: Array) -> Point:
        f = list(self.point.f)
        f[k] = self._designs[k].advance(j, step, f[k])
        return self._objective.evaluate(f)

    def retune(self) -> None:
        if self._adaptive:
            self._objective.retune(self.point.f)
            self.point = self._objective.evaluate(self.point.f)


class SlabState:
    """Many rows, as a sum over slabs that stay in the cache and that threads share.

    The slabs do not depend on the number of threads, so neither does any rounding.
    """

    def __init__(
        self, problem: Problem, sample: Sample, fit: Fit, threads: Threads
    ) -> None:
        self._threads = threads
        self._slabs = threads.share(
            lambda slab: RowState(problem, slab, fit), sample.slabs()
        )
        self.point = self._total([slab.point for slab in self._slabs])

    def _total(self, points: list[Point]) -> Point:
        return Point(
            sum(p.risk for p in points), sum(p.outbag for p in points), (), points
        )

    def score(self, k: int) -> Array:
        for slab, point in zip(self._slabs, self.point.memo, strict=True):
            slab.point = point
        scores = self._threads.share(lambda slab: slab.score(k), self._slabs)
        return sum(scores[1:], scores[0])

    def trial(self, k: int, j: int, step: Array) -> Point:
        return self._total(
            self._threads.share(lambda slab: slab.trial(k, j, step), self._slabs)
        )

    def retune(self) -> None:
        pass


class GramState:
    """Squared error: after the first score, the iterations never touch the rows.

    A step d of learner j lowers the score by X'W X_j d. Those blocks are made when j
    first wins, for the rows in the bag and for those out of it.
    """

    def __init__(self, problem: Problem, sample: Sample, fit: Fit) -> None:
        (design,), n = sample.designs, sample.inbag
        assert isinstance(design, BandDesign)
        self._bounds, self._blocks = design.bounds, dict[int, Array]()
        self._sides = [
            (design, sample.weights[:n]),
            (design.outside(), sample.weights[n:]),
        ]
        self._sides = self._sides[: 1 + (n < len(sample.rows))]
        residuals = sample.y - problem.link(fit, sample)[0]
        parts = zip(self._sides, (residuals[:n], residuals[n:]), strict=False)
        scores = np.array([side.score(weights, u) for (side, weights), u in parts])
        losses = sample.weights * residuals**2
        self.point = Point(losses[:n].sum(), losses[n:].sum(), (), scores)

    def score(self, k: int) -> Array:
        return self.point.memo[0]

    def trial(self, k: int, j: int, step: Array) -> Point:
        if j not in self._blocks:
            everyone = range(len(self._bounds) - 1)
            self._blocks[j] = np.array(
                [side.cross(everyone, j, w) for side, w in self._sides]
            )
        risk, outbag, _, before = self.point
        after = before - self._blocks[j] @ step
        own = slice(self._bounds[j], self._bounds[j + 1])
        falls = [*((before[:, own] + after[:, own]) @ step).tolist(), 0.0]
        return Point(max(risk - falls[0], 0.0), max(outbag - falls[1], 0.0), (), after)

    def retune(self) -> None:
        pass


def make_state(problem: Problem, sample: Sample, fit: Fit, threads: Threads) -> State:
    """The quickest state that suits the problem."""
    count, columns = len(sample.rows), problem.bounds[-1]
    if type(problem.family) is Gaussian and columns <= min(_MOST_GRAM_COLUMNS, count):
        return GramState(problem, sample, fit)
    # Each slab has a score of its own, which must be small beside its rows.
    if problem.family._rowwise and count > SLAB > columns:
        return SlabState(problem, sample, fit, threads)
    return RowState(problem, sample, fit)
