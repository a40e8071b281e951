"""Build a term from its specification and the training data."""

import ast
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FormulaError, check_between, is_number, warn
from gamboost.data.bins import Binned
from gamboost.data.reader import Reader
from gamboost.data.transforms import CURVES
from gamboost.formula.specs import (
    R_TERMS,
    Bar,
    Bare,
    Call,
    Combined,
    Interaction,
    Spec,
    called,
    refuse_nested,
    unlagged_expression,
    without_lag,
)
from gamboost.formula.spelling import parse_expression
from gamboost.learners.bases.custom import Custom
from gamboost.learners.bases.factor import Coded, Contrasts, Exchangeable, Levels
from gamboost.learners.bases.grouped import Correlated, is_latent
from gamboost.learners.bases.lagged import Lagged, lag_spline
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import Product, Sum, Varying
from gamboost.learners.bases.radial import Radial
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term, about
from gamboost.learners.basis import INTERCEPT, Basis
from gamboost.learners.builders import options as read
from gamboost.learners.builders.from_r import translate
from gamboost.learners.builders.graph import read_regions
from gamboost.learners.builders.interactions import Coding, codings, interaction
from gamboost.learners.builders.options import Options
from gamboost.learners.builders.smooths import (
    contrasts,
    fixed_in_size,
    multiplier,
    product,
    random_effect,
    smooth,
)
from gamboost.learners.builders.term_checks import (
    check_boostable,
    check_size,
    check_units,
)
from gamboost.learners.constraints import SHAPES, TURNING

_DEFAULT_DF = {"bols": None, "bspatial": 6.0, "blag": 6.0}


class Defaults(NamedTuple):
    """What bare names stand for, and how the factors of any products are coded."""

    baselearner: str = "bbs"
    dfbase: float = 4
    codings: Mapping[tuple[str, ...], Coding] | None = None


def build_term(
    spec: Spec, reader: Reader, boosted: bool = True, defaults: Defaults | None = None
) -> Term:
    defaults = defaults or Defaults()
    with about(spec.label):
        term = _build(spec, reader, defaults)
        if boosted:
            check_boostable(term)
        if boosted and isinstance(spec, Bare):
            term = _as_bare_step(term, spec, defaults.dfbase)
            term = replace(term, implied=spec.implied)
        check_units(term.basis)
    return term


def _build(spec: Spec, reader: Reader, defaults: Defaults) -> Term:
    if isinstance(spec, Combined):
        left = _build(spec.left, reader, defaults)
        right = _build(spec.right, reader, defaults)
        return _combine(spec, left, right)
    if isinstance(spec, Interaction):
        assert defaults.codings is not None
        return Term(spec.label, interaction(defaults.codings[spec.factors], reader))
    if isinstance(spec, Bar):
        return Term(spec.label, _bar(spec, reader), df=4.0)
    call = _expand(spec, reader, defaults) if isinstance(spec, Bare) else spec
    if call.learner == "ar1":
        return Term(call.label, _series(call, reader))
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
    if call.learner in R_TERMS:
        basis, fixed, shrinkable = translate(call, options, reader)
        check_size(basis)
        if df is not None and "df" not in options:  # a step must do more than a line
            df = max(df, basis.nullity + 2.0)
        if fixed is not None:
            df, lam = None, fixed
        return Term(call.label, basis, df, lam, shrinkable)
    basis = _BUILDERS[call.learner](call, options, reader)
    if call.by:
        basis = Varying(multiplier(reader.variable(call.by)), basis, (0.0, 1.0))
    check_size(basis)
    return Term(call.label, basis, df, lam)


def _expand(spec: Bare, reader: Reader, defaults: Defaults) -> Call:
    """The default learner; but two values such as 0 and 1 are a line, or a factor."""
    if defaults.baselearner == "bols" or not _can_curve(spec, reader):
        return Call(spec.label, "bols", (spec.label,), None, {})
    if defaults.dfbase == 4:
        return Call(f"bbs({spec.label})", "bbs", (spec.label,), None, {})
    label = f"bbs({spec.label}, df={defaults.dfbase:g})"
    options: dict[str, ast.expr] = {"df": ast.Constant(defaults.dfbase)}
    return Call(label, "bbs", (spec.label,), None, options)


def _can_curve(spec: Bare, reader: Reader) -> bool:
    variable = reader.variable(spec.label, "matrix")
    if variable.kind in ("factor", "matrix"):
        return False
    x = reader.columns[variable.key]
    at_an_end = (x == variable.low) | (x == variable.high)
    return variable.low == variable.high or not at_an_end.all()


