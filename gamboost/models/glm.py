"""Linear models with one column a learner: `glmboost` and its results."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamboost.families.bridge import as_family
from gamboost.formula.parser import parse_plain, response_parts, split
from gamboost.inputs.reader import Reader, Rows
from gamboost.inputs.table import Table
from gamboost.inputs.variables import EXPANDED, Variable
from gamboost.learners.basis import INTERCEPT
from gamboost.learners.factor import Contrasts
from gamboost.learners.linear import Linear
from gamboost.learners.term import Term
from gamboost.models.additive import GAMBoostResults
from gamboost.models.bands import Bands
from gamboost.models.coefficients import coefficients
from gamboost.models.matrix import Product, expand
from gamboost.models.model import Model
from gamboost.models.response import read_response
from gamboost.models.source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class GLMBoostResults(GAMBoostResults):
    """The result of `glmboost`. Its `params` are on the original scale."""

    _title: ClassVar[str] = "Boosted linear model"

    def coef_path(self) -> pd.DataFrame:
        """The coefficients of the selected columns after 0, 1, ... mstop iterations."""
        terms, path = self.model._terms, self._path
        columns = {
            terms[j].label: np.r_[0, np.cumsum(path.steps * (path.selected == j))]
            * coefficients(self.model, j, np.ones(len(terms)))[-1]
            for j in np.unique(path.selected)
            if terms[j].basis.variables
        }
        return pd.DataFrame(columns, pd.RangeIndex(self.mstop + 1, name="iteration"))

    def plot(
        self,
        which: Any = None,
        bands: Bands | None = None,
        ax: Any = None,
        *,
        center: bool = True,
        combine: bool = False,
    ) -> "Figure":
        """Draw the coefficients' paths; with `which` or `bands`, the effects."""
        if which is None and bands is None:
            from gamboost.plotting.diagnostics import coefficient_paths

            return coefficient_paths(self.coef_path(), ax)
        return super().plot(which, bands, ax, center=center, combine=combine)

    def _panel_groups(self, positions: list[int]) -> list[list[int]]:
        """A panel for all columns of the same variables, such as a factor's."""
        groups = defaultdict(list)
        for j in positions:
            for variable in self.model._terms[j].basis.variables:
                groups[variable.sources].append(j)
        return list(groups.values()) or [positions]


@dataclass(frozen=True, eq=False, repr=False)
class GLMBoost(Model):
    """A linear model before it is fitted."""

    _products: tuple[Product, ...]  # the terms that formulaic expands

    @classmethod
    def _from_formula(cls, formula: str, family: Any, source: Source) -> Self:
        (left, right), reader = split(formula), source.reader
        parts = response_parts(left)[1]
        taken = reader.sources(
            [*source.taken(parts), *parse_plain(right, ["_"]).offsets]
        )
        side = parse_plain(right, [n for n in reader.table.names if n not in taken])
        offsets = [*source.offsets, *side.offsets]
        source.drop_incomplete(parts, [e for term in side.terms for e in term], offsets)
        products = [tuple(reader.variable(e, "matrix") for e in t) for t in side.terms]
        terms, expanded = _columns_as_terms(products, reader)
        response = read_response(left, family, reader)
        return cls._bind(
            source, formula, family, [(terms, offsets)], response, _products=expanded
        )

    def _read(self, table: Table, variables: Sequence[Variable]) -> Rows:
        plain = [v for v in variables if v.role != EXPANDED]
        if len(plain) == len(variables):
            return super()._read(table, plain)
        needed = {name for v in variables if v.role == EXPANDED for name in v.sources}
        factors = [v for product in self._products for v in product]
        used = [v for v in factors if needed.issuperset(v.sources)]
        rows = super()._read(table, plain + used)
        for variable in used:
            if variable.key in rows.unseen:
                Term(variable.expression, Contrasts(variable)).check(rows)
        # formulaic codes each term in view of all others, so the others must be there.
        columns = {v.key: v.resting(len(rows)) for v in factors} | rows.columns
        for part in expand(self._products, columns, len(rows)):
            rows.columns.update({f"{EXPANDED}:{name}": x for name, x in part.items()})
        return rows

    def _results(self, **fields: Any) -> GLMBoostResults:
        return GLMBoostResults(**fields)


def _columns_as_terms(
    products: list[Product], reader: Reader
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
    terms, centred = [], () in products
    for product, is_alone in zip(products, alone, strict=True):
        variables, columns = list(product) * is_alone, {} if is_alone else next(parts)
        if not product:
            terms.append(Term(INTERCEPT, Linear(())))
            continue
        for name, x in columns.items():
            sources = tuple(source for v in product for source in v.sources)
            variables.append(
                Variable(
                    name,
                    name,
                    sources,
                    "number",
                    x.min(),
                    x.max(),
                    x.mean(),
                    role=EXPANDED,
                )
            )
            reader.columns[variables[-1].key] = x
        terms += [
            Term(v.name, Linear((v,), intercept=False, centred=centred))
            for v in variables
        ]
    return terms, expanded


def glmboost(
    formula: str,
    data: Any,
    family: Any = None,
    *,
    weights: Any = None,
    offset: Any = None,
    mstop: int | str = "cv",
    nu: float | str = "auto",
    start: float | None = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    groups: Any = None,
    block: int | None = None,
    strata: Any = None,
    folds: Any = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
) -> GLMBoostResults:
    """Fit a linear model by boosting one centred column at a time.

    It selects variables, and serves far more columns than rows.

    Parameters
    ----------
    formula : str
        An ordinary formula, such as ``"y ~ x * g + C(h, contr.sum)"`` or ``"y ~ ."``.
        With ``- 1`` the columns are not centred, and the fit starts at 0.
    data, family, weights, offset, mstop, nu, start, missing, context
        As in `gamboost.gamboost`.
    groups, block, strata, folds, n_jobs, random_state
        As in `gamboost.gamboost`.

    Returns
    -------
    GLMBoostResults

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"x": [0, 1, 2, 3], "g": list("abba"), "y": [1, 3, 5, 7]}
    >>> gb.glmboost("y ~ x + g", data, mstop=1, nu=1).params.round(6).to_dict()
    {'Intercept': 1.0, 'x': 2.0, 'g[T.b]': 0.0}
    """
    source = Source(data, context, weights, offset, missing, groups, block, strata)
    model = GLMBoost._from_formula(formula, as_family(family), source)
    if start is None and () not in model._products:
        start = 0.0
    return model.fit(
        mstop, nu, start, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
