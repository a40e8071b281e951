"""formulaic's model matrix, from variables that are already evaluated and encoded."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C, ContrastsRegistry

from gamboost import _limits
from gamboost._errors import DataError, FormulaError
from gamboost._types import Array, Columns
from gamboost.inputs.variables import Variable

Product = tuple[Variable, ...]


def expand(
    products: Sequence[Product], columns: Columns, count: int
) -> list[dict[str, Array]]:
    """The named columns of each product of factors; the empty one is the intercept.

    formulaic only looks the factors up, so it evaluates no text.
    """
    variables = {v.key: v for product in products for v in product}
    sizes = [math.prod(len(v.levels) or v.width for v in p) for p in products]
    if sum(sizes) * count > _limits.MATRIX_ENTRIES:
        widest = ":".join(v.name for v in products[sizes.index(max(sizes))])
        raise FormulaError(
            f"{widest} and the other terms have too many columns for a model matrix "
            f"(the limit is {_limits.MATRIX_ENTRIES:,} entries). Use fewer "
            "interactions, or brandom in gamboost."
        )
    context = {_label(v): _values(v, columns[key]) for key, v in variables.items()}
    terms = [
        Term(
            [Factor(_label(v), eval_method="lookup") for v in p]
            or [Factor("1", eval_method="literal")]
        )
        for p in products
    ]
    spec = ModelSpec(
        formula=SimpleFormula(terms, _ordering="none"),
        output="numpy",
        na_action="ignore",
    )
    matrix: Any = spec.get_model_matrix(
        pd.DataFrame({"": np.zeros(count)}), context=context
    )
    names, places = matrix.model_spec.column_names, matrix.model_spec.term_indices
    values = np.asfortranarray(np.asarray(matrix, dtype=float))
    return [{names[k]: values[:, k] for k in places[term]} for term in terms]


def _label(variable: Variable) -> str:
    return variable.expression.replace("`", "")


def _values(variable: Variable, encoded: Array) -> Any:
    if variable.kind == "matrix":
        return dict(enumerate(encoded.T, start=1))
    if not variable.is_factor:
        return encoded
    if len(variable.levels) < 2:
        raise DataError(
            f"{variable.name!r} has a single level, so there is nothing to compare. "
            "Remove it."
        )
    contrast = getattr(ContrastsRegistry, variable.contrast.replace("sas", "SAS"))
    labels = [str(level) for level in variable.levels]
    return C(
        pd.Series(pd.Categorical.from_codes(encoded, labels)), contrast, levels=labels
    )
