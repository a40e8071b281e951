"""Build a term from its specification and the training data."""

import ast
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from gamboost import _limits
from gamboost._errors import (
    DataError,
    FormulaError,
    check_between,
    is_number,
    listing,
    warn,
)
from gamboost.formula.specs import Bare, Call, Combined, Spec, called
from gamboost.formula.spelling import parse_expression, quote
from gamboost.inputs.bins import some_of_each
from gamboost.inputs.reader import Reader
from gamboost.inputs.transforms import CURVES
from gamboost.inputs.variables import Variable
from gamboost.learners import options as read
from gamboost.learners.basis import INTERCEPT, Basis
from gamboost.learners.compose import CentredProduct, Product, Sum, Varying, is_random
from gamboost.learners.custom import Custom
from gamboost.learners.factor import Coded, Contrasts, Levels
from gamboost.learners.graph import read_regions
from gamboost.learners.lagged import Lagged, lag_spline
from gamboost.learners.linear import Linear
from gamboost.learners.options import Options
from gamboost.learners.radial import Radial
from gamboost.learners.shapes import SHAPES, Shape
from gamboost.learners.spline import Spline
from gamboost.learners.term import Term, about

_FEW_STEPS = (
    60  # in a cycle, so that losing one matters: weeks, but not days, of a year
)
_WIDEST_UNITS = 3e6
_DEFAULT_DF = {"bols": None, "bspatial": 6.0, "blag": 6.0}


class Defaults(NamedTuple):
    """What a bare name of a numeric column stands for."""

    baselearner: str = "bbs"
    dfbase: float = 4


def build_term(
    spec: Spec, reader: Reader, boosted: bool = True, defaults: Defaults | None = None
) -> Term:
    with about(spec.label):
        term = _build(spec, reader, defaults or Defaults())
        if boosted:  # df concerns one step, so it limits no other fit
            _check_df(term, strict=not isinstance(spec, Combined))
        _check_units(term.basis)
    return term


def _build(spec: Spec, reader: Reader, defaults: Defaults) -> Term:
    if isinstance(spec, Combined):
        left, right = (
            _build(side, reader, defaults) for side in (spec.left, spec.right)
        )
        return _combine(spec.label, spec.operator, left, right)
    call = _expand(spec, reader, defaults) if isinstance(spec, Bare) else spec
    call = _suited_to_a_factor(call, reader)
    values = {name: reader.option(node) for name, node in call.options.items()}
    options = {name: value for name, value in values.items() if value is not None}
    knots = call.options.get("knots")
    if knots and called(knots) == "c" and np.shape(options["knots"]) == (1,):
        warn(
            f"{call.label}: this is one knot at that place, where R reads a number of "
            "knots. Write knots=8 for a number, or knots=[8] for a place."
        )
    df, lam = _smoothing(call, options)
    basis = _BUILDERS[call.learner](call, options, reader)
    if call.by:
        basis = Varying(_multiplier(reader.variable(call.by)), basis, (0.0, 1.0))
    _check_size(basis)
    return Term(call.label, basis, df, lam)


def _expand(spec: Bare, reader: Reader, defaults: Defaults) -> Call:
    """A curve for a number; a line for a factor, or for two values such as 0 and 1."""
    variable = reader.variable(spec.label, "matrix")
    x = reader.columns[variable.key]
    two = (
        variable.low < variable.high
        and ((x == variable.low) | (x == variable.high)).all()
    )
    plain = (
        two or variable.kind in ("factor", "matrix") or defaults.baselearner == "bols"
    )
    df = f", df={defaults.dfbase:g}" * (not plain and defaults.dfbase != 4)
    learner = "bols" if plain else "bbs"
    options: dict[str, ast.expr] = {"df": ast.Constant(defaults.dfbase)} if df else {}
    return Call(f"{learner}({spec.label}{df})", learner, (spec.label,), None, options)


