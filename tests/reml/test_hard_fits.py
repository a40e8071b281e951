"""Models in which hard features meet. All data are simulated."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.discrete.conditional_models import ConditionalLogit

import gamboost as gb
from tests.reml import quadrature


@pytest.mark.parametrize("kind", quadrature.KINDS)
@pytest.mark.parametrize("groups", [20, 45, 300])
def test_a_mixed_model_is_within_a_quarter_of_an_error_of_quadrature(kind, groups):
    data = quadrature.simulated(kind, groups, 1.0, seed=100 + groups)
    best, errors = quadrature.exact(kind, data, 1.0)
    found, our_errors = quadrature.ours(kind, data)
    assert (np.abs(found - best) < errors / 4).all()
    assert_allclose(our_errors, errors[[0, 2]], rtol=0.08)


def visits(seed, noise):
    rng, child = np.random.default_rng(seed), np.arange(250).repeat(3)
    age = rng.random(750)
    y = age + rng.normal(0, 0.2, 250)[child] + 0.1 * noise(rng, 750)
    return {"child": child, "age": age, "y": y, "size": np.exp(y)}


def test_a_growth_chart_takes_a_level_for_each_child():
    data = visits(1, np.random.Generator.standard_normal)
    fit = gb.gam({"mu": "size ~ age + (1 | child)"}, data, gb.BoxCoxLSS())
    assert np.exp(fit.params["sigma: Intercept"]) == pytest.approx(0.1, rel=0.1)
    assert abs(fit.params["nu: Intercept"]) < 3 * fit.bse["nu: Intercept"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data hardly determine 'df'")
def test_the_spread_of_a_t_is_covered_beside_small_groups():
    covered = 0
    for seed in range(60):
        data = visits(seed, lambda rng, n: rng.standard_t(5, n))
        fit = gb.gam({"mu": "y ~ age + (1 | child)"}, data, gb.StudentTLSS())
        low, high = fit.conf_int().loc["sigma: Intercept"]
        covered += low < np.log(0.1) < high
    assert covered >= 52


def daily(seed, rho=0.8, count=300):
    rng = np.random.default_rng(seed)
    x, series = rng.random(count), lfilter([0.12], [1, -rho], rng.normal(size=count))
    y = 1 + x + series + rng.normal(0, 0.2, count)
    return pd.DataFrame({"t": range(count), "x": x, "y": y, "amount": np.exp(y)})


@pytest.mark.filterwarnings("ignore:The data hardly determine 'df'")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("left", "family"),
    [("y", gb.Huber()), ("y", gb.StudentTLSS()), ("amount", gb.BoxCoxLSS())],
)
def test_a_series_leaves_other_families_the_noise_that_it_leaves_a_normal(
    left, family, seed
):
    data = daily(seed)
    normal = gb.gam("y ~ x + ar1(t)", data)
    formula = f"{left} ~ x + ar1(t)"
    fit = gb.gam(formula if family == gb.Huber() else {"mu": formula}, data, family)
    assert_allclose(fit.random_sd, normal.random_sd, rtol=0.25)
    assert fit.edf.sum() == pytest.approx(normal.edf.sum(), rel=0.4)


def test_readings_a_minute_apart_are_as_good_as_tied():
    rng, day = np.random.default_rng(3), np.arange(200).repeat(3)
    y = rng.normal(lfilter([0.6], [1, -0.8], rng.normal(size=200))[day], 0.5)
    tied, close = (
        gb.gam("y ~ ar1(t)", {"y": y, "t": day + gap * np.tile([0, 1, 2], 200)})
        for gap in (0, 1 / 1440)
    )
    assert_allclose(close.bse, tied.bse, rtol=0.05)


def test_a_negative_correlation_is_that_of_an_autoregression(tmp_path):
    y = lfilter([1], [1, 0.6], np.random.default_rng(1).normal(size=800))
    theirs = sm.tsa.SARIMAX(y, order=(1, 0, 0), trend="c", measurement_error=True).fit(
        disp=False
    )
    gb.gam("y ~ ar1(t)", {"t": np.arange(800), "y": y}).save(tmp_path / "fit")
    fit = gb.load(tmp_path / "fit")
    assert fit.correlations.item() == pytest.approx(theirs.params[1], abs=0.01)
    assert_allclose(fit.predict({"t": [800, 801, 802]}), theirs.forecast(3), atol=0.02)


@pytest.fixture
def slopes():
    rng = np.random.default_rng(1)
    who, t = np.arange(30).repeat(8), np.tile(np.arange(8.0), 30)
    level, slope = rng.multivariate_normal([0, 0], [[1, 0.15], [0.15, 0.09]], 30)[who].T
    y = 5 + 0.5 * t + level + slope * t + rng.normal(0, 0.5, 240)
    return pd.DataFrame({"y": y, "t": t, "id": who, "late": t > 3})


def test_a_singular_covariance_has_the_scale_of_lmer(slopes):
    fit = gb.gam("y ~ t * late + (1 + t * late | id)", slopes)
    assert np.sqrt(fit.scale) == pytest.approx(0.49971, rel=1e-3)


def test_random_curves_do_not_depend_on_the_origin_of_time(slopes):
    formula = "y ~ t + I(t^2) + (1 + t + I(t^2) | id)"
    near, far = (gb.gam(formula, slopes.assign(t=slopes["t"] + k)) for k in (0, 2000))
    assert_allclose(far.fittedvalues, near.fittedvalues, atol=1e-3)


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-9, 0])
@pytest.mark.parametrize(("subjects", "rows"), [(30, 6), (120, 3), (12, 200)])
def test_a_comparison_of_subjects_is_the_t_test_of_their_means(noise, subjects, rows):
    rng, who = np.random.default_rng(0), np.arange(subjects).repeat(rows)
    y = rng.normal(size=subjects)[who] + noise * rng.normal(size=len(who))
    fit = gb.gam("y ~ arm + (1 | id)", {"y": y, "id": who, "arm": who % 2})
    design = sm.add_constant(np.arange(subjects) % 2)
    theirs = sm.OLS(y.reshape(subjects, rows).mean(axis=1), design).fit()
    assert_allclose(fit.bse, theirs.bse, rtol=0.01)


def test_very_skewed_temperatures_get_plain_curves():
    rng = np.random.default_rng(2)
    x = rng.random(500)
    y = 36 + x + 0.3 * np.exp(0.5 * rng.normal(size=500))
    fit = gb.gam(
        {"mu": "y ~ s(x)", "sigma": "~ s(x)"}, {"x": x, "y": y}, gb.BoxCoxLSS()
    )
    assert fit.edf.sum() < 8
    assert fit.quantile({"x": [0.5]}, 0.5).squeeze() == pytest.approx(36.8, abs=0.04)


def test_a_low_quantile_of_amounts_stays_above_their_floor():
    rng = np.random.default_rng(5)
    x = rng.random(2000)
    y = np.exp(3 * x + rng.normal(0, 2, 2000))
    fitted = gb.gam("y ~ s(x)", {"x": x, "y": y}, gb.Quantile(0.05)).fittedvalues
    assert np.mean(y < fitted) == pytest.approx(0.05, abs=0.012)
    assert np.median(fitted / np.exp(3 * x - 2 * 1.645)) == pytest.approx(1, abs=0.3)


def test_many_zeros_leave_the_median_of_the_other_rows_alone():
    rng = np.random.default_rng(7)
    x = rng.random(3000)
    y = np.where(rng.random(3000) < x, rng.exponential(10, 3000), 0)
    fitted = gb.gam("y ~ s(x)", {"x": x, "y": y}, gb.Quantile(0.5)).fittedvalues
    assert np.mean((y < fitted)[x > 0.65]) == pytest.approx(0.5, abs=0.03)
    assert np.abs(fitted[x < 0.35]).max() < 0.1


@pytest.mark.parametrize(("size", "cases"), [(2, 1), (5, 1), (4, 3), (6, 2), (30, 12)])
def test_matched_sets_give_the_conditional_logistic_model(size, cases):
    rng, sets = np.random.default_rng(0), np.arange(60).repeat(size)
    x = rng.normal(size=(60 * size, 2)) + rng.normal(size=(60, 2))[sets]
    risks = rng.logistic(x @ [0.8, -0.3]).reshape(60, size)
    y = 1 * (risks.argsort().argsort() >= size - cases).ravel()
    theirs = ConditionalLogit(y, x, groups=sets).fit(method="newton", disp=False)
    data = pd.DataFrame({"y": y, "a": x[:, 0], "b": x[:, 1], "set": sets})
    alike = data[:4].assign(set=[-1, -1, -2, -2], y=[0, 0, 1, 1])  # they say nothing
    data = pd.concat([data, alike], ignore_index=True)
    fit = gb.gam("y ~ a + b + strata(set)", data, "binomial")
    assert_allclose(fit.params, theirs.params, atol=1e-5)
    assert_allclose(fit.bse, theirs.bse, rtol=0.02)
    assert fit.aic == pytest.approx(4 - 2 * theirs.llf, abs=1e-3)
    totals = [v.groupby(data["set"]).sum() for v in (fit.predict(data), data["y"])]
    assert_allclose(*totals, atol=1e-4)
    band = fit.confint().effect("a", {"a": [1]}, reference={"a": 0})
    width = (band["upper"] - band["lower"]).item()
    assert width == pytest.approx(3.92 * theirs.bse[0], rel=0.3)


def test_a_transformation_model_takes_an_isotropic_surface():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((500, 2)), columns=["x", "w"])
    data["y"] = rng.normal(2 * data["x"] * data["w"], 0.3)
    fit = gb.ctm("bmono(y) ~ s(x, w, k=20)", data, method="joint")
    assert np.std(fit.predict(data) - 2 * data["x"] * data["w"]) < 0.06


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("late + t %in% late", "late + t:late"),
        ("s(id, bs='re', k=30)", "(1 | id)"),
    ],
)
def test_spellings_of_r_mean_what_they_mean_there(slopes, written, meant):
    first, second = (gb.gam(f"y ~ {right}", slopes) for right in (written, meant))
    assert_allclose(first.fittedvalues, second.fittedvalues)


CURVES = ["s(x)", "s(x, bs='mpi')", "f + s(x, by=f)", "te(x, z, k=4)"]
DEPENDENCE = ["(1 | g)", "(1 + z | g)", "ar1(t)", "ar1(t, within=g) + (1 | g)"]
RESPONSES = [
    ("y", gb.Huber()),
    ("count", gb.NegativeBinomial()),
    ("event", gb.Binomial()),
    ("amount", gb.Gamma()),
    ("grade", gb.PropOdds()),
    ("grade", gb.Multinomial()),
    ("Surv(amount, event)", gb.CoxPH()),
    ("Surv(amount, event)", gb.Weibull()),
    ("y", gb.StudentTLSS()),
    ("amount", gb.BoxCoxLSS()),
]


@pytest.mark.filterwarnings("ignore:The data", "ignore:.*new level")
@pytest.mark.parametrize("seed", range(20))
def test_a_random_workflow_runs_to_its_end(seed, tmp_path):
    rng, data = np.random.default_rng(seed), daily(seed, count=150)
    data = data.assign(
        g=data["t"] // 5, z=rng.normal(size=150), f=rng.choice(["a", "b"], 150)
    )
    data["count"], data["event"] = (
        rng.poisson(data["amount"]),
        rng.logistic(data["x"]) > 0,
    )
    data["grade"] = np.digitize(rng.logistic(data["y"]), [0.8, 2.2])
    left, family = RESPONSES[seed % len(RESPONSES)]
    right = " + ".join(rng.choice(list(itertools.product(CURVES, DEPENDENCE))))
    formula = f"{left} ~ {right}"
    formula = {"mu": formula} if "LSS" in repr(family) else formula
    bands = gb.gam(formula, data, family, select=seed % 3 == 0).confint(B=30)
    assert bands.results.term_tests()["pvalue"].dropna().between(0, 1).all()
    bands.save(tmp_path / "bands", data=seed % 2 == 0)
    new = data[:3].assign(t=200, g=99)
    found = gb.load(tmp_path / "bands").predict(new)
    assert np.isfinite(found.to_numpy()).all()
    assert_allclose(
        found.iloc[:, 0], pd.DataFrame(bands.results.predict(new)).iloc[:, 0], atol=1e-6
    )


@pytest.mark.parametrize("family", ["huber", gb.Quantile(0.75)])
def test_a_robust_fit_does_not_follow_each_repeated_row(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(60), "f": np.resize(list("abc"), 60)})
    data = data.assign(y=rng.normal(np.sin(4 * data.x), 0.5), k=rng.integers(1, 4, 60))
    fit = gb.gam("y ~ f + s(x, by=f)", data, family, freq_weights="k")
    assert fit.resid.std() > 0.2  # the noise has 0.5
