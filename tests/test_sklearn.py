import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import gamboost as gb
from gamboost.sklearn import GAMBoostClassifier, GAMBoostRegressor

pytestmark = pytest.mark.filterwarnings("ignore::gamboost.GamboostWarning")


@parametrize_with_checks([GAMBoostRegressor(), GAMBoostClassifier(mstop=60)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_formula_on_a_frame_equals_gamboost(train):
    terms = "bmono(x1) + bols(g)"
    model = GAMBoostRegressor(terms, "poisson", mstop=30).fit(
        train[["x1", "g"]], train["count"], train["w"] + 1
    )
    res = gb.gamboost(
        f"count ~ {terms}", train, "poisson", weights=train["w"] + 1, mstop=30
    )
    assert_allclose(model.predict(train[["x1", "g"]]), res.fittedvalues)


def test_pipelines_and_model_selection(train):
    X = train[["x1", "x2", "y"]].to_numpy()
    pipeline = make_pipeline(StandardScaler(), GAMBoostClassifier())
    search = GridSearchCV(
        pipeline, {"gamboostclassifier__mstop": [0, 50]}, scoring="neg_log_loss", cv=3
    )
    assert search.fit(X, train["case"]).best_params_ == {
        "gamboostclassifier__mstop": 50
    }
    assert np.mean(cross_val_score(GAMBoostRegressor(), X[:, :2], X[:, 2], cv=3)) > 0.3


def test_the_estimators_can_use_the_joint_fit(train):
    X, terms = train[["x1", "g"]], "bmono(x1) + bols(g)"
    model = GAMBoostRegressor(terms, "poisson", method="joint").fit(X, train["count"])
    expected = gb.gam(f"count ~ {terms}", train, "poisson").fittedvalues
    assert_allclose(model.predict(X), expected, rtol=1e-5)
    model = GAMBoostClassifier(terms, method="joint").fit(X, train["case"])
    expected = gb.gam(f"case ~ {terms}", train, "binomial").fittedvalues
    assert_allclose(model.predict_proba(X)[:, 1], expected, rtol=1e-5)


def test_text_is_read_as_gamboost_reads_it(train):
    X = train[["x1", "g"]][::-1].astype({"g": object})
    formula = "bbs(x1) + bbs(x1, by=g, df=12)"
    model = GAMBoostRegressor(formula, mstop=50).fit(X, train["y"][::-1])
    expected = gb.gamboost(f"y ~ {formula}", train, mstop=50).predict(X)
    assert_allclose(model.predict(X), expected, atol=1e-8)
    commas = X.assign(t=X["x1"].map("{:.2f}".format).str.replace(".", ","))
    with pytest.raises(gb.DataError, match="numbers as text"):
        GAMBoostRegressor(mstop=1).fit(commas, train["y"])


@pytest.mark.parametrize("method", ["boost", "joint"])
def test_more_than_two_classes(train, method):
    X = train[["x1", "z"]]
    model = GAMBoostClassifier("bols(x1, z)", mstop=800, method=method).fit(
        X, train["g"]
    )
    theirs = LogisticRegression(C=1e9, tol=1e-9).fit(X, train["g"])
    assert_allclose(model.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    assert (model.predict(X) == theirs.predict(X)).mean() > 0.99


def test_a_summary_in_the_formula_sees_every_row():
    rng = np.random.default_rng(0)
    k = rng.poisson(1.2, 2000) * 1.0
    y, high = rng.random(2000) < 0.2 + 0.4 * (k > 1), k > np.median(k)
    model = GAMBoostClassifier("bols(I(1 * (x0 > median(x0))))", method="joint")
    found = model.fit(k[:, None], y).predict_proba([[1.0], [2.0]])[:, 1]
    assert_allclose(found, [y[~high].mean(), y[high].mean()], rtol=1e-6)


@pytest.mark.parametrize("family", [sm.families.Poisson, sm.families.Binomial])
def test_weights_of_rates_and_shares_are_precisions(family):
    rng = np.random.default_rng(0)
    x, n = rng.random(300), rng.integers(2, 30, 300)
    y = rng.binomial(n, 0.3 + 0.3 * x) / n
    theirs = sm.GLM(y, sm.add_constant(x), family(), var_weights=n).fit()
    model = GAMBoostRegressor("bols(x0)", family(), method="joint")
    assert_allclose(model.fit(x[:, None], y, n).results_.bse, theirs.bse, rtol=1e-4)


@pytest.mark.parametrize("kind", [list, np.array])
def test_rows_from_the_context_are_refused(train, kind):
    model = GAMBoostRegressor("bols(z)", context={"z": kind(train["x2"])})
    with pytest.raises(gb.DataError, match="'z' in the context"):
        model.fit(train[["x1"]], train["y"])
