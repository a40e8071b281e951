"""The dispersion, the log-likelihood and the AIC. Simulated data.

The pinned values are those of R's MASS and mgcv on the same rows.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import gamboost as gb


@pytest.mark.parametrize("scale", ["X2", 2.5])
@pytest.mark.parametrize("family", [sm.families.Poisson, sm.families.Gaussian])
def test_scale_is_statsmodels(train, family, scale):
    theirs = smf.glm("spread ~ x1", train, family=family()).fit(scale=scale)
    ours = gb.gam("spread ~ bols(x1)", train, family(), scale=scale)
    assert_allclose([ours.scale, *ours.bse], [theirs.scale, *theirs.bse], rtol=1e-5)
    assert ("(estimated)" if scale == "X2" else "(given)") in str(ours.summary())


def test_a_large_given_scale_widens_the_bands(train):
    fit = gb.gam("count ~ bols(x1)", train, "poisson", scale=np.float32(9))
    limits = fit.confint(B=8000).params()
    assert_allclose(limits["upper"] - limits["lower"], 3.92 * fit.bse, rtol=0.12)


def test_a_given_scale_is_that_of_the_likelihood(train):
    fit = gb.gam("y ~ bbs(x1)", train, scale=4)
    assert fit.llf == pytest.approx(stats.norm.logpdf(fit.resid, 0, 2).sum())


@pytest.mark.parametrize("spelling", ["exposure", "rate", "tweedie", "successes"])
def test_one_event_where_none_was_expected_leaves_the_scale(spelling):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(2000), "e": rng.uniform(0.5, 1, 2000)})
    data["y"] = rng.poisson(data["e"] * np.exp(data["x"] - 1))
    data.loc[0, ["e", "y"]] = 1e-4, 0
    left, options = {
        "exposure": ("y", {"family": "quasipoisson", "exposure": "e"}),
        "rate": (
            "I(1000 * y / e)",
            {"family": "poisson", "var_weights": "e", "scale": "X2"},
        ),
        "tweedie": ("I(y / e)", {"family": gb.Tweedie(1.05), "var_weights": "e"}),
        "successes": (
            "cbind(y, 20 - y)",
            {"family": "binomial", "offset": np.log(data["e"])},
        ),
    }[spelling]
    before = gb.gam(f"{left} ~ bbs(x)", data, **options)
    data.loc[0, "y"] = 1
    after = gb.gam(f"{left} ~ bbs(x)", data, **options)
    assert after.dispersion > 5 * before.dispersion
    assert after.scale == pytest.approx(before.scale, rel=0.03)
    if spelling == "exposure":
        assert after.scale == pytest.approx(1, abs=0.1)


@pytest.fixture
def steep():
    """Binary responses, one of which is a great surprise."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(-4, 4, 500), "n": 1})
    data["y"] = 1.0 * (rng.logistic(3 * data["x"]) > 0)
    data.loc[0, ["x", "y"]] = -4, 1
    return data


@pytest.mark.parametrize("terms", ["bols(x)", "bbs(x)"])
@pytest.mark.parametrize("copies", [None, np.full(500, 2)], ids=["rows", "repeats"])
def test_one_fraction_or_one_merged_row_is_still_binary(steep, terms, copies):
    steep.loc[1, "n"] = 2
    merged = gb.gam(f"cbind(n * y, n - n * y) ~ {terms}", steep, "binomial")
    steep.loc[steep["x"].abs().idxmin(), "y"] = 0.5
    fraction = gb.gam(f"y ~ {terms}", steep, "binomial", freq_weights=copies)
    assert_allclose([merged.scale, fraction.scale], 1, atol=0.02)
    assert fraction.df_resid > 490 * (1 if copies is None else 2)


@pytest.mark.parametrize("noise", [0, 1e-15, 3e-8])
def test_shares_keep_their_trials_however_they_were_computed(noise):
    rng = np.random.default_rng(0)
    n, t = rng.integers(20, 200, 400), rng.integers(0, 2, 400)
    p = (rng.binomial(n, 0.4) / n).round(3) * (1 + noise)
    theirs = sm.GLM(p, sm.add_constant(t), sm.families.Binomial(), var_weights=n).fit()
    ours = gb.gam("p ~ bols(t)", {"p": p, "t": t}, "binomial", weights=n)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    assert "read as numbers of trials" in str(ours.summary())


def test_rounding_a_rate_does_not_switch_the_model():
    rng = np.random.default_rng(0)
    x, people = rng.random(200), rng.integers(20_000, 200_000, 200)
    rate = rng.poisson(people * 0.005 * np.exp(0.1 * x)) / people * 1e5
    options = {"family": "poisson", "var_weights": people / people.sum()}
    for digits in (0, 1):
        fit = gb.gam("r ~ bbs(x)", {"x": x, "r": rate.round(digits)}, **options)
        assert fit.scale == pytest.approx(1e5 / people.sum(), rel=0.2)


@pytest.mark.parametrize(
    "family",
    [
        sm.families.Poisson(sm.families.links.Sqrt()),
        sm.families.NegativeBinomial(alpha=0.5),
    ],
)
def test_rates_under_a_statsmodels_family(train, family):
    train["rate"] = train["count"] / train["exposure"]
    theirs = smf.glm(
        "rate ~ x1", train, family=family, var_weights=train["exposure"]
    ).fit()
    ours = gb.gam("rate ~ bols(x1)", train, family, var_weights="exposure")
    assert ours.deviance == pytest.approx(theirs.deviance)
    assert np.isfinite(ours.aic)


class TheirGamma(sm.families.Gamma):
    """As a subclass, it is not replaced by our own."""


def test_an_estimated_size_counts_in_the_criteria(train):
    fit = gb.gam("spread ~ bols(x1)", train, gb.NegativeBinomial())
    assert_allclose([fit.aic, fit.bic], [2777.5132, 2790.704], atol=2e-3)
    boosted = gb.gamboost("spread ~ bols(x1)", train, gb.NegativeBinomial(), mstop=200)
    assert boosted.aic == pytest.approx(2777.5132, abs=2e-3)


@pytest.mark.parametrize("family", ["gamma", TheirGamma(sm.families.links.Log())])
def test_a_gamma_likelihood_is_at_the_most_likely_shape(train, family):
    fit = gb.gam("cost ~ bols(x1)", train, family)
    assert_allclose([fit.llf, fit.aic], [-1127.2529, 2 * 1127.2529 + 6], atol=1e-3)


def test_a_tweedie_aic_counts_its_scale_and_its_power(train):
    for family, count in ((gb.Tweedie(), 4), (gb.Tweedie(1.4), 3)):
        fit = gb.gam("I(case * cost) ~ bols(x1)", train, family)
        assert fit.aic + 2 * fit.llf == pytest.approx(2 * count)


@pytest.mark.parametrize(
    ("formula", "theirs", "slack"),
    [
        ("y ~ bols(x1) + brandom(id)", 1890.906, 0.3),
        ("z ~ bols(x1) + brandom(id)", 1703.942, 0.01),
        ("y ~ bbs(x1, knots=20) + bbs(x2, knots=20)", 1800.962, 1.3),
    ],
)
def test_the_aic_allows_for_smoothing_parameters(train, formula, theirs, slack):
    """mgcv has a further term of second order."""
    assert theirs - slack < gb.gam(formula, train).aic < theirs + 0.01
