"""The one account of a joint fit's uncertainty, as replicates and as their covariance.

A replicate is one Newton step from the unconstrained optimum, so it needs no refit:

    β* = β(λ*) + V(λ*)(u* + e*) + bends at the ends + further errors.

- u* is how a resample moves the score (`score_noise`).
- e* is N(0, φS), for the bias of smoothing (Wood, 2017, section 6.10).
- λ* is a draw of the smoothing parameters (`smoothing_posterior`).
- The bends are those of `loose_ends`, and the rest is in `further_errors`.

Constrained replicates would all lie on one side of a flat truth, and so would miss it.
Given λ*, a replicate is linear in its draws. So their covariance has a formula, and
standard errors need no simulation.
"""

from functools import cached_property

import numpy as np

from gamboost._types import Array
from gamboost.inference.uncertainty.further_errors import further_errors
from gamboost.inference.uncertainty.heavy_rows import HeavyRows
from gamboost.inference.uncertainty.loose_ends import Bends, LooseEnds
from gamboost.inference.uncertainty.score_noise import Resamples, ScoreNoise
from gamboost.inference.uncertainty.smoothing_posterior import draw_smoothing
from gamboost.linalg.batches import batches
from gamboost.reml.algebra.cholesky import Root
from gamboost.reml.solver.criterion import WorkingFit
from gamboost.reml.solver.random_effects import random_terms
from gamboost.reml.solver.solution import Solution

# The replicates share so many draws of the smoothing parameters. Each costs a factor,
# so a large model has fewer: as many as fit into this number of entries.
_SMOOTHINGS, _ENTRIES = (10, 40), 3e6


