"""The terms of mgcv and scam, as the nearest base-learners.

A term is either built as the same kind of effect, or refused with the nearest thing.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FormulaError, check_count, is_number, listing
from gamboost.data.reader import Reader
from gamboost.data.variables import Variable
from gamboost.formula.specs import Call, refuse_nested
from gamboost.learners.bases.factor import Levels
from gamboost.learners.bases.grouped import SubjectCurves
from gamboost.learners.bases.products import Varying
from gamboost.learners.bases.radial import Radial
from gamboost.learners.bases.restricted import ZeroMean
from gamboost.learners.bases.spline import Spline
from gamboost.learners.basis import Basis
from gamboost.learners.builders import options as read
from gamboost.learners.builders import smooths
from gamboost.learners.builders.graph import read_regions
from gamboost.learners.builders.interactions import every_level
from gamboost.learners.builders.options import Options
from gamboost.learners.builders.r_bases import (
    CURVES,
    CYCLIC,
    ISOTROPIC,
    SHAPED_SURFACES,
    SHRINKING,
    refusal,
    shape_of,
)

_MARGIN_SIZES = {1: 10, 2: 10, 3: 6}  # the default k, by the number of margins
_FIXED_MARGIN = 5  # that of an unpenalised margin of te, which must be mgcv's
_OF_R = {"k", "fx", "bs", "m", "xt", "id", "sp", "pc", "mc", "np", "d"}


class Translation(NamedTuple):
    basis: Basis
    lam: float | None = None  # 0 if it has no penalty
    shrinkable: bool = False


def translate(call: Call, options: Options, reader: Reader) -> Translation:
    """`options` are the evaluated ones of s, te or ti."""
    options = _plain(options)
    names = np.ravel(options.get("bs", "tp")).tolist()
    kind = str(names[0])
    count = len(call.variables)
    if call.learner != "s" and count > 1:
        term = _tensor(call, options, reader)
    elif len(names) > 1:
        raise FormulaError("it takes one bs. For one in each margin, use te.")
    elif kind in _SPECIAL:
        term = _SPECIAL[kind](call, options, reader)
    elif count == 1:
        term = _curve(call, options, reader)
    elif kind in SHAPED_SURFACES and count == 2:
        shapes = {"constraint": SHAPED_SURFACES[kind], "bs": "ps"}
        term = _tensor(call, options | shapes, reader)
    elif options.keys() - _OF_R - {"df", "lam"}:  # those of bbs make it a bbs
        term = _tensor(call, options, reader)
    else:
        term = _isotropic(call, options, reader)
    shrinkable = bool(set(names) & set(SHRINKING))
    return _with_by(term._replace(shrinkable=shrinkable), call, options, reader)


def _plain(options: Options) -> Options:
    """Without what only restates a default, and with what has a plainer spelling."""
    plain = {k: v for k, v in options.items() if k != "np"}
    for name in ("k", "sp"):
        if (np.ravel(plain.get(name, 0)) == -1).all():
            del plain[name]
    if "d" in plain and (np.ravel(plain.pop("d")) != 1).any():
        raise FormulaError(
            "each margin has one variable here. Leave out d=, or for an isotropic "
            "margin write brad(a, b) %X% bbs(c)."
        )
    if "sp" in plain:
        if np.any(plain.pop("sp")):
            raise FormulaError(
                "sp= is on the scale of mgcv's penalties. Leave it out, so that REML "
                "chooses the smoothness, or give lam= on the scale of a fit's lam."
            )
        plain["fx"] = True
    return plain


def _only(options: Options, *allowed: str) -> None:
    if others := sorted(options.keys() - {"bs", "df", "lam", "id", *allowed}):
        kind = f"with bs={options['bs']!r}" if "bs" in options else "of these variables"
        raise FormulaError(f"a term {kind} takes no {listing(others)}. Leave it out.")


def _margin(options: Options, variable: Variable, size: int | None) -> Options:
    """The options of bbs and bmono for one variable. `size` is the default k.

    Without one, the curve chooses its own number of knots, and `k` limits it.
    """
    kind = options.get("bs", "tp")
    settings = {"cyclic": kind in CYCLIC} | shape_of(kind, options.get("xt"), variable)
    settings |= _orders(kind, options.get("m"))
    if "pc" in options:
        place = options["pc"]
        place = list(place.values()) if isinstance(place, Mapping) else place
        settings["through"] = (*np.ravel(place)[:1], 0)
    settings |= {name: value for name, value in options.items() if name not in _OF_R}
    if "k" in options and settings.get("knots", "auto") != "auto":
        raise FormulaError("k and knots both set its size. Remove one.")
    k = options.get("k", None if "knots" in settings else size)
    if k is not None:
        k = check_count("k", k, 3, _limits.LEARNER_COLUMNS, FormulaError)
        if read.flag(settings, "cyclic"):  # with "cc", the two ends share one
            inner = max(k - (kind == "cc"), 3) - 1
        else:
            degree = read.count(settings, "degree", 3, 0, _limits.SPLINE_DEGREE)
            settings["degree"] = min(degree, k - 1)
            inner = k - 1 - settings["degree"]
        # k sets only the number of knots.
        settings["open_knots"] = read.leaves_knots_open(settings)
        settings |= {"knots": inner, "most_knots": 0 if size else inner}
    elif not size:
        settings.setdefault("knots", "auto")
    return settings


def _orders(kind: str, m: object) -> Options:
    """mgcv's m sets the order of the penalty, and for some bases the degree."""
    if m is None or kind in ("cr", "cs", "cc", "ad"):  # these have no such order
        return {}
    orders = [None if v is None or v != v else v for v in np.ravel(np.array(m, object))]
    if not all(v is None or is_number(v) for v in orders) or not 0 < len(orders) < 3:
        raise FormulaError(f"m must be one or two numbers, not {m!r}.")
    first, second = orders[0], orders[-1]
    settings: Options
    if kind in ISOTROPIC:
        settings = {"differences": first, "center": True if orders[1:] == [0] else None}
        settings["degree"] = max(first + 1, 3) if first else first
    elif kind in ("bs", "sc"):
        if len(orders) == 1 and first:
            second = first - 1
        settings = {"degree": first, "differences": second}
    else:
        settings = {"degree": None if first is None else first + 1}
        if kind in CURVES:  # scam's bases have one penalty, whatever their degree
            settings["differences"] = second
    return {name: value for name, value in settings.items() if value is not None}


