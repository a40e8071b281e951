"""The degrees of freedom of a boosted fit, with no n × n matrix."""

from collections.abc import Iterator

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.boosting.loop.booster import Booster
from gamboost.boosting.loop.problem import Problem
from gamboost.linalg.design import ArrayDesign


def replay(
    problem: Problem, weights: Array, selected: Array
) -> Iterator[tuple[float, float]]:
    """The trace of the boosting operator and the log-likelihood after each iteration.

    The operator is X M X'W for some M over the learners that are ever selected, and
    has the trace of C = M X'WDX, with D the loss's curvature. A step with hat matrix
    X_j S X_j'W adds nu S X_j'WDX (I - C) to the rows of C that belong to j.
    """
    used = np.unique(selected).tolist()
    ends = np.cumsum([0, *np.diff(problem.predictors[0].design.bounds)[used]])
    if ends[-1] > _limits.LEARNER_COLUMNS:
        raise FitError(
            f"The selected terms have {ends[-1]:,} coefficients, and information "
            f"criteria are limited to {_limits.LEARNER_COLUMNS:,}. Use cvrisk()."
        )
    booster = Booster(problem, weights)
    sample, (selector,) = booster.sample, booster.selectors
    y, weights, (f,) = sample.y, sample.weights, problem.link(booster.fit, sample)
    precision = None if problem.precision is None else problem.precision[sample.rows]
    (design,) = sample.designs
    assert not isinstance(design, ArrayDesign)
    operator, blocks = np.zeros((ends[-1], ends[-1])), dict[int, Array]()
    for _ in selected:
        loss, step = problem.loss.at(y, weights, [f]), booster.step()
        j = step.learner
        if j not in blocks or not loss.is_normal:
            curvature = weights * loss.information(y, [f])[0, 0]
            blocks[j] = design.cross(used, j, curvature).T
        axes = selector.axes(j)
        # A constrained fit is linear while the same rows stay active.
        free = selector.solvers[j].jacobian() @ axes if j in selector.solvers else axes
        k = used.index(j)
        left = blocks[j] - blocks[j] @ operator
        operator[ends[k] : ends[k + 1]] += step.length * axes.T @ (free @ left)
        f = design.advance(j, step.coef, f)
        yield float(np.trace(operator)), loss.log_likelihood(y, weights, [f], precision)
