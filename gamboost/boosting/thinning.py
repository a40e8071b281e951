"""Folds for a small table of counts, which hold out events and trials, not rows.

A held-out cell of such a table takes all that is known of its level with it. Events
that are dealt at random make two independent tables with the same cells instead.
"""

from dataclasses import replace

import numpy as np

from gamboost._types import Array
from gamboost.boosting.loop.problem import Problem
from gamboost.model.weights.folds import Seed
from gamboost.model.weights.weighting import are_ratios, sizes_of

_INSIDE = 2 / 3  # about the share of distinct cases in a bootstrap sample


def events(problem: Problem) -> Array | None:
    """Each row's count, or its successes and failures, if their noise is known."""
    loss, y = problem.loss, problem.y
    if not (loss.has_dispersion and loss.has_unit_scale) or loss.has_nuisance:
        return None
    if loss.counts and y.ndim == 1:
        values, sizes = y, sizes_of(loss, y, problem.precision)
        counts = (y * sizes).round()
    elif loss.response_type == "binary" and y.ndim == 2 and y[:, 1].max() > 1:
        values, sizes = y.T
        counts = (np.column_stack([values, 1 - values]) * y[:, 1:]).round()
    else:
        return None
    return counts.astype(np.int64) if are_ratios(values, sizes) else None


def thinned(problem: Problem, counts: Array, seed: Seed) -> Problem:
    """The problem with some of its `events` in the bag and the rest held out."""
    inside = np.random.default_rng(seed).binomial(counts, _INSIDE)
    return replace(
        problem,
        y=_response(problem, inside / _INSIDE),
        held_out_y=_response(problem, (counts - inside) / (1 - _INSIDE)),
    )


def _response(problem: Problem, counts: Array) -> Array:
    if counts.ndim == 1:
        sizes = sizes_of(problem.loss, problem.y, problem.precision)
        return counts / np.where(sizes, sizes, 1)
    trials = counts.sum(axis=1)
    return np.column_stack([counts[:, 0] / np.where(trials, trials, 1), trials])
