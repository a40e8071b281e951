import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gamboost as gb
from gamboost.families.builtin.scores import ThresholdScore
from gamboost.families.catalogue import as_family

F, L = sm.families, sm.families.links
GLMS = [
    ("y", F.Gaussian()),
    ("cost", F.Gaussian(L.Log())),
    ("count", F.Poisson()),
    ("count", F.Poisson(L.Sqrt())),
    ("more", F.Poisson(L.Identity())),
    ("case", F.Binomial()),
    ("case", F.Binomial(L.Probit())),
    ("case", F.Binomial(L.CLogLog())),
    ("case", F.Binomial(L.Cauchy())),
    ("case", F.Binomial(L.LogLog())),
    ("cost", F.Gamma(L.Log())),
    ("cost", F.Gamma()),
    ("cost", F.InverseGaussian(L.Log())),
    ("spread", F.NegativeBinomial(alpha=0.5)),
    ("count", F.Tweedie(var_power=1.4)),
]


def name(value):
    return (
        f"{type(value).__name__}-{type(value.link).__name__}"
        if hasattr(value, "variance")
        else str(value)
    )


@pytest.mark.filterwarnings("ignore:.*does not respect the domain")
@pytest.mark.parametrize(("response", "family"), GLMS, ids=name)
def test_linear_terms_reach_the_glm(train, response, family):
    train = train.assign(more=train["count"] + 3, o=train["z"] / 500, w=train["w"] + 1)
    glm = smf.glm(
        f"{response} ~ x1 + x2 + g",
        train,
        family=family,
        freq_weights=train["w"],
        offset=train["o"],
    ).fit(tol=1e-13)
    formula = f"{response} ~ bols(x1) + bols(x2) + bols(g)"
    res = gb.gamboost(formula, train, family, weights="w", offset="o", mstop=1500)
    assert_allclose(res.params[glm.params.index], glm.params, atol=2e-5)
    if isinstance(family, F.Poisson | F.Binomial | F.NegativeBinomial):
        assert res.llf == pytest.approx(glm.llf)
        assert res.risk[-1] == pytest.approx(-glm.llf)


def test_successes_and_failures(train):
    train["misses"] = train["spread"] + (train["count"] == 0)
    glm = smf.glm("count + misses ~ x1", train, family=F.Binomial()).fit()
    for left in ("cbind(count, misses)", "count + misses"):
        res = gb.gamboost(f"{left} ~ bols(x1)", train, "binomial", mstop=400)
        assert_allclose(res.params, glm.params, atol=1e-6)
        assert res.llf == pytest.approx(glm.llf)


def test_every_spelling_of_a_binary_response(train):
    case = train["case"]
    expected = gb.gamboost("case ~ bbs(x1)", train, "binomial", mstop=20).fittedvalues
    words = case.map({0: "no", 1: "yes"})
    ordered = pd.Categorical(case.map({0: "well", 1: "ill"}), ["well", "ill"])
    for values in (case == 1, words, ordered):
        res = gb.gamboost(
            "case ~ bbs(x1)", train.assign(case=values), "binomial", mstop=20
        )
        assert_allclose(res.fittedvalues, expected)
    assert "'ill' against 'well'" in str(res.summary())


@pytest.mark.parametrize(
    ("response", "family"),
    [
        *[(response, as_family(family)) for response, family in GLMS],
        ("spread", gb.NegativeBinomial(2.0)),
        ("y", gb.Quantile(0.8)),
        ("y", gb.Expectile(0.2)),
        ("y", gb.Laplace()),
        ("y", gb.Huber(0.7)),
        (["time", "event"], gb.CoxPH()),
    ],
    ids=str,
)
def test_gradient_is_the_derivative_of_the_loss(train, response, family):
    y = train.assign(more=train["count"])[response].to_numpy(float)[:40]
    f = np.random.default_rng(0).uniform(0.2, 1.0, 40)
    slopes = [
        (family.loss(y, f - h).sum() - family.loss(y, f + h).sum()) / 2e-6
        for h in 1e-6 * np.eye(40)
    ]
    factor = 2 if family == gb.Gaussian() else 1  # the residual, by convention
    assert_allclose(factor * family.negative_gradient(y, f), slopes, atol=1e-5)


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
@pytest.mark.parametrize("score", ["log", "brier"])
def test_gradient_of_a_scoring_rule(link, score):
    rng, family = np.random.default_rng(0), ThresholdScore(link, score)
    y, f = rng.choice([-1.0, 1.0], (30, 1)), rng.normal(size=(30, 1))
    slopes = (family.loss(y, f - 1e-6) - family.loss(y, f + 1e-6)) / 2e-6
    assert_allclose(family.negative_gradient(y, f)[:, 0], slopes, atol=1e-6)


