"""Draw the pictures of formulas.md from simulated data: `python docs/figures.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gamboost as gb

rng = np.random.default_rng(0)
x, b = rng.random((2, 600))
wave, rise = np.sin(2 * np.pi * x), 2 * x + 0.5 * np.sin(11 * x)
chain = {k: [k + 1] for k in range(19)}
data = pd.DataFrame({"x": x, "b": b, "g": rng.choice(list("abc"), 600)})
data = data.assign(
    grade=(6 * x).astype(int), day=(7 * x).astype(int), unit=(20 * x).astype(int)
)

PICTURES = {
    "linear": ("bols(x)", x),
    "factor": ("bols(g)", data["g"].map({"a": 0, "b": 1, "c": -0.5})),
    "smooth": ("bbs(x)", rise),
    "cyclic": (
        "bbs(x, cyclic=True)",
        np.cos(2 * np.pi * x) + 0.3 * np.sin(6 * np.pi * x),
    ),
    "increasing": ("bmono(x, enforce='total')", rise),
    "convex": ("bmono(x, constraint='convex')", 3 * np.abs(x - 0.4)),
    "peak": ("bmono(x, constraint='peak', at=0.3, enforce='total')", wave.clip(-0.3)),
    "through": ("bmono(x, through=(0, 0))", np.sqrt(x) * 2),
    "positive": ("bmono(x, constraint='positive', enforce='total')", wave),
    "combined": ("bmono(x, constraint='increasing+concave')", np.sin(2.2 * x) * 2),
    "bounded": ("bmono(x, constraint='none', bounds=(-0.5, 0.5))", wave),
    "ends": ("bbs(x, boundary_constraints=True, cons_arg=dict(n=6))", 2 * x),
    "centred": ("bbs(x, center=True) + bols(x)", 6 * (x - 0.5) ** 2),
    "varying": (
        "bbs(x, by=g, df=8)",
        (data["g"] == "b") * wave + (data["g"] == "c") * x,
    ),
    "ordinal": ("bmono(ordered(grade))", rise),
    "week": ("bols(day, cyclic=True, df=3)", np.cos(2 * np.pi * x)),
    "random": ("brandom(unit)", rng.normal(size=20)[data["unit"]]),
    "regions": ("bmrf(unit, bnd=chain)", wave),
    "surface": ("bspatial(x, b, knots=8)", wave * np.cos(4 * b)),
    "monotone-surface": (
        "bmono(x, b, lam2=(1e6, 0), cyclic=(False, True), knots=6, df=12)",
        x * (2 + np.sin(2 * np.pi * b)),
    ),
}

for name, (term, truth) in PICTURES.items():
    y = truth + rng.normal(0, 0.15, 600)
    res = gb.gamboost(f"y ~ {term}", data.assign(y=y), mstop=400, start=0)
    figure, ax = plt.subplots(figsize=(2.0, 1.15))
    res.plot(0, ax=ax, center=False)
    for extra in figure.axes[1:]:
        extra.remove()
    if ax.get_legend():
        ax.get_legend().remove()
    ax.set(
        title="",
        xlabel="",
        ylabel="",
        xticks=[],
        yticks=[],
        position=(0.02, 0.03, 0.96, 0.94),
    )
    figure.savefig(Path(__file__).parent / "img" / f"{name}.png", dpi=90)
    plt.close(figure)
