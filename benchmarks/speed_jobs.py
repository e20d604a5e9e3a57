"""The jobs of speed.py, on a simulated city in the current folder.

    python speed_jobs.py JOB

runs one of the Python jobs, and prints each step's processor time as JSON.
"""

import json
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

import exceedance as ex

type Steps = Iterator[str]  # each is yielded when its work is done

_DATA = 'data = { files = "city.csv", stamps = "start" }\n'
STUDIES = {
    "compliance": 'analysis = { standard = "eu-2008" }',
    "forecast": 'model = { pollutants = ["o3", "pm10"] }\nbacktest = { every = 7 }\n'
    'analysis = { standard = "eu-2008", alerts = ["pm10=30%"] }',
    "space-time": 'model = { pollutants = { o3 = "sqrt" }, covariates = ["temperature"] }\n'
    'analysis = { standard = "eu-2008", prospective = false, draws = 200 }',
    "hmm": 'model = { covariates = ["wind_speed"], missing = "interpolate" }\n'
    'fit = { method = "em", bootstrap = 20 }\nanalysis = { compare = false }',
    "next-day": 'features = { target = "pm10", station = "CE1", paper = "graz", without = ["rain", '
    '"frost_lag", "temperature_difference", "february", "march"] }\n'
    'fit = { method = "paper" }\nanalysis = { threshold = 50 }',
    "map": 'model = { pollutant = "pm10", statistic = "daily mean" }\n'
    'places = { table = "places.csv" }\nanalysis = { standard = "eu-2008" }',
    "trend": 'model = { pollutant = "no2", covariates = ["wind_speed"] }',
}
_EVENING = "forecast forecast/fit.nc fresh.csv --days 4 --start 2023-02-02T20:00"
_EVENING += " --archive record --out day"
COMMANDS = {
    "inspect": "inspect city.csv --stamps start",
    **{f"run, {kind}": f"run {kind}.toml --out {kind}" for kind in STUDIES},
    "forecast, four days": _EVENING,
    "forecast, with the public page": f"{_EVENING} --index eu --language es",
    "verify": "verify record later.csv",
    "update": "update forecast/fit.nc later.csv --out updated.nc",
    "demo": "demo --out demo",
}


def write_inputs(stations: int, days: int) -> None:
    """The city's past, the hours until an evening, and four more days."""
    first = pd.Timestamp("2023-02-01") - pd.Timedelta(days=days)
    city = ex.simulate_city(days=days + 6, stations=stations, start=f"{first:%Y-%m-%d}", seed=77)
    names = {name: f"{name} ({values.attrs['units']})" for name, values in city.items()}
    ends = {
        "city": (0, 24 * days),
        "fresh": (24 * days, 24 * days + 44),
        "later": (24 * days, None),
    }
    for name, hours in ends.items():
        city.isel(time=slice(*hours)).to_dataframe().rename(columns=names).to_csv(f"{name}.csv")
    city.isel(time=slice(24 * days)).to_netcdf("city.nc")
    spots = {
        name: city[name].quantile([0.1, 0.3, 0.5, 0.7, 0.9]) for name in ("latitude", "longitude")
    }
    places = pd.MultiIndex.from_product([each.values for each in spots.values()], names=list(spots))
    places.to_frame(index=False).rename("P{}".format).rename_axis("station").to_csv("places.csv")
    for kind, tables in STUDIES.items():
        with open(f"{kind}.toml", "w") as file:
            file.write(f'kind = "{kind}"\n{_DATA}{tables}\n')


def measurements(city: xr.Dataset) -> Steps:
    ex.read("city.csv", stamps="start")
    yield "`read`"
    ex.screen(city)
    yield "`screen`"
    ex.posterior.compliance(city, standard="eu-2008")
    yield "`compliance`"
    ex.year_outlook(city.isel(time=slice(-24 * 20)), standard="eu-2008", draws=200, seed=1)
    yield "`year_outlook`"
    if hasattr(ex.posterior, "air_quality_index"):
        ex.posterior.air_quality_index(city)
        yield "`air_quality_index`"
        ex.posterior.cycles(city, "no2")
        yield "`cycles`"


def forecaster(city: xr.Dataset) -> Steps:
    past = city.isel(time=slice(-24 * 14))
    fit = ex.fit(ex.NetworkForecaster(["o3", "pm10"]), past, seed=1)
    yield "`NetworkForecaster`: fit"
    paths = fit.forecast(past, steps=96, draws=1000, seed=1).compute()
    ex.posterior.forecast_risk(paths, observed=past, standard="eu-2008")
    yield "1,000 paths of four days, and their risk"
    ex.backtest(fit, city, standard="eu-2008", draws=200, seed=1)
    yield "A backtest of 13 days"
    fit.update(city)
    yield "An update"


def space_time(city: xr.Dataset) -> Steps:
    model = ex.SpaceTimeAR(pollutants={"o3": "sqrt", "pm10": "log"}, covariates=["temperature"])
    fit = ex.fit(model, city, seed=1)
    yield "`SpaceTimeAR`: fit"
    draws = fit.predict(city, draws=200, seed=1)
    ex.posterior.exceedance_counts(draws, observed=city, standard="mexico-2014", per="day")
    yield "Exceedance days from 200 draws"


def field(city: xr.Dataset) -> Steps:
    fit = ex.fit(ex.SpaceTimeGP(pollutant="pm10", statistic="daily mean"), city, seed=1)
    yield "`SpaceTimeGP`: fit"
    draws = fit.interpolate(city, at=pd.read_csv("places.csv"), draws=200, seed=1)
    ex.posterior.exceedance_counts(draws, standard="eu-2008", level="station")
    yield "Exceedance days at 25 places"


def trend(city: xr.Dataset) -> Steps:
    fit = ex.fit(ex.WeatherAdjustedTrend(pollutant="no2", covariates=["wind_speed"]), city, seed=1)
    yield "`WeatherAdjustedTrend`: fit"
    paths = fit.forecast(city, until="2025-12-31", draws=200, seed=1)
    ex.posterior.attainment(paths, standard="eu-2030", year=2025)
    yield "Attainment in 2025, from 200 paths"


def hmm(city: xr.Dataset) -> Steps:
    counts = ex.daily_counts(city, pollutants=["pm10", "o3"], covariates=["wind_speed"])
    model = ex.ExceedanceHMM(covariates=["wind_speed"], missing="interpolate")
    ex.fit(model, counts, seed=1)
    yield "`ExceedanceHMM`: fit"


def regression(city: xr.Dataset) -> Steps:
    inputs = {"lag": {"variable": "pm10", "hours": (13, 12), "delay": 1}}
    days = ex.daily_features(city, "pm10", station="CE1", inputs=inputs, calendar=["weekend"])
    ex.fit(ex.GammaGLM(target="pm10", covariates=["log(lag)", "weekend"]), days.dropna(), seed=1)
    yield "`GammaGLM`: fit"


PYTHON = {
    job.__name__: job
    for job in (measurements, forecaster, space_time, field, trend, hmm, regression)
}


def _seconds(steps: Steps) -> dict[str, Any]:
    seconds, start = {}, time.process_time()
    for step in steps:
        seconds[step] = time.process_time() - start
        start = time.process_time()
    return seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    print(json.dumps(_seconds(PYTHON[sys.argv[1]](xr.load_dataset("city.nc")))))
