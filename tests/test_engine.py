"""Each fast path against the obvious NumPy version, and the solver against quadprog."""

import numpy as np
import obvious
import pandas as pd
import pytest
import quadprog
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import gamboost as gb
from gamboost.boosting import state
from gamboost.boosting.booster import Booster
from gamboost.numerics import active_set, kernels
from gamboost.numerics.projection import Projection, _project

FAMILIES = {
    "gaussian": ("y", lambda f: f, lambda mean: mean),
    "poisson": ("count", np.exp, np.log),
    "binomial": ("case", expit, logit),
}


@pytest.mark.parametrize("enforce", ["step", "total"])
@pytest.mark.parametrize(
    ("family", "slab", "gram", "skipping", "expected_state"),
    [
        ("gaussian", 25_000, 1e9, 1e9, state.CompiledState),
        ("poisson", 25_000, 1e9, 1e9, state.CompiledState),
        ("poisson", 130, 1e9, 1e9, state.CompiledState),
        ("gaussian", 25_000, 0, 1e9, state.GramState),
        ("gaussian", 130, 0, 1e9, state.GramState),
        ("binomial", 25_000, 0, 1e9, state.RowState),
        ("poisson", 25_000, 0, 0, state.RowState),
        ("binomial", 130, 0, 0, state.SlabState),
    ],
)
def test_every_state_equals_the_obvious_loop(
    train, monkeypatch, family, slab, gram, skipping, expected_state, enforce
):
    monkeypatch.setattr(kernels, "SLAB", slab)
    for name, value in {
        "SLAB": slab,
        "_GRAM_PAYS": gram,
        "_SKIPPING_PAYS": skipping,
    }.items():
        monkeypatch.setattr(state, name, value)
    response, inverse, link = FAMILIES[family]
    y, w = train[response].to_numpy(float), train["w"].to_numpy(float)
    learners = [
        obvious.p_spline(
            train["x1"], w, obvious.differences(24, 1), enforce == "total"
        ),
        obvious.p_spline(train["x2"], w),
        obvious.p_spline(train["hour"], w),
        obvious.linear(train["x3"]),
    ]
    f, selected = obvious.boost(
        learners, lambda f: y - inverse(f), link(w @ y / w.sum()), w, 150, 0.15
    )

    formula = (
        f"{response} ~ bmono(x1, enforce={enforce!r}) + bbs(x2) + bbs(hour) + bols(x3)"
    )
    res = gb.gamboost(formula, train, family, weights=w, mstop=150, nu=0.15)
    assert type(Booster(res._fit.problem, w).state) is expected_state
    assert res.selected.tolist() == selected
    assert_allclose(res.predict(type="link"), f[-1], atol=1e-8)

    unweighted = gb.gamboost(formula, train, family, mstop=150, nu=0.15)
    held_out = [res.family.loss(y, row)[w == 0].mean() for row in f]
    assert_allclose(unweighted.cvrisk(w[:, None]).risk[0], held_out, rtol=1e-8)


def test_threads_change_no_bit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((60_000, 3)), columns=["a", "b", "c"])
    data["y"] = rng.random(len(data)) < data["a"]
    one, two = (
        gb.gamboost("y ~ .", data, "binomial", mstop=20, n_jobs=n) for n in (1, 2)
    )
    assert np.array_equal(one.risk, two.risk)
    assert np.array_equal(one.coef(), two.coef())


def test_a_random_effect_with_many_levels_equals_ridge_means():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"id": rng.integers(0, 100_000, 150_000), "y": rng.normal(size=150_000)}
    )
    res = gb.gamboost("y ~ brandom(id, lam=2)", data, mstop=1, nu=1, start=0)
    groups = data.groupby("id")["y"]
    assert_allclose(res.coef(0), groups.sum() / (groups.size() + 2))


def projection(normals, lower):
    rows, size = normals.shape
    solver = Projection(
        normals, np.eye(size), np.zeros(active_set.work_size(rows, size))
    )
    solver.allow(lower)
    return solver


def problems():
    rng = np.random.default_rng(0)
    first = obvious.differences(6, 1)
    grid = np.vstack([np.kron(first, np.eye(6)), np.kron(np.eye(6), first)])
    gap = obvious.spline(np.r_[rng.random(40) * 0.2, 0.9 + rng.random(40) * 0.1])
    second = obvious.differences(24, 2)
    whiten = np.linalg.inv(np.linalg.cholesky(gap.T @ gap + 1e-3 * second.T @ second)).T
    yield "random", rng.normal(size=(15, 8)), -rng.random(15)
    yield (
        "a cone with more rows than dimensions",
        np.abs(rng.normal(size=(30, 6))),
        np.zeros(30),
    )
    yield "dependent rows of a surface", grid, np.zeros(len(grid))
    yield "repeated rows", np.vstack([first, first]), np.zeros(10)
    yield "a box", np.vstack([np.eye(5), -np.eye(5)]), np.r_[np.zeros(5), -np.ones(5)]
    yield "no data in most intervals", obvious.differences(24, 1) @ whiten, np.zeros(23)
    yield "convex without data", second @ whiten, np.zeros(22)


@pytest.mark.parametrize(
    ("name", "normals", "lower"),
    list(problems()),
    ids=lambda v: v if isinstance(v, str) else "",
)
def test_warm_starts_equal_quadprog(name, normals, lower):
    rng, size = np.random.default_rng(1), normals.shape[1]
    solver, target = projection(normals, lower), rng.normal(size=size)
    all_active = -normals.sum(axis=0) * 3
    for k in range(150):
        target = {50: 0 * target, 51: all_active, 90: -target}.get(
            k, 0.9 * target + 0.4 * rng.normal(size=size)
        )
        margins = rng.uniform(1e-13, 1e-12, len(lower))  # or quadprog itself may cycle
        expected = quadprog.solve_qp(np.eye(size), target, normals.T, lower - margins)[
            0
        ]
        assert _project(solver._work, target)
        assert_allclose(solver._vectors[active_set.Z, :-1], expected, atol=1e-7)


def test_quadprog_takes_over_when_the_active_set_fails(monkeypatch):
    monkeypatch.setattr("gamboost.numerics.projection._project", lambda *_: False)
    solver = projection(obvious.differences(3, 1), np.zeros(2))
    assert_allclose(solver(np.array([3.0, 1.0, 5.0])), [2, 2, 5], atol=1e-9)


def test_a_step_that_raises_the_risk_is_halved(train):
    train["count"] = train["count"] * 15 + 20
    with pytest.warns(gb.GamboostWarning, match="halved"):
        res = gb.gamboost(
            "count ~ bbs(x1) + bols(g)", train, "poisson", mstop=60, nu=0.1
        )
    assert (np.diff(res.risk) <= 0).all()
    assert res.risk[-1] == pytest.approx(-res.llf)


def test_auto_nu_is_a_tenth_of_a_newton_step(train):
    def nu(response, family):
        return gb.gamboost(f"{response} ~ bbs(x1)", train, family, mstop=0).nu

    assert nu("y", "gaussian") == 0.1
    assert nu("count", "poisson") == pytest.approx(0.1 / train["count"].mean())
    assert nu("case", "binomial") == pytest.approx(0.1 / train["case"].var(ddof=0))
    deviation = (train["y"] - train["y"].median()).abs().median()
    assert nu("y", "laplace") == pytest.approx(0.1 * 1.4826 * deviation)


def test_the_first_of_equal_learners_wins(train):
    res = gb.gamboost(
        "y ~ bbs(x1) + bbs(twin)", train.assign(twin=3 - 7 * train["x1"]), mstop=50
    )
    assert not res.selected.any()
