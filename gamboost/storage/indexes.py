"""One level of a pandas index as a kind and plain parts, and back."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from gamboost.inputs.zones import known_zone, nameable


def take_apart(index: pd.Index) -> list[Any]:
    if isinstance(index, pd.CategoricalIndex):
        return ["categories", index.codes, take_apart(index.categories), index.ordered]
    if isinstance(index, pd.IntervalIndex):
        return [
            "intervals",
            take_apart(index.left),
            take_apart(index.right),
            index.closed,
        ]
    if isinstance(index, pd.PeriodIndex):
        return ["periods", index.asi8, str(index.dtype)]
    if isinstance(index, pd.DatetimeIndex):
        zone = index.tz and str(nameable(index.tz))
        naive = index.tz_convert(None) if zone else index
        return ["dates", naive.to_numpy(), zone, index.freqstr]
    if isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        return ["values", index.to_numpy(), None]
    if isinstance(index.dtype, pd.ArrowDtype):
        return ["arrow", list(map(_plain, index)), str(index.dtype)]
    return ["values", list(map(_plain, index)), str(index.dtype)]


def _plain(label: Any) -> Any:
    if label is None or label is pd.NA or label is pd.NaT:
        return None
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    if isinstance(label, datetime.datetime):
        return pd.Timestamp(label)
    simple = str | int | float | np.number | np.bool_ | datetime.date | pd.Timedelta
    return label if isinstance(label, simple) else str(label)


def put_together(parts: list[Any]) -> pd.Index:
    match parts:
        case ["categories", codes, categories, ordered]:
            labels = put_together(categories)
            return pd.CategoricalIndex(
                pd.Categorical.from_codes(codes, labels, ordered)
            )
        case ["intervals", left, right, closed]:
            return pd.IntervalIndex.from_arrays(
                put_together(left), put_together(right), closed
            )
        case ["periods", ordinals, dtype]:
            return pd.PeriodIndex(
                pd.arrays.PeriodArray(ordinals, pd.api.types.pandas_dtype(dtype))
            )
        case ["dates", values, zone, step]:
            dates = pd.DatetimeIndex(values)
            if zone:
                dates = dates.tz_localize("UTC").tz_convert(known_zone(zone) or "UTC")
            try:
                return pd.DatetimeIndex(dates, freq=step)
            except ValueError:  # another version of pandas may spell it otherwise
                return dates
        case ["arrow", values, dtype]:
            try:
                return pd.Index(values, dtype=dtype, tupleize_cols=False)
            except (ImportError, NameError, NotImplementedError, TypeError):
                # The labels matter more than a type that needs pyarrow, or has no name.
                return pd.Index(values, tupleize_cols=False)
        case ["values", values, dtype]:
            # pandas 2 reads "str" as a wish to turn a missing value into text.
            return pd.Index(
                values, dtype=None if dtype == "str" else dtype, tupleize_cols=False
            )
    raise ValueError("it has an index of an unknown kind")
