"""Links from a predictor to a parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from gamboost._types import Array

# Gauss and Hermite's rule for a mean over a standard normal variable.
NORMAL_NODES, NORMAL_SHARES = np.polynomial.hermite_e.hermegauss(9)
NORMAL_SHARES /= NORMAL_SHARES.sum()


@dataclass(frozen=True)
class Link:
    """`inverse` takes a predictor to its parameter."""

    inverse: Callable[[Array], Array]

    @property
    def is_log(self) -> bool:
        """Found by trying, since a user's family gives nothing but the function."""
        return bool(np.allclose(self.inverse(np.log([0.5, 7.0])), [0.5, 7.0]))

    @property
    def rises(self) -> bool:
        low, high = self.inverse(np.array([0.25, 0.5]))
        return bool(low <= high)

    def of_mean(self, f: Array, variance: Array) -> Array:
        """The predictor of E[inverse(f + e)], for a normal error e; else f itself."""
        return f + variance / 2 if self.is_log else f


@dataclass(frozen=True)
class BinaryLink(Link):
    """`side(f, 1)` is F(f), and `side(f, -1)` is 1 - F(f) without cancellation."""

    side: Callable[[Array, Array | float], Array]
    density: Callable[[Array], Array]
    quantile: Callable[[Array], Array]
    range: tuple[float, float]  # within it, neither side underflows

    def of_mean(self, f: Array, variance: Array) -> Array:
        sd = np.sqrt(variance)
        p = np.tensordot(
            NORMAL_SHARES, [self.side(f + z * sd, 1) for z in NORMAL_NODES], 1
        )
        exact = (sd == 0) | (p < 1e-200) | (p > 1 - 1e-12)  # or as good as certain
        return np.where(exact, f, self.quantile(np.where(exact, 0.5, p)))

    def information(self, f: Array) -> Array:
        """That of one trial on its predictor: F'(f)² / (F(f) (1 - F(f)))."""
        f = np.clip(f, *self.range)
        density = self.density(f)
        return density / self.side(f, 1.0) * density / self.side(f, -1.0)


def _identity(f: Array) -> Array:
    return f


def _binary(side: Callable[..., Array], *others: Any) -> BinaryLink:
    return BinaryLink(partial(side, sign=1.0), side, *others)


def _logistic_density(f: Array) -> Array:
    tail = np.exp(-np.abs(f))
    return tail / (1 + tail) ** 2


def _extreme_value_side(f: Array, sign: Array | float) -> Array:
    hazard = np.exp(np.minimum(f, 700.0))
    return np.where(sign > 0, -np.expm1(-hazard), np.exp(-hazard))


IDENTITY, LOG = Link(_identity), Link(np.exp)
LINKS = {
    "logit": _binary(
        lambda f, sign: special.expit(sign * f),
        _logistic_density,
        special.logit,
        (-500.0, 500.0),
    ),
    "probit": _binary(
        lambda f, sign: special.ndtr(sign * f),
        lambda f: np.exp(-0.5 * f * f) / np.sqrt(2 * np.pi),
        special.ndtri,
        (-30.0, 30.0),
    ),
    "cloglog": _binary(
        _extreme_value_side,
        lambda f: np.exp(f - np.exp(np.minimum(f, 700.0))),
        lambda p: np.log(-np.log1p(-p)),
        (-500.0, 6.0),
    ),
}
