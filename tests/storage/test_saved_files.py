import dataclasses
import datetime
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import gamboost as gb
from gamboost import _limits
from gamboost.reml.solver import smoothing_search
from gamboost.storage import schema

SAVED = Path(__file__).parents[1] / "saved"
pytestmark = pytest.mark.filterwarnings("ignore:.*outside the boundary")
GAM = """count ~ bols(x3, g) + bbs(date, knots=5) + bmono(x1, bounds=(-1, 1), knots=5)
    + bbs(hour, doy, by=sex, cyclic=True, knots=3) + brandom(id) + bmono(grade)
    + bmrf(region, bnd=neighbours) + bbs(x2, x3, center=True, knots=2)
    + bbs(x2, knots=4, boundary_constraints=True) %+% bols(scale(z))
    + bols(I(cost - mean(cost))) + offset(log(exposure))"""
MODELS = {
    "gam": lambda d, n: gb.gamboost(
        GAM, d, "poisson", folds=gb.cv(600, B=2), context={"neighbours": n}
    ),
    "glm": lambda d, _: gb.glmboost(
        "sex ~ x1 * C(g, contr.sum) + poly(x2, 2) + bs(x3, df=4, extrapolation='clip')",
        d,
        "binomial",
        mstop=30,
    ),
    "cox": lambda d, _: gb.gamboost(
        "Surv(time, event) ~ bmono(x1)", d, "coxph", mstop=20
    ),
    "counts": lambda d, _: gb.gamboost(
        "spread ~ bbs(x1)", d, "negative_binomial", mstop=20
    ),
    "bridged": lambda d, _: gb.gamboost(
        "count ~ x1",
        d,
        sm.families.Tweedie(sm.families.links.Power(0.3), 1.5),
        mstop=20,
    ),
    "ctm": lambda d, _: gb.ctm(
        "bmono(y, knots=4, df=4) ~ bbs(x1, knots=4) + bols(g)", d, mstop=20
    ),
    "lss": lambda d, _: gb.gamboostlss(
        {"mu": "y ~ bmono(x1)", "sigma": "~ x2"}, d, mstop=20
    ),
}


# What version 1 of the format could not hold.
NEWER = {
    "joint": lambda d, _: gb.gam(
        "count ~ bmono(x1, knots=5) + brad(x2, x3, knots=8) + brandom(id)"
        " + bols(g, contrasts_arg='contr.helmert') + buser(z, df=0.5)",
        d,
        "poisson",
        exposure="exposure",
    ),
    "binned": lambda d, _: gb.gamboost(
        "y ~ bbs(x1, knots=5)", d, mstop=9, bins=32, var_weights="exposure", groups="id"
    ),
    "lagged": lambda d, _: gb.gam("y ~ blag(x1, 2, knots=3)", d),
    "stratified": lambda d, _: gb.gam(
        "Surv(time, event) ~ bmono(x1, knots=4) + strata(sex)",
        d,
        gb.CoxPH(ties="efron"),
    ),
    "weibull": lambda d, _: gb.gam("Surv(time, event) ~ bols(x1)", d, "weibull"),
    "ordinal": lambda d, _: gb.gamboost("grade ~ bols(y)", d, "propodds", mstop=9),
    "nominal": lambda d, _: gb.gam("g ~ bols(y)", d, "multinomial"),
    "claims": lambda d, _: gb.gam("I(case * cost) ~ bols(x1)", d, "tweedie"),
    "spread": lambda d, _: gb.gam({"mu": "y ~ bols(x1)", "sigma": "~ bols(x2)"}, d),
    "matrix": lambda d, _: gb.glmboost(d[["x1", "x2"]], d["y"], mstop=9),
}
# What version 2 could not hold.
NEWEST = {
    "of_r": lambda d, _: gb.gam(
        "y ~ sex * z + s(x1, by=sex, k=6, constraint='peak', through=(0, 0))"
        " + ti(x2, x3, k=4) + s(x2, g, bs='fs', k=4)",
        d,
        select=True,
    ),
    "dependent": lambda d, _: gb.gam(
        "count ~ x1 + ar1(x2, within=sex) + (1 + x1 | id) + strata(g)", d, "poisson"
    ),
    "quantile": lambda d, _: gb.gam("y ~ bmono(x1, knots=4)", d, gb.Quantile(0.8)),
    "joint_ctm": lambda d, _: gb.ctm(
        "bmono(count, knots=3) ~ s(x1, k=6) + sex + (1 | id)", d, method="joint"
    ),
    "box_cox": lambda d, _: gb.gam({"mu": "cost ~ bols(x1)"}, d, gb.BoxCoxLSS()),
}


