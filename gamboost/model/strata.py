"""strata() for counts and for matched sets of cases and controls.

Given each stratum's total, the counts' likelihood is that of a Poisson model with a
free level for each stratum (Armstrong, Gasparrini and Tobias, 2014). That of binary
rows is in `reml.solver.matched_sets`.
"""

import re
from collections.abc import Sequence

import numpy as np

from gamboost._errors import DataError, FitError, FormulaError
from gamboost._types import Array
from gamboost.families.links import LINKS
from gamboost.families.loss import Loss, means
from gamboost.learners.bases.factor import Strata
from gamboost.learners.bases.term import CONSTANT, Term
from gamboost.model.source import Side, Source
from gamboost.model.weights.weighting import are_whole


def with_strata(
    source: Source, sides: Sequence[Side], y: Array, loss: Loss
) -> list[Side]:
    (expression,) = source.strata
    link, weights = loss.parameters[0].link, source.weights() * loss.trials(y)
    poisson = loss.counts and loss.has_dispersion and not loss.has_nuisance
    matched = loss.response_type == "binary" and link is LINKS["logit"]
    if not (matched or (poisson and link.is_log)):
        raise FormulaError(
            f"strata({expression}) stratifies the baseline hazard of a Cox model, or "
            "conditions Poisson counts or a logistic model on their totals. Otherwise "
            "write bols(...) for a factor, or pass strata= to steer the resampling."
        )
    if not source.is_joint:
        raise FormulaError(
            f"Boosting cannot condition on strata({expression}). Use gb.gam."
        )
    variable = source.reader.variable(expression, "factor")
    codes, events = source.reader.columns[variable.key], means(y) * weights
    idle = np.bincount(codes, events) == 0
    if matched:
        if not are_whole(np.r_[events, weights]) or source.has_precisions:
            raise FitError(
                f"strata({expression}) conditions on the number of cases in each set, "
                "so a row must stand for whole cases and controls. Remove the weights, "
                "or pass whole ones as freq_weights=."
            )
        idle |= np.bincount(codes, weights - events) == 0
        if idle.all():
            raise DataError(
                f"No set of strata({expression}) has both a case and a control. Check "
                "the column that names the matched sets."
            )
    ((terms, offsets),) = sides
    columns = re.sub(r"^interaction\((.*)\)$", r"\1", expression)
    strata = Term(f"strata({columns})", Strata(variable, idle))
    return [([*(term for term in terms if term is not CONSTANT), strata], offsets)]
