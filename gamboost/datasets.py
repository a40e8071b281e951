"""Example data: three simulated sets that ship, and three real ones to download.

The `fetch_*` functions need the `data` extra. They look in the folder that the
environment variable `GAMBOOST_DATA` names, or else in the user's cache, and download
a file only if it is not there.
"""

import hashlib
import importlib
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError

__all__ = [
    "dvc_simulated",
    "fetch_dvc",
    "fetch_milan",
    "fetch_red_deer",
    "roe_deer_simulated",
    "sao_paulo_simulated",
]

_HOST = "https://raw.githubusercontent.com"
# Each file's repository, commit and path, and its SHA-256.
_SOURCES = {
    "DVC.Rda": (
        "r-forge/ctm/838e03f37e800ef2e0685a6819d46be4856943c8/pkg/ctm/inst/applications",
        "d9285cdfaaf298ffe469e891439e18928972f3055ebb95a5fbb1423907a80346",
    ),
    "milan.mort.txt.gz": (
        "cran/SemiPar/85280c37a01d525e516a7f66545f097ac43ed128/data",
        "6ffb625c4f210a0f944ca9eda85a5fe12fc30606b4cd6012a054c0c48352504b",
    ),
    "deerdat.RData": (
        "cran/lomb/6951b8fba43859888c8f72535e0d1b46c9eb42f7/data",
        "f5006d24996c09f4607459f3fa06bbc37405029300cd00434ae5543de2136bbe",
    ),
}
_WEEK = pd.CategoricalDtype(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])


def _simulated(name: str, truth: bool, **options: Any) -> pd.DataFrame:
    package = Path(__file__).parent
    # A wheel carries the files; a checkout has them beside the package.
    folder = package / "simulated"
    if not folder.is_dir():
        folder = package.parent / "data"
    data = pd.read_csv(folder / name, **options)
    return data if truth else data.loc[:, ~data.columns.str.startswith("true_")].copy()


def sao_paulo_simulated(truth: bool = False) -> pd.DataFrame:
    """Simulated daily respiratory deaths, like those of São Paulo in 1994-1997.

    Parameters
    ----------
    truth : bool
        Add the effects on the log scale that made the data: `true_season`,
        `true_trend` and `true_SO2`, each centred, and the mean, `true_mean`.

    Returns
    -------
    pandas.DataFrame
        1,461 days: `date`, `time` (from 1), `doy`, `weekday`, `temp` (the minimum two
        days before, °C), `humidity` (%), `SO2` (µg/m³), `other_deaths` and `deaths`.

    Examples
    --------
    >>> import gamboost as gb
    >>> gb.datasets.sao_paulo_simulated().shape
    (1461, 9)
    """
    return _simulated(
        "sao_paulo_simulated.csv", truth, parse_dates=["date"], dtype={"weekday": _WEEK}
    )


def roe_deer_simulated(truth: bool = False) -> pd.DataFrame:
    """Simulated activity of collared roe deer, like those of the Bavarian Forest.

    Parameters
    ----------
    truth : bool
        Add `true_temp` and `true_snow`, the coefficients of `temp` and `snow` on that
        day, and the hours of `true_sunrise` and `true_sunset`.

    Returns
    -------
    pandas.DataFrame
        `animal`, `sex`, `age`, `collar`, `year`, `doy`, `hour`, `temp` (°C), `snow`
        (cm), `precipitation` (mm) and `activity` (0 to 510).

    Examples
    --------
    >>> import gamboost as gb
    >>> gb.datasets.roe_deer_simulated()["animal"].nunique()
    40
    """
    kinds = dict.fromkeys(["animal", "sex", "age", "collar"], "category")
    return _simulated("roe_deer_simulated.csv.gz", truth, dtype=kinds)


def dvc_simulated(truth: bool = False) -> pd.DataFrame:
    """Simulated daily deer-vehicle collisions, laid out as by `fetch_dvc`.

    Parameters
    ----------
    truth : bool
        Add `true_mean` and `true_size` of each day's negative binomial distribution.

    Examples
    --------
    >>> import gamboost as gb
    >>> list(gb.datasets.dvc_simulated().columns)
    ['date', 'year', 'doy', 'collisions']
    """
    return _simulated("dvc_simulated.csv", truth, parse_dates=["date"])


