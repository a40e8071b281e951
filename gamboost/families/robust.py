"""Quantiles, expectiles and losses that resist outliers."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from gamboost._errors import check_between
from gamboost._types import Array
from gamboost.families import following, loops, numerics, rows
from gamboost.families.base import Family
from gamboost.families.compiled import JUDGING, Compiled
from gamboost.families.objective import FollowingObjective, Objective, Point, Predictors


class _Location(Family):
    """A loss of the residual y - f."""

    def _evaluate(self, y: Array, f: Array) -> tuple[Array, Array]:
        row = self._row or self._tuned(y, np.ones(np.size(y)), f)._row
        assert row
        return row[0](y, f, row[1])

    def loss(self, y: Array, f: Array) -> Array:
        return self._evaluate(y, f)[0]

    def negative_gradient(self, y: Array, f: Array) -> Array:
        return self._evaluate(y, f)[1]

    def _first_guess(
        self, y: Array, weights: Array, offset: Array
    ) -> tuple[float, float]:
        residuals = y - offset
        return numerics.quantile(residuals, weights), numerics.robust_scale(
            residuals, weights
        )


@dataclass(frozen=True)
class Quantile(_Location):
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

    def __post_init__(self) -> None:
        check_between("tau", self.tau, 0, 1)

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return rows.quantile, self.tau

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        if offset is None:
            return numerics.quantile(y, weights)
        return numerics.quantile(y - offset, weights, self.tau)


@dataclass(frozen=True)
class Laplace(_Location):
    """Absolute error, whose minimiser is the median.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Laplace().loss(1.0, 3.0))
    2.0
    """

    smooth: ClassVar[bool] = False

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return rows.laplace, 0.0

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        return numerics.quantile(y if offset is None else y - offset, weights)


@dataclass(frozen=True)
class Expectile(_Location):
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

    def __post_init__(self) -> None:
        check_between("tau", self.tau, 0, 1)

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return rows.expectile, self.tau

    def curvature(self, y: Array, f: Array) -> Array:
        return 2 * np.abs(self.tau - (y < f))

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        if offset is None:
            return numerics.mean(y, weights)
        return super().start(y, weights, offset)


@dataclass(frozen=True)
class Huber(_Location):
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

    def __post_init__(self) -> None:
        if self.d is not None:
            check_between("d", self.d, 0)

    @property
    def _row(self) -> tuple[rows.Row, float] | None:
        return (rows.huber, self.d) if self.d else None

    def curvature(self, y: Array, f: Array) -> Array:
        # The margin keeps the residual that defines d inside, however it rounds.
        clipped = np.abs(self.negative_gradient(y, f))
        return 1.0 * (np.abs(y - f) <= clipped * (1 + 1e-9))

    def start(self, y: Array, weights: Array, offset: Array | None = None) -> float:
        if self.d is not None:
            return super().start(y, weights, offset)
        residuals = y if offset is None else y - offset
        median = np.full(len(y), numerics.quantile(residuals, weights))
        return self._tuned(residuals, weights, median).start(y, weights, offset)

    def _newton_step(self, y: Array, weights: Array, f: Array) -> float:
        inside = numerics.mean(self.curvature(y, f), weights)
        return (
            1 / inside
            if inside
            else numerics.robust_scale(y - f, weights) / (self.d or 1)
        )

    def _typical_residual(self, y: Array, weights: Array, f: Array) -> float:
        sizes = np.abs(np.atleast_1d(y - f))
        return numerics.quantile(sizes, weights) or numerics.mean(sizes, weights) or 1.0

    @property
    def _open(self) -> bool:
        return self.d is None

    def _tuned(self, y: Array, weights: Array, f: Array) -> "Huber":
        return self if self.d else Huber(self._typical_residual(y, weights, f))

    def _bind(self, y: Array, weights: Array, inbag: int) -> Objective:
        return (_HuberObjective if self._open else Objective)(self, y, weights, inbag)


class _HuberObjective(FollowingObjective):
    """Judges out of bag with the first d: a shrinking d lowers any fit's loss."""

    _first: Huber | None = None

    @cached_property
    def _compiled(self) -> Compiled:
        own = [loops.of_one_predictor(rows.huber), following.median_residual]
        return self._compile(own, self.y, np.zeros(2 * following.MOST_CANDIDATES + 2))

    def hand_over(self, f: Predictors) -> Compiled:
        loss = super().hand_over(f)
        loss.memory[JUDGING] = (self._first or self.family).d
        return loss

    def _with(self, setting: float) -> Huber:
        return Huber(setting)

    def evaluate(self, f: Predictors) -> Point:
        self._first = self._first or self.family
        if self.compiles or self.inbag == len(self.y):
            return super().evaluate(f)
        loss = self._first.loss(self.y[self.inbag :], f[0][self.inbag :])
        return super().evaluate(f)._replace(outbag=float(self._out_weights @ loss))
