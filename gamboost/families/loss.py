"""A family as the other packages see it.

Users subclass `Family`, so its internal hooks have underscores. They are called from
this package alone, and reach the others under the plain names here.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamboost._types import Array
from gamboost.families.base import Objective
from gamboost.families.exponential import MeanFamily


@dataclass(frozen=True)
class Loss:
    family: Any  # a `Family` or a `Distribution`

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the predictors; a single one has the empty name."""
        return self.family._parameters

    @property
    def response_type(self) -> str:
        return self.family._response_type

    @property
    def rowwise(self) -> bool:
        """Whether a row's loss depends on no other row."""
        return self.family._rowwise

    @property
    def has_dispersion(self) -> bool:
        """Whether a row's variance can be a multiple of the family's own."""
        return isinstance(self.family, MeanFamily)

    @property
    def counts(self) -> bool:
        """Whether the response is a number of events."""
        return self.has_dispersion and self.family._counts

    @property
    def has_log_link(self) -> bool:
        """Whether the first predictor is the log of the mean response."""
        f = np.array([0.5, 2.0])
        several = len(self.parameters) > 1
        mean = self.family.response([f, f])[0] if several else self.family.response(f)
        return self.response_type != "survival" and np.allclose(mean, np.exp(f))

    def sizes(self, y: Array, precision: Array | None) -> Array | float:
        """How many single observations each row is worth."""
        return self.family._trials(y) * (1.0 if precision is None else precision)

    def check(self, y: Array, weights: Array, name: str) -> None:
        self.family._check(y, weights, name)

    def objective(self, y: Array, weights: Array, inbag: int) -> Objective:
        return self.family._bind(y, weights, inbag)

    def start(self, y: Array, weights: Array, offsets: Any) -> Array:
        """The best constant for each predictor, given its offset or None."""
        return self.family._start(y, weights, offsets)

    def tuned(self, y: Array, weights: Array, f: Array) -> "Loss":
        """With the nuisance parameter, if there is one, estimated at `f`."""
        return Loss(self.family._tuned(y, weights, f))

    def newton_step(self, y: Array, weights: Array, f: Array) -> float:
        return self.family._newton_step(y, weights, f)

    def log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Array | None = None
    ) -> float:
        """`weights` include the `precision`, which matters for an estimated scale."""
        return self.family._log_likelihood(
            y, weights, f, 1.0 if precision is None else precision
        )

    def residuals(self, y: Array, weights: Array, f: Array) -> Array:
        return self.family._residuals(y, weights, f)

    def distribution(self, *parameters: Array) -> Any:
        """scipy's distribution of the response, from all of its parameters."""
        return self.family._scipy(*parameters)
