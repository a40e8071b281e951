"""The levels of the random effects in the first predictor, and how well each is known.

Under a curved link, a fit that takes each level at its most likely value shrinks all
other effects. So the loss is averaged over a normal error in each level, whose variance
is one over the level's curvature. That is the Gaussian variational approximation to the
marginal likelihood (Ormerod and Wand, 2012).
"""

from collections.abc import Sequence

import numpy as np

from gamboost._types import Array, Columns
from gamboost.families.loss import Loss
from gamboost.families.working import Expansion, WorkingLoss
from gamboost.joint.axes import Axes
from gamboost.joint.reml import Trial
from gamboost.joint.system import System
from gamboost.learners.compose import is_random
from gamboost.learners.term import Term

_MOST_STEPS = 50
# With fewer levels, the averaged fit gains less in bias than it loses in variance.
_MANY_LEVELS = 50
_OWN_LEVELS = 0.9  # so many levels for each row leave next to no rows to compare


def has_own_levels(term: Term, rows: float) -> bool:
    """Whether it is a random effect with a level for nearly every row."""
    return is_random(term.basis) and term.basis.size > _OWN_LEVELS * rows


def modes_are_biased(term: Term, sd: float, edf: float) -> bool:
    """The bias is about half a level's variance. Is that over a standard error?"""
    return bool(sd * (1 - edf / term.basis.size) * np.sqrt(max(edf, 0)) > 2)


def can_average(term: Term, loss: Loss, rows: float) -> bool:
    """Otherwise the term is taken at the penalised optimum, whatever its bias."""
    basis = term.basis
    if not (loss.averages_levels and is_random(basis) and basis.size >= _MANY_LEVELS):
        return False
    # A single row cannot tell its level from noise whose size is estimated too.
    known_noise = loss.has_dispersion and not loss.is_open
    free = term.lam is None and not basis.constraints()
    return free and (known_noise or not has_own_levels(term, rows))


class Levels:
    """`averaged` has the positions of the terms that can be averaged over."""

    def __init__(
        self, terms: Sequence[Term], columns: Columns, axes: Axes, loss: WorkingLoss
    ) -> None:
        self._terms, self._axes = terms, axes
        self.penalised = sorted({p.term for p in axes.penalties if p.term < len(terms)})
        self._rows = {}  # each row's level, and the square of its multiplier
        for j in self.penalised:
            if is_random(terms[j].basis):
                (band,) = terms[j].basis.bands(columns)
                self._rows[j] = band.first_columns(), band.values[:, 0] ** 2
        family = Loss(loss.family)
        self.averaged = [
            j for j in self._rows if can_average(terms[j], family, loss.count)
        ]

    def need_averaging(self, trial: Trial) -> bool:
        for j in self.averaged:
            own, system = self._axes.terms == j, trial.system
            sd = np.sqrt(trial.scale / system.penalty[own].mean())
            if modes_are_biased(self._terms[j], sd, system.edf[own].sum()):
                return True
        return False

    def _variance(self, j: int, system: System, at: Expansion) -> Array:
        """That of term j in each row, given the other terms, for a scale of 1."""
        levels, squares = self._rows[j]
        totals = np.bincount(levels, at.curvatures[0] * squares)
        return squares / (totals + system.penalty[self._axes.terms == j].mean())[levels]

    def variance(self, system: System, at: Expansion) -> Array:
        """That of all averaged terms together."""
        return np.sum([self._variance(j, system, at) for j in self.averaged], axis=0)

    def leverage(self, system: System, at: Expansion, cases: Array) -> Array:
        """Each row's share of the edf of the penalised terms.

        Those of a curve go to all cases alike, and a random effect's level by level.
        """
        found = np.zeros(len(cases))
        for j in self.penalised:
            shares = cases
            if j in self._rows:
                shares = at.curvatures[0] * self._variance(j, system, at)
            edf = system.edf[self._axes.terms == j].sum()
            found += shares * (edf / (shares.sum() or 1.0))
        return found

    def calibration(self, loss: WorkingLoss, at: Expansion) -> Array:
        """What to add to θ, so that a level predicts the events that it is averaged to.

        At their means, the levels would predict too few of a rare event. The random
        intercept with the most levels makes up for that.
        """
        found = np.zeros(self._axes.design.size)
        plain = [j for j in self.averaged if not self._terms[j].basis.multipliers]
        if not plain or loss.variance is None:
            return found
        j = max(plain, key=lambda j: self._terms[j].basis.size)
        (levels, _), shifts = self._rows[j], found[self._axes.design.slices[j]]
        reach, exact = loss.variance.max(), loss.without_averaging()
        for _ in range(_MOST_STEPS):
            own = exact.expand([at.f[0] + shifts[levels], *at.f[1:]])
            gap, slope = (
                np.bincount(levels, values, len(shifts))
                for values in (own.scores[0] - at.scores[0], own.curvatures[0])
            )
            step = (gap / np.maximum(slope, 1e-300)).clip(-1, 1)
            shifts[:] = (shifts + step).clip(-reach, reach)
            if step @ gap < 1e-16 * slope.sum():
                break
        return found
