"""The bands of each kind of term and family, and the size of the test of no effect."""

import numpy as np
import pandas as pd
from scipy import special
from simulated import (
    GRID,
    coefficient,
    covariates,
    curve,
    holds,
    memory,
    rise,
    survival_times,
    wave,
)

import gamboost as gb


def simultaneous_bands(rng):
    data = covariates(rng, 400)
    data["y"] = rng.normal(wave(data.a) + rise(data.b), 0.5)
    bands = gb.gam("y ~ bbs(a) + bmono(b)", data).confint()
    return {
        "smooth": curve(bands, data, "a", wave, simultaneous=True).all(),
        "monotone": curve(bands, data, "b", rise, simultaneous=True).all(),
    }


def surface(rng):
    def truth(rows):
        return np.sin(5 * rows.a) * (0.3 + rows.b) + 0.5 * np.cos(7 * rows.b)

    data = covariates(rng, 600)
    data["y"] = rng.normal(truth(data), 0.5)
    bands = gb.gam("y ~ bspatial(a, b, knots=8)", data).confint()
    band = bands.effect(0, newdata=data[:100])
    return {"smooth": holds(band, truth(data[:100]) - truth(data).mean())}


def varying_coefficient(rng):
    data = covariates(rng, 500).assign(z=rng.normal(size=500))
    data["y"] = rng.normal(wave(data.a) * data.z + rise(data.b), 0.7)
    bands = gb.gam("y ~ bbs(a, by=z) + bbs(b)", data).confint()
    return {"smooth": holds(bands.effect("a", newdata={"a": GRID}), wave(GRID))}


def convex_curve(rng):
    def bowl(x):
        return 6 * np.maximum(0.35 - x, 0) ** 1.5 + 5 * np.maximum(x - 0.55, 0) ** 2

    data = covariates(rng, 400)
    data["y"] = rng.normal(bowl(data.a) + wave(data.b), 0.4)
    bands = gb.gam("y ~ bmono(a, constraint='convex') + bbs(b)", data).confint()
    return {"convex": curve(bands, data, "a", bowl)}


def three_effects(data):
    return wave(data.a) + rise(data.b) + 0.5 * data.c


def of_three_effects(bands, data):
    return {
        "smooth": curve(bands, data, "a", wave),
        "monotone": curve(bands, data, "b", rise),
        "linear": coefficient(bands, "c", 0.5),
    }


THREE = "bbs(a) + bmono(b) + bols(c)"


def overdispersed_counts(rng):
    data = covariates(rng, 600)
    data["y"] = rng.poisson(
        np.exp(1.5 + three_effects(data)) * rng.gamma(3, 1 / 3, 600)
    )
    return of_three_effects(gb.gam(f"y ~ {THREE}", data, "poisson").confint(), data)


def cox(rng, rows=2000):
    data = covariates(rng, rows)
    data = survival_times(rng, data, three_effects(data))
    fit = gb.gam(f"Surv(time, event) ~ {THREE}", data, "coxph")
    return of_three_effects(fit.confint(), data)


def cox_with_few_events(rng):
    """So few that REML often takes the monotone effect for a straight line."""
    return cox(rng, 600)


def location_and_scale(rng):
    data = covariates(rng, 600)
    data["y"] = rng.normal(rise(data.a), 0.5 * np.exp(wave(data.b)))
    bands = gb.gam({"mu": "y ~ bmono(a)", "sigma": "~ bbs(b)"}, data).confint()
    return {"mu": curve(bands, data, "a", rise), "sigma": curve(bands, data, "b", wave)}


