"""The base class of all losses, and a loss bound to one resample."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gamboost._errors import DataError, FitError
from gamboost._native import pieces, share
from gamboost._types import Array
from gamboost.families import compiled, loops, numerics, rows, scales
from gamboost.families.compiled import IN_BAG, JUDGING, OWN, SETTING, Compiled
from gamboost.families.spread import Noise, is_discrete

Predictors = Sequence[Array]


class Support(NamedTuple):
    """The responses that a family can take."""

    words: str
    holds: Callable[[Array], Array]


_LEAST_SHARED = 12_500  # rows that are worth a thread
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
        loss, gradient = self.loss(y, f), self.negative_gradient(y, f)
        if np.shape(loss) != f.shape or np.shape(gradient) != f.shape:
            raise FitError(
                f"The loss and the negative gradient of {self!r} must each have one "
                "value for each row. Do not sum them."
            )
        return np.asarray(loss, dtype=float), np.array(gradient, dtype=float)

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

    def _bind(self, y: Array, weights: Array, inbag: int) -> "Objective":
        return Objective(self, y, weights, inbag)


class Point(NamedTuple):
    """In-bag and out-of-bag risk at the predictors `f`, and work to reuse."""

    risk: float
    outbag: float
    f: Predictors
    memo: Any


class Objective:
    """A family's loss on rows of which the first `inbag` are in the bag."""

    def __init__(self, family: Any, y: Array, weights: Array, inbag: int) -> None:
        self.family = self._untuned = family
        self.y, self.inbag, self._all_weights = y, inbag, weights
        self.weights, self._out_weights = weights[:inbag], weights[inbag:]
        self._own = is_users(family, "loss", "negative_gradient")
        constant = None if self._own else family._constant(y)
        self.constants = (0.0, 0.0) if constant is None else self._sums(constant)

    def _sums(self, loss: Array) -> tuple[float, float]:
        n = self.inbag
        return float(self.weights.dot(loss[:n])), float(self._out_weights.dot(loss[n:]))

    @property
    def compiles(self) -> bool:
        return not self._own and self.family._row is not None

    def _compile(
        self, own: list[Any], y: Any, memory: Any, outputs: int = 1, extra: Any = ()
    ) -> Compiled:
        arrays = [np.asarray(values, float) for values in (y, self._all_weights)]
        memory = np.r_[np.zeros(OWN), memory]
        return Compiled(own, [*arrays, memory, *extra], self.inbag, outputs)

    @cached_property
    def _compiled(self) -> Compiled:
        y = self.y[:, 0] if self.y.ndim == 2 else self.y
        return self._compile([loops.of_one_predictor(self.family._row[0])], y, [])

    def hand_over(self, f: Predictors) -> Compiled:
        """The loss for compiled code, with the family's settings and constants."""
        memory = self._compiled.memory
        memory[SETTING] = memory[JUDGING] = self.family._row[1]
        memory[IN_BAG], memory[IN_BAG + 1] = self.constants
        return self._compiled

    def take_back(self, f: Predictors) -> Predictors:
        """Adopt what compiled code has estimated; return `f` with any constants."""
        return f

    def _evaluate_compiled(
        self, f: Predictors, flat: Array
    ) -> tuple[float, float, Array]:
        """The risk in the bag and out of it, and the negative gradients."""
        loss = self.hand_over(f)
        u = np.empty(loss.room)
        sums = share(
            lambda part: compiled.evaluate(loss.table, part.start, part.stop, flat, u),
            pieces(len(self.y), _LEAST_SHARED),
        )
        inside, outside = map(sum, zip(*sums, strict=True))
        return inside, outside, u

    def evaluate(self, f: Predictors) -> Point:
        if self.compiles:
            risk, outbag, gradient = self._evaluate_compiled(f, f[0])
        else:
            kind = Family if self._own else type(self.family)
            loss, gradient = kind._evaluate(self.family, self.y, f[0])
            risk, outbag = self._sums(loss)
        return Point(risk + self.constants[0], outbag + self.constants[1], f, gradient)

    def gradient(self, parameter: int, point: Point) -> Array:
        """The negative gradient, at least for the rows in the bag."""
        return point.memo

    @property
    def least_information(self) -> list[float]:
        """The least divisor of each predictor's gradient, if there are several."""
        return [1.0]

    def retune(self, f: Predictors) -> None:
        n = self.inbag
        self.family = self._untuned._tuned(self.y[:n], self.weights, f[0][:n])

    def adjusted(self, point: Point) -> Point:
        """With the family's own constants, which follow the predictors, improved."""
        return point


class FollowingObjective(Objective):
    """That of a family whose setting is estimated afresh once, and then followed."""

    def _with(self, setting: float) -> Any:
        raise NotImplementedError

    def take_back(self, f: Predictors) -> Predictors:
        memory = self._compiled.memory
        self.family = self._with(float(memory[SETTING]))
        self.constants = tuple(memory[IN_BAG:OWN])
        return f

    def retune(self, f: Predictors) -> None:
        if self.family is not self._untuned and self.compiles:
            table, setting = self.hand_over(f).table, self.family._row[1]
            if compiled.estimate(table, compiled.FOLLOWER, setting, f[0], f[0]) > 0:
                self.take_back(f)
                return
        super().retune(f)
        if (constant := self.family._constant(self.y)) is not None:
            self.constants = self._sums(constant)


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


def is_users(family: Any, *methods: str) -> bool:
    """Whether a user wrote any of these, perhaps in a subclass of a family of ours."""
    modules = (getattr(type(family), name).__module__ for name in methods)
    return any(not str(module).startswith("gamboost.") for module in modules)


def check_support(family: Any, y: Array, name: str) -> None:
    """Name the first response that a family cannot take."""
    y = y[:, 0] if y.ndim == 2 else y
    if family._support and not (valid := family._support.holds(y)).all():
        raise DataError(
            f"The response {name!r} must be {family._support.words} for {family!r}, "
            f"but {(~valid).sum()} row(s) are not, such as {y[~valid][0]:g}. Mend "
            "them, or change the family."
        )
