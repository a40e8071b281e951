"""Check the options of a base-learner call, and hand each margin its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from formulaic.transforms import ContrastsRegistry

from gamboost import _limits
from gamboost._errors import (
    DataError,
    FormulaError,
    check_between,
    check_choice,
    check_count,
    is_number,
    suggest,
)
from gamboost._types import Array
from gamboost.data.variables import CONTRASTS, Variable
from gamboost.learners.constraints import SHAPES, Shape

Options = dict[str, Any]
_PAIRABLE = {"degree", "differences", "cyclic", "boundary_constraints"}
_PAIRABLE |= {"constraint", "lam2", "at"}
_PAIRABLE |= {"k", "bs", "fx", "m", "mc", "xt"}  # those of R's terms
_BY_MARGIN = _PAIRABLE | {"knots", "boundary_knots", "cons_arg"}


def _is_sequence(value: Any) -> bool:
    if isinstance(value, str | Mapping):
        return False
    return bool(getattr(value, "ndim", hasattr(value, "__len__")))


def for_margin(options: Options, variables: list[Variable], position: int) -> Options:
    """The options of one margin, from values given for all, by name or as a pair."""
    margin: Options = {}
    names = [variable.name for variable in variables]
    for option, value in options.items():
        if option in _BY_MARGIN and option != "xt" and isinstance(value, Mapping):
            by_name = option != "cons_arg" or value.keys() & set(names)
            if by_name and (unknown := [key for key in value if key not in names]):
                raise FormulaError(
                    f"{option} names {unknown[0]!r}, which is not a variable of this "
                    f"term. {suggest(unknown[0], names)}"
                )
            if by_name and option == "constraint":
                value = value.get(names[position], "none")
            elif by_name:
                value = value.get(names[position])
        elif len(variables) > 1 and _is_pair(option, value, variables):
            value = list(value)[position]
        if value is not None:
            margin[option] = value
    return margin


def _is_pair(option: str, value: Any, variables: list[Variable]) -> bool:
    if option not in _BY_MARGIN or not _is_sequence(value):
        return False
    if len(value) != len(variables):
        return False
    if option in _PAIRABLE or any(
        v is None or _is_sequence(v) or isinstance(v, Mapping) for v in value
    ):
        return True
    if option != "knots" or not all(
        is_number(v) and v == int(v) and v >= 0 for v in value
    ):
        return False
    if all(v.low < place < v.high for v in variables for place in value):
        names = [variable.name for variable in variables]
        raise FormulaError(
            f"knots={tuple(value)} could be two counts or two positions. Write "
            f"knots={dict(zip(names, value, strict=True))} for counts, or "
            f"{dict.fromkeys(names, tuple(value))} for positions."
        )
    return True


def flag(options: Options, name: str, default: bool = False) -> bool:
    value = options.get(name, default)
    if not isinstance(value, bool | np.bool_):
        raise FormulaError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def count(options: Options, name: str, default: int, low: int, high: int) -> int:
    return check_count(name, options.get(name, default), low, high, FormulaError)


def breaks(
    options: Options, variable: Variable, ends: tuple[float, float] | None = None
) -> Array:
    """The boundary knots, by default `ends` or the range, and the inner ones."""
    if "boundary_knots" in options:
        boundary = _positions(options, "boundary_knots", variable)
        if len(boundary) != 2 or boundary[0] >= boundary[1]:
            raise FormulaError("boundary_knots must be (lower, upper), in that order.")
    else:
        boundary = np.array(ends or (variable.low, variable.high))
    points = through(options, variable)
    if points is not None and not flag(options, "cyclic"):
        reach = np.r_[boundary, points[:, 0]]
        boundary = np.array([reach.min(), reach.max()])
    if variable.low == variable.high:
        raise DataError(
            f"{variable.name!r} is constant, so there is no curve to fit. Remove it."
        )
    if not _is_sequence(options.get("knots")):
        inner = count(options, "knots", 20, 0, _limits.LEARNER_COLUMNS)
        return np.linspace(boundary[0], boundary[1], inner + 2)
    knots = np.sort(_positions(options, "knots", variable))
    joined = np.concatenate([boundary[:1], knots, boundary[1:]])
    if (np.diff(knots) <= 0).any() or (np.diff(joined) < 0).any():
        raise FormulaError(
            f"the knots of {variable.name!r} must differ from each other and lie "
            "between its boundary knots, "
            f"{variable.decode(boundary).tolist()}."
        )
    return joined


def leaves_knots_open(options: Options) -> bool:
    """Whether the fit may choose them. A given lam has a meaning only on fixed ones."""
    knots = options.get("knots", "auto")
    return isinstance(knots, str) and knots == "auto" and "lam" not in options


def through(options: Options, variable: Variable) -> Array | None:
    """The points through which a curve must pass, as rows of x and y."""
    if (option := options.get("through")) is None:
        return None
    try:
        pairs = list(option) if _is_sequence(next(iter(option))) else [option]
        x, y = zip(*pairs, strict=True)
        points = np.column_stack([variable.positions(x), np.array(y, dtype=float)])
        points = np.unique(points, axis=0)
        if np.isfinite(points).all() and np.diff(points[:, 0]).all():
            return points
    except (TypeError, ValueError, StopIteration):
        pass
    raise FormulaError(
        f"through must be a point ({variable.name}, value) or a list of them at "
        f"different places, not {option!r}."
    )


def check_levels(variable: Variable) -> None:
    if len(variable.levels) < 2:
        raise DataError(
            f"{variable.name!r} has the single level {variable.levels[0]!r} in the "
            "rows used, so there is nothing to compare. Remove it."
        )


def centres(options: Options, names: list[str]) -> int | Array:
    """The number of a radial basis's knots, or a row for each."""
    knots = options.get("knots", 100)
    if not _is_sequence(knots):
        return check_count("knots", knots, 3, _limits.LEARNER_COLUMNS, FormulaError)
    if set(getattr(knots, "columns", ())) >= set(names):
        knots = knots[names]
    try:
        places = np.array(knots, dtype=float).reshape(len(knots), len(names))
        if np.isfinite(places).all() and len(places) <= _limits.LEARNER_COLUMNS:
            return places
    except (TypeError, ValueError):
        pass
    raise FormulaError(
        f"knots must be a number, or a matrix with {len(names)} column(s) and at most "
        f"the limit of {_limits.LEARNER_COLUMNS:,} rows."
    )


