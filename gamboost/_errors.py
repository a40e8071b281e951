"""The errors and the warning that users meet, and help in wording them."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np


class FormulaError(ValueError):
    """The formula cannot be read, or asks for something impossible."""


class DataError(ValueError):
    """A column, an array or a saved file cannot be used as it is."""


class MissingColumns(DataError):
    """New data lack a column that the model uses."""


class FitError(ValueError):
    """A setting is invalid, or the model cannot be fitted or used with it."""


class Breakdown(FitError):
    """Rounding has spoilt a matrix of the joint fit."""

    def __str__(self) -> str:
        return (
            "The joint fit cannot start, since some rows weigh infinitely more than "
            "others. Look for extreme values in the response, the offset and the "
            "weights, and check that the family suits the response."
        )


class NotOffered(FitError, AttributeError):
    """A result lacks a member, and the message says what to use."""


class NoJointFit(FitError):
    """The model can be boosted, but has no penalised optimum that we can find."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"There is no joint fit, since {self.reason}. Use boosting."


class GamboostWarning(UserWarning):
    """The result stands, but something about it deserves a look."""


def warn(message: str) -> None:
    """Warn at the first line of the user's code on the stack."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "gamboost":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GamboostWarning, stacklevel=level)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Quote the first few items."""
    shown = [repr(i.item() if isinstance(i, np.generic) else i) for i in items]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def suggest(name: Any, known: Iterable[Any]) -> str:
    """A sentence with the nearest known name, or else the choices."""
    folded = {str(item).casefold(): item for item in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.55)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from {listing(folded.values(), 12)}."


def check_choice(
    name: str, value: Any, choices: Collection[str], error: type[Exception] = FitError
) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise error(f"{name}={value!r} is not known. {suggest(value, choices)}")
    return value


def is_number(value: Any) -> bool:
    """Whether `value` is one finite real number; a bool is not."""
    value = value.item() if isinstance(value, np.floating) else value
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and bool(abs(value) < 1e300)


def check_count(
    name: str, value: Any, low: int, high: int, error: type[Exception] = FitError
) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    if not is_number(value) or value != int(value) or not low <= value <= high:
        raise error(
            f"{name} must be a whole number from {low:,} to {high:,}, not "
            f"{listing([value])}."
        )
    return int(value)


def check_between(
    name: str,
    value: Any,
    low: float,
    high: float = np.inf,
    error: type[Exception] = FitError,
) -> float:
    """Return `value` as a float if it lies strictly between `low` and `high`."""
    if not is_number(value) or not low < value < high:
        span = f"between {low:g} and {high:g}" if high < np.inf else f"above {low:g}"
        raise error(f"{name} must be a number {span}, not {listing([value])}.")
    return float(value)
