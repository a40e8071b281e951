"""The test of one joint fit against a larger one.

Between linear models it is the likelihood ratio or F test. With penalties, the change
in deviance has no known distribution, since each fit chose its own smoothness. So the
terms that are new are put beside those of the smaller model, and get the score test of
`significance`. If a term has only lost its shape, the test is that of the shape.
Random terms that replace others get the restricted likelihood ratio.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from gamboost._errors import FitError, listing
from gamboost._native import steady_arithmetic
from gamboost._types import Array
from gamboost.inference.joint_fit import JointFit, fit_jointly
from gamboost.inference.joint_inference import uncertainty_of
from gamboost.inference.significance import Tests
from gamboost.inference.uncertainty.tails import f_tail
from gamboost.learners.bases.grouped import is_latent
from gamboost.learners.bases.series import series_in
from gamboost.model.bound_model import BoundModel, Predictor
from gamboost.reml.solver.solution import Solution
from gamboost.reml.solving import solve_model

_ROWS, _LEFT = 3000, 0.01  # the share of a column's variance that may be left


def check_comparable(first: BoundModel, second: BoundModel) -> None:
    a, b = (model.data("anova") for model in (first, second))
    if len(a.y) != len(b.y) or not a.index[a.complete].equals(b.index[b.complete]):
        raise FitError(
            f"The fits are to different rows, {len(a.y)} and {len(b.y)} of them. Fit "
            "both to the same table, after dropping the rows in which either model "
            "has a missing value."
        )
    alike = {
        "responses": np.array_equal(a.y, b.y),
        "weights": np.array_equal(first.weighting.cases, second.weighting.cases),
        "values of a covariate": all(
            np.array_equal(a.columns[key], b.columns[key])
            for key in a.columns.keys() & b.columns.keys()
        ),
    }
    for name, same in alike.items():
        if not same:
            raise FitError(
                f"The fits have different {name}. Fit both to the same rows."
            )
    if type(first) is not type(second) or not _same_family(first, second):
        raise FitError(
            f"The fits have different families, {first.family!r} and "
            f"{second.family!r}. If both are likelihoods, compare their aic."
        )


def _estimates_a_setting(model: BoundModel) -> bool:
    return model.loss.extra_parameters > model.loss.has_free_scale


def _same_family(a: BoundModel, b: BoundModel) -> bool:
    """But for a setting that each has estimated, as Huber's threshold beside ar1."""
    estimated = any(
        _estimates_a_setting(model)
        or (series_in(model.terms) and not model.loss.has_dispersion)
        for model in (a, b)
    )
    name = type if estimated else repr
    return name(a.family) == name(b.family)


def _sources(model: BoundModel, j: int) -> set[str]:
    return {name for variable in model.covariates([j]) for name in variable.sources}


def _is_linear(model: BoundModel, j: int) -> bool:
    return bool(model.covariate_basis(model.terms[j]).parametric().all())


def _is_plain(fit: JointFit) -> bool:
    return not len(fit.lam) and not fit.solution().problem.constraints.terms


def _only_in(model: BoundModel, rival: BoundModel) -> list[int]:
    new = (j for j, label in enumerate(model.labels) if label not in rival.labels)
    return [j for j in new if model.covariates([j])]


def _has_a_host(small: BoundModel, j: int, large: BoundModel) -> bool:
    """Whether terms of the larger model could take the place of term j."""
    own, basis = _sources(small, j), small.covariate_basis(small.terms[j])
    others = [
        k
        for k, home in enumerate(large.owners)
        if home == small.owners[j]
        and is_latent(large.terms[k].basis) == is_latent(basis)
    ]
    if _is_linear(small, j):
        known = set().union(*(_sources(large, k) for k in others))
        return own <= known and _nearly_spanned(small, j, large, others)
    levels = all(variable.is_factor for variable in basis.variables)
    return any(
        own <= _sources(large, k) and (levels or not _is_linear(large, k))
        for k in set(others) & set(_only_in(large, small))
    )