def coding(contrast: Any, variable: Variable) -> tuple[Array, list[str]] | None:
    """A factor's contrasts and their names; None for the treatment ones."""
    levels = [str(level) for level in variable.levels]
    if len(levels) > _limits.LEARNER_COLUMNS:  # refused later, for any contrasts
        return None
    if isinstance(contrast, str):
        name = contrast.removeprefix("contr.").lower()
        name = check_choice("contrasts.arg", name, [*CONTRASTS, "dummy"], FormulaError)
        if name == "treatment" or len(levels) < 2:
            return None
        if name == "dummy":
            return np.eye(len(levels)), [f"{variable.name}[{k}]" for k in levels]
        kind = getattr(ContrastsRegistry, name.replace("sas", "SAS"))()
        table = kind.get_coding_matrix(levels)
        pattern = kind.get_factor_format(levels)
        names = [pattern.format(name=variable.name, field=k) for k in table]
        return np.array(table, dtype=float), names
    matrix = np.array(contrast, dtype=float)
    if (
        matrix.ndim != 2
        or len(matrix) != len(levels)
        or np.linalg.matrix_rank(matrix) < matrix.shape[1]
    ):
        raise FormulaError(
            "contrasts.arg must be a name, or a matrix of independent columns with a "
            f"row for each of the {len(levels)} levels of {variable.name!r}."
        )
    return matrix, [f"{variable.name}[{k}]" for k in range(matrix.shape[1])]


def lag_breaks(options: Options, first: int, last: int) -> Array:
    """Whole lags, by default closer together where effects change fastest."""
    knots = options.get("lag_knots", 8)
    if _is_sequence(knots):
        inner = [check_count("lag_knots", k, first, last, FormulaError) for k in knots]
        return np.union1d([float(first), last], inner)
    most = check_count("lag_knots", knots, 0, _limits.LAGS, FormulaError) + 1
    gaps = min(most, last - first)
    spread = np.expm1(np.linspace(np.log1p(first), np.log1p(last), gaps + 1))
    return np.unique(np.maximum(spread.round(), first + np.arange(gaps + 1)))


