"""Plots of the iterations: risk paths, selection and coefficient paths."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gamboost._types import Array
from gamboost.results.plots.canvas import COLOURS, INK, legend, literal, make_axes

_MOST_BARS = 30


def risk_paths(risk: Array, mean: Array, best: int, ax: Any) -> Figure:
    figure, (ax,) = make_axes(1, ax)
    folds = ax.plot(risk.T, color="0.75", linewidth=0.6)
    average = ax.plot(mean, color=INK, linewidth=1.8)
    chosen = ax.axvline(best, color=COLOURS[1], linestyle="--", linewidth=1)
    labels = ["each fold", "mean", f"mstop = {best}"]
    legend(ax, [folds[0], *average, chosen], labels, loc="upper right")
    ax.set(xlabel="iteration", ylabel="out-of-bag risk")
    ax.margins(x=0.01)
    return figure


def frequencies(shares: pd.Series, cutoff: float, ax: Any) -> Figure:
    shown = shares.nlargest(_MOST_BARS)
    figure, ax = _bars(shown, np.where(shown >= cutoff, COLOURS[0], "0.75"), ax)
    ax.axvline(cutoff, color=COLOURS[1], linestyle="--", linewidth=1)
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
        colour = COLOURS[k % len(COLOURS)]
        lines += ax.plot(paths[name], style, color=colour, linewidth=1.3)
    if lines:
        legend(ax, lines, named, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set(xlabel="iteration", ylabel="coefficient")
    ax.margins(x=0.01)
    return figure


def importances(sds: pd.Series, scale: str, ax: Any) -> Figure:
    figure, ax = _bars(sds, COLOURS[:1], ax)
    ax.set_xlabel(literal(f"standard deviation of the effect ({scale})"))
    return figure


def _bars(values: pd.Series, colours: Any, ax: Any) -> tuple[Figure, Any]:
    """From the top down."""
    figure, (ax,) = make_axes(1, ax, size=(6.0, 1.2 + 0.25 * len(values)))
    y = np.arange(len(values))
    ax.barh(y, values.iloc[::-1], color=colours[::-1], height=0.65)
    ax.set_yticks(y, [literal(label) for label in values.index[::-1]])
    ax.margins(y=0.02)
    return figure, ax
