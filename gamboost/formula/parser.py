"""Split a formula into its response, offsets and terms, with formulaic's parser."""

import ast
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from formulaic import Formula
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.algos.tokens_to_ast import tokens_to_ast
from formulaic.parser.types import ASTNode, Operator, OperatorResolver, Token

from gamboost import _limits
from gamboost._errors import FormulaError
from gamboost.formula.bars import extract_bars
from gamboost.formula.operators import CROSSING, count_terms, expand, own_errors
from gamboost.formula.specs import (
    ARGUMENTS,
    R_TERMS,
    Bar,
    Bare,
    Combined,
    Interaction,
    Spec,
    as_grouping,
    called,
    read_term,
)
from gamboost.formula.spelling import (
    mask,
    parse_expression,
    parse_masked,
    quote,
    text_of,
    unmask,
)

DOT = Bare(".")
_COMBINERS = {"X": "%X%", "join": "%+%"}


@dataclass(frozen=True)
class Additive:
    """The right side of a formula of base-learners."""

    terms: tuple[Spec, ...]
    offsets: tuple[str, ...]
    removed: tuple[str, ...]
    strata: tuple[str, ...]
    intercept: bool


@dataclass(frozen=True)
class Plain:
    """The right side of an ordinary formula; a term is a product of factors."""

    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]
    strata: tuple[str, ...]
    implied: tuple[str, ...]  # the columns that are there through a dot alone


