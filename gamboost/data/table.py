"""Any data frame as named columns of five plain kinds."""

from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from gamboost import _limits
from gamboost._errors import DataError, listing, warn
from gamboost._types import Array
from gamboost.data.labels import in_order, sorted_factor
from gamboost.data.zones import nameable

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


class Table:
    """A read-only view of the user's data that converts columns when asked.

    A column comes back as float64, bool, a date, a time difference or a
    categorical, on a plain index, whatever dtype or library held it. A matrix
    under one name comes back as a frame of float64.
    """

    def __init__(self, data: Any) -> None:
        # Whether the index is the user's own, so that a Series can align by it.
        self.labelled = isinstance(data, pd.DataFrame) or (
            isinstance(data, Mapping)
            and any(isinstance(values, pd.Series) for values in data.values())
        )
        matrices = {}
        if isinstance(data, Mapping):
            matrices = {k: v for k, v in data.items() if is_matrix(v)}
        if matrices:
            rows = pd.DataFrame(index=range(np.shape(next(iter(matrices.values())))[0]))
            data = {k: v for k, v in data.items() if k not in matrices} or rows
        self._frame = as_pandas(data)
        self.index: pd.Index = self._frame.index
        self.names = [str(name) for name in self._frame.columns]
        self._positions = {name: i for i, name in enumerate(self.names)}
        self._counts = Counter(self.names)
        self._columns: dict[str, Any] = {}
        self._rows: Array | None = None
        self.named_matrices: set[str] = set()  # those whose columns have names
        for name, values in matrices.items():
            self.add(name, values)

    def __len__(self) -> int:
        return len(self.index if self._rows is None else self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._positions or name in self._columns

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            if self._counts[name] > 1:
                raise DataError(
                    f"The data have {self._counts[name]} columns named {name!r}. "
                    "Rename or drop all but one."
                )
            label = self._frame.columns[self._positions[name]]
            self._columns[name] = plain(self._frame[label], name)
        column = self._columns[name]
        if self._rows is None:
            return column
        return column.iloc[self._rows].reset_index(drop=True)

    def add(self, name: str, values: Any) -> None:
        """Attach values that came beside the data."""
        if is_matrix(values) and not name.endswith("="):
            matrix = as_matrix(values, name)
            if len(matrix) != len(self.index):
                raise DataError(
                    f"{name} has {len(matrix)} rows, and the data have "
                    f"{len(self.index)}."
                )
            if isinstance(values, pd.DataFrame):
                order = self.align(pd.Series(matrix.index, values.index), name)
                matrix = matrix.iloc[order].reset_index(drop=True)
            self._columns[name] = matrix
            if hasattr(values, "columns") and matrix.columns.is_unique:
                self.named_matrices.add(name)
        else:
            self._columns[name] = plain(pd.Series(self.align(values, name)), name)

    def align(self, values: Any, name: str) -> Any:
        return align(values, self.index, name, self.labelled)

    def missing(self, name: str) -> Array:
        column = self[name]
        if column.ndim == 2:
            return np.isnan(column.to_numpy()).any(axis=1)
        if column.dtype == np.float64:
            return np.isnan(column.to_numpy())
        return column.isna().to_numpy()

    def part(self, names: list[str]) -> pd.DataFrame:
        """Some columns in all rows, unconverted."""
        return self._frame.iloc[:, [self._positions[name] for name in names]]

    def labels(self, covariates: set[str]) -> pd.DataFrame:
        """A copy of the columns that might later name groups or strata."""
        columns = zip(self.names, self._frame.dtypes, strict=True)
        wanted = [t.kind != "f" or name not in covariates for name, t in columns]
        return self._frame.take(np.flatnonzero(wanted), axis=1)  # which copies

    def keep(self, complete: Array) -> None:
        """From now on, give only these rows."""
        self._rows = None if complete.all() else np.flatnonzero(complete)


def is_table(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def is_matrix(values: Any) -> bool:
    return len(getattr(values, "shape", ())) == 2


def as_matrix(values: Any, name: str) -> pd.DataFrame:
    """A dense or sparse matrix of numbers."""
    rows, columns = values.shape
    if rows * columns > _limits.MATRIX_ENTRIES:
        raise DataError(
            f"{name} has {rows * columns:,} entries, counting zeros, and the limit is "
            f"{_limits.MATRIX_ENTRIES:,}. Use fewer rows or columns."
        )
    if hasattr(values, "columns"):
        values = as_pandas(values)
    try:
        dense = np.array(values.toarray() if sparse.issparse(values) else values, float)
        if np.ma.isMA(values):
            dense[np.ma.getmaskarray(values)] = np.nan
    except (TypeError, ValueError):
        raise DataError(
            f"{name} must hold numbers only. Code its factors, or use a formula."
        ) from None
    names = [str(label) for label in getattr(values, "columns", range(columns))]
    return pd.DataFrame(dense, columns=names)


def as_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if not isinstance(data, Mapping):
        data = _foreign_columns(data)
    try:
        scalars = all(np.ndim(values) == 0 for values in data.values())
        exact = {name: _exactly(values) for name, values in data.items()}
        return pd.DataFrame(exact, index=[0] if scalars else None)
    except (ValueError, TypeError) as error:
        sizes = {name: np.shape(values) for name, values in data.items()}
        raise DataError(
            f"The columns do not form a table ({error}): their shapes are "
            f"{listing(sizes.items())}. Give each one value for each row."
        ) from None


def _exactly(values: Any) -> Any:
    """Beside a missing value, pandas would make floats of long ids."""
    if np.ma.isMA(values):
        gaps = values.ndim == 1 and values.dtype.kind in "iu"
    else:
        nulls = getattr(values, "null_count", 0)  # of polars or pyarrow
        gaps = bool(nulls() if callable(nulls) else nulls)
    listed = values
    if gaps:
        ways = "to_pylist", "to_list", "tolist"
        listed = next(getattr(values, way) for way in ways if hasattr(values, way))()
    if isinstance(listed, list | tuple) and _has_ids(listed):
        return np.array(listed, dtype=object)
    return values


def _foreign_columns(data: Any) -> dict[str, Any]:
    import narwhals as nw

    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    try:
        frame = nw.from_native(data)
        frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        series = {name: frame[name] for name in frame.columns}
    except (TypeError, ValueError) as error:
        raise DataError(
            "The data must be a pandas, polars or pyarrow table with distinct column "
            f"names, or a dict of arrays. This {type(data).__name__} is not: {error}"
        ) from None
    return {name: _foreign_column(column) for name, column in series.items()}


class _Unreadable:
    """Stands in for a column that cannot be converted, in case the model needs none."""

    __hash__ = None  # type: ignore[assignment]


def _foreign_column(column: Any) -> Any:
    import narwhals as nw

    try:
        if isinstance(column.dtype, nw.Enum):
            levels = list(column.to_native().dtype.categories)
            return pd.Categorical(column.to_list(), levels, ordered=True)
        if column.dtype == nw.Categorical:
            if column.implementation.is_pyarrow():
                return column.to_native().to_pandas()  # keeps any order
            labels = in_order(column.drop_nulls().unique().to_list())
            return pd.Categorical(column.to_list(), labels)
        if column.dtype.is_float() or (
            column.dtype.is_integer()
            and column.dtype not in (nw.Int128, nw.UInt128)
            and not column.null_count()
        ):
            return column.to_numpy()
        dtype = object if column.dtype.is_numeric() else None
        return pd.Series(column.to_list(), dtype=dtype)
    except Exception:  # each library has errors of its own
        return pd.Series([_Unreadable()] * len(column))


def align(values: Any, index: pd.Index, name: str, labelled: bool) -> Any:
    """One value for each row of `index`: by label if both have some, else in order."""
    if labelled and isinstance(values, pd.Series) and not values.index.equals(index):
        if not values.index.is_unique or not index.isin(values.index).all():
            raise DataError(
                f"The index of {name} does not match the index of the data. Give it "
                "the same labels, or pass .to_numpy() to match by position."
            )
        values = values.reindex(index)
    elif isinstance(values, pd.Series) and _is_shuffled(values.index, index):
        warn(
            f"The table has no index, so {name} is matched by position, although its "
            "own index has the row numbers in another order. Pass .sort_index() to "
            "match by those numbers, or .to_numpy() to keep the order."
        )
    values = _exactly(values)
    if np.ma.isMA(values) and values.ndim == 1:
        values = pd.Series(values)  # which takes what is masked as missing
    values = values.array if isinstance(values, pd.Series) else values
    if np.shape(values) != (len(index),):
        raise DataError(
            f"{name} has shape {np.shape(values)}, but the data have {len(index)} "
            "rows. Give one value for each row, or a column's name."
        )
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return values
    return np.asarray(values)


def _is_shuffled(labels: pd.Index, index: pd.Index) -> bool:
    same = len(labels) == len(index) and labels.dtype.kind in "iu"
    return bool(same and not labels.equals(index) and index.isin(labels).all())


def plain(column: pd.Series, name: str) -> pd.Series:
    """Convert a column to one of the five kinds."""
    column = _of_plain_kind(column, name)
    zone = getattr(column.dtype, "tz", None)
    return column if zone is None else column.dt.tz_convert(nameable(zone))


def _of_plain_kind(column: pd.Series, name: str) -> pd.Series:
    dtype = column.dtype
    if not column.index.equals(pd.RangeIndex(len(column))):
        column = column.reset_index(drop=True)
    if dtype == np.float64 or dtype == np.bool_:
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        return _blank_to_missing(column)
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        chunks: Any = column.array.__arrow_array__()
        return _blank_to_missing(chunks.to_pandas())
    if dtype.kind in "mM" and not isinstance(dtype, pd.ArrowDtype):
        return column
    if dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        if dtype.kind != "f" and (np.abs(values) >= 2**53).any():
            if isinstance(dtype, pd.ArrowDtype):  # which would cast by way of floats
                return _as_ids(column.astype(object).where(column.notna(), None))
            return column.astype("Int64" if dtype.kind == "i" else "UInt64")  # ids
        return pd.Series(values)
    if not isinstance(dtype, pd.StringDtype):
        column = column.astype(object).where(column.notna(), None)
    return _from_objects(column, name)


def _from_objects(column: pd.Series, name: str) -> pd.Series:
    kind = types.infer_dtype(column, skipna=True)
    try:
        if kind in ("integer", "decimal") and _has_ids(column):
            return _as_ids(column)
        if kind in _NUMBERS:
            return column.astype(float)
        if kind == "boolean":
            return column.astype("boolean")
        if kind in ("date", "datetime", "datetime64"):
            zones = {str(getattr(stamp, "tzinfo", None)) for stamp in column.dropna()}
            return pd.to_datetime(column, utc=len(zones) > 1 and "None" not in zones)
        if kind in ("timedelta", "timedelta64"):
            return pd.to_timedelta(column)
        if kind == "time":
            return pd.to_timedelta(column.map(str, na_action="ignore"))
        if kind != "complex":
            text = sorted_factor(column)
            text.attrs["text"] = True  # nobody declared it a factor
            return _blank_to_missing(text)
    except (TypeError, ValueError, OverflowError):
        pass
    raise DataError(
        f"Column {name!r} holds {kind} values that are not all numbers, labels or "
        "dates of one kind. Convert it to one of these."
    )


def _has_ids(values: Any) -> bool:
    """Whether some whole numbers are too long for a float to tell apart."""
    return any(
        (isinstance(v, Integral) or (isinstance(v, Decimal) and v.is_finite()))
        and abs(int(v)) > 2**53
        and v == int(v)
        for v in values
    )


def _as_ids(column: pd.Series) -> pd.Series:
    whole = [None if value is None else int(value) for value in column]
    present = [value for value in whole if value is not None]
    low, high = min(present), max(present)
    if (low >= -(2**63) and high < 2**63) or (low >= 0 and high < 2**64):
        return pd.Series(whole, dtype="Int64" if high < 2**63 else "UInt64")
    return pd.Series(pd.Categorical(pd.Series(whole, dtype=object)))


def _blank_to_missing(column: pd.Series) -> pd.Series:
    labels = column.cat.categories
    blank = [label for label in labels if isinstance(label, str) and not label.strip()]
    if not blank:
        return column
    cleaned = column.cat.remove_categories(blank)
    cleaned.attrs = column.attrs
    return cleaned


def kind_of(column: pd.Series) -> str:
    """Which kind a converted column is."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "factor"
    return {"M": "date", "m": "duration", "b": "flag"}.get(column.dtype.kind, "number")
