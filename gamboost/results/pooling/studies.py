"""Each fit's effect along one column, and a basis that serves them all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gamboost._errors import FitError, listing
from gamboost._types import Array
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.pooling.evidence import can_be_pooled
from gamboost.inference.pooling.meta_analysis import Study
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import dense
from gamboost.model.fit import Fit
from gamboost.model.which import select
from gamboost.results.effects.effect import Effect, Question, lagged_parts
from gamboost.results.predictions.curves import splines_in

_POINTS = 100  # along a study's range
_KNOTS = 20
_FEW = 6  # functions, which need no smoothing
_LEADING = 3  # of a spline's smoothest directions, in which studies may differ anyhow


class StudyCurve:
    """One fit's effect, as a function of the encoded values of its `variable`."""

    def __init__(self, fit: Fit, which: Any, window: Any) -> None:
        terms = select(fit.model, which, narrow=True)
        if isinstance(fit, SelectedFit):
            if absent := [fit.model.labels[j] for j in terms if j not in fit.places]:
                raise FitError(
                    f"boosting has left out {listing(absent)}, and to pool only the "
                    "studies that found an effect would overstate it. Name it in keep=."
                )
            terms = [fit.places[j] for j in terms]
        joint, terms = fit.joint, sorted(terms)
        assert isinstance(joint, JointFit)
        if not can_be_pooled(joint.model, terms):
            raise FitError(
                "pool needs an effect of one column, with no by, no surface and no "
                "random term. Choose such a term by its label."
            )
        model, question = joint.model, Question(center=False, window=window)
        self.effect = Effect(model, terms, question, by_column=True)
        (self.variable,) = self.effect.grid.variables
        own = np.r_[tuple(model.slices[j] for j in terms)]
        self._unit = np.zeros((len(joint.coef), len(own)))
        self._unit[own, np.arange(len(own))] = 1.0
        self._coef, self._evidence = joint.coef[own], joint.evidence(terms)
        self.points = self.effect.grid.span(self.variable, _POINTS)
        self.splines = splines_in(model, terms, self.variable)
        self.lagged = lagged_parts(model, terms)

    def design(self, x: Array) -> Array:
        """Centred over x, since a study says nothing of the level."""
        values = self.effect.values(
            self.effect.grid.mesh({self.variable: x}), self._unit
        )
        return values - values.mean(axis=0)

    def fitted(self) -> Array:
        """At its `points`, with its shape."""
        return self.design(self.points) @ self._coef

    def whitened(self, common: Array) -> Study:
        """`common` has the shared basis at its `points`."""
        design = self.design(self.points)
        axes, sds, _ = np.linalg.svd(design @ self._evidence.root, full_matrices=False)
        seen = sds > 1e-7 * sds.max(initial=0)
        whitening = (axes[:, seen] / sds[seen]).T
        return Study(whitening @ design @ self._evidence.coef, whitening @ common)


class CommonBasis(NamedTuple):
    """Its `values` on some points, (points, p), and what `MetaAnalysis` needs of it."""

    values: Array
    roughness: Array
    leading: int
    is_cyclic: bool = False


def common_basis(curves: Sequence[StudyCurve], x: Array) -> CommonBasis:
    """The studies' own, if they share a few functions. Otherwise it is a spline."""
    spans = []
    for curve in curves:
        axes, sizes, _ = np.linalg.svd(curve.design(x), full_matrices=False)
        spans.append(axes[:, sizes > 1e-9 * sizes[0]])
    axes, sizes, _ = np.linalg.svd(np.hstack(spans), full_matrices=False)
    rank = int(np.count_nonzero(sizes > 1e-6 * sizes[0]))
    if rank <= _FEW or curves[0].variable.is_factor:
        return CommonBasis(axes[:, :rank], np.zeros(rank), rank)
    ranges = {(*curve.points[[0, -1]],) for curve in curves}
    cyclic = len(ranges) == 1 and all(s and s.cyclic for c in curves for s in c.splines)
    low, high = next(iter(ranges)) if cyclic else (x.min(), x.max())
    variable = replace(curves[0].variable, low=low, high=high)
    spline = Spline(variable, np.linspace(low, high, _KNOTS + 2), cyclic=cyclic)
    directions, (penalty,), _ = spline.diagonalised()
    values = spline.evaluate({variable.key: x}, dense(directions, spline.size))
    values -= values.mean(axis=0)
    # What the penalty leaves free is a line, or on a cycle nothing.
    line = np.zeros((len(x), 0)) if cyclic else ((x - x.mean()) / np.ptp(x))[:, None]
    bends = [k for k in np.argsort(penalty.diagonal) if penalty.diagonal[k] > 0]
    roughness = np.r_[np.zeros(line.shape[1]), penalty.diagonal[bends]]
    return CommonBasis(np.hstack([line, values[:, bends]]), roughness, _LEADING, cyclic)


def check_alike(curves: dict[Any, StudyCurve]) -> None:
    (first, one), *others = curves.items()
    for name, other in others:
        for what, a, b in (
            ("scale", one.effect.parameter.ratio, other.effect.parameter.ratio),
            ("kind of column", one.variable.kind, other.variable.kind),
            ("levels", one.variable.levels, other.variable.levels),
        ):
            if a != b:
                raise FitError(
                    f"The studies {first!r} and {name!r} differ in their {what}: "
                    f"{a or 'the response'!r} and {b or 'the response'!r}. Fit "
                    "them alike."
                )
