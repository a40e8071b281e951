"""Each kind of weight, in the fit, in tuning and in both bootstraps. Simulated data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gamboost as gb
from gamboost.sklearn import GAMBoostClassifier, GAMBoostRegressor

RISKS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


@pytest.fixture
def claims():
    rng = np.random.default_rng(6)
    data = pd.DataFrame({"x": rng.random(300), "days": rng.integers(1, 1000, 300)})
    data["count"] = rng.poisson(data["days"] * np.exp(data["x"] - 3))
    return data.assign(rate=data["count"] / data["days"], copies=1 + data.index % 4)


@pytest.fixture
def cases():
    rng = np.random.default_rng(0)
    g = rng.integers(5, size=3000)
    return pd.DataFrame(
        {"g": pd.Categorical(g), "y": 1 * (rng.random(3000) < RISKS[g])}
    )


@pytest.mark.parametrize("family", [sm.families.Gaussian, sm.families.Poisson])
@pytest.mark.parametrize("kind", ["freq_weights", "var_weights"])
def test_the_joint_fit_is_statsmodels(claims, family, kind):
    weights = {kind: claims["copies"].to_numpy()}
    theirs = smf.glm("count ~ x", claims, family=family(), **weights).fit()
    scale = 1 if family is sm.families.Poisson else None
    ours = gb.gam("count ~ bols(x)", claims, family(), scale=scale, **weights)
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    assert ours.deviance == pytest.approx(theirs.deviance)


@pytest.mark.parametrize("given", ["column", "array"])
def test_exposure_is_statsmodels(claims, given):
    theirs = smf.glm(
        "count ~ x", claims, family=sm.families.Poisson(), exposure=claims["days"]
    ).fit()
    array = {"exposure": claims["days"].to_numpy()} if given == "array" else {}
    ours = gb.gam("count ~ bols(x)", claims, "poisson", **array or {"exposure": "days"})
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    assert_allclose(ours.predict(claims, **array), theirs.fittedvalues, rtol=1e-7)


@pytest.mark.parametrize("settings", [{}, {"B_mstop": 0}], ids=["joint", "nested"])
@pytest.mark.parametrize(
    ("response", "given"), [("count", "exposure"), ("rate", "var_weights")]
)
def test_intervals_with_exposures_are_as_wide_as_a_glms(
    claims, response, given, settings
):
    glm = smf.glm(
        "count ~ x", claims, family=sm.families.Poisson(), exposure=claims["days"]
    ).fit()
    res = gb.gamboost(
        f"{response} ~ bols(x)", claims, "poisson", mstop=150, **{given: "days"}
    )
    row = res.confint(B=200, **settings).params().loc["x"]
    assert row["upper"] - row["lower"] == pytest.approx(3.92 * glm.bse["x"], rel=0.2)


@pytest.mark.parametrize("settings", [{}, {"B_mstop": 2}], ids=["joint", "nested"])
def test_intervals_from_a_table_of_counts(cases, settings):
    glm = smf.logit("y ~ g", cases).fit(disp=0)
    table = cases.value_counts().reset_index()
    res = gb.gamboost("y ~ g", table, "binomial", freq_weights="count")
    limits = res.confint(B=150, **settings).params()
    assert_allclose(limits["upper"] - limits["lower"], 3.92 * glm.bse, rtol=0.25)


@pytest.mark.parametrize("kind", ["freq_weights", "merged"])
def test_tuning_holds_out_cases_and_not_whole_rows(cases, kind):
    new, table = pd.DataFrame({"g": range(5)}), cases.value_counts().reset_index()
    if kind == "merged":
        model = GAMBoostClassifier().fit(cases[["g"]], cases["y"])
        predicted = model.predict_proba(new)[:, 1]
    else:
        predicted = gb.gamboost("y ~ g", table, "binomial", **{kind: "count"}).predict(
            new
        )
    assert_allclose(predicted, cases.groupby("g", observed=True)["y"].mean(), atol=0.02)


def test_frequencies_equal_repeated_rows_in_glmboost(claims):
    long = claims.loc[claims.index.repeat(claims["copies"])]
    weighted = gb.glmboost("count ~ x + days", claims, freq_weights="copies", mstop=20)
    assert_allclose(
        weighted.params, gb.glmboost("count ~ x + days", long, mstop=20).params
    )


def test_an_exposure_as_an_offset_warns(claims):
    with pytest.warns(gb.GamboostWarning, match="on the log scale"):
        gb.gamboost("count ~ bols(x)", claims, "poisson", mstop=1, offset="days")


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("poisson", {"freq_weights": "x"}, "whole numbers"),
        ("poisson", {"weights": "copies", "freq_weights": "copies"}, "not both"),
        ("poisson", {"exposure": np.zeros(300)}, "above 0"),
        ("gaussian", {"exposure": "days"}, "needs a log link"),
    ],
)
def test_weights_that_make_no_sense(claims, family, options, message):
    with pytest.raises(ValueError, match=message):
        gb.gamboost("count ~ bols(x)", claims, family, mstop=1, **options)


@pytest.mark.parametrize("mstop", [None, 300])
def test_a_negative_binomial_size_allows_for_means_of_counts(mstop):
    rng = np.random.default_rng(0)
    n, x = rng.integers(1, 40, 600), rng.random(600)
    total = rng.negative_binomial(2 * n, 2 / (2 + np.exp(2 + x)))

    def cost(at):
        mu, size = np.exp(at[0] + at[1] * x), np.exp(at[2])
        return -stats.nbinom.logpmf(total, n * size, size / (size + mu)).sum()

    best = optimize.minimize(cost, [2, 1, 0], method="Nelder-Mead", tol=1e-9)
    call = partial(gb.gamboost, mstop=mstop) if mstop else gb.gam
    data = {"x": x, "y": total / n}
    fit = call("y ~ bols(x)", data, gb.NegativeBinomial(), var_weights=n)
    assert_allclose([*fit.params, np.log(fit.family.size)], best.x, atol=1e-4)
    assert fit.llf == pytest.approx(-best.fun)
    assert fit.resid_quantile.std() == pytest.approx(1, abs=0.1)


def test_counts_within_groups_equal_the_repeated_rows():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 30))
    table = pd.DataFrame({"site": range(30), "x": x, "y": y, "n": 50})
    rows = table.loc[table.index.repeat(50)]
    counted = gb.gam("y ~ bols(x)", table, freq_weights="n", groups="site")
    repeated = gb.gam("y ~ bols(x)", rows, groups="site")
    assert_allclose(counted.bse, repeated.bse, rtol=0.02)


@pytest.mark.parametrize("size", [np.inf, 3.0])
def test_the_likelihood_of_rates_is_that_of_their_counts(claims, size):
    family = gb.Poisson() if np.isinf(size) else gb.NegativeBinomial(size)
    fit = gb.gam("rate ~ bols(x)", claims, family, var_weights="days")
    mu, days = fit.fittedvalues, claims["days"]
    law = stats.poisson(days * mu)
    law = law if np.isinf(size) else stats.nbinom(days * size, size / (size + mu))
    assert fit.llf == pytest.approx(law.logpmf(claims["count"]).sum())


def test_a_size_from_rates_needs_their_exposures(claims):
    years, family = claims["days"] / 365, gb.NegativeBinomial()
    total = np.random.default_rng(0).negative_binomial(2 * years, 0.2)
    model = GAMBoostRegressor("bols(x)", family, method="joint")
    model.fit(claims[["x"]], total / years, years)
    assert model.results_.family.size == pytest.approx(2, rel=0.25)
    with pytest.warns(gb.GamboostWarning, match="size from weighted rates"):
        gb.gam("rate ~ bols(x)", claims, family, weights=years)


@pytest.mark.parametrize(("kind", "digits"), [("weights", 2), ("freq_weights", 16)])
def test_whole_weights_beside_shares_are_trials(claims, kind, digits):
    claims["share"] = claims["rate"].clip(0, 1).round(digits)
    found = gb.gam("share ~ bols(x)", claims, "binomial", scale=1, **{kind: "days"})
    theirs = smf.glm(
        "share ~ x", claims, family=sm.families.Binomial(), var_weights=claims["days"]
    ).fit()
    assert_allclose([found.params, found.bse], [theirs.params, theirs.bse], rtol=1e-5)


def test_frequencies_beside_rates_are_exposures(claims):
    found = gb.gam("rate ~ bols(x)", claims, "poisson", freq_weights="days")
    theirs = smf.glm(
        "count ~ x", claims, family=sm.families.Poisson(), exposure=claims["days"]
    ).fit()
    assert_allclose(found.bse, theirs.bse, rtol=1e-5)


def test_an_unlogged_offset_warns_beside_var_weights(claims):
    with pytest.warns(gb.GamboostWarning, match="on the log scale"):
        gb.gamboost(
            "count ~ bols(x)",
            claims,
            gb.NegativeBinomial(),
            offset=claims["days"] / 10,
            var_weights="copies",
            mstop=0,
        )


@pytest.fixture
def cells():
    """Simulated totals, with one row for each level."""
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"g": pd.Categorical(range(60)), "u": rng.normal(0, 0.7, 60)})
    cells["n"] = rng.integers(100, 300, 60)
    cells["s"] = rng.binomial(cells["n"], 1 / (1 + np.exp(-cells["u"])))
    cells["count"] = rng.poisson(cells["n"] * np.exp(cells["u"]))
    return cells.assign(f=cells["n"] - cells["s"], rate=cells["count"] / cells["n"])


TOTALS = [
    ("cbind(s, f)", {"family": "binomial"}),
    ("count", {"family": "poisson", "exposure": "n"}),
    ("rate", {"family": "poisson", "var_weights": "n"}),
]


@pytest.mark.parametrize(("left", "options"), TOTALS)
@pytest.mark.parametrize(
    ("call", "right"),
    [(gb.gamboost, "bols(g)"), (gb.glmboost, "g"), (gb.gam, "brandom(g)")],
)
def test_one_row_for_each_level_shows_its_effect(cells, left, options, call, right):
    found = call(f"{left} ~ {right}", cells, **options).predict(type="link")
    found -= np.log(cells["n"]) * ("exposure" in options)
    assert np.sqrt(np.mean((found - cells["u"]) ** 2)) < 0.2  # a constant has 0.6


def test_a_saturated_table_has_woolfs_standard_error(cells):
    two = cells[:2].assign(x=[0, 1])
    fit = gb.gam("cbind(s, f) ~ bols(x)", two, "binomial")
    assert fit.params["x"] == pytest.approx(np.diff(np.log(two["s"] / two["f"])).item())
    assert fit.bse["x"] == pytest.approx(np.sqrt((1 / two[["s", "f"]]).sum().sum()))


def test_holding_out_whole_cells_warns(cells):
    res = gb.gamboost("cbind(s, f) ~ bols(g)", cells[:6], "binomial", mstop=5)
    with pytest.warns(gb.GamboostWarning, match="draws whole rows"):
        res.confint(B=20, B_mstop=0, method="nested")
    outcomes = cells.melt("g", ["s", "f"], "outcome", "cases")
    counted = gb.gamboost(
        "outcome ~ bols(g)", outcomes, "binomial", freq_weights="cases", mstop=0
    )
    for model in (res[0], counted):
        with pytest.warns(gb.GamboostWarning, match="hold out whole cells"):
            model.cvrisk(gb.cv(model.weights, "kfold", B=3))


@pytest.mark.parametrize("kind", ["weights", "freq_weights", "var_weights"])
def test_rounded_shares_of_cells_are_split_too(cells, kind):
    cells["share"] = (cells["s"] / cells["n"]).round(3)
    res = gb.gamboost("share ~ bols(g)", cells, "binomial", **{kind: "n"})
    assert np.sqrt(np.mean((res.predict(type="link") - cells["u"]) ** 2)) < 0.2


def test_overdispersion_is_not_taken_for_the_effect_of_levels():
    rng = np.random.default_rng(0)
    data = {"g": np.arange(300) % 210, "y": rng.negative_binomial(2, 0.1, 300)}
    res = gb.gamboost("y ~ brandom(g)", data, "poisson")
    assert res.predict(type="link").std() < 0.1  # the logs of the counts have 0.8


def test_frequencies_of_shares_are_no_trials_unless_they_could_be():
    table = pd.DataFrame({"x": [0, 0, 0, 1, 1, 1], "y": [0, 0.5, 1] * 2})
    table["k"] = [500, 1001, 490, 360, 1000, 650]
    found = gb.gam("y ~ bols(x)", table, "quasibinomial", freq_weights="k")
    rows = table.loc[table.index.repeat(table["k"])]
    expected = smf.glm("y ~ x", rows, family=sm.families.Binomial()).fit(scale="X2")
    assert_allclose(found.bse, expected.bse, rtol=1e-5)
    with pytest.warns(gb.GamboostWarning, match="read as trials"):
        gb.gam("y ~ bols(x)", table, "binomial", freq_weights=2 * table["k"])


def test_frequencies_of_tiny_rates_are_repeats(claims):
    claims["tiny"] = claims["rate"] / claims["rate"].max() / 100
    found = gb.gam("tiny ~ bols(x)", claims, "quasipoisson", freq_weights="copies")
    rows = claims.loc[claims.index.repeat(claims["copies"])]
    assert_allclose(found.bse, gb.gam("tiny ~ bols(x)", rows, "quasipoisson").bse)


def test_rows_of_weight_0_do_not_hide_a_saturated_table(cells):
    twice = pd.concat([cells, cells], ignore_index=True)
    res = gb.gamboost("count ~ bols(g)", twice, "poisson", weights=twice.index < 60)
    assert (np.abs(res.predict(cells) - cells["count"]) < cells["count"] ** 0.5).all()


@pytest.mark.parametrize(
    ("left", "family"), [("rate", "poisson"), ("count", "quasipoisson")]
)
def test_a_saturated_table_with_unknown_noise_warns(cells, left, family):
    with pytest.warns(gb.GamboostWarning, match="cannot tell their differences"):
        gb.gamboost(f"{left} ~ bols(g)", cells, family)


@pytest.mark.parametrize(
    ("response", "family"), [("y", None), ("y", "binomial"), ("share", "binomial")]
)
@pytest.mark.parametrize("call", [gb.gam, gb.gamboost], ids=["joint", "tuned"])
def test_rounding_survey_weights_changes_next_to_nothing(cases, call, response, family):
    rng, data = np.random.default_rng(0), cases[:400].copy()
    data["x"], data["share"] = rng.random(400), rng.beta(2, 2, 400)
    people = rng.uniform(200, 2000, 400)
    exact, rounded = (
        call(f"{response} ~ g + bbs(x)", data, family, weights=w)
        for w in (people, people.round())
    )
    assert_allclose(rounded.predict(), exact.predict(), atol=2e-3)
    assert_allclose(rounded.conf_int(), exact.conf_int(), atol=2e-3)
    assert "read as sampling weights" in str(rounded.summary())


def test_the_refit_of_mboosts_estimator_has_sampling_weights(claims):
    res = gb.gamboost("rate ~ bols(x)", claims, weights="days", mstop=5)
    theirs = smf.wls("rate ~ x", claims, weights=claims["days"]).fit(cov_type="HC2")
    assert res.weights.tolist() == claims["days"].tolist()
    assert_allclose(res.refit().bse, theirs.bse, rtol=0.02)
    model = GAMBoostRegressor("x", method="joint")
    model.fit(claims[["x"]], claims["rate"], claims["copies"])
    theirs = smf.wls("rate ~ x", claims, weights=claims["copies"]).fit(cov_type="HC2")
    assert_allclose(model.results_.bse, theirs.bse, rtol=0.02)


@pytest.mark.parametrize("call", [gb.gam, partial(gb.gamboostlss, mstop=400)])
@pytest.mark.parametrize("family", ["GaussianLSS", "GammaLSS", "NegativeBinomialLSS"])
def test_var_weights_are_precisions_for_location_and_scale(call, family):
    rng = np.random.default_rng(0)
    n, x = rng.integers(1, 30, 500), rng.random(500)

    def law(at):
        mu, sigma = at[0] + at[1] * x, np.exp(at[2])
        if family == "GaussianLSS":
            return stats.norm(mu, sigma / np.sqrt(n))
        if family == "GammaLSS":
            return stats.gamma(n / sigma**2, scale=np.exp(mu) * sigma**2 / n)
        return stats.nbinom(n / sigma, 1 / (1 + sigma * np.exp(mu)))

    def cost(at):
        return -(law(at).logpmf if counts else law(at).logpdf)(drawn).sum()

    counts, drawn = "Binomial" in family, law([1, 1, -0.5]).rvs(random_state=rng)
    best = optimize.minimize(cost, [1, 1, 0], method="Nelder-Mead", tol=1e-9)
    data = {"x": x, "y": drawn / n if counts else drawn}
    fit = call({"mu": "y ~ bols(x)"}, data, family, var_weights=n)
    assert_allclose(
        fit.params[["mu: Intercept", "mu: x", "sigma: Intercept"]], best.x, atol=2e-3
    )
    assert fit.llf == pytest.approx(-best.fun, abs=1e-2)
    assert fit.resid_quantile.std() == pytest.approx(1, abs=0.1)


def test_a_mean_of_counts_with_extra_zeros_is_refused(claims):
    with pytest.raises(gb.FitError, match="takes no var_weights"):
        gb.gam("rate ~ x", claims, gb.ZeroInflatedPoissonLSS(), var_weights="days")


@pytest.fixture
def policies():
    """A year's claims are Tweedie, with the power 1.5 and the scale 2."""
    rng = np.random.default_rng(0)
    x, years = rng.random(3000), np.exp(rng.uniform(-4, 2, 3000))
    root = np.exp((1 + x) / 2)
    return pd.DataFrame(
        {"x": x, "years": years, "y": rng.gamma(rng.poisson(years * root), root)}
    )


