"""Who is at risk at each event, and the sums over them that Cox's likelihood needs."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np

from gamboost._native import helper, kernel
from gamboost._types import Array
from gamboost.families.compiled.addresses import EXTRA, WEIGHTS, floats, integers
from gamboost.families.compiled.elementary import exp, log

_MOST_STEPS = 10_000_000


@dataclass(frozen=True, eq=False)
class Baseline:
    """Breslow's estimate in one stratum."""

    times: Array  # those with an event
    log_hazard: Array  # cumulative
    follow_up: float  # the last time at which anyone was seen


def strata_of(y: Array) -> Array:
    return y[:, 2].astype(np.intp) if y.shape[1] > 2 else np.zeros(len(y), np.intp)


def entries_of(y: Array) -> Array:
    return y[:, 3] if y.shape[1] > 3 else np.zeros(0)


class Layout(NamedTuple):
    """Times are numbered through all strata. Kernels take this as a plain tuple."""

    exit: Array  # the time of each row
    entry: Array  # the last time before it is at risk; empty if all are from the start
    borders: Array  # stratum s has the times borders[s]:borders[s + 1]
    time: Array  # of each step
    event: Array  # of each row
    gone: Array  # by each step, the share of its time's dead; empty for Breslow's rule


# With times of entry, a running sum would take rows off again, and one vast hazard
# would wipe out all others. So these two only add, in a binary tree over the times.
# Node k has the children 2k and 2k + 1, and a row's (entry, exit] is a few whole nodes.


@helper
def _add_over_stays(entry: Array, exit: Array, values: Array, count: int) -> Array:
    """For each time, the sum of the values of the rows that are at risk then."""
    tree = np.zeros(2 * count)
    for i in range(len(exit)):
        low, high = np.int64(entry[i]) + 1 + count, np.int64(exit[i]) + 1 + count
        while low < high:
            if low & 1:
                tree[low] += values[i]
            if high & 1:
                tree[high - 1] += values[i]
            low, high = (low + 1) >> 1, high >> 1
    for k in range(2, 2 * count):
        tree[k] += tree[k >> 1]
    return tree[count:]


@helper
def _sum_over_stays(entry: Array, exit: Array, by_time: Array) -> Array:
    """For each row, the sum of the values of the times at which it is at risk."""
    count, sums = len(by_time), np.zeros(len(exit))
    tree = np.zeros(2 * count)
    for t in range(count):
        tree[count + t] = by_time[t]
    for k in range(count - 1, 0, -1):
        tree[k] = tree[2 * k] + tree[2 * k + 1]
    for i in range(len(exit)):
        low, high = np.int64(entry[i]) + 1 + count, np.int64(exit[i]) + 1 + count
        while low < high:
            if low & 1:
                sums[i] += tree[low]
            if high & 1:
                sums[i] += tree[high - 1]
            low, high = (low + 1) >> 1, high >> 1
    return sums


@kernel
def _sums(layout: Layout, values: Array) -> Array:
    """The sum over the risk set of each step."""
    exit, entry, borders, time, event, gone = layout
    by_time, by_step = np.zeros(borders[-1]), np.empty(len(time))
    if len(entry):
        by_time = _add_over_stays(entry, exit, values, len(by_time))
    else:
        for i in range(len(exit)):
            by_time[exit[i]] += values[i]
        for s in range(len(borders) - 1):
            backwards, total = by_time[borders[s] : borders[s + 1]][::-1], 0.0
            for t in range(len(backwards)):
                backwards[t] = total = total + backwards[t]
    for k in range(len(time)):
        by_step[k] = by_time[time[k]]
    if len(gone):
        dying = np.zeros(borders[-1])
        for i in range(len(exit)):
            dying[exit[i]] += event[i] * values[i]
        for k in range(len(time)):
            by_step[k] -= gone[k] * dying[time[k]]
    return by_step


@kernel
def _met(layout: Layout, amounts: Array) -> Array:
    """Each row's sum of an amount for each step, over the steps that it is in."""
    exit, entry, borders, time, event, gone = layout
    by_time, by_row = np.zeros(borders[-1]), np.empty(len(exit))
    for k in range(len(time)):
        by_time[time[k]] += amounts[k]
    if len(entry):
        by_row = _sum_over_stays(entry, exit, by_time)
    else:
        for s in range(len(borders) - 1):
            forwards, total = by_time[borders[s] : borders[s + 1]], 0.0
            for t in range(len(forwards)):
                forwards[t] = total = total + forwards[t]
        for i in range(len(exit)):
            by_row[i] = by_time[exit[i]]
    if len(gone):
        missed = np.zeros(borders[-1])
        for k in range(len(time)):
            missed[time[k]] += gone[k] * amounts[k]
        for i in range(len(exit)):
            by_row[i] -= event[i] * missed[exit[i]]
    return by_row


