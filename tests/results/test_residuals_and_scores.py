"""Residuals, scores and the names that statsmodels has, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import gamboost as gb

LINKS = sm.families.links
GLMS = {
    "gaussian": ("y", sm.families.Gaussian()),
    "poisson": ("count", sm.families.Poisson()),
    "probit": ("case", sm.families.Binomial(LINKS.Probit())),
    "trials": ("count + misses", sm.families.Binomial()),
    "gamma": ("cost", sm.families.Gamma(LINKS.Log())),
    "inverse": ("cost", sm.families.InverseGaussian(LINKS.Log())),
    "counts": ("spread", sm.families.NegativeBinomial(alpha=0.5)),
}


@pytest.fixture(params=GLMS)
def pair(request, train):
    response, family = GLMS[request.param]
    train["misses"] = 1 + train.index % 5
    theirs = smf.glm(f"{response} ~ x1 + g", train, family=family).fit(tol=1e-13)
    return f"{response} ~ bols(x1, g)", family, theirs


@pytest.mark.parametrize("boosted", [False, True])
def test_residuals_and_deviances(train, pair, boosted):
    formula, family, theirs = pair
    ours = gb.gam(formula, train, family)
    if boosted:
        ours = gb.gamboost(formula, train, family, mstop=600)
    assert_allclose(ours.resid_pearson, theirs.resid_pearson, atol=1e-5)
    deviances = theirs.resid_deviance
    assert_allclose(ours.resid_deviance, deviances, atol=1e-5)
    assert ours.deviance == pytest.approx(theirs.deviance)
    assert ours.null_deviance == pytest.approx(theirs.null_deviance)
    df = 600 if boosted else theirs.df_resid
    assert ours.dispersion == pytest.approx(theirs.pearson_chi2 / df, rel=1e-5)
    assert f"{1 - theirs.deviance / theirs.null_deviance:.1%}" in str(ours.summary())


def test_intervals_and_predictions(train, pair):
    formula, family, theirs = pair
    scale = 1 if theirs.scale == 1 else None
    ours, new = gb.gam(formula, train, family, scale=scale), train[:5]
    assert_allclose(
        ours.conf_int(0.1).loc[theirs.params.index], theirs.conf_int(0.1), atol=2e-3
    )
    expected = theirs.get_prediction(new).summary_frame(alpha=0.1)
    found = ours.get_prediction(new).summary_frame(alpha=0.1)
    assert_allclose(found[expected.columns], expected, atol=2e-3)


def test_least_squares_to_the_last_digit(train):
    theirs, ours = (
        smf.ols("y ~ x1", train[:20]).fit(),
        gb.gam("y ~ bols(x1)", train[:20]),
    )
    pd.testing.assert_frame_equal(ours.conf_int(), theirs.conf_int())
    assert_allclose(
        ours.get_prediction().summary_frame(), theirs.get_prediction().summary_frame()
    )
    criteria = theirs.aic + 2, theirs.bic + np.log(20)  # it leaves out the variance
    assert (ours.aic, ours.bic) == pytest.approx(criteria)
    for name in ("df_resid", "df_model", "tvalues"):
        assert_allclose(getattr(ours, name), getattr(theirs, name))
    res = gb.gamboost("y ~ bols(x1)", train[:20], mstop=400)
    assert (res.aic, res.bic) == pytest.approx(criteria)
    assert res.conf_int().equals(ours.conf_int())


def test_quasipoisson_estimates_its_scale(train):
    theirs = smf.glm("spread ~ x1", train, family=sm.families.Poisson()).fit(scale="X2")
    assert_allclose(
        gb.gam("spread ~ bols(x1)", train, "quasipoisson").bse, theirs.bse, 1e-5
    )


DRAWS = {
    "gaussian": lambda rng, f: rng.normal(f, 3),
    "poisson": lambda rng, f: rng.poisson(np.exp(f)),
    "binomial": lambda rng, f: rng.random(len(f)) < stats.logistic.cdf(f),
    "gamma": lambda rng, f: rng.gamma(2, np.exp(f)),
    "negative_binomial": lambda rng, f: rng.negative_binomial(2, 2 / (2 + np.exp(f))),
    gb.GaussianLSS(): lambda rng, f: rng.normal(f, np.exp(f)),
    "coxph": lambda rng, f: rng.exponential(np.exp(-f)),
}


@pytest.mark.parametrize("family", DRAWS, ids=str)
def test_quantile_residuals_are_normal_if_the_model_is_right(family):
    rng = np.random.default_rng(5)
    x = rng.normal(size=3000)
    data = {"x": x, "y": DRAWS[family](rng, x)}
    response = "Surv(pmin(y, 2), y < 2)" if family == "coxph" else "y"
    fit = gb.gam(f"{response} ~ bols(x)", data, family)
    assert stats.kstest(fit.resid_quantile, "norm").pvalue > 0.01
    assert abs(np.corrcoef(fit.resid_quantile, x)[0, 1]) < 0.05
    assert fit.plot_diagnostics().axes[0].get_ylabel() == "quantile residual"


def test_quantile_residuals_show_overdispersion(train):
    assert gb.gam("spread ~ bbs(x1)", train, "poisson").resid_quantile.std() > 1.2


def test_the_diagnostic_figure_has_the_autocorrelations(train):
    res = gb.gamboost("y ~ bols(x1)", train, gb.Laplace(), mstop=20)
    bars = res.plot_diagnostics().axes[2].collections[0].get_segments()
    assert_allclose([bar[1, 1] for bar in bars], sm.tsa.acf(res.resid, nlags=30)[1:])
    with pytest.raises(gb.FitError, match="no pearson residuals"):
        _ = res.resid_pearson


def test_a_score_is_the_mean_loss_on_new_rows(train):
    old, new = train[:400], train[400:]
    res = gb.gamboost("count ~ bols(x1)", old, "poisson", exposure="exposure", mstop=30)
    losses = -stats.poisson.logpmf(new["count"], res.predict(new))
    assert res.score(new) == pytest.approx(losses.mean())
    assert res.score(new, weights="w") == pytest.approx(
        np.average(losses, weights=new["w"])
    )
    assert res.score() == pytest.approx(res.risk[-1] / 400)

    labels = gb.gam("sex ~ bols(x1)", old, "binomial")
    men = new[new["sex"] == "male"]
    assert labels.score(men) == pytest.approx(-np.log(labels.predict(men)).mean())
    both = gb.gam("y ~ bols(x1)", old, gb.GaussianLSS())
    mu, sigma = both.predict(new).T.to_numpy()
    assert both.score(new) == pytest.approx(
        -stats.norm.logpdf(new["y"], mu, sigma).mean()
    )
    with pytest.raises(gb.DataError, match="'count'"):
        res.score(new.drop(columns="count"))
    with pytest.raises(gb.DataError, match="0 or more"):
        res.score(new.assign(count=-1))


def test_a_score_keeps_what_the_training_rows_chose(train):
    res = gb.gamboost("y ~ bols(x1)", train, gb.Huber(), mstop=30)
    d, far = np.median(np.abs(res.resid)), train[:1].assign(y=100)
    expected = d * (100 - res.predict(far).item() - d / 2)
    assert res.score(far) == pytest.approx(expected)


def test_alpha_means_what_it_does_in_statsmodels(train):
    res = gb.gamboost("y ~ bols(x1)", train, mstop=5)
    bands = res.confint(alpha=0.2, B=30)
    assert bands.level == 0.8
    assert bands.params(alpha=0.5).equals(bands.params(0.5))
    with pytest.warns(gb.GamboostWarning, match="alpha=0.05"):
        res.confint(0.05, B=30)
    for call in (res.summary, lambda **k: gb.gam("y ~ x1", train, **k)):
        with pytest.raises(gb.FitError, match=r"confint.*lam="):
            call(alpha=0.1)


def test_a_missing_member_says_what_to_use(train):
    res = gb.gamboost("y ~ bols(x1)", train, mstop=5)
    for owner, name, advice in [
        (res, "pvalues", r"refit\(\).pvalues"),
        (res, "rsquared", "null_deviance"),
        (res, "predcit", "Did you mean 'predict'"),
        (res.refit(), "cvrisk", "gb.gamboost"),
        (res.confint(B=5), "summary", r"summary\(bands\)"),
    ]:
        assert not hasattr(owner, name)
        with pytest.raises(gb.FitError, match=advice):
            getattr(owner, name)


def test_base_learners_have_help_and_are_not_called():
    assert "boundary_knots" in gb.bbs.__doc__
    with pytest.raises(gb.FormulaError, match="inside the text of a formula"):
        gb.bbs("x")


def test_what_a_summary_shows(train):
    formula = "count ~ bols(x1) + bbs(x1, center=True) + bols(x2)"
    for res in (
        gb.gamboost(formula, train, "poisson", mstop=200),
        gb.gam(formula, train, "poisson"),
    ):
        facts, terms, linear = (
            pd.DataFrame(table.data).set_index(0) for table in res.summary().tables
        )
        assert facts.loc["Events:", 1] == str(train["count"].sum())
        assert "df" not in terms.iloc[0].tolist()
        assert linear.loc["x1", 1] == "(shared)"
        assert linear.iloc[0, 1] == "exp(coef)"
        assert linear.loc["x2", 2] == f"{np.exp(res.params['x2']):.4g}"
    assert "exp(coef)" not in str(gb.gam("y ~ bols(x1)", train).summary())


@pytest.mark.parametrize(
    ("weekday", "trend"), [("C(date.dt.dayofweek)", "date"), ("C(time % 7)", "time")]
)
def test_a_weekday_is_no_share_of_a_trend_in_the_same_column(weekday, trend):
    data = gb.datasets.sao_paulo_simulated()
    fit = gb.gam(f"deaths ~ {weekday} + bbs({trend})", data, "poisson")
    assert "(shared)" not in str(fit.summary())