@pytest.mark.parametrize(
    "family", [gb.Tweedie(1.4), sm.families.Tweedie(var_power=1.4)]
)
def test_a_tweedie_exposure_is_a_rate_with_var_weights(policies, family):
    theirs = smf.glm(
        "I(y / years) ~ x",
        policies,
        family=sm.families.Tweedie(var_power=1.4),
        var_weights=policies["years"],
    ).fit()
    fit = gb.gam("y ~ x", policies, family, exposure="years")
    assert_allclose(fit.params, theirs.params, rtol=1e-5)
    assert_allclose(fit.bse, theirs.bse, rtol=0.05)
    boosted = gb.gamboost("y ~ bols(x)", policies, family, exposure="years", mstop=400)
    assert_allclose(boosted.params, theirs.params, rtol=1e-4)


def test_a_new_tweedie_response_varies_as_its_exposure_says(policies, tmp_path):
    gb.gam("y ~ x", policies, gb.Tweedie(), exposure="years").confint().save(
        tmp_path / "f"
    )
    bands, new = gb.load(tmp_path / "f"), {"x": [0.0, 0.0], "years": [0.05, 20]}
    fit = bands.results
    assert (fit.family.power, fit.scale) == pytest.approx((1.5, 2), rel=0.05)
    variances = 2 * np.array(new["years"]) * np.exp(1.5)
    assert_allclose(fit.sample(new, 40_000).var(axis=1), variances, rtol=0.2)
    limits = bands.predict(new, observation=True).iloc[1]
    assert limits["upper"] - limits["lower"] == pytest.approx(
        3.92 * variances[1] ** 0.5, rel=0.1
    )


