"""Models for location and scale: `gamboostlss`."""

from collections.abc import Mapping
from typing import Any

from gamboost._errors import FitError, FormulaError, check_choice, listing
from gamboost.binding.distributional import LocationScaleModel
from gamboost.binding.response import read_response
from gamboost.binding.source import Source
from gamboost.binding.training import Dependence
from gamboost.families.distributions import (
    Distribution,
    GammaLSS,
    GaussianLSS,
    NegativeBinomialLSS,
)
from gamboost.families.loss import Loss
from gamboost.formula.parser import parse_additive, response_parts, split
from gamboost.learners.basis import INTERCEPT
from gamboost.learners.linear import Linear
from gamboost.learners.term import Term
from gamboost.models.boosting import BoostingModel
from gamboost.results.distribution import LSSResults

_BY_NAME = {
    "gaussian": GaussianLSS,
    "negativebinomial": NegativeBinomialLSS,
    "gamma": GammaLSS,
}


class GAMBoostLSS(BoostingModel):
    """A model for location and scale before it is fitted."""

    _results = LSSResults


def _as_distribution(family: Any) -> Distribution:
    if isinstance(family, str):
        name = family.lower().replace("_", "").removesuffix("lss")
        return _BY_NAME[check_choice("family", name, _BY_NAME)]()
    if family is not None and not isinstance(family, Distribution):
        raise FitError(
            f"gamboostlss cannot use family={family!r}. Give gb.GaussianLSS(), "
            "gb.NegativeBinomialLSS() or gb.GammaLSS()."
        )
    return family or GaussianLSS()


def gamboostlss(
    formula: Mapping[str, str] | str,
    data: Any,
    family: Any = None,
    *,
    weights: Any = None,
    offset: Any = None,
    mstop: int | str = "cv",
    nu: float | str = "auto",
    start: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    groups: Any = None,
    block: int | None = None,
    strata: Any = None,
    folds: Any = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
) -> LSSResults:
    """Fit additive predictors for both the mean and the spread of a response.

    Each iteration updates the one parameter whose step lowers the risk most, so there
    is one mstop. Steps are in units of Newton steps, so the fit does not depend on
    the units of the response.

    Parameters
    ----------
    formula : dict or str
        A formula for ``"mu"`` and one for ``"sigma"``, of which one names the
        response. A parameter with no formula, or with ``"~ 1"``, is a fitted
        constant. One formula alone serves both.
    family : GaussianLSS, NegativeBinomialLSS or GammaLSS, optional
    offset : str or array-like, optional
        For ``mu``. Either formula may also hold ``offset(...)``.
    start : dict or pair, optional
        The constants to start from, on the scale of the links.
    data, weights, mstop, nu, missing, context
        As in `gamboost.gamboost`.
    groups, block, strata, folds, n_jobs, random_state
        As in `gamboost.gamboost`.

    Returns
    -------
    LSSResults

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = {"mu": "collisions ~ bbs(doy)", "sigma": "~ bbs(doy)"}
    >>> fit = gb.gamboostlss(formula, gb.datasets.dvc_simulated(), mstop=50)
    >>> list(fit.predict({"doy": [100]}).columns)
    ['mu', 'sigma']
    """
    family = _as_distribution(family)
    names = Loss(family).parameters
    given = (
        dict(formula) if isinstance(formula, Mapping) else dict.fromkeys(names, formula)
    )
    for name in given:
        check_choice("parameter", name, names, FormulaError)
    lefts, rights = zip(
        *(split(given.get(name, "~ 1"), needs_response=False) for name in names),
        strict=True,
    )
    if len(responses := set(filter(None, lefts))) != 1:
        raise FormulaError(
            f"The formulas must name one response, not {listing(responses) or 'none'}. "
            "Write {'mu': 'y ~ bbs(x)', 'sigma': '~ bbs(x)'}."
        )
    (left,), parsed = responses, list(map(parse_additive, rights))
    source = Source(
        data,
        context=context,
        weights=weights,
        offset=offset,
        missing=missing,
        dependence=Dependence(groups, block, strata),
    )
    sides = source.build(parsed, response_parts(left)[1])
    sides = [(terms or [Term(INTERCEPT, Linear(()))], own) for terms, own in sides]
    response = read_response(left, family, source.reader)
    model = LocationScaleModel.of(source, given, family, sides=sides, response=response)
    return GAMBoostLSS(model).fit(
        mstop, nu, start, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
