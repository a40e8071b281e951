"""scikit-learn estimators, for pipelines and model selection. Needs scikit-learn."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from gamboost._errors import DataError, check_choice
from gamboost._types import Array
from gamboost.data.table import as_pandas
from gamboost.families.builtin.binomial import Binomial
from gamboost.families.builtin.categorical import Multinomial
from gamboost.families.catalogue import as_family
from gamboost.families.family import loss_of
from gamboost.families.links import LINKS
from gamboost.fitting import gam, gamboost
from gamboost.formula.parser import split
from gamboost.formula.specs import ARGUMENTS
from gamboost.formula.spelling import names_in
from gamboost.model.weights.folds import check_weights

__all__ = ["GAMBoostClassifier", "GAMBoostRegressor"]

_FEW_COPIES = 5


class _Estimator(BaseEstimator):
    formula: str | None
    method: str
    mstop: int | str
    nu: float | str
    context: Mapping[str, Any] | None
    n_jobs: int | None
    random_state: Any
    refit: bool | None
    keep: Any
    pairs: bool | int
    missing: str

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "keep"
        return tags

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """A table keeps its factors and dates; an array's columns are x0, x1, ..."""
        is_table = hasattr(X, "columns")
        least = 2 if reset else 1
        X = validate_data(
            self,
            X,
            reset=reset,
            skip_check_array=is_table,
            ensure_min_samples=least,
            ensure_all_finite="allow-nan" if self.missing == "keep" else True,
        )
        default = [f"x{k}" for k in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", default))
        if not is_table:
            whole = X.dtype.kind in "iu"  # as floats, long ids would merge
            return pd.DataFrame(X, columns=names, dtype=None if whole else float)
        return as_pandas(X).set_axis(names, axis=1).reset_index(drop=True)

    def _fit(self, X: pd.DataFrame, y: Array, sample_weight: Any, family: Any) -> Self:
        weights = np.ones(len(y)) if sample_weight is None else _vector(sample_weight)
        check_consistent_length(X, y, weights)
        response = "y"
        if response in X:
            response += "_" * max(len(name) for name in X)
        right = self.formula or "."
        right = split(right, needs_response=False)[1] if "~" in right else right
        _check_context(right, X, self.context or {})
        kind = _kind_of_weights(weights, y, family, self.method == "joint")
        # A function such as median() would see each of the merged rows only once.
        only_learners = names_in(right, called=True) <= set(ARGUMENTS)
        merge = kind == "freq_weights" and only_learners
        rows, weights = _in_order(X.assign(**{response: y}), weights, merge)
        fit: Any = partial(gam, baselearner="bols" if self.formula else "bbs")
        if check_choice("method", self.method, ("boost", "joint")) == "boost":
            settings = (
                "mstop",
                "nu",
                "n_jobs",
                "random_state",
                "refit",
                "keep",
                "pairs",
            )
            fit = partial(gamboost, **{name: getattr(self, name) for name in settings})
        self.results_ = fit(
            f"{response} ~ {right}",
            rows,
            family,
            **{kind: weights},
            missing=check_choice("missing", self.missing, ("raise", "keep")),
            context=self.context or {},
        )
        return self

    def _predict(self, X: Any, type: str) -> Array:
        check_is_fitted(self)
        frame = self._frame(X, reset=False)
        values = self.results_.predict(frame, type).to_numpy(copy=True)
        if np.isnan(values).any():
            raise DataError(
                "X has missing values (NaN). Impute them earlier in the pipeline, or "
                "pass missing='keep'."
            )
        return values


def _vector(values: Any) -> Array:
    return column_or_1d(check_array(values, ensure_2d=False, dtype=float), warn=True)


def _check_context(formula: str, X: pd.DataFrame, context: Mapping[str, Any]) -> None:
    for name in names_in(formula):
        value = context.get(name)
        shape = getattr(value, "shape", ())
        if isinstance(value, list):
            shape = (len(value),)
        if name not in X and shape[:1] == (len(X),):
            raise DataError(
                f"{name!r} in the context has a value for each row, and only X follows "
                "the rows through a pipeline. Make it a column of X."
            )


def _kind_of_weights(weights: Array, y: Array, family: Any, joint: bool) -> str:
    """The argument that sample weights become."""
    loss = loss_of(as_family(family))
    averaged = (loss.counts or loss.response_type == "binary") and (y % 1).any()
    if averaged and (weights * (weights - 1)).any():  # exposures, or trials
        return "var_weights"
    # scikit-learn's checks ask that a weight of 2 boost exactly as the row twice does.
    whole = not (weights % 1).any()
    few = whole and weights.sum() <= _FEW_COPIES * np.count_nonzero(weights)
    return "freq_weights" if few and not (joint or averaged) else "weights"


def _in_order(
    data: pd.DataFrame, weights: Array, merge: bool
) -> tuple[pd.DataFrame, Array]:
    """The rows in an order that their values alone decide, perhaps equal ones merged.

    scikit-learn expects a weight to act exactly as repeating or removing a row does.
    Knots and folds would otherwise tell the two apart.
    """
    if not weights.any():
        raise DataError("The sample weights are all zero. At least one row must count.")
    used = check_weights(weights, "sample_weight") > 0
    data, weights = data[used], weights[used]
    keys = pd.util.hash_pandas_object(data, index=False, categorize=False).to_numpy()
    if not merge:
        order = np.lexsort([weights, keys])
        return data.iloc[order], weights[order]
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return data.iloc[first], np.bincount(place, weights)


class GAMBoostRegressor(RegressorMixin, _Estimator):
    """An additive model as a scikit-learn regressor.

    Parameters
    ----------
    formula : str, optional
        The terms, such as ``"bmono(dose) + bols(sex)"``; a left side is ignored. An
        array's columns are x0, x1 and so on. By default, a smooth for each column.
    family, mstop, nu, context, n_jobs, random_state, refit, keep, pairs
        As in `gamboost.gamboost`, but `context` is empty by default.
    method : {"boost", "joint"}
        ``"joint"`` fits as `gamboost.gam` does, which has no use for the settings
        of boosting and selection.
    missing : {"raise", "keep"}
        Whether X may have missing values and unseen levels, as in `gamboost.gamboost`.

    Attributes
    ----------
    results_ : Results
        The fitted model, with its `summary`, `plot` and `confint`.

    Examples
    --------
    >>> import numpy as np
    >>> from gamboost.sklearn import GAMBoostRegressor
    >>> X = np.linspace(0, 1, 50)[:, None]
    >>> model = GAMBoostRegressor("bmono(x0)", mstop=200).fit(X, X[:, 0] ** 2)
    >>> model.predict([[0.5]]).round(2)
    array([0.25])
    """

    def __init__(
        self,
        formula: str | None = None,
        family: Any = None,
        *,
        mstop: int | str = "cv",
        nu: float | str = "auto",
        context: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        method: str = "boost",
        refit: bool | None = None,
        keep: Any = None,
        pairs: bool | int = False,
        missing: str = "raise",
    ) -> None:
        self.formula, self.family, self.mstop, self.nu = formula, family, mstop, nu
        self.context, self.n_jobs, self.random_state = context, n_jobs, random_state
        self.method, self.refit, self.keep = method, refit, keep
        self.pairs, self.missing = pairs, missing

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return the estimator."""
        y = validate_data(self, y=y, y_numeric=True)
        frame = self._frame(X, reset=True)
        return self._fit(frame, _vector(y), sample_weight, self.family)

    def predict(self, X: Any) -> Array:
        """The predictions, on the scale of the response."""
        return self._predict(X, "response")


class GAMBoostClassifier(ClassifierMixin, _Estimator):
    """An additive model as a scikit-learn classifier; multinomial for over two classes.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}
        For two classes. More need the logit, and get `gamboost.Multinomial`.
    formula, mstop, nu, context, n_jobs, random_state, method, refit, keep, pairs
        As in `GAMBoostRegressor`.
    missing : {"raise", "keep"}
        As in `GAMBoostRegressor`.

    Attributes
    ----------
    classes_ : numpy.ndarray
    results_ : Results
        The fitted model, whose labels are the positions in `classes_`.

    Examples
    --------
    >>> import numpy as np
    >>> from gamboost.sklearn import GAMBoostClassifier
    >>> X = np.linspace(0, 1, 50)[:, None]
    >>> y = np.where(X[:, 0] > 0.5, "yes", "no")
    >>> model = GAMBoostClassifier(mstop=50).fit(X, y)
    >>> model.predict([[0.1], [0.9]]).tolist()
    ['no', 'yes']
    """

    def __init__(
        self,
        formula: str | None = None,
        link: str = "logit",
        *,
        mstop: int | str = "cv",
        nu: float | str = "auto",
        context: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        method: str = "boost",
        refit: bool | None = None,
        keep: Any = None,
        pairs: bool | int = False,
        missing: str = "raise",
    ) -> None:
        self.formula, self.link, self.mstop, self.nu = formula, link, mstop, nu
        self.context, self.n_jobs, self.random_state = context, n_jobs, random_state
        self.method, self.refit, self.keep = method, refit, keep
        self.pairs, self.missing = pairs, missing

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return the estimator."""
        y = validate_data(self, y=y)
        frame = self._frame(X, reset=True)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) > 2 and self.link != "logit":
            raise DataError(
                f"y has {len(self.classes_)} classes, and link={self.link!r} serves "
                "two. Use the logit, or wrap the estimator in OneVsRestClassifier."
            )
        family = Multinomial() if len(self.classes_) > 2 else Binomial(self.link)
        return self._fit(frame, codes * 1.0, sample_weight, family)

    def _by_class(self, values: Array, absent: float) -> Array:
        """With a column for any class whose rows all had a weight of 0."""
        padded = np.full((len(values), len(self.classes_)), absent)
        padded[:, list(self.results_.family.levels)] = values
        return padded

    def decision_function(self, X: Any) -> Array:
        """The log odds against the first class; for two, 0 where they are as likely."""
        link = self._predict(X, "link")
        if link.ndim > 1:
            return self._by_class(np.pad(link, ((0, 0), (1, 0))), -np.inf)
        quantile = LINKS[self.link].quantile
        if hasattr(self.results_, "edf"):  # a joint fit may average over levels
            p = self._predict(X, "response")
            inner = (p > 1e-6) & (p < 1 - 1e-6)
            link[inner] = quantile(p[inner])
        return link - quantile(np.array(0.5))

    def predict_proba(self, X: Any) -> Array:
        """The probability of each class."""
        p = self._predict(X, "response")
        return np.column_stack([1 - p, p]) if p.ndim == 1 else self._by_class(p, 0.0)

    def predict(self, X: Any) -> Array:
        """The most likely class."""
        scores = self.decision_function(X)
        codes = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        return self.classes_[codes]
