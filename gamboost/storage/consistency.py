"""Whether the parts of a loaded file fit together. The compiled code trusts that."""

from typing import Any

from gamboost.fits.boosted import BoostedFit
from gamboost.fits.fit import Fit
from gamboost.fits.replicates import Replicates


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
    whole = True
    if isinstance(fit, BoostedFit):
        path = fit.path
        whole &= path.sizes.tolist() == sizes and len(path.initial) == sum(sizes)
        whole &= len(path.steps) == path.sizes[path.selected].sum()
        whole &= len(path.risk) == fit.mstop + 1
    if data := fit.model.training:
        offsets = [offset for offset in data.offsets if offset is not None]
        vectors = [*data.columns.values(), data.weights, *offsets]
        whole &= all(vector.shape == (len(data.y),) for vector in vectors)
    return whole and fit.coefficients.coef.shape == (sum(sizes),)
