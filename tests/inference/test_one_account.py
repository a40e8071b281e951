"""Every route to an interval gives the same answer, and a right one. Simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import gamboost as gb

LIMITS = ["lower", "upper"]


@pytest.fixture(scope="module")
def uneven():
    """A plateau, a weak wave, and noise that is larger in the smaller arm."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((300, 2)), columns=["x", "z"])
    data["arm"] = 1.0 * (rng.random(300) < 0.2)
    mean = data["x"].clip(upper=0.4) * 3 + 0.2 * np.sin(6 * data["z"])
    data["y"] = rng.normal(mean, 0.3 + 0.6 * data["arm"])
    fit = gb.gam("y ~ bmono(x) + s(z) + arm", data)
    return data, fit, fit.confint(B=4000)


def test_an_effect_and_a_comparison_have_the_same_limits(uneven):
    data, _, bands = uneven
    rows = data[:4].assign(x=[0.1, 0.5, 0.61, 0.95])
    effect = bands.effect("x", rows, reference=0.6)
    assert_allclose(
        bands.compare(rows, rows.assign(x=0.6))[LIMITS], effect[LIMITS], atol=1e-5
    )
    assert effect["lower"].iloc[-1] == 0


def test_get_prediction_has_the_limits_of_the_bands(uneven):
    data, fit, _ = uneven
    frame, bands = fit.get_prediction(data[:9]).summary_frame(), fit.confint()
    assert_allclose(frame.filter(like="mean_ci"), bands.predict(data[:9])[LIMITS])
    new = bands.predict(data[:9], observation=True)[LIMITS]
    assert_allclose(frame.filter(like="obs_ci"), new, atol=0.05)


def test_the_covariance_is_that_of_the_replicates(uneven):
    data, fit, bands = uneven
    assert_allclose(fit.conf_int(), bands.params()[LIMITS], atol=0.02)
    # Least squares would give the arm about 0.065.
    assert fit.bse["arm"] == pytest.approx(0.9 / data["arm"].sum() ** 0.5, rel=0.2)
    assert fit.term_tests()["pvalue"]["arm"] == pytest.approx(fit.pvalues["arm"])
    rows = data[:1].loc[[0] * 5].assign(z=np.linspace(0.01, 0.99, 5))
    contrasts = np.diff(fit.design("z", rows), axis=0)
    draws = np.diff(bands.draws(rows, exclude="x"), axis=0)
    variances = (contrasts @ fit.cov_params("z").to_numpy() * contrasts).sum(axis=1)
    assert_allclose(np.sqrt(variances), draws.std(axis=1), rtol=0.15)


def test_standard_errors_and_bands_do_not_depend_on_the_order_of_the_rows(uneven):
    data, fit, _ = uneven
    reversed_fit = gb.gam(fit.model.formula, data[::-1])
    assert_allclose(reversed_fit.bse, fit.bse, rtol=1e-3)
    assert_allclose(reversed_fit.confint().params(), fit.confint().params(), atol=0.02)


def test_directions_that_the_data_cannot_see_add_no_noise():
    rng = np.random.default_rng(0)
    data = gb.lags({"x": rng.normal(10, 5, 400), "y": rng.normal(size=400)}, "x", 21)
    bands = gb.gam("y ~ blag(x, 21, linear=True)", data.dropna()).confint(B=50)
    assert (
        np.abs(bands.effect("x", {"x": [11]}, reference=10)[LIMITS]).max(axis=None)
        < 0.5
    )


@pytest.mark.parametrize("groups", [None, "who"])
def test_a_cox_interval_does_not_depend_on_an_origin(groups):
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    whole = pd.DataFrame(
        {"x": x, "t": rng.exponential(np.exp(-x / 2)), "who": range(200)}
    )
    early = whole.assign(start=0.0, stop=whole["t"].clip(upper=0.5), late=0)
    late = whole[whole["t"] > 0.5].assign(start=0.5, stop=whole["t"], late=1)
    data = pd.concat([early, late], ignore_index=True).eval("event = 1 * (stop == t)")
    formula = "Surv(start, stop, event) ~ x + x:late"
    near, far = (
        gb.gam(formula, data.assign(x=data["x"] + origin), "coxph", groups=groups)
        for origin in (0, 6)
    )
    assert_allclose(
        far.confint(B=8000).params(), near.confint(B=8000).params(), atol=0.02
    )


def test_the_interval_of_a_mean_count_is_centred():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((400, 2)), columns=["a", "b"])
    data["n"] = rng.poisson(np.exp(-1.5 + 2 * np.sin(7 * data.a) * np.cos(6 * data.b)))
    row = (
        gb.gam("n ~ s(a, b)", data, "poisson")
        .confint()
        .predict(data, mean=True)
        .iloc[0]
    )
    error = np.sqrt(data["n"].sum()) / 400
    assert_allclose((row[LIMITS] - row["estimate"]) / error, [-1.9, 2.1], atol=0.45)


