import gzip
import hashlib
import http.server
import importlib.util
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gamboost as gb
from gamboost import datasets


@pytest.mark.parametrize(
    ("maker", "seed", "loader"),
    [
        ("sao_paulo", 1994, datasets.sao_paulo_simulated),
        ("roe_deer", 2007, datasets.roe_deer_simulated),
        ("collisions", 2006, datasets.dvc_simulated),
    ],
)
def test_the_script_makes_the_shipped_files(maker, seed, loader):
    spec = importlib.util.spec_from_file_location(
        "simulate", Path(__file__).parents[1] / "data" / "simulate.py"
    )
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    made = getattr(script, maker)(np.random.default_rng(seed)).select_dtypes("number")
    assert_allclose(loader(truth=True)[made.columns], made)
    assert not loader().columns.str.startswith("true").any()


def test_the_simulated_sao_paulo_effects_are_recovered():
    data = datasets.sao_paulo_simulated(truth=True)
    assert data["deaths"].mean() == pytest.approx(12, abs=0.5)
    res = gb.gamboost(
        "deaths ~ bbs(doy, cyclic=True) + bbs(time) + bmono(SO2)", data, "poisson"
    )
    for name, truth in {
        "doy": "true_season",
        "time": "true_trend",
        "SO2": "true_SO2",
    }.items():
        assert np.corrcoef(res.effect(name, data)["estimate"], data[truth])[0, 1] > 0.9


# Two made-up days in the layout of the Milan file.
CONTENT = gzip.compress(
    b"day.num day.of.week holiday mean.temp rel.humid tot.mort resp.mort SO2 TSP\n"
    b"1 2 0 1.5 50 20 1 10 10\n2 3 0 2.5 60 30 2 20 20\n"
)
NAME = "milan.mort.txt.gz"


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / NAME).write_bytes(CONTENT)
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(
            target=running.serve_forever, args=(0.01,), daemon=True
        ).start()
        monkeypatch.setattr(
            datasets, "_HOST", f"http://127.0.0.1:{running.server_port}"
        )
        monkeypatch.setattr(
            datasets, "_SOURCES", {NAME: ("site", hashlib.sha256(CONTENT).hexdigest())}
        )
        monkeypatch.setenv("GAMBOOST_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield running
        running.shutdown()


def test_a_download_is_cached(server, tmp_path):
    first = datasets.fetch_milan()
    (tmp_path / "site" / NAME).unlink()
    pd.testing.assert_frame_equal(datasets.fetch_milan(), first)
    assert first["weekday"].tolist() == ["Tue", "Wed"]
    (tmp_path / "cache" / NAME).write_bytes(b"spoilt")
    with pytest.raises(gb.DataError, match="Delete it"):
        datasets.fetch_milan()


def test_a_wrong_download_is_refused(server, tmp_path):
    (tmp_path / "site" / NAME).write_bytes(b"something else")
    with pytest.raises(gb.DataError, match="hash check"):
        datasets.fetch_milan()
    assert not (tmp_path / "cache" / NAME).exists()


def test_offline_says_what_to_do(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(gb.DataError, match=r"offline.*GAMBOOST_DATA"):
        datasets.fetch_milan()
