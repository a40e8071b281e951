"""Write down what a release promises: `python tests/released/record.py`.

Run it once for each release, with that release installed, and never again.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    """The name, the kind and the default of each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """A class's own public members: a method's parameters, or None for an attribute."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gamboost")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        name: parameters(member) if inspect.isroutine(member) else None
        for name, member in found.items()
    }


def interface(path):
    """How a public name is called, and what a class offers."""
    import gamboost as gb

    public = resolve(path)
    if not inspect.isclass(public):
        return {"": parameters(public)} if callable(public) else {}
    # Users make families and estimators; the package makes everything else.
    made = issubclass(public, gb.Family) or path.endswith(("LSS", "sor", "fier"))
    return members(public) | ({"": parameters(public)} if made else {})


def plain(value):
    """An output as JSON values."""
    if isinstance(value, pd.DataFrame):
        columns = {str(name): plain(value[name].to_numpy()) for name in value}
        return {"index": list(map(str, value.index)), "columns": columns}
    if isinstance(value, pd.Series):
        return {"index": list(map(str, value.index)), "values": plain(value.to_numpy())}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list):
        return list(map(plain, value))
    return float(f"{value:.10g}") if isinstance(value, float) else value


def public_paths(api_page):
    paths = re.findall(r"^::: (\S+)", api_page.read_text("utf-8"), re.MULTILINE)
    for module in ("gamboost", "gamboost.datasets", "gamboost.sklearn"):
        paths += [f"{module}.{n}" for n in importlib.import_module(module).__all__]
    return sorted(set(paths))


def lines(entries):
    return ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())


if __name__ == "__main__":
    sys.path.insert(0, str(HERE))
    import program

    import gamboost as gb

    page = Path(gb.__file__).parents[1] / "docs" / "api.md"
    names = {path: interface(path) for path in public_paths(page)}
    outputs = {
        f"{part.__name__}: {name}": plain(value)
        for part in program.PARTS
        for name, value in part()
    }
    with open(HERE / f"{gb.__version__}.json", "x", encoding="utf-8") as file:
        file.write(f'{{"interface": {{\n{lines(names)}\n}},\n')
        file.write(f'"outputs": {{\n{lines(outputs)}\n}}}}\n')
