"""One row's loss, integrated over what the other rows leave open of its random effects.

This is expectation propagation (Minka, 2001; Hall and others, 2020). Without row i, the
random part of its predictor has a normal distribution of the variance c, the cavity.
Times the row's likelihood exp(-l), that is its tilted distribution. The fit is at rest
when this has the mean f and the variance s² that the fit itself gives the row.

On Gauss and Hermite's nodes f + s zₖ, with the weights aₖ, it has the shares

    πₖ ∝ aₖ exp(-l(f + s zₖ) + (1 - s² / c) zₖ² / 2 - t zₖ),

where t makes Σ πₖ zₖ = 0. Minus the log of their sum takes the place of l(f). Its
derivatives are the means of l's own, and in f it has the curvature Cov(l', f) / Var(f).
For a normal likelihood that is exact.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.families.links import NORMAL_NODES, NORMAL_SHARES
from gamboost.families.loss import Predictors

_CENTRED = 1e-6  # a mean of z that is as good as 0
_MOST_STEPS, _LONGEST_STEP = 20, 3.0  # in t
_NEVER = -700.0  # the log share of a node at which the loss is not defined


class Cavity(NamedTuple):
    """For each row: c, and the precision 1 / s² - 1 / c that the row itself adds."""

    variance: Array
    precision: Array

    @property
    def leverage(self) -> Array:
        return self.precision * self.sd**2

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance / (1 + self.precision * self.variance))


class Tilted:
    """In predictor k of `f`. `losses` gives each row's l. Arrays are (nodes, rows)."""

    def __init__(
        self,
        losses: Callable[[Predictors], Array],
        f: Predictors,
        k: int,
        cavity: Cavity,
    ) -> None:
        self.sd, self._cavity = cavity.sd, cavity
        self.nodes = [[*f[:k], f[k] + z * self.sd, *f[k + 1 :]] for z in NORMAL_NODES]
        logs = -np.array([losses(node) for node in self.nodes])
        self.central_loss = -logs[len(logs) // 2]
        logs += self.central_loss + np.outer(NORMAL_NODES**2 / 2, cavity.leverage)
        logs = np.fmax(logs + np.log(NORMAL_SHARES)[:, None], _NEVER)
        self.shares, log_sum = _centred(logs)
        self.added_loss = -log_sum

    @cached_property
    def _variance_of_z(self) -> Array:
        return np.maximum(NORMAL_NODES**2 @ self.shares, 1e-12)

    @property
    def variance(self) -> Array:
        return self.sd**2 * self._variance_of_z

    def refined(self) -> Cavity:
        """One whose nodes suit this distribution better."""
        variance = self.sd**2 * self._variance_of_z.clip(1 / 25, 4)
        precision = np.maximum(1 / variance - 1 / self._cavity.variance, 0)
        return self._cavity._replace(precision=precision)

    def _weighted(self, values: Iterable[Array]) -> Array:
        return np.where(self.shares > 1e-200, self.shares * np.array(list(values)), 0)

    def mean(self, values: Iterable[Array]) -> Array:
        """Of some values at the `nodes`."""
        return self._weighted(values).sum(axis=0)

    def slope(self, values: list[Array]) -> Array:
        """That of their regression on the predictor."""
        middle = values[len(values) // 2]
        covariance = NORMAL_NODES @ self._weighted(v - middle for v in values)
        return covariance / (self.sd * self._variance_of_z)


def _centred(logs: Array) -> tuple[Array, Array]:
    """The shares exp(logs - tz) with the mean z = 0, and the log of their sum.

    That log is convex in t, and least there. So Newton's method finds t.
    """
    z, middle = NORMAL_NODES, len(logs) // 2
    tilt = (logs[middle + 1] - logs[middle - 1]) / (2 * z[middle + 1])
    shares, log_sum = np.empty(logs.shape), np.empty(len(tilt))
    rows: Array | slice = slice(None)
    for step in range(_MOST_STEPS):
        tilted = logs[:, rows] - np.outer(z, tilt[rows])
        top = tilted.max(axis=0)
        tilted = np.exp(tilted - top)
        total = tilted.sum(axis=0)
        tilted /= total
        shares[:, rows], log_sum[rows] = tilted, top + np.log(total)
        mean = z @ tilted
        unsettled = np.abs(mean) > _CENTRED
        if not unsettled.any():
            break
        longest = _LONGEST_STEP / (1 + step / 2)
        tilt[rows] += (mean / (z**2 @ tilted - mean**2 + 1e-12)).clip(-longest, longest)
        if unsettled.mean() < 0.5:
            rows = np.arange(len(tilt))[rows][unsettled]
    return shares, log_sum
