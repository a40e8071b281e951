import csv
import inspect
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from formulaic import model_matrix
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

import gamboost as gb

FORMULA = """count ~ bols(x3) + bbs(doy, cyclic=True, boundary_knots=(0, 365))
    + bmono(x1) + bols(g)"""


@pytest.fixture
def res(train):
    return gb.gamboost(FORMULA + " + offset(log(exposure))", train, "poisson", mstop=60)


def test_terms_start_and_offset_add_up_to_the_link(res, inside):
    terms = res.predict(inside, "terms")
    link = terms.sum(axis=1) + res.start + np.log(inside["exposure"])
    assert list(terms) == res.terms
    assert_allclose(res.predict(inside, "link"), link)
    assert_allclose(res.predict(inside), np.exp(link))
    assert_allclose(res.resid[:40], inside["count"] - np.exp(link))


def test_an_array_as_offset_is_needed_again(train, inside, res):
    offset = np.log(train["exposure"])
    other = gb.gamboost(FORMULA, train, "poisson", offset=offset.to_numpy(), mstop=60)
    assert_allclose(other.predict(inside, offset=offset), res.predict(inside))
    with pytest.raises(gb.FitError, match="Pass offset="):
        other.predict(inside)
    with pytest.raises(gb.FitError, match="takes none"):
        res.predict(inside, offset=offset)


@pytest.mark.parametrize("mstop", [0, 17, 90])
def test_indexing_equals_a_fresh_fit_and_changes_nothing(train, mstop):
    model = gb.GAMBoost.from_formula(FORMULA, train, family=gb.Poisson())
    res, fresh = model.fit(mstop=60), model.fit(mstop=mstop)
    before = res.fittedvalues
    res.risk[:], res.selected[:] = 0, 0
    assert_allclose(res[mstop].fittedvalues, fresh.fittedvalues)
    assert_allclose(res[mstop].risk, fresh.risk)
    assert res[mstop].llf == pytest.approx(-fresh.risk[-1])
    assert res.mstop == 60
    assert res.fittedvalues.equals(before)
    with pytest.raises(AttributeError):
        res.nu = 1


def test_everything_works_before_the_first_iteration(res, inside):
    empty = res[0]
    assert_allclose(empty.predict(inside), np.exp(empty.start) * inside["exposure"])
    assert not empty.effect("x1")["estimate"].any()
    assert not empty.varimp().any().any()
    assert not empty.coef().any()
    assert empty.information_criteria().empty
    assert empty.cvrisk().risk.shape == (25, 1)
    assert "0 (fixed)" in str(empty.summary())
    assert len(empty.plot(bands=empty.confint(B=3, B_mstop=0)).axes) == 4


def test_effects_are_centred_over_the_training_rows(res, train):
    for position, name in enumerate(["x3", "doy", "x1", "g"]):
        raw = res.predict(train, "terms").iloc[:, position]
        assert_allclose(
            res.effect(name, train)["estimate"], raw - raw.mean(), atol=1e-12
        )
        assert_allclose(res.effect(position, train, center=False)["estimate"], raw)
    assert res.effect("doy")["doy"].iloc[[0, -1]].tolist() == [0, 365]
    assert res.effect("g")["g"].tolist() == list("abcd")


def test_which(train):
    res = gb.gamboost(
        "y ~ bols(x1) + bbs(x1, center=TRUE, df=1) + bbs(x1, by=z)"
        ' + bmono(x2, constraint="convex")',
        train,
        mstop=80,
    )
    assert res.effect("x1").equals(res.effect([0, 1]))
    assert_allclose(
        res.effect([0, 1])["estimate"],
        res.effect(0)["estimate"] + res.effect(1)["estimate"],
        atol=1e-12,
    )
    assert res.effect("bbs(x1,center=TRUE,df=1)").equals(res.effect(1))
    assert res.effect(-1).equals(res.effect('bmono(x2, constraint="convex")'))
    assert res.predict(type="terms", which="x1").shape[1] == 3
    assert res.effect("z", {"x1": [0.5]})["estimate"][0] == pytest.approx(
        res.predict({"x1": [0.5], "z": [2]}, "terms", "z").iloc[0, 0] / 2
    )
    with pytest.raises(gb.FitError, match="Did you mean 'x2'"):
        res.effect("X2")
    with pytest.raises(gb.FitError, match="0 to 3"):
        res.effect(4)


