"""A fit's predictions, as a table on the index of the data."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost.binding.offsets import NewOffsets
from gamboost.fits.fit import Fit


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
