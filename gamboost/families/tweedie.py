"""Claim amounts: exact zeros, and a skewed rest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gamboost._errors import check_between
from gamboost._types import Array
from gamboost.families import numerics, rows, spread
from gamboost.families.base import COUNTS
from gamboost.families.exponential import MeanFamily

_POWERS = (1.02, 1.98)
_MOST_AMOUNTS = 4000  # the density of a positive amount is a series, and slow


@dataclass(frozen=True)
class Tweedie(MeanFamily):
    """Half the Tweedie deviance with a log link. The variance is scale × mu ** power.

    Parameters
    ----------
    power : float, optional
        Between 1 and 2. By default a pilot fit with 1.5 comes first, and the power has
        the largest likelihood at its means. The result's `family` holds the estimate.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Tweedie(1.5).loss(0.0, 0.0))
    2.0
    """

    power: float | None = None
    estimated: bool = field(default=False, repr=False, kw_only=True)
    _support = COUNTS

    def __post_init__(self) -> None:
        if self.power is not None:
            check_between("power", self.power, 1, 2)

    @property
    def _p(self) -> float:
        return self.power or 1.5

    def curvature(self, y: Array, f: Array) -> Array:
        return np.exp((2 - self._p) * f)

    @property
    def _row(self) -> tuple[rows.Row, float]:
        return rows.tweedie, self._p

    def _constant(self, y: Array) -> Array:
        p = self._p
        return y ** (2 - p) / ((1 - p) * (2 - p))

    def _least_loss(self, y: Array) -> Array:
        return np.zeros(len(y))

    def _distribution(self, f: Array, noise: spread.Noise) -> Any:
        return spread.power_variance(np.exp(f), noise, self._p)

    def _pearson_scale(
        self, y: Array, copies: Array, f: Array, precision: Any
    ) -> float:
        squares = precision * self.negative_gradient(y, f) ** 2 / self.curvature(y, f)
        return numerics.mean(squares, copies)

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        copies = weights / precision
        scale = (self._pearson_scale(y, copies, f, precision) or np.nan) / precision
        if not np.isfinite(scale).all():
            return np.nan
        return float(
            copies @ spread.CompoundPoisson(np.exp(f), scale, self._p).logpdf(y)
        )

    @property
    def _pilot(self) -> "Tweedie | None":
        return Tweedie(1.5) if self.power is None or self.estimated else None

    def _settled(self, y: Array, weights: Array, f: Array, precision: Any) -> "Tweedie":
        from scipy.optimize import minimize  # slow to import

        copies, sizes = weights / precision, precision * np.ones(len(y))
        amounts = np.flatnonzero(y)
        kept = amounts[np.argsort(y[amounts] * np.exp(-f[amounts]))]
        stride = -(-len(kept) // _MOST_AMOUNTS)
        kept = kept[stride // 2 :: stride]  # evenly over their relative sizes
        shares = copies[kept] * copies[amounts].sum() / copies[kept].sum()
        zeros, level = y == 0, numerics.mean(f, weights)

        def cost(at: Array) -> float:
            p, scale = at[0], np.exp(at[1] + (1.5 - at[0]) * level)
            claims = sizes[zeros] * np.exp((2 - p) * f[zeros]) / (scale * (2 - p))
            law = spread.CompoundPoisson(np.exp(f[kept]), scale / sizes[kept], p)
            return (
                copies[zeros] @ claims - shares @ law.logpdf(y[kept])
            ) / copies.sum()

        first = np.log(Tweedie(1.5)._pearson_scale(y, copies, f, precision) + 1e-12)
        found = minimize(cost, [1.5, first], bounds=[_POWERS, (first - 5, first + 5)])
        return Tweedie(round(float(found.x[0]), 4), estimated=True)
