"""A fit's predictions, with or without limits, as a table on the index of the data."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.data.reader import Rows
from gamboost.inference.bands.replicates import Replicates
from gamboost.inference.bands.shaped_limits import shaped_draws
from gamboost.learners.basis import Basis
from gamboost.model.fit import Fit
from gamboost.model.offsets import NewOffsets


def interval_frame(rows: Rows, names: Any, values: Any) -> pd.DataFrame:
    """An estimate and any limits under each name; a single empty name is left out."""
    kinds = ["estimate", "lower", "upper"][: len(values)]
    columns = pd.MultiIndex.from_product([names, kinds])
    table = np.stack(values, axis=-1).reshape(len(rows), len(columns))
    frame = pd.DataFrame(rows.spread(table), rows.index, columns)
    return frame[""] if list(names) == [""] else frame


def predict(
    fit: Fit, newdata: Any, type: str, terms: list[int], offsets: NewOffsets
) -> Any:
    """A series if there is one column, and else a frame."""
    if type == "class":
        return _most_probable(fit, newdata, terms, offsets)
    model, coef = fit.model, fit.coefficients.coef
    rows, at = model.rows(newdata, terms, offsets=offsets, with_offsets=type != "terms")
    if type == "terms":
        names = [model.labels[j] for j in terms]
        effects = [
            model.effect(j, model.terms[j].basis, at.columns, coef, False)
            for j in terms
        ]
        values = np.column_stack(effects)
    else:
        names = model.outputs(type)
        values = model.predicted(fit.link(at, terms, type), type)
    values = rows.spread(values)
    if names == [""]:
        return pd.Series(values[:, 0], rows.index, name=model.response.name)
    return pd.DataFrame(values, rows.index, names)


def _most_probable(
    fit: Fit, newdata: Any, terms: list[int], offsets: NewOffsets
) -> pd.Series:
    response, kind = fit.model.response, fit.model.loss.response_type
    if kind not in ("binary", "ordinal", "nominal"):
        raise FitError(
            f"type='class' needs a binary, ordinal or multinomial family, not "
            f"{fit.model.family!r}."
        )
    probabilities = predict(fit, newdata, "response", terms, offsets)
    table = probabilities.to_numpy()
    if kind == "binary":
        table = np.column_stack([1 - table, table])
    codes = np.where(np.isnan(table[:, 0]), -1, table.argmax(axis=1))
    labels = pd.Index(response.labels or (0, 1), tupleize_cols=False)
    classes = pd.Categorical.from_codes(codes, labels, ordered=kind == "ordinal")
    return pd.Series(classes, probabilities.index, name=response.name)


def terms_table(
    replicates: Replicates,
    newdata: Any,
    terms: list[int],
    level: float,
    simultaneous: bool,
) -> pd.DataFrame:
    """Each term's part in the link, with its limits."""
    model, coef = replicates.fit.model, replicates.fit.coefficients.coef
    model.outputs("terms")
    rows, at = model.rows(newdata, terms, with_offsets=False)
    by_term = []
    for j in terms:
        basis = model.terms[j].basis

        def draws(part: slice, j: int = j, basis: Basis = basis) -> Array:
            here = at.part(part)
            values = model.effect(j, basis, here.columns, replicates.coefs, False)
            slopes = replicates.slopes(here, [j], model.owners[j])
            return shaped_draws(values, slopes, level)

        estimate = model.effect(j, basis, at.columns, coef, False)
        limits = replicates.limits(draws, estimate.shape, level, simultaneous)
        bounds = (-np.inf, np.inf) if basis.multipliers else basis.limits
        lower, upper = np.clip(limits, *bounds)
        by_term.append([estimate, *replicates.hold(estimate, (lower, upper))])
    labels = [model.labels[j] for j in terms]
    return interval_frame(rows, labels, np.stack(by_term, axis=-1))
