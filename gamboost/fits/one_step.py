"""The bootstrap of a joint fit, and bands that have its shapes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost._native import steady_arithmetic
from gamboost._types import Array, Columns
from gamboost.fits.edges import monotone_limits
from gamboost.fits.effects import Effect
from gamboost.fits.fit import Fit
from gamboost.fits.joint import JointFit
from gamboost.fits.replicates import Limits, Replicates
from gamboost.joint import bootstrap
from gamboost.resampling.folds import Plan, child, drawn_together


@dataclass(frozen=True, eq=False, kw_only=True)
class JointReplicates(Replicates):
    """They scatter around the unconstrained fit, so limits widen to hold `fit`."""

    fit: JointFit
    boosted: Fit | None = None  # the fit on which the user called confint, if another

    def describe(self) -> str:
        how = f" ({self.description})" if self.description else ""
        return (
            f"{100 * self.level:g}% bootstrap bands of the joint fit, from "
            f"{self.count} replicates{how}"
        )

    def belongs_to(self, fit: Fit) -> bool:
        if self.fit.equals(fit) or (self.boosted and self.boosted.equals(fit)):
            return True
        try:
            return self.fit.equals(fit.joint)
        except FitError:  # it has no rows, or no joint fit
            return False

    def for_saving(self, with_rows: bool) -> Self:
        boosted = self.boosted and self.boosted.for_saving(with_rows)
        return replace(super().for_saving(with_rows), boosted=boosted)

    def of_effect(
        self, effect: Effect, columns: Columns, level: float, whole: bool
    ) -> Limits:
        raw = partial(super().of_effect, effect, level=level, whole=whole)
        lower, upper = monotone_limits(effect, columns, raw)
        least, most = effect.range(columns)
        estimate = effect.values(columns, self.fit.coef)
        # A reference level is 0, whatever the bounds of the others.
        least, most = np.minimum(least, estimate), np.maximum(most, estimate)
        return lower.clip(least, estimate), upper.clip(estimate, most)

    def params(self, level: float) -> pd.DataFrame:
        frame = super().params(level)
        if self.fit.cautions:
            unknown = np.isnan(self.fit.inference.covariance.diagonal())
            frame.loc[unknown, ["lower", "upper"]] = np.nan
        return frame

    def hold(self, estimate: Array, limits: Limits) -> Limits:
        return np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)


def joint_bootstrap(
    fit: JointFit, plan: Plan, *, count: int, level: float
) -> JointReplicates:
    weights = fit.model.data("confint").weights
    folds = plan.samples(weights, "bootstrap", count)
    units, words = plan.scheme.units, plan.scheme.description
    if plan.folds is not None:
        units = drawn_together(plan.folds, weights) if units is None else units
        words = "given folds"
    rng = np.random.default_rng(child(plan.seed, len(folds)))
    with steady_arithmetic():
        resamples = bootstrap.Resamples(weights, folds, units)
        thetas = bootstrap.replicates(fit.solution(), resamples, rng)
    starts, coefs = fit.model.split(thetas)
    return JointReplicates(
        fit=fit, level=level, starts=starts, coefs=coefs, description=words, units=units
    )
