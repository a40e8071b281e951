"""Smoothing parameters by REML, on the quadratic model of one Newton step.

With the penalties diagonal, the criterion's gradient and Hessian in the logarithms of
the smoothing parameters are cheap, so Newton's method serves here too.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.joint.axes import Axes
from gamboost.joint.design import Information
from gamboost.joint.system import System

_FLAT = 1e-3  # a gradient of minus twice the log-likelihood that is as good as 0
_LONGEST_STEP = 3.0
_MOST_STEPS = 60
_WORTH_LOOSENING = 4.0  # a gain in the criterion that chance seldom gives
_LOG_FACTORS = np.linspace(-22, 14, 361)
# The prior density of a log parameter falls as the parameter to this power. A flat one
# would put all the mass on a straight line wherever the data allow one.
_PRIOR = 0.1
# A term with a shape can bend only as far as it rises. So its power goes from the first
# to the second of these, as its slope goes through these numbers of standard errors.
_SHAPED_PRIORS, _SHAPED_SLOPES = (0.05, 0.3), (2, 5)


class Quadratic(NamedTuple):
    """The loss near the coordinates `beta`; `pearson` is its sum of squares there."""

    beta: Array
    score: Array
    information: Information
    pearson: float


class Trial(NamedTuple):
    """The quadratic model's optimum for some smoothing parameters."""

    lam: Array
    system: System
    beta: Array
    scale: float
    criterion: float


