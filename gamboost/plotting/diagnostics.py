"""Plots of a whole fit: risk paths, selection, coefficient paths and quantiles."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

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

_MOST_BARS = 30


def risk_paths(risk: Array, mean: Array, best: int, ax: Any) -> Figure:
    figure, (ax,) = make_axes(1, ax)
    folds = ax.plot(risk.T, color="0.75", linewidth=0.6)
    average = ax.plot(mean, color=INK, linewidth=1.8)
    chosen = ax.axvline(best, color=COLOURS[1], linestyle="--", linewidth=1)
    legend(
        ax,
        [folds[0], *average, chosen],
        ["each fold", "mean", f"mstop = {best}"],
        loc="upper right",
    )
    ax.set(xlabel="iteration", ylabel="out-of-bag risk")
    ax.margins(x=0.01)
    return figure


def frequencies(shares: pd.Series, cutoff: float, ax: Any) -> Figure:
    shown = shares.nlargest(_MOST_BARS).iloc[::-1]
    figure, (ax,) = make_axes(1, ax, size=(6.0, 1.2 + 0.25 * len(shown)))
    y = np.arange(len(shown))
    ax.barh(y, shown, color=np.where(shown >= cutoff, COLOURS[0], "0.75"), height=0.65)
    ax.axvline(cutoff, color=COLOURS[1], linestyle="--", linewidth=1)
    ax.set_yticks(y, [literal(label) for label in shown.index])
    ax.set(xlabel=f"selection frequency (cutoff {cutoff:.3g})", xlim=(0, 1))
    return figure


def coefficient_paths(paths: pd.DataFrame, ax: Any) -> Figure:
    figure, (ax,) = make_axes(1, ax, size=(6.2, 3.8))
    ax.axhline(0, color="0.6", linewidth=0.6)
    ranked = paths.columns[np.argsort(-paths.iloc[-1].abs().to_numpy(), kind="stable")]
    named, lines = ranked[: 2 * len(COLOURS)], []
    for name in ranked[len(named) :]:
        ax.plot(paths[name], color="0.75", linewidth=0.7)
    for k, name in enumerate(named):
        style = "-" if k < len(COLOURS) else "--"
        lines += ax.plot(
            paths[name], style, color=COLOURS[k % len(COLOURS)], linewidth=1.3
        )
    if lines:
        legend(ax, lines, named, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set(xlabel="iteration", ylabel="coefficient")
    ax.margins(x=0.01)
    return figure


def quantile_curves(
    ax: Any,
    x: pd.Series,
    curves: pd.DataFrame,
    *,
    response: str,
    observed: tuple[Any, Array] | None,
    limits: list[tuple[Array, Array]],
) -> None:
    """A line for each column of `curves`; `limits` are bands around the median."""
    if isinstance(x.dtype, pd.CategoricalDtype):
        ax.set_xticks(range(len(x)), [literal(level) for level in x])
        along = (np.arange(len(x))[:, None] + [-0.3, 0.3, np.nan]).ravel()
        curves = curves.loc[curves.index.repeat(3)]
        limits = [(low.repeat(3), high.repeat(3)) for low, high in limits]
        if observed:
            jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(observed[1]))
            observed = observed[0].codes + jitter, observed[1]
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
    for lower, upper in limits:
        ax.fill_between(along, lower, upper, color=INK, alpha=0.17, linewidth=0)
    lines: dict[int, tuple[Any, list[str]]] = {}
    pairs = sorted({round(abs(q - 0.5), 9) for q in curves.columns})
    for q, values in curves.items():
        rank = pairs.index(round(abs(q - 0.5), 9))
        style = ("-", "-", "--", ":")[rank % 4]
        (line,) = ax.plot(
            along,
            values,
            style,
            color=COLOURS[0] if rank else INK,
            linewidth=1.1 if rank else 1.8,
        )
        lines.setdefault(rank, (line, []))[1].append(f"{100 * q:g}%")
    entries = [lines[rank] for rank in sorted(lines)]
    legend(
        ax,
        [line for line, _ in entries],
        [", ".join(names) for _, names in entries],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        columnspacing=1.2,
    )
    ax.set(xlabel=axis_label(x), ylabel=literal(response))
    ax.margins(x=0.02)
