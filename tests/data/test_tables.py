"""Messy data give the result of the clean data, or a message that names the column."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gamboost as gb

FORMULA = "y ~ bmono(doy) + bols(x2) + bols(g) + bols(case)"


@pytest.fixture
def clean(train):
    return train[["y", "doy", "x2", "g", "case", "w"]].assign(
        x2=lambda d: (d["x2"] * 64).round() / 64
    )


def fit(data, formula=FORMULA, **options):
    return gb.gamboost(formula, data, mstop=30, **options)


FORMS = {
    "repeated index": lambda d: d.set_axis([0] * len(d)),
    "reversed index": lambda d: d.set_axis(d.index[::-1]),
    "multi-level index": lambda d: d.set_index(
        [d["g"].rename("a"), d["w"].rename("b")]
    ),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: pa.table(d.astype({"g": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(x2=d["x2"].map(decimal.Decimal)),
    "small types": lambda d: d.astype(
        {"x2": "float32", "doy": "uint16", "case": bool, "g": "string"}
    ),
    "unused level": lambda d: d.astype({"g": pd.CategoricalDtype(list("0abcde"))}),
    "gaps elsewhere": lambda d: d.assign(note=None, other=np.inf),
    "dict": lambda d: {name: values.to_numpy() for name, values in d.items()},
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "polars categories": lambda d: (
        pl.DataFrame(d.to_dict("list"))
        .cast({"g": pl.Categorical, "case": pl.Boolean})
        .lazy()
    ),
    "pyarrow": lambda d: pa.table(d.to_dict("list")),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_table_fits_and_predicts_alike(clean, form):
    expected, data = fit(clean, weights="w"), FORMS[form](clean)
    res = fit(data, weights="w")
    for values in (res.fittedvalues, res.predict(clean), expected.predict(data)):
        assert_allclose(values, expected.fittedvalues, atol=1e-10)
    if isinstance(data, pd.DataFrame):
        assert res.fittedvalues.index.equals(data.index)


def test_a_series_aligns_by_its_index(clean):
    shuffled = clean.sample(frac=1, random_state=0)
    res = fit(clean, weights=shuffled["w"], offset=shuffled["x2"])
    assert_allclose(res.risk, fit(clean, weights="w", offset="x2").risk)
    with pytest.raises(gb.DataError, match=r"index of weights.*to_numpy"):
        fit(clean, weights=clean["w"].set_axis(clean.index + 1))
    with pytest.raises(gb.DataError, match="600 rows"):
        fit(clean, weights=[1, 2])


@pytest.mark.filterwarnings("ignore:.*lowest at the last iteration")
def test_the_frame_and_the_model_leave_each_other_alone(clean):
    original, weights = clean.copy(), clean["w"].to_numpy(float, copy=True)
    res = fit(clean, weights=weights)
    pd.testing.assert_frame_equal(clean, original)
    clean.loc[:, ["y", "x2", "g"]], weights[:] = [0.0, 0.0, "a"], 1
    expected = fit(original, weights="w")
    assert res[50].fittedvalues.equals(expected[50].fittedvalues)
    assert np.array_equal(res.cvrisk(strata="g").risk, expected.cvrisk(strata="g").risk)


def test_dates_in_any_unit_and_zone(clean):
    expected = fit(clean, "y ~ bbs(doy, knots=(100, 200)) + bols(doy)").fittedvalues
    span = pd.to_timedelta(clean["doy"], unit="D")
    date = (pd.Timestamp("2019-12-31") + span).dt.tz_localize("UTC")
    res = fit(
        clean.assign(t=date), 'y ~ bbs(t, knots=("2020-04-09", "2020-07-18")) + bols(t)'
    )
    for t in (
        date,
        date.dt.tz_convert("Asia/Tokyo"),
        date.dt.as_unit("s"),
        date.dt.as_unit("ns"),
    ):
        assert_allclose(res.predict({"t": t}), expected)
    assert_allclose(res.predict(pl.from_pandas(pd.DataFrame({"t": date}))), expected)
    with pytest.warns(gb.GamboostWarning, match="time zone"):
        assert_allclose(res.predict({"t": date.dt.date}), expected)
    assert res.effect(0)["t"].iloc[0] == date.min()
    with pytest.raises(gb.DataError, match="'t' must hold dates"):
        res.predict({"t": [3.0]})

    res = fit(clean.assign(t=span), "y ~ bols(t)")
    assert res.predict({"t": [datetime.timedelta(hours=48)]})[0] == pytest.approx(
        res.params @ [1, 2]
    )
    res = fit(clean.assign(t=date), "y ~ bols(t.dt.hour, t.dt.day_of_year)")
    assert_allclose(
        res.predict({"t": date.dt.tz_convert("America/Lima")}), res.fittedvalues
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x.map("{:.3f}".format).str.replace(".", ","),
        lambda x: (x * 9e4).map("{:,.0f}".format).str.replace(",", " "),
        lambda x: x.astype(object).mask(x.index == 3, "n/a"),
        lambda x: x.map(str).mask(x.index == 3, "n/a").astype("category"),
        lambda x: (x * 4).round().map("{:.0f}".format).mask(x.index == 3, "?"),
    ],
)
@pytest.mark.parametrize(
    "formula", ["y ~ .", "y ~ bols(x2)", "y ~ bbs(x2)", "y ~ bbs(doy, by=x2)"]
)
def test_numbers_held_as_text_are_refused(clean, spoil, formula):
    with pytest.raises(gb.DataError, match=r"'x2' holds numbers as text.*to_numeric"):
        fit(clean.assign(x2=spoil(clean["x2"])), formula)


def test_text_may_be_declared_a_factor(clean):
    clean["code"] = (clean["doy"] % 20).map("{:05d}".format)
    assert len(fit(clean, "y ~ bols(C(code))").params) == 20
    assert len(fit(clean, "y ~ brandom(code)").coef(0)) == 20
    with pytest.raises(gb.DataError, match="to_datetime"):
        fit(
            clean.assign(day=pd.date_range("2020", periods=600).strftime("%d/%m/%Y")),
            "y ~ day",
        )


def test_near_twins_among_labels_warn(clean):
    clean.loc[0, "g"] = "A "
    with pytest.warns(gb.GamboostWarning, match="'g'.*case or outer spaces"):
        fit(clean)


def test_large_whole_numbers_stay_distinct_levels(clean):
    res = fit(clean.assign(id=2**60 + clean["doy"] % 5), "y ~ brandom(id, df=2)")
    assert len(res.coef(0)) == 5


@pytest.mark.filterwarnings("ignore:.*lowest at the last iteration")
def test_missing_values(clean):
    holed = clean.convert_dtypes()
    holed.loc[1, "y"], holed.loc[2, "doy"], holed.loc[3, "g"], holed.loc[4, "g"] = (
        pd.NA,
        pd.NA,
        pd.NA,
        " ",
    )
    with pytest.warns(gb.GamboostWarning, match="Dropped 4 of 600.*'g': 2"):
        res = fit(holed, weights=clean["w"].to_numpy())
    expected = fit(clean.drop([1, 2, 3, 4]), weights="w")
    pd.testing.assert_series_equal(res.fittedvalues, expected.fittedvalues)
    assert ["Rows dropped:", "4"] in res.summary().tables[0].data
    assert res.predict(holed[:6]).isna().tolist() == [
        False,
        False,
        True,
        True,
        True,
        False,
    ]
    assert res.effect("doy", holed[:3])["estimate"].isna().tolist() == [
        False,
        False,
        True,
    ]
    assert res.predict({"doy": [None], "x2": [1], "g": ["a"], "case": [1]}).isna().all()
    assert res.cvrisk(gb.cv(clean["w"], B=2)).risk.shape == (2, 31)
    with pytest.raises(gb.DataError, match="'doy': 1"):
        fit(holed, missing="raise")


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (
            lambda d: d.assign(x2=d["x2"].mask(d.index == 5, np.inf)),
            FORMULA,
            "'x2' is infinite",
        ),
        (
            lambda d: d,
            "y ~ bbs(log(x2 - 0.5))",
            r"log\(x2 - 0.5\)' is infinite or undefined",
        ),
        (lambda d: d.assign(w=-d["w"]), FORMULA, "weights in 'w'.*not negative"),
        (lambda d: d.assign(w=0), FORMULA, "all 0"),
        (lambda d: d.assign(doy=3), FORMULA, "'doy' is constant"),
        (lambda d: d.assign(g="a"), FORMULA, "'g' has the single level"),
        (lambda d: d.assign(x2=np.nan), FORMULA, "complete rows.*'x2'"),
        (lambda d: d.assign(x2=1j), FORMULA, "'x2' holds complex"),
        (lambda d: pd.concat([d, d["x2"]], axis=1), FORMULA, "2 columns named 'x2'"),
        (lambda d: d, "y ~ bbs(g, x2)", "'g' is a factor"),
        (lambda d: d, "y ~ bmono(g)", "no order"),
        (lambda d: d[:1], FORMULA, "at least 2"),
        (lambda d: d.to_numpy(), FORMULA, "pandas, polars or pyarrow"),
        (lambda d: {"y": [1, 2], "w": [1]}, FORMULA, "do not form a table"),
    ],
)
def test_unusable_data_are_named(clean, change, formula, message):
    with pytest.raises(gb.DataError, match=message):
        fit(change(clean), formula, weights="w")


@pytest.mark.parametrize(
    "term",
    [
        "bbs(x)",
        "bmono(x)",
        "bbs(x, cyclic=True, boundary_knots=(0, 9))",
        "bmono(x, constraint='convex', lam=0)",
    ],
)
@pytest.mark.parametrize("values", [[0, 1], [0, 1, 5]])
def test_few_distinct_values_give_their_means(term, values):
    data = pd.DataFrame({"x": np.repeat(values, 10)})
    data["y"] = data["x"] ** 2 + np.tile([-1, 1], len(data) // 2)
    res = gb.gamboost(f"y ~ {term}", data, mstop=1, nu=1)
    assert_allclose(res.fittedvalues, data["x"] ** 2, atol=1e-4)
    assert res.effect(0, center=False)["estimate"].abs().max() < 40


def test_constant_and_collinear_columns(clean):
    expected = fit(clean, "y ~ bols(x2)").fittedvalues
    clean = clean.assign(k=7.0, twice=2 * clean["x2"])
    assert_allclose(
        fit(clean, "y ~ bols(x2, twice, k) + bols(k)").fittedvalues, expected
    )
    with pytest.warns(gb.GamboostWarning, match="constant or empty.*'k'"):
        assert fit(clean[["y", "k", "case"]], "y ~ .").terms == ["bols(case)"]


def test_very_few_rows(clean):
    res = gb.gamboost("y ~ bbs(doy) + bmono(x2)", clean[:3], mstop=300)
    assert_allclose(res.fittedvalues, clean["y"][:3], atol=1e-6)
    with pytest.warns(gb.GamboostWarning, match="no row is out of the bag"):
        gb.gamboost("y ~ bbs(doy)", clean[:3])


def test_new_data(clean):
    res = fit(clean, FORMULA + " + brandom(w)")
    assert res.predict(clean[:0]).empty
    assert res.predict(clean.iloc[4]).item() == pytest.approx(res.fittedvalues[4])
    fewer = (
        clean[clean["g"] == "c"]
        .drop(columns="y")
        .iloc[:, ::-1]
        .astype({"g": "category"})
    )
    assert_allclose(res.predict(fewer), res.fittedvalues[fewer.index])
    assert not res.predict(clean.assign(w=99), "terms")["brandom(w)"].any()
    with pytest.raises(gb.DataError, match=r"bols\(g\).*not seen"):
        res.predict(clean.assign(g="e"))
    with pytest.raises(gb.DataError, match="same type"):
        res.predict(clean.astype({"w": str}))
    with pytest.raises(gb.DataError, match=r"lack.*'x2'"):
        res.predict(clean.drop(columns="x2"))


def test_extrapolation_warns_once_for_each_term(train):
    res = fit(
        train,
        "y ~ bbs(x1) + bbs(x1, x2, df=6, knots=4) + bbs(doy, cyclic=True) + bols(x3)",
    )
    with pytest.warns(gb.GamboostWarning) as caught:
        res.predict(train.assign(x1=2, x2=2, x3=2, doy=999))
    assert [str(w.message).split(":")[0] for w in caught] == res.terms[:2]
    assert caught[0].filename == __file__


@st.composite
def samples(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    data = pd.DataFrame(rng.random((80, 3)), columns=["a", "b", "c"])
    return data.assign(
        g=rng.choice(list("uvw"), 80),
        w=rng.integers(1, 4, 80),
        y=rng.gamma(2, 1 + 3 * data["a"]),
    )


TERMS = (
    "y ~ bmono(a) + bbs(b, cyclic=True) + bols(c) + bols(g) + bbs(b, c, knots=3, df=6)"
)
families = st.sampled_from(
    ["gaussian", "poisson", "gamma", "quantile", "huber", "negative_binomial"]
)


@settings(max_examples=20)
@given(samples(), families)
def test_row_order_changes_nothing(data, family):
    shuffled = fit(data.sample(frac=1, random_state=0), TERMS, family=family)
    assert_allclose(
        shuffled.fittedvalues.sort_index(),
        fit(data, TERMS, family=family).fittedvalues,
        rtol=1e-7,
    )


@settings(max_examples=30)
@given(
    samples(),
    families,
    st.sampled_from([(1e-9, 0), (1e9, 0), (1e5, 1.7e9), (1.8, -32)]),
    st.sampled_from("abc"),
)
def test_a_covariates_units_change_nothing(data, family, units, name):
    moved = fit(
        data.assign(**{name: units[0] * data[name] + units[1]}), TERMS, family=family
    )
    assert_allclose(
        moved.fittedvalues, fit(data, TERMS, family=family).fittedvalues, rtol=1e-6
    )


@settings(max_examples=20)
@given(samples(), families)
@pytest.mark.filterwarnings("ignore:.*size from weighted rates")
def test_a_weight_equals_repeated_rows(data, family):
    weighted, repeated = (
        fit(data, TERMS, family=family, weights="w"),
        fit(data.loc[data.index.repeat(data["w"])], TERMS, family=family),
    )
    assert_allclose(weighted.risk, repeated.risk, rtol=1e-7)
    assert_allclose(weighted.predict(data), repeated.predict(data), rtol=1e-7)


@pytest.mark.parametrize(
    "convert",
    [
        pa.table,
        lambda d: pl.from_pandas(d).cast(
            {"grade": pl.Enum(["none", "low", "mid", "high", "top"])}
        ),
    ],
)
def test_other_libraries_keep_the_order_of_levels(train, convert):
    data = train[["y", "grade"]]
    assert_allclose(
        fit(convert(data), "y ~ bmono(grade)").fittedvalues,
        fit(data, "y ~ bmono(grade)").fittedvalues,
    )


def test_text_with_very_many_values_warns(clean):
    with pytest.warns(gb.GamboostWarning, match="'x2' holds text with 65 different"):
        fit(clean.assign(x2=clean["x2"].map("{} kg".format)))


def test_whole_numbers_as_text_are_ordered_by_value(clean):
    res = fit(clean.assign(k=(clean["doy"] % 11).map(str)), "y ~ bmono(ordered(k))")
    assert res.effect("k")["k"].tolist() == list(map(str, range(11)))


def test_a_new_level_that_looks_like_a_known_one_warns(clean):
    with pytest.warns(gb.GamboostWarning, match=r"'A '.*count as new"):
        fit(clean, "y ~ brandom(g)").predict({"g": ["A ", "b"]})


IDS = [None] + [2**60 + k % 3 for k in range(119)]


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    "make",
    [
        dict,
        pl.DataFrame,
        pa.table,
        lambda columns: pd.DataFrame(columns | {"v": pd.array(IDS, "Int64")}),
        lambda columns: pd.DataFrame(columns | {"v": pd.Series(IDS, dtype=object)}),
        lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
        lambda columns: columns | {"v": pl.Series(IDS)},
        lambda columns: columns | {"v": pa.array(IDS)},
        lambda columns: columns | {"v": np.ma.masked_equal([v or 0 for v in IDS], 0)},
    ],
)
def test_long_ids_stay_apart(make):
    res = fit(make({"y": np.arange(120.0) % 3, "v": IDS}), "y ~ brandom(v, df=2)")
    assert list(res.coef(0).index) == [f"v[{2**60 + k}]" for k in range(3)]


def test_polars_categories_of_digits_and_unused_exotic_columns():
    codes = [str(k % 15) for k in range(90)]
    table = pl.DataFrame(
        {
            "y": np.arange(90.0) % 15,
            "g": pl.Series(codes, dtype=pl.Categorical),
            "lists": [[1, 2]] * 90,
            "records": [{"a": 1}] * 90,
        }
    )
    res = gb.gamboost("y ~ bols(g)", table, mstop=1, nu=1)
    assert_allclose(res.params, range(15), atol=1e-9)


def test_labels_that_differ_by_a_full_stop_warn():
    with pytest.warns(gb.GamboostWarning, match=r"'Wed', 'Wed\.'"):
        fit({"y": np.arange(9.0), "day": ["Wed", "Wed.", "Thu"] * 3}, "y ~ bols(day)")


@pytest.mark.parametrize("library", [dict, pl.DataFrame])
def test_without_an_index_a_series_goes_by_position(clean, library):
    rows = clean.sort_values("y").assign(w=lambda d: d["w"] + 0.5)
    arrays = library({name: rows[name].to_numpy() for name in ("y", "x2")})
    with pytest.warns(gb.GamboostWarning, match="weights.* is matched by position"):
        gb.gam(
            "y ~ bols(x2)", arrays, weights=rows["w"].set_axis(range(len(rows))[::-1])
        )
    rows.index += 1000
    found, expected = (
        gb.gam("y ~ bols(x2)", data, weights=rows["w"], groups=rows["doy"] // 20)
        for data in (arrays, rows)
    )
    assert_allclose([found.params, found.bse], [expected.params, expected.bse])
    assert found.score(arrays, weights=rows["w"]) == pytest.approx(
        expected.score(rows, weights="w")
    )


def test_a_matrix_is_never_paired_with_other_rows(clean):
    rows = clean.sort_values("y").assign(w=lambda d: d["w"] + 0.5)
    rows.index += 1000  # shuffled row numbers would warn
    X, w = rows[["doy", "x2"]], rows["w"]
    expected = gb.glmboost("y ~ doy + x2", rows, weights="w", mstop=30).params
    for matrix in (X, X.to_numpy()):
        for y in (rows["y"], rows["y"].to_numpy()):
            assert_allclose(
                gb.glmboost(matrix, y, weights=w, mstop=30).params, expected
            )
    with pytest.raises(gb.DataError, match="different indexes"):
        gb.glmboost(X, clean["y"])
    beside = gb.gam("y ~ bols(X)", {"X": X, "y": rows["y"].to_numpy()})
    assert_allclose(beside.params, gb.gam("y ~ bols(doy, x2)", rows).params)


@pytest.mark.parametrize("term", ["bols(X)", "X"])
def test_the_columns_of_a_matrix_go_by_their_names(clean, term, tmp_path):
    X, call = clean[["doy", "x2"]], gb.glmboost if term == "X" else gb.gamboost
    call(f"y ~ {term}", clean, mstop=30, context={"X": X}).save(tmp_path / "m")
    res = gb.load(tmp_path / "m")
    expected = res.predict({"X": X.to_numpy()})
    assert_allclose(res.predict({"X": X[["x2", "doy"]]}), expected)
    with pytest.raises(gb.DataError, match=r"X lacks the column.*'doy'"):
        res.predict({"X": X.rename(columns={"doy": "day"})})


@pytest.mark.parametrize("term", ["interaction(t, u)", "relevel(t, 'b')", "I(t)"])
def test_levels_of_text_do_not_follow_the_order_of_the_rows(term):
    t, u = list("cbacba" * 2), list("vvvuuu" * 2)
    data = pd.DataFrame({"t": t, "u": u, "y": np.arange(12.0) ** 2})
    backward, forward = (fit(d, f"y ~ bols({term})").params for d in (data, data[::-1]))
    pd.testing.assert_series_equal(backward, forward)


def test_what_is_masked_is_missing(clean):
    v = np.ma.masked_array(clean["x2"], np.arange(len(clean)) < 5)
    X, rest = np.ma.column_stack([clean["doy"], v]), clean[5:]
    with pytest.warns(gb.GamboostWarning, match="Dropped 5"):
        found = [
            gb.gam("y ~ bols(doy, v)", clean, context={"v": v}).params,
            gb.gam("y ~ bols(X)", clean, context={"X": X}).params,
            gb.gam("y ~ bols(doy, x2)", clean, offset=0 * v).params,
        ]
    assert_allclose(found, [gb.gam("y ~ bols(doy, x2)", rest).params] * 3)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_any_table_is_a_matrix_with_names(clean, table):
    columns = {"1": clean["doy"].to_numpy(float), "0": clean["x2"].to_numpy()}
    fit = gb.gam("y ~ bols(X)", {"X": table(columns), "y": clean["y"].to_numpy()})
    assert list(fit.params.index) == ["Intercept", "X[1]", "X[0]"]
    swapped = table(dict(reversed(columns.items())))
    assert_allclose(fit.predict({"X": swapped}), fit.fittedvalues)


def test_a_labelled_penalty_and_constraints_go_by_their_labels(train):
    names = ["x1", "x2"]
    K = pd.DataFrame(np.diag([1.0, 100]), names, names)
    C = pd.DataFrame([[-1.0, 0]], columns=names)
    given = {"X": train[names], "K": K.to_numpy(), "C": C.to_numpy()}
    swapped = given | {"K": K.iloc[::-1, ::-1], "C": C.iloc[:, ::-1]}
    first, second = (
        fit(train, "y ~ buser(X, K, C, lam=10)", context=c).coef()
        for c in (given, swapped)
    )
    assert_allclose(first, second)


@pytest.mark.parametrize("convert", [list, lambda v: pd.Categorical(v, ordered=True)])
def test_levels_compare_in_the_order_that_they_had_in_training(train, convert):
    fit = gb.gam('y ~ bols(I(1 * (grade >= "mid")))', train)
    means = train.groupby(train["grade"] >= "mid")["y"].mean()
    found = fit.predict({"grade": convert(["none", "mid", "high"])})
    assert_allclose(found, means.iloc[[0, 1, 1]])


def test_bs_places_its_knots_inside_its_boundary(train):
    with pytest.warns(gb.GamboostWarning, match="outside the boundary"):
        fit = gb.gam("y ~ bols(bs(x1, df=6, Boundary.knots=c(0.2, 0.7)))", train)
    assert fit.llf == pytest.approx(-901.97219)  # R's lm
    with pytest.warns(gb.GamboostWarning, match="outside the boundary"):
        assert_allclose(fit.predict(train[:9]), fit.fittedvalues[:9])


def test_a_zero_exposure_in_new_data_is_named(train):
    fit = gb.gam("count ~ bols(x1)", train, "poisson", exposure="exposure")
    with pytest.raises(gb.DataError, match="exposure 'exposure' is 0 or less in 1 new"):
        fit.predict({"x1": [0.5, 0.5], "exposure": [0, 1]})


def test_pythons_range_works_and_errors_name_the_function(train):
    fit = gb.gam("y ~ bbs(doy, knots=list(range(50, 350, 50)))", train)
    assert fit.knots("doy")[1:-1].tolist() == [50, 100, 150, 200, 250, 300]
    with pytest.raises(gb.FormulaError, match=r"sd\(\) takes 1") as caught:
        gb.gam("y ~ bols(I(x1 / sd(x1, 2)))", train)
    assert "lambda" not in str(caught.value)
