"""strata() for counts: the conditional Poisson model of a case-crossover study.

Given each stratum's total, the counts' likelihood is that of a Poisson model with a
free level for each stratum (Armstrong, Gasparrini and Tobias, 2014).
"""

import re
from collections.abc import Sequence

import numpy as np

from gamboost._errors import FormulaError
from gamboost._types import Array
from gamboost.families.loss import Loss
from gamboost.learners.bases.factor import Strata
from gamboost.learners.bases.term import CONSTANT, Term
from gamboost.model.source import Side, Source


def with_strata_of_counts(
    source: Source, sides: Sequence[Side], y: Array, loss: Loss
) -> list[Side]:
    (expression,) = source.strata
    poisson = loss.counts and loss.has_dispersion and not loss.has_nuisance
    if not (poisson and loss.parameters[0].link.is_log):
        raise FormulaError(
            f"strata({expression}) stratifies the baseline hazard of a Cox model, or "
            "conditions Poisson counts on their totals. Otherwise write bols(...) for "
            "a factor, or pass strata= to steer the resampling."
        )
    if not source.is_joint:
        raise FormulaError(
            f"Boosting cannot condition counts on strata({expression}). Use gb.gam."
        )
    variable = source.reader.variable(expression, "factor")
    events = np.bincount(source.reader.columns[variable.key], y * source.weights())
    ((terms, offsets),) = sides
    columns = re.sub(r"^interaction\((.*)\)$", r"\1", expression)
    strata = Term(f"strata({columns})", Strata(variable, events == 0))
    return [([*(term for term in terms if term is not CONSTANT), strata], offsets)]
