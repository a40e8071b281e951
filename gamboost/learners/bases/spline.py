"""P-splines in one variable: plain, cyclic, centred, shaped, with stiff ends.

In an adaptive spline, each of the m differences of the coefficients has a weight λⱼ of
its own, with log λⱼ = log λ + g(j / m). The function g is Σₖ γₖ gₖ, in the leading
eigenfunctions of a Gaussian process. The prior of the γₖ, in `penalty_table`, keeps g
near 0 unless the data ask for more, so a gentle curve pays little for the freedom.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import null_space

from gamboost._native import kernel
from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.learners.banded import Band, multiply
from gamboost.learners.basis import Basis, Motion, RowCounts, deviations, differences
from gamboost.learners.constraints import TURNING, Constraints, Shape
from gamboost.learners.penalties import Diagonalised, Penalty

FIRST_KNOTS = 20  # with which a curve starts that chooses their number
_SD = 0.8  # of g, where it is small
_LENGTH = 0.1  # over which g changes, as a share of the differences
_COMPONENTS = 10


@lru_cache(maxsize=32)
def _eigenfunctions(count: int, cyclic: bool) -> Array:
    """The gₖ at `count` differences, as (components, count)."""
    places = np.arange(count) / count
    distances = places[:, None] - places
    if cyclic:
        distances = np.sin(np.pi * distances) / np.pi
    covariance = _SD**2 * np.exp(-((distances / _LENGTH) ** 2) / 2)
    centring = np.eye(count) - 1 / count  # the level of g is λ's business
    variances, functions = np.linalg.eigh(centring @ covariance @ centring)
    kept = np.arange(count)[::-1][: min(_COMPONENTS, count - 1)]
    functions = functions[:, kept] * np.sqrt(variances[kept].clip(0))
    return (functions * np.where(functions[0] < 0, -1, 1)).T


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
    open_knots: bool = False  # whether the formula leaves their places to a joint fit
    uneven: bool = False  # whether a joint fit has moved them
    most_knots: int = 0  # if a joint fit chooses their number, its limit
    adaptive: bool = False  # whether a joint fit lets the smoothness vary
    on_ranks: bool = False  # whether moved knots count as even, which tames a long tail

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
        if self.cyclic:
            x = x % 1.0
        elif self.hold:
            x = x.clip(0.0, 1.0)
        values, start = _b_splines(x, self.knots, self.degree)
        return [Band(values, np.arange(self.degree + 1), start)]

    def place(self, columns: Columns) -> Array:
        """Each row's place from 0 to 1, on the scale on which the knots are even."""
        x, knots = self._unit(columns[self.variable.key]), self._unit(self.breaks)
        even = np.linspace(0, 1, len(knots))
        return np.interp(x % 1 if self.cyclic else x, knots, even)

    def sites(self) -> Array:
        """The value of the variable that each coefficient stands for (Greville's)."""
        window = np.ones(self.degree) / self.degree
        unit = np.convolve(self.knots[1:-1], window, "valid")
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
        return self._unrestricted() if self.cyclic or self.center else None

    def _wrap(self) -> Array:
        return np.eye(self._wrapped_size)[np.arange(self.size) % self._wrapped_size]

    def _unrestricted(self) -> Array:
        """T, before any equations that the coefficients must meet."""
        wrap = self._wrap()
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
        return self._free_order

    @property
    def _free_order(self) -> int:
        if self.center:
            return 0
        return min(self.order, 1) if self.cyclic else self.order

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
        cubic = (self.degree, self.order) == (3, 2)
        return self.open_knots and cubic and not self.cyclic

    @property
    def inner_knots(self) -> int:
        return len(self.breaks) - 2

    def with_splines(self, change: Callable[[Any], Basis]) -> Basis:
        return change(self)

    def with_placed_knots(self, columns: Columns) -> "Spline":
        if self.most_knots:
            return self.resized(
                min(self.most_knots, self.inner_knots, FIRST_KNOTS), columns
            )
        return self.resized(self.inner_knots, columns) if self.is_movable else self

    def resized(self, inner: int, columns: Columns) -> "Spline":
        """With so many inner knots, of which the stiff ends keep their share."""
        breaks = np.linspace(self.breaks[0], self.breaks[-1], inner + 2)
        growth = (inner + 1) / (self.inner_knots + 1)
        first, last = (max(round(n * growth), 2) if n else 0 for n in self.ends)
        if self.is_movable:
            breaks = _towards_quantiles(breaks, columns[self.variable.key])
        uneven = self.is_movable and not self.on_ranks
        return replace(self, breaks=breaks, uneven=uneven, ends=(first, last))

    def _penalised_rows(self) -> Array:
        """R, such that the penalty on the `_unrestricted` coefficients is R'R."""
        if self.center:
            return np.eye(self._unrestricted().shape[1])
        return self._differences()

    def _vanishing_rows(self) -> Array:
        """Those that a joint fit holds at 0. There stiff ends hold exactly."""
        return self._stiff_rows() if any(self.ends) else np.zeros((0, self.size))

    def _nullity_under(self, vanishing: Array) -> int:
        nullity = self._free_order
        if not nullity or not len(vanishing):
            return nullity
        free = _axes_of(self._penalised_rows(), nullity)[1][:, :nullity]
        moved = vanishing @ self._unrestricted() @ free
        return nullity - int(np.linalg.matrix_rank(moved, 1e-7))

    def diagonalised(self) -> Diagonalised:
        rows, directions = self._penalised_rows(), self._unrestricted()
        vanishing = self._vanishing_rows()
        nullity = self._nullity_under(vanishing)
        if self.center and self.is_local:  # a cyclic one's columns have no place
            rows = self._differences() @ np.linalg.pinv(self._wrap()) @ directions
        if len(vanishing):
            free = null_space(vanishing @ directions)
            rows, directions = rows @ free, directions @ free
        strengths, rotation = _axes_of(rows, nullity)
        if not self.is_local:
            return self._one_penalty(directions @ rotation, strengths)
        # The penalised coordinates are the differences themselves, by R's
        # pseudoinverse. Where those are dependent, as around a cycle, the data see only
        # what is left.
        bent = rotation[:, nullity:]
        bends = (bent / strengths[nullity:]) @ (rows @ bent).T
        variation = _eigenfunctions(len(rows), self.cyclic) if self.adaptive else None
        penalty = Penalty(
            self.variable.name, np.ones(len(rows)), variation=variation, local=True
        )
        return Diagonalised(
            directions @ np.hstack([rotation[:, :nullity], bends]),
            (penalty.take(np.arange(-nullity, len(rows))),),
        )

    @property
    def is_local(self) -> bool:
        """Whether each penalised direction of a joint fit has a place along x."""
        return self.adaptive or bool(self.most_knots)

    def slopes(self) -> dict[str, int]:
        return self.shape.slopes(self.variable.key)

    def turns(self) -> dict[str, int]:
        turn = 0 if self.cyclic else self.shape.turn
        return {self.variable.key: turn} if turn else {}

    @property
    def limits(self) -> tuple[float, float]:
        return self.shape.limits

    def constraints(self) -> Constraints | None:
        return self.shape.constraints(self.sign_rows, self._flanks, self.cyclic)

    def _flanks(self) -> Array:
        """The rows of a peak.

        A spline's slope changes its sign no more often than the differences of its
        coefficients do. For a given place, that place becomes a knot of the slope.
        """
        steps, at = self.sign_rows(1), self.shape.at
        if at is None:
            return steps[: self._wrapped_size]
        slope, scale = self.derivative()
        hull = slope.hull_through(at)
        rows = hull @ (steps * (scale / scale.mean())[:, None])
        sides = self._unit(hull @ slope.sites()) - self._unit(np.array(at))
        return np.vstack([rows[sides < 1e-9], -rows[sides > -1e-9]])

    def _stiff_rows(self) -> Array:
        rows = self.sign_rows(self.ends_order)
        position = np.arange(len(rows))
        return rows[(position < self.ends[0]) | (position >= len(rows) - self.ends[1])]

    def stiffness(self) -> Array | None:
        return self._stiff_rows().T @ self._stiff_rows() if any(self.ends) else None

    def end_rows(self) -> Array:
        """Just inside the data, since a curve through a given point is fixed there."""
        if self.cyclic:
            return super().end_rows()
        span = self.variable.low, self.variable.high
        ends = np.interp((0.001, 0.999), (0, 1), span)
        return multiply(self.bands({self.variable.key: ends}), np.eye(self.size))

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

    def landmarks(self) -> Array:
        """The places that the user has singled out, which a grid must not miss."""
        return np.array([] if self.shape.at is None else [self.shape.at])

    def held(self) -> "Spline":
        return replace(self, hold=True)

    def extent(self, variable: Variable) -> tuple[float, float] | None:
        mine = variable.key == self.variable.key
        return (self.breaks[0], self.breaks[-1]) if mine else None

    def caveat(self, columns: Columns) -> str | None:
        straight = (self.degree, self.size) == (1, 2) and not self.hold
        count = 0 if self.cyclic or straight else int(self._outside(columns).sum())
        if not count:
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
        if self.shape.at is not None:
            (at,) = self.variable.decode(np.array([self.shape.at]))
            place = f"{at:.6g}" if self.variable.kind == "number" else str(at)
            words = [f"{w} at {place}" if w in TURNING else w for w in words]
        if self.cyclic:
            unit = "" if self.variable.kind == "number" else " days"
            words.append(f"cyclic, period {self.breaks[-1] - self.breaks[0]:.6g}{unit}")
        if self.center:
            words.append("deviation")
        if any(self.ends):
            kind = {1: "constant", 2: "linear"}[self.ends_order]
            words.append(f"{kind} ends" if all(self.ends) else f"{kind} end")
        return ", ".join(words) or "smooth"


