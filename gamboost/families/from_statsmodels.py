"""statsmodels' family objects with any link."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.families import distributions, numerics
from gamboost.families.builtin.binomial import BinaryLoss, Binomial
from gamboost.families.builtin.counts import NegativeBinomial, Poisson
from gamboost.families.builtin.glm import Gamma, Gaussian, GLMLoss
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Family, loss_of
from gamboost.families.links import LOG, Link
from gamboost.families.loss import (
    COUNTS,
    POSITIVE,
    Information,
    Loss,
    Predictors,
    means,
)
from gamboost.families.parameters import (
    LOCATION,
    POSITIVE_MEAN,
    PROBABILITIES,
    RATE,
    Parameter,
)

_TWINS = {
    ("Gaussian", "identity"): Gaussian(),
    ("Poisson", "log"): Poisson(),
    ("Gamma", "log"): Gamma(),
    **{("Binomial", link): Binomial(link) for link in ("logit", "probit", "cloglog")},
}
_POWERS = {"Gaussian": 0, "Poisson": 1, "Gamma": 2, "InverseGaussian": 3}


class StatsmodelsLoss(GLMLoss):
    """Half the unit deviance of a statsmodels family, or its full likelihood."""

    def __init__(self, family: "Statsmodels") -> None:
        super().__init__(family)
        self._wrapped, self._name = family.wrapped, _kind(family.wrapped).__name__
        # The variance is the mean to this power, if to any.
        var_power = getattr(family.wrapped, "var_power", np.nan)
        self._power = _POWERS.get(self._name, var_power)
        self.counts = self._name in ("Poisson", "NegativeBinomial")
        self.has_unit_scale = self.is_discrete
        self.parameters = (self._parameter(),)
        if self.counts or self._power > 0:
            self.support = POSITIVE if self._power >= 2 else COUNTS

    def _parameter(self) -> Parameter:
        name = type(self._wrapped.link).__name__.lower()
        log = RATE if self.counts else POSITIVE_MEAN
        if self._name == "Binomial":
            log = Parameter("", LOG, "log risk", "risk ratio")
        unknown = Parameter("", Link(self._wrapped.link.inverse), f"{name} link")
        return (PROBABILITIES | {"identity": LOCATION, "log": log}).get(name, unknown)

    def responses(self, f: Predictors) -> Predictors:
        return [self._wrapped.link.inverse(f[0])]

    def _valid(self, mu: Array) -> Array:
        return np.isfinite(mu) if self._power == 0 else mu > 0

    def _mean(self, f: Predictors) -> Array:
        """NaN where it is impossible, so that a step that leads there is halved."""
        mu = self.typical(f)
        return np.where(self._valid(mu), mu, np.nan)

    def variable_part(self, y: Array, f: Predictors) -> Array:
        return self._wrapped.resid_dev(means(y), self._mean(f)) ** 2 / 2

    def constant(self, y: Array) -> Array | None:
        if not self.counts:
            return None
        alpha = getattr(self._wrapped, "alpha", 0)
        return loss_of(NegativeBinomial(1 / alpha) if alpha else Poisson()).saturated(y)

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        mu, slope = self._mean(f), self._wrapped.link.inverse_deriv(f[0])
        return [(means(y) - mu) * slope / self._wrapped.variance(mu)]

    def information(self, y: Array, f: Predictors) -> Information:
        slope = self._wrapped.link.inverse_deriv(f[0])
        return {(0, 0): slope**2 / self._wrapped.variance(self.typical(f))}

    def link_of_mean(self, y: Array, weights: Array) -> float:
        return float(self._wrapped.link(np.array([numerics.mean(y, weights)]))[0])

    def distribution(self, f: Predictors, dispersion: Dispersion) -> Any:
        mu = self.typical(f)
        if self._name == "NegativeBinomial":
            plain = dispersion._replace(scale=1.0)
            return distributions.counts(mu, plain, 1 / self._wrapped.alpha)
        return distributions.power_variance(mu, dispersion, self._power)

    def saturated(self, y: Array) -> Array:
        constant = self.constant(y)
        return np.zeros(len(y)) if constant is None else constant

    def by_scale(
        self, y: Array, f: Predictors, copies: Array, sizes: Any
    ) -> Callable[[float], float]:
        mu = self.typical(f)
        return lambda scale: float(self._wrapped.loglike(y, mu, sizes, copies, scale))

    @property
    def exposure_power(self) -> float:
        return self._power - 1 if self._name == "Tweedie" else 0.0

    def expected_events(self, f: Predictors) -> Array | None:
        mu = self.typical(f)
        return mu**2 / self._wrapped.variance(mu) if self.support is COUNTS else None


class StatsmodelsBinomialLoss(BinaryLoss, StatsmodelsLoss):
    def _valid(self, mu: Array) -> Array:
        return (mu >= 0) & (mu <= 1)

    def constant(self, y: Array) -> Array:
        return self.saturated(y)

    def link_of_mean(self, y: Array, weights: Array) -> float:
        return float(self._wrapped.link(self._share(y, weights))[0])


@dataclass(frozen=True, eq=False, repr=False)
class Statsmodels(Family):
    """A family of statsmodels that we have no twin of."""

    wrapped: Any
    _loss_type: ClassVar[type[Loss]] = StatsmodelsLoss

    def __repr__(self) -> str:
        link = type(self.wrapped.link).__name__
        if settings := _settings(self.wrapped.link):
            link += f"({', '.join(f'{k}={v}' for k, v in settings.items())})"
        options = {"link": link} | _settings(self.wrapped)
        shown = [f"{k}={v}" for k, v in options.items() if v is not False]
        return f"{type(self.wrapped).__name__}({', '.join(shown)})"


class StatsmodelsBinomial(Statsmodels):
    _loss_type = StatsmodelsBinomialLoss


def from_statsmodels(original: Any) -> Family:
    family = _fresh(original)
    name, link = _kind(family).__name__, type(family.link).__name__.lower()
    if _is_theirs(family) and _is_theirs(family.link) and (name, link) in _TWINS:
        return _TWINS[name, link]
    return (StatsmodelsBinomial if name == "Binomial" else Statsmodels)(family)


def _is_theirs(item: Any) -> bool:
    return type(item).__module__.startswith("statsmodels")


def _kind(family: Any) -> type:
    """The statsmodels class that a family is, or that a user derived it from."""
    theirs = (c for c in type(family).__mro__ if c.__module__.startswith("statsmodels"))
    return next((c for c in theirs if c.__name__ != "Family"), type(family))


def _settings(item: Any) -> dict[str, Any]:
    """The options of a statsmodels family or link."""
    kind = _kind(item) if hasattr(item, "link") else type(item)
    accepted = inspect.signature(kind).parameters
    names = ("alpha", "var_power", "eql", "power")
    return {n: getattr(item, n) for n in names if n in accepted and hasattr(item, n)}


def _fresh(original: Any) -> Any:
    """A copy that later changes cannot reach, without what a GLM has left in it."""
    family = copy.deepcopy(original)
    if _kind(family).__name__ == "Binomial":
        family.n = 1  # the numbers of trials of the last data that it saw
    if _is_theirs(family):
        built = type(family)(link=family.link, check_link=False, **_settings(family))
        probes = np.array([0.2, 0.7])
        if not np.allclose(family.variance(probes), built.variance(probes)):
            raise FitError(
                f"The variance of this {type(family).__name__} family is not the one "
                "that its deviance belongs to, so the fit would mix two models. Make "
                "the family anew, with its options as arguments; "
                "Tweedie(var_power=...) gives any power of the mean."
            )
    return family


def describe(family: Any) -> list[Any] | None:
    """The names and numbers that `rebuild` needs, if the family is statsmodels' own."""
    items = family, family.link
    if not all(map(_is_theirs, items)) or type(family.link).__name__ == "CDFLink":
        return None
    return [part for item in items for part in (type(item).__name__, _settings(item))]


def rebuild(
    name: str, settings: dict[str, Any], link: str, link_settings: dict[str, Any]
) -> Any:
    from statsmodels.genmod import families

    family_class, link_class = getattr(families, name), getattr(families.links, link)
    is_family = issubclass(family_class, families.Family)
    if not is_family or not issubclass(link_class, families.links.Link):
        raise ValueError(f"{name} with {link} is not a statsmodels family")
    return family_class(link=link_class(**link_settings), check_link=False, **settings)
