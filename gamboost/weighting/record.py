"""The one record of what the weights mean and of where the scale comes from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gamboost._types import Array
from gamboost.families.loss import Loss


@dataclass(frozen=True, eq=False)
class Weighting:
    """A row stands `weights` times, and is the mean of `sizes` single observations.

    Resampling acts on the weights alone. A row's variance is a scale times the
    family's, over its size. The scale is Pearson's estimate, held within `scale_range`.
    """

    weights: Array
    sizes: Array | float
    scale_range: tuple[float, float]
    has_own_variance: bool  # whether the family says how much this response varies
    is_ordinary_glm: bool = False

    @classmethod
    def of(cls, loss: Loss, y: Array, weights: Array, precision: Array | None) -> Self:
        sizes = sizes_of(loss, y, precision)
        totals = y
        if precision is not None and loss.counts and (y % 1).any():
            totals = (y * precision).round(6)  # rates as counts again
        used = weights * sizes > 0
        least, most = loss.scale_range(totals if used.all() else totals[used])
        has_own_variance = least == 1 or not loss.has_dispersion
        if loss.has_dispersion and loss.is_custom:  # its gradient may be any multiple
            least, most = 0.0, np.inf
        return cls(weights, sizes, (least, most), has_own_variance)

    @cached_property
    def cases(self) -> Array:
        """What each row's loss is multiplied by."""
        return self.weights * self.sizes if np.ndim(self.sizes) else self.weights

    @cached_property
    def count(self) -> float:
        """The number of rows, each as often as it stands."""
        return float(self.weights[self.cases > 0].sum())

    @cached_property
    def copies(self) -> Array:
        """How many independent rows each stands for. Other weights only weigh a row."""
        if repeats_rows(self.weights):
            return np.maximum(self.weights, 1)
        return np.broadcast_to(1.0, len(self.weights))

    def for_terms(self, *, ordinary: bool, explain_all: bool) -> Self:
        """With what the terms of a joint fit say of the scale.

        Counts keep their own variance if the terms `explain_all` that could show
        another: in a saturated table, or with a random effect for nearly each row.
        """
        held = explain_all and self.scale_range[0] == 1
        limits = (1.0, 1.0) if held else self.scale_range
        return replace(self, scale_range=limits, is_ordinary_glm=ordinary)

    def estimate(self, pearson: float, residual_df: float) -> tuple[float, float]:
        """The dispersion that the residuals show, and the scale that is reported.

        An ordinary GLM of counts reports 1, as statsmodels does.
        """
        least, most = self.scale_range
        dispersion = pearson / residual_df if least < most else least
        most = (least or most) if self.is_ordinary_glm else most
        return dispersion, float(np.clip(dispersion, least, most))


def sizes_of(loss: Loss, y: Array, precision: Array | None) -> Array | float:
    """How many single observations each row is worth."""
    return loss.trials(y) * (1.0 if precision is None else precision)


def repeats_rows(weights: Array) -> bool:
    return bool(weights.max() > 1) and not (weights % 1).any()


def as_case_weights(weights: Array) -> Array:
    """Weights that are not all whole are scaled to sum to the number of rows in use."""
    if (weights == np.round(weights)).all():
        return weights
    return weights * (np.count_nonzero(weights) / weights.sum())
