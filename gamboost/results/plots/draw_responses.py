"""Plots on the scale of the response: quantiles, survival and probabilities."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gamboost._types import Array
from gamboost.results.plots.canvas import (
    COLOURS,
    INK,
    MOST_COLOURS,
    axis_label,
    band_key,
    colour_of,
    legend,
    literal,
    make_axes,
    positions,
    shade,
)


def quantile_curves(
    ax: Any,
    x: pd.Series,
    curves: pd.DataFrame,
    *,
    response: str,
    observed: tuple[Any, Array] | None,
    limits: dict[float, tuple[Array, Array]],
) -> None:
    """A line for each column of `curves`; `limits` are bands around the median."""
    if isinstance(x.dtype, pd.CategoricalDtype):
        ax.set_xticks(range(len(x)), [literal(level) for level in x])
        along = (np.arange(len(x))[:, None] + [-0.3, 0.3, np.nan]).ravel()
        curves = curves.loc[curves.index.repeat(3)]
        limits = {k: (a.repeat(3), b.repeat(3)) for k, (a, b) in limits.items()}
        if observed:
            jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(observed[1]))
            observed = pd.Index(x).get_indexer(observed[0]) + jitter, observed[1]
    else:
        along = positions(x, ax.xaxis)
    if observed:
        size = float(np.clip(60 / np.sqrt(len(observed[1])), 0.5, 3.0))
        ax.plot(
            positions(observed[0], ax.xaxis),
            observed[1],
            "o",
            color="0.62",
            markersize=size,
            markeredgewidth=0,
            rasterized=True,
        )
    for band in limits.values():
        shade(ax, along, band, INK)
    lines: dict[int, tuple[Any, list[str]]] = {}
    pairs = sorted({round(abs(q - 0.5), 9) for q in curves.columns})
    for q, values in curves.items():
        rank = pairs.index(round(abs(q - 0.5), 9))
        style = ("-", "-", "--", ":")[rank % 4]
        colour, width = (COLOURS[0], 1.1) if rank else (INK, 1.8)
        (line,) = ax.plot(along, values, style, color=colour, linewidth=width)
        lines.setdefault(rank, (line, []))[1].append(f"{100 * q:g}%")
    entries = {", ".join(lines[rank][1]): lines[rank][0] for rank in sorted(lines)}
    entries |= band_key(limits, "band of the median")
    legend(
        ax,
        list(entries.values()),
        entries,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3 if limits else 4,
        columnspacing=1.2,
    )
    ax.set(xlabel=axis_label(x), ylabel=literal(response))
    ax.margins(x=0.02)


def survival_curves(
    curves: pd.DataFrame,
    limits: dict[float, tuple[Array, Array]],
    ax: Any,
    *,
    time: str,
    steps: bool,
) -> Figure:
    """A curve for each row, named by the index, along the times in the columns."""
    figure, (ax,) = make_axes(1, ax)
    x, entries = positions(curves.columns, ax.xaxis), []
    for k, values in enumerate(curves.to_numpy()):
        colour = colour_of(k, len(curves)) if len(curves) > 1 else INK
        for lower, upper in limits.values():
            shade(ax, x, (lower[k], upper[k]), colour, len(curves), steps)
        style = "steps-post" if steps else "default"
        entries += ax.plot(x, values, color=colour, linewidth=1.6, drawstyle=style)
    bands = band_key(limits)
    if 1 < len(curves) <= MOST_COLOURS:
        labels = [*curves.index, *bands]
        legend(ax, [*entries, *bands.values()], labels, curves.index.name)
    elif bands:
        legend(ax, list(bands.values()), bands)
    ax.set(xlabel=literal(time), ylabel="probability of survival", ylim=(0, 1.02))
    ax.margins(x=0)
    return figure


def probability_curves(
    ax: Any,
    x: pd.Series,
    curves: pd.DataFrame,
    limits: dict[float, tuple[Array, Array]],
    key: bool,
) -> None:
    """A curve for each column; along a factor, points side by side."""
    count, points = curves.shape[1], isinstance(x.dtype, pd.CategoricalDtype)
    along = np.arange(len(x)) if points else positions(x, ax.xaxis)
    lines = []
    for k, values in enumerate(curves.to_numpy().T):
        colour = colour_of(k, count)
        at = along + 0.6 * (k + 0.5) / count - 0.3 if points else along
        for lower, upper in limits.values():
            band = lower[:, k], upper[:, k]
            if points:
                ax.vlines(at, *band, color=colour, alpha=0.3, linewidth=5)
            else:
                shade(ax, at, band, colour, count)
        style = "o" if points else "-"
        lines += ax.plot(at, values, style, color=colour, linewidth=1.6)
    if points:
        ax.set_xticks(along, [literal(level) for level in x])
    if key and count <= MOST_COLOURS:
        bands = band_key(limits)
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 5}
        handles, labels = [*lines, *bands.values()], [*curves.columns, *bands]
        legend(ax, handles, labels, curves.columns.name, columnspacing=1, **place)
    ax.set(xlabel=axis_label(x), ylabel="probability", ylim=(0, 1))
    ax.margins(x=0.02)
