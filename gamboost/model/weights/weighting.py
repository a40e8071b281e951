"""The one record of what the weights mean and of where the scale comes from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gamboost._errors import FitError, check_between, check_choice
from gamboost._types import Array
from gamboost.families.loss import Loss

_EXCEPTIONS = 0.25  # the share of rows from which they are exceptions no longer
# Rows that expect less than this share of an event count less towards the dispersion.
_RARE = 0.1
_FREE = 0.0, np.inf


def _regularity(exceptions: float) -> float:
    """1 if the share of exceptions is 0. It falls steadily, to 0 at a quarter."""
    return max(1 - float(exceptions) / _EXCEPTIONS, 0.0)


def _are_fractions(values: Array) -> Array:
    return np.abs(values - values.round()) > 1e-9 * (1 + np.abs(values))


def wholeness(values: Array) -> float:
    """The `_regularity` of whole numbers. A 0 could be anything, so it has no say."""
    return _regularity(_are_fractions(values).sum() / (np.count_nonzero(values) or 1))


def are_whole(values: Array) -> bool:
    return not _are_fractions(values).any()


def _slack(values: Array) -> Array:
    """How far they may have been rounded, by the decimals that they have."""
    noise = 2e-7 * np.abs(values)  # that of single precision
    exact = (
        k for k in range(1, 6) if (np.abs(values.round(k) - values) <= noise).all()
    )
    return 0.501 * 10.0 ** -next(exact, 6) + noise


def are_ratios(values: Array, sizes: Array | float) -> bool:
    """Whether they are whole numbers over `sizes`, but for rounding."""
    counts = values * sizes
    return bool((np.abs(counts - counts.round()) <= _slack(values) * sizes).all())


def _counts_behind(rates: Array, exposures: Array) -> Array:
    """Their products, made whole where rounding explains a gap and chance does not."""
    counts = rates * exposures
    slack = np.minimum(_slack(rates) * exposures, 0.25)
    near = np.abs(counts - counts.round()) <= slack
    return np.where(near & (counts > 0.5), counts.round(), counts)


class Stated(NamedTuple):
    """The user's word on the scale and the covariance; None leaves each to us."""

    scale: float | str | None = None
    cov_type: str | None = None

    @classmethod
    def checked(cls, scale: Any, cov_type: Any) -> "Stated":
        if isinstance(scale, str) and scale.upper() != "X2":
            raise FitError(f'scale must be a number or "X2", not {scale!r}.')
        if scale is not None:
            scale = "X2" if isinstance(scale, str) else check_between("scale", scale, 0)
        if cov_type in ("cluster", "HAC", "hac"):
            raise FitError(
                f"For cov_type={cov_type!r}, pass groups= or block= in its place."
            )
        if cov_type is not None:
            check_choice("cov_type", cov_type, ("nonrobust", "HC0", "HC1"))
        return cls(scale, cov_type)


