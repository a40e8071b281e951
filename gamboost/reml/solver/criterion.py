"""The restricted likelihood of the working model of one Newton step.

Near β₀ the loss is quadratic, with the score u and the information H. Its penalised
optimum is β = β₀ + V(u - Sβ₀), and minus twice the log restricted likelihood is

    D(β) / φ + (n - M) log φ + log|H + S| - log|S|₊ - 2 log p(γ),

where D is the working sum of squares plus β'Sβ, and M counts the unpenalised
coordinates (Wood, 2017, sections 6.2.6 and 6.6.2). φ is profiled out within its range.

Under sampling weights the score varies d times as much as H says, where d is the design
effect. The first two terms are then divided by d, as if there were n / d rows.

The unpenalised coordinates have a part in log|H + S|, which makes the variance of
random effects larger than its most likely value. Without that part the criterion is,
for those variances, the likelihood itself. `Unrestricted` says how much is left out.
A variance that is x times a plausible one, where there is such, adds x + x².
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamboost import _progress
from gamboost._types import Array
from gamboost.reml.algebra.cholesky import Factorisation
from gamboost.reml.algebra.gram import Gram
from gamboost.reml.algebra.penalty_table import Penalties

# With about so few rows, one outlier would pass for a feature: the prior counts more.
_FEW_ROWS = 250


class WorkingModel(NamedTuple):
    """The loss near the coordinates `beta`; `pearson` is its sum of squares there.

    If that is less than Σu² / W, a flexible fit would seem to leave no noise. Then the
    `padding` has the rest, and the number of rows whose squares it would be.
    """

    beta: Array
    score: Array
    information: Gram
    pearson: float
    scale_range: tuple[float, float]
    design_effect: float
    padding: tuple[float, float] = 0.0, 0.0


class WorkingFit(NamedTuple):
    """The working model's optimum for some smoothing parameters."""

    lam: Array
    factor: Factorisation
    beta: Array
    scale: float  # times the design effect
    design_effect: float
    criterion: float
    scale_df: float  # infinite if the scale is not free


class Unrestricted(NamedTuple):
    share: float
    random: Array  # which coordinates are random effects


