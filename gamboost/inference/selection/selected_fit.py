"""The default result of boosting: the joint fit of the chosen terms, among all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import FitError
from gamboost._native import steady_arithmetic
from gamboost._progress import in_steps
from gamboost._types import Array
from gamboost.families.distributions import Dispersion
from gamboost.families.loss import Predictors
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.selection.choice import Choice, addition, choose, places_in_fit
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.fit import Fit
from gamboost.model.statistics import Fitted, Statistics
from gamboost.model.weights.folds import Plan, child

FEW_TERMS = 12  # so many can be read in the formula's order


@dataclass(frozen=True, eq=False, kw_only=True)
class SelectedFit(Fit):
    """Its model has every candidate, and those `left_out` have the effect 0."""

    boosted: BoostedFit
    final: JointFit  # of the others
    keep: list[int]  # these two as the user asked for them
    most_pairs: int
    saved_importance: Array | None = None

    @classmethod
    def of(
        cls, model: BoundModel, boosted: BoostedFit, keep: list[int], most_pairs: int
    ) -> Self:
        """`model` is as it was before boosting."""
        choice = choose(model, boosted, keep, most_pairs)
        places, final = places_in_fit(choice.model, choice.kept), choice.fit
        terms = {
            j: final.model.terms[places[j]]
            if j in places
            else replace(t, left_out=True)
            for j, t in enumerate(choice.model.terms)
        }
        model = replace(choice.model.with_terms(terms), family=final.model.family)
        return cls(
            model=model, boosted=boosted, final=final, keep=keep, most_pairs=most_pairs
        )

    @cached_property
    def places(self) -> dict[int, int]:
        """For each term that is kept, its position in the final fit."""
        kept = [j for j, term in enumerate(self.model.terms) if not term.left_out]
        return places_in_fit(self.model, kept)

    @cached_property
    def _entries(self) -> tuple[Array, Array]:
        """Where the kept terms' coefficients lie among all, and in the final fit."""
        whole, part = self.model.slices, self.final.model.slices
        here = np.r_[:0, *(whole[j] for j in self.places)]
        return here, np.r_[:0, *(part[place] for place in self.places.values())]

    def _among_all(self, final: Coefficients) -> Coefficients:
        here, there = self._entries
        coef = np.zeros((self.model.slices[-1].stop, *final.coef.shape[1:]))
        coef[here] = final.coef[there]
        return Coefficients(final.start, coef)

    @cached_property
    def coefficients(self) -> Coefficients:
        return self._among_all(self.final.coefficients)

    @property
    def joint(self) -> JointFit:
        return self.final

    def linear(self, coefficients: Coefficients) -> dict[str, Array]:
        here, there = self._entries
        coef = np.zeros((len(self.final.coef), *coefficients.coef.shape[1:]))
        coef[there] = coefficients.coef[here]
        of_all = self.model.linear_coefficients(coefficients, population=True)
        return of_all | self.final.linear(Coefficients(coefficients.start, coef))

    def link(
        self, at: Points, terms: Sequence[int] | None = None, type: str = "response"
    ) -> Predictors:
        if terms is not None:
            terms = [self.places[j] for j in terms if j in self.places]
        return self.final.link(at, terms, type)

    def random_terms(self) -> dict[int, Any]:
        known = self.final.random_terms()
        return {j: known[place] for j, place in self.places.items() if place in known}

    def known_statistics(self) -> Statistics | None:
        return self.final.known_statistics()

    def fitted(self, purpose: str) -> Fitted:
        return self.final.fitted(purpose)

    def residuals(self, kind: str) -> pd.Series:
        return self.final.residuals(kind)

    def dispersion_of_response(self) -> Dispersion:
        return self.final.dispersion_of_response()

    def penalty(self, j: int) -> Array:
        if j in self.places:
            return self.final.penalty(self.places[j])
        return super().penalty(j)

    @property
    def residual_df(self) -> float:
        return self.final.residual_df

    @property
    def aic(self) -> float:
        return self.final.aic

    @property
    def bic(self) -> float:
        return self.final.bic

    def named_lam(self) -> dict[str, float]:
        return self.final.named_lam()

    @cached_property
    def importance(self) -> Array:
        if self.saved_importance is not None:
            return self.saved_importance
        importance = np.zeros(len(self.model.terms))
        importance[list(self.places)] = self.final.importance[
            list(self.places.values())
        ]
        return importance

    @property
    def is_wide(self) -> bool:
        terms = self.model.terms
        return len(terms) > FEW_TERMS or any(term.implied for term in terms)

    def in_order(self) -> list[int]:
        """The kept terms: as in the formula, or by importance if it `is_wide`."""
        if not self.is_wide:
            return list(self.places)
        kept = [j for j in self.places if self.model.covariates([j])]
        return sorted(kept, key=lambda j: -self.importance[j])

    def bootstrap(self, plan: Plan, count: int, units: Array | None) -> Coefficients:
        """A term that is left out varies as it would if it alone were put in."""
        model, choice = self.model, Choice(self.model, list(self.places), self.final)
        if model.slices[-1].stop * count > _limits.MATRIX_ENTRIES:
            raise FitError(
                f"The replicates of all {len(model.terms):,} terms would be too large. "
                "Pass a lower B, or use the bands of refit() for the terms that matter."
            )
        replicates = self._among_all(self.final.bootstrap(plan, count, units))
        rng = np.random.default_rng(child(plan.seed, count + 1))
        left_out = [j for j in range(len(model.terms)) if j not in self.places]
        with steady_arithmetic():
            for j in in_steps("Terms left out", left_out):
                draws = addition(choice, j).replicates(replicates.coef.shape[1], rng)
                # In a transformation model that is a shift, alike for every response.
                copies = model.terms[j].basis.size // len(draws)
                replicates.coef[model.slices[j]] = draws.repeat(copies, axis=0)
        return replicates

    def for_saving(self, with_rows: bool) -> Self:
        return replace(
            self,
            model=self.model.for_saving(with_rows),
            boosted=self.boosted.for_saving(with_rows),
            final=self.final.for_saving(with_rows),
            saved_importance=self.importance,
        )
