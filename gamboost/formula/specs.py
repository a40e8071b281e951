"""What a parsed formula consists of, and which arguments each base-learner takes."""

import ast
from dataclasses import dataclass

from gamboost._errors import FormulaError, suggest
from gamboost.formula.spelling import name_of, text_of, unmask

_COMMON = ("by", "df", "lam")
_SPLINE: tuple[str, ...] = (
    *_COMMON,
    "knots",
    "boundary_knots",
    "degree",
    "differences",
    "cyclic",
)
_SPLINE += ("boundary_constraints", "cons_arg")
_SHAPE = ("constraint", "type", "lam2", "niter", "bounds", "enforce")
ARGUMENTS: dict[str, tuple[str, ...]] = {
    "bols": (*_COMMON, "intercept", "cyclic"),
    "brandom": _COMMON,
    "bbs": (*_SPLINE, "center"),
    "bspatial": (*_SPLINE, "center"),
    "bmono": (*_SPLINE, *_SHAPE, "intercept"),
    "bmrf": (*_COMMON, "bnd"),
}
_VARIABLE_COUNTS: dict[str, tuple[int, ...]] = {
    "brandom": (1,),
    "bmrf": (1,),
    "bspatial": (2,),
    "bbs": (1, 2),
    "bmono": (1, 2),
}
_R_ARGUMENTS = {"lambda": "lam", "lambda2": "lam2"}
_NEAREST = {
    "btree": "bbs(x), or bbs(a, b) for an interaction",
    "bss": "bbs",
    "bns": "bbs with boundary_constraints=True",
    "brad": "bspatial",
    "bkernel": "bspatial",
    "buser": "bols, or bmrf for a penalty given by a graph",
    "s": "bbs",
    "te": "bbs(a, b)",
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
        return self.variables + ((self.by,) if self.by else ())


@dataclass(frozen=True)
class Bare:
    """A variable on its own; the data decide its base-learner."""

    label: str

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


Spec = Call | Bare | Combined


def called(node: ast.AST) -> str | None:
    """The name of the function that a node calls, if it is a call."""
    return name_of(node.func) if isinstance(node, ast.Call) else None


def read_term(node: ast.expr) -> Call | Bare:
    """Check one term of a formula against the base-learners' signatures."""
    label, learner = text_of(node), called(node)
    if learner in _NEAREST and learner not in ("s", "te"):
        raise FormulaError(f"{label}: {missing_learner(learner)}")
    if not isinstance(node, ast.Call) or learner not in ARGUMENTS:
        return Bare(label)
    options = _read_options(node, learner, label)
    variables = [text_of(argument) for argument in node.args]
    if learner == "bmrf" and len(variables) == 2 and "bnd" not in options:
        options["bnd"], variables = node.args[1], variables[:1]
    counts = _VARIABLE_COUNTS.get(learner)
    if not variables or (counts and len(variables) not in counts):
        wanted = " or ".join(map(str, counts)) if counts else "at least 1"
        raise FormulaError(
            f"{label}: {learner} takes {wanted} variable(s), not {len(variables)}. "
            "Give every other argument by name, as in df=4."
        )
    if len(set(variables)) < len(variables):
        raise FormulaError(f"{label}: a variable is given twice. Remove one.")
    by = text_of(options.pop("by")) if "by" in options else "None"
    return Call(label, learner, tuple(variables), None if by == "None" else by, options)


def _read_options(node: ast.Call, learner: str, label: str) -> dict[str, ast.expr]:
    options: dict[str, ast.expr] = {}
    for argument in node.keywords:
        written = unmask(argument.arg or "**")
        name = _R_ARGUMENTS.get(written, written.replace(".", "_"))
        if name not in ARGUMENTS[learner]:
            owners = [other for other, names in ARGUMENTS.items() if name in names]
            hint = suggest(name, ARGUMENTS[learner])
            raise FormulaError(
                f"{label}: {learner} has no argument {written!r}. "
                + (f"It belongs to {' and '.join(owners)}." if owners else hint)
            )
        if name in options:
            raise FormulaError(f"{label}: {name!r} is given twice. Remove one.")
        options[name] = argument.value
    return options


def missing_learner(name: str | None) -> str | None:
    """Advice for a base-learner of mboost or mgcv that has no twin here."""
    if name not in _NEAREST:
        return None
    return f"gamboost has no {name}. The nearest base-learner is {_NEAREST[name]}."
