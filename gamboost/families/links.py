"""Distribution functions that link a predictor to a probability."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from gamboost._types import Array

# Gauss and Hermite's rule for a mean over a standard normal variable.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
NORMAL_RULE = list(zip(_WEIGHTS / _WEIGHTS.sum(), _NODES, strict=True))


@dataclass(frozen=True)
class BinaryLink:
    """`side(f, 1)` is F(f), and `side(f, -1)` is 1 - F(f) without cancellation."""

    side: Callable[[Array, Array | float], Array]
    density: Callable[[Array], Array]
    quantile: Callable[[Array], Array]
    range: tuple[float, float]  # within it, neither side underflows

    def averaged(self, f: Array, sd: Array) -> Array:
        """The predictor of the mean probability, if f has a normal error."""
        p = np.sum([share * self.side(f + z * sd, 1) for share, z in NORMAL_RULE], 0)
        exact = (sd == 0) | (p < 1e-200) | (p > 1 - 1e-12)  # or as good as certain
        return np.where(exact, f, self.quantile(np.where(exact, 0.5, p)))


def _logistic_density(f: Array) -> Array:
    tail = np.exp(-np.abs(f))
    return tail / (1 + tail) ** 2


def _extreme_value_side(f: Array, sign: Array | float) -> Array:
    hazard = np.exp(np.minimum(f, 700.0))
    return np.where(sign > 0, -np.expm1(-hazard), np.exp(-hazard))


LINKS = {
    "logit": BinaryLink(
        lambda f, sign: special.expit(sign * f),
        _logistic_density,
        special.logit,
        (-500.0, 500.0),
    ),
    "probit": BinaryLink(
        lambda f, sign: special.ndtr(sign * f),
        lambda f: np.exp(-0.5 * f * f) / np.sqrt(2 * np.pi),
        special.ndtri,
        (-30.0, 30.0),
    ),
    "cloglog": BinaryLink(
        _extreme_value_side,
        lambda f: np.exp(f - np.exp(np.minimum(f, 700.0))),
        lambda p: np.log(-np.log1p(-p)),
        (-500.0, 6.0),
    ),
}
