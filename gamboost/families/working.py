"""A smooth loss to second order, as Newton's method and its covariance need it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.base import Family
from gamboost.families.exponential import MeanFamily
from gamboost.families.likelihood import Curvatures, Distribution
from gamboost.families.links import NORMAL_RULE
from gamboost.families.loss import Loss
from gamboost.families.objective import Predictors, is_users
from gamboost.families.risk_sets import strata_of
from gamboost.families.survival import CoxPH


class Expansion(NamedTuple):
    """For each predictor, the rows' weighted negative gradients and curvatures.

    `mixed` has the curvatures in pairs of predictors, where these are not 0.
    """

    f: Predictors
    scores: list[Array]
    curvatures: list[Array]
    mixed: Curvatures
    pearson: float


class WorkingLoss:
    """A family's loss on weighted rows, in the units of a negative log-likelihood.

    This class serves generalised linear models. Its arrays have all rows, but the
    family sees only those that count.
    """

    strata: Array | None = None  # in each of which the loss ignores a constant
    coupled = False  # whether a row's score depends on other rows
    # That of a normal error in each row's first predictor, to average the loss over.
    variance: Array | None = None

    def __init__(
        self, family: Any, y: Array, weights: Array, precision: Array | None
    ) -> None:
        self.family = self._untuned = family
        sizes = Loss(family).sizes(y, precision)
        cases = weights * sizes if np.ndim(sizes) else weights
        self._length, self._everyone = len(y), bool(cases.all())
        self._used: Any = slice(None) if self._everyone else np.flatnonzero(cases)
        self._y, self._cases = y[self._used], cases[self._used]
        self.count = float(weights[self._used].sum())
        # How many independent rows each stands for. Other weights only weigh a row.
        self.copies = np.broadcast_to(1.0, len(y))
        if weights.max() > 1 and not (weights % 1).any():
            self.copies = np.maximum(weights, 1)
        self._totals = self._y
        if precision is not None and Loss(family).counts and (y % 1).any():
            self._totals = (y * precision)[self._used].round(6)  # rates as counts again
        self._unit = family._unit
        if not family._has_level:
            self.strata = np.zeros(len(y), np.intp)

    @cached_property
    def scale_range(self) -> tuple[float, float]:
        return self._untuned._scale_range(self._totals)

    @property
    def counts_events(self) -> bool:
        """Whether the variance of a predictor is about one over a number of events."""
        return self.scale_range[0] == 1

    def _spread(self, values: Array) -> Array:
        if self._everyone:
            return values
        full = np.zeros(self._length)
        full[self._used] = values
        return full

    @property
    def is_open(self) -> bool:
        """Whether `retune` has something to estimate."""
        return bool(self._untuned._open)

    def cases(self) -> Array:
        return self._spread(self._cases)

    def start(self, offsets: Predictors) -> Array:
        """Get ready to be minimised, and return the constants to start from."""
        return self.best_constants(offsets)

    def best_constants(self, offsets: Predictors) -> Array:
        own = [offset[self._used] for offset in offsets]
        plain = len(own) == 1 and not own[0].any()
        return self.family._start(self._y, self._cases, [None] if plain else own)

    def retune(self, f: Predictors, leverage: Array | None = None) -> None:
        """Estimate any nuisance parameter again. Penalised terms have `leverage`."""
        own, edf = f[0][self._used], 0.0 if leverage is None else leverage.sum()
        if self.variance is not None and self.is_open:
            own = Loss(self.family).mean_link(own, self.variance[self._used])
        self.family = self._untuned._tuned_beside(self._y, self._cases, own, edf)

    def _losses(self, f: Predictors) -> Array:
        return self.family.loss(self._y, f[0])

    def _nodes(self, f: Predictors) -> Iterator[tuple[float, Predictors]]:
        """The shares and the predictors to average over, in the rows that count."""
        used = [v[self._used] for v in f]
        if self.variance is None:
            yield 1.0, used
            return
        sd = np.sqrt(self.variance[self._used])
        for share, z in NORMAL_RULE:
            yield share, [used[0] + z * sd]

    def risk(self, f: Predictors) -> float:
        risks = (
            share * (self._cases @ self._losses(at)) for share, at in self._nodes(f)
        )
        return self._unit * float(sum(risks))

    def _mean_derivatives(self, f: Predictors) -> tuple[list[Array], Curvatures]:
        if self.variance is None:
            return self._derivatives([v[self._used] for v in f])
        u, h = np.zeros((2, len(self._cases)))
        for share, at in self._nodes(f):
            (gradient,), curvatures = self._derivatives(at)
            u += share * gradient
            h += share * curvatures[0, 0]
        return [u], {(0, 0): h}

    def deviance(self, f: Predictors) -> float:
        least = self._unit * float(self._cases @ self.family._least_loss(self._y))
        return 2 * (self.risk(f) - least)

    def _derivatives(self, f: Predictors) -> tuple[list[Array], Curvatures]:
        at = self._y, f[0]
        return [self.family.negative_gradient(*at)], {
            (0, 0): self.family.curvature(*at)
        }

    def _pearson(self, u: Array, curvature: Array) -> float:
        return float(self._cases @ (u * u / np.maximum(curvature, 1e-300)))

    def expand(self, f: Predictors) -> Expansion:
        gradients, curvatures = self._mean_derivatives(f)
        weighted = {
            pair: self._spread(self._cases * h) for pair, h in curvatures.items()
        }
        return Expansion(
            f,
            [self._spread(self._cases * u) for u in gradients],
            [weighted.pop((k, k)) for k in range(len(f))],
            weighted,
            self._pearson(gradients[0], curvatures[0, 0]),
        )

    def widened(self, scores: list[Array]) -> list[Array]:
        """Resampled scores, enlarged where residuals share a fitted effect."""
        return scores

    def coupling(self, f: Predictors, change: Array) -> Array:
        """If `coupled`, what the curvature lacks of its diagonal, times a change."""
        raise NotImplementedError

    def reaction(self, f: Predictors, reweighting: Array, noise: Array) -> Array:
        """If `coupled`, how all scores answer relative changes in weight, and noise."""
        raise NotImplementedError


class _OtherLoss(WorkingLoss):
    """A loss that is no likelihood, and whose curvature may be 0 or negative."""

    @cached_property
    def scale_range(self) -> tuple[float, float]:
        return 0.0, np.inf

    def start(self, offsets: Predictors) -> Array:
        start = super().start(offsets)
        self.retune([offsets[0] + start[0]])
        # A user's gradient may be any multiple of the derivative of the loss.
        f = offsets[0][self._used] + start[0]
        u = self.family.negative_gradient(self._y, f)
        step = 1e-4 * self.family._newton_step(self._y, self._cases, f) * u
        fall = self._cases @ (self._losses([f - step]) - self._losses([f + step])) / 2
        self._unit = float(self._cases @ (u * step) / fall) if fall > 0 else 1.0
        return start

    def _derivatives(self, f: Predictors) -> tuple[list[Array], Curvatures]:
        family, at = self.family, (self._y, f[0])
        changed = is_users(family, "negative_gradient") > is_users(family, "curvature")
        h = Family.curvature(family, *at) if changed else family.curvature(*at)
        if h.min() <= 0:  # make it positive, but keep its mean
            mean = numerics.mean(h, self._cases)
            mean = (
                mean
                if mean > 0
                else 1 / numerics.robust_scale(at[0] - f[0], self._cases)
            )
            h = h.clip(0) + 0.2 * mean
            h *= mean / numerics.mean(h, self._cases)
        return [family.negative_gradient(*at)], {(0, 0): h}

    def _pearson(self, u: Array, curvature: Array) -> float:
        return self.count * float(self._cases @ (u * u) / (self._cases @ curvature))


class _DistributionLoss(WorkingLoss):
    """As in REML, it has half the log determinant of the information of fitted terms.

    Without that, effects that take up the noise would make the spread too small.
    """

    _taken: Array | None = None  # the leverage of each case

    @cached_property
    def scale_range(self) -> tuple[float, float]:
        return 1.0, 1.0

    @property
    def counts_events(self) -> bool:
        return self.family._response_type in ("ordinal", "nominal")

    def retune(self, f: Predictors, leverage: Array | None = None) -> None:
        if leverage is not None and leverage.any():
            self._taken = np.minimum(leverage[self._used] / self._cases, 0.95)

    def widened(self, scores: list[Array]) -> list[Array]:
        if self._taken is None:
            return scores
        first, second, *others = scores
        return [first, second / np.sqrt(1 - self._spread(self._taken)), *others]

    @property
    def is_open(self) -> bool:
        return bool(self.family._variance_power)

    def _losses(self, f: Predictors) -> Array:
        losses = self.family.loss(self._y, f)
        if self._taken is None:
            return losses
        return losses - self.family._variance_power / 2 * self._taken * f[1]

    def deviance(self, f: Predictors) -> float:
        return 2 * self.risk(f)

    def _derivatives(self, f: Predictors) -> tuple[list[Array], Curvatures]:
        gradients, curvatures = self.family._derivatives(self._y, self._cases, f)
        if self._taken is not None:
            gradients[1] = gradients[1] + self.family._variance_power / 2 * self._taken
            curvatures = {
                pair: h * (1 - self._taken) ** (pair.count(1) / 2)
                for pair, h in curvatures.items()
            }
        return gradients, curvatures


class _CoxLoss(WorkingLoss):
    coupled = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._sets = Loss(self.family).risk_sets(self._y, self._cases)
        self.strata = self._spread(strata_of(self._y)).astype(np.intp)

    @cached_property
    def scale_range(self) -> tuple[float, float]:
        return 1.0, 1.0

    def _losses(self, f: Predictors) -> Array:
        return self._sets.evaluate(f[0])[0]

    def deviance(self, f: Predictors) -> float:
        return 2 * (self.risk(f) - self._sets.least_risk())

    def _derivatives(self, f: Predictors) -> tuple[list[Array], Curvatures]:
        residuals = self._sets.evaluate(f[0])[1]
        return [residuals], {(0, 0): np.maximum(self._y[:, 1] - residuals, 0)}

    def coupling(self, f: Predictors, change: Array) -> Array:
        return self._spread(self._sets.coupling(f[0][self._used], change[self._used]))

    def reaction(self, f: Predictors, reweighting: Array, noise: Array) -> Array:
        at, shift, own = (v[self._used] for v in (f[0], reweighting, noise))
        return self._spread(self._sets.reaction(at, self._cases * shift, own))


def working_loss(
    family: Any, y: Array, weights: Array, precision: Array | None
) -> WorkingLoss:
    if isinstance(family, Distribution):
        return _DistributionLoss(family, y, weights, precision)
    if isinstance(family, CoxPH):
        return _CoxLoss(family, y, weights, precision)
    ours = isinstance(family, MeanFamily) and not is_users(
        family, "loss", "negative_gradient"
    )
    return (WorkingLoss if ours else _OtherLoss)(family, y, weights, precision)
