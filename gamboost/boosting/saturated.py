"""Whether a model's rows are the cells of a table that it fits with none to spare."""

import numpy as np

from gamboost._errors import warn
from gamboost.boosting.from_model import problem_of
from gamboost.boosting.thinning import events
from gamboost.learners.bases.products import is_random
from gamboost.model.bound_model import BoundModel
from gamboost.model.weights.folds import Plan

_MORE_COVARIATES = 2  # than a table with so many cells can have factors


def for_saturated(model: BoundModel, plan: Plan) -> Plan:
    """The plan, with the events if each row is all that is known of its cell."""
    copied = plan.counted and model.data("Tuning").weights.max() > 1
    if copied or plan.scheme.units is not None or not _is_saturated(model):
        return plan
    known = events(problem_of(model))
    if known is None and model.loss.counts:
        warn(
            "The factors have about one coefficient for each row, so resampling cannot "
            "tell their differences from noise, and mstop can be far too small. Use "
            "the Poisson family on whole counts, or give mstop a number."
        )
    return plan._replace(saturated=known)


def _is_saturated(model: BoundModel) -> bool:
    """Whether no term is a curve, and the factors leave next to no rows to compare."""
    data, bases = model.data("Tuning"), [term.basis for term in model.terms]
    used, columns = data.weights > 0, sum(basis.size for basis in bases)
    rows = int(used.sum())
    least = rows - max(2, rows // 10) - 1  # beside the constant
    if columns < least or not all(is_random(b) or b.parametric().all() for b in bases):
        return False
    names = {name for variable in model.covariates() for name in variable.sources}
    if len(names) > np.log2(rows) + _MORE_COVARIATES:  # too many for a table
        return False
    taken = 0
    for basis in (basis for basis in bases if basis.variables):
        values = [data.columns[variable.key][used] for variable in basis.variables]
        pairs = zip(basis.variables, values, strict=True)
        if all(variable.is_factor or len(np.unique(x)) <= 2 for variable, x in pairs):
            cells = len(np.unique(np.column_stack(values), axis=0))
            taken += min(max(basis.size, 2), cells) - 1
    return taken >= max(least, 1)
