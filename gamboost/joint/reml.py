"""The restricted likelihood of the working model of one Newton step.

Near β₀ the loss is quadratic, with the score u and the information H. Its penalised
optimum is β = β₀ + V(u - Sβ₀), and minus twice the log restricted likelihood is

    D(β) / φ + (n - M) log φ + log|H + S| - log|S|₊ - 2 log p(γ),

where D is the working sum of squares plus β'Sβ, and M counts the unpenalised
coordinates (Wood, 2017, sections 6.2.6 and 6.6.2). φ is profiled out within its range.

Under sampling weights the score varies d times as much as H says, where d is the design
effect. The first two terms are then divided by d, as if there were n / d rows.
"""

from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.joint.factorisation.cholesky import Factorisation
from gamboost.joint.factorisation.gram import Gram
from gamboost.joint.penalties import Penalties

# With about so few rows, one outlier would pass for a feature, so the prior counts
# more.
_FEW_ROWS = 250


class WorkingModel(NamedTuple):
    """The loss near the coordinates `beta`; `pearson` is its sum of squares there."""

    beta: Array
    score: Array
    information: Gram
    pearson: float
    scale_range: tuple[float, float]
    design_effect: float


class WorkingFit(NamedTuple):
    """The working model's optimum for some smoothing parameters."""

    lam: Array
    factor: Factorisation
    beta: Array
    scale: float  # times the design effect
    design_effect: float
    criterion: float
    scale_df: float  # infinite if the scale is not free


class Reml:
    """The criterion, for `count` working observations."""

    def __init__(self, penalties: Penalties, count: float) -> None:
        self.penalties = penalties
        self._df = (count - (~penalties.penalised).sum()) or 1.0
        self._caution = 1 + _FEW_ROWS / count

    def fit(self, model: WorkingModel, lam: Array) -> WorkingFit:
        penalty, (least, most) = (
            self.penalties.parts(lam).sum(axis=0),
            model.scale_range,
        )
        factor, pull = Factorisation(model.information, penalty), penalty * model.beta
        step = factor.solve(model.score - pull)
        before, gain = pull @ model.beta, step @ (model.score - pull)
        squares = model.pearson + before
        squares = max(squares - gain, 1e-13 * squares, 1e-200)
        scale = float(np.clip(squares / self._df, least, most))
        if least == most:  # a vast Pearson statistic would only drown the rest
            squares = before - gain
        d = model.design_effect
        criterion = (squares / scale + self._df * np.log(scale)) / d + factor.log_det
        criterion -= np.log(penalty[self.penalties.penalised]).sum()
        criterion += self._caution * self.penalties.prior(lam).value
        df = self._df / d if least < scale < most else np.inf
        return WorkingFit(lam, factor, model.beta + step, d * scale, d, criterion, df)

    def derivatives(self, fit: WorkingFit) -> tuple[Array, Array]:
        """The gradient and the Hessian by the free ρ = log(lam) (Wood, 2011).

        With Sₘ = ∂S/∂ρₘ the gradient is β'Sₘβ / φ + tr(VSₘ) - tr(S⁻Sₘ), plus that of
        the prior.
        """
        penalties, factor, free = self.penalties, fit.factor, self.penalties.free
        inverse = penalties.penalised / np.where(penalties.penalised, factor.penalty, 1)
        g = fit.beta**2 / fit.scale + factor.variances - inverse
        slopes = penalties.slopes(fit.lam)
        prior = penalties.prior(fit.lam)
        gradient = (slopes @ g + self._caution * prior.gradient)[free]
        hessian = (penalties.bends(slopes, g) + self._caution * prior.hessian)[
            np.ix_(free, free)
        ]
        slopes = slopes[free]
        pulls, shares = slopes * fit.beta, slopes * inverse
        hessian += shares @ shares.T - factor.traces(slopes)
        hessian -= 2 * pulls @ factor.solve(pulls.T) / fit.scale
        sizes = pulls @ fit.beta / fit.scale
        return gradient, hessian - np.outer(sizes, sizes) / fit.scale_df

    def smoothing_df(self, fit: WorkingFit) -> float:
        """What an AIC must add to the edf, since the smoothing parameters were chosen.

        With J = ∂β/∂ρ it is tr(J'HJ Cov(ρ)) / φ, and at most tr(F - F²) for F = VH
        (Wood, Pya and Säfken, 2016, section 4).
        """
        if not (free := self.penalties.free).any():
            return 0.0
        factor, slopes = fit.factor, self.penalties.slopes(fit.lam)[free]
        sizes, vectors = np.linalg.eigh(self.derivatives(fit)[1] / 2)
        moves = factor.solve((slopes * fit.beta).T) @ vectors
        added = factor.information.square(moves) @ (1 / np.maximum(sizes, 1e-6))
        penalty = factor.penalty
        most = penalty @ factor.variances - factor.traces(penalty[None])[0, 0]
        return float(np.clip(added / fit.scale, 0, max(most, 0)))
