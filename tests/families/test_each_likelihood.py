"""Ordinal, multinomial, failure time, claim and zero families. Simulated data."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from simulated_responses import (
    AXES,
    DRAWS,
    GRADES,
    TIMES,
    draw,
    fit,
)
from statsmodels.discrete import count_model, truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import gamboost as gb
from gamboost.inference.bands.limits import pointwise

families = pytest.mark.parametrize("family", DRAWS, ids=repr)
both = pytest.mark.parametrize("boosted", [False, True], ids=["joint", "boosted"])


def design(data):
    return sm.add_constant(data[["x", "z"]])


def assert_reaches(ours, params, llf):
    assert_allclose(ours.params, params, atol=2e-3)
    assert ours.llf == pytest.approx(llf, abs=1e-3)


@both
def test_proportional_odds(boosted):
    data = draw(gb.PropOdds())
    model = OrderedModel(data["y"], data[["x", "z"]], distr="logit")
    theirs, ours = (
        model.fit(method="newton", disp=0),
        fit(gb.PropOdds(), data, boosted=boosted),
    )
    cuts = model.transform_threshold_params(theirs.params.to_numpy())[1:-1]
    assert_reaches(ours, [*theirs.params[:2], *cuts], theirs.llf)
    assert list(ours.predict()) == GRADES
    assert_allclose(ours.predict(), theirs.predict(), atol=1e-4)
    assert ours.predict(type="class").cat.codes.tolist() == list(
        theirs.predict().argmax(1)
    )
    assert ours.null_deviance == pytest.approx(-2 * theirs.llnull)
    if not boosted:
        assert_allclose(ours.bse[:3], theirs.bse[:3], rtol=1e-4)


@both
def test_multinomial(boosted):
    data = draw(gb.Multinomial())
    theirs = sm.MNLogit(data["y"], design(data)).fit(disp=0)
    ours = fit(gb.Multinomial(), data, boosted=boosted)
    names = [f"{level}: {name}" for level in "bc" for name in ("Intercept", "x", "z")]
    assert_allclose(ours.params[names], theirs.params.T.to_numpy().ravel(), atol=1e-4)
    assert_allclose(ours.predict()[list("abc")], theirs.predict(), atol=1e-4)
    if not boosted:
        assert_allclose(
            ours.cov_params().loc[names, names], theirs.cov_params(), atol=1e-8
        )


def maximise(log_density, start):
    found = optimize.minimize(lambda p: -log_density(p).sum(), start, method="BFGS")
    return found.x, -found.fun


@both
@pytest.mark.parametrize("family", TIMES, ids=repr)
def test_failure_times(family, boosted):
    data, error = draw(family), TIMES[family]

    def law(p, rows=data):
        return error(design(rows) @ p[:3], np.exp(p[3]))

    def log_density(p):
        logs = np.log(data["y"])
        return np.where(data["event"], law(p).logpdf(logs) - logs, law(p).logsf(logs))

    (best, llf), ours = (
        maximise(log_density, np.zeros(4)),
        fit(family, data, boosted=boosted),
    )
    assert_reaches(ours, best, llf)
    assert_allclose(ours.predict(), np.exp(law(best).median()), rtol=1e-4)
    assert_allclose(ours.survival(data, [2])[2], law(best).sf(np.log(2)), atol=1e-4)
    assert ours.concordance() > 0.6
    if not boosted:
        hessian = sm.tools.numdiff.approx_hess(best, lambda p: -log_density(p).sum())
        assert_allclose(ours.bse, np.sqrt(np.linalg.inv(hessian).diagonal()), rtol=1e-3)


@both
def test_tweedie(boosted):
    data = draw(gb.Tweedie(), 2000)
    ours = fit(gb.Tweedie(), data, boosted=boosted)
    family = sm.families.Tweedie(var_power=ours.family.power)
    theirs = sm.GLM(data["y"], design(data), family).fit(tol=1e-12)
    assert_allclose(ours.params, theirs.params, atol=1e-5)
    assert ours.deviance == pytest.approx(theirs.deviance)
    mu = ours.fittedvalues.to_numpy()
    best = optimize.minimize_scalar(
        lambda scale: -family.loglike(data["y"].to_numpy(), mu, scale=scale),
        bounds=(0.1, 10),
    )
    assert ours.llf == pytest.approx(-best.fun)
    best = optimize.minimize(
        lambda p: (
            -sm.families.Tweedie(var_power=p[0]).loglike(
                data["y"].to_numpy(), mu, scale=p[1]
            )
        ),
        [1.5, 1],
        bounds=[(1.2, 1.8), (0.5, 2)],
    )
    assert ours.family.power == pytest.approx(best.x[0], abs=2e-3)
    assert ours.family.power == pytest.approx(1.4, abs=0.04)


@both
def test_hurdle(boosted):
    data = draw(gb.Hurdle())
    model = truncated_model.TruncatedLFNegativeBinomialP(data["y"], design(data))
    theirs, ours = (
        model.fit(disp=0, maxiter=300, gtol=1e-8),
        fit(gb.Hurdle(), data, boosted=boosted),
    )
    assert_reaches(
        ours, [*theirs.params[:3], np.log(theirs.params.iloc[3])], theirs.llf
    )
    assert_allclose(ours.predict(), theirs.predict(), rtol=1e-4)


@both
def test_student_t(boosted):
    data = draw(gb.StudentTLSS())

    def log_density(p):
        mu = p[0] + p[3] * data["x"] + p[4] * data["z"]
        return stats.t.logpdf(data["y"], np.exp(p[2]), mu, np.exp(p[1]))

    options = {"mstop": 1200, "nu": 0.3} if boosted else {}
    ours = fit(gb.StudentTLSS(), data, boosted=boosted, **options)
    assert_reaches(ours, *maximise(log_density, np.zeros(5)))


@both
def test_beta(boosted):
    data = draw(gb.BetaLSS())
    precision = sm.add_constant(data["z"])
    theirs = BetaModel(data["y"], design(data), exog_precision=precision).fit(
        disp=0, method="newton"
    )
    ours = fit(gb.BetaLSS(), data, boosted=boosted, others={"sigma": "~ bols(z)"})
    a, x, z, b, by_z = theirs.params
    assert_reaches(ours, [a, -b, x, z, -by_z], theirs.llf)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@both
@pytest.mark.parametrize("spread", [False, True], ids=["poisson", "negative binomial"])
def test_zero_inflation(spread, boosted):
    family = (
        gb.ZeroInflatedNegativeBinomialLSS() if spread else gb.ZeroInflatedPoissonLSS()
    )
    data = draw(family)
    kind = (
        count_model.ZeroInflatedNegativeBinomialP
        if spread
        else count_model.ZeroInflatedPoisson
    )
    model = kind(data["y"], design(data), exog_infl=sm.add_constant(data["x"]))
    theirs = model.fit(disp=0, maxiter=500, gtol=1e-8)
    options = {"mstop": 1500, "nu": 0.3} if boosted else {}
    ours = fit(family, data, boosted=boosted, others={"zero": "~ bols(x)"}, **options)
    zero, by_x, a, x, z, *alpha = theirs.params
    assert_reaches(ours, [a, *np.log(alpha), zero, x, z, by_x], theirs.llf)
    assert_allclose(data["y"] - ours.resid, theirs.predict(), rtol=2e-3)
    probabilities = theirs.predict(which="prob")[:, :4]
    assert_allclose(ours.pdf(y=range(4)), probabilities, atol=1e-3)
    assert_allclose(ours.cdf(y=range(4)), probabilities.cumsum(axis=1), atol=1e-3)
    median = ours.quantile(q=0.5).to_numpy().ravel()
    assert (median == (ours.cdf(y=range(40)) < 0.5).sum(axis=1)).all()


@families
def test_the_gradient_is_that_of_the_loss(family):
    res = fit(family, draw(family, 60), boosted=True, mstop=5)
    fitted, h = res._fit.fitted(""), 1e-6
    y, f, family = fitted.data.y, fitted.f, res.family
    if isinstance(family, gb.Tweedie):
        slope = (family.loss(y, f[0] - h) - family.loss(y, f[0] + h)) / (2 * h)
        return assert_allclose(family.negative_gradient(y, f[0]), slope, atol=1e-6)
    for k in range(len(f)):
        lower, upper = ([v + s * (m == k) for m, v in enumerate(f)] for s in (-h, h))
        slope = (family.loss(y, lower) - family.loss(y, upper)) / (2 * h)
        assert_allclose(family.negative_gradient(y, f, k), slope, atol=1e-6)


@families
def test_the_curvature_is_the_variance_of_the_score(family):
    fitted = fit(family, draw(family, 20_000))._fit.fitted("")
    at = fitted.working.derivatives(fitted.f)
    pairs = {(k, k): h for k, h in enumerate(at.curvatures)} | at.mixed
    for (k, m), values in pairs.items():
        size = np.sqrt(at.curvatures[k].sum() * at.curvatures[m].sum())
        assert at.scores[k] @ at.scores[m] == pytest.approx(
            values.sum(), abs=0.08 * size
        )


def rise(x):
    return 1.5 * expit(6 * x)


@both
@families
def test_a_monotone_effect_is_recovered(family, boosted):
    data = draw(family, 10_000 if family == gb.Multinomial() else 2500, rise)
    options = {"mstop": 250, "nu": 0.5} if boosted and "LSS" in repr(family) else {}
    res = fit(family, data, "bmono(x, df=6) + bols(z)", boosted, **options)
    curve = res.effect(0)
    assert curve["estimate"].diff().min() > -1e-8
    truth = rise(curve["x"]) - rise(data["x"]).mean()
    assert np.sqrt(((curve["estimate"] - truth) ** 2).mean()) < 0.13


@families
def test_bands_files_plots_and_checks(family, tmp_path):
    data, new = draw(family, 400), {"x": [-0.5, 0.5], "z": [0, 1]}
    res = fit(family, data, "bmono(x, knots=4) + bols(z)", boosted=True, mstop=40)
    for bands in (res.confint(B=40), res.confint(B=3, B_mstop=2, mstop=20)):
        bands.save(tmp_path / "file")
        loaded = gb.load(tmp_path / "file")
        assert loaded.predict(new).equals(bands.predict(new))
    assert_allclose(loaded.results[7].predict(new), res[7].predict(new))
    # A shorter pilot fit would estimate another power.
    same = gb.Tweedie(res.family.power) if family == gb.Tweedie() else res.family
    short = fit(same, data, "bmono(x, knots=4) + bols(z)", True, mstop=7)
    assert_allclose(res[7].predict(new), short.predict(new))
    total = -res.llf if family == gb.Tweedie() else res.risk[-1]
    assert res.score(data) == pytest.approx(total / 400)
    joint = res.refit()
    assert repr(family)[:-1].split("(")[0] in str(joint.summary())
    assert stats.kstest(joint.resid_quantile, "norm").pvalue > 0.01
    figure = joint.plot(0, joint.confint(B=20), residuals=True)
    assert figure.axes[0].get_ylabel() == AXES[type(family).__name__]


@pytest.mark.parametrize(
    "family", [gb.PropOdds(), gb.Multinomial(), gb.Weibull(), gb.BetaLSS()], ids=repr
)
@pytest.mark.parametrize("groups", [None, np.arange(1500) // 5], ids=["rows", "groups"])
def test_the_bootstrap_has_the_width_of_the_standard_errors(family, groups):
    res = fit(family, draw(family, 1500))
    limits = res.confint(groups=groups).params()
    assert_allclose(limits["upper"] - limits["lower"], 3.92 * res.bse, rtol=0.17)


@pytest.mark.parametrize(
    "family", [gb.PropOdds(), gb.Multinomial(), gb.LogNormal()], ids=repr
)
def test_a_large_random_effect_equals_a_small_ones_arithmetic(family, monkeypatch):
    data = draw(family, 1000).assign(g=np.arange(1000) % 100)
    eliminated = fit(family, data, "bols(x) + brandom(g, lam=3)")
    monkeypatch.setattr("gamboost.reml.algebra.sparsity._SPARSE_LEVELS", 1000)
    whole = fit(family, data, "bols(x) + brandom(g, lam=3)")
    assert_allclose(eliminated.predict(), whole.predict(), atol=1e-6)
    assert_allclose(eliminated.bse, whole.bse, rtol=1e-5)


@pytest.mark.parametrize("family", [gb.PropOdds(), gb.Multinomial()], ids=repr)
def test_a_rare_level_survives_tuning(family):
    data = draw(gb.PropOdds(), 200)
    data = data.drop(data.index[data["y"] == "high"][1:])
    res = gb.glmboost("y ~ x + z", data, family)
    assert 10 < res.mstop < 5000
    assert_allclose(res.predict().sum(axis=1), 1)
    (ax,) = res.plot_probabilities("x").axes
    rest = {"x": ax.lines[0].get_xdata(), "z": np.full(300, data["z"].mean())}
    assert_allclose(ax.lines[0].get_ydata(), res.predict(rest)["low"])


def test_classes_of_a_binary_response(train):
    res = gb.gam("sex ~ bols(x1)", train, "binomial")
    new = {"x1": [0, None, 1]}
    expected = res.predict(new).gt(0.5).map({True: "male", False: "female"})
    assert res.predict(new, "class").dropna().tolist() == expected[[0, 2]].tolist()


def test_a_parameter_at_the_edge_of_its_range_warns():
    data = draw(gb.StudentTLSS()).assign(y=np.random.default_rng(1).random(600))
    with pytest.warns(gb.GamboostWarning, match="hardly determine 'df'"):
        fit(gb.StudentTLSS(), data)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "family",
    [gb.ZeroInflatedPoissonLSS(), gb.ZeroInflatedNegativeBinomialLSS()],
    ids=repr,
)
def test_counts_without_extra_zeros_get_the_plain_fit(family, seed):
    data = draw(family, seed=seed)
    data["y"] = np.random.default_rng(9 - seed).binomial(4, np.exp(data["x"] / 2) / 2)
    plain = sm.GLM(data["y"], design(data), sm.families.Poisson()).fit()
    with pytest.warns(gb.GamboostWarning, match="hardly determine.*'zero'"):
        ours = fit(family, data)
    names = ["mu: Intercept", "mu: x", "mu: z"]
    assert_allclose(ours.params[names], plain.params, atol=1e-4)
    assert_allclose(ours.bse[names], plain.bse, rtol=0.01)
    start = fit(family, data, boosted=True, mstop=0).params["mu: Intercept"]
    assert start == pytest.approx(np.log(data["y"].mean()), abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_counts_too_spread_for_a_hurdle_get_the_log_series(seed):
    data, rng = draw(gb.Hurdle(), 1000), np.random.default_rng(1 + seed)
    data["y"] = rng.logseries(expit(1 + data["x"] + rng.normal(0, 1.5, 1000)))
    best, llf = maximise(
        lambda p: stats.logser.logpmf(data["y"], expit(design(data) @ p / 100)),
        [200, 0, 0],
    )
    with pytest.warns(gb.GamboostWarning, match="hardly determine 'log"):
        ours = fit(gb.Hurdle(), data)
    assert ours.llf == pytest.approx(llf, abs=0.2)
    mean = stats.logser.mean(expit(design(data) @ best / 100))
    assert_allclose(ours.predict(), mean, rtol=0.01)


def test_a_limit_among_infinite_replicates_is_infinite():
    draws = np.array([[1.0, 2, 3, np.inf, np.inf], [1, 2, 3, 4, 5]])
    assert_allclose(pointwise(draws, 0.8), [[1.4, 1.4], [np.inf, 4.6]])


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("g ~ x1", "PropOdds", "no order"),
        ("y ~ x1", "Multinomial", "limit of 100"),
        ("g ~ x1 + offset(z)", "Multinomial()", "offset cannot"),
        ("count ~ x1", "Hurdle", "above 0"),
        ("case ~ x1", "BetaLSS", "strictly between"),
        ("cost ~ x1", "ZIPoLSS", "whole number"),
        ("time ~ x1", "Loglog", "LogLogistic needs the response Surv"),
        ("Surv(0 * time, time, event) ~ x1", "Weibull", "time of entry"),
        ("Surv(time, event) ~ x1 + strata(g)", "Lognormal", "of a Cox model"),
        ("case ~ x1", "AdaExp", "nearest thing is Binomial"),
    ],
)
def test_mistakes(train, formula, family, message):
    with pytest.raises(ValueError, match=message):
        gb.gam(formula, train, family)


def test_thresholds_take_up_the_level_that_a_bound_gives_a_term():
    data = draw(gb.PropOdds())
    free, bounded = (
        fit(gb.PropOdds(), data, f"bmono(x, lam=5{more})")
        for more in ("", ", bounds=(3, 9)")
    )
    assert bounded.effect("x", center=False)["estimate"].min() > 3 - 1e-8
    assert_allclose(bounded.predict(), free.predict(), atol=1e-6)
