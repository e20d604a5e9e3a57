"""How well the year's outlook is calibrated, from the first of every second month.

    python benchmarks/outlook.py [test | madrid | others | silent | development]

For each station with 75% of a year's days, the year's mean of PM10 and NO2 and its days above the
EU's levels of PM10 and ozone are predicted, over the days that were in fact reported. A real limit
is often certain to be met or broken, so probabilities are checked on a ladder of limits, in the
cases that are still open. The baseline completes the year with the same days of last year.
`silent` has the years of `madrid`, with the year before hidden at every third station.
"""

import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from measure import Scorecard, data_folder, timed

import exceedance as ex
from exceedance.inference.outlook import year_paths

YEARS = {
    "development": {
        "Mexico City": [2016],
        "Beijing": [2014, 2015],
        "Madrid": list(range(2005, 2016)),
        "London": list(range(2002, 2012)),
        "Netherlands": [2018],
        "Pittsburgh": [2018],
        "Guadalajara": [2016],
    },
    "madrid": {"Madrid": [2016, 2018, 2020, 2022]},
    "silent": {"Madrid": [2016, 2018, 2020, 2022]},
    "others": {"London": list(range(2012, 2017)), "Netherlands": [2019], "Pittsburgh": [2019]},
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
    if city == "London":
        path, units = folder / "london" / "marylebone_2000_2016.csv.gz", {"no2": "µg/m³"}
        return ex.read(path, stamps="start", units=units)
    if city not in FILES:
        return ex.read(folder / city.lower() / "hourly.csv.gz", stamps="start")
    files = FILES[city]
    return ex.read(str(folder / files), stations=(folder / files).parent / "stations.csv")


def silenced(network: xr.Dataset, year: int) -> tuple[xr.Dataset, np.ndarray]:
    """The network without the year before at every third station, and those stations."""
    hidden = network["station"].values[year % 3 :: 3]
    gap = network["station"].isin(hidden) & (network["time"].dt.year == year - 1)
    return network.where(~gap), hidden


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
                    "station": station,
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


def main(part: str) -> None:
    rows, card = [], Scorecard()
    for city, chosen in YEARS[part].items():
        network = read(city)
        # Madrid's daily means do not give the ozone limit's statistic.
        names = ["pm10", "no2"] if city == "Madrid" else ["pm10", "o3", "no2"]
        network = network[[name for name in names if name in network]]
        starts = [pd.Timestamp(year, month, 1) for year in chosen for month in range(1, 13, 2)]
        for start in starts:
            if start - network.indexes["time"][0] >= pd.Timedelta(days=364):
                recent = network.sel(time=slice(str(start.year - 7), str(start.year + 1)))
                scored = recent["station"].values
                if part == "silent":
                    recent, scored = silenced(recent, start.year)
                rows += [c | {"city": city} for c in cases(recent, start) if c["station"] in scored]
    found = pd.DataFrame(rows)
    print(found.groupby(["figure", "city"]).apply(calibration).round(2).to_string(), end="\n\n")
    print(found.groupby("figure").apply(reliability).round(3).to_string(), end="\n\n")
    for figure, scores in found.groupby("figure").apply(calibration).iterrows():
        ours, naive = scores["error of median"], scores["error of last year's rest"]
        card.add(
            f"{figure}: error {ours:.2f} against {naive:.2f}, ratio", ours / naive, at_most=0.95
        )
        card.add(f"{figure}: coverage", 100 * scores["90% coverage"], "%", at_least=84, at_most=96)
    if part == "test":
        network = read("Mexico City")
        _, seconds = timed(
            lambda: ex.year_outlook(network, standard="eu-2008", start="2017-07-01"),
            time.process_time,
        )
        card.add("Outlook for 24 stations and half a year, 500 paths", seconds, "s")
    card.exit()


if __name__ == "__main__":
    part = sys.argv[1] if len(sys.argv) > 1 else "test"
    if part not in YEARS:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    warnings.simplefilter("ignore", RuntimeWarning)
    main(part)
