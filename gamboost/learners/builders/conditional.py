"""The terms of a joint transformation model, with a penalty for each kind of effect.

A function of the response is split into a constant, a line and the rest. A term's
product with the constant shifts the distribution, that with the line changes its scale,
and that with the rest changes its shape. Each has smoothing parameters of its own, so
a covariate pays only for what it does. If the rest vanishes, the response has the
link's own distribution, such as the normal.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gamboost._types import Array, Columns
from gamboost.learners.bases.products import Product
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis, dense
from gamboost.learners.builders.by_factor import CentredCurves
from gamboost.learners.builders.smooths import fixed_in_size
from gamboost.learners.constraints import Constraints, Shape
from gamboost.learners.penalties import Diagonalised, Penalty

_SHAPE_DIRECTIONS = 12  # along a curve; the data can tell no faster change of shape


def _response_axes(spline: Spline) -> tuple[Array, Array]:
    """The constant, the line and the rest as orthonormal columns, and their roughness.

    That is the sum of squares of the changes in slope, each times its knots' spacing.
    """
    sites = spline.sites()
    line = (sites - sites.mean()) / np.ptp(sites)
    axes = np.linalg.qr(np.column_stack([np.ones(len(line)), line]), "complete")[0]
    gaps = np.diff(line)
    slopes = np.diff(axes[:, 2:], axis=0) / gaps[:, None]
    bends = np.diff(slopes, axis=0) * ((gaps[1:] + gaps[:-1]) / 2)[:, None]
    roughness, rotation = np.linalg.eigh(bends.T @ bends)
    return np.hstack([axes[:, :2], axes[:, 2:] @ rotation]), np.r_[0, 0, roughness]


@dataclass(frozen=True, eq=False)
class Baseline(Spline):
    """The part of the transformation that all rows share."""

    def diagonalised(self) -> Diagonalised:
        return self._one_penalty(*_response_axes(self))

    def constraints(self) -> None:
        """Only its sum with the terms must be monotone."""


@dataclass(frozen=True, eq=False)
class Conditional(Product):
    """How the transformation departs from the baseline along the left side.

    `means` are those of the left side's columns over the rows.
    """

    right: Spline
    means: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, left: Basis, product: Product, columns: Columns) -> Self:
        """In the place of a `product`, with another left side."""
        assert isinstance(product.right, Spline)
        means = sum(b.as_sparse(left.size).mean(axis=0) for b in left.bands(columns))
        return cls(left, product.right, product.weights, np.asarray(means))

    def with_placed_knots(self, columns: Columns) -> Self:
        """They stay where they have started."""
        return self

    def constraints(self) -> Constraints | None:
        """The left side's alone. The response's concern the sum of all terms."""
        return Product(self.left, replace(self.right, shape=Shape())).constraints()

    def slopes(self) -> dict[str, int]:
        return self.left.slopes()

    def _centred(self, left: Basis) -> Diagonalised:
        """A side's directions without the constant, which is the baseline's."""
        side = left.diagonalised().weighted(self.weights[0])
        directions = dense(side.directions, left.size)
        free, hull = ~side.penalised(left.size), left.hull()
        plain = directions[:, free]
        shares = np.linalg.lstsq(hull @ plain, np.ones(len(hull)), rcond=None)[0]
        # A bound concerns the term's own level.
        if np.isfinite(left.limits).any() or not np.allclose(hull @ plain @ shares, 1):
            return side._replace(directions=directions)
        others = np.linalg.qr(shares[:, None], "complete")[0][:, 1:]
        directions = np.hstack([plain @ others, directions[:, ~free]])
        directions -= np.outer(plain @ shares, self.means @ directions)
        places = np.r_[np.full(others.shape[1], -1), np.flatnonzero(~free)]
        return Diagonalised(directions, side.take(places))

    def diagonalised(self) -> Diagonalised:
        axes, roughness = _response_axes(self.right)
        plain = self._centred(fixed_in_size(self.left))
        weight = self.weights[1]
        parts = {
            "shift": _product(self._centred(self.left), axes[:, :1]),
            "scale": _product(plain, axes[:, 1:2]),
        }
        if roughness.any():  # else the formula has asked for a parametric model
            lines = 1.0 * ~plain.penalised(self.left.size)
            parts["scale"] = _with(parts["scale"], Penalty("linear", lines, weight))
            slow = _slowest(plain)
            across = np.tile(roughness[2:], slow.directions.shape[1])
            parts["shape"] = _with(
                _product(slow, axes[:, 2:]),
                Penalty(self.right.variable.name, across, weight),
            )
        return _side_by_side(parts)


def covariate_side(basis: Basis) -> Basis:
    return basis.left if isinstance(basis, Conditional) else basis


def with_spline(basis: Basis, spline: Spline, columns: Columns) -> Basis:
    """A curve, perhaps with `by` or with the response, on other knots."""
    changed = covariate_side(basis).with_splines(lambda _: spline)
    if isinstance(changed, CentredCurves):
        changed = CentredCurves.of(changed, columns)
    if isinstance(basis, Conditional):
        return basis.of(changed, basis, columns)
    return changed


def _product(left: Diagonalised, axes: Array) -> Diagonalised:
    places = np.arange(left.directions.shape[1]).repeat(axes.shape[1])
    return Diagonalised(np.kron(left.directions, axes), left.take(places))


def _with(part: Diagonalised, penalty: Penalty) -> Diagonalised:
    if not penalty.weight:
        return part
    return part._replace(penalties=(*part.penalties, penalty))


def _slowest(side: Diagonalised) -> Diagonalised:
    """Its smoothest directions; fewer along each margin of a surface."""
    count = side.directions.shape[1]
    strengths = np.reshape([p.diagonal for p in side.penalties], (-1, count))
    margins = max((strengths > 0).sum(axis=0).max(initial=0), 1)
    kept = np.ones(count, bool)
    most = _SHAPE_DIRECTIONS // margins**2
    for row in strengths:
        levels = np.sort(row[row > 0]) if margins == 1 else np.unique(row[row > 0])
        if len(levels) > most:
            kept &= row <= levels[most - 1] * (1 + 1e-6)
    return Diagonalised(side.directions[:, kept], side.take(np.flatnonzero(kept)))


def _side_by_side(parts: dict[str, Diagonalised]) -> Diagonalised:
    directions = np.hstack([part.directions for part in parts.values()])
    penalties, first = [], 0
    for kind, part in parts.items():
        places = np.arange(directions.shape[1]) - first
        width = part.directions.shape[1]
        places[places >= width] = -1
        penalties += [
            penalty._replace(name=f"{kind}, {penalty.name}")
            for penalty in (part.take(places) if width else ())
        ]
        first += width
    return Diagonalised(directions, tuple(penalties))
