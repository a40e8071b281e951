"""Advice for the names that R's users look for in the package."""

from typing import Any

from gamboost._errors import NotOffered
from gamboost.families.catalogue import advice_on
from gamboost.formula.specs import missing_learner

_FUNCTIONS = {
    "blackboost": "There are no trees. The nearest thing is bbs(a, b) in gb.gamboost.",
    "mboost": "Use gb.gamboost.",
    "boost_control": "Pass mstop= and nu= to the fit.",
    "IPCweights": "Its name here is ipc_weights.",
    "gamboostLSS": "Its name here is gamboostlss.",
    "glmboostLSS": 'Use gb.gamboostlss with baselearner="bols".',
    "scam": "Use gb.gam, which reads its formulas.",
    **dict.fromkeys(("cvrisk", "stabsel", "varimp"), "It is a method of the result."),
}


def __getattr__(name: str) -> Any:
    advice = _FUNCTIONS.get(name) or advice_on(name) or missing_learner(name)
    if advice and not name.startswith("_"):
        raise NotOffered(f"There is no gb.{name}. {advice}")
    raise AttributeError(f"module 'gamboost' has no attribute {name!r}")
