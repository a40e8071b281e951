"""The design of all predictors, for one vector of their constants and coefficients."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from gamboost._types import Array, Columns
from gamboost.families.loss import Information
from gamboost.learners.bases.term import Term
from gamboost.linalg.design import FixedDesign, add_fit


class JointDesign:
    """Xₖ, (n, len(θ)), for each predictor k. One may have a constant and no terms.

    `bands` has the `terms` of all predictors side by side, and `owners` says which
    predictor each belongs to.
    """

    def __init__(
        self, terms: Sequence[Sequence[Term]], bands: FixedDesign, columns: Columns
    ) -> None:
        self.terms = [term for group in terms for term in group]
        self.bands, self.columns, self.predictors = bands, columns, len(terms)
        ends = [bound + self.predictors for bound in bands.bounds]
        self.size, self.slices = ends[-1], list(map(slice, ends, ends[1:]))
        self.owners = np.array([k for k, group in enumerate(terms) for _ in group])
        # The predictor that each entry of θ belongs to.
        self.homes = np.r_[: self.predictors, self.owners.repeat(np.diff(ends))]
        self._ones = np.ones(len(next(iter(columns.values()))))

    @property
    def assembled(self) -> "JointDesign":
        """The design whose X'WX is this one's, with the `assembled_weights`."""
        return self

    def assembled_weights(
        self, weights: Sequence[Array], mixed: Information
    ) -> Information:
        return {(k, k): w for k, w in enumerate(weights)} | mixed

    def times(self, theta: Array) -> list[Array]:
        """Xₖθ for each predictor."""
        fits = []
        for k in range(self.predictors):
            coef = (theta * (self.homes == k))[self.predictors :]
            fits.append(add_fit(self.bands, coef, theta[k] * self._ones))
        return fits

    def sums(self, k: int, values: Array) -> Array:
        """Xₖ'v."""
        totals = np.zeros(self.size)
        totals[k] = values.sum()
        members = self.owners == k
        if members.any():
            totals[self.predictors :] = self.bands.score(members, self._ones, values)
        return totals

    def transposed(self, values: Sequence[Array]) -> Array:
        """Σₖ Xₖ'vₖ, from a vector for each predictor."""
        return np.sum([self.sums(k, v) for k, v in enumerate(values)], axis=0)

    def rows(self, k: int, rows: Array) -> sparse.csr_array:
        """Some rows of Xₖ."""
        columns = {key: values[rows] for key, values in self.columns.items()}
        return self.at(k, columns, len(rows))

    def at(self, k: int, columns: Columns, count: int) -> sparse.csr_array:
        """Xₖ for `count` rows with these covariates."""
        constant = np.ones(count), np.full(count, k), np.arange(count + 1)
        matrix = sparse.csr_array(constant, shape=(count, self.size))
        return self._added(matrix, np.flatnonzero(self.owners == k), columns)

    def of_terms(self, k: int, terms: Sequence[int]) -> sparse.csr_array:
        """Xₖ with only these terms in it."""
        columns = {key: np.asarray(values) for key, values in self.columns.items()}
        matrix = sparse.csr_array((len(self._ones), self.size))
        return self._added(matrix, [j for j in terms if self.owners[j] == k], columns)

    def _added(
        self, matrix: sparse.csr_array, terms: Iterable[int], columns: Columns
    ) -> sparse.csr_array:
        for j in terms:
            for band in self.terms[j].basis.bands(columns):
                matrix += band.shifted(self.slices[j].start).as_sparse(self.size)
        return matrix
