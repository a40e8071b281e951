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
    fit: Fit, newdata: Any, type: str, terms: list[int], given: NewOffsets
) -> Any:
    """A series if there is one column, and else a frame."""
    if type == "class":
        return _most_probable(fit, newdata, terms, given)
    model, coef = fit.model, fit.coefficients.coef
    rows, at = model.rows(newdata, terms, given=given, with_offsets=type != "terms")
    if type == "terms":
        names = [model.labels[j] for j in terms]
        values = np.column_stack(
            [
                model.effect(j, model.terms[j].basis, at.columns, coef, False)
                for j in terms
            ]
        )
    else:
        names = model.outputs(type)
        values = model.predicted(fit.link(at, terms, type), type)
    if names == [""]:
        return pd.Series(
            rows.spread(values[:, 0]), rows.index, name=model.response.name
        )
    return pd.DataFrame(rows.spread(values), rows.index, names)


def _most_probable(
    fit: Fit, newdata: Any, terms: list[int], given: NewOffsets
) -> pd.Series:
    response, kind = fit.model.response, fit.model.loss.response_type
    if kind not in ("binary", "ordinal", "nominal"):
        raise FitError(
            f"type='class' needs a binary, ordinal or multinomial family, not "
            f"{fit.model.family!r}."
        )
    found = predict(fit, newdata, "response", terms, given)
    table = (
        np.column_stack([1 - found, found]) if kind == "binary" else found.to_numpy()
    )
    codes = np.where(np.isnan(table[:, 0]), -1, table.argmax(axis=1))
    labels = pd.Index(response.labels or (0, 1), tupleize_cols=False)
    classes = pd.Categorical.from_codes(codes, labels, ordered=kind == "ordinal")
    return pd.Series(classes, found.index, name=response.name)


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
    found = []
    for j in terms:
        basis = model.terms[j].basis

        def draws(part: slice, j: int = j, basis: Basis = basis) -> Array:
            here = at.part(part)
            values = model.effect(j, basis, here.columns, replicates.coefs, False)
            return shaped_draws(
                values, replicates.slopes(here, [j], model.owners[j]), level
            )

        estimate = model.effect(j, basis, at.columns, coef, False)
        limits = replicates.limits(draws, estimate.shape, level, simultaneous)
        bounds = (-np.inf, np.inf) if basis.multipliers else basis.limits
        lower, upper = np.clip(limits, *bounds)
        found.append([estimate, *replicates.hold(estimate, (lower, upper))])
    labels = [model.labels[j] for j in terms]
    return interval_frame(rows, labels, np.stack(found, axis=-1))
