"""Panels for effects: curves, points and surfaces, with or without bands."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from gamboost._types import Array
from gamboost.results.plots.canvas import (
    COLOURS,
    INK,
    MOST_COLOURS,
    SHADE,
    axis_label,
    band_key,
    colour_of,
    dots,
    legend,
    literal,
    make_axes,
    positions,
    shade,
)
from gamboost.results.plots.panel import Panel

_MOST_TICK_LABELS = 30
_TOGETHER, _MOST_APART = 5, 24  # curves
_RESIDUALS = "residuals"
_STUDY: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0.7, "alpha": 0.6}
_BOOSTED: dict[str, Any] = {"color": COLOURS[1], "linestyle": "--", "linewidth": 1.3}


def draw(panels: Sequence[Panel], ax: Any, band: str) -> Figure:
    if ax is None:
        panels = [each for panel in panels for each in _one_by_one(panel)]
    pieces = [piece for panel in panels for piece in _pieces(panel)]
    count = sum(width for _, width in pieces)
    in_threes = any(width == 3 for _, width in pieces)
    figure, axes = make_axes(count, ax, columns=3 if in_threes else None)
    first = axes[0]
    # Triples go first, so that each fills a row.
    for panel, width in sorted(pieces, key=lambda piece: -piece[1]):
        taken, axes = axes[:width], axes[width:]
        if panel.numbers.shape[1] == 2:
            _surfaces(panel, taken)
            continue
        taken[0].axhline(panel.shown(0), color="0.6", linewidth=0.6, zorder=1.5)
        if panel.numbers.shape[1] == 1:
            _curves(panel, taken[0])
        else:
            _points(panel, taken[0])
        _vertical_axis(panel, taken[0])
        _title(taken[0], panel.title)
    if entries := _key(panels, band):
        handles = list(entries.values())
        if ax is None:
            columns = len(entries) if count > 1 else 2
            legend(figure, handles, entries, loc="outside lower center", ncols=columns)
        else:
            if levels := first.get_legend():  # a second legend would replace it
                first.add_artist(levels).set_clip_on(False)
            legend(first, handles, entries, loc="lower right" if levels else "best")
    return figure


def _one_by_one(panel: Panel) -> list[Panel]:
    """Curves that are too many to share a panel, each in its own on a common axis."""
    parts = panel.by_level() if panel.numbers.shape[1] == 1 else []
    if panel.is_random or not _TOGETHER < len(parts) <= _MOST_APART:
        return [panel]
    values = np.concatenate([panel.estimate, *sum(panel.intervals.values(), ())])
    values = values[np.isfinite(values)]
    return [
        replace(
            part.without_factors(),
            title=f"{panel.title}\n{panel.factor_names} = {label}",
            residuals=panel.residuals
            and panel.residuals.of_level(label).without_factors(),
            reach=(values.min(), values.max()),
        )
        for label, part in parts
    ]


def _key(panels: Sequence[Panel], band: str) -> dict[str, Any]:
    """Which curve is which, and which band."""
    entries: dict[str, Any] = {}
    if any(panel.boosted is not None for panel in panels):
        points = any(panel.numbers.shape[1] == 0 for panel in panels)
        dot, cross = ("o", "x") if points else ("", "")
        entries["joint fit"] = Line2D(
            [], [], color=INK, linewidth=1.6, marker=dot, markersize=4.5
        )
        entries["boosted fit"] = Line2D([], [], marker=cross, **_BOOSTED)
    if any(panel.studies for panel in panels):
        entries["pooled"] = Line2D([], [], color=INK, linewidth=1.6)
        entries["each study"] = Line2D([], [], **_STUDY)
    levels = {k for p in panels if p.numbers.shape[1] < 2 for k in _levels(p)}
    return entries | band_key(levels, band)


def _levels(panel: Panel) -> list[float]:
    """Those of the bands to draw. Curves that share a panel get only the widest."""
    several = panel.numbers.shape[1] and panel.level_labels().nunique() > 1
    levels = sorted(panel.intervals)
    return levels[-1:] if several else levels


def _vertical_axis(panel: Panel, ax: Any) -> None:
    ax.set_ylabel(literal(panel.quantity))
    values = np.concatenate([[0], panel.estimate, *sum(panel.intervals.values(), ())])
    if panel.reach:
        values = np.r_[values, panel.reach]
        ax.update_datalim([(0, y) for y in panel.shown(panel.reach)], updatex=False)
        ax.autoscale_view()
    seen = panel.residuals.estimate if panel.residuals else np.zeros(0)
    seen = seen[np.isfinite(seen)]
    if len(seen):  # a few vast residuals would flatten the curve
        low, high = np.quantile(seen, [0.01, 0.99])
        near = seen[np.abs(seen - (low + high) / 2) <= high - low]
        values = np.concatenate([values, near])
    if panel.exp and np.ptp(values) > np.log(10):
        ax.set_yscale("log")
        if np.ptp(values) < np.log(1000):
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(NullFormatter())
    if panel.residuals:
        margin = 0.06 * np.ptp(values) + 1e-12
        ax.set_ylim(panel.shown([values.min() - margin, values.max() + margin]))
        _mark_outliers(ax)


def _mark_outliers(ax: Any) -> None:
    """A residual beyond the axis becomes a triangle at its edge, and is counted."""
    low, high = ax.get_ylim()
    count = 0
    for line in [line for line in ax.lines if line.get_gid() == _RESIDUALS]:
        x, y = line.get_xydata().T
        for beyond, edge, marker in ((y > high, 0.98, "^"), (y < low, 0.02, "v")):
            if beyond.any():
                style = {"color": line.get_color(), "markersize": 4.5}
                at = x[beyond], np.full(beyond.sum(), edge)
                ax.plot(*at, marker, transform=ax.get_xaxis_transform(), **style)
            count += beyond.sum()
    if count:
        noun = "residuals" if count > 1 else "residual"
        ax.set_xlabel(f"{ax.get_xlabel()}\n({count} {noun} beyond the axis)")


def _scatter(ax: Any, x: Array, y: Array, colour: str) -> None:
    ax.plot(x, y, "o", color=colour, zorder=0.5, gid=_RESIDUALS, **dots(len(x)))


def _pieces(panel: Panel) -> list[tuple[Panel, int]]:
    """What to draw, and on how many axes. A surface gets its own for each level."""
    if panel.numbers.shape[1] < 2:
        return [(panel, 1)]
    parts = [panel]
    if panel.factors.shape[1]:
        parts = [
            replace(
                part,
                title=f"{panel.title}\n{panel.factor_names} = {label}",
                points=_points_of(panel, label),
            )
            for label, part in panel.by_level()
        ]
        parts = parts if parts[0].estimate.any() else parts[1:]  # a reference level
    centre = 0.0
    if not (panel.exp or panel.contrast):
        centre = float(_shown(parts, [p.estimate for p in parts]).mean())
    layers = zip(*(_layers(part).values() for part in parts), strict=True)
    gaps = np.concatenate([_shown(parts, layer) for layer in layers]) - centre
    scale = centre, float(np.abs(gaps).max()) or 1.0
    return [(replace(part, scale=scale), len(_layers(part))) for part in parts]


def _points_of(panel: Panel, label: str) -> Panel | None:
    """Those of one level, or all if the surfaces differ in something else."""
    if panel.points and panel.points.factor_names == panel.factor_names:
        return panel.points.of_level(label)
    return panel.points


def _shown(parts: list[Panel], values: Sequence[Array]) -> Array:
    """Those of some surfaces' values that are near data. They alone set the colours."""
    pairs = zip(parts, values, strict=True)
    kept = np.concatenate([v if p.near is None else v[p.near] for p, v in pairs])
    return kept if len(kept) else np.concatenate(values)


