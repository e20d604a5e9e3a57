"""Tomorrow at each station on six hourly networks, against a direct learner's recorded scores.

    python benchmarks/networks.py [NETWORK...]

One fit forecasts each test day from 20:00 on the day before. The scores are the fair CRPS of 200
draws, over the hours that were reported. The direct learner averages a ridge regression and boosted
trees, and was fitted to each measure by itself.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from measure import Scorecard, data_folder

import exceedance as ex

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
# The files, the first year to learn from, and the days to forecast.
NETWORKS = {
    "mexico-city": ("20*.csv", "2015", "2017-01-01", "2017-12-31"),
    "beijing": ("PRSA*.csv", "2013", "2016-03-01", "2017-02-28"),
    "friuli": ("measured_hourly.csv.gz", "2016", "2017-01-01", "2017-06-13"),
    "netherlands": ("*.csv.gz", "2017", "2019-01-01", "2019-12-31"),
    "pittsburgh": ("hourly.csv.gz", "2017", "2019-01-01", "2019-12-31"),
    "guadalajara": ("hourly.csv.gz", "2015", "2016-07-01", "2017-06-30"),
}
MEASURES = ("station's highest", "station's mean", "network's highest", "single hours")
DIRECT = {
    "mexico-city": {"o3": (9.95, 3.31, 11.16, 5.97), "pm10": (14.88, 5.49, 26.07, 10.15)},
    "beijing": {"o3": (22.80, 11.09, 29.39, 16.04), "pm10": (44.04, 25.18, 59.64, 34.05)},
    "friuli": {"o3": (7.77, 6.86, 6.46, 10.26), "no2": (7.97, 3.61, 9.53, 5.50)},
    "netherlands": {"no2": (8.98, 4.77, 10.77, 6.78), "pm25": (6.01, 2.67, 11.87, 3.72)},
    "pittsburgh": {"pm25": (5.56, 2.34, 10.36, 3.99), "so2": (3.22, 0.75, 7.56, 1.11)},
    "guadalajara": {"o3": (8.60, 2.64, 12.23, 4.98), "pm10": (18.86, 6.84, 28.22, 13.45)},
}


def read(place: str) -> xr.Dataset:
    files, first, _, last = NETWORKS[place]
    folder, options = data_folder() / place, {"stamps": "start"}
    if place == "mexico-city":
        options = {"stations": folder / "stations.csv"}
    if place == "friuli":
        options["timezone"] = "Europe/Rome"
    return ex.read(str(folder / files), **options).sel(time=slice(first, last))


def measures(day: np.ndarray) -> list[np.ndarray]:
    """MEASURES on (draw, case), from values on (draw, hour, station)."""
    whole = day[..., np.isfinite(day[0]).sum(axis=0) >= 18]
    highest = np.fmax.reduce(day, axis=(1, 2))[:, None]
    hours = day[:, 3::6].reshape(len(day), -1)
    return [np.fmax.reduce(whole, axis=1), np.nanmean(whole, axis=1), highest, hours]


def fair_scores(draws: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each case's CRPS, and whether its 90% interval holds it."""
    draws, seen = np.sort(draws[:, np.isfinite(seen)], axis=0), seen[np.isfinite(seen)]
    count, (low, high) = len(draws), np.quantile(draws, [0.05, 0.95], axis=0)
    spread = np.arange(1 - count, count, 2) @ draws / (count * (count - 1))
    return np.c_[np.abs(draws - seen).mean(axis=0) - spread, (low <= seen) & (seen <= high)]


def score(place: str, card: Scorecard) -> list[float]:
    network, days = read(place), pd.date_range(*NETWORKS[place][2:])
    training = network.sel(time=slice(None, days[0] - 5 * HOUR))
    fit, found = ex.fit(ex.NetworkForecaster(list(DIRECT[place])), training, seed=1), {}
    for day in days:
        recent = network.sel(time=slice(day - 70 * DAY, day + 23 * HOUR))
        paths = fit.forecast(recent, day - 4 * HOUR, steps=28, draws=200, seed=day.day_of_year)
        for name in DIRECT[place]:
            known = training[name].count("time").values >= 24 * 60
            seen = recent[name].reindex(time=paths["time"][4:]).values[None, :, known]
            drawn = np.where(np.isnan(seen), np.nan, paths[name].values[0, :, 4:][..., known])
            for k, (own, real) in enumerate(zip(measures(drawn), measures(seen), strict=True)):
                found.setdefault((name, k), []).append(fair_scores(own, real[0]))
    ratios = []
    for (name, k), parts in found.items():
        (crps, coverage), task = np.concatenate(parts).mean(axis=0), f"{place}, {name}"
        ratios.append(crps / DIRECT[place][name][k])
        card.add(f"{task}, {MEASURES[k]}: CRPS {crps:.2f}, ratio", ratios[-1], at_most=1.04)
        card.add(f"{task}, {MEASURES[k]}: coverage", 100 * coverage, "%", at_least=86, at_most=94)
    return ratios


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(NETWORKS):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    scorecard = Scorecard()
    every = [ratio for place in sys.argv[1:] or NETWORKS for ratio in score(place, scorecard)]
    scorecard.add("Geometric mean of the ratios", np.exp(np.log(every).mean()), at_most=1)
    scorecard.exit()
