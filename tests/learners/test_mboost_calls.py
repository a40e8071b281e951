"""Calls that docs/r.md gives for mboost's conventions, against mboost 2.9-13."""

import numpy as np
import pandas as pd
import pytest
import quadprog
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import logit

import gamboost as gb

STEPS = {"mstop": 50, "nu": 0.1}


def assert_begins(res, expected, type="link"):
    assert_allclose(res.predict(type=type)[:4], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "formula", "expected"),
    [
        (
            gb.gamboost,
            "y ~ bbs(z, knots = -2:2)",
            [4.7199051, 4.9227148, 4.7961256, 4.9100277],
        ),
        (
            gb.gamboost,
            "y ~ bbs(x, knots = seq(1, 9, len = 3), df = 6)",
            [3.3904512, 7.0534196, 4.6244645, 2.6092478],
        ),
        (
            gb.gamboost,
            "y ~ bbs(x, knots=8)",
            [3.470319, 6.5197524, 4.8527874, 3.2865145],
        ),
        (gb.gamboost, "y ~ bols(g, df=1)", [4.5852824, 6.2145283, 4.423115, 4.5852824]),
        (
            gb.glmboost,
            "y ~ x + C(o, contr.poly)",
            [3.2132376, 4.0072563, 3.5564595, 4.3504782],
        ),
        (gb.glmboost, "y ~ x:g", [4.5116875, 8.8857384, 3.7101898, 4.6752455]),
    ],
)
def test_formulas(arithmetic, call, formula, expected):
    assert_begins(call(formula, arithmetic, **STEPS), expected)


def test_an_ordered_factor_in_brandom(arithmetic):
    formula = """y ~ bols(I(1 * (o >= "p")), I(1 * (o >= "q")), I(1 * (o >= "r")),
        I(1 * (o >= "s")), intercept=False, df=1)"""
    res = gb.gamboost(formula, arithmetic, **STEPS)
    assert_begins(res, [4.5451385, 4.5451385, 4.7615849, 4.7615849])


def test_an_ordered_factor_as_by(arithmetic):
    coded = np.linalg.qr(np.vander(np.arange(4.0), increasing=True))[0][:, 1:]
    arithmetic[["L", "Q", "C3"]] = coded[arithmetic["o"].cat.codes]
    formula = "y ~ bbs(x) + bols(L, Q, C3, intercept=False) %X% bbs(x, df=9)"
    res = gb.gamboost(formula, arithmetic, **STEPS)
    assert_begins(res, [2.8140258, 4.4979198, 4.1363477, 3.1248209])


def test_the_two_binomial_families(arithmetic):
    res = gb.gamboost(
        "b ~ bbs(x)", arithmetic, "binomial", mstop=50, nu=0.4 / np.log(2)
    )
    assert_begins(res, [0.0402344, 0.3258375, 0.029136, 0.060902], "response")
    start = logit((arithmetic["b"].mean() + 0.5) / 2)
    res = gb.gamboost("b ~ bbs(x)", arithmetic, "binomial", start=start, **STEPS)
    assert_begins(res, [-1.7010598, -0.5441862, -1.7710119, -1.5529758])


def test_centring_without_an_intercept(arithmetic):
    formula = "Surv(t, e) ~ center(age) + center(z) - 1"
    res = gb.glmboost(formula, arithmetic, "coxph", **STEPS)
    assert_begins(res, [-0.3846845, 1.0416739, -1.2923672, 0.1339912])


@pytest.mark.parametrize(
    ("call", "formula", "message"),
    [
        (gb.gamboost, "y ~ bbs(x, knots = c(8))", "one knot at that place"),
        (gb.glmboost, "y ~ as.numeric(dose)", "R takes their positions"),
    ],
)
def test_text_that_r_reads_otherwise_warns(arithmetic, call, formula, message):
    with pytest.warns(gb.GamboostWarning, match=message):
        call(formula, arithmetic, mstop=1)


