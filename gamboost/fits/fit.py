"""A fit is a bound model and its coefficients, whichever fitter found them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamboost._types import Array
from gamboost.binding.model import BoundModel, Statistics
from gamboost.families.exponential import NegativeBinomial
from gamboost.numerics.coefficients import Coefficients


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Each fitter's subclass adds what it has besides, such as a boosting path."""

    model: BoundModel
    saved_statistics: Statistics | None = None
    selects: ClassVar[bool] = False  # whether a term of zeros is one that was left out

    @property
    def coefficients(self) -> Coefficients:
        raise NotImplementedError

    @cached_property
    def _computed_statistics(self) -> Statistics | None:
        if self.model.training is None:
            return None
        return self.model.statistics(self.coefficients)

    def known_statistics(self) -> Statistics | None:
        """None for an earlier iteration of a model that was saved without its rows."""
        return self.saved_statistics or self._computed_statistics

    def statistics(self, purpose: str) -> Statistics:
        if (known := self.known_statistics()) is None:
            raise self.model.lacks_rows(purpose)
        return known

    @property
    def family(self) -> Any:
        """The model's family, with an estimated size filled in."""
        sized = isinstance(self.model.family, NegativeBinomial)
        known = self.known_statistics() if sized else None
        return known.family if known else self.model.family

    @property
    def joint(self) -> "Fit":
        """The joint fit of the same model."""
        return self

    def equals(self, other: "Fit") -> bool:
        return np.array_equal(self.coefficients.coef, other.coefficients.coef)

    def linear(self, coefficients: Coefficients) -> dict[str, Array]:
        """The linear coefficients, of this fit or of replicates of it."""
        return self.model.linear_coefficients(coefficients)

    def params(self) -> pd.Series:
        return pd.Series(self.linear(self.coefficients), dtype=float)

    def for_saving(self, with_rows: bool) -> Self:
        """This fit with all that it would otherwise compute from the rows."""
        model = self.model.for_saving(with_rows)
        return replace(self, model=model, saved_statistics=self.known_statistics())
