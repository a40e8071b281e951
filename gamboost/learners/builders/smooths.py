"""Build curves, surfaces and their margins from checked options."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FormulaError, warn
from gamboost._types import Array
from gamboost.data.reader import Reader
from gamboost.data.variables import Variable
from gamboost.formula.specs import Call
from gamboost.learners.bases.factor import Contrasts, Levels
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import CentredProduct, Product, Varying
from gamboost.learners.bases.restricted import Anchored
from gamboost.learners.bases.spline import FIRST_KNOTS, Spline
from gamboost.learners.basis import Basis
from gamboost.learners.builders import options as read
from gamboost.learners.builders.options import Options
from gamboost.learners.builders.term_checks import check_size
from gamboost.learners.constraints import Shape

_DATE_PART = re.compile(r"(?:I\()?(?:[\w.]+|`[^`]+`)\.dt\.(\w+)\)?")
# Where each part of a date begins, and where it would begin again.
_DATE_CYCLES = {
    "quarter": (1, 5),
    "month": (1, 13),
    "day": (1, 32),
    "hour": (0, 24),
    "minute": (0, 60),
    **dict.fromkeys(("weekday", "dayofweek", "day_of_week"), (0, 7)),
    **dict.fromkeys(("dayofyear", "day_of_year"), (1, 366)),
}
# Values that run from 0 to one of these, or across it around 0, may close the cycle.
_WHOLE_TURNS = (1, 2 * np.pi, 7, 10, 12, 24, 52, 60, 100, 360, 365, 1440, 86_400)
_FINE_GRID = 60  # steps, from which a grid of fractions stands for a continuum


def _default_cycle(variable: Variable, x: Array) -> tuple[float, float]:
    """The two ends, which are the same point of the cycle."""
    low, high = variable.low, variable.high
    part = _DATE_PART.fullmatch(variable.expression)
    if part and part[1] in _DATE_CYCLES:
        first, again = _DATE_CYCLES[part[1]]
        return first, max(again, high + 1)  # a leap year has a day more
    values = np.unique(x)
    step = _step(values)
    if not step:
        return low, high
    if variable.kind == "date" or not _spans_a_turn(low, high):
        return low, high + step
    if (values % 1).any() and high - low >= _FINE_GRID * step:
        return low, high
    low, high, beyond = variable.decode(np.array([low, high, high + step])).tolist()
    raise FormulaError(
        f"{variable.name!r} runs from {low} to {high}, which may be the same point of "
        f"the cycle. If they are, give boundary_knots=({low}, {high}); if they are "
        f"neighbours, boundary_knots=({low}, {beyond})."
    )


def _step(values: Array) -> float:
    """That of which all gaps between sorted values are multiples, or else 0."""
    gaps = np.diff(values)
    if not len(gaps):
        return 0.0
    if not (gaps % 1).any():
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    multiples = gaps / gaps.min()
    # Steps such as a twelfth are often rounded to a few decimals.
    if np.abs(multiples - multiples.round()).max() > 0.05:
        return 0.0
    return float(gaps.sum() / multiples.round().sum())


def _spans_a_turn(low: float, high: float) -> bool:
    is_turn = np.isclose(high - low, _WHOLE_TURNS, rtol=1e-4).any()
    return bool(is_turn) and low in (0, -high)


def multiplier(variable: Variable) -> Basis:
    if not variable.is_factor:
        return Linear((variable,), intercept=False, ridge=True)
    return contrasts(variable, intercept=False)


def contrasts(
    variable: Variable,
    intercept: bool,
    smoothing: str = "ridge",
    shape: Shape | None = None,
) -> Contrasts:
    read.check_levels(variable)
    if variable.contrast != "treatment":
        raise FormulaError(
            "only bols and glmboost take other contrasts than the treatment ones."
        )
    unordered = smoothing != "ridge" and not variable.ordered
    if unordered and isinstance(variable.levels[0], str):
        raise DataError(
            f"the levels of {variable.name!r} have no order. Give them one with "
            "pd.Categorical(values, categories=[...], ordered=True)."
        )
    return Contrasts(variable, intercept, smoothing, shape or Shape())


def random_effect(
    groups: Sequence[str], slopes: Sequence[Variable], reader: Reader
) -> Basis:
    """For each combination of some factors, and times some numbers."""
    for group in groups:  # its numbers are labels, also in a grid
        reader.variable(group, "factor")
    together = f"interaction({', '.join(groups)})" if len(groups) > 1 else groups[0]
    basis: Basis = Levels(reader.variable(together, "factor"))
    for slope in slopes:
        basis = Varying(multiplier(slope), basis, (0.0, 1.0))
    return basis


def variables_of(call: Call, reader: Reader) -> list[Variable]:
    """Those of a curve or a surface, for which True and False are numbers."""
    return [
        reader.variable(v.expression, "number")
        if v.levels and isinstance(v.levels[0], bool)
        else v
        for v in map(reader.variable, call.variables)
    ]


def smooth(call: Call, options: Options, reader: Reader) -> Basis:
    """A bbs, a bspatial or a bmono."""
    variables = variables_of(call, reader)
    alone = len(variables) == 1
    margins = []
    for position, variable in enumerate(variables):
        settings = read.for_margin(options, variables, position)
        if call.learner != "bmono":
            settings["constraint"] = "none"
        elif variable.is_factor:
            settings["ordinal"] = True
        if not alone:
            settings["center"] = False
        elif read.leaves_knots_open(settings) and settings.get("differences") != 0:
            # A curve chooses whatever its options leave open of its flexibility.
            settings = {"knots": "auto", "adaptive": True} | settings
        margins.append(margin(variable, settings, reader, alone))
    if alone:
        return margins[0]
    surface = product(margins[0], margins[1])
    check_size(surface)
    centred = read.flag(options, "center")
    return CentredProduct(surface.left, surface.right) if centred else surface


def margin(
    variable: Variable, options: Options, reader: Reader, alone: bool = True
) -> Basis:
    """A curve; or unless it stands `alone`, one margin of a surface."""
    shape = read.with_place(read.shape(options), options, variable)
    cyclic = read.flag(options, "cyclic")
    shape.check(variable.name, cyclic)
    chosen = _is_auto(options) or read.flag(options, "adaptive")
    if "at" in options and alone and not shape.turn:
        raise FormulaError('at is the place of constraint="peak" or "valley". Add one.')
    if chosen and options.get("differences") == 0:
        raise FormulaError(
            "a penalty of order 0 does not smooth, so the curve cannot choose its "
            "knots. Use bbs(x, differences=0) with a number of knots."
        )
    if not alone and (chosen or "through" in options):
        raise FormulaError(
            'knots="auto", adaptive and through are for a curve in one variable. Give '
            "a surface its number of knots."
        )
    if chosen and "lam" in options:
        raise FormulaError(
            'with knots="auto" or adaptive, REML chooses the smoothness. Leave out lam.'
        )
    if not variable.is_factor:
        spline = _spline(variable, options, shape, reader)
        points = read.through(options, variable)
        return spline if points is None else Anchored.of(spline, points)
    if not (shape.names or shape.bounded or options.get("ordinal")):
        raise DataError(
            f"{variable.name!r} is a factor, and a spline needs numbers. Use bols "
            "(with df= to smooth an ordered factor) or brandom, or pass it as by=."
        )
    if "through" in options or (cyclic and shape.turn):
        raise FormulaError(
            f"through and a cyclic peak need numbers, and {variable.name!r} is a "
            "factor. Convert it."
        )
    intercept = read.flag(options, "intercept", True)
    if shape.initial and not intercept:
        raise FormulaError("the first level is 0, which the bounds exclude.")
    return contrasts(variable, intercept, "cyclic" if cyclic else "ordinal", shape)


def _is_auto(options: Options) -> bool:
    knots = options.get("knots")
    return isinstance(knots, str) and knots == "auto"


def fixed_in_size(basis: Basis) -> Basis:
    """With a fixed number of knots and one smoothness, as a side of %X% or %+% has."""
    return basis.with_splines(lambda s: replace(s, most_knots=0, adaptive=False))


def _spline(
    variable: Variable, options: Options, shape: Shape, reader: Reader
) -> Spline:
    most = options.get("most_knots", 0)
    open_knots = options.get("open_knots", read.leaves_knots_open(options))
    if _is_auto(options):
        options = options | {"knots": FIRST_KNOTS}
        most = _limits.AUTO_KNOTS
    cycle = None
    if read.flag(options, "cyclic") and "boundary_knots" not in options:
        cycle = _default_cycle(variable, reader.exact(variable))
    breaks = read.breaks(options, variable, cycle)
    degree = read.count(options, "degree", 3, 0, _limits.SPLINE_DEGREE)
    # A knot on the boundary counts twice, as in mboost, where that harms no shape.
    tied = any(read.flag(options, name) for name in ("cyclic", "boundary_constraints"))
    if tied or degree < 2 or shape.restricts(2):
        breaks = np.unique(breaks)
    spline = Spline(
        variable,
        breaks,
        degree,
        read.count(options, "differences", 2, 0, _limits.SPLINE_DEGREE),
        read.flag(options, "cyclic"),
        read.flag(options, "center"),
        shape,
        *read.stiff_ends(options, shape, len(breaks) - 2, degree),
        open_knots=open_knots,
        most_knots=most,
        adaptive=read.flag(options, "adaptive"),
    )
    columns = len(breaks) - 1 if spline.cyclic else spline.size
    needed = max(spline.order, 2 if shape.restricts(2) else 1)
    if columns <= needed:
        raise FormulaError(f"{columns} coefficient(s) are too few. Use more knots.")
    if spline.degree == 0 and (shape.restricts(2) or spline.ends_order == 2):
        raise FormulaError("a step function has no curvature. Use degree=1 or more.")
    if shape.turn and spline.degree < 2 and shape.at is not None:
        raise FormulaError("a peak at a given place needs degree=2 or more.")
    if shape.at is not None and not breaks[0] < shape.at < breaks[-1]:
        raise FormulaError(
            "at must lie inside the boundary, "
            f"{variable.decode(breaks[[0, -1]]).tolist()}. For a curve that only rises "
            "or falls, give that constraint."
        )
    if spline.cyclic and any(spline.ends):
        raise FormulaError("a cyclic effect has no ends. Drop boundary_constraints.")
    if variable.low < breaks[0] or variable.high > breaks[-1]:
        if spline.cyclic and reader.rounding(variable) > 0.01 * np.ptp(breaks):
            raise DataError(
                f"{variable.name!r} runs through many periods, so bins= would blur its "
                "place within them. Give it within one period, as in I(t %% 24)."
            )
        caveat = spline.caveat(reader.columns)
        if caveat and shape.bounded:
            raise DataError(
                f"{caveat}, and no bound can hold there. Widen boundary_knots."
            )
        if caveat:
            warn(f"In the training data, {caveat}. Check boundary_knots.")
    return spline


def _shapes(basis: Basis) -> list[Shape]:
    return [
        leaf.shape for leaf in basis.leaves() if isinstance(leaf, Spline | Contrasts)
    ]


def product(
    left: Basis, right: Basis, weights: tuple[float, float] = (1.0, 1.0)
) -> Product:
    """A product whose sides stop at their edges if a tangent could break a shape."""
    shapes = _shapes(left) + _shapes(right)
    lower = max((shape.limits[0] for shape in shapes), default=0)
    upper = min((shape.limits[1] for shape in shapes), default=1)
    Shape(lower=lower, upper=upper).check("", cyclic=False)

    def extended(side: Basis, opposite: Basis) -> Basis:
        bounded = any(shape.bounded for shape in shapes)
        crossed = any(shape.restricts(1, 2) for shape in _shapes(opposite))
        monotone = any(s.restricts(1) and not s.restricts(2) for s in _shapes(side))
        return side.held() if bounded or crossed or monotone else side

    return Product(extended(left, right), extended(right, left), weights)
