"""Intervals for a new response."""

from typing import Any

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.bands.replicates import Replicates
from gamboost.binding.model import Points
from gamboost.families import numerics
from gamboost.families.distributions import is_discrete
from gamboost.resampling.intervals import Limits

_MIXED = 200  # a new response's distribution is the mixture over so many replicates


def observation_limits(
    replicates: Replicates, at: Points, terms: list[int], level: float
) -> Limits:
    """The quantiles of a new response, with the uncertainty of the fit."""
    fit, model = replicates.fit, replicates.fit.model
    loss, dispersion, count = (
        fit.loss,
        fit.dispersion_of_response(),
        min(replicates.count, _MIXED),
    )
    tails, found = np.array([1 - level, 1 + level]) / 2, []
    for rows in replicates.parts(len(at.offsets[0]), 2):
        part = at.part(rows)
        best = model.distribution(fit.link(part, terms), loss, dispersion)
        if best is None or loss.response_type == "binary":
            raise FitError(
                f"{model.family!r} gives no interval for a new response. Use a family "
                "for a whole distribution of numbers, or two Quantile fits."
            )
        f = [values[:, :count] for values in replicates.link(part, level, terms)]
        for new in fit.unseen(part.columns, terms):
            if not new.is_series:  # the replicates have that already
                effects = new.draws(count)
                for k in model.moved_by(new.j):
                    f[k] = f[k] + effects
        f = [values.ravel() for values in f]
        each = model.distribution(f, loss, dispersion)

        def cdf(y: Array, each: Any = each) -> Array:
            return each.cdf(y.repeat(count, axis=0)).reshape(-1, count, 2).mean(axis=1)

        guess = best.ppf(tails)
        stride = np.diff(guess) / 16 + 1e-9 * np.abs(guess) + 1e-200
        whole = is_discrete(best)
        limits = numerics.invert(cdf, tails, guess, stride + whole, whole)
        found.append(
            np.where((guess == 0) & (np.abs(limits) < 1e-9 * stride), 0, limits)
        )
    lower, upper = np.concatenate(found).T
    return lower[:, None], upper[:, None]
