"""The joint fit against statsmodels, quadprog and dense NumPy. Data are simulated."""

import pickle
import tracemalloc
import warnings

import numpy as np
import obvious
import pandas as pd
import pytest
import quadprog
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from obvious import Kinked
from scipy import optimize, stats
from scipy.linalg import block_diag
from scipy.special import expit

import gamboost as gb
from gamboost import _limits
from gamboost.families.family import loss_of
from gamboost.reml.algebra import sparsity
from gamboost.reml.solver import newton

LINKS = sm.families.links
LINEAR = "bols(x1) + bols(g) + bols(x2, z)"
D1, D2 = obvious.differences(24, 1), obvious.differences(24, 2)


@pytest.mark.parametrize(
    ("response", "ours", "theirs"),
    [
        ("y", "gaussian", sm.families.Gaussian()),
        ("spread", "poisson", sm.families.Poisson()),
        ("case", "binomial", sm.families.Binomial()),
        ("case", gb.Binomial("cloglog"), sm.families.Binomial(LINKS.CLogLog())),
        ("cost", "gamma", sm.families.Gamma(LINKS.Log())),
        ("spread", gb.NegativeBinomial(2), sm.families.NegativeBinomial(alpha=0.5)),
        ("count", None, sm.families.Tweedie(var_power=1.4)),
        ("cost", None, sm.families.InverseGaussian(LINKS.Log())),
        ("count", None, sm.families.Poisson(LINKS.Sqrt())),
    ],
)
def test_linear_terms_equal_statsmodels_glm(train, response, ours, theirs):
    offset, w = 0.1 * train["x3"], train["w"] + 1
    scale = (
        1
        if isinstance(theirs, sm.families.Poisson | sm.families.NegativeBinomial)
        else None
    )
    fit = gb.gam(
        f"{response} ~ {LINEAR}",
        train,
        ours or theirs,
        freq_weights=w,
        offset=offset,
        scale=scale,
    )
    glm = smf.glm(
        f"{response} ~ x1 + g + x2 + z",
        train,
        family=theirs,
        freq_weights=w,
        offset=offset,
    ).fit(tol=1e-13)
    names = glm.params.index
    assert_allclose(fit.params[names], glm.params, atol=1e-6)
    assert_allclose(fit.cov_params().loc[names, names], glm.cov_params(), atol=1e-8)
    assert_allclose(fit.bse[names], glm.bse, rtol=1e-5)
    assert_allclose(fit.pvalues[names], glm.pvalues, atol=1e-3)
    assert_allclose([fit.scale, fit.deviance], [glm.scale, glm.deviance], rtol=1e-6)
    assert fit.edf.tolist() == pytest.approx([1, train["g"].nunique() - 1, 2])
    if ours in ("poisson", "binomial"):
        assert_allclose([fit.aic, fit.null_deviance], [glm.aic, glm.null_deviance])


def test_a_factor_gets_the_f_test(train):
    table = sm.stats.anova_lm(smf.ols("y ~ x1 + region", train).fit(), typ=2)
    tests = gb.gam("y ~ bols(x1) + bols(region)", train).term_tests()
    assert_allclose(tests["pvalue"], table["PR(>F)"][["x1", "region"]], rtol=1e-6)


def test_linear_terms_equal_phreg(train):
    train["time"] = train["time"].round(1)  # with ties
    fit = gb.gam(
        "Surv(time, event) ~ bols(x1) + bols(x2, z)", train, "coxph", offset="x3"
    )
    columns = train[["x1", "x2", "z"]]
    cox = sm.PHReg(train["time"], columns, train["event"], offset=train["x3"]).fit()
    assert_allclose(fit.params, cox.params, rtol=1e-6)
    assert_allclose(fit.cov_params(), cox.cov_params(), atol=1e-8)
    assert fit.survival(train[:2]).shape[0] == 2


def test_an_estimated_size_is_that_of_maximum_likelihood(train):
    fit = gb.gam("spread ~ bols(x1, x2)", train, "negative_binomial")
    theirs = smf.negativebinomial("spread ~ x1 + x2", train).fit(
        method="newton", disp=0
    )
    assert_allclose([*fit.params, 1 / fit.family.size], theirs.params, rtol=1e-5)


