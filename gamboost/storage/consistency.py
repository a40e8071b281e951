"""Whether the parts of a loaded file fit together. The compiled code trusts that."""

from typing import Any

import numpy as np

from gamboost import _limits
from gamboost.inference.bands.replicates import Replicates
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.learners.bases.lagged import Lagged
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis
from gamboost.model.fit import Fit


def check(loaded: Any) -> None:
    replicates = loaded if isinstance(loaded, Replicates) else None
    fits = [loaded.fit, getattr(loaded, "boosted", None)] if replicates else [loaded]
    whole = all(map(_is_whole, filter(None, fits)))
    if replicates:
        whole &= len(replicates.coefs) == len(replicates.fit.coefficients.coef)
    if not whole:
        raise ValueError("its parts do not fit together")


def _is_whole(fit: Fit) -> bool:
    sizes = [term.basis.size for term in fit.model.terms]
    whole = all(_is_modest(leaf) for t in fit.model.terms for leaf in t.basis.leaves())
    variables = [v for product in getattr(fit.model, "products", ()) for v in product]
    whole &= all(v.width <= _limits.LEARNER_COLUMNS for v in variables)
    if isinstance(fit, BoostedFit):
        path = fit.path
        whole &= path.sizes.tolist() == sizes and len(path.initial) == sum(sizes)
        whole &= len(path.steps) == path.sizes[path.selected].sum(dtype=np.int64)
        whole &= len(path.risk) == fit.mstop + 1
    if isinstance(fit, SelectedFit):
        whole &= _is_whole(fit.boosted) and _is_whole(fit.final)
    if isinstance(fit, JointFit):
        whole &= fit.level_sds is None or len(fit.level_sds) == len(fit.coef)
        whole &= fit.lam.shape == fit.unconstrained_lam.shape == (fit.lam.size,)
    if data := fit.model.training:
        optional = *data.offsets, data.precision, data.given_weights
        vectors = [*data.columns.values(), data.weights]
        vectors += [vector for vector in optional if vector is not None]
        whole &= all(vector.shape == (len(data.y),) for vector in vectors)
    return whole and fit.coefficients.coef.shape == (sum(sizes),)


def _is_modest(leaf: Basis) -> bool:
    """Whether the numbers that set the cost of using a basis are within the limits."""
    if isinstance(leaf, Lagged):
        return _is_modest(leaf.left) and _is_modest(leaf.right)
    orders = (leaf.degree, leaf.order) if isinstance(leaf, Spline) else ()
    return all(0 <= order <= _limits.SPLINE_DEGREE for order in orders)
