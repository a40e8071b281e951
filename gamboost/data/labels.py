"""Checks on text columns, where a spreadsheet's slips would pass unnoticed."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, listing, warn

_NUMBER = re.compile(
    r"[<>~$€£(\s]*[-+−]?[$€£]?(\d[\d\s.,'’]*|[.,]\d+)([eE][-+]?\d+)?[\s%$€£)-]*"  # noqa: RUF001
)
_DATE = re.compile(r"\s*(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d{1,2}:\d\d)([T\s:].*)?")
# So few whole numbers, with nothing else among them, are plausibly codes.
_FEW_CODES = 12
_MANY_LEVELS = 60
_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTHS = """january february march april may june july august september october
november december"""


def refuse_disguised(name: str, labels: Sequence[Any]) -> None:
    """Refuse text that is mostly numbers or dates, rather than make it a factor."""
    if len(labels) <= 2:
        return
    text = [str(label) for label in labels]
    remedy = f"or write C({name}) if it really is a factor."
    if 2 * sum(bool(_DATE.fullmatch(label)) for label in text) > len(text):
        raise DataError(
            f"Column {name!r} holds dates or times as text ({listing(text, 3)}). "
            f"Convert it with pd.to_datetime, {remedy}"
        )
    odd = [label for label in text if not _NUMBER.fullmatch(label)]
    codes = len(text) <= _FEW_CODES and all(label.isdigit() for label in text)
    if 2 * len(odd) < len(text) and not codes:
        examples = f"among them {listing(odd, 3)}" if odd else listing(text, 3)
        raise DataError(
            f"Column {name!r} holds numbers as text ({examples}). Convert it with "
            "pd.to_numeric, or read the file with decimal=, thousands= and "
            f"na_values=, {remedy}"
        )


def warn_of_twins(name: str, labels: Sequence[Any]) -> None:
    """Warn of labels that differ only in case, spaces or outer punctuation."""
    twins = defaultdict(list)
    for label in labels:
        twins[folded(label)].append(label)
    alike = [label for group in twins.values() if len(group) > 1 for label in group]
    if alike:
        warn(
            f"Column {name!r} has labels that differ only in case or outer spaces or "
            f"punctuation ({listing(alike)}). They count as separate levels; recode "
            "them if they are the same."
        )


def warn_of_many(name: str, levels: int, rows: int) -> None:
    """Warn of text that is more likely a name, a date or a number with its unit."""
    if levels > _MANY_LEVELS or (levels > _FEW_CODES and 3 * levels > rows):
        warn(
            f"Column {name!r} holds text with {levels} different values in {rows} "
            "rows, and becomes a factor with as many levels. Convert it if it holds "
            f"numbers or dates; if it is a factor, write brandom({name}) or C({name}); "
            f"and if it is an id, leave it out of a dot with `. - {name}`."
        )


def folded(label: Any) -> str:
    """A label without what a slip of the hand changes. A sign, as in "A+", stays."""
    words = unicodedata.normalize("NFKC", str(label)).casefold().split()
    return " ".join(words).rstrip(".,;: ").strip("\"' \u200b\ufeff")


def in_order(labels: list[Any]) -> list[Any]:
    """Sorted, with whole numbers by their value even if they are text."""
    if all(isinstance(label, str) and label.isdecimal() for label in labels):
        return sorted(labels, key=lambda label: (float(label), label))
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def sorted_factor(values: pd.Series) -> pd.Series:
    """The values as categories, which do not depend on the order of the rows."""
    codes, distinct = pd.factorize(values)
    labels = list(map(tidy, distinct.tolist()))
    rank = {label: k for k, label in enumerate(in_order(labels))}
    order = np.argsort([rank[label] for label in labels])
    codes = np.append(np.argsort(order), -1)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, distinct[order]))


def calendar_order(labels: Sequence[Any]) -> Any:
    """An index that sorts English names of days or months, and no other labels."""
    for names in (_DAYS.split(), _MONTHS.split()):
        places = [
            [k for k, name in enumerate(names) if name.startswith(folded(label))]
            for label in labels
            if len(folded(label)) > 1
        ]
        if len(places) == len(labels) > 1 and all(len(hits) == 1 for hits in places):
            return sorted(range(len(labels)), key=places.__getitem__)
    return slice(None)


def tidy(label: Any) -> Any:
    """A label as a plain value that prints well and can be saved."""
    if isinstance(label, float) and label.is_integer():
        return int(label)
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    simple = isinstance(label, str | int | float | pd.Timestamp | pd.Timedelta)
    return label if simple else str(label)
