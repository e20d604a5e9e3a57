"""How well the year's outlook is calibrated, from the first of every second month.

    python benchmarks/outlook.py [test | madrid | development]

For each station with 75% of a year's days, the year's mean of PM10 and NO2 and its days above the
EU's levels of PM10 and ozone are predicted, over the days that were in fact reported. A real limit
is often certain to be met or broken, so probabilities are checked on a ladder of limits, in the
cases that are still open. The baseline is release 0.1.0's outlook, which has the same weeks and
fixed factors.
"""

import sys
import warnings
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from measure import Scorecard, data_folder, timed

import exceedance as ex
from exceedance.inference.outlook import year_paths
from exceedance.models.outlook.levels import month_of
from exceedance.models.outlook.weeks import log_ratio

YEARS = {
    "development": {"Mexico City": [2016], "Beijing": [2014, 2015], "Madrid": [2006, 2012]},
    "madrid": {"Madrid": [2016, 2018, 2020, 2022]},
    "test": {"Mexico City": [2017], "Beijing": [2016], "Berlin": [2021, 2022, 2023]},
}
FILES = {
    "Mexico City": "mexico-city/201*.csv",
    "Beijing": "beijing/PRSA*.csv",
    "Madrid": "madrid/calidad*.csv",
}
DRAWS = 100
EU = ex.Standard.load("eu-2008").amend("no2", "hourly mean", statistic="daily mean")
FIGURES = {"days above": ("pm10", "o3"), "annual mean": ("pm10", "no2")}
LADDERS = {"days above": np.arange(5, 300, 10), "annual mean": np.arange(10, 150, 5)}


def read(city: str) -> xr.Dataset:
    folder = data_folder()
    if city == "Berlin":
        path, units = folder / "berlin" / "wedding_2020_2023.csv", {"o3": "µg/m³", "no2": "µg/m³"}
        return ex.read(path, stamps="end", timezone="Europe/Berlin", units=units)
    files = FILES[city]
    return ex.read(str(folder / files), stations=(folder / files).parent / "stations.csv")


def released_levels(daily: np.ndarray, days: int, draws: int, rng: np.random.Generator):
    """Half of each station's own change since a year, and random factors of 10% and 8%."""
    levels = np.zeros((draws, 100, daily.shape[1]))
    for month in np.unique(month_of(np.arange(-len(daily), 0))):
        then = pd.DataFrame(daily).shift((-month - 1) // 12 * 365).to_numpy()
        ratios = log_ratio(daily[-365:], then[-365:])
        levels[:, month] = -np.nan_to_num(ratios - np.nanmean(ratios)) / 2
    levels[:, :20] = rng.normal(0, 0.1, (draws, 1, 1)) + rng.normal(0, 0.08, levels[:, :1].shape)
    return levels


def cases(network: xr.Dataset, start: pd.Timestamp) -> Iterator[dict]:
    """For each figure and station: its draws, its true value, and last year's rest of the year."""
    paths, year = year_paths(network, start, DRAWS, seed=1), str(start.year)
    for name in map(str, paths):
        seen = ex.posterior.daily_statistic(network, name, standard=EU)
        drawn = ex.posterior.daily_statistic(paths[[name]], name, standard=EU, observed=network)
        truth, level = seen.sel(time=year), seen.attrs["level"]
        known, reported = truth["time"] < start, truth.notnull()
        before = seen.shift(time=364).sel(time=year)
        drawn, before = (
            truth.where(known, each.reindex(time=truth["time"])).where(reported)
            for each in (drawn.compute(), before.fillna(before.mean("station")))
        )
        judged = (reported.sum("time") >= 0.75 * 365) & (drawn.count("time") > known.sum()).all(
            ["chain", "draw"]
        )
        for figure in (figure for figure, names in FIGURES.items() if name in names):
            values = [
                (each > level).sum("time") if figure == "days above" else each.mean("time")
                for each in (drawn, truth, before, truth.where(known))
            ]
            for station in network["station"].values[judged.values]:
                draws, true, naive, so_far = (v.sel(station=station).values for v in values)
                ladder = LADDERS[figure]
                yield {
                    "figure": figure,
                    "draws": draws.ravel(),
                    "true": float(true),
                    "naive": float(naive),
                    "ladder": ladder[ladder >= so_far] if figure == "days above" else ladder,
                }


def calibration(found: pd.DataFrame) -> pd.Series:
    draws, true = np.stack(found["draws"]), found["true"].to_numpy()[:, None]
    ties = np.random.default_rng(1).random(len(true)) * (draws == true).mean(axis=1)
    off_centre = abs((draws < true).mean(axis=1) + ties - 0.5)
    return pd.Series(
        {
            "cases": len(found),
            "50% coverage": (off_centre <= 0.25).mean(),
            "90% coverage": (off_centre <= 0.45).mean(),
            "bias": (draws.mean(axis=1) - true[:, 0]).mean(),
            "error of median": abs(np.median(draws, axis=1) - true[:, 0]).mean(),
            "error of last year's rest": abs(found["naive"] - found["true"]).mean(),
        }
    )


def reliability(found: pd.DataFrame) -> pd.DataFrame:
    pairs = pd.DataFrame(
        [
            {"forecast": (case.draws > limit).mean(), "broken": case.true > limit}
            for case in found.itertuples()
            for limit in case.ladder
        ]
    )
    bins = pd.cut(
        pairs["forecast"], [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1], include_lowest=True
    )
    return pairs.groupby(bins).agg(
        cases=("broken", "size"), forecast=("forecast", "mean"), broken=("broken", "mean")
    )


def main(years: dict[str, list[int]]) -> None:
    rows = []
    for city, chosen in years.items():
        # Madrid's daily means do not give the ozone limit's statistic.
        network = read(city)[["pm10", "no2"] if city == "Madrid" else ["pm10", "o3", "no2"]]
        starts = [pd.Timestamp(year, month, 1) for year in chosen for month in range(1, 13, 2)]
        for start in starts:
            if start - network.indexes["time"][0] >= pd.Timedelta(days=364):
                recent = network.sel(time=slice(str(start.year - 7), str(start.year + 1)))
                rows += [c | {"city": city, "method": "outlook"} for c in cases(recent, start)]
                with patch("exceedance.inference.outlook.level_draws", released_levels):
                    rows += [c | {"city": city, "method": "0.1.0"} for c in cases(recent, start)]
    found = pd.DataFrame(rows)
    for by in (["figure", "city", "method"], ["figure", "method"]):
        print(found.groupby(by).apply(calibration).round(2).to_string(), end="\n\n")
    ours = found.query("method == 'outlook'")
    print(ours.groupby("figure").apply(reliability).round(3).to_string(), end="\n\n")
    network = read("Mexico City")
    _, seconds = timed(lambda: ex.year_outlook(network, standard="eu-2008", start="2017-07-01"))
    Scorecard().add("Outlook for 24 stations and half a year, 500 paths", seconds, "s")


if __name__ == "__main__":
    part = sys.argv[1] if len(sys.argv) > 1 else "test"
    if part not in YEARS:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    warnings.simplefilter("ignore", RuntimeWarning)
    main(YEARS[part])