def test_linear_coefficients_with_by_equal_least_squares(train):
    res = gb.gamboost(
        "y ~ bols(x1, g) %+% bols(x2, by=sex) %+% bols(x3, by=z)", train, mstop=1, nu=1
    )
    train["male_x2"] = train["x2"] * (train["sex"] == "male")
    ols = smf.ols("y ~ x1 + g + sex + male_x2 + z + x3:z", train).fit()
    assert res.params["x2:sex[T.male]"] == pytest.approx(ols.params["male_x2"])
    shared = ["Intercept", "x1", "g[T.c]", "sex[T.male]", "z", "x3:z"]
    assert_allclose(res.params[shared], ols.params[shared])
    assert res.llf == pytest.approx(ols.llf)


def test_summary(res):
    summary = res.summary(res.confint(B=10, B_mstop=0, level=0.9))
    assert isinstance(summary, Summary)
    for text in (str(summary), summary.as_html(), summary.as_latex()):
        for part in (
            "Poisson",
            "period 365",
            "increasing",
            "600",
            "0.05",
            f"{res.params['x3']:.4g}",
        ):
            assert part in text


@pytest.mark.filterwarnings("ignore:.*lowest at the last iteration")
def test_names_stay_text_in_html_and_latex(train):
    name = "<b>$a_1$ & {%}"
    res = gb.gamboost(
        f"y ~ bols(`{name}`) + bbs(x2)", train.rename(columns={"x1": name}), mstop=5
    )
    views = [
        res,
        res.summary(),
        res.confint(B=3, B_mstop=0),
        res.stabsel(q=1, cutoff=0.9, B=3),
    ]
    for html in (view._repr_html_() for view in views):
        assert "&lt;b&gt;$a_1$ &amp;" in html
        assert "<b>" not in html
    assert r"\textless{}b\textgreater{}\$a\_1\$ \& \{\%\}" in res.summary().as_latex()
    assert "mstop" in res.cvrisk()._repr_html_()


def test_aic_of_a_converged_glm_is_statsmodels(train):
    glm = smf.poisson("count ~ x1 + x2", train).fit(disp=0)
    last = (
        gb.gamboost("count ~ bols(x1, x2)", train, "poisson", mstop=300)
        .information_criteria()
        .iloc[-1]
    )
    assert_allclose(last[["df", "aic"]], [3, glm.aic], rtol=1e-6)


def test_df_of_a_constrained_fit_is_its_sensitivity_to_the_response(train):
    data = train[:40]

    def fit(y):
        return gb.gamboost(
            "y ~ bmono(x2, knots=5) + bols(x1)", data.assign(y=y), mstop=12, start=0
        )

    y = data["y"] + 3 * np.sin(7 * data["x2"])
    res = fit(y)
    moved = [fit(y + 1e-7 * unit).fittedvalues[i] for i, unit in enumerate(np.eye(40))]
    assert 0 in res.selected
    assert res.information_criteria()["df"].iloc[-1] == pytest.approx(
        (moved - res.fittedvalues).sum() / 1e-7, rel=1e-4
    )


def test_results_pickle_with_a_lambda_in_the_formula(train, inside):
    res = gb.gamboost("y ~ bbs(f(x1))", train, mstop=10, context={"f": lambda x: x**2})
    copy = pickle.loads(pickle.dumps(res))
    assert copy.predict(inside).equals(res.predict(inside))
    assert np.array_equal(copy[20].risk, res[20].risk)


def test_glmboost_takes_interactions_contrasts_and_transforms(train, inside):
    right = "x1 * sex + C(g, contr.sum) + poly(x2, 2) + np.log(cost)"
    ols = sm.OLS(train["y"], model_matrix(right, train)).fit()
    res = gb.glmboost(f"y ~ {right}", train, mstop=6000, nu=1)
    assert_allclose(res.params[ols.params.index], ols.params, atol=1e-6)
    assert_allclose(res.predict(inside[:3]), ols.fittedvalues[:3], atol=1e-6)
    assert res.predict(inside[:0]).empty
    assert_allclose(res.coef_path().loc[7, "x1"], res[7].params["x1"])
    with pytest.raises(gb.DataError, match="'e' of 'g'"):
        res.predict(inside.assign(g="e"))


def test_glmboost_finds_a_few_columns_among_thousands():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 2000))).add_prefix("x")
    data["y"] = 3 * data["x5"] - 2 * data["x700"] + rng.normal(size=100)
    res = gb.glmboost("y ~ .", data)
    assert res.params.abs().nlargest(2).index.tolist() == ["x5", "x700"]
    assert len(str(res.summary()).splitlines()) < 200


@pytest.mark.parametrize(
    "setting",
    [
        {"mstop": -1},
        {"mstop": 2.5},
        {"mstop": "auto"},
        {"nu": 0},
        {"start": "a"},
        {"missing": "fill"},
        {"n_jobs": 0},
    ],
    ids=str,
)
def test_invalid_settings_are_named(train, setting):
    with pytest.raises(gb.FitError, match=next(iter(setting))):
        gb.gamboost("y ~ x1", train, **setting)


