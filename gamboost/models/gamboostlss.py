"""Models for location and scale: `gamboostlss`."""

from collections.abc import Mapping
from typing import Any

from gamboost.binding.distributional import LocationScaleModel
from gamboost.binding.source import Source
from gamboost.binding.training import Dependence
from gamboost.binding.weights import Weights
from gamboost.families.catalogue import as_location_scale
from gamboost.models.boosting import fit_by_boosting
from gamboost.results.additive import LSSResults
from gamboost.results.advice import forgiving


@forgiving
def gamboostlss(
    formula: Mapping[str, str] | str,
    data: Any,
    family: Any = None,
    *,
    weights: Any = None,
    freq_weights: Any = None,
    var_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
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
    baselearner: str = "bbs",
    dfbase: float = 4,
    bins: int | None = None,
) -> LSSResults:
    """Fit additive predictors for both the mean and the spread of a response.

    Each iteration updates the one parameter whose step lowers the risk most, so there
    is one mstop. Steps are in units of Newton steps, so the fit does not depend on
    the units of the response.

    Parameters
    ----------
    formula : dict or str
        A formula for each parameter, such as ``"mu"`` and ``"sigma"``, of which one
        names the response. A parameter with no formula, or with ``"~ 1"``, is a fitted
        constant. One formula alone serves all, but its offset only ``mu``.
    family : optional
        One whose name ends in LSS; `GaussianLSS` by default.
    offset : str or array-like, optional
        For ``mu``. Either formula may also hold ``offset(...)``.
    start : dict or pair, optional
        The constants to start from, on the scale of the links.
    data, weights, mstop, nu, missing, context
        As in `gamboost.gamboost`.
    freq_weights, var_weights, exposure
        As in `gamboost.gamboost`.
    groups, block, strata, folds, n_jobs, random_state, baselearner, dfbase, bins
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
    family = as_location_scale(family)
    source = Source(
        data,
        context=context,
        weights=Weights(weights, freq_weights, var_weights),
        offset=offset,
        exposure=exposure,
        missing=missing,
        dependence=Dependence(groups, block, strata),
        baselearner=baselearner,
        dfbase=dfbase,
        bins=bins,
    )
    model = LocationScaleModel.from_formula(formula, family, source)
    return fit_by_boosting(
        model, mstop, nu, start, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
