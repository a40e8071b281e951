"""The arguments that give weights, and their values."""

from typing import Any, NamedTuple

from gamboost._errors import DataError, FitError
from gamboost._types import Array
from gamboost.inputs.reader import Reader
from gamboost.resampling.folds import check_weights


class Weights(NamedTuple):
    """The user's arguments, each a column's name, an array or None."""

    weights: Any
    freq_weights: Any
    var_weights: Any

    def expressions(self, reader: Reader) -> dict[str, str]:
        if self.weights is not None and self.freq_weights is not None:
            raise FitError("Give weights or freq_weights, not both.")
        found = {name: reader.beside(name, v) for name, v in self._asdict().items()}
        return {name: text for name, text in found.items() if text}


def read_weights(expressions: dict[str, str], reader: Reader) -> dict[str, Array]:
    found = {}
    for argument, expression in expressions.items():
        name = expression.strip("`=")
        name = name if name == argument else f"The {argument} in {name!r}"
        found[argument] = values = check_weights(reader.numbers(expression), name)
        if argument == "freq_weights" and (values % 1).any():
            raise DataError(
                f"{name} must be whole numbers, as they count cases. Give other "
                "weights as var_weights or as weights."
            )
    return found
