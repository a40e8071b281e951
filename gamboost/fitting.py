"""The functions that users call: each binds a formula, fits it and returns results."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self, Unpack

import numpy as np

from gamboost import _limits
from gamboost._errors import (
    FitError,
    NoJointFit,
    check_between,
    check_choice,
    check_count,
)
from gamboost._types import Array
from gamboost.boosting.boosted_estimate import boost
from gamboost.boosting.tuning import warn_if_capped
from gamboost.data.table import is_matrix
from gamboost.families.builtin.scores import ThresholdScore
from gamboost.families.catalogue import as_family, as_location_scale, is_location_scale
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.joint_fit import fit_jointly
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.learners.builders.term_checks import check_df, warn_if_stiff
from gamboost.model.bound_model import BoundModel
from gamboost.model.data_options import DataOptions, with_data_options
from gamboost.model.kinds.column_model import MatrixModel
from gamboost.model.kinds.distribution_model import LocationScaleModel
from gamboost.model.kinds.linear_model import LinearModel
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.source import Source
from gamboost.model.training import Dependence
from gamboost.model.weights.weighting import Stated
from gamboost.model.which import select_exactly
from gamboost.results.advice import forgiving
from gamboost.results.members.common_members import Model
from gamboost.results.members.covariance_members import with_cautions
from gamboost.results.results import Results, results_of


@forgiving
@with_data_options
def gam(
    formula: Any,
    data: Any,
    family: Any = None,
    *,
    baselearner: str = "bols",
    bins: int | None = None,
    scale: float | str | None = None,
    cov_type: str | None = None,
    select: bool = False,
    **options: Unpack[DataOptions],
) -> Results:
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
    baselearner : {"bols", "bbs"}
        What the bare name of a numeric column, or a dot, stands for.
    data, bins
        As in `gamboost.gamboost`.
    scale : float or "X2", optional
        The dispersion, or ``"X2"`` to estimate it from Pearson's statistic. By default
        it is estimated, but is at least 1 for counts. ``scale=1`` gives a plain GLM's.
    cov_type : {"nonrobust", "HC0", "HC1"}, optional
        ``"HC0"`` and ``"HC1"`` give sandwich standard errors and tests, and
        ``"nonrobust"`` the model's own. By default they are the model's only without
        curves, shapes, sampling weights, groups, blocks or a quantile.
    select : bool
        Whether any curve or surface may shrink to nothing, and not only to a line.
    **options
        See `DataOptions`.

    Returns
    -------
    Results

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
    has_spread = isinstance(formula, Mapping) or is_location_scale(family)
    family = as_location_scale(family) if has_spread else as_family(family)
    stated = Stated.checked(scale, cov_type)
    source = Source(
        data,
        options,
        baselearner=baselearner,
        bins=bins,
        stated=stated,
        select=bool(select),
    )
    model_class = LocationScaleModel if has_spread else BoundModel
    return _fit_jointly(model_class.from_formula(formula, family, source))


@forgiving
@with_data_options
def gamboost(
    formula: str,
    data: Any,
    family: Any = None,
    *,
    mstop: int | str = "cv",
    nu: float | str = "auto",
    start: float | None = None,
    refit: bool | None = None,
    keep: Any = None,
    pairs: bool | int = False,
    folds: Any = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
    baselearner: str = "bbs",
    dfbase: float = 4,
    bins: int | None = None,
    **options: Unpack[DataOptions],
) -> Results:
    """Choose the terms of a constrained additive model by boosting, and fit them.

    By default the result is the joint fit of the chosen terms, and the others have the
    effect 0. With a given `mstop`, or ``refit=False``, it is the boosted model itself,
    the estimator of Hofner, Kneib and Hothorn.

    Parameters
    ----------
    formula : str
        A response and base-learners, in Python or R spelling, such as
        ``"y ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2)"``.
    data : table
        A pandas, polars or pyarrow table, or a dict of arrays.
    family : Family, str or statsmodels family, optional
        The loss; Gaussian by default.
    mstop : int or "cv"
        The number of iterations. ``"cv"`` chooses it by approximate paths on 25
        bootstrap folds.
    nu : float or "auto"
        The step length. ``"auto"`` is a tenth of a Newton step at the start.
    start : float, optional
        The constant to start from, on the scale of the link.
    refit : bool, optional
        Whether to fit the chosen terms jointly; by default, unless `mstop` is a number.
    keep : int, str or list, optional
        Terms, named as in ``which``, that the joint fit has whatever is chosen.
    pairs : bool or int
        Whether to look for interactions of two variables, or for at most how many.
        A variable with a declared shape takes part in none.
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
    **options
        See `DataOptions`.

    Returns
    -------
    Results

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
        baselearner=baselearner,
        dfbase=dfbase,
        bins=bins,
        **options,
    )
    return model.fit(
        mstop,
        nu,
        start,
        refit=refit,
        keep=keep,
        pairs=pairs,
        folds=folds,
        n_jobs=n_jobs,
        random_state=random_state,
    )


