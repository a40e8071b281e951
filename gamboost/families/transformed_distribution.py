"""The distribution F(h(y)), for a monotone spline h that differs from row to row."""

import numpy as np
from numpy.polynomial import polynomial

from gamboost._types import Array
from gamboost.families.links import BinaryLink
from gamboost.learners.bases.spline import Spline

_BISECTIONS, _NEWTON_STEPS = 12, 4
_LEAST_SHARE = 0.2


def rising(draws: Array, estimate: Array) -> Array:
    """Replicates of the coefficients of h, (rows, m, B), put in order.

    They are unconstrained, and may turn back in a tail where their row has no data. So
    each goes outwards from the median of the `estimate`, (rows, m), and never rises by
    less than a share of what that does.
    """
    least = _LEAST_SHARE * estimate[:, :, None]
    places, rest = np.arange(estimate.shape[1])[:, None], draws - least
    middle = np.abs(estimate).argmin(axis=1)[:, None, None]
    above = np.maximum.accumulate(np.where(places >= middle, rest, -np.inf), axis=1)
    inwards = np.where(places <= middle, rest, np.inf)[:, ::-1]
    below = np.minimum.accumulate(inwards, axis=1)[:, ::-1]
    return least + np.where(places >= middle, above, below)


class Transformation:
    """`coef` has the spline coefficients of h, a row for each observation.

    Beyond the boundary h goes on in a straight line, at least as steep as it is on
    average inside, so that the distribution function runs to 0 and to 1.
    """

    def __init__(self, spline: Spline, coef: Array, link: BinaryLink) -> None:
        self._spline, self._link = spline, link
        # The constraints hold to rounding; this makes the order exact.
        self._coef = np.maximum.accumulate(coef, axis=1)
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
        slope = self._inside(inside, derivative=True)
        return self._link.density(h) * np.where(np.isnan(beyond), slope, beyond)

    def _invert(self, target: Array) -> Array:
        """Where h has these values, or else the boundary. A piece, then its root."""
        breaks, degree = self._spline.breaks, self._spline.degree
        nodes, gaps = np.linspace(0, 1, degree + 1), np.diff(breaks)
        points = breaks[:-1, None] + gaps[:, None] * nodes
        design = self._spline.design({self._spline.variable.key: points.ravel()})
        values = (self._coef @ design.T).reshape(-1, *points.shape)
        k = (values[:, None, 1:, 0] < target[:, :, None]).sum(axis=2)
        chosen = values[np.arange(len(k))[:, None], k]
        to_powers = np.linalg.inv(polynomial.polyvander(nodes, degree))
        powers = np.tensordot(to_powers, chosen, (1, 2))
        powers[0] -= target.clip(chosen[..., 0], chosen[..., -1])
        low, width = np.zeros(target.shape), 1.0
        for _ in range(_BISECTIONS):
            width /= 2
            low += width * (polynomial.polyval(low + width, powers, False) < 0)
        t, slopes = low + width / 2, polynomial.polyder(powers)
        for _ in range(_NEWTON_STEPS):
            slope = polynomial.polyval(t, slopes, False).clip(1e-200)
            step = polynomial.polyval(t, powers, False) / slope
            t = (t - step).clip(low, low + width)
        return breaks[k] + t * gaps[k]

    def ppf(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            target = self._link.quantile(q)
        target = np.broadcast_to(target, (len(self._coef), q.shape[-1]))
        values, slopes = self._end_values, self._end_slopes
        below = np.minimum(target - values[:, :1], 0) / slopes[:, :1]
        above = np.maximum(target - values[:, 1:], 0) / slopes[:, 1:]
        return self._invert(target) + below + above
