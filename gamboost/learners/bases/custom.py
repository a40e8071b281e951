"""A design, a penalty and constraint rows of the user's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gamboost._errors import FormulaError
from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.learners.banded import Band
from gamboost.learners.basis import Basis, Motion, RowCounts
from gamboost.learners.constraints import Constraints, Shape


@dataclass(frozen=True, eq=False)
class Custom(Basis):
    covariates: tuple[Variable, ...]
    matrix: Array  # the penalty
    rows: Array  # whose product with the coefficients is at least 0

    @classmethod
    def of(cls, covariates: list[Variable], K: Any, C: Any) -> "Custom":
        size = len(covariates)
        penalty = np.zeros((size, size)) if K is None else _read("K", K, covariates)
        if (
            len(penalty) != size
            or not np.allclose(penalty, penalty.T)
            or (np.linalg.eigvalsh(penalty)[0] < -1e-9 * np.abs(penalty).max())
        ):
            raise FormulaError(
                f"K must be a symmetric {size} × {size} matrix with no negative "
                "eigenvalue, such as D.T @ D."
            )
        rows = np.zeros((0, size)) if C is None else _read("C", C, covariates)
        return cls(tuple(covariates), penalty, rows)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.covariates

    @property
    def size(self) -> int:
        return len(self.covariates)

    def bands(self, columns: Columns) -> list[Band]:
        values = np.column_stack([columns[v.key] for v in self.covariates])
        return [Band(values, np.arange(self.size))]

    def derivative_bands(
        self, columns: Columns, motion: Motion, order: int
    ) -> list[Band]:
        if order:
            still = (np.zeros(len(columns[self.covariates[0].key])),) * 2
            columns = {
                v.key: motion.get(v.key, still)[order - 1] for v in self.covariates
            }
        return self.bands(columns)

    def penalty(self) -> Array:
        return self.matrix

    @property
    def nullity(self) -> int:
        sizes = np.linalg.eigvalsh(self.matrix)
        return int((sizes <= 1e-12 * sizes[-1]).sum())

    def constraints(self) -> Constraints | None:
        if not len(self.rows):
            return None
        return Shape(("positive",)).constraints(lambda _: self.rows)

    def row_counts(self) -> RowCounts:
        return RowCounts(1, len(self.rows))

    def hull(self) -> Array:
        raise FormulaError(
            "a shape on the other side of a product cannot be kept across buser. Write "
            "the product into its design and its constraint rows."
        )

    def names(self) -> list[str]:
        return [variable.name for variable in self.covariates]

    def describe(self) -> str:
        return "own design, constrained" if len(self.rows) else "own design"


def _places(labels: Any, covariates: list[Variable]) -> list[int] | slice:
    """Where the labels of a table have each column of the design, if they have all."""
    places = {f"[{label}]": k for k, label in enumerate(labels)}
    order = [places.get(v.name[v.name.rfind("[") :], -1) for v in covariates]
    return order if sorted(order) == list(range(len(labels))) else slice(None)


def _read(name: str, option: Any, covariates: list[Variable]) -> Array:
    size = len(covariates)
    if isinstance(option, pd.DataFrame):
        option = option.iloc[:, _places(option.columns, covariates)]
        if name == "K":
            option = option.iloc[_places(option.index, covariates)]
    try:
        entries = option.toarray() if sparse.issparse(option) else option
        matrix = np.array(entries, float, ndmin=2)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape[1:] != (size,) or not np.isfinite(matrix).all():
        raise FormulaError(f"{name} must be a matrix of numbers with {size} columns.")
    return matrix
