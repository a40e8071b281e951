"""Each fast path against the obvious NumPy version, and the solver against quadprog."""

import numpy as np
import obvious
import pandas as pd
import pytest
import quadprog
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import digamma, expit, huber
from scipy.stats import nbinom, norm

import gamboost as gb
from gamboost._uncompiled import Allowance
from gamboost.boosting import boosted_estimate
from gamboost.boosting.loop import state
from gamboost.boosting.loop.booster import Booster
from gamboost.linalg import active_set, kernels
from gamboost.linalg.projection import Projection, project, solver_address


def clipped(y, f):
    return np.clip(y - f, -0.5, 0.5)


def probit(y, f):
    return norm.pdf(f) * (y / norm.cdf(f) - (1 - y) / norm.sf(f))


# The family, a column for it, and its negative gradient.
FAMILIES = {
    "gaussian": ("gaussian", "y", lambda y, f: y - f),
    "poisson": ("poisson", "count", lambda y, f: y - np.exp(f)),
    "binomial": ("binomial", "case", lambda y, f: y - expit(f)),
    "probit": (gb.Binomial("probit"), "case", probit),
    "gamma": ("gamma", "size", lambda y, f: y / np.exp(f) - 1),
    "huber": (gb.Huber(0.5), "y", clipped),
    "negbin": (
        gb.NegativeBinomial(3),
        "count",
        lambda y, f: 3 * (y - np.exp(f)) / (3 + np.exp(f)),
    ),
}
PATHS = {
    "compiled": {},
    "interpreted": {"_INTERPRETER_PAYS": 0},
    "skipping": {"_INTERPRETER_PAYS": 0, "_SKIPPING_PAYS": 0},
    "gram": {"_GRAM_PAYS": 0},
}


@pytest.mark.filterwarnings("ignore:The out-of-bag risk is lowest at the last")
@pytest.mark.parametrize("enforce", ["step", "total"])
@pytest.mark.parametrize(
    ("name", "path", "slab", "bins"),
    [
        *((name, "compiled", 25_000, None) for name in FAMILIES),
        ("poisson", "compiled", 130, None),
        ("gaussian", "gram", 25_000, None),
        ("gaussian", "gram", 130, None),
        ("gaussian", "gram", 25_000, 1000),
        ("binomial", "interpreted", 25_000, None),
        ("poisson", "skipping", 25_000, None),
        ("binomial", "skipping", 130, None),
        ("binomial", "skipping", 25_000, 1000),
    ],
)
def test_every_path_equals_the_obvious_loop(
    train, monkeypatch, name, path, slab, bins, enforce
):
    monkeypatch.setattr(kernels, "SLAB", slab)
    for limit, value in PATHS[path].items():
        monkeypatch.setattr(state, limit, value)
    family, response, gradient = FAMILIES[name]
    train["size"] = np.exp(train["y"] / 4)
    y, w = train[response].to_numpy(float), train["w"].to_numpy(float)
    learners = [
        obvious.p_spline(
            train["x1"], w, obvious.differences(24, 1), enforce == "total"
        ),
        obvious.p_spline(train["x2"], w),
        obvious.p_spline(train["hour"], w),
        obvious.linear(train["x3"]),
    ]
    formula = (
        f"{response} ~ bmono(x1, enforce={enforce!r}) + bbs(x2) + bbs(hour) + bols(x3)"
    )
    settings = {"mstop": 150, "nu": 0.15, "bins": bins, "start": 0.1}
    f, selected = obvious.boost(learners, lambda f: gradient(y, f), 0.1, w, 150, 0.15)

    res = gb.gamboost(formula, train, family, freq_weights=w, **settings)
    problem = res._fit.problem
    assert state.runs_compiled(problem, 600) == (path == "compiled")
    assert isinstance(Booster(problem, w).state, state.GramState) == (path == "gram")
    assert res.selected.tolist() == selected
    assert_allclose(res.predict(type="link"), f[-1], atol=1e-8)

    unweighted = gb.gamboost(formula, train, family, **settings)
    held_out = [res.family.loss(y, row)[w == 0].mean() for row in f]
    assert_allclose(unweighted.cvrisk(w[:, None]).risk[0], held_out, rtol=1e-8)


