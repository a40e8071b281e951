"""Linear models, in which each column of the model matrix is a term."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as FormulaicTerm
from formulaic.transforms import C, ContrastsRegistry

from gamboost import _limits
from gamboost._errors import DataError, FormulaError
from gamboost._types import Array, Columns
from gamboost.data.reader import Reader, Rows
from gamboost.data.table import Table
from gamboost.data.variables import EXPANDED, Variable
from gamboost.formula.parser import Plain, parse_plain, response_parts, split
from gamboost.formula.spelling import quote
from gamboost.learners.bases.factor import Contrasts
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.term import CONSTANT, Term
from gamboost.model.bound_model import BoundModel
from gamboost.model.response import read_response
from gamboost.model.source import Source, free_columns, is_missing, varying_columns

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
        FormulaicTerm(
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
    factor = pd.Series(pd.Categorical.from_codes(encoded, labels))
    return C(factor, contrast, levels=labels)


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel(BoundModel):
    products: tuple[Product, ...]  # the terms that formulaic expands

    @classmethod
    def from_formula(
        cls, formula: str, family: Any, source: Source, center: bool = True
    ) -> Self:
        left, right = split(formula)
        reader = source.reader
        parts = response_parts(left)[1]
        side = parse_plain(
            right, lambda offsets: free_columns(reader, source.taken(parts) + offsets)
        )
        factors = _informative(side, source)
        offsets = [*source.offsets, *side.offsets]
        source.stratify(side.strata)
        covariates = [e for term in factors for e in term]
        holes = source.drop_incomplete(parts, covariates, offsets)
        factors += [
            (is_missing(name),) for name in holes if (is_missing(name),) not in factors
        ]
        products = [tuple(reader.variable(e, "matrix") for e in t) for t in factors]
        terms, expanded = _columns_as_terms(products, reader, center)
        terms = [
            replace(term, implied=not _sources(term).isdisjoint(side.implied))
            for term in terms
        ]
        if (counts := source.frequencies()) is not None:
            terms = [_centred_over_cases(term, reader, counts) for term in terms]
        return cls.of(
            source,
            formula,
            family,
            sides=[(terms, offsets)],
            response=read_response(left, family, reader),
            products=expanded,
        )

    @property
    def has_intercept(self) -> bool:
        return () in self.products

    def read(self, table: Table, variables: Sequence[Variable]) -> Rows:
        plain = [v for v in variables if v.role != EXPANDED]
        if len(plain) == len(variables):
            return super().read(table, plain)
        needed = {name for v in variables if v.role == EXPANDED for name in v.sources}
        factors = [v for product in self.products for v in product]
        used = [v for v in factors if needed.issuperset(v.sources)]
        rows = super().read(table, plain + used)
        for variable in used:
            if variable.key in rows.unseen:
                Term(variable.expression, Contrasts(variable)).check(rows)
        # formulaic codes each term in view of all others, so the others must be there.
        columns = {v.key: v.resting(len(rows)) for v in factors} | rows.columns
        # A new level that may stay counts as the first.
        columns |= {v.key: columns[v.key].clip(0) for v in used if v.is_factor}
        for part in expand(self.products, columns, len(rows)):
            rows.columns.update({f"{EXPANDED}:{name}": x for name, x in part.items()})
        return rows

    def panel_groups(self, positions: list[int]) -> list[list[int]]:
        """A panel for all columns of the same variables, such as a factor's."""
        groups = defaultdict(list)
        for j in positions:
            for variable in self.terms[j].basis.variables:
                groups[variable.sources].append(j)
        return list(groups.values()) or [positions]


def _sources(term: Term) -> set[str]:
    return {name for variable in term.basis.variables for name in variable.sources}


def _informative(side: Plain, source: Source) -> list[tuple[str, ...]]:
    """The terms, less those with a constant column that a dot brought in."""
    # Without an intercept, a constant column is the user's own.
    doubtful = [
        name
        for name in side.implied
        if () in side.terms or source.reader.table.missing(name).all()
    ]
    varying = varying_columns(source, doubtful)
    constant = set(map(quote, doubtful)) - set(varying.values())
    holes = [(e,) for name, e in varying.items() if e != quote(name)]
    return [term for term in side.terms if constant.isdisjoint(term)] + holes


def _centred_over_cases(term: Term, reader: Reader, counts: Array) -> Term:
    """As if each row were repeated. Other weights leave the centre, as in mboost."""
    assert isinstance(term.basis, Linear)
    covariates = tuple(
        replace(v, mean=float(np.average(reader.columns[v.key], weights=counts)))
        for v in term.basis.covariates
    )
    return replace(term, basis=replace(term.basis, covariates=covariates))


def _columns_as_terms(
    products: list[Product], reader: Reader, center: bool
) -> tuple[list[Term], tuple[Product, ...]]:
    # A number on its own is its own column, which spares formulaic thousands of terms.
    uses = Counter(v.key for product in products for v in product)
    alone = [
        len(p) == 1 and uses[p[0].key] == 1 and p[0].kind not in ("factor", "matrix")
        for p in products
    ]
    expanded = tuple(
        p for p, is_alone in zip(products, alone, strict=True) if not is_alone
    )
    parts = iter(
        expand(expanded, reader.columns, len(reader.table)) if any(expanded) else [{}]
    )
    centred = center and () in products
    terms = []
    for product, is_alone in zip(products, alone, strict=True):
        variables = list(product) if is_alone else []
        columns = {} if is_alone else next(parts)
        if not product:
            terms.append(CONSTANT)
            continue
        for name, x in columns.items():
            sources = tuple(source for v in product for source in v.sources)
            low, high, mean = x.min(), x.max(), x.mean()
            variable = Variable(
                name, name, sources, "number", low, high, mean, role=EXPANDED
            )
            variables.append(variable)
            reader.columns[variable.key] = x
        terms += [
            Term(v.name, Linear((v,), intercept=False, centred=centred))
            for v in variables
        ]
    return terms, expanded
