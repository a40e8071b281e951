"""Models for location and scale: `gamboostlss` and its results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from gamboost._errors import FitError, FormulaError, check_choice, listing
from gamboost._types import Array, Columns
from gamboost.engine.problem import Fit
from gamboost.families.distributions import (
    Distribution,
    GammaLSS,
    GaussianLSS,
    NegativeBinomialLSS,
)
from gamboost.formula.parser import parse_additive, response_parts, split
from gamboost.learners.basis import INTERCEPT
from gamboost.learners.linear import Linear
from gamboost.learners.term import Term
from gamboost.models.additive import AdditiveResults
from gamboost.models.distribution import DistributionResults
from gamboost.models.model import Model
from gamboost.models.response import read_response
from gamboost.models.source import Source

_BY_NAME = {
    "gaussian": GaussianLSS,
    "negativebinomial": NegativeBinomialLSS,
    "gamma": GammaLSS,
}


@dataclass(frozen=True, eq=False, repr=False)
class LSSResults(DistributionResults, AdditiveResults):
    """The result of `gamboostlss`.

    A term's label begins with its parameter, as in ``"sigma: bbs(x)"``. `which` also
    takes ``"sigma"`` for all of that parameter's terms, and ``"sigma: x"``.
    """

    _title: ClassVar[str] = "Boosted model for location and scale"

    @property
    def start(self) -> pd.Series:
        """The constant that each parameter's predictor started from."""
        return pd.Series(self._path.start, self.model.family._parameters, copy=True)

    @property
    def resid(self) -> pd.Series:
        """The response minus its fitted mean."""
        return (self.model._data("resid").y - self.predict()["mu"]).rename(None)

    def _responses(self, f: tuple[Array, ...]) -> tuple[Array, ...]:
        return self.model.family.response(f)

    def _distribution(
        self, columns: Columns, offsets: Sequence[Array], fit: Fit
    ) -> Any:
        mu, sigma = self._predicted(columns, offsets, fit, "response").T
        return self.model.family._scipy(mu[:, None], sigma[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class GAMBoostLSS(Model):
    """A model for location and scale before it is fitted."""

    def _results(self, **fields: Any) -> LSSResults:
        return LSSResults(**fields)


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
    names = family._parameters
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
    source = Source(data, context, weights, offset, missing, groups, block, strata)
    sides = source.build(parsed, response_parts(left)[1])
    sides = [(terms or [Term(INTERCEPT, Linear(()))], own) for terms, own in sides]
    response = read_response(left, family, source.reader)
    model = GAMBoostLSS._bind(source, given, family, sides, response)
    return model.fit(
        mstop, nu, start, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