# What version 3 could not hold.
OF_VERSION_4 = {
    "centred": lambda d, _: gb.gam(
        "y ~ s(x1, by=g, k=6) + (1 | g) + s(x2, x3, k=12)", d, weights="exposure"
    ),
    "bare": lambda d, _: gb.gamboost(
        "I(case * cost) ~ region", d, gb.Tweedie(1.4), exposure="exposure", mstop=9
    ),
    "selected": lambda d, _: gb.gamboost(
        "y ~ .",
        d[["x1", "x2", "x3", "g", "doy"]].assign(
            y=d["y"] + 8 * d["x1"] * d["x3"], x2=d["x2"].mask(d.index % 9 == 0)
        ),
        folds=gb.cv(600, B=2),
        pairs=1,
        missing="keep",
    ),
}


def extended(data):
    lags = {f"x1_lag{k}": np.roll(data["x1"], k) for k in range(3)}
    return dated(data).assign(**lags)


def dated(data):
    return data.assign(
        date=pd.Timestamp("2020-01-01", tz="Europe/Rome")
        + pd.to_timedelta(data["doy"], unit="D")
    )


def pixels(figure):
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.gamboost"


@pytest.mark.parametrize("kind", MODELS)
def test_a_loaded_model_is_the_same(kind, train, new, neighbours, path):
    res, new = MODELS[kind](dated(train), neighbours), dated(new)
    res.save(path, data=kind == "ctm")  # its plot shows the rows
    loaded = gb.load(path)
    assert loaded.predict(new).equals(res.predict(new))
    assert loaded[7].predict(new).equals(res[7].predict(new))
    assert str(loaded.summary()) == str(res.summary())
    assert loaded.llf == res.llf
    options = (
        {"too_far": None} if kind == "gam" else {}
    )  # where its data lie is blurred
    assert np.array_equal(pixels(loaded.plot(**options)), pixels(res.plot(**options)))

    bands = res.confint(B=3, B_mstop=0)
    bands.save(path)
    assert gb.load(path).predict(new).equals(bands.predict(new))
    assert (
        gb.load(path)
        .effect(1 % len(res.terms))
        .equals(bands.effect(1 % len(res.terms)))
    )

    res.save(path, data=True)
    assert gb.load(path)[res.mstop + 5].resid.equals(res[res.mstop + 5].resid)


@pytest.mark.parametrize(
    "name",
    [
        *(f"v1-{k}" for k in MODELS),
        *(f"v2-{k}" for k in MODELS | NEWER),
        *(f"v3-{k}" for k in MODELS | NEWER | NEWEST),
        *(f"v4-{k}" for k in MODELS | NEWER | NEWEST | OF_VERSION_4),
    ],
)
@pytest.mark.filterwarnings("ignore:.*series is not known")
def test_files_of_every_version_open(name, new):
    """The files in saved/ are never written again; see the README there."""
    bands = gb.load(SAVED / f"{name}.gamboost")
    expected = pd.read_csv(SAVED / f"{name}.csv")
    found = bands.predict(extended(new))
    if bands._replicates.spreads and found.columns.nlevels == 1 and name < "v4":
        # Limits now get their shape in another way, from the same replicates.
        expected.columns = found.columns
        ratios = found.eval("upper - lower") / expected.eval("upper - lower")
        assert 0.5 < ratios.median() < 2  # they are only five
        assert found["estimate"].between(found["lower"], found["upper"]).all()
        found, expected = found["estimate"], expected["estimate"]
    assert_allclose(found, expected, rtol=1e-9)
    assert bands.results.terms[0] in str(bands.results.summary(bands))
    assert bands.results.plot().axes
    if name in ("v1-gam", "v2-binned", "v3-binned", "v4-binned"):  # saved with its rows
        assert_allclose(
            bands.results[bands.results.mstop + 1].risk[:-1], bands.results.risk
        )


