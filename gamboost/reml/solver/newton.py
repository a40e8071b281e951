"""Penalised iteratively reweighted least squares (Wood, 2017, section 6.1.1).

Each step goes to the optimum of the working model, under the constraints if they are
in force, and is halved until it gains a fair part of what it promised.
"""

from typing import NamedTuple

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.model.working import Derivatives
from gamboost.reml.algebra.precision import Precision
from gamboost.reml.solver.criterion import WorkingFit, WorkingModel
from gamboost.reml.solver.penalised_risk import JointProblem
from gamboost.reml.solver.smoothing_search import SmoothingSearch

_MOST_ITERATIONS = 200
_APPROACH = 15
_FROZEN = 100  # from this iteration on, the smoothing parameters stand still
_ROUGHLY_FROZEN = 10
_SETTLED = 1e-14  # the squared length of a last step, in standard errors
_RESOLUTION = 1e-11  # or its length beside the predictor, where there is no noise
_ROUNDING = 1e-13
_AVERAGED = 1e-7  # the levels' variances follow the fit until its steps are this short


class Optimum(NamedTuple):
    """Where the iterations ended, and the working model and its fit there."""

    beta: Array
    shift: Array  # along the aliased directions that a constraint notices
    derivatives: Derivatives
    model: WorkingModel
    fit: WorkingFit
    converged: bool
    runaway: Array | None  # the last step, if it would have gone on for ever


class Newton:
    def __init__(self, problem: JointProblem, beta: Array) -> None:
        self._problem, working = problem, problem.working
        self._leverage: Array | None = None
        self._edf = 0.0
        f = problem.predictors(beta)
        working.update(f)
        if not np.isfinite(working.risk(f)):
            raise FitError(
                f"The risk of {working.loss.family!r} is not finite at the start. "
                "Check the offset and the link."
            )
        at = working.derivatives(f)
        self._curvatures, self._information = at.curvatures, problem.information(at)
        self.first_information = self._information

    def objective(self, beta: Array, penalty: Precision) -> tuple[float, list[Array]]:
        f = self._problem.predictors(beta)
        value = self._problem.working.risk(f) + penalty.square(beta) / 2
        return value if np.isfinite(value) else np.inf, f

    def _linearise(
        self, beta: Array, f: list[Array]
    ) -> tuple[Derivatives, WorkingModel]:
        problem, working = self._problem, self._problem.working
        working.update(f, self._leverage)
        at = working.derivatives(f)
        same = all(map(np.array_equal, at.curvatures, self._curvatures))
        if working.loss.has_risk_sets or not same:
            self._curvatures, self._information = at.curvatures, problem.information(at)
        return at, problem.working_model(beta, at, self._information, self._edf)

    def _halve(
        self, beta: Array, step: Array, fit: WorkingFit, f: list[Array]
    ) -> tuple[float, list[Array]]:
        """The first of 1, 1/2, ... of a step that gains what it should, or 0."""
        penalty = fit.factor.precision
        current = self._problem.working.risk(f) + penalty.square(beta) / 2
        promised = fit.factor.square(step) / 2
        for share in 0.5 ** np.arange(40):
            value, moved = self.objective(beta + share * step, penalty)
            if value <= current - share * promised / 2 + _ROUNDING * abs(current):
                return share, moved
        return 0.0, f

    def for_inference(self, optimum: Optimum) -> Optimum:
        """The same optimum, if the loss has other working weights for that."""
        problem = self._problem
        at = problem.working.for_inference(optimum.derivatives)
        if at is optimum.derivatives:
            return optimum
        beta, information = optimum.model.beta, problem.information(at)
        model = problem.working_model(beta, at, information, self._edf)
        fit = problem.reml.fit(model, optimum.fit.lam)
        return optimum._replace(derivatives=at, model=model, fit=fit)

    def approach(self, beta: Array, lam: Array) -> Array:
        """A few steps with fixed smoothing parameters, until they grow short.

        Far from the optimum, REML could stiffen a term so that it never recovers.
        """
        problem, f = self._problem, self._problem.predictors(beta)
        for _ in range(_APPROACH):
            fit = problem.reml.fit(self._linearise(beta, f)[1], lam)
            step = fit.beta - beta
            share, f = self._halve(beta, step, fit, f)
            beta = beta + share * step
            if fit.factor.square(step) < problem.weighting.count / 10:
                break
        return beta

    def run(
        self,
        beta: Array,
        shift: Array,
        smoothing: SmoothingSearch | Array,
        constrained: bool = False,
    ) -> Optimum:
        """`smoothing` chooses `lam` at each step, or is its fixed value."""
        problem, working = self._problem, self._problem.working
        f = problem.predictors(beta)
        fading, settled = 0, True
        length = reach = np.inf
        for iteration in range(_MOST_ITERATIONS):
            at, model = self._linearise(beta, f)
            if isinstance(smoothing, SmoothingSearch):
                fit = smoothing.optimise(model)
                if problem.penalties.is_rough and iteration == _ROUGHLY_FROZEN:
                    smoothing = fit.lam
                elif iteration == _FROZEN:
                    settled, smoothing = not smoothing.restless, fit.lam
            else:
                fit = problem.reml.fit(model, smoothing)
            if problem.weighting.is_sampled:
                self._edf = fit.factor.edf.sum()
            if working.needs_leverage:
                self._leverage = problem.random.leverage(fit, at)
            target, moved = fit.beta, shift
            if constrained:
                target, moved = problem.constraints.nearest(fit.factor, target, shift)
            step = target - beta
            last_length, last_reach = length, reach
            length = fit.factor.square(step) / fit.scale
            size = sum(h @ v**2 for h, v in zip(at.curvatures, f, strict=True))
            if length < max(_SETTLED, _RESOLUTION**2 * size / fit.scale):
                return Optimum(target, moved, at, model, fit, settled, None)
            # Under separation the steps keep their size, while the data stop caring.
            reach = self.first_information.square(step) / fit.scale
            fades = length < 1e-6 and reach > max(last_reach / 2, 1e3 * length)
            fading = fading + 1 if fades else 0
            if fading == 3:
                return Optimum(beta, shift, at, model, fit, True, step)
            share, f = self._halve(beta, step, fit, f)
            if share == 0 or 0.9 * last_length < length < 1e-8:
                break  # rounding hides any gain
            beta, shift = beta + share * step, shift + share * (moved - shift)
            for level in problem.floating:
                pull = fit.factor.precision.times(level)
                beta -= level * (pull @ beta) / (pull @ level)
                f = problem.predictors(beta)
            following = not constrained and iteration < _FROZEN and length >= _AVERAGED
            variance = working.variance
            if following and variance is not None:
                working.variance = problem.random.next_variance(variance, fit, at)
        return Optimum(beta, shift, at, model, fit, settled and length < 1e-4, None)
