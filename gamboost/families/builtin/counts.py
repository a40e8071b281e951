"""The Poisson and negative binomial families."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import digamma, gammaln

from gamboost._errors import check_between
from gamboost._native import row
from gamboost._types import Array
from gamboost.families import distributions, numerics
from gamboost.families.builtin.glm import GLMLoss, QuasiLoss
from gamboost.families.compiled import nuisance
from gamboost.families.compiled.addresses import Compiled
from gamboost.families.compiled.elementary import exp, log1p
from gamboost.families.compiled.nuisance import LOG_SIZE_RANGE
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Family, loss_of
from gamboost.families.loss import (
    COUNTS,
    Information,
    Loss,
    Offsets,
    Predictors,
    Values,
    means,
)
from gamboost.families.objective import NuisanceObjective
from gamboost.families.parameters import RATE


@row
def _poisson(y: Any, log_mu: Any) -> Values:
    mu = exp(log_mu)
    return mu - y * log_mu, y - mu


class PoissonLoss(GLMLoss):
    parameters = (RATE,)
    support, counts, has_unit_scale = COUNTS, True, True
    row = staticmethod(_poisson)

    def constant(self, y: Array) -> Array:
        n, y = self.trials(y), means(y)
        return gammaln(n * y + 1) / n - y * np.log(n)

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): np.exp(f[0])}

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        return distributions.counts(np.exp(f[0]), dispersion)


@dataclass(frozen=True)
class Poisson(Family):
    """The Poisson negative log-likelihood with a log link, for counts.

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Poisson().response(0.0))
    1.0
    """

    _loss_type: ClassVar[type[Loss]] = PoissonLoss


class QuasiPoissonLoss(QuasiLoss, PoissonLoss):
    pass


@dataclass(frozen=True)
class QuasiPoisson(Poisson):
    _loss_type = QuasiPoissonLoss


@row
def _negative_binomial(y: Any, log_mu: Any, size: float) -> Values:
    mu = exp(log_mu)
    excess = mu * (1 / size)
    return (y + size) * log1p(excess) - y * log_mu, (y - mu) / (1 + excess)


def _distinct(y: Array) -> tuple[tuple[Array, Array], Array]:
    """The distinct pairs of a mean and its number of counts, and each row's place."""
    if y.ndim == 1:
        counts, place = np.unique(y, return_inverse=True)
        return (counts, np.ones(len(counts))), place
    pairs, place = np.unique(y[:, 0] + 1j * y[:, 1], return_inverse=True)
    return (pairs.real, pairs.imag), place


class _SizeObjective(NuisanceObjective):
    @cached_property
    def _compiled(self) -> Compiled:
        (counts, n), place = _distinct(self.y)
        sides = slice(self.inbag), slice(self.inbag, None)
        totals = [
            np.bincount(place[s], self._all_weights[s], len(counts)) for s in sides
        ]
        memory = np.column_stack([counts, n, *totals]).ravel()
        return self._compile([self._row_loop, nuisance.size], means(self.y), memory)


class NegativeBinomialLoss(GLMLoss):
    parameters = (RATE,)
    support, counts, has_unit_scale = COUNTS, True, True
    row = staticmethod(_negative_binomial)

    @property
    def _size(self) -> float:
        return self.family.size or 1.0

    @property
    def settings(self) -> tuple[float, ...]:
        return (self._size,)

    @property
    def has_nuisance(self) -> bool:
        return self.family.size is None

    @property
    def objective(self) -> Any:
        return _SizeObjective if self.has_nuisance else None

    def constant(self, y: Array) -> Array:
        """A sum of n counts has n times the size."""
        size, n, y = self._size, self.trials(y), means(y)
        ways = gammaln(n * size) + gammaln(n * y + 1) - gammaln(n * (y + size))
        return ways / n + y * np.log(size)

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): 1 / (np.exp(-f[0]) + 1 / self._size)}

    def start(self, y: Array, weights: Array, offsets: Offsets) -> Array:
        if offsets[0] is None or not self.has_nuisance:
            return super().start(y, weights, offsets)
        level = loss_of(Poisson()).start(means(y), weights, offsets)
        for _ in range(8):  # the size and the constant hardly depend on each other
            level = self.at(y, weights, [offsets[0] + level]).start(y, weights, offsets)
        return level

    def with_setting(self, value: float) -> Loss:
        return loss_of(NegativeBinomial(value))

    def with_nuisance(
        self,
        y: Array,
        weights: Array,
        f: Predictors,
        *,
        edf: float = 0.0,
        precision: Array | None = None,
    ) -> Loss:
        """The size that maximises the likelihood less ½ log|X'WX|, as in REML.

        All rows are taken to have the same leverage, edf / n.
        """
        (counts, n), place = _distinct(y)
        mu, totals = np.exp(f[0]), np.bincount(place, weights)
        trials, y = self.trials(y), means(y)

        def slope(log_size: float) -> float:
            if not LOG_SIZE_RANGE[0] <= log_size <= LOG_SIZE_RANGE[1]:
                return -log_size
            size = np.exp(log_size)
            rest = (mu - y) / (mu + size) - np.log1p(mu / size)
            if edf:
                rest -= edf / (2 * weights.sum() * size) * mu / (mu + size)
            ways = digamma(n * (counts + size)) - digamma(n * size)
            return totals @ ways + weights @ rest

        excess = numerics.mean(trials * (y - mu) ** 2 - mu, weights)
        guess = -np.log(max(excess / numerics.mean(mu**2, weights), 1e-4))
        size = float(np.exp(numerics.descend(slope, guess, 0.25)))
        return loss_of(NegativeBinomial(size))

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        plain = dispersion._replace(scale=1.0)
        return distributions.counts(np.exp(f[0]), plain, self._size)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """Overdispersed counts with a log link, and variance mu + mu² / size.

    Parameters
    ----------
    size : float, optional
        By default it is estimated, and the result's `family` holds the estimate.
        Boosting uses maximum likelihood. The joint fit allows for the degrees of
        freedom of its penalised terms, as REML does.

    Examples
    --------
    >>> import gamboost as gb
    >>> gb.NegativeBinomial(size=2.5)
    NegativeBinomial(size=2.5)
    """

    size: float | None = None
    _loss_type = NegativeBinomialLoss

    def __post_init__(self) -> None:
        if self.size is not None:
            check_between("size", self.size, 0)