@pytest.mark.parametrize("bins", [None, 256])
def test_threads_change_no_bit(bins):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((60_000, 3)), columns=["a", "b", "c"])
    data["y"] = rng.random(len(data)) < data["a"]
    one, two = (
        gb.gamboost("y ~ .", data, "binomial", mstop=20, n_jobs=n, bins=bins)
        for n in (1, 2)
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
    count, size = normals.shape
    solver = Projection(
        normals, np.eye(size), np.zeros(active_set.work_size(count, size))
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
        z = target.copy()
        assert project(solver_address(), len(lower), solver._memory, z)
        assert_allclose(z, expected, atol=1e-7)


def test_quadprog_takes_over_when_the_active_set_fails(monkeypatch):
    monkeypatch.setattr("gamboost.linalg.projection.project", lambda *_: False)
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


@pytest.mark.filterwarnings("ignore:The out-of-bag risk is lowest at the last")
@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("name", ["huber", "negativebinomial"])
def test_a_followed_setting_equals_one_estimated_afresh(
    train, monkeypatch, name, compiled
):
    monkeypatch.setattr(state, "_INTERPRETER_PAYS", 1e9 * compiled)
    y, w = train["count"].to_numpy(float), train["w"].to_numpy(int)
    y = y * (1 + np.arange(600) % 3)

    def setting(f):
        if name == "huber":
            return np.median(np.repeat(np.abs(y - f), w))
        mu = np.exp(f)
        return brentq(
            lambda a: (
                w
                @ (digamma(y + a) - digamma(a) - np.log1p(mu / a) + (mu - y) / (mu + a))
            ),
            0.01,
            1000,
        )

    def gradient(f):
        a, mu = setting(f), np.exp(f)
        return np.clip(y - f, -a, a) if name == "huber" else a * (y - mu) / (a + mu)

    def loss(f, a):
        if name == "huber":
            return huber(a, y - f)
        return -nbinom.logpmf(y, a, a / (a + np.exp(f)))

    learners = [obvious.p_spline(train[x], w) for x in ("x1", "x2")]
    f, selected = obvious.boost(learners, gradient, 1.2, w, 60, 0.1)
    formula, options = "y ~ bbs(x1) + bbs(x2)", {"mstop": 60, "nu": 0.1, "start": 1.2}
    res = gb.gamboost(formula, train.assign(y=y), name, freq_weights=w, **options)
    assert res.selected.tolist() == selected
    assert_allclose(res.predict(type="link"), f[-1], atol=1e-7)
    settings = [setting(own) for own in [f[0], *f[:-1]]]
    assert_allclose(res.risk, [w @ loss(*at) for at in zip(f, settings, strict=True)])

    settings = [settings[0]] * 61 if name == "huber" else settings
    held_out = [loss(*at)[w == 0].mean() for at in zip(f, settings, strict=True)]
    unweighted = gb.gamboost(formula, train.assign(y=y), name, **options)
    assert_allclose(unweighted.cvrisk(w[:, None]).risk[0], held_out)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_an_uncompiled_first_fit_equals_a_compiled_one(monkeypatch, family):
    data = gb.datasets.sao_paulo_simulated().iloc[:500]
    formula = "deaths ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2)"
    monkeypatch.setattr(boosted_estimate, "is_compiled", lambda kernel: True)
    compiled = gb.gamboost(formula, data, family, refit=False)
    monkeypatch.setattr(boosted_estimate, "is_compiled", lambda kernel: False)
    for seconds in (0.001, 60.0):  # the first runs out, and the fit begins again
        monkeypatch.setattr(Allowance, "seconds", seconds)
        if seconds > 1:
            monkeypatch.setattr(boosted_estimate, "problem_of", None)
        first = gb.gamboost(formula, data, family, refit=False)
        assert Allowance.seconds < seconds
        assert first.mstop == compiled.mstop
        np.testing.assert_allclose(first.predict(), compiled.predict(), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:The out-of-bag risk is lowest")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_design_too_large_to_copy_gives_the_same_risks(monkeypatch, family):
    data = gb.datasets.sao_paulo_simulated()
    fit = gb.gamboost(
        "deaths ~ bols(temp) + bbs(doy) + bbs(SO2)", data, family, mstop=40
    )
    folds = gb.cv(len(data), B=3)
    copied = fit.cvrisk(folds).mean
    for name in ("_GRAM_PAYS", "_INTERPRETER_PAYS"):
        monkeypatch.setattr(state, name, 0)
    monkeypatch.setattr("gamboost.linalg.design.LARGE", 0)
    np.testing.assert_allclose(fit.cvrisk(folds).mean, copied, rtol=1e-9)
