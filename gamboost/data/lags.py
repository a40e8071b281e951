"""Lagged copies of columns, for distributed lags."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from gamboost import _limits
from gamboost._errors import DataError, check_between, check_count, is_number, suggest
from gamboost._types import Array
from gamboost.data.table import Table, as_pandas, kind_of

_DAY = pd.Timedelta(days=1)


def lags(
    data: Any,
    columns: str | list[str],
    L: int,
    *,
    time: str | None = None,
    within: str | list[str] | None = None,
    step: Any = None,
) -> pd.DataFrame:
    """Add the columns ``x_lag0`` to ``x_lagL``, which ``blag(x, L)`` reads.

    Parameters
    ----------
    data : table
    columns : str or list of str
    L : int
        The longest lag, in steps.
    time : str, optional
        A column of dates or numbers. The rows may then come in any order, and a time
        that is absent gives NaN. Without it, successive rows are one step apart.
    within : str or list of str, optional
        Columns that mark separate series, such as cities. No lag crosses their borders.
    step : float or time difference, optional
        The time from one lag to the next, such as ``"7D"``; with dates, a number counts
        days. By default it is the shortest gap between rows, and monthly or yearly
        dates count in calendar months.

    Returns
    -------
    pandas.DataFrame
        A copy of the data, with its rows in the same order.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"day": [1, 2, 4, 5], "x": [10, 20, 40, 50]}
    >>> gb.lags(data, "x", 1, time="day")["x_lag1"].tolist()
    [nan, 10.0, nan, 40.0]
    """
    frame = as_pandas(data)
    last = check_count("L", L, 0, _limits.LAGS)
    table = Table(frame)
    series = np.zeros(len(frame), np.int64)
    for name in _names(within):
        codes = pd.factorize(_complete(table, name))[0]
        series = pd.factorize(series.astype(np.int64) * len(frame) + codes)[0]
    if time is None and step is not None:
        raise DataError("step= is a distance in time. Name its column in time=.")
    if time is None:
        ticks = pd.Series(series).groupby(series).cumcount().to_numpy()
    else:
        ticks = _ticks(_complete(table, time), series, step, time)
    places = pd.MultiIndex.from_arrays([series, ticks])
    if not places.is_unique:
        raise DataError(
            f"Several rows have the same {time!r}. Name the columns that tell their "
            "series apart in within=, or keep one row for each time."
        )
    earlier = [
        places.get_indexer(pd.MultiIndex.from_arrays([series, ticks - lag]))
        for lag in range(last + 1)
    ]
    if step is not None and last and np.max(earlier[1:], initial=-1) < 0:
        raise DataError(
            f"No two times in {time!r} are within {last} step(s) of {step!r}, so every "
            "lag would be missing. Give a longer step, or leave it out."
        )
    added: dict[str, Array] = {}
    for name in _names(columns):
        column = _column(table, name)
        if kind_of(column) not in ("number", "flag"):
            raise DataError(f"Column {name!r} must hold numbers to be lagged.")
        values = np.append(column.to_numpy(float, na_value=np.nan), np.nan)
        added |= {f"{name}_lag{lag}": values[rows] for lag, rows in enumerate(earlier)}
    kept = frame.drop(columns=list(added), errors="ignore")
    return pd.concat([kept, pd.DataFrame(added, frame.index)], axis=1)


def _names(columns: str | list[str] | None) -> list[str]:
    if columns is None:
        return []
    return [str(name) for name in (columns if is_list_like(columns) else [columns])]


def _column(table: Table, name: str) -> pd.Series:
    if name not in table:
        raise DataError(
            f"The data have no column {name!r}. {suggest(name, table.names)}"
        )
    return table[name]


def _complete(table: Table, name: str) -> pd.Series:
    if (column := _column(table, name)).isna().any():
        raise DataError(f"Column {name!r} has missing values. Drop those rows first.")
    return column


def _ticks(times: pd.Series, series: Array, step: Any, name: str) -> Array:
    """The number of steps from the first time of its series to each row's."""
    values = _as_numbers(times, name, calendar=step is None)
    elapsed = values - values.groupby(series).transform("min")
    if step is None:
        gaps = elapsed.sort_values().groupby(pd.Series(series)).diff()
        step = gaps[gaps > 0].min() if (gaps > 0).any() else 1
    elif times.dtype.kind in "mM" and (
        isinstance(step, np.timedelta64) or not is_number(step)
    ):
        step = _in_days(step)
    ticks = elapsed.to_numpy() / check_between("step", step, 0)
    if not np.allclose(ticks, ticks.round(), rtol=0, atol=1e-3):
        raise DataError(
            f"The times in {name!r} are not whole steps of {step:g} apart. Round "
            "them, as with .dt.normalize(), or give step=."
        )
    return ticks.round().astype(np.int64)


def _in_days(step: Any) -> float:
    unit = isinstance(step, str) and step.isalpha()
    try:
        return pd.Timedelta(f"1{step}" if unit else step) / _DAY
    except (TypeError, ValueError):
        raise DataError(
            f"step must be a number of days or a fixed time such as '7D', not "
            f"{step!r}. For months or years, leave it out."
        ) from None


def _as_numbers(times: pd.Series, name: str, calendar: bool) -> pd.Series:
    """Days, or months if the dates fall on the same day of each."""
    if times.dtype.kind == "M":
        if times.dt.time.nunique() == 1:  # a day with a change of clocks is one day too
            times = times.dt.tz_localize(None)
            if calendar and (
                times.dt.day.nunique() == 1 or times.dt.is_month_end.all()
            ):
                return 12.0 * times.dt.year + times.dt.month
        times = times - times.min()
    if times.dtype.kind == "m":
        return times / _DAY
    if kind_of(times) != "number":
        raise DataError(
            f"Column {name!r} must hold dates or numbers. Convert it with "
            "pd.to_datetime."
        )
    return times.astype(float)
