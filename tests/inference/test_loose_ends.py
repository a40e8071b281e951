"""The replicates allow for a curve that bends most at an end. Data are simulated."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gamboost as gb
from gamboost.inference.uncertainty import loose_ends


def draw(curve, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((200, 2)), columns=["x", "z"])
    data["g"] = rng.choice(list("abc"), 200)
    return data.assign(y=rng.normal(curve(data["x"]), noise))


def solved(side):
    solution = gb.gam(f"y ~ {side}", draw(lambda x: np.sin(5 * x)))._fit.solution()
    return solution.free.fit, loose_ends.LooseEnds(solution.problem, solution.free.fit)


def test_the_steps_give_the_posterior_of_the_larger_model():
    fit, loose = solved("bbs(x, knots=8) + bbs(z, knots=5) + bols(g)")
    rng, size, count = np.random.default_rng(0), len(fit.beta), 100_000
    H, S = fit.factor.information.dense, np.diag(fit.factor.penalty)
    score, A = (H + S) @ fit.beta, loose.at(fit.factor, fit.scale).directions
    noise, bias = (
        rng.multivariate_normal(np.zeros(size), fit.scale * part, count).T
        for part in (H, S)
    )
    found = np.linalg.solve(H + S, score[:, None] + noise + bias)
    plain = found.var(axis=1)
    found = loose.at(fit.factor, fit.scale).applied(found, bias, rng)

    # The precision of β and ξ together, written out.
    own = A.T @ S @ A + np.eye(4) / loose_ends._LOOSENESS
    V = np.linalg.inv(np.block([[H + S, -S @ A], [-A.T @ S, own]]))[:size, :size]
    sds = np.sqrt(fit.scale * V.diagonal())
    assert (sds**2 / plain).max() > 1.1
    assert_allclose((found.mean(axis=1) - V @ score) / sds, 0, atol=0.015)
    assert_allclose((np.cov(found) - fit.scale * V) / np.outer(sds, sds), 0, atol=0.02)


@pytest.mark.parametrize(
    ("side", "count"),
    [
        ("s(z) + bmono(x, constraint='decreasing')", 4),
        ("g + s(x, by=g)", 6),
        ("s(x) + bbs(z, cyclic=True) + brandom(g)", 2),
        ("bbs(x, lam=3) + bols(z)", 0),
    ],
)
def test_each_open_curve_with_an_estimated_smoothness_has_two(side, count):
    fit, loose = solved(side)
    sizes = fit.factor.penalty @ loose.at(fit.factor, fit.scale).directions ** 2
    assert_allclose(sizes, np.ones(count))


def test_a_monotone_curve_that_does_not_rise_has_no_room_to_bend():
    fit, loose = solved("s(x) + bmono(z)")
    sizes = fit.factor.penalty @ loose.at(fit.factor, fit.scale).directions ** 2
    assert_allclose(sizes, [1, 1, 0, 0])


def test_an_end_where_nothing_is_counted_gets_no_looser():
    data = draw(np.sin)
    data["y"] = np.random.default_rng(0).poisson(30 * np.exp(-40 * data["x"] ** 2))
    solution = gb.gam("y ~ s(x)", data, "poisson")._fit.solution()
    fit = solution.free.fit
    bends = loose_ends.LooseEnds(solution.problem, fit).at(fit.factor, 1).directions
    assert bends.shape[1] == 2
    assert not bends[:, 1].any()


@functools.cache
def coverage_from_a_bent_end(term):
    def curve(x):
        return np.log(0.15 + x)

    def holds(table, truth):
        return table["lower"].item() <= truth <= table["upper"].item()

    rows = []
    for seed in range(200):
        data = draw(curve, 0.5, seed)
        bands, start = gb.gam(f"y ~ {term}", data).confint(B=300), data["x"].min()
        place = bands.crossing("x", curve(0.3) - curve(start), reference=start)
        slope = bands.predict(data, derivative="x", mean=True)
        rows.append([holds(place, 0.3), holds(slope, np.mean(1 / (0.15 + data["x"])))])
    return pd.DataFrame(rows, columns=["crossing", "slope"]).mean()


FALLS_SHORT = pytest.mark.xfail(
    reason="it covers about 90%; see docs/benchmarks.md",
    raises=AssertionError,
    strict=True,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "quantity"),
    [
        ("s(x)", "slope"),
        pytest.param("s(x)", "crossing", marks=FALLS_SHORT),
        ("bmono(x)", "slope"),
        pytest.param("bmono(x)", "crossing", marks=FALLS_SHORT),
    ],
)
def test_what_hangs_on_a_bent_end_is_covered(term, quantity):
    assert_allclose(coverage_from_a_bent_end(term)[quantity], 0.95, atol=0.04)
