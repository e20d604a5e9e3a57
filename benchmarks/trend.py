"""Skill and speed of `WeatherAdjustedTrend`, at Marylebone Road and in Madrid.

    python benchmarks/trend.py london fortnights london-windows madrid madrid-windows
    python benchmarks/trend.py no2 pm10 pm25 o3 short seeds growth
    python benchmarks/trend.py release FOLDER

Name any of them. `london` and `madrid` time a default fit, and the pollutants project Madrid's
annual means. `short` projects from two years, in every network. `seeds` fits the two examples with
five seeds. `release` sets the fits' processor times beside those of an earlier release, which is
installed in FOLDER.
"""

import sys
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from measure import Scorecard, data_folder, peak_gb, timed
from outlook import read as read_city
from release import compare
from sklearn.ensemble import RandomForestRegressor

import exceedance as ex
from exceedance.models.trend.design import pollutant_by_day
from exceedance.monitoring.timeaxis import DAY
from exceedance.studies.running import load_study

WEATHER = ["wind_speed", "wind_direction", "temperature", "humidity", "cl"]
LONDON = ex.WeatherAdjustedTrend("no2", covariates=WEATHER, country="GB")
MADRID = ex.WeatherAdjustedTrend("no2", country="ES-MD")
LAST_YEAR = 2023  # the last whole one in Madrid
# The last years of two-year records. Madrid's do not overlap.
SHORT = {
    "Madrid": range(2004, LAST_YEAR, 2),
    "London": range(2001, 2016),
    "Mexico City": [2016],
    "Beijing": [2014, 2015],
    "Berlin": [2021, 2022],
    "Netherlands": [2018],
    "Pittsburgh": [2018],
}
QUICK = {"seed": 1, "chains": 2, "draws": 400}


def read_london() -> xr.Dataset:
    file = data_folder() / "london" / "marylebone_2000_2016.csv.gz"
    return ex.read(file, stamps="start", units={"no2": "ug/m3"})


@cache
def read_madrid(pollutant: str = "no2") -> xr.Dataset:
    folder = data_folder() / "madrid"
    return ex.read(folder / "calidad*.csv", folder / "stations.csv")[[pollutant]]


def timed_fit(card: Scorecard, model: Any, data: xr.Dataset, seconds: float) -> Any:
    fit, taken = timed(lambda: ex.fit(model, data, seed=1), process_time)
    found = fit.record.convergence
    card.add("fit, processor time", taken, "s", at_most=seconds)
    card.add("peak memory", peak_gb(), "GB", at_most=2)
    card.add("largest R-hat", found.table()["r_hat"].max(), at_most=1.01)
    card.add("fewest effective draws", found.table()["ess_bulk"].min(), at_least=400)
    return fit


def forest_days(network: xr.Dataset) -> tuple[pd.DataFrame, pd.Series]:
    """rmweather's kind of inputs, with the date among them, and the log of the daily mean."""
    hours = network[WEATHER].isel(station=0, drop=True).to_pandas()
    angle = np.radians(hours.pop("wind_direction"))
    east, north = np.sin(angle), np.cos(angle)
    x = hours.assign(east=east, north=north).resample("D").mean()
    x = x.assign(
        direction=np.arctan2(x["east"], x["north"]), date=np.arange(len(x)),
        day=x.index.day_of_year, weekday=x.index.day_of_week,
    )  # fmt: skip
    y = np.log(pollutant_by_day(network, "no2", None).isel(station=0).to_series())
    whole = x.notna().all(axis=1) & np.isfinite(y)
    return x[whole], y[whole]


def forest(x: pd.DataFrame, y: pd.Series, asked: pd.DataFrame) -> np.ndarray:
    trees = RandomForestRegressor(150, min_samples_leaf=3, max_features=0.5, random_state=1)
    return trees.set_params(n_jobs=-1).fit(x, y).predict(asked)


def hidden(network: xr.Dataset, days: pd.DatetimeIndex, factor: float = np.nan) -> xr.Dataset:
    """With the readings of some days multiplied, or left out."""
    inside = network["time"].dt.floor("D").isin(days)
    return network.assign(no2=network["no2"].where(~inside, network["no2"] * factor))


def london(card: Scorecard) -> None:
    network = read_london()
    fit = timed_fit(card, LONDON, network, 27)
    print(changes := fit.changes(), file=sys.stderr)
    rise = changes.loc["2002-12":"2003-03"].query("mean > 0")
    card.add("rises found from December 2002 to March 2003", len(rise), at_least=1)


def fortnights(card: Scorecard) -> None:
    network = read_london()
    x, y = forest_days(network)
    folds, ours, theirs = x["date"] // 14 % 5, y.copy(), y.copy()
    for fold in range(5):
        held = folds == fold
        rest = hidden(network, y.index[held])
        # No reading of a held-out fortnight is seen, not even as the day before.
        drawn = ex.fit(LONDON, rest, **QUICK).predict(rest, draws=400, seed=1)["no2"]
        ours[held] = np.log(drawn).mean(("chain", "draw", "station")).to_series()[y.index[held]]
        theirs[held] = forest(x[~held], y[~held], x[held])
    own, plain = (1 - ((y - each) ** 2).mean() / y.var(ddof=0) for each in (ours, theirs))
    card.add("held-out fortnights: R² of the forest", plain)
    card.add("held-out fortnights: R²", own, at_least=round(plain, 4))