def test_location_and_scale_equals_maximum_likelihood(train):
    fit = gb.gam({"mu": "y ~ bols(x1)", "sigma": "~ bols(x2)"}, train)
    x1, x2, y = train[["x1", "x2", "y"]].to_numpy().T

    def loss(b):
        return -stats.norm.logpdf(y, b[0] + b[2] * x1, np.exp(b[1] + b[3] * x2)).sum()

    best = optimize.minimize(loss, np.zeros(4))
    assert_allclose(fit.params, best.x, atol=1e-5)
    assert fit.llf == pytest.approx(-best.fun)
    spread = np.column_stack([np.ones(600), x2])
    expected = np.sqrt(np.linalg.inv(2 * spread.T @ spread).diagonal())
    assert_allclose(fit.bse[["sigma: Intercept", "sigma: x2"]], expected)
    assert_allclose(fit.quantile(train[:3], 0.5)[0.5], fit.predict(train[:3])["mu"])


@pytest.mark.parametrize("mu", [0.2, 2, 50])
@pytest.mark.parametrize("sigma", [0.01, 0.03, 0.5, 3])
def test_the_information_of_a_negative_binomials_sigma_is_close(mu, sigma):
    y, family = np.arange(20_000.0), gb.NegativeBinomialLSS()
    f = np.full(len(y), np.log(mu)), np.full(len(y), np.log(sigma))
    mass = stats.nbinom.pmf(y, 1 / sigma, 1 / (1 + sigma * mu))
    exact = mass @ family.negative_gradient(y, f, 1) ** 2
    assert loss_of(family).information(y, f)[1, 1][0] == pytest.approx(exact, rel=0.03)


class LogCosh(gb.Family):
    def loss(self, y, f):
        return 7 * np.logaddexp(y - f, f - y)  # the gradient is a multiple of its own

    def negative_gradient(self, y, f):
        return np.tanh(y - f)


class Cauchy(gb.Family):
    def loss(self, y, f):
        return np.log1p((y - f) ** 2)

    def negative_gradient(self, y, f):
        return 2 * (y - f) / (1 + (y - f) ** 2)


@pytest.mark.parametrize(
    "family", [LogCosh(), Cauchy(), gb.Huber(0.3), gb.Expectile(0.8)], ids=repr
)
def test_other_smooth_losses_reach_their_minimum(train, family):
    x, y = train[["x1", "y"]].to_numpy().T
    best = optimize.minimize(
        lambda b: family.loss(y, b[0] + b[1] * x).mean(), [0, 0], tol=1e-9
    )
    assert_allclose(gb.gam("y ~ bols(x1)", train, family).params, best.x, atol=1e-5)
    curves = [
        gb.gam("y ~ bmono(x1) + bbs(x2)", train, f).effect(1) for f in (family, None)
    ]
    assert_allclose(*curves, atol=0.15)  # the noise is symmetric


def dense_optimum(X, K, C, lower, y, w, inverse, variance):
    """Newton's method with quadprog. A trace of ridge settles the terms' constants."""
    theta = np.zeros(X.shape[1])
    for _ in range(40):
        mu = inverse(X @ theta)
        H = X.T @ ((w * variance(mu))[:, None] * X)
        A, b = H + K + 1e-9 * np.eye(len(K)), H @ theta + X.T @ (w * (y - mu))
        margins = np.random.default_rng(0).uniform(0, 1e-11, len(C))
        theta = quadprog.solve_qp(A, b, C.T, lower - margins)[0]
    return X @ theta


