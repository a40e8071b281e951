"""Missing covariates under ``missing="keep"``.

A hole is filled with a typical value, and a term ``is.na(x)`` takes up the difference.
So the rows with a hole have an effect of their own, whatever that value is.
"""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError
from gamboost.data.labels import tidy
from gamboost.data.table import kind_of, plain


def typical(column: pd.Series, name: str) -> Any:
    """The commonest label, or the middle value: always one that some row has."""
    known = column.dropna()
    if known.empty:
        raise DataError(f"{name!r} has no value at all. Leave it out of the formula.")
    if kind_of(column) in ("factor", "flag"):
        return tidy(known.value_counts(sort=False).idxmax())
    return tidy(known.iloc[np.argsort(known.to_numpy())[(len(known) - 1) // 2]])


def filled(column: pd.Series, value: Any, name: str) -> pd.Series:
    holes = column.isna()
    if not holes.any():
        return column
    if holes.all() or kind_of(column) != "factor":  # an empty column has no kind
        values = column.astype(object).mask(holes, value)
        return plain(values.infer_objects(), name)
    if value not in column.cat.categories:
        column = column.cat.add_categories([value])
    return column.fillna(value)
