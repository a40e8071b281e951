"""Linear models, in which each column of the model matrix is a term."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gamboost._types import Array
from gamboost.binding.matrix import Product, expand
from gamboost.binding.model import BoundModel
from gamboost.binding.response import read_response
from gamboost.binding.source import Source, free_columns, varying_columns
from gamboost.formula.parser import Plain, parse_plain, response_parts, split
from gamboost.formula.spelling import quote
from gamboost.inputs.reader import Reader, Rows
from gamboost.inputs.table import Table
from gamboost.inputs.variables import EXPANDED, Variable
from gamboost.learners.factor import Contrasts
from gamboost.learners.linear import Linear
from gamboost.learners.term import CONSTANT, Term


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel(BoundModel):
    products: tuple[Product, ...]  # the terms that formulaic expands

    @classmethod
    def from_formula(
        cls,
        formula: str,
        family: Any,
        source: Source,
        center: bool = True,
    ) -> Self:
        (left, right), reader = split(formula), source.reader
        parts = response_parts(left)[1]
        side = parse_plain(
            right, lambda offsets: free_columns(reader, source.taken(parts) + offsets)
        )
        factors, offsets = _informative(side, reader), [*source.offsets, *side.offsets]
        source.stratify(side.strata)
        source.drop_incomplete(parts, [e for term in factors for e in term], offsets)
        products = [tuple(reader.variable(e, "matrix") for e in t) for t in factors]
        terms, expanded = _columns_as_terms(products, reader, center)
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


def _informative(side: Plain, reader: Reader) -> list[tuple[str, ...]]:
    """The terms, less those with a constant column that a dot brought in."""
    # Without an intercept, a constant column is the user's own.
    doubtful = [
        name
        for name in side.implied
        if () in side.terms or reader.table.missing(name).all()
    ]
    constant = set(map(quote, set(doubtful) - set(varying_columns(reader, doubtful))))
    return [term for term in side.terms if constant.isdisjoint(term)]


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
    terms, centred = [], center and () in products
    for product, is_alone in zip(products, alone, strict=True):
        variables, columns = list(product) * is_alone, {} if is_alone else next(parts)
        if not product:
            terms.append(CONSTANT)
            continue
        for name, x in columns.items():
            sources = tuple(source for v in product for source in v.sources)
            variables.append(
                Variable(
                    name,
                    name,
                    sources,
                    "number",
                    low=x.min(),
                    high=x.max(),
                    mean=x.mean(),
                    role=EXPANDED,
                )
            )
            reader.columns[variables[-1].key] = x
        terms += [
            Term(v.name, Linear((v,), intercept=False, centred=centred))
            for v in variables
        ]
    return terms, expanded
