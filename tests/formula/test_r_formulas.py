"""R's terms and operators, against statsmodels and the paper's spelling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import gamboost as gb


@pytest.fixture(scope="module")
def data():
    """Simulated."""
    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.random((300, 3)), columns=["a", "b", "c"])
    d["g"], d["h"] = rng.choice(list("pqr"), 300), rng.choice(list("uv"), 300)
    d["id"] = rng.integers(12, size=300)
    wave = np.sin(6 * d.a) * (d.g != "p")
    d["y"] = wave + 2 * d.a * d.b + np.cos(d.id) + rng.normal(0, 0.3, 300)
    return d.assign(n=rng.poisson(np.exp(d.y / 2)))


@pytest.mark.parametrize(
    "right",
    [
        "a * b",
        "a * g",
        "g * h * a",
        "g:h",
        "a:g",
        "a + a:g",
        "g / a",
        "g / h / a",
        "(a + b + g)^2",
        "(a + g + h)^3 - a:g:h",
        "0 + g * a",
        "g:h - 1",
        "0 + a + a:b",
        "a * b - b:a + c:h",
        "np.log(a) * h",
    ],
)
def test_operators_equal_statsmodels(right, data):
    ours = gb.gam(f"y ~ {right}", data)
    theirs = smf.ols(f"y ~ {right.replace('^', '**')}", data).fit()
    assert sorted(ours.params.index) == sorted(theirs.params.index)
    for name in ("params", "bse", "pvalues"):
        expected = getattr(theirs, name)
        assert_allclose(getattr(ours, name)[expected.index], expected, 1e-6, 1e-12)
    assert_allclose(ours.predict(data[:5]), theirs.predict(data[:5]))


def test_an_interaction_is_one_term_with_an_f_test(data):
    ours = gb.gam("y ~ g * h + a", data).term_tests().loc["g:h"]
    full, less = (smf.ols(f"y ~ g {o} h + a", data).fit() for o in "*+")
    assert_allclose(ours, [2, full.compare_f_test(less)[1]], rtol=1e-6)


def test_other_contrasts_in_an_interaction(data):
    ours = gb.gam("n ~ C(g, contr.sum) * a", data, "poisson")
    theirs = smf.poisson("n ~ C(g, Sum) * a", data).fit(disp=False)
    assert_allclose(ours.params, theirs.params, rtol=1e-6)


def test_boosted_operators_reach_least_squares(data):
    boosted = gb.gamboost("y ~ h * a", data, mstop=3000, nu=1, baselearner="bols")
    assert_allclose(boosted.params, smf.ols("y ~ h * a", data).fit().params, atol=1e-4)


def test_a_users_own_s_is_still_theirs(data):
    own = gb.gam("y ~ s(a) + b", data, context={"s": np.sqrt})
    assert_allclose(own.predict(), gb.gam("y ~ sqrt(a) + b", data).predict())
    assert gb.gam("y ~ s(a) + b", data, context={"s": gb.s}).terms == ["s(a)", "b"]


@pytest.mark.parametrize(
    ("of_r", "ours"),
    [
        ("s(a)", "bbs(a)"),
        ("s(a, bs='cr', k=-1, m=NA)", "s(a)"),
        ("s(a, bs='mpi')", "bmono(a)"),
        ("s(a, bs='sc', xt=c('m+', 'c-'))", "s(a, bs='micv')"),
        ("s(a, bs='cp', k=8, fx=T)", "bbs(a, cyclic=True, knots=7, lam=0)"),
        ("s(a, bs='ps', k=9, m=c(1, 2), sp=0)", "bbs(a, knots=6, degree=2, lam=0)"),
        ("s(a, k=3, fx=TRUE)", "bols(a, I(a^2))"),
        ("s(a, by=b, lam=2)", "bbs(a, by=b, lam=2)"),
        ("s(id, bs='re')", "brandom(id)"),
        ("(1 | id)", "brandom(id)"),
        ("(1 + a || id)", "brandom(id) + brandom(id, by=a)"),
        ("(1 | g/id)", "brandom(g) + brandom(interaction(g, id))"),
        ("s(a, g, bs='re')", "brandom(g, by=a)"),
        ("s(g, bs='mrf', xt=list(nb=nb))", "bmrf(g, bnd=nb)"),
        ("s(a, b, k=33)", "a + b + brad(a, b, knots=30)"),
        ("te(a, b, k=c(6, 5), lam=2)", "bspatial(a, b, knots=dict(a=2, b=1), lam=2)"),
        ("s(a, b, bs='tesmi2', knots=1)", "bmono(a, b, knots=1, lam2=(0, 1))"),
        ("s(a) + s(b) + te(a, b, k=5)", "s(a) + s(b) + ti(a, b, k=5)"),
    ],
)
def test_terms_are_their_base_learners(of_r, ours, data):
    context = {"nb": {"q": ["p", "r"]}}
    first, second = (gb.gam(f"y ~ {t}", data, context=context) for t in (of_r, ours))
    assert_allclose(first.predict(), second.predict(), atol=1e-6)


def test_in_boosting_s_is_a_plain_base_learner(data):
    first, second = (
        gb.gamboost(formula, data, mstop=30)
        for formula in ("y ~ s(a) + s(b, bs='mpi') + c", "y ~ a + bmono(b) + bbs(c)")
    )
    assert_allclose(first.predict(), second.predict())
    again = gb.gam("y ~ s(a) + s(b, bs='mpi') + s(c)", data)
    assert_allclose(first.refit().predict(), again.predict())


def test_each_level_has_a_curve_and_a_smoothness_of_its_own(data):
    fit = gb.gam("y ~ g + a:b + (1 | id) + s(a, by=g)", data)
    grid = {"a": [0.25, 0.75] * 3, "g": np.repeat(list("pqr"), 2)}
    falls = -np.diff(fit.effect(3, grid)["estimate"])[::2]
    assert_allclose(falls, [0, 2, 2], atol=0.3)
    lam = fit.lam["s(a, by=g)[g[p]]"], fit.lam["s(a, by=g)[g[q]]"]
    assert lam[0] > 10 * lam[1]
    assert "s(a, by=g, id=1)" in gb.gam("y ~ g + s(a, by=g, id=1)", data).lam


def test_curves_without_their_factor_keep_their_levels(data):
    alone, both = (gb.gam(f"y ~ {g} s(a, by=g, k=8)", data) for g in ("", "g +"))
    assert_allclose(alone.predict(), both.predict(), atol=1e-4)


def test_an_ordered_by_leaves_out_its_first_level(data):
    fit = gb.gam("y ~ g + s(a) + s(a, by=ordered(g))", data)
    table = fit.effect(2)
    assert (table.groupby("g", observed=True)["estimate"].std() > 0).tolist() == [
        0,
        1,
        1,
    ]


@pytest.mark.parametrize(
    "right", ["s(a) + s(b) + ti(a, b)", "bbs(a) + bbs(b) + bspatial(a, b, knots=6)"]
)
def test_an_interaction_leaves_the_main_effects_alone(right):
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 600))
    pure = 1.5 * np.sin(4 * np.pi * a) * np.cos(4 * np.pi * b)
    y = 0.5 * np.cos(2 * np.pi * a) + pure + rng.normal(size=600)
    fit = gb.gam(f"y ~ {right}", {"a": a, "b": b, "y": y})
    for rows in ({"a": a, "b": 0 * b + 0.3}, {"a": 0 * a + 0.8, "b": b}):
        assert abs(fit.effect(2, rows, center=False)["estimate"].mean()) < 1e-9
    curve = fit.effect(0, {"a": [0.05, 0.5, 0.95]})["estimate"]
    assert_allclose(curve @ [0.5, -1, 0.5], 0.98, atol=0.35)
    assert fit.term_tests()["pvalue"].iloc[0] < 0.001
    assert_allclose(
        fit.design(2) @ fit.coef(2),
        fit.effect(2, {"a": a, "b": b}, center=False)["estimate"],
        atol=1e-9,
    )


@pytest.mark.parametrize("fitter", ["gam", "gamboost"])
@pytest.mark.parametrize(
    "right",
    [
        "g * a + s(b, bs='ts')",
        "g + s(a, by=g, constraint='peak', at=0.3)",
        "s(a, by=b) + ti(a, c, k=4) + s(b, c, k=12)",
        "te(a, b, c, k=4, constraint=('none', 'increasing', 'none'))",
        "s(a, through=[(0, 0), (1.2, 1)]) + s(a, g, bs='fs', k=5)",
    ],
)
def test_every_new_term_saves_loads_plots_and_predicts(right, fitter, data, tmp_path):
    options = {"mstop": 20} if fitter == "gamboost" else {}
    fit = getattr(gb, fitter)(f"y ~ {right}", data, **options)
    bands = fit.confint(B=20)
    bands.save(tmp_path / "bands", data=fitter == "gam")
    fit.save(tmp_path / "fit")
    loaded, again = gb.load(tmp_path / "fit"), gb.load(tmp_path / "bands")
    assert_allclose(loaded.predict(data), fit.predict())
    assert_allclose(again.predict(data[:3]), bands.predict(data[:3]))
    assert str(loaded.summary()) == str(fit.summary())
    assert len(again.plot(points=True).axes) >= len(fit.terms) - 1
    if fitter == "gam":
        assert_allclose(again.results.confint(B=20).params(), bands.params(), rtol=1e-5)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(a, bs='gp')", "nearest thing is s"),
        ("s(a, bs='cr2')", "Did you mean 'cr'"),
        ("s(a, b, bs='ad')", r"te\(a, b\)"),
        ("t2(a, b)", "nearest base-learner is te"),
        ("s(a, sp=0.1)", "lam="),
        ("s(a, id=1) + s(b, id=1)", "cannot share"),
        ("s(a, k=5, knots=4)", "Remove one"),
        ("s(g)", r"\(1 \| g\)"),
        ("s(a, bs='re')", "needs a factor"),
        ("te(a, b, c, d=c(2, 1))", "one variable"),
        ("ti(a, b, constraint='increasing')", "with te"),
        ("s(a):g", "by=g"),
        ("a^2", r"I\(a\^2\)"),
        (".^2", "one by one"),
        ("a + 1 | g", "brackets of its own"),
        ("log(s(a))", "term of its own"),
        ("bbs(a, b, knots='auto')", "one variable"),
        ("bbs(a, adaptive=True, lam=1)", "Leave out lam"),
        ("bbs(a, through=(0, 0)) %X% bols(g)", "by="),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_nearest_thing(right, message, data):
    with pytest.raises((gb.FormulaError, gb.DataError), match=message):
        gb.gam(f"y ~ {right}", data)


def test_a_surface_is_drawn_only_near_its_data(data):
    from matplotlib.collections import Collection

    fit = gb.gam("y ~ te(a, b, k=4)", data[data.a + data.b < 1])

    def reach(**options):
        ax = fit.plot(**options).axes[0]
        paths = [p for c in ax.findobj(Collection) for p in c.get_paths()]
        return np.vstack([p.vertices for p in paths]).sum(axis=1).max(), len(ax.lines)

    assert 1 < reach()[0] < 1 + 0.1 * np.sqrt(2)
    assert reach(too_far=None, points=True) == (
        pytest.approx(fit.effect(0)[["a", "b"]].max().sum()),
        1,
    )
