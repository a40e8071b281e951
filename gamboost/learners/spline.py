"""P-splines in one variable: plain, cyclic, centred, shaped, with stiff ends."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from gamboost._native import kernel
from gamboost._types import Array, Columns
from gamboost.inputs.variables import Variable
from gamboost.learners.banded import Band
from gamboost.learners.basis import (
    Basis,
    Constraints,
    Motion,
    RowCounts,
    dense,
    deviations,
    differences,
)
from gamboost.learners.penalties import Diagonalised
from gamboost.learners.shapes import Shape

# Crowding is the fullest knot interval's share of the values, over its even share.
# Knots start where it holds a third of the values, kept within these bounds.
_LEAST_CROWDING, _MOST_CROWDING = 1.5, 5.0
_ORDINARY_CROWDING = 3.0  # up to which they start even, as for a normal covariate
_TOWARDS_QUANTILES = 0.85  # the rest leaves some knots for gaps and tails


@dataclass(frozen=True, eq=False)
class Spline(Basis):
    """B-splines on `breaks`, the boundary knots with the inner knots between them."""

    variable: Variable
    breaks: Array
    degree: int = 3
    order: int = 2
    cyclic: bool = False
    center: bool = False
    shape: Shape = field(default_factory=Shape)
    ends: tuple[int, int] = (0, 0)  # how many differences are stiff at each end
    ends_order: int = 1
    hold: bool = False
    default_knots: bool = False  # whether only their number is set, so they may move
    uneven: bool = False  # whether a joint fit has moved them

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (self.variable,)

    @property
    def size(self) -> int:
        return len(self.breaks) - 1 + self.degree

    @property
    def _wrapped_size(self) -> int:
        return len(self.breaks) - 1 if self.cyclic else self.size

    @cached_property
    def knots(self) -> Array:
        """All knots, on a scale that puts the boundary at 0 and 1."""
        inner = self._unit(self.breaks)
        gaps = len(inner) - 1
        if self.cyclic:
            turns, place = np.divmod(np.arange(-self.degree, self.size + 1), gaps)
            return turns + inner[place]
        beyond = np.arange(1, self.degree + 1) / gaps
        return np.concatenate([-beyond[::-1], inner, 1 + beyond])

    def _unit(self, x: Array) -> Array:
        return (x - self.breaks[0]) / (self.breaks[-1] - self.breaks[0])

    def bands(self, columns: Columns) -> list[Band]:
        x = self._unit(columns[self.variable.key])
        x = x % 1.0 if self.cyclic else x.clip(0.0, 1.0) if self.hold else x
        values, start = _b_splines(x, self.knots, self.degree)
        return [Band(values, np.arange(self.degree + 1), start)]

    def sites(self) -> Array:
        """The value of the variable that each coefficient stands for (Greville's)."""
        unit = np.convolve(
            self.knots[1:-1], np.ones(self.degree) / self.degree, "valid"
        )
        return self.breaks[0] + unit * (self.breaks[-1] - self.breaks[0])

    def derivative(self) -> tuple["Spline", Array]:
        """The derivative's basis, and the factors from differences to coefficients."""
        spans = self.knots[self.degree + 1 : -1] - self.knots[1 : -self.degree - 1]
        scale = self.degree / (spans * (self.breaks[-1] - self.breaks[0]))
        return replace(self, degree=self.degree - 1), scale

    def derivative_bands(
        self, columns: Columns, motion: Motion, order: int
    ) -> list[Band]:
        if not order or self.variable.key not in motion:
            return super().derivative_bands(columns, motion, order)
        speed, acceleration = motion[self.variable.key]
        factors = {1: speed} if order == 1 else {1: acceleration, 2: speed**2}
        # Beyond the boundary the curve follows its tangent, unless it is held.
        inside = self.cyclic | ~self._outside(columns)
        return [
            self._differentiated(columns, k).scaled(
                factor * (inside | (k == 1 and not self.hold))
            )
            for k, factor in factors.items()
            if k <= self.degree
        ]

    def _differentiated(self, columns: Columns, order: int) -> Band:
        """A derivative of each B-spline, at the nearest point within the boundary."""
        if not order:
            return self.held().bands(columns)[0]
        lower, scale = self.derivative()
        band = lower._differentiated(columns, order - 1)  # noqa: SLF001
        values = band.values * scale[band.first_columns()[:, None] + band.offsets]
        values = -np.diff(values, axis=1, prepend=0, append=0)
        return Band(values, np.arange(self.degree + 1), band.start)

    def evaluate(self, columns: Columns, coef: Array) -> Array:
        effect = super().evaluate(columns, coef)
        if self.shape.bounded and not self.cyclic:
            outside = self._outside(columns)
            effect[outside] = effect[outside].clip(*self.shape.limits)
        return effect

    def _outside(self, columns: Columns) -> Array:
        x = np.asarray(columns[self.variable.key])
        return (x < self.breaks[0]) | (x > self.breaks[-1])

    def _differences(self) -> Array:
        if self.uneven:  # divided differences, so that a line stays free
            spacing = np.gradient(self.breaks) / np.diff(self.breaks).mean()
            return spacing[:, None] * self.sign_rows(2)
        return differences(self._wrapped_size, self.order, self.cyclic)

    def transform(self) -> Array | None:
        if not (self.cyclic or self.center):
            return None
        wrap = np.eye(self._wrapped_size)[np.arange(self.size) % self._wrapped_size]
        if not self.center:
            return wrap
        matrix = self._differences()
        if self.cyclic:  # wrapped differences are dependent, so DD' has no inverse
            return wrap @ deviations(matrix.T @ matrix, min(self.order, 1))
        return np.linalg.pinv(matrix)

    def penalty(self) -> Array:
        if self.center:
            return np.eye(self.width)
        matrix = self._differences()
        return matrix.T @ matrix

    @property
    def nullity(self) -> int:
        return 0 if self.center else min(self.order, 1) if self.cyclic else self.order

    def sign_rows(self, order: int) -> Array:
        """Rows with the sign of a derivative: divided differences, in knot spacings."""
        if order == 0:
            return self.hull()
        matrix = differences(self.size, 1)
        for k in range(1, order):
            spans = self.knots[self.degree + 1 : -k] - self.knots[k : -self.degree - 1]
            even = (self.degree + 1 - k) / (len(self.breaks) - 1)
            matrix = np.diff(matrix * (even / spans)[:, None], axis=0)
        return matrix

    @property
    def is_movable(self) -> bool:
        plain = not (self.cyclic or any(self.ends))
        return self.default_knots and plain and (self.degree, self.order) == (3, 2)

    def with_placed_knots(self, columns: Columns, pull: float = 0.0) -> "Spline":
        if self.cyclic or not self.default_knots or not (pull or self.is_movable):
            return self
        ends, gaps = self.breaks[[0, -1]], len(self.breaks) - 1
        values = np.unique(np.r_[columns[self.variable.key].clip(*ends), ends])
        ranks, steps = np.linspace(0, 1, len(values)), np.linspace(0, 1, gaps + 1)
        points = np.union1d(values, self.breaks)
        now, goal = (
            np.interp(points, self.breaks, steps),
            np.interp(points, values, ranks),
        )

        def towards(share: float) -> Array:
            return np.interp(steps, share * goal + (1 - share) * now, points)

        def crowding(breaks: Array) -> float:
            return np.diff(np.interp(breaks, values, ranks)).max() * gaps

        first = crowding(self.breaks)
        if pull:  # knots that are near the quantiles have nothing to gain
            pull *= float(np.clip(first / _LEAST_CROWDING - 1, 0, 1))
            breaks = towards(_TOWARDS_QUANTILES * pull)
            return replace(self, breaks=breaks, uneven=True) if pull else self
        most = np.clip(gaps / 3, _LEAST_CROWDING, _MOST_CROWDING)
        if len(values) <= 2 * gaps or first <= max(most, _ORDINARY_CROWDING):
            return self
        tried = map(towards, np.linspace(0, 1, 21)[1:])
        breaks = next(breaks for breaks in tried if crowding(breaks) <= most)
        return replace(self, breaks=breaks, uneven=True)

    def diagonalised(self) -> Diagonalised:
        """Here stiff ends hold exactly."""
        rows = np.eye(self.width) if self.center else self._differences()
        directions, nullity = dense(self.transform(), self.size), self.nullity
        if any(self.ends):
            stiff = self._stiff_rows() @ directions
            moved = stiff @ _axes_of(rows, nullity)[1][:, :nullity]
            nullity -= int(np.linalg.matrix_rank(moved, 1e-7)) if nullity else 0
            free = null_space(stiff)
            rows, directions = rows @ free, directions @ free
        strengths, rotation = _axes_of(rows, nullity)
        return self._one_penalty(directions @ rotation, strengths)

    def slopes(self) -> dict[str, int]:
        return self.shape.slopes(self.variable.key)

    @property
    def limits(self) -> tuple[float, float]:
        return self.shape.limits

    def constraints(self) -> Constraints | None:
        return self.shape.constraints(self.sign_rows)

    def _stiff_rows(self) -> Array:
        rows = self.sign_rows(self.ends_order)
        position = np.arange(len(rows))
        return rows[(position < self.ends[0]) | (position >= len(rows) - self.ends[1])]

    def stiffness(self) -> Array | None:
        return self._stiff_rows().T @ self._stiff_rows() if any(self.ends) else None

    def initial(self) -> Array:
        return np.full(self.size, self.shape.initial)

    def row_counts(self) -> RowCounts:
        return RowCounts(self._wrapped_size, self.shape.count_rows(self._wrapped_size))

    def hull(self) -> Array:
        return np.eye(self._wrapped_size, self.size)

    def hull_through(self, value: float) -> Array:
        """A tighter hull, which the curve touches at both ends and at `value`.

        Boehm's rule inserts each of these as a knot, until it counts `degree` times.
        """
        knots, rows, degree = self.knots, np.eye(self.size), self.degree
        for place in (0.0, 1.0, float(self._unit(np.array(value)))):
            place = next(iter(knots[np.abs(knots - place) < 1e-9]), place)
            for _ in range(degree - np.count_nonzero(knots == place)):
                left, right = knots[:-degree], knots[degree:]
                shares = ((place - left) / (right - left)).clip(0, 1)[:, None]
                padded = np.pad(rows, ((1, 1), (0, 0)))
                rows = shares * padded[1:] + (1 - shares) * padded[:-1]
                knots = np.sort(np.append(knots, place))
        return rows[(knots[degree + 1 :] > 0) & (knots[: -degree - 1] < 1)]

    def held(self) -> "Spline":
        return replace(self, hold=True)

    def extent(self, variable: Variable) -> tuple[float, float] | None:
        mine = variable.key == self.variable.key
        return (self.breaks[0], self.breaks[-1]) if mine else None

    def caveat(self, columns: Columns) -> str | None:
        straight = (self.degree, self.size) == (1, 2) and not self.hold
        if self.cyclic or straight or not (count := int(self._outside(columns).sum())):
            return None
        low, high = self.variable.decode(self.breaks[[0, -1]])
        show = "{:.6g}".format if self.variable.kind == "number" else str
        return (
            f"{count} value(s) of {self.variable.name!r} lie outside the boundary "
            f"[{show(low)}, {show(high)}], where the effect is extrapolated"
        )

    def names(self) -> list[str]:
        return [f"{self.variable.name}[{k}]" for k in range(self.width)]

    def describe(self) -> str:
        words = self.shape.words()
        if self.cyclic:
            unit = "" if self.variable.kind == "number" else " days"
            words.append(f"cyclic, period {self.breaks[-1] - self.breaks[0]:.6g}{unit}")
        if self.center:
            words.append("deviation")
        if any(self.ends):
            kind = {1: "constant", 2: "linear"}[self.ends_order]
            words.append(f"{kind} end" + "s" * all(self.ends))
        return ", ".join(words) or "smooth"


def _axes_of(rows: Array, nullity: int) -> tuple[Array, Array]:
    """Eigenvalues and vectors of rows'rows, whose own null space would be blurred."""
    _, sizes, directions = np.linalg.svd(rows)
    strengths = np.pad(sizes**2, (0, len(directions) - len(sizes)))[::-1]
    strengths[:nullity] = 0.0
    return strengths, directions[::-1].T


@kernel
def _b_splines(x: Array, knots: Array, degree: int) -> tuple[Array, Array]:
    """The B-splines that are not zero at each x, and the first one's position.

    This is de Boor's recursion, continued along the tangent outside [0, 1]. scipy's
    `design_matrix` gives the same inside, but its time would dominate a large fit.
    """
    gaps = len(knots) - 2 * degree - 1
    values, start = np.empty((len(x), degree + 1)), np.empty(len(x), np.int32)
    for i in range(len(x)):
        at = min(x[i], 1.0) if x[i] > 0 else 0.0
        gap = min(int(at * gaps), gaps - 1)  # right at once for even knots
        while gap > 0 and at < knots[gap + degree]:
            gap -= 1
        while gap < gaps - 1 and at >= knots[gap + degree + 1]:
            gap += 1
        if gap > 0 and knots[gap + degree] == knots[gap + degree + 1]:
            gap -= 1  # a knot on the upper boundary
        start[i], values[i, 0] = gap, 1.0
        for order in range(1, degree + 1):
            # The derivative has the same terms as the last stage, so moving x in
            # that stage alone, `degree` times as far, follows the tangent.
            point = at + degree * (x[i] - at) if order == degree else at
            carried = 0.0
            for k in range(order):
                left, right = (
                    knots[gap + degree + 1 + k - order],
                    knots[gap + degree + 1 + k],
                )
                share = values[i, k] / (right - left)
                values[i, k], carried = (
                    carried + (right - point) * share,
                    (point - left) * share,
                )
            values[i, order] = carried
    return values, start
