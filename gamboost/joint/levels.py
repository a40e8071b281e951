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

# With fewer levels, the averaged fit gains less in bias than it loses in variance.
_MANY_LEVELS = 50
_OWN_LEVELS = 0.9  # so many levels for each row leave next to no rows to compare


def modes_are_biased(term: Term, sd: float, edf: float) -> bool:
    """The bias is about half a level's variance. Is that over a standard error?"""
    return bool(sd * (1 - edf / term.basis.size) * np.sqrt(max(edf, 0)) > 2)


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
        seen = {
            j: np.count_nonzero(np.bincount(levels, squares * loss.cases()))
            for j, (levels, squares) in self._rows.items()
            if terms[j].lam is None and not terms[j].basis.constraints()
        }
        own = [j for j, count in seen.items() if count > _OWN_LEVELS * loss.count]
        self.one_for_each_row = any(not terms[j].basis.multipliers for j in own)
        # The noise must be known: a free one would trade places with the levels.
        known = loss.counts_events and Loss(loss.family).averages_levels
        self.averaged = [
            j
            for j, count in seen.items()
            if known and count >= _MANY_LEVELS and not (loss.is_open and j in own)
        ]

    def need_averaging(self, trial: Trial) -> bool:
        for j in self.averaged:
            own, system = self._axes.terms == j, trial.system
            sd = np.sqrt(trial.scale / system.penalty[own].mean())
            if modes_are_biased(self._terms[j], sd, system.edf[own].sum()):
                return True
        return False

    def _of_levels(self, j: int, system: System, at: Expansion) -> Array:
        """The variance of each level of term j, given the others, for a scale of 1."""
        (levels, squares), size = self._rows[j], self._terms[j].basis.size
        totals = np.bincount(levels, at.curvatures[0] * squares, size)
        return 1 / (totals + system.penalty[self._axes.terms == j].mean())

    def _of_rows(self, j: int, system: System, at: Expansion) -> Array:
        levels, squares = self._rows[j]
        return squares * self._of_levels(j, system, at)[levels]

    def variance(self, trial: Trial, at: Expansion) -> Array:
        """That of all averaged terms together, in each row."""
        each = [self._of_rows(j, trial.system, at) for j in self.averaged]
        return trial.scale * np.sum(each, axis=0)

    def sds(self, trial: Trial, at: Expansion) -> Array:
        """That of each averaged level, laid out as θ. One without cases is as new."""
        found, slices = np.zeros(self._axes.design.size), self._axes.design.slices
        for j in self.averaged:
            variances = trial.scale * self._of_levels(j, trial.system, at)
            seen = np.bincount(self._rows[j][0], at.curvatures[0], len(variances)) > 0
            found[slices[j]] = variances * seen
        return np.sqrt(found)

    def leverage(self, system: System, at: Expansion, cases: Array) -> Array:
        """Each row's share of the edf of the penalised terms.

        Those of a curve go to all cases alike, and a random effect's level by level.
        """
        found = np.zeros(len(cases))
        for j in self.penalised:
            shares = cases
            if j in self._rows:
                shares = at.curvatures[0] * self._of_rows(j, system, at)
            edf = system.edf[self._axes.terms == j].sum()
            found += shares * (edf / (shares.sum() or 1.0))
        return found
