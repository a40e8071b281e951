"""Resamples as weights. Each is drawn when needed, from a seed of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamboost import _limits
from gamboost._errors import DataError, FitError, check_choice, check_count
from gamboost._types import Array

Seed = np.random.SeedSequence
_SMALL_STRATUM = 30  # units; from here on a plain bootstrap is under 2% too narrow


@dataclass(frozen=True, eq=False)
class Scheme:
    """Which rows are drawn together, and which are drawn among themselves."""

    units: Array | None = None
    strata: Array | None = None
    description: str = ""

    @classmethod
    def of(cls, count: int, groups: Any, block: Any, strata: Any) -> "Scheme":
        if groups is not None and block is not None:
            raise FitError("Give groups or block, not both.")
        units, layers = _codes(groups, "groups", count), _codes(strata, "strata", count)
        words = [] if units is None else ["whole groups"]
        if layers is not None:
            words.append("within strata")
        if block is not None:
            length = check_count("block", block, 1, max(count // 2, 1))
            units = np.arange(count) // length
            words.insert(0, f"blocks of {length} rows")
            if layers is not None:
                pairs = units.astype(np.int64) * (layers.max() + 1) + layers
                units = pd.factorize(pairs)[0]
        if units is not None and units.max() == 0:
            raise DataError(
                "groups has one value only, so there is nothing to resample."
            )
        if units is not None and layers is not None:
            first = np.unique(units, return_index=True)[1]
            if (layers[first][units] != layers).any():
                raise DataError(
                    "A group spans several strata. Give strata that are constant "
                    "within each group."
                )
        unit_count = count if units is None else units.max() + 1
        if layers is not None and layers.max() + 1 == unit_count:
            raise DataError(
                "Each stratum has one row or group, so every resample would be the "
                "same. Use coarser strata."
            )
        return cls(units, layers, ", ".join(words))


class Plan(NamedTuple):
    """How a call resamples: by the user's `folds`, a row each, or else by `scheme`."""

    scheme: Scheme
    folds: Array | None
    seed: Seed
    n_jobs: int | None
    counted: bool  # whether a row is so many independent cases, to be drawn one by one
    saturated: Array | None = None  # the events, if the rows are a table's few cells

    def samples(self, weights: Array, kind: str, count: int) -> "Folds | Array":
        """The user's folds, or else `count` random ones of this kind."""
        if self.folds is not None:
            return self.folds
        return Folds(weights, self.scheme, kind, count, self.seed, self.counted)


def _codes(labels: Any, name: str, count: int) -> Array | None:
    if labels is None:
        return None
    if np.shape(labels) != (count,):
        raise DataError(f"{name} must have one label for each of the {count} rows.")
    codes = pd.factorize(pd.Series(labels))[0]
    if codes.min() < 0:
        raise DataError(f"{name} has missing values. Give every row a label.")
    return codes


def as_seed(random_state: Any) -> Seed:
    if isinstance(random_state, Seed):
        return random_state
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return Seed(int.from_bytes(random_state.bytes(16)))
    if random_state is None:
        return Seed()
    return Seed(check_count("random_state", random_state, 0, 2**63))


def child(seed: Seed, position: int) -> Seed:
    return Seed(seed.entropy, spawn_key=(*seed.spawn_key, position))