@pytest.mark.parametrize(
    ("options", "rows", "lower"),
    [
        ("constraint='increasing'", D1, 0),
        ("constraint='decreasing+convex'", np.vstack([-D1, D2]), 0),
        (
            "constraint='none', bounds=(0.1, 0.4)",
            np.vstack([np.eye(24), -np.eye(24)]),
            np.repeat([0.1, -0.4], 24),
        ),
        ("constraint='positive'", np.eye(24), 0),
    ],
    ids=["monotone", "two shapes", "bounds", "sign"],
)
@pytest.mark.parametrize(
    ("response", "family", "inverse", "variance"),
    [
        ("y", "gaussian", lambda f: f, np.ones_like),
        ("count", "poisson", np.exp, lambda mu: mu),
        ("case", "binomial", expit, lambda mu: mu * (1 - mu)),
    ],
    ids=["gaussian", "poisson", "binomial"],
)
def test_fixed_lam_equals_a_dense_programme(
    train, options, rows, lower, response, family, inverse, variance
):
    formula = f"{response} ~ bmono(x2, lam=3, {options}) + bbs(x1, lam=20)"
    formula += " + bols(z) + brandom(id, lam=5)"
    fit = gb.gam(formula, train, family, freq_weights="w")
    levels = pd.get_dummies(train["id"]).to_numpy(float)
    X = np.column_stack(
        [
            obvious.spline(train["x2"]),
            obvious.spline(train["x1"]),
            np.ones(600),
            train["z"],
            levels,
        ]
    )
    K = block_diag(3 * D2.T @ D2, 20 * D2.T @ D2, 0, 0, 5 * np.eye(levels.shape[1]))
    C = np.pad(rows, ((0, 0), (0, len(K) - 24)))
    y, w = train[[response, "w"]].to_numpy(float).T
    expected = dense_optimum(X, K, C, lower + np.zeros(len(C)), y, w, inverse, variance)
    assert_allclose(fit.predict(type="link"), expected, atol=1e-6)
    assert (rows @ fit.coef(0) - lower).min() > -1e-8


def test_a_monotone_surface_equals_a_dense_programme(train):
    fit = gb.gam("y ~ bmono(x1, knots=2, lam=2) %X% bmono(x2, knots=2, lam=0.5)", train)
    a, b = (obvious.spline(train[name], 2) for name in ("x1", "x2"))
    X = np.einsum("ia,ib->iab", a, b).reshape(600, -1)
    first, second, eye = obvious.differences(6, 1), obvious.differences(6, 2), np.eye(6)
    K = 2 * np.kron(second.T @ second, eye) + 0.5 * np.kron(eye, second.T @ second)
    C = np.vstack([np.kron(first, eye), np.kron(eye, first)])
    y = train["y"].to_numpy()
    expected = dense_optimum(X, K, C, np.zeros(len(C)), y, 1, lambda f: f, np.ones_like)
    assert_allclose(fit.fittedvalues, expected, atol=1e-6)
    assert fit.lam.tolist() == [2, 0.5]


def test_reml_equals_the_dense_restricted_likelihood(train):
    fit, y = (
        gb.gam("y ~ bbs(x1, knots=20) + bbs(x2, knots=20)", train),
        train["y"].to_numpy(),
    )
    fixed = np.column_stack([np.ones(600), train["x1"], train["x2"]])
    random = [obvious.spline(train[name]) @ np.linalg.pinv(D2) for name in ("x1", "x2")]

    def criterion(log_lam):
        V = np.eye(600) + sum(
            Z @ Z.T * np.exp(-r) for Z, r in zip(random, log_lam, strict=True)
        )
        a, b = np.linalg.solve(V, fixed), np.linalg.solve(V, y)
        squares = y @ b - y @ a @ np.linalg.solve(fixed.T @ a, a.T @ y)
        return (
            597 * np.log(squares)
            + np.linalg.slogdet(V)[1]
            + np.linalg.slogdet(fixed.T @ a)[1]
        )

    best = optimize.minimize(criterion, [3, 3], options={"eps": 1e-5, "gtol": 1e-3})
    assert_allclose(np.log(fit.lam), best.x, atol=0.01)
    X = np.column_stack([fixed, *random])
    K = np.diag(np.r_[np.zeros(3), np.repeat(fit.lam, 22)])
    edf = np.linalg.solve(X.T @ X + K, X.T @ X).diagonal()
    assert_allclose(fit.edf, [1 + edf[3:25].sum(), 1 + edf[25:].sum()], rtol=1e-6)


