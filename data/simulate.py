"""Make the simulated data sets in this folder: `python data/simulate.py`.

None of them holds a real observation. Their effects have the shapes that Hofner,
Kneib and Hothorn report for their three case studies.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

FOLDER = Path(__file__).parent


def wave(doy, peak):
    """A yearly cosine that is 1 on the day `peak`."""
    return np.cos(2 * np.pi * (doy - peak) / 365.25)


def bump(x, centre, width, period):
    """A periodic bell of height 1."""
    angle = 2 * np.pi / period
    return np.exp((np.cos(angle * (x - centre)) - 1) / (angle * width) ** 2)


def spells(rng, count, memory):
    """Autocorrelated standard normal noise, as weather has."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count))


def sao_paulo(rng):
    date = pd.date_range("1994-01-01", "1997-12-31")
    n, doy = len(date), date.day_of_year.to_numpy()
    time = np.arange(1, n + 1)
    temp = (15.2 + 3.0 * wave(doy, 25) + 2.0 * spells(rng, n, 0.7)).round(1)
    humidity = (
        (80 + 2.5 * wave(doy, 40) + 7 * spells(rng, n, 0.5)).clip(40, 99).round(1)
    )
    so2 = rng.gamma(3.0, 10 * np.exp(0.18 * wave(doy, 200))).clip(1, 100).round(1)
    other = rng.poisson(62 * np.exp(0.06 * wave(doy, 190)))
    effects = {
        "true_season": 0.36 * bump(doy, 185, 48, 365.25),
        "true_trend": 0.20 * ((time - 800) / 800) ** 2,
        "true_SO2": 0.25 * expit((so2 - 50) / 3.5),
    }
    effects = {name: values - values.mean() for name, values in effects.items()}
    weekday = np.array([0.04, -0.03, -0.04, -0.03, -0.04, -0.03, 0.0])[date.day_of_week]
    linear = -0.014 * (temp - 15) - 0.002 * (humidity - 80) + 0.002 * (other - 62)
    mean = 12 * np.exp(sum(effects.values()) + weekday + linear)
    columns = {
        "date": date,
        "time": time,
        "doy": doy,
        "weekday": date.day_name().str[:3],
        "temp": temp,
        "humidity": humidity,
        "SO2": so2,
        "other_deaths": other,
        "deaths": rng.poisson(mean),
    }
    return pd.DataFrame(columns | effects | {"true_mean": mean}).round(
        dict.fromkeys([*effects, "true_mean"], 5)
    )


def sun(doy, latitude=49.0, noon=12.1):
    """Sunrise and sunset in the Bavarian Forest, in Central European Time."""
    declination = np.radians(23.44) * wave(doy, 172)
    half_day = (
        np.arccos(-np.tan(np.radians(latitude)) * np.tan(declination)) * 12 / np.pi
    )
    return noon - half_day, noon + half_day


def roe_deer(rng, animals=40, readings=500):
    days = np.arange(3 * 365)
    temp = 6.5 + 9 * wave(days + 1, 200) + 4 * spells(rng, len(days), 0.7)
    snow = (12 + 38 * wave(days + 1, 35) + 18 * spells(rng, len(days), 0.9)).clip(0)
    rain = rng.gamma(0.8, 7, len(days)) * (rng.random(len(days)) < 0.5)
    herd = pd.DataFrame(
        {
            "animal": [f"deer{k + 1:02d}" for k in range(animals)],
            "sex": np.resize(["female", "male"], animals),
            "age": rng.choice(["yearling", "adult"], animals, p=[0.3, 0.7]),
            "collar": rng.choice(["A", "B"], animals),
            "own": rng.normal(0, 5, animals),
            "first": rng.integers(0, 2 * 365, animals),
        }
    )
    data = herd.loc[herd.index.repeat(readings)].reset_index(drop=True)
    day = (data.pop("first") + rng.integers(0, 365, len(data))).to_numpy()
    doy, hour = day % 365 + 1, rng.integers(0, 96, len(data)) / 4
    sunrise, sunset = sun(doy)
    twilight = bump(hour, sunrise, 1.5, 24) + bump(hour, sunset, 1.5, 24)
    summer, male = bump(doy, 190, 50, 365), (data["sex"] == "male").to_numpy()
    noon_rest = bump(hour, 12.5, 2.5, 24) * (1 + bump(doy, 290, 35, 365))
    profile = 55 + 55 * twilight + 28 * summer - 10 * noon_rest
    profile += male * (10 + 22 * twilight + 25 * bump(doy, 205, 30, 365))
    temp_effect = -0.7 + 1.5 * bump(doy, 165, 32, 365)
    snow_effect = -0.28 + 0.14 * bump(doy, 32, 35, 365)
    mean = profile + temp_effect * temp[day] + snow_effect * snow[day]
    mean = (mean + data.pop("own") + 8 * (data["collar"] == "B")).clip(5)
    data = data.assign(
        year=2007 + day // 365,
        doy=doy,
        hour=hour,
        temp=temp[day].round(1),
        snow=snow[day].round().astype(int),
        precipitation=rain[day].round(1),
        activity=rng.gamma(5, mean / 5).clip(0, 510).round().astype(int),
        true_temp=temp_effect.round(3),
        true_snow=snow_effect.round(3),
        true_sunrise=sunrise.round(2),
        true_sunset=sunset.round(2),
    )
    return data.sort_values(["animal", "year", "doy", "hour"])


def collisions(rng):
    date = pd.date_range("2006-01-01", periods=365).append(
        pd.date_range("2009-01-01", periods=365)
    )
    doy = date.day_of_year.to_numpy()
    peaks = [(128, 17, 62), (212, 11, 48), (290, 20, 34)]
    mean = 58 + sum(height * bump(doy, day, width, 365) for day, width, height in peaks)
    size = 55 - 30 * bump(doy, 15, 50, 365)
    counts = rng.negative_binomial(size, size / (size + mean))
    columns = {"date": date, "year": date.year, "doy": doy, "collisions": counts}
    return pd.DataFrame(
        columns | {"true_mean": mean.round(3), "true_size": size.round(3)}
    )


if __name__ == "__main__":
    sao_paulo(np.random.default_rng(1994)).to_csv(
        FOLDER / "sao_paulo_simulated.csv", index=False
    )
    collisions(np.random.default_rng(2006)).to_csv(
        FOLDER / "dvc_simulated.csv", index=False
    )
    roe_deer(np.random.default_rng(2007)).to_csv(
        FOLDER / "roe_deer_simulated.csv.gz",
        index=False,
        compression={"method": "gzip", "mtime": 0},
    )