@dataclass(frozen=True, eq=False)
class Folds(Sequence[Array]):
    """Random in-bag weights, as a sequence that holds none of them.

    A bootstrap of m units has only (m - 1) / m of their variance. So intervals use
    the kind "rescaled", which draws one fewer from a small stratum and scales them
    up (Rao and Wu, 1988). A stratum of one is left out or doubled.
    """

    weights: Array
    scheme: Scheme
    kind: str
    length: int
    seed: Seed
    counted: bool = False

    @classmethod
    def for_tuning(cls, weights: Array, plan: Plan, length: int, seed: Seed) -> "Folds":
        """Bootstrap samples that leave something out, however heavy the rows are."""
        scheme, heavy = plan.scheme, weights.sum() > 2 * np.count_nonzero(weights)
        if scheme.units is None and heavy and not plan.counted:
            scheme = Scheme(np.arange(len(weights)), scheme.strata)
        return cls(weights, scheme, "bootstrap", length, seed)

    def __len__(self) -> int:
        return self.length

    @cached_property
    def _urns(self) -> tuple[bool, list[Array]]:
        """Whether cases are drawn, and the rows or groups to draw from, by stratum."""
        weights, units, strata = self.weights, self.scheme.units, self.scheme.strata
        by_case = (
            (self.kind in ("bootstrap", "rescaled") or self.counted)
            and units is None
            and (weights == weights.round()).all()
        )
        present = rows = np.flatnonzero(weights)
        if units is not None:
            present, first = np.unique(units[rows], return_index=True)
            rows = rows[first]
        layers = [present]
        if strata is not None:
            order = np.argsort(strata[rows], kind="stable")
            starts = np.flatnonzero(np.diff(strata[rows][order])) + 1
            layers = np.split(present[order], starts)
        return bool(by_case), layers

    def of_units(self) -> "Folds | None":
        """The same resamples, with one weight for each group."""
        units, strata = self.scheme.units, self.scheme.strata
        if units is None:
            return None
        totals = np.bincount(units, self.weights)
        if strata is not None:
            strata = np.zeros(len(totals), int)
            strata[units] = self.scheme.strata
        scheme = Scheme(np.arange(len(totals)), strata)
        return replace(self, weights=totals, scheme=scheme)

    def __getitem__(self, position: Any) -> Any:
        if position >= self.length:
            raise IndexError(position)
        weights, units = self.weights, self.scheme.units
        by_case, layers = self._urns
        seed = self.seed if self.kind == "kfold" else child(self.seed, position)
        rng = np.random.default_rng(seed)
        counts, dealt = np.zeros(len(weights)), 0
        rescales = self.kind == "rescaled" and self.scheme.strata is not None
        for layer in layers:
            size = len(layer)
            total = weights[layer].sum() if by_case else size
            if rescales and total < _SMALL_STRATUM:
                sizes = weights[layer] if by_case else np.ones(size)
                counts[layer] = _rescaled(sizes, rng)
            elif by_case and self.kind == "subsampling":
                cases = weights[layer].astype(np.int64)
                counts[layer] = rng.multivariate_hypergeometric(cases, cases.sum() // 2)
            elif by_case:
                counts[layer] = rng.multinomial(int(total), weights[layer] / total)
            elif self.kind in ("bootstrap", "rescaled"):
                drawn = rng.integers(size, size=size)
                counts[layer] = np.bincount(drawn, minlength=size)
            elif self.kind == "kfold":
                fold = (dealt + rng.permutation(size)) % self.length
                counts[layer] = fold != position
            else:  # odd strata take turns to round up
                counts[layer] = rng.permutation(size) < (dealt + size) // 2 - dealt // 2
            dealt += size
        if by_case:
            return counts
        return weights * (counts if units is None else counts[units])


def _rescaled(sizes: Array, rng: np.random.Generator) -> Array:
    if (total := sizes.sum()) == 1:
        return 2.0 * rng.integers(2, size=1)
    return rng.multinomial(int(total) - 1, sizes / total) * (total / (total - 1))


def drawn_together(folds: Array, weights: Array) -> Array | None:
    """The groups behind a user's folds: rows that are always drawn equally often."""
    used = weights > 0
    if len(folds) < 20:  # too few to tell groups from chance
        return None
    mixed = np.random.default_rng(0).random(len(folds)) @ folds[:, used] / weights[used]
    units = np.zeros(len(weights), dtype=np.intp)
    units[used] = pd.factorize((mixed / (mixed.max() or 1.0)).round(13))[0]
    return units if 0 < units.max() + 1 < 0.9 * used.sum() else None


def check_weights(weights: Array, name: str) -> Array:
    if not np.isfinite(weights).all() or (weights < 0).any():
        bad = weights[~(np.isfinite(weights) & (weights >= 0))]
        raise DataError(
            f"{name} must be finite and not negative, but {len(bad)} value(s) are not, "
            f"such as {bad[0]:g}. Use 0 to leave a row out."
        )
    if not weights.any():
        raise DataError(f"{name} are all 0. At least one row must count.")
    return weights


def cv(
    weights_or_n: Any,
    type: str = "bootstrap",
    B: int | None = None,
    strata: Any = None,
    groups: Any = None,
    block: int | None = None,
    random_state: Any = 0,
) -> Array:
    """Make folds: a matrix of in-bag weights with a column for each resample.

    Parameters
    ----------
    weights_or_n : int or array-like
        The number of rows, or their weights. A row of weight 0 is never drawn.
    type : {"bootstrap", "kfold", "subsampling"}
        The bootstrap draws cases, so a row of weight 2 counts as two. Subsampling
        takes half of the rows.
    B : int, optional
        The number of resamples: by default 25, or 10 for ``"kfold"``.
    strata : array-like, optional
        A label for each row; each stratum is resampled on its own.
    groups : array-like, optional
        A label for each row, such as the animal; groups are drawn whole.
    block : int, optional
        Draw runs of this many successive rows whole.
    random_state : int, SeedSequence, Generator or None

    Returns
    -------
    numpy.ndarray of shape (n, B)

    Examples
    --------
    >>> import gamboost as gb
    >>> folds = gb.cv(6, type="kfold", B=3, groups=list("aabbcc"))
    >>> folds.sum(axis=0)
    array([4., 4., 4.])
    """
    kind = check_choice("type", type, ("bootstrap", "kfold", "subsampling"))
    if np.ndim(weights_or_n) == 0:
        weights = np.ones(check_count("weights_or_n", weights_or_n, 2, 2**31))
    else:
        weights = check_weights(np.array(weights_or_n, dtype=float).ravel(), "weights")
    scheme = Scheme.of(len(weights), groups, block, strata)
    low, high = 1, _limits.RESAMPLES
    if kind == "kfold":
        units = np.arange(len(weights)) if scheme.units is None else scheme.units
        low, high = 2, len(np.unique(units[weights > 0]))
    if B is None:
        B = 10 if kind == "kfold" else 25
    length = check_count("B", B, low, high)
    folds = Folds(weights, scheme, kind, length, as_seed(random_state))
    return np.column_stack(list(folds))
