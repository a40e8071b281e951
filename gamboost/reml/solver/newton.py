"""Penalised iteratively reweighted least squares (Wood, 2017, section 6.1.1).

Each step goes to the optimum of the working model, under the constraints if they are
in force, and is halved until it gains a fair part of what it promised.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gamboost._errors import Breakdown, FitError
from gamboost._types import Array
from gamboost.model.working import Derivatives
from gamboost.reml.algebra.precision import Precision
from gamboost.reml.solver.criterion import WorkingFit, WorkingModel
from gamboost.reml.solver.extrapolation import Extrapolation
from gamboost.reml.solver.penalised_risk import JointProblem
from gamboost.reml.solver.smoothing_search import SmoothingSearch

_MOST_ITERATIONS = 200
_APPROACH = 15
_FROZEN = 100  # from this iteration on, the smoothing parameters stand still
_ROUGHLY_FROZEN = 10
_SETTLED = 1e-14  # the squared length of a last step, in standard errors
_RESOLUTION = 1e-11  # or its length beside the predictor, where there is no noise
_ROUNDING = 1e-13
_FOLLOWED = 1e-8  # the same, where the integrals follow each step
_AS_GOOD = 1e-4  # and of one that is good enough, if no shorter one can be had
_WILD = 1e4  # for each row, that of a step which shows that the integrals have failed
_LOST = 1e-10  # or beside the predictor's variation, where the noise is next to none
_SHORT_STRIDE = 0.02  # and that of one from which on they can be trusted
_ROUGHLY_SETTLED = 1e-3  # that of a last step among a table's many curves
_STILL = 1e-7  # and of one after which the smoothing parameters need not move
_ENOUGH = 0.5  # a gain in their criterion that can wait for the next step
_NEAR = 1.0  # the squared length of a step near the optimum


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
        self._edf = self._further_edf = 0.0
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

    def risk(self, beta: Array) -> float:
        return self.objective(beta, Precision(0 * beta))[0]

    def objective(self, beta: Array, penalty: Precision) -> tuple[float, list[Array]]:
        f = self._problem.predictors(beta)
        value = self._problem.working.risk(f) + penalty.square(beta) / 2
        return value if np.isfinite(value) else np.inf, f

    def _linearise(
        self, beta: Array, f: list[Array]
    ) -> tuple[Derivatives, WorkingModel]:
        problem, working = self._problem, self._problem.working
        working.update(f, self._further_edf)
        at = problem.beyond_chance(working.derivatives(f), self._edf)
        same = all(map(np.array_equal, at.curvatures, self._curvatures))
        if working.loss.has_risk_sets or not same:
            self._curvatures, self._information = at.curvatures, problem.information(at)
        return at, problem.working_model(beta, at, self._information, self._edf)

    def _remember(self, fit: WorkingFit) -> None:
        """What the next working model needs of it."""
        problem = self._problem
        if problem.weighting.is_sampled or problem.random.estimated:
            self._edf = fit.factor.edf.sum()
        if problem.working.needs_edf:
            self._further_edf = problem.random.further_edf(fit)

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
            self._remember(fit)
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
        integrating: bool = False,
    ) -> Optimum:
        """`smoothing` chooses `lam` at each step, or is its fixed value.

        While `integrating`, the loss's integrals over random effects follow the fit. If
        rounding spoils a working model, the last sound one stands, as not converged.
        """
        last = None
        try:
            for optimum in self._steps(
                beta, shift, smoothing, constrained, integrating
            ):
                last = optimum
        except Breakdown:
            if last is None:
                raise
        assert last is not None
        return last

    def _steps(
        self,
        beta: Array,
        shift: Array,
        smoothing: SmoothingSearch | Array,
        constrained: bool,
        integrating: bool,
    ) -> Iterator[Optimum]:
        """Where the fit stands at each iteration. Only the last may have converged."""
        problem, working = self._problem, self._problem.working
        f = problem.predictors(beta)
        fading, settled, has_looked = 0, True, False
        length = reach = np.inf
        is_rough = problem.penalties.is_rough and isinstance(smoothing, SmoothingSearch)
        self._extrapolate = Extrapolation()
        for iteration in range(_MOST_ITERATIONS):
            at, model = self._linearise(beta, f)
            if isinstance(smoothing, SmoothingSearch):
                # While the working model still moves, its precise optimum is of no use.
                enough = 0.0 if working.loss.is_normal else min(length, _ENOUGH)
                fit = smoothing.optimise(model, enough)
                if not has_looked and _length(fit.beta - beta, fit) < _NEAR:
                    has_looked, fit = True, smoothing.look_further(model, fit)
                is_still = length < _STILL and not working.cavities
                if is_still or (is_rough and iteration == _ROUGHLY_FROZEN):
                    smoothing = fit.lam
                elif iteration == _FROZEN:
                    settled, smoothing = not smoothing.restless, fit.lam
            else:
                fit = problem.reml.fit(model, smoothing)
            self._remember(fit)
            target, moved = fit.beta, shift
            if constrained:
                target, moved = problem.constraints.nearest(fit.factor, target, shift)
            step, here = (
                target - beta,
                Optimum(beta, shift, at, model, fit, False, None),
            )
            last_length, last_reach, length = length, reach, _length(step, fit)
            stride = (
                model.information.square(step) / fit.scale / problem.weighting.count
            )
            if working.cavities and stride > _WILD:
                raise Breakdown
            size = sum(h @ v**2 for h, v in zip(at.curvatures, f, strict=True))
            following = integrating and iteration < _FROZEN
            may_end = bool(working.cavities) or not following
            short = _ROUGHLY_SETTLED if is_rough else _SETTLED
            if working.cavities:  # along a ridge they would creep on for long
                short = min(_FOLLOWED * 10 ** max(iteration / 6 - 2, 0), _AS_GOOD)
            if may_end and length < max(short, _RESOLUTION**2 * size / fit.scale):
                yield here._replace(beta=target, shift=moved, converged=settled)
                return
            # Under separation the steps keep their size, while the data stop caring.
            reach = self.first_information.square(step) / fit.scale
            fades = length < 1e-6 and reach > max(last_reach / 2, 1e3 * length)
            fading = fading + 1 if fades else 0
            if fading == 3:
                yield here._replace(converged=True, runaway=step)
                return
            is_lost = length < _LOST * _variation(at) / fit.scale
            yield here._replace(converged=settled and (length < _AS_GOOD or is_lost))
            share, f = self._halve(beta, step, fit, f)
            stalls = 0.9 * last_length < length and (
                length < 1e-8 or (is_lost and share < 1)
            )
            if may_end and (share == 0 or stalls):
                return  # rounding hides any gain
            beta, shift = beta + share * step, shift + share * (moved - shift)
            for level in problem.floating:
                pull = fit.factor.precision.times(level)
                beta -= level * (pull @ beta) / (pull @ level)
                f = problem.predictors(beta)
            # Far from its optimum, a GLM's integrals would mislead. Any other loss
            # would lose its noise to the random effects, if it waited as long.
            patience = _APPROACH if working.loss.has_dispersion else 1
            is_near = stride < _SHORT_STRIDE or iteration >= patience
            if following and (may_end or is_near):
                beta = self._follow(beta, step, at, fit)
                f = problem.predictors(beta)

    def _follow(
        self, beta: Array, step: Array, at: Derivatives, fit: WorkingFit
    ) -> Array:
        """Move the integrals to this fit. Returns `beta`, or a guess at its limit."""
        problem, working = self._problem, self._problem.working
        has_begun, scale = bool(working.cavities), fit.scale / fit.design_effect
        working.follow(at, problem.random.variances(fit), scale, self._further_edf)
        if has_begun and _length(step, fit) < problem.weighting.count / 100:
            beta, working.state = self._extrapolate(
                step, beta, working.state, fit.factor
            )
        return beta


def _length(step: Array, fit: WorkingFit) -> float:
    """Its square, in standard errors."""
    return float(fit.factor.square(step) / fit.scale)


def _variation(at: Derivatives) -> float:
    weights, f = at.curvatures[0], at.f[0]
    return float(weights @ (f - weights @ f / (weights.sum() or 1.0)) ** 2)
