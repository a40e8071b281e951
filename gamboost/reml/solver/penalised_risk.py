"""The penalised risk of a model, as a function of its coordinates."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from gamboost import _limits
from gamboost._errors import NoJointFit
from gamboost._types import Array
from gamboost.families.loss import Information
from gamboost.learners.bases.factor import Strata
from gamboost.learners.bases.grouped import groupings
from gamboost.learners.bases.series import series_in
from gamboost.learners.bases.term import Term
from gamboost.model.working import Derivatives, WorkingLoss
from gamboost.reml.algebra.cholesky import Factorisation
from gamboost.reml.algebra.gram import Assembler, Gram, explicit_columns
from gamboost.reml.algebra.identifiability import identify
from gamboost.reml.algebra.joint_design import JointDesign
from gamboost.reml.algebra.precision import Precision
from gamboost.reml.solver.constrained_optimum import ShapeConstraints
from gamboost.reml.solver.criterion import Reml, WorkingModel
from gamboost.reml.solver.random_effects import RandomEffects

_PLAUSIBLE_SERIES, _PLAUSIBLE_LEVELS = 2.0, 8.0  # standard deviations of log odds
_ROBUST, _BESIDE_SERIES = 0.6, 0.45  # the largest edf for each distinct row
_RESOLVED = 3e-12  # the least noise, over the variance of a group's total


def check_size(terms: Sequence[Term]) -> None:
    if (count := explicit_columns(terms)) > _limits.JOINT_COLUMNS:
        raise NoJointFit(
            f"the terms have {count:,} columns, beside any large random terms, and "
            f"its limit is {_limits.JOINT_COLUMNS:,}"
        )
    levels = sum(term.basis.size for term in terms) - count
    if count * levels > _limits.MATRIX_ENTRIES:
        raise NoJointFit(
            f"its large random terms have {levels:,} columns and the others {count:,}, "
            f"and the limit of their product is {_limits.MATRIX_ENTRIES:,}"
        )


class JointProblem:
    """The risk at θ = origin + Zβ, plus β'Sβ / 2, under the constraints.

    `fixed_start` has a level for each predictor, or NaN where that is to be estimated.
    A fixed one leaves the level to the terms. Where terms overlap, the `last` give way.
    """

    def __init__(
        self,
        design: JointDesign,
        working: WorkingLoss,
        *,
        offsets: Sequence[Array],
        fixed_start: Array,
        last: Sequence[int] = (),
    ) -> None:
        self.design, self.working, self.terms = design, working, design.terms
        start, cases = working.start(offsets), working.weighting.cases
        self._assembler, self._predictors = Assembler(design), len(offsets)
        constants = design.predictors - len(offsets)  # they have no terms of their own
        self.offsets = [*offsets, *[np.zeros(len(cases))] * constants]
        self.origin = np.pad(start, (0, design.size - len(start)))
        for term, index in zip(design.terms, design.slices, strict=True):
            if term.is_anchored or isinstance(term.basis, Strata):
                self.origin[index] = term.basis.initial()
        (fixed,) = np.nonzero(~np.isnan(fixed_start))
        self.origin[fixed] = fixed_start[fixed]
        first = 0 if working.strata is None else len(offsets)
        strata, informative = self._strata()
        self.coordinates, self.penalties = identify(
            design,
            self._assembler,
            informative,
            intercepts=[k for k in range(first, len(start)) if k not in fixed],
            ignored=None if strata is None else self._totals(strata, informative),
            last=last,
        )
        if working.strata is not None:
            # Thresholds follow a constant that a term gives up.
            shares, aliased = cases / cases.sum(), self.coordinates.aliased
            means = design.transposed([shares, *[0 * shares] * constants])
            aliased[1 : len(start)] = means @ aliased
        self.random = RandomEffects(design, self.coordinates, self.penalties, working)
        self._resolve_scale()
        if self.random.estimated and working.loss.is_normal:
            # Where random effects leave less noise, rounding would lose their variance.
            working.least_pearson = (
                _RESOLVED
                * self.random.rows_of_a_level
                * working.deviance([offsets[0] + start[0]])
            )
        self.reml = Reml(self.penalties, self.weighting.count * len(start))
        self._lacking = start - self.origin[: len(start)]
        self.constraints = ShapeConstraints(design, self.coordinates, self.origin)
        # A Gram matrix that leaves their coupling out cannot show that moving all
        # levels alike changes no hazard ratio, so Newton's steps would be slow there.
        self.floating = []
        if working.loss.has_risk_sets:
            levels = map(self._constant_in, self._assembler.implicit_terms)
            self.floating = [level for level in levels if level.any()]
        self.series = series_in(self.terms)

    def _constant_in(self, j: int) -> Array:
        """The β by which sparse term j adds a constant to all rows, or else 0."""
        index = self.coordinates.terms == j
        rows = self.design.of_terms(0, [j]) @ self.coordinates.kept
        rows = rows[:, np.flatnonzero(index[len(index) - rows.shape[1] :])]
        width = 1
        if grouped := groupings(self.terms[j].basis):
            width = rows.shape[1] // grouped[0].levels.size
        alike = sparse.kron(np.ones((rows.shape[1] // width, 1)), np.eye(width))
        columns = (rows @ alike).toarray()
        coef = np.linalg.lstsq(columns, np.ones(len(columns)), rcond=None)[0]
        beta = np.zeros(len(index))
        if np.allclose(columns @ coef, 1):
            beta[index] = alike @ coef
        return beta

    def _resolve_scale(self) -> None:
        weighting, penalties = self.working.weighting, self.penalties
        free, count = int((~penalties.penalised).sum()), weighting.count
        # A saturated table of counts needs no residual to know its noise.
        known = self.working.counts_events and weighting.scale_range[1] > 1
        stated = isinstance(weighting.stated.scale, float)
        table = (known or stated) and len(self.terms) < count
        if free >= count * self._predictors and (penalties.count or not table):
            raise NoJointFit(
                f"the terms have at least as many unpenalised coefficients as the "
                f"data have rows ({count:g})"
            )
        # In a saturated table, or with a random effect for nearly each row, the terms
        # explain all that could show another variance than the family's.
        explain_all = bool(self.random.for_each_row) or free >= count
        held = explain_all and weighting.counts_events
        self.weighting = weighting.with_unit_scale() if held else weighting

    def _strata(self) -> tuple[Array | None, Array]:
        """Those within which a constant is free, and the cases that inform the rest."""
        cases = self.working.weighting.cases
        for basis in (term.basis for term in self.terms):
            if isinstance(basis, Strata):
                strata = np.asarray(self.design.columns[basis.variable.key])
                return strata, cases * ~basis.eventless[strata]
        return self.working.strata, cases

    def _totals(self, strata: Array, cases: Array) -> sparse.csr_array:
        """T, (strata, len(θ)): a constant in each stratum accounts for T'T of X'WX."""
        shares = cases / np.sqrt(np.maximum(np.bincount(strata, cases), 1e-300))[strata]
        rows = np.arange(len(strata))
        return sparse.csr_array((shares, (strata, rows))) @ self.design.rows(0, rows)

    def most_edf(self) -> float:
        """A robust loss takes its scale from the residuals, so it must keep some.

        So must times to an event beside a series, which could stand in for all their
        chance. Rows that repeat seem free of noise, so they count once.
        """
        loss, is_free = self.working.loss, np.ptp(self.weighting.scale_range) > 0
        if loss.response_type == "survival" and self.series:
            share = _BESIDE_SERIES
        elif loss.quantile or (is_free and not loss.has_dispersion):
            share = _ROBUST
        else:
            return np.inf
        probe = self.design.times(np.random.default_rng(0).random(self.design.size))[0]
        return share * self.working.count_distinct(probe)

    def flat(self) -> Array:
        """The β nearest to a constant fit, which a fixed start leaves to the terms.

        A loss that could not start from there has a `guess` in its place.
        """
        if (guess := self.working.guess) is not None:
            return self.nearest_to(guess)
        anchors = np.zeros(len(self.origin))
        for term, index in zip(self.terms, self.design.slices, strict=True):
            anchors[index] = self.origin[index] * term.is_anchored
        if not self._lacking.any() and not anchors.any():
            return np.zeros(len(self.coordinates.terms))
        gaps = zip(self._lacking, self.design.times(anchors), strict=True)
        return self._nearest([level - fit for level, fit in gaps], 1e12)

    def nearest_to(self, f: Sequence[Array]) -> Array:
        """The β whose predictors are nearest to these, with next to no penalty."""
        at_origin = self.predictors(np.zeros(len(self.coordinates.terms)))
        return self._nearest(list(map(np.subtract, f, at_origin)), 1e-9)

    def _nearest(self, changes: Sequence[Array], stiffness: float) -> Array:
        """Least squares for some changes in the predictors, with a ridge on bends."""
        cases = self.weighting.cases
        gram = self.gram([cases] * len(changes), {})
        stiff = stiffness * (gram.diagonal() + 1) * self.penalties.penalised
        sums = self.design.transposed([change * cases for change in changes])
        factor = Factorisation(gram, Precision(stiff))
        return factor.solve(self.coordinates.reduce(sums))

    def __copy__(self) -> Self:
        """One that can be solved again, while this one's loss stays as it is."""
        problem = object.__new__(type(self))
        vars(problem).update(vars(self), working=copy.copy(self.working))
        problem.random = copy.copy(self.random)
        problem.random.working = problem.working
        return problem

    def predictors(self, beta: Array) -> list[Array]:
        fits = self.design.times(self.origin + self.coordinates.expand(beta))
        return [offset + fit for offset, fit in zip(self.offsets, fits, strict=True)]

    def gram(self, weights: Sequence[Array], mixed: Information) -> Gram:
        """Z'X'WXZ, from weights for each predictor and for some pairs of them."""
        return self._assembler.gram(weights, mixed).transformed(self.coordinates.blocks)

    def information(self, at: Derivatives) -> Gram:
        gram = self._assembler.gram(at.curvatures, at.mixed)
        if self.working.loss.has_risk_sets:
            self._assembler.subtract(gram, partial(self.working.coupling, at.f))
        return gram.transformed(self.coordinates.blocks)

    def integrate(self) -> None:
        """Set the criterion up for a loss that is integrated over random effects."""
        self.reml.unrestricted, loss = self.random.unrestricted(), self.working.loss
        if loss.response_type == "number" or not (
            loss.is_discrete or loss.has_risk_sets
        ):
            return
        # Labels and ranks say little of their predictor's scale, which could run away.
        cases, penalties = self.weighting.cases, self.penalties
        squares = self.gram(
            [cases / cases.sum()] * self.design.predictors, {}
        ).diagonal()
        for m, strengths in enumerate(penalties.strengths):
            if (j := penalties.terms[m]) in self.random.estimated:
                variance = squares[strengths > 0] @ (1 / strengths[strengths > 0])
                sd = _PLAUSIBLE_SERIES if j in self.series else _PLAUSIBLE_LEVELS
                self.reml.implausibility[m] = variance / sd**2

    def beyond_chance(self, at: Derivatives, edf: float) -> Derivatives:
        """In small groups, chance overdispersion would come off the levels' variance.

        So it counts only from two standard errors on, and in full from four.
        """
        if not (self.reml.unrestricted and self.weighting.counts_events and edf):
            return at
        df = max(self.weighting.count - edf, 1.0)
        z = (at.pearson - df) / np.sqrt(2 * df) / self.reml.unrestricted.share
        doubted = max(at.pearson - df, 0) * np.clip(2 - z / 2, 0, 1)
        return at._replace(pearson=at.pearson - doubted)

    def working_model(
        self, beta: Array, at: Derivatives, information: Gram, edf: float
    ) -> WorkingModel:
        """`edf` are those of the fit that led to `beta`."""
        score = self.coordinates.reduce(self.design.transposed(at.scores))
        limits, design_effect = self.weighting.scale_range, 1.0
        if self.weighting.is_sampled:
            df = max(self.weighting.count - edf, 1.0)
            scale = np.clip(at.pearson / df, *limits)
            design_effect = self.score_variance(at, edf) / scale if scale else 1.0
        model = WorkingModel(
            beta, score, information, at.pearson, limits, design_effect
        )
        if (
            self.working.loss.is_normal
            or (self.working.loss.has_dispersion and not self.random.estimated)
            or not np.ptp(limits)
        ):
            return model
        squares = float(np.sum(at.scores[0] ** 2 / at.curvatures[0].clip(1e-300)))
        rest, df = max(squares - at.pearson, 0.0), max(self.weighting.count - edf, 1e-9)
        scale = float(np.clip(at.pearson / df, *limits)) or 1e-300
        # The more of its squares are padding, the less it can say of a smaller scale.
        least = max(limits[0], scale * np.exp(-at.pearson / (rest + 1e-300)))
        return model._replace(
            padding=(rest, rest / scale), scale_range=(least, limits[1])
        )

    def score_variance(self, at: Derivatives, edf: float) -> float:
        """Σ uᵢ² / Σ Wᵢ: how much the score varies, for each unit of information.

        A heavy row draws the fit to itself, so each score is divided by one less a
        rough leverage, whose odds are the row's share of the edf.
        """
        ratios = [
            ((u * (1 + edf * w / w.sum())) ** 2).sum() / w.sum()
            for u, w in zip(at.scores[: self._predictors], at.curvatures, strict=False)
        ]
        return max(float(np.mean(ratios)), 1e-300)
