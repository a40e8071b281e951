"""The joint fit of a transformation model. Simulated data, but for the collisions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import gamboost as gb

LEVELS = np.array([0.1, 0.5, 0.9])
GRID = pd.DataFrame({"x": np.linspace(0.05, 0.95, 10)})


def joint(formula, data, *link, **options):
    return gb.ctm(formula, data, *link, method="joint", **options)


def draw(quantile, rows=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((rows, 2)), columns=["x", "z"])
    data["g"] = rng.choice(list("abc"), rows)
    return data.assign(y=quantile(rng.random(rows), data["x"]))


def normal(q, x):
    return 1 + 2 * x + stats.norm.ppf(q)


def skewed(q, x):
    return np.sin(4 * x) + (0.3 + 0.5 * x) * stats.gamma.ppf(q, 3)


def error(fit, quantile):
    truth = quantile(LEVELS, GRID.to_numpy())
    return np.sqrt(np.mean((fit.quantile(GRID, LEVELS).to_numpy() - truth) ** 2))


def test_a_model_that_is_linear_in_the_response_is_the_normal_linear_model():
    data = draw(normal)
    theirs = smf.ols("y ~ x + z", data).fit()
    ours = joint("bmono(y, lam=1e12) ~ bols(x) + bols(z)", data)
    sd = np.sqrt(theirs.ssr / len(data))
    expected = theirs.fittedvalues.to_numpy()[:, None] + sd * stats.norm.ppf(LEVELS)
    assert_allclose(ours.quantile(q=LEVELS), expected, atol=1e-3)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-3)
    assert ours.aic == pytest.approx(theirs.aic + 2, abs=0.01)  # it counts the variance
    assert_allclose(ours.resid, theirs.resid / sd, atol=1e-3)


@pytest.mark.parametrize(
    ("link", "law"),
    [("probit", stats.norm), ("logit", stats.logistic), ("cloglog", stats.gumbel_l)],
)
def test_a_straight_transformation_gives_each_link_its_own_distribution(link, law):
    data = draw(lambda q, x: 3 + 2 * law.ppf(q))
    fit = joint("bmono(y, knots=0, degree=1) ~ 1", data, link)
    theirs = law(*law.fit(data["y"]))
    assert fit.llf == pytest.approx(theirs.logpdf(data["y"]).sum(), abs=1e-4)
    assert_allclose(fit.quantile(GRID, LEVELS).iloc[0], theirs.ppf(LEVELS), atol=1e-3)


def test_with_a_factor_a_straight_transformation_is_a_normal_for_each_level():
    data = draw(normal).assign(y=lambda d: d["y"] * (1 + (d["g"] == "b")))
    fit = joint("bmono(y, knots=0, degree=1) ~ g", data)
    groups = data.groupby("g")["y"]
    expected = groups.mean() + groups.std(ddof=0) * stats.norm.ppf(0.9)
    found = fit.quantile({"g": list("abc")}, 0.9).iloc[:, 0]
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
def test_several_terms_find_the_truth_and_the_nil_effect(link):
    fit = joint("bmono(y) ~ s(x) + s(z) + g", draw(skewed), link)
    rows = GRID.assign(z=0.5, g="a")
    gaps = fit.quantile(rows, LEVELS) - skewed(LEVELS, GRID.to_numpy())
    assert np.sqrt((gaps**2).mean(axis=None)) < 0.25
    p = fit.term_tests()["pvalue"]
    assert p["s(x)"] < 1e-6
    assert p.drop("s(x)").min() > 0.02
    assert stats.kstest(fit.resid_quantile, "norm").pvalue > 0.2
    assert fit.plot_diagnostics().axes


def test_the_distribution_function_never_falls_and_a_shape_holds():
    data = draw(lambda q, x: np.sin(5 * x) + 3 * x + stats.t.ppf(q, 2) * x, 150)
    fit = joint("bmono(y) ~ s(x, constraint='increasing') + bbs(z) + g", data)
    rng = np.random.default_rng(1)
    corners = data[["x", "z", "g"]].apply(lambda v: rng.permutation(v))
    coefficients = np.column_stack(fit._fit.link(fit._fit.model.rows(corners)[1]))
    assert np.diff(coefficients).max() < 0  # those of -h, before any rounding is mended
    assert np.diff(fit.cdf(corners, np.linspace(-30, 30, 200))).min() >= 0
    along = pd.DataFrame({"x": np.linspace(*data["x"].agg(["min", "max"]), 100)})
    curves = fit.quantile(along.assign(z=0.9, g="c"), LEVELS)
    assert np.diff(curves, axis=0).min() > -1e-7


def test_bands_hold_the_quantiles_and_are_no_wider_than_they_need_be():
    fit = joint("bmono(y) ~ s(x)", draw(normal))
    table = fit.confint().quantile(GRID, LEVELS)
    lower, upper = (table.xs(side, axis=1, level=1) for side in ("lower", "upper"))
    truth = normal(LEVELS, GRID.to_numpy())
    assert ((lower < truth) & (truth < upper)).mean(axis=None) > 0.85
    # A normal linear model's are about 0.25 wide.
    assert 0.2 < (upper - lower).mean(axis=None) < 0.45


def test_small_counts_get_the_probabilities_of_whole_numbers():
    data = draw(lambda q, x: stats.poisson.ppf(q, 1 + 3 * x), 2000)
    fit, truth = joint("bmono(y) ~ s(x)", data), stats.poisson(1 + 3 * GRID.to_numpy())
    values = np.arange(4)
    assert_allclose(fit.cdf(GRID, values), truth.cdf(values), atol=0.06)
    assert_allclose(fit.cdf(GRID, values + 0.4), truth.cdf(values), atol=0.06)
    assert_allclose(fit.pdf(GRID, values), truth.pmf(values), atol=0.06)
    assert (fit.quantile(GRID, 0.5).to_numpy() == truth.median()).mean() >= 0.8
    assert fit.llf == pytest.approx(gb.gam("y ~ s(x)", data, "poisson").llf, abs=12)
    assert stats.kstest(fit.resid_quantile, "norm").pvalue > 0.05
    assert "0, 1, 2, 3" in str(fit.summary())


def test_a_heap_at_zero_is_an_atom_with_nothing_below_it():
    def rain(q, x):
        return np.maximum(2 * x - 0.5 + stats.norm.ppf(q), 0) ** 2

    fit = joint("bmono(y) ~ s(x)", draw(rain, 1500))
    dry = stats.norm.cdf(0.5 - 2 * GRID.to_numpy())
    assert_allclose(fit.cdf(GRID, 0), dry, atol=0.06)
    assert fit.sample(GRID, 200).min(axis=None) == 0
    assert error(fit, rain) < 0.25


def test_a_chance_tie_changes_nothing():
    data = draw(skewed)
    nearly, tied = data.copy(), data.copy()
    nearly.loc[0, "y"], tied.loc[0, "y"] = data["y"][1] + 1e-6, data["y"][1]
    first, second = (joint("bmono(y) ~ s(x)", d) for d in (nearly, tied))
    assert_allclose(
        first.quantile(GRID, LEVELS), second.quantile(GRID, LEVELS), atol=1e-3
    )


def test_outliers_and_heavy_tails_leave_the_body_alone():
    data = draw(skewed)
    data.loc[:2, "y"] = [1e6, -1e4, 300]
    assert error(joint("bmono(y) ~ s(x)", data), skewed) < 0.17

    def cauchy(q, x):
        return 4 * np.sin(4 * x) + 0.5 * stats.cauchy.ppf(q)

    assert error(joint("bmono(y) ~ s(x)", draw(cauchy)), cauchy) < 0.5


def test_weights_are_copies_and_units_do_not_matter():
    data = draw(skewed, 200).assign(w=np.arange(200) % 2 + 1)
    formula = "bmono(y, knots=0, degree=1) ~ bols(x)"
    weighted = joint(formula, data, freq_weights="w")
    copied = joint(formula, data.loc[data.index.repeat(data["w"])])
    assert_allclose(
        weighted.quantile(GRID, LEVELS), copied.quantile(GRID, LEVELS), atol=1e-3
    )
    plain, scaled = (joint(f"bmono({y}) ~ s(x)", data) for y in ("y", "I(1e5 * y - 7)"))
    assert_allclose((scaled.predict() + 7) / 1e5, plain.predict(), atol=1e-3)


def test_a_random_effect_shifts_and_a_new_group_widens_the_range():
    rng, ids = np.random.default_rng(0), np.arange(600) % 60
    data = draw(normal).assign(id=ids.astype(str))
    data["y"] += rng.normal(0, 1.5, 60)[ids]
    fit = joint("bmono(y) ~ s(x) + (1 | id)", data)
    assert fit.random_sd.item() == pytest.approx(1.5, rel=0.25)
    rows = fit.confint(B=200).predict({"x": 0.5, "id": ["0", "new"]}, observation=True)
    assert_allclose(
        rows["upper"] - rows["lower"], 3.92 * np.sqrt([1.1, 3.25]), rtol=0.2
    )


def test_a_boosted_model_has_the_joint_fit_and_its_bands():
    data = draw(skewed, 300)
    res = gb.ctm("bmono(y) ~ bbs(x)", data, mstop=30)
    refit, bands = res.refit(), res.confint(B=40)
    assert "Joint transformation model" in str(refit.summary())
    assert_allclose(
        refit.predict(), joint("bmono(y) ~ bbs(x)", data).predict(), atol=0.02
    )
    assert bands.method == "joint"
    assert_allclose(bands.predict()["estimate"], refit.predict())
    assert res.plot(bands=bands).axes
    assert res.plot(bands=bands, effects=True).axes
    assert res.confint(B=2, B_mstop=0).method == "nested"


def test_settings_of_boosting_are_refused():
    with pytest.raises(gb.FitError, match="mstop is a setting of boosting"):
        joint("bmono(y) ~ s(x)", draw(normal), mstop=10)


@pytest.mark.slow
def test_held_out_days_of_the_collisions(beside):
    days = beside("dvc.csv")
    formula = "bmono(collisions) ~ bbs(doy, cyclic=True, boundary_knots=(0, 365))"
    scores, inside = [], []
    for fold in range(5):
        train, test = days[days.index % 5 != fold], days[days.index % 5 == fold]
        fits = joint(formula, train), gb.ctm(formula, train)
        scores.append([fit.score(test) for fit in fits])
        low, high = fits[0].quantile(test, [0.05, 0.95]).to_numpy().T
        inside += list(test["collisions"].between(low, high))
    ours, boosted = np.mean(scores, axis=0)
    assert ours < boosted + 0.01
    assert 0.85 < np.mean(inside) < 0.95
