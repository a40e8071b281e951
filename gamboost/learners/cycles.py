"""The period of a cyclic term whose formula gives no `boundary_knots`."""

import re

import numpy as np

from gamboost._errors import FormulaError
from gamboost._types import Array
from gamboost.inputs.variables import Variable

# Where each part of a date begins, and where it would begin again.
_DATE_PARTS = {
    "quarter": (1, 5),
    "month": (1, 13),
    "day": (1, 32),
    "hour": (0, 24),
    "minute": (0, 60),
    **dict.fromkeys(("weekday", "dayofweek", "day_of_week"), (0, 7)),
    **dict.fromkeys(("dayofyear", "day_of_year"), (1, 366)),
}
# Values that run from 0 to one of these, or across it around 0, may close the cycle.
_WHOLE_TURNS = (1, 2 * np.pi, 7, 10, 12, 24, 52, 60, 100, 360, 365, 1440, 86_400)
_FINE_GRID = 60  # steps, from which a grid of fractions stands for a continuum


def default_cycle(variable: Variable, x: Array) -> tuple[float, float]:
    """The two ends, which are the same point of the cycle."""
    low, high = variable.low, variable.high
    part = re.fullmatch(
        r"(?:I\()?(?:[\w.]+|`[^`]+`)\.dt\.(\w+)\)?", variable.expression
    )
    if part and part[1] in _DATE_PARTS:
        first, again = _DATE_PARTS[part[1]]
        return first, max(again, high + 1)  # a leap year has a day more
    values = np.unique(x)
    step = _step(values)
    if not step:
        return low, high
    if variable.kind == "date" or not _spans_a_turn(low, high):
        return low, high + step
    if (values % 1).any() and high - low >= _FINE_GRID * step:
        return low, high
    low, high, beyond = variable.decode(np.array([low, high, high + step])).tolist()
    raise FormulaError(
        f"{variable.name!r} runs from {low} to {high}, which may be the same point of "
        f"the cycle. If they are, give boundary_knots=({low}, {high}); if they are "
        f"neighbours, boundary_knots=({low}, {beyond})."
    )


def _step(values: Array) -> float:
    """That of which all gaps between sorted values are multiples, or else 0."""
    gaps = np.diff(values)
    if not len(gaps):
        return 0.0
    if not (gaps % 1).any():
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    multiples = gaps / gaps.min()
    # Steps such as a twelfth are often rounded to a few decimals.
    if np.abs(multiples - multiples.round()).max() > 0.05:
        return 0.0
    return float(gaps.sum() / multiples.round().sum())


def _spans_a_turn(low: float, high: float) -> bool:
    is_turn = np.isclose(high - low, _WHOLE_TURNS, rtol=1e-4).any()
    return bool(is_turn) and low in (0, -high)
