"""From the content of each older format version to that of the next.

These work on the JSON values alone, so no change in the code can affect them.
"""

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]

_RENAMED_IN_2 = {
    "GAMBoost": "AdditiveModel",
    "GLMBoost": "LinearModel",
    "GAMBoostLSS": "LocationScaleModel",
    "CTM": "TransformationModel",
    "GAMBoostResults": "BoostedFit",
    "GLMBoostResults": "BoostedFit",
    "LSSResults": "BoostedFit",
    "CTMResults": "BoostedFit",
    "CVRisk": "Validation",
    "Bands": "NestedReplicates",
}


def _each_record(value: Any, change: Callable[[Fields], Fields]) -> Any:
    if isinstance(value, list):
        return [_each_record(item, change) for item in value]
    if isinstance(value, dict):
        return change({key: _each_record(item, change) for key, item in value.items()})
    return value


def _from_version_1(old: Fields) -> Fields:
    new = {key.removeprefix("_"): value for key, value in old.items()}
    new["is"] = _RENAMED_IN_2.get(old["is"], old["is"])
    if new["is"] == "BoostedFit":
        known = dict(new.pop("final")["value"])
        blank = {"is": "Statistics", "family": None, "baseline": None}
        new["statistics"] = blank | known if known else None
    if new["is"] == "NestedReplicates":
        new["fit"], new["description"] = new.pop("results"), new.pop("method")
    return new


MIGRATIONS: dict[int, Callable[[Any], Any]] = {
    1: lambda content: _each_record(content, _from_version_1),
}
