"""A boosting problem: everything about a fit but its weights and its length."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.boosting.loop.sample import Sample
from gamboost.boosting.loop.selection import Candidates
from gamboost.families import numerics
from gamboost.families.family import loss_of
from gamboost.families.links import LINKS
from gamboost.families.loss import Loss
from gamboost.linalg.coefficients import Coefficients
from gamboost.linalg.design import ArrayDesign, add_fit
from gamboost.model.weights.weighting import as_case_weights, sizes_of

# The share of a transformation's starting slope that no step may take away.
_LEAST_SLOPE = 0.01


@dataclass(frozen=True, eq=False)
class Problem:
    """One set of candidates and one offset for each of the family's predictors."""

    predictors: tuple[Candidates, ...]
    offsets: tuple[Array | None, ...]
    family: Any
    y: Array
    precision: Array | None = None
    nu: float = np.nan
    start: Array | None = None  # if given, for every resample
    held_out_y: Array | None = None  # if held-out rows have a response of their own

    @cached_property
    def loss(self) -> Loss:
        return loss_of(self.family)

    @cached_property
    def bounds(self) -> list[int]:
        """Predictor k has the coefficients bounds[k]:bounds[k + 1]."""
        return [0, *itertools.accumulate(p.design.bounds[-1] for p in self.predictors)]

    def sample(self, weights: Array, held_out: Array | None = None) -> Sample:
        """The rows with a positive weight, then those with a held-out one."""
        sizes = sizes_of(self.loss, self.y, self.precision)
        inside = as_case_weights(weights)
        inside = inside if np.ndim(sizes) == 0 else inside * sizes
        if held_out is None and inside.all():  # spare large data the copies
            designs = tuple(p.design for p in self.predictors)
            inside = np.require(inside, float, ["C", "W"]).view(np.ndarray)
            return Sample(slice(None), inside, len(inside), self.y, designs)
        held_out_y = self.y if self.held_out_y is None else self.held_out_y
        outside = np.zeros(0)
        if held_out is not None:
            outside = held_out * sizes_of(self.loss, held_out_y, self.precision)
        inbag, outbag = np.flatnonzero(inside), np.flatnonzero(outside)
        if len(inbag) == 0:
            raise FitError("No row has a positive weight.")
        rows = np.concatenate([inbag, outbag])
        return Sample(
            rows,
            np.concatenate([inside[inbag], outside[outbag]]),
            len(inbag),
            np.concatenate([self.y[inbag], held_out_y[outbag]]),
            tuple(p.design.take(inbag, outbag) for p in self.predictors),
        )

    @cached_property
    def initial(self) -> Array:
        return np.concatenate([m.initial for p in self.predictors for m in p.learners])

    def begin(self, sample: Sample) -> Coefficients:
        """The model before its first iteration."""
        if self.start is not None and not self.loss.constants:
            return Coefficients(self.start, self.initial)
        start = self._find_start(sample)
        if self.start is not None:
            start[: len(self.start)] = self.start
        return Coefficients(start, self.initial)

    def _find_start(self, sample: Sample) -> Array:
        y, weights = sample.y[: sample.inbag], sample.bag_weights
        unstarted = Coefficients(np.zeros(len(self.predictors)), self.initial)
        offsets = tuple(f[: sample.inbag] for f in self.link(unstarted, sample))
        plain = len(offsets) == 1 and self.offsets[0] is None and not self.initial.any()
        return self.loss.start(y, weights, [None] if plain else offsets)

    def _baseline(self, start: Array, k: int, sample: Sample) -> Array:
        offset = self.offsets[k]
        if offset is None:
            return np.full(len(sample.y), start[k])
        return start[k] + offset[sample.rows]

    def link(self, fit: Coefficients, sample: Sample) -> tuple[Array, ...]:
        """Each predictor in the rows of a sample, then the family's own constants."""
        values = []
        for k, design in enumerate(sample.designs):
            coef = fit.coef[self.bounds[k] : self.bounds[k + 1]]
            values.append(add_fit(design, coef, self._baseline(fit.start, k, sample)))
        return *values, *fit.start[len(values) :][: len(self.loss.constants)]

    def newton_step(self, weights: Array) -> float:
        """One over the loss's mean curvature at the start."""
        sample = self.sample(weights)
        y, weights, f = sample.y, sample.weights, self.link(self.begin(sample), sample)
        return self.loss.at(y, weights, f).newton_step(y, weights, f)

    def slack(self, margins: dict[int, Array], start: Array) -> dict[int, Array]:
        """How far each learner may use up the margins by which its rows now hold."""
        return margins


@dataclass(frozen=True, eq=False, kw_only=True)
class TransformationProblem(Problem):
    """A problem on observations × thresholds, whose start is a curve in the response.

    The last constraint rows of each learner are its slopes in the response, at each
    point of its hull. Only their sum over the start and all learners must keep its
    sign, so the learners share one margin.
    """

    response: Array
    sites: Array  # the response values that the start's coefficients stand for
    hull_sizes: tuple[int, ...]

    def _find_start(self, sample: Sample) -> Array:
        """Between the marginal distribution and the normal one with its moments."""
        y, weights = self.response[sample.rows][: sample.inbag], sample.bag_weights
        centre = numerics.mean(y, weights)
        sd = np.sqrt(numerics.mean((y - centre) ** 2, weights))
        spread = sd or np.ptp(self.sites)
        cells = np.searchsorted(self.sites, y)
        below = np.bincount(cells, weights, len(self.sites) + 1).cumsum()
        shares = (below[:-1] + 0.5) / (below[-1] + 1)
        marginal = LINKS[self.family.link].quantile(shares)
        no_start = Coefficients(np.zeros(len(self.sites)), self.initial)
        unstarted = self.link(no_start, sample)[0]
        shift = numerics.mean(unstarted[: sample.inbag].mean(axis=1), weights)
        return -(0.9 * marginal + 0.1 * (self.sites - centre) / spread) - shift

    def _baseline(self, start: Array, k: int, sample: Sample) -> Array:
        design, offset = self.predictors[0].design, self.offsets[0]
        assert isinstance(design, ArrayDesign)
        shift = np.zeros(len(sample.y)) if offset is None else offset[sample.rows]
        return shift[:, None] + design.grid_basis @ start

    def slack(self, margins: dict[int, Array], start: Array) -> dict[int, Array]:
        count = len(start) - 1
        slopes = {
            j: m[-self.hull_sizes[j] * count :].reshape(-1, count)
            for j, m in margins.items()
        }
        least = {j: rows.min(axis=0) for j, rows in slopes.items()}
        shared = sum(least.values()) - (1 - _LEAST_SLOPE) * np.diff(start)
        return {
            j: np.concatenate(
                [margins[j][: -rows.size], (rows + shared - least[j]).ravel()]
            )
            for j, rows in slopes.items()
        }
