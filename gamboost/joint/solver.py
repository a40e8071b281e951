"""Newton's method: first without constraints, to choose the smoothness; then with."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.families.working import Expansion
from gamboost.joint.problem import JointProblem
from gamboost.joint.reml import Quadratic, Reml, Trial

_MOST_ITERATIONS = 200
_FROZEN = 100  # from this iteration on, the smoothing parameters stand still
_SETTLED = 1e-14  # the squared length of a last step, in standard errors
_RESOLUTION = 1e-11  # or its length beside the predictor, where there is no noise
_ROUNDING = 1e-13
# The levels' variances follow the fit while its steps have a length between these.
_AVERAGING = 1.0, 1e-7
_NUDGE = -0.5  # in the log smoothing parameters of random effects
_MOST_VAGUE = 4.0  # the variance of those logs, where the data hardly limit it


class Optimum(NamedTuple):
    """Where the iterations ended, and the quadratic model and its solution there."""

    beta: Array
    shift: Array
    expansion: Expansion
    model: Quadratic
    trial: Trial
    converged: bool
    runaway: Array | None  # the last step, if it would have gone on for ever


@dataclass(frozen=True, eq=False)
class Solution:
    """`free` is the optimum without the constraints, and `shaped` that with them."""

    problem: JointProblem
    reml: Reml
    free: Optimum
    shaped: Optimum
    edf: Array  # of each coordinate
    dispersion: float  # Pearson's
    scale: float
    modal: "Solution | None" = None  # if the levels are averaged over, that without

    def theta(self, beta: Array) -> Array:
        """The constants and coefficients, for coordinates or for a column per fit."""
        problem = self.problem
        level = problem.origin + problem.shapes.spare @ self.shaped.shift
        return (problem.axes.expand(beta).T + level).T

    @cached_property
    def drift(self) -> Array:
        """How the coordinates follow an error in the averaged terms' variance.

        All effects grow with that variance, which the curvature does not show. The
        column, if there is one, stands for one standard error.
        """
        variance, free = self.problem.loss.variance, self.free
        if variance is None:
            return np.zeros((len(free.beta), 0))
        problem, reml = self.problem.averaged(variance), copy.copy(self.reml)
        terms = [penalty.term for penalty in problem.axes.penalties]
        moving = np.isin(terms, problem.levels.averaged)
        reml.lam = free.trial.lam * np.exp(_NUDGE * moving)
        nudged = _Newton(problem, free.beta, reml).run(
            free.beta, free.shift, fixed=True
        )
        rise = reml.slope(nudged.trial, moving) - reml.slope(free.trial, moving)
        precision = max(rise / _NUDGE / 2, 1 / _MOST_VAGUE)
        return (nudged.beta - free.beta)[:, None] / (_NUDGE * np.sqrt(precision))

    @property
    def converged(self) -> bool:
        shaped, free = self.theta(self.shaped.beta), self.theta(self.free.beta)
        broken = (
            self.problem.shapes.violation(shaped) > 1e-8 * np.abs([shaped, free]).max()
        )
        return self.free.converged and self.shaped.converged and not broken

    @property
    def noise(self) -> float:
        """The scale for bands, which allow for overdispersion even in a plain GLM."""
        return max(self.scale, self.dispersion)

    @property
    def residual_df(self) -> float:
        return _residual_df(self.problem, self.free.trial.system.edf)


def _residual_df(problem: JointProblem, edf: Array) -> float:
    return max(problem.loss.count - edf.sum(), 1.0)


def solve(problem: JointProblem) -> Solution:
    modal = _solve(problem)
    if not problem.levels.need_averaging(modal.free.trial):
        return modal
    averaged = problem.averaged(np.zeros(len(problem.offsets[0])))
    return replace(_solve(averaged), modal=modal)


def _solve(problem: JointProblem) -> Solution:
    shapes = problem.shapes
    beta, shift = np.zeros(len(problem.axes.terms)), np.zeros(shapes.slack.shape[1])
    newton = _Newton(problem, beta)
    free = shaped = newton.run(beta, shift)
    edf = free.trial.system.edf
    if broken := shapes.broken_terms(problem.axes.expand(free.beta)):
        trial = newton.reml.loosen(free.model, broken, shapes.cost)
        # The quadratic model may be poor that far off, so a flat start competes.
        starts = [shapes.nearest(trial.system, b, shift) for b in (trial.beta, beta)]
        best = min(
            starts, key=lambda s: newton.objective(s[0], trial.system.penalty)[0]
        )
        shaped = newton.run(*best, constrained=True)
        system = shaped.trial.system
        edf = system.edf - shapes.lost_edf(system, shaped.trial.beta, shaped.shift)
    least, most = problem.scale_range
    pearson = free.expansion.pearson / _residual_df(problem, free.trial.system.edf)
    dispersion = pearson if least < most else least
    plain = not problem.axes.penalties and all(
        term.basis.parametric().all() for term in problem.terms
    )  # an ordinary GLM, which reports as statsmodels does
    scale = float(np.clip(dispersion, least, (least or most) if plain else most))
    return Solution(problem, newton.reml, free, shaped, edf, dispersion, scale)


class _Newton:
    def __init__(
        self, problem: JointProblem, beta: Array, reml: Reml | None = None
    ) -> None:
        self._problem, loss = problem, problem.loss
        self._leverage: Array | None = None
        f = problem.predictors(beta)
        loss.retune(f)
        if not np.isfinite(loss.risk(f)):
            raise FitError(
                f"The risk of {loss.family!r} is not finite at the start. Check the "
                "offset and the link."
            )
        at = loss.expand(f)
        self._curvatures, self._model = at.curvatures, problem.quadratic(beta, at)
        self._first = self._model.information
        count = loss.count * len(f)
        self.reml = reml or Reml(
            problem.axes, self._model.information, count, problem.scale_range
        )

    def objective(self, beta: Array, penalty: Array) -> tuple[float, list[Array]]:
        f = self._problem.predictors(beta)
        value = self._problem.loss.risk(f) + penalty @ beta**2 / 2
        return np.inf if np.isnan(value) else value, f

    def _expand(self, beta: Array, f: list[Array]) -> tuple[Expansion, Quadratic]:
        problem = self._problem
        problem.loss.retune(f, self._leverage)
        at = problem.loss.expand(f)
        if (
            all(map(np.array_equal, at.curvatures, self._curvatures))
            and not problem.loss.coupled
        ):
            score = problem.axes.reduce(problem.design.transposed(at.scores))
            return at, Quadratic(beta, score, self._model.information, at.pearson)
        self._curvatures, self._model = at.curvatures, problem.quadratic(beta, at)
        return at, self._model

    def _halve(
        self, beta: Array, step: Array, trial: Trial, f: list[Array]
    ) -> tuple[float, list[Array]]:
        """The first of 1, 1/2, ... of a step that gains what it should, or 0."""
        penalty = trial.system.penalty
        current = self._problem.loss.risk(f) + penalty @ beta**2 / 2
        promised = trial.system.square(step) / 2
        for share in 0.5 ** np.arange(40):
            value, moved = self.objective(beta + share * step, penalty)
            if value <= current - share * promised / 2 + _ROUNDING * abs(current):
                return share, moved
        return 0.0, f

    def _average(self, at: Expansion, trial: Trial, length: float) -> None:
        """Move the variance that the loss is averaged over towards the levels' own."""
        loss, (longest, shortest) = self._problem.loss, _AVERAGING
        if loss.variance is None:
            return
        if not loss.variance.any():
            if length > longest:
                return
            self.reml.forget_moves()
        elif length < shortest:
            return
        wanted = self._problem.levels.variance(trial, at)
        # A wider average has more curvature, so a whole move would overshoot.
        loss.variance = loss.variance + (wanted - loss.variance) / (1 + wanted / 2)

    def run(
        self, beta: Array, shift: Array, constrained: bool = False, fixed: bool = False
    ) -> Optimum:
        """The smoothing parameters stand still if they are `fixed`, or under shapes."""
        problem, f = self._problem, self._problem.predictors(beta)
        fading, settled, length, reach = 0, True, np.inf, np.inf
        for iteration in range(_MOST_ITERATIONS):
            at, model = self._expand(beta, f)
            if constrained or fixed or iteration > _FROZEN:
                trial = self.reml.at(model, self.reml.lam)
            else:
                trial = self.reml.optimise(model)
                settled = iteration < _FROZEN or not self.reml.restless
            if problem.loss.is_open:
                self._leverage = problem.levels.leverage(
                    trial.system, at, problem.loss.cases()
                )
            target, moved = trial.beta, shift
            if constrained:
                target, moved = problem.shapes.nearest(trial.system, target, shift)
            step, before = target - beta, length
            length = trial.system.square(step) / trial.scale
            size = sum(h @ v**2 for h, v in zip(at.curvatures, f, strict=True))
            if length < max(_SETTLED, _RESOLUTION**2 * size / trial.scale):
                return Optimum(target, moved, at, model, trial, settled, None)
            # Under separation the steps keep their size, while the data stop caring.
            reach, previous = self._first.square(step) / trial.scale, reach
            fading = (fading + 1) * (
                length < 1e-6 and reach > max(previous / 2, 1e3 * length)
            )
            if fading == 3:
                return Optimum(beta, shift, at, model, trial, True, step)
            share, f = self._halve(beta, step, trial, f)
            if share == 0 or 0.9 * before < length < 1e-8:  # rounding hides any gain
                break
            beta, shift = beta + share * step, shift + share * (moved - shift)
            if problem.centres_levels:
                beta[trial.system.count :] -= beta[trial.system.count :].mean()
                f = problem.predictors(beta)
            if not constrained and iteration < _FROZEN:
                self._average(at, trial, length)
        return Optimum(beta, shift, at, model, trial, settled and length < 1e-4, None)
