"""Compiled products with a design in band storage (see `learners.banded`).

The rows are cut into slabs that fit the cache. Within a slab, a band's rows are sorted
into runs that share their columns, and stored column by column. Every inner loop is
then a plain sum over contiguous values, which stays in vector registers.
"""

from typing import NamedTuple

import numpy as np

from gamboost._native import add_four, helper, kernel
from gamboost._types import Array

SLAB = 25_000  # below 2**16, so that a row's place in its slab fits two bytes
_TILE = 256  # rows
# The columns of `Packed.bands`: a band's first stored column and their number, its
# learner's first coefficient, whether sorting moved its rows, and its learner.
FIRST, WIDTH, BASE, SHUFFLED, OWNER = range(5)


class Packed(NamedTuple):
    """A design's arrays. Kernels take it as a plain tuple, which is quicker to pass."""

    bands: Array
    offsets: Array  # of each stored column from the start of its run
    edges: Array  # slab s has the rows edges[s]:edges[s + 1]
    values: Array  # by slab, then by stored column
    places: Array  # by slab and band: the row in each place, then the place of each row
    runs: Array  # the first column and the end of each run
    pointers: Array  # by slab and band: where its runs begin


@helper
def _unpack(packed: Packed, slab: int, band: int) -> tuple[Array, ...]:
    """One band of one slab: values, offsets, order, inverse order and runs."""
    bands, offsets, edges, values, places, runs, pointers = packed
    first, width = bands[band, FIRST], bands[band, WIDTH]
    count = edges[slab + 1] - edges[slab]
    pointer = slab * len(bands) + band
    at = edges[slab] * len(offsets) + first * count
    order = places[2 * (edges[slab] * len(bands) + band * count) :]
    return (
        values[at : at + width * count].reshape(width, count),
        offsets[first : first + width],
        order[:count],
        order[count : 2 * count],
        runs[pointers[pointer] : pointers[pointer + 1]],
    )


@kernel
def sort_band(start: Array, rows: Array, values: Array, places: Array) -> Array:
    """Sort one slab of a band by its first columns, and return the runs."""
    count, top = len(start), 0
    for first in start:
        top = max(top, first)
    heads = np.zeros(top + 2, np.uint32)
    for first in start:
        heads[first + 1] += 1
    runs, n_runs = np.empty((min(count, top + 1), 2), np.uint32), 0
    for first in range(top + 1):
        heads[first + 1] += heads[first]
        if heads[first + 1] > heads[first]:
            runs[n_runs, 0], runs[n_runs, 1] = first, heads[first + 1]
            n_runs += 1
    for row in range(count):
        place = heads[start[row]]
        places[place], places[count + row] = row, place
        heads[start[row]] = place + 1
    for k in range(len(values)):
        for place in range(count):
            values[k, place] = rows[places[place], k]
    return runs[:n_runs]


@kernel
def take(source: Packed, slabs: Array, rows: Array, target: Packed) -> None:
    """Fill `target` with `rows`; its slab s draws on slab slabs[s] of the source."""
    bands, edges, new_runs, pointers = target[0], target[2], target[5], target[6]
    n_runs = 0
    for slab in range(len(slabs)):
        low = source[2][slabs[slab]]
        renumbered = np.full(source[2][slabs[slab] + 1] - low, -1)
        for row in range(edges[slab], edges[slab + 1]):
            renumbered[rows[row] - low] = row - edges[slab]
        picked = np.empty(len(renumbered) + 1, np.uint16)
        for band in range(len(bands)):
            values, _, order, _, runs = _unpack(source, slabs[slab], band)
            new_values, _, new_order, new_inverse, _ = _unpack(target, slab, band)
            kept = begin = 0
            for run in range(len(runs)):
                before = kept
                for place in range(begin, runs[run, 1]):
                    picked[kept] = place
                    kept += renumbered[order[place]] >= 0
                begin = runs[run, 1]
                if kept > before:
                    new_runs[n_runs, 0], new_runs[n_runs, 1] = runs[run, 0], kept
                    n_runs += 1
            pointers[slab * len(bands) + band + 1] = n_runs
            for place in range(kept):
                row = renumbered[order[picked[place]]]
                new_order[place], new_inverse[row] = row, place
            for k in range(len(values)):
                for place in range(kept):
                    new_values[k, place] = values[k, picked[place]]


