"""New responses from a fit: random draws, and intervals."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, warn
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.distributions import Dispersion, is_discrete
from gamboost.families.loss import Predictors
from gamboost.inference.bands.limits import Limits
from gamboost.inference.bands.replicates import Replicates
from gamboost.learners.bases.grouped import is_latent
from gamboost.model.bound_model import Points
from gamboost.model.fit import Fit
from gamboost.model.kinds.distribution_model import DistributionModel
from gamboost.model.offsets import NewOffsets
from gamboost.results.predictions.outcome import Outcome
from gamboost.results.predictions.predict import interval_frame
from gamboost.results.predictions.row_sets import trials_of

_MIXED = 200  # a new response's distribution is the mixture over so many replicates
_TOLERANCE = 1e-3  # well below the error of so few


def sample(
    fit: Fit,
    newdata: Any,
    size: int,
    rng: np.random.Generator,
    offsets: NewOffsets,
    trials: Any,
) -> pd.DataFrame:
    """A column for each draw; labels, if the response has them."""
    model, labels = fit.model, fit.model.response.labels
    rows, at = model.rows(newdata, offsets=offsets)
    f, trials = fit.link(at), trials_of(model, newdata, rows, trials)
    own = newdata is None and model.loss.has_dispersion  # it may be a mean of several
    sizes = model.weighting.sizes if own else model.sizes_by_exposure(at.columns)
    sizes = np.broadcast_to(sizes, len(rows))
    sizes = np.where(sizes > 0, sizes, 1) if trials is None else trials
    times = 1
    if unseen := fit.unseen(at.columns, None):  # then each draw has its own predictors
        f, sizes, times = [v.repeat(size) for v in f], sizes.repeat(size), size
        for new in unseen:
            effects = rng.normal(0, np.sqrt(new.variance).repeat(size))
            for k in model.moved_by(new.j):
                f[k] += effects
    if model.loss.response_type in ("ordinal", "nominal"):
        below = model.predicted(f).cumsum(axis=1)[:, None, :-1]
        draws = (rng.random((len(sizes), size // times, 1)) > below).sum(axis=2)
    else:
        draws, summed = _numbers(fit, f, sizes, size // times, rng)
        draws = draws / sizes[:, None] if summed and trials is None else draws
    draws = draws.reshape(len(rows), size)
    frame = pd.DataFrame(rows.spread(draws * 1.0), rows.index)
    if not labels or trials is not None or (draws % 1).any():
        return frame
    ordered = model.loss.response_type == "ordinal"
    kind = pd.CategoricalDtype(pd.Index(labels, tupleize_cols=False), ordered)
    return frame.fillna(-1).astype(int).apply(pd.Categorical.from_codes, dtype=kind)


def _numbers(
    fit: Fit, f: Predictors, sizes: Array, size: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """The draws, and whether each is a sum of so many `sizes` and not their mean."""
    dispersion = fit.dispersion_of_response()._replace(df=np.inf, size=sizes[:, None])
    if not fit.model.loss.has_dispersion:
        dispersion = Dispersion()
    law, shape = fit.model.distribution(f, fit.loss, dispersion), (len(sizes), size)
    if law is None:
        raise FitError(
            f"{fit.model.family!r} has no distribution to draw from. Use a family that "
            "has one, such as a parametric survival family, or gb.ctm."
        )
    if hasattr(law, "rvs") and not isinstance(fit.model, DistributionModel):
        return law.rvs(size=shape, random_state=rng), is_discrete(law)
    return law.ppf(rng.random(shape)), is_discrete(law)


def observation_table(
    outcome: Outcome, newdata: Any, trials: Any, replicates: Replicates, level: float
) -> pd.DataFrame:
    """The typical response in each new row, and the limits within which it will lie."""
    fit, model, terms = outcome.fit, outcome.fit.model, outcome.terms
    excluded = {j: t for j, t in fit.random_terms().items() if j not in terms}
    more = [v for term in excluded.values() for v in term.further_variables()]
    rows, at = model.rows(newdata, terms, offsets=outcome.given, more=more)
    left_out = (t.basis for j, t in enumerate(model.terms) if j not in terms)
    if not fit.random_terms() and (rows.unseen or any(map(is_latent, left_out))):
        warn(
            "A boosted fit has no variance for its random effects, so the interval is "
            "too narrow for a new group. Use the bands of the joint fit."
        )
    trials = trials_of(model, newdata, rows, trials)
    limits = _limits(replicates, at, terms, level, trials)
    estimate = model.typical(fit.link(at, terms))
    estimate = estimate if trials is None else estimate * trials[:, None]
    return interval_frame(rows, [""], (estimate, *limits))


def _limits(
    replicates: Replicates,
    at: Points,
    terms: list[int],
    level: float,
    trials: Array | None,
) -> Limits:
    """The quantiles of a new response, with the uncertainty of the fit."""
    fit, model = replicates.fit, replicates.fit.model
    if model.loss.response_type == "binary" and trials is None:
        raise FitError(
            "A binary response gives no interval for a new response, which is 0 or 1. "
            "For a number of successes, pass trials=."
        )
    loss, dispersion = fit.loss, fit.dispersion_of_response()
    count = min(replicates.count, _MIXED)
    tails, quantiles = np.array([1 - level, 1 + level]) / 2, []
    for rows in replicates.parts(len(at.offsets[0]), 2):
        part = at.part(rows)
        sizes = (
            model.sizes_by_exposure(part.columns) if trials is None else trials[rows]
        )
        each_row = dispersion._replace(size=sizes[:, None])
        all_draws = dispersion._replace(size=each_row.size.repeat(count, axis=0))
        best = model.distribution(fit.link(part, terms), loss, each_row)
        if best is None:
            raise FitError(
                f"{model.family!r} gives no interval for a new response. Use a family "
                "for a whole distribution of numbers, or two Quantile fits."
            )
        f = [values[:, :count] for values in replicates.link(part, level, terms)]
        unknown = fit.unseen(part.columns, terms)
        for j, term in fit.random_terms().items():
            if j not in terms:
                unknown.append(term.excluded(j, part.columns, len(sizes)))
        for new in unknown:
            if not new.is_series:  # the replicates have that already
                effects = new.draws(count)
                for k in model.moved_by(new.j):
                    f[k] = f[k] + effects
        f = [values.ravel() for values in f]
        each = model.distribution(f, loss, all_draws)

        def cdf(y: Array, each: Any = each) -> Array:
            with np.errstate(over="ignore"):  # far in the tail of a narrow replicate
                shares = each.cdf(y.repeat(count, axis=0))
            return shares.reshape(-1, count, 2).mean(axis=1)

        guess = best.ppf(tails)
        stride = np.diff(guess) / 16 + 1e-9 * np.abs(guess) + 1e-200
        whole = is_discrete(best)
        limits = numerics.invert(cdf, tails, guess, stride + whole, whole, _TOLERANCE)
        at_zero = (guess == 0) & (np.abs(limits) < 1e-9 * stride)
        quantiles.append(np.where(at_zero, 0, limits))
    lower, upper = np.concatenate(quantiles).T
    return lower[:, None], upper[:, None]
