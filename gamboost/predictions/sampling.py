"""Random responses from a fit."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.binding.distributional import DistributionModel
from gamboost.binding.offsets import NewOffsets
from gamboost.families.distributions import Dispersion, is_discrete
from gamboost.families.loss import Predictors
from gamboost.fits.fit import Fit
from gamboost.predictions.trials import trials_of


def sample(
    fit: Fit,
    newdata: Any,
    size: int,
    rng: np.random.Generator,
    given: NewOffsets,
    trials: Any,
) -> pd.DataFrame:
    """A column for each draw; labels, if the response has them."""
    model, labels = fit.model, fit.model.response.labels
    rows, at = model.rows(newdata, given=given)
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
    draws, labels = draws.reshape(len(rows), size), labels * (trials is None)
    found = pd.DataFrame(rows.spread(draws * 1.0), rows.index)
    if not labels or (draws % 1).any():
        return found
    kind = pd.CategoricalDtype(
        pd.Index(labels, tupleize_cols=False), model.loss.response_type == "ordinal"
    )
    return found.fillna(-1).astype(int).apply(pd.Categorical.from_codes, dtype=kind)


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