def _suited_to_a_factor(call: Call, reader: Reader) -> Call:
    """A spline of a factor is a value for each level, as in mboost."""
    if call.learner != "bbs" or call.variables[1:]:
        return call
    variable = reader.variable(call.variables[0])
    if not variable.is_factor or isinstance(variable.levels[0], bool):
        return call
    warn(
        f"{call.label}: {variable.name!r} is a factor, so this is a plain bols, and "
        "any options of the spline are ignored. Write bols, or convert it to numbers."
    )
    return replace(call, learner="bols", options={})


def _smoothing(call: Call, options: Options) -> tuple[float | None, float | None]:
    if call.learner == "buser" and "K" not in options:
        return None, None
    if "lam" not in options:
        df = options.get("df", _DEFAULT_DF.get(call.learner, 4.0))
        if df is not None:
            df = check_between("df", df, 0, error=FormulaError)
        return df, None
    if not is_number(options["lam"]) or options["lam"] < 0:
        raise FormulaError(f"lam must be 0 or more, not {options['lam']!r}.")
    if "df" in options:
        warn(f"{call.label}: df is ignored, since lam is given too. Remove one.")
    return None, float(options["lam"])


def _multiplier(variable: Variable) -> Basis:
    if not variable.is_factor:
        return Linear((variable,), intercept=False, ridge=True)
    return _contrasts(variable, intercept=False)


def _contrasts(
    variable: Variable,
    intercept: bool,
    smoothing: str = "ridge",
    shape: Shape | None = None,
) -> Contrasts:
    if len(variable.levels) < 2:
        raise DataError(
            f"{variable.name!r} has the single level {variable.levels[0]!r} in the "
            "rows used, so there is nothing to compare. Remove it."
        )
    if variable.contrast != "treatment":
        raise FormulaError(
            "only bols and glmboost take other contrasts than the treatment ones."
        )
    if (
        smoothing != "ridge"
        and not variable.ordered
        and isinstance(variable.levels[0], str)
    ):
        raise DataError(
            f"the levels of {variable.name!r} have no order. Give them one with "
            "pd.Categorical(values, categories=[...], ordered=True)."
        )
    return Contrasts(variable, intercept, smoothing, shape or Shape())


def _bols(call: Call, options: Options, reader: Reader) -> Basis:
    cyclic = read.flag(options, "cyclic")
    variables = [
        variable
        for v in call.variables
        for variable in (
            [reader.variable(v, "factor")] if cyclic else reader.variables(v)
        )
    ]
    # As in mboost, a matrix is taken as the whole design; but a curve needs a level.
    whole = all(
        v.part is not None and called(parse_expression(v.expression)) not in CURVES
        for v in variables
    )
    intercept = read.flag(options, "intercept", not whole)
    if cyclic and len(variables) > 1:
        raise FormulaError("cyclic=True takes a single ordered factor.")
    ridge = bool(options.get("df") or options.get("lam"))
    numeric = tuple(variable for variable in variables if not variable.is_factor)
    parts: list[Basis] = []
    if numeric:
        parts.append(Linear(numeric, intercept, ridge=ridge, penalised=ridge))
    for variable in variables:
        given = options.get("contrasts_arg", variable.contrast)
        if isinstance(given, Mapping):
            given = given.get(variable.name, variable.contrast)
        if variable.is_factor and (coding := read.coding(given, variable)):
            matrix, names = coding
            if intercept and not parts and matrix.shape[1] < len(matrix):
                matrix, names = np.insert(matrix, 0, 1.0, axis=1), [INTERCEPT, *names]
            parts.append(Coded(variable, matrix, tuple(names), ridge))
        elif variable.is_factor:
            ordinal = variable.ordered and len(variables) == 1
            smoothing = "cyclic" if cyclic else "ordinal" if ordinal else "ridge"
            contrasts = _contrasts(variable, intercept and not parts, smoothing)
            parts.append(replace(contrasts, penalised=ridge))
    return reduce(Sum, parts)


def _brandom(call: Call, options: Options, reader: Reader) -> Basis:
    return Levels(reader.variable(call.variables[0], "factor"))