def _as_bare_step(term: Term, spec: Bare, df: float) -> Term:
    """A bare name in boosting, where a factor of many levels would win by chance.

    So its step is shrunk to the `df` of a curve's. A joint fit leaves it unpenalised.
    """
    basis = term.basis
    if isinstance(basis, Levels) and basis.width > df:
        if isinstance(basis, Contrasts):
            basis = Exchangeable(basis.variable, penalised=False)
        return replace(term, basis=basis, df=df)
    if term.label == spec.label:
        return replace(term, label=f"bols({spec.label})")
    return term


def _suited_to_a_factor(call: Call, reader: Reader) -> Call:
    """A spline of a factor is a value for each level, as in mboost."""
    if call.learner != "bbs" or len(call.variables) > 1:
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


def _bols(call: Call, options: Options, reader: Reader) -> Basis:
    cyclic = read.flag(options, "cyclic")
    if cyclic:
        variables = [reader.variable(v, "factor") for v in call.variables]
    else:
        variables = [part for v in call.variables for part in reader.variables(v)]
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
        contrast = options.get("contrasts_arg", variable.contrast)
        if isinstance(contrast, Mapping):
            contrast = contrast.get(variable.name, variable.contrast)
        if variable.is_factor and (coding := read.coding(contrast, variable)):
            matrix, names = coding
            if intercept and not parts and matrix.shape[1] < len(matrix):
                matrix, names = np.insert(matrix, 0, 1.0, axis=1), [INTERCEPT, *names]
            parts.append(Coded(variable, matrix, tuple(names), ridge))
        elif variable.is_factor:
            ordinal = variable.ordered and len(variables) == 1
            smoothing = "ordinal" if ordinal else "ridge"
            if cyclic:
                smoothing = "cyclic"
            coded = contrasts(variable, intercept and not parts, smoothing)
            parts.append(replace(coded, penalised=ridge))
    return reduce(Sum, parts)


def _brandom(call: Call, options: Options, reader: Reader) -> Basis:
    refuse_nested(call.variables[0])
    return Levels(reader.variable(call.variables[0], "factor"))


def _bar(spec: Bar, reader: Reader) -> Basis:
    single = [effect[0] for effect in spec.effects if len(effect) == 1]
    plain = [e for e in single if not reader.variables(e)[0].is_factor]
    numbers = tuple(v for expression in plain for v in reader.variables(expression))
    crossed = [e for e in spec.effects if e and (len(e) > 1 or e[0] not in plain)]
    intercept = () in spec.effects
    levels = random_effect(spec.groups, (), reader)
    if not crossed and intercept + len(numbers) == 1:
        return random_effect(spec.groups, numbers, reader)
    read.check_levels(levels.variables[0])
    coded = codings(spec.effects, reader) if crossed else {}
    parts = [Linear(numbers, intercept)] if intercept or numbers else []
    effects = reduce(Sum, [*parts, *(interaction(coded[e], reader) for e in crossed)])
    if effects.width > _limits.CORRELATED_EFFECTS:
        raise FormulaError(
            f"it has {effects.width} correlated effects, and the limit is "
            f"{_limits.CORRELATED_EFFECTS}. Write || for independent ones, or (1 | "
            "g:h) for the levels of a factor h."
        )
    basis = Correlated.of(levels, effects, reader.columns)
    check_size(basis)
    return basis


def _series(call: Call, reader: Reader) -> Basis:
    time = reader.variable(call.variables[0], "number")
    # Its times stay exact, even where another term has them binned.
    values = reader.exact(time)
    time = replace(time, role="series")
    within = reader.variable(call.by, "factor") if call.by else None
    series = Series.of(time, within, {**reader.columns, time.key: values})
    distinct, codes = np.unique(values, return_inverse=True)
    reader.columns[time.key] = (
        Binned(distinct, codes.astype(np.int32)) if reader.bins else values
    )
    return series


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
    if any(key in lags[0].expression for key in reader.memory.learned_calls):
        raise FormulaError(
            "its expression learns from the data, and would do so anew at each lag. "
            "Make it a column first, and lag that."
        )
    expression, first = unlagged_expression(lags[0].expression), options.get("first", 0)
    sources = tuple(map(without_lag, lags[0].sources))
    name = sources[0] if lags[0].is_column else expression
    low, high = min(v.low for v in lags), max(v.high for v in lags)
    value = replace(
        lags[0], expression=expression, name=name, sources=sources, low=low, high=high
    )
    shape, lag_shape = (
        read.shape({**options, "constraint": options.get(key, "none")})
        for key in ("constraint", "lag_constraint")
    )
    if shape.turn or lag_shape.turn:
        raise FormulaError(
            f"blag takes no {' or '.join(TURNING)}. The nearest shapes are "
            '"concave" and "convex", or a sign against a reference.'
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
        names = tuple(dict.fromkeys(slope.get(n, n) for n in names))
        weights = (0.0, 1.0)
        left = Spline(value, read.breaks({"knots": 0}, value), degree=1, order=1)
    else:
        breaks = np.unique(read.breaks({"knots": 8} | options, value))
        left = Spline(value, breaks, open_knots=read.leaves_knots_open(options))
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
        right=lag_spline(read.lag_breaks(options, first, first + len(lags) - 1)),
        weights=weights,
        lags=lags,
        sign=replace(shape, names=signs),
        lag_shape=lag_shape,
        reference=float(reference),
    )


