"""The readings and the guidance that a fit carries, for its updates and its forecasts' past."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster.days.series import WINDOW_DAYS, DailySeries
from exceedance.models.forecaster.inputs import SEASON_DAYS, ForecasterTraining, readings
from exceedance.monitoring.timeaxis import DAY

# The terms use the usual values of the last day and of the day before, each over a whole window.
REACH = (WINDOW_DAYS + 2) * DAY


def days_between(first: pd.Timestamp | str, last: pd.Timestamp | str) -> pd.DatetimeIndex:
    return pd.date_range(pd.Timestamp(first).normalize(), last, unit="ns")


def history_of(
    training: ForecasterTraining, sources: list[xr.Dataset], first: pd.Timestamp
) -> xr.Dataset:
    """Every input from `first` to the training's last, in single precision."""
    times = pd.date_range(first, training.last, freq=training.step, name="time", unit="ns")
    variables = {}
    for name, values in readings(training, sources, times).items():
        shared = not any("station" in each[name].dims for each in sources if name in each)
        values = values.astype(np.float32)
        variables[name] = ("time", values[:, 0]) if shared else (("time", "station"), values)
    return xr.Dataset(variables, {"time": times, "station": np.array(training.stations, object)})


def recent_data(training: ForecasterTraining, sources: list[xr.Dataset]) -> xr.Dataset:
    """The last weeks as measured, for the lags of the times that follow."""
    count = REACH // training.step
    step = training.step
    times = pd.date_range(end=training.last, periods=count, freq=step, name="time", unit="ns")
    found = readings(training, sources, times)
    coords: dict[Any, Any] = {"time": times, "station": np.array(training.stations, object)}
    for name in ("region", "latitude", "longitude"):
        if name in sources[0].coords and sources[0][name].dims == ("station",):
            values = sources[0][name].to_pandas()
            text = name == "region"
            coords[name] = "station", (values.fillna("").map(str) if text else values).to_numpy()
    return xr.Dataset({name: (("time", "station"), v) for name, v in found.items()}, coords)


def with_seasons(
    training: ForecasterTraining, series: DailySeries, runs: xr.Dataset | None
) -> ForecasterTraining:
    """With whether the period's readings, and its guidance, cover the year."""

    def covers(times: pd.DatetimeIndex, values: np.ndarray) -> bool:
        known = ~np.isnan(values.reshape(len(times), -1)).all(axis=1)
        return times[known & (times + DAY > training.first)].day_of_year.nunique() >= SEASON_DAYS

    seasonal = all(covers(series.days, roots) for roots in np.moveaxis(series.roots, 2, 0))
    guided = runs is not None and covers(runs.indexes["day"], runs["network"].values[0])
    return training.replace(seasonal=seasonal, seasonal_guidance=seasonal and guided)
