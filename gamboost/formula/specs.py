"""What a parsed formula consists of, and which arguments each base-learner takes."""

import ast
import copy
import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from gamboost import _limits
from gamboost._errors import FormulaError, suggest
from gamboost.formula import signatures
from gamboost.formula.spelling import (
    mask,
    name_of,
    parse_expression,
    quote,
    text_of,
    unmask,
)


def _options(learner: Any) -> tuple[str, ...]:
    parameters = inspect.signature(learner).parameters.values()
    named = (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return tuple(parameter.name for parameter in parameters if parameter.kind in named)


ARGUMENTS = {
    name: _options(getattr(signatures, name))
    for name in ("bols", "brandom", "bbs", "bmono", "bmrf", "blag", "brad", "buser")
}
ARGUMENTS["bspatial"] = ARGUMENTS["bbs"]
ARGUMENTS["bmono"] += tuple(name for name in ARGUMENTS["bbs"] if name != "center")
R_TERMS = {
    name: tuple(dict.fromkeys(_options(getattr(signatures, name)) + shared))
    for name in ("s", "te", "ti")
    for shared in [(*ARGUMENTS["bbs"], *ARGUMENTS["bmono"], "sp", "np", "d")]
}
R_TERMS["ar1"] = ("within",)
_VARIABLE_COUNTS: dict[str, tuple[int, ...]] = {
    "ar1": (1,),
    **dict.fromkeys(("te", "ti"), (1, 2, 3)),
    "brandom": (1,),
    "bmrf": (1,),
    "buser": (1,),
    "bspatial": (2,),
    "bbs": (1, 2),
    "bmono": (1, 2),
}
_BY_POSITION = {"bmrf": ("bnd",), "buser": ("K", "C")}
_R_ARGUMENTS = {"lambda": "lam", "lambda2": "lam2"}
_NEAREST = {
    "btree": "bbs(x), or bbs(a, b) for an interaction",
    "bss": "bbs",
    "bns": "bbs with boundary_constraints=True",
    "bkernel": "brad",
    "corAR1": "ar1(time, within=group)",
    "t2": "te, or s(a) + s(b) + ti(a, b)",
    "lo": "s",
    "pb": "s",
}


@dataclass(frozen=True)
class Call:
    """A base-learner with its variables and its unevaluated options."""

    label: str
    learner: str
    variables: tuple[str, ...]
    by: str | None
    options: dict[str, ast.expr]

    @property
    def expressions(self) -> tuple[str, ...]:
        return (*self.variables, self.by) if self.by else self.variables


@dataclass(frozen=True)
class Bare:
    """A variable on its own; the data decide its base-learner."""

    label: str
    implied: bool = False  # by a dot

    @property
    def expressions(self) -> tuple[str, ...]:
        return (self.label,)


@dataclass(frozen=True)
class Combined:
    """Two base-learners joined by %X% or %+%."""

    label: str
    operator: str
    left: "Spec"
    right: "Spec"

    @property
    def expressions(self) -> tuple[str, ...]:
        return self.left.expressions + self.right.expressions


@dataclass(frozen=True)
class Interaction:
    """A product of plain variables, such as a:b."""

    label: str
    factors: tuple[str, ...]

    @property
    def expressions(self) -> tuple[str, ...]:
        return self.factors


@dataclass(frozen=True)
class Bar:
    """Correlated random `effects` for each level of the product of some `groups`.

    Each effect is a product of variables, and the empty one is the intercept.
    """

    label: str
    effects: tuple[tuple[str, ...], ...]
    groups: tuple[str, ...]

    @property
    def expressions(self) -> tuple[str, ...]:
        return sum(self.effects, self.groups)


Spec = Call | Bare | Combined | Interaction | Bar


def called(node: ast.AST) -> str | None:
    """The name of the function that a node calls, if it is a call."""
    return name_of(node.func) if isinstance(node, ast.Call) else None


def read_term(node: ast.expr, r_terms: Collection[str] = ()) -> Call | Bare:
    """Check one term of a formula against the base-learners' signatures."""
    label, learner = text_of(node), called(node)
    if learner in _NEAREST and str(learner).startswith("b"):  # others may be the user's
        raise FormulaError(f"{label}: {missing_learner(learner)}")
    if not isinstance(node, ast.Call) or learner not in (*ARGUMENTS, *r_terms):
        return Bare(label)
    options = _read_options(node, learner, label)
    variables = [text_of(argument) for argument in node.args]
    following = dict(zip(_BY_POSITION.get(learner, ()), node.args[1:], strict=False))
    if not following.keys() & options.keys():
        options |= following
        del variables[1 : 1 + len(following)]
    if learner == "blag":
        variables = _lagged_expressions(node, options, label)
    counts = _VARIABLE_COUNTS.get(learner)
    if not variables or (counts and len(variables) not in counts):
        wanted = " or ".join(map(str, counts)) if counts else "at least 1"
        raise FormulaError(
            f"{label}: {learner} takes {wanted} variable(s), not {len(variables)}. "
            "Give every other argument by name, as in df=4."
        )
    if len(set(variables)) < len(variables):
        raise FormulaError(f"{label}: a variable is given twice. Remove one.")
    name = "within" if learner == "ar1" else "by"
    by = text_of(options.pop(name)) if name in options else "None"
    if learner == "ar1":
        by = as_grouping(by)
    return Call(label, learner, tuple(variables), None if by == "None" else by, options)


def _crossed_names(node: ast.expr) -> list[str]:
    """The columns in a/b, a*b or a+b; none if it is any other expression."""
    if name_of(node):
        return [text_of(node)]
    crossing = ast.Div | ast.Mult | ast.Add
    if isinstance(node, ast.BinOp) and isinstance(node.op, crossing):
        left, right = _crossed_names(node.left), _crossed_names(node.right)
        if left and right:
            return left + right
    return []


def as_grouping(expression: str) -> str:
    """Where labels are wanted, site/plot is each plot of each site, and no quotient."""
    names = _crossed_names(parse_expression(expression))
    return f"interaction({', '.join(names)})" if len(names) > 1 else expression


def refuse_nested(expression: str) -> None:
    """For the groups of a single random effect."""
    if (single := as_grouping(expression)) != expression:
        raise FormulaError(
            f"{expression} names several groupings. Write (1 | {expression}) for an "
            f"effect of each, or {single} for one of their combinations."
        )


def _lagged_expressions(
    node: ast.Call, options: dict[str, ast.expr], label: str
) -> list[str]:
    match [*node.args, options.get("first", ast.Constant(0))]:
        case [
            x,
            ast.Constant(value=int() as last),
            ast.Constant(value=int() as first),
        ] if 0 <= first < last <= _limits.LAGS and _columns_in(x):
            return [_at_lag(x, lag) for lag in range(first, last + 1)]
    raise FormulaError(
        f"{label}: blag takes a column or an expression, and the longest lag, a number "
        f"from 1 to the limit of {_limits.LAGS:,}, as in blag(temp, 21). Any first= "
        "must be a smaller number."
    )


def _columns_in(node: ast.expr) -> list[ast.Name]:
    nodes = list(ast.walk(node))
    functions = [call.func for call in nodes if isinstance(call, ast.Call)]
    names = (n for n in nodes if isinstance(n, ast.Name) and n not in functions)
    return [n for n in names if (name := name_of(n)) and not name.startswith("np.")]


def _renamed(node: ast.expr, rename: Callable[[str], str]) -> str:
    node = copy.deepcopy(node)
    for column in _columns_in(node):
        column.id = mask(quote(rename(name_of(column) or "")))
    return text_of(node)


def _at_lag(node: ast.expr, lag: int) -> str:
    return _renamed(node, lambda name: f"{name}_lag{lag}")


def without_lag(name: str) -> str:
    """The column of which `gamboost.lags` has made this one, or else itself."""
    return re.sub(r"_lag\d+$", "", name)


def unlagged_expression(expression: str) -> str:
    return _renamed(parse_expression(expression), without_lag)


def _read_options(node: ast.Call, learner: str, label: str) -> dict[str, ast.expr]:
    options: dict[str, ast.expr] = {}
    known = (ARGUMENTS | R_TERMS)[learner]
    for argument in node.keywords:
        written = unmask(argument.arg or "**")
        name = _R_ARGUMENTS.get(written, written.replace(".", "_"))
        if name not in known:
            owners = [owner for owner, names in ARGUMENTS.items() if name in names]
            owners = owners or [owner for owner in R_TERMS if name in R_TERMS[owner]]
            hint = suggest(name, known)
            if owners:
                hint = f"It belongs to {' and '.join(owners)}."
            raise FormulaError(
                f"{label}: {learner} has no argument {written!r}. {hint}"
            )
        if name in options:
            raise FormulaError(f"{label}: {name!r} is given twice. Remove one.")
        options[name] = argument.value
    return options


def missing_learner(name: str | None) -> str | None:
    """Advice for a base-learner of mboost or mgcv that has no twin here."""
    if name not in _NEAREST:
        return None
    return f"gamboost has no {name}(). The nearest base-learner is {_NEAREST[name]}."