@pytest.mark.parametrize("levels", [30, 150])
def test_a_random_effect_equals_a_mixed_model(levels):
    rng = np.random.default_rng(levels)
    data = pd.DataFrame({"g": rng.integers(0, levels, 900), "x": rng.random(900)})
    data["y"] = rng.normal(data["x"] + rng.normal(0, 0.7, levels)[data["g"]])
    fit = gb.gam("y ~ bols(x) + brandom(g)", data)
    mixed = smf.mixedlm("y ~ x", data, groups="g").fit()
    assert_allclose(fit.params, mixed.fe_params, atol=1e-4)
    assert_allclose(fit.bse, mixed.bse_fe, rtol=5e-3)
    assert fit.scale == pytest.approx(mixed.scale, rel=1e-3)
    assert fit.random_sd.item() == pytest.approx(
        mixed.cov_re.iloc[0, 0] ** 0.5, rel=2e-3
    )
    assert f"{fit.random_sd.item():.4g}" in str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("count ~ brandom(id) + bmono(x2) + brandom(region, by=z)", "poisson"),
        ("y ~ brandom(id, by=z) + bbs(x1)", "gaussian"),
        ({"mu": "y ~ bbs(x1)", "sigma": "~ bbs(x2) + brandom(id)"}, None),
    ],
    ids=str,
)
def test_eliminating_a_random_effect_changes_nothing(
    train, monkeypatch, formula, family
):
    dense = gb.gam(formula, train, family)
    monkeypatch.setattr(sparsity, "_SPARSE_LEVELS", 5)
    sparse = gb.gam(formula, train, family)
    assert sparse._fit.solution().problem.coordinates.kept.shape[1]
    assert_allclose(sparse.fittedvalues, dense.fittedvalues, rtol=1e-3, atol=1e-3)
    assert_allclose(sparse.edf, dense.edf, atol=0.02)
    assert_allclose(sparse.bse, dense.bse, rtol=1e-3)


