"""Linear models with one column a learner: `glmboost` and its results."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamboost.families.bridge import as_family
from gamboost.formula.parser import parse_plain, response_parts, split
from gamboost.inputs.reader import Reader, Rows
from gamboost.inputs.table import Table
from gamboost.inputs.variables import Variable
from gamboost.learners.basis import INTERCEPT
from gamboost.learners.linear import Linear
from gamboost.learners.term import Term
from gamboost.models import effects
from gamboost.models.bands import Bands
from gamboost.models.gam import GAMBoostResults
from gamboost.models.matrix import Product, expand
from gamboost.models.model import Model
from gamboost.models.training import open_data, read_response, roles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXPANDED = "column"


@dataclass(frozen=True, eq=False, repr=False)
class GLMBoostResults(GAMBoostResults):
    """The result of `glmboost`. Its `params` are on the original scale."""

    _title: ClassVar[str] = "Boosted linear model"

    def coef_path(self) -> pd.DataFrame:
        """The coefficients of the selected columns after 0, 1, ... mstop iterations."""
        terms, path = self.model._terms, self._path
        columns = {
            terms[j].label: np.r_[0, np.cumsum(path.steps * (path.selected == j))]
            * effects.coefficients(self.model, j, np.ones(len(terms)))[-1]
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


@dataclass(frozen=True, eq=False, repr=False)
class GLMBoost(Model):
    """A linear model before it is fitted."""

    _products: tuple[Product, ...]  # the terms that formulaic expands

    @classmethod
    def _from_formula(
        cls,
        formula: str,
        data: Any,
        family: Any,
        weights: Any,
        offset: Any,
        missing: str,
        context: Mapping[str, Any] | None,
        resampling: dict[str, Any],
    ) -> Self:
        left, right = split(formula)
        family, reader = as_family(family), open_data(data, context)
        weights, offsets = (
            reader.beside("weights", weights),
            list(filter(None, [reader.beside("offset", offset)])),
        )
        needed, taken = roles(reader, response_parts(left)[1], weights, resampling)
        taken = reader.sources([*taken, *offsets, *parse_plain(right, ["_"]).offsets])
        side = parse_plain(
            right, [name for name in reader.table.names if name not in taken]
        )
        offsets += side.offsets
        reader.drop_incomplete(
            [*needed, *offsets, *(e for term in side.terms for e in term)], missing
        )
        products = [
            tuple(reader.variable(e, "matrix") for e in term) for term in side.terms
        ]
        terms, expanded = _columns_as_terms(products, reader)
        response = read_response(left, family, reader)
        return cls._bind(
            reader,
            formula,
            family,
            [(terms, offsets)],
            response,
            weights,
            resampling,
            _products=expanded,
        )

    def _read(self, table: Table, variables: Sequence[Variable]) -> Rows:
        plain = [v for v in variables if v.role != _EXPANDED]
        if len(plain) == len(variables):
            return super()._read(table, plain)
        rows = super()._read(
            table, [*plain, *(v for product in self._products for v in product)]
        )
        if len(rows) == 0:
            return replace(rows, columns={v.key: v.encode([]) for v in variables})
        for part in expand(self._products, rows.columns, len(rows)):
            rows.columns.update(
                {f"{_EXPANDED}:{name}": values for name, values in part.items()}
            )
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
                    role=_EXPANDED,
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
    resampling = {"groups": groups, "block": block, "strata": strata}
    model = GLMBoost._from_formula(
        formula, data, family, weights, offset, missing, context, resampling
    )
    return model.fit(
        mstop, nu, start, folds=folds, n_jobs=n_jobs, random_state=random_state
    )
