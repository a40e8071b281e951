"""Transformation models, and models for location and scale, on simulated data."""

import numpy as np
import obvious
import pandas as pd
import pytest
import quadprog
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline

import gamboost as gb

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the boundary")
Q = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
GRID = pd.DataFrame({"x": np.linspace(0.05, 0.95, 19)})


def skewed(x):
    """Its skewness falls from 1.6 to 0.6 as its spread changes."""
    shape = 1.5 + 9 * x
    return stats.gamma(shape, scale=(2 + np.sin(5 * x)) / shape)


def normal(x):
    return stats.norm(2 * x**2, 0.3 + x)


def counts(x):
    size = 10 * np.exp(-2 * x)
    return stats.nbinom(size, size / (size + 20 + 30 * x))


def draw(truth, n, seed=0):
    x = np.random.default_rng(seed).random(n)
    return pd.DataFrame({"x": x, "y": truth(x).rvs(random_state=seed + 1)})


def assert_recovers(fit, truth):
    attained = truth(GRID.to_numpy()).cdf(fit.quantile(GRID, Q))
    assert np.abs(attained - Q).mean() < 0.025
    if truth is not counts:
        assert (
            stats.kstest(
                fit.cdf(draw(truth, 4000, seed=7)).iloc[:, 0], "uniform"
            ).statistic
            < 0.035
        )


@pytest.mark.parametrize(
    ("truth", "link", "score"),
    [(skewed, "probit", "log"), (normal, "logit", "brier"), (skewed, "cloglog", "log")],
)
def test_ctm_recovers_the_quantiles(truth, link, score):
    data = draw(truth, 2000)
    assert_recovers(
        gb.ctm("bmono(y) ~ bbs(x)", data, link, score, folds=gb.cv(2000, B=3)), truth
    )


@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (normal, gb.GaussianLSS()),
        (skewed, gb.GammaLSS()),
        (counts, gb.NegativeBinomialLSS()),
    ],
)
def test_lss_recovers_the_quantiles(truth, family):
    formula = {"mu": "y ~ bbs(x)", "sigma": "~ bbs(x)"}
    assert_recovers(
        gb.gamboostlss(formula, draw(truth, 2000), family, folds=gb.cv(2000, B=3)),
        truth,
    )


def test_the_array_model_equals_the_expanded_one(train):
    data, t = train[:80], np.linspace(-2, 2, 9)
    left = "bmono(y, knots=(-2, 0, 2), boundary_knots=(-4, 4), lam=3)"
    data = data.assign(y=data["y"].clip(-4, 4))
    fit = gb.ctm(
        f"{left} ~ bbs(x1, knots=2, lam=2)", data, thresholds=t, mstop=25, nu=0.3
    )

    By = BSpline.design_matrix(t, np.arange(-10.0, 11, 2), 3).toarray()
    X, below = (
        np.kron(obvious.spline(data["x1"].to_numpy(), 2), By),
        (data["y"].to_numpy()[:, None] <= t).ravel(),
    )
    Dx, Dy, C = (
        obvious.differences(6, 2),
        obvious.differences(7, 2),
        np.kron(np.eye(6), obvious.differences(7, 1)),
    )
    A = X.T @ X + 2 * np.kron(Dx.T @ Dx, np.eye(7)) + 3 * np.kron(np.eye(6), Dy.T @ Dy)
    coef = np.tile(fit.start, 6)
    least = 0.01 * C @ coef
    for _ in range(25):
        F = stats.norm.cdf(X @ coef)
        u = stats.norm.pdf(X @ coef) * (below - F) / (F * (1 - F))
        coef += 0.3 * quadprog.solve_qp(A, X.T @ u, C.T, (least - C @ coef) / 0.3)[0]
    assert_allclose(
        fit.cdf(data, t).to_numpy().ravel(), stats.norm.cdf(X @ coef), atol=1e-8
    )


@pytest.mark.parametrize(
    "right",
    [
        "bbs(x1) + bbs(doy, cyclic=True, knots=6) + bols(g)",
        "bols(x1, z) + brandom(sex, df=1) + bmono(grade)",
        "bbs(x1, by=z, knots=4) + bbs(x2, by=sex, knots=4) + bbs(x3, center=True, "
        "knots=4, df=2)",
        "bbs(x1, x2, knots=2, df=6) + bols(z, intercept=False) %+% bols(g)",
    ],
)
def test_the_distribution_function_never_falls_and_runs_to_0_and_1(train, right):
    data = train[:120].assign(
        y=lambda d: d["y"] * np.exp(3 * d["x1"]) + 5 * (d["z"] > 0)
    )
    fit = gb.ctm(f"bmono(y, knots=5, df=5) ~ {right}", data, mstop=150, nu=0.5)
    far = train[300:].assign(
        x1=lambda d: 9 * d["x1"] - 4, x2=lambda d: 3 * d["x2"], z=lambda d: 10 * d["z"]
    )
    h = fit.start - sum(
        term.basis.left.evaluate(
            fit._fit.model.rows(far)[0].columns,
            fit._fit.coefficients.coef[own].reshape(-1, 9),
        )
        for term, own in zip(fit._fit.model.terms, fit._fit.model.slices, strict=True)
    )
    assert (
        np.diff(h).min() > 0
    )  # by the constraints alone, before any rounding is mended
    assert np.diff(fit.cdf(far, np.linspace(-100, 100, 400))).min() >= -1e-15
    assert_allclose(fit.cdf(far, [-1e9, 1e9]), [[0, 1]] * 300)


