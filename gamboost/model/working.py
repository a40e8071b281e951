"""A smooth loss to second order, as Newton's method and its covariance need it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.builtin.risk_sets import strata_of
from gamboost.families.likelihood import damped
from gamboost.families.links import NORMAL_RULE
from gamboost.families.loss import Information, Loss, Offsets, Predictors
from gamboost.model.weights.weighting import Weighting


class Derivatives(NamedTuple):
    """For each predictor in `f`, the rows' weighted scores and working weights, (n,).

    `mixed` has the working weights of pairs of predictors, where these are not 0.
    """

    f: Predictors
    scores: list[Array]
    curvatures: list[Array]
    mixed: Information
    pearson: float


class WorkingLoss:
    """A family's loss on weighted rows, in the units of a negative log-likelihood.

    This class serves generalised linear models. Its arrays have all rows, but the
    family sees only those that count.
    """

    strata: Array | None = None  # in each of which the loss ignores a constant
    # That of a normal error in each row's first predictor, to average the loss over.
    variance: Array | None = None
    guess: list[Array] | None = None  # the predictors to start from, if not constants
    needs_sandwich = False  # whether the model's own covariance is no default
    curvature_df = np.inf  # behind the size of the curvature, if it is a noisy estimate
    most_leverage = 0.95  # that a row's spread allows for
    _constant: tuple[Loss | None, Array | None] = None, None

    def __init__(self, loss: Loss, y: Array, weighting: Weighting) -> None:
        self.loss = self._unestimated = loss
        self.weighting, cases = weighting, weighting.cases
        self._everyone = bool(cases.all())
        self._used: Any = slice(None) if self._everyone else np.flatnonzero(cases)
        self._y, self._cases = y[self._used], cases[self._used]
        self._unit = loss.half_deviance
        if not loss.has_level:
            self.strata = np.zeros(len(y), np.intp)

    @property
    def counts_events(self) -> bool:
        """Whether the variance of a predictor is about one over a number of events."""
        return self.weighting.counts_events and self.loss.has_unit_scale

    @property
    def needs_leverage(self) -> bool:
        """Whether `update` has something to estimate."""
        return self._unestimated.has_nuisance

    def _in_all_rows(self, values: Array) -> Array:
        if self._everyone:
            return values
        full = np.zeros((len(self.weighting.weights), *values.shape[1:]))
        full[self._used] = values
        return full

    def start(self, offsets: Predictors) -> Array:
        """Get ready to be minimised, and return the constants to start from."""
        start = self.loss.start(self._y, self._cases, self._of_used(offsets))
        if (first := self.loss.rough_fit(self._y)) is not None:
            further = map(np.add, offsets[1:], start[1:])
            self.guess = [self._in_all_rows(first), *further]
        return start

    def best_constants(self, offsets: Predictors) -> Array:
        return self.loss.best_constants(self._y, self._cases, self._of_used(offsets))

    def _of_used(self, offsets: Predictors) -> Offsets:
        used = [offset[self._used] for offset in offsets]
        return [None] if len(used) == 1 and not used[0].any() else used

    def update(self, f: Predictors, leverage: Array | None = None) -> None:
        """Estimate any nuisance parameter again. Penalised terms have `leverage`."""
        if not self.needs_leverage:
            return
        mean = f[0][self._used]
        edf = 0.0 if leverage is None else leverage.sum()
        if self.variance is not None:
            mean = self.loss.parameters[0].link.of_mean(mean, self.variance[self._used])
        self.loss = self._unestimated.at(self._y, self._cases, [mean], edf)

    def _losses(self, f: Predictors) -> Array:
        if self._constant[0] is not self.loss:  # it is costly, and seldom changes
            self._constant = self.loss, self.loss.constant(self._y)
        losses, constant = self.loss.variable_part(self._y, f), self._constant[1]
        return losses if constant is None else losses + constant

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

    def deviance(self, f: Predictors) -> float:
        least = self._unit * float(self._cases @ self.loss.saturated(self._y))
        return 2 * (self.risk(f) - least)

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        return self.loss.gradients(self._y, f), self.loss.information(self._y, f)

    def _averaged(self, f: Predictors) -> tuple[list[Array], Information]:
        if self.variance is None:
            return self._of_rows([v[self._used] for v in f])
        u, h = np.zeros((2, len(self._cases)))
        for share, at in self._nodes(f):
            (gradient,), information = self._of_rows(at)
            u += share * gradient
            h += share * information[0, 0]
        return [u], {(0, 0): h}

    def _pearson(self, f: Predictors, u: Array, curvature: Array) -> float:
        least, most = self.weighting.scale_range
        unknown = least < most or self.weighting.stated.scale is not None
        events = self.loss.expected_events([f[0][self._used]]) if unknown else None
        squares = u * u / np.maximum(curvature, 1e-300)
        return self.weighting.pearson(squares, events, self._used)

    def derivatives(self, f: Predictors) -> Derivatives:
        gradients, information = self._averaged(f)
        weighted = {
            pair: self._in_all_rows(self._cases * h) for pair, h in information.items()
        }
        return Derivatives(
            f,
            [self._in_all_rows(self._cases * u) for u in gradients],
            [weighted.pop((k, k)) for k in range(len(f))],
            weighted,
            self._pearson(f, gradients[0], information[0, 0]),
        )

    def for_inference(self, at: Derivatives) -> Derivatives:
        """At the optimum, with the working weights that a covariance should have."""
        return at

    def further_scores(self, at: Derivatives) -> list[Array]:
        """Errors that the rows' scores share, each of one standard deviation."""
        return []

    def widened(self, scores: list[Array]) -> list[Array]:
        """Resampled scores, enlarged where residuals share a fitted effect."""
        return scores

    def coupling(self, f: Predictors, change: Array) -> Array:
        """With risk sets, what the curvature lacks of its diagonal, times a change."""
        raise NotImplementedError

    def centring(self, f: Predictors, columns: Array) -> Array:
        """With risk sets, what each row's score for these columns lacks."""
        raise NotImplementedError

    def reaction(self, f: Predictors, reweighting: Array, noise: Array) -> Array:
        """With risk sets, how scores answer relative changes in weight, and noise."""
        raise NotImplementedError


