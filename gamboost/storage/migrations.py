"""From the content of each older format version to that of the next.

These work on the JSON values alone, so no change in the code can affect them.
"""

import re
from collections.abc import Callable
from functools import partial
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
_ADDED_IN_3: dict[str, Fields] = {
    "Inference": {"checks": None, "autocorrelated": ""},
    "JointFit": {"marginal": None, "calibration": None},
    "Overview": {"reading": "", "footprints": None},
    "Predictor": {"intercept": True},
    "TransformationModel": {"atoms": None},
    "Shape": {"at": None},
    "Spline": {"most_knots": 0, "adaptive": False},
    "Term": {"shrinkable": False},
    "Training": {"reading": "", "scale": None, "cov_type": None},
    "Varying": {"separate": False},
}
_ADDED_IN_4: dict[str, Fields] = {
    **{name: {"on_ranks": False} for name in ("Spline", "Anchored", "ZeroMean")},
    "BoostedFit": {"no_refit": ""},
    "Term": {"implied": False, "left_out": False},
    "Memory": {"fills": {"is": "dict", "value": []}},
    "Radial": {"plane": False},
    "Series": {"whole": None},
    "Correlated": {"axes": None},
    "Statistics": {"quasi_llf": {"is": "float", "value": "nan"}},
    "JointFit": {"evidence": {"is": "dict", "value": []}},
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
        new["statistics"] = _statistics(dict(new.pop("final")["value"]))
    if new["is"] == "NestedReplicates":
        new["fit"], new["description"] = new.pop("results"), new.pop("method")
        new |= {"reason": "", "hazards": None}
    if new["is"] == "index":
        levels, names = new["value"]
        parts = [["values", level, None] for level in levels]
        return {"is": "labels", "value": [parts, names]}
    if new["is"] == "Response":
        new |= {"strata": None, "event_code": 1, "longest": None}
    if new["is"] == "Variable":
        new["part"] = None
    if new["is"] == "CoxPH":
        new["ties"] = "breslow"
    if new["is"] == "Path":
        new["constants"] = None
    if new["is"] == "Training":
        new |= {"precision": None, "counted": False, "labelled": True}
    if new["is"] == "Term":
        return _each_record(new, partial(_with_wishes, term=new))
    if new["is"] == "Spline":  # that of a transformation model's response is in no term
        new |= {"default_knots": False, "followed": False}
    return new


def _statistics(known: Fields) -> Fields | None:
    if not known:
        return None
    baselines = None
    if "baseline" in known:  # version 1 does not say where follow-up ends
        times, log_hazard = known["baseline"]["value"]
        end = {"is": "float", "value": "inf"}
        only = {"is": "Baseline", "times": times, "log_hazard": log_hazard}
        baselines = {"is": "dict", "value": [[0, only | {"follow_up": end}]]}
    kept = {"llf": known["llf"], "family": known.get("family"), "baselines": baselines}
    later = ("deviance", "null_deviance", "pearson", "events")
    absent = {name: {"is": "float", "value": "nan"} for name in later}
    return {"is": "Statistics"} | kept | absent


def _with_wishes(record: Fields, term: Fields) -> Fields:
    """What the formula asked of a basis, which version 1 keeps only in its label."""
    if record["is"] == "Spline":
        return record | {"default_knots": not re.search(r"[(, ]knots=", term["label"])}
    if record["is"] in ("Linear", "Contrasts"):
        label = term["label"]
        name = record["variable"]["expression"] if record["is"] == "Contrasts" else ""
        shaped = name and re.search(rf"bmono\([^()]*{re.escape(name)}", label)
        asked = re.search(r"bols\((?:[^()]|\([^()]*\))*\b(df|lam|lambda)=", label)
        return record | {"penalised": bool(shaped or asked)}
    return record


def _from_version_2(old: Fields) -> Fields:
    new = dict(old)
    if old["is"] == "JointFit":  # its λ went by label, with 0 for an unpenalised term
        values = [lam for _, lam in old["lam"]["value"] if lam]
        new["lam"] = new["unconstrained_lam"] = {"is": "numbers", "value": values}
        new |= {"aic_df": old["total_edf"], "scale_source": "", "design_effect": 1.0}
        if training := old["model"]["training"]:  # it was fitted as if by this choice
            unchanged = None if training["scheme"]["units"] else "nonrobust"
            new["model"]["training"] = training | {"cov_type": unchanged}
    if old["is"] == "Inference":
        resampling = new.pop("resampling")
        new |= {"method": resampling and f"resample {resampling}"}
    if old["is"] == "Statistics":
        new |= {"stable_pearson": old["pearson"], "scale": None}
    return new | _ADDED_IN_3.get(old["is"], {})


def _from_version_3(old: Fields) -> Fields:
    new = old | _ADDED_IN_4.get(old["is"], {})
    if old["is"] == "BoostedFit":  # its comparison with the joint fit is gone
        new = {k: v for k, v in new.items() if k not in ("disagreeing", "notes")}
    if "predictors" in old:  # a model, which does not know how its weights were given
        new["weight_columns"] = {"is": "tuple", "value": ["weights="]}
        new["log_exposure"] = None
    if old["is"] == "Training":
        new["given_weights"] = old["precision"] or old["weights"]
    return new


MIGRATIONS: dict[int, Callable[[Any], Any]] = {
    1: lambda content: _each_record(content, _from_version_1),
    2: lambda content: _each_record(content, _from_version_2),
    3: lambda content: _each_record(content, _from_version_3),
}