def fetch_milan() -> pd.DataFrame:
    """Real daily deaths, air pollution and weather in Milan, 1980-1989.

    From Vigotti, Rossi, Bisanti, Zanobetti and Schwartz (1996), by way of the R
    package SemiPar. Six SO2 values are negative and eight humidities are 0, as
    published.

    Returns
    -------
    pandas.DataFrame
        3,652 days: `date`, `time`, `doy`, `weekday`, `holiday`, `temp`, `humidity`,
        `SO2`, `TSP`, `deaths` and `resp_deaths`.

    Examples
    --------
    >>> import gamboost as gb
    >>> len(gb.datasets.fetch_milan())  # doctest: +SKIP
    3652
    """
    raw = pd.read_csv(_fetch("milan.mort.txt.gz"), sep=r"\s+")
    date = pd.Timestamp("1979-12-31") + pd.to_timedelta(raw["day.num"], unit="D")
    columns = {
        "date": date,
        "time": raw["day.num"],
        "doy": date.dt.day_of_year.astype("int64"),
        "weekday": pd.Categorical.from_codes(raw["day.of.week"] - 1, dtype=_WEEK),
        "holiday": raw["holiday"],
        "temp": raw["mean.temp"],
        "humidity": raw["rel.humid"],
        "SO2": raw["SO2"],
        "TSP": raw["TSP"],
        "deaths": raw["tot.mort"],
        "resp_deaths": raw["resp.mort"],
    }
    return pd.DataFrame(columns)


def fetch_dvc() -> pd.DataFrame:
    """Real daily deer-vehicle collisions in Bavaria, in 2006 and 2009.

    From Hothorn, Brandl and Müller (2012), by way of the R package ctm. Day 365 is 0
    in both years, which looks like a day not recorded: leave it out.

    Returns
    -------
    pandas.DataFrame
        730 days: `date`, `year`, `doy` and `collisions`.

    Examples
    --------
    >>> import gamboost as gb
    >>> len(gb.datasets.fetch_dvc())  # doctest: +SKIP
    730
    """
    slots = _read_r("DVC.Rda")
    years = []
    for year, name in ((2006, "x06"), (2009, "x09")):
        counts = np.asarray(slots[name]).sum(axis=1).astype("int64")
        days = pd.date_range(f"{year}-01-01", periods=len(counts))
        doy = np.arange(len(counts)) + 1
        columns = {"date": days, "year": year, "doy": doy, "collisions": counts}
        years.append(pd.DataFrame(columns))
    return pd.concat(years, ignore_index=True)


def fetch_red_deer() -> pd.DataFrame:
    """Real activity of one red deer in the Alps, every three minutes for 20 months.

    From Thomas Ruf, by way of the R package lomb.

    Returns
    -------
    pandas.DataFrame
        293,826 rows: `time`, `doy`, `hour`, `year`, `temp` (of the collar, °C) and
        `activity` (0 to 100).

    Examples
    --------
    >>> import gamboost as gb
    >>> len(gb.datasets.fetch_red_deer())  # doctest: +SKIP
    293826
    """
    raw = _read_r("deerdat.RData")["deerdat"].reset_index(drop=True)
    time = pd.to_datetime(raw["Zeit"].astype(str))
    columns = {
        "time": time,
        "doy": time.dt.day_of_year.astype("int64"),
        "hour": time.dt.hour + time.dt.minute / 60,
        "year": time.dt.year.astype("int64"),
        "temp": raw["RepeaterTemp"].astype(float),
        "activity": raw["Akt"].astype(float).round(2),
    }
    return pd.DataFrame(columns)


def _extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"Real data need the package {module}. Run: pip install pooch rdata"
        ) from None


def _read_r(name: str) -> dict[str, Any]:
    path = _fetch(name)
    with warnings.catch_warnings(action="ignore"):  # about R classes that it leaves raw
        return _extra("rdata").read_rda(path)


def _fetch(name: str) -> Path:
    place, digest = _SOURCES[name]
    url = f"{_HOST}/{place}/{name}"
    cache = os.environ.get("GAMBOOST_DATA") or _extra("pooch").os_cache("gamboost")
    folder = Path(cache).expanduser()
    path = folder / name
    if not path.exists():
        try:
            _extra("pooch").retrieve(url, f"sha256:{digest}", fname=name, path=folder)
        except (OSError, ValueError) as error:
            cause = "perhaps you are offline"
            if "SHA256" in str(error):
                cause = "it failed its SHA-256 hash check"
            raise DataError(
                f"Could not download {name}: {cause} ({type(error).__name__}). Get "
                f"{url} by other means, and put it in {folder} or in a folder that you "
                "name in the environment variable GAMBOOST_DATA."
            ) from None
    if hashlib.sha256(path.read_bytes()).hexdigest() != digest:
        raise DataError(
            f"{path} fails its SHA-256 hash check. Delete it, so that it is downloaded "
            "again."
        )
    return path