def test_the_intercept_goes_with_centred_effects(train):
    res = gb.gamboost("y ~ bols(x3) + bbs(x1) + bmono(x2)", train, mstop=50, start=5)
    curves = sum(res.effect(name, train)["estimate"] for name in ("x1", "x2"))
    assert_allclose(
        res.params @ [1, 0] + res.params["x3"] * train["x3"] + curves, res.fittedvalues
    )


@pytest.mark.parametrize(
    ("call", "right", "name"),
    [
        (gb.gamboost, "bols(x2) + bols(I(x2**2))", "x2"),
        (gb.glmboost, "poly(x2, 3)", "x2"),
        (gb.glmboost, "g", "g"),
        (gb.glmboost, "C(w)", "w"),
    ],
)
def test_an_effect_is_drawn_over_the_column_behind_its_terms(train, call, right, name):
    res = call(f"y ~ {right}", train, mstop=50)
    effect = res.effect(name, center=False)
    assert list(effect) == [name, "estimate"]
    assert effect[name].is_unique
    assert_allclose(
        effect["estimate"], res.predict(effect, "terms", name).sum(axis=1), atol=1e-12
    )
    assert len(res.plot(name, combine=True).axes) == 1


def test_glmboost_without_an_intercept_passes_through_the_origin(train):
    res = gb.glmboost("I(y + 10) ~ x1 - 1", train, mstop=1, nu=1)
    assert_allclose(
        res.params, [0, train["x1"] @ (train["y"] + 10) / (train["x1"] ** 2).sum()]
    )


def test_bands_of_another_fit_are_refused(res):
    with pytest.raises(gb.FitError, match="own confint"):
        res[10].summary(res.confint(B=2, B_mstop=0))


def test_a_summary_as_csv_quotes_its_terms(train):
    res = gb.gamboost("y ~ bbs(doy, cyclic=True)", train, mstop=5)
    rows = list(csv.reader(res.summary().as_csv().splitlines()))
    assert "bbs(doy, cyclic=True)" in [row[0] for row in rows]


def test_bands_take_new_data_where_the_model_does(train):
    bands, new = gb.gam("y ~ bbs(x1)", train).confint(B=20), {"x1": [0.2, 0.6]}
    assert bands.effect("x1", new).equals(bands.effect("x1", newdata=new))


def test_completion_lists_what_the_fit_has(train):
    joint = gb.gam("y ~ s(x1)", train)
    boosted = gb.gamboost("y ~ bbs(x1)", train, mstop=5)
    spread = gb.gam({"mu": "y ~ x1", "sigma": "~ x1"}, train, gb.GaussianLSS())
    assert type(joint) is type(boosted) is type(spread) is gb.Results
    members = {"mstop", "bse", "quantile", "survival", "predict"}
    assert members & set(dir(joint)) == {"bse", "predict"}
    assert members & set(dir(boosted)) == {"mstop", "predict"}
    assert members & set(dir(spread)) == {"bse", "quantile", "predict"}
    assert not hasattr(joint, "mstop")


@pytest.mark.parametrize(
    ("member", "remedy"),
    [("mstop", "gb.gamboost"), ("cdf", "ctm"), ("survival", "CoxPH")],
)
def test_a_member_that_the_fit_lacks_names_what_to_use(train, member, remedy):
    with pytest.raises(AttributeError, match=remedy):
        getattr(gb.gam("y ~ x1", train), member)


def test_help_says_which_fits_have_a_member():
    assert "Only for a joint fit." in gb.Results.bse.__doc__
    assert "Only for" not in gb.Results.predict.__doc__


@pytest.mark.parametrize("fit", [gb.gam, gb.gamboost, gb.glmboost, gb.gamboostlss])
def test_the_data_arguments_show_in_signature_and_help(fit):
    for name in ("weights", "freq_weights", "offset", "missing", "context"):
        assert name in inspect.signature(fit).parameters
        assert name in fit.__doc__


def test_summaries_for_spreadsheets_and_latex(train):
    summary = gb.gam("y ~ bols(`=A1`)", train.assign(**{"=A1": -train["x1"]})).summary()
    (row,) = (r for r in csv.reader(io.StringIO(summary.as_csv())) if r[0] == "'=A1")
    assert float(row[1]) < 0
    tables = re.findall(
        r"begin\{tabular\}.*?end\{tabular\}", summary.as_latex(), re.DOTALL
    )
    assert len(tables) == 3
    assert re.search(r"std err.*Intercept", tables[2], re.DOTALL)
