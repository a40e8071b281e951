"""Boosted additive models with one predictor: `gamboost`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from gamboost.binding.model import BoundModel
from gamboost.binding.source import Source
from gamboost.binding.training import Dependence
from gamboost.binding.weights import Weights
from gamboost.families.catalogue import as_family
from gamboost.models.boosting import fit_by_boosting
from gamboost.results.additive import GAMBoostResults
from gamboost.results.advice import forgiving
from gamboost.results.base import Model


class GAMBoost(Model):
    """An additive model before it is fitted: ``GAMBoost.from_formula(...).fit()``."""

    @classmethod
    def from_formula(
        cls,
        formula: str,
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
        baselearner: str = "bbs",
        dfbase: float = 4,
        bins: int | None = None,
    ) -> Self:
        """Bind a formula to data. The arguments are those of `gamboost.gamboost`."""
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
        return cls(BoundModel.from_formula(formula, as_family(family), source))

    def fit(
        self,
        mstop: int | str = "cv",
        nu: float | str = "auto",
        start: Any = None,
        *,
        folds: Any = None,
        n_jobs: int | None = -1,
        random_state: Any = 0,
    ) -> GAMBoostResults:
        """Boost the model. The arguments are those of `gamboost.gamboost`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> gb.GAMBoost.from_formula("deaths ~ bmono(SO2)", data).fit(mstop=20).mstop
        20
        """
        results = fit_by_boosting(
            self._bound,
            mstop,
            nu,
            start,
            folds=folds,
            n_jobs=n_jobs,
            random_state=random_state,
        )
        return replace(results, model=self)


@forgiving
def gamboost(
    formula: str,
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
    start: float | None = None,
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
) -> GAMBoostResults:
    """Fit a constrained additive model by component-wise boosting.

    Parameters
    ----------
    formula : str
        A response and base-learners, in Python or R spelling, such as
        ``"y ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2)"``.
    data : table
        A pandas, polars or pyarrow table, or a dict of arrays.
    family : Family, str or statsmodels family, optional
        The loss; Gaussian by default.
    weights : str or array-like, optional
        Sampling weights, or their column's name. Beside a binomial share, whole ones
        are its trials. With a given `mstop`, whole ones repeat a row, as in mboost.
    freq_weights : str or array-like, optional
        The number of cases that each row stands for, as in a table of counts.
    var_weights : str or array-like, optional
        Each row's precision: its variance is the family's divided by this, as for
        a mean of so many values.
    offset : str or array-like, optional
        A known part of the predictor, or its column's name.
    exposure : str or array-like, optional
        What the mean is proportional to, such as time at risk. Its log is an offset.
    mstop : int or "cv"
        The number of iterations. ``"cv"`` chooses it by approximate paths on 25
        bootstrap folds, and warns if the risk is still falling at the search's cap.
    nu : float or "auto"
        The step length. ``"auto"`` is a tenth of a Newton step at the start.
    start : float, optional
        The constant to start from, on the scale of the link.
    missing : {"drop", "raise"}
        What to do about rows with a missing value in a column that is used.
    context : dict, optional
        Names that the formula may use beside the columns; by default the caller's.
    groups, strata : str or array-like, optional
        Labels, or their column's name, for all resampling of this model: groups
        are drawn whole, and each stratum on its own.
    block : int, optional
        Resample runs of this many successive rows.
    folds : array of shape (n, B), optional
        In-bag weights by which to choose mstop, as from `gamboost.cv`.
    n_jobs : int
        The number of cores; -1 uses all when that pays. It never changes a result.
    random_state : int, SeedSequence, Generator or None
        Seeds the folds.
    baselearner : {"bbs", "bols"}
        What the bare name of a numeric column, or a dot, stands for.
    dfbase : float
        The `df` of such a `bbs`.
    bins : int, optional
        For very many rows: round each numeric covariate to so many values, such as
        256, which saves memory and time. New data are not rounded.

    Returns
    -------
    GAMBoostResults

    Raises
    ------
    FormulaError, DataError, FitError
        Each names the term or column, the cause and the remedy.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> formula = "deaths ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2)"
    >>> res = gb.gamboost(formula, data, family=gb.Poisson(), mstop=200)
    >>> bool(res.effect("SO2")["estimate"].diff().min() > -1e-12)
    True
    """
    model = GAMBoost.from_formula(
        formula,
        data,
        family,
        weights=weights,
        freq_weights=freq_weights,
        var_weights=var_weights,
        offset=offset,
        exposure=exposure,
        missing=missing,
        context=context,
        groups=groups,
        block=block,
        strata=strata,
        baselearner=baselearner,
        dfbase=dfbase,
        bins=bins,
    )
    return model.fit(
        mstop, nu, start, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