@pytest.mark.parametrize("kind", ["quantile", "joint_ctm", "box_cox"])
def test_a_loaded_distribution_has_the_same_bands(kind, train, inside, path):
    fit = NEWEST[kind](train, None)
    fit.save(path)
    assert str(gb.load(path).summary()) == str(fit.summary())
    fit.save(path, data=True)
    found, expected = (f.confint(B=20).predict(inside) for f in (gb.load(path), fit))
    assert_allclose(found, expected, atol=1e-3)


def test_the_kept_files_name_every_record_but_the_families():
    texts = [
        zipfile.ZipFile(file).read("gamboost.json").decode()
        for file in SAVED.glob(f"v{schema.VERSION}-*.gamboost")
    ]
    named = set(re.findall(r'"is": ?"(\w+)"', "".join(texts)))
    assert set(schema.RECORDS) - set(schema.FAMILIES) <= named


def test_a_new_process_predicts_the_same(train, path):
    res = gb.gamboost("y ~ bmono(log(cost))", train, mstop=20)
    res.save(path)
    code = f"from gamboost import load; print(load(r'{path}').predict(dict(cost=2))[0])"
    run = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        cwd=Path(gb.__file__).parents[1],
        check=True,
    )
    assert float(run.stdout) == res.predict({"cost": [2]}).item()


@pytest.mark.parametrize("call", [gb.gamboost, gb.glmboost, gb.ctm, gb.gamboostlss])
def test_no_rows_are_saved_unless_asked_for(train, path, call):
    def rows_found(**options):
        call("y ~ x1 + x2", train.assign(secret="hush"), mstop=3).save(path, **options)
        with zipfile.ZipFile(path) as archive:
            content = b"".join(map(archive.read, archive.namelist()))
        assert b"hush" not in content
        return sum(
            value.tobytes() in content or repr(float(value)).encode() in content
            for value in train[["y", "x1"]].to_numpy().ravel()
        )

    assert rows_found(data=True) == 1200
    assert rows_found() <= 4  # the two ranges
    with pytest.raises(gb.FitError, match="data=True"):
        gb.load(path).cvrisk()


class Absolute(gb.Family):
    smooth = False

    def loss(self, y, f):
        return np.abs(y - f)

    def negative_gradient(self, y, f):
        return np.sign(y - f)

    def response(self, f):
        return 2 * f


