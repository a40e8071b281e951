"""Shapes hold as functions of x, whatever the data say. All data are simulated."""

import numpy as np
import obvious
import pandas as pd
import pytest
import quadprog
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gamboost as gb

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the boundary")
TOLERANCE = 1e-8
CHECKS = {
    "increasing": (1, 1),
    "decreasing": (1, -1),
    "convex": (2, 1),
    "concave": (2, -1),
}
CHECKS |= {"positive": (0, 1), "negative": (0, -1)}
WIDE, UNIT = np.linspace(-1, 2, 601), np.linspace(0, 1, 201)

uneven = st.lists(st.integers(2, 97), min_size=2, max_size=12, unique=True).map(
    lambda k: [v / 100 for v in k]
)
knots = st.one_of(st.integers(2, 25), uneven)
families = st.sampled_from(["gaussian", "poisson", "binomial", "laplace"])
enforcements = st.sampled_from(["step", "total"])


@st.composite
def data_sets(draw):
    """Wavy effects that contradict every shape, with weights, gaps and ties."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n = draw(st.integers(30, 200))
    x, z = rng.random((2, n))
    x = draw(st.sampled_from([x, x.round(1), np.where(x < 0.5, x / 3, 1 - x / 5)]))
    signal = draw(st.sampled_from([-2, 2])) * np.sin(
        9 * x + 5 * z * draw(st.booleans())
    )
    weights = draw(st.sampled_from([np.ones(n), rng.integers(0, 4, n), rng.random(n)]))
    columns = {
        "gaussian": signal + rng.normal(size=n),
        "laplace": signal + rng.standard_t(2, n),
        "poisson": rng.poisson(np.exp(signal)),
        "binomial": signal + rng.logistic(size=n) > 0,
    }
    return pd.DataFrame(columns).assign(
        x=x, z=z, w=weights, g=np.resize(list("abc"), n), m=rng.normal(size=n)
    )


def fit(term, data, family="gaussian", mstop=40, **context):
    formula = f"{family} ~ {term}"
    return gb.gamboost(formula, data, family, weights="w", mstop=mstop, context=context)


def term(res, **columns):
    """The first term on the grid that the columns span."""
    mesh = np.meshgrid(*columns.values(), indexing="ij")
    new = {name: values.ravel() for name, values in zip(columns, mesh, strict=True)}
    return res.predict(new, "terms", which=0).to_numpy().reshape(mesh[0].shape)


def assert_shape(values, shapes, axis=0):
    for shape in set(shapes.split("+")) - {"none"}:
        order, sign = CHECKS[shape]
        assert (sign * np.diff(values, order, axis=axis)).min() >= -TOLERANCE, shape


@settings(max_examples=150)
@given(
    data_sets(),
    families,
    knots,
    st.integers(1, 4),
    enforcements,
    st.integers(0, 40),
    st.sampled_from(
        [
            *CHECKS,
            "increasing+concave",
            "decreasing+convex",
            "positive+decreasing",
            "positive+convex",
        ]
    ),
)
def test_curves(data, family, knots, degree, enforce, iteration, shape):
    text = "bmono(x, constraint=s, knots=k, degree=d, enforce=e, boundary_knots=(0, 1))"
    res = fit(text, data, family, s=shape, k=knots, d=degree, e=enforce)
    for model in (res, res[iteration]):
        assert_shape(term(model, x=WIDE), shape)


@settings(max_examples=60)
@given(
    data_sets(),
    families,
    knots,
    enforcements,
    st.integers(0, 40),
    st.sampled_from([(-0.3, 0.2), (0.5, 1.0), (None, -0.2), (0, None)]),
    st.sampled_from(["none", "increasing", "decreasing"]),
)
def test_bounds(data, family, knots, enforce, iteration, bounds, shape):
    text = "bmono(x, constraint=s, knots=k, bounds=b, enforce=e, boundary_knots=(0, 1))"
    res = fit(text, data, family, s=shape, k=knots, b=bounds, e=enforce)
    for model in (res, res[iteration]):
        values = term(model, x=WIDE)
        assert_shape(values, shape)
        assert bounds[0] is None or values.min() >= bounds[0] - TOLERANCE
        assert bounds[1] is None or values.max() <= bounds[1] + TOLERANCE


@settings(max_examples=60)
@given(
    data_sets(),
    families,
    enforcements,
    st.one_of(st.integers(2, 6), st.just([0.1, 0.2, 0.7])),
    st.sampled_from(
        ["increasing", "decreasing", "convex", "positive", "increasing+concave"]
    ),
    st.sampled_from(["none", "increasing", "decreasing", "concave"]),
)
def test_surfaces(data, family, enforce, knots, first, second):
    text = "bmono(x, z, constraint=s, knots=k, df=8, enforce=e, boundary_knots=(0, 1))"
    res = fit(text, data, family, 20, s=(first, second), k=knots, e=enforce)
    bent = "con" in second or ("con" in first and second != "none")
    grid = UNIT[::5] if bent else WIDE[::10]
    values = term(res, x=grid, z=grid)
    assert_shape(values, first, axis=0)
    assert_shape(values, second, axis=1)


@settings(max_examples=40)
@given(
    data_sets(),
    families,
    st.one_of(st.integers(5, 25), uneven.filter(lambda k: len(k) > 4)),
)
def test_cyclic_ends_meet_with_two_derivatives(data, family, knots):
    res = fit(
        "bbs(x, cyclic=True, knots=k, boundary_knots=(0, 1))", data, family, k=knots
    )
    # Next to each end the spline is one cubic, which four points determine.
    steps = np.linspace(0, 0.02, 4)
    after = np.polyfit(steps / 0.02, term(res, x=steps), 3)
    before = np.polyfit(-steps / 0.02, term(res, x=1 - steps - 1e-15), 3)
    assert_allclose(after[1:], before[1:], atol=TOLERANCE)
    assert_allclose(term(res, x=UNIT - 2), term(res, x=UNIT), atol=TOLERANCE)


@settings(max_examples=30)
@given(data_sets(), families, st.sampled_from(list(CHECKS)))
def test_varying_coefficients(data, family, shape):
    res = fit("bmono(x, by=g, constraint=s, df=7)", data, family, s=shape)
    assert_shape(term(res, x=WIDE, g=list("abc")), shape)
    res = fit("bmono(x, by=m, constraint=s)", data, family, s=shape)
    assert_shape(term(res, x=WIDE, m=[-2.0, 30.0]) / [-2, 30], shape)


@settings(max_examples=25)
@given(data_sets(), families)
@pytest.mark.parametrize(
    ("text", "other"),
    [
        ("bmono(x, knots=5) %X% bbs(z, knots=4)", {"z": WIDE[::20]}),
        ("bols(g) %X% bmono(x, knots=5, df=9)", {"g": list("abc")}),
        ("bmono(x, knots=5, df=6) %X% bols(m)", {"m": np.linspace(-9, 9, 7)}),
        ("bmono(x, knots=5) %X% brandom(g, df=2)", {"g": list("abcd")}),
        ("bbs(z) %+% bmono(x)", {"z": WIDE[::20]}),
        (
            "bmono(x, z, lam2=(1e6, 0), cyclic=(False, True), knots=5, df=6)",
            {"z": WIDE[::20]},
        ),
    ],
)
def test_compositions_keep_their_operands_shapes(text, other, data, family):
    assert_shape(term(fit(text, data, family, 15), x=WIDE[::5], **other), "increasing")


@pytest.fixture
def waves():
    rng = np.random.default_rng(0)
    x = rng.random(500)
    return pd.DataFrame(
        {"x": x, "gaussian": 3 * x + np.sin(9 * x) + rng.normal(0, 0.2, 500), "w": 1}
    )


def test_a_shape_that_the_data_have_costs_nothing(waves):
    waves["gaussian"] = np.sqrt(waves["x"] + 0.1)
    res = fit(
        'bmono(x, constraint="increasing+concave", knots=(0.05, 0.1, 0.3, 0.8))',
        waves,
        mstop=1000,
    )
    assert np.abs(res.resid).max() < 0.01


def test_total_enforcement_reaches_the_constrained_optimum(waves):
    X, y = obvious.spline(waves["x"].to_numpy(), knots=6), waves["gaussian"].to_numpy()
    best = (
        X
        @ quadprog.solve_qp(
            X.T @ X, X.T @ y, obvious.differences(10, 1).T, np.zeros(9)
        )[0]
    )
    total, step = (
        fit(f"bmono(x, knots=6, df=8, enforce={e!r})", waves, mstop=5000)
        for e in ("total", "step")
    )
    assert_allclose(total.fittedvalues, best, atol=1e-4)
    assert step.risk[-1] > total.risk[-1] + 0.01


@pytest.mark.parametrize("rows", [1, 1000])
@pytest.mark.parametrize("learner", ["bbs(x", "bmono(x", 'bmono(x, type="iterative"'])
@pytest.mark.filterwarnings("ignore:Whole-number weights")
def test_boundary_constraints(waves, learner, rows):
    waves["w"] = rows  # a fixed penalty would give way to heavy data
    text = (
        learner + ", boundary_constraints=True, cons_arg=dict(n=(0, 4), diff_order=d))"
    )
    flat = term(fit(text, waves, mstop=200, d=1), x=[-1, 0, 0.93, 1, 2])
    assert flat[1] - flat[0] > 1
    assert np.ptp(flat[2:]) < 0.05
    bends = np.abs(np.diff(term(fit(text, waves, mstop=200, d=2), x=UNIT), 2))
    assert bends[-18:].max() < 0.01 * bends.max()


def test_lam2_of_zero_frees_one_margin(train):
    formula = 'y ~ bmono(x2, x1, knots=5, df=12, type="iterative", niter=50, {})'
    freed, named = (
        gb.gamboost(formula.format(text), train, mstop=20)
        for text in ("lam2=(0, 1e6)", 'constraint=("none", "increasing")')
    )
    assert_allclose(freed.fittedvalues, named.fittedvalues)
    assert np.diff(term(freed, x2=UNIT, x1=[0.5]), axis=0).min() < -1e-3


def test_ordered_factors(train):
    levels = list(train["grade"].cat.categories)
    res = gb.gamboost(
        'y ~ bmono(grade, constraint="decreasing")',
        train.assign(y=train["grade"].cat.codes % 2),
        mstop=50,
    )
    assert_shape(term(res, grade=levels), "decreasing")

    res = gb.gamboost(
        "y ~ bols(grade, cyclic=True, lam=80)", train, mstop=1, nu=1, start=0
    )
    X, wrapped = (
        pd.get_dummies(train["grade"]).to_numpy(float),
        np.eye(5) - np.roll(np.eye(5), 1, 0),
    )
    expected = np.linalg.solve(X.T @ X + 80 * wrapped.T @ wrapped, X.T @ train["y"])
    assert_allclose(term(res, grade=levels), expected)


def test_a_centred_surface_holds_no_bilinear_part(train):
    train["y"] = 1 + train["x1"] * train["x2"]
    res = gb.gamboost(
        "y ~ bols(x1, x2, I(x1 * x2)) + bbs(x1, x2, knots=4, center=True, df=1)",
        train,
        mstop=30,
    )
    assert not res.selected.any()
    assert len(res.coef(1)) == 8 * 8 - 4


def test_markov_field_from_a_dict_predicts_regions_without_data(train, neighbours):
    graph = {region: list(row.index[row > 0]) for region, row in neighbours.iterrows()}
    seen = train[train["region"] != "r05"]
    fits = [
        gb.gamboost("y ~ bmrf(region, bnd)", seen, mstop=30, context={"bnd": b})
        for b in (graph, neighbours)
    ]
    effects = [res.effect(0).set_index("region")["estimate"] for res in fits]
    assert_allclose(effects[0], effects[1])
    assert effects[0]["r05"] == pytest.approx(effects[0][graph["r05"]].mean())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bmono(x1, cyclic=True)", "returns to its start"),
        ('bmono(x1, constraint="convex+concave")', "straight line"),
        ('bmono(x1, constraint="positive", bounds=(None, -1))', "no room"),
        ('bmono(x1, x2, constraint=("positive", "negative"))', "no room"),
        ("bbs(x1, cyclic=True, boundary_constraints=True)", "no ends"),
        ("bbs(x1, df=1)", "below the 2 degrees"),
        ("bbs(x1, lam=1) %X% bbs(x2)", "both sides"),
        ("bbs(hour, doy, knots=(5, 8))", "two counts or two positions"),
    ],
)
def test_contradictions_say_why(train, text, message):
    with pytest.raises(gb.FormulaError, match=message):
        gb.gamboost(f"y ~ {text}", train, mstop=1)


def test_a_df_that_leaves_no_curvature_warns(train):
    with pytest.warns(gb.GamboostWarning, match="used up"):
        res = gb.gamboost("y ~ bbs(x1, df=2)", train, mstop=1, nu=1)
    assert_allclose(
        res.fittedvalues,
        np.polyval(np.polyfit(train["x1"], train["y"], 1), train["x1"]),
    )


@pytest.mark.parametrize("by", ["-1 - x3", "x3 / 100", "10 + x3", "-1.0 * (x3 > 0.5)"])
def test_a_numeric_by_of_any_range_in_a_product(train, by):
    train["m"] = train.eval(by)
    train["y"] = train["m"] * (3 - 6 * np.abs(train["x1"] - 0.6))
    res = gb.gamboost(
        "y ~ bmono(x1, by=m, knots=5, bounds=(-1, 2)) %X% bbs(x2, knots=5)",
        train,
        mstop=200,
        start=0,
    )
    coefficient = res.effect(0)["estimate"].to_numpy().reshape(60, 60)
    assert_shape(coefficient, "increasing")
    assert coefficient.max() == pytest.approx(2)
    assert np.isfinite(
        gb.ctm("y ~ bbs(x1, by=m, knots=3)", train, mstop=3).predict()
    ).all()


def test_bounds_on_both_sides_of_a_product(train):
    formula = """y ~ bmono(x1, bounds=(0.1, 1), knots=4)
        %X% bmono(x2, bounds=(0.5, 2), knots=4)"""
    values = term(gb.gamboost(formula, train, mstop=100), x1=WIDE[::10], x2=WIDE[::10])
    assert 0.5 - TOLERANCE <= values.min() < values.max() <= 1 + TOLERANCE


def test_default_boundary_constraints_are_flat_with_few_knots(waves):
    values = term(
        fit("bbs(x, knots=8, boundary_constraints=True)", waves, mstop=200),
        x=[-1, 0, 1, 2],
    )
    assert_allclose(values[[0, 3]], values[[1, 2]], atol=0.01)


@pytest.mark.parametrize(
    "text", ["bols(t) %X% bbs(x1, df=6)", "bbs(x1) %+% bols(t)", "bols(t, df=1.5)"]
)
def test_a_penalty_on_time_stamps_is_refused(train, text):
    with pytest.raises(gb.DataError, match=r"'t' in units.*scale"):
        gb.gamboost(f"y ~ {text}", train.assign(t=1.7e9 + 3e7 * train["x3"]), mstop=1)


# Counted rows have no noise within them, so a curve seems to need a knot at each.
any_data = pytest.mark.filterwarnings(
    "ignore:.*separation", "ignore:Whole-number weights", "ignore:Most values lie"
)


@any_data
@settings(max_examples=200)
@given(
    data_sets(),
    st.sampled_from(["gaussian", "poisson", "binomial"]),
    knots,
    st.integers(1, 4),
    st.sampled_from([*CHECKS, "increasing+concave", "positive+decreasing"]),
    st.sampled_from(
        [
            "",
            ", lam=0.001",
            ", lam=1e7",
            ", bounds=(-0.4, 0.3)",
            ", by=m",
            ", boundary_constraints=True",
        ]
    ),
    st.sampled_from(["", "+ bbs(z)", "+ bols(x) + brandom(g)"]),
)
def test_curves_of_the_joint_fit(data, family, knots, degree, shape, option, others):
    text = f"bmono(x, constraint=s, knots=k, degree=d, boundary_knots=(0, 1){option})"
    context = {"s": shape, "k": knots, "d": degree}
    res = gb.gam(
        f"{family} ~ {text} {others}", data, family, weights="w", context=context
    )
    values = term(res, x=UNIT if "bounds" in option else WIDE, m=[1.0])
    assert_shape(values, shape)
    assert "bounds" not in option or np.abs(values + 0.05).max() <= 0.35 + TOLERANCE


@any_data
@settings(max_examples=60)
@given(
    data_sets(),
    st.sampled_from(["gaussian", "poisson", "binomial"]),
    st.integers(1, 5),
    st.sampled_from(["increasing", "convex", "positive", "increasing+concave"]),
    st.sampled_from(["none", "increasing", "decreasing", "concave"]),
)
def test_surfaces_of_the_joint_fit(data, family, knots, first, second):
    text = f"{family} ~ bmono(x, z, constraint=s, knots=k, boundary_knots=(0, 1))"
    res = gb.gam(
        text, data, family, weights="w", context={"s": (first, second), "k": knots}
    )
    values = term(res, x=UNIT[::5], z=UNIT[::5])
    assert_shape(values, first, axis=0)
    assert_shape(values, second, axis=1)
