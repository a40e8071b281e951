"""One bootstrap replicate as a fit of its own, raw or with the terms' shapes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamboost._types import Array
from gamboost.families.builtin.risk_sets import Baseline
from gamboost.families.distributions import Dispersion
from gamboost.families.loss import Loss, Predictors
from gamboost.inference.bands.replicates import Replicates
from gamboost.linalg.coefficients import Coefficients
from gamboost.linalg.projection import projection_onto
from gamboost.model.bound_model import Points
from gamboost.model.fit import Fit


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicate(Fit):
    """It has the estimate's scale, and any other setting of the family."""

    among: Replicates
    number: int
    values: Coefficients

    @property
    def coefficients(self) -> Coefficients:
        return self.values

    @property
    def family(self) -> Any:
        return self.among.fit.family

    @property
    def loss(self) -> Loss:
        return self.among.fit.loss

    def dispersion_of_response(self) -> Dispersion:
        return self.among.fit.dispersion_of_response()

    def linear(self, coefficients: Coefficients) -> dict[str, Array]:
        return self.among.fit.linear(coefficients)

    def link(
        self, at: Points, terms: Sequence[int] | None = None, type: str = "response"
    ) -> Predictors:
        chosen = None if terms is None else list(terms)
        column = Coefficients(*(part[:, None] for part in self.values))
        f = [values[:, 0] for values in self.among.raw_link(at, chosen, column)]
        for new in self.among.fit.unseen(at.columns, chosen):
            if new.is_series:
                draws = new.draws(self.among.count)
                f[self.model.owners[new.j]] += draws[:, self.number]
        return f

    def baselines(self) -> dict[int, Baseline]:
        hazards = dict(self.among.fit.baselines())
        for code, hazard in hazards.items():
            if len(hazard.times):
                changes = self.among.hazard_changes(code, np.arange(len(hazard.times)))
                moved = hazard.log_hazard + changes[:, self.number]
                hazards[code] = replace(hazard, log_hazard=moved)
        return hazards


def replicate(among: Replicates, number: int, coefficients: Coefficients) -> Replicate:
    """From `coefficients` with a column for each."""
    values = Coefficients(*(part[:, number] for part in coefficients))
    number %= among.count
    return Replicate(model=among.fit.model, among=among, number=number, values=values)


class Mending:
    """Moves replicates to the nearest coefficients that have the terms' shapes.

    Distance is measured by the replicates' own covariance. The fewer they are, the more
    it is shrunk towards its diagonal. An open peak stays free, since its place differs
    from one replicate to the next.
    """

    def __init__(self, replicates: Replicates) -> None:
        model, self._first = replicates.fit.model, len(replicates.starts)
        self._thetas = thetas = np.vstack(replicates.coefficients)
        rows, lower, terms = [np.zeros((0, len(thetas)))], [], []
        for j, (term, index) in enumerate(zip(model.terms, model.slices, strict=True)):
            if not replicates.are_refits and (shape := term.basis.constraints()):
                open_rows = [row for turning in shape.turnings for row in turning.rows]
                around = self._first + index.start, len(replicates.coefs) - index.stop
                closed = np.delete(shape.matrix, open_rows, 0)
                rows.append(np.pad(closed, ((0, 0), around)))
                lower += np.delete(shape.lower, open_rows).tolist()
                terms += [j] * len(rows[-1])
        matrix = np.vstack(rows)
        self._lower, self._terms = np.array(lower), np.array(terms)
        self._gaps = gaps = matrix @ thetas - self._lower[:, None]
        self.broken = (gaps < -1e-10 * np.abs(gaps).max(initial=0)).any(axis=0)
        bound = np.flatnonzero(matrix.any(axis=0))
        own = np.zeros((len(thetas), len(bound)))
        sds = thetas[bound].std(axis=1)
        own[bound, range(len(bound))] = sds * len(bound) / replicates.count**0.5
        self._root = np.hstack([thetas - thetas.mean(axis=1, keepdims=True), own])
        self._matrix, self._rows = matrix, matrix @ self._root

    def _split(self, thetas: Array) -> Coefficients:
        return Coefficients(thetas[: self._first], thetas[self._first :])

    def nearest(self) -> Coefficients:
        """A column for each replicate, of which only the `broken` ones have moved."""
        thetas = self._thetas.copy()
        if self.broken.any():
            left, sizes, axes = np.linalg.svd(self._rows, full_matrices=False)
            kept = sizes > 1e-12 * sizes[0]
            axes = axes[kept]
            solver = projection_onto((left * sizes)[:, kept], -self._gaps.mean(axis=1))
            points = axes.T[np.flatnonzero(self.broken)]
            steps = np.transpose([solver(z) - z for z in points])
            thetas[:, self.broken] += self._root @ axes.T @ steps
        return self._split(thetas)

    def corners(self, nearest: Coefficients) -> Coefficients:
        """Columns in which a term only just has its shape, as a flat curve does.

        Hardly any replicate comes to lie exactly there, and yet the truth often does.
        """
        mended = np.vstack(nearest).mean(axis=1)
        gaps = self._matrix @ mended - self._lower
        terms = np.unique(self._terms)
        groups = [[j] for j in terms]
        if len(terms) > 1:
            groups.append(list(terms))
        columns = [np.zeros((len(mended), 0))]
        for chosen in groups:
            held = np.isin(self._terms, chosen) & (self._lower == 0)
            step = np.linalg.lstsq(self._rows[held], -gaps[held], rcond=1e-12)[0]
            if (gaps + self._rows @ step).min() > -1e-9 * np.abs(self._gaps).max():
                columns.append(mended + self._root @ step)
        return self._split(np.column_stack(columns))
