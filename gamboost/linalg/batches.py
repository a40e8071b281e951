"""Rows a few at a time, so that a wide array of them need not be held in memory."""

_ENTRIES_AT_ONCE = 2_000_000


def rows_at_once(width: int) -> int:
    """How many rows to take together, if each has `width` values."""
    return max(_ENTRIES_AT_ONCE // max(width, 1), 1)


def batches(count: int, width: int) -> list[slice]:
    size = rows_at_once(width)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
