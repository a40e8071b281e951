"""From effects to the panels that show them."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, check_between, suggest, warn
from gamboost._types import Array, Columns
from gamboost.data.labels import calendar_order
from gamboost.data.table import Table
from gamboost.data.variables import Variable
from gamboost.formula.specs import ARGUMENTS, R_TERMS
from gamboost.inference.selection.selected_fit import FEW_TERMS, SelectedFit
from gamboost.learners.bases.factor import Coded, Contrasts, Levels, Strata
from gamboost.learners.bases.grouped import is_latent
from gamboost.learners.bases.lagged import whole_lags
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.term import Term
from gamboost.model.fit import Fit
from gamboost.model.overview import SAVED_BINS, footprints
from gamboost.model.which import select
from gamboost.results.effects.effect import Effect, Question, lagged_parts
from gamboost.results.effects.evaluate import Band, evaluate
from gamboost.results.effects.grid import covariate_frame
from gamboost.results.plots.panel import Panel, as_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOO_FAR = 0.1  # the default distance from data beyond which a surface is grey
_MOST_RESIDUALS, _EXTREMES = 4000, 25
_MOST_CURVES, _MOST_BANDS, _MOST_TIMES = 40, 6, 3000  # of a random term
_LONGEST_LABEL = 28  # characters that fit beside a panel


def _footprint(effect: Effect, numeric: list[Variable]) -> Columns:
    """About where the rows lie in these variables and in any factors; {} if unknown."""
    model = effect.model
    known = model.overview.footprints
    if known is None:  # an older file
        bases = list(map(model.covariate_basis, model.terms))
        known = footprints(bases, model.training) if model.training else {}
    wanted = {v.key for v in numeric}
    shown = {v.key for v in effect.grid.variables}
    matches = [keys for keys in known if wanted <= set(keys)]
    if not matches:
        return {}
    keys = max(matches, key=lambda keys: (set(keys) <= shown, len(keys)))
    factors = {v.key for v in effect.grid.variables if v.is_factor}
    return {
        key: values.astype(np.int32) if key in factors else values
        for key, values in zip(keys, known[keys].T, strict=True)
        if key in wanted | factors
    }


def _near_data(
    seen: Columns,
    numeric: list[Variable],
    grid: Columns,
    too_far: float | None,
    coarse: bool,
) -> Array | None:
    """Which points of the grid have data of their own level within that distance."""
    from scipy.spatial import KDTree  # slow to import

    if not too_far or not seen:
        return None
    reach = check_between("too_far", too_far, 0)
    if coarse:  # a row may lie anywhere in its cell
        reach += 0.5 / SAVED_BINS
    units = dict.fromkeys(seen, 1 / (2 * reach))  # another level is always too far
    units |= {v.key: np.ptp(grid[v.key]) or 1.0 for v in numeric}
    data, points = (
        np.column_stack([columns[key] / unit for key, unit in units.items()])
        for columns in (seen, grid)
    )
    return KDTree(data).query(points)[0] <= reach


@dataclass(frozen=True, kw_only=True)
class Picture:
    """A plot of effects. `boosted` is a second fit, to draw beside a joint one."""

    fit: Fit
    question: Question
    newdata: Any = None
    residuals: bool = False
    points: bool = False
    too_far: float | None = None
    band: Band | None = None
    boosted: Fit | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the user has given none of the keywords that concern effects."""
        question = self.question
        settings = question.reference, question.lag, question.window, self.newdata
        flags = question.exp, question.derivative, self.residuals, self.points
        untouched = question.center and self.too_far == TOO_FAR and not any(flags)
        return untouched and all(value is None for value in settings)

    def draw(self, which: Any, ax: Any, combine: bool) -> "Figure":
        from gamboost.results.plots.draw_effects import draw

        model = self.fit.model
        positions = select(model, which)
        shown = [j for j in positions if not isinstance(model.terms[j].basis, Strata)]
        positions = shown if which is None and shown else positions
        most = None
        if which is None and isinstance(self.fit, SelectedFit) and self.fit.is_wide:
            positions, most = self.fit.in_order() or positions[:1], FEW_TERMS
        groups = [positions] if combine else model.panel_groups(positions)
        groups = groups[:most]
        effects = [self._effect(self.fit, group) for group in self._suited(groups)]
        self._check_names(effects)
        brief = [self._title(effect, full=False) for effect in effects]
        panels = []
        for effect, title in zip(effects, brief, strict=True):
            title = self._title(effect, full=brief.count(title) > 1)
            panels += self._panels(effect, title)
        repeats = Counter(panel.title for panel in panels)
        for k, panel in enumerate(panels):
            if repeats[panel.title] > 1:
                title = f"{panel.title}: {panel.variable_names}"
                panels[k] = replace(panel, title=title)
        simultaneous = self.band and self.band.simultaneous
        return draw(panels, ax, "simultaneous band" if simultaneous else "band")

    def _suited(self, groups: list[list[int]]) -> list[list[int]]:
        """Without the terms that the question cannot concern, if there are others."""
        model = self.fit.model
        kept = [g for g in groups if all(model.terms[j].basis.is_whole for j in g)]
        if self.question.lag is not None or self.question.window is not None:
            kept = [group for group in kept if lagged_parts(model, group)]
        if self.question.derivative:
            kept = [
                g for g in kept if any(not v.is_factor for v in model.covariates(g))
            ]
        return kept or groups

    def _effect(self, fit: Fit, positions: list[int]) -> Effect:
        return Effect(fit.model, positions, self.question, strict=False)

    def _check_names(self, effects: list[Effect]) -> None:
        known = [name for e in effects for v in e.grid.variables for name in v.sources]
        for values in (self.question.reference, self.newdata):
            if not isinstance(values, dict):
                continue
            for name in Table(values).names:
                if name not in known:
                    raise FitError(
                        f"No term in the plot has the variable {name!r}. "
                        f"{suggest(name, known)}"
                    )

    def _title(self, effect: Effect, full: bool) -> str:
        model, coef = effect.model, self.fit.coefficients.coef
        terms = [model.terms[j] for j in effect.positions]
        title = " + ".join(term.label if full else _short(term) for term in terms)
        if len(title) > 70 and not full:
            title = ", ".join(variable.name for variable in effect.grid.variables)
        selected = any(coef[model.slices[j]].any() for j in effect.positions)
        if (self.fit.selects and not selected) or all(t.left_out for t in terms):
            title += ", not selected"
        if lagged_parts(model, effect.positions) and not effect.grid.lag:
            title += (
                ", lags {} to {}".format(*effect.window)
                if effect.window
                else ", over all lags"
            )
        if effect.is_cumulative:
            title += ", up to each lag"
        return model.qualified(model.owners[effect.positions[0]], title)

    def _fixed(self, effect: Effect) -> dict[Variable, Array]:
        """The variables that take a few given values, and not a whole range."""
        grid, overview = effect.grid, effect.model.overview
        fixed = {
            v: np.array([v.low, v.high])
            for v in grid.varied
            if overview.is_two_valued(v)
        }
        if self.newdata is not None:
            encoded = grid.encode("newdata", self.newdata, strict=False)
            return fixed | {variable: np.unique(x) for variable, x in encoded.items()}
        if grid.lag and len(lags := grid.span(grid.lag, 0)) < len(whole_lags(grid.lag)):
            return fixed | {grid.lag: lags}
        if grid.lag and lagged_parts(effect.model, effect.positions)[0].linear:
            return fixed | {
                v: x + 1 for v, x in effect.reference.items() if not v.is_factor
            }
        return fixed

    def _panels(self, effect: Effect, title: str) -> list[Panel]:
        grid, fixed, panels = effect.grid, self._fixed(effect), []
        bases = [effect.model.terms[j].basis for j in effect.positions]
        leaves = [leaf for basis in bases for leaf in basis.leaves()]
        unordered = any(
            isinstance(x, Levels) and type(x) not in (Coded, Contrasts) for x in leaves
        )
        random = all(map(is_latent, bases))
        beside = self.boosted and self._effect(self.boosted, effect.positions)
        for view in grid.views([v for v in grid.varied if v not in fixed]):
            axes = fixed | grid.axes(view)
            axes |= {
                v: x[calendar_order(v.levels)]
                for v, x in axes.items()
                if v.is_factor and v not in fixed and not v.ordered
            }
            numeric = [v for v in view if not v.is_factor]
            if not numeric:  # given values make the axis, if they are more than two
                numeric = [v for v in fixed if not v.is_factor and len(fixed[v]) > 2]
                numeric = numeric[:1]
            band, named = self.band, title
            if numeric and random:
                axes, note = _some_draws(axes, leaves)
                curves = np.prod([len(x) for v, x in axes.items() if v.is_factor])
                named += note
                if curves > _MOST_BANDS:
                    band = None
            columns = grid.mesh(axes)
            seen = _footprint(effect, numeric) if len(numeric) == 2 else {}
            estimate, limits = evaluate(self.fit, effect, columns, band)
            factors = [v for v in axes if v not in numeric]
            coarse = not self.fit.model.training
            near = _near_data(seen, numeric, columns, self.too_far, coarse)
            boosted = residuals = None
            if beside and self.boosted:
                boosted = evaluate(self.boosted, beside, columns)[0]
            if self.residuals:
                residuals = self._residuals(effect, list(axes), numeric)
            panel = Panel(
                title=named,
                quantity=_quantity(effect),
                numbers=covariate_frame(numeric, columns),
                factors=covariate_frame(factors, columns),
                estimate=estimate,
                intervals=limits,
                rug=self._rug(effect, numeric),
                near=near,
                points=_points(seen, list(axes), numeric) if self.points else None,
                sort=unordered and not any(_is_calendar(v) for v in view),
                is_random=random,
                boosted=boosted,
                exp=self.question.exp,
                contrast=bool(effect.reference),
                residuals=residuals,
            )
            panels.append(panel)
        return panels

    def _rug(self, effect: Effect, numeric: list[Variable]) -> Any:
        if len(numeric) != 1:
            return None
        parts = lagged_parts(effect.model, effect.positions)
        present = {part.left.variable.key: part.lags[0] for part in parts}
        return effect.model.overview.rug(present.get(numeric[0].key, numeric[0]))

    def _residuals(
        self, effect: Effect, shown: list[Variable], numeric: list[Variable]
    ) -> Panel | None:
        """The effect at some training rows plus their working residuals."""
        fitted, grid = self.fit.fitted("residuals=True"), effect.grid
        known = fitted.data.columns
        in_data = all(v.key in known for v in grid.variables)
        all_shown = set(shown) >= set(grid.varied) and self.newdata is None
        if effect.order or grid.held or len(numeric) > 1 or not (in_data and all_shown):
            warn(
                f"{self._title(effect, False)} is drawn without residuals. Only a "
                "plain curve or factor has them."
            )
            return None
        working = fitted.working_residuals(effect.model.owners[effect.positions[0]])
        rows = np.flatnonzero(fitted.cases)
        if len(rows) > _MOST_RESIDUALS:  # a sample, with the most extreme of all rows
            ranked = rows[np.argsort(working[rows])]
            drawn = np.random.default_rng(0).permutation(rows)[:_MOST_RESIDUALS]
            rows = np.union1d(drawn, np.r_[ranked[:_EXTREMES], ranked[-_EXTREMES:]])
        columns = {key: values[rows] for key, values in known.items()}
        return Panel(
            title="",
            quantity="",
            numbers=covariate_frame(numeric, columns),
            factors=covariate_frame([v for v in shown if v not in numeric], columns),
            estimate=evaluate(self.fit, effect, columns)[0] + working[rows],
        )


