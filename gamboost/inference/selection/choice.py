"""Which terms the final fit has.

It starts from those that boosting picked. A term that the formula names then stays. One
that a dot or `pairs` brings must pass its test in the joint fit, at a false discovery
rate (Benjamini and Hochberg, 1995), which suits sparse and dense truths alike. A term
that is left out is put in if its test passes too. That goes on until nothing changes.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gamboost._native import steady_arithmetic
from gamboost._progress import step, waiting
from gamboost._types import Array, Columns
from gamboost.boosting.boosted_estimate import BoostedEstimate
from gamboost.inference.additions import Addition
from gamboost.inference.joint_fit import JointFit, fit_jointly
from gamboost.inference.selection.pairs import Pair, can_pair, pair_term, screen
from gamboost.inference.significance import Tests
from gamboost.learners.bases.factor import Contrasts, Exchangeable, Levels
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis
from gamboost.model.bound_model import BoundModel
from gamboost.model.kinds.linear_model import LinearModel
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.reml.solver.solution import Solution

_FALSE_SHARE = 0.1  # the false discovery rate
_PLAIN = 0.01  # the p-value at which a named term is put in
_PAIR_STAYS = 0.05  # that in the joint fit, of a pair that has passed the screen
_BEYOND_DOUBT = 1e-4  # that of a term which is not tested again as weak ones go
_LEAST_GAIN = 0.002  # of all that boosting gained, for an implied term to be tried
_ROUNDS = 4  # of which the last only takes terms out
_FIRST_KNOTS = 16  # of an implied curve
_DENSE_LEVELS = 100  # beyond which an implied factor is a plain random effect
_MOST_TESTED = 100  # implied terms that the fit lacks, in one round
_PAIRS_AT_ONCE, _MOST_PAIRED = 12, 200


class Choice(NamedTuple):
    """All candidates, as a joint fit reads them, and the fit of those `kept`."""

    model: BoundModel
    kept: list[int]
    fit: JointFit


def _as_implied(basis: Basis, columns: Columns) -> Basis:
    """Its form in a joint fit: modest, and safe on a raw column."""
    if isinstance(basis, Spline):
        x = np.asarray(columns[basis.variable.key])
        knots = np.clip(len(np.unique(x)) - 3, 1, _FIRST_KNOTS)
        return replace(basis, adaptive=False, hold=True, on_ranks=True).resized(
            int(knots), {basis.variable.key: x}
        )
    if isinstance(basis, Contrasts):
        many = basis.size > _DENSE_LEVELS
        return Levels(basis.variable) if many else Exchangeable(basis.variable)
    if isinstance(basis, Linear):
        return replace(basis, intercept=False, centred=True, penalised=True)
    return basis


def _candidates(model: BoundModel, keep: list[int]) -> BoundModel:
    """An implied term can shrink to nothing, unless it is one to `keep`."""
    if isinstance(model, LinearModel):
        return model
    columns, terms = model.data("The joint fit").columns, dict(enumerate(model.terms))
    for j, term in terms.items():
        if j in keep:
            terms[j] = replace(term, implied=False)
        elif term.implied:
            basis = _as_implied(model.covariate_basis(term), columns)
            terms[j] = replace(model.with_covariate_basis(term, basis), shrinkable=True)
    return model.with_terms(terms)


def addition(choice: Choice, j: int) -> Addition:
    model = choice.model
    data, term = model.data("The joint fit"), model.terms[j]
    term = replace(term, basis=model.covariate_basis(term))
    solution = choice.fit.solution()
    step()
    return Addition(solution, term, model.owners[j], data.columns, data.scheme.units)


def places_in_fit(model: BoundModel, kept: list[int]) -> dict[int, int]:
    """The position of each kept term in the fit, where no predictor is empty."""
    places: dict[int, int] = {}
    count = 0
    for k in range(len(model.predictors)):
        own = [j for j in kept if model.owners[j] == k]
        places |= {j: count + place for place, j in enumerate(own)}
        count += len(own) or 1
    return places


def _discoveries(p_values: dict[int, float], count: int) -> set[int]:
    """Benjamini and Hochberg's, among `count` tests."""
    ranked = sorted(p_values, key=p_values.__getitem__)
    passed = [
        k for k, j in enumerate(ranked, 1) if p_values[j] <= _FALSE_SHARE * k / count
    ]
    return set(ranked[: max(passed, default=0)])