class _Grammar(OperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        combiners = [
            Operator(symbol, arity=2, precedence=200, associativity="left")
            for symbol in _COMBINERS
        ]
        of_r = DefaultOperatorResolver().operators
        return combiners + [o for o in of_r if o.symbol in (*CROSSING, "+", "-")]

    def resolve(self, token: Token) -> Any:
        if token.token == "O":
            raise FormulaError(
                "gamboost has no %O%. The nearest things are %X%, on data with a row "
                "for each combination, and gb.ctm for transformation models."
            )
        if token.token not in self.operator_table:
            raise FormulaError(
                f"The operator {token.token!r} cannot stand there. Write I(...) around "
                "arithmetic. Put a column name with signs in backticks."
            )
        return super().resolve(token)


def split(formula: Any, needs_response: bool = True) -> tuple[str, str]:
    """The text on the left and on the right of the tilde."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be text such as 'y ~ bbs(x)', not a "
            f"{type(formula).__name__}. It is the first argument; the data follow."
        )
    masked, depth = mask(formula), 0
    for match in re.finditer(r"[][(){}~]", masked):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if match[0] == "~" and depth == 0:
            left, right = masked[: match.start()].strip(), masked[match.end() :]
            if left or not needs_response:
                return text_of(parse_masked(left)) if left else "", unmask(right)
    raise FormulaError(
        f"The formula {formula!r} needs a response and a tilde, as in 'y ~ bbs(x)'."
    )


def response_parts(left: str) -> tuple[str | None, tuple[str, ...]]:
    """The wrapper of a response (Surv, cbind or None) and its expressions."""
    node = parse_expression(left)
    if isinstance(node, ast.Call) and called(node) in ("Surv", "cbind"):
        named = {unmask(word.arg or ""): word.value for word in node.keywords}
        by_name = [named[k] for k in ("time", "time2", "event") if k in named]
        parts = node.args + by_name
        counts = (2, 3) if called(node) == "Surv" else (2,)
        if len(parts) not in counts or len(parts) != len(node.args) + len(named):
            raise FormulaError(
                f"{left} must be Surv(time, event), Surv(start, stop, event) or "
                "cbind(successes, failures)."
            )
        return called(node), tuple(map(text_of, parts))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return "cbind", (text_of(node.left), text_of(node.right))
    return None, (left,)


def _with_colons(masked: str) -> str:
    """Between terms, R's a %in% b is a:b. Within a call it stays as it is."""
    for token in reversed(list(tokenize(masked))):
        if token.kind is Token.Kind.OPERATOR and token.token == "in":
            start = masked.rindex("%in%", 0, (token.source_end or 0) + 2)
            masked = f"{masked[:start]}:{masked[start + 4 :]}"
    return masked


def parse_additive(right: str, own: Collection[str] = ()) -> Additive:
    """Read terms joined by + and -. Some of R's terms may be the user's `own`."""
    masked, bars = extract_bars(mask(right))
    with own_errors(right):
        tree = tokens_to_ast(tokenize(_with_colons(masked)), _Grammar())
    reading = _TermReader(bars, own)
    terms: dict[Any, Spec] = {}
    offsets: list[str] = []
    removed: dict[Any, str] = {}
    strata: list[str] = []
    intercept = True
    # A stack, as a long sum is a tree too deep for recursion.
    stack: list[tuple[Any, bool]] = [(tree, True)] if tree else []
    while stack:
        node, added = stack.pop()
        if isinstance(node, ASTNode) and node.operator.symbol in ("+", "-"):
            *first, last = node.args
            stack.append((last, added == (node.operator.symbol == "+")))
            stack.extend((argument, added) for argument in first)
            continue
        if isinstance(node, Token) and node.token in ("0", "1"):
            intercept = added == (node.token == "1")
            continue
        with own_errors(right):
            specs = reading.specs(node)
        for spec in specs:
            key: Any = spec.label
            if isinstance(spec, Interaction):
                key = frozenset(spec.factors)
            if not added:
                removed[key] = spec.label
            elif offset := _argument_of("offset", spec.label):
                offsets.append(offset)
            elif stratum := _argument_of("strata", spec.label):
                strata.append(stratum)
            else:
                terms.setdefault(key, spec)
    return Additive(
        tuple(spec for key, spec in terms.items() if key not in removed),
        tuple(offsets),
        tuple(label for key, label in removed.items() if key not in terms),
        tuple(strata),
        intercept,
    )


class _TermReader:
    """Reads what stands between two signs."""

    def __init__(self, bars: dict[str, list[Bar]], own: Collection[str]) -> None:
        self._bars = bars
        self._r_terms = [name for name in R_TERMS if name not in own]

    def specs(self, node: Any, depth: int = 0) -> list[Spec]:
        """One term; or several, since (A + B) %X% C is A %X% C + B %X% C."""
        if isinstance(node, Token):
            if node.token == "." and depth == 0:
                return [DOT]
            if node.token in self._bars:
                return [*self._bars[node.token]]
            return [read_term(parse_masked(node.token), self._r_terms)]
        symbol = node.operator.symbol
        if symbol in CROSSING and depth == 0:
            return list(map(self._product, expand(node)))
        combines = symbol in (*_COMBINERS, "+") and len(node.args) == 2
        if not combines or depth > _limits.NESTING:
            raise FormulaError(
                "%X% and %+% take base-learners or their sums on each side, and at "
                f"most {_limits.NESTING} in a row. Write the terms out one by one."
            )
        left, right = (self.specs(argument, depth + 1) for argument in node.args)
        if symbol == "+":
            return left + right
        if len(left) * len(right) > (_limits.LEARNER_COLUMNS if symbol == "X" else 1):
            raise FormulaError(
                "%+% takes one base-learner on each side, and %X% makes at most the "
                f"limit of {_limits.LEARNER_COLUMNS:,} terms. Write the terms out one "
                "by one."
            )
        return [_combined(_COMBINERS[symbol], a, b) for a in left for b in right]

    def _product(self, factors: tuple[str, ...]) -> Spec:
        label = ":".join(factors)
        for node in map(parse_expression, factors):
            if called(node) in (*ARGUMENTS, *self._r_terms, "offset", "strata") or (
                re.fullmatch(r"_qbar\d+|[\d.]+", text_of(node))
            ):
                raise FormulaError(
                    f"*, :, / and ^ cross plain variables, and not {text_of(node)}. "
                    "For a curve that differs between groups, write g + s(x, by=g); "
                    "for one that varies with a number, s(x, by=z) or te(x, z)."
                )
        if not factors:
            raise FormulaError("1 cannot be crossed. Write it as a term of its own.")
        return Interaction(label, factors) if len(factors) > 1 else Bare(label)


def _combined(operator: str, left: Spec, right: Spec) -> Combined:
    labels = (
        f"({side.label})" if isinstance(side, Combined) else side.label
        for side in (left, right)
    )
    return Combined(f" {operator} ".join(labels), operator, left, right)


def _argument_of(special: str, term: str) -> str | None:
    if not term.startswith(f"{special}("):
        return None
    node = parse_expression(term) if "%X%" not in term and "%+%" not in term else None
    arguments = node.args if isinstance(node, ast.Call) and not node.keywords else []
    if special == "strata" and len(arguments) > 1:
        return f"interaction({', '.join(map(text_of, arguments))})"
    if len(arguments) != 1:
        raise FormulaError(
            f"{term}: {special}() is a term of its own, with one argument."
        )
    argument = text_of(arguments[0])
    return as_grouping(argument) if special == "strata" else argument


def parse_plain(right: str, free: Callable[[list[str]], Sequence[str]]) -> Plain:
    """Read an ordinary formula; a dot stands for `free(offsets and strata)`."""
    masked = mask(right)
    if "%X%" in masked or "%join%" in masked or "~" in masked:
        raise FormulaError(f"glmboost cannot read {right!r}. Use gamboost for it.")
    with own_errors(right):
        words = dict.fromkeys(unmask(token.token) for token in tokenize(masked))
    special = [_argument_of(name, w) for w in words for name in ("offset", "strata")]
    columns = free(list(filter(None, special))) if "." in words else []
    context = {"__formulaic_variables_available__": [mask(quote(c)) for c in columns]}
    masked = _with_colons(masked)
    with own_errors(right):
        if re.search(r"[*/:%]", masked):
            tree = DefaultFormulaParser().get_ast(masked, context=dict(context))
            count_terms(tree, len(columns))
        parsed: Any = Formula(masked, _context=context)
        products = [[factor.expr for factor in term.factors] for term in parsed]
    terms, offsets, strata = [], [], []
    for product in products:
        nodes = [parse_masked(factor) for factor in product if factor != "1"]
        factors = tuple(map(text_of, nodes))
        if any(called(node) in ARGUMENTS for node in nodes):
            raise FormulaError(
                f"{':'.join(factors)}: glmboost takes a plain formula such as "
                "'y ~ x + g'. Use gamboost for base-learners."
            )
        if len(factors) > 1 and {"offset", "strata"} & set(map(called, nodes)):
            raise FormulaError(
                f"{':'.join(factors)}: offset() or strata() is a term of its own. Add "
                "it with +, and name its column itself in an interaction."
            )
        if len(factors) == 1 and (offset := _argument_of("offset", factors[0])):
            offsets.append(offset)
        elif len(factors) == 1 and (stratum := _argument_of("strata", factors[0])):
            strata.append(stratum)
        else:
            terms.append(factors)
    implied = tuple(column for column in columns if quote(column) not in words)
    return Plain(tuple(terms), tuple(offsets), tuple(strata), implied)
