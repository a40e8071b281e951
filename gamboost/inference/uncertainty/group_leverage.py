"""The rule of `leverage`, along the directions of each group's own hat matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gamboost._progress import in_steps
from gamboost._types import Array
from gamboost.inference.uncertainty.leverage import (
    FEW,
    OWN_EFFECT,
    Decorrelated,
    RowNoise,
    Whitener,
    enlargement,
)
from gamboost.reml.solver.solution import Solution

_NEGLIGIBLE = 0.002
_LARGE, _PIECE = 300, 100  # a group's own levels; the rows that are then taken together

# The change in a group's residuals; the added noise in some of its rows; and its
# mixing, or only the number of its columns.
_Treated = tuple[Array, list[tuple[Any, Array]], Any]


def of_groups(solution: Solution, at: Decorrelated, k: int, units: Array) -> RowNoise:
    """It treats each eigenvector of a group's own hat matrix."""
    scores, roots = at.scores[k].copy(), np.sqrt(at.curvatures[k])
    sds = np.sqrt(solution.score_variances(at.curvatures[k]))
    members, columns, mixings = [np.zeros(0, int)], [np.zeros(0)], []
    copies = solution.problem.weighting.copies
    for rows, shared, private in _groups(Whitener(solution, at, k), units, roots):
        shared = shared * roots[rows, None]
        treat = _of_large_group if min(private.shape) > _LARGE else _of_small_group
        change, parts, mixing = treat(
            shared, private, roots[rows], scores[rows] / roots[rows], copies[rows]
        )
        scores[rows] += roots[rows] * change
        for some, added in parts:
            columns += list((sds[rows[some], None] * added).T)
            members += [rows[some]] * added.shape[1]
        if not isinstance(mixing, int) or mixing > 0:
            mixings.append(mixing)
    ends = np.cumsum(list(map(len, members)))
    stored = np.concatenate(columns), np.concatenate(members), ends
    added = sparse.csr_array(sparse.csc_array(stored, (len(units), len(members) - 1)))
    if all(isinstance(mixing, int) for mixing in mixings):
        return RowNoise(scores, added)
    blocks = [sparse.identity(m) if isinstance(m, int) else m for m in mixings]
    return RowNoise(scores, added, sparse.csr_array(sparse.block_diag(blocks)))


def _along(
    leverage: Array, vectors: Array, residuals: Array, copies: Array
) -> tuple[Array, Array]:
    """The change in the residuals along some eigenvectors, and the added noise."""
    # The fewer rows a direction spans, the less their dependence can matter.
    few = FEW * leverage * (vectors**4 / copies[:, None]).sum(axis=0)
    replaced = np.maximum(few, np.interp(leverage, OWN_EFFECT, (0, 1))).clip(0, 1)
    change = vectors @ ((enlargement(leverage, replaced) - 1) * (vectors.T @ residuals))
    return change, (vectors * np.sqrt(replaced))[:, replaced > _NEGLIGIBLE]


def _of_small_group(
    shared: Array, private: Any, roots: Array, residuals: Array, copies: Array
) -> _Treated:
    if private.shape[1]:
        shared = np.hstack([shared, private.toarray() * roots[:, None]])
    change, added = _along(*_hat(shared), residuals, copies)
    return change, [(slice(None), added)], added.shape[1]


def _of_large_group(
    shared: Array, private: Any, roots: Array, residuals: Array, copies: Array
) -> _Treated:
    """One with many levels of its own, whose hat matrix would cost their cube.

    The directions that its sum and the dense terms depend on are found as Ritz vectors.
    In what is left, the levels are taken a few at a time.
    """
    private = sparse.csr_array(sparse.diags_array(roots) @ private)
    span = [np.column_stack([roots / np.linalg.norm(roots), _hat(shared)[1]])]
    for _ in range(2):
        span.append(private @ (private.T @ span[-1]))
    basis = _hat(np.hstack(span))[1]
    leverage, turn = _hat(np.hstack([basis.T @ shared, (private.T @ basis).T]))
    vectors = basis @ turn
    change, added = _along(leverage, vectors, residuals, copies)
    left, rest = residuals - vectors @ (vectors.T @ residuals), 0 * change
    parts: list[tuple[Any, Array]] = []
    for some in _pieces(private):
        own = private[some]
        own = own[:, np.unique(own.indices)].toarray()
        rest[some], noise = _along(*_hat(own), left[some], copies[some])
        parts.append((some, noise))
    # The last columns take back what the pieces' noise has along the Ritz vectors.
    overlap = np.hstack([vectors[some].T @ noise for some, noise in parts])
    count = overlap.shape[1] + added.shape[1]
    taken = sparse.csr_array(np.pad(-overlap, ((0, 0), (0, added.shape[1]))))
    parts += [(slice(None), added), (slice(None), vectors)]
    change += rest - vectors @ (vectors.T @ rest)
    return change, parts, sparse.vstack([sparse.identity(count), taken])


def _runs(rows: Array, labels: Array, length: int) -> list[Array]:
    """The rows in order of their labels, cut between labels to about that length."""
    order = rows[np.argsort(labels[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    cuts = starts[np.unique(starts // length, return_index=True)[1]]
    return np.split(order, cuts[1:])


def _pieces(private: sparse.csr_array) -> list[Array]:
    """Runs of rows, cut where they share no level if that can be."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    graph = sparse.csr_matrix(sparse.bmat([[None, private], [private.T, None]]))
    labels = connected_components(graph, directed=False)[1][: private.shape[0]]
    pieces = []
    for run in _runs(np.arange(len(labels)), labels, _PIECE):
        pieces += np.array_split(run, -(-len(run) // (2 * _PIECE)))
    return pieces


def _groups(
    whiten: Whitener, units: Array, roots: Array
) -> Iterator[tuple[Array, Array, Any]]:
    """Each group's rows that count, and their whitened design's two parts."""
    runs = _runs(np.flatnonzero(roots), units, whiten.batch)
    for rows in in_steps("Leverages", runs):
        shared, design = whiten.rows(rows)
        private = whiten.root.sparse_part(design)
        ends = [0, *np.flatnonzero(np.diff(units[rows])) + 1, len(rows)]
        for part in map(slice, ends, ends[1:]):
            levels = shared[part, :0]
            if private.nnz:
                levels = private[part]
                levels = levels[:, np.unique(levels.indices)]
            yield rows[part], shared[part], levels


def _hat(rows: Array) -> tuple[Array, Array]:
    """The eigenvalues of `rows @ rows.T` that matter, and their vectors."""
    tall = len(rows) > rows.shape[1]
    values, vectors = np.linalg.eigh(rows.T @ rows if tall else rows @ rows.T)
    values, vectors = values[values > _NEGLIGIBLE], vectors[:, values > _NEGLIGIBLE]
    return values, rows @ vectors / np.sqrt(values) if tall else vectors
