"""The bootstrap of a joint fit."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.families.transformed_distribution import rising
from gamboost.inference.bands.limits import Limits
from gamboost.inference.bands.replicates import Replicates, Terms
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import Points
from gamboost.model.fit import Fit
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.weights.folds import Plan, drawn_together


@dataclass(frozen=True, eq=False, kw_only=True)
class JointReplicates(Replicates):
    """They scatter around the unconstrained fit, so limits widen to hold `fit`."""

    fit: JointFit | SelectedFit
    boosted: Fit | None = None  # the fit on which the user called confint, if another
    are_refits: ClassVar[bool] = False

    def describe(self) -> str:
        how = f" ({self.description})" if self.description else ""
        return (
            f"{100 * self.level:g}% bootstrap bands of the joint fit, from "
            f"{self.count} replicates{how}"
        )

    def belongs_to(self, fit: Fit) -> bool:
        if self.fit.equals(fit) or (self.boosted and self.boosted.equals(fit)):
            return True
        if isinstance(fit, SelectedFit):
            return self.belongs_to(fit.boosted)
        try:
            return self.fit.equals(fit.joint)
        except FitError:  # it has no rows, or no joint fit
            return False

    def for_saving(self, with_rows: bool) -> Self:
        boosted = self.boosted.for_saving(with_rows) if self.boosted else None
        return replace(super().for_saving(with_rows), boosted=boosted)

    def raw_link(
        self, at: Points, terms: Terms = None, coefficients: Coefficients | None = None
    ) -> list[Array]:
        f = super().raw_link(at, terms, coefficients)
        if not isinstance(self.fit.model, TransformationModel):
            return f
        estimate = -np.stack(self.fit.link(at, terms), axis=1)
        return list(-rising(-np.stack(f, axis=1), estimate).swapaxes(0, 1))

    def params(self, level: float) -> pd.DataFrame:
        frame = super().params(level)
        if self.fit.joint.cautions:
            errors = self.fit.joint.standard_errors()
            unknown = errors.index[errors.isna()]
            frame.loc[unknown, ["lower", "upper"]] = np.nan
        return frame

    def hold(self, estimate: Array, limits: Limits) -> Limits:
        return np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)


def joint_bootstrap(
    fit: JointFit | SelectedFit, plan: Plan, *, count: int, level: float
) -> JointReplicates:
    units, words = plan.scheme.units, plan.scheme.description
    if plan.folds is not None:
        weights, words = fit.model.data("confint").weights, "given folds"
        units = drawn_together(plan.folds, weights) if units is None else units
    starts, coefs = fit.bootstrap(plan, count, units)
    return JointReplicates(
        fit=fit, level=level, starts=starts, coefs=coefs, description=words, units=units
    )
