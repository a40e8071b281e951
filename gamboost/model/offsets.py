"""Offsets and exposures: checking them in a fit, and getting them for new data."""

import re
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div

from gamboost._errors import DataError, FitError, is_number, warn
from gamboost._types import Array
from gamboost.data.table import Table, kind_of
from gamboost.data.variables import Variable
from gamboost.families.loss import Loss, means
from gamboost.model.training import Training

_AS_GOOD_AS_ZERO = np.log(1e-9)
_PLAINLY = 25.0  # a fall in the scaled deviance


class NewOffsets(NamedTuple):
    """The arguments of a prediction, for a model that was fitted with such arrays."""

    offset: Any = None
    exposure: Any = None

    def refuse(self) -> None:
        for name, values in self._asdict().items():
            if values is not None:
                raise FitError(f"{name}= goes with newdata. Pass both, or neither.")

    def attach(self, table: Table, offsets: list[Variable]) -> None:
        for name, values in self._asdict().items():
            needed = any(f"{name}=" in variable.sources for variable in offsets)
            if needed and values is None:
                raise FitError(
                    f"The model was fitted with an array as {name}. Pass {name}= for "
                    "the new data too."
                )
            if values is None:
                continue
            if not needed:
                raise FitError(
                    f"The model was not fitted with an array as {name}, so it takes "
                    f"none here. Put the columns of any {name} in the new data."
                )
            if isinstance(values, str) and values in table:
                values = table[values].to_numpy()
            if is_number(values):
                values = np.full(len(table), values)
            table.add(f"{name}=", values)


NOTHING = NewOffsets()


def describe(offset: Variable) -> str:
    name = offset.name.replace("`exposure=`", "exposure").replace("np.log(`", "log(`")
    return "an array" if name == "offset=" else name


def check_exposures(table: Table, offsets: list[Variable]) -> None:
    """Those of new data, before their logarithms are taken."""
    for variable in offsets:
        logged = re.fullmatch(r"(?:np\.)?log\(`?([^`()]+)`?\)", variable.expression)
        if not logged or logged[1] not in table:
            continue
        exposure = table[logged[1]]
        if kind_of(exposure) == "number" and (count := int((exposure <= 0).sum())):
            raise DataError(
                f"The exposure {logged[1].removesuffix('=')!r} is 0 or less in "
                f"{count} new row(s). An exposure of 0 means no events, whatever the "
                "model; leave those rows out."
            )


def check_offset(
    loss: Loss, training: Training, exposed: bool, offsets: list[str]
) -> None:
    offset, y, weights = training.offsets[0], training.y, training.weights
    if offset is None:
        return
    if exposed and not loss.has_log_link:
        raise FitError(
            f"An exposure multiplies the mean, so it needs a log link, which "
            f"{loss.family!r} lacks. Change the family, or use offset=."
        )
    logged = any("log" in expression.lower() for expression in offsets)
    multiplies = loss.has_log_link and (y.ndim == 1 or loss.counts)
    if multiplies and (rows := _ruled_out(means(y), weights, offset)):
        warn(
            f"With this offset the expected response is numerically 0 in {rows} "
            "row(s) whose response is not. An offset is on the log scale: give "
            "its logarithm, or pass it as exposure=."
        )
    elif multiplies and not logged and _fits_better_as_log(means(y), weights, offset):
        warn(
            "The response is proportional to the offset itself, and not to its "
            "exponential. An offset is on the log scale: give its logarithm, or pass "
            "it as exposure=."
        )


def _fits_better_as_log(y: Array, weights: Array, offset: Array) -> bool:
    """Whether the offset is positive, and plainly a worse one than its logarithm.

    Each gets a constant rate and Poisson's deviance. The log of an exposure can be
    positive too, but then it beats its own logarithm, or covariates hide it so that
    none at all is better still.
    """
    y, weights, offset = (values[weights > 0] for values in (y, weights, offset))
    if offset.min() <= 0 or y.min() < 0 or not np.ptp(offset) or not y.any():
        return False

    def deviance(logs: Array) -> float:
        mu = np.exp(np.maximum(logs - logs.max(), -700))
        mu *= (weights @ y) / (weights @ mu)
        return 2 * float(weights @ kl_div(y, mu))

    plain, logged = deviance(offset), deviance(np.log(offset))
    return min(plain, deviance(0 * offset)) - logged > _PLAINLY * logged / weights.sum()


def _ruled_out(y: Array, weights: Array, offset: Array) -> int:
    """How many positive responses have the mean 0 with the offset and a constant."""
    y, weights, offset = (values[weights > 0] for values in (y, weights, offset))
    if not (seen := y > 0).any():
        return 0
    offset = offset - offset.max()
    level = np.log(weights @ y.clip(0) / (weights @ np.exp(offset)))
    return int((offset[seen] + level - np.log(y[seen]) < _AS_GOOD_AS_ZERO).sum())
