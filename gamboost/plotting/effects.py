"""Panels for effects: curves, points and surfaces, with or without bands."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gamboost._types import Array
from gamboost.plotting.canvas import (
    COLOURS,
    INK,
    axis_label,
    legend,
    literal,
    make_axes,
    positions,
)
from gamboost.plotting.panel import Panel

_MOST_TICK_LABELS = 30
_BOOSTED: dict[str, Any] = {
    "color": COLOURS[1],
    "linestyle": "--",
    "linewidth": 1.3,
}


def draw(panels: Sequence[Panel], ax: Any = None) -> Figure:
    pieces = [piece for panel in panels for piece in _pieces(panel)]
    count = sum(width for _, width in pieces)
    in_threes = any(width == 3 for _, width in pieces)
    figure, axes = make_axes(count, ax, columns=3 if in_threes else None)
    used = list(axes)
    # Triples go first, so that each fills a row.
    for panel, width in sorted(pieces, key=lambda piece: -piece[1]):
        own, axes = axes[:width], axes[width:]
        if panel.numbers.shape[1] == 2:
            _surfaces(panel, own)
            continue
        (_curves if panel.numbers.shape[1] else _points)(panel, own[0])
        own[0].set_ylabel(literal(panel.quantity))
        _title(own[0], panel.title)
    if any(panel.boosted is not None for panel in panels):
        _key(
            figure if ax is None else used[0],
            any(p.numbers.shape[1] == 0 for p in panels),
        )
    return figure


def _key(holder: Any, points: bool) -> None:
    """Which curve is which: under a figure of ours, or within the user's first axes."""
    handles = [
        Line2D(
            [],
            [],
            color=INK,
            linewidth=1.6,
            marker="o" if points else "",
            markersize=4.5,
        ),
        Line2D([], [], marker="x" if points else "", **_BOOSTED),
    ]
    labels = ["joint fit, with its bands", "boosted fit"]
    if isinstance(holder, Figure):
        legend(holder, handles, labels, loc="outside lower center", ncols=2)
        return
    if levels := holder.get_legend():  # a second legend would replace it
        holder.add_artist(levels)
    legend(holder, handles, labels, loc="lower right" if levels else "best")


def _pieces(panel: Panel) -> list[tuple[Panel, int]]:
    """What to draw, and on how many axes. A surface gets its own for each level."""
    if panel.numbers.shape[1] < 2:
        return [(panel, 1)]
    parts = [panel]
    if panel.factors.shape[1]:
        parts = [
            replace(part, title=f"{panel.title}\n{panel.factor_names} = {label}")
            for label, part in panel.by_level()
        ]
        parts = parts if parts[0].estimate.any() else parts[1:]  # a reference level
    centre = float(np.mean([part.estimate for part in parts]))
    layers = [values for part in parts for values in _layers(part).values()]
    scale = centre, float(np.abs(np.array(layers) - centre).max()) or 1.0
    return [(replace(part, scale=scale), len(_layers(part))) for part in parts]


def _layers(panel: Panel) -> dict[str, Array]:
    """A surface's maps by title: its estimate, between the widest limits if any."""
    if not panel.intervals:
        return {panel.title: panel.estimate}
    level = max(panel.intervals)
    lower, upper = panel.intervals[level]
    limit = f"{100 * level:g}% limit"
    return {
        f"lower {limit}": lower,
        panel.title: panel.estimate,
        f"upper {limit}": upper,
    }


def _title(ax: Any, text: str) -> None:
    lines = [textwrap.fill(line, 36) for line in text.split("\n")]
    ax.set_title(literal("\n".join(lines)), fontsize="medium")


def _curves(panel: Panel, ax: Any) -> None:
    parts = panel.by_level()
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1.5)
    lines = []
    for k, (_, part) in enumerate(parts):
        colour = COLOURS[k % len(COLOURS)] if len(parts) > 1 else INK
        x = positions(part.numbers.iloc[:, 0], ax.xaxis)
        for lower, upper in part.intervals.values():  # where they overlap, it darkens
            ax.fill_between(x, lower, upper, color=colour, alpha=0.17, linewidth=0)
        lines += ax.plot(x, part.estimate, color=colour, linewidth=1.6)
        if part.boosted is not None:
            own = {"color": colour} if len(parts) > 1 else {}
            ax.plot(x, part.boosted, **_BOOSTED | own)
    if 1 < len(parts) <= len(COLOURS):
        legend(ax, lines, [label for label, _ in parts], panel.factor_names)
    ax.set_xlabel(axis_label(panel.numbers.iloc[:, 0]))
    ax.margins(x=0.02, y=0.09)
    if panel.rug is not None:
        rug, place = positions(panel.rug, ax.xaxis), ax.get_xaxis_transform()
        ax.vlines(rug, 0, 0.025, transform=place, color=INK, linewidth=0.4, alpha=0.6)


def _points(panel: Panel, ax: Any) -> None:
    count = len(panel.estimate)
    order = (
        np.argsort(panel.estimate, kind="stable") if panel.sort else np.arange(count)
    )
    x, many = np.arange(count), count > _MOST_TICK_LABELS
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1.5)
    for rank, level in enumerate(sorted(panel.intervals, reverse=True)):
        lower, upper = panel.intervals[level]
        shade = str(max(0.8 - 0.22 * rank, 0.2))
        ax.vlines(
            x, lower[order], upper[order], color=shade, linewidth=1.2 if many else 4
        )
    ax.plot(x, panel.estimate[order], "o", color=INK, markersize=2 if many else 4.5)
    if panel.boosted is not None:
        style = {"linestyle": "", "marker": "x", "markersize": 2.5 if many else 5}
        ax.plot(x + 0.18 * (not many), panel.boosted[order], **_BOOSTED | style)
    name = literal(panel.factor_names)
    if many:
        ax.set_xlabel(f"{name} ({'rank' if panel.sort else 'level number'})")
        return
    labels = [literal(label) for label in panel.level_labels().iloc[order]]
    crowded = count * (max(map(len, labels)) + 1) > 34
    ax.set_xticks(
        x, labels, rotation=90 * crowded, fontsize="x-small" if count > 15 else None
    )
    ax.set(xlabel=name, xlim=(-0.6, count - 0.4))


def _surfaces(panel: Panel, axes: list[Any]) -> None:
    layers, (centre, reach) = _layers(panel), panel.scale
    first, second = (panel.numbers.iloc[:, k] for k in range(2))
    shape = (first.nunique(), -1)
    for ax, (title, values) in zip(axes, layers.items(), strict=True):
        x, y = (
            positions(first, ax.xaxis).reshape(shape),
            positions(second, ax.yaxis).reshape(shape),
        )
        levels = centre + reach * (1 + 1e-9) * np.linspace(-1, 1, 22)
        filled = ax.contourf(x, y, values.reshape(shape), levels=levels, cmap="RdBu_r")
        if panel.boosted is not None and values is panel.estimate:
            for own, colour, style in (
                (values, INK, "-"),
                (panel.boosted, COLOURS[1], "--"),
            ):
                if np.ptp(own) > 0:
                    ax.contour(
                        x,
                        y,
                        own.reshape(shape),
                        levels[2::4],
                        colors=colour,
                        linestyles=style,
                        linewidths=0.9,
                    )
        ax.set(xlabel=axis_label(first), ylabel=axis_label(second))
        ax.spines[:].set_visible(True)
        _title(ax, title)
    axes[-1].figure.colorbar(
        filled, ax=axes[-1], ticks=MaxNLocator(6), label=literal(panel.quantity)
    )
