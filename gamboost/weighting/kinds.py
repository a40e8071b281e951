"""How the arguments that give weights are read.

| Argument | Whole numbers | Others |
| --- | --- | --- |
| `freq_weights` | repeats of a row | refused |
| `var_weights` | precisions | precisions |
| `weights` | repeats, or precisions beside shares | sampling weights |

Precisions that make whole numbers of some shares are their trials.
"""

from typing import NamedTuple

import numpy as np

from gamboost._errors import DataError, warn
from gamboost._types import Array, Columns
from gamboost.families.glm import with_sizes
from gamboost.families.loss import Loss
from gamboost.weighting.record import as_case_weights, repeats_rows
from gamboost.weighting.rounding import are_ratios, are_whole, wholeness

HEAVY = 5  # a mean weight from which it matters much whether rows are truly repeated
_MATTERS = 1.3  # the ratio of a joint fit's standard errors under two readings
_LARGE_TABLE = 100  # a smaller one may repeat its cells for a column that goes unused
_REMEDY = (
    "If they are survey weights, divide them by their mean. Pass precisions or numbers "
    "of trials as var_weights=, and true repeats as freq_weights=."
)


class Weighted(NamedTuple):
    """The fields of `Training` that follow from the weights."""

    y: Array
    weights: Array
    precision: Array | None
    counted: bool
    reading: str  # in words, for the summary


def weigh(
    given: dict[str, Array],
    loss: Loss,
    y: Array,
    columns: Columns,
    *,
    joint: bool,
    cov_type: str | None,
) -> Weighted:
    """A sandwich `cov_type` says that plain weights are sampling weights."""
    stated, precision = "freq_weights" in given, given.get("var_weights")
    raw = given.get("freq_weights", given.get("weights", np.ones(len(y))))
    weights = as_case_weights(raw)
    if cov_type in ("HC0", "HC1") and not stated:
        weights = raw * (np.count_nonzero(raw) / raw.sum())
    if precision is not None:
        weights, precision = _with_precision(weights, precision, loss)
    binary, repeats = loss.response_type == "binary", repeats_rows(weights)
    averages = y.ndim == 1 and (binary or loss.counts) and not wholeness(y)
    doubted = False
    if averages and repeats and precision is None:
        if doubted := not (stated or (binary and are_ratios(y, weights))):
            _warn_of_averages(weights, binary)
        if _frequencies_are_sizes(y, weights, columns) if stated else binary:
            weights, precision, repeats = 1.0 * (weights > 0), weights, False
    counted = stated
    if "weights" in given and cov_type is None and not doubted:
        counted = _check_plain_weights(raw, weights, y, columns, joint)
    elif repeats and not (stated or doubted):
        counted = _is_table(weights, y, columns)[0]
    words = _words(weights, precision, cov_type)
    if precision is None:
        if loss.counts and loss.has_nuisance and averages and not are_whole(weights):
            warn(
                f"{loss.family!r} cannot estimate its size from weighted rates. Model "
                "the counts with exposure=, or pass the weights as var_weights=."
            )
    elif binary and averages and are_whole(precision) and are_ratios(y, precision):
        y, precision = with_sizes(y, precision), None
        words = words.replace("precisions", "numbers of trials")
    elif loss.counts and loss.has_nuisance:  # a size needs the counts behind any rates
        y, precision = with_sizes(y, np.where(precision, precision, 1)), None
    return Weighted(y, weights, precision, counted, words)


def _words(weights: Array, precision: Array | None, cov_type: str | None) -> str:
    kinds = ["repeats of a row"] * repeats_rows(weights)
    if (weights % 1).any():
        kinds += ["relative weights" if cov_type == "nonrobust" else "sampling weights"]
    kinds += ["precisions"] * (precision is not None)
    return "read as " + ", and as ".join(kinds) if kinds else ""


def _with_precision(
    weights: Array, precision: Array, loss: Loss
) -> tuple[Array, Array]:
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
    return weights, precision


def _frequencies_are_sizes(y: Array, weights: Array, columns: Columns) -> bool:
    """Whether `freq_weights` turn shares or rates into counts, beyond mere rounding."""
    totals = y * weights
    sizes = are_ratios(y, weights) and np.abs(totals - totals.round()).max() < 0.25
    listed = _lists_outcomes(y, columns, weights)
    if sizes and listed:
        warn(
            "freq_weights turn every response into a whole number, so they are "
            "read as trials or exposures. If they are, pass them as "
            "var_weights=. If they count repeats of a row, repeat the rows."
        )
    elif not (sizes or listed) and weights[weights > 0].mean() > HEAVY:
        _warn_of_repeats(weights, "the response is a rate or a share")
    return bool(sizes)


def _check_plain_weights(
    raw: Array, weights: Array, y: Array, columns: Columns, joint: bool
) -> bool:
    """Whether they count the cases of a table. Warns if a doubt about them matters."""
    # As sampling weights they would give about this many times the standard errors.
    matters = joint and np.sqrt(raw @ raw / raw.sum()) > _MATTERS
    if repeats_rows(weights):
        counted, lists_cells_once = _is_table(weights, y, columns)
        if not lists_cells_once and (matters or raw[raw > 0].mean() > HEAVY):
            _warn_of_repeats(weights, "the rows look like no table of counts")
        return counted
    if matters and (raw % 1).any() and wholeness(raw[raw > 1]):
        warn(
            f"All but {np.count_nonzero(raw % 1)} of the weights are whole numbers. "
            "They are read as sampling weights, and whole ones would count as repeats "
            "of a row, with much smaller standard errors. Round them if they are "
            "freq_weights=, or else divide them by their mean."
        )
    return False


def _is_table(weights: Array, y: Array, columns: Columns) -> tuple[bool, bool]:
    """Whether every column has many ties; and whether few rows are alike as well."""
    rows = [v[weights > 0] for v in (*y.reshape(len(y), -1).T, *columns.values())]
    if not all(map(_has_many_ties, rows)):
        return False, False
    cells = np.unique(np.column_stack(rows), axis=0, return_inverse=True)[1].ravel()
    return True, len(cells) <= _LARGE_TABLE or not _has_many_ties(cells)


def _has_many_ties(values: Array) -> bool:
    return len(np.unique(values)) <= 0.75 * len(values)


def _lists_outcomes(y: Array, columns: Columns, weights: Array) -> bool:
    """Whether each cell has a row for each of a few responses, as a frequency table."""
    used = weights > 0
    cells = np.column_stack([np.zeros(len(y)), *columns.values()])[used]
    rows = np.column_stack([cells, y[used]])
    found = [len(np.unique(table, axis=0)) for table in (cells, rows)]
    return _has_many_ties(y[used]) and 1.5 * found[0] <= found[1] == len(rows)


def _warn_of_repeats(weights: Array, sign: str) -> None:
    warn(
        f"Whole-number weights count each row that many times, here "
        f"{weights.sum():,.0f} cases in all, but {sign}. Intervals may then be far too "
        f"narrow. {_REMEDY}"
    )


def _warn_of_averages(weights: Array, binary: bool) -> None:
    sign = "the response is a rate or a share"
    if binary:
        warn(
            f"Whole-number weights are read as precisions, since {sign}, but they do "
            f"not make whole numbers of successes. {_REMEDY}"
        )
    else:
        _warn_of_repeats(
            weights, f"{sign}, whose count could be modelled with exposure="
        )
