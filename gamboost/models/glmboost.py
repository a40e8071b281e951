"""Linear models with one column a learner: `glmboost`."""

from collections.abc import Mapping
from typing import Any

from gamboost.binding.columns import MatrixModel, named_matrix, response_table
from gamboost.binding.linear import LinearModel
from gamboost.binding.source import Source
from gamboost.binding.training import Dependence
from gamboost.binding.weights import Weights
from gamboost.families.catalogue import as_family
from gamboost.inputs.table import is_matrix
from gamboost.models.boosting import fit_by_boosting
from gamboost.results.additive import GLMBoostResults
from gamboost.results.advice import forgiving


@forgiving
def glmboost(
    formula: Any,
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
    center: bool = True,
) -> GLMBoostResults:
    """Fit a linear model by boosting one centred column at a time.

    It selects variables, and serves far more columns than rows.

    Parameters
    ----------
    formula : str or matrix
        An ordinary formula, such as ``"y ~ x * g + C(h, contr.sum)"`` or ``"y ~ ."``.
        With ``- 1`` the columns are not centred, and the fit starts at 0. Or give a
        dense or sparse matrix, and the response in place of `data`: a vector, or the
        columns of ``Surv`` or ``cbind``. `predict` then takes a matrix too.
    center : bool
        Whether to centre the columns. A matrix that is not centred gets no intercept.
    data, family, weights, offset, mstop, nu, start, missing, context
        As in `gamboost.gamboost`.
    freq_weights, var_weights, exposure
        As in `gamboost.gamboost`.
    groups, block, strata, folds, n_jobs, random_state
        As in `gamboost.gamboost`.

    Returns
    -------
    GLMBoostResults

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"x": [0, 1, 2, 3], "g": list("abba"), "y": [1, 3, 5, 7]}
    >>> gb.glmboost("y ~ x + g", data, mstop=1, nu=1).params.round(6).to_dict()
    {'Intercept': 1.0, 'x': 2.0, 'g[T.b]': 0.0}
    """
    family, matrix = as_family(family), None
    if is_matrix(formula) and not isinstance(data, str):
        matrix = named_matrix(formula)
        data, formula = response_table(formula, matrix, data, family)
    source = Source(
        data,
        context=context,
        weights=Weights(weights, freq_weights, var_weights),
        offset=offset,
        exposure=exposure,
        missing=missing,
        dependence=Dependence(groups, block, strata),
    )
    if matrix is None:
        model = LinearModel.from_formula(formula, family, source, center=center)
    else:
        model = MatrixModel.from_matrix(matrix, formula, family, source, center)
    if start is None and not model.has_intercept:
        start = [0.0] * len(model.predictors)
    return fit_by_boosting(
        model, mstop, nu, start, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