def _curve(call: Call, options: Options, reader: Reader) -> Translation:
    (variable,) = smooths.variables_of(call, reader)
    if "mc" in options:
        raise FormulaError("only ti of several variables takes mc. Leave it out.")
    if variable.is_factor and "constraint" not in options:
        raise DataError(
            f"{variable.name!r} is a factor, and a curve needs numbers. Write "
            f"{variable.expression} alone for a value for each level, or "
            f"(1 | {variable.expression}) for a random effect."
        )
    fixed = read.flag(options, "fx")
    chosen = not fixed and "lam" not in options
    size = None if chosen else 24
    if fixed:
        size = _MARGIN_SIZES[1] if call.learner == "s" else _FIXED_MARGIN
    settings = _margin(read.for_margin(options, [variable], 0), variable, size)
    settings = {"adaptive": chosen, "constraint": "none"} | settings
    basis = smooths.margin(variable, settings, reader)
    return Translation(basis, 0.0 if fixed else None)


def _tensor(call: Call, options: Options, reader: Reader) -> Translation:
    variables = smooths.variables_of(call, reader)
    weights = []
    margins: list[Basis] = []
    if "pc" in options:
        raise FormulaError(
            "a surface takes no pc. Leave it out, and ask effect() for a reference=."
        )
    for position, variable in enumerate(variables):
        of_margin = read.for_margin(options, variables, position)
        if of_margin.get("bs") == "re":
            margins.append(Levels(reader.variable(variable.expression, "factor")))
        else:
            fixed = read.flag(of_margin, "fx")
            size = _FIXED_MARGIN if fixed else _MARGIN_SIZES[len(variables)]
            settings = {"constraint": "none"} | _margin(of_margin, variable, size)
            margins.append(smooths.margin(variable, settings, reader, alone=False))
        weights.append(1.0 - read.flag(of_margin, "fx"))
        if call.learner == "ti" and of_margin.get("mc", True):
            margins[-1] = _without_mean(margins[-1], reader)
    if call.learner == "ti" and any(margin.constraints() for margin in margins):
        raise FormulaError(
            "a pure interaction averages to 0 along each margin, so it can have no "
            "shape. Give the shape to the whole surface, with te."
        )
    if "mc" in options and call.learner != "ti":
        raise FormulaError("only ti takes mc. Leave it out.")
    if read.flag(options, "center"):
        raise FormulaError("for a surface without its main effects, use ti.")

    basis, penalised = margins[0], weights[0]
    for margin, weight in zip(margins[1:], weights[1:], strict=True):
        basis = smooths.product(basis, margin, (penalised, weight))
        penalised = max(penalised, weight)
    return Translation(basis, None if penalised else 0.0)