@pytest.mark.parametrize(
    ("text", "risk"),
    [
        ("bbs(x1) %X% bols(z, intercept=FALSE)", 1131.769225),
        ("bbs(x1, df=10) %X% bols(g)", 738.152411),
        ("bbs(x1, df=10) %X% bols(g, lambda=0)", 738.152411),
        ("bols(z) %X% bbs(x1, df=6)", 781.079941),
        ("bols(g) %X% bbs(x1, df=20) %X% bols(sex)", 707.527396),
    ],
)
def test_a_plain_bols_stays_unpenalised_in_a_product(train, text, risk):
    res = gb.gamboost(f"y ~ {text}", train, mstop=30, nu=0.1)
    assert res.risk[-1] == pytest.approx(risk, rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        (
            "y ~ x + z + g",
            {"baselearner": "bols"},
            [4.535987786, 8.463639097, 0.915582888, 4.781430483],
        ),
        (
            "y ~ x + z + g",
            {"dfbase": 6},
            [3.4992608, 9.69981852, 1.81007494, 2.82532966],
        ),
        ("y ~ bols(X)", {}, [5.08609944, 5.27464864, 4.95457817, 5.13105996]),
        ("y ~ buser(X)", {}, [5.08609944, 5.27464864, 4.95457817, 5.13105996]),
        (
            "y ~ buser(X, K, df = 2)",
            {},
            [5.07460451, 5.26680309, 4.93776998, 5.12270478],
        ),
        (
            "y ~ (bols(z) + bols(g)) %X% bbs(x, df = 8)",
            {},
            [3.66204157, 8.98803088, 1.5884815, 3.64213948],
        ),
        (
            "y ~ bbs(x, knots = quantile(x, seq(0, 1, 0.25)))",
            {},
            [3.5444102, 6.3464236, 4.860806, 3.559269],
        ),
        (
            "y ~ bols(g, contrasts.arg = 'contr.dummy', df = 2)",
            {},
            [4.8613316, 7.5849752, 2.192959, 4.8613316],
        ),
        (
            "y ~ bols(h, contrasts.arg = 'contr.sum', df = 2)",
            {},
            [3.96313677, 3.96313677, 4.35491549, 4.35491549],
        ),
        (
            "y ~ bols(C(h, contr.helmert), df = 2)",
            {},
            [3.84052014, 3.84052014, 4.19124133, 4.19124133],
        ),
        (
            "y ~ bols(h, contrasts.arg = 'contr.poly', df = 2)",
            {},
            [3.96124183, 3.96124183, 4.43103033, 4.43103033],
        ),
        (
            "y ~ bols(h, contrasts.arg = 'contr.SAS', df = 2)",
            {},
            [4.00872478, 4.00872478, 4.53245411, 4.53245411],
        ),
    ],
)
def test_more_base_learners(arithmetic, formula, options, expected, tmp_path):
    data = arithmetic.assign(h=arithmetic["o"].cat.as_unordered())
    context = {"X": matrix(data), "K": np.eye(3)}
    res = gb.gamboost(formula, data, context=context, **STEPS | options)
    assert_begins(res, expected)
    res.save(tmp_path / "file")
    new = dict(data[:4].items()) | {"X": matrix(data)[:4]}
    assert_allclose(gb.load(tmp_path / "file").predict(new), expected, atol=1e-5)
    assert res.refit().plot().axes


def matrix(data):
    return np.column_stack([data["x"], data["z"], data["x"] * data["z"]])


def test_a_spline_of_a_factor_is_bols(arithmetic):
    with pytest.warns(gb.GamboostWarning, match="a plain bols"):
        res = gb.gamboost("y ~ bbs(x) + bbs(g)", arithmetic, **STEPS)
    assert_begins(res, [3.6699875, 8.8180776, 1.8750167, 3.5698032])


