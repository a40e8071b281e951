"""A family as the other packages see it.

Users subclass `Family`, so its internal hooks have underscores. They are called from
this package alone, and reach the others under the plain names here.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamboost._errors import DataError
from gamboost._types import Array
from gamboost.families import scales
from gamboost.families.base import COUNTS, check_support
from gamboost.families.categorical import Categorical
from gamboost.families.distributions import GammaLSS, GaussianLSS
from gamboost.families.exponential import MeanFamily, means
from gamboost.families.likelihood import Distribution
from gamboost.families.links import LINKS
from gamboost.families.objective import Objective, Predictors, is_users
from gamboost.families.risk_sets import RiskSets
from gamboost.families.robust import Huber
from gamboost.families.scales import Scale
from gamboost.families.spread import Noise
from gamboost.families.survival import CoxPH


@dataclass(frozen=True)
class Loss:
    family: Any  # a `Family` or a `Distribution`

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the predictors; a single one has the empty name."""
        return self.family._parameters

    @property
    def _several(self) -> bool:
        return isinstance(self.family, Distribution)

    @property
    def constants(self) -> tuple[str, ...]:
        """The names of the family's own parameters, which follow the predictors."""
        return self.family._constants

    @property
    def outputs(self) -> list[Any]:
        """The names of the columns of a prediction."""
        return list(self.family._outputs) if self._several else [""]

    @property
    def is_likelihood(self) -> bool:
        """Whether the loss is a whole negative log-likelihood, with no dispersion."""
        return self._several

    @property
    def is_cox(self) -> bool:
        return isinstance(self.family, CoxPH)

    def with_levels(self, levels: tuple[Any, ...]) -> Any:
        """The family for a response with these labels."""
        labelled = isinstance(self.family, Categorical)
        return replace(self.family, levels=levels) if labelled else self.family

    @property
    def pilot(self) -> Any:
        """The family of a first fit, if one is needed before `settled`."""
        return None if self._several else self.family._pilot

    def settled(self, y: Array, weights: Array, f: Predictors, precision: Any) -> Any:
        """The family, with what it takes from the fit of its `pilot`."""
        return self.family._settled(
            y, weights, f[0], 1.0 if precision is None else precision
        )

    @property
    def has_level(self) -> bool:
        """Whether a constant in the predictor means something, unlike in Cox's."""
        return self.family._has_level

    @property
    def response_type(self) -> str:
        return self.family._response_type

    @property
    def compiles(self) -> bool:
        """Whether compiled code can iterate on its own, in most resamples."""
        family = self.family
        if is_users(family, "loss", "negative_gradient"):
            return False
        return family._row is not None or isinstance(
            family, Huber | Categorical | CoxPH
        )

    @property
    def has_dispersion(self) -> bool:
        """Whether a row's variance can be a multiple of the family's own."""
        return isinstance(self.family, MeanFamily)

    @property
    def has_rough_spread(self) -> bool:
        """Whether its spread can allow only roughly for fitted effects, if at all."""
        numbers = self._several and self.response_type == "number"
        return numbers and not isinstance(self.family, GaussianLSS | GammaLSS)

    @property
    def is_discrete(self) -> bool:
        return self.counts or self.response_type in ("binary", "ordinal", "nominal")

    @property
    def averages_levels(self) -> bool:
        """Whether the joint fit can average it over the levels of random effects."""
        if not (self.has_dispersion and self.is_discrete):
            return False
        unbounded = scales.LOG_RATE, *scales.OF_LINKS.values()
        ours = not is_users(self.family, "loss", "negative_gradient")
        return ours and self.scale(0) in unbounded

    def mean_link(self, f: Array, variance: Array) -> Array:
        """The predictor of the mean response, if f has a normal error."""
        for name, scale in scales.OF_LINKS.items():
            if self.scale(0) == scale:
                return LINKS[name].averaged(f, np.sqrt(variance))
        return f + variance / 2

    @property
    def counts(self) -> bool:
        """Whether the response is a number of events."""
        return self.has_dispersion and self.family._counts

    @property
    def has_log_link(self) -> bool:
        """Whether the first predictor is the log of the mean response."""
        if self.scale(0) is scales.UNKNOWN:
            return np.allclose(self.family.response(np.log([0.5, 7.0])), [0.5, 7.0])
        return self.scale(0) in (scales.LOG_RATE, scales.LOG_MEAN, scales.LOG_RISK)

    @property
    def is_open(self) -> bool:
        """Whether a fit estimates a setting of the family, such as a size."""
        return self.family._open

    def fixed_scale(self, y: Array, sizes: Any) -> bool:
        """Whether the family itself says how much this response varies."""
        totals = np.round(means(y) * sizes, 6) if self.counts else y
        return not self.has_dispersion or self.family._scale_range(totals)[0] == 1

    def sizes(self, y: Array, precision: Array | None) -> Array | float:
        """How many single observations each row is worth."""
        return self.family._trials(y) * (1.0 if precision is None else precision)

    def check(self, y: Array, weights: Array, name: str) -> None:
        self.check_support(y, name)
        if self.family._support is COUNTS and weights @ means(y) == 0:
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

    def tuned(
        self, y: Array, weights: Array, f: Predictors, edf: float = 0.0
    ) -> "Loss":
        """With any nuisance parameter estimated at `f`. Penalised terms have `edf`."""
        if self._several:
            return self
        return Loss(self.family._tuned_beside(y, weights, f[0], edf))

    def newton_step(self, y: Array, weights: Array, f: Predictors) -> float:
        return self.family._newton_step(y, weights, f if self._several else f[0])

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

    def typical(self, f: Predictors) -> Array:
        """What stands for the response, such as its mean."""
        return self.family._typical(f) if self._several else self.family.response(f[0])

    def distribution(self, f: Predictors, noise: Noise) -> Any:
        """That of the response, with the methods of scipy's; None if there is none."""
        if self._several:
            return self.family._distribution(f)
        return self.family._distribution(f[0], noise)

    def residuals(self, kind: str, y: Array, weights: Array, f: Predictors) -> Any:
        """Of the kind "response", "pearson" or "deviance"; None if there are none."""
        hook = getattr(self.family, f"_{kind}_residuals".replace("_response", ""))
        return hook(y, f) if self._several else hook(y, weights, f[0])

    def probabilities(
        self, y: Array, weights: Array, f: Predictors, noise: Noise
    ) -> tuple[Array, Array] | None:
        """The probability of a smaller response than each row's, and of no larger."""
        if self._several:
            return self.family._probabilities(y, f)
        return self.family._probabilities(y, weights, f[0], noise)

    def baselines(self, y: Array, weights: Array, f: Predictors) -> Any:
        """A Cox model's baseline hazards; None for any other."""
        return self.risk_sets(y, weights).baselines(f[0]) if self.is_cox else None

    def risk_sets(self, y: Array, weights: Array) -> RiskSets:
        return RiskSets(y, weights, self.family.ties)

    def total(self, y: Array, weights: Array, f: Predictors) -> float:
        """The risk of some rows on their own."""
        with np.errstate(all="ignore"):
            if self._several:
                return float(weights @ self.family.loss(y, f))
            return self.objective(y, weights, len(y)).evaluate(f).risk

    def events(self, y: Array, weights: Array) -> float:
        """The number of events, successes or counts; NaN for any other response."""
        if self.response_type == "survival":
            return float(weights @ y[:, 1])
        counted = self.counts or self.response_type == "binary"
        total = float(weights @ means(y)) if counted else np.nan
        return total if np.isclose(total, np.round(total), rtol=1e-9) else np.nan
