"""Intervals for a new response."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.bands.replicates import Replicates
from gamboost.binding.model import Points
from gamboost.families import numerics
from gamboost.families.distributions import is_discrete
from gamboost.fits.fit import Fit
from gamboost.resampling.intervals import Limits

_MIXED = 200  # a new response's distribution is the mixture over so many replicates


def _new_levels(fit: Fit, at: Points, terms: list[int], count: int) -> dict[int, Array]:
    """For each random effect, `count` draws of it in the rows whose level is new."""
    found, normal = {}, ndtri((np.arange(count) + 0.5) / count)
    for j, sd in fit.random_sds().items():
        if j in terms:
            basis = fit.model.terms[j].basis
            size = np.full(len(at.offsets[0]), sd)
            for variable in basis.variables:
                x = np.asarray(at.columns[variable.key])
                if variable not in basis.multipliers:
                    size *= x < 0
                else:  # the first level of a factor `by` has no effect
                    size *= x > 0 if variable.is_factor else x
            found[j] = np.outer(size, np.random.default_rng(j).permutation(normal))
    return found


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
        for j, draws in _new_levels(fit, part, terms, count).items():
            f[model.owners[j]] += draws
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
