"""Wald's intervals for a joint fit's one predictor, behind `get_prediction`."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from gamboost._types import Array
from gamboost.bands.shaped import shaped_limits, slopes, wildness
from gamboost.binding.model import Points
from gamboost.fits.joint_fit import JointFit
from gamboost.numerics.batches import batches
from gamboost.resampling.intervals import Limits


class WaldIntervals:
    def __init__(self, fit: JointFit, at: Points) -> None:
        self._fit, self._at, (self._design, self._root) = fit, at, fit.design_and_root()
        self.link = fit.link(at, type="link")[0]
        each = (self._root.variances(design) for _, design in self._parts())
        self._unseen = fit.unseen(at.columns, None)
        self.variance = np.concatenate([np.zeros(0), *each]) + self._of(days=True)

    def _of(self, days: bool) -> Array:
        """The variance of what the fit has not seen: of new days, or of new groups."""
        chosen = (u.variance for u in self._unseen if u.is_series == days)
        return sum(chosen, np.zeros(len(self.link)))

    def _parts(self) -> Iterator[tuple[slice, sparse.csr_array]]:
        for rows in batches(len(self.link), self._root.dense.shape[1]):
            part = self._at.part(rows)
            yield rows, self._design.at(0, part.columns, len(part.offsets[0]))

    def limits(self, alpha: float, noise: float | None = None) -> Limits:
        """The estimate ± t standard errors, unless a shape rules much of that out.

        With the `noise` of a new response, a new group's variance counts too.
        """
        fit, model = self._fit, self._fit.model
        t, added = -stdtrit(min(fit.inference.df, 1e12), alpha / 2), self._of(days=True)
        if noise is not None:
            added = added + noise
            for part in (part for part in self._unseen if not part.is_series):
                # Its variance is known only from so many groups.
                added += part.variance * (stdtrit(part.df, alpha / 2) / t) ** 2
        reach = t * np.sqrt(self.variance - self._of(days=True) + added)
        plain = np.array([self.link - reach, self.link + reach])
        if not any(t.basis.slopes() or t.basis.turns() for t in model.terms):
            return plain[0], plain[1]

        def edges(values: Array) -> Limits:
            """The first value is the estimate, and the rest are parts of its error."""
            reach = t * np.linalg.norm(values[..., 1:], axis=-1)
            return values[..., 0] - reach, values[..., 0] + reach

        coef = np.pad(
            np.column_stack([fit.coef, model.split(self._root.dense).coef]),
            ((0, 0), (0, 1)),
        )
        shaped, terms = plain.copy(), range(len(model.terms))
        for rows, design in self._parts():
            rest = np.sqrt(self._root.sparse_variances(design) + added[rows])
            values = np.column_stack([self.link[rows], design @ self._root.dense, rest])
            known = list(slopes(model, coef, self._at.part(rows).columns, terms, 0))
            shaped[:, rows] = shaped_limits(
                values, known, edges, np.eye(1, coef.shape[1])[0]
            )
        with np.errstate(all="ignore"):  # a limit can be wild on either scale
            means = [model.loss.typical([limits]) for limits in (plain, shaped)]
            share = np.fmax(wildness(plain, shaped), wildness(*means))
        lower, upper = plain + share * (shaped - plain)
        return np.minimum(lower, self.link), np.maximum(upper, self.link)
