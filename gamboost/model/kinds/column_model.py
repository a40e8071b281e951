"""Linear models of a matrix, whose columns may be too many for a formula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gamboost._errors import DataError, listing
from gamboost._types import Array
from gamboost.data.reader import Rows
from gamboost.data.table import Table, as_matrix, is_matrix
from gamboost.data.variables import Variable
from gamboost.families.family import loss_of
from gamboost.formula.parser import response_parts
from gamboost.formula.spelling import quote
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.term import CONSTANT, Term
from gamboost.model.data_options import DataOptions
from gamboost.model.kinds.linear_model import LinearModel
from gamboost.model.response import read_response
from gamboost.model.source import Source

_COMPLETE = "X"  # a column that is missing wherever a row of the matrix has a gap


def _named_matrix(X: Any) -> pd.DataFrame:
    """An array's columns are x0, x1 and so on."""
    frame = as_matrix(X, "The matrix")
    if not hasattr(X, "columns"):
        frame.columns = "x" + frame.columns
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()]
        raise DataError(
            f"The matrix has several columns named {listing(twice)}. Rename them."
        )
    if (infinite := np.isinf(frame.to_numpy()).any(axis=0)).any():
        raise DataError(
            f"The column(s) {listing(frame.columns[infinite])} have infinite values. "
            "Mend them."
        )
    return frame


def _response_table(
    X: Any, matrix: pd.DataFrame, y: Any, family: Any
) -> tuple[Any, str]:
    """The data of a `Source` for X as a `matrix`, and the left side of its formula."""
    if np.shape(y)[:1] != (len(matrix),) or np.shape(y)[1:] not in ((), (2,), (3,)):
        raise DataError(
            f"After a matrix comes the response, with a value for each of its "
            f"{len(matrix)} rows, and this has the shape {np.shape(y)}."
        )
    indexes = [v.index for v in (X, y) if isinstance(v, pd.Series | pd.DataFrame)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise DataError(
            "The matrix and the response have different indexes. Pass y.loc[X.index] "
            "to match them by label, or y.to_numpy() to match by position."
        )
    table = pd.DataFrame(y).reset_index(drop=True)
    names, left = ["y"], "y"
    if table.shape[1] > 1:
        survival = loss_of(family).response_type == "survival"
        names = ["start", "time", "event"] if survival else ["", "hits", "misses"]
        names = names[-table.shape[1] :]
        left = f"{'Surv' if survival else 'cbind'}({', '.join(names)})"
    gaps = np.isnan(matrix.to_numpy()).any(axis=1)
    table = table.set_axis(names, axis=1)
    table[_COMPLETE] = np.where(gaps, np.nan, 0.0)
    if indexes:
        return table.set_axis(indexes[0]), left
    return {name: table[name].array for name in table}, left


@dataclass(frozen=True, eq=False, repr=False)
class MatrixModel(LinearModel):
    @classmethod
    def from_matrix(
        cls, X: Any, y: Any, family: Any, options: DataOptions, center: bool
    ) -> Self:
        matrix = _named_matrix(X)
        table, left = _response_table(X, matrix, y, family)
        source = Source(table, options)
        if source.keeps_holes:
            raise DataError(
                "missing='keep' needs a table and a formula, such as 'y ~ .'."
            )
        reader = source.reader
        source.drop_incomplete(response_parts(left)[1], [_COMPLETE], source.offsets)
        values = np.asfortranarray(matrix.to_numpy()[reader.complete])
        means = np.average(values, axis=0, weights=source.frequencies())
        figures = np.column_stack([values.min(axis=0), values.max(axis=0), means])
        terms = [CONSTANT] if center else []
        columns = zip(matrix.columns, values.T, figures.tolist(), strict=True)
        for name, x, (low, high, mean) in columns:
            variable = Variable(
                quote(name), name, (name,), "number", low, high, mean, role="matrix"
            )
            reader.columns[variable.key] = x
            basis = Linear((variable,), intercept=False, centred=center)
            terms.append(Term(name, basis, implied=True))
        return cls.of(
            source,
            f"{left} ~ a matrix of {values.shape[1]:,} columns",
            family,
            sides=[(terms, source.offsets)],
            response=read_response(left, family, reader),
            products=((),),
        )

    def table(self, newdata: Any) -> Table:
        if not is_matrix(newdata) or hasattr(newdata, "columns"):
            return Table(newdata)
        names = list({v.name: None for v in self.covariates()})
        if newdata.shape[1] != len(names):
            raise DataError(
                f"The matrix must have {len(names):,} columns, as in training, not "
                f"{newdata.shape[1]:,}."
            )
        return Table(_named_matrix(newdata).set_axis(names, axis=1))

    def read(self, table: Table, variables: Sequence[Variable]) -> Rows:
        """All columns at once, if they are many."""
        inside = list({v.key: v for v in variables if v.role == "matrix"}.values())
        if len(inside) < 100 or any(v.name not in table for v in inside):
            return super().read(table, variables)
        values: Array = _named_matrix(table.part([v.name for v in inside])).to_numpy()
        gaps = np.isnan(values).any(axis=1)
        table.add("complete=", np.where(gaps, np.nan, 0.0))
        marker = Variable("`complete=`", "", ("complete=",), "number")
        outside = [v for v in variables if v.role != "matrix"]
        rows = super().read(table, [marker, *outside])
        kept = np.asfortranarray(values[rows.complete])
        rows.columns.update(zip((v.key for v in inside), kept.T, strict=True))
        return rows
