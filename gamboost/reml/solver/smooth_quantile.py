"""The check loss, smoothed and scaled until it behaves like a log-likelihood.

With the logistic function G and z = (y - f) / hσ, a row's loss is
m hσ (log(1 + exp(z)) - (1 - τ') z). As the bandwidth h falls, that becomes m times the
check loss of τ' (Fasiolo and others, 2021). σ is the row's spread.

- Smoothing would move the quantile, so τ' is the level that moves it back to τ.
- m makes the variance of a row's score equal to its expected curvature. REML, the tests
  and the bands all rest on that identity.
- An atom, such as the zeros of an amount, is hardly smoothed and has no say in m.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.loss import Information, Loss, Predictors
from gamboost.model.weights.weighting import Weighting
from gamboost.model.working import Derivatives, WorkingLoss

# These two were chosen in simulation. A wider window has less error and covers less.
_WINDOW = 1.8
_TRUSTED_ROWS = 20.0  # in the window for each parameter, which weigh as the pilot does
_PLAIN = 0.15  # the share of the window by which a model without penalty is smoothed
_STEADYING = 0.03  # the pilot's share in the working weights of a Newton step
_TIES = 0.35  # of the gap between tied values; a sum of such kernels is nearly flat
_ATOM, _SHARPEST = (
    5,
    0.02,
)  # the rows of an atom over its neighbours'; its least bandwidth
_DENSEST = 20.0  # a density times the spread, beyond which it is taken for a tie


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a pilot fit says of the rows, (n,), and of their standardised residuals."""

    guess: Array  # of each row's quantile
    spreads: Array
    multipliers: Array
    level: float  # τ'
    bandwidth: float
    window: float  # the bandwidth with which a density is estimated
    density: float  # at the quantile
    near: float  # the number of rows in that window
    level_error: float  # the standard error that estimating τ' adds to the quantile
    trust: float  # in the pilot's density, against what the residuals near a row show


def calibrate(
    tau: float,
    y: Array,
    fitted: Array,
    spreads: Array,
    weighting: Weighting,
    *,
    edf: float,
    is_plain: bool,
) -> Calibration:
    """From a pilot fit with `edf`, and one of the `spreads` around it.

    A model that `is_plain` has no penalty. It keeps the classical estimate of Koenker
    and Bassett (1978): its rows count alike, and its loss is hardly smoothed.
    """
    weights, count = weighting.weights * (weighting.cases > 0), weighting.count
    errors = (y - fitted) / spreads / np.sqrt(max(1 - edf / count, 0.1))
    quantile, variance = numerics.quantile(errors, weights, tau), tau * (1 - tau)
    reach = min(2 * count ** (-1 / 3) / variance**0.5, 1.0)
    ordinary = _outside_atoms(y, weighting.copies * (weights > 0))
    sparsity = max(
        _sparsity(
            errors,
            weights,
            ordinary,
            quantile,
            expit(logit(tau) + np.r_[-reach, reach]) - tau,
        ),
        numerics.robust_scale(errors, weights * ordinary) / _DENSEST,
    )
    # On the scale of the logit of τ, it falls with the rows behind each parameter.
    window = _WINDOW * min(edf / (4 * variance * count), 1) ** 0.4 * variance * sparsity
    bandwidth = window * (_PLAIN if is_plain else 1.0)
    below = expit((quantile - errors) / (bandwidth * ordinary))
    level = float(np.clip(numerics.mean(below, weights), tau / 2, (1 + tau) / 2))
    density = numerics.mean(ordinary * _kernel(quantile - errors, window), weights)
    density = max(density, 0.5 / sparsity)
    noise = max(numerics.mean((below - level) ** 2, weights), variance / 10)
    multipliers = density / noise / spreads / weighting.sizes
    if is_plain:
        multipliers = np.full(len(spreads), numerics.mean(multipliers, weighting.cases))
    near = 6 * window * density * count  # the kernel's square has the integral 1/6
    return Calibration(
        fitted + quantile * spreads,
        spreads,
        multipliers,
        level,
        bandwidth,
        window,
        density,
        near,
        np.sqrt(max(variance * sparsity**2 - noise / density**2, 0) / count),
        trust=_TRUSTED_ROWS / (_TRUSTED_ROWS + near / edf),
    )


def _outside_atoms(y: Array, copies: Array) -> Array:
    """1 for each row, but less at a value that is far commoner than its neighbours."""
    _, ranks = np.unique(y, return_inverse=True)
    counts = np.pad(np.bincount(ranks, copies), 1)
    usual = _ATOM * np.maximum(counts[:-2], counts[2:]).clip(1)
    return (usual / counts[1:-1].clip(1)).clip(_SHARPEST, 1)[ranks]