@pytest.mark.parametrize(
    ("response", "family", "log_density"),
    [
        ("y", gb.GaussianLSS(), lambda y, m, s: stats.norm.logpdf(y, m, s)),
        (
            "cost",
            gb.GammaLSS(),
            lambda y, m, s: stats.gamma.logpdf(y, s**-2, scale=m * s**2),
        ),
        (
            "spread",
            gb.NegativeBinomialLSS(),
            lambda y, m, s: stats.nbinom.logpmf(y, 1 / s, 1 / (1 + s * m)),
        ),
    ],
)
def test_loss_and_gradients_of_location_and_scale(train, response, family, log_density):
    y, f = (
        train[response].to_numpy(float),
        np.random.default_rng(0).normal(0, 0.5, (2, 600)),
    )
    assert_allclose(family.loss(y, f), -log_density(y, *family.response(f)))
    for k, h in enumerate(1e-6 * np.eye(2)[:, :, None]):
        slopes = (family.loss(y, f - h) - family.loss(y, f + h)) / 2e-6
        assert_allclose(family.negative_gradient(y, f, k), slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "family", [gb.Gaussian(), gb.Quantile(0.9), gb.Expectile(0.8), gb.Huber()], ids=str
)
def test_the_fit_has_the_units_of_the_response(train, family):
    small, large = (
        gb.gamboost("y ~ bmono(x1) + bbs(x2)", train.assign(y=train["y"] * k), family)
        for k in (1, 1000)
    )
    assert small.mstop == large.mstop > 10
    assert_allclose(large.fittedvalues, 1000 * small.fittedvalues, atol=1e-6)


def test_a_quantile_fit_is_calibrated():
    rng = np.random.default_rng(0)
    x = rng.random(11_000)
    data = pd.DataFrame({"x": x, "y": 50 * np.sin(5 * x) + rng.gamma(2, 5 + 20 * x)})
    res = gb.gamboost(
        "y ~ bbs(x, boundary_knots=(0, 1))", data[:1000], gb.Quantile(0.9)
    )
    assert (data["y"][1000:] < res.predict(data[1000:])).mean() == pytest.approx(
        0.9, abs=0.025
    )


def test_adaptive_huber_resists_outliers(train):
    train["y"] = 2 * train["x1"] + 0.1 * train["z"] + 500 * (train.index % 20 == 0)
    assert gb.gamboost("y ~ bols(x1)", train, gb.Huber()).params["x1"] == pytest.approx(
        2, abs=0.1
    )


@pytest.mark.parametrize(
    "family",
    [gb.Poisson(), gb.Gamma(), gb.Expectile(0.2), gb.Huber(0.5), gb.Quantile(0.3)],
    ids=str,
)
def test_with_an_offset_the_start_minimises_the_risk(train, family):
    res = gb.gamboost("cost ~ bbs(x1) + offset(z)", train, family, mstop=0)
    best = optimize.minimize_scalar(
        lambda c: family.loss(train["cost"], c + train["z"]).sum()
    )
    assert res.risk[0] == pytest.approx(best.fun, rel=1e-8)


def test_negative_binomial_reaches_maximum_likelihood(train):
    expected = smf.negativebinomial("spread ~ x1", train).fit(
        disp=0, gtol=1e-9, maxiter=200
    )
    res = gb.gamboost("spread ~ bols(x1)", train, "negative_binomial", mstop=300)
    assert_allclose([*res.params, 1 / res.family.size], expected.params, rtol=1e-4)


def test_cox_with_ties_and_weights_reaches_statsmodels(train):
    train["time"] = train["time"].round(1) + 0.1
    repeated = train.loc[train.index.repeat(train["w"])]
    expected = sm.PHReg(
        repeated["time"], repeated[["x1", "x2"]], repeated["event"], ties="breslow"
    ).fit()
    res = gb.gamboost(
        "Surv(time, event) ~ bols(x1) + bols(x2)",
        train,
        gb.CoxPH(),
        weights="w",
        mstop=800,
    )
    assert_allclose(res.params[["x1", "x2"]], expected.params, atol=1e-6)
    assert res.llf == pytest.approx(expected.llf)

    hazard = np.exp(repeated[["x1", "x2"]].to_numpy() @ expected.params)
    deaths = repeated["time"][(repeated["event"] == 1) & (repeated["time"] <= 1.05)]
    baseline = sum(1 / hazard[repeated["time"] >= t].sum() for t in deaths)
    curve = res.survival({"x1": [0.5], "x2": [0.2]}, times=[0, 1.05])
    assert_allclose(
        curve.iloc[0],
        [1, np.exp(-baseline * np.exp(expected.params @ [0.5, 0.2]))],
        rtol=1e-5,
    )


