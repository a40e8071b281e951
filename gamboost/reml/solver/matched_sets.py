"""Conditional logistic regression: binary rows, given the cases in each stratum.

Let a stratum's level be such that the p = expit(f + level) add up to its m cases. Its
conditional likelihood is the binomial one over P(total = m). With the characteristic
function φ(t) = Π (1 - p + p exp(it)), that chance is the mean of φ(t) exp(-imt) over K
even steps of t, but for that of totals which lie K away.

The rows' scores are y - π, where π is the chance to be a case given the total. The
working weights w give each row the variance π(1 - π), once the level has had its share.
That is the exact curvature where a stratum has one case or one control, and Hájek's
(1964) approximation to it elsewhere.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

from gamboost._types import Array
from gamboost.families.loss import Information, Loss, Predictors, means
from gamboost.model.weights.weighting import Weighting
from gamboost.model.working import WorkingLoss

_CERTAIN = 30.0  # the log odds in a stratum that has only cases, or only controls


class MatchedSets(WorkingLoss):
    can_integrate = False  # its rows depend on each other

    def __init__(self, loss: Loss, y: Array, weighting: Weighting, sets: Array) -> None:
        super().__init__(loss, y, weighting.with_unit_scale())
        self._sets, self._count = sets[self._used], int(sets.max()) + 1
        self._shares = means(self._y)
        self._sizes, self._events = self._sums(1.0), self._sums(self._shares).round()
        self._fewer = np.minimum(self._events, self._sizes.round() - self._events)
        steps = 2 * int(4 * np.sqrt(self._fewer.max())) + 9
        self._turns = np.exp(2j * np.pi * np.arange(1, steps // 2 + 1) / steps)

    def _sums(self, values: Array | float) -> Array:
        return np.bincount(self._sets, self._cases * values, self._count)

    def levels(self, f: Predictors) -> Array:
        """What each stratum's level lacks, so that it has the cases that it expects."""
        return self._levels(f[0][self._used])

    def _levels(self, f: Array) -> Array:
        sizes = np.maximum(self._sizes, 1e-300)
        levels = logit(self._events / sizes).clip(-_CERTAIN, _CERTAIN)
        levels -= self._sums(f) / sizes
        for step in range(100):
            p = expit(f + levels[self._sets])
            lacking = (self._events - self._sums(p)) * (self._fewer > 0)
            if np.abs(lacking).max() < 1e-9:
                break
            longest = 4 / (1 + step / 4)
            levels += (lacking / (self._sums(p * (1 - p)) + 1e-300)).clip(
                -longest, longest
            )
        return levels

    def _given_totals(self, f: Array) -> tuple[Array, Array, Array]:
        """The log odds with the levels, each stratum's log P(total = m), and π."""
        odds = f + self._levels(f)[self._sets]
        p = expit(odds)
        total, as_case = np.ones(self._count), p.copy()
        for turn in self._turns:  # each stands for its conjugate too
            factors = 1 - p + p * turn
            logs = np.log(factors)
            whole = self._sums(logs.real) + 1j * self._sums(logs.imag)
            whole = 2 * np.exp(whole - self._events * np.log(turn))
            total += whole.real
            as_case += (whole[self._sets] * p * turn / factors).real
        chances = (as_case / total[self._sets]).clip(0, 1)
        return odds, np.log(total / (2 * len(self._turns) + 1)), chances

    def log_chance_of_totals(self, f: Predictors) -> float:
        return float(self._given_totals(f[0][self._used])[1].sum())

    def _losses(self, f: Predictors) -> Array:
        odds, log_chances, _ = self._given_totals(f[0])
        binomial = -log_expit(odds) + (1 - self._shares) * odds
        return binomial + log_chances[self._sets] / self._sizes[self._sets]

    def deviance(self, f: Predictors) -> float:
        return 2 * self.risk(f)

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        chances = self._given_totals(f[0])[2]
        weights = variances = chances * (1 - chances) + 1e-14
        for _ in range(4):
            left = 1 - weights / self._sums(weights)[self._sets]
            weights = variances / np.maximum(left, 0.5)
        single = np.where(self._events[self._sets] == 1, chances, 1 - chances) + 1e-14
        weights = np.where(self._fewer[self._sets] == 1, single, weights)
        return [self._shares - chances], {(0, 0): weights}
