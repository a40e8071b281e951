import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import gamboost as gb


def fitted(formula, data, **options):
    return gb.gamboost(formula, data, mstop=15, **options).fittedvalues


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("log(cost)", lambda d: np.log(d.cost)),
        ("np.log(cost)", lambda d: np.log(d.cost)),
        ("np.sinh(z)", lambda d: np.sinh(d.z)),
        ("I(-x1^2 / 10)", lambda d: -(d.x1**2) / 10),
        ("pmin(x1, x2, 0.5)", lambda d: np.minimum(d.x1, d.x2).clip(upper=0.5)),
        ("I(doy %% 30L)", lambda d: d.doy % 30),
        (
            "ifelse(x1 > 0.5 & z < 0 | !(x2 < 0.9), x3, 0)",
            lambda d: d.x3 * ((d.x1 > 0.5) & (d.z < 0) | (d.x2 >= 0.9)),
        ),
        ('I((g == "a") + (g == "b") + x1)', lambda d: d.g.isin(["a", "b"]) + d.x1),
        ("sin(2 * pi * doy / 365)", lambda d: np.sin(2 * np.pi * d.doy / 365)),
        ("scale(x1)", lambda d: (d.x1 - d.x1.mean()) / d.x1.std()),
        ("I(x1 - x1.mean())", lambda d: d.x1 - d.x1.mean()),
        (
            "I(x1 / np.max(x1) - np.var(z))",
            lambda d: d.x1 / d.x1.max() - d.z.var(ddof=0),
        ),
    ],
)
def test_expressions_fit_and_predict_one_row_alike(train, expression, values):
    res = gb.gamboost(
        f"y ~ bols({expression}, intercept=F)", train, mstop=1, nu=1, start=0
    )
    x = values(train)
    expected = x * (x @ train["y"]) / (x @ x)
    assert_allclose(res.fittedvalues, expected, atol=1e-12)
    assert_allclose(res.predict(train[7:8]), expected[7:8], atol=1e-12)


@pytest.mark.parametrize(
    "name",
    [
        "mean.temp",
        "lambda",
        "class",
        "df",
        "C",
        "T",
        "température",
        "µg",
        "a b",
        "$ <b>",
        "x)~(",
        "1st",
        "_q41",
        "estimate",
    ],
)
def test_awkward_column_names(train, name):
    renamed = train[["y", "x1", "g"]].rename(columns={"x1": name})
    expected = fitted("y ~ bbs(x1, df=3) + bols(g)", train)
    written = name if name.replace(".", "").isidentifier() else f"`{name}`"
    res = gb.gamboost(f"y ~ bbs({written}, df=3) + bols(g)", renamed, mstop=15)
    assert_allclose(res.predict(renamed), expected)
    assert len(res.effect(name).columns) == 2
    assert_allclose(fitted("y ~ .", renamed), fitted("y ~ x1 + g", train))
    assert name in gb.glmboost("y ~ .", renamed, mstop=5).params


def test_a_dot_takes_the_columns_that_have_no_other_role(train):
    data = train[["y", "x1", "x2", "g", "id", "w", "case", "exposure", "region"]]
    formula = "y ~ . - id + bmono(x2) + offset(log(exposure))"
    res = gb.gamboost(formula, data, weights="w", groups="region", mstop=1)
    assert res.terms == ["bbs(x1)", "bols(g)", "bols(case)", "bmono(x2)"]


def test_r_sequences_comments_and_line_breaks(train):
    pasted = """y ~ bbs(hour, knots = 5:8) +  # the day
        bbs(x1, knots = seq(0.2, 0.8, length.out = 4), by = NULL) + bols(factor(w))"""
    own = """y ~ bbs(hour, knots=[5, 6, 7, 8]) + bbs(x1, knots=(0.2, 0.4, 0.6, 0.8))
        + bols(C(w))"""
    assert_allclose(fitted(pasted, train), fitted(own, train))


def test_the_callers_names_are_the_default_context_and_are_frozen(train):
    places, shift = [0.3, 0.6], 2.0

    def square(x):
        return x**2

    res = gb.gamboost(
        "y ~ bbs(x1, knots=places) + bols(square(x2 + shift))", train, mstop=15
    )
    expected = fitted("y ~ bbs(x1, knots=(0.3, 0.6)) + bols(I((x2 + 2)**2))", train)
    places[0], shift = 0.1, shift + 1
    assert_allclose(res.predict(train), expected)


