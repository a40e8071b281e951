"""R's operators between terms, which formulaic expands."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from gamboost import _limits
from gamboost._errors import FormulaError
from gamboost.formula.spelling import parse_masked, text_of, unmask

CROSSING = ("*", ":", "/", "**")
Factors = tuple[str, ...]  # a term as the product of these; none make the intercept


def _factors_of(term: Any) -> Factors:
    """Those of one of formulaic's terms."""
    masked = (factor.expr for factor in term.factors)
    return tuple(text_of(parse_masked(text)) for text in masked if text != "1")


def products_of(masked: str) -> list[Factors]:
    """The terms of an ordinary formula's right side."""
    with own_errors(unmask(masked)):
        count_terms(DefaultFormulaParser().get_ast(masked), 0)
        parsed: Any = Formula(masked)
        return list(map(_factors_of, parsed))


def expand(node: ASTNode) -> list[Factors]:
    """The terms that a part of a formula stands for, such as a * b."""
    pending = [node]
    while pending:
        part = pending.pop()
        pending += [side for side in part.args if isinstance(side, ASTNode)]
        tokens = [getattr(side, "token", None) for side in part.args]
        if part.operator.symbol not in (*CROSSING, "+", "-") or "." in tokens:
            raise FormulaError(
                "*, :, / and ^ cross plain variables, and no dot, %X% or %+%. Write "
                "the terms out one by one."
            )
        if part.operator.symbol == "**" and tokens[0]:
            name = unmask(tokens[0])
            raise FormulaError(
                f"In a formula, {name}^2 crosses {name} with itself, which leaves "
                f"{name}. Write I({name}^2) for its square, or s({name}) for a curve."
            )
    count_terms(node, 0)
    terms: Any = node.to_terms()
    return sorted(map(_factors_of, terms), key=len)


@contextmanager
def own_errors(text: str) -> Iterator[None]:
    """Reword whatever formulaic's parser raises for malformed text."""
    try:
        yield
    except (FormulaicError, SyntaxError, LookupError, AttributeError, TypeError) as e:
        cause = unmask(str(e).split("\n")[0])
        raise FormulaError(
            f"Cannot read {text.strip()!r}: {cause} Join terms with +, and put a "
            "column name with spaces in backticks."
        ) from None
    except (RecursionError, StopIteration):
        raise FormulaError(f"Cannot read {text.strip()!r}. Simplify it.") from None


def count_terms(tree: Any, dot: int) -> None:
    """Refuse a formula that would expand to too many terms, before it does."""
    counts: dict[int, float] = {}
    pending = [tree]
    while pending:  # a long sum is a tree too deep for recursion
        node = pending[-1]
        if not isinstance(node, ASTNode):
            counts[id(pending.pop())] = 1
            continue
        if waiting := [a for a in node.args if id(a) not in counts]:
            pending += waiting
            continue
        symbol = pending.pop().operator.symbol
        sides = [counts[id(a)] for a in node.args]
        count = dot if symbol == "." else sum(sides)
        if symbol in ("**", "^"):  # every ordered choice is made, before repeats go
            power = str(getattr(node.args[1], "token", ""))
            exponent = min(float(power), 60) if power.isdecimal() else 1
            count = max(sides[0], 1.3) ** exponent / 2
        elif symbol == ":":
            count = math.prod(sides)
        elif symbol == "*":
            count += math.prod(sides)
        if count > _limits.EXPANDED_TERMS + 2 * dot:
            raise FormulaError(
                "The formula expands to more than the limit of "
                f"{_limits.EXPANDED_TERMS:,} terms. Write out the interactions that "
                "you need."
            )
        counts[id(node)] = count