def windows(first: pd.Timestamp, starts: range, days: int) -> dict[str, pd.DatetimeIndex]:
    return {f"day {day}": pd.date_range(first + day * DAY, periods=days) for day in starts}


def effects(model: Any, network: xr.Dataset, spans: dict[str, pd.DatetimeIndex]) -> pd.DataFrame:
    """The windows share one fit."""
    given = {name: (days[0], days[-1]) for name, days in spans.items()}
    return ex.fit(model.replace(interventions=given), network, **QUICK).effects()


def quiet_windows(card: Scorecard, found: pd.DataFrame, baseline: str, theirs: list[float]) -> None:
    holding = ((found["lower"] <= 0) & (found["upper"] >= 0)).sum()
    card.add(
        f"of {len(found)} intervals, hold zero", holding, at_least=np.ceil(len(found) * 31 / 39)
    )
    own, plain = (100 * np.sqrt(np.mean(np.square(e))) for e in (found["mean"], theirs))
    card.add(f"root mean square effect of {baseline}", plain, "%")
    card.add("root mean square effect", own, "%", at_most=round(1.1 * plain, 2))


def cuts(card: Scorecard, model: Any, network: xr.Dataset, spans: dict) -> None:
    days = pd.DatetimeIndex(np.concatenate(list(spans.values())))
    found = effects(model, hidden(network, days, 0.8), spans)["mean"].mean()
    name = f"a cut of 20% for {len(days) // len(spans)} days comes back as"
    card.add(name, -100 * found, "%", at_least=17, at_most=23)


def london_windows(card: Scorecard) -> None:
    network, first, starts = read_london(), pd.Timestamp("2000-01-01"), range(1500, 6100, 120)
    (x, y), spans, theirs = forest_days(network), windows(first, starts, 42), []
    for days in spans.values():
        before, during = slice(days[0] - 1095 * DAY, days[0] - DAY), slice(days[0], days[-1])
        left = y[during] - forest(x[before], y[before], x[during])
        theirs.append(np.expm1(left.mean()))
    quiet_windows(card, effects(LONDON, network, spans), "the forest", theirs)
    cuts(card, LONDON, network, spans)
    cuts(card, LONDON, network, windows(first, starts, 7))


def madrid(card: Scorecard) -> None:
    timed_fit(card, MADRID, read_madrid().sel(time=slice("2010", "2019")), 100)


def madrid_windows(card: Scorecard) -> None:
    """Without weather, the forest has the date and the calendar, for the stations' mean log."""
    network, first = read_madrid().sel(time=slice("2010", "2019")), pd.Timestamp("2010-01-01")
    logs = np.log(network["no2"].where(network["no2"] > 0)).to_pandas()
    y = (logs - logs.mean()).mean(axis=1).dropna()
    x = pd.DataFrame(
        {"date": (y.index - first).days, "day": y.index.day_of_year, "week": y.index.day_of_week},
        y.index,
    )
    spans, theirs = windows(first, range(730, 3550, 120), 42), []
    for days in spans.values():
        before, during = slice(days[0] - 1095 * DAY, days[0] - DAY), slice(days[0], days[-1])
        theirs.append(np.expm1((y[during] - forest(x[before], y[before], x[during])).mean()))
    quiet_windows(card, effects(MADRID, network, spans), "the forest", theirs)


def timed_case(place: str) -> tuple[Any, xr.Dataset]:
    if place == "Marylebone Road":
        return LONDON, read_london()
    return MADRID, read_madrid().sel(time=slice("2010", "2019"))


def release(card: Scorecard, folder: str) -> None:
    for place in ("Marylebone Road", "Madrid"):
        compare(card, folder, timed_case, place, times=10)


def seeds(card: Scorecard) -> None:
    for name in ("london-trend", "madrid-trend"):
        path = Path(__file__).parents[1] / "examples" / f"{name}.toml"
        study = load_study(path)
        data, _ = study.replace(data=study.data.located(path.parent, data_folder())).read()
        for seed in range(1, 6):
            work = partial(ex.fit, study.model, data, period=study.fit.period, seed=seed)
            fit, seconds = timed(work, process_time)
            card.add(f"{name}, seed {seed}: processor time", seconds, "s")
            card.add(f"{name}, seed {seed}: problems", len(fit.problems), at_most=0)


def growth(card: Scorecard) -> None:
    """Two years against twenty, at the stations that measured in all of them."""
    network = read_madrid().sel(time=slice("2004", "2023"))
    whole = (network["no2"].groupby("time.year").count() > 0).all("year")
    network, seconds = network.isel(station=whole.values), []
    for first in ("2022", "2004"):
        work = partial(ex.fit, MADRID, network, period=(first, None), seed=1)
        seconds.append(timed(work, process_time)[1])
        card.add(f"{network.sizes['station']} stations from {first}", seconds[-1], "s")
    card.add("ten times the days", seconds[1] / seconds[0], "times", at_most=12)


