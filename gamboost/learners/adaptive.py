"""The prior under which a curve's smoothness varies along its variable.

Each of the m differences of the coefficients has a weight λⱼ of its own, with
log λⱼ = log λ + g(j / m). The function g is Σₖ γₖ gₖ, in the leading eigenfunctions of
a Gaussian process. The prior of the γₖ, in `joint.penalties`, keeps g near 0 unless the
data ask for more, so a gentle curve pays little for the freedom.
"""

from functools import lru_cache

import numpy as np

from gamboost._types import Array

_SD = 0.8  # of g, where it is small
_LENGTH = 0.1  # over which g changes, as a share of the differences
_COMPONENTS = 10


@lru_cache(maxsize=32)
def variation(count: int, cyclic: bool) -> Array:
    """The gₖ at `count` differences, as (components, count)."""
    places = np.arange(count) / count
    distances = places[:, None] - places
    if cyclic:
        distances = np.sin(np.pi * distances) / np.pi
    covariance = _SD**2 * np.exp(-((distances / _LENGTH) ** 2) / 2)
    centring = np.eye(count) - 1 / count  # the level of g is λ's business
    variances, functions = np.linalg.eigh(centring @ covariance @ centring)
    kept = np.arange(count)[::-1][: min(_COMPONENTS, count - 1)]
    functions = functions[:, kept] * np.sqrt(variances[kept].clip(0))
    return (functions * np.where(functions[0] < 0, -1, 1)).T
