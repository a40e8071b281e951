"""statsmodels' family objects with any link."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.families import numerics, scales, spread
from gamboost.families.base import COUNTS, POSITIVE, Family
from gamboost.families.exponential import (
    BinaryFamily,
    Binomial,
    Gamma,
    Gaussian,
    MeanFamily,
    Poisson,
    means,
)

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
        link = self.wrapped.link
        options = [f"{k}={v}" for k, v in _settings(link).items()]
        shown = type(link).__name__ + f"({', '.join(options)})" * bool(options)
        options = [
            f"{k}={v}" for k, v in _settings(self.wrapped).items() if v is not False
        ]
        return (
            f"{type(self.wrapped).__name__}({', '.join([f'link={shown}', *options])})"
        )

    @property
    def _name(self) -> str:
        return _kind(self.wrapped).__name__

    @property
    def _counts(self) -> bool:
        return self._name in ("Poisson", "NegativeBinomial")

    def response(self, f: Array) -> Array:
        return self.wrapped.link.inverse(f)

    def curvature(self, y: Array, f: Array) -> Array:
        slope = self.wrapped.link.inverse_deriv(f)
        return slope**2 / self.wrapped.variance(self.response(f))

    @property
    def _scales(self) -> tuple[scales.Scale, ...]:
        link = type(self.wrapped.link).__name__.lower()
        if link == "log":
            return (scales.LOG_RISK,) if self._name == "Binomial" else super()._scales
        known = scales.OF_LINKS | {"identity": scales.RESPONSE}
        return (known.get(link, scales.Scale(f"{link} link")),)

    def _distribution(self, f: Array, noise: spread.Noise) -> Any:
        mu = self.response(f)
        if self._name == "NegativeBinomial":
            return spread.counts(mu, noise._replace(scale=1.0), 1 / self.wrapped.alpha)
        powers = {"Gaussian": 0, "Poisson": 1, "Gamma": 2, "InverseGaussian": 3}
        power = powers.get(self._name, getattr(self.wrapped, "var_power", np.nan))
        return spread.power_variance(mu, noise, power)

    def _valid(self, mu: Array) -> Array:
        return (
            np.isfinite(mu)
            if self._name == "Gaussian" or getattr(self.wrapped, "var_power", 1) == 0
            else mu > 0
        )

    def _evaluate(self, y: Array, f: Array) -> tuple[Array, Array]:
        y, mu = means(y), self.response(f)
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

    @property
    def _support(self) -> Any:
        power = self.wrapped.var_power if self._name == "Tweedie" else 0
        if self._counts or 0 < power < 2:
            return COUNTS
        return (
            POSITIVE
            if self._name in ("Gamma", "InverseGaussian") or power >= 2
            else None
        )

    def _log_likelihood(
        self, y: Array, weights: Array, f: Array, precision: Any
    ) -> float:
        if self._counts or self._name == "Binomial":
            return super()._log_likelihood(y, weights, f, precision)
        mu, copies = self.response(f), weights / precision
        pearson = precision * (y - mu) ** 2 / self.wrapped.variance(mu)
        scale = numerics.mean(pearson, copies)
        return float(self.wrapped.loglike(y, mu, precision, copies, scale))


@dataclass(frozen=True, eq=False, repr=False)
class BridgedBinomial(BinaryFamily, Bridged):
    """statsmodels' binomial family, with a link that `Binomial` lacks."""

    def _valid(self, mu: Array) -> Array:
        return (mu >= 0) & (mu <= 1)

    def _constant(self, y: Array) -> Array:
        return self._least_loss(y)

    def _link_of_mean(self, y: Array, weights: Array) -> float:
        return float(self.wrapped.link(np.array([self._share(y, weights)]))[0])


def from_statsmodels(given: Any) -> Family:
    own = _fresh(given)
    name, link = _kind(own).__name__, type(own.link).__name__.lower()
    if _is_theirs(own) and _is_theirs(own.link) and (name, link) in _TWINS:
        return _TWINS[name, link]
    return BridgedBinomial(own) if name == "Binomial" else Bridged(own)


def _is_theirs(item: Any) -> bool:
    return type(item).__module__.startswith("statsmodels")


def _kind(family: Any) -> type:
    """The statsmodels class that a family is, or that a user derived it from."""
    theirs = (c for c in type(family).__mro__ if c.__module__.startswith("statsmodels"))
    return next((c for c in theirs if c.__name__ != "Family"), type(family))


def _settings(item: Any) -> dict[str, Any]:
    """The options of a statsmodels family or link."""
    accepted = inspect.signature(
        _kind(item) if hasattr(item, "link") else type(item)
    ).parameters
    names = ("alpha", "var_power", "eql", "power")
    return {n: getattr(item, n) for n in names if n in accepted and hasattr(item, n)}


def _fresh(given: Any) -> Any:
    """A copy that later changes cannot reach, without what a GLM has left in it."""
    own = copy.deepcopy(given)
    if _kind(own).__name__ == "Binomial":
        own.n = 1  # the numbers of trials of the last data that it saw
    if _is_theirs(own):
        built = type(own)(link=own.link, check_link=False, **_settings(own))
        means = np.array([0.2, 0.7])
        if not np.allclose(own.variance(means), built.variance(means)):
            raise FitError(
                f"The variance of this {type(own).__name__} family is not the one that "
                "its deviance belongs to, so the fit would mix two models. Make the "
                "family anew, with its options as arguments; Tweedie(var_power=...) "
                "gives any power of the mean."
            )
    return own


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
    if not issubclass(family_class, families.Family) or not issubclass(
        link_class, families.links.Link
    ):
        raise ValueError(f"{name} with {link} is not a statsmodels family")
    return family_class(link=link_class(**link_settings), check_link=False, **settings)