def twenty_groups(rng):
    """Each group has a level and a slope of its own, and half of them are treated."""
    data = covariates(rng, 500).assign(group=np.arange(500) // 25)
    level, slope = rng.normal(0, 0.6, (2, 20))[:, data.group]
    data["treated"] = data.group % 2
    noise = level + slope * (data.a - 0.5) + rng.normal(0, 0.5, 500)
    data["y"] = wave(data.a) + 0.5 * data.treated + noise
    found = {}
    for name, more in (("", ""), (", with brandom", " + brandom(group)")):
        fit = gb.gam("y ~ bbs(a) + bols(treated)" + more, data, groups="group")
        bands = fit.confint()
        found[f"smooth{name}"] = curve(bands, data, "a", wave)
        found[f"between groups{name}"] = coefficient(bands, "treated", 0.5)
    return found


def autocorrelated_days(rng):
    days = np.arange(1461)
    data = pd.DataFrame({"a": days % 365 / 365, "time": days / 1461})
    data[["b", "c"]] = special.ndtr(
        np.column_stack([memory(rng, 1461, 0.8) for _ in "bc"])
    )

    def season(x):
        return 0.6 * np.cos(2 * np.pi * x)

    link = season(data.a) + rise(data.b) + 0.5 * data.c + wave(data.time)
    data["y"] = link + 0.7 * memory(rng, 1461, 0.6)
    formula = "y ~ bbs(a, cyclic=True, boundary_knots=(0, 1)) + bmono(b) + bols(c)"
    bands = gb.gam(formula + " + bbs(time)", data, block=28).confint()
    return {
        "season": curve(bands, data, "a", season),
        "trend": curve(bands, data, "time", wave),
        "monotone": curve(bands, data, "b", rise),
        "linear": coefficient(bands, "c", 0.5),
    }


def level_with_three_rows(rng):
    data = covariates(rng, 200).assign(g=["common"] * 197 + ["rare"] * 3)
    link, found = wave(data.a) + 0.5 * (data.g == "rare"), {}
    for family, y in (
        ("gaussian", rng.normal(link)),
        ("poisson", rng.poisson(5 * np.exp(link))),
    ):
        bands = gb.gam("y ~ bbs(a) + bols(g)", data.assign(y=y), family).confint()
        found[family] = coefficient(bands, "g[T.rare]", 0.5)
    return found


def random_effects(rng):
    found = {}
    for levels, family in ((30, "gaussian"), (150, "poisson")):
        data = covariates(rng, 600).assign(g=np.arange(600) % levels)
        own = rng.normal(0, 0.5, levels)
        link = 1 + wave(data.a) + own[data.g]
        y = rng.normal(link) if family == "gaussian" else rng.poisson(np.exp(link))
        bands = gb.gam("y ~ bbs(a) + brandom(g)", data.assign(y=y), family).confint()
        found[f"{levels} levels"] = holds(bands.effect("g"), own - own.mean())
        found[f"smooth beside {levels}"] = curve(bands, data, "a", wave)
    return found


def few_rows_a_level(rng):
    """Each of 250 people has three binary responses, or three rare counts."""
    data = covariates(rng, 750).assign(g=np.arange(750) // 3)
    data["c"] = data.c[:250].to_numpy()[data.g]
    link = wave(data.a) + 2 * data.b - data.c - 1 + rng.normal(0, 1.5, 250)[data.g]
    found = {}
    for family, y in (
        ("binomial", rng.random(750) < special.expit(link)),
        ("poisson", rng.poisson(np.exp(link - 1))),
    ):
        formula = "y ~ bbs(a) + bols(b) + bols(c) + brandom(g)"
        fit = gb.gam(formula, data.assign(y=y), family)
        for name, bands in (
            ("", fit.confint()),
            (" by group", fit.confint(groups="g")),
        ):
            found[f"{family} smooth{name}"] = curve(bands, data, "a", wave)
            found[f"{family} within{name}"] = coefficient(bands, "b", 2)
            found[f"{family} between{name}"] = coefficient(bands, "c", -1)
        found[f"{family} slope over its truth"] = fit.params["b"] / 2
    return found


def spread_beside_levels(rng):
    """Each of 150 groups has three rows, and the spread is constant."""
    data = covariates(rng, 450).assign(g=np.arange(450) // 3)
    link, sigma = wave(data.a) + rng.normal(0, 0.6, 150)[data.g], 0.2
    mean = special.expit(link)
    responses = {
        gb.GaussianLSS: rng.normal(link, sigma),
        gb.GammaLSS: rng.gamma(sigma**-2, np.exp(link) * sigma**2),
        gb.StudentTLSS: link + sigma * rng.standard_t(5, 450),
        gb.BetaLSS: rng.beta(mean / sigma, (1 - mean) / sigma),
    }
    found = {}
    for family, y in responses.items():
        fit = gb.gam({"mu": "y ~ bbs(a) + brandom(g)"}, data.assign(y=y), family())
        band = fit.confint().predict(data[:1])["sigma"]
        found[family.__name__] = holds(band, sigma)
        found[f"{family.__name__} over its truth"] = band["estimate"] / sigma
    return found


NIL = {
    "smooth": "bbs(b)",
    "monotone": "bmono(b)",
    "convex": "bmono(b, constraint='convex')",
    "surface": "bspatial(b, c, knots=5)",
    "20 levels": "brandom(few)",
    "100 levels": "brandom(many)",
}


def rejections(rng, response, family, draw, **options):
    """Each term in turn has no effect, beside a correlated one that has."""
    data = covariates(rng, 400, 0.6)
    data = draw(data.assign(few=np.arange(400) % 20, many=np.arange(400) % 100))
    fits = {
        name: gb.gam(f"{response} ~ bbs(a) + {term}", data, family, **options)
        for name, term in NIL.items()
    }
    return {
        name: fit.term_tests()["pvalue"].iloc[-1] < 0.05 for name, fit in fits.items()
    }


def null_gaussian(rng):
    return rejections(rng, "y", "gaussian", lambda d: d.assign(y=rng.normal(wave(d.a))))


def null_binary(rng):
    return rejections(
        rng,
        "y",
        "binomial",
        lambda d: d.assign(y=rng.random(400) < special.expit(2 * wave(d.a))),
    )


def null_overdispersed(rng):
    def draw(data):
        return data.assign(
            y=rng.poisson(np.exp(1 + wave(data.a)) * rng.gamma(3, 1 / 3, 400))
        )

    return rejections(rng, "y", "poisson", draw)


def null_cox(rng):
    return rejections(
        rng, "Surv(time, event)", "coxph", lambda d: survival_times(rng, d, wave(d.a))
    )


def null_autocorrelated(rng):
    data = pd.DataFrame({name: special.ndtr(memory(rng, 1000, 0.8)) for name in "ab"})
    data["y"] = wave(data.a) + memory(rng, 1000, 0.6)
    fits = {
        n: gb.gam(f"y ~ bbs(a) + {NIL[n]}", data, block=28)
        for n in ("smooth", "monotone")
    }
    return {
        name: fit.term_tests()["pvalue"].iloc[-1] < 0.05 for name, fit in fits.items()
    }


CASES = {
    simultaneous_bands: 200,
    surface: 200,
    varying_coefficient: 200,
    convex_curve: 200,
    overdispersed_counts: 200,
    cox: 100,
    cox_with_few_events: 200,
    location_and_scale: 200,
    twenty_groups: 100,
    autocorrelated_days: 100,
    level_with_three_rows: 200,
    random_effects: 100,
    few_rows_a_level: 200,
    spread_beside_levels: 60,
    null_gaussian: 100,
    null_binary: 100,
    null_overdispersed: 100,
    null_cox: 60,
    null_autocorrelated: 100,
}
