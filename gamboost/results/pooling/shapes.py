"""The shapes that all studies share, and the nearest pooled curve that has them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.inference.bands.limits import Limits, isotonic
from gamboost.learners.constraints import SHAPES, Shape
from gamboost.linalg.projection import projection_onto
from gamboost.results.pooling.studies import StudyCurve

_OPPOSITES = [("increasing", "decreasing"), ("convex", "concave"), ("peak", "valley")]
_TURNS = 40  # the places that are tried for a peak


def _rows(name: str, x: Array, values: Array, turn: int) -> Array:
    """What a shape keeps at 0 or more. A peak rises up to the point `turn`."""
    order, sign = SHAPES[name]
    rows = (np.diff(values, axis=0).T / np.diff(x)).T
    if order == 2:
        rows = np.diff(rows, axis=0)
    if name in ("peak", "valley"):
        rows[turn:] *= -1
    return sign * rows


def _has(curve: StudyCurve, name: str) -> bool:
    """An expression or a cycle may reverse or undo the shape that its term declares."""
    (pair,) = (pair for pair in _OPPOSITES if name in pair)
    spline, *others = curve.splines or [None]
    if others or not spline or not set(pair) & set(spline.shape.names):
        return False
    if spline.variable.key == curve.variable.key and not spline.cyclic:
        return name in spline.shape.names
    fitted = curve.fitted()
    turn = int((SHAPES[name][1] * fitted).argmax())
    rows = _rows(name, curve.points, fitted, turn)
    return bool(rows.min() >= -1e-7 * np.abs(rows).max())


class SharedShape(NamedTuple):
    """`sign` is that of the effect against the point `anchor`, if all have one."""

    shape: Shape
    sign: int
    anchor: float

    @classmethod
    def of(cls, curves: Sequence[StudyCurve]) -> "SharedShape":
        if curves[0].variable.is_factor:
            return cls(Shape(), 0, 0.0)
        names = (
            n for pair in _OPPOSITES for n in pair if all(_has(c, n) for c in curves)
        )
        signs = {
            (SHAPES[parts[0].sign.names[0]][1], parts[0].reference)
            if len(parts) == 1
            and parts[0].sign.names
            and parts[0].left.variable.is_column
            else (0, 0.0)
            for parts in (curve.lagged for curve in curves)
        }
        return cls(Shape(tuple(names)), *(signs.pop() if len(signs) == 1 else (0, 0.0)))

    def _choices(self, x: Array, values: Array) -> Iterator[Array]:
        against = values - values[np.abs(x - self.anchor).argmin()]
        turns = (
            np.linspace(0, len(x) - 1, _TURNS).astype(int) if self.shape.turn else [0]
        )
        for turn in turns:
            rows = [_rows(name, x, values, turn) for name in self.shape.names]
            yield np.vstack([*rows, self.sign * against])

    def nearest(self, x: Array, values: Array, theta: Array, root: Array) -> Array:
        """To `theta`, with the `root` of its covariance and its basis's `values`."""
        if not (self.shape.names or self.sign):
            return theta
        steps = [
            projection_onto(rows @ root, -rows @ theta)(np.zeros(root.shape[1]))
            for rows in self._choices(x, values)
        ]
        return theta + root @ min(steps, key=lambda step: step @ step)

    def limits(self, x: Array, limits: Limits, reference: float) -> Limits:
        """Monotone edges, on the side of 0 that the shape allows."""
        lower, upper = limits
        signs = np.full(len(x), self.sign * (reference == self.anchor))
        if slope := self.shape.slopes("").get("", 0):
            weights = np.maximum((upper - lower) / np.ptp(limits), 1e-4) ** -4
            lower, upper = slope * isotonic(
                slope * np.array(limits), np.tile(weights, (2, 1))
            )
            signs = slope * np.sign(x - reference)
        return np.where(signs > 0, lower.clip(0), lower), np.where(
            signs < 0, upper.clip(max=0), upper
        )