@dataclass(frozen=True, eq=False)
class Weighting:
    """A row stands `weights` times, and is the mean of `sizes` single observations.

    Resampling acts on the weights alone. A row's variance is a scale times the
    family's, over its size. The scale is the `pearson` estimate, held within
    `scale_range`.
    """

    weights: Array
    sizes: Array | float
    stated: Stated
    scale_range: tuple[float, float]

    @classmethod
    def of(
        cls,
        loss: Loss,
        y: Array,
        weights: Array,
        precision: Array | None,
        stated: Stated,
    ) -> Self:
        sizes = sizes_of(loss, y, precision)
        if stated.scale is not None:
            scale = stated.scale
            scale_range = _FREE if isinstance(scale, str) else (scale, scale)
            return cls(weights, sizes, stated, scale_range)
        cases = weights * sizes
        used: Any = slice(None) if cases.all() else cases > 0
        known = None if precision is None else precision[used]
        return cls(weights, sizes, stated, _scale_range(loss, y[used], known))

    @property
    def counts_events(self) -> bool:
        """Whether the responses vary about as much as their family says."""
        return self.stated.scale in (None, 1) and self.scale_range[0] > 0.5

    @cached_property
    def is_sampled(self) -> bool:
        """Whether they are sampling weights, which say nothing of a row's precision."""
        return self.stated.cov_type != "nonrobust" and bool((self.weights % 1).any())

    @cached_property
    def cases(self) -> Array:
        """What each row's loss is multiplied by."""
        return self.weights * self.sizes if np.ndim(self.sizes) else self.weights

    @cached_property
    def count(self) -> float:
        """The number of rows, each as often as it stands."""
        return float(self.weights[self.cases > 0].sum())

    @cached_property
    def copies(self) -> Array:
        """How many independent rows each stands for. Other weights only weigh a row."""
        if repeats_rows(self.weights):
            return np.maximum(self.weights, 1)
        return np.broadcast_to(1.0, len(self.weights))

    def with_unit_scale(self) -> Self:
        """For a working loss that is in the units of a log-likelihood by itself."""
        return replace(self, scale_range=(1.0, 1.0))

    def pearson(self, squares: Array, events: Array | None, rows: Any) -> float:
        """Pearson's statistic from some `rows`, in a form that one row cannot ruin.

        `squares` are (y - μ)² / V(μ), and `events` are μ² / V(μ), for one observation
        each. A square's variance is about 2 + φ / e if its row expects e events, so one
        event where next to none was expected would outweigh all other rows. So a row
        counts in proportion to e while that is under a tenth of φ and of the mean e.
        Those shares do not depend on the row's response, so they add no bias.
        """
        cases = self.cases[rows]
        if events is not None:
            weights = self.weights[rows]
            expected = events * cases / weights
            total = weights @ expected
            rough = (cases * expected) @ squares / (total or 1.0)
            least = _RARE * min(rough, total / self.count)
            if expected.min() < least:
                shares = np.minimum(expected / least, 1)
                damped = (cases * shares) @ squares
                return float(damped * self.count / (weights @ shares))
        return float(cases @ squares)

    def estimate(self, pearson: float, residual_df: float) -> tuple[float, float]:
        """The dispersion that the residuals show, and the scale that is reported."""
        least, most = self.scale_range
        dispersion = pearson / residual_df
        if self.stated.scale is None:
            dispersion = min(dispersion, most) if least < most else least
        return dispersion, float(np.clip(dispersion, least, most))

    def is_known(self, scale: float) -> bool:
        """Whether this scale is one that was given or held, and no estimate."""
        return scale in self.scale_range

    def source_of(self, scale: float) -> str:
        if isinstance(self.stated.scale, float):
            return "given"
        return "the family's own" if scale and self.is_known(scale) else "estimated"


def _scale_range(loss: Loss, y: Array, precision: Array | None) -> tuple[float, float]:
    """The least and the most that the scale can be.

    Counts and successes vary at least as much as their family says. Single trials, and
    counts that are all 0 or 1, cannot vary more. Fractions have no reason to do either,
    so the limits open steadily with the share of such exceptions.
    """
    if not loss.has_unit_scale:
        return _FREE
    if not loss.has_dispersion or loss.has_nuisance:
        return 1.0, 1.0
    if not loss.counts:
        if y.ndim == 2:
            return 1.0, _reciprocal(_regularity((y[:, 1] > 1).sum() / len(y)))
        return wholeness(y), _reciprocal(wholeness(y))
    counts = y if precision is None else _counts_behind(y, precision)
    further_events = (counts - 1).clip(0).sum() / (counts.sum() or 1.0)
    least = wholeness(counts)
    return least, _reciprocal(min(least, _regularity(further_events)))


def _reciprocal(share: float) -> float:
    return 1 / share if share else np.inf


def sizes_of(loss: Loss, y: Array, precision: Array | None) -> Array | float:
    """How many single observations each row is worth."""
    return loss.trials(y) * (1.0 if precision is None else precision)


def repeats_rows(weights: Array) -> bool:
    return bool(weights.max() > 1) and not (weights % 1).any()


def as_case_weights(weights: Array) -> Array:
    """As in mboost, which scales them unless all are whole."""
    return weights if (weights == np.round(weights)).all() else with_mean_one(weights)


def with_mean_one(weights: Array) -> Array:
    """Over the rows that are in use. Equal weights become exactly 1."""
    relative = weights / weights.max()
    return relative * (np.count_nonzero(weights) / relative.sum())
