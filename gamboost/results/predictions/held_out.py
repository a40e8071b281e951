"""Each row's prediction from a fit without it."""

from dataclasses import replace
from typing import Any

import numpy as np

from gamboost._errors import FitError, listing, warn
from gamboost._progress import in_steps
from gamboost._types import Array
from gamboost.boosting.boosted_estimate import boost
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.joint_fit import JointFit, fit_jointly
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.model.bound_model import BoundModel
from gamboost.model.fit import Fit
from gamboost.model.offsets import NOTHING
from gamboost.model.training import Dependence
from gamboost.reml.cautions import undetermined
from gamboost.results.predictions.predict import predict


def _on_some_rows(model: BoundModel, weights: Array) -> BoundModel:
    data = model.data("cross_val_predict")
    counted = data.counted or not (data.weights != 1).any()  # a bootstrap repeats rows
    training = replace(
        data, weights=weights, counted=counted and bool(weights.max() > 1)
    )
    return replace(model, training=training, saved_overview=None)


def _refitted(fit: Fit, weights: Array) -> Fit:
    """With every choice made anew: of the smoothness, of mstop and of the terms."""
    if isinstance(fit, JointFit):
        return fit_jointly(_on_some_rows(fit.model, weights), fit.fixed_start)
    boosted = fit.boosted if isinstance(fit, SelectedFit) else fit
    assert isinstance(boosted, BoostedFit)
    model = _on_some_rows(boosted.model, weights)
    plan = model.data("cross_val_predict").plan(Dependence(), None, 0, -1)
    mstop = None if boosted.tuning else boosted.mstop
    again = BoostedFit.of(
        boost(model, plan, mstop=mstop, nu=boosted.nu, start=boosted.fixed_start)
    )
    if not isinstance(fit, SelectedFit):
        return again
    return SelectedFit.of(model, again, fit.keep, fit.most_pairs)


def held_out_predictions(fit: Fit, folds: Any, type: str) -> Any:
    """Averaged over the `folds`, in-bag weights, that leave a row out."""
    total: Any = 0.0
    counts, unknown = np.zeros(len(folds[0])), set()
    if not any((weights == 0).any() for weights in folds):
        raise FitError("No fold leaves out a row. Make the folds with gb.cv.")
    for k in in_steps("Folds", range(len(folds))):
        again, is_out = _refitted(fit, folds[k]), folds[k] == 0
        terms = list(range(len(again.model.terms)))
        total = total + predict(again, None, type, terms, NOTHING).mul(is_out, axis=0)
        counts += is_out
        if isinstance(again, JointFit | SelectedFit) and again.joint.cautions:
            unknown.update(undetermined(again.joint.model, again.joint.solution()))
    if unknown:
        warn(
            "Without some fold, the data say nothing of "
            f"{listing(sorted(unknown))}, so "
            "the predictions that need them mean little. Use other folds, or make the "
            "factor a random term."
        )
    if not counts.all():
        warn(f"No fold leaves out {(counts == 0).sum()} row(s), so they get NaN.")
    return total.div(np.where(counts, counts, np.nan), axis=0)
