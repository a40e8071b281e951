"""What `results.model` shows of a model."""

from dataclasses import dataclass
from typing import Any

from gamboost.binding.model import BoundModel


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A formula and a family, bound to data."""

    _bound: BoundModel

    @property
    def formula(self) -> Any:
        """The formula as it was given."""
        return self._bound.formula

    @property
    def family(self) -> Any:
        """The family, without anything that a fit estimates."""
        return self._bound.family

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.family!r}>"
