"""The boosting loop, for every kind of model and every resample."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.boosting.problem import Problem
from gamboost.boosting.selection import FREE, TOTALS, Selector, margins
from gamboost.boosting.state import CompiledState, Iterations, RowState, make_state
from gamboost.families.base import Point
from gamboost.numerics.coefficients import Coefficients

_MOST_AT_ONCE = 500
_MOST_HALVINGS = 50
_ROUNDING = 1e-13  # a rise in the risk this small, relative to it, is no rise
_NOTABLE = 1e-8


class Step(NamedTuple):
    """One iteration: `coef` is `length` times the fit of `learner` of `predictor`."""

    predictor: int
    learner: int
    coef: Array
    length: float
    point: Point


class Booster:
    """Boosts one weighting of the rows, and tracks the risk of `held_out` weights."""

    def __init__(
        self,
        problem: Problem,
        weights: Array,
        held_out: Array | None = None,
        resume: Coefficients | None = None,
    ) -> None:
        self.problem = problem
        self.sample = sample = problem.sample(weights, held_out)
        start, coef = resume or problem.begin(sample)
        self.fit = Coefficients(start.copy(), coef.copy())
        pairs = zip(problem.predictors, sample.designs, strict=True)
        self.selectors = [Selector(*pair, sample.bag_weights) for pair in pairs]
        self.state = make_state(problem, sample, self.fit)
        if not math.isfinite(self.state.point.risk):
            raise FitError(
                f"The risk of {problem.family!r} is not finite at the start value "
                f"{start}. Check the offset and the link, or give another `start`."
            )
        self._adjusting = bool(problem.loss.constants)
        self.halved = 0  # iterations whose full step raised the risk
        self._first_risk = abs(self.state.point.risk)
        self._coefs = np.split(self.fit.coef, problem.bounds[1:-1])
        for k in range(len(problem.predictors)):
            self._limit_steps(k)

    def run(self, count: int) -> Iterator[Iterations]:
        """Take `count` iterations, in batches short enough for Ctrl-C to be heard."""
        first = [
            0,
            *itertools.accumulate(len(p.learners) for p in self.problem.predictors),
        ]
        while count:
            if isinstance(self.state, CompiledState):
                length = min(count, _MOST_AT_ONCE)
                batch = self.state.iterate(
                    self.selectors[0].arrays, self.fit.coef, length
                )
                count -= len(batch.risk)
                yield batch
                if len(batch.risk) == length:
                    continue
            k, j, coef, _, point = self.step()
            count -= 1
            own = [point.f[len(self.selectors) :]] * self._adjusting
            yield Iterations([first[k] + j], coef, [point.risk], [point.outbag], own)

    def step(self) -> Step:
        """Take the step that lowers the risk most, among one for each predictor."""
        self.state.retune()
        best = self._propose(0)
        for k in range(1, len(self.selectors)):
            other = self._propose(k)
            best = other if other.point.risk < best.point.risk else best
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
        first = len(self.selectors)
        self.fit.start[first:] = self.state.point.f[first:]
        return self.state.point

    def _coef(self, k: int, j: int) -> Array:
        bounds = self.problem.predictors[k].design.bounds
        return self._coefs[k][bounds[j] : bounds[j + 1]]

    def _propose(self, k: int) -> Step:
        state, length = self.state, self.problem.nu
        wanted = self.selectors[k].contenders(state.drift(k))
        j, coef = self.selectors[k](state.score(k, wanted), wanted, length)
        point, risk = state.trial(k, j, coef), state.point.risk
        if point.risk <= risk or (
            not self.problem.family.smooth and math.isfinite(point.risk)
        ):
            return Step(k, j, coef, length, point)
        self.halved += not point.risk - risk <= _NOTABLE * self._first_risk
        for _ in range(_MOST_HALVINGS):
            if point.risk - risk <= _ROUNDING * self._first_risk:
                return Step(
                    k, j, coef, length, point._replace(risk=min(point.risk, risk))
                )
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
        own = self.problem.predictors[k]
        left = {
            j: margins(own.layout, own.totals, j, self._coefs[k])
            for j in own.constraints
            if own.layout[j, TOTALS] != FREE
        }
        for j, slack in self.problem.slack(left, self.fit.start).items():
            self.selectors[k].solvers[j].allow(-slack / self.problem.nu)
