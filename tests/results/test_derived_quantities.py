"""Places, functions, averages, slopes and draws. Simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import gamboost as gb
from gamboost.families.distributions import BetaBinomial

SIDES = ["lower", "upper"]


def draw(effect, rows=500, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((rows, 2)), columns=["x", "z"])
    data["g"] = rng.choice(list("ab"), rows)
    f = effect(data)
    return data.assign(y=rng.normal(f, noise), n=rng.poisson(np.exp(1 + f)))


def bands_of(formula, effect, *family, B=1000, **options):
    return gb.gam(formula, draw(effect, **options), *family).confint(B=B)


def one(table):
    assert list(table) == ["estimate", *SIDES]
    ((label, row),) = table.iterrows()
    return label, *row


def test_the_vertex_of_a_parabola_has_the_delta_methods_interval():
    data = draw(lambda d: 6 * (d.x - 0.4) ** 2)
    theirs = smf.ols("y ~ x + I(x ** 2)", data).fit(cov_type="HC3")
    _, b, c = theirs.params
    gradient = np.array([0, -1 / (2 * c), b / (2 * c**2)])
    reach = 1.96 * np.sqrt(gradient @ theirs.cov_params() @ gradient)
    bands = gb.gam("y ~ bols(x) + bols(I(x ** 2))", data).confint(B=4000)
    label, *found = one(bands.extremum("x", "min"))
    assert label == "minimum"
    assert found[0] == pytest.approx(-b / (2 * c), abs=1e-7)
    assert_allclose(np.diff(found[1:]), 2 * reach, rtol=0.1)


@pytest.mark.parametrize("side", [1, -1])
def test_the_interval_of_a_lopsided_minimum_reaches_back_to_it(side):
    def effect(d):
        return np.maximum(4 * side * (d.x - 0.5), -side * (d.x - 0.5))

    bands = bands_of("y ~ bbs(x)", effect, noise=0.05)
    _, estimate, lower, upper = one(bands.extremum("x", "min"))
    assert side * (0.5 - estimate) > 0.01  # smoothing has moved it
    assert lower < 0.5 < upper < lower + 0.1


def test_a_peak_leans_or_not_on_the_scale_of_its_spline():
    data = draw(lambda d: np.exp(-20 * (d.x - 0.5) ** 2)).eval("dose = exp(5 * x)")
    plain, logged = (
        gb.gam(f"y ~ bbs({x})", data).confint().extremum(0) for x in ("x", "log(dose)")
    )
    assert_allclose(np.log(logged) / 5, plain, atol=2e-3)


def test_an_extremum_at_an_end_says_so():
    bands = bands_of("y ~ s(x)", lambda d: 3 * d.x)
    label, *found = one(bands.extremum("x", "max"))
    assert label == "maximum (at an end of the range)"
    assert_allclose(found, bands.effect("x")["x"].max())


def test_a_monotone_curve_may_be_lowest_anywhere_along_its_flat_part():
    bands = bands_of("y ~ bmono(x)", lambda d: 8 * (d.x - 0.6).clip(0) ** 2)
    label, estimate, lower, upper = one(bands.extremum("x", "min"))
    assert "perhaps at an end" in label
    assert estimate == lower < 0.01
    assert 0.4 < upper < 0.75


def test_a_peak_is_not_looked_for_in_a_gap_of_the_data():
    data = draw(lambda d: 0.8 * np.exp(-30 * (d.x - 0.25) ** 2)).query(
        "x < 0.55 or x > 0.995"
    )
    bands = gb.gam("y ~ s(x, constraint='peak')", data).confint()
    _, _, lower, upper = one(bands.extremum("x"))
    assert 0.15 < lower < 0.25 < upper < 0.35


def test_a_peak_at_the_turn_of_a_cycle_has_a_short_interval():
    formula = "y ~ s(x, bs='cc', boundary_knots=(0, 1))"
    bands = bands_of(formula, lambda d: np.cos(2 * np.pi * d.x))
    label, estimate, lower, upper = one(bands.extremum("x"))
    assert label == "maximum"
    assert lower < round(estimate) < upper < lower + 0.1
    across = bands.extremum("x", between=(0.8, 0.2))
    assert_allclose((across - [estimate, lower, upper] + 0.5) % 1, 0.5, atol=2e-3)


def test_levels_stretches_slopes_and_dates():
    def effect(d):
        return 2 * np.sin(12 * d.x - (d.g == "b"))

    data = draw(effect, 2000)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * data["x"], "D")
    bands = gb.gam("y ~ g + s(x, by=g)", data).confint(B=200)
    table = bands.extremum(1, between=(0.5, 1))
    assert list(table.index) == ["maximum, g = a", "maximum, g = b"]
    assert_allclose(table["estimate"], (2.5 * np.pi + np.arange(2)) / 12, atol=0.01)
    steepest = bands.extremum(1, "min", between=(0.1, 0.5), at={"g": "a"}, derivative=1)
    assert steepest["estimate"].item() == pytest.approx(np.pi / 12, abs=0.03)
    dated = gb.gam("y ~ s(day)", data[data["g"] == "a"]).confint(B=50)
    peak = dated.extremum("day", between=("2020-01-01", "2020-02-01"))[
        "estimate"
    ].item()
    assert abs(peak - pd.Timestamp("2020-01-14")) < pd.Timedelta(days=1)
    assert dated.crossing("day", 50)["upper"].isna().all()


def test_the_peak_of_a_quantile_and_a_place_in_the_units_of_the_column():
    data = draw(lambda d: -8 * (d.x - 0.5) ** 2, 3000, noise=1e-9)
    data["y"] += (0.2 + data["x"]) * np.random.default_rng(1).normal(size=3000)
    data["dose"] = 10 ** (4 * data["x"] - 3)
    bands = gb.ctm("bmono(y) ~ s(log(dose))", data, method="joint").confint(B=100)
    for q in (None, 0.95):
        peak = 0.5 + stats.norm.ppf(q or 0.5) / 16
        found = bands.extremum("dose", q=q)["estimate"].item()
        assert np.log10(found) == pytest.approx(4 * peak - 3, abs=0.2)


def test_a_crossing_of_a_line_has_fiellers_interval():
    rng, dose = np.random.default_rng(0), np.repeat(np.arange(8.0), 60)
    data = pd.DataFrame({"dose": dose, "dead": rng.binomial(1, expit(0.7 * dose - 3))})
    theirs = smf.glm("dead ~ dose", data, family=sm.families.Binomial()).fit()

    def z(x, target):
        return theirs.t_test([1, x]).tvalue.item() - target

    expected = [optimize.brentq(z, 0, 7, (t,)) for t in (0, -1.96, 1.96)]
    bands = gb.gam("dead ~ bols(dose)", data, "binomial").confint(B=4000)
    assert_allclose(
        one(bands.crossing("dose", 0.5, type="response"))[1:], expected, atol=0.04
    )


@pytest.mark.parametrize("constraint", ["increasing", "decreasing"])
def test_a_crossing_is_where_the_band_reaches_the_value(constraint):
    sign = 1 if constraint == "increasing" else -1
    formula = f"n ~ bmono(x, constraint='{constraint}')"
    bands = bands_of(formula, lambda d: sign * d.x**2, "poisson")
    question, ratio = {"reference": {"x": 0.1}, "exp": True}, 1.4**sign
    _, *places = one(bands.crossing("x", ratio, **question))
    band = bands.effect("x", {"x": places}, **question)
    edges = ["estimate", *SIDES[::-sign]]
    assert_allclose(np.diag(band[edges]), ratio, rtol=1e-3)


def test_a_value_that_may_never_be_reached_says_so():
    bands = bands_of("y ~ bmono(x)", lambda d: d.x)
    question = {"reference": {"x": 0.01}}
    top = bands.effect("x", **question)["estimate"].iloc[-1]
    label, estimate, lower, upper = one(bands.crossing("x", top - 0.01, **question))
    assert "perhaps never" in label
    assert lower < estimate < 1 < upper == np.inf
    assert one(bands.crossing("x", 9)) == (
        "the centred effect reaches 9 (never)",
        *[np.inf] * 3,
    )
    assert one(bands.crossing("x", -9)) == (
        "the centred effect reaches -9 (before the range)",
        *[-np.inf] * 3,
    )


def test_an_added_risk_and_a_second_crossing():
    bands = bands_of("n ~ s(x) + bols(z)", lambda d: np.sin(3.2 * d.x), "poisson")
    asked = {"type": "response", "reference": {"x": 0.01}, "at": {"z": 0.5}}
    label, place, *_ = one(bands.crossing("x", 2, **asked))
    assert "the first of 2" in label
    rates = bands.results.predict({"x": [0.01, place], "z": 0.5})
    assert rates.diff()[1] == pytest.approx(2, abs=1e-3)
    with pytest.raises(gb.DataError, match="'z'"):
        bands.crossing("x", 2, type="response")


def test_what_has_no_curve_is_explained():
    bands = bands_of("y ~ te(x, z) + g", lambda d: d.x, B=20)
    for which, message in ((0, "at={"), ("g", "has none")):
        with pytest.raises(gb.FitError, match=message):
            bands.extremum(which)
    with pytest.raises(gb.FitError, match="between must be"):
        bands.extremum(0, at={"z": 0.5}, between=(3, 4))
    with pytest.raises(gb.DataError, match=r"lack the column\(s\) 'g'.*in at="):
        bands.extremum("x", at={"z": [0.5]}, type="response")
    assert len(bands.extremum(0, at={"z": [0.2, 0.8]})) == 2


def test_apply_and_draws_agree_with_predict():
    bands, new = (
        bands_of("n ~ s(x)", lambda d: d.x, "poisson", B=60),
        {"x": [0.2, np.nan, 0.9]},
    )
    expected, draws = bands.predict(new), bands.draws(new)
    assert_allclose(bands.apply(lambda fit: fit.predict(new)), expected)
    assert draws.shape == (3, 60)
    assert_allclose(draws.quantile([0.025, 0.975], axis=1).T, expected[SIDES])
    named = bands.apply(lambda fit: {"twice": 2 * fit.params["Intercept"]}, level=0.5)
    assert_allclose(named.loc["twice"], 2 * bands.params(0.5).iloc[0])
    with pytest.raises(gb.FitError, match="must return a number"):
        bands.apply(lambda fit: "high")


def test_apply_allows_nothing_that_a_shape_rules_out_and_still_covers_a_flat_truth():
    grid = {"x": np.linspace(0.02, 0.98, 20)}
    bands = bands_of("y ~ bmono(x)", lambda d: 0 * d.x, B=200)
    steps = bands.apply(lambda fit: np.diff(fit.predict(grid)))
    assert_allclose(steps["lower"], 0, atol=1e-9)
    assert (steps["upper"] > 1e-4).all()

    centred = bands.apply(lambda fit: fit.effect("x", {"x": [0.1, 0.9]}))
    assert ((centred["lower"] < 1e-12) & (centred["upper"] > -1e-12)).all()

    def needs_order(fit):
        if np.diff(values := fit.predict(grid)).min() < -1e-9:
            raise ValueError("not sorted")
        return values.mean()

    _, estimate, lower, upper = one(bands.apply(needs_order))
    assert lower < estimate < upper < lower + 0.1


def test_apply_to_survival_curves_has_the_noise_of_the_baseline(arithmetic):
    bands = gb.gam("Surv(t, e) ~ bols(age)", arithmetic, "coxph").confint(B=80)
    found = bands.apply(lambda fit: fit.survival({"age": [60]}, [1.0]))
    assert_allclose(found, bands.survival({"age": [60]}, [1.0]), rtol=1e-5)


def test_apply_to_nested_and_to_loaded_bands_of_a_distribution(tmp_path):
    res = gb.ctm("bmono(y) ~ bmono(x)", draw(lambda d: 2 * d.x, 150), mstop=20)
    for bands in (res.confint(B=5, B_mstop=0), res.confint(B=20)):
        bands.save(tmp_path / "bands")
        found = gb.load(tmp_path / "bands").apply(
            lambda f: f.quantile({"x": [0.5]}, 0.9)
        )
        assert_allclose(found, bands.quantile({"x": [0.5]}, 0.9), atol=0.02)


def test_average_predictions_and_slopes_equal_statsmodels():
    data = draw(lambda d: d.x + 0.5 * d.z, 1000)
    theirs = smf.poisson("n ~ x + z", data).fit(disp=0, cov_type="HC0")
    bands = gb.gam("n ~ bols(x, z)", data, "poisson").confint(B=3000)
    margins = theirs.get_margeff()
    _, estimate, *limits = one(bands.predict(data, derivative="x", mean=True))
    assert estimate == pytest.approx(margins.margeff[0], rel=1e-6)
    assert_allclose(limits, margins.conf_int()[0], atol=0.06)
    average = theirs.get_prediction(data, average=True)
    label, estimate, *limits = one(bands.predict(data, mean=True))
    assert (label, estimate) == ("mean", pytest.approx(average.predicted))
    assert_allclose(limits, average.conf_int().ravel(), atol=0.02)


def test_a_mean_contrast_is_the_total_over_the_weights():
    bands, data = (
        bands_of("n ~ bmono(x) + g", lambda d: d.x, "poisson", B=50),
        draw(lambda d: d.x),
    )
    tables = data.assign(x=0.9), data.assign(x=0.1)
    total, mean = (
        bands.compare(*tables, weights="z", **{k: True}) for k in ("total", "mean")
    )
    assert_allclose(mean, total / data["z"].sum())
    with pytest.raises(gb.FitError, match="not both"):
        bands.compare(*tables, total=True, mean=True)


def test_slopes_of_two_groups_and_through_an_expression():
    data = draw(lambda d: np.log(d.x + 1) * (1 + (d.g == "b")))
    fit = gb.gam("y ~ g + bols(log(x + 1)) + bols(log(x + 1), by=g)", data)
    bands, tables = fit.confint(B=200), (data.assign(g="b"), data.assign(g="a"))
    expected = bands.params().iloc[-1] * (1 / (data["x"] + 1)).mean()
    assert_allclose(
        bands.compare(*tables, derivative="x", mean=True).iloc[0], expected, rtol=1e-5
    )
    rowwise = fit.compare(*tables, derivative="x")["estimate"]
    assert_allclose(rowwise, fit.params.iloc[-1] / (data["x"] + 1), rtol=1e-4)
    with pytest.raises(gb.FitError, match="numeric column"):
        bands.predict(data, derivative="g")


def test_a_slope_keeps_the_sign_of_its_shape():
    bands = bands_of("n ~ bmono(x)", lambda d: 0 * d.x, "poisson", B=100)
    for mean in (False, True):
        table = bands.predict({"x": [0.3, 0.6]}, derivative="x", mean=mean)
        assert_allclose(table["lower"], 0, atol=1e-6)


def test_simultaneous_contrasts_hold_whole_replicates():
    bands = bands_of("y ~ g + s(x, by=g)", lambda d: np.sin(9 * d.x), B=400)
    grid = pd.DataFrame({"x": np.linspace(0.01, 0.99, 40)})
    tables = grid.assign(g="a"), grid.assign(g="b")
    gaps = (bands.draws(tables[0]) - bands.draws(tables[1])).T
    shares = [
        ((table["lower"] <= gaps) & (gaps <= table["upper"])).all(axis=1).mean()
        for table in (bands.compare(*tables, simultaneous=s) for s in (False, True))
    ]
    assert shares[0] < 0.8
    assert shares[1] == pytest.approx(0.95, abs=0.003)


def test_limits_of_terms():
    data = draw(lambda d: d.x + np.sin(5 * d.z))
    fit = gb.gam("y ~ bmono(x) + s(z)", data)
    bands = fit.confint(B=200)
    table = bands.predict(data[:9], type="terms")
    assert_allclose(
        table.xs("estimate", axis=1, level=1), fit.predict(data[:9], "terms")
    )
    expected = bands.effect("z", data[:9], center=False)
    assert_allclose(table["s(z)"][SIDES], expected[SIDES])


def test_the_running_sum_over_the_lags():
    data = gb.lags(draw(lambda d: d.x + d.x.shift(2).fillna(0)), "x", 4).dropna()
    bands, asked = (
        gb.gam("y ~ blag(x, 4, knots=3)", data).confint(B=50),
        {"reference": 0.2},
    )
    each, running, whole = (
        bands.effect("x", {"x": [0.9]}, lag=lag, **asked)
        for lag in ("each", "cumulative", None)
    )
    assert_allclose(running["estimate"], each["estimate"].cumsum())
    assert_allclose(running[SIDES][:1], each[SIDES][:1])
    assert_allclose(running[SIDES][-1:], whole[SIDES])
    figure = bands.plot("x", newdata={"x": [0.9]}, lag="cumulative", **asked)
    assert "up to each lag" in figure.axes[0].get_title()


def test_the_covariance_of_terms_gives_the_standard_error_of_a_contrast():
    data = draw(lambda d: np.sin(5 * d.x) + d.z).assign(id=np.arange(500) % 125)
    fit = gb.gam("y ~ bbs(x, knots=4, lam=0) + bols(z)", data)
    basis = fit.design("x").to_numpy()
    theirs = sm.OLS(data["y"], np.column_stack([basis, data["z"]])).fit()
    a, b = fit.design(["x", "z"], data[:2]).to_numpy()
    assert fit.cov_params(["x", "z"]).index.equals(fit.coef(["x", "z"]).index)
    expected = theirs.t_test(theirs.model.exog[0] - theirs.model.exog[1]).sd.item()
    assert (a - b) @ fit.cov_params(["x", "z"]) @ (a - b) == pytest.approx(expected**2)
    data["y"] += np.random.default_rng(1).normal(size=125)[data["id"]]
    mixed = gb.gam("y ~ brandom(id)", data)
    precision = mixed.design("id").to_numpy()
    precision = np.column_stack([np.ones(500), precision])
    precision = precision.T @ precision + np.diag(np.r_[0, [mixed.lam.item()] * 125])
    assert_allclose(
        mixed.cov_params("id"),
        mixed.scale * np.linalg.inv(precision)[1:, 1:],
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("response", "family", "variance"),
    [
        ("y", "gaussian", lambda fit, mu: fit.scale),
        ("n", "poisson", lambda fit, mu: mu),
        ("I(3 * n)", "quasipoisson", lambda fit, mu: fit.scale * mu),
        ("exp(y)", "gamma", lambda fit, mu: fit.scale * mu**2),
        ("I(n > 4)", "binomial", lambda fit, mu: mu * (1 - mu)),
        ("I(n * exp(y))", gb.Tweedie(1.5), lambda fit, mu: fit.scale * mu**1.5),
    ],
)
def test_samples_have_the_fitted_mean_and_variance(response, family, variance):
    fit = gb.gam(f"{response} ~ bols(x)", draw(lambda d: d.x, 3000), family)
    draws, mu = (
        fit.sample({"x": [0.5]}, 4000).iloc[0].astype(float),
        fit.predict({"x": [0.5]})[0],
    )
    assert draws.mean() == pytest.approx(mu, rel=0.05)
    assert draws.var() == pytest.approx(variance(fit, mu), rel=0.12)


def test_samples_of_labels_and_times_and_what_has_none(arithmetic):
    fit = gb.gamboost("o ~ bols(y)", arithmetic, "propodds", mstop=20)
    shares = fit.sample(arithmetic[:1], 2000).iloc[0].value_counts(normalize=True)
    assert_allclose(
        shares[list("pqrs")], fit.predict(arithmetic[:1]).iloc[0], atol=0.03
    )
    timed = gb.gam("Surv(t, e) ~ bols(age)", arithmetic, "weibull")
    beyond = (timed.sample({"age": [60]}, 4000) > 2).mean(axis=None)
    assert beyond == pytest.approx(
        timed.survival({"age": [60]}, [2]).iloc[0, 0], abs=0.03
    )
    with pytest.raises(gb.FitError, match="no distribution to draw from"):
        gb.gam("Surv(t, e) ~ bols(age)", arithmetic, "coxph").sample()


@pytest.mark.parametrize("spread", [0, 0.6])
def test_an_interval_for_a_binomial_count(spread):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(1500), "n": rng.integers(30, 80, 1500)})
    data["dead"] = rng.binomial(data["n"], expit(rng.normal(data["x"] - 1, spread)))
    fit = gb.gam("cbind(dead, n - dead) ~ bols(x)", data[:1200], "quasibinomial")
    bands, new = fit.confint(B=20), data[1200:]
    table = bands.predict(new[["x", "n"]], observation=True)
    assert 0.93 < new["dead"].between(table["lower"], table["upper"]).mean() < 0.99
    assert_allclose(table["estimate"], fit.predict(new) * new["n"])
    assert table[:5].equals(
        bands.predict(new[["x"]][:5], observation=True, trials=new["n"][:5])
    )
    assert fit.sample(new, 50).mean(axis=None) == pytest.approx(
        new["dead"].mean(), rel=0.05
    )
    with pytest.raises(gb.FitError, match="Pass trials="):
        bands.predict(new[["x"]], observation=True)


@pytest.mark.parametrize("scale", [1.01, 1.9, 2.1, 12])
def test_the_beta_binomial_equals_scipys(scale):
    total, k = 39 / (scale - 1) - 1, np.arange(-1, 41)
    expected = stats.betabinom(40, 0.2 * total, 0.8 * total).cdf(k)
    assert_allclose(BetaBinomial(0.2, 40, scale).cdf(k), expected, atol=5e-4)


def test_samples_of_a_new_group_vary_as_groups_do():
    data = draw(lambda d: d.x).assign(id=np.arange(500) % 50)
    data["y"] += np.random.default_rng(1).normal(size=50)[data["id"]]
    fit = gb.gam("y ~ x + (1 | id)", data)
    variances = fit.sample({"x": 0.5, "id": [0, 99]}, 4000).var(axis=1)
    expected = fit.scale + np.array([0, fit.random_sd.item() ** 2])
    assert_allclose(variances, expected, rtol=0.1)
