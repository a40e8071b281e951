"""Which terms a `which` argument names."""

import numbers
from collections.abc import Iterable
from typing import Any

from gamboost._errors import FitError, FormulaError, listing, suggest
from gamboost.formula.parser import parse_additive
from gamboost.learners.bases.series import Series
from gamboost.model.bound_model import BoundModel


def select(model: BoundModel, which: Any, narrow: bool = False) -> list[int]:
    """The positions of the terms that `which` names.

    If `narrow`, a variable's name stands for its effect alone, not for every term
    that it occurs in.
    """
    if which is None:
        return list(range(len(model.terms)))
    positions = [j for item in _items(which) for j in _matches(model, item, narrow)]
    if not positions:
        raise FitError("which is empty. Name at least one term.")
    return list(dict.fromkeys(positions))


def _matches(model: BoundModel, item: Any, narrow: bool) -> list[int]:
    count = len(model.terms)
    if isinstance(item, numbers.Integral) and not isinstance(item, bool):
        if not -count <= int(item) < count:
            raise FitError(
                f"which={item} is out of range: the terms count from 0 to {count - 1}."
            )
        return [int(item) % count]
    item, parameters = str(item), model.loss.names
    # In a linear model a label is often a variable's name too, with further terms.
    if item in model.labels and (narrow or item not in _sources(model)):
        return [model.labels.index(item)]
    positions = list(range(count))
    head = item.split(": ")[0]
    if head and head in parameters:
        positions = [j for j in positions if parameters[model.owners[j]] == head]
        if head == item:
            return positions
        item = item.removeprefix(f"{head}: ")
    names = {
        j: [
            {v.name, v.expression, *v.sources}
            for v in model.covariate_basis(model.terms[j]).unlagged().variables
        ]
        for j in positions
    }
    matches = [j for j in positions if any(item in aliases for aliases in names[j])]
    if narrow and len(matches) > 1:
        alone = [j for j in matches if len(names[j]) == 1]
        simple = [j for j in alone if len(model.covariates([j])[0].sources) == 1]
        alone = simple or alone
        # A series is noise, and no part of its variable's effect.
        signal = [j for j in alone if not isinstance(model.terms[j].basis, Series)]
        alone = signal or alone
        if not alone:
            raise FitError(
                f"{item!r} occurs in several terms: "
                f"{listing(model.labels[j] for j in matches)}. Choose one by its label "
                "or position."
            )
        return alone
    spelled = _respell(item)
    matches = matches or [j for j in positions if model.terms[j].label == spelled]
    if matches:
        return matches
    known = list(model.labels)
    known += [name for j in positions for aliases in names[j] for name in aliases]
    raise FitError(
        f"The model has no term or variable {item!r}. {suggest(item, known)}"
    )


def _sources(model: BoundModel) -> set[str]:
    return {name for v in model.covariates() for name in v.sources}


def select_exactly(model: BoundModel, which: Any) -> list[int]:
    """As `select`, but a label stands for its own term alone."""
    items = [model.labels.index(w) if w in model.labels else w for w in _items(which)]
    return select(model, items)


def select_without(model: BoundModel, which: Any, exclude: Any) -> list[int]:
    """The positions of the terms that `which` names and `exclude` does not."""
    left_out = [] if exclude is None else select(model, exclude)
    return [j for j in select(model, which) if j not in left_out]


def _items(which: Any) -> Iterable[Any]:
    is_single = isinstance(which, str) or not isinstance(which, Iterable)
    return [which] if is_single else which


def _respell(label: str) -> str:
    try:
        return " + ".join(spec.label for spec in parse_additive(label).terms)
    except FormulaError:
        return label
