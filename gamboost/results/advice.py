"""What users of statsmodels type: it works with their meaning, or says what does."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from gamboost._errors import FitError, NotOffered, check_between, suggest, warn

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_KEYWORDS = {
    "alpha": (
        "For a level, call confint(alpha=...); for a penalty, write lam= in a term."
    ),
    **dict.fromkeys(("mstop", "nu"), "Only gb.gamboost and its like iterate."),
    "exog": "Pass the table as the first argument.",
    "linear": 'Pass type="link".',
    **dict.fromkeys(("cov_type", "scale"), "Pass it to gb.gam, the joint fit."),
    "knots": "Give them in the term, as in s(doy, bs='cc', boundary_knots=(0, 365)).",
    "method": "Leave it out. gb.gam always uses REML.",
    "se_fit": "Use get_prediction(), or confint().predict().",
}
_ATTRIBUTES = {
    "fit": "This model is fitted already.",
    **dict.fromkeys(("t_test", "f_test", "wald_test"), "Use term_tests() or gb.anova."),
    **dict.fromkeys(
        ("compare_lr_test", "compare_f_test"), "Use gb.anova(small, large)."
    ),
    **dict.fromkeys(
        ("extremum", "crossing", "apply", "draws"), "Use confint().{name}."
    ),
    **dict.fromkeys(
        ("rsquared", "rsquared_adj", "prsquared", "pseudo_rsquared"),
        "Use 1 - deviance / null_deviance.",
    ),
    **dict.fromkeys(("resid_response", "resid_working"), "Use resid or resid_pearson."),
    "mu": "Use fittedvalues.",
    "pearson_chi2": "Use dispersion, or the squares of resid_pearson.",
    "llnull": "Use null_deviance.",
    "partial_values": "Use effect().",
    "plot_partial": "Use plot(residuals=True).",
    "get_margeff": "Use confint().predict(data, derivative=name, mean=True).",
}


def forgiving(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Read alpha as one less the level, and give advice on other foreign keywords."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        for word in (kwargs.keys() - signature.parameters.keys()) & _KEYWORDS.keys():
            if word != "alpha" or "level" not in signature.parameters:
                raise FitError(f"{function.__name__} has no {word}=. {_KEYWORDS[word]}")
            alpha = check_between("alpha", kwargs.pop(word), 0, 1)
            level = signature.bind_partial(*args, **kwargs).arguments.get("level")
            if level is not None:
                raise FitError("Give level or alpha, not both.")
            kwargs["level"] = 1 - alpha
        return function(*args, **kwargs)

    return call


def check_level(level: Any) -> float:
    level = check_between("level", level, 0, 1)
    if level <= 0.2:
        warn(
            f"level={level:g} gives {level:.0%} intervals. Did you mean "
            f"alpha={level:g}?"
        )
    return level


class Advising:
    """Makes the public methods of its subclasses `forgiving`."""

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, forgiving(member))

    def _advice(self, name: str) -> str:
        public = [known for known in dir(self) if not known.startswith("_")]
        return _ATTRIBUTES.get(name, "").format(name=name) or suggest(name, public)

    if not TYPE_CHECKING:  # or a type checker would take any name for a member

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return type(self).__getattribute__(self, name)  # its own error
            raise NotOffered(
                f"{type(self).__name__} has no {name}. {self._advice(name)}"
            )
