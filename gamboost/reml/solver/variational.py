"""The levels of the random effects in the first predictor, and how well each is known.

Under a curved link, a fit that takes each level at its most likely value shrinks all
other effects. So the loss is averaged over a normal error in each level, whose variance
is one over the level's curvature. That is the Gaussian variational approximation to the
marginal likelihood (Ormerod and Wand, 2012). Where a row has several coefficients of a
term, or where these are correlated, their variance comes from the sparse block's
inverse.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gamboost._types import Array
from gamboost.families.links import BinaryLink
from gamboost.families.loss import Loss
from gamboost.learners.bases.grouped import groupings, is_latent
from gamboost.learners.bases.products import is_random
from gamboost.learners.bases.series import Series, series_in
from gamboost.learners.bases.term import Term
from gamboost.model.working import Derivatives, WorkingLoss
from gamboost.reml.algebra.cholesky import Factorisation
from gamboost.reml.algebra.identifiability import Coordinates
from gamboost.reml.algebra.joint_design import JointDesign
from gamboost.reml.algebra.penalty_table import Penalties
from gamboost.reml.algebra.sparsity import is_eliminated
from gamboost.reml.solver.criterion import WorkingFit

# With fewer levels, the averaged fit gains less in bias than it loses in variance.
_MANY_LEVELS = 50
_BIAS = 2.0
_OWN_LEVELS = 0.9  # so many levels for each row leave next to no rows to compare


def modes_are_biased(term: Term, sd: float, edf: float) -> bool:
    """The bias is about half a level's variance. Is that over a standard error?"""
    return bool(sd * (1 - edf / term.basis.size) * np.sqrt(max(edf, 0)) > _BIAS)


def random_terms(terms: Sequence[Term]) -> list[int]:
    return [j for j, term in enumerate(terms) if is_latent(term.basis)]


def _per_level(term: Term) -> int:
    """The number of coefficients that one level has, or one time of a series."""
    return next((grouping.single.size for grouping in groupings(term.basis)), 1)


def _can_average(loss: Loss) -> bool:
    """Whether it is a GLM of events, whose link takes any value to a possible mean."""
    if not loss.has_dispersion or not loss.is_discrete:
        return False
    link = loss.parameters[0].link
    return link.is_log if loss.counts else isinstance(link, BinaryLink)


