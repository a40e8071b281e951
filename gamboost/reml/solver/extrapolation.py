"""Anderson's (1965) acceleration of an iteration x → F(x) that settles only slowly.

The noise, the variance of random effects and the size of all other effects follow each
other in many short steps. Among the last few F(x), with weights that add up to 1, it
takes the mix whose steps in β would cancel best (Walker and Ni, 2011).
"""

import numpy as np

from gamboost._types import Array
from gamboost.reml.algebra.cholesky import Factorisation

_MEMORY = 6
_SETBACK = (
    4.0  # a growth in the squared length of the steps, after which it starts anew
)
_FARTHEST = 0.7  # in any log of the state


class Extrapolation:
    def __init__(self) -> None:
        self._history: list[tuple[Array, Array, Array]] = []

    def __call__(
        self, step: Array, beta: Array, state: Array, factor: Factorisation
    ) -> tuple[Array, Array]:
        """From a `step` that has led to `beta` and to a `state`, a better pair."""
        self._history = [*self._history[1 - _MEMORY :], (step, beta, state)]
        steps, betas, states = map(np.column_stack, zip(*self._history, strict=True))
        pulls = factor.information.times(steps) + factor.precision.times(steps)
        products = steps.T @ pulls
        if products[-1, -1] > _SETBACK * products.diagonal().min():
            self._history = self._history[-1:]
            return beta, state
        changes = np.diff(np.eye(len(products)))
        normal = changes.T @ products @ changes
        normal += np.diag(1e-8 * normal.diagonal() + 1e-300)
        mix = changes @ np.linalg.solve(normal, -changes.T @ products[:, -1])
        # A leap backwards would be towards a point that the iteration is leaving.
        if mix.any() and (betas @ mix) @ pulls[:, -1] < -0.9 * products[-1, -1]:
            mix = np.zeros(len(mix))
        mix /= max(np.abs(states @ mix).max() / _FARTHEST, 1)
        return beta + betas @ mix, state + states @ mix
