"""What users are given: the examples, the notebooks and the installed package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


def examples(page):
    """The ```python blocks; a ```py block is a fragment that cannot run on its own."""
    return "\n".join(
        re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    )


@pytest.mark.parametrize(
    "page",
    [p for p in sorted(ROOT.glob("docs/*.md")) if examples(p)],
    ids=lambda p: p.name,
)
def test_the_manuals_examples_run_without_a_warning(
    page, tmp_path, monkeypatch, request
):
    if "fetch_" in examples(page):
        request.getfixturevalue("real")
    monkeypatch.chdir(tmp_path)
    exec(compile(examples(page), page.name, "exec"), {"__name__": "__main__"})


def execute(notebook, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # statsmodels crawls on busy cores
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = NotebookClient(notebook, timeout=900, kernel_name="python3").execute().cells
    return [[out.get("data", {}) for out in cell.get("outputs", [])] for cell in cells]


@pytest.mark.parametrize("real_data", [True, False], ids=["real", "offline"])
@pytest.mark.parametrize(
    "name", [p.stem for p in sorted(ROOT.glob("vignettes/*.ipynb"))]
)
def test_the_notebooks_run(name, real_data, monkeypatch, request):
    notebook = nbformat.read(ROOT / "vignettes" / f"{name}.ipynb", 4)
    monkeypatch.setenv("GAMBOOST_QUICK", "1")
    if real_data:
        request.getfixturevalue("real")
    else:  # without pooch, nothing can be downloaded
        monkeypatch.delenv("GAMBOOST_DATA", raising=False)
        notebook.cells.insert(
            0, nbformat.v4.new_code_cell("import sys; sys.modules['pooch'] = None")
        )
    assert (
        sum(
            "image/png" in out
            for cell in execute(notebook, monkeypatch)
            for out in cell
        )
        >= 2
    )


def test_a_notebook_shows_each_plot_once(monkeypatch):
    sources = [
        "import gamboost as gb\nres = gb.gamboost('deaths ~ SO2', "
        "gb.datasets.sao_paulo_simulated(), mstop=9)",
        "res.plot()",
        "figure = res.plot()",
        "res.cvrisk().plot();",
        "res",
    ]
    notebook = nbformat.v4.new_notebook(
        cells=list(map(nbformat.v4.new_code_cell, sources))
    )
    outputs = execute(notebook, monkeypatch)
    assert [sum("image/png" in out for out in cell) for cell in outputs] == [
        0,
        1,
        1,
        1,
        0,
    ]
    assert "<table" in outputs[-1][0]["text/html"]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readme_runs_from_an_installed_package(source, tmp_path):
    def run(*command):
        return subprocess.run(
            [sys.executable, *command],
            cwd=tmp_path / "site",
            check=True,
            stdout=subprocess.PIPE,
            text=True,
        ).stdout

    (tmp_path / "site").mkdir()
    if source == "wheel":
        run("-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
        (target,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        target = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    run("-m", "pip", "install", "--no-deps", "--target", ".", target)
    printed = run("-c", examples(ROOT / "README.md") + "\nprint(gb.__file__)")
    assert "increasing" in printed
    assert str(tmp_path / "site") in printed
    assert (tmp_path / "site" / "gamboost" / "py.typed").exists()


def test_it_works_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(
        ROOT / "gamboost",
        tmp_path / "gamboost",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # Files in place of the cache folders stop even an administrator from writing.
    for folder in [path.parent for path in tmp_path.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    blocked = str(tmp_path / "gamboost" / "__pycache__")
    environment = {
        k: v
        for k, v in os.environ.items()
        if k not in ("NUMBA_CACHE_DIR", "PYTHONPATH")
    }
    code = """import gamboost as gb
data = dict(x=[0, 1, 2], y=[1, 3, 5])
print(gb.gamboost("y ~ bols(x)", data, mstop=1, nu=1).params["x"])"""
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment | {"HOME": blocked, "XDG_CACHE_HOME": blocked},
        capture_output=True,
        text=True,
        check=True,
    )
    assert float(run.stdout) == pytest.approx(2)
    assert "compiling" in run.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_change_in_code_that_a_kernel_calls_is_compiled(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "gamboost", tmp_path / "gamboost", ignore=ignore)
    code = """import numpy as np
from gamboost.boosting.loop.selection import margins
print(margins(np.array([[0, 0, 0, 1, 1, 0, 0, 1, 0]]), np.eye(2)[0], 0, np.ones(1))[0])
"""

    def run():
        command = [sys.executable, "-B", "-c", code]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
        return float(done.stdout), b"compiling" in done.stderr

    assert [run(), run()] == [(1, True), (1, False)]
    called = tmp_path / "gamboost" / "linalg" / "active_set.py"
    called.write_text(called.read_text("utf-8").replace("total = 0.0", "total = 5.0"))
    assert run() == (6, True)
