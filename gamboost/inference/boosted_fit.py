"""Whether the effects of a boosted fit can be read as estimates.

Boosting is greedy and stops early, so a term can keep credit that belongs to another,
or never get its own. The joint fit has neither fault, and its band is the yardstick.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError, listing
from gamboost._native import steady_arithmetic
from gamboost._types import Array, Columns
from gamboost.boosting.boosted_estimate import BoostedEstimate
from gamboost.inference.checks import UNASKED, worded
from gamboost.inference.joint_fit import JointFit, fit_jointly
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.fit import Fit
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.training import Dependence
from gamboost.reml import knot_growth
from gamboost.reml.algebra.gram import explicit_columns

_ROWS, _REPLICATES = 400, 200
# An effect is well outside if it is so many standard errors off in this share of rows.
_FAR, _SHARE = 3.5, 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class BoostedFit(BoostedEstimate):
    """A boosted fit beside the joint fit of its terms, which gives its intervals."""

    saved_disagreeing: list[str] | None = None
    saved_notes: list[str] | None = None

    @classmethod
    def of(cls, estimate: BoostedEstimate) -> Self:
        return cls(**{f.name: getattr(estimate, f.name) for f in fields(estimate)})

    def after(self, mstop: int) -> Self:
        return replace(super().after(mstop), saved_notes=None)

    @cached_property
    def joint(self) -> JointFit:
        return fit_jointly(self.model, self.fixed_start)

    @cached_property
    def disagreeing(self) -> list[str] | None:
        """The terms of a tuned fit that are far from the joint fit; None if unknown."""
        if self.tuning is None:  # the user chose how far to shrink
            return []
        if self.saved_disagreeing is not None or self.model.training is None:
            return self.saved_disagreeing
        if explicit_columns(self.model.terms) > _limits.CHECKED_COLUMNS:
            return None
        try:
            return disagreeing_terms(self, self.joint)
        except FitError:  # there is nothing to compare with
            return []

    def notes_on_knots(self) -> list[str]:
        """Early stopping leaves patterns too, so only a joint fit can judge knots."""
        if self.saved_notes is not None:
            return self.saved_notes
        untuned = self.tuning is None
        if untuned or self.model.training is None or self.disagreeing is None:
            return []
        try:
            with steady_arithmetic():
                joint = self.joint
                p_values = knot_growth.basis_p_values(joint.model, joint.solution())
        except FitError:
            return []
        fixed = [
            j
            for j, term in enumerate(self.model.terms)
            if p_values[j] < UNASKED and not knot_growth.chosen_knots(term)
        ]
        return [
            f"{worded(self.model, *finding)} Boosting needs a number of knots; refit() "
            "can choose it."
            for finding in knot_growth.advice(self.model, fixed, [], asked=False)
        ]

    def for_saving(self, with_rows: bool) -> Self:
        return replace(
            super().for_saving(with_rows),
            saved_disagreeing=self.disagreeing,
            saved_notes=self.notes_on_knots(),
        )


def disagreeing_terms(boosted: Fit, joint: JointFit) -> list[str]:
    """The labels of the terms whose boosted effect is well outside the joint band."""
    model, data = boosted.model, boosted.model.data("The comparison")
    plan = data.plan(Dependence(), None, 0, 1)
    replicates = joint.bootstrap(plan, _REPLICATES, plan.scheme.units)
    shares = data.weights / data.weights.sum()
    rows = np.random.default_rng(0).choice(len(data.y), _ROWS, p=shares)
    columns = {key: values[rows] for key, values in data.columns.items()}
    far: list[int] = []
    whole = isinstance(model, TransformationModel)  # its terms share the baseline
    for group in [] if whole else _overlapping(model):
        ours = _centred(model, group, columns, boosted.coefficients.coef)
        theirs = _centred(joint.model, group, columns, joint.coef)
        draws = _centred(joint.model, group, columns, replicates.coef)
        if _is_far(ours, theirs, draws):
            far += group
    if not far and (whole or model.loss.quantile):
        # These start from the median of all rows, so their level can be off too.
        at = model.rows(None)[1].part(rows)
        y = data.y[rows]
        ours = _predictor(model, at, y, boosted.coefficients)
        theirs = _predictor(joint.model, at, y, joint.coefficients)
        draws = _predictor(joint.model, at, y, replicates)
        if _is_far(ours, theirs, draws):
            return list(model.labels)
    return [model.labels[j] for j in sorted(far)]


def _is_far(ours: Array, theirs: Array, draws: Array) -> bool:
    # With next to no noise, a gap can be sure and yet too small to see.
    allowed = _FAR * draws.std(axis=-1) + 0.002 * np.ptp(theirs) + 1e-12
    return bool((np.abs(ours - theirs) > allowed).mean() > _SHARE)


def _predictor(model: BoundModel, at: Points, y: Array, fit: Coefficients) -> Array:
    """For a transformation model, -h at each row's own response."""
    f = model.link(at, fit)
    if not isinstance(model, TransformationModel):
        return f[0]
    design = model.spline.held().design({model.spline.variable.key: y})
    return np.einsum("ik,ki...->i...", design, np.array(f))


def _overlapping(model: BoundModel) -> list[list[int]]:
    """Terms that share a column can split an effect in any way, so they go together."""
    groups: list[tuple[set[tuple[int, str]], list[int]]] = []
    for j, owner in enumerate(model.owners):
        names = {(owner, name) for v in model.covariates([j]) for name in v.sources}
        members = [j]
        for group in [group for group in groups if group[0] & names]:
            groups.remove(group)
            names, members = names | group[0], group[1] + members
        groups.append((names, members))
    return [members for names, members in groups if names]


def _centred(
    model: BoundModel, group: list[int], columns: Columns, coef: Array
) -> Array:
    fits = [
        model.terms[j].basis.evaluate(columns, coef[model.slices[j]]) for j in group
    ]
    total = np.sum(fits, axis=0)
    return total - total.mean(axis=0)


def advice(labels: list[str]) -> str:
    return (
        f"The boosted effect of {listing(labels)} lies well outside the band of the "
        "joint fit. Boosting stops where it predicts best, which can be before each "
        "term has its own share. Use refit() to estimate effects."
    )
