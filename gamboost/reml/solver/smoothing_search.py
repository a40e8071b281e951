"""The search for the smoothing parameters: Newton's method in their logarithms.

It runs anew on the working model of each step of the fit, as in Gu's (1992)
performance iteration.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np

from gamboost._errors import Breakdown
from gamboost._types import Array
from gamboost.learners.bases.spline import FIRST_KNOTS
from gamboost.reml.algebra.gram import Gram
from gamboost.reml.algebra.penalty_table import Penalties
from gamboost.reml.solver.constrained_optimum import Burden
from gamboost.reml.solver.covariance_chart import CovarianceChart
from gamboost.reml.solver.criterion import Reml, WorkingFit, WorkingModel

_FLAT = 1e-3  # a gradient of minus twice the log-likelihood that is as good as 0
# Among a table's many curves, a precise optimum costs much and changes nothing.
_ROUGHLY_FLAT, _ROUGH_STEPS = 0.05, 4
_CREEPING = 1e-7
_LONGEST_STEP, _CAUTIOUS_STEP = 3.0, 1.0
_MOST_STEPS = 60
_FREE_TURNS = 1
_TAIL = 0.15
_WORTH_LOOSENING = 4.0  # a gain in the criterion that chance seldom gives
_WORTH_LEAVING = 0.5  # one for which the search leaves its optimum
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
        # Random terms may leave next to no noise. Every λ falls with that.
        room = np.where(np.isin(penalties.terms, list(penalties.starts)), 1e3, 1e-6)
        if any(penalties.are_latent):
            limits[: penalties.count, 0] *= room[: penalties.count]
        correlated = (penalties.terms == j for j in penalties.correlated)
        self._covariances = [own for own in correlated if self._free[own].all()]
        for own in self._covariances:  # their chart has the limit
            limits[own & ~penalties.is_coupling, 2] *= 1e3
        self.lowest, self.highest = limits[:, 0], limits[:, 2]
        self._low, self.lam[self._free], self._high = limits[self._free].T
        self._first = limits[:, 1]
        self._last_move, self._turns = np.zeros((2, len(self.lam)))
        self._reach = np.full(len(self.lam), np.inf)
        self._stride = np.full(len(self.lam), np.inf)
        self._flat = _ROUGHLY_FLAT if penalties.is_rough else _FLAT
        self._moved = self.restless = False
        self.most_edf = np.inf

    def resume(self, penalties: Penalties, lam: Array, places: dict[int, int]) -> None:
        """Begin where another search ended, for terms that had these `places` in it."""
        for j, place in places.items():
            own, values = self._reml.penalties.terms == j, lam[penalties.terms == place]
            if own.sum() == len(values) and self._free[own].all():
                self.lam[own] = values.clip(self.lowest[own], self.highest[own])
        self._moved = True

    def restrain(self) -> None:
        """Move variances step by step, for working models that hold no further."""
        penalties = self._reml.penalties
        self._stride[np.flatnonzero(penalties.are_latent)] = _CAUTIOUS_STEP

    def optimise(self, model: WorkingModel, enough: float = 0.0) -> WorkingFit:
        """Move the parameters to their optimum for this model, or towards it.

        A step that gains less than `enough` is the last. The next model may want the
        parameters back. So that the two cannot chase each other for ever, one that
        keeps turning round may go only half as far as it last did.
        """
        before = self._reml.fit(model, self.lam)
        fit = self._descend(model, before, enough)
        wanted, last = np.log(fit.lam / self.lam), self._last_move
        turns = wanted * last < 0
        self._turns += turns & (np.abs(wanted) > np.abs(last) / 2)
        chases = turns & (self._turns > _FREE_TURNS)
        self._reach = np.where(chases, np.abs(last) / 2, 1.5 * self._reach)
        # A variance may fall twice as fast as it grows.
        move = wanted.clip(-self._stride, 2 * self._stride)
        move = move.clip(-self._reach, self._reach)
        for own in self._covariances:  # near a singular one, none means much alone
            move[own] = wanted[own]
        # The first model is that of a constant, so its move says nothing of the next.
        if self._moved:
            self._last_move = move
        self._moved = True
        if (move != wanted).any():
            fit = self._reml.fit(model, self.lam * np.exp(move))
            fit = fit if self._allows(fit, before) else before
        single = ~np.any([0 * self._free, *self._covariances], axis=0)
        self.lam, self.restless = fit.lam, np.abs(move[single]).max(initial=0) > 0.1
        return fit

    def look_further(self, model: WorkingModel, fit: WorkingFit) -> WorkingFit:
        """This optimum, or a better one to which another start leads a series.

        Where it has lost its variance or its correlation, the criterion is flat.
        """
        penalties, best = self._reml.penalties, fit
        for j, starts in penalties.starts.items():
            own, tries = (penalties.terms == j) & self._free, []
            variance, coupling = (
                own & ~penalties.is_coupling,
                own & penalties.is_coupling,
            )
            for start in starts if coupling.any() else ():
                lam = best.lam.copy()
                lam[variance] = np.minimum(lam, 5 * self._first)[variance]
                lam[coupling] = start
                tries.append(self._reml.fit(model, lam))
            trial = min([best, *tries], key=lambda each: each.criterion)
            if trial.criterion < best.criterion - _WORTH_LEAVING:
                best = self._descend(model, trial)
        if best is not fit:
            self.lam, self._last_move = best.lam, 0 * self._last_move
            self._reach = np.full(len(self.lam), np.inf)
        return best

    def profile(self, model: WorkingModel, lam: Array, held: Array) -> WorkingFit:
        """The optimum from `lam` on, if the parameters that are `held` stay there."""
        limits = self._low, self._high
        self._low = np.where(held[self._free], lam[self._free], self._low)
        self._high = np.where(held[self._free], lam[self._free], self._high)
        fit = self._descend(model, self._reml.fit(model, lam))
        self._low, self._high = limits
        return fit

    def _descend(
        self, model: WorkingModel, fit: WorkingFit, enough: float = 0.0
    ) -> WorkingFit:
        penalties = self._reml.penalties
        if not self._free.any():
            return fit
        if penalties.is_sparse.any():  # its approximate Hessian would creep on a ridge
            enough = max(enough, _CREEPING)
        for _ in range(_ROUGH_STEPS if penalties.is_rough else _MOST_STEPS):
            if (better := self._improve(model, fit)) is None:
                break
            fit, gain = better, fit.criterion - better.criterion
            if gain < enough:
                break
        return fit

    def _charts(self, lam: Array) -> list[tuple[Array, CovarianceChart]]:
        """For each term of correlated effects, after its places among the free."""
        return [
            (own[self._free], CovarianceChart(lam[own], 1 / self._first[own][0]))
            for own in self._covariances
        ]

    def _improve(self, model: WorkingModel, fit: WorkingFit) -> WorkingFit | None:
        """One step, with the Hessian made positive definite; None at the optimum."""
        gradient, hessian = self._reml.derivatives(fit)
        if not np.isfinite(hessian).all():
            return None
        lam, charts = fit.lam[self._free], self._charts(fit.lam)
        inside = np.where(gradient > 0, lam > self._low, lam < self._high)
        # Far out, where a term is as stiff as can be, a slope of any size must count.
        outwards = gradient > 1e-5 * self._flat
        is_lam = ~self._reml.penalties.is_coupling[self._free]
        for own, chart in charts:
            # The root's own curvature takes the place of that of the logs.
            hessian += np.diag(gradient * own * is_lam)
            hessian[own] = chart.jacobian.T @ hessian[own]
            hessian[:, own] = hessian[:, own] @ chart.jacobian
            hessian[np.ix_(own, own)] += chart.curvature(gradient[own])
            gradient[own] = gradient[own] @ chart.jacobian
            inside[own] = True
            outwards[own] = hessian.diagonal()[own] < -10 * self._flat
        leaving = outwards & (hessian.diagonal() < 0)
        if not (inside & ((np.abs(gradient) > self._flat) | leaving)).any():
            return None
        curved = hessian.diagonal() > _FLAT
        moving = (gradient > 0) | (gradient < -_FLAT / 10) | curved | leaving
        moving &= inside
        sizes, vectors = np.linalg.eigh(hessian[moving][:, moving])
        along = vectors.T @ gradient[moving] / np.maximum(np.abs(sizes), 1e-10)
        step = np.zeros(len(lam))
        step[moving] = -vectors @ along.clip(-_LONGEST_STEP, _LONGEST_STEP)
        # Towards a stiff term the criterion is c - a / λ, on which each step is only 1.
        on_tail = np.abs(hessian.diagonal() + gradient) < _TAIL * np.abs(gradient)
        on_tail &= is_lam & (np.abs(np.abs(step) - 1) < 2 * _TAIL)
        for own, _ in charts:
            on_tail[own] = False
        step[on_tail] *= _LONGEST_STEP
        for _ in range(12):
            moved, reached = fit.lam.copy(), lam * np.exp(step)
            for own, chart in charts:
                reached[own] = chart.moved(step[own])
            moved[self._free] = np.clip(reached, self._low, self._high)
            with suppress(Breakdown):  # a shorter step may be sound
                candidate = self._reml.fit(model, moved)
                if candidate.criterion < fit.criterion and self._allows(candidate, fit):
                    return candidate
            step /= 2
        return None

    def _allows(self, candidate: WorkingFit, fit: WorkingFit) -> bool:
        if np.isinf(self.most_edf):
            return True
        return candidate.factor.edf.sum() <= max(self.most_edf, fit.factor.edf.sum())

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
            loose = np.where(
                factors < 1, np.minimum(fit.lam, self._first / 50), fit.lam
            )
            if others and fit.criterion < goal:
                bound = burden.least_without(j, self._reml.fit(model, loose))
                others = min(others, bound)
            elif (
                burden.owners < 0
            ).all() and fit.criterion < goal:  # there is no bound
                others = burden_of(self._reml.fit(model, loose)).cost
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