def _layers(panel: Panel) -> dict[str, Array]:
    """A surface's maps by title: its estimate, between the widest limits if any."""
    if not panel.intervals:
        return {panel.title: panel.estimate}
    level = max(panel.intervals)
    lower, upper = panel.intervals[level]
    limit = f"{100 * level:g}% limit"
    return {
        f"{panel.title}\nlower {limit}": lower,
        panel.title: panel.estimate,
        f"{panel.title}\nupper {limit}": upper,
    }


def _title(ax: Any, text: str) -> None:
    lines = [textwrap.fill(line, 36) for line in text.split("\n")]
    ax.set_title(literal("\n".join(lines)), fontsize="medium")


def _curves(panel: Panel, ax: Any) -> None:
    parts, lines, shown = panel.by_level(), [], panel.shown
    for values in panel.studies:
        ax.plot(positions(panel.numbers.iloc[:, 0], ax.xaxis), shown(values), **_STUDY)
    for k, (label, part) in enumerate(parts):
        colour = INK if len(parts) == 1 else colour_of(k, len(parts))
        x = positions(part.numbers.iloc[:, 0], ax.xaxis)
        if panel.residuals:
            seen = panel.residuals.of_level(label)
            at = positions(seen.numbers.iloc[:, 0], ax.xaxis)
            dot_colour = colour if len(parts) > 1 else COLOURS[0]
            _scatter(ax, at, shown(seen.estimate), dot_colour)
        for level in _levels(panel):
            shade(ax, x, shown(part.intervals[level]), colour, len(parts))
        lines += ax.plot(x, shown(part.estimate), color=colour, linewidth=1.6)
        if part.boosted is not None:
            coloured = {"color": colour} if len(parts) > 1 else {}
            ax.plot(x, shown(part.boosted), **_BOOSTED | coloured)
    if 1 < len(parts) <= MOST_COLOURS:
        labels = [label for label, _ in parts]
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        legend(
            ax, lines, labels, panel.factor_names, **beside if len(parts) > 3 else {}
        )
    elif panel.factors.shape[1] and len(parts) == 1:
        legend(ax, lines, [f"{panel.factor_names} = {parts[0][0]}"])
    ax.set_xlabel(axis_label(panel.numbers.iloc[:, 0]))
    ax.margins(x=0.02, y=0.09)
    if panel.numbers.iloc[:, 0].dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    if panel.rug is not None:
        rug, place = positions(panel.rug, ax.xaxis), ax.get_xaxis_transform()
        ax.vlines(rug, 0, 0.025, transform=place, color=INK, linewidth=0.4, alpha=0.6)


