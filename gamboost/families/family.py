"""The families that users see. Each holds its settings, and names its `Loss`."""

from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.families.links import Link
from gamboost.families.loss import Information, Loss, Offsets, Predictors
from gamboost.families.parameters import LOCATION, Parameter

# Each method that a user can override, and the method of `Loss` that it replaces.
_REPLACES = {
    "loss": "value",
    "negative_gradient": "gradients",
    "curvature": "information",
    "response": "responses",
    "start": "start",
}


class _UsersLoss(Loss):
    """That of a direct subclass of `Family`, of which nothing else is known."""

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        if "responses" not in self.overridden:
            return (LOCATION,)
        return (Parameter("", Link(self.family.response), "linear predictor"),)

    def responses(self, f: Predictors) -> Predictors:
        return f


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
    _loss_type: ClassVar[type[Loss]] = _UsersLoss

    def loss(self, y: Array, f: Array) -> Array:
        """The loss of each row, for responses `y` and predictor values `f`."""
        return self._loss_type.value(loss_of(self), y, [f])

    def negative_gradient(self, y: Array, f: Array) -> Array:
        """Minus the derivative of each row's loss by `f`, or a fixed multiple."""
        return self._loss_type.gradients(loss_of(self), y, [f])[0]

    def response(self, f: Array) -> Array:
        """The prediction on the scale of the response; `f` itself by default."""
        return self._loss_type.responses(loss_of(self), [f])[0]

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        """The constant to start from; by default the one with the smallest risk."""
        return float(self._loss_type.start(loss_of(self), y, weights, [offset])[0])

    def curvature(self, y: Array, f: Array) -> Array:
        """Minus the derivative of `negative_gradient`; numerical by default."""
        return self._loss_type.information(loss_of(self), y, [f])[0, 0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _as_loss(self) -> Loss:
        return loss_of(self)


class Distribution(Family):
    """A family with several parameters. Its `f` has an entry for each."""

    def loss(self, y: Array, f: Any) -> Array:
        """The negative log-likelihood of each row."""
        return self._loss_type.value(loss_of(self), y, f)

    def negative_gradient(  # type: ignore[override]
        self, y: Array, f: Predictors, parameter: int
    ) -> Array:
        """Minus the derivative of the loss by the predictor in position `parameter`."""
        return self._loss_type.gradients(loss_of(self), y, f)[parameter]

    def response(self, f: Any) -> Any:
        """The columns of a prediction, from the predictors."""
        return self._loss_type.responses(loss_of(self), f)

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> Any:
        """The constants with the largest likelihood; `offset` is the first one's."""
        loss = loss_of(self)
        offsets = [offset, *[None] * (len(loss.parameters) - 1)]
        return self._loss_type.start(loss, y, weights, offsets)

    def curvature(self, y: Array, f: Any) -> Array:
        """Each row's information on the first predictor."""
        return self._loss_type.information(loss_of(self), y, f)[0, 0]


class _Overrides:
    """A user's methods, called as those of a `Loss`."""

    def __init__(self, family: Family) -> None:
        self._family = family

    def value(self, y: Array, f: Predictors) -> Array:
        return self._for_each_row(self._family.loss(y, f[0]), f)

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        return [self._for_each_row(self._family.negative_gradient(y, f[0]), f)]

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): self._family.curvature(y, f[0])}

    def responses(self, f: Predictors) -> Predictors:
        return [self._family.response(f[0])]

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        return np.array([self._family.start(y, weights, offsets[0])], float)

    def _for_each_row(self, values: Array, f: Predictors) -> Array:
        if np.shape(values) != np.shape(f[0]):
            raise FitError(
                f"The loss and the negative gradient of {self._family!r} must each "
                "have one value for each row. Do not sum them."
            )
        return np.array(values, dtype=float)


class _DistributionOverrides:
    """The same for a `Distribution`, whose start and information stay ours."""

    def __init__(self, family: Distribution) -> None:
        self._family = family
        self.value, self.responses = family.loss, family.response

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        return [self._family.negative_gradient(y, f, k) for k in range(len(f))]


@cache
def _overridden(kind: type) -> frozenset[str]:
    """The methods of `Loss` that a user's class replaces, perhaps in one of ours."""
    ours = Distribution if issubclass(kind, Distribution) else Family
    return frozenset(
        replaced
        for name, replaced in _REPLACES.items()
        if getattr(kind, name) is not getattr(ours, name)
    )


def loss_of(family: Family) -> Loss:
    """A family's loss, in which each method that a user wrote takes the place of ours.

    The family's inherited methods call those of the class, so `super()` works too.
    """
    loss = family._loss_type(family)  # noqa: SLF001
    if overridden := _overridden(type(family)):  # type: ignore[arg-type]
        methods = (
            _DistributionOverrides(family)
            if isinstance(family, Distribution)
            else _Overrides(family)
        )
        loss.overridden = frozenset(n for n in overridden if hasattr(methods, n))
        vars(loss).update({name: getattr(methods, name) for name in loss.overridden})
    return loss
