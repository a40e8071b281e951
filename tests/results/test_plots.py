import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gamboost as gb


def fit(terms, data):
    return gb.gamboost(f"y ~ {terms}", data, mstop=60)


def test_a_curve_is_its_effect_with_a_rug_and_two_bands(train):
    res = fit("bmono(x1) + bols(g)", train)
    bands = res.confint(B=10, B_mstop=0)
    curve, levels = res.plot(bands=bands).axes
    assert (curve.get_xlabel(), levels.get_xlabel()) == ("x1", "g")
    assert_allclose(curve.lines[-1].get_xydata(), res.effect("x1"))
    inner, outer, rug = curve.collections
    assert (
        inner.get_paths()[0].vertices[:, 1].max()
        == bands.effect("x1", level=0.8)["upper"].max()
    )
    assert (
        outer.get_paths()[0].vertices[:, 1].min() == bands.effect("x1")["lower"].min()
    )
    ticks = np.array([segment[0, 0] for segment in rug.get_segments()])
    assert np.abs(ticks - train[["x1"]].to_numpy()).min(axis=1).max() < 0.002
    assert [label.get_text() for label in levels.get_xticklabels()] == list("abcd")
    assert levels.lines[-1].get_linestyle() == "None"


def test_by_terms_and_sorted_points(train):
    res = fit("bbs(x1, by=g, df=9) + bbs(x2, by=z) + brandom(id)", train)
    by_level, coefficient, random = res.plot().axes
    assert [text.get_text() for text in by_level.get_legend().texts] == list("abcd")
    assert coefficient.get_ylabel() == "change in y per unit of z"
    assert_allclose(random.lines[-1].get_ydata(), np.sort(res.effect("id")["estimate"]))


def test_surfaces_share_one_scale_that_diverges_round_the_mean(train):
    res = fit("bbs(x1, x2, knots=4, df=6)", train)
    *maps, colour_bar = res.confint(B=5, B_mstop=0).plot().axes
    limits = {ax.collections[0].get_clim() for ax in maps}
    assert (len(maps), len(limits)) == (3, 1)
    assert np.mean(limits.pop()) == pytest.approx(res.effect(0)["estimate"].mean())
    assert colour_bar.get_ylabel() == "change in y"


def test_dates_get_a_date_axis_and_dollars_stay_text(train):
    name = r"$\frac$"
    train[name] = pd.Timestamp("2020-01-01") + pd.to_timedelta(train["doy"], unit="D")
    figure = fit(f"bbs(`{name}`)", train).plot()
    figure.canvas.draw()  # would raise on broken mathematics
    assert isinstance(
        figure.axes[0].xaxis.get_major_formatter(), mdates.ConciseDateFormatter
    )
    assert mdates.num2date(np.mean(figure.axes[0].get_xlim())).year == 2020


def test_the_users_axes(train):
    res, (figure, axes) = fit("x1 + x2", train), plt.subplots(1, 2)
    assert res.plot(ax=axes) is figure
    assert [ax.get_xlabel() for ax in axes] == ["x1", "x2"]
    with pytest.raises(gb.FitError, match="2 panel"):
        res.plot(ax=axes[0])


def test_plots_of_a_whole_fit(train):
    res = gb.glmboost("y ~ x1 + x2 + z", train, mstop=40)
    assert res.plot().axes[0].lines[1].get_ydata()[-1] == pytest.approx(
        res.params["x1"]
    )
    risk, stable = res.cvrisk(), res.stabsel(1, 0.9, B=4)
    assert_allclose(risk.plot().axes[0].lines[25].get_ydata(), risk.mean)
    assert [bar.get_width() for bar in stable.plot().axes[0].patches] == sorted(
        stable.frequencies
    )

    ctm = gb.ctm("y ~ bbs(x1, knots=4)", train, mstop=10)
    points, *curves = ctm.plot().axes[0].lines
    assert_allclose(points.get_xydata(), train[["x1", "y"]])
    assert_allclose(curves[3].get_ydata(), ctm.predict({"x1": curves[3].get_xdata()}))


