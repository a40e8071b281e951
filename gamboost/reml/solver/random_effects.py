"""The levels of the random effects, and how much the data leave open of each row's.

Unless the loss is quadratic, a fit that takes each level at its most likely value
shrinks the other effects and the spread. So the loss is integrated over the levels, row
by row, as `model.tilted` describes. That needs the variance z'(Z'WZ + S)⁻¹z of each
row's random part, with all other coefficients held.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gamboost._types import Array
from gamboost.learners.bases.grouped import groupings, is_latent
from gamboost.learners.bases.products import is_random
from gamboost.learners.bases.series import series_in
from gamboost.learners.bases.term import Term, strata_in
from gamboost.linalg.batches import batches
from gamboost.model.working import WorkingLoss
from gamboost.reml.algebra.cholesky import Factorisation, Root
from gamboost.reml.algebra.identifiability import Coordinates
from gamboost.reml.algebra.joint_design import JointDesign
from gamboost.reml.algebra.penalty_table import Penalties
from gamboost.reml.solver.criterion import Unrestricted, WorkingFit

_FEW_ROWS = 3  # for each level
_OWN_LEVELS = 0.9  # so many levels for each row leave next to no rows to compare


def random_terms(terms: Sequence[Term]) -> list[int]:
    return [j for j, term in enumerate(terms) if is_latent(term.basis)]


class RandomEffects:
    """`estimated` has the positions of the random terms whose variance REML chooses."""

    def __init__(
        self,
        design: JointDesign,
        coordinates: Coordinates,
        penalties: Penalties,
        working: WorkingLoss,
    ) -> None:
        terms, self.working = design.terms, working
        self._design, self._coordinates = design, coordinates
        self._penalised = [j for j in set(penalties.terms) if design.owners[j] == 0]
        self.estimated = [
            j
            for j in random_terms(terms)
            if j in penalties.terms and terms[j].lam is None and not terms[j].implied
        ]
        self.for_each_row = [j for j in self.estimated if self._is_for_each_row(j)]
        # The level of a stratum varies with any random effects within it.
        self._unknown = self.estimated + strata_in(terms)

    def _is_for_each_row(self, j: int) -> bool:
        basis, weighting = self._design.terms[j].basis, self.working.weighting
        if self._design.owners[j] or not is_random(basis) or basis.multipliers:
            return False
        (band,) = basis.bands(self._design.columns)
        seen = np.count_nonzero(np.bincount(band.first_columns(), weighting.cases))
        return bool(seen > _OWN_LEVELS * weighting.count)

    @property
    def rows_of_a_level(self) -> float:
        """On average, in the term that has the most levels or times."""
        bases = (self._design.terms[j].basis for j in self.estimated)
        sizes = (next((g.levels for g in groupings(b)), b).size for b in bases)
        return self.working.weighting.count / max(sizes)

    def unrestricted(self) -> Unrestricted | None:
        """With few rows a level, REML would inflate all effects with the variance.

        So the likelihood itself is used there, as in glmer. Large groups keep REML,
        which a comparison of a few of them needs. So do a series and a spread.
        """
        terms = [self._design.terms[j] for j in self.estimated]
        if series_in(terms) or self.working.loss.variance_power:
            return None
        share = min(_FEW_ROWS / self.rows_of_a_level, 1.0)
        return Unrestricted(share, np.isin(self._coordinates.terms, self.estimated))

    @cached_property
    def _rows(self) -> dict[int, tuple[sparse.csr_array, Array]]:
        """For each predictor, the distinct rows of Z, and each row's place in those."""
        rows, probe = {}, np.random.default_rng(0).random(self._design.size)
        for k in sorted(set(self._design.owners[self.estimated].tolist())):
            matrix = self._design.of_terms(k, self._unknown)
            _, first, places = np.unique(matrix @ probe, True, True)
            rows[k] = matrix[first], places
        return rows

    def _root(self, factor: Factorisation, terms: list[int]) -> Root:
        unknown = np.isin(self._coordinates.terms, terms)
        return self._coordinates.expand_root(factor.root_given_others(unknown))

    def variances(self, fit: WorkingFit) -> dict[int, Array]:
        """That of each row's random part, for each predictor that has one."""
        root, variances = self._root(fit.factor, self._unknown), {}
        for k, (rows, places) in self._rows.items():
            parts = (rows[at] for at in batches(rows.shape[0], root.dense.shape[1] + 1))
            distinct = np.concatenate([root.products(part, part) for part in parts])
            variances[k] = fit.scale / fit.design_effect * distinct[places]
        return variances

    def further_edf(self, fit: WorkingFit) -> float:
        """That of the first predictor's penalised terms, beyond what is integrated."""
        edf = fit.factor.edf[np.isin(self._coordinates.terms, self._penalised)].sum()
        working = self.working
        copies = working.weighting.copies[working.weighting.cases > 0]
        return max(float(edf - np.sum(copies * working.leverage)), 0.0)

    def sds(self, fit: WorkingFit) -> Array:
        """That of each level given all else, laid out as θ. One without cases has 0.

        If a level has several coefficients, the columns are a root of their covariance.
        """
        parts = dict(self._roots_of_levels(j, fit.factor) for j in self.estimated)
        roots = np.zeros((self._design.size, max(r.shape[1] for r in parts.values())))
        for j, root in parts.items():
            roots[self._design.slices[j], : root.shape[1]] = root
        roots *= np.sqrt(fit.scale / fit.design_effect)
        return roots if roots.shape[1] > 1 else roots[:, 0]

    def _roots_of_levels(self, j: int, factor: Factorisation) -> tuple[int, Array]:
        design, basis = self._design, self._design.terms[j].basis
        times = np.arange(basis.size)[:, None]
        own = next((grouping.positions for grouping in groupings(basis)), times)
        if len(self._unknown) > 1:
            factor = factor.with_zeros(self._coordinates.terms != j)
        root, index = self._root(factor, [j]), design.slices[j]
        unit = sparse.csr_array(sparse.identity(design.size))[index]
        columns = [unit[positions] for positions in own.T]
        blocks = np.transpose([[root.products(a, b) for a in columns] for b in columns])
        rows = abs(design.of_terms(design.owners[j], [j]))
        seen = (self.working.weighting.cases @ rows)[index][own].any(axis=1)
        sizes, vectors = np.linalg.eigh(blocks * seen[:, None, None])
        roots = np.empty((basis.size, own.shape[1]))
        roots[own] = vectors * np.sqrt(sizes.clip(0))[:, None]
        return j, roots
