"""The root of all results: a model and its fit."""

from dataclasses import dataclass

from gamboost.fits.fit import Fit
from gamboost.results.habits import Habits
from gamboost.results.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(Habits):
    model: Model
    _fit: Fit

    def _on_showing_effects(self) -> None:
        """Say what a reader of this fit's effects must know."""