@pytest.mark.parametrize(
    ("terms", "center", "expected"),
    [
        ("x + z + g", False, [4.24633366, 7.3700666, 3.98774305, 4.24633366]),
        ("ns(x, df = 3)", True, [3.5751037, 5.8285137, 4.8216824, 4.0999086]),
        (
            "ns(x, knots = c(3, 6), Boundary.knots = c(1, 9))",
            True,
            [3.81501589, 5.474746, 4.77681687, 4.16489536],
        ),
        (
            "cut(x, 3) + relevel(g, 'b')",
            True,
            [3.72752586, 9.0909363, 1.75509134, 3.72752586],
        ),
        (
            "cut(x, c(-1, 2, 5, 11), right = FALSE) + interaction(g, o)",
            True,
            [3.84357801, 5.26910213, 2.70602281, 3.84357801],
        ),
    ],
)
def test_more_plain_formulas(arithmetic, terms, center, expected, tmp_path):
    gb.glmboost(f"y ~ {terms}", arithmetic, center=center, **STEPS).save(
        tmp_path / "file"
    )
    for row in range(4):  # what they learned must not depend on the new rows
        found = gb.load(tmp_path / "file").predict(arithmetic[row : row + 1])
        assert found.item() == pytest.approx(expected[row], abs=1e-6)


def test_the_levels_of_cut_are_rs(arithmetic):
    res = gb.gam("y ~ bols(cut(x, 3))", arithmetic)
    assert res.effect(0).iloc[:, 0].tolist() == [
        "(-0.01,3.33]",
        "(3.33,6.67]",
        "(6.67,10]",
    ]
    with pytest.raises(gb.FormulaError, match=r"1 value.* in no interval"):
        res.predict({"x": [11]})


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_matrix, sparse.csc_array, pd.DataFrame]
)
@pytest.mark.parametrize(
    ("center", "expected"),
    [
        (True, [4.60747234, 5.37965591, 4.04537266, 4.814611]),
        (False, [5.07839049, 5.27436064, 4.93887252, 5.12743027]),
    ],
)
def test_glmboost_on_a_matrix(arithmetic, form, center, expected):
    X = matrix(arithmetic)
    res = gb.glmboost(form(X), arithmetic["y"], center=center, **STEPS)
    assert_begins(res, expected)
    assert_allclose(res.predict(form(X[:4])), expected)


def test_a_wide_matrix_equals_its_formula(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 150))
    y = np.column_stack([rng.exponential(np.exp(X[:, 7])), rng.random(40) < 0.8])
    X[3, 9] = np.nan
    table = pd.DataFrame(X).add_prefix("x").assign(time=y[:, 0], event=y[:, 1])
    with pytest.warns(gb.GamboostWarning, match="Dropped 1 of 40"):
        ours = gb.glmboost(X, y, "coxph", mstop=20)
        theirs = gb.glmboost("Surv(time, event) ~ .", table, "coxph", mstop=20)
    assert_allclose(ours.params[theirs.params.index], theirs.params)
    ours.save(tmp_path / "file")
    assert_allclose(gb.load(tmp_path / "file").predict(X), theirs.predict(table))
    assert ours.concordance(table[4:]) == theirs.concordance(table[4:])


def test_own_constraint_rows_equal_quadprog(arithmetic):
    X, y = np.column_stack([np.ones(120), matrix(arithmetic)]), arithmetic["y"]
    K, C = np.diag([0.0, 1, 1, 1]), np.array([[0.0, -1, 0, 0], [0, 0, 1, -1]])
    best = quadprog.solve_qp(X.T @ X + 5 * K, X.T @ y, C.T, np.zeros(2))[0]
    formula, context = "y ~ buser(X, K, C, lam=5)", {"X": X, "K": K, "C": C}
    step = gb.gamboost(formula, arithmetic, mstop=1, nu=1, start=0, context=context)
    assert_allclose(step.coef(0), best, atol=1e-9)
    assert_allclose(gb.gam(formula, arithmetic, context=context).predict(), X @ best)


