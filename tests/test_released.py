"""A program written against a release keeps working; see `released/record.py`."""

import json
from pathlib import Path

import pytest
from released import program, record

FILES = sorted((Path(__file__).parent / "released").glob("*.json"))
RECORDS = {file.stem: json.loads(file.read_text("utf-8")) for file in FILES}


def is_optional(parameter):
    _, kind, default = parameter
    return kind == "VAR_KEYWORD" or default is not None


def accepts_old_calls(old, new):
    """Whether old parameters keep place and default, and new ones are optional."""
    positional = [p for p in old if "POSITIONAL" in p[1]]
    return (
        new[: len(positional)] == positional
        and all(p in new for p in old)
        and all(is_optional(p) for p in new if p not in old)
    )


def agree(old, new):
    if isinstance(old, dict):
        return list(old) == list(new) and all(agree(old[k], new[k]) for k in old)
    if isinstance(old, list):
        return len(old) == len(new) and all(map(agree, old, new))
    if isinstance(old, float):
        return new == pytest.approx(old, rel=1e-6, abs=1e-9, nan_ok=True)
    return old == new


@pytest.mark.parametrize("version", RECORDS)
def test_every_released_name_takes_the_same_calls(version):
    broken = []
    for path, promised in RECORDS[version]["interface"].items():
        offered = record.interface(path)
        broken += [
            f"{path} {name}"
            for name, old in promised.items()
            if name not in offered
            or (old is None) != (offered[name] is None)
            or (old is not None and not accepts_old_calls(old, offered[name]))
        ]
    assert not broken


@pytest.mark.filterwarnings("ignore::gamboost.GamboostWarning")
@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_a_released_program_gives_the_same_numbers(part):
    prefix = f"{part.__name__}: "
    outputs = {prefix + name: record.plain(value) for name, value in part()}
    for promised in (released["outputs"] for released in RECORDS.values()):
        names = [name for name in promised if name.startswith(prefix)]
        assert [n for n in names if not agree(promised[n], outputs[n])] == []


def test_the_guard_notices_a_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_old_calls([a, b], [a, b, ["c", "KEYWORD_ONLY", "0"]])
    for broken in (
        [a],
        [b, a],
        [a, [*b[:2], "2"]],
        [a, b, ["c", "KEYWORD_ONLY", None]],
    ):
        assert not accepts_old_calls([a, b], broken)
    assert not agree({"x": [1.0, 2.0]}, {"x": [1.0, 2.001]})
    assert "0.1.0" in RECORDS
