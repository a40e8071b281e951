"""From a bound model to the arrays that the loop works on."""

from collections.abc import Sequence

import numpy as np

from gamboost._caching import once_for_each
from gamboost.boosting.loop.degrees_of_freedom import Learner
from gamboost.boosting.loop.problem import Problem, TransformationProblem
from gamboost.boosting.loop.selection import Candidates
from gamboost.linalg.dense import DenseDesign, is_small
from gamboost.linalg.design import ArrayDesign, Design, joint_design_of
from gamboost.model.bound_model import BoundModel
from gamboost.model.kinds.transformation_model import TransformationModel


@once_for_each
def problem_of(model: BoundModel) -> Problem:
    """It builds the designs, which all resamples share."""
    if isinstance(model, TransformationModel):
        return _of_indicators(model)
    data, candidates = model.data("Boosting"), _candidates(model, model.designs)
    return Problem(candidates, data.offsets, model.family, data.y, model.precision)


def small_problem_of(model: BoundModel) -> Problem | None:
    """The same on a plain matrix, if it is small, and NumPy has all that it needs."""
    if isinstance(model, TransformationModel) or model.loss.objective:
        return None
    data, bases = model.data("Boosting"), [term.basis for term in model.terms]
    if len(model.predictors) > 1 or not is_small(bases, len(data.y)):
        return None
    design = joint_design_of(bases, data.columns)
    if not isinstance(design, DenseDesign):  # the columns are binned
        return None
    candidates = _candidates(model, [design])
    return Problem(candidates, data.offsets, model.family, data.y, model.precision)


def _candidates(model: BoundModel, designs: Sequence[Design]) -> tuple[Candidates, ...]:
    pairs = zip(designs, model.predictors, strict=True)
    return tuple(Candidates(d, list(map(Learner.of, p.terms))) for d, p in pairs)


def _of_indicators(model: TransformationModel) -> TransformationProblem:
    """A transformation model is boosted on y <= t, for each of its thresholds t."""
    data, spline = model.data("Boosting"), model.spline
    grid = spline.evaluate({spline.variable.key: model.thresholds}, np.eye(spline.size))
    return TransformationProblem(
        _candidates(model, [ArrayDesign(model.designs[0], grid)]),
        data.offsets,
        model.family,
        np.where(data.y[:, None] <= model.thresholds, 1.0, -1.0),
        data.precision,
        response=data.y,
        sites=spline.sites(),
        hull_sizes=tuple(len(model.covariate_basis(t).hull()) for t in model.terms),
    )
