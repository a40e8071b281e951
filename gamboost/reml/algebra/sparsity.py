"""Which terms go into the sparse block, and whether its factor would be too large."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gamboost import _limits
from gamboost._errors import NoJointFit, listing
from gamboost.learners.bases.factor import Strata
from gamboost.learners.bases.grouped import Correlated, groupings
from gamboost.learners.bases.products import is_random
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.term import Term

# From so many levels on, a random effect is worth eliminating. In a Cox model that
# leaves the risk sets out of its block of the curvature, which is close only with many
# levels.
_SPARSE_LEVELS = 100
_SPARSE_COLUMNS = 300  # and from so many columns on, a curve for each level


def is_eliminated(term: Term) -> bool:
    basis = term.basis
    if isinstance(basis, Series | Correlated | Strata):
        return True
    least = _SPARSE_LEVELS if is_random(basis) else _SPARSE_COLUMNS
    if basis.size < least or term.lam == 0 or not (grouped := groupings(basis)):
        return False
    single = grouped[0].single
    if single.constraints():
        return False
    return all(single.diagonalised().penalised(single.size))


def check_fill(
    entries: sparse.csr_array, terms: Sequence[Term], widths: Sequence[int]
) -> None:
    """The library's ordering does about as well as the better of two simple ones."""
    if entries.shape[0] ** 2 / 2 <= _limits.FACTOR_ENTRIES:
        return
    owners = np.repeat(np.arange(len(widths)), widths)
    if _fill_after(entries, owners == np.argmax(widths)) <= _limits.FACTOR_ENTRIES:
        return
    if (fill := _envelope(entries)) > _limits.FACTOR_ENTRIES:
        raise NoJointFit(
            f"the levels of {listing(term.label for term in terms)} are crossed so "
            f"widely that their factor could have {fill:,.0f} entries, and the limit "
            f"is {_limits.FACTOR_ENTRIES:,}, or about 7,000 levels beside the largest "
            "term's"
        )


def _fill_after(entries: sparse.csr_array, first: np.ndarray) -> float:
    """At most, if one term goes first and the rest is dense where it is connected."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    own, others = np.flatnonzero(first), np.flatnonzero(~first)
    rows = sparse.csr_matrix(entries)[own]
    pieces = connected_components(rows[:, own], directed=False)[1]
    members = sparse.csr_matrix((np.ones(len(own)), (pieces, np.arange(len(own)))))
    touched = (members @ rows[:, others]).getnnz(axis=1)
    parts = connected_components(sparse.csr_matrix(entries), directed=False)[1][others]
    return float(np.bincount(pieces) @ touched + (np.bincount(parts) ** 2.0).sum() / 2)


def _envelope(entries: sparse.csr_array) -> float:
    """At most, in Cuthill and McKee's order, which suits effects along a series."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    matrix = sparse.csr_matrix(entries)
    places = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    firsts = np.minimum.reduceat(places[matrix.indices], matrix.indptr[:-1])
    return float((places - firsts).sum())
