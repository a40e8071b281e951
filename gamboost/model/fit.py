"""A fit is a bound model and its coefficients, whichever fitter found them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gamboost._types import Array, Columns
from gamboost.families.builtin.risk_sets import Baseline
from gamboost.families.distributions import Dispersion
from gamboost.families.family import loss_of
from gamboost.families.loss import Loss, Predictors
from gamboost.learners.basis import dense
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.coarse_hazards import coarsened
from gamboost.model.statistics import Fitted, Statistics

_ENOUGH_ROWS = 100_000


class Unseen(NamedTuple):
    """In each row, the variance of what term j adds in a new group or on a new day."""

    j: int
    variance: Array
    df: float  # with which that is known
    is_series: bool

    def draws(self, count: int) -> Array:
        """As rows × count. Each is a t, since its variance was estimated."""
        quantiles = stdtrit(min(self.df, 1e12), (np.arange(count) + 0.5) / count)
        shuffled = np.random.default_rng(self.j).permutation(quantiles)
        return np.outer(np.sqrt(self.variance), shuffled)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Each fitter's subclass adds what it has besides, such as a boosting path."""

    model: BoundModel
    saved_statistics: Statistics | None = None
    selects: ClassVar[bool] = False  # whether a term of zeros is one that was left out

    @property
    def coefficients(self) -> Coefficients:
        raise NotImplementedError

    def link(
        self, at: Points, terms: Sequence[int] | None = None, type: str = "response"
    ) -> Predictors:
        """The predictors behind predictions of this type."""
        return self.model.link(at, self.coefficients, terms)

    @cached_property
    def _computed_statistics(self) -> Statistics | None:
        if self.model.training is None:
            return None
        return self.fitted("llf").statistics()

    def known_statistics(self) -> Statistics | None:
        """None for an earlier iteration of a model that was saved without its rows."""
        return self.saved_statistics or self._computed_statistics

    def statistics(self, purpose: str) -> Statistics:
        if (known := self.known_statistics()) is None:
            raise self.model.lacks_rows(purpose)
        return known

    def figure(self, name: str) -> float:
        """One of the `Statistics`. An older file may lack it, and yet have the rows."""
        value = getattr(self.statistics(name), name)
        if np.isnan(value) and self.model.training:
            return getattr(self.fitted(name).statistics(), name)
        return value

    def residuals(self, kind: str) -> pd.Series:
        return self._residuals_of(self.fitted("A residual"), kind)

    def _residuals_of(self, fitted: Fitted, kind: str) -> pd.Series:
        dispersion = Dispersion()
        if kind == "quantile" and not self.model.weighting.counts_events:
            dispersion = self.dispersion_of_response()
        return pd.Series(fitted.residuals(kind, dispersion), fitted.rows.index)

    @property
    def family(self) -> Any:
        """The model's family, with an estimated size filled in."""
        known = self.known_statistics() if self.model.loss.has_nuisance else None
        return known.family if known and known.family else self.model.family

    @property
    def loss(self) -> Loss:
        if self.model.loss.has_nuisance:
            self.statistics(f"The estimated setting of {self.model.family!r}")
        return loss_of(self.family)

    def with_nuisance_for(self, model: BoundModel) -> BoundModel:
        """`model` with its nuisance parameter estimated at this, its pilot fit."""
        family = self.fitted("The pilot fit").estimate_nuisance(model.loss)
        return replace(model, family=family)

    def fitted(self, purpose: str) -> Fitted:
        return Fitted(self.model, self.link, purpose)

    @property
    def residual_df(self) -> float:
        return self.model.overview.cases

    def random_terms(self) -> dict[int, Any]:
        """By position, those whose distribution the fit has estimated."""
        return {}

    def unseen(self, columns: Columns, terms: Collection[int] | None) -> list[Unseen]:
        """What some terms add in the rows of new groups or new days, if anything."""
        chosen = self.random_terms().items()
        parts = (t.unseen(j, columns) for j, t in chosen if terms is None or j in terms)
        return [part for part in parts if part.variance.any()]

    def baselines(self) -> dict[int, Baseline]:
        """Those of a Cox model, by the code of the stratum."""
        return self.statistics("A survival curve").baselines or {}

    def sample_size(self) -> float:
        """The number of cases, or of events if the others are censored."""
        censored = self.model.loss.response_type == "survival"
        return self.statistics("bic").events if censored else self.model.overview.cases

    def pearson_dispersion(self) -> float:
        return self.figure("pearson") / self.residual_df

    def dispersion_of_response(self) -> Dispersion:
        """How much a response varies around its fit, beside the family's variance."""
        if not self.model.loss.has_dispersion:
            return Dispersion()
        scale = self.figure("stable_pearson") / self.residual_df
        return Dispersion(scale, self.residual_df)

    def penalty(self, j: int) -> Array:
        """That of term j, for the coefficients that users see."""
        term = self.model.terms[j]
        basis = term.basis
        strength = float(term.df is not None or bool(term.lam))
        return self._for_users(j, basis.transform(), strength * dense(basis.penalty()))

    def _for_users(self, j: int, directions: Array | None, penalty: Array) -> Array:
        basis = self.model.terms[j].basis
        seen = dense(basis.readout(), basis.size) @ dense(directions, basis.size)
        inverse = np.linalg.pinv(seen)
        return inverse.T @ penalty @ inverse

    @property
    def joint(self) -> "Fit":
        """The joint fit of the same model."""
        return self

    def information_criterion(self, cost: float, gain: float = 0.0) -> float:
        """Minus twice `llf` and any `gain`, plus the `cost` of the parameters.

        In a quasi family that cost is times the dispersion (Peng and others, 2006).
        """
        if not self.model.loss.is_quasi:
            return cost - 2 * (self.statistics("aic").llf + gain)
        return cost * self.dispersion_of_response().scale - 2 * (
            self.figure("quasi_llf") + gain
        )

    @property
    def aic(self) -> float:
        raise NotImplementedError

    @property
    def bic(self) -> float:
        raise NotImplementedError

    def named_lam(self) -> dict[str, float]:
        """The smoothing parameters."""
        raise NotImplementedError

    @cached_property
    def importance(self) -> Array:
        """Each term's standard deviation over the rows, on the scale of the link."""
        weights, (_, at) = self.model.data("importance").weights, self.model.rows(None)
        rows = slice(None, None, len(weights) // _ENOUGH_ROWS + 1)
        at, shares = at.part(rows), weights[rows] / weights[rows].sum()
        base, sds = np.array(self.model.link(at, self.coefficients, ())), []
        for j in range(len(self.model.terms)):
            effects = (self.model.link(at, self.coefficients, [j]) - base)[
                self.model.moved_by(j)
            ]
            errors = effects - (effects @ shares)[:, None]
            sds.append(np.sqrt(np.mean(errors**2 @ shares)))
        return np.array(sds)

    def equals(self, other: "Fit") -> bool:
        return np.array_equal(self.coefficients.coef, other.coefficients.coef)

    def linear(self, coefficients: Coefficients) -> dict[str, Array]:
        """The linear coefficients, of this fit or of replicates of it."""
        return self.model.linear_coefficients(coefficients)

    def params(self) -> pd.Series:
        return pd.Series(self.linear(self.coefficients), dtype=float)

    def for_saving(self, with_rows: bool) -> Self:
        """This fit with all that it would otherwise compute from the rows."""
        statistics = self.known_statistics()
        if statistics and statistics.baselines and not with_rows:
            baselines = coarsened(statistics.baselines, self.model)
            statistics = replace(statistics, baselines=baselines)
        model = self.model.for_saving(with_rows)
        return replace(self, model=model, saved_statistics=statistics)
