"""Quantiles, expectiles and losses that resist outliers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gamboost._errors import check_between
from gamboost._native import row
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.compiled import nuisance
from gamboost.families.compiled.addresses import JUDGING, Compiled
from gamboost.families.family import Family, loss_of
from gamboost.families.loss import Information, Loss, Offsets, Predictors, Values
from gamboost.families.objective import NuisanceObjective, Point


class _LocationLoss(Loss):
    """A loss of the residual y - f."""

    def bracket(self, y: Array, weights: Array, offset: Array) -> tuple[float, float]:
        residuals = y - offset
        median = numerics.quantile(residuals, weights)
        return median, numerics.robust_scale(residuals, weights)


@row
def _quantile(y: Any, f: Any, tau: float) -> Values:
    side = tau - (y < f)
    return (y - f) * side, side


class QuantileLoss(_LocationLoss):
    row = staticmethod(_quantile)

    @property
    def quantile(self) -> float | None:
        return self.family.tau

    @property
    def settings(self) -> tuple[float, ...]:
        return (self.family.tau,)

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        if offsets[0] is None:  # the median, as in mboost
            return np.array([numerics.quantile(y, weights)])
        return np.array([numerics.quantile(y - offsets[0], weights, self.family.tau)])


@dataclass(frozen=True)
class Quantile(Family):
    """The check loss, whose minimiser is the `tau` quantile of the response.

    Parameters
    ----------
    tau : float
        Between 0 and 1.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Quantile(0.75).loss(3.0, 1.0))
    1.5
    """

    tau: float = 0.5
    smooth: ClassVar[bool] = False
    _loss_type = QuantileLoss

    def __post_init__(self) -> None:
        check_between("tau", self.tau, 0, 1)


@row
def _laplace(y: Any, f: Any) -> Values:
    return np.abs(y - f), 1.0 * (y > f) - (y < f)


class LaplaceLoss(_LocationLoss):
    row = staticmethod(_laplace)

    @property
    def quantile(self) -> float | None:
        return 0.5

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        residuals = y if offsets[0] is None else y - offsets[0]
        return np.array([numerics.quantile(residuals, weights)])


@dataclass(frozen=True)
class Laplace(Family):
    """Absolute error, whose minimiser is the median.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Laplace().loss(1.0, 3.0))
    2.0
    """

    smooth: ClassVar[bool] = False
    _loss_type = LaplaceLoss


@row
def _expectile(y: Any, f: Any, tau: float) -> Values:
    pull = np.abs(tau - (y < f)) * (y - f)
    return pull * (y - f), 2 * pull


class ExpectileLoss(_LocationLoss):
    row = staticmethod(_expectile)

    @property
    def settings(self) -> tuple[float, ...]:
        return (self.family.tau,)

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): 2 * np.abs(self.family.tau - (y < f[0]))}

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        if offsets[0] is None:  # the mean, as in mboost
            return np.array([numerics.mean(y, weights)])
        return super().start(y, weights, offsets)


@dataclass(frozen=True)
class Expectile(Family):
    """Squared error, weighted by `tau` above the fit and by 1 - `tau` below it.

    Parameters
    ----------
    tau : float
        Between 0 and 1.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Expectile(0.75).loss(3.0, 1.0))
    3.0
    """

    tau: float = 0.5
    _loss_type = ExpectileLoss

    def __post_init__(self) -> None:
        check_between("tau", self.tau, 0, 1)


@row
def _huber(y: Any, f: Any, d: float) -> Values:
    clipped = np.minimum(np.maximum(y - f, -d), d)
    return clipped * (y - f - clipped / 2), clipped


class _HuberObjective(NuisanceObjective):
    """Judges out of bag with the first d: a shrinking d lowers any fit's loss."""

    _first: Loss | None = None

    @cached_property
    def _compiled(self) -> Compiled:
        memory = np.zeros(2 * nuisance.MOST_CANDIDATES + 2)
        return self._compile([self._row_loop, nuisance.median_residual], self.y, memory)

    def hand_over(self, f: Predictors) -> Compiled:
        compiled = super().hand_over(f)
        compiled.memory[JUDGING] = (self._first or self.loss).family.d
        return compiled

    def evaluate(self, f: Predictors) -> Point:
        self._first = self._first or self.loss
        if self.compiles or self.inbag == len(self.y):
            return super().evaluate(f)
        loss = self._first.value(self.y[self.inbag :], [f[0][self.inbag :]])
        return super().evaluate(f)._replace(outbag=float(self._out_weights @ loss))


class HuberLoss(_LocationLoss):
    row = staticmethod(_huber)

    @property
    def settings(self) -> tuple[float, ...]:
        return (self.family.d or 1.0,)

    @property
    def has_nuisance(self) -> bool:
        return self.family.d is None

    @property
    def objective(self) -> Any:
        return _HuberObjective if self.has_nuisance else None

    def _row(self, y: Array, f: Predictors) -> Values:
        return _huber(y, f[0], *self.at(y, np.ones(np.size(y)), f).settings)

    def information(self, y: Array, f: Predictors) -> Information:
        # The margin keeps the residual that defines d inside, however it rounds.
        clipped = np.abs(self.gradients(y, f)[0])
        return {(0, 0): 1.0 * (np.abs(y - f[0]) <= clipped * (1 + 1e-9))}

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        if not self.has_nuisance:
            return super().start(y, weights, offsets)
        residuals = y if offsets[0] is None else y - offsets[0]
        median = np.full(len(y), numerics.quantile(residuals, weights))
        return self.at(residuals, weights, [median]).start(y, weights, offsets)

    def newton_step(self, y: Array, weights: Array, f: Predictors) -> float:
        if inside := numerics.mean(self.information(y, f)[0, 0], weights):
            return 1 / inside
        return numerics.robust_scale(y - f[0], weights) / self.settings[0]

    def with_setting(self, value: float) -> Loss:
        return loss_of(Huber(value))

    def with_nuisance(
        self,
        y: Array,
        weights: Array,
        f: Predictors,
        *,
        edf: float = 0.0,
        precision: Array | None = None,
    ) -> Loss:
        sizes = np.abs(np.atleast_1d(y - f[0]))
        # A flexible fit all but passes through `edf` rows. This is the others' median.
        level = min(1 + edf / len(sizes), 1.8) / 2
        d = (
            numerics.quantile(sizes, weights, level)
            or numerics.mean(sizes, weights)
            or 1.0
        )
        return loss_of(Huber(d))


@dataclass(frozen=True)
class Huber(Family):
    """Half the squared error for residuals within `d`, and linear beyond.

    Parameters
    ----------
    d : float, optional
        In the units of the response. By default, the median absolute residual of
        each iteration.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Huber(1.0).loss(4.0, 1.0))
    2.5
    """

    d: float | None = None
    _loss_type = HuberLoss

    def __post_init__(self) -> None:
        if self.d is not None:
            check_between("d", self.d, 0)
