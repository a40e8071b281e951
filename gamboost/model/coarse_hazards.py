"""Baseline hazards that give away no row, for a file without data.

Breslow's jump at an event is one over the summed hazard of those at risk, so two
successive jumps give the hazard of whoever left between them. Here the events go into
blocks. Within each, the times are spread evenly and the jumps are equal, so that the
cumulative hazard is exact only between blocks.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gamboost._types import Array
from gamboost.families.builtin.risk_sets import Baseline, strata_of
from gamboost.model.bound_model import BoundModel

BLOCK = 10  # events, at the least
FEWEST_EVENTS = 3  # a stratum with fewer loses its baseline, unless it has none


def coarsened(baselines: dict[int, Baseline], model: BoundModel) -> dict[int, Baseline]:
    """By the code of each stratum that has events enough."""
    events = _events(baselines, model)
    return {
        code: _in_blocks(baseline, events[code])
        for code, baseline in baselines.items()
        if not 0 < events[code].sum() < FEWEST_EVENTS
    }


def _events(baselines: dict[int, Baseline], model: BoundModel) -> dict[int, Array]:
    """How many rows have their event at each time; one, if the rows are gone."""
    counts: Array = np.ones(sum(len(baseline.times) for baseline in baselines.values()))
    if model.training:
        y = model.training.y
        y = y[(model.weighting.cases > 0) & (y[:, 1] > 0)]
        pairs = np.column_stack([strata_of(y), y[:, 0]])
        counts = np.unique(pairs, axis=0, return_counts=True)[1]
    ends = np.cumsum([len(baseline.times) for baseline in baselines.values()])
    return dict(zip(baselines, np.split(counts, ends[:-1]), strict=True))


def _block_ends(events: Array) -> list[int]:
    """One past the last time of each block. The last block takes what is left over."""
    ends, count = [], 0
    for k, at_time in enumerate(events.tolist(), start=1):
        count += at_time
        if count >= BLOCK:
            ends.append(k)
            count = 0
    return [*ends[:-1], len(events)]


def _in_blocks(baseline: Baseline, events: Array) -> Baseline:
    if not len(events):
        return baseline
    times, logs = baseline.times.copy(), baseline.log_hazard.copy()
    edges = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
    for first, end in pairwise([0, *_block_ends(events)]):
        count = end - first
        if count > 1:  # else many events share this time, and it is no row's own
            steps = np.arange(1, count + 1)
            times[first:end] = np.interp(steps - 0.5, (0, count), edges[[first, end]])
            before = np.exp(logs[first - 1] - logs[end - 1]) if first else 0.0
            shares = before + (1 - before) * steps / count
            logs[first:end] = logs[end - 1] + np.log(shares)
    return replace(baseline, times=times, log_hazard=logs)
