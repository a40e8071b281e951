"""Figures, colours and labels that all plots share."""

import math
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gamboost._errors import FitError

INK = "#1a1a1a"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
MOST_COLOURS = 12  # more curves than this get no legend
SHADE = 0.17  # the opacity of a band; where bands overlap, they darken
_MOST_PANELS = 60


class _ShownOnce(Figure):
    """A notebook shows a cell's value, then each open figure; this closes first."""

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        if "inline" in mpl.get_backend():
            plt.close(self)
        return {}


def make_axes(
    count: int,
    ax: Any,
    size: tuple[float, float] = (3.7, 3.0),
    columns: int | None = None,
) -> tuple[Figure, list[Any]]:
    """The user's axes, or a new figure with `count` panels of this size in inches."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) < count:
            raise FitError(
                f"The plot has {count} panel(s), but ax holds {len(axes)}. Pass an "
                "array of axes, or choose fewer terms with `which`."
            )
        return axes[0].figure, axes[:count]
    if count > _MOST_PANELS:
        raise FitError(
            f"The plot would have {count} panels, and the limit is {_MOST_PANELS}. "
            "Choose terms with `which`, for example which=res.varimp().nlargest(9, "
            "'share').index."
        )
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    grow = 1.25 if count == 1 and size[0] < 5 else 1.0
    inches = (size[0] * columns * grow, size[1] * rows * grow)
    figure = plt.figure(figsize=inches, layout="constrained", FigureClass=_ShownOnce)
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def positions(values: Any, axis: Any) -> Any:
    """Values that matplotlib can place; sets up the axis for dates."""
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "D"))
    if values.dtype.kind == "M":
        zone = getattr(values.dtype, "tz", None)
        axis.axis_date(zone)
        locator = mdates.AutoDateLocator(tz=zone, minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=zone))
        return mdates.date2num(np.asarray(values, dtype="datetime64[us]"))
    return np.asarray(values)


def axis_label(values: Any) -> str:
    return literal(values.name) + (" (days)" if values.dtype.kind == "m" else "")


def legend(
    ax: Any, handles: list[Any], labels: Any, title: str | None = None, **options: Any
) -> None:
    """A plain legend, in which a label may begin with an underscore."""
    texts = [f" {t}" if t.startswith("_") else t for t in map(literal, labels)]
    ax.legend(
        handles,
        texts,
        title=title and literal(title),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        **options,
    )


def colour_of(k: int, count: int) -> Any:
    if count <= len(COLOURS):
        return COLOURS[k]
    return mpl.colormaps["turbo"](0.05 + 0.9 * k / (count - 1))


def dots(count: int) -> dict[str, Any]:
    """The style of so many observations."""
    size = float(np.clip(60 / np.sqrt(max(count, 1)), 1.2, 3.0))
    return {"markersize": size, "markeredgewidth": 0, "alpha": 0.45, "rasterized": True}


def shade(
    ax: Any, x: Any, limits: Any, colour: Any, among: int = 1, steps: bool = False
) -> None:
    """A band. Among others it is paler, and thin edges show where each one ends."""
    alpha = SHADE / (1 + 0.35 * (among - 1))
    style = {"step": "post"} if steps else {}
    ax.fill_between(x, *limits, color=colour, alpha=alpha, linewidth=0, **style)
    if 1 < among <= MOST_COLOURS:
        drawn = "steps-post" if steps else "default"
        for edge in limits:
            ax.plot(x, edge, color=colour, linewidth=0.5, alpha=0.6, drawstyle=drawn)


def band_key(levels: Any, band: str = "band") -> dict[str, Any]:
    """Legend entries for bands that lie on each other."""
    return {
        f"{100 * level:g}% {band}": Patch(
            color=INK, alpha=1 - (1 - SHADE) ** (len(levels) - k), linewidth=0
        )
        for k, level in enumerate(sorted(levels))
    }