class GAMBoost(Model):
    """An additive model before it is fitted: ``GAMBoost.from_formula(...).fit()``."""

    @classmethod
    @with_data_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        family: Any = None,
        *,
        baselearner: str = "bbs",
        dfbase: float = 4,
        bins: int | None = None,
        **options: Unpack[DataOptions],
    ) -> Self:
        """Bind a formula to data. The arguments are those of `gamboost.gamboost`."""
        source = Source(
            data, options, baselearner=baselearner, dfbase=dfbase, bins=bins
        )
        return cls(BoundModel.from_formula(formula, as_family(family), source))

    def fit(
        self,
        mstop: int | str = "cv",
        nu: float | str = "auto",
        start: Any = None,
        *,
        refit: bool | None = None,
        keep: Any = None,
        pairs: bool | int = False,
        folds: Any = None,
        n_jobs: int | None = -1,
        random_state: Any = 0,
    ) -> Results:
        """Boost the model. The arguments are those of `gamboost.gamboost`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> gb.GAMBoost.from_formula("deaths ~ bmono(SO2)", data).fit(mstop=20).mstop
        20
        """
        results = _boost(
            self._bound,
            mstop,
            nu,
            start,
            folds,
            n_jobs,
            random_state,
            _Selection(refit, keep, pairs),
        )
        return replace(results, model=self)


