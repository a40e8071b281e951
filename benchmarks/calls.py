"""Each call at a usual size and at ten times that: `python benchmarks/calls.py`.

A ratio well above 10 would mean that it grows faster than its job. Data are simulated.
Names on the command line choose some of the features.
"""

import sys
import tempfile
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gamboost as gb


def draw(rows):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((rows, 2)), columns=["x", "z"])
    data = data.assign(day=np.arange(rows), id=np.arange(rows) // 10, trials=30)
    data = data.assign(site=data["id"] % 10, item=rng.integers(rows // 20, size=rows))
    f = np.sin(4 * data["x"]) + data["z"] + rng.normal(0, 0.3, rows)[data["id"]]
    return data.assign(
        y=rng.normal(f, 0.3 + data["x"] / 2),
        n=rng.poisson(np.exp(f)),
        size=np.exp(rng.normal(f, 0.2)),
        hits=rng.binomial(30, 1 / (1 + np.exp(1 - f))),
        t=rng.exponential(np.exp(-f)),
        e=1,
    )


def whole(formula, *family, **options):
    """The fit, its summary and its bands."""

    def prepare(data):
        return lambda: (fit := gb.gam(formula, data, *family, **options)).summary(
            fit.confint()
        )

    return prepare


def after(question, formula="n ~ bmono(z) + s(x)", family="poisson"):
    """A question to bands that exist already."""

    def prepare(data):
        bands = gb.gam(formula, data, family).confint()
        return lambda: question(bands, data)

    return prepare


def transformation(data):
    return lambda: gb.ctm("bmono(y) ~ s(x) + bols(z)", data, method="joint").confint()


def nested(data):
    fits = [gb.gam(f"y ~ {side}", data) for side in ("s(x) + s(z)", "te(x, z)")]
    return lambda: gb.anova(*fits)


def chosen(question=lambda fit, data: None, fitter=gb.gamboost, left="y"):
    return lambda data: (
        lambda: question(fitter(f"{left} ~ x + z + site + day", data), data)
    )


def saved(bands, data):
    with tempfile.TemporaryDirectory() as folder:
        bands.save(Path(folder) / "bands.gamboost")
        gb.load(Path(folder) / "bands.gamboost")


def lagged(data):
    data = gb.lags(data, "x", 10).dropna()
    bands = gb.gam("n ~ blag(x, 10) + s(z)", data, "poisson").confint()
    return lambda: bands.attributable("x", reference=0.5)


def pooled(data):
    fits = [gb.gam("y ~ s(x)", part) for _, part in data.groupby("site")]
    return lambda: gb.pool(fits, "x", reference=0.5).summary()


SURVIVAL = "Surv(t, e) ~ s(x) + bols(z) + strata(id)"
FEATURES = {
    "s": whole("n ~ s(x) + s(z)", "poisson", select=True),
    "peak": whole("y ~ s(x, constraint='peak') + te(x, z)"),
    "ar1": whole("n ~ s(x) + ar1(day)", "poisson"),
    "slopes": whole("y ~ s(x) + (1 + z | id)"),
    "curves": whole("y ~ s(x) + s(x, id, bs='fs', k=5)"),
    "crossed": whole("y ~ s(x) + (1 | id) + (1 | item)"),
    "groups": whole("y ~ s(x) + (1 | id)", groups="site"),
    "groups with ar1": whole("y ~ s(x) + ar1(day, within=site)", groups="site"),
    "blocks": whole("n ~ s(x) + s(z)", "poisson", block=14),
    "strata": whole("n ~ s(x) + strata(id)", "poisson"),
    "Cox": whole(SURVIVAL, "coxph"),
    "quantile": whole("y ~ s(x) + s(z)", gb.Quantile(0.9)),
    "Box-Cox": whole({"mu": "size ~ s(x) + s(z)", "sigma": "~ s(x)"}, gb.BoxCoxTLSS()),
    "ctm": transformation,
    "gamboost": chosen(
        lambda fit, d: (fit.summary(), fit.confint(), fit.explain(d[:1]))
    ),
    "glmboost": chosen(fitter=gb.glmboost),
    "gamboostlss": chosen(fitter=gb.gamboostlss),
    "default ctm": chosen(fitter=gb.ctm, left="bmono(y)"),
    "stabsel": chosen(lambda fit, d: fit.stabsel(q=2, cutoff=0.9)),
    "anova": nested,
    "attributable": lagged,
    "pool": pooled,
    "held out": after(lambda b, d: b.results.cross_val_predict()),
    "check": after(lambda b, d: (b.results.check(), b.results.plot_diagnostics())),
    "plot": after(lambda b, d: b.plot()),
    "save": after(saved),
    "predict": after(lambda b, d: b.predict(d)),
    "extremum": after(lambda b, d: (b.extremum("x"), b.crossing("z", 0.1))),
    "apply": after(lambda b, d: b.apply(lambda fit: fit.predict(d).mean())),
    "average": after(lambda b, d: b.predict(d, mean=True)),
    "slope": after(lambda b, d: b.predict(d, derivative="x", mean=True)),
    "simultaneous": after(
        lambda b, d: b.compare(d, d.assign(x=0.5), simultaneous=True)
    ),
    "sample": after(lambda b, d: b.results.sample(d, 100)),
    "survival": after(lambda b, d: b.survival(d[:1], [0.01]), SURVIVAL, "coxph"),
    "counts": after(
        lambda b, d: b.predict(d[: len(d) // 100], observation=True),
        "cbind(hits, trials - hits) ~ s(x)",
        "quasibinomial",
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or FEATURES:
        FEATURES[name](draw(1200))()  # this loads the kernels
        small, large = (
            timeit.timeit(FEATURES[name](draw(rows)), number=1)
            for rows in (2000, 20_000)
        )
        print(
            f"{name:16} {small:6.2f} s {large:6.2f} s {large / small:5.1f}", flush=True
        )
