"""What summaries and plots need to know of the training rows, in place of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamboost._types import Array
from gamboost.data.bins import some_of_each
from gamboost.data.variables import Variable
from gamboost.learners.bases.grouped import is_latent
from gamboost.learners.basis import Basis
from gamboost.linalg.design import FixedDesign
from gamboost.model.training import Training

_RUG_BINS = 400
_FOOTPRINT_BINS, _FOOTPRINT_ROWS = 100, 100_000
SAVED_BINS = 10  # of a footprint in a file without rows


@dataclass(frozen=True, eq=False)
class Overview:
    nobs: int
    dropped: int
    cases: float  # the sum of the weights
    means: Array  # of each column of the sparse designs, to centre effects
    rugs: dict[str, Array]  # which of some equal bins of each covariate hold data
    # For the variables of each surface, the cells that hold data, as (cells,
    # variables).
    footprints: dict[tuple[str, ...], Array] | None
    reading: str  # of the weights

    @classmethod
    def of(
        cls,
        training: Training,
        designs: Iterable[FixedDesign],
        bases: Sequence[Basis],
    ) -> "Overview":
        count, cases = len(training.y), float(training.weights.sum())
        shares, ones = training.weights / cases, np.ones(count)
        means = [d.score(np.ones(len(d.bounds), bool), shares, ones) for d in designs]
        numeric = {
            v.key: v for basis in bases for v in basis.variables if not v.is_factor
        }
        rugs = {
            key: _occupied(v, some_of_each(training.columns[key]))
            for key, v in numeric.items()
        }
        dropped = len(training.index) - count
        cells = footprints(bases, training)
        return cls(
            count, dropped, cases, np.concatenate(means), rugs, cells, training.reading
        )

    def without_rows(self, variables: Sequence[Variable]) -> "Overview":
        """With footprints so coarse that they give away no row's place."""
        if self.footprints is None:
            return self
        known = {variable.key: variable for variable in variables}
        coarse = {
            keys: _cells([known[key] for key in keys], cells.T, SAVED_BINS)
            for keys, cells in self.footprints.items()
        }
        return replace(self, footprints=coarse)

    def is_two_valued(self, variable: Variable) -> bool:
        return np.count_nonzero(self.rugs.get(variable.key, ())) == 2

    def occupied(self, variable: Variable) -> Array:
        """About where the values of a numeric covariate lie."""
        bins = np.linspace(variable.low, variable.high, _RUG_BINS + 1)
        return bins[self.rugs[variable.key]]

    def rug(self, variable: Variable) -> Any:
        known = variable.key in self.rugs
        return variable.decode(self.occupied(variable)) if known else None


def _occupied(variable: Variable, x: Array) -> Array:
    occupied = np.zeros(_RUG_BINS + 1, dtype=bool)
    scale = _RUG_BINS / ((variable.high - variable.low) or 1.0)
    occupied[((x - variable.low) * scale + 0.5).astype(np.intp)] = True
    return occupied


def footprints(
    bases: Sequence[Basis], training: Training
) -> dict[tuple[str, ...], Array]:
    """About where the rows lie, for each term with two or three numeric variables."""
    cells = {}
    for basis in bases:
        if is_latent(basis):
            continue
        by = {v.key for v in basis.multipliers if not v.is_factor}
        variables = [v for v in basis.variables if v.key not in by]
        if sum(not v.is_factor for v in variables) not in (2, 3) or len(variables) > 4:
            continue
        rows = np.flatnonzero(training.weights)
        if len(rows) > _FOOTPRINT_ROWS:
            rows = np.random.default_rng(0).choice(rows, _FOOTPRINT_ROWS)
        keys = tuple(v.key for v in variables)
        columns = [np.asarray(training.columns[key][rows]) for key in keys]
        cells[keys] = _cells(variables, columns, _FOOTPRINT_BINS)
    return cells


def _cells(variables: Sequence[Variable], columns: Iterable[Array], bins: int) -> Array:
    """The distinct rows after rounding, sorted so that their order is lost."""
    rounded = {}
    for variable, x in zip(variables, columns, strict=True):
        step = (variable.high - variable.low) / bins
        rounded[variable.key] = (
            variable.low + step * np.round((x - variable.low) / step) if step else x
        )
    distinct = pd.DataFrame(rounded).drop_duplicates()
    return distinct.sort_values(list(rounded)).to_numpy(float)
