"""What is predicted, from which terms, and what their shapes say of its limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamboost._errors import FitError, check_choice
from gamboost._types import Array
from gamboost.data.reader import Rows
from gamboost.families.loss import Predictors
from gamboost.inference.bands.limits import Limits
from gamboost.inference.bands.replicates import Replicates
from gamboost.model.bound_model import Points
from gamboost.model.fit import Fit
from gamboost.model.kinds.distribution_model import DistributionModel
from gamboost.model.offsets import NewOffsets
from gamboost.model.which import select_without


@dataclass(frozen=True)
class Outcome:
    """A fit's prediction of some `type`, with a column for each of its `names`."""

    fit: Fit
    type: str
    terms: list[int]
    given: NewOffsets
    q: float | None = None  # for this quantile of the response, in place of that type

    @classmethod
    def asked(cls, fit: Fit, type: str, exclude: Any, offsets: NewOffsets) -> "Outcome":
        check_choice("type", type, ("response", "link", "mean"))
        fit.model.outputs(type)
        return cls(fit, type, select_without(fit.model, None, exclude), offsets)

    @property
    def names(self) -> list[Any]:
        return self.fit.model.outputs(self.type) if self.q is None else [""]

    def rows(self, table: Any) -> tuple[Rows, Points]:
        return self.fit.model.rows(table, self.terms, offsets=self.given)

    def of(self, f: Predictors) -> Array:
        model = self.fit.model
        if self.q is None:
            return model.predicted(f, self.type)
        if not isinstance(model, DistributionModel):
            raise FitError("q= needs a model of a whole distribution. Leave it out.")
        return model.evaluate(f, "ppf", np.array([self.q]))

    def estimate(self, at: Points) -> Array:
        return self.of(self.fit.link(at, self.terms, self.type))

    def raw_draws(self, replicates: Replicates, at: Points) -> Array:
        """As rows × columns × replicates, with no regard to the terms' shapes."""
        return replicates.draws(self.of, replicates.raw_link(at, self.terms))

    def known_signs(self, first: Points, second: Points) -> Array:
        """That of each change from the second rows to the first, (any, rows, columns).

        There is one for each variable of each term. It is NaN unless a shape decides
        it.
        """
        model = self.fit.model
        if len(self.fit.coefficients.start) > 1:
            return np.full((1, len(first.offsets[0]), 1), np.nan)
        changes = [np.sign(first.offsets[0] - second.offsets[0])]
        for basis in (model.terms[j].basis for j in self.terms):
            steady = all(v.is_factor for v in basis.multipliers)
            for key in (v.key for v in basis.variables):
                change = np.sign(first.columns[key] - second.columns[key])
                slope = basis.slopes().get(key, np.nan) if steady else np.nan
                changes.append(np.where(change, change * slope, 0))
        (f,) = self.fit.link(second, self.terms, self.type)
        rises = np.sign(self.of([f + 1e-6 * (np.abs(f) + 1)]) - self.of([f]))
        return np.array(changes)[:, :, None] * rises


def with_sign(limits: Limits, signs: Array, neutral: float, pooled: Any) -> Limits:
    """Cut back to one side of `neutral`, where all `known_signs` go one way."""
    axes = (0, 1) if pooled else 0
    up, down = (signs >= 0).all(axes), (signs <= 0).all(axes)
    least = np.where(up > down, neutral, -np.inf)
    most = np.where(down > up, neutral, np.inf)
    return limits[0].clip(least, most), limits[1].clip(least, most)
