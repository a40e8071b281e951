"""What a file without data, or a pickle, must not give away. Simulated data."""

import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.spatial import KDTree

import gamboost as gb


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.gamboost"


def arrays_in(path):
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return [np.load(io.BytesIO(archive.read(name))) for name in names]


@pytest.fixture
def patients():
    rng = np.random.default_rng(0)
    age = rng.uniform(30, 90, 300)
    time = rng.exponential(np.exp(-0.04 * (age - 60)))
    return pd.DataFrame({"age": age, "time": time.clip(0, 2), "died": time < 2})


@pytest.mark.parametrize("boosted", [False, True])
def test_a_baseline_hazard_gives_back_no_patient(patients, path, boosted):
    formula, dead = "Surv(time, died) ~ bols(age)", patients[patients["died"]]
    fit = (
        gb.gamboost(formula, patients, "cox", mstop=99)
        if boosted
        else gb.gam(formula, patients, "cox")
    )
    dead = dead.sort_values("time")

    def ages_found(model):
        """Each jump is one over the risk set, so two in a row give who left it."""
        hazard = -np.log(model.survival({"age": [60]}, dead["time"]).to_numpy()[0])
        with np.errstate(all="ignore"):
            left = -np.diff(1 / np.diff(hazard, prepend=0))
            guess = 60 + np.log(left) / model.params["age"]
        return (np.abs(guess - dead["age"][:-1]) < 0.5).mean()

    fit.save(path)
    assert ages_found(fit) > 0.9
    assert ages_found(gb.load(path)) < 0.02
    assert not any(np.isin(dead["time"], values).any() for values in arrays_in(path))
    new, times = {"age": [40, 80]}, np.linspace(0, 2, 50)
    assert_allclose(
        gb.load(path).survival(new, times), fit.survival(new, times), atol=0.04
    )


def test_times_that_many_share_stay_exact(patients, path):
    patients["time"] = np.ceil(2 * patients["time"])
    fit = gb.gam("Surv(time, died) ~ age", patients, "cox")
    fit.save(path)
    assert gb.load(path).survival({"age": [50]}).equals(fit.survival({"age": [50]}))


def test_a_stratum_of_one_or_two_events_has_no_saved_baseline(patients, path):
    patients["site"] = np.where(patients.index < 2, "tiny", "large")
    gb.gam("Surv(time, died) ~ age + strata(site)", patients, "cox").confint(B=9).save(
        path
    )
    assert (
        gb.load(path)
        .survival({"age": [50], "site": ["large"]}, [1])
        .notna()
        .all(axis=None)
    )
    with pytest.raises(gb.FitError, match="fewer than 3 events"):
        gb.load(path).survival({"age": [50], "site": ["tiny"]}, [0.01])


@pytest.mark.parametrize("cities", [1, 3])
def test_a_series_gives_back_no_row_but_still_forecasts(path, cities):
    rng, day = np.random.default_rng(0), np.tile(np.arange(200), cities)
    noise = lfilter([1], [1, -0.9], rng.normal(size=(cities, 200))).ravel()
    data = pd.DataFrame({"day": day, "city": np.arange(cities).repeat(200), "y": noise})
    data["x"] = rng.random(len(data))
    bands = gb.gam("y ~ ar1(day, within=city) + x", data).confint(B=50)
    bands.save(path)
    loaded = gb.load(path)
    assert np.median(np.abs(bands.results.predict(data) - noise)) < 0.2
    with pytest.warns(gb.GamboostWarning, match=f"not known in {199 * cities} row"):
        assert np.median(np.abs(loaded.results.predict(data) - noise)) > 0.8
    assert (
        max(values.size for values in arrays_in(path) if values.dtype == float)
        <= 50 * 5
    )
    later = {"day": [200, 203, 260], "city": cities - 1, "x": 0.5}
    assert_allclose(
        loaded.predict(later, observation=True), bands.predict(later, observation=True)
    )
    assert str(loaded.results.summary()) == str(bands.results.summary())
    assert [ax.get_xlabel() for ax in loaded.plot().axes] == ["x"]


def test_a_persons_visits_are_not_kept_at_all(path):
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.9], rng.normal(size=(50, 60)))[:, -6:].ravel()
    data = {"visit": np.tile(np.arange(6), 50), "id": np.arange(50).repeat(6), "y": y}
    bands = gb.gam("y ~ ar1(visit, within=id)", data).confint(B=50)
    bands.save(path)
    with pytest.warns(gb.GamboostWarning, match="not known in 300 row"):
        assert np.ptp(gb.load(path).results.predict(data)) == 0
    new = {"visit": [2], "id": [99]}
    assert_allclose(gb.load(path).predict(new), bands.predict(new))
    assert str(gb.load(path).results.summary()) == str(bands.results.summary())


@pytest.mark.parametrize("rows", [40, 300])
@pytest.mark.parametrize(
    "term", ["s(east, north)", "brad(east, north)", "te(east, north)"]
)
def test_a_surface_gives_back_no_home(path, term, rows):
    rng = np.random.default_rng(0)
    homes = rng.uniform(0, 5000, (rows, 2))
    data = {"east": homes[:, 0], "north": homes[:, 1], "y": rng.normal(size=rows)}
    fit = gb.gam(f"y ~ {term}", data)
    fit.save(path)
    places = np.vstack(
        [v for v in arrays_in(path) if v.shape[1:] == (2,) and v.max() > 99]
    )
    assert np.median(KDTree(places).query(homes)[0]) > 100  # metres
    assert gb.load(path).predict(data).equals(fit.predict(data))


def test_a_transformation_model_keeps_no_response(train, path):
    gb.ctm("y ~ bols(x1)", train[:20], mstop=5).save(path)
    assert (
        sum(np.isin(train["y"][:20], v).sum() for v in arrays_in(path)) <= 2
    )  # its range


@pytest.mark.parametrize(
    "make", [gb.gam, gb.gamboost, gb.glmboost, lambda *a: gb.gam(*a).confint(B=5)]
)
def test_a_pickle_has_no_unused_column(train, make):
    train = train.assign(name="Patient-" + train.index.astype(str), income=1234.5678)
    stored = pickle.dumps(make("y ~ x1 + g", train))
    assert b"Patient" not in stored
    assert np.float64(1234.5678).tobytes() not in stored


def test_a_pickle_can_still_resample_by_its_own_columns(train):
    fit = gb.gam("y ~ x1 + (1 | id)", train)
    found, expected = (
        f.confint(B=20, groups="id").params()
        for f in (pickle.loads(pickle.dumps(fit)), fit)
    )
    assert_allclose(found, expected, rtol=1e-6)
