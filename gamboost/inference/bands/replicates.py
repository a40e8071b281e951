"""Bootstrap replicates of a fit's coefficients, and the limits that they give."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from gamboost._progress import in_steps
from gamboost._types import Array
from gamboost.families.loss import Predictors
from gamboost.inference.bands.hazards import Hazards, draw_hazards, thinned
from gamboost.inference.bands.limits import (
    Limits,
    pointwise,
    pointwise_limits,
    simultaneous_limits,
)
from gamboost.inference.bands.shaped_limits import Slope, Spread, shaped_draws, slopes
from gamboost.learners.bases.lagged import Lagged
from gamboost.linalg.batches import batches
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import Points
from gamboost.model.fit import Fit
from gamboost.model.kinds.transformation_model import TransformationModel

# Some columns, such as predictions, that follow row by row from the predictors.
Quantity = Callable[[Predictors], Array]
Terms = list[int] | None  # the positions of those to use, if not all
REPLICATES = 1000  # by default
LEVELS = (0.8, 0.95)  # of the bands in a plot


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicates:
    fit: Fit  # which gives the estimates
    level: float  # the default one
    starts: Array  # a column for each replicate
    coefs: Array
    description: str
    units: Array | None = None  # the groups or blocks that were drawn
    saved_hazards: Hazards | None = None
    awake: frozenset[str] = frozenset()  # columns whose left-out terms count
    are_refits: ClassVar[bool] = True  # which have the shapes, unlike Newton steps

    @property
    def count(self) -> int:
        return self.coefs.shape[1]

    def describe(self) -> str:
        raise NotImplementedError

    def belongs_to(self, fit: Fit) -> bool:
        return self.fit.equals(fit)

    def for_saving(self, with_rows: bool) -> Self:
        fit, hazards = self.fit.for_saving(with_rows), self.saved_hazards
        baselines = fit.saved_statistics.baselines if fit.saved_statistics else None
        if baselines and self.fit.model.training:
            hazards = self.hazards
        if hazards and not with_rows:
            hazards = {code: thinned(*hazards[code]) for code in baselines or ()}
        coefs = self.coefs[self.fit.model.saved_coefficients(with_rows)]
        return replace(self, fit=fit, coefs=coefs, saved_hazards=hazards)

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.starts, self.coefs)

    def hold(self, estimate: Array, limits: Limits) -> Limits:
        """The limits, with whatever they owe to the estimate."""
        return limits

    def parts(self, count: int, width: int) -> Iterator[slice]:
        """`count` rows, a few at a time; each has `width` values in each replicate."""
        return in_steps("Intervals", batches(max(count, 1), self.count * width))

    def limits(
        self,
        draws: Callable[[slice], Array],
        shape: tuple[int, ...],
        level: float,
        simultaneous: bool = False,
    ) -> Limits:
        """Those of an array, whose `draws` have a last axis more."""
        parts = map(draws, self.parts(shape[0], math.prod(shape[1:])))
        return (simultaneous_limits if simultaneous else pointwise_limits)(parts, level)

    def raw_link(
        self, at: Points, terms: Terms = None, coefficients: Coefficients | None = None
    ) -> list[Array]:
        """Each predictor, as rows × replicates, with no regard to the terms' shapes."""
        chosen = self._counted(terms)
        return list(self.fit.model.link(at, coefficients or self.coefficients, chosen))

    def _counted(self, terms: Terms) -> list[int]:
        model = self.fit.model
        return [
            j
            for j in (range(len(model.terms)) if terms is None else terms)
            if not model.terms[j].left_out
            or any(self.awake.intersection(v.sources) for v in model.covariates([j]))
        ]

    def for_contrast(self, first: Points, second: Points) -> Self:
        """A term that is left out counts only where a contrast asks about it."""
        left_out = [j for j, term in enumerate(self.fit.model.terms) if term.left_out]
        awake = frozenset(
            name
            for v in self.fit.model.covariates(left_out)
            if v.key in first.columns
            and not np.array_equal(first.columns[v.key], second.columns[v.key])
            for name in v.sources
        )
        return replace(self, awake=awake) if awake else self

    @cached_property
    def spreads(self) -> dict[int, Spread]:
        """Those of the terms whose shapes the limits must be given, by position."""
        model, coef = self.fit.model, self.fit.coefficients.coef
        if self.are_refits:
            return {}
        bases = (term.basis.unlagged(each=True) for term in model.terms)
        return {
            j: Spread(
                coef[model.slices[j]],
                self.coefs[model.slices[j]],
                self.starts[model.owners[j]],
            )
            for j, basis in enumerate(bases)
            if basis.slopes() or basis.turns()
        }

    def slopes(
        self, at: Points, terms: Terms, k: int, reference: Points | None = None
    ) -> list[Slope]:
        """Those in predictor k, or in its contrast with some `reference` rows."""
        model, against = self.fit.model, reference.columns if reference else None
        if isinstance(model, TransformationModel):  # its predictors are coefficients
            return []
        counted = self._counted(terms)
        return [
            slope
            for j, spread in self.spreads.items()
            if model.owners[j] == k and j in counted
            if not any(isinstance(x, Lagged) for x in model.terms[j].basis.leaves())
            for slope in slopes(
                model.terms[j].basis, spread, model.overview, at.columns, against
            )
        ]

    def link(self, at: Points, level: float, terms: Terms = None) -> list[Array]:
        """Each predictor, as rows × replicates, with its shapes at this level."""
        f = self.raw_link(at, terms)
        f = [shaped_draws(v, self.slopes(at, terms, k), level) for k, v in enumerate(f)]
        for new in self.fit.unseen(at.columns, terms):
            if new.is_series:  # a new group is at 0, but a new day has its own value
                f[self.fit.model.owners[new.j]] += new.draws(self.count)
        return f

    def draws(self, quantity: Quantity, f: Predictors) -> Array:
        """A quantity of such predictors, as rows × columns × replicates."""
        columns = quantity([values.ravel() for values in f])
        return columns.reshape(-1, self.count, columns.shape[1]).swapaxes(1, 2)

    def of(
        self,
        quantity: Quantity,
        at: Points,
        level: float,
        terms: Terms = None,
        type: str = "response",
        simultaneous: bool = False,
    ) -> tuple[Array, Array, Array]:
        """The estimate of a quantity, and its limits."""
        estimate = quantity(self.fit.link(at, terms, type))
        limits = self.limits(
            lambda rows: self.draws(quantity, self.link(at.part(rows), level, terms)),
            estimate.shape,
            level,
            simultaneous,
        )
        return estimate, *self.hold(estimate, limits)

    @cached_property
    def hazards(self) -> Hazards:
        """How a Cox model's baseline hazards vary among the replicates."""
        if self.saved_hazards is not None:
            return self.saved_hazards
        return draw_hazards(self.fit, self.coefficients, self.units)

    def hazard_changes(self, code: int, ranks: Array) -> Array:
        """In a stratum's log hazard after the events with these ranks, (ranks, B)."""
        known, changes = self.hazards[code]
        nearest = np.interp(ranks, known, np.arange(len(known))).round().astype(int)
        return changes[nearest]

    def params(self, level: float) -> pd.DataFrame:
        """The linear coefficients with their limits."""
        by_name, estimate = self.fit.linear(self.coefficients), self.fit.params()
        draws = np.reshape(list(by_name.values()), (-1, self.count))
        lower, upper = self.hold(estimate.to_numpy(), pointwise(draws, level))
        return estimate.to_frame("estimate").assign(lower=lower, upper=upper)