class _MEstimation(WorkingLoss):
    """A loss that is no likelihood, and whose curvature may be 0 or negative."""

    def start(self, offsets: Predictors) -> Array:
        start = super().start(offsets)
        self.update([offsets[0] + start[0]])
        # A user's gradient may be any multiple of the derivative of the loss.
        f = offsets[0][self._used] + start[0]
        (u,) = self.loss.gradients(self._y, [f])
        step = 1e-4 * self.loss.newton_step(self._y, self._cases, [f]) * u
        fall = self._cases @ (self._losses([f - step]) - self._losses([f + step])) / 2
        self._unit = float(self._cases @ (u * step) / fall) if fall > 0 else 1.0
        return start

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        loss, y = self.loss, self._y
        h = loss.information(y, f)[0, 0]
        if h.min() <= 0:  # make it positive, but keep its mean
            mean = numerics.mean(h, self._cases)
            if not mean > 0:
                mean = 1 / numerics.robust_scale(y - f[0], self._cases)
            h = h.clip(0) + 0.2 * mean
            h *= mean / numerics.mean(h, self._cases)
        return loss.gradients(y, f), {(0, 0): h}

    def _pearson(self, f: Predictors, u: Array, curvature: Array) -> float:
        """n Σu² / Σh, so that the covariance is Huber's (1973)."""
        ratio = self._cases @ (u * u) / (self._cases @ curvature)
        return self.weighting.count * float(ratio)


class _RestrictedLikelihood(WorkingLoss):
    """As in REML, it has half the log determinant of the information of fitted terms.

    Without that, effects that take up the noise would make the spread too small.
    """

    _leverage: Array | None = None  # of each case

    @property
    def counts_events(self) -> bool:
        return self.loss.is_discrete

    @property
    def needs_leverage(self) -> bool:
        return bool(self.loss.variance_power)

    def update(self, f: Predictors, leverage: Array | None = None) -> None:
        if leverage is not None and leverage.any():
            per_case = leverage[self._used] / self._cases
            self._leverage = np.minimum(per_case, self.most_leverage)

    def widened(self, scores: list[Array]) -> list[Array]:
        if self._leverage is None:
            return scores
        first, second, *others = scores
        left = 1 - self._in_all_rows(self._leverage.clip(max=WorkingLoss.most_leverage))
        return [first, second / np.sqrt(left), *others]

    def _losses(self, f: Predictors) -> Array:
        losses = super()._losses(f)
        if self._leverage is None:
            return losses
        return losses - self.loss.variance_power / 2 * self._leverage * f[1]

    def deviance(self, f: Predictors) -> float:
        return 2 * self.risk(f)

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        gradients, information = super()._of_rows(f)
        information = damped(self.loss, gradients, information, self._cases)
        if self._leverage is not None:
            gradients[1] = gradients[1] + self.loss.variance_power / 2 * self._leverage
            left = 1 - self._leverage.clip(max=WorkingLoss.most_leverage)
            information = {
                pair: h * left ** (pair.count(1) / 2) for pair, h in information.items()
            }
        return gradients, information


class _PartialLikelihood(WorkingLoss):
    def __init__(self, loss: Loss, y: Array, weighting: Weighting) -> None:
        super().__init__(loss, y, weighting)
        self._sets = loss.risk_sets(self._y, self._cases)
        self.strata = self._in_all_rows(strata_of(self._y)).astype(np.intp)

    def _losses(self, f: Predictors) -> Array:
        return self._sets.evaluate(f[0])[0]

    def deviance(self, f: Predictors) -> float:
        return 2 * (self.risk(f) - self._sets.least_risk())

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        residuals = self._sets.evaluate(f[0])[1]
        return [residuals], {(0, 0): np.maximum(self._y[:, 1] - residuals, 0)}

    def coupling(self, f: Predictors, change: Array) -> Array:
        at, change = f[0][self._used], change[self._used]
        return self._in_all_rows(self._sets.coupling(at, change))

    def centring(self, f: Predictors, columns: Array) -> Array:
        at, columns = f[0][self._used], columns[self._used]
        return self._in_all_rows(self._sets.centring(at, columns))

    def reaction(self, f: Predictors, reweighting: Array, noise: Array) -> Array:
        at, shift, noise = (v[self._used] for v in (f[0], reweighting, noise))
        return self._in_all_rows(self._sets.reaction(at, self._cases * shift, noise))


def working_loss(loss: Loss, y: Array, weighting: Weighting) -> WorkingLoss:
    if loss.is_likelihood:
        return _RestrictedLikelihood(loss, y, weighting)
    if loss.has_risk_sets:
        return _PartialLikelihood(loss, y, weighting)
    if loss.has_dispersion:
        return WorkingLoss(loss, y, weighting)
    return _MEstimation(loss, y, weighting)
