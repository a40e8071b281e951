"""The families that users see. Each holds its settings, and names its `Loss`."""

from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.families.links import Link
from gamboost.families.loss import Information, Loss, Offsets, Predictors
from gamboost.families.parameters import LOCATION, Parameter

_METHODS = ("loss", "negative_gradient", "curvature", "response", "start")


class _UsersLoss(Loss):
    """That of a user's subclass of `Family`, of which only its methods are known."""

    is_custom = True

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        kind = type(self.family)
        plain = kind._loss_type.parameters == (LOCATION,)  # noqa: SLF001
        if plain and kind.response is Family.response:
            return (LOCATION,)
        return (Parameter("", Link(self.family.response), "linear predictor"),)

    def variable_part(self, y: Array, f: Predictors) -> Array:
        return self._for_each_row(self.family.loss(y, f[0]), f)

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        return [self._for_each_row(self.family.negative_gradient(y, f[0]), f)]

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): self.family.curvature(y, f[0])}

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        return np.array([self.family.start(y, weights, offsets[0])], float)

    def saturated(self, y: Array) -> Array:
        """Behind a link of the user's, the predictor of a perfect fit is unknown."""
        if self.parameters == (LOCATION,):
            return super().saturated(y)
        return np.full(len(y), np.nan)

    def _for_each_row(self, values: Array, f: Predictors) -> Array:
        if np.shape(values) != np.shape(f[0]):
            raise FitError(
                f"The loss and the negative gradient of {self.family!r} must each "
                "have one value for each row. Do not sum them."
            )
        return np.array(values, dtype=float)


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
    _loss_type: ClassVar[type[Loss]] = Loss

    def loss(self, y: Array, f: Array) -> Array:
        """The loss of each row, for responses `y` and predictor values `f`."""
        return self._loss_type(self).value(y, [f])

    def negative_gradient(self, y: Array, f: Array) -> Array:
        """Minus the derivative of each row's loss by `f`, or a fixed multiple."""
        return self._loss_type(self).gradients(y, [f])[0]

    def response(self, f: Array) -> Array:
        """The prediction on the scale of the response; `f` itself by default."""
        return self._loss_type(self).responses([f])[0]

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        """The constant to start from; by default the one with the smallest risk."""
        loss = loss_of(self)
        search = Loss.start if loss.is_custom else type(loss).start
        return float(search(loss, y, weights, [offset])[0])

    def curvature(self, y: Array, f: Array) -> Array:
        """Minus the derivative of `negative_gradient`; numerical by default."""
        loss = loss_of(self)
        information = Loss.information if loss.is_custom else type(loss).information
        return information(loss, y, [f])[0, 0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _as_loss(self) -> Loss:
        return loss_of(self)


class Distribution(Family):
    """A family with several parameters. Its `f` has an entry for each."""

    def loss(self, y: Array, f: Any) -> Array:
        """The negative log-likelihood of each row."""
        return self._loss_type(self).value(y, f)

    def negative_gradient(  # type: ignore[override]
        self, y: Array, f: Predictors, parameter: int
    ) -> Array:
        """Minus the derivative of the loss by the predictor in position `parameter`."""
        return self._loss_type(self).gradients(y, f)[parameter]

    def response(self, f: Any) -> Any:
        """The columns of a prediction, from the predictors."""
        return self._loss_type(self).responses(f)

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> Any:
        """The constants with the largest likelihood; `offset` is the first one's."""
        loss = self._loss_type(self)
        offsets = [offset, *[None] * (len(loss.parameters) - 1)]
        return loss.start(y, weights, offsets)

    def curvature(self, y: Array, f: Any) -> Array:
        """Each row's information on the first predictor."""
        return self._loss_type(self).information(y, f)[0, 0]


@cache
def _has_own_methods(kind: type) -> bool:
    ours = Distribution if issubclass(kind, Distribution) else Family
    return any(getattr(kind, name) is not getattr(ours, name) for name in _METHODS)


def loss_of(family: Family) -> Loss:
    """A family with a method that a user wrote is known by its methods alone."""
    if not _has_own_methods(type(family)):  # type: ignore[arg-type]
        return family._loss_type(family)  # noqa: SLF001
    if isinstance(family, Distribution):
        raise FitError(
            f"{type(family).__name__} changes a built-in family of several parameters. "
            "A loss of your own has one predictor, and subclasses gb.Family."
        )
    return _UsersLoss(family)
