"""The cases that are due to an exposure, as Gasparrini and Leone (2014) count them.

Each row's cases y are set against those that it would have had with the exposure at its
reference, at every lag. Their number is Σ y (1 - μ₀ / μ), which under a log link is
Σ y (1 - exp(-Δ)) for the change Δ in the predictor. That is the backward view: it
counts a row's cases that are due to the exposures before it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FitError, listing, suggest
from gamboost._types import Array
from gamboost.data.table import Table
from gamboost.data.variables import Variable
from gamboost.families.loss import means
from gamboost.formula.specs import without_lag
from gamboost.inference.bands.replicates import Replicates
from gamboost.inference.bands.shaped_limits import shaped_draws
from gamboost.learners.bases.term import strata_in
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.fit import Fit
from gamboost.model.offsets import NOTHING
from gamboost.results.predictions.outcome import Outcome, with_sign
from gamboost.results.predictions.totals import Total, spanning


class Attribution:
    def __init__(self, fit: Fit, name: Any, reference: Any, between: Any) -> None:
        model, loss = fit.model, fit.model.loss
        is_binary = loss.response_type == "binary"
        if not loss.has_dispersion or not (loss.has_log_link or is_binary):
            raise FitError(
                "attributable() needs counts or amounts with a log link, or a binary "
                f"response, and not {model.family!r}. Use compare(..., total=True)."
            )
        data, self._fit = model.data("attributable"), fit
        exposed = [v for v in model.covariates() if _exposure_in(v, name)]
        if not exposed:
            known = {without_lag(n) for v in model.covariates() for n in v.sources}
            raise FitError(f"The model uses no column {name!r}. {suggest(name, known)}")
        self._terms = [
            j
            for j in range(len(model.terms))
            if set(model.covariates([j])) & {*exposed}
        ]
        _, self._seen = model.rows(None)
        table = _with_reference(model, exposed, name, reference, between)
        changed = model.rows(Table(table), [], with_offsets=False, more=exposed)[0]
        if not changed.complete.all() or changed.unseen:
            raise DataError(
                f"reference={reference!r} is no value that {name!r} can take."
            )
        self._unexposed = Points(data.columns | changed.columns, self._seen.offsets)
        for j in self._terms:
            model.terms[j].check(
                replace(changed, columns=dict(self._unexposed.columns))
            )
        weights = 1.0 if data.given_weights is None else data.given_weights
        self._cases = weights * loss.trials(data.y) * means(data.y)
        # In matched sets only odds ratios are known, which stand for those of risks.
        (self._f,) = fit.link(self._seen, type="link")
        self._of_risks = is_binary and not strata_in(model.terms)

    def _shares(self, change: Array, rows: slice) -> Array:
        """1 - μ₀ / μ, for changes as (rows, any)."""
        if not self._of_risks:
            return -np.expm1(-change)
        f, risk = self._f[rows, None], self._fit.model.loss.parameters[0].link.inverse
        return 1 - risk(f - change) / risk(f)

    def estimate(self) -> float:
        seen, unexposed = (
            self._fit.link(at, self._terms, "link")[0]
            for at in (self._seen, self._unexposed)
        )
        return float(
            self._cases @ self._shares((seen - unexposed)[:, None], slice(None))[:, 0]
        )

    def limits(self, replicates: Replicates, level: float) -> list[float]:
        replicates = replicates.for_contrast(self._seen, self._unexposed)
        raw, shaped = Total(replicates), Total(replicates)
        for rows in replicates.parts(len(self._cases), 4):
            seen, unexposed = self._seen.part(rows), self._unexposed.part(rows)
            first, second = (
                replicates.raw_link(at, self._terms)[0] for at in (seen, unexposed)
            )
            known = replicates.slopes(seen, self._terms, 0, unexposed)
            ways = (
                (raw, first - second),
                (shaped, shaped_draws(first - second, known, level)),
            )
            for total, change in ways if replicates.spreads else ways[1:]:
                total.add(self._cases[rows], self._shares(change, rows)[:, None])
        raw = raw if replicates.spreads else shaped
        limits = spanning(raw.draws(), shaped.draws(), shaped.comonotone, level)
        outcome = Outcome(self._fit, "link", self._terms, NOTHING)
        signs = outcome.known_signs(self._seen, self._unexposed)
        limits = with_sign(limits, signs, 0.0, pooled=True)
        return [
            limit.item() for limit in replicates.hold(np.array(self.estimate()), limits)
        ]

    def frame(self, *numbers: float) -> pd.DataFrame:
        rows = np.outer([1, 1 / self._cases.sum()], numbers)
        names = ["estimate", "lower", "upper"][: len(numbers)]
        return pd.DataFrame(rows, ["number", "fraction"], names)


def _exposure_in(variable: Variable, name: Any) -> list[str]:
    """The columns that hold it, at any lag."""
    return [n for n in variable.sources if name in (n, without_lag(n))]


def _with_reference(
    model: BoundModel, exposed: list[Variable], name: Any, reference: Any, between: Any
) -> pd.DataFrame:
    """The training rows' columns behind some variables, with the exposure removed."""
    columns = model.data("attributable").columns
    known = model.drivers | {v.name: v for v in exposed if v.is_column}
    sources = list(dict.fromkeys(n for v in exposed for n in v.sources))
    if lost := [n for n in sources if n not in known or known[n].key not in columns]:
        raise FitError(
            f"The model has kept only an expression of {listing(lost)}. Fit it again, "
            "on a column without missing values."
        )
    if isinstance(reference, Mapping) and list(reference) == [name]:
        reference = reference[name]
    if reference is None or np.ndim(reference) or isinstance(reference, Mapping):
        raise FitError(f"reference must be one value of {name!r}, not {reference!r}.")
    table = pd.DataFrame(
        {n: known[n].decode(np.asarray(columns[known[n].key])) for n in sources}
    )
    for n in {n for v in exposed for n in _exposure_in(v, name)}:
        if between is None:
            table[n] = reference
        else:
            table[n] = table[n].mask(_inside(table[n], between, name), reference)
    return table


def _inside(values: pd.Series, between: Any, name: Any) -> pd.Series:
    try:
        low, high = between
        low, high = (
            values.min() if low is None else low,
            values.max() if high is None else high,
        )
        if None in between or low <= high:
            return values.between(low, high)
    except (TypeError, ValueError):
        pass
    raise FitError(
        f"between must be a lower and a higher value of {name!r}, or None for "
        "no limit, "
        f"and not {between!r}."
    )
