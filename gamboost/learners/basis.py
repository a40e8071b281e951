"""What every base-learner is made of."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.learners.banded import Band, multiply
from gamboost.learners.constraints import Constraints
from gamboost.learners.penalties import Diagonalised, Penalty

INTERCEPT = "Intercept"
# By key, the first and second derivative of each variable that moves with some column.
Window = tuple[int, int] | None  # a first and a last lag
Motion = Mapping[str, tuple[Array, Array]]


class RowCounts(NamedTuple):
    """How many rows `hull` and `constraints` will have, known before they are built."""

    hull: int
    constraints: int


class Basis(ABC):
    """A design X = B T, a penalty on its coefficients, and constraints.

    B is sparse, and is all that touches the data. T is small: it wraps a cyclic
    spline, centres a spline, or leaves out a factor's first level. Fitted
    coefficients and constraints are kept in terms of B, which has `size` columns.
    """

    @property
    @abstractmethod
    def variables(self) -> tuple[Variable, ...]:
        """The covariates, in order."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of columns of B."""

    @abstractmethod
    def bands(self, columns: Columns) -> list[Band]:
        """B for the given rows."""

    @abstractmethod
    def penalty(self) -> Array:
        """K; only its diagonal, if both K and X'X are diagonal."""

    @abstractmethod
    def hull(self) -> Array:
        """Rows whose convex hull holds every row of B, once the basis is `held`.

        What is true of a product with each of these is true at any covariate value.
        """

    @abstractmethod
    def row_counts(self) -> RowCounts: ...

    @abstractmethod
    def names(self) -> list[str]:
        """The names of the coefficients that users see."""

    @abstractmethod
    def describe(self) -> str:
        """The shape, in a few words."""

    @property
    def nullity(self) -> int:
        """The dimension of K's null space."""
        return 0

    @property
    def width(self) -> int:
        """The number of columns of X."""
        transform = self.transform()
        return self.size if transform is None else transform.shape[1]

    @property
    def multipliers(self) -> tuple[Variable, ...]:
        """The `by` variables."""
        return ()

    @property
    def is_centred(self) -> bool:
        """Whether its effect is shown about its mean, as its level means nothing.

        A constant added to a varying coefficient is no constant in the predictor.
        """
        return not self.multipliers

    def transform(self) -> Array | None:
        """T, or None for the identity."""
        return None

    def metric(self) -> Array:
        """The I of a product's penalty K⊗I + I⊗K, stored as `penalty` is."""
        return np.ones(self.width)

    def diagonalised(self) -> Diagonalised:
        """The penalties one by one, on directions that are orthonormal in `metric`."""
        penalty, transform = self.penalty(), self.transform()
        if penalty.ndim == 1:
            return self._one_penalty(transform, penalty)
        strengths, directions = np.linalg.eigh(penalty)
        strengths[: self.nullity] = 0.0
        return self._one_penalty(dense(transform, self.size) @ directions, strengths)

    def _one_penalty(self, directions: Array | None, strengths: Array) -> Diagonalised:
        name = ", ".join(variable.name for variable in self.variables)
        return Diagonalised(directions, (Penalty(name, strengths),))

    def with_placed_knots(self, columns: Columns) -> "Basis":
        """With any open knots where a joint fit starts; itself if they stay."""
        return self

    def with_splines(self, change: Callable[[Any], "Basis"]) -> "Basis":
        """With each spline in it replaced, but for those of a distributed lag."""
        return self

    def free_of_units(self) -> "Basis":
        """With the unpenalised columns of a product measured in their own spread."""
        return self

    def slopes(self) -> dict[str, int]:
        """By key, the variables in which the effect must rise (1) or fall (-1)."""
        return {}

    def turns(self) -> dict[str, int]:
        """Likewise those, not cyclic, in which it has a peak (1) or a valley (-1)."""
        return {}

    @property
    def limits(self) -> tuple[float, float]:
        """The range within which the effect must stay."""
        return -np.inf, np.inf

    def readout(self) -> Array | None:
        """The matrix from B's coefficients to those in `names`; None for identity."""
        transform = self.transform()
        return None if transform is None else np.linalg.pinv(transform)

    def read(self, coef: Array) -> Array:
        """The `readout` times the coefficients of one fit, or of a column each."""
        matrix = self.readout()
        return coef.copy() if matrix is None else matrix @ coef

    def parametric(self) -> Array:
        """Which of `names` are linear coefficients, with a meaning of their own."""
        return np.zeros(self.width, dtype=bool)

    def constraints(self) -> Constraints | None:
        return None

    def stiffness(self) -> Array | None:
        """A penalty on B's coefficients that stiffens the ends of a curve."""
        return None

    def end_rows(self) -> Array:
        """The rows of B at the two ends of each of its curves, (any, size)."""
        return np.zeros((0, self.size))

    def initial(self) -> Array:
        """The coefficients before the first iteration."""
        return np.zeros(self.size)

    def held(self) -> "Basis":
        """The same basis, constant beyond the range that `hull` covers."""
        return self

    def released(self) -> "Basis":
        """The same basis with no `by` held to its range, so that 1 can stand for it."""
        return self

    def unlagged(self, each: bool = False, window: Window = None) -> "Basis":
        """The same coefficients over one value of a lagged variable.

        That value stands at all lags of any `window`, or else `each` row names its lag.
        """
        return self

    def without_rows(self) -> tuple["Basis", Array]:
        """What a file without data keeps, and the positions of those coefficients."""
        return self, np.arange(self.size)

    @property
    def is_whole(self) -> bool:
        """Whether it has all its coefficients, which a file without data may lack."""
        return True

    def leaves(self) -> Iterator["Basis"]:
        yield self

    def extent(self, variable: Variable) -> tuple[float, float] | None:
        """The range over which this basis curves in a variable, if it does."""
        return None

    def caveat(self, columns: Columns) -> str | None:
        """Why predictions for these rows need a warning, if they do."""
        return None

    def evaluate(self, columns: Columns, coef: Array) -> Array:
        """The effect, for a vector of coefficients or for a column of them per fit."""
        return multiply(self.bands(columns), coef)

    def derivative_bands(
        self, columns: Columns, motion: Motion, order: int
    ) -> list[Band]:
        """The derivative of B, of order 0, 1 or 2. With no bands, it is 0."""
        return [] if order else self.bands(columns)

    def slope(self, columns: Columns, coef: Array, motion: Motion, order: int) -> Array:
        """A derivative of what `evaluate` gives."""
        values = self.evaluate(columns, coef)
        bands = self.derivative_bands(columns, motion, order)
        derivative = multiply(bands, coef) if bands else np.zeros_like(values)
        if np.isfinite(self.limits).any():  # its tangent may have stopped at a limit
            stopped = ~np.isclose(values, multiply(self.bands(columns), coef), 1e-9)
            derivative[stopped] = 0.0
        return derivative

    def design(self, columns: Columns) -> Array:
        """The matrix that goes with the coefficients in `names`."""
        return multiply(self.bands(columns), dense(self.transform(), self.size))


def dense(matrix: Array | None, size: int = 0) -> Array:
    """A square matrix in full, from None (the identity) or from its diagonal."""
    if matrix is None:
        return np.eye(size)
    return np.diag(matrix) if matrix.ndim == 1 else matrix


def differences(size: int, order: int, cyclic: bool = False) -> Array:
    """The matrix that takes differences of successive coefficients."""
    matrix = np.eye(size)
    if not cyclic:
        return np.diff(matrix, n=order, axis=0)
    for _ in range(order):
        matrix = matrix - np.roll(matrix, 1, axis=0)
    return matrix


def deviations(penalty: Array, nullity: int) -> Array:
    """Columns that span the penalised directions and turn the penalty into I."""
    strengths, directions = np.linalg.eigh(penalty)
    return directions[:, nullity:] / np.sqrt(strengths[nullity:])