def _bmrf(call: Call, options: Options, reader: Reader) -> Basis:
    if "bnd" not in options:
        raise FormulaError(
            "bmrf needs bnd=, an adjacency matrix or a dict of neighbours."
        )
    variable = reader.variable(call.variables[0], "factor")
    return read_regions(variable, options["bnd"], reader)


def _buser(call: Call, options: Options, reader: Reader) -> Basis:
    variables = reader.variables(call.variables[0])
    if variables[0].is_factor:
        raise DataError(
            f"{variables[0].name!r} must hold numbers. Use bols for a factor."
        )
    return Custom.of(variables, options.get("K"), options.get("C"))


def _brad(call: Call, options: Options, reader: Reader) -> Basis:
    variables = [reader.variable(v, "number") for v in call.variables]
    knots = read.centres(options, [variable.name for variable in variables])
    return Radial.of(variables, reader.columns, knots)


def _blag(call: Call, options: Options, reader: Reader) -> Basis:
    lags = tuple(reader.variable(name, "number") for name in call.variables)
    name = lags[0].name.removesuffix("_lag0")
    low, high = min(v.low for v in lags), max(v.high for v in lags)
    value = replace(
        lags[0], expression=quote(name), name=name, sources=(name,), low=low, high=high
    )
    shape, lag_shape = (
        read.shape({**options, "constraint": options.get(key, "none")})
        for key in ("constraint", "lag_constraint")
    )
    shape.check(name, cyclic=False)
    lag_shape.check("the lag", cyclic=False)
    names, weights = shape.names, (1.0, 1.0)
    if read.flag(options, "linear"):
        if shape.restricts(2) or options.keys() & {"knots", "reference"}:
            raise FormulaError(
                "linear=True leaves no use for curvature, knots or reference."
            )
        slope = {"positive": "increasing", "negative": "decreasing"}
        names, weights = (
            tuple(dict.fromkeys(slope.get(n, n) for n in names)),
            (0.0, 1.0),
        )
        left = Spline(value, read.breaks({"knots": 0}, value), degree=1, order=1)
    else:
        breaks = read.breaks({"knots": 8} | options, value)
        left = Spline(
            value,
            np.unique(breaks),
            default_knots=not read.is_sequence(options.get("knots")),
        )
    signs = tuple(n for n in names if SHAPES[n][0] == 0)
    curve = replace(shape, names=tuple(n for n in names if n not in signs))
    curve.check(name, cyclic=False)
    # A tangent could break what is asked of the effect against the reference.
    hold = bool(signs or (lag_shape.names and weights[0] and not curve.restricts(1)))
    reference = options.get("reference", left.breaks[0])
    if not is_number(reference) or not left.breaks[0] <= reference <= left.breaks[-1]:
        raise FormulaError(f"reference must be a number from {low:g} to {high:g}.")
    return Lagged(
        left=replace(left, shape=curve, hold=hold),
        right=lag_spline(read.lag_breaks(options, len(lags) - 1)),
        weights=weights,
        lags=lags,
        sign=replace(shape, names=signs),
        lag_shape=lag_shape,
        reference=float(reference),
    )


def _smooth(call: Call, options: Options, reader: Reader) -> Basis:
    shaped = call.learner == "bmono"
    variables = [reader.variable(v) for v in call.variables]
    variables = [
        reader.variable(v.expression, "number")
        if v.levels and isinstance(v.levels[0], bool)
        else v
        for v in variables
    ]
    centre_surface = len(variables) == 2 and read.flag(options, "center")
    margins = []
    for position, variable in enumerate(variables):
        settings = read.for_margin(options, variables, position)
        shape = read.shape(settings) if shaped else Shape()
        cyclic = read.flag(settings, "cyclic")
        shape.check(variable.name, cyclic)
        if not variable.is_factor:
            margins.append(
                _spline(
                    variable,
                    settings | {"center": False} if centre_surface else settings,
                    shape,
                    reader,
                )
            )
        elif shaped:
            smoothing = "cyclic" if cyclic else "ordinal"
            intercept = read.flag(settings, "intercept", True)
            if shape.initial and not intercept:
                raise FormulaError("the first level is 0, which the bounds exclude.")
            margins.append(_contrasts(variable, intercept, smoothing, shape))
        else:
            raise DataError(
                f"{variable.name!r} is a factor, and a spline needs numbers. Use bols "
                "(with df= to smooth an ordered factor) or brandom, or pass it as by=."
            )
    if len(margins) == 1:
        return margins[0]
    surface = _product(margins[0], margins[1])
    _check_size(surface)
    return CentredProduct(surface.left, surface.right) if centre_surface else surface