class Uncertainty:
    def __init__(self, solution: Solution, resamples: Resamples) -> None:
        problem, weighting = solution.problem, solution.problem.weighting
        self._solution, self._resamples = solution, resamples
        self._kind = weighting.stated.cov_type
        self.of_groups = resamples.units is not None
        needs_sandwich = weighting.is_sampled or problem.working.needs_sandwich
        self.is_stated = not self.of_groups and self._kind in ("HC0", "HC1")
        self.is_sandwich = self.is_stated or (
            needs_sandwich and not self.of_groups and self._kind is None
        )
        self.df = self._degrees_of_freedom()
        self._ends = LooseEnds(problem, solution.free.fit)
        penalties = problem.penalties
        self._of_curves = penalties.free & ~penalties.is_sparse
        self._of_curves &= ~np.isin(penalties.terms, random_terms(problem.terms))
        information = solution.free.model.information
        entries = len(solution.free.beta) * len(information.dense)
        entries += information.pattern.tail**2 if information.pattern else 0
        self._count = int(np.clip(_ENTRIES / (entries or 1), *_SMOOTHINGS))

    def _degrees_of_freedom(self) -> float:
        """Those with which the size of the noise is known."""
        solution, (weights, _, units, strata, *_) = self._solution, self._resamples
        weighting, used = solution.problem.weighting, weights > 0
        if self.is_stated:
            return np.inf
        if units is not None:
            means = 1 if strata is None else len(np.unique(strata[used]))
            df: float = max(len(np.unique(units[used])) - means, 1)
        elif weighting.is_sampled:  # a few heavy rows may decide it
            each = solution.score_variances(solution.free.derivatives.curvatures[0])
            effective_rows = each.sum() ** 2 / (each @ each or 1.0)
            df = float(np.clip(effective_rows, 1, solution.residual_df))
        else:
            df = np.inf if weighting.is_known(solution.scale) else solution.residual_df
        return min(df, solution.problem.working.curvature_df)

    @cached_property
    def noise(self) -> ScoreNoise:
        return ScoreNoise(self._solution, self._resamples)

    @cached_property
    def heavy_rows(self) -> HeavyRows | None:
        corrected = self.is_sandwich and not self.is_stated
        return HeavyRows(self._solution) if corrected else None

    @property
    def is_classical(self) -> bool:
        """Whether the covariance is φV, as in statsmodels and lme4."""
        curved = self._of_curves.any() or self._solution.problem.constraints.terms
        return not (curved or self.of_groups or self.is_sandwich)

    def replicates(self, rng: np.random.Generator) -> Array:
        """The constants and coefficients of each replicate, in a column each."""
        solution, count = self._solution, len(self._resamples.folds)
        problem, free = solution.problem, solution.free
        thetas = np.empty((problem.design.size, count))  # it may be too large to copy
        steps = self.noise.draw(rng, thetas[: len(free.beta)])
        choices = draw_smoothing(problem, free, min(self._count, count))
        for k, lam in enumerate(choices):
            share, fit = steps[:, k :: len(choices)], problem.reml.fit(free.model, lam)
            # The scale goes with the variances of any sparse terms.
            sparse = problem.penalties.is_sparse.any()
            growth = fit.scale / free.fit.scale if sparse else 1.0
            sds = np.sqrt(growth * solution.prior_scales * fit.factor.penalty)
            bias = sds[:, None] * rng.standard_normal(share.shape)
            bias = fit.factor.precision.colour(bias)
            moved = fit.beta[:, None] + fit.factor.solve(np.sqrt(growth) * share + bias)
            bends = self._ends.at(fit.factor, growth * solution.noise)
            share[:] = bends.applied(moved, bias, rng) - free.fit.beta[:, None]
        error = further_errors(solution)
        errors, stretch = rng.standard_normal((error.shape[1], count)), np.ones(count)
        if np.isfinite(self.df):  # which makes each step a t
            stretch = np.sqrt(self.df / rng.chisquare(self.df, count))
        for part in batches(count, len(thetas)):
            step = (steps[:, part] + error @ errors[:, part]) * stretch[part]
            thetas[:, part] = solution.theta(free.beta[:, None] + step)
        return thetas

    @cached_property
    def _smoothings(self) -> list[tuple[WorkingFit, Bends]]:
        """Random terms keep their λ, as degrees of freedom allow for its error."""
        solution, free = self._solution, self._solution.free
        fits = [free.fit]
        if self._of_curves.any():
            choices = draw_smoothing(
                solution.problem, free, self._count, self._of_curves
            )
            fits = [solution.problem.reml.fit(free.model, lam) for lam in choices]
        return [(fit, self._ends.at(fit.factor, solution.noise)) for fit in fits]

    def covariance(self, contrasts: Array) -> Array:
        """That of some `contrasts` of β, (p, k), among the replicates, as (k, k).

        It is taken about the estimate, and so includes what the shapes have moved.
        """
        solution, free = self._solution, self._solution.free
        estimate = contrasts.T @ (free.fit.beta + solution.shaped.beta - free.beta)
        total = np.zeros((contrasts.shape[1],) * 2)
        for fit, bends in self._smoothings:
            factor, on_bends = fit.factor, bends.moves.T @ contrasts
            on_step = contrasts + bends.pulls @ on_bends
            on_score = factor.solve(on_step)
            on_bias = on_score - bends.directions @ on_bends
            if self.is_classical:
                total += (
                    solution.scale * on_score.T @ factor.information.times(on_score)
                )
            else:
                total += self.noise.covariance(on_score)
            total += on_bias.T @ factor.precision.times(on_bias, solution.prior_scales)
            total += bends.variance * on_bends.T @ on_bends
            shift = on_step.T @ fit.beta - estimate
            total += np.outer(shift, shift)
        errors = contrasts.T @ further_errors(solution)
        return (total + total.T) / (2 * len(self._smoothings)) + errors @ errors.T

    def root(self) -> Root:
        """That of the whole covariance; its sparse part is still to be scaled by √φ."""
        factor = self._solution.free.fit.factor
        root = factor.root
        whitening = factor.information.times(root.dense) + factor.precision.times(
            root.dense
        )
        sizes, axes = np.linalg.eigh(self.covariance(whitening))
        return root._replace(dense=root.dense @ (axes * np.sqrt(sizes.clip(0))))