class _Search:
    """A term is known by its position among the formula's, or after them as a pair."""

    def __init__(
        self,
        model: BoundModel,
        boosted: BoostedEstimate,
        firm: set[int],
        most_pairs: int,
    ) -> None:
        """The `firm` terms stay in any case."""
        self._model, self._firm, self._most_pairs = model, firm, most_pairs
        self._boosted = boosted
        self._terms, self._owners = list(model.terms), list(model.owners)
        self._implied = {j for j, term in enumerate(model.terms) if term.implied}
        self._pairs: dict[int, tuple[int, int]] = {}  # with their main effects
        self._last: Solution | None = None
        self._dropped: set[int] = set()  # they are not tried again

    def _in_order(self, chosen: set[int]) -> list[int]:
        """The formula's terms and the chosen pairs, predictor by predictor."""
        terms = [*range(len(self._model.terms)), *sorted(chosen & self._pairs.keys())]
        return sorted(terms, key=self._owners.__getitem__)

    def fit(self, chosen: set[int], start: Array | None) -> Choice:
        """It sets out from the last one, whose curves keep their knots."""
        order = self._in_order(chosen)
        predictors = tuple(
            replace(
                p, terms=tuple(self._terms[j] for j in order if self._owners[j] == k)
            )
            for k, p in enumerate(self._model.predictors)
        )
        model = replace(self._model, predictors=predictors)
        kept = [place for place, j in enumerate(order) if j in chosen]
        fit = fit_jointly(model.only(kept), start, self._last)
        for position, place in places_in_fit(model, kept).items():
            term = self._terms[order[position]]
            self._terms[order[position]] = replace(
                term, basis=fit.model.terms[place].basis
            )
        self._last = fit.solution()
        return Choice(model, kept, fit)

    def revised(self, choice: Choice, chosen: set[int], adding: bool) -> set[int]:
        position = {j: place for place, j in enumerate(self._in_order(chosen))}
        absent = {}
        outside = position.keys() - chosen - self._dropped
        for j in self._promising(choice.fit, outside) if adding else ():
            p = addition(choice, position[j]).p_value(j not in self._implied)
            if j in self._implied:
                absent[j] = p
            elif p < _PLAIN:
                self._firm.add(j)
        places = places_in_fit(choice.model, choice.kept)
        in_fit = {j: places[position[j]] for j in chosen - self._firm}
        passed = self._passing(choice.fit, in_fit, absent)
        self._dropped |= in_fit.keys() - passed
        revised = passed | self._firm
        return revised | self._new_pairs(choice.fit, revised) if adding else revised

    def _promising(self, fit: JointFit, outside: set[int]) -> set[int]:
        """Those worth a test: the named, and those that a step would pick first."""
        implied = outside & self._implied
        if len(implied) <= _MOST_TESTED or isinstance(self._model, TransformationModel):
            return outside
        tested = outside - implied
        for k in range(len(self._model.predictors)):
            gains = self._boosted.promise(k, fit.solution().free.derivatives.scores[k])
            order = self._owners.index(k) + np.argsort(-gains, kind="stable")
            tested.update([j for j in order.tolist() if j in implied][:_MOST_TESTED])
        return tested

    def _passing(
        self, fit: JointFit, in_fit: dict[int, int], absent: dict[int, float]
    ) -> set[int]:
        """Among terms with their places in the fit, and others with their p-values."""
        staying, uncertainty = set(in_fit), fit.uncertainty()
        p: dict[int, float] = {}
        while True:
            gone = [place for j, place in in_fit.items() if j not in staying]
            tests = Tests(fit.solution().without(gone), uncertainty, wald=False)
            for j in staying:
                if p.get(j, 1.0) > _BEYOND_DOUBT:
                    p[j] = np.nan_to_num(tests.p_value(in_fit[j]), nan=1.0)
            mains = absent | {j: p[j] for j in staying & self._implied}
            passed = _discoveries(mains, len(self._implied))
            passed |= {j for j in staying & self._pairs.keys() if p[j] < _PAIR_STAYS}
            passed |= {main for j in passed for main in self._pairs.get(j, ())}
            if not (failed := sorted(staying - passed, key=lambda j: (-p[j], j))):
                return passed
            # Correlated terms hide each other, so only the weakest go at a time.
            staying -= set(failed[: 1 + len(failed) // 5])

    def _new_pairs(self, fit: JointFit, chosen: set[int]) -> set[int]:
        """Those that pass the screen, with their main effects."""
        count, model = len(chosen & self._pairs.keys()), self._model
        room = min(self._most_pairs - count, _PAIRS_AT_ONCE)
        if room <= 0:
            return set()
        taken = {_sources(term) for term in model.terms}
        added: set[int] = set()
        for expected, pair in sorted(self._screened(fit, chosen)):
            if len(added) == room or expected > _FALSE_SHARE * (count + len(added) + 1):
                break
            sources = _sources(*(model.terms[j] for j in pair.mains))
            if pair.mains not in self._pairs.values() and sources not in taken:
                added.add(len(self._terms))
                self._pairs[len(self._terms)] = pair.mains
                self._terms.append(pair_term(model, pair))
                self._owners.append(model.owners[pair.mains[0]])
        return added | {main for j in added for main in self._pairs[j]}

    def _screened(
        self, fit: JointFit, chosen: set[int]
    ) -> Iterator[tuple[float, Pair]]:
        """Each pair, with the number as good that chance would give."""
        eligible = sorted(can_pair(self._model), key=lambda j: j not in chosen)
        for k in range(len(self._model.predictors)):
            mains = sorted([j for j in eligible if self._owners[j] == k][:_MOST_PAIRED])
            pairs = screen(self._model, fit.solution(), mains) if len(mains) > 1 else []
            # Few pairs have both their main effects, and those are the likelier.
            likely = {pair for pair in pairs if chosen.issuperset(pair.mains)}
            for pair in pairs:
                rivals = len(likely) if pair in likely else 2 * len(pairs)
                yield pair.p_value * rivals, pair


def _sources(*terms: Term) -> frozenset[str]:
    return frozenset(n for t in terms for v in t.basis.variables for n in v.sources)


@waiting("Choosing terms")
def choose(
    model: BoundModel, boosted: BoostedEstimate, keep: list[int], most_pairs: int
) -> Choice:
    """`model` is as it was before boosting. Raises `NoJointFit` if there is none."""
    model, gains = (
        _candidates(model, keep).for_joint_fit(),
        boosted.gains()["share"].to_numpy(),
    )
    picked = np.unique(boosted.path.selected).tolist()
    firm = {*keep, *(j for j in picked if not model.terms[j].implied)}
    firm |= {j for j, term in enumerate(model.terms) if not model.covariates([j])}
    tried = [j for j in np.argsort(-gains).tolist() if gains[j] > _LEAST_GAIN]
    chosen = firm | set(tried[: int(model.weighting.count) // 4])
    search = _Search(model, boosted, firm, most_pairs)
    choice = search.fit(chosen, boosted.fixed_start)
    for done in range(1, _ROUNDS + 1):
        with steady_arithmetic():
            revised = search.revised(choice, chosen, adding=done < _ROUNDS)
        if revised == chosen:
            break
        chosen, choice = revised, search.fit(revised, boosted.fixed_start)
    return choice
