"""Paths given a weather forecast that is taken as exact."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.models.forecaster.dynamics import Dynamics
from exceedance.models.forecaster.inputs import (
    ForecasterTraining,
    bounded,
    hourly_network,
    in_fit_units,
    readings,
)
from exceedance.models.forecaster.series import MEMORY, city_signal
from exceedance.models.gap_filling import mean_present
from exceedance.monitoring.network import NetworkLike, own_values
from exceedance.monitoring.quantities import POLLUTANTS
from exceedance.monitoring.timeaxis import HOUR


def weather_signals(
    training: ForecasterTraining,
    weather: NetworkLike,
    history: list[xr.Dataset],
    times: pd.DatetimeIndex,
) -> np.ndarray:
    """A weather forecast as city signals on (time, signal), NaN where it says nothing."""
    forecast = hourly_network(weather)
    usable = [
        name for name in training.variables if name not in (*POLLUTANTS, *training.pollutants)
    ]
    names = [name for name in usable if name in forecast]
    if not names:
        raise ExceedanceError(
            f"The weather forecast holds {listing(forecast.data_vars)}, but the weather that the "
            f"fit uses is: {listing(usable) or 'none'}. Rename its variables, or leave it out."
        )
    forecast = in_fit_units(training, forecast, names).reindex(time=times)
    at_stations = set(forecast["station"].values) <= set(training.stations)
    longer = pd.date_range(times[0] - MEMORY * HOUR, times[-1], freq="h", unit="ns")
    if at_stations:
        history = [*history, forecast.reindex(station=training.stations)]
    found = readings(training, history, longer)
    signals = np.full((len(times), len(training.signals)), np.nan)
    for k, (name, signal) in enumerate(training.signals.items()):
        if signal.variable not in names:
            continue
        if at_stations and "station" in forecast[signal.variable].dims:
            values = bounded(found[signal.variable], name, signal)
            signals[:, k] = city_signal(values)[0][MEMORY:]
        else:
            values = bounded(own_values(forecast, signal.variable), name, signal)
            signals[:, k] = mean_present(values, 1)
    if np.isnan(signals).all():
        raise ExceedanceError(
            f"The weather forecast has no value from {times[0]} to {times[-1]}. Give one that "
            "covers those hours, or leave it out."
        )
    return signals


def weather_shift(
    dynamics: Dynamics, first: int, spread: np.ndarray, misses: np.ndarray
) -> np.ndarray:
    """How far paths move on (hour, series, path), in the hours of a day from `first` on.

    `spread` is r on (hour, series), and `misses` is the weather less the paths' signals, NaN where
    none is given. By Matheron's rule, a path moved by its regression on them is one given it.
    """
    hours, signals = slice(first, first + len(misses)), misses.shape[1]
    sd = (dynamics.mean.sd[hours, :, 0] * spread)[:, :signals]
    response = (dynamics.response.city[hours, :, hours] * sd).reshape(*spread.shape, -1)
    given = ~np.isnan(misses[..., 0])
    return response @ (np.linalg.pinv(response[:, :signals][given]) @ misses[given])