def _some_draws(
    axes: dict[Variable, Array], leaves: list[Any]
) -> tuple[dict[Variable, Array], str]:
    """The grid of a random term, with no more curves than can be seen; and a note."""
    thinned, note = dict(axes), ""
    for variable, values in axes.items():
        if variable.is_factor and len(values) > _MOST_CURVES:
            thinned[variable], note = values[:_MOST_CURVES], f", first {_MOST_CURVES}"
        for leaf in leaves:
            if isinstance(leaf, Series) and leaf.time is variable:
                times = np.unique(leaf.times)
                thinned[variable] = times[:: math.ceil(len(times) / _MOST_TIMES)]
    return thinned, note


def _points(
    seen: Columns, shown: list[Variable], numeric: list[Variable]
) -> Panel | None:
    if not seen:
        return None
    factors = [v for v in shown if v.is_factor and v.key in seen]
    numbers = covariate_frame(numeric, seen)
    return Panel(
        title="",
        quantity="",
        numbers=numbers,
        factors=covariate_frame(factors, seen),
        estimate=np.zeros(len(numbers)),
    )


def _is_calendar(variable: Variable) -> bool:
    return not isinstance(calendar_order(variable.levels), slice)


def _quantity(effect: Effect) -> str:
    """What the values measure, such as "log rate" or "odds ratio against age = 40"."""
    parameter, response = effect.parameter, effect.model.response.name
    words = parameter.label or f"change in {response}"
    if effect.question.exp:
        words = parameter.ratio or f"exp({words})"
    elif effect.reference and parameter.ratio:
        words = f"log {parameter.ratio}"
    units = [variable.name for variable in effect.grid.held]
    if effect.along:
        unit = effect.along.name if effect.along.kind == "number" else "day"
        units.append(f"{unit}²" if effect.order == 2 else unit)
    if units:
        per = f"per unit of {' and '.join(units)}".replace("unit of day", "day")
        words += ("\n" if len(words + per) > _LONGEST_LABEL else " ") + per
    if not effect.reference:
        return words
    against = ", ".join(
        f"{v.name} = {as_label(pd.Series(v.decode(x))[0])}"
        for v, x in effect.reference.items()
    )
    return f"{words}\nagainst {against}"


def _short(term: Term) -> str:
    """A term's label without its options, which would crowd a panel."""
    learner, basis = term.label.split("(")[0], term.basis.unlagged()
    if learner not in ARGUMENTS | R_TERMS or "%" in term.label:
        return term.label
    by = {v.key: f"by={v.name}" for v in basis.multipliers}
    names = [
        v.name for v in basis.variables if v.key not in by or len(basis.variables) == 1
    ]
    if is_latent(basis):
        names.sort(key=lambda name: term.label.find(name, len(learner)))
    return f"{learner}({', '.join([*names, *by.values()])})"
