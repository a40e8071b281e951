"""Conditional transformation models: `ctm`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gamboost._errors import FitError, check_choice
from gamboost.binding.ctm_response import response_call, response_term, threshold_grid
from gamboost.binding.response import Response
from gamboost.binding.source import Source
from gamboost.binding.training import Dependence
from gamboost.binding.transformation import TransformationModel
from gamboost.binding.weights import Weights
from gamboost.families.scores import ThresholdScore
from gamboost.fits.joint import fit_jointly
from gamboost.formula.parser import split
from gamboost.learners.build import combine_with_response
from gamboost.learners.spline import Spline
from gamboost.learners.term import CONSTANT
from gamboost.models.boosting import fit_by_boosting
from gamboost.results.advice import forgiving
from gamboost.results.joint import joint_results
from gamboost.weighting.record import Stated


def _refuse_settings(**given: Any) -> None:
    defaults = {"score": "log", "mstop": "cv", "nu": "auto"}
    for name, value in given.items():
        if value is not None and not (
            isinstance(value, str) and value == defaults.get(name)
        ):
            raise FitError(
                f"{name} is a setting of boosting, and the joint fit maximises the "
                'likelihood. Leave it out, or leave out method="joint".'
            )


@forgiving
def ctm(
    formula: str,
    data: Any,
    link: str = "probit",
    score: str = "log",
    *,
    method: str = "boost",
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
) -> Any:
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
    method : {"boost", "joint"}
        ``"joint"`` maximises the penalised likelihood, with REML, and has tests and an
        AIC. It takes none of `score`, `thresholds`, `mstop`, `nu` and `folds`.
    score : {"log", "brier"}
        The scoring rule by which the indicators y <= t are boosted.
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
    CTMResults or JointCTMResults

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "bmono(collisions) ~ bbs(doy, cyclic=True, boundary_knots=(0, 365))"
    >>> fit = gb.ctm(formula, gb.datasets.dvc_simulated(), method="joint")
    >>> fit.quantile({"doy": [50, 130]}, [0.1, 0.5, 0.9]).shape
    (2, 3)
    """
    boosted = check_choice("method", method, ("boost", "joint")) == "boost"
    if not boosted:
        _refuse_settings(
            score=score, thresholds=thresholds, mstop=mstop, nu=nu, folds=folds
        )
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
        baselearner="bbs" if boosted else "bols",
        stated=None if boosted else Stated(),
    )
    parsed = source.parse(right)
    # The response's spline has the constant, whatever the right side says.
    parsed = parsed if boosted else replace(parsed, intercept=True)
    ((terms, offsets),) = source.build([parsed], call.variables, boosted)
    terms = terms if terms or boosted else [CONSTANT]
    y, case_weights = source.reader.numbers(call.variables[0]), source.weights()
    response = response_term(call, source.reader, case_weights, boosted)
    spline = response.basis
    assert isinstance(spline, Spline)
    model = TransformationModel.of(
        source,
        formula,
        family,
        sides=[([combine_with_response(t, response, boosted) for t in terms], offsets)],
        response=(Response(spline.variable.name, variable=spline.variable), y),
        spline=spline,
        thresholds=threshold_grid(thresholds, y, case_weights, spline),
    )
    if not boosted:
        return joint_results(fit_jointly(model))
    return fit_by_boosting(
        model, mstop, nu, None, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
