"""A smooth loss to second order, as Newton's method and its covariance need it."""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.builtin.risk_sets import strata_of
from gamboost.families.likelihood import Likelihood, damped
from gamboost.families.loss import Information, Loss, Offsets, Predictors
from gamboost.model.tilted import Cavity, Tilted
from gamboost.model.weights.weighting import Weighting

_MOST_LEVERAGE = 0.95  # that the curves' share in a spread allows for
_LEAST_CURVATURE = 0.05  # of an integrated row, over what is expected of it
_PLACINGS = 5  # of the nodes, at most, until they suit the tilted distributions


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
    family sees only those that count. In each predictor that has `cavities`, the loss
    is integrated over the random effects, with the others held (see `tilted`).
    """

    strata: Array | None = None  # in each of which the loss ignores a constant
    guess: list[Array] | None = None  # the predictors to start from, if not constants
    needs_sandwich = False  # whether the model's own covariance is no default
    curvature_df = np.inf  # behind the size of the curvature, if it is a noisy estimate
    _last: tuple[Predictors | None, dict[int, Tilted]] = None, {}
    least_pearson = 0.0  # below which rounding would spoil the fit
    _constant: tuple[Loss | None, Array | None] = None, None

    def __init__(self, loss: Loss, y: Array, weighting: Weighting) -> None:
        self.loss = self._unestimated = loss
        self.weighting, cases = weighting, weighting.cases
        self._everyone = bool(cases.all())
        self._used: Any = slice(None) if self._everyone else np.flatnonzero(cases)
        self._y, self._cases = y[self._used], cases[self._used]
        self._unit = loss.half_deviance
        self.cavities: dict[int, Cavity] = {}
        self.scale = 1.0  # by which the loss is divided within the integrals
        self._copies = weighting.copies[self._used]
        if not loss.has_level:
            self.strata = np.zeros(len(y), np.intp)

    @property
    def counts_events(self) -> bool:
        """Whether the variance of a predictor is about one over a number of events."""
        return self.weighting.counts_events and self.loss.has_unit_scale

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

    def count_distinct(self, values: Array) -> int:
        """The rows that differ in the response, or in these values."""
        first = self._y.reshape(len(self._y), -1)[:, 0]
        return len(np.unique(values[self._used] + 1j * first))

    def best_constants(self, offsets: Predictors) -> Array:
        return self.loss.best_constants(self._y, self._cases, self._of_used(offsets))

    def _of_used(self, offsets: Predictors) -> Offsets:
        used = [offset[self._used] for offset in offsets]
        return [None] if len(used) == 1 and not used[0].any() else used

    @property
    def needs_edf(self) -> bool:
        """Whether `update` has any use for them."""
        return self._unestimated.has_nuisance or bool(self.loss.variance_power)

    @property
    def can_integrate(self) -> bool:
        """Whether integrating over random effects would change anything."""
        return not self.loss.is_normal

    def update(self, f: Predictors, edf: float = 0.0) -> None:
        """Get ready for a step from `f`. Terms that are not integrated have `edf`."""
        if self.cavities:
            self._place_nodes(f)
        elif self._unestimated.has_nuisance:
            self.loss = self._unestimated.at(self._y, self._cases, self._in_use(f), edf)

    def _in_use(self, f: Predictors) -> Predictors:
        return [values[self._used] for values in f]

    def _place_nodes(self, f: Predictors) -> None:
        self._last = None, {}
        for _ in range(_PLACINGS):
            tilted = self._tilted(f)
            better = {k: each.refined() for k, each in tilted.items()}
            changes = [np.log(better[k].sd / tilted[k].sd) for k in tilted]
            if np.abs(changes).max() < 0.3:
                return
            self.cavities, self._last = better, (None, {})

    def _tilted(self, f: Predictors) -> dict[int, Tilted]:
        if self._last[0] is not f:
            factors, used = self._unit * self._units, self._in_use(f)
            self._last = (
                f,
                {
                    k: Tilted(
                        lambda node: factors * self._losses(node), used, k, cavity
                    )
                    for k, cavity in self.cavities.items()
                },
            )
        return self._last[1]

    @property
    def _units(self) -> Array:
        """What takes a row's derivatives to those of one copy's log-likelihood."""
        return self._cases / self._copies / self.scale

    def follow(
        self, at: Derivatives, variances: dict[int, Array], scale: float, edf: float
    ) -> None:
        """Take the cavities from a fit that leaves the rows these `variances`."""
        if self.cavities and self._unestimated.has_nuisance:
            tilted = self._tilted(at.f)[0]
            y = np.concatenate([self._y] * len(tilted.nodes))
            nodes = np.concatenate([node[0] for node in tilted.nodes])
            weights = (tilted.shares * self._cases).ravel()
            self.loss = self._unestimated.at(y, weights, [nodes], edf)
        self.cavities, self.scale, self._last = {}, scale, (None, {})
        for k, variance in variances.items():
            precision = at.curvatures[k][self._used] / self._copies / scale
            # A row that no level reaches still needs nodes that lie apart.
            least = 1e-12 / (precision.mean() or 1.0)
            variance = np.maximum(variance[self._used], least)
            left = np.maximum(1 - precision * variance, 1e-10)
            self.cavities[k] = Cavity(variance / left, precision)

    @property
    def state(self) -> Array:
        """The logs of all that `follow` sets, so that they can be extrapolated."""
        nuisance = self.loss.settings if self._unestimated.has_nuisance else ()
        variances = (cavity.variance for cavity in self.cavities.values())
        return np.log(np.concatenate([*variances, [self.scale, *nuisance]]))

    @state.setter
    def state(self, logs: Array) -> None:
        ends = len(self._cases) * np.arange(1, len(self.cavities) + 1)
        *variances, (self.scale, *nuisance) = np.split(np.exp(logs), ends)
        pairs = zip(self.cavities.items(), variances, strict=True)
        self.cavities = {k: c._replace(variance=new) for (k, c), new in pairs}
        if nuisance:
            self.loss = self.loss.with_setting(float(nuisance[0]))

    @property
    def leverage(self) -> Array | float:
        """That which the random effects in the first predictor give each copy."""
        return self.cavities[0].leverage if 0 in self.cavities else 0.0

    def _losses(self, f: Predictors) -> Array:
        if self._constant[0] is not self.loss:  # it is costly, and seldom changes
            self._constant = self.loss, self.loss.constant(self._y)
        losses, constant = self.loss.variable_part(self._y, f), self._constant[1]
        return losses if constant is None else losses + constant

    def risk(self, f: Predictors) -> float:
        if not self.cavities:
            return self._unit * float(self._cases @ self._losses(self._in_use(f)))
        tilted = list(self._tilted(f).values())
        losses = tilted[0].central_loss + sum(each.added_loss for each in tilted)
        return self.scale * float(self._copies @ losses)

    def deviance(self, f: Predictors) -> float:
        least = self._unit * float(self._cases @ self.loss.saturated(self._y))
        return 2 * (self.risk(f) - least)

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        return self.loss.gradients(self._y, f), self.loss.information(self._y, f)

    def _gradients(self, f: Predictors) -> list[Array]:
        return self.loss.gradients(self._y, f)

    def _integrated(self, f: Predictors) -> tuple[list[Array], Information]:
        central, information = self._of_rows(self._in_use(f))
        gradients = list(central)
        for k, tilted in self._tilted(f).items():
            by_entry = list(
                map(list, zip(*map(self._gradients, tilted.nodes), strict=True))
            )
            for m, values in enumerate(by_entry):
                gradients[m] = gradients[m] + tilted.mean(values) - central[m]
            curvature = self._positive(-tilted.slope(by_entry[k]), information[k, k])
            information = _with_curvature(information, k, curvature)
        return gradients, information

    def _positive(self, curvature: Array, expected: Array) -> Array:
        """An outlier's can be negative. The others then make up for raising it."""
        raised = np.fmax(curvature, _LEAST_CURVATURE * expected)
        share = np.nansum(self._cases * curvature) / (self._cases @ raised or 1.0)
        return raised * np.clip(share, 0.5, 1)

    def _squares(self, f: Predictors, u: Array, curvature: Array) -> Array:
        """Pearson's, for one observation. Integrated, less what the leverage takes."""
        if not self.cavities:
            return u * u / np.maximum(curvature, 1e-300)
        tilted, scales = self._tilted(f)[0], 1 / self._units
        squares = [self.loss.noise(self._y, node, scales) for node in tilted.nodes]
        left = tilted.mean(squares) - tilted.variance * curvature
        least = squares[len(squares) // 2] / 4  # far from the optimum, it can be less
        return left if self._cases @ left > self._cases @ least else least

    def _pearson(self, f: Predictors, u: Array, curvature: Array) -> float:
        least, most = self.weighting.scale_range
        if least == most and self.weighting.stated.scale is None:
            return least * self.weighting.count
        events = self.loss.expected_events(self._in_use(f[:1]))
        return self.weighting.pearson(
            self._squares(f, u, curvature), events, self._used
        )

    def _rows(self, f: Predictors) -> tuple[list[Array], Information]:
        return self._integrated(f) if self.cavities else self._of_rows(self._in_use(f))

    def derivatives(self, f: Predictors) -> Derivatives:
        gradients, information = self._rows(f)
        weighted = {
            pair: self._in_all_rows(self._cases * h) for pair, h in information.items()
        }
        return Derivatives(
            f,
            [self._in_all_rows(self._cases * u) for u in gradients],
            [weighted.pop((k, k)) for k in range(len(f))],
            weighted,
            max(self._pearson(f, gradients[0], information[0, 0]), self.least_pearson),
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


def _with_curvature(information: Information, k: int, curvature: Array) -> Information:
    """With another on entry k, and as much as before on the others given that one."""
    old = np.maximum(information[k, k], 1e-300)
    beside = {a + b - k: h / old for (a, b), h in information.items() if k in (a, b)}
    changed = dict(information)
    for a, b in combinations_with_replacement(sorted(beside), 2):
        change = (curvature - old) * beside[a] * beside[b]
        changed[a, b] = information.get((a, b), 0.0) + change
    return changed | {(k, k): curvature}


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
        """n Σu² / Σh, so that the covariance is Huber's (1973).

        Integrated, each u² gets back what the leverage took of it, and the whole loses
        that share again.
        """
        squares, taken = u * u, 0.0
        if self.cavities:
            shares = self._tilted(f)[0].variance * curvature
            squares, taken = squares + shares * curvature, float(self._cases @ shares)
        ratio = self._cases @ squares / (self._cases @ curvature)
        return self.weighting.count * float(ratio) - taken


class _RestrictedLikelihood(WorkingLoss):
    """As in REML, it has half the log determinant of the information of fitted terms.

    Without that, effects that take up the noise would make the spread too small.
    """

    loss: Likelihood
    _edf = 0.0

    @property
    def counts_events(self) -> bool:
        return self.loss.is_discrete

    def update(self, f: Predictors, edf: float = 0.0) -> None:
        super().update(f, edf)
        # Where random effects could take all of the noise, one more halts its fall.
        self._edf = edf + (0 in self.cavities)

    @property
    def _of_curves(self) -> float:
        """The leverage of each case, as if all had the same."""
        if not self.loss.variance_power:
            return 0.0
        return min(self._edf / self._cases.sum(), _MOST_LEVERAGE)

    def _left(self) -> Array | float:
        """The share of its information on the noise that the effects leave a row."""
        if self.loss.response_type in ("ordinal", "nominal"):
            return 1.0
        return (1 - self.leverage) * (1 - self._of_curves)

    def for_inference(self, at: Derivatives) -> Derivatives:
        """A level's own error blurs what a row says of the tails, given the spread."""
        if not (0 in self.cavities and self.loss.variance_power and len(at.f) > 2):
            return at
        curvatures = list(at.curvatures)
        lost = self._in_all_rows(1 - (1 - self.cavities[0].leverage) ** 2)
        shared = at.mixed.get((1, len(at.f) - 1), 0.0) ** 2 / curvatures[1].clip(1e-300)
        curvatures[-1] = curvatures[-1] - lost * (curvatures[-1] - shared).clip(0)
        return at._replace(curvatures=curvatures)

    def widened(self, scores: list[Array]) -> list[Array]:
        left = np.broadcast_to(self._left(), len(self._cases))
        sds = np.sqrt(1 - self._in_all_rows(1 - left).clip(max=_MOST_LEVERAGE))
        return [scores[0], *(values / sds for values in scores[1:])]

    def risk(self, f: Predictors) -> float:
        risk, used = super().risk(f), self._in_use(f)
        if self._of_curves:
            log_variances = self.loss.variance_power * self._cases @ used[1]
            risk -= self._of_curves * float(log_variances) / 2
        if barrier := self.loss.barrier(used):
            risk += float(self._cases @ barrier.loss)
        return risk

    def deviance(self, f: Predictors) -> float:
        return 2 * self.risk(f)

    def _rows(self, f: Predictors) -> tuple[list[Array], Information]:
        gradients, information = super()._rows(f)
        if self._of_curves:
            gradients[1] = gradients[1] + self.loss.variance_power / 2 * self._of_curves
        if self._edf:
            left = self._left()
            information = {
                (k, m): h * left ** (((k > 0) + (m > 0)) / 2)
                for (k, m), h in information.items()
            }
        used = self._in_use(f)
        if barrier := self.loss.barrier(used):
            for k, values in barrier.gradients.items():
                gradients[k] = gradients[k] + values
            for pair, values in barrier.information.items():
                information[pair] = information[pair] + values
        return gradients, damped(self.loss, used, gradients, information, self._cases)


class _PartialLikelihood(WorkingLoss):
    """A row's integral concerns its hazard alone, whose mean is exp(f + s² / 2)."""

    def __init__(self, loss: Loss, y: Array, weighting: Weighting) -> None:
        super().__init__(loss, y, weighting)
        self._sets = loss.risk_sets(self._y, self._cases)
        self.strata = self._in_all_rows(strata_of(self._y)).astype(np.intp)

    def _place_nodes(self, f: Predictors) -> None:
        pass

    def _log_hazards(self, f: Predictors) -> Array:
        shift = self.cavities[0].sd ** 2 / 2 if self.cavities else 0.0
        return f[0][self._used] + shift

    def risk(self, f: Predictors) -> float:
        logs = self._log_hazards(f)
        # An event counts with f itself, and only those at risk with their means.
        shifts = self._y[:, 1] * (logs - f[0][self._used])
        losses = self._sets.evaluate(logs)[0] + shifts - self.leverage / 2
        return float(self._cases @ losses)

    def deviance(self, f: Predictors) -> float:
        return 2 * (self.risk(f) - self._sets.least_risk())

    def _rows(self, f: Predictors) -> tuple[list[Array], Information]:
        residuals = self._sets.evaluate(self._log_hazards(f))[1]
        return [residuals], {(0, 0): np.maximum(self._y[:, 1] - residuals, 0)}

    def _squares(self, f: Predictors, u: Array, curvature: Array) -> Array:
        return u * u / np.maximum(curvature, 1e-300)

    def coupling(self, f: Predictors, change: Array) -> Array:
        at, change = self._log_hazards(f), change[self._used]
        return self._in_all_rows(self._sets.coupling(at, change))

    def centring(self, f: Predictors, columns: Array) -> Array:
        at, columns = self._log_hazards(f), columns[self._used]
        return self._in_all_rows(self._sets.centring(at, columns))

    def reaction(self, f: Predictors, reweighting: Array, noise: Array) -> Array:
        at, shift = self._log_hazards(f), self._cases * reweighting[self._used]
        return self._in_all_rows(self._sets.reaction(at, shift, noise[self._used]))


def working_loss(loss: Loss, y: Array, weighting: Weighting) -> WorkingLoss:
    if loss.is_likelihood:
        return _RestrictedLikelihood(loss, y, weighting)
    if loss.has_risk_sets:
        return _PartialLikelihood(loss, y, weighting)
    if loss.has_dispersion:
        return WorkingLoss(loss, y, weighting)
    return _MEstimation(loss, y, weighting)
