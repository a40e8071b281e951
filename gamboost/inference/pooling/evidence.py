"""What a fit's data say of some terms, before their penalty has smoothed it.

Every study's penalty flattens the same peak. That bias would not average out, so each
study hands in an estimate with next to no penalty, and only the pooled curve is
smoothed.

With V the terms' block of the fit's covariance, z = V⁻¹β is their score once the other
terms have had their share, and I = V⁻¹ - S its information. The estimate is (I +
εK)⁻¹z, for a roughness K of about the size of I.
"""

from dataclasses import dataclass

import numpy as np

from gamboost._types import Array
from gamboost.inference.significance import Tests, typical_penalty
from gamboost.inference.uncertainty.account import Uncertainty
from gamboost.learners.bases.factor import Strata
from gamboost.learners.bases.grouped import is_latent
from gamboost.model.bound_model import BoundModel
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.reml.solver.solution import Solution

_WEAK = 1e-3  # ε
_MOST_COLUMNS, _MOST_SAVED = 250, 50  # of one effect; effects in a file


@dataclass(frozen=True, eq=False)
class Evidence:
    """The coefficients of some terms, and a root of their covariance."""

    coef: Array
    root: Array


def evidence_on(
    terms: list[int], solution: Solution, uncertainty: Uncertainty
) -> Evidence:
    problem, factor = solution.problem, solution.free.fit.factor
    (index,) = np.nonzero(np.isin(problem.coordinates.terms, terms))
    precision = factor.inverse_of_block(index)
    information = precision @ factor.influence_block(index)
    information = (information + information.T) / 2
    penalty = _WEAK * typical_penalty(
        information, problem.penalties.roughness[:, index]
    )
    unit = np.maximum(information.diagonal() + penalty, 1e-300) ** -0.5
    scaled = unit[:, None] * (information + np.diag(penalty)) * unit
    inverse = unit[:, None] * np.linalg.inv(scaled + 1e-12 * np.eye(len(unit))) * unit
    contrasts = np.zeros((len(solution.free.beta), len(index)))
    contrasts[index] = precision @ inverse
    covariance = solution.noise * inverse
    # Rough directions rest on few rows, whose residuals would weigh studies at random.
    if uncertainty.of_groups or uncertainty.is_sandwich:
        covariance = Tests(solution, uncertainty).null_covariance(contrasts, terms)
        covariance += solution.noise * inverse * penalty @ inverse
    sizes, axes = np.linalg.eigh(covariance / unit / unit[:, None])
    own = np.r_[tuple(problem.design.slices[j] for j in terms)]
    directions = problem.coordinates.columns(index)[own]
    return Evidence(
        problem.origin[own] + directions @ (solution.free.beta @ contrasts),
        directions @ (unit[:, None] * axes * np.sqrt(sizes.clip(0))),
    )


def can_be_pooled(model: BoundModel, terms: list[int]) -> bool:
    bases = [model.terms[j].basis for j in terms]
    sources = {
        name
        for basis in bases
        for v in basis.unlagged().variables
        for name in v.sources
    }
    plain = not any(is_latent(basis) or isinstance(basis, Strata) for basis in bases)
    return plain and len(sources) == 1 and not isinstance(model, TransformationModel)


def effects_to_save(model: BoundModel) -> list[list[int]]:
    """For each column and parameter, the terms of its effect, unless too large."""
    effects: dict[tuple[int, str], list[int]] = {}
    for j, term in enumerate(model.terms):
        if can_be_pooled(model, [j]):
            column = term.basis.unlagged().variables[0].sources[0]
            effects.setdefault((model.owners[j], column), []).append(j)
    sizes = {
        tuple(terms): sum(model.terms[j].basis.size for j in terms)
        for terms in effects.values()
    }
    return [list(terms) for terms, size in sizes.items() if size <= _MOST_COLUMNS][
        :_MOST_SAVED
    ]