def _spline(
    variable: Variable, options: Options, shape: Shape, reader: Reader
) -> Basis:
    breaks = read.breaks(options, variable)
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
        default_knots=not read.is_sequence(options.get("knots")),
    )
    columns = len(breaks) - 1 if spline.cyclic else spline.size
    needed = max(spline.order, 2 if shape.restricts(2) else 1)
    if columns <= needed:
        raise FormulaError(f"{columns} coefficient(s) are too few. Use more knots.")
    if spline.degree == 0 and (shape.restricts(2) or spline.ends_order == 2):
        raise FormulaError("a step function has no curvature. Use degree=1 or more.")
    if spline.cyclic and any(spline.ends):
        raise FormulaError("a cyclic effect has no ends. Drop boundary_constraints.")
    if spline.cyclic and "boundary_knots" not in options:
        _check_period(variable, reader)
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


def _check_period(variable: Variable, reader: Reader) -> None:
    """The range of a few equal steps, such as months, is a step short of a cycle."""
    values = np.unique(some_of_each(reader.columns[variable.key]))
    steps, span = np.diff(values), values[-1] - values[0]
    regular = np.allclose(steps / steps.min(), (steps / steps.min()).round())
    if variable.kind == "number" and regular and span < _FEW_STEPS * steps.min():
        low, high, half = values[0], values[-1], steps.min() / 2
        warn(
            f"Without boundary_knots the cycle of {variable.name!r} is its range, so "
            f"{low:g} and {high:g} are the same point. If they are neighbours, give "
            f"boundary_knots=({low - half:g}, {high + half:g}); if they are the same, "
            f"boundary_knots=({low:g}, {high:g})."
        )


def _shapes(basis: Basis) -> list[Shape]:
    return [
        leaf.shape for leaf in basis.leaves() if isinstance(leaf, Spline | Contrasts)
    ]


def _product(
    left: Basis, right: Basis, weights: tuple[float, float] = (1.0, 1.0)
) -> Product:
    """A product whose sides stop at their edges if a tangent could break a shape."""
    shapes = _shapes(left) + _shapes(right)
    lower = max((shape.limits[0] for shape in shapes), default=0)
    upper = min((shape.limits[1] for shape in shapes), default=1)
    Shape(lower=lower, upper=upper).check("", cyclic=False)

    def extended(side: Basis, other: Basis) -> Basis:
        bounded = any(shape.bounded for shape in shapes)
        crossed = any(shape.restricts(1, 2) for shape in _shapes(other))
        monotone = any(s.restricts(1) and not s.restricts(2) for s in _shapes(side))
        return side.held() if bounded or crossed or monotone else side

    return Product(extended(left, right), extended(right, left), weights)


def _joint_smoothing(
    operator: str, left: Term, right: Term
) -> tuple[tuple[float, float], float | None, float | None]:
    """The weights of the two penalties, and the df or lam of their sum."""
    given = [df for df in (left.df, right.df) if df is not None]
    if not given:
        weights = (left.lam or 0.0, right.lam or 0.0)
        if any(weights):
            return weights, None, 1.0
        return (1.0, 1.0), None, None if left.lam is right.lam is None else 0.0
    if left.lam or right.lam:
        raise FormulaError(
            "give lam on both sides of the product or sum, or on neither."
        )
    # In a sum, a plain bols shares the ridge, which only shortens its steps. In a
    # product that ridge would shrink the other side's whole curve.
    first, second = (
        float(side.df is not None or (operator == "%+%" and side.lam is None))
        for side in (left, right)
    )
    weights = first, second
    return weights, math.prod(given) if operator == "%X%" else sum(given), None


