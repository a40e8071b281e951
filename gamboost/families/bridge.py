"""Families by name, and statsmodels' family objects with any link."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamboost._errors import FitError, check_choice
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.base import Family, check_support
from gamboost.families.distributions import (
    Distribution,
    GammaLSS,
    GaussianLSS,
    NegativeBinomialLSS,
)
from gamboost.families.exponential import (
    BinaryFamily,
    Binomial,
    Gamma,
    Gaussian,
    MeanFamily,
    NegativeBinomial,
    Poisson,
    check_counts,
    proportions,
)
from gamboost.families.robust import Expectile, Huber, Laplace, Quantile
from gamboost.families.survival import CoxPH

BUILT_IN: list[type[Family]] = [Gaussian, Poisson, Binomial, Gamma, NegativeBinomial]
BUILT_IN += [Quantile, Expectile, Laplace, Huber, CoxPH]
_BY_NAME = {family.__name__.lower(): family for family in BUILT_IN} | {"cox": CoxPH}
_DISTRIBUTIONS = {
    "gaussian": GaussianLSS,
    "negativebinomial": NegativeBinomialLSS,
    "gamma": GammaLSS,
}
_TWINS = {
    ("Gaussian", "identity"): Gaussian(),
    ("Poisson", "log"): Poisson(),
    ("Gamma", "log"): Gamma(),
    **{("Binomial", link): Binomial(link) for link in ("logit", "probit", "cloglog")},
}


@dataclass(frozen=True, eq=False, repr=False)
class Bridged(MeanFamily):
    """Half the unit deviance of a statsmodels family, or its full likelihood."""

    wrapped: Any

    def __repr__(self) -> str:
        return f"{self._name}(link={type(self.wrapped.link).__name__})"

    @property
    def _name(self) -> str:
        return type(self.wrapped).__name__

    @property
    def _counts(self) -> bool:
        return self._name in ("Poisson", "NegativeBinomial")

    def response(self, f: Array) -> Array:
        return self.wrapped.link.inverse(f)

    def curvature(self, y: Array, f: Array) -> Array:
        slope = self.wrapped.link.inverse_deriv(f)
        return slope**2 / self.wrapped.variance(self.response(f))

    def _valid(self, mu: Array) -> Array:
        return np.isfinite(mu) if self._name == "Gaussian" else mu > 0

    def _evaluate(self, y: Array, f: Array) -> tuple[Array, Array]:
        y, mu = proportions(y), self.response(f)
        mu = np.where(self._valid(mu), mu, np.nan)  # so that the step is halved
        slope = self.wrapped.link.inverse_deriv(f)
        loss = self.wrapped.resid_dev(y, mu) ** 2 / 2
        return loss, (y - mu) * slope / self.wrapped.variance(mu)

    def _constant(self, y: Array) -> Array | None:
        return (
            -self.wrapped.loglike_obs(y, np.maximum(y, 1e-100))
            if self._counts
            else None
        )

    def _least_loss(self, y: Array) -> Array:
        constant = self._constant(y)
        return np.zeros(len(y)) if constant is None else constant

    def _scale_range(self, y: Array) -> tuple[float, float]:
        return (Poisson() if self._counts else Gaussian())._scale_range(y)

    def _link_of_mean(self, y: Array, weights: Array) -> float:
        return float(self.wrapped.link(np.array([numerics.mean(y, weights)]))[0])

    def _check(self, y: Array, weights: Array, name: str) -> None:
        if self._counts or self._name == "Tweedie":
            check_counts(y, weights, name, self)
        elif self._name in ("Gamma", "InverseGaussian"):
            check_support(y, y > 0, name, self, "positive")

    def _log_likelihood(self, y: Array, weights: Array, f: Array) -> float:
        if self._counts or self._name == "Binomial":
            return super()._log_likelihood(y, weights, f)
        mu = self.response(f)
        scale = numerics.mean((y - mu) ** 2 / self.wrapped.variance(mu), weights)
        return float(self.wrapped.loglike(y, mu, freq_weights=weights, scale=scale))


@dataclass(frozen=True, eq=False, repr=False)
class BridgedBinomial(BinaryFamily, Bridged):
    """statsmodels' binomial family, with a link that `Binomial` lacks."""

    def _valid(self, mu: Array) -> Array:
        return (mu >= 0) & (mu <= 1)

    def _constant(self, y: Array) -> Array:
        return self._least_loss(y)

    def _link_of_mean(self, y: Array, weights: Array) -> float:
        return float(self.wrapped.link(np.array([self._share(y, weights)]))[0])


def as_family(given: Any) -> Family:
    """Accept one of our families, its name, or one of statsmodels'."""
    if given is None:
        return Gaussian()
    if isinstance(given, str):
        name = given.lower().replace("_", "").replace(" ", "").replace("-", "")
        return _BY_NAME[check_choice("family", name, _BY_NAME)]()
    if isinstance(given, type):
        raise FitError(f"family is a class. Call it: family={given.__name__}().")
    if isinstance(given, Family):
        return given
    if isinstance(given, Distribution):
        raise FitError(
            f"{given!r} has two predictors. Fit it with gb.gamboostlss or gb.gam."
        )
    if not all(hasattr(given, name) for name in ("link", "variance", "resid_dev")):
        raise FitError(
            f"family={given!r} is not a family. Give one such as gb.Poisson(), a name "
            "such as 'poisson', or a statsmodels family."
        )
    name, link = type(given).__name__, type(given.link).__name__.lower()
    standard = type(given.link).__module__.startswith("statsmodels")
    if standard and (name, link) in _TWINS:
        return _TWINS[name, link]
    return BridgedBinomial(given) if name == "Binomial" else Bridged(given)


def as_distribution(family: Any) -> Distribution:
    if isinstance(family, str):
        name = family.lower().replace("_", "").removesuffix("lss")
        return _DISTRIBUTIONS[check_choice("family", name, _DISTRIBUTIONS)]()
    if family is not None and not isinstance(family, Distribution):
        raise FitError(
            f"A model for location and scale cannot use family={family!r}. Give "
            "gb.GaussianLSS(), gb.NegativeBinomialLSS() or gb.GammaLSS()."
        )
    return family or GaussianLSS()


def describe(family: Any) -> list[Any] | None:
    """The names and numbers that `rebuild` needs, if the family is statsmodels' own."""
    parts: list[Any] = []
    for item, settings in (
        (family, ("alpha", "var_power", "eql")),
        (family.link, ("power", "alpha")),
    ):
        kind = type(item)
        if not kind.__module__.startswith("statsmodels") or kind.__name__ == "CDFLink":
            return None
        accepted = inspect.signature(kind).parameters
        parts += [
            kind.__name__,
            {name: getattr(item, name) for name in settings if name in accepted},
        ]
    return parts


def rebuild(
    name: str, settings: dict[str, Any], link: str, link_settings: dict[str, Any]
) -> Any:
    from statsmodels.genmod import families

    family_class, link_class = getattr(families, name), getattr(families.links, link)
    if not issubclass(family_class, families.Family) or not issubclass(
        link_class, families.links.Link
    ):
        raise ValueError(f"{name} with {link} is not a statsmodels family")
    return family_class(link=link_class(**link_settings), check_link=False, **settings)
