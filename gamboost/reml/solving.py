"""From a bound model to the arrays of `reml.solver`, and their solution."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from gamboost._native import count_workers, pieces, steady_arithmetic, threads
from gamboost._types import Array, Columns
from gamboost.families.family import Family, loss_of
from gamboost.learners.bases.term import Term, strata_in
from gamboost.linalg.design import joint_design_of
from gamboost.model.bound_model import BoundModel
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.weights.weighting import Stated, Weighting
from gamboost.model.working import WorkingLoss, working_loss
from gamboost.reml.algebra.joint_design import JointDesign
from gamboost.reml.solver.matched_sets import MatchedSets
from gamboost.reml.solver.penalised_risk import JointProblem
from gamboost.reml.solver.random_effects import random_terms
from gamboost.reml.solver.smooth_quantile import Calibration, SmoothedCheck
from gamboost.reml.solver.solution import Choices, Solution, solve
from gamboost.reml.solver.transformation import (
    TransformationDesign,
    TransformationLikelihood,
)


def _problem(
    model: BoundModel,
    fixed_start: Array | None,
    calibration: Calibration | None,
    last: Sequence[int],
) -> JointProblem:
    data = model.data("The joint fit")
    rows = model.loss, data.y, model.weighting
    design: JointDesign
    working: WorkingLoss
    if isinstance(model, TransformationModel):
        terms, fixed_start = [*model.terms, model.baseline], np.zeros(1)
        design = TransformationDesign(terms, data.columns, model.intervals)
        working = TransformationLikelihood(*rows, model.intervals)
    else:
        groups = [predictor.terms for predictor in model.predictors]
        groups += [()] * len(model.loss.constants)
        design = JointDesign(groups, model.whole_design, data.columns)
        if calibration:
            working = SmoothedCheck(*rows, calibration)
        elif model.loss.response_type == "binary" and (
            strata := strata_in(model.terms)
        ):
            sets = data.columns[model.terms[strata[0]].basis.variables[0].key]
            working = MatchedSets(*rows, np.asarray(sets))
        else:
            working = working_loss(*rows)
    if fixed_start is None:
        levels = [np.nan if p.intercept else 0.0 for p in model.predictors]
        fixed_start = np.array(levels)
    offsets = model.rows(None)[1].offsets
    return JointProblem(
        design, working, offsets=offsets, fixed_start=fixed_start, last=last
    )


def threads_for(rows: int, n_jobs: int | None = -1) -> AbstractContextManager[None]:
    """Counting the cores would take a small fit longer than they could save."""
    return threads(count_workers(n_jobs)) if len(pieces(rows)) > 1 else nullcontext()


def solve_model(
    model: BoundModel,
    near: Solution | None = None,
    *,
    fixed_start: Array | None,
    calibration: Calibration | None,
    known: Choices | None = None,
    last: Sequence[int] = (),
) -> Solution:
    """`known` and `near` are as in `solve`."""
    data = model.data("The joint fit")
    with steady_arithmetic(), threads_for(len(data.y)):
        problem = _problem(model, fixed_start, calibration, last)
        if model.weighting.is_sampled and (random := random_terms(model.terms)):
            # A design effect would shrink their variance, and no weight says how much a
            # group counts. So it is that of the fit in which all rows count alike.
            even = replace(model, training=replace(data, weights=np.sign(data.weights)))
            fit = partial(solve_model, fixed_start=fixed_start, calibration=calibration)
            lam = known.lam if known else fit(even).free.fit.lam
            problem.penalties.hold(random, lam)
        return solve(problem, known, near)


def solve_side_model(
    model: BoundModel,
    terms: list[Term],
    columns: Columns,
    family: Family,
    y: Array,
    near: Solution | None = None,
) -> Solution:
    """Another response on the rows of the model, with their weights."""
    weights = model.data("The joint fit").weights * (model.weighting.cases > 0)
    loss, bases = loss_of(family), [term.basis for term in terms]
    with steady_arithmetic():
        problem = JointProblem(
            JointDesign([terms], joint_design_of(bases, columns), columns),
            working_loss(loss, y, Weighting.of(loss, y, weights, None, Stated())),
            offsets=[np.zeros(len(y))],
            fixed_start=np.array([np.nan]),
        )
        return solve(problem, near=near)
