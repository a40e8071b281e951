"""Every built-in family, by the names that users and saved files give it."""

from typing import Any

from gamboost._errors import FitError, check_choice
from gamboost.families.builtin import (
    binomial,
    box_cox,
    categorical,
    counts,
    cox,
    failure_times,
    glm,
    location_scale,
    robust,
    tweedie,
    zeros,
)
from gamboost.families.family import Family
from gamboost.families.from_statsmodels import from_statsmodels
from gamboost.families.likelihood import LocationScale

# A family's name in a file, its class, and the fields that the file holds. These are
# part of the file format, as `storage.schema` explains.
FAMILIES: dict[str, tuple[Any, str]] = {
    "Gaussian": (glm.Gaussian, ""),
    "Poisson": (counts.Poisson, ""),
    "Binomial": (binomial.Binomial, "link"),
    "QuasiPoisson": (counts.QuasiPoisson, ""),
    "QuasiBinomial": (binomial.QuasiBinomial, "link"),
    "Gamma": (glm.Gamma, ""),
    "NegativeBinomial": (counts.NegativeBinomial, "size"),
    "Tweedie": (tweedie.Tweedie, "power estimated"),
    "Hurdle": (zeros.Hurdle, ""),
    "Quantile": (robust.Quantile, "tau"),
    "Expectile": (robust.Expectile, "tau"),
    "Laplace": (robust.Laplace, ""),
    "Huber": (robust.Huber, "d"),
    "PropOdds": (categorical.PropOdds, "levels"),
    "Multinomial": (categorical.Multinomial, "levels"),
    "CoxPH": (cox.CoxPH, "ties"),
    "Weibull": (failure_times.Weibull, ""),
    "LogLogistic": (failure_times.LogLogistic, ""),
    "LogNormal": (failure_times.LogNormal, ""),
    "GaussianLSS": (location_scale.GaussianLSS, ""),
    "NegativeBinomialLSS": (location_scale.NegativeBinomialLSS, ""),
    "GammaLSS": (location_scale.GammaLSS, ""),
    "StudentTLSS": (location_scale.StudentTLSS, ""),
    "BetaLSS": (location_scale.BetaLSS, ""),
    "BoxCoxLSS": (box_cox.BoxCoxLSS, ""),
    "BoxCoxTLSS": (box_cox.BoxCoxTLSS, ""),
    "ZeroInflatedPoissonLSS": (zeros.ZeroInflatedPoissonLSS, ""),
    "ZeroInflatedNegativeBinomialLSS": (zeros.ZeroInflatedNegativeBinomialLSS, ""),
}
# The names of mboost and gamboostLSS, where they are not ours.
_ALIASES = {
    "cox": "CoxPH",
    "gaussreg": "Gaussian",
    "nbinomial": "NegativeBinomial",
    "gammareg": "Gamma",
    "quantreg": "Quantile",
    "expectreg": "Expectile",
    "loglog": "LogLogistic",
    "nbinomiallss": "NegativeBinomialLSS",
    "zipolss": "ZeroInflatedPoissonLSS",
    "zinblss": "ZeroInflatedNegativeBinomialLSS",
}
_BY_NAME = {name.lower(): name for name in FAMILIES} | _ALIASES
_NEAREST = {
    **dict.fromkeys(("adaexp", "auc", "gaussclass"), "Binomial()"),
    "cindex": "CoxPH(), whose result has concordance()",
    **dict.fromkeys(("gehan", "lognormallss"), "LogNormal()"),
    "weibulllss": "Weibull()",
    "logloglss": "LogLogistic()",
    **dict.fromkeys(("bccg", "bccgo", "lms"), "BoxCoxLSS(), whose mu has a log link"),
    **dict.fromkeys(("bct", "bcto"), "BoxCoxTLSS(), whose mu has a log link"),
    "rcg": "BetaLSS()",
    "family": "a subclass of gb.Family",
    "inversegaussian": "statsmodels' InverseGaussian(Log())",
}


def _plain(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))


def advice_on(name: str) -> str | None:
    """What to write for a family of R's."""
    name = _plain(name)
    if name in _ALIASES:
        return f"Its name here is {_ALIASES[name]}."
    return f"The nearest thing is {_NEAREST[name]}." if name in _NEAREST else None


def read_family(family: Any) -> Any:
    """Accept one of our families, its name, or one of statsmodels'."""
    if family is None:
        return glm.Gaussian()
    if isinstance(family, str):
        if "(" in family.removesuffix("()"):
            raise FitError(
                f"family={family!r} has arguments. Pass it without quotes, as "
                f"gb.{family}."
            )
        if _plain(family) in _NEAREST:
            raise FitError(f"gamboost has no family {family}. {advice_on(family)}")
        name = _BY_NAME[check_choice("family", _plain(family), _BY_NAME)]
        return FAMILIES[name][0]()
    if isinstance(family, type):
        raise FitError(f"family is a class. Call it: family={family.__name__}().")
    if isinstance(family, Family):
        return family
    if not all(hasattr(family, name) for name in ("link", "variance", "resid_dev")):
        raise FitError(
            f"family={family!r} is not a family. Give one such as gb.Poisson(), a name "
            "such as 'poisson', or a statsmodels family."
        )
    return from_statsmodels(family)


def as_family(choice: Any) -> Any:
    """A family that takes one formula."""
    family = read_family(choice)
    if isinstance(family, LocationScale):
        raise FitError(
            f"{family!r} has several predictors. Fit it with gb.gamboostlss or gb.gam."
        )
    return family


def as_location_scale(choice: Any) -> LocationScale:
    if isinstance(choice, str) and f"{_plain(choice)}lss" in _BY_NAME:
        choice = f"{_plain(choice)}lss"
    family = location_scale.GaussianLSS() if choice is None else read_family(choice)
    if not isinstance(family, LocationScale):
        raise FitError(
            f"A model for location and scale cannot use family={choice!r}. Give one "
            "whose name ends in LSS, such as gb.GaussianLSS()."
        )
    return family


def is_location_scale(family: Any) -> bool:
    named = isinstance(family, str) and _plain(family).endswith("lss")
    return named or isinstance(family, LocationScale)
