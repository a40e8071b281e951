"""Requests past a limit are refused before they take memory or time."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gamboost as gb
from gamboost.boosting.loop import path
from gamboost.learners.bases.linear import Linear
from gamboost.linalg import design

CAPPED = r"""
import resource, struct, sys, zipfile
import numpy as np
import gamboost as gb

rows = np.random.default_rng(0).random((4000, 40))
data = {f"x{k}": column for k, column in enumerate(rows.T)}
data |= {"y": rows[:, 0], "id": np.arange(4000), "g": np.arange(4000) % 200}
gb.gamboost("y ~ bmono(x1)", data, mstop=1, n_jobs=1)
gb.glmboost("y ~ x1 * x2 + bs(x3, df=4)", data, mstop=1, n_jobs=1)

def bomb(method):
    with zipfile.ZipFile(sys.argv[1], "w", method) as archive:
        with archive.open("gamboost.json", "w") as member:
            for _ in range(400 if method == zipfile.ZIP_DEFLATED else 40):
                member.write(b" " * 2**20)
    return bytearray(open(sys.argv[1], "rb").read())

bombs = [bomb(zipfile.ZIP_DEFLATED), bomb(zipfile.ZIP_BZIP2)]
for content in list(bombs):  # and each with a false size
    bombs.append(content.copy())
    struct.pack_into("<I", bombs[-1], content.rfind(b"PK\1\2") + 24, 100)

taken = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 300 * 2**20,) * 2)
seconds = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 30
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

for call, terms in [
    (gb.gamboost, "bbs(x1, knots=4000) %X% bbs(x2, knots=4000)"),
    (gb.gamboost, "bmono(x1, x2, knots=66, constraint='convex', bounds=(0, 1))"),
    (gb.gamboost, "bmono(x1, knots=20) %X% brandom(id)"),
    (gb.gamboost, "bbs(x1, knots=seq(0, 1, length.out=1e9))"),
    (gb.glmboost, "poly(x1, 1000000)"),
    (gb.glmboost, "bs(x1, df=1000000)"),
    (gb.glmboost, "bs(x1, degree=3000)"),
    (gb.glmboost, ".**9"),
    (gb.glmboost, "*".join(f"x{k}" for k in range(40))),
    (gb.glmboost, "C(id):C(g)"),
]:
    try:
        call(f"y ~ {terms}", data, mstop=1, n_jobs=1)
    except gb.FormulaError as error:
        assert "limit" in str(error), error
    else:
        sys.exit(f"{terms} was accepted")

for content in bombs:
    open(sys.argv[1], "wb").write(content)
    try:
        gb.load(sys.argv[1])
    except gb.DataError as error:
        assert "()" not in str(error) and "allocate" not in str(error), error
    else:
        sys.exit("a damaged file was accepted")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_under_a_cap_on_memory_and_time(tmp_path):
    command = [sys.executable, "-c", CAPPED, tmp_path / "bomb"]
    subprocess.run(command, cwd=Path(gb.__file__).parents[1], check=True)


class NarrowNumPy:
    """NumPy 1 on Windows, where a range or a sum of integers has 32 bits."""

    def __getattr__(self, name):
        return getattr(np, name)

    def arange(self, stop, dtype=np.int32):
        return np.arange(stop, dtype=dtype)

    def cumsum(self, values, dtype=np.int32):
        return np.cumsum(values, dtype=dtype)


def test_positions_do_not_overflow_where_integers_have_32_bits(monkeypatch):
    for module in (design, path):
        monkeypatch.setattr(module, "np", NarrowNumPy())
    sizes, selected = np.array([2**30], np.int32), np.zeros(3, np.int32)
    assert path.Path(None, None, sizes, selected, *[None] * 5)._ends()[-1] == 3 * 2**30
    ones = np.ones(8_000_000)  # slabs times rows is then above 2**31
    rows = design.BandDesign.of([Linear(())], {"": ones})
    assert rows.score(np.ones(1, bool), ones, ones) == [len(ones)]


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform == "win32", reason="needs a limit on the size of files"
)
@pytest.mark.parametrize("trouble", ["full", "damaged"])
def test_a_fit_goes_on_without_its_cache(tmp_path, trouble):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))\n"
    code = (
        "import gamboost as gb\n"
        "data = {'x': [0, 1, 2, 3], 'y': [1, 3, 5, 7]}\n"
        "print(round(gb.gamboost('y ~ bols(x)', data, mstop=1, nu=1).params['x'], 6))"
    )
    env = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONDONTWRITEBYTECODE": "1",
    }

    def run(code):
        done = subprocess.run(
            [sys.executable, "-c", code], env=env, capture_output=True
        )
        assert done.stdout.strip() == b"2.0", done.stderr

    run(limit + code if trouble == "full" else code)
    if trouble == "damaged":
        for k, file in enumerate(sorted(tmp_path.rglob("*.nb?"))):
            file.write_bytes(file.read_bytes()[: 40 if k % 3 else None])
        run(code)
