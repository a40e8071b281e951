"""What summaries and plots need to know of the training rows, in place of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamboost._types import Array
from gamboost.binding.training import Training
from gamboost.inputs.bins import some_of_each
from gamboost.inputs.variables import Variable
from gamboost.numerics.design import RowDesign

_RUG_BINS = 400


@dataclass(frozen=True, eq=False)
class Overview:
    nobs: int
    dropped: int
    cases: float  # the sum of the weights
    means: Array  # of each column of the sparse designs, to centre effects
    rugs: dict[str, Array]  # which of some equal bins of each covariate hold data
    reading: str  # of the weights

    @classmethod
    def of(
        cls,
        training: Training,
        designs: Sequence[RowDesign],
        covariates: Sequence[Variable],
    ) -> "Overview":
        count, cases = len(training.y), float(training.weights.sum())
        shares, ones = training.weights / cases, np.ones(count)
        means = [d.score(np.ones(len(d.bounds), bool), shares, ones) for d in designs]
        numeric = {v.key: v for v in covariates if not v.is_factor}
        rugs = {
            key: _occupied(v, some_of_each(training.columns[key]))
            for key, v in numeric.items()
        }
        dropped = len(training.index) - count
        return cls(count, dropped, cases, np.concatenate(means), rugs, training.reading)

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