@kernel
def score(
    packed: Packed,
    first: int,
    last: int,
    wanted: Array,
    weights: Array,
    u: Array,
    out: Array,
) -> None:
    """Add X'Wu of the wanted learners to `out`, over slabs first to last."""
    bands, edges = packed[0], packed[2]
    for slab in range(first, last):
        low, count = edges[slab] - edges[first], edges[slab + 1] - edges[slab]
        weighted, in_order = np.empty(count), np.empty(count)
        w, v = weights[low:], u[low:]
        for row in range(count):
            weighted[row] = w[row] * v[row]
        for band in range(len(bands)):
            if not wanted[bands[band, OWNER]]:
                continue
            values, offsets, order, _, runs = _unpack(packed, slab, band)
            if bands[band, SHUFFLED]:
                for place in range(count):
                    in_order[place] = weighted[order[place]]
            source = in_order if bands[band, SHUFFLED] else weighted
            _add_products(values, offsets, runs, source, out[bands[band, BASE] :])


@helper
def _add_products(
    values: Array, offsets: Array, runs: Array, u: Array, out: Array
) -> None:
    """Add each stored column's product with u, run by run, four columns at a time."""
    fours = len(offsets) // 4 * 4
    begin = np.uint32(0)
    for run in range(len(runs)):
        first, end = runs[run, 0], runs[run, 1]
        for k in range(0, fours, 4):
            a = b = c = d = 0.0
            for place in range(begin, end):
                a += values[k, place] * u[place]
                b += values[k + 1, place] * u[place]
                c += values[k + 2, place] * u[place]
                d += values[k + 3, place] * u[place]
            out[first + offsets[k]] += a
            out[first + offsets[k + 1]] += b
            out[first + offsets[k + 2]] += c
            out[first + offsets[k + 3]] += d
        for k in range(fours, len(offsets)):
            a = 0.0
            for place in range(begin, end):
                a += values[k, place] * u[place]
            out[first + offsets[k]] += a
        begin = end


@kernel
def advance(
    packed: Packed,
    first: int,
    last: int,
    learner: int,
    coef: Array,
    f: Array,
    out: Array,
) -> None:
    """Set `out` to f + X coef of one learner, along slabs first to last."""
    bands, edges = packed[0], packed[2]
    for slab in range(first, last):
        rows = slice(edges[slab] - edges[first], edges[slab + 1] - edges[first])
        source, target = f[rows], out[rows]
        for row in range(len(target)):
            target[row] = source[row]
        for band in range(len(bands)):
            if bands[band, OWNER] != learner:
                continue
            values, offsets, _, inverse, runs = _unpack(packed, slab, band)
            fit = np.zeros(len(target)) if bands[band, SHUFFLED] else target
            _add_fit(values, offsets, runs, coef, fit)
            if bands[band, SHUFFLED]:
                for row in range(len(target)):
                    target[row] += fit[inverse[row]]


@helper
def _add_fit(
    values: Array, offsets: Array, runs: Array, coef: Array, out: Array
) -> None:
    """Add the stored columns times their coefficients, likewise four at a time."""
    fours = len(offsets) // 4 * 4
    begin = np.uint32(0)
    for run in range(len(runs)):
        first, end = runs[run, 0], runs[run, 1]
        for k in range(0, fours, 4):
            a, b = coef[first + offsets[k]], coef[first + offsets[k + 1]]
            c, d = coef[first + offsets[k + 2]], coef[first + offsets[k + 3]]
            for place in range(begin, end):
                out[place] += (
                    a * values[k, place]
                    + b * values[k + 1, place]
                    + c * values[k + 2, place]
                    + d * values[k + 3, place]
                )
        for k in range(fours, len(offsets)):
            a = coef[first + offsets[k]]
            for place in range(begin, end):
                out[place] += a * values[k, place]
        begin = end


@kernel
def squares(
    packed: Packed, first: int, last: int, blocks: Array, weights: Array, out: Array
) -> None:
    """Add A'WA to `out` for each block (band A, the same, position, row stride)."""
    edges = packed[2]
    for slab in range(first, last):
        w, count = weights[edges[slab] - edges[first] :], edges[slab + 1] - edges[slab]
        column, in_order = np.empty(count), np.empty(count)
        cells = np.empty((count, 2), np.uint32)
        for b in range(len(blocks)):
            position, stride = blocks[b, 2], blocks[b, 3]
            values, offsets, order, _, runs = _unpack(packed, slab, blocks[b, 0])
            for run in range(len(runs)):
                cells[run, 0], cells[run, 1] = runs[run, 0] * (stride + 1), runs[run, 1]
            for place in range(count):
                in_order[place] = w[order[place]]
            for k in range(len(offsets)):
                for place in range(count):
                    column[place] = in_order[place] * values[k, place]
                target = out[position + offsets[k] * stride :]
                _add_products(values, offsets, cells[: len(runs)], column, target)