def test_a_transformation_model_draws_effects_on_request(train):
    formula = "bmono(y, knots=3) ~ bols(x1) + bbs(x1, center=True, knots=3)"
    fit = gb.ctm(formula, train, mstop=9)

    def titles(**options):
        return [ax.get_title() for ax in fit.plot(**options).axes if ax.get_title()]

    def top(**options):
        return fit.plot(combine=True, **options).axes[-1].get_ylim()[1]  # colour bar

    assert titles() == []
    assert len(titles(effects=True)) == len(titles(center=False)) == 2
    assert len(titles(combine=True)) == 1
    assert top(center=False) != top(center=True)
    with pytest.raises(gb.FitError, match="no keyword that concerns effects"):
        fit.plot(effects=True, q=[0.5])


def test_the_axis_names_the_scale_and_the_bands_have_a_key(train):
    bands = gb.gam("count ~ bmono(x1)", train, "poisson").confint(B=20)
    figure = bands.plot()
    assert figure.axes[0].get_ylabel() == "log rate"
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "80% band",
        "95% band",
    ]
    question = {"reference": {"x1": 0.5}, "exp": True}
    (ax,) = bands.plot(**question).axes
    assert ax.get_ylabel() == "rate ratio\nagainst x1 = 0.5"
    assert_allclose(ax.lines[-1].get_xydata(), bands.effect(0, **question).iloc[:, :2])


def test_partial_residuals_are_the_effect_plus_the_residual(train):
    res = fit("bbs(x1) + bols(x2)", train)
    dots = res.plot("x1", residuals=True).axes[0].lines[1]
    assert_allclose(dots.get_ydata(), res.effect("x1", train)["estimate"] + res.resid)


def test_flags_calendars_and_titles(train):
    days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    train["day"] = np.resize(days, 600)
    terms = (
        "bols(case) + bols(day) + brandom(day) + bbs(x1) + bbs(x1, knots=3) + "
        "bols(x2, x3, z)"
    )
    flag, *named = axes = fit(terms, train).plot().axes
    assert [label.get_text() for label in flag.get_xticklabels()] == ["0", "1"]
    for ax in named[:2]:
        assert [label.get_text() for label in ax.get_xticklabels()] == days
    assert len({ax.get_title() for ax in axes}) == len(axes) == 8


def test_centiles_and_survival_curves(train):
    both = gb.gam("y ~ bbs(x1)", train, gb.GaussianLSS())
    _, low, _ = both.plot(q=[0.1, 0.9]).axes[0].lines
    assert_allclose(low.get_ydata(), both.quantile({"x1": low.get_xdata()}, 0.1)[0.1])
    cox, new = (
        gb.gam("Surv(time, event) ~ bols(x1)", train, "coxph"),
        {"x1": [0.2, 0.8]},
    )
    (ax,) = cox.plot_survival(new, cox.confint(B=20)).axes
    curve = ax.lines[-1]
    assert_allclose(curve.get_ydata(), cox.survival(new, curve.get_xdata()).iloc[1])
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "0.2",
        "0.8",
        "95% band",
    ]


def test_the_key_of_survival_curves_names_an_offset(train):
    cox = gb.gam("Surv(time, event) ~ bols(x1) + offset(x2)", train, "coxph")
    (ax,) = cox.plot_survival({"x1": [0.5, 0.5], "x2": [0.2, 0.8]}).axes
    assert ax.get_legend().get_title().get_text() == "x2"


def test_residuals_beyond_the_axis_are_marked_among_many_rows():
    rng = np.random.default_rng(0)
    data = {"x": rng.random(40_000), "y": rng.normal(size=40_000)}
    data["y"][:3] = 90, 80, -70
    (ax,) = gb.gam("y ~ bbs(x)", data).plot(residuals=True).axes
    marks = {line.get_marker(): len(line.get_xdata()) for line in ax.lines}
    assert (marks["^"], marks["v"]) == (2, 1)
    assert "3 residuals beyond the axis" in ax.get_xlabel()