def _towards_quantiles(even: Array, x: Array) -> Array:
    """Knots halfway between `even` ones and the quantiles of x's distinct values.

    The quantiles follow a skewed covariate, and the even half serves gaps and tails.
    """
    ends = even[[0, -1]]
    values = np.unique(np.r_[x.clip(*ends), ends])
    ranks = np.linspace(0, 1, len(values))
    shares = (values - ends[0]) / np.ptp(ends)
    return np.interp(np.linspace(0, 1, len(even)), (ranks + shares) / 2, values)


def _axes_of(rows: Array, nullity: int) -> tuple[Array, Array]:
    """Eigenvalues and vectors of rows'rows, whose own null space would be blurred."""
    sizes, directions = _singular(rows.astype(float).tobytes(), rows.shape)
    strengths = np.pad(sizes**2, (0, len(directions) - len(sizes)))[::-1]
    strengths[:nullity] = 0.0
    return strengths, directions[::-1].T


@lru_cache(8)
def _singular(entries: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Curves with as many even knots have the same rows."""
    _, sizes, directions = np.linalg.svd(np.frombuffer(entries).reshape(shape))
    directions.flags.writeable = False
    return sizes, directions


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
                left = knots[gap + degree + 1 + k - order]
                right = knots[gap + degree + 1 + k]
                share = values[i, k] / (right - left)
                values[i, k] = carried + (right - point) * share
                carried = (point - left) * share
            values[i, order] = carried
    return values, start
