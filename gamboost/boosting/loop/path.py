"""The record of a fit, from which the model after any iteration follows."""

from dataclasses import dataclass, replace

import numpy as np

from gamboost._native import steady_arithmetic
from gamboost._progress import ProgressBar
from gamboost._types import Array
from gamboost.boosting.loop.booster import Booster
from gamboost.boosting.loop.problem import Problem
from gamboost.linalg.coefficients import Coefficients


@dataclass(frozen=True, eq=False)
class Path:
    """Learners are numbered through all predictors, and steps lie end to end."""

    start: Array
    initial: Array
    sizes: Array
    selected: Array
    steps: Array
    risk: Array
    lam: Array
    df: Array
    halved: int
    constants: Array | None = None  # the family's own, after each iteration

    def _ends(self) -> Array:
        ends = np.cumsum(self.sizes[self.selected], dtype=np.int64)
        return np.concatenate([[0], ends])

    def until(self, mstop: int) -> "Path":
        steps = self.steps[: self._ends()[mstop]]
        return replace(
            self,
            selected=self.selected[:mstop],
            steps=steps,
            risk=self.risk[: mstop + 1],
            constants=None if self.constants is None else self.constants[:mstop],
        )

    def positions(self) -> Array:
        """The coefficient that each entry of `steps` belongs to."""
        first = np.cumsum(self.sizes) - self.sizes
        shifts = first[self.selected] - self._ends()[:-1]
        entries = np.arange(len(self.steps), dtype=np.int64)
        return np.repeat(shifts, self.sizes[self.selected]) + entries

    def coefficients(self) -> Coefficients:
        moved = np.bincount(self.positions(), self.steps, len(self.initial))
        start = self.start
        if self.constants is not None and len(self.constants):
            start = np.r_[start[: -self.constants.shape[1]], self.constants[-1]]
        return Coefficients(start, self.initial + moved)


def record(problem: Problem, weights: Array, mstop: int) -> Path:
    """Boost on all the data."""
    with steady_arithmetic(), ProgressBar("Boosting", mstop) as bar:
        booster = Booster(problem, weights)
        initial, risk = booster.fit.coef.copy(), [booster.state.point.risk]
        start, constants = booster.fit.start.copy(), list[Array]()
        selected: list[int] = []
        steps = [np.zeros(0)]
        for batch in booster.run(mstop):
            selected.extend(batch.selected)
            steps.append(batch.steps)
            constants.extend(batch.constants)
            risk.extend(batch.risk)
            bar.update(len(batch.risk))
    sizes = [m.size for p in problem.predictors for m in p.learners]
    return Path(
        start=start,
        initial=initial,
        sizes=np.array(sizes, dtype=np.int64),
        selected=np.array(selected, dtype=np.int64),
        steps=np.concatenate(steps),
        risk=np.array(risk),
        lam=np.concatenate([selector.smoothers.lam for selector in booster.selectors]),
        df=np.concatenate([selector.smoothers.df for selector in booster.selectors]),
        halved=booster.halved,
        constants=np.array(constants) if constants else None,
    )