class Squares(gb.Family):
    def loss(self, y, f):
        return (y - f) ** 2

    def negative_gradient(self, y, f):
        return 2 * (y - f)


def test_a_users_own_loss_gets_start_step_and_resampling(train):
    own, built_in = (
        gb.gamboost("y ~ bmono(x1) + bols(x2)", train, family)
        for family in (Squares(), None)
    )
    assert own.mstop == built_in.mstop
    assert_allclose(own.fittedvalues, built_in.fittedvalues, atol=1e-7)
    assert_allclose(
        own.confint(B=5, B_mstop=0).params(),
        built_in.confint(B=5, B_mstop=0).params(),
        atol=1e-7,
    )


@pytest.mark.parametrize(
    ("formula", "family", "error", "message"),
    [
        ("y ~ x1", "poisson", gb.DataError, "'y' must be 0 or more"),
        ("count ~ x1", "gamma", gb.DataError, "'count' must be positive"),
        ("count ~ x1", "binomial", gb.DataError, "'count' must be 0 or 1"),
        ("g ~ x1", "binomial", gb.DataError, "4 classes"),
        ("I(0 * case) ~ x1", "binomial", gb.DataError, "one class"),
        ("g ~ x1", None, gb.DataError, "'g' must hold numbers"),
        ("time ~ x1", "coxph", gb.FormulaError, "Surv"),
        ("Surv(time, event) ~ x1", None, gb.FormulaError, "CoxPH"),
        ("Surv(time, 2 * event) ~ x1", "coxph", gb.DataError, "status == 2"),
        ("y ~ x1", "poison", gb.FitError, "Did you mean 'poisson'"),
        ("y ~ x1", gb.Poisson, gb.FitError, r"Poisson\(\)"),
        ("y ~ x1", gb.GaussianLSS(), gb.FitError, "gamboostlss"),
    ],
)
def test_a_response_that_does_not_suit_is_named(train, formula, family, error, message):
    with pytest.raises(error, match=message):
        gb.gamboost(formula, train, family, mstop=1)


def test_shares_weighted_by_their_trials_are_successes_and_failures(train):
    train = train.assign(n=train["count"] + 5, share=lambda d: d["count"] / d["n"])
    shares = gb.gamboost("share ~ x1", train, "binomial", weights="n", mstop=30)
    counts = gb.gamboost("cbind(count, n - count) ~ x1", train, "binomial", mstop=30)
    assert shares.llf == pytest.approx(counts.llf)
    assert_allclose(
        *(res.confint(B=5, B_mstop=0).effect(0) for res in (shares, counts))
    )


def test_a_subclass_of_a_built_in_family_has_its_own_loss(train):
    class Doubled(gb.Gaussian):
        def loss(self, y, f):
            return 2 * (y - f) ** 2

    doubled, plain = (
        gb.gamboost("y ~ x1", train, f, mstop=5) for f in (Doubled(), None)
    )
    assert_allclose(doubled.risk, 2 * plain.risk)


def test_a_statsmodels_family_is_used_without_its_past(train):
    def family():
        return sm.families.Binomial(sm.families.links.LogLog())

    counts = np.column_stack(
        [train["count"], 40 + train.index % 7 - train["count"]]
    ).clip(0)
    data, used = train.assign(s=counts[:, 0], f=counts[:, 1]), family()
    glm = sm.GLM(counts, sm.add_constant(data["x1"]), used).fit()
    fit = gb.gam("cbind(s, f) ~ bols(x1)", data, used)
    assert fit.llf == pytest.approx(glm.llf)
    assert_allclose(fit.params, glm.params, rtol=1e-5)


def test_the_options_of_a_statsmodels_family_are_shown_and_kept(train):
    tweedie = sm.families.Tweedie(var_power=1.37)
    res = gb.gamboost("count ~ bols(x1)", train, tweedie, mstop=5)
    tweedie.var_power = 1.9
    assert "var_power=1.37" in str(res.summary())
    with pytest.raises(gb.FitError, match="variance"):
        gb.gamboost("count ~ bols(x1)", train, tweedie, mstop=5)
    counts = sm.families.NegativeBinomial(alpha=0.3)
    assert "alpha=0.3" in repr(gb.gamboost("count ~ x1", train, counts, mstop=1).family)


def test_a_family_defined_outside_any_module_fits(train):
    names = {"gb": gb}
    exec(
        "class Squares(gb.Family):\n"
        "    def loss(self, y, f): return (y - f) ** 2 / 2\n"
        "    def negative_gradient(self, y, f): return y - f",
        names,
    )
    res = gb.gamboost("y ~ bols(x1)", train, names["Squares"](), mstop=1, nu=1)
    assert res.params["x1"] == pytest.approx(np.polyfit(train["x1"], train["y"], 1)[0])