def partial_likelihood(
    first: int, last: int, a: float, f: Any, u: Any, table: Any
) -> float:
    """`RiskSets.evaluate` as the LOSS of a table, for the whole bag or all the rest.

    The table ends with the `RiskSets.arrays` of each of the two.
    """
    k = EXTRA + 7 * (first > 0)
    event, mass = floats(table, k + 4), floats(table, k + 6)
    layout = (
        integers(table, k),
        integers(table, k + 1),
        integers(table, k + 2),
        integers(table, k + 3),
        event,
        floats(table, k + 5),
    )
    w = floats(table, WEIGHTS)[first:last]
    f, u = numba.carray(f, last)[first:], numba.carray(u, last)[first:]
    weighted, top, risk = np.empty(len(w)), -np.inf, 0.0
    for i in range(len(w)):
        top = max(top, f[i])
    for i in range(len(w)):
        u[i] = exp(f[i] - top)
        weighted[i] = w[i] * u[i]
        risk -= w[i] * event[i] * (f[i] - top)
    steps = _sums(layout, weighted)
    for s in range(len(steps)):
        at_risk = max(steps[s], 1e-300)
        risk, steps[s] = risk + mass[s] * log(at_risk), mass[s] / at_risk
    exposure = _met(layout, steps)
    for i in range(len(w)):
        u[i] = event[i] - u[i] * exposure[i]
    return risk