@forgiving
@with_data_options
def glmboost(
    formula: Any,
    data: Any,
    family: Any = None,
    *,
    mstop: int | str = "cv",
    nu: float | str = "auto",
    start: Any = None,
    refit: bool | None = None,
    keep: Any = None,
    folds: Any = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
    center: bool = True,
    **options: Unpack[DataOptions],
) -> Results:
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
    refit, keep
        As in `gamboost.gamboost`.
    data, family, mstop, nu, start, folds, n_jobs, random_state
        As in `gamboost.gamboost`.
    **options
        See `DataOptions`.

    Returns
    -------
    Results

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"x": [0, 1, 2, 3], "g": list("abba"), "y": [1, 3, 5, 7]}
    >>> gb.glmboost("y ~ x + g", data, mstop=1, nu=1).params.round(6).to_dict()
    {'Intercept': 1.0, 'x': 2.0, 'g[T.b]': 0.0}
    """
    family = as_family(family)
    model: LinearModel
    if is_matrix(formula) and not isinstance(data, str):
        model = MatrixModel.from_matrix(formula, data, family, options, center)
    else:
        model = LinearModel.from_formula(formula, family, Source(data, options), center)
    if start is None and not model.has_intercept:
        start = [0.0] * len(model.predictors)
    return _boost(
        model, mstop, nu, start, folds, n_jobs, random_state, _Selection(refit, keep)
    )


@forgiving
@with_data_options
def gamboostlss(
    formula: Mapping[str, str] | str,
    data: Any,
    family: Any = None,
    *,
    mstop: int | str = "cv",
    nu: float | str = "auto",
    start: Any = None,
    refit: bool | None = None,
    keep: Any = None,
    pairs: bool | int = False,
    folds: Any = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
    baselearner: str = "bbs",
    dfbase: float = 4,
    bins: int | None = None,
    **options: Unpack[DataOptions],
) -> Results:
    """Fit additive predictors for both the mean and the spread of a response.

    Each iteration updates the one parameter whose step lowers the risk most, so there
    is one mstop. Steps are in units of Newton steps, so the fit does not depend on
    the units of the response.

    Parameters
    ----------
    formula : dict or str
        A formula for each parameter, such as ``"mu"`` and ``"sigma"``, of which one
        names the response. A parameter with no formula, or with ``"~ 1"``, is a fitted
        constant. One formula alone serves all, but its offset only ``mu``, as does the
        argument `offset`.
    family : optional
        One whose name ends in LSS; `GaussianLSS` by default.
    start : dict or pair, optional
        The constants to start from, on the scale of the links.
    refit, keep, pairs
        As in `gamboost.gamboost`.
    data, mstop, nu, folds, n_jobs, random_state, baselearner, dfbase, bins
        As in `gamboost.gamboost`.
    **options
        See `DataOptions`.

    Returns
    -------
    Results

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = {"mu": "collisions ~ bbs(doy)", "sigma": "~ bbs(doy)"}
    >>> fit = gb.gamboostlss(formula, gb.datasets.dvc_simulated(), mstop=50)
    >>> list(fit.predict({"doy": [100]}).columns)
    ['mu', 'sigma']
    """
    family = as_location_scale(family)
    source = Source(data, options, baselearner=baselearner, dfbase=dfbase, bins=bins)
    model = LocationScaleModel.from_formula(formula, family, source)
    return _boost(
        model,
        mstop,
        nu,
        start,
        folds,
        n_jobs,
        random_state,
        _Selection(refit, keep, pairs),
    )


@forgiving
@with_data_options
def ctm(
    formula: str,
    data: Any,
    link: str = "probit",
    score: str = "log",
    *,
    method: str = "boost",
    thresholds: Any = None,
    mstop: int | str = "cv",
    nu: float | str = "auto",
    refit: bool | None = None,
    keep: Any = None,
    folds: Any = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
    **options: Unpack[DataOptions],
) -> Results:
    """Fit a whole conditional distribution, P(Y <= y | x) = F(h(y | x)).

    h is a sum of tensor products of a monotone spline in y with each term on the
    right. The fitted distribution function never decreases in y, for any x. An
    offset is subtracted from h.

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
    refit, keep
        As in `gamboost.gamboost`.
    data, mstop, nu, folds, n_jobs, random_state
        As in `gamboost.gamboost`.
    **options
        See `DataOptions`.

    Returns
    -------
    Results

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "bmono(collisions) ~ bbs(doy, cyclic=True, boundary_knots=(0, 365))"
    >>> fit = gb.ctm(formula, gb.datasets.dvc_simulated(), method="joint")
    >>> fit.quantile({"doy": [50, 130]}, [0.1, 0.5, 0.9]).shape
    (2, 3)
    """
    family = ThresholdScore(link, score)
    if check_choice("method", method, ("boost", "joint")) == "boost":
        model = TransformationModel.from_formula(
            formula, family, Source(data, options), thresholds
        )
        return _boost(
            model, mstop, nu, None, folds, n_jobs, random_state, _Selection(refit, keep)
        )
    _refuse_settings(
        score=score,
        thresholds=thresholds,
        mstop=mstop,
        nu=nu,
        folds=folds,
        refit=refit,
        keep=keep,
    )
    source = Source(data, options, baselearner="bols", stated=Stated())
    return _fit_jointly(TransformationModel.from_formula(formula, family, source))


def _refuse_settings(**settings: Any) -> None:
    defaults = {"score": "log", "mstop": "cv", "nu": "auto"}
    for name, value in settings.items():
        is_default = isinstance(value, str) and value == defaults.get(name)
        if value is not None and not is_default:
            raise FitError(
                f"{name} is a setting of boosting, and the joint fit maximises the "
                'likelihood. Leave it out, or leave out method="joint".'
            )


def _fit_jointly(model: BoundModel) -> Results:
    return results_of(with_cautions(fit_jointly(model)))


class _Selection(NamedTuple):
    """The arguments that say what becomes of the terms after boosting."""

    refit: bool | None
    keep: Any
    pairs: bool | int = False

    def refits(self, tuned: bool) -> bool:
        if self.refit not in (None, True, False):
            raise FitError(f"refit must be True or False, not {self.refit!r}.")
        refits = tuned if self.refit is None else bool(self.refit)
        if not refits and (self.keep is not None or self.pairs):
            raise FitError(
                "keep and pairs concern the joint fit of the chosen terms. Leave them "
                "out, or pass refit=True."
            )
        return refits

    def most_pairs(self) -> int:
        if isinstance(self.pairs, bool | np.bool_):
            return _limits.PAIRS if self.pairs else 0
        return check_count("pairs", self.pairs, 0, _limits.JOINT_COLUMNS)


def _boost(
    model: BoundModel,
    mstop: int | str,
    nu: float | str,
    start: Any,
    folds: Any,
    n_jobs: int | None,
    random_state: Any,
    selection: _Selection,
) -> Results:
    """The results for these settings, which are those of `gamboost.gamboost`."""
    tune, auto = _is_word("mstop", mstop, "cv"), _is_word("nu", nu, "auto")
    if folds is not None and not tune:
        raise FitError(
            "folds serve to choose mstop. Leave out folds, or pass mstop='cv'."
        )
    refits, most_pairs = selection.refits(tune), selection.most_pairs()
    keep = select_exactly(model, selection.keep) if _names_any(selection.keep) else []
    if tune or refits:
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
    boosted = BoostedFit.of(fit)
    if not refits:
        return _as_boosted(boosted)
    try:
        selected = SelectedFit.of(model, boosted, keep, most_pairs)
    except NoJointFit as error:
        if selection.refit or keep or most_pairs:
            raise
        return _as_boosted(replace(boosted, no_refit=error.reason))
    with_cautions(selected.final)
    return results_of(selected)


def _as_boosted(fit: BoostedFit) -> Results:
    """With the warnings about faults that a joint fit would have mended."""
    for term in fit.model.terms:
        warn_if_stiff(term)
    if fit.tuning is not None:
        warn_if_capped(fit.tuning)
    return results_of(fit)


def _fixed_start(model: BoundModel, start: Any) -> Array | None:
    if start is None:  # a curve through given points leaves no level to estimate
        intercepts = [predictor.intercept for predictor in model.predictors]
        if any(intercepts) and not all(intercepts):
            raise FitError("Without an intercept, these formulas need start=.")
        return None if all(intercepts) else np.zeros(len(intercepts))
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


def _names_any(which: Any) -> bool:
    return which is not None and (np.isscalar(which) or len(which) > 0)
