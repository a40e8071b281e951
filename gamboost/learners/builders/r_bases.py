"""What each `bs` of mgcv and scam stands for."""

from typing import Any

import numpy as np

from gamboost._errors import FormulaError, suggest
from gamboost.data.variables import Variable
from gamboost.learners.builders.options import Options

ISOTROPIC = ("tp", "ts")
CURVES = (*ISOTROPIC, "cr", "cs", "ps", "bs", "ad", "cc", "cp")
CYCLIC = ("cc", "cp", "cpop")
SHRINKING = ("ts", "cs")

_UP, _DOWN, _CONVEX, _CONCAVE = "increasing", "decreasing", "convex", "concave"
_SHAPED_CURVES = {
    "mpi": _UP,
    "mpd": _DOWN,
    "cx": _CONVEX,
    "cv": _CONCAVE,
    "micx": f"{_UP}+{_CONVEX}",
    "micv": f"{_UP}+{_CONCAVE}",
    "mdcx": f"{_DOWN}+{_CONVEX}",
    "mdcv": f"{_DOWN}+{_CONCAVE}",
}
_SHAPED_CURVES |= {f"{name}By": shape for name, shape in _SHAPED_CURVES.items()}
_SHAPED_CURVES |= {"po": "positive", "cpop": "positive", "miso": _UP, "mifo": _UP}
_SHAPED_CURVES |= {"ipo": f"{_UP}+positive", "dpo": f"{_DOWN}+positive"}
_SIGNS = {"m+": _UP, "m-": _DOWN, "c+": _CONVEX, "c-": _CONCAVE, "+": "positive"}
SHAPED_SURFACES = {
    "tedmi": (_UP, _UP),
    "tedmd": (_DOWN, _DOWN),
    "tesmi1": (_UP, "none"),
    "tesmi2": ("none", _UP),
    "tesmd1": (_DOWN, "none"),
    "tesmd2": ("none", _DOWN),
    "temicx": (_UP, _CONVEX),
    "temicv": (_UP, _CONCAVE),
    "tedecx": (_DOWN, _CONVEX),
    "tedecv": (_DOWN, _CONCAVE),
    "tecxcx": (_CONVEX, _CONVEX),
    "tecxcv": (_CONVEX, _CONCAVE),
    "tecvcv": (_CONCAVE, _CONCAVE),
    "tescx": ("none", _CONVEX),
    "tescv": ("none", _CONCAVE),
}
_NEAREST = {
    "gp": "s(x), or s(a, b) for kriging",
    "ds": "s(x) or s(a, b)",
    "sos": "te(lat, lon, bs=c('cr', 'cc')), or s(a, b, c) of the points in space",
    "sz": "s(x) + s(x, g, bs='fs'), or g + s(x, by=g)",
    "lmpi": "s(x, constraint='increasing'), or s(x, constraint='peak')",
    "lipl": "s(pmin(x, place), constraint='increasing')",
    **dict.fromkeys(("so", "sf", "sw"), "s(a, b), which ignores the boundary"),
    **dict.fromkeys(("tismi", "tismd"), "te(a, b, constraint=('increasing', 'none'))"),
}


def refusal(kind: Any, variables: int) -> FormulaError:
    """For a basis that we lack, or lack for so many variables."""
    known = [*CURVES, *_SHAPED_CURVES, "sc"]
    if kind in _NEAREST:
        return FormulaError(
            f"gamboost has no bs={kind!r}. The nearest thing is {_NEAREST[kind]}."
        )
    if kind in known and variables > 1:
        return FormulaError(
            f"bs={kind!r} is for one variable. For a surface use te(a, b), or s(a, b) "
            "if both have the same units."
        )
    if kind in (*SHAPED_SURFACES, "fs", "mrf"):
        return FormulaError(f"bs={kind!r} cannot stand there. Write s(a, b, bs=...).")
    choices = [*known, *SHAPED_SURFACES, "re", "fs", "mrf"]
    return FormulaError(f"there is no bs={kind!r}. {suggest(kind, choices)}")


def shape_of(kind: Any, xt: Any, variable: Variable) -> Options:
    """The options of bmono that a curve's `bs` and `xt` stand for."""
    if kind == "sc":
        signs = [] if xt is None else np.ravel(xt).tolist()
        if not all(isinstance(sign, str) and sign in _SIGNS for sign in signs):
            raise FormulaError(f"xt must be among {list(_SIGNS)}, not {xt!r}.")
        return {"constraint": "+".join(_SIGNS[sign] for sign in signs) or "none"}
    if not isinstance(kind, str) or kind not in (*CURVES, *_SHAPED_CURVES):
        raise refusal(kind, 1)
    if xt is not None:
        raise FormulaError(f"bs={kind!r} has no use for xt here. Leave it out.")
    options: Options = {} if kind in CURVES else {"constraint": _SHAPED_CURVES[kind]}
    if kind in ("miso", "mifo"):  # it starts or finishes at 0
        end = variable.low if kind == "miso" else variable.high
        options["through"] = (variable.decode(np.array([end]))[0], 0)
    return options