def _without_mean(margin: Basis, reader: Reader) -> Basis:
    if type(margin) is Levels:  # the levels of a random effect have the mean 0 already
        return margin
    if not isinstance(margin, Spline):
        raise DataError("a margin needs numbers. Pass a factor as by=.")
    return ZeroMean.of(margin, reader.columns)


def _isotropic(call: Call, options: Options, reader: Reader) -> Translation:
    if (kind := options.get("bs", "tp")) not in ISOTROPIC:
        raise refusal(kind, len(call.variables))
    _only(options, "k", "fx")
    variables = [reader.variable(v, "number") for v in call.variables]
    fixed = read.flag(options, "fx")
    size = read.count(options, "k", 30 if fixed else 101, 4, _limits.LEARNER_COLUMNS)
    centres = max(size - 1 - len(variables), 3)
    basis = replace(Radial.of(variables, reader.columns, centres), plane=True)
    return Translation(basis, 0.0 if fixed else None)


def _is_whole(variable: Variable, reader: Reader) -> bool:
    return not (reader.exact(variable) % 1).any()


def _random(call: Call, options: Options, reader: Reader) -> Translation:
    _only(options, "k")  # which mgcv ignores too
    for expression in call.variables:
        refuse_nested(expression)
    variables = [reader.variable(v) for v in call.variables]
    groups = [v.expression for v in variables if v.is_factor]
    slopes = [v for v in variables if not v.is_factor]
    if not groups:
        if len(variables) > 1 or not _is_whole(variables[0], reader):
            raise DataError(
                "a random effect needs a factor. Write C(...) around the column that "
                "names the groups, or bols(x, df=0.9) for a penalised line."
            )
        groups, slopes = list(call.variables), []
    return Translation(smooths.random_effect(groups, slopes, reader))


def _subject_curves(call: Call, options: Options, reader: Reader) -> Translation:
    variables = [reader.variable(v) for v in call.variables]
    # Whole numbers can name subjects. If both are, the second does.
    variable, *groups = sorted(
        variables, key=lambda v: v.is_factor + _is_whole(v, reader)
    )
    if len(groups) != 1 or variable.is_factor or not _is_whole(groups[0], reader):
        raise FormulaError("bs='fs' takes a number and a factor, as in s(t, id, ...).")
    inner = options.get("xt", "tp")
    inner = inner.get("bs", "tp") if isinstance(inner, Mapping) else inner
    margin = {k: v for k, v in options.items() if k != "xt"} | {"bs": inner}
    _only(
        margin, "k", "m", "cyclic", "boundary_knots", "knots", "degree", "differences"
    )
    if inner not in (*CURVES, *CYCLIC):
        raise FormulaError("random curves can have no shape. Give it to s(t).")
    settings = {"constraint": "none"} | _margin(margin, variable, _MARGIN_SIZES[1])
    curve = smooths.margin(variable, settings, reader, alone=False)
    levels = Levels(reader.variable(groups[0].expression, "factor"))
    return Translation(SubjectCurves(levels, curve))


def _regions(call: Call, options: Options, reader: Reader) -> Translation:
    _only(options, "xt")
    xt = options.get("xt")
    if len(call.variables) > 1 or not isinstance(xt, Mapping) or "nb" not in xt:
        raise FormulaError(
            "bs='mrf' takes one factor and xt=list(nb=neighbours), with a dict from "
            "each region to the names of its neighbours."
        )
    variable = reader.variable(call.variables[0], "factor")
    return Translation(read_regions(variable, xt["nb"], reader))


def _with_by(
    term: Translation, call: Call, options: Options, reader: Reader
) -> Translation:
    """As in mgcv: an effect for each level, or for each but the first if ordered."""
    if not call.by:
        return term
    by = reader.variable(call.by)
    all_levels = by.is_factor and not by.ordered
    left = every_level(by) if all_levels else smooths.multiplier(by)
    separate = by.is_factor and "id" not in options and "lam" not in options
    return term._replace(basis=Varying(left, term.basis, (0.0, 1.0), separate))


_SPECIAL = {"re": _random, "fs": _subject_curves, "mrf": _regions}
