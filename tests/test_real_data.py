"""The defaults on real data; skipped unless GAMBOOST_DATA is set."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import gamboost as gb

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the boundary")
COLLISIONS = "bmono(collisions) ~ bbs(doy, cyclic=True, boundary_knots=(0, 365))"


def test_milan_with_defaults(real):
    formula = """deaths ~ bols(temp) + bbs(doy, cyclic=True)
        + bmono(SO2, constraint="increasing")"""
    res = gb.gamboost(formula, real.fetch_milan(), family=gb.Poisson())
    assert (np.diff(res.risk) < 0).all()
    assert res.effect("SO2")["estimate"].diff().min() > -1e-12
    a, b, c, d = res.effect("doy", {"doy": [1, 1.001, 366.998, 366.999]})["estimate"]
    assert a == pytest.approx(d, abs=1e-5)
    assert b - a == pytest.approx(d - c, rel=1e-3)
    assert "period 366" in str(res.summary())
    assert len(res.plot().axes) == 3


def test_milan_held_out_weeks_are_predicted_as_well_as_by_scam(real):
    data = real.fetch_milan()
    held = (data["time"] // 7) % 4 == 1
    formula = """deaths ~ bbs(temp) + bols(humidity) + bols(weekday)
        + bbs(doy, cyclic=True, boundary_knots=(0, 366)) + bbs(time) + bmono(SO2)"""
    res = gb.gamboost(formula, data[~held], family=gb.Poisson())
    assert (
        -stats.poisson.logpmf(data["deaths"][held], res.predict(data[held])).mean()
        <= 3.215
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_red_deer_fit_and_plot_within_a_gigabyte(real):
    code = """import gamboost as gb
terms = "bbs(hour, doy, cyclic=True, df=6) + bbs(doy, by=temp, cyclic=True)"
res = gb.gamboost("activity ~ " + terms, gb.datasets.fetch_red_deer(), mstop=200)
print(res.nobs, len(res.plot().axes))
print(open("/proc/self/status").read().split("VmHWM:")[1])"""
    run = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        cwd=Path(gb.__file__).parents[1],
        check=True,
    )
    rows, axes, kilobytes = map(int, run.stdout.split()[:3])
    assert (rows, axes) == (293_826, 3)
    assert kilobytes < 1e6


@pytest.fixture
def collisions(real):
    return real.fetch_dvc().query("year == 2006 and doy < 365")


@pytest.mark.slow
def test_collisions_show_three_peaks(collisions):
    curves = (
        gb.ctm(COLLISIONS, collisions)
        .quantile(collisions, np.linspace(0.05, 0.95, 19))
        .to_numpy()
    )
    assert np.diff(curves).min() > 0
    peaks, found = signal.find_peaks(curves[:, 9], prominence=0)
    may, rut, october = np.sort(peaks[np.argsort(found["prominences"])[-3:]]) + 1
    assert (121 <= may <= 151, 203 <= rut <= 222, 274 <= october <= 304) == (True,) * 3


@pytest.mark.slow
def test_collisions_held_out_score(collisions):
    held, t = collisions["doy"] % 5 == 3, np.arange(25, 171, 5)
    forecast = gb.ctm(COLLISIONS, collisions[~held]).cdf(collisions[held], t)
    below = collisions["collisions"][held].to_numpy()[:, None] <= t
    assert 5 * ((forecast - below) ** 2).sum(axis=1).mean() <= 10.6
