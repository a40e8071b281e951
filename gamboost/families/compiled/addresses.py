"""A loss on the rows of one resample, as compiled code sees it: a table of addresses.

The table has those of up to three loops, then of the arrays that these read. So the
boosting loop is the same for every family, and a family compiles only its own loops.

- The LOSS returns the risk of a range of rows, and writes their negative gradients.
- A FOLLOWER estimates a nuisance parameter before an iteration (see `nuisance`).
- An ADJUSTER moves the family's constants after an iteration (see `constants`).

Predictors lie end to end in one vector, and so do their gradients.
"""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from gamboost._native import address_of, call_loop, helper, kernel, pointer
from gamboost._types import Array

# The head of the table. It ends with the rows in the bag, and the rows in all.
LOSS, FOLLOWER, ADJUSTER, BAG, COUNT, _HEAD = range(6)
# Its arrays. Any that a family adds come from EXTRA on.
Y, WEIGHTS, MEMORY, EXTRA = range(4)
# In the memory: the setting in the bag and out of it, and what to add to either risk.
SETTING, JUDGING, IN_BAG, OUT_OF_BAG, OWN = range(5)


class Compiled:
    """The table, and the arrays, which must live as long as it does.

    `outputs` is the number of values that the loss writes for each row.
    """

    def __init__(
        self,
        loops: Sequence[Any],
        arrays: Sequence[Array],
        inbag: int,
        outputs: int = 1,
    ) -> None:
        self._arrays = [np.ascontiguousarray(array).ravel() for array in arrays]
        self.memory, count = self._arrays[MEMORY], len(self._arrays[WEIGHTS])
        self.room = outputs * count
        addresses = [address_of(loop) if loop else 0 for loop in [*loops, None, None]]
        places = [n for a in self._arrays for n in (a.ctypes.data, len(a))]
        self.table = np.array([*addresses[:BAG], inbag, count, *places], np.int64)

    def __reduce__(self) -> Any:
        raise TypeError("Addresses mean nothing in a copy or in another process.")


@helper
def floats(table: Any, k: int) -> Array:
    at = _HEAD + 2 * k
    return numba.carray(pointer(table[at]), table[at + 1], np.float64)


@helper
def integers(table: Any, k: int) -> Array:
    at = _HEAD + 2 * k
    return numba.carray(pointer(table[at]), table[at + 1], np.uint32)


@kernel
def evaluate(
    table: Array, first: int, last: int, f: Array, u: Array
) -> tuple[float, float]:
    """Set the gradients of some rows; return their risk in the bag and out of it."""
    memory, middle = floats(table, MEMORY), min(max(table[BAG], first), last)
    inside = outside = 0.0
    if first < middle:
        inside = call_loop(table[LOSS], (first, middle), memory[SETTING], (f, u, table))
    if middle < last:
        outside = call_loop(table[LOSS], (middle, last), memory[JUDGING], (f, u, table))
    return inside, outside


@kernel
def estimate(loop: int, table: Array, a: float, f: Array, u: Array) -> float:
    """Run the follower from the setting `a`, or the adjuster from the risk `a`."""
    return call_loop(loop, (0, table[BAG]), a, (f, u, table))
