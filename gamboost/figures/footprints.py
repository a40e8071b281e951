"""Where a surface has data, so that a plot can leave out the rest."""

import numpy as np

from gamboost._errors import check_between
from gamboost._types import Array, Columns
from gamboost.binding.overview import SAVED_BINS, footprints
from gamboost.effects.effect import Effect
from gamboost.inputs.variables import Variable


def footprint(effect: Effect, numeric: list[Variable]) -> Columns:
    """About where the rows lie in these variables and in any factors; {} if unknown."""
    model = effect.model
    known = model.overview.footprints
    if known is None:  # an older file
        bases = list(map(model.covariate_basis, model.terms))
        known = footprints(bases, model.training) if model.training else {}
    wanted = {v.key for v in numeric}
    shown = {v.key for v in effect.grid.variables}
    matches = [keys for keys in known if wanted <= set(keys)]
    if not matches:
        return {}
    keys = max(matches, key=lambda keys: (set(keys) <= shown, len(keys)))
    factors = {v.key for v in effect.grid.variables if v.is_factor}
    return {
        key: values.astype(np.int32) if key in factors else values
        for key, values in zip(keys, known[keys].T, strict=True)
        if key in wanted | factors
    }


def near_data(
    seen: Columns,
    numeric: list[Variable],
    grid: Columns,
    too_far: float | None,
    coarse: bool,
) -> Array | None:
    """Which points of the grid have data of their own level within that distance."""
    from scipy.spatial import KDTree  # slow to import

    if not too_far or not seen:
        return None
    reach = check_between("too_far", too_far, 0)
    if coarse:  # a row may lie anywhere in its cell
        reach += 0.5 / SAVED_BINS
    units = dict.fromkeys(seen, 1 / (2 * reach))  # another level is always too far
    units |= {v.key: np.ptp(grid[v.key]) or 1.0 for v in numeric}
    data, points = (
        np.column_stack([columns[key] / unit for key, unit in units.items()])
        for columns in (seen, grid)
    )
    return KDTree(data).query(points)[0] <= reach
