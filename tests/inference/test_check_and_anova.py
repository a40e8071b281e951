"""`check` and `anova`. Simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.outliers_influence import variance_inflation_factor

import gamboost as gb


def draw(effect, rows=500, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((rows, 3)), columns=["x", "z", "v"])
    data["g"] = rng.choice(list("abc"), rows)
    f = effect(data)
    return data.assign(y=rng.normal(f, noise), n=rng.poisson(np.exp(1 + f)))


def said(fit):
    return " ".join(str(fit.summary()).split())


def test_a_sound_model_has_no_finding():
    data = draw(lambda d: np.sin(5 * d.x) + d.z**2)
    table = gb.gam("y ~ s(x) + bmono(z) + bols(v) + brandom(g)", data).check()
    assert list(table) == [
        "edf",
        "columns",
        "p_basis",
        "p_shape",
        "concurvity",
        "advice",
    ]
    assert table["columns"].tolist() == [24, 24, 2, 3]
    assert table["p_basis"].isna().tolist() == [False, False, False, True]
    assert table["p_shape"].isna().tolist() == [True, False, True, True]
    assert table["concurvity"][:3].max() < 0.1
    assert not table["advice"].any()


@pytest.mark.parametrize(
    ("term", "effect", "advice"),
    [
        ("bbs(x, knots=3)", lambda d: np.sin(30 * d.x), "Leave out knots="),
        (
            "bbs(x, knots=20)",
            lambda d: 1.5 * np.exp(-(((d.x - 0.4) / 0.005) ** 2)),
            "Leave out knots=",
        ),
        ("te(x, z, k=4)", lambda d: np.sin(16 * d.x) * np.sin(14 * d.z), "larger k"),
    ],
)
def test_too_few_knots_are_found_in_the_right_term(term, effect, advice):
    fit = gb.gam(f"y ~ {term} + bbs(v)", draw(effect, 3000))
    table = fit.check()
    assert table["p_basis"].iloc[0] < 1e-3 < 0.05 < table["p_basis"].iloc[1]
    assert advice in table["advice"].iloc[0]
    assert table["advice"].iloc[0] in said(fit)


def test_a_wrong_shape_is_told_from_a_right_one_beside_it():
    data = draw(lambda d: np.sin(5 * d.x))
    data["z"] = data["x"] + 0.3 * data["z"]  # correlated, and without an effect
    fit = gb.gam("y ~ bmono(x) + bmono(z) + bmono(v)", data)
    table = fit.check()
    assert table["p_shape"].iloc[0] < 1e-6 < 0.05 < table["p_shape"][1:].min()
    assert table["advice"].iloc[0].split(" The other")[0] in said(fit)


def test_the_concurvity_of_lines_follows_from_their_variance_inflation():
    data = draw(lambda d: d.x).assign(z=lambda d: d.x + d.z / 3)
    table = gb.gam("y ~ bols(x) + bols(z) + bols(v)", data).check()
    design = sm.add_constant(data[["x", "z", "v"]]).to_numpy()
    inflation = np.array([variance_inflation_factor(design, k) for k in (1, 2, 3)])
    assert_allclose(table["concurvity"], 1 - 1 / inflation, atol=1e-8)


def test_concurvity_sees_a_curved_relation_although_the_other_term_is_straight():
    data = draw(lambda d: d.x).assign(z=lambda d: (d.x - 0.5) ** 2 + d.z / 50)
    table = gb.gam("y ~ s(x) + bols(z)", data).check()
    assert table["concurvity"]["bols(z)"] > 0.95
    assert "could stand in" in table["advice"]["bols(z)"]


def test_a_boosted_model_and_a_file_without_rows_have_the_check(tmp_path):
    res = gb.gamboost("y ~ bmono(x) + bbs(z)", draw(lambda d: -d.x), mstop=5)
    res.refit().save(tmp_path / "fit")
    assert gb.load(tmp_path / "fit").check().equals(res.check())


def patients(arithmetic):
    late = arithmetic["t"] * np.where(arithmetic["g"] == "b", arithmetic["t"] ** 0.8, 1)
    return arithmetic.assign(
        t=np.round(late, 1) + 0.1, start=0.05 * arithmetic["b"] * (late > 1) * 9
    )


@pytest.mark.parametrize(
    ("response", "more", "ties", "expected"),
    [  # from cox.zph of survival 3.8-12
        ("Surv(t, e)", "", "breslow", [0.3732924, 0.01144355, 0.2177123]),
        ("Surv(t, e)", "", "efron", [0.3843780, 0.01081189, 0.1949540]),
        ("Surv(start, t, e)", "", "efron", [0.4568267, 0.01378387, 0.2445463]),
        ("Surv(t, e)", "+ strata(o)", "breslow", [0.3314746, 0.03901991, 0.5009412]),
    ],
)
def test_proportional_hazards_as_in_r(arithmetic, response, more, ties, expected):
    formula = f"{response} ~ bols(age) + bols(g) + bols(z) {more}"
    table = gb.gam(formula, patients(arithmetic), gb.CoxPH(ties=ties)).check()
    assert_allclose(table["p_proportional"], expected, rtol=1e-5)


def test_a_curve_whose_hazards_cross_is_named_in_the_summary():
    data, rng = draw(lambda d: d.x, 800), np.random.default_rng(1)
    data["t"] = rng.exponential(np.exp(2 * data["z"])) ** np.exp(1.5 * data["x"] ** 2)
    fit = gb.gam("Surv(t, e) ~ s(x) + bols(v)", data.assign(e=1), "coxph")
    assert "The hazards of 's(x)' are not proportional" in said(fit)


def test_anova_of_linear_models_equals_statsmodels():
    data = draw(lambda d: d.x + 0.1 * d.z, 60)
    sides = {"bols(x)": "x", "bols(x, z) + g": "x + z + g"}
    sides["bols(x, z) + g + bols(x, by=g)"] = "x * g + z"
    ours = gb.anova(*(gb.gam(f"y ~ {side}", data) for side in sides))
    fits = [smf.ols(f"y ~ {side}", data).fit() for side in sides.values()]
    theirs = sm.stats.anova_lm(*fits)
    assert list(ours) == ["edf", "deviance", "aic", "pvalue"]
    assert_allclose(ours["edf"], 60 - theirs["df_resid"])
    assert_allclose(ours["deviance"], theirs["ssr"])
    assert_allclose(ours["aic"], [fit.aic + 2 for fit in fits])  # for the variance
    assert ours["pvalue"].iloc[2] == pytest.approx(theirs["Pr(>F)"][2])
    # statsmodels takes the largest model's scale, but not its degrees of freedom.
    assert ours["pvalue"].iloc[1] == pytest.approx(stats.f.sf(theirs["F"][1], 3, 53))


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
def test_anova_of_counts_is_the_analysis_of_deviance(family):
    data = draw(lambda d: d.x + 0.2 * d.z, 200)
    small, large = (
        smf.glm(f"n ~ {side}", data, family=sm.families.Poisson()).fit()
        for side in ("x", "x + z + g")
    )
    gain, scale = small.deviance - large.deviance, large.pearson_chi2 / large.df_resid
    expected = stats.chi2.sf(gain, 3)
    if family != "poisson":
        expected = stats.f.sf(gain / 3 / scale, 3, large.df_resid)
    fits = [
        gb.gam(f"n ~ {side}", data, family, scale=1 if family == "poisson" else None)
        for side in ("bols(x)", "bols(x, z) + g")
    ]
    for order in (fits, fits[::-1]):
        assert gb.anova(*order)["pvalue"].iloc[1] == pytest.approx(expected, rel=1e-5)


def test_anova_of_cox_models_is_the_ratio_of_partial_likelihoods(arithmetic):
    sides = {"bols(z)": "z", "bols(z) + g": "z + g"}
    ours = gb.anova(*(gb.gam(f"Surv(t, e) ~ {s}", arithmetic, "coxph") for s in sides))
    small, large = (
        smf.phreg(f"t ~ {side}", arithmetic, status=arithmetic["e"]).fit().llf
        for side in sides.values()
    )
    assert ours["pvalue"].iloc[1] == pytest.approx(
        stats.chi2.sf(2 * (large - small), 2)
    )


@pytest.mark.parametrize(
    ("small", "large", "added"),
    [
        ("bols(x) + s(z)", "s(x) + s(z)", lambda d: np.sin(7 * d.x)),
        ("s(z)", "s(z) + s(v) + g", lambda d: np.sin(7 * d.v)),
        ("bols(x) + s(z)", "te(x, z)", lambda d: 4 * d.x * d.z),
        ("s(x) + s(z)", "s(x) + s(z) + ti(x, z)", lambda d: 4 * d.x * d.z),
        ("g + s(x) + s(z)", "g + s(x, by=g) + s(z)", lambda d: 2 * d.x * (d.g == "a")),
        ("bmono(x) + s(z)", "bbs(x) + s(z)", lambda d: 3 * np.sin(7 * d.x)),
        ("bols(x) + s(z)", "bols(x) + s(z) + (1 | g)", lambda d: d.g == "a"),
    ],
)
def test_anova_finds_what_the_larger_model_adds_and_nothing_else(small, large, added):
    found = []
    for size in (0, 0.4):
        data = draw(
            lambda d, s=size: d.x * ("x" in small) + np.sin(3 * d.z) + s * added(d)
        )
        fits = (gb.gam(f"y ~ {side}", data) for side in (small, large))
        found.append(gb.anova(*fits)["pvalue"].iloc[1])
    assert found[1] < 1e-4 < 0.01 < found[0]


def test_a_line_that_a_curve_has_already_adds_nothing():
    fits = (
        gb.gam(f"y ~ s(x) {more}", draw(lambda d: d.x)) for more in ("", "+ bols(x)")
    )
    assert gb.anova(*fits)["pvalue"].isna().all()


def test_anova_allows_for_groups():
    data = draw(lambda d: 0.3 * d.z, 100).assign(id=range(100))
    copies = data.loc[data.index.repeat(9)]
    honest, naive, grouped = (
        gb.anova(*(gb.gam(f"y ~ {s}", rows, **more) for s in ("bols(x)", "bols(x, z)")))
        for rows, more in ((data, {}), (copies, {}), (copies, {"groups": "id"}))
    )
    assert naive["pvalue"].iloc[1] < honest["pvalue"].iloc[1] / 50
    assert 0.5 < grouped["pvalue"].iloc[1] / honest["pvalue"].iloc[1] < 2


def test_what_anova_refuses():
    data = draw(lambda d: d.x)
    small = gb.gam("y ~ bols(x)", data)
    others = {
        "different rows": gb.gam("y ~ bols(x, z)", data[1:]),
        "different responses": gb.gam("n ~ bols(x, z)", data),
        "different weights": gb.gam("y ~ bols(x, z)", data, var_weights="v"),
        "different values": gb.gam("y ~ bols(x, z)", data.assign(x=data["v"])),
        "different families": gb.gam("y ~ bols(x, z)", data, "laplace"),
        "Neither model contains": gb.gam("y ~ bols(v, z)", data),
        "the other 's.z.'": gb.gam("y ~ s(z)", data),
        "pass its refit": gb.gamboost("y ~ bols(x, z)", data, mstop=1),
    }
    for message, other in others.items():
        with pytest.raises(gb.FitError, match=message):
            gb.anova(small, other)


def test_statsmodels_sets_fits_side_by_side():
    data = draw(lambda d: d.x + np.sin(4 * d.z))
    fits = [gb.gam(f"y ~ bols(x) + {more}", data) for more in ("g", "s(z)")]
    table = summary_col(fits, stars=True, info_dict={"N": lambda fit: fit.nobs}).tables[
        0
    ]
    assert table.loc["x"].tolist() == [f"{fit.params['x']:.4f}***" for fit in fits]
    assert fits[1].pvalues.index.equals(fits[1].params.index)


def test_a_ratio_near_one_keeps_its_digits():
    fit = gb.gam("n ~ bols(I(1e4 * x))", draw(lambda d: d.x), "poisson")
    shown = said(fit).split("I(10000.0 * x) ")[-1].split()[1]
    assert float(shown) - 1 == pytest.approx(fit.params.iloc[1], rel=0.01)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("g * x", "g + s(x)"),
        ("s(x)", "bols(x) + s(z) + s(v)"),
        ("g * x", "g + s(x) + (1 + x | g)"),
    ],
)
def test_a_curve_holds_no_interaction_and_a_line_no_curve(first, second):
    fits = [gb.gam(f"y ~ {side}", draw(lambda d: d.x)) for side in (first, second)]
    with pytest.raises(gb.FitError, match="Neither model contains"):
        gb.anova(*fits)


def test_a_treatment_of_whole_subjects_is_not_called_confounded_with_them():
    data = draw(lambda d: d.x).assign(id=np.arange(500) % 50)
    data["y"] += np.random.default_rng(1).normal(size=50)[data["id"]]
    table = gb.gam("y ~ bols(I(id % 2)) + s(x) + (1 | id)", data).check()
    assert table["concurvity"].iloc[0] < 0.1