def test_radial_functions_on_all_places_are_kriging(arithmetic, tmp_path):
    few, new = arithmetic[:30], arithmetic[30:40]
    places = few[["x", "z"]].to_numpy()

    def correlation(rows):
        r = cdist(rows[["x", "z"]], places) * 9.2334 / cdist(places, places).max()
        return (1 + r) * np.exp(-r)

    inverse = np.linalg.inv(correlation(few) + 0.3 * np.eye(30))
    mean = inverse.sum(axis=0) @ few["y"] / inverse.sum()
    gb.gam("y ~ brad(x, z, knots=places, lam=0.3)", few).save(tmp_path / "file")
    fit = gb.load(tmp_path / "file")
    assert_allclose(
        fit.predict(new), mean + correlation(new) @ inverse @ (few["y"] - mean), 1e-6
    )
    before, at, after = (
        fit.predict(new.assign(x=new["x"] + h)) for h in (-1e-4, 0, 1e-4)
    )
    for order, change in (
        (1, (after - before) / 2e-4),
        (2, (after - 2 * at + before) / 1e-8),
    ):
        assert_allclose(
            fit.effect(0, new, derivative={"x": order})["estimate"], change, atol=1e-4
        )


def test_what_is_lacking_names_the_nearest_thing(arithmetic):
    for name, advice in (
        ("QuantReg", "Quantile"),
        ("AUC", "Binomial"),
        ("btree", "bbs"),
    ):
        with pytest.raises(AttributeError, match=advice):
            getattr(gb, name)
    with pytest.raises(gb.FormulaError, match="nearest base-learner"):
        gb.gamboost("y ~ x", arithmetic, baselearner="btree")


@pytest.mark.parametrize(
    ("expression", "in_r"),
    [
        ("2 * k %% 3", [2, 4, 0, 2, 4]),
        ("(2 * k) %% 3", [2, 1, 0, 2, 1]),
        ("10 * k %/% 3 - 1", [-1, -1, 9, 9, 9]),
        ("6 / -k^2 %% 7 * 2", [2, 4, 2.4, 2.4, 4]),
        ("2 * abs(1e-0 * k %% 4) %% 2", [2, 0, 2, 0, 2]),
    ],
)
@pytest.mark.parametrize("form", ["bols(I({}), intercept=False)", "I({}) - 1"])
def test_remainders_bind_as_in_r(expression, in_r, form):
    call, k = gb.gamboost if "bols" in form else gb.glmboost, np.arange(1.0, 6)
    res = call(f"y ~ {form.format(expression)}", {"k": k, "y": k}, mstop=1)
    assert_allclose(res.design(0).iloc[:, 0], in_r)


def test_relevel_takes_a_label_or_a_position():
    data = {"k": [2, 4, 6, 8] * 2, "y": np.arange(8.0)}

    def reference(ref):
        fit = gb.gam(f"y ~ bols(relevel(factor(k), ref={ref}))", data)
        return 2 * round(fit.params["Intercept"] - 1)

    assert [reference(ref) for ref in ("'4'", 3, 8)] == [4, 6, 8]
    with pytest.warns(gb.GamboostWarning, match="position of 8"):
        assert reference(4) == 4


def test_bound_columns_are_the_whole_design_but_a_curve_has_a_level(train):
    assert len(gb.gamboost("y ~ bols(cbind(x1, x2))", train, mstop=1).coef()) == 2
    assert len(gb.gamboost("y ~ bols(ns(x1, df=3))", train, mstop=1).coef()) == 4


def test_knots_in_a_table_go_by_their_names(train):
    knots = train[["x1", "x2"]].head(9)
    ours, swapped = (
        gb.gam("y ~ brad(x1, x2, knots=k)", train, context={"k": k}).fittedvalues
        for k in (knots.to_numpy(), knots[["x2", "x1"]])
    )
    assert_allclose(ours, swapped)
