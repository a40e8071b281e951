"""The numbers that a fitter finds."""

from typing import NamedTuple

from gamboost._types import Array


class Coefficients(NamedTuple):
    """The constant of each predictor, and the terms' coefficients end to end.

    For several fits at once, both have a column for each fit.
    """

    start: Array
    coef: Array
