"""A family as the other packages see it.

Users subclass `Family`, so its internal hooks have underscores. They are called from
this package alone, and reach the others under the plain names here.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.families.base import (
    COUNTS,
    Objective,
    Predictors,
    check_support,
    probabilities,
)
from gamboost.families.exponential import MeanFamily, proportions
from gamboost.families.scales import Scale
from gamboost.families.spread import Noise
from gamboost.families.survival import CoxPH, RiskSets


@dataclass(frozen=True)
class Loss:
    family: Any  # a `Family` or a `Distribution`

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the predictors; a single one has the empty name."""
        return self.family._parameters

    @property
    def _several(self) -> bool:
        return len(self.parameters) > 1

    @property
    def has_level(self) -> bool:
        """Whether a constant in the predictor means something, unlike in Cox's."""
        return self.family._has_level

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
        mean = self.responses([f] * len(self.parameters))[0]
        return self.response_type != "survival" and np.allclose(mean, np.exp(f))

    @property
    def is_open(self) -> bool:
        """Whether a fit estimates a setting of the family, such as a size."""
        return self.family._open

    def fixed_scale(self, y: Array, sizes: Any) -> bool:
        """Whether the family itself says how much this response varies."""
        totals = np.round(y * sizes, 6) if self.counts else y
        return not self.has_dispersion or self.family._scale_range(totals)[0] == 1

    def sizes(self, y: Array, precision: Array | None) -> Array | float:
        """How many single observations each row is worth."""
        return self.family._trials(y) * (1.0 if precision is None else precision)

    def check(self, y: Array, weights: Array, name: str) -> None:
        self.check_support(y, name)
        if self.family._support is COUNTS and weights @ y == 0:
            raise DataError(
                f"The response {name!r} is 0 in every row, so there is no rate to fit."
            )
        self.family._check(y, weights, name)

    def check_support(self, y: Array, name: str) -> None:
        check_support(self.family, y, name)

    def objective(self, y: Array, weights: Array, inbag: int) -> Objective:
        return self.family._bind(y, weights, inbag)

    def start(self, y: Array, weights: Array, offsets: Any) -> Array:
        """The best constant for each predictor, given its offset or None."""
        return self.family._start(y, weights, offsets)

    def tuned(self, y: Array, weights: Array, f: Predictors) -> "Loss":
        """With the nuisance parameter, if there is one, estimated at `f`."""
        return self if self._several else Loss(self.family._tuned(y, weights, f[0]))

    def newton_step(self, y: Array, weights: Array, f: Array) -> float:
        return self.family._newton_step(y, weights, f)

    def log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Array | None = None
    ) -> float:
        """`weights` include the `precision`, which matters for an estimated scale."""
        return self.family._log_likelihood(
            y, weights, f, 1.0 if precision is None else precision
        )

    def scale(self, k: int) -> Scale:
        return self.family._scales[k]

    def responses(self, f: Predictors) -> Predictors:
        """The columns of a prediction."""
        return (
            self.family.response(f) if self._several else [self.family.response(f[0])]
        )

    def distribution(self, f: Predictors, noise: Noise) -> Any:
        """That of the response, with the methods of scipy's; None if there is none."""
        if self._several:
            return self.family._scipy(*self.family.response(f))
        return self.family._distribution(f[0], noise)

    def residuals(self, kind: str, y: Array, weights: Array, f: Predictors) -> Any:
        """Of the kind "response", "pearson" or "deviance"; None if there are none."""
        if not self._several:
            hook = "_residuals" if kind == "response" else f"_{kind}_residuals"
            return getattr(self.family, hook)(y, weights, f[0])
        law = self.distribution(f, Noise())
        if kind == "deviance":
            return None
        return (y - law.mean()) / (law.std() if kind == "pearson" else 1)

    def probabilities(
        self, y: Array, weights: Array, f: Predictors, noise: Noise
    ) -> tuple[Array, Array] | None:
        """The probability of a smaller response than each row's, and of no larger."""
        if self._several:
            return probabilities(self.distribution(f, noise), y)
        return self.family._probabilities(y, weights, f[0], noise)

    def baselines(self, y: Array, weights: Array, f: Predictors) -> Any:
        """A Cox model's baseline hazards; None for any other."""
        cox = isinstance(self.family, CoxPH)
        return self.risk_sets(y, weights).baselines(f[0]) if cox else None

    def risk_sets(self, y: Array, weights: Array) -> RiskSets:
        return RiskSets(y, weights)

    def total(self, y: Array, weights: Array, f: Predictors) -> float:
        """The risk of some rows on their own."""
        with np.errstate(all="ignore"):
            return self.objective(y, weights, len(y)).evaluate(f).risk

    def events(self, y: Array, weights: Array) -> float:
        """The number of events, successes or counts; NaN for any other response."""
        if self.response_type == "survival":
            return float(weights @ y[:, 1])
        counted = self.counts or self.response_type == "binary"
        total = float(weights @ proportions(y)) if counted else np.nan
        return total if np.isclose(total, np.round(total), rtol=1e-9) else np.nan
