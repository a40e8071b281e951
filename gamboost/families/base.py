"""The base class of all losses."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gamboost._errors import DataError, FitError
from gamboost._types import Array
from gamboost.families import numerics, rows, scales
from gamboost.families.objective import Objective, loss_and_gradient
from gamboost.families.spread import Noise, is_discrete


class Support(NamedTuple):
    """The responses that a family can take."""

    words: str
    holds: Callable[[Array], Array]


COUNTS = Support("0 or more", lambda y: y >= 0)
POSITIVE = Support("positive", lambda y: y > 0)


class Family:
    """The base class for a loss of your own, in plain NumPy.

    A subclass defines `loss` and `negative_gradient`. It may also override `start`,
    `response` and `curvature`. Every constraint, `cvrisk` and `confint` then work
    with it.

    Attributes
    ----------
    smooth : bool
        Whether the loss is differentiable. If so, a step that would raise the
        in-bag risk is halved. Set it to False for a loss with kinks.

    Examples
    --------
    >>> import numpy as np
    >>> import gamboost as gb
    >>> class LogCosh(gb.Family):
    ...     def loss(self, y, f):
    ...         return np.logaddexp(y - f, f - y) - np.log(2)
    ...
    ...     def negative_gradient(self, y, f):
    ...         return np.tanh(y - f)
    >>> data = {"x": np.arange(50.0), "y": np.arange(50.0) / 10}
    >>> res = gb.gamboost("y ~ bols(x)", data, family=LogCosh(), mstop=500)
    >>> round(float(res.params["x"]), 3)
    0.1
    """

    smooth: ClassVar[bool] = True
    _response_type: ClassVar[str] = "number"  # or binary, ordinal, nominal, survival
    _parameters: ClassVar[tuple[str, ...]] = ("",)
    _has_level: ClassVar[bool] = True  # a constant in the predictor means something
    _unit: ClassVar[float] = 1.0  # the loss times this is half the deviance
    _support: ClassVar[Any] = None
    _constants: ClassVar[tuple[str, ...]] = ()

    def loss(self, y: Array, f: Array) -> Array:
        """The loss of each row, for responses `y` and predictor values `f`."""
        raise FitError(f"{type(self).__name__} must define loss(self, y, f).")

    def negative_gradient(self, y: Array, f: Array) -> Array:
        """Minus the derivative of each row's loss by `f`, or a fixed multiple."""
        raise FitError(
            f"{type(self).__name__} must define negative_gradient(self, y, f)."
        )

    def response(self, f: Array) -> Array:
        """The prediction on the scale of the response; `f` itself by default."""
        return f

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        """The constant to start from; by default the one with the smallest risk."""
        shift = np.zeros(len(y)) if offset is None else offset
        guess, step = self._first_guess(y, weights, shift)
        with np.errstate(all="ignore"):
            return numerics.descend(
                lambda c: weights @ self.negative_gradient(y, shift + c), guess, step
            )

    def curvature(self, y: Array, f: Array) -> Array:
        """Minus the derivative of `negative_gradient`; numerical by default."""
        h = 1e-5 * (np.abs(f).mean() or 1.0)
        return (self.negative_gradient(y, f - h) - self.negative_gradient(y, f + h)) / (
            2 * h
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _start(self, y: Array, weights: Array, offsets: Any) -> Array:
        return np.array([self.start(y, weights, offsets[0])], float)

    def _first_guess(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[float, float]:
        """Where the search for the start begins, and its first stride."""
        return 0.0, 1.0

    def _newton_step(self, y: Array, weights: Array, f: Array) -> float:
        """The step length of which nu="auto" is a tenth."""
        curvature = numerics.mean(self.curvature(y, f), weights) if self.smooth else 0
        return 1 / curvature if curvature > 0 else numerics.robust_scale(y - f, weights)

    def _evaluate(self, y: Array, f: Array) -> tuple[Array, Array]:
        """The loss less `_constant`, and the negative gradient, sharing their work."""
        return loss_and_gradient(self, y, f)

    @property
    def _row(self) -> tuple[rows.Row, float] | None:
        """`_evaluate` as a function that compiles, with its setting."""
        return None

    def _constant(self, y: Array) -> Array | None:
        """The part of the loss that does not depend on `f`."""
        return None

    def _trials(self, y: Array) -> Array | float:
        """How many cases each row stands for."""
        return 1.0

    def _check(self, y: Array, weights: Array, name: str) -> None:
        """Raise a DataError if these responses leave nothing to fit."""

    @property
    def _open(self) -> bool:
        """Whether `_tuned` has something to estimate."""
        return False

    @property
    def _pilot(self) -> "Family | None":
        """The family of a first fit, if `_settled` must follow that."""
        return None

    def _tuned(self, y: Array, weights: Array, f: Array) -> "Family":
        """This family with its nuisance parameter, if any, estimated at `f`."""
        return self

    def _tuned_beside(self, y: Array, weights: Array, f: Array, edf: float) -> "Family":
        """The same, where penalised terms have fitted `edf` degrees of freedom."""
        return self._tuned(y, weights, f)

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        return np.nan

    def _least_loss(self, y: Array) -> Array:
        """Each row's loss under a perfect fit, from which its deviance counts."""
        identity = type(self).response is Family.response
        return self.loss(y, y) if identity else np.full(len(y), np.nan)

    def _residuals(self, y: Array, weights: Array, f: Array) -> Array:
        return y - self.response(f)

    def _deviance_residuals(self, y: Array, weights: Array, f: Array) -> Array:
        excess = self._unit * (self.loss(y, f) - self._least_loss(y))
        return np.sign(self._residuals(y, weights, f)) * np.sqrt(2 * excess.clip(0))

    def _pearson_residuals(self, y: Array, weights: Array, f: Array) -> Array | None:
        return None

    def _distribution(self, f: Array, noise: Noise) -> Any:
        """That of the response, as in `families.spread`; None if the loss has none."""
        return None

    def _probabilities(
        self, y: Array, weights: Array, f: Array, noise: Noise
    ) -> tuple[Array, Array] | None:
        """The probability of a smaller response than each row's, and of no larger."""
        return probabilities(self._distribution(f, noise), y, noise.size)

    @property
    def _scales(self) -> tuple[scales.Scale, ...]:
        identity = type(self).response is Family.response
        return (scales.RESPONSE if identity else scales.UNKNOWN,)

    def _bind(self, y: Array, weights: Array, inbag: int) -> Objective:
        return Objective(self, y, weights, inbag)


def probabilities(
    distribution: Any, y: Array, size: Any = 1.0
) -> tuple[Array, Array] | None:
    if distribution is None:
        return None
    if not is_discrete(distribution):
        upper = distribution.cdf(y)
        return np.where(y == 0, distribution.cdf(y - 1e-300), upper), upper
    if not np.allclose(y * size, total := np.round(y * size)):
        return None
    return distribution.cdf(total - 1), distribution.cdf(total)


def check_support(family: Any, y: Array, name: str) -> None:
    """Name the first response that a family cannot take."""
    y = y[:, 0] if y.ndim == 2 else y
    if family._support and not (valid := family._support.holds(y)).all():
        raise DataError(
            f"The response {name!r} must be {family._support.words} for {family!r}, "
            f"but {(~valid).sum()} row(s) are not, such as {y[~valid][0]:g}. Mend "
            "them, or change the family."
        )
