"""The penalised risk of a model, as a function of its coordinates."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse

from gamboost import _limits
from gamboost._errors import NoJointFit
from gamboost._types import Array, Columns
from gamboost.families.working import Expansion, WorkingLoss
from gamboost.joint.axes import find_axes
from gamboost.joint.constrained import Shapes
from gamboost.joint.design import Information, JointDesign
from gamboost.joint.levels import Levels
from gamboost.joint.reml import Quadratic
from gamboost.learners.compose import is_random
from gamboost.learners.term import Term
from gamboost.numerics.design import RowDesign

# From this many levels on, a random effect is worth eliminating. In a Cox model that
# takes its block of the curvature as diagonal, which is close only with many levels.
_SPARSE_LEVELS = 100


def sparse_term(terms: Sequence[Term]) -> int | None:
    """The position of the largest random effect, if it is large."""
    sizes = [t.basis.size * (is_random(t.basis) and t.lam != 0) for t in terms]
    j = int(np.argmax(sizes))
    large = sizes[j] >= _SPARSE_LEVELS and terms[j].basis.spectrum().directions is None
    return j if large else None


def dense_columns(terms: Sequence[Term]) -> int:
    """The number whose cube is the cost of a joint fit."""
    apart = sparse_term(terms)
    return sum(term.basis.size for j, term in enumerate(terms) if j != apart)


class JointProblem:
    """A `fixed_start` is not estimated, and leaves the level to the terms."""

    def __init__(
        self,
        terms: Sequence[Sequence[Term]],
        bands: RowDesign,
        loss: WorkingLoss,
        *,
        columns: Columns,
        offsets: Sequence[Array],
        fixed_start: Array | None,
    ) -> None:
        self.terms, self.loss = [term for own in terms for term in own], loss
        start = loss.start(offsets)
        more = len(start) - len(
            terms
        )  # the family's constants: predictors without terms
        self.design = design = JointDesign(
            [*terms, *[()] * more], bands, columns, sparse_term(self.terms)
        )
        self.offsets = [*offsets, *[np.zeros(len(offsets[0]))] * more]
        self.origin = np.pad(start, (0, design.size - len(start)))
        if fixed_start is not None:
            self.origin[: len(terms)] = fixed_start
        levels = fixed_start is None and loss.strata is None
        self.axes = find_axes(
            design,
            self.terms,
            design.gram([loss.cases()] * len(start), {}).dense,
            intercepts=range(0 if levels else len(terms), len(start)),
            absorbed=self._absorbed(),
        )
        if loss.strata is not None:  # thresholds follow a constant that a term gives up
            shares = loss.cases() / loss.cases().sum()
            means = design.transposed([shares, *[0 * shares] * more])
            self.axes.spare[1 : len(start)] = means @ self.axes.spare
        free = int((~self.axes.strengths.any(axis=0)).sum())
        self.levels = Levels(terms[0], columns, self.axes, loss)
        self.scale_range = self._scale_range(free)
        # A saturated table of counts needs no residual to know its noise.
        table = loss.scale_range == (1, np.inf) and len(self.terms) < loss.count
        if free >= loss.count * len(offsets) and (self.axes.penalties or not table):
            raise NoJointFit(
                f"the terms have at least as many unpenalised coefficients as the "
                f"data have rows ({loss.count:g})"
            )
        self.shapes = Shapes(self.axes, self.terms)
        # A diagonal block cannot show that moving all levels alike changes no hazard
        # ratio, so Newton's steps would take long to find their mean.
        apart = design.sparse_term
        plain = apart is not None and not self.terms[apart].basis.multipliers
        self.centres_levels = loss.coupled and plain

    def _scale_range(self, free: int) -> tuple[float, float]:
        """Counts keep their own variance where no residuals could show another.

        A random effect with a level for nearly each row is itself the overdispersion.
        """
        loss = self.loss
        taken = self.levels.one_for_each_row or free >= loss.count
        return (1.0, 1.0) if taken and loss.counts_events else loss.scale_range

    def averaged(self, variance: Array) -> Self:
        """A copy whose loss is averaged over a normal error in each row."""
        other = copy.copy(self)
        other.loss = copy.copy(self.loss)
        other.loss.variance = variance
        return other

    def _absorbed(self) -> Array:
        """The part of X'WX that a constant in each stratum accounts for."""
        design, strata, cases = self.design, self.loss.strata, self.loss.cases()
        if strata is None:
            return np.zeros((len(design.dense),) * 2)
        shares = cases / np.sqrt(np.maximum(np.bincount(strata, cases), 1e-300))[strata]
        rows = np.arange(len(strata))
        totals = sparse.csr_array((shares, (strata, rows))) @ design.rows(0, rows)
        return (totals[:, design.dense].T @ totals[:, design.dense]).toarray()

    @staticmethod
    def check_size(terms: Sequence[Term]) -> None:
        if (count := dense_columns(terms)) > _limits.JOINT_COLUMNS:
            raise NoJointFit(
                f"the terms have {count:,} columns, beside any one random effect, and "
                f"its limit is {_limits.JOINT_COLUMNS:,}"
            )

    def predictors(self, beta: Array) -> list[Array]:
        fits = self.design.times(self.origin + self.axes.expand(beta))
        return [offset + fit for offset, fit in zip(self.offsets, fits, strict=True)]

    def quadratic(self, beta: Array, at: Expansion) -> Quadratic:
        gram = self.design.gram(at.curvatures, at.mixed)
        if self.loss.coupled:
            self._subtract_coupling(gram, at)
        score = self.axes.reduce(self.design.transposed(at.scores))
        return Quadratic(beta, score, self.axes.information(gram), at.pearson)

    def _subtract_coupling(self, gram: Information, at: Expansion) -> None:
        """One column at a time, so that no matrix has a row for each event."""
        design = self.design
        for k, position in enumerate(design.dense):
            (column,) = design.times(1.0 * (np.arange(design.size) == position))
            taken = design.transposed([self.loss.coupling(at.f, column)])
            gram.dense[:, k] -= taken[design.dense]
            gram.cross[:, k] -= taken[design.diagonal]