def test_an_array_from_the_context_is_needed_again_to_predict(train):
    res = gb.gamboost(
        "y ~ bbs(extra)", train, mstop=5, context={"extra": train["x1"].to_numpy()}
    )
    with pytest.raises(gb.DataError, match="'extra'"):
        res.predict(train)


def test_a_reference_level_can_be_chosen(train):
    res = gb.gamboost('y ~ bols(C(g, contr.treatment("c")))', train, mstop=1, nu=1)
    means = train.groupby("g")["y"].mean()
    assert res.params["g[T.a]"] == pytest.approx(means["a"] - means["c"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ bmomo(x1)", "Did you mean 'bmono'"),
        ("y ~ bbs(x1, knot=3)", "Did you mean 'knots'"),
        ("y ~ bbs(huor)", "Did you mean 'hour'"),
        ("Y ~ bbs(x1)", "Did you mean 'y'"),
        ('y ~ bbs(x1, constraint="increasing")', "belongs to bmono"),
        ('y ~ bmono(x1, constraint="incresing")', "Did you mean 'increasing'"),
        ("y ~ bmono(x1, constraint=increasing)", "quotes"),
        ("y ~ btree(x1)", "no btree.*bbs"),
        ("y ~ t2(x1, x2)", "nearest base-learner is te"),
        ("y ~ bbs(x1) %O% bbs(x2)", "%O%.*%X%"),
        ("y ~ bbs(x1) * x2", "by="),
        ("y ~ bbs(x1, 5)", "one value for each row"),
        ("y ~ bbs(x1", "brackets"),
        ("bbs(x1)", "tilde"),
        ("y ~ 1", "no term"),
        ("y ~ x1 + y", "response and a covariate"),
        ("y ~ x1 - x2", "Cannot remove x2"),
        ("y ~ bols(np.cumsum(x1))", "depends on the other rows"),
        ("y ~ bols(x1.__class__)", "no column"),
        ("y ~ bbs(x1, knots=10**7)", "5,000"),
        ("y ~ bbs(x1, x2, knots=200)", "limit is 5,000"),
        ("y ~ bbs(x1, knots=seq(0, 1, by=1e-12))", "limit"),
        ("y ~ bols(" + "(" * 500 + "x1" + ")" * 500 + ")", "nests deeper"),
        ("y ~ bols(" + "+".join(["x1"] * 5000) + ")", "nests deeper"),
        ("y ~ " + "x1 + " * 300_000, "longer than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_are_explained(train, formula, message):
    with pytest.raises(gb.FormulaError, match=message):
        gb.gamboost(formula, train, mstop=1)


def test_thousands_of_terms():
    data = pd.DataFrame(np.random.default_rng(0).random((30, 1500))).add_prefix("x")
    res = gb.gamboost(
        "x0 ~ " + " + ".join(f"bols(x{k})" for k in range(1, 1500)), data, mstop=1
    )
    assert res.selected[0] == data.corr()["x0"][1:].abs().argmax()


RNG = np.random.default_rng(0)
SMALL = pd.DataFrame(
    {"y": RNG.normal(size=30), "x": RNG.random(30), "z": RNG.random(30) + 1}
)
PIECES = [
    "y",
    "x",
    "z",
    "~",
    "+",
    "-",
    "*",
    "/",
    ":",
    "(",
    ")",
    ",",
    ".",
    "=",
    "%X%",
    "%+%",
    "%",
    "`",
    '"',
    "'",
]
PIECES += [
    "bbs(",
    "bols(",
    "bmono(",
    "offset(",
    "C(",
    "c(",
    "I(",
    "df=",
    "by=",
    "knots=",
    "0",
    "1",
    "3",
    "1e400",
]
PIECES += [
    "TRUE",
    "NULL",
    "[",
    "]",
    "{",
    "}",
    "^",
    "|",
    "!",
    " ",
    "\n",
    "\\",
    "é",
    "not",
    "lambda",
    "**",
    "#",
    "$",
]
values = st.recursive(
    st.sampled_from(
        [
            "x",
            "z",
            "0",
            "1",
            "2",
            "5",
            "0.5",
            "-1",
            "1e400",
            "True",
            "None",
            '"none"',
            '"convex"',
            '"total"',
            "[]",
        ]
    ),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "({}, {})",
                "dict(x={}, z={})",
                "dict(n={}, diff_order={})",
                "{} + {}",
                "c({}, {})",
                "{}[{}]",
                "seq({}, {})",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=4,
)
names = """knots boundary_knots degree differences df lam cyclic constraint bounds
    enforce lam2 cons_arg boundary_constraints center intercept bnd"""
calls = st.builds(
    lambda learner, variables, options: (
        f"{learner}({', '.join([variables, *map('='.join, options)])})"
    ),
    st.sampled_from(["bbs", "bmono", "bmono", "bols", "brandom"]),
    st.sampled_from(["x", "x", "x, z"]),
    st.lists(st.tuples(st.sampled_from(names.split()), values), max_size=3),
)
soups = st.lists(st.sampled_from(PIECES), max_size=9).map("".join)
formulas = st.one_of(
    st.text(max_size=20),
    soups,
    soups.map("y ~ {}".format),
    soups.map("y ~ bbs(x{})".format),
    calls.map("y ~ {}".format),
)


@settings(max_examples=1500)
@given(formulas, st.sampled_from([gb.gamboost, gb.gamboost, gb.glmboost]))
def test_any_text_gives_a_model_or_a_formula_error(formula, call):
    with warnings.catch_warnings(action="ignore"):
        try:
            res = call(formula, SMALL, mstop=1, context={})
        except gb.FormulaError:
            return
        except gb.DataError as error:  # the text was read, and the values do not suit
            assert (
                "must hold" in str(error)
                or "infinite" in str(error)
                or "constant" in str(error)
                or "no bound can hold" in str(error)
            )
            return
    assert np.isfinite(res.risk).all()


def test_the_dot_of_glmboost_leaves_out_constant_and_offset_columns(train):
    data = train[["y", "x1", "exposure"]].assign(same=2.0, empty=np.nan)
    with pytest.warns(gb.GamboostWarning, match="leaves out.*'same', 'empty'"):
        res = gb.glmboost("y ~ . + offset(log(exposure))", data, mstop=1)
    assert res.terms == ["Intercept", "x1"]
    assert "same" not in gb.glmboost("y ~ . - same - empty", data, mstop=1).terms
    assert "same" in gb.glmboost("y ~ . - 1 - empty", data, mstop=1).terms


def test_only_labels_get_the_hint_at_the_binomial_family(train):
    with pytest.raises(gb.DataError, match="Binomial"):
        gb.gamboost("sex ~ x1", train)
    with pytest.raises(gb.DataError, match="infinite") as caught:
        gb.gamboost("`text or more` ~ x1", train.assign(**{"text or more": np.inf}))
    assert "Binomial" not in str(caught.value)


def test_an_unknown_argument_is_not_dropped(train):
    with pytest.raises(gb.FormulaError, match="not size"):
        gb.gamboost("y ~ bbs(x1, knots=seq(0.2, 0.8, size=3))", train, mstop=1)


def test_an_offset_in_a_single_formula_goes_to_the_mean_alone(train):
    res = gb.gamboostlss("y ~ bols(x1) + offset(z)", train, mstop=20)
    change = res.predict({"x1": [0.5, 0.5], "z": [0, 3]}).diff().iloc[1]
    assert change.tolist() == pytest.approx([3, 0])


def test_a_variable_names_its_interactions_too(train):
    res = gb.glmboost("y ~ z * sex + x1", train, mstop=5)
    assert list(res.predict(train, "terms", "z")) == ["z", "z:sex[T.male]"]


def test_bs_goes_on_beyond_its_range_with_a_warning():
    x = np.linspace(0, 1, 50)
    res = gb.glmboost("y ~ bs(x, df=3)", {"x": x, "y": x**3}, mstop=3000, nu=1)
    with pytest.warns(gb.GamboostWarning, match="outside the boundary"):
        assert res.predict({"x": [2]}).item() == pytest.approx(8, rel=1e-3)


def test_a_column_times_a_matrix_goes_row_by_row(train):
    res = gb.glmboost("y ~ I(poly(x1, 1) * center(x1))", train, mstop=1, nu=1)
    square = (train["x1"] - train["x1"].mean()) ** 2
    line = np.polyfit(square, train["y"], 1)
    assert np.allclose(res.fittedvalues, np.polyval(line, square))


def test_bs_takes_rs_boundary_knots(train):
    found = gb.glmboost(
        "y ~ bs(x1, knots = 0.5, Boundary.knots = c(-1, 2))", train, mstop=20
    )
    basis = BSpline.design_matrix(train["x1"], [-1] * 4 + [0.5] + [2] * 4, 3).toarray()
    columns = pd.DataFrame(basis[:, 1:], train.index, list("abcd")).assign(y=train["y"])
    expected = gb.glmboost("y ~ a + b + c + d", columns, mstop=20)
    assert_allclose(found.fittedvalues, expected.fittedvalues)
