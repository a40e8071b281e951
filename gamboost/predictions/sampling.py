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
    if model.loss.response_type in ("ordinal", "nominal"):
        below = model.predicted(f).cumsum(axis=1)[:, None, :-1]
        draws = (rng.random((len(rows), size, 1)) > below).sum(axis=2)
    elif trials is not None:
        draws, labels = _numbers(fit, f, trials, size, rng)[0], ()
    else:  # a training row may be the mean of several observations
        own = newdata is None and model.loss.has_dispersion
        sizes = np.broadcast_to(model.weighting.sizes if own else 1.0, len(rows))
        draws, summed = _numbers(fit, f, np.where(sizes > 0, sizes, 1), size, rng)
        draws = draws / np.where(summed & (sizes > 0), sizes, 1)[:, None]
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
