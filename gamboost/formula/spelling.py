"""Translate what users type, in R or Python spelling, into text that parsers accept.

Strings, and names that are not plain identifiers (`mean.temp`, `lambda`, anything in
backticks), are masked as identifiers that spell their bytes in hexadecimal. Neither
formulaic nor Python's parser can then misread them, and unmasking needs no state.
"""

import ast
import keyword
import re
import warnings
from functools import lru_cache

from gamboost import _limits
from gamboost._errors import FormulaError

_TOKEN = re.compile(
    r"""(?P<literal>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]+`)
      | (?P<blank>\#[^\n]*|\s+)
      | (?P<range>(?:-\s*)?\d+(?:\.\d+)?L?\s*:\s*-?\d+(?:\.\d+)?L?(?![\w.]))
      | (?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)
      | (?P<method>(?<=[)\]`])(?:\.[A-Za-z]\w*)+)
      | (?P<name>\.?[^\W\d][\w.\u0300-\u036f]*)
      | (?P<operator>%[XO+/]?%|%in%|\^|&&?|\|\|?|!(?!=))
      | (?P<stray>["'`$\\\x00])""",
    re.VERBOSE,
)
_MASKED = re.compile(r"\b_q((?:[0-9a-f]{2})+)\b")
_WORDS = {"TRUE": "True", "FALSE": "False", "NULL": "None"}
_WORDS |= {word: word for word in ("True", "False", "None", "and", "or", "not")}
DOUBLE_BAR = " or\f"  # a form feed is a blank that tells it from a single one
# Words give & and | the low precedence that they have in R.
_OPERATORS = {"^": "**", "!": " not ", "%+%": "%join%"}
_OPERATORS |= {"%%": "\t%", "%/%": "\t//"}  # a tab marks them for `_tighten`
_OPERATORS |= {"&": " and ", "&&": " and ", "|": " or ", "||": DOUBLE_BAR}


def mask(text: str) -> str:
    """Rewrite a formula or an expression in Python's spelling."""
    if len(text) > _limits.FORMULA_LENGTH:
        raise FormulaError(
            f"The formula is longer than the limit of {_limits.FORMULA_LENGTH:,} "
            "characters. Write `y ~ .` to use every column."
        )
    masked = _TOKEN.sub(_mask_token, text).strip()
    depth = 0
    for bracket in re.findall(r"[][(){}]", masked):
        depth += 1 if bracket in "([{" else -1
        if depth > _limits.NESTING:
            raise _too_deep()
        if depth < 0:
            break
    if depth:
        raise FormulaError(f"The brackets in {text!r} do not pair up. Check each one.")
    return _tighten(masked) if "\t" in masked else masked


def _tighten(masked: str) -> str:
    """Write `a * b %% c` as `a * (b % c)`, since R's operator binds tighter."""
    parts, opened, after_operand = [], [False], False
    for token in re.findall(r"\*\*|\t%|\t?//|[\d.]+[eE][-+]\d+|[\w.]+|.", masked):
        goes_on = token[0] in " ([.\t" or token == "**"
        if after_operand and opened[-1] and not goes_on:
            parts.append(")")
            opened[-1] = False
        parts.append(token.lstrip("\t"))
        if token in "([{":
            opened.append(False)
        elif token in ")]}":
            opened.pop()
        elif after_operand and token in "*/":
            parts.append("(")
            opened[-1] = True
        if token != " ":
            after_operand = bool(re.match(r"[\w.)\]}]", token))
    if opened[0]:
        parts.append(")")
    return "".join(parts)


def _mask_token(match: re.Match[str]) -> str:
    text = match.group()
    match match.lastgroup:
        case "blank":
            return " "
        case "range":
            # As in R, a sign belongs to the range, and a subtraction does not.
            before = match.string[max(match.start() - 80, 0) : match.start()].rstrip()
            subtracted = text[0] == "-" and re.search(r"[\w)\]`]$", before)
            sign = "-" if subtracted else ""
            first, last = text.removeprefix(sign).replace("L", "").split(":")
            return f"{sign}seq({first.strip()}, {last.strip()})"
        case "number":
            return text.removesuffix("L")
        case "method":
            return text
        case "operator":
            return _OPERATORS.get(text, text)
        case "stray":
            raise FormulaError(
                f"The formula has a stray {text!r} at position {match.start()}. Close "
                "every quote, and put a column name with such a sign in backticks."
            )
    return _WORDS.get(text) or _identifier(text)


def _identifier(text: str) -> str:
    plain = text.isascii() and text.isidentifier() and not keyword.iskeyword(text)
    if plain and not text.startswith("_q"):
        return text
    return "_q" + text.encode(errors="replace").hex()


def unmask(masked: str) -> str:
    """Put the names and strings back as the user wrote them."""
    masked = masked.replace(DOUBLE_BAR, "||")
    return _MASKED.sub(lambda m: bytes.fromhex(m[1]).decode(errors="replace"), masked)


def quote(column: str) -> str:
    """Write a column's name so that a formula reads it as one name."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", column) and column not in _WORDS
    return column if plain else f"`{column}`"


def names_in(formula: str, called: bool = False) -> set[str]:
    """The names that a formula has, or only those that it calls."""
    pattern = r"\b[^\W\d]\w*(?= *\()" if called else r"\b[^\W\d]\w*"
    return {unmask(name).strip("`") for name in re.findall(pattern, mask(formula))}


def name_of(node: ast.AST) -> str | None:
    """The name that a node stands for, or None if it is not a name."""
    if not isinstance(node, ast.Name):
        return None
    text = unmask(node.id)
    return None if text[0] in "\"'" else text.strip("`")


def text_of(node: ast.AST) -> str:
    """A node as the user would write it, with regular spacing."""
    return unmask(node.id if isinstance(node, ast.Name) else ast.unparse(node))


@lru_cache(maxsize=1024)
def parse_expression(text: str) -> ast.expr:
    """Read one expression. The tree is shared, so callers must not change it."""
    return parse_masked(mask(text))


def parse_masked(masked: str) -> ast.expr:
    """Read one expression that is already masked."""
    if masked.isidentifier() and not keyword.iskeyword(masked):
        return ast.Name(masked)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(masked.strip(), mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise FormulaError(
            f"Cannot read {unmask(masked)!r}: {getattr(error, 'msg', error)}. Check "
            "its commas, and put a name with spaces or signs in backticks."
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    level: list[ast.AST] = [tree]
    for _ in range(2 * _limits.NESTING):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree
    raise _too_deep()


def _too_deep() -> FormulaError:
    return FormulaError(
        f"The formula nests deeper than the limit of {_limits.NESTING} levels. "
        "Compute the expression as a column of the data first."
    )