@pytest.fixture(scope="module", params=["ctm", "lss"])
def fit(request):
    data = draw(normal, 400)
    if request.param == "ctm":
        return gb.ctm("bmono(y) ~ bmono(x, knots=6)", data, mstop=40)
    return gb.gamboostlss({"mu": "y ~ bmono(x)", "sigma": "~ bols(x)"}, data, mstop=80)


def test_cdf_pdf_quantile_and_sample_agree(fit):
    row, q = GRID[9:10], [1e-9, 0.01, 0.3, 0.9, 1 - 1e-6]
    y = fit.quantile(row, q).iloc[0].to_numpy()
    assert_allclose(fit.cdf(row, y).iloc[0], q, rtol=1e-7)
    slopes = (
        fit.cdf(row, y + 1e-5).to_numpy() - fit.cdf(row, y - 1e-5).to_numpy()
    ) / 2e-5
    assert_allclose(fit.pdf(row, y), slopes, rtol=1e-4)
    assert (fit.sample(row, 20_000) <= y[2]).to_numpy().mean() == pytest.approx(
        0.3, abs=0.01
    )
    assert fit.cdf(pd.DataFrame({"x": [np.nan, 0.5]}, ["a", "b"]), [0, 1]).isna().sum(
        axis=1
    ).to_dict() == {"a": 2, "b": 0}
    assert fit.quantile(GRID[:0], Q).shape == (0, 5)


def test_an_increasing_term_raises_the_median(fit):
    rises = np.diff(fit.quantile(GRID, 0.5).iloc[:, 0])
    assert rises.min() > -1e-9
    assert rises.sum() > 1


@pytest.mark.filterwarnings("ignore:.*lowest at the last iteration")
def test_the_shared_methods(fit):
    assert_allclose(fit[50].risk[:20], fit[19].risk)
    assert fit.cvrisk(gb.cv(400, B=2)).mstop > 5
    bands = fit.confint(B=8, B_mstop=0)
    band = bands.quantile(GRID, [0.1, 0.9])[0.9]
    assert_allclose(band["estimate"], fit.quantile(GRID, 0.9)[0.9])
    assert (band["lower"] < band["upper"]).all()
    effect = bands.effect(0)
    assert (effect["lower"] < effect["upper"]).all()
    assert_allclose(effect["estimate"], fit.effect(0)["estimate"])
    assert len(bands.predict(GRID)) == 19
    assert "increasing" in str(fit.summary(bands))


@pytest.mark.parametrize("call", [gb.ctm, gb.gamboostlss])
def test_the_fit_has_the_units_of_the_response(call):
    data = draw(normal, 300)
    small, large = (
        call("y ~ bbs(x)", data.assign(y=data["y"] * k), mstop=60) for k in (1, 1000)
    )
    assert_allclose(large.quantile(GRID, Q), 1000 * small.quantile(GRID, Q), rtol=1e-6)


def test_lss_reaches_maximum_likelihood_with_a_constant_sigma():
    data = draw(normal, 300)
    fit = gb.gamboostlss({"mu": "y ~ bols(x)"}, data, mstop=600)
    slope, intercept = np.polyfit(data["x"], data["y"], 1)
    sigma = np.std(data["y"] - intercept - slope * data["x"])
    assert_allclose(
        fit.params[["mu: Intercept", "mu: x", "sigma: Intercept"]],
        [intercept, slope, np.log(sigma)],
        atol=1e-5,
    )
    assert fit.llf == pytest.approx(
        stats.norm.logpdf(data["y"], intercept + slope * data["x"], sigma).sum()
    )
    assert list(fit.predict(GRID, "terms", "sigma")) == ["sigma: Intercept"]


def test_a_constant_in_the_offset_changes_no_ctm(train):
    near, far = (gb.ctm(f"y ~ x1 + offset(x3 + {k})", train, mstop=20) for k in (0, 10))
    assert_allclose(far.quantile(train, Q), near.quantile(train, Q), atol=1e-8)


def test_one_outlier_does_not_spoil_the_upper_quantiles():
    data = draw(normal, 600)
    clean = gb.ctm("y ~ x", data, mstop=40).quantile(GRID, 0.9)
    data.loc[0, "y"] = 1e4
    assert_allclose(
        gb.ctm("y ~ x", data, mstop=40).quantile(GRID, 0.9), clean, atol=0.5
    )
