"""The boosting loop, for every kind of model and every resample."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.engine.problem import Fit, Problem
from gamboost.engine.selection import Selector
from gamboost.engine.state import SprintState, Stretch, make_state
from gamboost.families.base import Point

_LONGEST_SPRINT = 500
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
        resume: Fit | None = None,
    ) -> None:
        self.problem = problem
        self.sample = sample = problem.sample(weights, held_out)
        start, coef = resume or problem.begin(sample)
        self.fit = Fit(start, coef.copy())
        pairs = zip(problem.predictors, sample.designs, strict=True)
        self.selectors = [Selector(*pair, sample.bag_weights) for pair in pairs]
        self.state = make_state(problem, sample, self.fit)
        if not math.isfinite(self.state.point.risk):
            raise FitError(
                f"The risk of {problem.family!r} is not finite at the start value "
                f"{start}. Check the offset and the link, or give another `start`."
            )
        self.halved = 0  # iterations whose full step raised the risk
        self._first_risk = abs(self.state.point.risk)
        self._coefs = np.split(self.fit.coef, problem.bounds[1:-1])
        self._margins: list[dict[int, Array]] = [{} for _ in problem.predictors]
        for k, predictor in enumerate(problem.predictors):
            self._track_totals(k, list(predictor.constraints))

    def run(self, count: int) -> Iterator[Stretch]:
        """Take `count` iterations, in stretches short enough for Ctrl-C to be heard."""
        first = [
            0,
            *itertools.accumulate(len(p.learners) for p in self.problem.predictors),
        ]
        while count:
            if isinstance(self.state, SprintState):
                length = min(count, _LONGEST_SPRINT)
                stretch = self.state.sprint(
                    self.selectors[0].arrays, self.fit.coef, length
                )
                count -= len(stretch.risk)
                self._track_totals(0, list(self._margins[0]))
                yield stretch
                if len(stretch.risk) == length:
                    continue
            k, j, coef, _, point = self.step()
            count -= 1
            yield Stretch([first[k] + j], coef, [point.risk], [point.outbag])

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
        if j in self._margins[k]:
            self._track_totals(k, [j])
        return best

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

    def _track_totals(self, k: int, changed: list[int]) -> None:
        """Turn the constraints on accumulated effects into ones on the next step."""
        learners, margins = self.problem.predictors[k].learners, self._margins[k]
        for j in changed:
            rows = learners[j].constraints
            if rows is not None and rows.total.any():
                margins[j] = rows.total * (rows.matrix @ self._coef(k, j) - rows.lower)
        for j, slack in self.problem.slack(margins, self.fit.start).items():
            self.selectors[k].solvers[j].allow(-slack / self.problem.nu)
