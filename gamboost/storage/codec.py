"""Objects as plain JSON values plus arrays, and back, by way of the schema."""

import dataclasses
import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.families import from_statsmodels
from gamboost.families.catalogue import read_family
from gamboost.families.family import Family, loss_of
from gamboost.families.links import IDENTITY
from gamboost.inputs.expressions import Memory, look_up
from gamboost.inputs.zones import known_zone, nameable
from gamboost.storage.indexes import put_together, take_apart
from gamboost.storage.schema import RECORDS

_NAMES = {record.holder: name for name, record in RECORDS.items()}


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
                return {
                    "is": "dict",
                    "value": [[self(k), self(v)] for k, v in value.items()],
                }
            case np.ndarray() if value.dtype.kind != "O":
                # Two fits of one model share their rows, which are written once.
                number = self._numbers.setdefault(id(value), len(self.arrays))
                if number == len(self.arrays):
                    self.arrays.append(value)
                return {"is": "array", "value": number}
            case pd.Timestamp() | np.datetime64():
                stamp = pd.Timestamp(value)
                zone = stamp.tz and str(nameable(stamp.tz))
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
            value = dataclasses.replace(
                value, own_functions=dict.fromkeys(value.own_functions)
            )
        name = _NAMES[type(value)]
        fields = RECORDS[name].fields.items()
        return {"is": name} | {
            key: self(getattr(value, attribute)) for key, attribute in fields
        }

    def _index(self, index: pd.Index) -> dict[str, Any]:
        levels = [take_apart(index.get_level_values(k)) for k in range(index.nlevels)]
        return {"is": "labels", "value": self([levels, list(index.names)])}

    def _family(self, family: Any) -> dict[str, Any]:
        if isinstance(family, from_statsmodels.Statsmodels) and (
            parts := from_statsmodels.describe(family.wrapped)
        ):
            return {"is": "statsmodels family", "value": self(parts)}
        loss = loss_of(family)
        links = [parameter.link for parameter in loss.parameters]
        identity = links == [IDENTITY]
        saved = {
            "name": type(family).__name__,
            "shown": repr(family),
            "identity": identity,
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
            return record.holder(
                **{attribute: fields[key] for key, attribute in record.fields.items()}
            )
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
                zone = content[1] and known_zone(content[1])
                return stamp.tz_convert(zone) if zone else stamp
            case "day":
                return datetime.date.fromisoformat(content)
            case "duration":
                return pd.Timedelta(content)
            case "labels":
                levels = list(map(put_together, content[0]))
                if len(levels) == 1:
                    return levels[0].rename(content[1][0])
                return pd.MultiIndex.from_arrays(levels, names=content[1])
            case "statsmodels family":
                return read_family(from_statsmodels.rebuild(*content))
            case "own family":
                return (
                    _AbsentFamily(**content)
                    if self._family is None
                    else read_family(self._family)
                )
        raise ValueError(f"it names the unknown type {value['is']!r}")
