"""What the boosted kinds of model share: the way from settings to results."""

from typing import Any

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError, check_between, check_count
from gamboost._types import Array
from gamboost.binding.columns import MatrixModel
from gamboost.binding.distributional import LocationScaleModel
from gamboost.binding.linear import LinearModel
from gamboost.binding.model import BoundModel
from gamboost.binding.training import Dependence
from gamboost.binding.transformation import TransformationModel
from gamboost.fits.boosted import BoostedFit, boost
from gamboost.learners.checks import check_df
from gamboost.results.additive import (
    CTMResults,
    GAMBoostResults,
    GLMBoostResults,
    LSSResults,
)
from gamboost.results.base import Model

_KINDS: dict[type[BoundModel], Any] = {
    BoundModel: GAMBoostResults,
    LinearModel: GLMBoostResults,
    MatrixModel: GLMBoostResults,
    TransformationModel: CTMResults,
    LocationScaleModel: LSSResults,
}


def boosted_results(fit: BoostedFit) -> Any:
    return _KINDS[type(fit.model)](Model(fit.model), fit)


def fit_by_boosting(
    model: BoundModel,
    mstop: int | str,
    nu: float | str,
    start: Any,
    *,
    folds: Any,
    n_jobs: int | None,
    random_state: Any,
) -> Any:
    """The results for these settings, which are those of `gamboost.gamboost`."""
    tune, auto = _is_word("mstop", mstop, "cv"), _is_word("nu", nu, "auto")
    if folds is not None and not tune:
        raise FitError(
            "folds serve to choose mstop. Leave out folds, or pass mstop='cv'."
        )
    if tune:
        model = model.beyond_mboost()
    for term in model.terms:
        check_df(term)
    training = model.data("Fitting")
    fit = boost(
        model,
        training.plan(Dependence(), folds, random_state if tune else 0, n_jobs),
        mstop=None if tune else check_count("mstop", mstop, 0, _limits.ITERATIONS),
        nu=None if auto else check_between("nu", nu, 0),
        start=_fixed_start(model, start),
    )
    return boosted_results(fit)


def _fixed_start(model: BoundModel, start: Any) -> Array | None:
    if start is None:  # a curve through given points leaves no level to estimate
        kept = [predictor.intercept for predictor in model.predictors]
        if any(kept) and not all(kept):
            raise FitError("Without an intercept, these formulas need start=.")
        return None if all(kept) else np.zeros(len(kept))
    names = model.loss.names
    if isinstance(start, dict):
        values = [start.get(name) for name in names]
    else:
        values = np.ravel(start).tolist()
    if len(values) != len(names):
        raise FitError(
            f"start must be {len(names)} number(s), on the scale of the link."
        )
    return np.array([check_between("start", value, -np.inf) for value in values])


def _is_word(name: str, value: Any, word: str) -> bool:
    if isinstance(value, str) and value != word:
        raise FitError(f"{name} must be a number or {word!r}, not {value!r}.")
    return isinstance(value, str)
