"""Objects as plain JSON values plus arrays, and back, by way of the schema."""

import dataclasses
import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.data.expressions import Memory, look_up
from gamboost.data.zones import known_zone, nameable
from gamboost.families import from_statsmodels
from gamboost.families.catalogue import read_family
from gamboost.families.family import Family, loss_of
from gamboost.families.links import IDENTITY
from gamboost.storage.schema import RECORDS

_NAMES = {record.holder: name for name, record in RECORDS.items()}


def _take_apart(index: pd.Index) -> list[Any]:
    if isinstance(index, pd.CategoricalIndex):
        return ["categories", index.codes, _take_apart(index.categories), index.ordered]
    if isinstance(index, pd.IntervalIndex):
        left, right = _take_apart(index.left), _take_apart(index.right)
        return ["intervals", left, right, index.closed]
    if isinstance(index, pd.PeriodIndex):
        return ["periods", index.asi8, str(index.dtype)]
    if isinstance(index, pd.DatetimeIndex):
        zone = str(nameable(index.tz)) if index.tz else None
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


def _put_together(parts: list[Any]) -> pd.Index:
    match parts:
        case ["categories", codes, categories, ordered]:
            labels = pd.Categorical.from_codes(
                codes, _put_together(categories), ordered
            )
            return pd.CategoricalIndex(labels)
        case ["intervals", left, right, closed]:
            left, right = _put_together(left), _put_together(right)
            return pd.IntervalIndex.from_arrays(left, right, closed)
        case ["periods", ordinals, dtype]:
            periods = pd.arrays.PeriodArray(ordinals, pd.api.types.pandas_dtype(dtype))
            return pd.PeriodIndex(periods)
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
            dtype = None if dtype == "str" else dtype
            return pd.Index(values, dtype=dtype, tupleize_cols=False)
    raise ValueError("it has an index of an unknown kind")


class _AbsentFamily(Family):
    """Stands in for a user's own family, whose code the file cannot hold."""

    def __init__(self, name: str, shown: str, identity: bool) -> None:
        self.saved = {"name": name, "shown": shown, "identity": identity}

    def __repr__(self) -> str:
        return str(self.saved["shown"])

    def _missing(self, *arguments: Any) -> Array:
        raise FitError(
            f"This needs the family {self!r}, and a saved file holds no code. Load it "
            f"with gb.load(path, family={self.saved['name']}(...))."
        )

    loss = negative_gradient = start = _missing  # type: ignore[assignment]

    def response(self, f: Array) -> Array:
        return f if self.saved["identity"] else self._missing()


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._numbers: dict[int, int] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind not in "mM":
            value = value.item()
        if type(value) in _NAMES:
            return self._record(value)
        match value:
            case float() if not np.isfinite(value):
                return {"is": "float", "value": str(value)}
            case None | bool() | int() | float() | str():
                return value
            case list():
                return list(map(self, value))
            case tuple():
                return {"is": "tuple", "value": list(map(self, value))}
            case dict():
                pairs = [[self(k), self(v)] for k, v in value.items()]
                return {"is": "dict", "value": pairs}
            case np.ndarray() if value.dtype.kind != "O":
                # Two fits of one model share their rows, which are written once.
                number = self._numbers.setdefault(id(value), len(self.arrays))
                if number == len(self.arrays):
                    self.arrays.append(value)
                return {"is": "array", "value": number}
            case pd.Timestamp() | np.datetime64():
                stamp = pd.Timestamp(value)
                zone = str(nameable(stamp.tz)) if stamp.tz else None
                return {"is": "date", "value": [stamp.isoformat(), zone]}
            case datetime.date() if type(value) is datetime.date:
                return {"is": "day", "value": value.isoformat()}
            case pd.Timedelta() | np.timedelta64():
                return {"is": "duration", "value": pd.Timedelta(value).isoformat()}
            case pd.Index():
                return self._index(value)
            case Family():
                return self._family(value)
        raise FitError(
            f"The formula uses a {type(value).__name__} from its context, which a file "
            "cannot hold. Use numbers, text or arrays, or compute a column first."
        )

    def _record(self, value: Any) -> dict[str, Any]:
        if isinstance(value, Memory):
            names_only = dict.fromkeys(value.own_functions)
            value = dataclasses.replace(value, own_functions=names_only)
        name = _NAMES[type(value)]
        record = {"is": name}
        for key, attribute in RECORDS[name].fields.items():
            record[key] = self(getattr(value, attribute))
        return record

    def _index(self, index: pd.Index) -> dict[str, Any]:
        levels = [_take_apart(index.get_level_values(k)) for k in range(index.nlevels)]
        return {"is": "labels", "value": self([levels, list(index.names)])}

    def _family(self, family: Any) -> dict[str, Any]:
        if isinstance(family, from_statsmodels.Statsmodels):
            parts = from_statsmodels.describe(family.wrapped)
            if parts is not None:
                return {"is": "statsmodels family", "value": self(parts)}
        links = [parameter.link for parameter in loss_of(family).parameters]
        saved = {
            "name": type(family).__name__,
            "shown": repr(family),
            "identity": links == [IDENTITY],
        }
        return {"is": "own family", "value": self(getattr(family, "saved", saved))}


class Decoder:
    def __init__(
        self,
        read_array: Callable[[int], Array],
        context: Mapping[str, Any],
        family: Any,
    ) -> None:
        self._read_array, self._context, self._family = read_array, context, family

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self, value))
        if not isinstance(value, dict):
            return value
        fields = {name: self(item) for name, item in value.items() if name != "is"}
        if value["is"] == "Memory":
            fields["own_functions"] = {
                name: look_up(name, self._context) for name in fields["own_functions"]
            }
        if record := RECORDS.get(value["is"]):
            attributes = {name: fields[key] for key, name in record.fields.items()}
            return record.holder(**attributes)
        content = fields["value"]
        match value["is"]:
            case "float":
                return float(content)
            case "tuple":
                return tuple(content)
            case "dict":
                return dict(content)
            case "array":
                return self._read_array(content)
            case "numbers":  # an array that a migration made
                return np.array(content, dtype=float)
            case "date":
                stamp = pd.Timestamp(content[0])
                zone = known_zone(content[1]) if content[1] else None
                return stamp.tz_convert(zone) if zone else stamp
            case "day":
                return datetime.date.fromisoformat(content)
            case "duration":
                return pd.Timedelta(content)
            case "labels":
                levels = list(map(_put_together, content[0]))
                if len(levels) == 1:
                    return levels[0].rename(content[1][0])
                return pd.MultiIndex.from_arrays(levels, names=content[1])
            case "statsmodels family":
                return read_family(from_statsmodels.rebuild(*content))
            case "own family":
                if self._family is None:
                    return _AbsentFamily(**content)
                return read_family(self._family)
        raise ValueError(f"it names the unknown type {value['is']!r}")
