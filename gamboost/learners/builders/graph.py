"""Read the neighbourhood of a Markov random field."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gamboost import _limits
from gamboost._errors import DataError, FormulaError, listing, warn
from gamboost.data.reader import Reader
from gamboost.data.variables import Variable
from gamboost.learners.bases.factor import Regions


def read_regions(variable: Variable, graph: Any, reader: Reader) -> Regions:
    """A field over every region of the graph, with data or without."""
    regions, pairs = _pairs(graph, variable)
    # By their text, since a file's header turns the region 7 into "7".
    place = {_text(region): k for k, region in enumerate(regions)}
    if absent := [level for level in variable.levels if _text(level) not in place]:
        raise DataError(
            f"bnd lacks the region(s) {listing(absent)} of {variable.name!r}. Add "
            "them to it, or correct their spelling."
        )
    edges = {(place[_text(a)], place[_text(b)]) for a, b in pairs}
    edges = {(a, b) for a, b in edges | {edge[::-1] for edge in edges} if a != b}
    seen = {_text(level): level for level in variable.levels}
    numeric = all(isinstance(level, int) for level in variable.levels)
    levels = tuple(
        seen.get(text, int(text) if numeric and text.isdecimal() else text)
        for text in place
    )
    mapped = replace(variable, levels=levels, role=f"regions {len(reader.columns)}")
    codes = np.array([place[text] for text in seen], dtype=np.int32)
    reader.columns[mapped.key] = codes[reader.columns[variable.key]]
    field = Regions(mapped, np.array(sorted(edges), dtype=np.int32).reshape(-1, 2))
    parts = field.parts()
    unknown = np.flatnonzero(~np.isin(parts, parts[codes]))
    if len(unknown):
        warn(
            f"No data reach the region(s) {listing(levels[k] for k in unknown)} of "
            f"{variable.name!r} through any neighbour, so their effects and intervals "
            "mean nothing. Remove them from bnd."
        )
    return field


def _text(region: Any) -> str:
    whole = isinstance(region, float) and region.is_integer()
    return str(int(region) if whole else region)


def _pairs(graph: Any, variable: Variable) -> tuple[list[Any], list[tuple[Any, Any]]]:
    if isinstance(graph, Mapping):
        lists = {
            a: [b] if np.isscalar(b) else b for a, b in graph.items() if b is not None
        }
        pairs = [(a, b) for a, neighbours in lists.items() for b in neighbours]
        named = [*graph, *(b for _, b in pairs)]
        return list({_text(region): region for region in named}.values()), pairs
    if isinstance(graph, pd.DataFrame):
        regions = list(graph.index)
        graph = graph.rename(columns=_text).reindex(columns=list(map(_text, regions)))
    else:
        regions = list(variable.levels)
    if len(regions) > _limits.LEARNER_COLUMNS:
        raise FormulaError(
            f"bnd has more than {_limits.LEARNER_COLUMNS:,} regions, which is the "
            "limit."
        )
    try:
        matrix = np.array(graph.toarray() if sparse.issparse(graph) else graph, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape == (len(regions),) * 2:
        np.fill_diagonal(matrix, 0)
        binary = set(np.unique(matrix)) <= {0, 1} or set(np.unique(matrix)) <= {0, -1}
        if binary and (matrix == matrix.T).all():
            return regions, [(regions[a], regions[b]) for a, b in np.argwhere(matrix)]
    raise FormulaError(
        "bnd must be a dict of neighbours, or a symmetric 0/1 matrix: a frame with "
        "the regions as index and as columns, or an array with a row for each of the "
        f"{len(variable.levels)} levels of {variable.name!r}."
    )
