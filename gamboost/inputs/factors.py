"""R's functions that make factors, for use in a formula."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import suggest, warn
from gamboost.inputs.labels import sorted_factor, tidy


def factor(x: Any) -> pd.Series:
    """With its levels in their declared order, or else sorted."""
    x = pd.Series(x).reset_index(drop=True)
    return x if isinstance(x.dtype, pd.CategoricalDtype) else sorted_factor(x)


def relevel(x: Any, ref: Any, *, _state: dict[str, Any]) -> pd.Series:
    x = factor(x)
    levels = [tidy(label) for label in x.cat.categories.tolist()]
    if not _state:  # new data need not have the level
        _state["ref"] = _reference(ref, levels)
    order = sorted(range(len(levels)), key=lambda k: levels[k] != _state["ref"])
    return x.cat.reorder_categories(x.cat.categories[order], ordered=False)


def _reference(ref: Any, levels: list[Any]) -> Any:
    """A label, also as text; failing that, a position from 1, as in R."""
    placed = levels[int(ref) - 1] if ref in range(1, len(levels) + 1) else None
    if ref in levels and placed not in (None, ref):
        warn(
            f"relevel takes ref={ref!r} as a label, where R takes it as the position "
            f"of {placed!r}. Put the label that you mean in quotes."
        )
    found = [level for level in levels if ref in (level, str(level))]
    if not found and placed is None:
        raise ValueError(f"there is no level {ref!r}. {suggest(ref, levels)[:-1]}")
    return found[0] if found else placed


def interaction(*factors: Any, sep: str = ".", drop: bool = True) -> pd.Series:
    """A level for each combination that occurs; the first factor changes fastest."""
    parts = [factor(x).cat for x in factors]
    codes = np.column_stack([part.codes for part in parts[::-1]])
    seen, places = np.unique(codes, axis=0, return_inverse=True)
    labels = [
        sep.join(
            str(tidy(part.categories[k]))
            for part, k in zip(parts, row[::-1], strict=True)
        )
        for row in seen
    ]
    if len(set(labels)) < len(labels):
        raise ValueError("two combinations have one label. Give another sep")
    return pd.Series(pd.Categorical.from_codes(places.ravel(), labels))


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    ordered_result: bool = False,
    *,
    _state: dict[str, Any],
) -> pd.Series:
    x = np.asarray(x, dtype=float)
    if "breaks" not in _state and np.ndim(breaks) == 0:
        if not 2 <= breaks <= _limits.LEARNER_COLUMNS:
            raise ValueError(
                f"it makes from 2 to {_limits.LEARNER_COLUMNS:,} intervals"
            )
        breaks = np.linspace(x.min(), x.max(), int(breaks) + 1)
        breaks[[0, -1]] += np.array([-1e-3, 1e-3]) * np.ptp(x)
    edges = _state["breaks"] = np.sort(np.array(_state.get("breaks", breaks), float))
    codes = np.searchsorted(edges, x, "left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if outside := int(((codes < 0) | (codes > len(edges) - 2)).sum()):
        raise ValueError(
            f"{outside} value(s) are in no interval from {edges[0]:g} to "
            f"{edges[-1]:g}. Use -Inf and Inf as the outer breaks, or "
            "include.lowest=TRUE"
        )
    if labels is False:
        return pd.Series(codes + 1.0)
    labels = (
        _intervals(edges, right, include_lowest) if labels is None else list(labels)
    )
    if len(labels) != len(edges) - 1:
        raise ValueError(f"it needs {len(edges) - 1} labels")
    return pd.Series(pd.Categorical.from_codes(codes, labels, ordered=ordered_result))


def _intervals(edges: Any, right: bool, closed: bool) -> list[str]:
    for digits in range(3, 18):
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    last = len(ends) - 2
    return [
        "(["[not right or (closed and k == 0)]
        + f"{ends[k]},{ends[k + 1]}"
        + ")]"[right or (closed and k == last)]
        for k in range(last + 1)
    ]
