"""What a built term must meet: its size, its units, and for boosting its df."""

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FormulaError, listing, warn
from gamboost.learners.bases.grouped import Correlated, groupings, is_latent
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import Varying, is_random
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis

_WIDEST_UNITS = 3e6


def check_units(basis: Basis) -> None:
    """A penalty on coefficients of wildly different sizes would be lost in rounding."""
    leaves = list(basis.leaves())
    by = {variable.key for variable in basis.multipliers}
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


def check_size(basis: Basis) -> None:
    random = is_latent(basis) and (
        not basis.row_counts().constraints or is_random(basis)
    )
    by_factor = groupings(basis)
    if by_factor and not is_random(basis):
        size = by_factor[0].single.size
        if size > _limits.LEVEL_COLUMNS and basis.size > _limits.LEARNER_COLUMNS:
            raise FormulaError(
                f"each level would have {size:,} columns, and for so many levels the "
                f"limit is {_limits.LEVEL_COLUMNS}. Use a smaller k."
            )
    limit = _limits.RANDOM_COLUMNS if random else _limits.LEARNER_COLUMNS
    if basis.size > limit:
        raise FormulaError(
            f"it would have {basis.size:,} columns, and the limit is {limit:,}. Use "
            "fewer knots, or brandom for a factor with many levels."
        )
    if isinstance(basis, Varying):
        check_size(basis.left)
    rows = 0 if random else basis.row_counts().constraints
    if rows * basis.size > _limits.CONSTRAINT_ENTRIES:
        raise FormulaError(
            f"its constraints would have more than {_limits.CONSTRAINT_ENTRIES:,} "
            "entries, which is the limit. Use fewer knots or levels."
        )


def check_df(term: Term) -> None:
    """The df of a product or a sum follow from its sides', so those may be too few."""
    if _is_stiff(term) and not ("%X%" in term.label or "%+%" in term.label):
        df, free = term.df or 0.0, term.basis.nullity
        if df < free:
            raise FormulaError(
                f"{term.label}: df={df:g} is below the {free} degrees of freedom that "
                f"the penalty leaves free. Give df above {free}, or use center=True or "
                "lower differences."
            )


def warn_if_stiff(term: Term) -> None:
    if _is_stiff(term):
        warn(
            f"{term.label}: df={term.df:g} is used up by the part that the penalty "
            "leaves free, so the term stays a constant or linear in each variable. "
            f"Give df above {term.basis.nullity}."
        )


def _is_stiff(term: Term) -> bool:
    return term.df is not None and term.df <= term.basis.nullity != term.basis.width


def check_boostable(term: Term) -> None:
    if isinstance(term.basis, Series):
        raise FormulaError(
            "boosting has no ar1. Use gb.gam, or leave it out and pass block= so that "
            "the resampling allows for the dependence."
        )
    if isinstance(term.basis, Correlated):
        raise FormulaError(
            "boosting has no correlated effects. Use gb.gam, or write || for "
            "independent ones."
        )
    if term.basis.size > _limits.LEARNER_COLUMNS and not is_random(term.basis):
        raise FormulaError(
            f"it would have {term.basis.size:,} columns, and in boosting the limit is "
            f"{_limits.LEARNER_COLUMNS:,}. Use gb.gam, or fewer knots."
        )
    for leaf in term.basis.leaves():
        shape = getattr(leaf, "shape", None)
        if shape and shape.turn and shape.at is None:
            raise FormulaError(
                "boosting needs the place of a peak or a valley. Give at= if the curve "
                "is not cyclic, or use gb.gam, which estimates it."
            )
