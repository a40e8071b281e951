"""Claim amounts: exact zeros, and a skewed rest."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gamboost._errors import check_between
from gamboost._native import row
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.builtin.glm import GLMLoss, copies_and_sizes
from gamboost.families.compiled.elementary import exp
from gamboost.families.distributions import CompoundPoisson, Dispersion, power_variance
from gamboost.families.family import Family, loss_of
from gamboost.families.loss import COUNTS, Information, Loss, Predictors, Values

_POWERS = (1.02, 1.98)
_MOST_AMOUNTS = 4000  # the density of a positive amount is a series, and slow


@row
def _tweedie(y: Any, log_mu: Any, power: float) -> Values:
    expected, seen = exp((2 - power) * log_mu), y * exp((1 - power) * log_mu)
    return expected * (1 / (2 - power)) + seen * (1 / (power - 1)), seen - expected


class TweedieLoss(GLMLoss):
    support = COUNTS
    row = staticmethod(_tweedie)

    @property
    def _power(self) -> float:
        return self.family.power or 1.5

    @property
    def settings(self) -> tuple[float, ...]:
        return (self._power,)

    @property
    def exposure_power(self) -> float:
        """A sum over e units of time has the variance eφμᵖ, or φ(eμ)ᵖ / eᵖ⁻¹."""
        return self._power - 1

    def constant(self, y: Array) -> Array:
        p = self._power
        return y ** (2 - p) / ((1 - p) * (2 - p))

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): np.exp((2 - self._power) * f[0])}

    def saturated(self, y: Array) -> Array:
        return np.zeros(len(y))

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        return power_variance(np.exp(f[0]), dispersion, self._power)

    def by_scale(
        self, y: Array, f: Predictors, copies: Array, sizes: Any
    ) -> Callable[[float], float]:
        mu, power = np.exp(f[0]), self._power
        return lambda scale: (
            float(copies @ CompoundPoisson(mu, scale / sizes, power).logpdf(y))
            if scale > 0
            else np.nan
        )

    @property
    def pilot(self) -> "Tweedie | None":
        unknown = self.family.power is None or self.family.estimated
        return Tweedie(1.5) if unknown else None

    def with_nuisance(
        self,
        y: Array,
        weights: Array,
        f: Predictors,
        *,
        edf: float = 0.0,
        precision: Array | None = None,
    ) -> Loss:
        """The power that, with some scale, is the most likely at these means."""
        from scipy.optimize import minimize  # slow to import

        (log_mu,) = f
        copies, sizes = copies_and_sizes(weights, precision)
        amounts, sizes = np.flatnonzero(y), sizes * np.ones(len(y))
        kept = amounts[np.argsort(y[amounts] * np.exp(-log_mu[amounts]))]
        stride = -(-len(kept) // _MOST_AMOUNTS)
        kept = kept[stride // 2 :: stride]  # evenly over their relative sizes
        shares = copies[kept] * copies[amounts].sum() / copies[kept].sum()
        zeros, level = y == 0, numerics.mean(log_mu, weights)

        def cost(at: Array) -> float:
            p, scale = at[0], np.exp(at[1] + (1.5 - at[0]) * level)
            claims = sizes[zeros] * np.exp((2 - p) * log_mu[zeros]) / (scale * (2 - p))
            law = CompoundPoisson(np.exp(log_mu[kept]), scale / sizes[kept], p)
            total = copies[zeros] @ claims - shares @ law.logpdf(y[kept])
            return total / copies.sum()

        first = np.log(_rough_scale(y, log_mu, copies, sizes) + 1e-12)
        bounds = [_POWERS, (first - 5, first + 5)]
        optimum = minimize(cost, [1.5, first], bounds=bounds)
        return loss_of(Tweedie(round(float(optimum.x[0]), 4), estimated=True))


def _rough_scale(y: Array, log_mu: Array, copies: Array, sizes: Any) -> float:
    """Pearson's for the power 1.5, with each row weighted by its expected claims."""
    claims = sizes * np.exp(log_mu / 2)
    squares = (sizes * _tweedie(y, log_mu, 1.5)[1]) ** 2
    return float(copies @ squares / (copies @ claims))


@dataclass(frozen=True)
class Tweedie(Family):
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
    _loss_type = TweedieLoss

    def __post_init__(self) -> None:
        if self.power is not None:
            check_between("power", self.power, 1, 2)
