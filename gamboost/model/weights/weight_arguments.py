"""How the arguments that give weights are read.

| Argument | Meaning |
| --- | --- |
| `freq_weights` | repeats of a row |
| `var_weights` | precisions |
| `weights` | sampling weights; in boosting with a given mstop, whole ones are repeats |

Any of them are the trials of binomial shares that they turn into whole numbers.
"""

from typing import NamedTuple

import numpy as np

from gamboost._errors import DataError, FitError, warn
from gamboost._types import Array, Columns
from gamboost.families.builtin.glm import with_sizes
from gamboost.families.likelihood import LocationScale
from gamboost.families.loss import Loss
from gamboost.model.weights.weighting import (
    are_ratios,
    are_whole,
    as_case_weights,
    repeats_rows,
    wholeness,
)

REPEATS = "repeats of a row"


class Weighted(NamedTuple):
    """The fields of `Training` that follow from the weights."""

    y: Array
    weights: Array
    precision: Array | None
    counted: bool
    reading: str  # in words, for the summary
    spread_offset: Array | None = None  # that of log sigma, which precisions divide


def weigh(
    by_kind: dict[str, Array],
    loss: Loss,
    y: Array,
    columns: Columns,
    cov_type: str | None,
) -> Weighted:
    """Whole `weights` stay as they are here, since mboost takes them so."""
    counted, precision = "freq_weights" in by_kind, by_kind.get("var_weights")
    weights = as_case_weights(
        by_kind.get("freq_weights", by_kind.get("weights", np.ones(len(y))))
    )
    if precision is not None:
        weights, precision = _with_precision(weights, precision, loss)
    binary = loss.response_type == "binary"
    averages = y.ndim == 1 and (binary or loss.counts) and not are_whole(y)
    if averages and precision is None and repeats_rows(weights):
        if counted:
            are_sizes = _frequencies_are_sizes(y, weights, columns)
        else:
            are_sizes = binary and are_ratios(y, weights)
        if are_sizes:
            weights, precision = 1.0 * (weights > 0), weights
    words = _words(weights, precision, cov_type)
    if precision is not None and isinstance(loss.family, LocationScale):
        return _with_spread(Weighted(y, weights, None, counted, words), precision, loss)
    if precision is None:
        if loss.counts and loss.has_nuisance and averages and "weights" in by_kind:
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


def _with_spread(rows: Weighted, precision: Array, loss: Loss) -> Weighted:
    """Precisions in a family for location and scale."""
    precision = np.where(precision, precision, 1)  # those rows have no weight
    if loss.variance_power:
        return rows._replace(spread_offset=-np.log(precision) / loss.variance_power)
    if "zero" in loss.names:
        raise FitError(
            f"A mean of several counts from {loss.family!r} has no such distribution, "
            "so it takes no var_weights. Give a row for each count, or use exposure=."
        )
    return rows._replace(y=with_sizes(rows.y, precision))


def sampling_words(cov_type: str | None) -> str:
    return "relative weights" if cov_type == "nonrobust" else "sampling weights"


def _words(weights: Array, precision: Array | None, cov_type: str | None) -> str:
    kinds = []
    if repeats_rows(weights):
        kinds.append(REPEATS)
    if (weights % 1).any():
        kinds.append(sampling_words(cov_type))
    if precision is not None:
        kinds.append("precisions")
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
    if not (loss.has_dispersion or isinstance(loss.family, LocationScale)):
        # Only their proportions can mean anything
        precision = precision * weights.sum() / (weights @ precision)
    return weights, precision


def _frequencies_are_sizes(y: Array, weights: Array, columns: Columns) -> bool:
    """Whether `freq_weights` turn shares or rates into counts, beyond mere rounding."""
    totals = y * weights
    sizes = are_ratios(y, weights) and np.abs(totals - totals.round()).max() < 0.25
    sizes &= not wholeness(y)  # a few fractions among whole numbers make no shares
    if sizes and _lists_outcomes(y, columns, weights):
        warn(
            "freq_weights turn every response into a whole number, so they are "
            "read as trials or exposures. If they are, pass them as "
            "var_weights=. If they count repeats of a row, repeat the rows."
        )
    return bool(sizes)


def _lists_outcomes(y: Array, columns: Columns, weights: Array) -> bool:
    """Whether each cell has a row for each of a few responses, as a frequency table."""
    used = weights > 0
    cells = np.column_stack([np.zeros(len(y)), *columns.values()])[used]
    rows = np.column_stack([cells, y[used]])
    n_cells, n_distinct = (len(np.unique(table, axis=0)) for table in (cells, rows))
    tied = len(np.unique(y[used])) <= 0.75 * len(rows)
    return tied and 1.5 * n_cells <= n_distinct == len(rows)
