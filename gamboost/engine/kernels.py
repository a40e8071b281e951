"""Compiled products with designs in band storage (see `learners.bands`).

`rows` lists the data rows in use; vectors such as `u` and `f` run along it. Positions
are unsigned, which spares Numba its check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.engine.native import kernel

# The columns of `Packed.layout`: where a band's arrays begin, its shape, and the
# position of its learner's first coefficient.
VALUES, START, INDEX, OFFSETS, STORED, WIDTH, BASE = range(7)
ABSENT = -1
ONE, TWO, THREE, FOUR = np.arange(1, 5, dtype=np.uint64)


class Packed(NamedTuple):
    """The bands of all learners, end to end."""

    layout: Array
    values: Array
    positions: Array


@kernel
def _unpack(packed: Packed, band: int) -> tuple[Array, Array, Array, Array]:
    at, positions = packed.layout[band], packed.positions
    values = packed.values[at[VALUES] : at[VALUES] + at[STORED] * at[WIDTH]]
    start = positions[at[START] : at[START] + at[STORED] * (at[START] != ABSENT)]
    index = positions[at[INDEX] : len(positions) * (at[INDEX] != ABSENT)]
    return values, start, index, positions[at[OFFSETS] : at[OFFSETS] + at[WIDTH]]


@kernel
def _is_cubic(start: Array, offsets: Array) -> bool:
    return len(start) > 0 and len(offsets) == 4 and offsets[3] - offsets[0] == 3


@kernel
def _scatter(
    values: Array, start: Array, offsets: Array, rows: Array, u: Array, out: Array
) -> None:
    width = np.uint64(len(offsets))
    if len(start) == 0:
        for k in range(width):
            total = 0.0
            for r in range(len(rows)):
                total += values[rows[r] * width + k] * u[r]
            out[offsets[k]] += total
    elif _is_cubic(start, offsets):
        out = out[offsets[0] :]
        for r in range(len(rows)):
            at, column, weight = rows[r] * FOUR, np.uint64(start[rows[r]]), u[r]
            out[column] += values[at] * weight
            out[column + ONE] += values[at + ONE] * weight
            out[column + TWO] += values[at + TWO] * weight
            out[column + THREE] += values[at + THREE] * weight
    else:
        for r in range(len(rows)):
            at, column, weight = rows[r] * width, start[rows[r]], u[r]
            for k in range(width):
                out[column + offsets[k]] += values[at + k] * weight


@kernel
def _gather(
    values: Array, start: Array, offsets: Array, rows: Array, coef: Array, out: Array
) -> None:
    width = np.uint64(len(offsets))
    if len(start) == 0:
        for k in range(width):
            factor = coef[offsets[k]]
            for r in range(len(rows)):
                out[r] += values[rows[r] * width + k] * factor
    elif _is_cubic(start, offsets):
        coef = coef[offsets[0] :]
        for r in range(len(rows)):
            at, column = rows[r] * FOUR, np.uint64(start[rows[r]])
            out[r] += (
                values[at] * coef[column]
                + values[at + ONE] * coef[column + ONE]
                + values[at + TWO] * coef[column + TWO]
                + values[at + THREE] * coef[column + THREE]
            )
    else:
        for r in range(len(rows)):
            at, column, total = rows[r] * width, start[rows[r]], 0.0
            for k in range(width):
                total += values[at + k] * coef[column + offsets[k]]
            out[r] += total


@kernel
def score(packed: Packed, rows: Array, weights: Array, u: Array, out: Array) -> None:
    """Add X'Wu to `out`, for all learners, over the first len(weights) rows."""
    rows = rows[: len(weights)]
    weighted = np.empty(len(rows))
    for r in range(len(rows)):
        weighted[r] = weights[r] * u[r]
    for band in range(len(packed.layout)):
        values, start, index, offsets = _unpack(packed, band)
        own = out[packed.layout[band, BASE] :]
        if len(index) == 0:
            _scatter(values, start, offsets, rows, weighted, own)
        else:  # sum over equal rows first
            totals = np.zeros(packed.layout[band, STORED])
            for r in range(len(rows)):
                totals[index[rows[r]]] += weighted[r]
            _scatter(values, start, offsets, _every(len(totals)), totals, own)


@kernel
def _every(count: int) -> Array:
    rows = np.empty(count, np.uint32)
    for r in range(count):
        rows[r] = r
    return rows


@kernel
def advance(
    packed: Packed, first: int, last: int, rows: Array, coef: Array, f: Array
) -> Array:
    """f + X coef, for the learner whose bands run from `first` to `last`."""
    out = f.copy()
    for band in range(first, last):
        values, start, index, offsets = _unpack(packed, band)
        if len(index) == 0:
            _gather(values, start, offsets, rows, coef, out)
        else:
            stored = np.zeros(packed.layout[band, STORED])
            _gather(values, start, offsets, _every(len(stored)), coef, stored)
            for r in range(len(rows)):
                out[r] += stored[index[rows[r]]]
    return out


@kernel
def cross(
    packed: Packed, blocks: Array, rows: Array, weights: Array, out: Array
) -> None:
    """Add A'WB to `out` for each block (band A, band B, position, row stride)."""
    for block in blocks:
        a_values, a_start, a_index, a_offsets = _unpack(packed, block[0])
        b_values, b_start, b_index, b_offsets = _unpack(packed, block[1])
        a_width, b_width = np.uint64(len(a_offsets)), np.uint64(len(b_offsets))
        target, stride = out[block[2] :], np.uint64(block[3])
        for r in range(len(weights)):
            i = a_index[rows[r]] if len(a_index) else rows[r]
            j = b_index[rows[r]] if len(b_index) else rows[r]
            a_first = np.uint64(a_start[i] if len(a_start) else 0)
            b_first = np.uint64(b_start[j] if len(b_start) else 0)
            for k in range(a_width):
                factor = weights[r] * a_values[i * a_width + k]
                at = (a_first + a_offsets[k]) * stride + b_first
                for m in range(b_width):
                    target[at + b_offsets[m]] += factor * b_values[j * b_width + m]
