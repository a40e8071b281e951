"""Binary responses, and shares of successes."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import entr, gammaln

from gamboost._errors import DataError, check_choice
from gamboost._native import row
from gamboost._types import Array
from gamboost.families import distributions, numerics
from gamboost.families.builtin.glm import GLMLoss, QuasiLoss
from gamboost.families.compiled.elementary import exp, expm1, log, log1p, normal_tail
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Family
from gamboost.families.links import LINKS
from gamboost.families.loss import Information, Loss, Predictors, Support, Values, means
from gamboost.families.parameters import PROBABILITIES

_ROOT_2_PI = math.sqrt(2 * math.pi)


@row
def _logit(y: Any, f: Any) -> Values:
    f = np.minimum(np.maximum(f, -500.0), 500.0)
    odds = exp(f)
    return log(1 + odds) - y * f, y - odds / (1 + odds)


@row
def _probit(y: Any, f: Any) -> Values:
    x, side = np.minimum(np.abs(f), 30.0), 1.0 - 2.0 * (f < 0)
    bell, unlikely = exp(-x * x / 2), 0.5 + side * (0.5 - y)
    tail = normal_tail(x)
    loss = unlikely * (x * x / 2 - log(tail)) - (1 - unlikely) * log1p(-bell * tail)
    slope = side * (bell * tail - unlikely) / (_ROOT_2_PI * tail * (1 - bell * tail))
    return loss, slope


@row
def _cloglog(y: Any, f: Any) -> Values:
    hazard = exp(np.minimum(np.maximum(f, -500.0), 6.0))
    hit = -expm1(-hazard)
    return (1 - y) * hazard - y * log(hit), hazard * (y - hit) / hit


_ROWS = {"logit": _logit, "probit": _probit, "cloglog": _cloglog}


class BinaryLoss(GLMLoss):
    """`y` holds proportions, and their numbers of trials in a second column, if any."""

    response_type, has_unit_scale = "binary", True
    support = Support("0 or 1, or one of two labels,", lambda p: (p >= 0) & (p <= 1))

    def constant(self, y: Array) -> Array | None:
        if np.ndim(y) < 2:
            return None
        trials, hits = y[:, 1], y[:, 0] * y[:, 1]
        ways = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1)
        return -ways / np.where(trials > 0, trials, 1.0)

    def saturated(self, y: Array) -> Array:
        p, ways = means(y), BinaryLoss.constant(self, y)
        return entr(p) + entr(1 - p) + (0.0 if ways is None else ways)

    def expected_events(self, f: Predictors) -> Array:
        """About those of the rarer outcome."""
        p = self.typical(f)
        return p * (1 - p)

    def _share(self, y: Array, weights: Array) -> Array:
        share = numerics.mean(means(y), weights)
        margin = 0.5 / max(weights.sum(), 2.0)  # a resample may lack a class
        if share <= 0:
            share = margin
        elif share >= 1 - 1e-14:
            share = 1 - margin
        return np.array([share])

    def check(self, y: Array, weights: Array, name: str) -> None:
        super().check(y, weights, name)
        used = means(y)[weights > 0]
        if not used.any() or (used == 1).all():
            raise DataError(
                f"The response {name!r} has one class only in the rows used. A "
                "binomial model needs both."
            )

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        return distributions.successes(self.typical(f), dispersion)


class BinomialLoss(BinaryLoss):
    def __init__(self, family: "Binomial") -> None:
        super().__init__(family)
        self._link, self.parameters = LINKS[family.link], (PROBABILITIES[family.link],)
        self.row = _ROWS[family.link]

    def information(self, y: Array, f: Predictors) -> Information:
        return {(0, 0): self._link.information(f[0])}

    def link_of_mean(self, y: Array, weights: Array) -> float:
        return float(self._link.quantile(self._share(y, weights))[0])


@dataclass(frozen=True)
class Binomial(Family):
    """The binomial negative log-likelihood.

    The response is 0/1, bool, two labels (the later in sort or category order is
    the success), or ``cbind(successes, failures)``.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}

    Examples
    --------
    >>> import gamboost as gb
    >>> float(gb.Binomial(link="probit").response(0.0))
    0.5
    """

    link: str = "logit"
    _loss_type: ClassVar[type[Loss]] = BinomialLoss

    def __post_init__(self) -> None:
        check_choice("link", self.link, LINKS)


class QuasiBinomialLoss(QuasiLoss, BinomialLoss):
    pass


@dataclass(frozen=True)
class QuasiBinomial(Binomial):
    _loss_type = QuasiBinomialLoss