def _nearly_spanned(
    small: BoundModel, j: int, large: BoundModel, terms: list[int]
) -> bool:
    """A curve counts as holding a logarithm, but main effects hold no interaction."""

    def design(model: BoundModel, k: int) -> Array:
        columns = model.data("anova").columns
        every = slice(None, None, len(model.weighting.cases) // _ROWS + 1)
        thinned = {key: x[every] for key, x in columns.items()}
        return model.covariate_basis(model.terms[k]).design(thinned)

    wanted = design(small, j)
    near = [k for k in terms if _sources(large, k) & _sources(small, j)]
    span = np.column_stack([np.ones(len(wanted)), *(design(large, k) for k in near)])
    span /= np.abs(span).max(axis=0) + 1e-300
    left = wanted - span @ np.linalg.lstsq(span, wanted, rcond=1e-10)[0]
    return bool((left.var(axis=0) <= _LEFT * wanted.var(axis=0) + 1e-20).all())


def _spans(large: JointFit, small: JointFit) -> bool:
    """Whether a linear model can give the predictors of another fit."""
    problem, wanted = large.solution().problem, small.solution().shaped.derivatives.f
    cases, beta = problem.weighting.cases, problem.nearest_to(wanted)
    gaps = np.array(problem.predictors(beta)) - wanted
    if problem.working.strata is not None:
        gaps = gaps[:1] - np.average(gaps[0], weights=cases)
    tolerance = 1e-8 * (np.var(wanted, axis=1).sum() + 1e-6) * cases.sum()
    return bool((gaps**2 @ cases).sum() <= tolerance)


def _is_nested(small: JointFit, large: JointFit) -> bool:
    if _is_plain(large) and large.model.loss.has_level:
        return _spans(large, small) and small.total_edf <= large.total_edf + 1e-6
    a, b = small.model, large.model
    offsets = zip(a.rows(None)[1].offsets, b.rows(None)[1].offsets, strict=True)
    hosted = all(_has_a_host(a, j, b) for j in _only_in(a, b))
    return hosted and all(np.array_equal(*pair) for pair in offsets)


def p_value(first: JointFit, second: JointFit, largest: JointFit) -> float:
    """NaN if the two are the same model. The `largest` of a series gives the scale."""
    pairs = [(first, second), (second, first)]
    pairs.sort(key=lambda pair: _flexibility(pair[0]) > _flexibility(pair[1]))
    for small, large in pairs:
        if _is_nested(small, large):
            with steady_arithmetic():
                if _is_classical(small) and _is_classical(large):
                    return _likelihood_ratio(small, large, largest)
                return _score_test(small, large)
    ours, theirs = (
        listing(a.model.labels[j] for j in _only_in(a.model, b.model)) or "its offset"
        for a, b in pairs
    )
    raise FitError(
        f"Neither model contains the other: one has {ours}, and the other {theirs}. "
        "Compare their aic, or test each against a model with all of these."
    )


def _flexibility(fit: JointFit) -> tuple[int, int, int]:
    """Enough to order two models whose terms are in the same variables."""
    problem = fit.solution().problem
    return len(problem.coordinates.terms), -len(problem.constraints.terms), len(fit.lam)


def _is_classical(fit: JointFit) -> bool:
    known = fit.model.loss.has_dispersion or np.isfinite(fit.statistics("anova").llf)
    return _is_plain(fit) and known and not fit.inference.method


def _likelihood_ratio(small: JointFit, large: JointFit, largest: JointFit) -> float:
    a, b, loss = small.statistics("anova"), large.statistics("anova"), large.model.loss
    count = round(large.total_edf - small.total_edf)
    if not count:
        return np.nan
    noise = largest if _is_classical(largest) else large
    gain, df = 2 * (b.llf - a.llf), np.inf
    if loss.has_dispersion and not _estimates_a_setting(large.model):
        gain, df = (a.deviance - b.deviance) / noise.scale, noise.inference.df
    return f_tail(max(gain, 0) / count, count, df)


def _score_test(small: JointFit, large: JointFit) -> float:
    """Separate tests are combined by Bonferroni's rule."""
    a, b = small.model, large.model
    p_values = []
    dropped, new = _only_in(a, b), _only_in(b, a)
    if any(is_latent(a.terms[j].basis) for j in dropped):
        random = [k for k in new if is_latent(b.terms[k].basis)]
        kept = [
            j
            for j in range(len(a.terms))
            if j not in dropped or not is_latent(a.terms[j].basis)
        ]
        between = fit_jointly(_union(a.only(kept), b, random)[0], small.fixed_start)
        tests = (
            _restricted_likelihood_ratio(small, between),
            _score_test(between, large),
        )
        return _bonferroni(tests)
    for j in dropped:
        p = small.checks().p_shape[j]
        if np.isfinite(p):
            p_values.append(p)
            new = [k for k in new if _sources(b, k) != _sources(a, j)]
    if len(new) == 1 and not dropped and _adds_all(small, large, new[0]):
        p_values.append(large.inference.p_values[new[0]])
    elif new:
        union, added = _union(a, b, new)
        start, calibration = small.fixed_start, large.calibration
        solution = solve_model(
            union, fixed_start=start, calibration=calibration, last=added
        )
        solution = _as_smooth_as(small, solution, union, added)
        p_values += Tests(solution, uncertainty_of(union, solution)).together(added)
    return _bonferroni(p_values)


def _bonferroni(p_values: Sequence[float]) -> float:
    known = [p for p in p_values if np.isfinite(p)]
    return min(min(known) * len(known), 1.0) if known else np.nan


def _restricted_likelihood_ratio(small: JointFit, large: JointFit) -> float:
    """Between fits that differ in their random terms alone.

    A new variance lies at the edge of its range, which gives Stram and Lee's (1994)
    mixture of χ². A new correlation does not.
    """
    before, after = (fit.solution().problem.penalties for fit in (small, large))
    if (count := after.free.sum() - before.free.sum()) < 1:
        return np.nan
    gain = max(_restricted_deviance(small) - _restricted_deviance(large), 0.0)
    if after.count == before.count:
        return float(chdtrc(count, gain))
    return (
        float(chdtrc(count, gain) + (chdtrc(count - 1, gain) if count > 1 else 0)) / 2
    )


def _restricted_deviance(fit: JointFit) -> float:
    """REML's criterion, with the loss itself in place of its working model."""
    solution = fit.solution()
    problem, optimum = solution.problem, solution.free
    factor, scale = optimum.fit.factor, optimum.fit.scale
    penalty = factor.precision.square(optimum.beta)
    determinants = factor.log_det - factor.precision.log_det(
        problem.penalties.penalised
    )
    deviance = problem.working.deviance(optimum.derivatives.f)
    if np.isfinite(optimum.fit.scale_df):
        return optimum.fit.scale_df * np.log(deviance + penalty) + determinants
    return (deviance + penalty) / scale + determinants


def _as_smooth_as(
    small: JointFit, solution: Solution, union: BoundModel, added: list[int]
) -> Solution:
    """The old terms get their own smoothness back, since new ones may have their part.

    Those within a new term get more, or it would find what smoothing took from them.
    """
    old, own = [j for j in range(len(union.terms)) if j not in added], small.solution()
    lam = solution.free.fit.lam.copy()
    for j, place in enumerate(old):
        chosen = own.free.fit.lam[own.problem.penalties.terms == j]
        lam[solution.problem.penalties.terms == place] = chosen
    within = [
        j
        for j in old
        if not is_latent(union.terms[j].basis)
        and any(_sources(union, j) <= _sources(union, k) for k in added)
    ]
    return solution.with_lam(lam).undersmoothed(within)


def _adds_all(small: JointFit, large: JointFit, k: int) -> bool:
    """Whether term k has taken no line from the terms that the fits share."""
    problems = small.solution().problem, large.solution().problem
    before, after = (p.coordinates.terms[~p.penalties.penalised] for p in problems)
    return len(before) == np.count_nonzero(after != k)


def _union(
    a: BoundModel, b: BoundModel, new: list[int]
) -> tuple[BoundModel, list[int]]:
    """The terms of a, then some of b; and the positions of those."""
    predictors: list[Predictor] = []
    added: list[int] = []
    for k, predictor in enumerate(b.predictors):
        terms = a.predictors[k].terms
        more = tuple(b.terms[j] for j in new if b.owners[j] == k)
        first = sum(len(p.terms) for p in predictors) + len(terms)
        added += range(first, first + len(more))
        predictors.append(replace(predictor, terms=terms + more))
    data = b.data("anova")
    data = replace(data, columns={**a.data("anova").columns, **data.columns})
    union = replace(b, predictors=tuple(predictors), training=data, saved_overview=None)
    return union, added
