"""The search for the smoothing parameters: Newton's method in their logarithms.

It runs anew on the working model of each step of the fit, as in Gu's (1992)
performance iteration.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from gamboost._types import Array
from gamboost.learners.bases.spline import FIRST_KNOTS
from gamboost.reml.algebra.gram import Gram
from gamboost.reml.solver.constrained_optimum import Burden
from gamboost.reml.solver.criterion import Reml, WorkingFit, WorkingModel

_FLAT = 1e-3  # a gradient of minus twice the log-likelihood that is as good as 0
# Among a table's many curves, a precise optimum costs much and changes nothing.
_ROUGHLY_FLAT, _ROUGH_STEPS = 0.05, 4
_CREEPING = 1e-7
_LONGEST_STEP = 3.0
_MOST_STEPS = 60
_WORTH_LOOSENING = 4.0  # a gain in the criterion that chance seldom gives
_VARIATION = np.exp(-10), 1.0, np.exp(10)  # the least, first and largest exp(γ)


class SmoothingSearch:
    """Keeps the parameters `lam` from one working model to the next."""

    def __init__(self, reml: Reml, first: Gram) -> None:
        self._reml, penalties = reml, reml.penalties
        self._free, self.lam = penalties.free, penalties.given.copy()
        pairs = zip(penalties.strengths, penalties.is_local, strict=True)
        ranges: list[Any] = [_range(first, *pair) for pair in pairs]
        ranges += [_VARIATION] * penalties.is_gamma.sum() + penalties.coupling_limits
        limits = np.reshape(ranges, (-1, 3))
        # A series may leave only a millionth of the noise. Every λ falls with that.
        coupled = np.isin(penalties.terms, penalties.terms[penalties.is_coupling])
        room = np.where(coupled, 1e3, 1e-6 if coupled.any() else 1.0)
        limits[: penalties.count, 0] *= room[: penalties.count]
        self.lowest, self.highest = limits[:, 0], limits[:, 2]
        self._low, self.lam[self._free], self._high = limits[self._free].T
        self._first = limits[:, 1]
        self._last_move = np.zeros(len(self.lam))
        self._reach = np.full(len(self.lam), np.inf)
        self._flat = _ROUGHLY_FLAT if penalties.is_rough else _FLAT
        self._moved = self.restless = False

    def optimise(self, model: WorkingModel) -> WorkingFit:
        """Move the parameters to their optimum for this model, or towards it.

        The next model may want them back. So that the two cannot chase each other for
        ever, a parameter that turns round may go only half as far as it last did.
        """
        fit = self._descend(model, self._reml.fit(model, self.lam))
        wanted, last = np.log(fit.lam / self.lam), self._last_move
        self._reach = np.where(wanted * last < 0, np.abs(last) / 2, 1.5 * self._reach)
        move = wanted.clip(-self._reach, self._reach)
        # The first model is that of a constant, so its move says nothing of the next.
        if self._moved:
            self._last_move = move
        self._moved = True
        if (move != wanted).any():
            fit = self._reml.fit(model, self.lam * np.exp(move))
        self.lam, self.restless = fit.lam, np.abs(move).max(initial=0) > 0.1
        return fit

    def profile(self, model: WorkingModel, lam: Array, held: Array) -> WorkingFit:
        """The optimum from `lam` on, if the parameters that are `held` stay there."""
        limits = self._low, self._high
        self._low = np.where(held[self._free], lam[self._free], self._low)
        self._high = np.where(held[self._free], lam[self._free], self._high)
        fit = self._descend(model, self._reml.fit(model, lam))
        self._low, self._high = limits
        return fit

    def _descend(self, model: WorkingModel, fit: WorkingFit) -> WorkingFit:
        if not self._free.any():
            return fit
        for _ in range(
            min(_MOST_STEPS, _ROUGH_STEPS)
            if self._reml.penalties.is_rough
            else _MOST_STEPS
        ):
            if (better := self._improve(model, fit)) is None:
                break
            fit, gain = better, fit.criterion - better.criterion
            if gain < _CREEPING and self._reml.penalties.is_sparse.any():
                break  # on a ridge, where an approximate Hessian would go on for long
        return fit

    def _improve(self, model: WorkingModel, fit: WorkingFit) -> WorkingFit | None:
        """One step, with the Hessian made positive definite; None at the optimum."""
        gradient, hessian = self._reml.derivatives(fit)
        lam = fit.lam[self._free]
        inside = np.where(gradient > 0, lam > self._low, lam < self._high)
        # Far out, where a term is as stiff as can be, a slope of any size must count.
        leaving = (gradient > 1e-5 * self._flat) & (hessian.diagonal() < 0)
        if not (inside & ((np.abs(gradient) > self._flat) | leaving)).any():
            return None
        curved = hessian.diagonal() > _FLAT
        moving = inside & ((gradient > 0) | (gradient < -_FLAT / 10) | curved)
        sizes, vectors = np.linalg.eigh(hessian[moving][:, moving])
        along = vectors.T @ gradient[moving] / np.maximum(np.abs(sizes), 1e-10)
        step = np.zeros(len(lam))
        step[moving] = -vectors @ along.clip(-_LONGEST_STEP, _LONGEST_STEP)
        for _ in range(12):
            moved = fit.lam.copy()
            moved[self._free] = np.clip(lam * np.exp(step), self._low, self._high)
            candidate = self._reml.fit(model, moved)
            if candidate.criterion < fit.criterion:
                return candidate
            step /= 2
        return None

    def loosen(
        self,
        model: WorkingModel,
        terms: Collection[int],
        burden_of: Callable[[WorkingFit], Burden],
    ) -> WorkingFit:
        """Lower the λ of some terms, if their shapes then cost much less.

        A line can fit well, and yet be far from every line that has the shape. The cost
        is about minus twice the log of the shape's chance, so it adds to the criterion.
        """
        best, penalties = self._reml.fit(model, self.lam), self._reml.penalties
        burden = burden_of(best)
        least = best.criterion + burden.cost
        for m, low in zip(np.flatnonzero(self._free), self._low, strict=True):
            j = penalties.terms[m]
            if m >= penalties.count or j not in terms:
                continue
            fit, edf, goal = best, best.factor.edf.sum(), least - _WORTH_LOOSENING
            factors = np.where(np.arange(len(self.lam)) == m, 1 / 3, 1)
            others = burden.least_without(j, fit)  # which no λ of this term can save
            if others and fit.criterion < goal:
                flexible = np.minimum(fit.lam, self._first / 50)
                loose = np.where(factors < 1, flexible, fit.lam)
                bound = burden.least_without(j, self._reml.fit(model, loose))
                others = min(others, bound)
            while fit.criterion + others < goal and fit.lam[m] > low:
                fit = self._reml.fit(model, fit.lam * factors)
                if fit.factor.edf.sum() > edf + 0.1:  # else it is as stiff as before
                    edf = fit.factor.edf.sum()
                    if fit.criterion + burden.least_without(j, fit) >= goal:
                        continue
                    trial = burden_of(fit)
                    if (total := fit.criterion + trial.cost) < goal:
                        best, burden = fit, trial
                        least = goal = total
        self.lam = best.lam
        return best


def _range(
    information: Gram, strengths: Array, local: bool
) -> tuple[float, float, float]:
    """The least, the first and the largest value of a smoothing parameter.

    At the first, about a third of its directions are free. The search starts that
    flexible because a stiff start can miss a narrow feature altogether. A curve that
    has grown starts with two thirds, or a series would take what it has grown for.
    """
    index = np.flatnonzero(strengths)
    if not len(index):
        return 1.0, 1.0, 1.0
    ratios: Array = information.diagonal()[index] / strengths[index]
    if local:  # its directions overlap, so that the diagonal says nothing of rough ones
        unit = strengths[index] ** -0.5
        ratios = np.linalg.eigvalsh(unit[:, None] * information.block(index) * unit)
    ratios = ratios[ratios > 1e-14 * ratios.max()] if ratios.max() > 0 else np.ones(1)
    grown = local and len(ratios) > 1.5 * FIRST_KNOTS
    first = np.quantile(ratios, 1 / 3 if grown else 2 / 3)
    return 1e-9 * first, first, 1e6 * ratios.max()