def combine_with_response(term: Term, response: Term) -> Term:
    """A term of a transformation model, whose shape must hold for any `by` as well."""
    if term.df is None and not term.lam and response.df is not None:
        term = replace(term, df=term.basis.width, lam=None)  # a curve for each column
    with about(term.label):
        weights, df, lam = _joint_smoothing("%X%", term, response)
        basis = Product(term.basis.held(), response.basis.held(), weights)
        _check_size(basis)
        _check_units(basis)
    return Term(term.label, basis, df, lam)


def _combine(label: str, operator: str, left: Term, right: Term) -> Term:
    weights, df, lam = _joint_smoothing(operator, left, right)
    basis: Basis
    a, b = (_with_ridge(t.basis) if df or lam else t.basis for t in (left, right))
    if operator == "%+%":
        basis = Sum(a, b, weights)
    elif _is_multiplier(a):
        basis = Varying(a, b, weights)
    elif _is_multiplier(b):
        basis = Varying(b, a, weights[::-1])
    else:
        basis = _product(a, b, weights)
    _check_size(basis)
    return Term(label, basis, df, lam)


def _with_ridge(basis: Basis) -> Basis:
    """A bols as an operand, whose original units a joint penalty must see."""
    if isinstance(basis, Sum | Product):
        return replace(
            basis, left=_with_ridge(basis.left), right=_with_ridge(basis.right)
        )
    return replace(basis, ridge=True) if isinstance(basis, Linear) else basis


def _check_units(basis: Basis) -> None:
    """A penalty on coefficients of wildly different sizes would be lost in rounding."""
    leaves, by = list(basis.leaves()), {variable.key for variable in basis.multipliers}
    for leaf in leaves:
        if not isinstance(leaf, Linear) or not leaf.ridge:
            continue
        sizes = np.linalg.svd(leaf.readout(), compute_uv=False)
        if len(leaves) > 1 and (leaf.size > 1 or leaf.variables[0].key not in by):
            sizes = np.append(sizes, 1.0)
        if sizes.max() > _WIDEST_UNITS * sizes.min():
            raise DataError(
                f"a penalty cannot act on {listing(v.name for v in leaf.variables)} in "
                "units so large, so small or so far from 0. Write scale(...) around it."
            )


def _is_multiplier(basis: Basis) -> bool:
    return isinstance(basis, Linear) and basis.size == 1


def _check_size(basis: Basis) -> None:
    random = is_random(basis)
    limit = _limits.RANDOM_COLUMNS if random else _limits.LEARNER_COLUMNS
    if basis.size > limit:
        raise FormulaError(
            f"it would have {basis.size:,} columns, and the limit is {limit:,}. Use "
            "fewer knots, or brandom for a factor with many levels."
        )
    if isinstance(basis, Varying):
        _check_size(basis.left)
    if (
        not random
        and basis.row_counts().constraints * basis.size > _limits.CONSTRAINT_ENTRIES
    ):
        raise FormulaError(
            f"its constraints would have more than {_limits.CONSTRAINT_ENTRIES:,} "
            "entries, which is the limit. Use fewer knots or levels."
        )


def _check_df(term: Term, strict: bool) -> None:
    """The df of a product or a sum follow from its sides', so too few only warn."""
    free = term.basis.nullity
    if term.df is None or term.df > free or free == term.basis.width:
        return
    remedy = f"Give df above {free}"
    if term.df < free and strict:
        raise FormulaError(
            f"df={term.df:g} is below the {free} degrees of freedom that the penalty "
            f"leaves free. {remedy}, or use center=True or lower differences."
        )
    warn(
        f"{term.label}: df={term.df:g} is used up by the part that the penalty leaves "
        f"free, so the term stays a constant or linear in each variable. {remedy}."
    )


_BUILDERS = {"bols": _bols, "brandom": _brandom, "bmrf": _bmrf, "blag": _blag}
_BUILDERS |= {"buser": _buser, "brad": _brad}
_BUILDERS |= dict.fromkeys(("bbs", "bspatial", "bmono"), _smooth)