class RandomEffects:
    """`averaged` has the positions of the terms that can be averaged over."""

    def __init__(
        self,
        design: JointDesign,
        coordinates: Coordinates,
        penalties: Penalties,
        working: WorkingLoss,
    ) -> None:
        terms, loss, columns = design.terms, working.loss, design.columns
        self._design, self._owners = design, coordinates.terms
        self._cases = working.weighting.cases
        with_penalty = np.unique(penalties.terms)
        self.penalised = [j for j in with_penalty if design.owners[j] == 0]
        self._rows = {}  # each row's level, and the square of its multiplier
        for j in self.penalised:
            if is_random(terms[j].basis):
                (band,) = terms[j].basis.bands(columns)
                self._rows[j] = band.first_columns(), band.values[:, 0] ** 2
        seen = {
            j: np.count_nonzero(np.bincount(levels, squares * self._cases))
            for j, (levels, squares) in self._rows.items()
            if terms[j].lam is None and not terms[j].basis.constraints()
        }
        many = _OWN_LEVELS * working.weighting.count
        rowwise = [j for j, count in seen.items() if count > many]
        self.for_each_row = [j for j in rowwise if not terms[j].basis.multipliers]
        self._kept, self._structured = coordinates.kept, {}
        for j in self.penalised:
            if is_eliminated(terms[j]) and j not in self._rows:
                self._structured[j] = self._padded(design.of_terms(0, [j]) @ self._kept)
                seen[j] = terms[j].basis.size // _per_level(terms[j])
                if isinstance(terms[j].basis, Series):
                    rowwise.append(j)
        # The noise must be known: a free one would trade places with the levels.
        self.averaged = []
        if working.counts_events and _can_average(loss):
            barred = rowwise if loss.has_nuisance else []
            large = [j for j, count in seen.items() if count >= _MANY_LEVELS]
            self.averaged = [j for j in large if j not in barred]

    def _padded(self, rows: sparse.csr_array) -> sparse.csr_array:
        """From rows over the sparse coordinates, those over all."""
        first = len(self._owners) - rows.shape[1]
        parts = rows.data, rows.indices + first, rows.indptr
        return sparse.csr_array(parts, (rows.shape[0], len(self._owners)))

    def need_averaging(self, fit: WorkingFit) -> bool:
        for j in self.averaged:
            index, factor = self._owners == j, fit.factor
            if j in self._structured:  # the same rule, with the rows' own variances
                rows, scale = self._structured[j], fit.scale / fit.design_effect
                left = scale * factor.root.sparse_variances(rows).mean()
                sd = np.sqrt(left + np.mean((rows @ fit.beta) ** 2))
                if left / sd * np.sqrt(max(factor.edf[index].sum(), 0)) > _BIAS:
                    return True
                continue
            sd = np.sqrt(fit.scale / fit.design_effect / factor.penalty[index].mean())
            if modes_are_biased(self._design.terms[j], sd, factor.edf[index].sum()):
                return True
        return False

    def _of_levels(self, j: int, factor: Factorisation, at: Derivatives) -> Array:
        """The variance of each level of term j, given the others, for a scale of 1."""
        levels, squares = self._rows[j]
        size = self._design.terms[j].basis.size
        totals = np.bincount(levels, at.curvatures[0] * squares, size)
        return 1 / (totals + factor.penalty[self._owners == j].mean())

    def _of_rows(self, j: int, factor: Factorisation, at: Derivatives) -> Array:
        if j in self._structured:
            return factor.root.sparse_variances(self._structured[j])
        levels, squares = self._rows[j]
        return squares * self._of_levels(j, factor, at)[levels]

    def next_variance(self, variance: Array, fit: WorkingFit, at: Derivatives) -> Array:
        """Each row's `variance`, moved towards that of all its averaged levels."""
        each = [self._of_rows(j, fit.factor, at) for j in self.averaged]
        wanted = fit.scale / fit.design_effect * np.sum(each, axis=0)
        # A wider average has more curvature, so a whole move would overshoot.
        return variance + (wanted - variance) / (1 + wanted / 2)

    def sds(self, fit: WorkingFit, at: Derivatives) -> Array:
        """That of each averaged level, laid out as θ. One without cases is as new.

        If a level has several coefficients, the columns are a root of their covariance.
        """
        slices, terms = self._design.slices, self._design.terms
        widths = [_per_level(terms[j]) for j in self.averaged if j in self._structured]
        roots = np.zeros((self._design.size, max(widths, default=1)))
        for j in self.averaged:
            if j in self._structured:
                root = self._root_of_levels(j, fit.factor)
                roots[:, : root.shape[1]] += root
                continue
            variances = self._of_levels(j, fit.factor, at)
            seen = np.bincount(self._rows[j][0], at.curvatures[0], len(variances)) > 0
            roots[slices[j], 0] = np.sqrt(variances * seen)
        roots *= np.sqrt(fit.scale / fit.design_effect)
        return roots if roots.shape[1] > 1 else roots[:, 0]

    def _root_of_levels(self, j: int, factor: Factorisation) -> Array:
        basis, levels = self._design.terms[j].basis, factor.root.levels
        assert levels
        index = np.flatnonzero(self._owners[-self._kept.shape[1] :] == j)
        own = index.reshape(basis.size // _per_level(self._design.terms[j]), -1)
        unit = sparse.csr_array(sparse.identity(self._kept.shape[1]))
        blocks = np.transpose(
            [[levels.products(unit[a], unit[b]) for a in own.T] for b in own.T]
        )
        sizes, vectors = np.linalg.eigh(blocks)
        roots = vectors * np.sqrt(sizes.clip(0))[:, None]
        return self._kept[:, own.ravel()] @ roots.reshape(own.size, -1)

    def leverage(self, fit: WorkingFit, at: Derivatives) -> Array:
        """Each row's share of the edf of the penalised terms.

        Those of a curve go to all cases alike, and a random effect's level by level.
        """
        hat, factor = np.zeros(len(self._cases)), fit.factor
        for j in self.penalised:
            shares = self._cases
            if j in self._rows or j in self._structured:
                shares = at.curvatures[0] * self._of_rows(j, factor, at)
            edf = factor.edf[self._owners == j].sum()
            hat += shares * (edf / (shares.sum() or 1.0))
        if set(series_in(self._design.terms)) & set(self.penalised):
            # As a series takes all the noise, only a leverage of 1 halts the spread.
            unpenalised = ~np.isin(self._owners, self.penalised) & (factor.penalty == 0)
            others = unpenalised.sum()
            hat = (hat + others * self._cases / self._cases.sum()) * 1.002
        return hat