class Reml:
    """Keeps the smoothing parameters from one Newton step to the next."""

    def __init__(
        self, axes: Axes, first: Information, count: float, scales: tuple[float, float]
    ) -> None:
        self._strengths, self._scales = axes.strengths, scales
        self._terms = axes.terms
        self._penalised = axes.strengths.any(axis=0)
        self._room = (count - (~self._penalised).sum()) or 1.0
        self.lam = np.array([penalty.lam for penalty in axes.penalties], dtype=float)
        self.free = np.isnan(self.lam)
        seen = np.concatenate([first.dense.diagonal(), first.diagonal])
        ranges = [_range(seen, row) for row in axes.strengths[self.free]]
        self._low, self.lam[self.free], self._high = np.reshape(ranges, (-1, 3)).T
        self.forget_moves()

    def forget_moves(self) -> None:
        self._last_move = np.zeros(len(self.lam))
        self._reach = np.full(len(self.lam), np.inf)
        self._moved = self.restless = False

    def at(self, model: Quadratic, lam: Array) -> Trial:
        penalty = lam @ self._strengths
        system, pull = System(model.information, penalty), penalty * model.beta
        step = system.solve(model.score - pull)
        before = model.pearson + pull @ model.beta
        squares = max(before - step @ (model.score - pull), 1e-13 * before, 1e-200)
        scale = float(np.clip(squares / self._room, *self._scales))
        # With the scale known, a vast Pearson statistic would only drown the rest.
        fixed = self._scales[0] == self._scales[1]
        squares = pull @ model.beta - step @ (model.score - pull) if fixed else squares
        criterion = squares / scale + self._room * np.log(scale) + system.log_det
        criterion -= np.log(penalty[self._penalised]).sum()
        return Trial(lam, system, model.beta + step, scale, criterion)

    def _derivatives(self, trial: Trial) -> tuple[Array, Array]:
        """The gradient and Hessian of the criterion, by the free log parameters."""
        system, own = trial.system, (trial.lam[:, None] * self._strengths)[self.free]
        pulls = own * trial.beta
        sizes = pulls @ trial.beta / trial.scale
        shares = own[:, self._penalised] / system.penalty[self._penalised]
        gradient = sizes + own @ system.variances - shares.sum(axis=1)
        hessian = np.diag(gradient) + shares @ shares.T - system.traces(own)
        hessian -= 2 * pulls @ system.solve(pulls.T) / trial.scale
        if self._scales[0] < trial.scale < self._scales[1]:
            hessian -= np.outer(sizes, sizes) / self._room
        return gradient, hessian

    def slope(self, trial: Trial, moving: Array) -> float:
        """That of the criterion, as some free log parameters move together."""
        return float(self._derivatives(trial)[0][moving[self.free]].sum())

    def optimise(self, model: Quadratic) -> Trial:
        """Move the parameters to their optimum for this model, or towards it.

        The next model may want them back. So that the two cannot chase each other for
        ever, a parameter that turns round may go only half as far as it last did.
        """
        trial = self.at(model, self.lam)
        for _ in range(_MOST_STEPS * bool(self.free.any())):
            if (better := self._improve(model, trial)) is None:
                break
            trial = better
        wanted, last = np.log(trial.lam / self.lam), self._last_move
        self._reach = np.where(wanted * last < 0, np.abs(last) / 2, 1.5 * self._reach)
        move = wanted.clip(-self._reach, self._reach)
        # The first model is that of a constant, so its move says nothing of the next.
        self._last_move, self._moved = move * self._moved, True
        if (move != wanted).any():
            trial = self.at(model, self.lam * np.exp(move))
        self.lam, self.restless = trial.lam, np.abs(move).max(initial=0) > 0.1
        return trial

    def loosen(
        self, model: Quadratic, terms: Collection[int], cost: Callable[[Trial], float]
    ) -> Trial:
        """Lower the parameters of some terms, if their shapes then `cost` much less.

        A line can fit well, and yet be far from every line that has the shape. The cost
        is about minus twice the log of the shape's chance, so it adds to the criterion.
        """
        best = self.at(model, self.lam)
        least = best.criterion + cost(best)
        for m, low in zip(np.flatnonzero(self.free), self._low, strict=True):
            if self._terms[self._strengths[m].argmax()] not in terms:
                continue
            trial, edf, goal = best, best.system.edf.sum(), least - _WORTH_LOOSENING
            factors = np.where(np.arange(len(self.lam)) == m, 1 / 3, 1)
            while trial.criterion < goal and trial.lam[m] > low:
                trial = self.at(model, trial.lam * factors)
                if trial.system.edf.sum() > edf + 0.1:  # else it is as stiff as before
                    edf, total = trial.system.edf.sum(), trial.criterion + cost(trial)
                    if total < goal:
                        best, least, goal = trial, total, total
        self.lam = best.lam
        return best

    def plausible(
        self, trial: Trial, count: int, shaped: Array, rng: np.random.Generator
    ) -> Array:
        """Rows of smoothing parameters, each spread over its own posterior.

        A normal approximation would fail where it matters most: at a term that REML
        has made straight, although some curvature fits the data nearly as well.
        `shaped` has the coordinates of the terms with constraints.
        """
        drawn = np.tile(trial.lam, (count if self.free.any() else 1, 1))
        for m in np.flatnonzero(self.free).tolist():
            if self._strengths[m, trial.system.count :].any():
                continue  # the sparse term has levels enough to settle its variance
            cost = (
                self._profile(trial, m) / 2
                + self._prior(trial, m, shaped) * _LOG_FACTORS
            )
            mass = np.exp(cost.min() - cost)
            shares = (rng.permutation(count) + 0.5) / count * mass.sum()
            drawn[:, m] *= np.exp(
                np.interp(shares, mass.cumsum() - mass / 2, _LOG_FACTORS)
            )
        return drawn

    def _prior(self, trial: Trial, m: int, shaped: Array) -> float:
        if not self._strengths[m, shaped].any():
            return _PRIOR
        term = self._terms[self._strengths[m].argmax()]
        line = (self._terms == term) & ~self._penalised
        squares = trial.beta[line] ** 2 / (trial.scale * trial.system.variances[line])
        return float(np.interp(np.sqrt(squares.sum()), _SHAPED_SLOPES, _SHAPED_PRIORS))

    def _profile(self, trial: Trial, m: int) -> Array:
        """The change in the criterion if parameter m alone is scaled by each factor."""
        system, (own,) = trial.system, np.nonzero(self._strengths[m])
        penalty = trial.lam[m] * self._strengths[m, own]
        root = np.sqrt(penalty)
        held, vectors = np.linalg.eigh(
            root[:, None] * system.dense[np.ix_(own, own)] * root
        )
        sizes = (vectors.T @ (root * trial.beta[own])) ** 2 / trial.scale
        factors, held = np.exp(_LOG_FACTORS)[:, None], held.clip(0, 1)
        shares, stiffer = (
            (penalty / system.penalty[own]).clip(0, 1),
            1 - held + factors * held,
        )
        parts = (
            np.log(stiffer / (1 - shares + factors * shares))
            + (factors - 1) * sizes / stiffer
        )
        return parts.sum(axis=1)

    def _improve(self, model: Quadratic, trial: Trial) -> Trial | None:
        (gradient, hessian), lam = self._derivatives(trial), trial.lam[self.free]
        inside = np.where(gradient > 0, lam > self._low, lam < self._high)
        # Far out, where a term is as stiff as can be, a slope of any size must count.
        leaving = (gradient > 1e-8) & (hessian.diagonal() < 0)
        if not (inside & ((np.abs(gradient) > _FLAT) | leaving)).any():
            return None
        moving = inside & (
            (gradient > 0) | (gradient < -_FLAT / 10) | (hessian.diagonal() > _FLAT)
        )
        sizes, vectors = np.linalg.eigh(hessian[np.ix_(moving, moving)])
        along = vectors.T @ gradient[moving] / np.maximum(np.abs(sizes), 1e-10)
        step = np.zeros(len(lam))
        step[moving] = -vectors @ along.clip(-_LONGEST_STEP, _LONGEST_STEP)
        for _ in range(12):
            moved = trial.lam.copy()
            moved[self.free] = np.clip(lam * np.exp(step), self._low, self._high)
            if (candidate := self.at(model, moved)).criterion < trial.criterion:
                return candidate
            step /= 2
        return None


def _range(information: Array, strengths: Array) -> tuple[float, float, float]:
    """The least, the first and the largest value of a smoothing parameter.

    At the first, about a third of its directions are free. The search starts that
    flexible because a stiff start can miss a narrow feature altogether.
    """
    ratios = information[strengths > 0] / strengths[strengths > 0]
    ratios = ratios[ratios > 1e-14 * ratios.max()] if ratios.max() > 0 else np.ones(1)
    first = np.quantile(ratios, 2 / 3)
    return 1e-9 * first, first, 1e6 * ratios.max()
