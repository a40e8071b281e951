"""Which members of the results a fit has, and what to use in place of the others."""

from collections.abc import Callable
from typing import NamedTuple

from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.model.fit import Fit
from gamboost.model.kinds.distribution_model import DistributionModel
from gamboost.model.kinds.linear_model import LinearModel


class _Need(NamedTuple):
    """Only the fits of a `kind` have the `members`; the others get the `advice`."""

    kind: str
    holds: Callable[[Fit], bool]
    members: str
    advice: str


def _is_fitted(fit: Fit) -> bool:
    """Unlike a bootstrap replicate, which has only its coefficients."""
    return isinstance(fit, BoostedFit | JointFit | SelectedFit)


def has_path(fit: Fit) -> bool:
    return isinstance(fit, BoostedFit | SelectedFit)


def has_coefficient_paths(fit: Fit) -> bool:
    return has_path(fit) and isinstance(fit.model, LinearModel)


_NEEDS = (
    _Need(
        "",
        _is_fitted,
        "summary save confint conf_int get_prediction check aic bic lam "
        "cross_val_predict",
        "The function of apply() gets only what follows from the coefficients, such as "
        "predict, effect, compare and params.",
    ),
    _Need(
        "a boosted model",
        has_path,
        "mstop nu risk selected varimp information_criteria cvrisk stabsel refit",
        "It concerns iterations, so it needs a model from gb.gamboost.",
    ),
    _Need(
        "a model from `glmboost`",
        has_coefficient_paths,
        "coef_path",
        "It needs a model from gb.glmboost. Use res[m].coef() for one iteration.",
    ),
    _Need(
        "a joint fit",
        lambda fit: isinstance(fit, JointFit | SelectedFit),
        "bse tvalues pvalues cov_params term_tests edf df_model df_resid scale "
        "random_sd correlations",
        "Boosting has no such figure. Use the joint fit: refit().{name}.",
    ),
    _Need(
        "a model of a whole distribution",
        lambda fit: isinstance(fit.model, DistributionModel),
        "cdf pdf quantile zscore",
        "It needs a model from ctm or for location and scale.",
    ),
    _Need(
        "a survival model",
        lambda fit: fit.model.loss.response_type == "survival",
        "survival plot_survival concordance",
        "It needs a survival model, such as family=gb.CoxPH().",
    ),
    _Need(
        "a binary, ordinal or multinomial response",
        lambda fit: fit.model.loss.response_type in ("binary", "ordinal", "nominal"),
        "plot_probabilities",
        "Its family predicts no labels. Use plot().",
    ),
)
NEED_OF = {name: need for need in _NEEDS for name in need.members.split()}


def lack(fit: Fit, name: str) -> str:
    """Advice, if the fit lacks this member; else the empty string."""
    need = NEED_OF.get(name)
    if need is None or need.holds(fit):
        return ""
    return (need if _is_fitted(fit) else _NEEDS[0]).advice.format(name=name)