def _joint_smoothing(
    operator: str, left: Term, right: Term
) -> tuple[tuple[float, float], float | None, float | None]:
    """The weights of the two penalties, and the df or lam of their sum."""
    dfs = [df for df in (left.df, right.df) if df is not None]
    if not dfs:
        weights = (left.lam or 0.0, right.lam or 0.0)
        if any(weights):
            return weights, None, 1.0
        lam = None if left.lam is None and right.lam is None else 0.0
        return (1.0, 1.0), None, lam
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
    df = math.prod(dfs) if operator == "%X%" else sum(dfs)
    return (first, second), df, None


def _on_a_grid(basis: Basis) -> Basis:
    """A radial surface as a tensor product, on which h can be kept increasing."""
    if isinstance(basis, Varying):
        return replace(basis, right=_on_a_grid(basis.right))
    if not isinstance(basis, Radial):
        return basis
    size = int(np.clip(round(basis.size ** (1 / len(basis.covariates))), 4, 6))
    margins: list[Basis] = [
        Spline(v, np.linspace(v.low, v.high, size - 2)) for v in basis.covariates
    ]
    return reduce(Product, margins)


def combine_with_response(term: Term, response: Term, boosted: bool) -> Term:
    """A term of a transformation model, whose shape must hold for any `by` as well."""
    if term.is_anchored:
        raise FormulaError(
            f"{term.label}: a transformation model takes no through or pc."
        )
    if isinstance(term.basis, Series):
        raise FormulaError(
            f"{term.label}: a transformation model takes no ar1. Leave it out, and "
            "pass block= so that the bands allow for the dependence."
        )
    if not boosted and is_latent(term.basis):  # it only shifts the transformation
        return replace(term, basis=term.basis.held())
    term = replace(term, basis=_on_a_grid(term.basis))
    if not boosted and term.lam == 0 and response.df is not None:
        term = replace(term, df=None)
    elif term.df is None and not term.lam and response.df is not None:
        term = replace(term, df=term.basis.width, lam=None)  # a curve for each column
    with about(term.label):
        weights, df, lam = _joint_smoothing("%X%", term, response)
        basis = Product(term.basis.held(), response.basis.held(), weights)
        check_size(basis)
        check_units(basis)
    return replace(term, basis=basis, df=df, lam=lam)


def _combine(spec: Combined, left: Term, right: Term) -> Term:
    label, operator = spec.label, spec.operator
    if any(isinstance(term.basis, Series | Correlated) for term in (left, right)):
        raise FormulaError(f"{operator} takes no ar1 and no correlated effects. Use +.")
    if left.is_anchored or right.is_anchored:
        raise FormulaError(
            f"{operator} takes no curve with through. Use by=, or write it as a term "
            "of its own."
        )
    left, right = (replace(t, basis=fixed_in_size(t.basis)) for t in (left, right))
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
        basis = product(a, b, weights)
    check_size(basis)
    return Term(label, basis, df, lam)


def _with_ridge(basis: Basis) -> Basis:
    """A bols as an operand, whose original units a joint penalty must see."""
    if isinstance(basis, Sum | Product):
        left, right = _with_ridge(basis.left), _with_ridge(basis.right)
        return replace(basis, left=left, right=right)
    return replace(basis, ridge=True) if isinstance(basis, Linear) else basis


def _is_multiplier(basis: Basis) -> bool:
    return isinstance(basis, Linear) and basis.size == 1


_BUILDERS = {"bols": _bols, "brandom": _brandom, "bmrf": _bmrf, "blag": _blag}
_BUILDERS |= {"buser": _buser, "brad": _brad}
_BUILDERS |= dict.fromkeys(("bbs", "bspatial", "bmono"), smooth)
