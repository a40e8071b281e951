"""Additive models at their penalised optimum: `gam`."""

from collections.abc import Mapping
from typing import Any

from gamboost._errors import FitError, check_between, check_choice
from gamboost.binding.distributional import LocationScaleModel
from gamboost.binding.model import BoundModel
from gamboost.binding.source import Source
from gamboost.binding.training import Dependence
from gamboost.binding.weights import Weights
from gamboost.families.catalogue import as_family, as_location_scale, is_location_scale
from gamboost.fits.joint import fit_jointly
from gamboost.results.advice import forgiving
from gamboost.results.joint import joint_results
from gamboost.weighting.record import Stated


def _stated(scale: Any, cov_type: Any) -> Stated:
    if isinstance(scale, str) and scale.upper() != "X2":
        raise FitError(f'scale must be a number or "X2", not {scale!r}.')
    if scale is not None:
        scale = "X2" if isinstance(scale, str) else check_between("scale", scale, 0)
    if cov_type in ("cluster", "HAC", "hac"):
        raise FitError(
            f"For cov_type={cov_type!r}, pass groups= or block= in its place."
        )
    if cov_type is not None:
        check_choice("cov_type", cov_type, ("nonrobust", "HC0", "HC1"))
    return Stated(scale, cov_type)


@forgiving
def gam(
    formula: Any,
    data: Any,
    family: Any = None,
    *,
    weights: Any = None,
    freq_weights: Any = None,
    var_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    groups: Any = None,
    block: int | None = None,
    strata: Any = None,
    baselearner: str = "bols",
    bins: int | None = None,
    scale: float | str | None = None,
    cov_type: str | None = None,
    select: bool = False,
) -> Any:
    """Fit all terms of a constrained additive model jointly, to estimate effects.

    The fit is the penalised optimum under the terms' constraints, and REML chooses
    how smooth each term is. Nothing is random.

    Parameters
    ----------
    formula : str or dict
        As in `gamboost.gamboost`, or for location and scale as in
        `gamboost.gamboostlss`. ``lam=`` in a term fixes its smoothness. ``df=``
        concerns a boosting step, so here it only marks a `bols` as penalised.
        ``y ~ 1`` is the intercept alone, and ``y ~ 0 + ...`` has none.
    family : Family, str or statsmodels family, optional
        Any smooth loss, `Quantile` or `Laplace`; Gaussian by default.
    data, weights, freq_weights, var_weights, offset, exposure, missing, context
        As in `gamboost.gamboost`.
    baselearner : {"bols", "bbs"}
        What the bare name of a numeric column, or a dot, stands for.
    bins
        As in `gamboost.gamboost`.
    groups, block, strata : optional
        As in `gamboost.gamboost`. Bands, standard errors and tests allow for them.
    scale : float or "X2", optional
        The dispersion, or ``"X2"`` to estimate it from Pearson's statistic. By default
        it is estimated, but is at least 1 for counts. ``scale=1`` gives a plain GLM's.
    cov_type : {"nonrobust", "HC0", "HC1"}, optional
        ``"HC0"`` and ``"HC1"`` give sandwich standard errors and tests, and
        ``"nonrobust"`` the model's own. By default they are the model's, but for
        sampling weights, groups, blocks or a quantile.
    select : bool
        Whether any curve or surface may shrink to nothing, and not only to a line.

    Returns
    -------
    GAMResults or GAMLSSResults

    Raises
    ------
    FormulaError, DataError, FitError
        Each names the term or column, the cause and the remedy.

    Warns
    -----
    GamboostWarning
        If the fit does not converge, if a term separates the responses, or if the
        data cannot determine a linear coefficient.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> formula = "deaths ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2)"
    >>> fit = gb.gam(formula, data, gb.Poisson())
    >>> bool(fit.effect("SO2")["estimate"].diff().min() > -1e-12)
    True
    """
    if select not in (True, False):
        raise FitError(f"select must be True or False, not {select!r}.")
    several = isinstance(formula, Mapping) or is_location_scale(family)
    family = as_location_scale(family) if several else as_family(family)
    source = Source(
        data,
        context=context,
        weights=Weights(weights, freq_weights, var_weights),
        offset=offset,
        exposure=exposure,
        missing=missing,
        dependence=Dependence(groups, block, strata),
        baselearner=baselearner,
        bins=bins,
        stated=_stated(scale, cov_type),
        select=bool(select),
    )
    kind = LocationScaleModel if several else BoundModel
    return joint_results(
        fit_jointly(kind.from_formula(formula, family, source, boosted=False))
    )