def _points(panel: Panel, ax: Any) -> None:
    count, shown = len(panel.estimate), panel.shown
    x, many = np.arange(count), count > _MOST_TICK_LABELS
    order = np.argsort(panel.estimate, kind="stable") if panel.sort else x
    labels = panel.level_labels().iloc[order]
    if seen := panel.residuals:
        at = seen.level_labels().map(dict(zip(labels, x, strict=True))).to_numpy(float)
        at = at + np.random.default_rng(0).uniform(-0.3, 0.3, len(at))
        _scatter(ax, at, shown(seen.estimate), COLOURS[0])
    for level in _levels(panel):
        lower, upper = (shown(limit[order]) for limit in panel.intervals[level])
        width = 1.5 if many else min(7, 120 / count)
        ax.vlines(x, lower, upper, color=INK, alpha=SHADE, linewidth=width)
    for values in panel.studies:
        ax.plot(x + 0.12, shown(values[order]), "_", **_STUDY)
    size = 2 if many else 4.5
    ax.plot(x, shown(panel.estimate[order]), "o", color=INK, markersize=size)
    if panel.boosted is not None:
        style = {"linestyle": "", "marker": "x", "markersize": 2.5 if many else 5}
        shift = 0 if many else 0.03 * (count + 0.2)
        ax.plot(x + min(shift, 0.3), shown(panel.boosted[order]), **_BOOSTED | style)
    name = literal(panel.factor_names)
    if many:
        ax.set_xlabel(f"{name} ({'rank' if panel.sort else 'level number'})")
        return
    crowded = count * (max(map(len, labels)) + 1) > 34
    ax.set_xticks(
        x,
        list(map(literal, labels)),
        rotation=90 if crowded else 0,
        fontsize=min(7, 165 / count) if count > 15 else None,
    )
    ax.set(xlabel=name, xlim=(-0.6, count - 0.4))


def _surfaces(panel: Panel, axes: list[Any]) -> None:
    centre, reach = panel.scale
    first, second = (panel.numbers.iloc[:, k] for k in range(2))
    shape = (first.nunique(), -1)
    levels = centre + reach * (1 + 1e-9) * np.linspace(-1, 1, 22)
    far = False if panel.near is None else ~panel.near.reshape(shape)
    for ax, (title, values) in zip(axes, _layers(panel).items(), strict=True):
        x = positions(first, ax.xaxis).reshape(shape)
        y = positions(second, ax.yaxis).reshape(shape)
        surface = np.ma.masked_where(far, values.reshape(shape))
        filled = ax.contourf(x, y, surface, levels=levels, cmap="RdBu_r")
        if np.any(far):  # white is a value of the effect
            ax.set_facecolor("0.85")
        if panel.points:
            a, b = (panel.points.numbers.iloc[:, k] for k in range(2))
            at = positions(a, ax.xaxis), positions(b, ax.yaxis)
            ax.plot(*at, "o", color=INK, scalex=False, scaley=False, **dots(len(a)))
        if panel.boosted is not None and values is panel.estimate:
            fits = (values, INK, "-"), (panel.boosted, COLOURS[1], "--")
            for heights, colour, dashes in fits:
                if np.ptp(heights) > 0:
                    z = np.ma.masked_where(far, heights.reshape(shape))
                    style = {"colors": colour, "linestyles": dashes, "linewidths": 0.9}
                    ax.contour(x, y, z, levels[2::4], **style)
        ax.set(xlabel=axis_label(first), ylabel=axis_label(second))
        if second.dtype.kind == "i":
            ax.yaxis.set_major_locator(MaxNLocator(7, integer=True))
        ax.spines[:].set_visible(True)
        _title(ax, title)
    bar = axes[-1].figure.colorbar(
        filled, ax=axes[-1], ticks=MaxNLocator(6), label=literal(panel.quantity)
    )
    if panel.exp:
        ends = panel.shown(levels[[0, -1]])
        ticks = MaxNLocator(6).tick_values(*ends)
        if reach > 1:
            ticks = LogLocator(subs=(1, 2, 5) if reach < 3 else (1,)).tick_values(*ends)
        ticks = [t for t in ticks if t > 0 and abs(np.log(t)) <= reach]
        bar.set_ticks(np.log(ticks), labels=[f"{t:g}" for t in ticks])