class Reml:
    """The criterion, for `count` working observations."""

    def __init__(self, penalties: Penalties, count: float) -> None:
        self.penalties = penalties
        self.unrestricted: Unrestricted | None = None
        # For each λ, its variance in the predictor times λ, over a plausible one.
        self.implausibility = np.zeros(len(penalties.free))
        self.df = (count - (~penalties.penalised).sum()) or 1.0
        self._caution = 1 + _FEW_ROWS / count
        self._last: tuple[Array, Factorisation] | None = None

    def _factor(self, information: Gram, lam: Array) -> Factorisation:
        """The last one serves again if the working weights stand still."""
        last = self._last
        if not (last and last[1].information is information and (last[0] == lam).all()):
            factor = Factorisation(information, self.penalties.precision(lam))
            self._last = last = lam.copy(), factor
        return last[1]

    def fit(self, model: WorkingModel, lam: Array) -> WorkingFit:
        _progress.step()
        factor = self._factor(model.information, lam)
        least, most = model.scale_range
        precision = factor.precision
        pull = precision.times(model.beta)
        step = factor.solve(model.score - pull)
        before, gain = pull @ model.beta, step @ (model.score - pull)
        squares, df = (
            model.pearson + model.padding[0] + before,
            self.df + model.padding[1],
        )
        squares = max(squares - gain, 1e-13 * squares, 1e-200)
        scale = float(np.clip(squares / df, least, most))
        if least == most:  # a vast Pearson statistic would only drown the rest
            squares = before - gain
        d = model.design_effect
        criterion = (squares / scale + df * np.log(scale)) / d + factor.log_det
        criterion -= precision.log_det(self.penalties.penalised)
        criterion += self._caution * self.penalties.prior(lam).value
        excess = self.implausibility / lam
        criterion += excess @ (1 + excess)
        if self.unrestricted:
            criterion -= self.unrestricted.share * self._restriction(factor)[1]
        df = df / d if least < scale < most else np.inf
        return WorkingFit(lam, factor, model.beta + step, d * scale, d, criterion, df)

    def _restriction(self, factor: Factorisation) -> tuple[Array, float]:
        assert self.unrestricted
        return factor.added_by(~self.penalties.penalised, self.unrestricted.random)

    def _pulls(self, fit: WorkingFit) -> Array:
        """Sₘβ for each Sₘ = ∂S/∂ρₘ, as (parameters, p)."""
        precision, penalties = fit.factor.precision, self.penalties
        white = precision.whiten(fit.beta)
        pulls = precision.colour((penalties.slopes(fit.lam) * white).T).T
        for m, turn in penalties.turns(fit.lam).items():
            last = slice(len(fit.beta) - turn.shape[0], None)
            pulls[m, last] = precision.diagonal[last] * (turn @ fit.beta[last])
            pulls[m] = precision.colour(pulls[m])
            pulls[m, last] += turn.T @ (precision.diagonal * white)[last]
        return pulls

    def squares(self, fit: WorkingFit, vectors: Array) -> Array:
        """v'Sₘv for each parameter and each column v."""
        precision, penalties = fit.factor.precision, self.penalties
        white = precision.whiten(vectors)
        forms = penalties.slopes(fit.lam) @ white**2
        for m, turn in penalties.turns(fit.lam).items():
            last = slice(len(vectors) - turn.shape[0], None)
            turned = turn @ vectors[last]
            forms[m] = 2 * precision.diagonal[last] @ (white[last] * turned)
        return forms

    def derivatives(self, fit: WorkingFit) -> tuple[Array, Array]:
        """The gradient and the Hessian by the free ρ = log(lam) (Wood, 2011).

        The gradient is β'Sₘβ / φ + tr(VSₘ) - tr(S⁻Sₘ), plus that of the prior. The
        Hessian's traces would need all of a sparse term's V. So for its parameters it
        is the average information β'Sₘ(S⁻ - V)Sₖβ / φ (Gilmour, Thompson and Cullis,
        1995).
        """
        penalties, factor, free = self.penalties, fit.factor, self.penalties.free
        precision, prior = factor.precision, penalties.prior(fit.lam)
        inverse = penalties.penalised / np.where(penalties.penalised, factor.penalty, 1)
        g = precision.whiten(fit.beta) ** 2 / fit.scale + factor.variances - inverse
        slopes, pulls = penalties.slopes(fit.lam), self._pulls(fit)
        sizes = pulls @ fit.beta / fit.scale
        gradient = slopes @ g + self._caution * prior.gradient
        for m, turn in penalties.turns(fit.lam).items():
            root = precision.root
            assert root is not None
            trace = factor.penalty[-turn.shape[0] :] @ factor.products(turn, root)
            log_det_slope = turn.diagonal() @ (1 / root.diagonal())
            gradient[m] = sizes[m] + 2 * (trace - log_det_slope)
        if self.unrestricted:
            columns, _ = self._restriction(factor)
            gradient -= self.unrestricted.share * self.squares(fit, columns).sum(axis=1)
        shares, large = slopes * inverse, penalties.is_sparse
        if large.any():
            solved = pulls @ factor.solve(pulls.T) / fit.scale
        else:
            solved = penalties.between(pulls, factor.explicit) / fit.scale
        hessian = penalties.bends(slopes, g) + self._caution * prior.hessian
        excess = self.implausibility / fit.lam
        gradient -= excess * (1 + 2 * excess)
        hessian += penalties.times(shares, shares.T) - 2 * solved
        hessian -= penalties.between(slopes, factor.explicit**2)  # tr(VSₘVSₖ)
        mixed, df = sizes, fit.scale_df  # minus ∂²/∂ρ∂log φ, and ∂²/∂(log φ)²
        if large.any():
            white = precision.uncolour(pulls.T)
            average = white.T @ (inverse[:, None] * white) / fit.scale - solved
            # What is known beyond that concerns the variances φ / λ, and so moves with
            # φ. Otherwise it would swamp the curvature of a scale on its way to 0.
            is_lam = 1.0 * (np.arange(len(free)) < penalties.count)
            either = large | large[:, None]
            beyond = np.where(either, -np.diag(gradient * is_lam), hessian - average)
            hessian, mixed = average + beyond, sizes + beyond @ is_lam
            df = max(df + is_lam @ (beyond @ is_lam + gradient), df / 2)
        hessian += np.diag(excess * (2 * excess + ~large * (1 + 2 * excess)))
        hessian -= np.outer(mixed, mixed) / df
        return gradient[free], hessian[free][:, free]

    def sparse_axes(self, fit: WorkingFit) -> tuple[Array, Array, Array]:
        """The Hessian's eigenvalues and vectors among the sparse terms' parameters.

        Along them the scale moves, as the third value says of its log. The other λ move
        with it, so that the variances φ / λ of their terms stay.
        """
        penalties, free = self.penalties, self.penalties.free
        follows = self.squares(fit, fit.beta[:, None])[:, 0] / fit.scale / fit.scale_df
        others = free & ~penalties.is_sparse & (np.arange(len(free)) < penalties.count)
        moves = np.eye(len(free))[:, free & penalties.is_sparse]
        moves += np.outer(others, follows @ moves) / max(1 - follows @ others, 0.1)
        hessian = self.derivatives(fit)[1]
        sizes, axes = np.linalg.eigh(moves[free].T @ hessian @ moves[free])
        return sizes, moves @ axes, follows @ moves @ axes

    def smoothing_df(self, fit: WorkingFit, skipped: Sequence[int] = ()) -> float:
        """What an AIC must add to the edf, since the smoothing parameters were chosen.

        With J = ∂β/∂ρ it is tr(J'HJ Cov(ρ)) / φ, and at most tr(F - F²) for F = VH
        (Wood, Pya and Säfken, 2016, section 4). It leaves out the `skipped` terms.
        """
        free = self.penalties.free & ~np.isin(self.penalties.terms, skipped)
        if not free.any():
            return 0.0
        counted = free[self.penalties.free]
        among = np.ix_(counted, counted)
        factor, pulls = fit.factor, self._pulls(fit)[free]
        sizes, vectors = np.linalg.eigh(self.derivatives(fit)[1][among] / 2)
        moves = factor.solve(pulls.T) @ vectors
        added = factor.information.square(moves) @ (1 / np.maximum(sizes, 1e-6))
        penalty = factor.penalty * ~self.penalties.of_terms(skipped)
        count = len(factor.explicit)
        first = penalty[:count]
        most = penalty @ factor.variances - first @ factor.explicit**2 @ first
        most -= ((penalty * factor.variances)[count:] ** 2).sum()
        return float(np.clip(added / fit.scale, 0, max(most, 0)))