def _sparsity(
    errors: Array, weights: Array, ordinary: Array, quantile: float, reach: Array
) -> float:
    """One over the density of the `ordinary` rows, within some shares of a quantile."""
    shares = weights * ordinary / weights.sum()
    masses = (shares @ (errors <= quantile) + reach).clip(0, shares.sum())
    low, high = (numerics.quantile(errors, shares, m / shares.sum()) for m in masses)
    return float((high - low) / np.ptp(masses))


def _kernel(residuals: Array, bandwidth: Array | float) -> Array:
    return expit(residuals / bandwidth) * expit(-residuals / bandwidth) / bandwidth


class SmoothedCheck(WorkingLoss):
    needs_sandwich = True
    can_integrate = False  # its calibration is that of the residuals as they are

    def __init__(
        self, loss: Loss, y: Array, weighting: Weighting, calibration: Calibration
    ) -> None:
        super().__init__(loss, y, weighting.with_unit_scale())
        self._calibration, self.guess = calibration, [calibration.guess]
        self._tau = loss.quantile or 0.5
        self._spreads = calibration.spreads[self._used]
        self._multipliers = calibration.multipliers[self._used]
        ordinary = _outside_atoms(self._y, weighting.copies[self._used])
        self._widths = ordinary * self._spreads
        self._bandwidths = calibration.bandwidth * self._widths
        # The relative variance of a density is one over the rows in its window.
        self.curvature_df = max(calibration.near / 2, 3.0)

    def start(self, offsets: Predictors) -> Array:
        known = self._calibration.guess - offsets[0]
        return np.array([numerics.mean(known, self.weighting.cases)])

    def _losses(self, f: Predictors) -> Array:
        z = (self._y - f[0]) / self._bandwidths
        smoothed = np.logaddexp(0, z) - (1 - self._calibration.level) * z
        return self._multipliers * self._bandwidths * smoothed

    def _curvature(self, f: Array, bandwidth: Array | float, trust: float) -> Array:
        """Between the row's own and the one that the pilot expects of it."""
        seen = _kernel(self._y - f, bandwidth * self._widths)
        expected = self._calibration.density / self._spreads
        return self._multipliers * (trust * expected + (1 - trust) * seen)

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        pilot, below = self._calibration, expit((f[0] - self._y) / self._bandwidths)
        curvature = self._curvature(f[0], pilot.bandwidth, _STEADYING)
        return [self._multipliers * (pilot.level - below)], {(0, 0): curvature}

    def for_inference(self, at: Derivatives) -> Derivatives:
        """The few rows near the quantile decide a step, but are too few for a variance.

        With many rows this is Powell's (1991) estimate, which assumes nothing.
        """
        pilot = self._calibration
        curvature = self._curvature(at.f[0][self._used], pilot.window, pilot.trust)
        return at._replace(curvatures=[self._in_all_rows(self._cases * curvature)])

    @cached_property
    def _blur(self) -> Array:
        """The bandwidth that spreads each response halfway to the values beside it."""
        values, ranks = np.unique(self._y, return_inverse=True)
        gaps = np.diff(values, prepend=-np.inf, append=np.inf)
        nearest = np.minimum(gaps[:-1], gaps[1:])
        tied = np.bincount(ranks, self.weighting.copies[self._used]) > 1
        return _TIES * np.where(tied & np.isfinite(nearest), nearest, 0)[ranks]

    def unsmoothed(self, at: Derivatives) -> Array:
        """What each row's score would gain without the smoothing, but for its ties."""
        gaps = at.f[0][self._used] - self._y
        sharp = self._tau - expit(gaps / np.maximum(self._blur, self._bandwidths / 100))
        return self._in_all_rows(self._cases * self._multipliers * sharp) - at.scores[0]

    def further_scores(self, at: Derivatives) -> list[Array]:
        """The error of τ', and that of an estimate which sticks to a tied value.

        It jumps to the next one by chance, however steep the loss is on either. The
        way to the quantile of the blurred responses measures that error.
        """
        known, gaps = self._calibration, at.f[0][self._used] - self._y
        wide = np.maximum(self._bandwidths, self._blur)
        level = known.level + (self._tau - known.level) * (1 - self._bandwidths / wide)
        change = (
            level - expit(gaps / wide) - known.level + expit(gaps / self._bandwidths)
        )
        return [
            at.curvatures[0] * known.level_error * known.spreads,
            self._in_all_rows(self._cases * self._multipliers * change),
        ]

    def _pearson(self, f: Predictors, u: Array, curvature: Array) -> float:
        return self.weighting.count
