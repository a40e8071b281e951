"""Conditional transformation models: `ctm`."""

from collections.abc import Mapping
from typing import Any

from gamboost._types import Array
from gamboost.binding.ctm_response import response_call, response_term, threshold_grid
from gamboost.binding.response import Response
from gamboost.binding.source import Source
from gamboost.binding.training import Dependence
from gamboost.binding.transformation import TransformationModel
from gamboost.binding.weights import Weights
from gamboost.families.scores import ThresholdScore
from gamboost.formula.parser import split
from gamboost.learners.build import combine_with_response
from gamboost.learners.spline import Spline
from gamboost.models.boosting import BoostingModel
from gamboost.results.advice import forgiving
from gamboost.results.ctm import CTMResults


class CTM(BoostingModel):
    """A transformation model before it is fitted."""

    _bound: TransformationModel
    _results = CTMResults

    @property
    def thresholds(self) -> Array:
        """The values t of the indicators y <= t on which the model is boosted."""
        return self._bound.thresholds.copy()


@forgiving
def ctm(
    formula: str,
    data: Any,
    link: str = "probit",
    score: str = "log",
    *,
    thresholds: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    var_weights: Any = None,
    offset: Any = None,
    mstop: int | str = "cv",
    nu: float | str = "auto",
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    groups: Any = None,
    block: int | None = None,
    strata: Any = None,
    folds: Any = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
) -> CTMResults:
    """Fit a whole conditional distribution, P(Y <= y | x) = F(h(y | x)).

    h is a sum of tensor products of a monotone spline in y with each term on the
    right. The fitted distribution function never decreases in y, for any x.

    Parameters
    ----------
    formula : str
        Such as ``"bmono(y) ~ bbs(x) + bols(g)"``. The left side may set `knots` (10),
        `boundary_knots`, `degree`, `differences` and `df` (10). A shape on the right
        refers to the response: ``bmono(x)`` makes every quantile within the range of
        the data increase with x.
    link : {"probit", "logit", "cloglog"}
        The distribution function F.
    score : {"log", "brier"}
        The scoring rule for the indicators y <= t.
    thresholds : int or array-like, optional
        The thresholds t, or how many to spread over the range of the response; by
        default 25, and two more for each further knot.
    data, weights, offset, mstop, nu, missing, context
        As in `gamboost.gamboost`. The offset is subtracted from h.
    freq_weights, var_weights
        As in `gamboost.gamboost`.
    groups, block, strata, folds, n_jobs, random_state
        As in `gamboost.gamboost`.

    Returns
    -------
    CTMResults

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "bmono(collisions) ~ bbs(doy, cyclic=True, boundary_knots=(0, 365))"
    >>> fit = gb.ctm(formula, gb.datasets.dvc_simulated(), mstop=50)
    >>> fit.quantile({"doy": [50, 130]}, [0.1, 0.5, 0.9]).shape
    (2, 3)
    """
    left, right = split(formula)
    call = response_call(left)
    family = ThresholdScore(link, score)
    source = Source(
        data,
        context=context,
        weights=Weights(weights, freq_weights, var_weights),
        offset=offset,
        missing=missing,
        dependence=Dependence(groups, block, strata),
    )
    ((terms, offsets),) = source.build([source.parse(right)], call.variables)
    y, case_weights = source.reader.numbers(call.variables[0]), source.weights()
    response = response_term(call, source.reader, case_weights)
    spline = response.basis
    assert isinstance(spline, Spline)
    model = TransformationModel.of(
        source,
        formula,
        family,
        sides=[([combine_with_response(term, response) for term in terms], offsets)],
        response=(Response(spline.variable.name, variable=spline.variable), y),
        spline=spline,
        thresholds=threshold_grid(thresholds, y, case_weights, spline),
    )
    return CTM(model).fit(
        mstop, nu, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