class RiskSets:
    """Rows grouped by stratum and time. After this one sort, every sum is linear.

    `y` has the time and the event, then any codes of strata, then any times of entry.
    Under Efron's rule, a time with d events is d steps, and the hazard of those who
    die leaves the risk set in equal parts. Under Breslow's it is one step.
    """

    def __init__(self, y: Array, weights: Array, ties: str) -> None:
        times, rank = np.unique(np.r_[y[:, 0], entries_of(y)], return_inverse=True)
        cells = np.resize(strata_of(y), len(rank)) * len(times) + rank
        keys, slots = np.unique(cells, return_inverse=True)
        self._slot, entry = np.split(slots, [len(y)])
        self._strata, rank = np.divmod(keys, max(len(times), 1))
        self._times, self._event = times[rank], np.array(y[:, 1], float)
        self._weigh(weights)
        self.emphasis = np.ones(len(keys))  # of the events at each time
        counts = (self._deaths > 0).astype(int)
        efron = ties == "efron"
        if efron:  # whole weights are copies of a row, in reason
            copies = not (weights % 1).any() and self._deaths.sum() < _MOST_STEPS
            tied = self._deaths if copies else self._by_time(self._event)
            counts = counts * tied.astype(np.int64)
        self._time = np.repeat(np.arange(len(keys)), counts)
        self._steps = counts[self._time]
        earlier = np.arange(len(self._time)) - (counts.cumsum() - counts)[self._time]
        self._gone = earlier / self._steps
        borders = np.r_[0, np.flatnonzero(np.diff(self._strata)) + 1, len(keys)]
        indexes = self._slot, entry, borders, self._time
        places = [index.astype(np.uint32) for index in indexes]
        self._layout = (*places, self._event, self._gone if efron else np.zeros(0))

    @property
    def arrays(self) -> list[Array]:
        return [*self._layout, self._mass]

    def reweighted(self, factors: Array) -> "RiskSets":
        """The same rows with their weights multiplied, and no new sort."""
        sets = copy.copy(self)
        RiskSets._weigh(sets, self._weights * factors)
        return sets

    def emphasised(self, times: Array, factors: Array) -> "RiskSets":
        """For `scores` and `curvature`: the events at each time count so many times."""
        sets = copy.copy(self)
        sets.emphasis = np.interp(self._times, times, factors)
        return sets

    def scores(self, f: Array) -> Array:
        """The derivative of the partial log-likelihood by each row's predictor."""
        hazard, at_risk, _ = self._at_risk(f)
        events = self._event * self.emphasis[self._slot]
        mass = self._mass * self.emphasis[self._time]
        return self._weights * (events - hazard * _met(self._layout, mass / at_risk))

    def curvature(self, f: Array, change: Array) -> Array:
        """Minus its second derivative, times a change in f."""
        hazard, at_risk, _ = self._at_risk(f)
        steps = self._mass * self.emphasis[self._time] / at_risk
        means = _sums(self._layout, self._weights * hazard * change) / at_risk
        moved = change * _met(self._layout, steps) - _met(self._layout, steps * means)
        return self._weights * hazard * moved

    def _weigh(self, weights: Array) -> None:
        self._weights, self._deaths = weights, self._by_time(weights * self._event)

    @property
    def _mass(self) -> Array:
        """The weight of the events of each step."""
        return self._deaths[self._time] / self._steps

    def _by_time(self, values: Array, slots: Array | None = None) -> Array:
        slots = self._slot if slots is None else slots
        return np.bincount(slots, values, len(self._times))

    def _at_risk(self, f: Array) -> tuple[Array, Array, float]:
        """Relative hazards and their sum over each risk set, both over exp(top)."""
        top = f.max(initial=-np.inf)
        hazard = np.exp(f - top)
        at_risk = _sums(self._layout, self._weights * hazard)
        return hazard, np.maximum(at_risk, 1e-300), top

    def coupling(self, f: Array, change: Array) -> Array:
        """What the risk sets take off the diagonal curvature, times a change in f."""
        hazard, at_risk, _ = self._at_risk(f)
        means = _sums(self._layout, self._weights * hazard * change) / at_risk
        return self._weights * hazard * _met(self._layout, self._mass * means / at_risk)

    def centring(self, f: Array, columns: Array) -> Array:
        """What makes each row's weighted residual times x its score residual.

        That is w ∫ (x - x̄(t)) dM(t), with x̄ the mean over the risk set (Lin and Wei,
        1989). `columns` has an x in each column, and the result is laid out alike.
        """
        hazard, at_risk, _ = self._at_risk(f)
        centring = np.empty(columns.shape)
        for k, x in enumerate(columns.T):
            means = _sums(self._layout, self._weights * hazard * x) / at_risk
            at_death = self._by_time(means / self._steps, self._time)[self._slot]
            expected = hazard * _met(self._layout, self._mass * means / at_risk)
            centring[:, k] = self._weights * (expected - self._event * at_death)
        return centring

    def reaction(self, f: Array, reweighting: Array, noise: Array) -> Array:
        """The change in the weighted residuals as the baseline hazard adapts.

        It adapts to a small change in the weights, and to `noise` in the rows' numbers
        of events, which falls along their time at risk as their expected events do.
        """
        hazard, at_risk, _ = self._at_risk(f)
        steps = self._mass / at_risk
        exposure = np.maximum(_met(self._layout, steps), 1e-300)
        rates = np.where(exposure > 1e-300, noise / exposure, 0.0)
        rates = rates - reweighting * hazard
        extra = self._by_time(reweighting * self._event)[self._time] / self._steps
        extra += steps * _sums(self._layout, rates)
        return -self._weights * hazard * _met(self._layout, extra / at_risk)

    def jumps(self, f: Array) -> tuple[Array, float]:
        """Those of all baseline hazards in turn, times exp of the second value."""
        _, at_risk, top = self._at_risk(f)
        return self._by_time(self._mass / at_risk, self._time)[self._deaths > 0], top

    def baselines(self, f: Array) -> dict[int, Baseline]:
        """By the code of each stratum."""
        _, at_risk, top = self._at_risk(f)
        hazard = self._by_time(self._mass / at_risk, self._time)
        borders = Layout(*self._layout).borders
        baselines = {}
        for stratum in np.split(np.arange(len(hazard)), borders[1:-1]):
            steps = stratum[self._deaths[stratum] > 0]
            baselines[int(self._strata[stratum[0]])] = Baseline(
                self._times[steps],
                np.log(hazard[steps].cumsum()) - top,
                float(self._times[stratum[-1]]),
            )
        return baselines

    def least_risk(self) -> float:
        """That of a fit which knew who dies when."""
        return float(self._mass @ np.log(self._deaths[self._time] * (1 - self._gone)))

    def evaluate(self, f: Array) -> tuple[Array, Array]:
        """Each row's term of the negative partial log-likelihood, and its residual."""
        hazard, at_risk, top = self._at_risk(f)
        logs = self._by_time(np.log(at_risk) / self._steps, self._time)[self._slot]
        expected = hazard * _met(self._layout, self._mass / at_risk)
        return self._event * (logs + top - f), self._event - expected
