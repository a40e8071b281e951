"""Calls that docs/mboost.md gives for mboost's conventions, against mboost 2.9-13."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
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
        (gb.glmboost, "y ~ x %in% g", "a:b alone in R"),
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
