"""The design of the value and of the slope of a transformation."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from gamboost._types import Array, Columns
from gamboost.families.loss import Information
from gamboost.families.response_intervals import Intervals
from gamboost.joint.design import JointDesign
from gamboost.learners.banded import Band
from gamboost.learners.basis import Basis
from gamboost.learners.conditional import Baseline, Conditional
from gamboost.learners.spline import Spline
from gamboost.learners.term import Term
from gamboost.numerics.design import BandDesign


class _Stacked(JointDesign):
    """One predictor on 3n rows: X₀, X₁ and X₀ + X₁, one below the other.

    The kernels give only weighted squares of rows. The third block turns the products
    of X₀ and X₁ into such squares.
    """

    def __init__(
        self, terms: Sequence[Term], columns: Columns, intervals: Intervals
    ) -> None:
        baseline = terms[-1].basis
        assert isinstance(baseline, Baseline)
        self._count, self._response = len(intervals.lower), _rows(baseline, intervals)
        self.columns, every = columns, np.arange(3 * self._count)
        self._levels = 1.0 * (every // self._count != 1)  # a shift has no slope
        bands = BandDesign(
            lambda rows: (self._bands(t.basis, every[rows]) for t in terms),
            [term.basis.size for term in terms],
            len(every),
        )
        super().__init__([terms], bands, columns)
        self._ones = self._levels

    def _bands(self, basis: Basis, rows: Array) -> list[Band]:
        whole = self._response
        response = Band(whole.values[rows], whole.offsets, whole.first_columns()[rows])
        columns = {key: x[rows % self._count] for key, x in self.columns.items()}
        if isinstance(basis, Baseline):
            return [response]
        if isinstance(basis, Conditional):
            left = basis.left.bands(columns)
            return [band.times(response, basis.right.size) for band in left]
        return [band.scaled(self._levels[rows]) for band in basis.bands(columns)]

    def some(self, terms: Iterable[int], rows: Array) -> sparse.csr_array:
        matrix = sparse.csr_array((len(rows), self.size))
        for j in terms:
            for band in self._bands(self.terms[j].basis, rows):
                matrix += band.shifted(self.slices[j].start).as_sparse(self.size)
        return matrix

    def of_terms(self, k: int, terms: Sequence[int]) -> sparse.csr_array:
        return self.some(terms, np.arange(3 * self._count))

    def sums(self, k: int, values: Array) -> Array:
        """The constant is unused, since the baseline has one."""
        found, wanted = np.zeros(self.size), np.ones(len(self.terms), bool)
        found[1:] = self.bands.score(wanted, np.ones(len(values)), values)
        return found


class TransformationDesign(JointDesign):
    """The last of the `terms` is the baseline. One without the response is a shift."""

    def __init__(
        self, terms: Sequence[Term], columns: Columns, intervals: Intervals
    ) -> None:
        self._stack, self._count = (
            _Stacked(terms, columns, intervals),
            len(intervals[0]),
        )
        super().__init__([terms], self._stack.bands, columns)
        self.predictors = 2

    def times(self, theta: Array) -> list[Array]:
        return np.split(self._stack.times(theta)[0], 3)[:2]

    def transposed(self, values: Sequence[Array]) -> Array:
        return self._stack.sums(0, np.concatenate([*values, np.zeros(self._count)]))

    def rows(self, k: int, rows: Array) -> sparse.csr_array:
        return self._stack.some(range(len(self.terms)), rows + k * self._count)

    def of_terms(self, k: int, terms: Sequence[int]) -> sparse.csr_array:
        return self._stack.some(terms, np.arange(self._count) + k * self._count)

    @property
    def assembled(self) -> JointDesign:
        return self._stack

    def assembled_weights(
        self, weights: Sequence[Array], mixed: Information
    ) -> Information:
        both = mixed.get((0, 1), np.zeros(self._count))
        return {(0, 0): np.concatenate([weights[0] - both, weights[1] - both, both])}


def _rows(spline: Spline, intervals: Intervals) -> Band:
    """The response's basis in all three blocks, which goes on along its tangents."""
    ends, spread = intervals.finite(), intervals.spread
    key, unit, spans = spline.variable.key, np.eye(spline.size), ends[1] - ends[0]
    a, b = (spline.evaluate({key: end}, unit) for end in ends)
    motion = {key: (np.ones(len(a)), np.zeros(len(a)))}
    slopes = spline.slope({key: ends[0]}, unit, motion, 1)
    np.divide(b - a, spans[:, None], slopes, where=spans[:, None] > 0)
    return _banded(
        np.vstack([(a + b) / 2, spread * slopes, (a + b) / 2 + spread * slopes])
    )


def _banded(matrix: Array) -> Band:
    used, size = matrix != 0, matrix.shape[1]
    first, last = used.argmax(axis=1), size - used[:, ::-1].argmax(axis=1)
    offsets = np.arange((last - first).max())
    start = np.minimum(first, size - len(offsets)).astype(np.int32)
    return Band(np.take_along_axis(matrix, start[:, None] + offsets, 1), offsets, start)
