"""One weighting of the rows, with the data cut down to the rows that count."""

from typing import NamedTuple

from gamboost._types import Array
from gamboost.linalg.design import Design, SomeRows


class Sample(NamedTuple):
    """The first `inbag` rows are in the bag; the others only have their risk taken."""

    rows: Array | slice
    weights: Array
    inbag: int
    y: Array
    designs: tuple[Design | SomeRows, ...]

    @property
    def bag_weights(self) -> Array:
        return self.weights[: self.inbag]