def projected_years(
    model: Any, network: xr.Dataset, origin: int, years: int, levels: tuple[int, ...] = ()
) -> list[dict[str, Any]]:
    """From at most so many years, a row for each station with a mean at the origin and a lead."""
    pollutant, rows = model.pollutant, []
    past = network.sel(time=slice(str(origin - years + 1), str(origin)))
    fit = ex.fit(model, past, seed=origin, chains=2, draws=100, tune=60)
    end = min(network.indexes["time"][-1].year, LAST_YEAR)
    leads = [ahead for ahead in (1, 3, 5) if origin + ahead <= end]
    paths = fit.forecast(past, until=str(origin + leads[-1]), seed=origin)[pollutant]
    for station, ahead in product(fit.stations, leads):
        last, true = (
            network[pollutant].sel(station=station, time=str(year)).dropna("time")
            for year in (origin, origin + ahead)
        )
        if min(len(last), len(true)) < 274:
            continue
        drawn = paths.sel(station=station, time=true["time"]).values.reshape(-1, len(true))
        means, mean = drawn.mean(axis=1), float(true.mean())
        row = {"ahead": ahead, "error": abs(np.median(means) - mean), "covered": holds(means, mean)}
        row["last year"] = abs(float(last.mean()) - mean)
        for level in levels:
            count = row[f"measured {level}"] = int((true > level).sum())
            row[f"covered {level}"] = holds((drawn > level).sum(axis=1), count)
            # With the level right, what is left is the shape of the days' distribution.
            scaled = drawn * mean / means[:, None]
            row[f"scaled {level}"] = (scaled > level + 0.5).sum(axis=1).mean()
        rows.append(row)
    return rows


def holds(draws: np.ndarray, true: float) -> float:
    lower, upper = np.quantile(draws, [0.05, 0.95])
    return 100.0 * (lower <= true <= upper)


def projections(card: Scorecard, pollutant: str = "no2") -> None:
    """From the end of each year from 2008 on. Madrid's values are whole numbers."""
    levels = {"no2": (50, 80), "pm10": (50,), "pm25": (25,), "o3": (100,)}[pollutant]
    project = partial(projected_years, MADRID.replace(pollutant=pollutant), read_madrid(pollutant))
    found = pd.DataFrame(
        row for year in range(2008, LAST_YEAR) for row in project(year, 10, levels)
    )
    for ahead, mean in found.groupby("ahead").mean().iterrows():
        name, most = f"{pollutant}, {ahead} year(s) ahead", (1 if ahead == 1 else 0.9)
        card.add(f"{name}: error of the last year", mean["last year"])
        card.add(f"{name}: error", mean["error"], at_most=round(most * mean["last year"], 3))
        card.add(f"{name}: 90% coverage", mean["covered"], "%", at_least=84, at_most=96)
        for level in levels:
            covered = mean[f"covered {level}"]
            card.add(f"{name}: coverage of days above {level}", covered, "%", at_least=84)
    for level in levels:
        ratio = found[f"scaled {level}"].sum() / found[f"measured {level}"].sum()
        card.add(
            f"{pollutant}: days above {level} at the measured mean, over those measured", ratio
        )


def short(card: Scorecard) -> None:
    rows = []
    for city, origins in SHORT.items():
        network = read_city(city)
        for name in sorted({"no2", "pm10", "pm25", "o3", "so2", "co"} & set(network)):
            model, days = ex.WeatherAdjustedTrend(name), pollutant_by_day(network, name, None)
            for origin in origins:
                found = projected_years(model, days.to_dataset(), origin, 2)
                rows += [row | {"city": city, "pollutant": name} for row in found]
    means = pd.DataFrame(rows).groupby(["city", "ahead", "pollutant"]).mean()
    means["ratio"] = np.log(means["error"] / means["last year"])
    print(np.exp(means["ratio"]).unstack().round(2), file=sys.stderr)
    for (city, ahead), mean in means.groupby(["city", "ahead"]).mean().iterrows():
        name = f"{city}, {ahead} year(s) ahead"
        card.add(f"{name}: error over the last year's", np.exp(mean["ratio"]), at_most=1)
        card.add(f"{name}: 90% coverage", mean["covered"], "%")


if __name__ == "__main__":
    plain = london, fortnights, london_windows, madrid, madrid_windows, short, seeds, growth
    stages = {stage.__name__.replace("_", "-"): stage for stage in plain}
    stages |= {name: partial(projections, pollutant=name) for name in ("no2", "pm10", "pm25", "o3")}
    asked = sys.argv[1:]
    if len(asked) == 2 and asked[0] == "release":
        stages["release"] = partial(release, folder=asked.pop())
    if not asked or not set(asked) <= set(stages):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    scorecard = Scorecard()
    for stage in asked:
        stages[stage](scorecard)
    scorecard.exit()