@kernel
def cross(
    packed: Packed, first: int, last: int, blocks: Array, weights: Array, out: Array
) -> None:
    """Add A'WB to `out` for each block (band A, band B, position, row stride).

    Two bands have no order in common. So a few rows at a time are put back as they
    came, into a tile that fits the cache, and each row adds its outer product.
    """
    bands, offsets, edges = packed[0], packed[1], packed[2]
    # For each band in use: its row of `starts`, from 1 on, and its part of the tile.
    slots, columns = np.zeros(len(bands), np.int64), np.zeros(len(bands), np.int64)
    used = width = 0
    for k in range(2 * len(blocks)):
        band = blocks[k // 2, k % 2]
        if not slots[band]:
            slots[band], columns[band] = used + 1, width * _TILE
            used, width = used + 1, width + bands[band, WIDTH]
    tile, cells = np.empty(width * _TILE), np.empty(_TILE, np.int64)
    for slab in range(first, last):
        count = edges[slab + 1] - edges[slab]
        starts = np.empty((used + 1, count), np.uint32)
        for band in range(len(bands)):
            _, _, order, _, runs = _unpack(packed, slab, band)
            run = 0
            for place in range(count if slots[band] else 0):
                run += place == runs[run, 1]
                starts[slots[band], order[place]] = runs[run, 0]
        for low in range(0, count, _TILE):
            rows, w = (
                min(_TILE, count - low),
                weights[edges[slab] - edges[first] + low :],
            )
            for band in range(len(bands)):
                if slots[band]:
                    values, _, _, inverse, _ = _unpack(packed, slab, band)
                    _fill(tile[columns[band] :], values, inverse[low : low + rows])
            for k in range(len(blocks)):
                a, b, stride = blocks[k, 0], blocks[k, 1], blocks[k, 3]
                left, right = starts[slots[a], low:], starts[slots[b], low:]
                for row in range(rows):
                    cells[row] = blocks[k, 2] + left[row] * stride + right[row]
                _add_outer(
                    (tile[columns[a] :], offsets[bands[a, FIRST] :][: bands[a, WIDTH]]),
                    (tile[columns[b] :], offsets[bands[b, FIRST] :][: bands[b, WIDTH]]),
                    stride,
                    w[:rows],
                    cells,
                    out,
                )


@helper
def _fill(tile: Array, values: Array, places: Array) -> None:
    """With some rows of a band, one after the other."""
    for row in range(len(places)):
        for k in range(len(values)):
            tile[np.uint64(row * len(values) + k)] = values[k, places[row]]


@helper
def _add_outer(
    left: tuple[Array, Array],
    right: tuple[Array, Array],
    stride: int,
    weights: Array,
    cells: Array,
    out: Array,
) -> None:
    """Each side is a tile and its offsets. A row's product begins at its cell."""
    (a, a_offsets), (b, b_offsets) = left, right
    m = 0
    while m < len(b_offsets):
        four = m + 3 < len(b_offsets) and b_offsets[m + 3] == b_offsets[m] + 3
        for row in range(len(weights)):
            cell, source = cells[row] + b_offsets[m], row * len(b_offsets) + m
            for k in range(len(a_offsets)):
                factor = weights[row] * a[np.uint64(row * len(a_offsets) + k)]
                place = cell + a_offsets[k] * stride
                if four:
                    add_four(out, place, factor, b, source)
                else:
                    out[np.uint64(place)] += factor * b[np.uint64(source)]
        m += 4 if four else 1


@kernel
def distance(weights: Array, a: Array, b: Array) -> float:
    """The weighted norm of a - b. A row may have several entries in turn."""
    total, width = 0.0, len(a) // len(weights)
    if width == 1:
        for row in range(len(weights)):
            total += weights[row] * (a[row] - b[row]) ** 2
    else:
        for place in range(len(a)):
            total += weights[place // width] * (a[place] - b[place]) ** 2
    return total**0.5
