"""Our numbers against those of mboost 2.9-13; see reference/README.md."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gamboost as gb

REFERENCE = Path(__file__).parents[1] / "reference"
CASES = [
    json.loads(line) for line in (REFERENCE / "cases.jsonl").read_text().splitlines()
]
pytestmark = pytest.mark.filterwarnings("ignore:.*outside the boundary")


def fit(case, formula, train, neighbours):
    family = eval(case["family"], vars(gb))
    context = {"neighbours": neighbours}
    return getattr(gb, case["call"])(
        formula, train, family=family, context=context, **case["fit"]
    )


def assert_close(actual, expected, tolerance):
    expected = np.array(expected, dtype=float)
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=tolerance * np.abs(expected).max()
    )


@pytest.mark.parametrize("spelling", ["formula", "r_formula"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case, spelling, train, new, neighbours):
    res = fit(case, case[spelling], train, neighbours)
    folds, halves = (
        pd.read_csv(REFERENCE / name) for name in ("folds.csv", "halves.csv")
    )
    answers = {
        "lam": lambda: res.lam,
        "risk": lambda: res.risk,
        "link": lambda: res.predict(new, type="link"),
        "cvrisk": lambda: res.cvrisk(folds).risk,
        "df": lambda: res.information_criteria()["df"],
        "aic": lambda: res.information_criteria()["aicc"],
        "varimp": lambda: res.varimp()["reduction"],
        "coef": lambda: res.params,
        "stabsel_q3": lambda: res.stabsel(q=3, cutoff=0.9, folds=halves).frequencies,
    }
    expected = dict(case["expected"])
    assert res.selected.tolist() == expected.pop("selected")
    for name, values in expected.items():
        values = list(values.values()) if isinstance(values, dict) else values
        assert_close(answers[name](), values, case["tolerance"])


@pytest.mark.parametrize(
    "case",
    [c for c in CASES if c["name"].startswith("boundary")],
    ids=lambda c: c["name"],
)
def test_boundary_constraints_hold_with_the_default_solver(case, train, new):
    formula = case["formula"].replace('type="iterative", niter=50, ', "")
    assert "iterative" not in formula
    res = fit(case, formula, train, None)
    assert_close(res.predict(new, type="link"), case["expected"]["link"], 1e-3)


def test_stability_selection_bounds():
    for row in pd.read_csv(REFERENCE / "stabsel_bounds.csv").itertuples():
        found = gb.stabsel_parameters(
            row.p, row.q, row.cutoff, assumption=row.assumption
        )
        assert float(f"{found.pfer:.3g}") == pytest.approx(row.pfer), row