def test_ten_thousand_levels_take_little_memory():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(50_000) % 10_000, "x": rng.random(50_000)})
    data["y"] = rng.normal(data["x"] ** 2 + rng.normal(0, 2, 10_000)[data["g"]])
    tracemalloc.start()
    fit = gb.gam("y ~ bmono(x) + brandom(g)", data)
    fit.summary(fit.confint(B=20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.random_sd.item() == pytest.approx(2, rel=0.03)
    assert peak < 100e6  # a square matrix of the levels would take 800 MB


@pytest.mark.parametrize("family", ["gaussian", "poisson", "coxph"])
def test_a_weight_of_two_is_the_row_twice(train, family):
    left = {"gaussian": "y", "poisson": "count", "coxph": "Surv(time, event)"}[family]
    formula, train = f"{left} ~ bmono(x1) + bbs(x2) + bols(z)", train[train["w"] > 0]
    weighted = gb.gam(formula, train, family, freq_weights="w")
    repeated = gb.gam(formula, train.loc[train.index.repeat(train["w"])], family)
    assert_allclose(weighted.predict(train), repeated.predict(train), atol=1e-5)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-5)
    assert_allclose(weighted.pvalues, repeated.pvalues, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_the_response_do_not_matter(train, unit):
    formula = "y ~ bmono(x1) + bmono(x2) + bols(z)"
    fit, scaled = (
        gb.gam(formula, train),
        gb.gam(formula, train.assign(y=unit * (train["y"] + 1e4))),
    )
    assert_allclose(scaled.fittedvalues / unit - 1e4, fit.fittedvalues, atol=1e-5)
    assert_allclose(scaled.pvalues[1:], fit.pvalues[1:], atol=1e-5)


@pytest.mark.parametrize(
    ("overlapping", "plain"),
    [
        ("bols(x2) + bbs(x2)", "bbs(x2)"),
        ("bols(x2) + bbs(x2, center=True)", "bbs(x2)"),
        ("bbs(x2) + bols(x2) + bols(g)", "bols(g) + bbs(x2)"),
        ("bols(sex) + bbs(x2, by=sex)", "bbs(x2, by=sex)"),
        ("bbs(x2) %+% bols(g)", "bbs(x2) + bols(g)"),
        ("bols(x2, g) %+% bbs(x1)", "bbs(x1, adaptive=False) + bols(g) + bols(x2)"),
        ("bbs(x2) %X% bols(z, intercept=False)", "bbs(x2, by=z)"),
        ("bols(x2) + bmono(x2, constraint='convex')", "bmono(x2, constraint='convex')"),
        ("bols(x2) + bmono(x2)", "bbs(x2)"),  # the line can undo any slope
        ("bbs(x2, df=9) + bbs(x1, x3, knots=2)", "bbs(x2) + bspatial(x1, x3, knots=2)"),
    ],
)
def test_two_ways_to_write_one_model(train, overlapping, plain):
    first, second = gb.gam(f"y ~ {overlapping}", train), gb.gam(f"y ~ {plain}", train)
    assert_allclose(first.fittedvalues, second.fittedvalues, atol=2e-3)
    assert first.edf.sum() == pytest.approx(second.edf.sum(), abs=0.02)


@pytest.mark.parametrize(
    "term",
    [
        "bols(g, df=2)",
        "bols(x3, df=1)",
        "bols(grade, cyclic=True, df=3)",
        "bmono(grade)",
        "bmono(grade, constraint='decreasing', intercept=False)",
        "bmrf(region, bnd=neighbours)",
        "bbs(hour, cyclic=True, center=True)",
        "bbs(x3, degree=0, differences=1)",
        "bbs(x3, differences=0)",
        "bbs(x3, x2, center=True, knots=3)",
        "bbs(x3, by=g, knots=4)",
        "bmono(x3, by=z, constraint='positive')",
        "bmono(x3, type='iterative', boundary_constraints=True)",
        "bmono(grade, x3, knots=2)",
        "brandom(g) %X% bbs(x3, knots=3)",
        "brandom(id, by=sex)",
        "bols(sex) %X% bmono(x3, knots=3)",
    ],
)
def test_every_base_learner_fits_and_has_bands(train, neighbours, term):
    base = gb.gam("count ~ bbs(x1)", train, "poisson")
    fit = gb.gam(
        f"count ~ bbs(x1) + {term}",
        train,
        "poisson",
        context={"neighbours": neighbours},
    )
    band = fit.confint(B=40).effect(1)
    assert fit.deviance <= base.deviance + 0.5
    # The limits are widened to hold the estimate, so ask for room on both sides.
    inside = band["estimate"].between(band["lower"], band["upper"], "neither")
    assert inside[band["estimate"] != 0].mean() > 0.5  # a first level has no effect
    assert band["estimate"].between(band["lower"], band["upper"]).all()
    assert np.isfinite(band[["lower", "upper"]]).all(axis=None)
    assert 0 <= fit.pvalues.iloc[-1] <= 1


def test_constant_and_linear_ends_are_exact(train):
    x = {"x2": np.linspace(0, 0.04, 5) + train["x2"].min()}
    for order in (1, 2):
        ends = f"cons_arg=dict(n=3, diff_order={order})"
        term = f"bbs(x2, boundary_constraints=True, {ends})"
        values = gb.gam(f"y ~ {term}", train).effect(0, x)["estimate"]
        assert (
            np.abs(np.diff(values, order)).max()
            < 1e-10
            < np.abs(np.diff(values, order - 1)).max()
        )


def test_each_margin_of_a_surface_has_its_own_smoothness(train):
    train["y"] = np.sin(9 * train["x1"]) * train["x2"] + 0.1 * train["z"]
    lam = gb.gam("y ~ bbs(x1, x2, knots=6)", train).lam
    assert lam["bbs(x1, x2, knots=6)[x2]"] > 100 * lam["bbs(x1, x2, knots=6)[x1]"]


def test_default_knots_follow_a_skewed_covariate():
    rng = np.random.default_rng(0)
    x = np.exp(1.5 * rng.normal(size=1000))
    data = pd.DataFrame({"x": x, "y": np.log(x + 0.2) + rng.normal(0, 0.1, 1000)})
    even = {"even": np.linspace(x.min(), x.max(), 22)[1:-1]}
    fits = (
        gb.gam(f"y ~ bmono(x{k})", data, context=even) for k in ("", ", knots=even")
    )
    moved, stayed = ((fit.fittedvalues - np.log(x + 0.2)).std() for fit in fits)
    assert moved < 0.02 < 0.1 < stayed
    line = gb.gam("y ~ bbs(x, lam=1e15)", data)
    assert_allclose(
        line.fittedvalues, smf.ols("y ~ x", data).fit().fittedvalues, atol=1e-5
    )
    fit = gb.gam("y ~ bbs(x, knots=20)", data)
    again = gb.gam("y ~ bbs(x, lam=lam)", data, context={"lam": fit.lam.item()})
    assert_allclose(again.fittedvalues, fit.fittedvalues, atol=1e-8)


def test_a_flat_monotone_effect_has_no_degrees_of_freedom(train):
    fit = gb.gam(
        "y ~ bmono(x3) + bols(z)", train.assign(y=train["x2"] - 9 * train["x3"])
    )
    assert fit.edf.tolist() == pytest.approx([0, 1])
    assert fit.term_tests()["pvalue"]["bmono(x3)"] > 0.99


@pytest.mark.parametrize("lam", ["", ", lam=0"])
def test_empty_knot_intervals(train, lam):
    data = train[~train["x1"].between(0.25, 0.75)]
    fit = gb.gam(f"y ~ bmono(x1, knots=40{lam})", data)
    assert fit.effect(0)["estimate"].diff().min() > -1e-8
    assert fit.deviance < smf.ols("y ~ x1", data).fit().ssr


@pytest.mark.parametrize("family", ["binomial", "poisson", "coxph"])
def test_separation_is_named_and_spares_the_other_terms(train, family):
    train["hit"] = train["case"] * (train["g"] != "b")
    left = "Surv(time, hit)" if family == "coxph" else "hit"
    with pytest.warns(gb.GamboostWarning, match=r"term\(s\) 'bols\(g\)' predict"):
        fit = gb.gam(f"{left} ~ bols(x1) + bols(g)", train, family)
    rest = gb.gam(f"{left} ~ bols(x1) + bols(g)", train[train["g"] != "b"], family)
    assert fit.params["x1"] == pytest.approx(rest.params["x1"], rel=1e-4)
    limits = fit.confint(B=200).params()
    assert limits.loc["g[T.b]", "upper"] > 0
    assert np.ptp(limits.loc["x1"]) < 5 * rest.bse["x1"]
    assert "separation" in str(fit.summary())


def test_complete_separation_by_a_curve(train):
    with pytest.warns(gb.GamboostWarning, match="separation"):
        fit = gb.gam("I(x1 > 0.5) ~ bmono(x1) + bbs(x2)", train, "binomial")
    assert ((fit.fittedvalues > 0.5) == (train["x1"] > 0.5)).all()


def test_collinear_columns_are_named(train):
    with pytest.warns(gb.GamboostWarning, match="cannot determine.*'x1', 'twin'"):
        fit = gb.gam(
            "y ~ bols(x1) + bols(twin) + bols(z)", train.assign(twin=3e6 * train["x1"])
        )
    single = gb.gam("y ~ bols(x1) + bols(z)", train)
    assert_allclose(fit.fittedvalues, single.fittedvalues)
    assert_allclose(fit.bse, [single.bse["Intercept"], np.nan, np.nan, single.bse["z"]])
    assert fit.confint(B=9).params()["lower"].isna().tolist() == fit.bse.isna().tolist()


def test_a_response_without_noise(train):
    fit = gb.gam(
        "y ~ bmono(x1) + bols(z)", train.assign(y=2 * train["x1"] - train["z"])
    )
    assert fit.params["z"] == pytest.approx(-1)
    assert np.ptp(fit.confint(B=20).params().loc["z"]) < 1e-8
    assert "100.0%" in str(fit.summary())


def test_it_says_when_it_does_not_converge(train, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 2)
    with pytest.warns(gb.GamboostWarning, match="did not converge"):
        fit = gb.gam("count ~ bbs(x1)", train, "poisson")
    assert "did not converge" in str(fit.summary())


def test_overdispersion_is_not_taken_for_signal(train):
    rng = np.random.default_rng(0)
    train["y"] = rng.poisson(rng.gamma(2, 20, 600))
    fit = gb.gam("y ~ bbs(x1)", train, "poisson")
    assert fit.edf.item() < 3
    assert fit.scale == pytest.approx(21, rel=0.2)
    assert gb.gam("y ~ x1", train, "poisson").scale == pytest.approx(21, rel=0.2)
    plain = gb.gam("y ~ x1", train, "poisson", scale=1)
    assert "Pearson dispersion" in str(plain.summary())


def test_models_without_a_joint_fit(train, monkeypatch):
    with pytest.raises(gb.FitError, match=r"Kinked.*kinks"):
        gb.gam("y ~ x1", train, Kinked())
    with pytest.raises(gb.FitError, match="unpenalised coefficients"):
        gb.gam("y ~ bols(x1, x2, x3)", train[:4])
    monkeypatch.setattr(_limits, "JOINT_COLUMNS", 40)
    with pytest.raises(gb.FitError, match="48 columns"):
        gb.gam("y ~ bbs(x1) + bbs(x2)", train)


def test_refit_is_gam(train):
    formula = "count ~ bmono(x1) + bbs(cost) + bols(g) + offset(log(exposure))"
    res = gb.gamboost(formula, train, "poisson", freq_weights="w", mstop=5)
    assert (
        res.refit()
        .coef()
        .equals(gb.gam(formula, train, "poisson", freq_weights="w").coef())
    )
    part = res.refit(["g", 0])
    direct = gb.gam(part.model.formula, train, "poisson", freq_weights="w")
    assert part.terms == ["bmono(x1)", "bols(g)"]
    assert_allclose(part.predict(train[["x1", "g", "exposure"]]), direct.fittedvalues)
    assert pickle.loads(pickle.dumps(part)).bse.equals(part.bse)


def test_refit_of_other_kinds(train):
    for right in ("x1 * g", "x1 + x2 - 1"):
        fit = gb.glmboost(f"y ~ {right}", train, mstop=3).refit()
        ols = smf.ols(f"y ~ {right}", train).fit()
        assert_allclose(fit.params[ols.params.index], ols.params)
        assert_allclose(fit.predict(train), ols.fittedvalues)
    res = gb.gamboostlss("y ~ bols(x1) + bols(x2)", train, mstop=3)
    assert res.refit("mu: x1").terms == ["mu: bols(x1)", "sigma: Intercept"]


def test_a_frailty_with_many_levels_is_close_to_the_exact_one(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"g": np.arange(1200) % 120, "x": rng.random(1200), "seen": True}
    )
    data["z"] = data["g"] % 2
    data["time"] = rng.exponential(
        np.exp(data["x"] + rng.normal(0, 0.7, 120)[data["g"]])
    )
    formula = "Surv(time, seen) ~ bols(x, z) + brandom(g)"
    sparse = gb.gam(formula, data, "coxph")
    monkeypatch.setattr(sparsity, "_SPARSE_LEVELS", 1000)
    exact = gb.gam(formula, data, "coxph")
    for name in ("params", "bse", "random_sd"):
        assert_allclose(
            getattr(sparse, name), getattr(exact, name), rtol=0.02, atol=2e-3
        )


def test_the_size_allows_for_what_a_random_effect_has_fitted():
    sizes, group = [], np.arange(1200) % 240
    for rng in map(np.random.default_rng, range(8)):
        mu = 3.5 * np.exp(rng.normal(0, 0.4, 240))[group]
        data = {"id": group, "y": rng.negative_binomial(4, 4 / (4 + mu))}
        sizes.append(gb.gam("y ~ brandom(id)", data, "negativebinomial").family.size)
    assert np.mean(sizes) == pytest.approx(4, rel=0.1)


def test_an_unpenalised_curve_allows_for_overdispersion():
    rng = np.random.default_rng(0)
    data = {"x": rng.random(2000), "y": 5 * rng.poisson(3, 2000)}
    fit = gb.gam("y ~ bbs(x, knots=6, lam=0)", data, "poisson")
    assert fit.scale == pytest.approx(5, rel=0.1)
    assert fit.term_tests()["pvalue"].iloc[0] > 0.01


def grouped(levels, size, seed=0):
    rng = np.random.default_rng(seed)
    g, x = np.arange(levels).repeat(size), rng.random(levels * size)
    return pd.DataFrame({"g": g, "x": x, "mu": x + rng.normal(size=levels)[g]}), rng


@pytest.mark.parametrize("levels", [60, 150])
def test_a_spread_allows_for_a_random_effect_as_reml_does(levels):
    data, rng = grouped(levels, 3)
    data = data.assign(y=rng.normal(data["mu"], 0.5), event=1)
    mixed = smf.mixedlm("y ~ x", data, groups="g").fit()
    both = gb.gam({"mu": "y ~ bols(x) + brandom(g)"}, data)
    times = gb.gam("Surv(exp(y), event) ~ bols(x) + brandom(g)", data, gb.LogNormal())
    found = [both.params["sigma: Intercept"], times.params["log(scale)"]]
    assert_allclose(np.exp(found), np.sqrt(mixed.scale), rtol=0.02)


def test_a_treatment_of_few_clusters_gets_the_t_test_of_their_means():
    data, rng = grouped(6, 30)
    data = data.assign(y=rng.normal(data["mu"]), treated=data["g"] % 2)
    means = data.groupby("g")["y"].mean()
    expected = stats.ttest_ind(means[1::2], means[::2])
    fit = gb.gam("y ~ bols(treated) + brandom(g)", data)
    assert fit.pvalues["treated"] == pytest.approx(expected.pvalue, rel=0.02)
    assert fit.term_tests()["pvalue"].iloc[0] == pytest.approx(
        expected.pvalue, rel=0.02
    )
    assert_allclose(fit.conf_int().loc["treated"], expected.confidence_interval(), 0.02)


def test_a_term_that_separates_is_tested_by_its_likelihood_ratio():
    g = np.array(list("abc") * 100)
    y = (np.random.default_rng(0).random(300) < 0.3) & (g != "c")
    with pytest.warns(gb.GamboostWarning, match="separation"):
        fit = gb.gam("y ~ bols(g)", {"g": g, "y": y}, "binomial")
    expected = stats.chi2_contingency(pd.crosstab(g, y), lambda_="log-likelihood")
    assert fit.term_tests()["pvalue"].item() == pytest.approx(expected.pvalue, 1e-3, 0)


@pytest.mark.parametrize(
    "terms", ["bols(x) + bbs(x, center=True)", "bbs(x, z)", "te(x, z)", "s(x, k=12)"]
)
def test_every_open_set_of_knots_follows_a_skewed_covariate(terms):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1.5, 500)
    data = {"x": x, "z": rng.random(500), "y": rng.normal(x / (1 + x), 0.1)}
    errors = gb.gam(f"y ~ {terms}", data).fittedvalues - x / (1 + x)
    assert np.sqrt(np.mean(errors**2)) < 0.022


