import numpy as np
import pytest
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


@pytest.mark.parametrize("method", ["boosting", "joint"])
def test_more_than_two_classes(train, method):
    X = train[["x1", "z"]]
    model = GAMBoostClassifier("bols(x1, z)", mstop=800, method=method).fit(
        X, train["g"]
    )
    theirs = LogisticRegression(C=1e9, tol=1e-9).fit(X, train["g"])
    assert_allclose(model.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    assert (model.predict(X) == theirs.predict(X)).mean() > 0.99
