"""Linear effects of numeric variables."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from gamboost._errors import FormulaError
from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.learners.banded import Band
from gamboost.learners.basis import INTERCEPT, Basis, Motion, RowCounts
from gamboost.learners.penalties import Diagonalised

_MOST_CORNERS = 8


@dataclass(frozen=True, eq=False)
class Linear(Basis):
    """An optional intercept and numeric columns.

    The columns are stored standardised, so that time stamps and trace amounts fit as
    well as anything else; the penalty and the coefficients that users see refer to
    the original units.
    """

    covariates: tuple[Variable, ...]
    intercept: bool = True
    centred: bool = False  # without an intercept, the line passes through the means
    ridge: bool = False  # whether a penalty applies, and so must be in original units
    hold: bool = False
    penalised: bool = False  # whether the formula itself asked for that penalty

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.covariates

    @property
    def size(self) -> int:
        return self.intercept + len(self.covariates)

    @property
    def _shifted(self) -> bool:
        return self.intercept or self.centred

    def _standard(self, variable: Variable) -> tuple[float, float]:
        constant = variable.low == variable.high
        shift = (variable.low if constant else variable.mean) if self._shifted else 0.0
        return shift, max(abs(variable.low - shift), abs(variable.high - shift)) or 1.0

    def bands(self, columns: Columns) -> list[Band]:
        count = len(next(iter(columns.values())))
        values = np.ones((count, self.size))
        for k, variable in enumerate(self.covariates, start=self.intercept):
            x = np.asarray(columns[variable.key])
            shift, scale = self._standard(variable)
            x = x.clip(variable.low, variable.high) if self.hold else x
            values[:, k] = (x - shift) / scale
        return [Band(values, np.arange(self.size))]

    def derivative_bands(
        self, columns: Columns, motion: Motion, order: int
    ) -> list[Band]:
        (band,) = self.bands(columns)
        if not order:
            return [band]
        values = np.zeros_like(band.values)
        for k, variable in enumerate(self.covariates, start=self.intercept):
            if variable.key in motion:
                x = columns[variable.key]
                moving = (x.clip(variable.low, variable.high) == x) | (not self.hold)
                speed = motion[variable.key][order - 1]
                values[:, k] = moving * speed / self._standard(variable)[1]
        return [replace(band, values=values)]

    def design(self, columns: Columns) -> Array:
        (band,) = self.bands(columns)
        values = [np.ones(len(band.values))] if self._shifted else []
        for k, variable in enumerate(self.covariates, start=self.intercept):
            shift, scale = self._standard(variable)
            values.append(band.values[:, k] * scale + shift)
        return np.column_stack(values)

    def readout(self) -> Array:
        matrix = np.zeros((self._shifted + len(self.covariates), self.size))
        matrix[0, 0] = self.intercept
        for k, variable in enumerate(self.covariates):
            shift, scale = self._standard(variable)
            matrix[0, self.intercept + k] -= shift / scale
            matrix[self._shifted + k, self.intercept + k] = 1 / scale
        return matrix

    def penalty(self) -> Array:
        if not self.ridge:
            return np.ones(1) if self.size == 1 else np.eye(self.size)
        matrix = self.readout().T @ self.readout()
        return matrix[0] if self.size == 1 else matrix

    def metric(self) -> Array:
        return self.penalty()

    def diagonalised(self) -> Diagonalised:
        directions = np.linalg.pinv(self.readout()) if self.ridge else np.eye(self.size)
        ridge = self._one_penalty(directions, np.ones(self.size))
        return ridge.weighted(self.penalised)

    def free_of_units(self) -> "Linear":
        """The other side's penalty weighs these columns against each other."""
        mixed = self.ridge and self.size > 1 and not self.penalised
        return replace(self, ridge=False) if mixed else self

    def row_counts(self) -> RowCounts:
        return RowCounts(2 ** min(len(self.covariates), _MOST_CORNERS), 0)

    def hull(self) -> Array:
        if len(self.covariates) > _MOST_CORNERS:
            raise FormulaError(
                f"a shape can be kept across at most {_MOST_CORNERS} linear variables "
                "of one base-learner. Give each variable a term of its own."
            )
        spans = [(variable.low, variable.high) for variable in self.covariates]
        corners = np.array(list(itertools.product(*spans)))
        columns = {v.key: corners[:, k] for k, v in enumerate(self.covariates)}
        return self.bands(columns or {"": np.zeros(1)})[0].values

    def held(self) -> "Linear":
        return replace(self, hold=True)

    def names(self) -> list[str]:
        slopes = [variable.name for variable in self.covariates]
        return [INTERCEPT, *slopes] if self._shifted else slopes

    def parametric(self) -> Array:
        return np.ones(len(self.names()), dtype=bool)

    def describe(self) -> str:
        return "linear"