@pytest.mark.parametrize("seed", range(3))
def test_a_level_without_extra_zeros_differs_from_one_with_many(seed):
    rng, h = np.random.default_rng(seed), np.array(["a", "b"] * 300)
    data = {"h": h, "y": rng.poisson(4, 600) * (rng.random(600) > 0.5 * (h == "b"))}
    family, formulas = gb.ZeroInflatedPoissonLSS(), {"mu": "y ~ 1", "zero": "~ bols(h)"}
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert gb.gam(formulas, data, family).term_tests()["pvalue"].iloc[-1] < 1e-4
    assert not any("simpler family" in str(warning.message) for warning in caught)


def test_a_region_that_no_data_reach_warns(train):
    regions = {"a": "b", "b": "c", "c": "d", "d": "e", "isle": None}
    with pytest.warns(
        gb.GamboostWarning, match="No data reach the region.s. 'isle' of"
    ):
        gb.gam("y ~ bmrf(g, bnd=regions)", train, context={"regions": regions})


def test_a_term_with_two_penalties_of_one_name(train):
    fit = gb.gam("y ~ bols(x1, intercept=False, df=1) %X% brandom(id)", train)
    assert len(fit.lam) == 2
    assert "brandom" in str(fit.summary())


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("1", "1"),
        ("0 + bols(x1)", "0 + x1"),
        ("0 + bols(g) + bols(z) + bols(z, by=g)", "0 + g + z + z:g"),
        ("bols(x1, x2) - 1", "0 + x1 + x2"),
        ("0 + bols(x1) + bols(g) + bols(sex)", "0 + g + sex + x1"),
    ],
)
def test_with_only_an_intercept_or_none(train, tmp_path, ours, theirs):
    fit, ols = gb.gam(f"y ~ {ours}", train), smf.ols(f"y ~ {theirs}", train).fit()
    fit.save(tmp_path / "fit")
    for found in (fit, gb.load(tmp_path / "fit")):
        pd.testing.assert_series_equal(found.params, ols.params, check_like=True)
        assert_allclose(found.bse[ols.bse.index], ols.bse)
        assert_allclose(found.predict(train), ols.fittedvalues)
        assert found.aic == pytest.approx(ols.aic + 2)  # for the variance
    assert "std err" in str(fit.summary(fit.confint(B=20)))


def test_no_intercept_under_a_link_that_cannot_start_at_0(train):
    fit = gb.gam("cost ~ 0 + bols(g)", train, sm.families.Gamma())
    assert_allclose(fit.params, 1 / train.groupby("g")["cost"].mean())
