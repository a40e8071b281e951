"""The boosting loop, for every kind of model and every resample."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost._uncompiled import runnable
from gamboost.boosting.loop.compiled_loop import PredictorArrays
from gamboost.boosting.loop.problem import Problem
from gamboost.boosting.loop.sample import Sample
from gamboost.boosting.loop.selection import (
    FREE,
    SIZE,
    TOTALS,
    Selector,
    Smoothers,
    longest_stride,
    margins,
    winning_step,
)
from gamboost.boosting.loop.state import Iterations, RowState, make_state, runs_compiled
from gamboost.families.objective import Point
from gamboost.linalg.coefficients import Coefficients
from gamboost.linalg.design import BandDesign

_MOST_AT_ONCE = 500
_MOST_HALVINGS = 50
_ROUNDING = 1e-13  # a rise in the risk this small, relative to it, is no rise
_NOTABLE = 1e-8
_ROWS_A_COLUMN = 20


class Step(NamedTuple):
    """One iteration: `coef` is `length` times the fit of `learner` of `predictor`."""

    predictor: int
    learner: int
    coef: Array
    length: float
    point: Point
    stride: int = 1


class Shortcuts(NamedTuple):
    """What lets resamples approximate their paths, where only their risk matters.

    They take like steps several at once. If the rows are so many that all resamples
    have much the same `smoothers`, they share those of all the rows.
    """

    smoothers: list[Smoothers]
    rate: float

    @classmethod
    def of(cls, problem: Problem, weights: Array) -> "Shortcuts":
        rate = min(problem.nu / problem.newton_step(weights), 1.0)
        widest = max(group.layout[:, SIZE].max() for group in problem.predictors)
        if np.count_nonzero(weights) < _ROWS_A_COLUMN * widest:
            return cls([], rate)
        return cls(_smoothers(problem, problem.sample(weights)), rate)


def _smoothers(problem: Problem, sample: Sample) -> list[Smoothers]:
    pairs = zip(problem.predictors, sample.designs, strict=True)
    return [Smoothers.of(*pair, sample.bag_weights) for pair in pairs]


class Booster:
    """Boosts one weighting of the rows, and tracks the risk of `held_out` weights."""

    def __init__(
        self,
        problem: Problem,
        weights: Array,
        held_out: Array | None = None,
        resume: tuple[Coefficients, int] | None = None,
        shortcuts: Shortcuts | None = None,
    ) -> None:
        """`resume` is a fit to go on from, and the number of its iterations."""
        self.problem = problem
        self._rate = shortcuts.rate if shortcuts else 0.0
        self.sample = sample = problem.sample(weights, held_out)
        (start, coef), self.done = resume or (problem.begin(sample), 0)
        self.fit = Coefficients(start.copy(), coef.copy())
        shared = shortcuts.smoothers if shortcuts else []
        smoothers = shared or _smoothers(problem, sample)
        self.selectors = list(map(Selector, problem.predictors, smoothers))
        self.state = make_state(problem, sample, self.fit, bool(shortcuts))
        if not math.isfinite(self.state.point.risk):
            raise FitError(
                f"The risk of {problem.family!r} is not finite at the start value "
                f"{start}. Check the offset and the link, or give another `start`."
            )
        self._adjusting = bool(problem.loss.constants)
        self.held_out_weight = 0.0 if held_out is None else float(held_out.sum())
        self.halved = 0  # iterations whose full step raised the risk
        self._first_risk = abs(self.state.point.risk)
        self._coefs = np.split(self.fit.coef, problem.bounds[1:-1])
        for k in range(len(problem.predictors)):
            self._limit_steps(k)
        counts = (len(group.learners) for group in problem.predictors)
        self._first = [0, *itertools.accumulate(counts)]
        self._compiled: list[PredictorArrays] = []  # empty if that loop cannot serve
        if runs_compiled(problem, len(sample.y), bool(shortcuts)):
            assert isinstance(self.state, RowState)
            if self.state.objective.compiles:
                least = enumerate(self.state.objective.least_information)
                self._compiled = list(itertools.starmap(self._arrays, least))

    def _arrays(self, k: int, least_information: float) -> PredictorArrays:
        design, candidates = self.sample.designs[k], self.problem.predictors[k]
        assert isinstance(design, BandDesign)
        return PredictorArrays(
            packed=design.packed,
            span=design.span,
            solvers=self.selectors[k].arrays,
            totals=candidates.totals,
            everyone=np.ones(len(candidates.learners), dtype=bool),
            coef=self._coefs[k],
            first=self._first[k],
            least_information=least_information,
        )

    def run(self, count: int) -> Iterator[Iterations]:
        """Take `count` iterations, in batches short enough for Ctrl-C to be heard."""
        end, at_once = self.done + count, _MOST_AT_ONCE * (20 if self._rate else 1)
        while self.done < end:
            if self._compiled:
                length = min(end - self.done, at_once)
                batch = self._iterate(length)
                yield batch
                if len(batch.risk) == length:
                    continue
            before = self.state.point
            step = self.step(longest_stride(self._rate, self.done, end - self.done))
            point, share = step.point, np.arange(step.stride - 1, 0, -1) / step.stride
            yield Iterations(
                [self._first[step.predictor] + step.learner],
                step.coef,
                [point.risk] * step.stride,
                [*point.outbag + share * (before.outbag - point.outbag), point.outbag],
                [point.f[len(self.selectors) :]] if self._adjusting else [],
            )

    def _iterate(self, count: int) -> Iterations:
        assert isinstance(self.state, RowState)
        pace = self.problem.nu, self._rate, self.done, self.problem.family.smooth
        batch = self.state.iterate(self._compiled, pace, count)
        self.done += len(batch.risk)
        self._keep_constants()
        return batch

    def step(self, most: int = 1) -> Step:
        """Take the step that lowers the risk most, among one for each predictor."""
        self.state.retune()
        risk, best = self.state.point.risk, self._propose(0, most)
        for k in range(1, len(self.selectors)):
            rival = self._propose(k, most)
            best_fall = (risk - best.point.risk) / best.stride
            if (risk - rival.point.risk) / rival.stride > best_fall:
                best = rival
        self.done += best.stride
        k, j = best.predictor, best.learner
        self.state.point = best.point
        self._coef(k, j)[:] += best.coef
        if self._adjusting:
            best = best._replace(point=self._adjust_constants())
        if self.problem.predictors[k].layout[j, TOTALS] != FREE:
            self._limit_steps(k)
        return best

    def _adjust_constants(self) -> Point:
        assert isinstance(self.state, RowState)
        self.state.adjust()
        self._keep_constants()
        return self.state.point

    def _keep_constants(self) -> None:
        if self._adjusting:
            first = len(self.selectors)
            self.fit.start[first:] = self.state.point.f[first:]

    def _coef(self, k: int, j: int) -> Array:
        bounds = self.problem.predictors[k].design.bounds
        return self._coefs[k][bounds[j] : bounds[j + 1]]

    def _propose(self, k: int, most: int) -> Step:
        state, selector, length = self.state, self.selectors[k], self.problem.nu
        wanted, risk = selector.contenders(state.drift(k)), state.point.risk
        selector.fit(state.score(k, wanted), wanted)
        while True:
            j, coef, stride = runnable(winning_step)(
                selector.arrays, length, self._rate, most
            )
            point, most = state.trial(k, j, coef), max(stride // 4, 1)
            if point.risk <= risk or stride == 1:
                break
        kinked = not self.problem.family.smooth
        if point.risk <= risk or (kinked and math.isfinite(point.risk)):
            return Step(k, j, coef, length, point, stride)
        if not point.risk - risk <= _NOTABLE * self._first_risk:
            self.halved += 1
        for _ in range(_MOST_HALVINGS):
            if point.risk - risk <= _ROUNDING * self._first_risk:
                point = point._replace(risk=min(point.risk, risk))
                return Step(k, j, coef, length, point)
            coef, length = coef / 2, length / 2
            point = state.trial(k, j, coef)
        if not np.isfinite(coef).all():
            raise FitError(
                f"The gradient of {self.problem.family!r} is not finite. Check the "
                "family, and the response for extreme values."
            )
        return Step(k, j, 0 * coef, 0.0, state.point)

    def _limit_steps(self, k: int) -> None:
        """Turn the constraints on accumulated effects into ones on the next step."""
        candidates = self.problem.predictors[k]
        left = {
            j: runnable(margins)(
                candidates.layout, candidates.totals, j, self._coefs[k]
            )
            for j in candidates.constraints
            if candidates.layout[j, TOTALS] != FREE
        }
        for j, slack in self.problem.slack(left, self.fit.start).items():
            self.selectors[k].solvers[j].allow(-slack / self.problem.nu)