def _positions(options: Options, name: str, variable: Variable) -> Array:
    try:
        values = variable.positions(options[name])
        if values.ndim == 1 and np.isfinite(values).all():
            return values
    except (TypeError, ValueError, OverflowError):
        pass
    raise FormulaError(
        f"{name} must be a list of {variable.kind}s in the units of "
        f"{variable.name!r}, not {options[name]!r}."
    )


def shape(options: Options) -> Shape:
    """The shape of one margin of bmono."""
    constraint = options.get("constraint", "increasing")
    parts = constraint if _is_sequence(constraint) else [constraint]
    joined = "+".join(map(str, parts))
    names = [
        check_choice("constraint", name.strip(), [*SHAPES, "none"], FormulaError)
        for name in joined.split("+")
    ]
    solver = options.get("type", "quad.prog")
    check_choice("type", solver, ("quad.prog", "iterative"), FormulaError)
    enforce = options.get("enforce", "step")
    check_choice("enforce", enforce, ("step", "total"), FormulaError)
    strength = options.get("lam2", 1e6)
    if is_number(strength) and strength == 0:
        names, strength = [], 1e6
    strength = check_between("lam2", strength, 0, error=FormulaError)
    return Shape(
        tuple(dict.fromkeys(name for name in names if name != "none")),
        *_bounds(options.get("bounds", (None, None))),
        total=enforce == "total",
        strength=strength if solver == "iterative" else np.inf,
        niter=count(options, "niter", 10, 1, 10_000),
    )


def with_place(shape: Shape, options: Options, variable: Variable) -> Shape:
    """With the place of its peak or valley, if that is given."""
    if (at := options.get("at")) is None or not shape.turn:
        return shape
    if not variable.is_factor:
        return replace(shape, at=float(_positions({"at": [at]}, "at", variable)[0]))
    if at not in variable.levels:
        raise FormulaError(f"at names no level. {suggest(at, variable.levels)}")
    return replace(shape, at=float(variable.levels.index(at)))


def _bounds(bounds: Any) -> tuple[float, float]:
    if _is_sequence(bounds) and len(bounds) == 2:
        lower, upper = bounds
        lower = -np.inf if lower is None else lower
        upper = np.inf if upper is None else upper
        if all(
            is_number(v) or (isinstance(v, float) and np.isinf(v))
            for v in (lower, upper)
        ):
            return float(lower), float(upper)
    raise FormulaError(
        f"bounds must be (lower, upper), each a number or None, not {bounds!r}."
    )


def stiff_ends(
    options: Options, shape: Shape, inner: int, degree: int
) -> tuple[tuple[int, int], int]:
    """How many differences to hold near zero at each end, and their order."""
    cons_arg = options.get("cons_arg", {})
    if not flag(options, "boundary_constraints"):
        if "boundary_constraints" not in options and "cons_arg" in options:
            raise FormulaError(
                "cons_arg has no effect without boundary_constraints=True."
            )
        return (0, 0), 1
    if not isinstance(cons_arg, Mapping) or cons_arg.keys() - {"n", "diff_order"}:
        raise FormulaError(
            f"cons_arg must be like dict(n=(3, 3), diff_order=1), not {cons_arg!r}."
        )
    cons_arg = {name: value for name, value in cons_arg.items() if value is not None}
    order = count(cons_arg, "diff_order", 2 if shape.restricts(2) else 1, 1, 2)
    # The slope at a boundary takes in degree - 1 differences; fewer leave it tilted.
    least = degree - 1 if order == 1 else 0
    n = cons_arg.get("n", min(max(inner // 10, 1, least), inner + 1))
    n = list(n) if _is_sequence(n) else [n, n]
    if len(n) != 2:
        raise FormulaError("n in cons_arg must be one number, or one for each end.")
    first, last = (check_count("n", k, 0, inner + 1, FormulaError) for k in n)
    return (first, last), order
