"""The kinds of weights: numbers of cases, precisions, and those of unstated kind."""

from typing import NamedTuple

import numpy as np

from gamboost._errors import DataError, warn
from gamboost._types import Array, Columns
from gamboost.families.glm import with_sizes
from gamboost.families.loss import Loss
from gamboost.weighting.record import as_case_weights, repeats_rows

HEAVY = 5  # a mean weight from which it matters much whether rows are truly repeated
_LARGE_TABLE = 100  # a smaller one may repeat its cells for a column that goes unused
# Signs that whole weights are no repeats, each with its remedy.
_FRACTIONS = (
    "the response is a rate or a share",
    "If they are exposures, model the counts with exposure=.",
)
_SURVEY = (
    "the rows look like no table of counts",
    "If they are survey weights, divide them by their mean.",
)


class Weighted(NamedTuple):
    """The fields of `Training` that follow from the weights."""

    y: Array
    weights: Array
    precision: Array | None
    counted: bool


def weigh(given: dict[str, Array], loss: Loss, y: Array, columns: Columns) -> Weighted:
    plain, precision = given.get("weights"), given.get("var_weights")
    weights = as_case_weights(
        given.get("freq_weights", given.get("weights", np.ones(len(y))))
    )
    if precision is not None:
        weights = weights * (precision > 0)
        if not weights.any():
            raise DataError(
                "The weights, where var_weights are not 0, are all 0. At least one row "
                "must count."
            )
        if not loss.has_dispersion:  # only their proportions can mean anything
            precision = precision * weights.sum() / (weights @ precision)
        if "sigma" in loss.names:
            warn(
                f"In {loss.family!r}, var_weights only weigh the rows, and sigma is "
                "that of a row of average weight. To divide each row's variance by its "
                "weight, give sigma's formula an offset in their place, such as "
                "offset(-log(w) / 2) for a standard deviation."
            )
    stated, binary = "freq_weights" in given, loss.response_type == "binary"
    fractional = y.ndim == 1 and (binary or loss.counts) and not _whole(y)
    sized = fractional and _are_sizes(weights, y, stated)
    if (
        fractional
        and stated
        and repeats_rows(weights)
        and _lists_outcomes(y, columns, weights)
    ):
        fractional = sized
        if sized and precision is None:
            warn(
                "freq_weights turn every response into a whole number, so they are "
                "read as trials or exposures. If they are, pass them as "
                "var_weights=. If they count repeats of a row, repeat the rows."
            )
    # Shares with their numbers of trials as weights, as R users write them.
    if fractional and binary:
        if precision is not None and _whole(precision) and are_ratios(y, precision):
            y, precision = with_sizes(y, precision), None
        elif sized:
            y, weights = with_sizes(y, weights), 1.0 * (weights > 0)
    elif sized and stated and precision is None:
        precision, weights = weights, 1.0 * (weights > 0)  # rates with their exposures
    if loss.counts and loss.has_nuisance:  # a size needs the counts behind any rates
        if precision is not None:
            y, precision = with_sizes(y, np.where(precision, precision, 1)), None
        elif plain is not None and not (_whole(y) or _whole(weights)):
            warn(
                f"{loss.family!r} cannot estimate its size from weighted rates. Model "
                "the counts with exposure=, or pass the weights as var_weights=."
            )
    counted = stated
    if repeats_rows(weights):
        if fractional and y.ndim == 1:
            if not stated or (_are_heavy(weights) and precision is None):
                _warn_of_kind(weights, *_FRACTIONS)
        elif not stated:
            counted = _count_cases(weights, y, columns)
    return Weighted(y, weights, precision, counted)


def are_ratios(values: Array, sizes: Array | float) -> bool:
    """Whether they are whole numbers over `sizes`, to the decimals that they have."""
    exact = (k for k in range(1, 6) if (values.round(k) == values).all())
    slack = 0.501 * 10.0 ** -next(exact, 6) + 1e-7 * values  # the latter for float32
    counts = values * sizes
    return bool((np.abs(counts - counts.round()) <= slack * sizes).all())


def _are_heavy(weights: Array) -> bool:
    return bool(weights[weights > 0].mean() > HEAVY)


def _are_sizes(weights: Array, y: Array, stated: bool) -> bool:
    """Whether they could be the trials or exposures behind shares or rates."""
    if not (repeats_rows(weights) and are_ratios(y, weights)):
        return False
    # Rounding must not explain everything, if the user has called them repeats.
    return not stated or bool(np.abs(y * weights - (y * weights).round()).max() < 0.25)


def _count_cases(weights: Array, y: Array, columns: Columns) -> bool:
    """Whether every column has many ties, as in a table of counts. Warns in doubt."""
    rows = [v[weights > 0] for v in (*y.reshape(len(y), -1).T, *columns.values())]
    counted = all(map(_has_many_ties, rows))
    if _are_heavy(weights) and (not counted or _repeats_cells(rows)):
        _warn_of_kind(weights, *_SURVEY)
    return counted


def _whole(values: Array) -> bool:
    return bool(np.allclose(values, values.round(), rtol=1e-9, atol=1e-9))


def _has_many_ties(values: Array) -> bool:
    return len(np.unique(values)) <= 0.75 * len(values)


def _lists_outcomes(y: Array, columns: Columns, weights: Array) -> bool:
    """Whether each cell has a row for each of a few responses, as a frequency table."""
    used = weights > 0
    cells = np.column_stack([np.zeros(len(y)), *columns.values()])[used]
    rows = np.column_stack([cells, y[used]])
    found = [len(np.unique(table, axis=0)) for table in (cells, rows)]
    return _has_many_ties(y[used]) and 1.5 * found[0] <= found[1] == len(rows)


def _repeats_cells(columns: list[Array]) -> bool:
    """Whether many rows are alike, as in a survey. A table lists each cell once."""
    cells = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1]
    return cells.size > _LARGE_TABLE and _has_many_ties(cells.ravel())


def _warn_of_kind(weights: Array, sign: str, remedy: str) -> None:
    warn(
        f"Whole-number weights count each row that many times, here "
        f"{weights.sum():,.0f} cases in all, but {sign}. Intervals may then be far too "
        f"narrow. {remedy} Pass precisions or numbers of trials as var_weights=, and "
        "true repeats as freq_weights=."
    )
