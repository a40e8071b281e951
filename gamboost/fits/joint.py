"""A joint fit: the penalised optimum, with its smoothness, covariance and tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc

from gamboost._errors import NoJointFit
from gamboost._native import steady_arithmetic, threads
from gamboost._types import Array
from gamboost.binding.model import BoundModel, Points
from gamboost.binding.transformation import TransformationModel
from gamboost.families.objective import Predictors
from gamboost.families.working import working_loss
from gamboost.fits.cautions import at_the_edge, cautions, undetermined
from gamboost.fits.fit import Fit
from gamboost.fits.statistics import Fitted
from gamboost.joint import bootstrap
from gamboost.joint.levels import modes_are_biased
from gamboost.joint.problem import JointProblem
from gamboost.joint.significance import Dependent, Tests
from gamboost.joint.solver import Solution, solve
from gamboost.learners.compose import is_random
from gamboost.numerics.coefficients import Coefficients
from gamboost.resampling.folds import Folds, as_seed
from gamboost.resampling.runner import count_workers

_ENTRIES_AT_ONCE = 2_000_000
_RESAMPLES = 1000  # for the standard errors and tests of dependent rows


@dataclass(frozen=True, eq=False)
class Inference:
    """What a summary needs beyond the estimates."""

    covariance: Array  # of the linear coefficients
    df: float  # behind the size of the noise; infinite if that is known
    coefficient_df: Array  # fewer where a random effect has few levels
    p_values: Array  # of the terms
    resampling: str  # the dependence between rows that these allow for, if any


@dataclass(frozen=True, eq=False, kw_only=True)
class JointFit(Fit):
    start: Array
    coef: Array
    level_sds: Array | None  # beside `coef`, if uncertain levels are averaged over
    fixed_start: Array | None
    lam: dict[str, float]  # by term, and by variable where a term has several
    edf: Array  # of each term
    total_edf: float
    dispersion: float
    scale: float
    cautions: list[str]  # what the user must hear of this fit
    saved_inference: Inference | None = None
    kept_solution: Solution | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the solution, which holds the design and is quick to find again."""
        return vars(self) | {"kept_solution": None}

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.start, self.coef)

    @property
    def averaged_terms(self) -> list[int]:
        sds, slices = self.level_sds, enumerate(self.model.slices)
        return [] if sds is None else [j for j, own in slices if sds[own].any()]

    def link(
        self, at: Points, terms: Sequence[int] | None = None, type: str = "response"
    ) -> Predictors:
        """A response is the mean over what the fit does not know of a row's levels."""
        f = super().link(at, terms, type)
        if self.level_sds is None or type == "link":
            return f
        sds = Coefficients(0 * self.start, self.level_sds)
        variance, plain = (
            np.zeros(len(f[0])),
            at._replace(offsets=[np.zeros(len(f[0]))]),
        )
        for j in self.averaged_terms:
            if terms is None or j in terms:
                variance += self.model.link(plain, sds, [j])[0] ** 2
        return [self.model.loss.mean_link(f[0], variance)]

    def linear(self, coefficients: Coefficients) -> dict[str, Array]:
        return self.model.linear_coefficients(coefficients, population=True)

    @property
    def residual_df(self) -> float:
        return max(self.model.overview.cases - self.total_edf, 1.0)

    def fitted(self, purpose: str) -> Fitted:
        free = [self.lam.get(label) == 0 for label in self.model.labels]
        edf = float(self.edf[~np.array(free, dtype=bool)].sum())
        return Fitted(self.model, self.link, purpose, edf)

    def random_sds(self) -> dict[int, float]:
        """The standard deviation of each penalised random effect, by position."""
        terms = zip(self.model.labels, self.model.terms, strict=True)
        return {
            j: float(np.sqrt(self.scale / self.lam[label]))
            for j, (label, term) in enumerate(terms)
            if is_random(term.basis) and self.lam[label] > 0
        }

    def vague_random_effects(self) -> list[int]:
        """Those whose levels are so uncertain that taking their modes biases the fit.

        In a spread that bias goes with the leverage, set against a standard error.
        """
        loss, found = self.model.loss, []
        for j, sd in self.random_sds().items():
            term, edf = self.model.terms[j], self.edf[j]
            vague = loss.is_discrete and modes_are_biased(term, sd, edf)
            if loss.has_rough_spread:
                vague = edf > 2 * np.sqrt(self.model.overview.cases)
            if vague and j not in self.averaged_terms:
                found.append(j)
        return found

    def penalty(self, j: int) -> Array:
        spectrum = self.model.terms[j].basis.spectrum()
        strengths = np.diag(spectrum.weights @ spectrum.strengths)
        return self._for_users(j, spectrum.directions, strengths)

    def link_variance(self, at: Points) -> Array:
        """That of the first predictor, under the covariance of `inference`."""
        with steady_arithmetic():
            solution = self.solution()
            root, private, _ = _covariance(self, solution)
        plain, expand = (
            at._replace(offsets=[0 * o for o in at.offsets]),
            solution.problem.axes.expand,
        )
        shared, own = (
            self.model.split(expand(root)),
            self.model.split(expand(private)),
        )
        size = max(_ENTRIES_AT_ONCE // root.shape[1], 1)
        parts = [
            (
                self.model.link(plain.part(slice(first, first + size)), shared)[0] ** 2
            ).sum(axis=1)
            for first in range(0, len(at.offsets[0]) + 1, size)
        ]
        # A row has one level of the sparse term, so its variance needs no sum.
        return np.concatenate(parts) + self.model.link(plain, own)[0] ** 2

    def solution(self) -> Solution:
        return self.kept_solution or _solve(self.model, self.fixed_start)

    @cached_property
    def inference(self) -> Inference:
        if self.saved_inference is not None:
            return self.saved_inference
        with steady_arithmetic():
            return _infer(self, self.solution())

    def for_saving(self, with_rows: bool) -> Self:
        return replace(super().for_saving(with_rows), saved_inference=self.inference)


def _solve(model: BoundModel, fixed_start: Array | None) -> Solution:
    data = model.data("The joint fit")
    with steady_arithmetic(), threads(count_workers(-1)):
        problem = JointProblem(
            [predictor.terms for predictor in model.predictors],
            model.whole_design,
            working_loss(model.family, data.y, data.weights, data.precision),
            columns=data.columns,
            offsets=model.rows(None)[1].offsets,
            fixed_start=fixed_start,
        )
        return solve(problem)


def fit_jointly(model: BoundModel, fixed_start: Array | None = None) -> JointFit:
    """Raises `NoJointFit` for a model that only boosting can fit."""
    if isinstance(model, TransformationModel):
        raise NoJointFit("the model is a transformation model")
    if not model.family.smooth:
        raise NoJointFit(f"the loss of {model.family!r} has kinks")
    JointProblem.check_size(model.terms)
    if pilot := model.loss.pilot:
        model = fit_jointly(replace(model, family=pilot), fixed_start).settling(model)
    model = model.following_the_data()
    solution = _solve(model, fixed_start)
    axes = solution.problem.axes
    start, coef = model.split(solution.theta(solution.shaped.beta))
    level_sds = None
    if solution.modal:
        sds = solution.problem.levels.sds(solution.free.trial, solution.free.expansion)
        level_sds = model.split(sds).coef
    owned = np.bincount(axes.terms + 1, solution.edf, len(model.terms) + 1)
    return JointFit(
        model=model,
        start=start,
        coef=coef,
        level_sds=level_sds,
        fixed_start=fixed_start,
        lam=_named_lam(model, solution),
        edf=np.where(owned[1:] > 1e-6, owned[1:], 0.0),
        total_edf=float(owned.sum()),
        dispersion=solution.dispersion,
        scale=solution.scale,
        cautions=cautions(model, solution),
        kept_solution=solution,
    )


def _named_lam(model: BoundModel, solution: Solution) -> dict[str, float]:
    found: dict[int, list[tuple[str, float]]] = {}
    for penalty, lam in zip(
        solution.problem.axes.penalties, solution.reml.lam, strict=True
    ):
        found.setdefault(penalty.term, []).append((penalty.name, float(lam)))
    named = {}
    for j, label in enumerate(model.labels):
        own = found.get(j, [("", 0.0)])
        for k, (name, lam) in enumerate(own):
            repeated = sum(name == other for other, _ in own) > 1
            named[f"{label}[{k if repeated else name}]" if own[1:] else label] = lam
    return named


def _resamples(fit: JointFit) -> bootstrap.Resamples:
    data = fit.model.data("A summary")
    folds = Folds(data.weights, data.scheme, "bootstrap", _RESAMPLES, as_seed(0))
    return bootstrap.Resamples(data.weights, folds, data.scheme.units)


def _covariance(
    fit: JointFit, solution: Solution
) -> tuple[Array, Array, Dependent | None]:
    """Its root in coordinates, that of its diagonal rest, and any resamples."""
    system, resamples = solution.free.trial.system, _resamples(fit)
    if resamples.units is None:
        scale = solution.scale
        root = np.hstack([np.sqrt(scale) * system.root, solution.drift])
        return root, np.sqrt(scale * system.private), None
    rng = np.random.default_rng(0)
    dependent = Dependent(
        bootstrap.score_noise(solution, resamples, rng),
        bootstrap.smoothing_bias(system, solution.scale, _RESAMPLES, rng),
    )
    root = system.solve(dependent.noise + dependent.bias) / np.sqrt(_RESAMPLES)
    return np.hstack([root, solution.drift]), 0 * system.private, dependent


def _infer(fit: JointFit, solution: Solution) -> Inference:
    root, _, dependent = _covariance(fit, solution)
    linear = fit.linear(fit.model.split(solution.problem.axes.expand(root)))
    rows = np.reshape(list(linear.values()), (len(linear), root.shape[1]))
    rows[np.isin(list(linear), undetermined(fit.model, solution))] = np.nan
    df = bootstrap.freedom(solution, _resamples(fit))
    tests = Tests(solution, df, dependent)
    testers = [tests] * len(fit.edf)
    if modal := solution.modal:  # without a random effect there is nothing to average
        unaveraged = Tests(modal, df, dependent and _covariance(fit, modal)[2])
        for j in fit.averaged_terms:
            testers[j] = unaveraged
    p_values = np.array([own.p_value(j) for j, own in enumerate(testers)])
    for j in at_the_edge(fit.model, solution):
        if not dependent:
            p_values[j] = _likelihood_ratio_test(fit, solution, j)
        elif fit.cautions:  # neither test can be trusted
            p_values[j] = np.nan
    influence = root @ np.nan_to_num(rows).T
    scheme = fit.model.data("A summary").scheme
    return Inference(
        rows @ rows.T,
        df,
        tests.freedom(influence, np.eye(len(rows))),
        p_values,
        scheme.description if dependent else "",
    )


def _likelihood_ratio_test(fit: JointFit, solution: Solution, j: int) -> float:
    """Under separation, nothing at the optimum shows how far it is from no effect."""
    others = fit.model.only([k for k in range(len(fit.edf)) if k != j])
    risks = [
        own.problem.loss.risk(own.shaped.expansion.f)
        for own in (_solve(others, fit.fixed_start), solution)
    ]
    penalty = solution.free.trial.system.penalty[solution.problem.axes.terms == j]
    count = max(fit.edf[j], (penalty == 0).sum(), 1)
    return float(chdtrc(count, max(2 * (risks[0] - risks[1]) / fit.scale, 0)))
