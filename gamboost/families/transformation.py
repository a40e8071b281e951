"""The distribution F(h(y)), for a monotone spline h that differs from row to row."""

import numpy as np

from gamboost._types import Array
from gamboost.families.links import BinaryLink
from gamboost.learners.spline import Spline

_BISECTIONS = 55


class Transformation:
    """`coef` has the spline coefficients of h, a row for each observation.

    Beyond the boundary h goes on in a straight line, at least as steep as it is on
    average inside, so that the distribution function runs to 0 and to 1.
    """

    def __init__(self, spline: Spline, coef: Array, link: BinaryLink) -> None:
        # The constraints hold to rounding; this makes the order exact.
        self._spline, self._coef, self._link = (
            spline,
            np.maximum.accumulate(coef, axis=1),
            link,
        )
        self._ends = spline.breaks[[0, -1]]
        ends = np.broadcast_to(self._ends, (len(coef), 2))
        self._end_values = self._inside(ends)
        average = np.diff(self._end_values) / np.diff(self._ends)
        self._end_slopes = np.maximum(self._inside(ends, derivative=True), average)

    def _inside(self, y: Array, derivative: bool = False) -> Array:
        spline, coef = self._spline, self._coef
        if derivative:
            spline, scale = spline.derivative()
            coef = np.diff(coef, axis=1) * scale
        (band,) = spline.bands({spline.variable.key: y.ravel()})
        rows = np.repeat(np.arange(len(coef)), y.shape[1])[:, None]
        nearby = coef[rows, band.first_columns()[:, None] + band.offsets]
        return np.einsum("ik,ik->i", band.values, nearby).reshape(y.shape)

    def _h(self, y: Array) -> tuple[Array, Array, Array]:
        """h, the nearest point inside the boundary, and the slope if y is beyond it."""
        y = np.broadcast_to(y, (len(self._coef), y.shape[-1])).clip(-1e150, 1e150)
        inside = y.clip(*self._ends)
        slope = np.where(y < inside, self._end_slopes[:, :1], self._end_slopes[:, 1:])
        h = self._inside(inside) + (y - inside) * slope
        return h.clip(-1e100, 1e100), inside, np.where(y == inside, np.nan, slope)

    def cdf(self, y: Array) -> Array:
        return self._link.side(self._h(y)[0], 1.0)

    def pdf(self, y: Array) -> Array:
        h, inside, beyond = self._h(y)
        slope = np.where(
            np.isnan(beyond), self._inside(inside, derivative=True), beyond
        )
        return self._link.density(h) * slope

    def ppf(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            target = np.broadcast_to(
                self._link.quantile(q), (len(self._coef), q.shape[-1])
            )
        y, width = np.full(target.shape, self._ends[0]), self._ends[1] - self._ends[0]
        for _ in range(_BISECTIONS):
            width /= 2
            y = y + width * (self._inside(y + width) < target)
        below = (
            np.minimum(target - self._end_values[:, :1], 0) / self._end_slopes[:, :1]
        )
        above = (
            np.maximum(target - self._end_values[:, 1:], 0) / self._end_slopes[:, 1:]
        )
        return y + below + above
