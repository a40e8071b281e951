"""What the joint fit of a transformation model P(Y ≤ y | x) = F(h(y | x)) needs.

That is its design, its likelihood, and the constraint that h rises in the response.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from gamboost._types import Array, Columns
from gamboost.families import numerics
from gamboost.families.loss import Information, Loss, Predictors
from gamboost.families.response_intervals import Intervals
from gamboost.learners.banded import Band
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term, about
from gamboost.learners.basis import Basis
from gamboost.learners.builders.conditional import Baseline, Conditional
from gamboost.linalg.design import BandDesign
from gamboost.model.weights.weighting import Weighting
from gamboost.model.working import WorkingLoss
from gamboost.reml.algebra.joint_design import JointDesign

_FAR = 1e4  # an h at which F is 0 or 1
_FIRST_REACH = 3.0  # of the h from which the fit starts
_LEAST_RISE = 0.01  # of h over the range of the response, so that a density is positive
_ROUNDING = 1e-9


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
        totals, wanted = np.zeros(self.size), np.ones(len(self.terms), bool)
        totals[1:] = self.bands.score(wanted, np.ones(len(values)), values)
        return totals


class TransformationDesign(JointDesign):
    """The last of the `terms` is the baseline. One without the response is a shift.

    A row has two predictors, which share all coefficients: the value of -h at its
    response, and its slope there. The sign makes a larger effect a larger response.
    """

    def __init__(
        self, terms: Sequence[Term], columns: Columns, intervals: Intervals
    ) -> None:
        self._stack = _Stacked(terms, columns, intervals)
        self._count = len(intervals.lower)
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
    values, slopes = (a + b) / 2, spread * slopes
    return _banded(np.vstack([values, slopes, values + slopes]))


def _banded(matrix: Array) -> Band:
    used, size = matrix != 0, matrix.shape[1]
    first, last = used.argmax(axis=1), size - used[:, ::-1].argmax(axis=1)
    offsets = np.arange((last - first).max())
    start = np.minimum(first, size - len(offsets)).astype(np.int32)
    return Band(np.take_along_axis(matrix, start[:, None] + offsets, 1), offsets, start)


class _Law(NamedTuple):
    """log F, log(1 - F), and -log F' with its first and second derivative."""

    log_cdf: Callable[[Array], Array]
    log_sf: Callable[[Array], Array]
    surprise: Callable[[Array], tuple[Array, Array, Array]]


def _normal(h: Array) -> tuple[Array, Array, Array]:
    return (h * h + np.log(2 * np.pi)) / 2, h, np.ones(len(h))


def _logistic(h: Array) -> tuple[Array, Array, Array]:
    loss = -special.log_expit(h) - special.log_expit(-h)
    return loss, np.tanh(h / 2), 2 * np.exp(-loss)


def _hazard(h: Array) -> Array:
    return np.exp(h.clip(-600, 300))


def _extreme_value(h: Array) -> tuple[Array, Array, Array]:
    return _hazard(h) - h, _hazard(h) - 1, _hazard(h)


_LAWS = {
    "probit": _Law(special.log_ndtr, lambda h: special.log_ndtr(-h), _normal),
    "logit": _Law(special.log_expit, lambda h: special.log_expit(-h), _logistic),
    "cloglog": _Law(
        lambda h: np.log(-np.expm1(-_hazard(h))), lambda h: -_hazard(h), _extreme_value
    ),
}


