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
        return replace(
            self, weights=weights, reading=self.reading.replace(REPEATS, words)
        )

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
        given = None if folds is None else self._folds(folds)
        return Plan(scheme, given, as_seed(random_state), n_jobs, counted)

    def resampling(self, dependence: Dependence) -> Scheme:
        """The scheme that these arguments ask for; the model's own if none is given."""
        groups, block, strata = dependence
        if groups is None and block is None and strata is None:
            return self.scheme
        groups, strata = self._labels("groups", groups), self._labels("strata", strata)
        return Scheme.of(len(self.y), groups, block, strata)

    def _labels(self, name: str, given: Any) -> Any:
        if given is None:
            return None
        if isinstance(given, str):
            table = Table(pd.DataFrame() if self.labels is None else self.labels)
            if given not in table:
                hint = suggest(given, table.names) if table.names else ""
                raise DataError(
                    f"{name}={given!r} is not a column of labels that the model has "
                    f"kept. {hint} Or pass the labels themselves."
                )
            return table[given][self.complete]
        if not isinstance(given, pd.Series) and np.shape(given) == (len(self.y),):
            return given
        return align(given, self.index, name, self.labelled)[self.complete]

    def _folds(self, given: Any) -> Array:
        """A user's folds as a row of weights for each, on the complete rows."""
        try:
            matrix = np.array(given, dtype=float)
        except (TypeError, ValueError):
            matrix = np.zeros(0)
        if (
            matrix.ndim != 2
            or len(matrix) not in (len(self.y), len(self.index))
            or not matrix.size
        ):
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
