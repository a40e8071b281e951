"""The rows that a model is fitted on, and the ways to resample them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamboost._errors import DataError, suggest, warn
from gamboost._types import Array
from gamboost.data.table import Table, align
from gamboost.model.weights.folds import Plan, Scheme, as_seed, check_weights
from gamboost.model.weights.weight_arguments import REPEATS, sampling_words
from gamboost.model.weights.weighting import with_mean_one


class Dependence(NamedTuple):
    """The user's word on which rows belong together."""

    groups: Any = None
    block: Any = None
    strata: Any = None


@dataclass(frozen=True, eq=False)
class Training:
    """The complete rows of the training data, encoded. `index` is that of all rows.

    Resampling acts on `weights` and leaves `precision` as it is. If the weights are
    `counted`, each row stands for so many independent cases.
    """

    columns: dict[str, Array]
    y: Array
    weights: Array
    precision: Array | None
    counted: bool
    offsets: tuple[Array | None, ...]
    index: pd.Index
    complete: Array
    given_weights: Array | None = None  # the product of all kinds, before any scaling
    scheme: Scheme = field(default_factory=Scheme)
    labels: pd.DataFrame | None = None  # columns that may later name groups or strata
    labelled: bool = True  # as in `Table`
    reading: str = ""  # how the weights were read, in words
    scale: float | str | None = None  # these two as the user gave them
    cov_type: str | None = None

    def with_sampling_weights(self) -> "Training":
        """Whole `weights` as any others. Until then they are repeats, as in mboost."""
        weights = with_mean_one(self.weights)
        words = sampling_words(self.cov_type) if (weights % 1).any() else "equal"
        reading = self.reading.replace(REPEATS, words)
        return replace(self, weights=weights, reading=reading)

    def with_labels(self, names: set[str]) -> "Training":
        """With only these of the columns that may name groups or strata."""
        if self.labels is None:
            return self
        wanted = [str(name) in names for name in self.labels.columns]
        return replace(self, labels=self.labels.take(np.flatnonzero(wanted), axis=1))

    def plan(
        self, dependence: Dependence, folds: Any, random_state: Any, n_jobs: int | None
    ) -> Plan:
        """How to resample, from the arguments that every resampling call takes."""
        scheme = self.resampling(dependence)
        counted = self.counted and scheme.units is None
        own_folds = None if folds is None else self._folds(folds)
        return Plan(scheme, own_folds, as_seed(random_state), n_jobs, counted)

    def resampling(self, dependence: Dependence) -> Scheme:
        """The scheme that these arguments ask for; the model's own if none is given."""
        groups, block, strata = dependence
        if groups is None and block is None and strata is None:
            return self.scheme
        groups, strata = self._labels("groups", groups), self._labels("strata", strata)
        return Scheme.of(len(self.y), groups, block, strata)

    def _labels(self, name: str, labels: Any) -> Any:
        if labels is None:
            return None
        if isinstance(labels, str):
            table = Table(pd.DataFrame() if self.labels is None else self.labels)
            if labels not in table:
                hint = suggest(labels, table.names) if table.names else ""
                raise DataError(
                    f"{name}={labels!r} is not a column of labels that the model has "
                    f"kept. {hint} Or pass the labels themselves."
                )
            return table[labels][self.complete]
        if not isinstance(labels, pd.Series) and np.shape(labels) == (len(self.y),):
            return labels
        return align(labels, self.index, name, self.labelled)[self.complete]

    def _folds(self, folds: Any) -> Array:
        """A user's folds as a row of weights for each, on the complete rows."""
        try:
            matrix = np.array(folds, dtype=float)
        except (TypeError, ValueError):
            matrix = np.zeros(0)
        lengths = len(self.y), len(self.index)
        if matrix.ndim != 2 or len(matrix) not in lengths or not matrix.size:
            raise DataError(
                f"folds must be a matrix of weights with a row for each of the "
                f"{len(self.y)} rows and a column for each fold, as gb.cv makes it."
            )
        matrix = matrix if len(matrix) == len(self.y) else matrix[self.complete]
        if intruders := int(matrix[self.weights == 0].any(axis=1).sum()):
            warn(
                f"The folds train on {intruders} row(s) that the model's weights leave "
                "out. Make them with gb.cv(res.weights)."
            )
        return check_weights(matrix, "folds").T