@pytest.mark.parametrize("given", ["column", "array"])
@pytest.mark.parametrize("kind", ["weights", "freq_weights", "var_weights"])
def test_an_average_over_the_fits_own_rows_is_weighted(claims, kind, given):
    claims["t"], claims.loc[0, "x"] = claims.index % 2, np.nan
    weights = "days" if given == "column" else claims["days"].to_numpy()
    with pytest.warns(gb.GamboostWarning, match="Dropped 1"):
        bands = gb.gam("rate ~ t * x", claims, **{kind: weights}).confint(B=20)
    used = claims[1:]
    for table in (None, used):
        found = bands.predict(table, mean=True)["estimate"].item()
        assert found == pytest.approx(np.average(used["rate"], weights=used["days"]))
    sides = used.assign(t=1), used.assign(t=0)
    ols = smf.wls("rate ~ t * x", used, weights=used["days"]).fit()
    expected = used["days"] @ (ols.predict(sides[0]) - ols.predict(sides[1]))
    assert bands.compare(*sides, total=True)["estimate"].item() == pytest.approx(
        expected
    )
    grid = pd.DataFrame({"t": [0, 1], "x": 0.5})
    found = bands.predict(grid, mean=True)["estimate"].item()
    assert found == pytest.approx(ols.predict(grid).mean())


def test_a_total_of_binomial_rows_counts_their_trials(cells):
    bands = gb.gam("cbind(s, f) ~ u", cells, "binomial").confint(B=20)
    for table in (None, cells):
        found = bands.predict(table, mean=True)["estimate"].item()
        assert found == pytest.approx(cells["s"].sum() / cells["n"].sum())
