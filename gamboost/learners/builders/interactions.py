"""Products of plain variables, such as a:b, coded as R and statsmodels code them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term

from gamboost._errors import DataError
from gamboost.data.reader import Reader
from gamboost.data.variables import Variable
from gamboost.formula.operators import Factors
from gamboost.learners.bases.factor import Coded, Contrasts
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import Product, Sum
from gamboost.learners.basis import Basis
from gamboost.learners.builders import options as read
from gamboost.learners.builders.term_checks import check_size

# Blocks of columns. In each, every expression, and whether it is coded by contrasts.
Coding = list[dict[str, bool]]


@dataclass(frozen=True, eq=False)
class Crossing(Product):
    """It is 0 at a reference level, and is shown so."""

    @property
    def is_centred(self) -> bool:
        return False


def codings(products: Sequence[Factors], reader: Reader) -> dict[Factors, Coding]:
    """A factor has contrasts where other terms span the rest, and else all its levels.

    formulaic decides that, on a table with two levels in the place of each factor.
    """
    names = {e: f"v{k}" for k, e in enumerate({e for p in products for e in p})}
    table = {
        name: pd.Categorical(["a", "b"]) if reader.variables(e)[0].is_factor else [0, 1]
        for e, name in names.items()
    }
    ordered = sorted(dict.fromkeys(products), key=len)
    terms = [
        Term(
            [Factor(names[e], eval_method="lookup") for e in product]
            or [Factor("1", eval_method="literal")]
        )
        for product in ordered
    ]
    spec = ModelSpec(formula=SimpleFormula(terms, _ordering="none"), output="numpy")
    matrix: Any = spec.get_model_matrix(pd.DataFrame(table))

    def block(product: Factors, scoped: Any) -> dict[str, bool]:
        reduced = {part.factor.expr: part.reduced for part in scoped.factors}
        return {e: reduced[names[e]] for e in product if names[e] in reduced}

    return {
        product: [block(product, scoped) for scoped in encoded.scoped_terms]
        for product, encoded in zip(ordered, matrix.model_spec.structure, strict=True)
    }


def interaction(coding: Coding, reader: Reader) -> Basis:
    blocks = [
        reduce(Crossing, (_margin(reader.variables(e), c) for e, c in block.items()))
        for block in coding
    ]
    if not blocks:
        raise DataError("other terms have all of its columns. Remove it.")
    basis = reduce(Sum, blocks)
    check_size(basis)
    return basis


def every_level(variable: Variable) -> Coded:
    """An indicator of each level, with no penalty."""
    names = tuple(f"{variable.name}[{level}]" for level in variable.levels)
    check_size(Contrasts(variable))
    return Coded(variable, np.eye(len(names)), names, penalised=False)


def _margin(variables: list[Variable], contrasts: bool) -> Basis:
    variable = variables[0]
    if not variable.is_factor:
        return Linear(tuple(variables), intercept=False)
    if not contrasts:
        return every_level(variable)
    read.check_levels(variable)
    if coding := read.coding(variable.contrast, variable):
        return Coded(variable, coding[0], tuple(coding[1]), penalised=False)
    return Contrasts(variable, intercept=False, penalised=False)
