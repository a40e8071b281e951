"""One weighting of the rows, with the data cut down to the rows that count."""

from typing import NamedTuple

from gamboost._types import Array
from gamboost.numerics.design import Design


class Sample(NamedTuple):
    """The first `inbag` rows are in the bag; the others only have their risk taken."""

    rows: Array
    weights: Array
    inbag: int
    y: Array
    designs: tuple[Design, ...]

    @property
    def bag_weights(self) -> Array:
        return self.weights[: self.inbag]

    def slabs(self) -> list["Sample"]:
        """The same rows in pieces, each wholly in the bag or wholly out of it."""
        (design,) = self.designs
        return [
            Sample(
                self.rows[part],
                self.weights[part],
                (part.stop - part.start) * (part.start < self.inbag),
                self.y[part],
                (piece,),
            )
            for part, piece in design.slabs()
        ]
