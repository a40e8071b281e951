"""A user's program against the releases: every public call, with explicit settings.

It runs on simulated data. Later releases may add calls; none here may change.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import gamboost as gb
from gamboost.sklearn import GAMBoostClassifier, GAMBoostRegressor

REFERENCE = Path(__file__).parents[1] / "reference"
GRADES = pd.CategoricalDtype(["none", "low", "mid", "high", "top"], ordered=True)
TRAIN = pd.read_csv(REFERENCE / "train.csv").astype({"grade": GRADES})
NEW = TRAIN.iloc[:5]


class LogCosh(gb.Family):
    def loss(self, y, f):
        return np.logaddexp(y - f, f - y) - np.log(2)

    def negative_gradient(self, y, f):
        return np.tanh(y - f)


def labels(figure):
    return [ax.get_xlabel() for ax in figure.axes]


def reloaded(saved, data):
    with tempfile.TemporaryDirectory() as folder:
        saved.save(f"{folder}/file", data=data)
        return gb.load(f"{folder}/file", context={}, family=None)


def of_any_fit(res):
    names = ["mstop", "nobs", "nu", "terms", "start", "lam", "params", "llf", "risk"]
    yield from ((name, getattr(res, name)) for name in [*names, "selected"])
    for name in ("weights", "fittedvalues", "resid"):
        yield name, getattr(res, name)[:5]
    yield "family", type(res.family).__name__
    yield "model", [str(res.model.formula), type(res.model.family).__name__]
    yield "model.fit", res.model.fit(5, 0.1).risk
    yield "predict", res.predict(NEW, "response")
    yield "shorter", res[3].predict(NEW)
    yield "longer", res[res.mstop + 3].predict(NEW)
    yield "coef", res.coef(1)
    yield "effect", res.effect(1, NEW, True)
    yield "varimp", res.varimp()
    yield "summary", res.terms[1] in res.summary().as_text()
    yield "plot", labels(res.plot(1, None, None, center=True, combine=False))
    yield "load", reloaded(res, False).predict(NEW)
    yield "load with rows", reloaded(res, True).resid[:5]

    bands = res.confint(0.9, 4, 0, n_jobs=1, random_state=1)
    for name in ("level", "B", "mstops", "capped", "failed"):
        yield f"bands.{name}", getattr(bands, name)
    yield "bands.results", bands.results.mstop
    yield "bands.effect", bands.effect(1, 0.8, False, NEW, center=True)
    yield "bands.params", bands.params(0.8)
    yield "bands.predict", bands.predict(NEW, "response", 0.8)
    yield "bands.plot", labels(bands.plot(1, (0.5, 0.9), False, None))
    yield "load bands", reloaded(bands, False).predict(NEW)


def additive():
    formula = (
        "count ~ bols(x3, g) + bmono(x1, knots=6, enforce='total') + brandom(id)"
        " + bbs(hour, cyclic=True, knots=6) + bbs(x2, by=sex, knots=4)"
    )
    offset = np.log(TRAIN["exposure"])
    res = gb.gamboost(
        formula + " + offset(log(exposure))", TRAIN, gb.Poisson(), mstop=40, nu=0.02
    )
    yield from of_any_fit(res)
    yield "terms of a prediction", res.predict(NEW, "terms")
    yield "link", res.predict(NEW, "link", ["x1", "hour"])
    yield "uncentred", res.effect("x1", NEW, False)
    yield "information_criteria", res.information_criteria().iloc[::10]

    cv = res.cvrisk(gb.cv(res.weights, "kfold", 3, random_state=2), 10, 1)
    yield "cvrisk", [cv.risk, cv.mean, cv.mstop, cv.failed, cv.folds, labels(cv.plot())]
    nested = res.confint(0.9, 3, 2, "id", n_jobs=1, mstop=15, undersmooth=2)
    yield "nested", [nested.mstops, nested.effect("x1", None, True, NEW)]
    stable = res.stabsel(2, 0.8, None, "none", "SS", 5, n_jobs=1, random_state=3)
    names = ["frequencies", "q", "cutoff", "pfer", "assumption", "failed", "selected"]
    yield "stabsel", [*(getattr(stable, name) for name in names), labels(stable.plot())]

    model = gb.GAMBoost.from_formula(
        formula, TRAIN, "poisson", weights="w", offset=offset, missing="raise"
    )
    fit = model.fit(10, 0.02, 0.5, n_jobs=1)
    yield "from_formula", fit.predict(NEW, offset=offset[:5])
    tuned = gb.gamboost("y ~ bols(x3)", TRAIN, nu=0.5, folds=gb.cv(600, B=3), n_jobs=1)
    yield "tuned", [tuned.mstop, tuned.params]


def linear():
    res = gb.glmboost("y ~ x1 + x2 * g", TRAIN, gb.Gaussian(), mstop=30, nu=0.1)
    yield from of_any_fit(res)
    yield "coef_path", res.coef_path().iloc[::10]


def of_a_distribution(res):
    yield from of_any_fit(res)
    yield "cdf", res.cdf(NEW, [0.5, 2])
    yield "pdf", res.pdf(NEW, None)
    yield "quantile", res.quantile(NEW, [0.1, 0.9])
    yield "sample", res.sample(NEW, 2, random_state=1)
    bands = res.confint(B=3, B_mstop=0, n_jobs=1)
    yield "bands.quantile", bands.quantile(NEW, 0.9, 0.8)
    yield "bands.cdf", bands.cdf(NEW, 1.0, 0.8)


def transformation():
    formula = "bmono(y, knots=3, df=4) ~ bols(g) + bbs(x1, knots=3)"
    res = gb.ctm(formula, TRAIN, "logit", "log", thresholds=9, mstop=15, nu=0.1)
    yield from of_a_distribution(res)
    yield "thresholds", res.model.thresholds


def location_and_scale():
    formula = {"mu": "y ~ bmono(x1, knots=5) + bols(g)", "sigma": "~ bbs(x2, knots=5)"}
    res = gb.gamboostlss(formula, TRAIN, gb.GaussianLSS(), mstop=30, nu=0.1)
    yield from of_a_distribution(res)
    for response, family in (
        ("cost", gb.GammaLSS()),
        ("spread", gb.NegativeBinomialLSS()),
    ):
        fit = gb.gamboostlss(f"{response} ~ bols(x1)", TRAIN, family, mstop=9, nu=0.1)
        yield type(family).__name__, fit.predict(NEW)


def families():
    root = sm.families.Poisson(sm.families.links.Sqrt())
    for name, (response, family) in {
        "Binomial": ("case", gb.Binomial("probit")),
        "Gamma": ("cost", gb.Gamma()),
        "NegativeBinomial": ("spread", gb.NegativeBinomial(None)),
        "Quantile": ("y", gb.Quantile(0.8)),
        "Laplace": ("y", gb.Laplace()),
        "Expectile": ("y", gb.Expectile(0.7)),
        "Huber": ("y", gb.Huber(1.0)),
        "statsmodels": ("count", root),
        "own": ("y", LogCosh()),
        "CoxPH": ("Surv(time, event)", gb.CoxPH()),
    }.items():
        res = gb.gamboost(f"{response} ~ bbs(x1)", TRAIN, family, mstop=9, nu=0.1)
        yield name, [res.predict(NEW), res.risk[-1]]
    yield "survival", res.survival(NEW, [0.2, 0.5])
    y, f, family = np.array([1.0, 4.0]), np.array([0.5, 1.0]), gb.Poisson()
    yield "loss", [family.loss(y, f), family.negative_gradient(y, f)]
    yield "others", [family.curvature(y, f), family.response(f), family.start(y, f)]


def the_rest():
    yield "cv", gb.cv(8, "subsampling", 2, None, list("aabbccdd"), None, 4)
    yield "stabsel_parameters", list(gb.stabsel_parameters(20, 4, 0.9, None, "none"))
    for name in ("sao_paulo_simulated", "roe_deer_simulated", "dvc_simulated"):
        yield name, getattr(gb.datasets, name)(truth=True).select_dtypes("number")[:2]
    X = TRAIN[["x1", "x2"]]
    regressor = GAMBoostRegressor("bmono(x1) + x2", "gaussian", mstop=20, nu=0.1)
    yield "regressor", regressor.fit(X, TRAIN["y"], TRAIN["w"]).predict(X[:5])
    yield "results_", regressor.results_.mstop
    classifier = GAMBoostClassifier(None, "logit", mstop=20, nu=0.1).fit(
        X, TRAIN["sex"]
    )
    for name in ("predict", "predict_proba", "decision_function"):
        yield f"classifier.{name}", getattr(classifier, name)(X[:5])


def joint():
    formula = "count ~ bols(x3, g) + bmono(x1, knots=6) + brandom(id)"
    fit = gb.gam(formula, TRAIN, "quasipoisson", exposure="exposure")
    for name in ("params", "bse", "pvalues", "edf", "random_sd", "scale", "dispersion"):
        yield name, getattr(fit, name)
    yield "fit", [fit.deviance, fit.null_deviance, fit.llf, fit.aic, fit.bic]
    for name in ("resid_pearson", "resid_deviance", "resid_quantile"):
        yield name, getattr(fit, name)[:5]
    yield "tests", [fit.term_tests(), fit.conf_int(0.1), fit.cov_params()]
    yield "get_prediction", fit.get_prediction(NEW).summary_frame(0.1)
    yield "matrices", [fit.knots("x1"), np.asarray(fit.design("x1", NEW))]
    yield "score", fit.score(NEW)
    yield "diagnostics", labels(fit.plot_diagnostics())
    yield "load", reloaded(fit, False).predict(NEW, exclude="id")

    bands = fit.confint(0.9, B=50, random_state=1)
    yield "ratio", fit.effect("x1", NEW, reference={"x1": 0.1}, exp=True)
    yield "slope", fit.effect("x1", NEW, derivative=1)
    yield "compare", fit.compare(NEW, NEW.assign(x1=0.1), total=True)
    # Another linear algebra library may turn the draws, so only the layout is promised.
    for name, frame in {
        "bands.effect": bands.effect("x1", NEW, reference={"x1": 0.1}),
        "bands.compare": bands.compare(NEW, NEW.assign(x1=0.1), how="ratio"),
        "bands.predict": bands.predict(NEW, observation=True),
    }.items():
        yield name, [list(frame), frame["estimate"]]

    boosted = gb.gamboost("y ~ bbs(x1) + bols(g)", TRAIN, mstop=5, bins=64)
    yield "refit", boosted.refit("x1").predict(NEW)
    lagged = gb.lags(TRAIN, "x1", 2).dropna()
    fit = gb.gam("y ~ blag(x1, 2, linear=True)", lagged, var_weights="exposure")
    yield "lags", fit.effect("x1", {"x1": [0.9]}, reference=0.1, lag="each")


def more_families():
    for response, family in (
        ("grade", gb.PropOdds()),
        ("g", gb.Multinomial()),
        ("I(case * cost)", gb.Tweedie(1.4)),
        ("I(spread + 1)", gb.Hurdle()),
        ("Surv(time, event)", gb.Weibull()),
        ("Surv(time, event)", gb.LogLogistic()),
        ("Surv(time, event)", gb.LogNormal()),
        ("Surv(time, event)", gb.CoxPH(ties="efron")),
    ):
        fit = gb.gam(f"{response} ~ bols(x1)", TRAIN, family)
        yield type(family).__name__, fit.predict(NEW)
    yield "survival", [fit.survival(NEW, [0.2, 0.5]), fit.concordance(TRAIN)]
    yield "ipc_weights", np.asarray(gb.ipc_weights(TRAIN["time"], TRAIN["event"]))[:9]
    for response, family in (
        ("y", gb.StudentTLSS()),
        ("I(cost / (1 + cost))", gb.BetaLSS()),
        ("spread", gb.ZeroInflatedPoissonLSS()),
        ("spread", gb.ZeroInflatedNegativeBinomialLSS()),
    ):
        fit = gb.gamboostlss(f"{response} ~ bols(x1)", TRAIN, family, mstop=9, nu=0.1)
        yield type(family).__name__, fit.predict(NEW)
    fit = gb.glmboost(TRAIN[["x1", "x2"]], TRAIN["y"], mstop=9, center=False)
    yield "matrix", fit.params


def layout(table):
    """Another linear algebra library may turn the draws, so no limit is promised."""
    return [list(map(str, table)), list(map(str, table.index)), table["estimate"]]


def terms_of_r():
    for name, (formula, family) in {
        "s": ("y ~ x3 + s(x1, k=12, constraint='increasing') + ti(x1, x2, k=4)", None),
        "te": ("count ~ sex * z + te(x1, x2, k=4)", "poisson"),
        "peak": ("y ~ s(x1, k=9, constraint='peak', through=(0, 0))", None),
        "slopes": ("y ~ x1 + (1 + x1 | id)", None),
        "ar1": ("y ~ bols(x1) + ar1(doy)", None),
        "strata": ("count ~ bols(x1) + strata(g)", "poisson"),
    }.items():
        fit = gb.gam(formula, TRAIN, family, select=name == "s")
        # A search for several smoothing parameters ends within a tolerance.
        yield name, [fit.terms, round(fit.deviance / fit.null_deviance, 2)]
        yield (
            f"{name} labels",
            [list(fit.random_sd.index), list(fit.correlations.index)],
        )


def whole_distributions():
    upper = gb.gam("y ~ bols(x1, x2)", TRAIN, gb.Quantile(0.8))
    yield "Quantile", upper.params.round(1)
    fit = gb.ctm("bmono(y, knots=0, degree=1) ~ bols(x1)", TRAIN, method="joint")
    yield "ctm", [fit.quantile(NEW, [0.1, 0.9]), fit.zscore(NEW), fit.llf, fit.aic]
    yield "ctm bands", layout(fit.confint(B=20).quantile(NEW, 0.5)[0.5])
    for family in (gb.BoxCoxLSS(), gb.BoxCoxTLSS()):
        res = gb.gamboostlss("cost ~ bols(x1)", TRAIN, family, mstop=9, nu=0.1)
        yield type(family).__name__, [res.predict(NEW), res.zscore(NEW)]


def after_the_fit():
    small, fit = (
        gb.gam(f"count ~ bols(g) + {more}", TRAIN, "poisson")
        for more in ("bols(x1)", "bbs(x1, knots=2, lam=0)")
    )
    yield "check", [list(fit.check()), fit.check()["concurvity"]]
    yield "anova", gb.anova(small, fit)
    yield "cov_params", np.asarray(small.cov_params("x1"))[1, 1]
    yield "sample", list(fit.sample(NEW, size=3).shape)
    yield "names", [fit.model.endog_names, fit.model.exog_names]
    bands, other = fit.confint(B=20), NEW.assign(x1=0.5)
    yield "draws", list(bands.draws(NEW).shape)
    yield "extremum", bands.extremum("x1", "min", between=(0.1, 0.9))["estimate"].item()
    yield (
        "crossing",
        bands.crossing("x1", 1.2, reference=0.1, exp=True)["estimate"].item(),
    )
    for name, table in {
        "apply": bands.apply(lambda each: each.predict(NEW).sum()),
        "mean": bands.predict(NEW, mean=True),
        "slope": bands.predict(NEW, derivative="x1", mean=True).round(4),
        "contrast": bands.compare(NEW, other, mean=True),
        "simultaneous": bands.compare(NEW, other, simultaneous=True),
        "terms": bands.predict(NEW, type="terms")["bols(g)"],
    }.items():
        yield name, layout(table)
    shares = gb.gam("case ~ bols(x1)", TRAIN, "binomial").confint(B=20)
    yield "trials", layout(shares.predict(NEW, observation=True, trials=20))
    fit = gb.gam("y ~ blag(x1, 2, linear=True)", gb.lags(TRAIN, "x1", 2).dropna())
    yield "cumulative", fit.effect("x1", {"x1": [0.9]}, reference=0.1, lag="cumulative")


PARTS = [additive, linear, transformation, location_and_scale, families, the_rest]
PARTS += [joint, more_families, terms_of_r, whole_distributions, after_the_fit]