def test_own_code_is_given_again(train, inside, path):
    context = {"cube": lambda x: x**3}
    res = gb.gamboost("y ~ bbs(cube(x1))", train, Absolute(), mstop=10, context=context)
    res.save(path)
    assert str(gb.load(path).summary()) == str(res.summary())
    with pytest.raises(gb.FormulaError, match=r"context=.'cube'"):
        gb.load(path).predict(inside)
    with pytest.raises(gb.FitError, match="family=Absolute"):
        gb.load(path, context).predict(inside)
    assert (
        gb.load(path, context, Absolute()).predict(inside).equals(res.predict(inside))
    )


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["gamboost.json"] = change(members["gamboost.json"].decode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "np.save('{}', cost)",
        "cost.to_csv('{}')",
        "(cost).to_csv('{}')",
        "__import__('os').mkdir('{}')",
    ],
)
def test_a_file_cannot_make_us_run_code(train, path, code):
    gb.gamboost("y ~ bbs(log(cost))", train, mstop=1).save(path)
    trace = path.with_name("trace.npy")
    rewrite(
        path,
        lambda text: text.replace(
            "log(cost)", json.dumps(code.format(trace.as_posix()))[1:-1]
        ),
    )
    with pytest.raises(gb.FormulaError):
        gb.load(path).predict(train)
    assert not trace.exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-40]), "cut off"),
        (lambda path: path.write_text("x,y\n1,2"), "not a whole gamboost file"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "not a whole gamboost file"),
        (
            lambda path: rewrite(
                path, lambda text: text.replace('"version": 4', '"version": 5')
            ),
            "Upgrade gamboost",
        ),
        (
            lambda path: rewrite(
                path, lambda text: text.replace('"Spline"', '"Popen"')
            ),
            "not a whole",
        ),
        (
            lambda path: rewrite(
                path, lambda text: text.replace('"degree": 3', '"degree": 5')
            ),
            "do not fit",
        ),
    ],
)
def test_a_bad_file_is_explained(train, path, damage, message):
    gb.gamboost("y ~ x1", train, mstop=3).save(path)
    damage(path)
    with pytest.raises(gb.DataError, match=message):
        gb.load(path)


def test_the_size_limit(train, path, monkeypatch):
    res = gb.gamboost("y ~ x1", train, mstop=3)
    res.save(path)
    monkeypatch.setattr(_limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(gb.DataError, match="limit"):
        gb.load(path)
    with pytest.raises(gb.FitError, match="limit"):
        res.save(path)


def test_a_failed_save_leaves_the_old_file(train, path, monkeypatch):
    res = gb.gamboost("y ~ x1", train, mstop=3)
    res.save(path)

    def full_disk(*arguments, **options):
        raise OSError("no space")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="no space"):
        res[9].save(path)
    assert list(path.parent.iterdir()) == [path]
    assert gb.load(path).mstop == 3


@pytest.mark.parametrize("name", schema.RECORDS)
def test_the_schema_loses_no_field(name):
    record = schema.RECORDS[name]
    held = {field.name for field in dataclasses.fields(record.holder)}
    unsaved = {"Training": {"labels"}, "JointFit": {"kept_solution"}}
    unsaved["SelectedFit"] = {"saved_statistics"}  # its final fit has them
    unsaved |= dict.fromkeys(
        ("JointReplicates", "NestedReplicates"), frozenset({"units", "awake"})
    )
    assert set(record.fields.values()) == held - unsaved.get(name, set())


def test_a_class_and_its_attributes_can_be_renamed(train, path, monkeypatch):
    @dataclasses.dataclass
    class Renamed:
        losses: np.ndarray
        failed: int
        folds: str

    res = gb.gamboost("y ~ bols(x1)", train, folds=gb.cv(600, B=2), refit=False)
    res.save(path)
    record = schema.Record(Renamed, "failed folds", risk="losses")
    monkeypatch.setitem(schema.RECORDS, "Validation", record)
    assert gb.load(path)._fit.tuning.losses.mean(axis=0).argmin() == res.mstop