def subjects(seed, correlation=0.0, count=80, visits=8):
    rng = np.random.default_rng(seed)
    who, t = np.arange(count).repeat(visits), np.tile(np.arange(visits) / visits, count)
    root = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    level, slope = (root @ rng.normal(size=(2, count)))[:, who]
    f = level + slope * t
    return pd.DataFrame(
        {
            "id": who,
            "t": t,
            "y": rng.normal(f, 0.3),
            "n": rng.poisson(np.exp(1.5 + f / 2)),
        }
    )


def test_anova_tests_a_correlation_of_random_effects():
    def p_value(data, response="y", family=None):
        sides = "(1 + t || id)", "(1 + t | id)"
        fits = (gb.gam(f"{response} ~ t + {side}", data, family) for side in sides)
        return gb.anova(*fits)["pvalue"].iloc[-1]

    assert p_value(subjects(0, 0.8)) < 1e-6
    assert p_value(subjects(0, 0.9, 200), "n", "poisson") < 0.01
    assert 0.3 < np.mean([p_value(subjects(seed)) for seed in range(12)]) < 0.7


def test_anova_compares_huber_fits_beside_a_series():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(200), "t": np.arange(200)})
    data["y"] = data["x"] + 0.3 * rng.standard_t(4, 200)
    fits = (gb.gam(f"y ~ {x}ar1(t)", data, gb.Huber()) for x in ("", "x + "))
    assert gb.anova(*fits)["pvalue"].iloc[-1] < 1e-6


@pytest.mark.parametrize(
    "term",
    ["(1 + t | id)", "brandom(id) %X% bbs(t, knots=1)", "s(t, id, bs='fs', k=4)"],
)
def test_a_new_subjects_interval_has_the_spread_of_subjects(term):
    bands = gb.gam(f"y ~ t + {term}", subjects(1)).confint(B=200)
    for new, exclude in (({"t": [0.5], "id": [-1]}, None), ({"t": [0.5]}, 1)):
        row = bands.predict(new, observation=True, exclude=exclude).iloc[0]
        assert row["upper"] - row["lower"] == pytest.approx(4 * 1.34**0.5, rel=0.2)


@pytest.mark.parametrize(("response", "family"), [("y", None), ("n", "poisson")])
def test_quantile_residuals_beside_subjects_are_standard_normal(response, family):
    fit = gb.gam(f"{response} ~ t + (1 + t || id)", subjects(2, 0, 400, 3), family)
    assert fit.resid_quantile.std() == pytest.approx(1, abs=0.06)


def test_the_median_of_tied_counts_rejects_no_more_than_it_should():
    rng, g = np.random.default_rng(0), np.repeat(["a", "b"], 100)

    def p_value(shift):
        y = rng.poisson(2.7 + shift * (g == "b"))
        return gb.gam("y ~ g", {"y": y, "g": g}, gb.Quantile(0.5)).pvalues.iloc[1]

    assert np.mean([p_value(0) < 0.05 for _ in range(60)]) < 0.1
    assert p_value(3) < 0.001


def test_a_quantiles_frequency_weights_are_repeated_rows(train):
    counts = train.index % 3 + 1
    counted = gb.gam("y ~ x1 + z", train, gb.Quantile(0.75), freq_weights=counts)
    repeated = gb.gam(
        "y ~ x1 + z", train.loc[train.index.repeat(counts)], gb.Quantile(0.75)
    )
    assert_allclose(np.log(counted.pvalues), np.log(repeated.pvalues), rtol=0.05)


@pytest.mark.parametrize(
    ("days", "season"),
    [(1461, "s(time)"), (4000, "s(time)"), (1461, "bbs(doy, cyclic=True)")],
)
def test_a_lagged_exposure_does_not_take_the_season(days, season):
    rng, time = np.random.default_rng(5), np.arange(days)
    winter = np.cos(2 * np.pi * time / 365)
    temp = 13 - 9 * winter + lfilter([2.1], [1, -0.7], rng.normal(size=days))
    deaths = rng.poisson(np.exp(6 + 0.15 * winter))
    data = gb.lags(
        {"time": time, "doy": time % 365, "temp": temp, "y": deaths}, "temp", 21
    )
    fit = gb.gam(f"y ~ {season} + blag(temp, 21)", data.dropna(), "poisson")
    # The season would give it 0.27.
    assert (
        abs(fit.effect("temp", {"temp": [4]}, reference=20)["estimate"].item()) < 0.05
    )