class TransformationLikelihood(WorkingLoss):
    """The likelihood of Hothorn, Möst and Bühlmann (2018).

    An exact response has the loss -log F'(h) - log h', and one that lies between a and
    b has -log(F(h(b)) - F(h(a))). Both are convex, since each link's density is
    log-concave, so the observed information serves as the working weights.

    The slope is in units of the responses' spread. For an interval, the value is the
    mean of those at its ends, and the slope is that of the chord. For a censored row
    they are those at the boundary.
    """

    def __init__(
        self, loss: Loss, y: Array, weighting: Weighting, intervals: Intervals
    ) -> None:
        super().__init__(loss, y, weighting.with_unit_scale())
        self._law, self._intervals = _LAWS[loss.family.link], intervals
        lower, upper, width = (part[self._used] for part in intervals[:3])
        self._exact = lower == upper
        self._open = np.isinf([lower, upper])[:, ~self._exact]
        spans = np.where(np.isinf(upper - lower), 0, upper - lower)
        self._half = spans[~self._exact] / intervals.spread / 2
        self._log_unit = np.log(np.where(self._exact, intervals.spread, width))

    def start(self, offsets: Predictors) -> Array:
        """The baseline has the constant. The first h is a line."""
        places, spread = self._intervals.finite().mean(axis=0), self._intervals.spread
        places -= numerics.quantile(places, self.weighting.cases)
        stride = max(spread, np.abs(places[self._used]).max() / _FIRST_REACH)
        level = numerics.mean(offsets[0], self.weighting.cases)
        value = offsets[0] - level - places / stride
        self.guess = [value, np.full(len(value), -spread / stride)]
        return np.zeros(1)

    def _ends(self, f: Predictors) -> tuple[Array, Array, Array]:
        """Of the rows that are not exact: h(a), h(b), and the log probability."""
        value, slope = (-v[~self._exact] for v in f)
        a = np.where(self._open[0], -_FAR, value - slope * self._half)
        b = np.where(self._open[1], _FAR, value + slope * self._half)
        law, high = self._law, a + b > 0  # of two tails, the smaller does not cancel
        whole = np.where(high, law.log_sf(a), law.log_cdf(b))
        beyond = np.where(high, law.log_sf(b), law.log_cdf(a))
        return a, b, whole + np.log(-np.expm1(beyond - whole))

    def _losses(self, f: Predictors) -> Array:
        """NaN where h falls."""
        value, slope = (-v[self._exact] for v in f)
        losses = self._log_unit.copy()
        losses[self._exact] += self._law.surprise(value)[0] - np.log(slope)
        losses[~self._exact] -= self._ends(f)[2]
        return losses

    def _of_rows(self, f: Predictors) -> tuple[list[Array], Information]:
        value, slope = (-v[self._exact] for v in f)
        _, pull, bend = self._law.surprise(value)
        derivatives = np.empty((5, len(self._exact)))
        derivatives[:, self._exact] = pull, -1 / slope, bend, 0 * bend, slope**-2.0
        derivatives[:, ~self._exact] = self._of_intervals(f)
        u0, u1, h00, h01, h11 = derivatives
        return [u0, u1], {(0, 0): h00, (0, 1): h01, (1, 1): h11}

    def _gradients(self, f: Predictors) -> list[Array]:
        return self._of_rows(f)[0]

    def _of_intervals(self, f: Predictors) -> list[Array]:
        a, b, log_chance = self._ends(f)
        (at_a, pull_a, _), (at_b, pull_b, _) = map(self._law.surprise, (a, b))
        # The density at each end, over the probability between them.
        low, high = np.exp(-np.array([at_a, at_b]) - log_chance) * ~self._open
        half, rise, total = self._half, high - low, high + low
        turn = pull_b * high - pull_a * low
        return [
            -rise,
            -half * total,
            (rise**2 + turn).clip(0),
            half * (rise * total + pull_b * high + pull_a * low),
            half**2 * (total**2 + turn),
        ]

    def _pearson(self, f: Predictors, u: Array, curvature: Array) -> float:
        return self.weighting.count


class Monotonicity:
    """The constraint that h rises in the response, whatever the covariates.

    A term's rows lie in the convex hull of a few corners. So it is enough that each
    step from one coefficient of the response to the next is positive, for every choice
    of one corner from each of the `terms` that it concerns. Those choices are too many
    to list, but the worst is found term by term. So the programme gets only the rows
    that it turns out to break, as in Kelley's (1960) cutting planes.
    """

    def __init__(self, design: JointDesign) -> None:
        self._size, self._slices, self._hulls = design.size, design.slices, {}
        for j, term in enumerate(design.terms):
            if isinstance(term.basis, Baseline):
                self._hulls[j] = np.ones((1, 1))
                sites = term.basis.sites()
                self._least = _LEAST_RISE * np.diff(sites) / np.ptp(sites)
            elif isinstance(term.basis, Conditional):
                with about(term.label):
                    self._hulls[j] = term.basis.left.hull()
        self.terms = list(self._hulls)

    def _steps(self, theta: Array) -> dict[int, Array]:
        """Each term's part in the steps of h, as (corners, steps)."""
        return {
            j: -np.diff(hull @ theta[self._slices[j]].reshape(hull.shape[1], -1))
            for j, hull in self._hulls.items()
        }

    def violation(self, theta: Array) -> float:
        """By how much the worst step falls short."""
        if not self.terms:
            return 0.0
        worst = sum(steps.min(axis=0) for steps in self._steps(theta).values())
        return float(np.max(self._least - worst, initial=0))

    def cuts(self, theta: Array) -> tuple[Array, Array]:
        """Broken rows C and their limits c, for Cθ ≥ c.

        Each is the worst choice for one step, with at most one term's corner changed to
        another that is worse than the corners beside it.
        """
        if self.violation(theta) < _ROUNDING:
            return np.zeros((0, self._size)), np.zeros(0)
        steps = self._steps(theta)
        worst = np.array([part.argmin(axis=0) for part in steps.values()])
        short = self._least - sum(part.min(axis=0) for part in steps.values())
        chosen = set()
        for place, part in enumerate(steps.values()):
            padded = np.pad(part, ((1, 1), (0, 0)), constant_values=np.inf)
            dips = (part <= padded[:-2]) & (part <= padded[2:])
            broken = part - part.min(axis=0) < short - _ROUNDING / 2
            for corner, k in np.argwhere(dips & broken).tolist():
                corners = worst[:, k].tolist()
                corners[place] = corner
                chosen.add((k, *corners))
        rows, choices = np.zeros((len(chosen), self._size)), sorted(chosen)
        differences = -np.diff(np.eye(len(self._least) + 1), axis=0)
        for row, (k, *corners) in zip(rows, choices, strict=True):
            for (j, hull), corner in zip(self._hulls.items(), corners, strict=True):
                row[self._slices[j]] = np.outer(hull[corner], differences[k]).ravel()
        return rows, self._least[[k for k, *_ in choices]]