def test_any_flipped_bit_gives_the_same_model_or_a_data_error(train, inside, path):
    res = gb.gamboost("y ~ bmono(x1) + g", train, mstop=9)
    res.save(path)
    whole, refused = path.read_bytes(), 0
    for place in np.random.default_rng(0).integers(8 * len(whole), size=400):
        damaged = bytearray(whole)
        damaged[place // 8] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            assert gb.load(path).predict(inside).equals(res.predict(inside))
        except gb.DataError:
            refused += 1
    assert refused > 200


@pytest.mark.skipif(sys.platform == "win32", reason="needs modes and links")
def test_saving_keeps_the_mode_and_writes_through_a_link(train, path):
    res, link = gb.gamboost("y ~ x1", train, mstop=9), path.with_name("link")
    res.save(path)
    path.chmod(0o600)
    link.symlink_to(path)
    res[5].save(link)
    assert (link.is_symlink(), path.stat().st_mode & 0o777) == (True, 0o600)
    assert gb.load(path).mstop == 5


DAYS = pd.date_range("2020-01-01", periods=600)
INDEXES = {
    "periods": DAYS.to_period("D"),
    "dates": pd.Index(DAYS.date),
    "zoned": DAYS.tz_localize("Europe/Rome"),
    "arrow": pd.Index(DAYS, dtype="timestamp[us][pyarrow]"),
    "nullable": pd.Index([None, *range(599)], dtype="Int64"),
    "categories": pd.CategoricalIndex(list("ba") * 300, ["b", "a"], ordered=True),
    "intervals": pd.interval_range(0, 600),
    "levels": pd.MultiIndex.from_arrays(
        [DAYS.to_period("M"), range(600)], names=["m", "k"]
    ),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_the_index_survives(train, path, kind):
    gb.gamboost("y ~ x1", train.set_axis(INDEXES[kind]), mstop=1).save(path, data=True)
    pd.testing.assert_index_equal(gb.load(path).resid.index, INDEXES[kind])


@pytest.mark.parametrize(
    "zone",
    ["dateutil/Europe/Berlin", datetime.timezone(datetime.timedelta(hours=2), "CEST")],
)
def test_time_zones_without_a_name(train, path, zone):
    times = DAYS.tz_localize("UTC").tz_convert(zone)
    data = train.assign(t=times).set_axis(times)
    res = gb.gamboost("y ~ bbs(t) + bols(t.dt.hour)", data, mstop=9)
    res.save(path, data=True)
    elsewhere = data.assign(t=times.tz_convert("Asia/Tokyo"))
    assert_allclose(gb.load(path).predict(elsewhere), res.fittedvalues)
    assert gb.load(path).effect(0)["t"].iloc[0].utcoffset() == times[0].utcoffset()


def test_an_earlier_iteration_needs_rows_to_estimate_its_setting(train, tmp_path):
    res = gb.gamboost("count ~ bbs(x1)", train, gb.NegativeBinomial(), mstop=30)
    res.save(tmp_path / "m")
    assert gb.load(tmp_path / "m").score(train) == res.score(train)
    with pytest.raises(gb.FitError, match="needs the training rows"):
        gb.load(tmp_path / "m")[5].score(train)


def test_a_loaded_fit_is_solved_again_at_its_saved_smoothing(train, path, monkeypatch):
    fit = gb.gam("y ~ bmono(x1) + bbs(x2) + brandom(id)", train)
    fit.save(path, data=True)
    expected = fit.confint(B=200).effect("x2")
    # As if REML had changed since.
    monkeypatch.setattr(smoothing_search, "_MOST_STEPS", 0)
    assert gb.gam(fit.model.formula, train).edf["bbs(x2)"] > 1.5 * fit.edf["bbs(x2)"]
    assert_allclose(gb.load(path).confint(B=200).effect("x2"), expected, atol=1e-6)


def test_the_smoothing_parameters_of_version_2_keep_their_terms():
    fit = gb.load(SAVED / "v2-joint.gamboost").results
    document = zipfile.ZipFile(SAVED / "v2-joint.gamboost").read("gamboost.json")
    saved = json.loads(document)["content"]["fit"]["lam"]["value"]
    assert fit.lam.to_dict() == dict(saved)


def test_a_saved_subclass_of_a_family_keeps_its_link(train, tmp_path):
    class Mine(gb.Poisson):
        pass

    gb.gam("count ~ bols(x1)", train, Mine()).save(tmp_path / "fit")
    with pytest.raises(gb.FitError, match="holds no code"):
        gb.load(tmp_path / "fit").predict(train)
