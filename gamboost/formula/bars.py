"""lme4's random effects, such as (1 + t | id), (t || id) and (1 | site/plot)."""

import re
from collections.abc import Iterator

from gamboost._errors import FormulaError
from gamboost.formula.operators import products_of
from gamboost.formula.specs import Bar
from gamboost.formula.spelling import DOUBLE_BAR, unmask

_BAR = re.compile(rf"{DOUBLE_BAR}| or |[][(){{}}]")


def extract_bars(masked: str) -> tuple[str, dict[str, list[Bar]]]:
    """The text with a name in the place of each bar, and the terms behind each name."""
    bars: dict[str, list[Bar]] = {}
    pieces, done = [], 0
    for first, bar, last in _spans(masked):
        name = f"_qbar{len(bars)}"  # no masked name has this form
        left, right = masked[first + 1 : bar.start()], masked[bar.end() : last]
        bars[name] = list(_terms(left, right, correlated=bar[0] != DOUBLE_BAR))
        pieces += [masked[done:first], name]
        done = last + 1
    return "".join([*pieces, masked[done:]]), bars


def _spans(masked: str) -> Iterator[tuple[int, re.Match[str], int]]:
    """Each bar that is in no call, with the places of the brackets around it."""
    opened: list[tuple[int, bool]] = []  # the place, and whether it only groups
    bars: dict[int, re.Match[str]] = {}
    for match in _BAR.finditer(masked):
        if match[0] in "([{":
            before = masked[max(match.start() - 80, 0) : match.start()].rstrip()
            groups = match[0] == "(" and not re.search(r"[\w)\]]$", before)
            opened.append((match.start(), groups and all(g for _, g in opened)))
        elif match[0] in ")]}":
            if (first := opened.pop()[0]) in bars:
                yield first, bars.pop(first), match.start()
        elif not opened or (opened[-1][1] and bars):
            raise FormulaError(
                "A bar needs brackets of its own, as in (1 | g). For a logical "
                "variable, write I(a | b)."
            )
        elif opened[-1][1]:
            bars[opened[-1][0]] = match


def _terms(left: str, right: str, correlated: bool) -> Iterator[Bar]:
    effects = products_of(left)
    if not effects or not (groups := products_of(f"0 + {right}")):
        raise FormulaError(
            f"({unmask(left).strip()} | {unmask(right).strip()}) needs an effect on "
            "the left and a factor on the right, as in (1 | g)."
        )
    blocks = [effects] if correlated else [[effect] for effect in effects]
    for group in groups:
        for block in blocks:
            words = [":".join(effect) or "1" for effect in block]
            if () not in block:
                words.insert(0, "0")
            yield Bar(f"({' + '.join(words)} | {':'.join(group)})", tuple(block), group)
