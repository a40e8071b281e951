"""The contract between a family and the rest of the package.

Shapes: `y` has an entry, or a row of columns, for each of n rows, and `weights` is
(n,). `f` is a sequence with an (n,) predictor for each of the `parameters`, followed by
the `constants`, which may be single numbers.
"""

from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from gamboost._errors import DataError, FitError
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.distributions import Dispersion, probabilities
from gamboost.families.parameters import LOCATION, Parameter

Predictors = Sequence[Array]
Offsets = Sequence[Array | None]
# Each row's information on two entries k <= l of `f`; a pair that is absent has 0.
Information = dict[tuple[int, int], Array]
Values = tuple[Any, ...]  # what a `row` returns


class Support(NamedTuple):
    """The responses that a family can take."""

    words: str
    holds: Callable[[Array], Array]


COUNTS = Support("0 or more", lambda y: y >= 0)
POSITIVE = Support("positive", lambda y: y > 0)


class Loss:
    """What a family is and does. `family.loss_of` gives the one behind a `Family`.

    A subclass lists its `parameters` and states its loss as a `row`. Where no function
    of one row will do, it overrides `variable_part` and `gradients` instead. All else
    has a default.
    """

    # Its parameters

    parameters: tuple[Parameter, ...] = (LOCATION,)  # those that have terms
    constants: tuple[str, ...] = ()  # the names of those that have none
    has_level = True  # whether a constant in the predictor means something

    # Its response

    response_type = "number"  # or binary, ordinal, nominal, survival
    support: Support | None = None
    counts = False  # whether the response is a number of events

    # What kind of loss it is

    is_likelihood = False  # a whole negative log-likelihood, with no scale beside it
    has_dispersion = False  # a GLM's: a row's variance is a multiple of the family's
    has_mean = True  # whether `typical` is the mean, if it has several parameters
    has_unit_scale = False  # whether the family itself says how much a response varies
    has_risk_sets = False  # a partial likelihood, in which rows depend on each other
    is_quasi = False  # its likelihood is that of the family without the dispersion
    is_custom = False  # a user wrote it
    is_normal = False  # its loss is the squared error
    half_deviance = 1.0  # the loss times this is half the deviance
    # If the second predictor is the log of a spread: the variance has it to this power.
    variance_power = 0
    # row(*columns(y), *f, *settings) returns a row's loss less its `constant`, and the
    # negative gradient by each entry of f. NumPy and compiled code both call it.
    # It is a plain function, so a subclass wraps it in `staticmethod`.
    row: Any = None
    objective: Any = None  # a subclass of `Objective`, if boosting needs another

    def __init__(self, family: Any) -> None:
        self.family = family

    def __reduce__(self) -> Any:
        return methodcaller("_as_loss"), (self.family,)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def smooth(self) -> bool:
        return self.family.smooth

    @property
    def quantile(self) -> float | None:
        """Its level, if the loss is a multiple of the check loss."""
        return None

    @property
    def compiles(self) -> bool:
        """Whether compiled code can iterate on its own, in most resamples."""
        return self.row is not None and len(self.constants) <= 1

    @property
    def is_discrete(self) -> bool:
        return self.counts or self.response_type in ("binary", "ordinal", "nominal")

    @property
    def has_log_link(self) -> bool:
        """Whether the first predictor is the log of the mean response."""
        return self.response_type != "survival" and self.parameters[0].link.is_log

    def with_levels(self, levels: tuple[Any, ...]) -> Any:
        """The family for a response with these labels."""
        return self.family

    # One row's loss, gradient and information

    @property
    def settings(self) -> tuple[float, ...]:
        """The family's one fixed number, if `row` takes one."""
        return ()

    def columns(self, y: Array) -> tuple[Array, ...]:
        """What `row` reads of a response."""
        return (means(y),)

    def _row(self, y: Array, f: Predictors) -> Values:
        if self.row is None:
            raise FitError(
                f"{type(self.family).__name__} must define loss(self, y, f) and "
                "negative_gradient(self, y, f)."
            )
        return self.row(*self.columns(y), *f, *self.settings)

    def variable_part(self, y: Array, f: Predictors) -> Array:
        return self._row(y, f)[0]

    def constant(self, y: Array) -> Array | None:
        """The part of the loss that does not depend on `f`."""
        return None

    def value(self, y: Array, f: Predictors) -> Array:
        """Each row's loss."""
        loss, constant = self.variable_part(y, f), self.constant(y)
        return loss if constant is None else loss + constant

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        """Minus the derivative of each row's loss, by each entry of `f`."""
        return list(self._row(y, f)[1 : 1 + len(f)])

    def information(self, y: Array, f: Predictors) -> Information:
        """Each row's second derivatives, or their expectation."""
        # For one predictor, a central difference of the gradient will do.
        h = 1e-5 * (np.abs(f[0]).mean() or 1.0)
        (before,), (after,) = (self.gradients(y, [f[0] + step]) for step in (-h, h))
        return {(0, 0): (before - after) / (2 * h)}

    def trials(self, y: Array) -> Array | float:
        """How many single observations each response is the mean of."""
        return 1.0

    # Starting a fit

    def check(self, y: Array, weights: Array, name: str) -> None:
        """Raise a DataError if these responses leave nothing to fit."""
        self.check_support(y, name)
        if self.support is COUNTS and weights @ means(y) == 0:
            raise DataError(
                f"The response {name!r} is 0 in every row, so there is no rate to fit."
            )

    def check_support(self, y: Array, name: str) -> None:
        """Name the first response that the family cannot take."""
        if self.support is None:
            return
        y = means(y)
        valid = self.support.holds(y)
        if not valid.all():
            raise DataError(
                f"The response {name!r} must be {self.support.words} for "
                f"{self.family!r}, but {(~valid).sum()} row(s) are not, such as "
                f"{y[~valid][0]:g}. Mend them, or change the family."
            )

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        """The best constant for each entry of `f`; an offset of None is 0."""
        offset = np.zeros(len(y)) if offsets[0] is None else offsets[0]

        def slope(level: float) -> float:
            return float(weights @ self.gradients(y, [offset + level])[0])

        with np.errstate(all="ignore"):
            guess, stride = self.bracket(y, weights, offset)
            return np.array([numerics.descend(slope, guess, stride)])

    def best_constants(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        """Those of the null deviance, where they would be a poor `start`."""
        return self.start(y, weights, offsets)

    def rough_fit(self, y: Array) -> Array | None:
        """Each row's own first predictor, if a joint fit must begin near those.

        From a constant, parameters of shape could run off after what is only a trend.
        """
        return None

    def bracket(self, y: Array, weights: Array, offset: Array) -> tuple[float, float]:
        """Where the search for the start begins, and its first stride."""
        return 0.0, 1.0

    def newton_step(self, y: Array, weights: Array, f: Predictors) -> float:
        """The step length of which nu="auto" is a tenth."""
        if self.smooth:
            curvature = numerics.mean(self.information(y, f)[0, 0], weights)
            if curvature > 0:
                return 1 / curvature
        return numerics.robust_scale(y - f[0], weights)

    # A nuisance parameter is a setting that the user has left to the fit.

    @property
    def has_nuisance(self) -> bool:
        """Whether one is estimated anew in each iteration."""
        return False

    @property
    def pilot(self) -> Any:
        """If one is estimated only once: the family of the first fit that it needs."""
        return None

    def with_nuisance(
        self,
        y: Array,
        weights: Array,
        f: Predictors,
        *,
        edf: float = 0.0,
        precision: Array | None = None,
    ) -> "Loss":
        """With either kind estimated at `f`, where penalised terms have `edf`.

        Here and in `log_likelihood`, the `weights` include any `precision`.
        """
        raise NotImplementedError

    def with_setting(self, value: float) -> "Loss":
        """With this value of a parameter that it estimates in each iteration."""
        raise NotImplementedError

    def at(self, y: Array, weights: Array, f: Predictors, edf: float = 0.0) -> "Loss":
        """The loss as an iteration at `f` has it."""
        return self.with_nuisance(y, weights, f, edf=edf) if self.has_nuisance else self

    # Predicting

    @property
    def outputs(self) -> Sequence[Any]:
        """The names of the columns of `responses`."""
        return self.names

    def responses(self, f: Predictors) -> Predictors:
        """The columns of a prediction."""
        pairs = zip(self.parameters, f, strict=False)
        return tuple(parameter.link.inverse(values) for parameter, values in pairs)

    def typical(self, f: Predictors) -> Array:
        """What stands for the response, such as its mean."""
        return self.responses(f)[0]

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        """That of the response, with the methods of scipy's; None if there is none."""
        return None

    # Judging a fit

    def risk(self, y: Array, weights: Array, f: Predictors) -> float:
        """The weighted loss of some rows on their own."""
        return float(weights @ self.value(y, f))

    def log_likelihood(
        self,
        y: Array,
        weights: Array,
        f: Predictors,
        precision: Array | None = None,
        scale: float | None = None,
    ) -> float:
        """At the most likely scale, if the family has one and none is given."""
        return np.nan

    def saturated(self, y: Array) -> Array:
        """Each row's loss under a perfect fit, from which its deviance counts."""
        return self.value(y, [y])

    def most_likely_scale(
        self, y: Array, weights: Array, f: Predictors, precision: Array | None
    ) -> float:
        """If it has a dispersion, and its response is continuous."""
        raise NotImplementedError

    @property
    def has_free_scale(self) -> bool:
        """Whether `extra_parameters` counts one for a scale."""
        return False

    @property
    def extra_parameters(self) -> int:
        """How many `log_likelihood` has had estimated, beside the entries of `f`."""
        return self.has_free_scale + (self.has_nuisance or bool(self.pilot))

    @property
    def exposure_power(self) -> float:
        """An exposure multiplies the mean, and to this power it is a precision too."""
        return 0.0

    def expected_events(self, f: Predictors) -> Array | None:
        """μ² / V(μ) for one observation, if a response can be a rare event."""
        return None

    def noise(self, y: Array, f: Predictors, scales: Array) -> Array:
        """A squared residual whose mean is the row's scale, if that is in `scales`."""
        information = np.maximum(self.information(y, f)[0, 0], 1e-300)
        return self.gradients(y, f)[0] ** 2 / information

    def residuals(self, y: Array, weights: Array, f: Predictors) -> Array:
        return means(y) - self.typical(f)

    def pearson_residuals(
        self, y: Array, weights: Array, f: Predictors
    ) -> Array | None:
        return None

    def deviance_residuals(
        self, y: Array, weights: Array, f: Predictors
    ) -> Array | None:
        excess = self.half_deviance * (self.value(y, f) - self.saturated(y))
        return np.sign(self.residuals(y, weights, f)) * np.sqrt(2 * excess.clip(0))

    def probabilities(
        self, y: Array, weights: Array, f: Predictors, dispersion: Dispersion
    ) -> tuple[Array, Array] | None:
        """The probability of a smaller response than each row's, and of no larger."""
        distribution = self.distribution(f, dispersion)
        return probabilities(distribution, means(y), dispersion.size)

    def events(self, y: Array, weights: Array) -> float:
        """The number of events, successes or counts; NaN for any other response."""
        if self.response_type == "survival":
            return float(weights @ y[:, 1])
        counted = self.counts or self.response_type == "binary"
        total = float(weights @ means(y)) if counted else np.nan
        return total if np.isclose(total, np.round(total), rtol=1e-9) else np.nan

    def risk_sets(self, y: Array, weights: Array) -> Any:
        """The `RiskSets` of these rows, if it `has_risk_sets`."""
        raise NotImplementedError


def means(y: Array) -> Array:
    """The response itself, without the columns that may come with it."""
    return y[:, 0] if np.ndim(y) == 2 else y
