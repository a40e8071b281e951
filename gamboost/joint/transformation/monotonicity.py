"""The constraint that h rises in the response, whatever the covariates.

A term's rows lie in the convex hull of a few corners. So it is enough that each step
from one coefficient of the response to the next is positive, for every choice of one
corner from each term. Those choices are too many to list, but the worst is found term
by term. So the programme gets only the rows that it turns out to break, as in Kelley's
(1960) cutting planes.
"""

import numpy as np

from gamboost._types import Array
from gamboost.joint.design import JointDesign
from gamboost.learners.conditional import Baseline, Conditional
from gamboost.learners.term import about

_LEAST_RISE = 0.01  # of h over the range of the response, so that a density is positive
_ROUNDING = 1e-9


class Monotonicity:
    """`terms` are the positions of those that it concerns."""

    def __init__(self, design: JointDesign) -> None:
        self._size, self._slices, self._hulls = design.size, design.slices, {}
        for j, term in enumerate(design.terms):
            if isinstance(term.basis, Baseline):
                sites, self._hulls[j] = term.basis.sites(), np.ones((1, 1))
                self._least = _LEAST_RISE * np.diff(sites) / np.ptp(sites)
            elif isinstance(term.basis, Conditional):
                with about(term.label):
                    self._hulls[j] = term.basis.left.hull()
        self.terms = list(self._hulls)

    def _steps(self, theta: Array) -> dict[int, Array]:
        """Each term's part in the steps of h, as (corners, steps)."""
        return {
            j: -np.diff(hull @ theta[self._slices[j]].reshape(hull.shape[1], -1))
            for j, hull in self._hulls.items()
        }

    def violation(self, theta: Array) -> float:
        """By how much the worst step falls short."""
        if not self.terms:
            return 0.0
        worst = sum(steps.min(axis=0) for steps in self._steps(theta).values())
        return float(np.max(self._least - worst, initial=0))

    def cuts(self, theta: Array) -> tuple[Array, Array]:
        """Broken rows C and their limits c, for Cθ ≥ c.

        Each is the worst choice for one step, with at most one term's corner changed to
        another that is worse than the corners beside it.
        """
        if self.violation(theta) < _ROUNDING:
            return np.zeros((0, self._size)), np.zeros(0)
        steps = self._steps(theta)
        worst = np.array([part.argmin(axis=0) for part in steps.values()])
        short = self._least - sum(part.min(axis=0) for part in steps.values())
        chosen = set()
        for place, part in enumerate(steps.values()):
            padded = np.pad(part, ((1, 1), (0, 0)), constant_values=np.inf)
            dips = (part <= padded[:-2]) & (part <= padded[2:])
            broken = part - part.min(axis=0) < short - _ROUNDING / 2
            for corner, k in np.argwhere(dips & broken).tolist():
                corners = worst[:, k].tolist()
                corners[place] = corner
                chosen.add((k, *corners))
        rows, choices = np.zeros((len(chosen), self._size)), sorted(chosen)
        differences = -np.diff(np.eye(len(self._least) + 1), axis=0)
        for row, (k, *corners) in zip(rows, choices, strict=True):
            for (j, hull), corner in zip(self._hulls.items(), corners, strict=True):
                row[self._slices[j]] = np.outer(hull[corner], differences[k]).ravel()
        return rows, self._least[[k for k, *_ in choices]]
