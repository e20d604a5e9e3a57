"""What every model's `forecast` shares: its times, its size, and the user's weather."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_count
from exceedance.models.new_data import require_fitted_units
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    last_measured,
    require_variables,
    station_values,
)
from exceedance.monitoring.timeaxis import HOUR, instant, period_bounds, times_of

_MAX_PATH_BYTES = 2**31
_USUAL_HORIZON = 48 * HOUR
LONGEST_HORIZON = 2 * 366 * 24 * HOUR


def last_reading(network: xr.Dataset) -> pd.Timestamp:
    """The last time with a value of any variable, of which there must be one."""
    if (last := last_measured(network, list(map(str, network)))) is None:
        raise ExceedanceError(f"The data have no value of {listing(network.data_vars)}.")
    return last


def forecast_times(
    network: xr.Dataset, start: Any, steps: int | None, until: Any, step: pd.Timedelta = HOUR
) -> pd.DatetimeIndex:
    """The times of a forecast: by default 48 hours from the step after the network's last reading.

    `until` is included, and a date whole.
    """
    known = times_of(network)
    first = last_reading(network) + step if start is None else instant(start)
    if first <= known[0]:
        raise ExceedanceError(
            f"A forecast from {first} needs earlier data, and these begin at {known[0]}."
        )
    return times_from(first, steps, until, step)


def times_from(
    first: pd.Timestamp,
    steps: int | None,
    until: Any,
    step: pd.Timedelta = HOUR,
    longest: pd.Timedelta = LONGEST_HORIZON,
) -> pd.DatetimeIndex:
    """`steps` times from `first` on, or those up to and including `until`."""
    if first != first.floor(step):
        unit = "an hour" if step == HOUR else "a day"
        raise ExceedanceError(f"start must be the beginning of {unit}, not {first}.")
    if steps is not None and until is not None:
        raise ExceedanceError("Give either steps or until, not both.")
    if until is not None:
        last = period_bounds((None, until))[1]
        if last is None or last < first:
            raise ExceedanceError(f"until ({until}) lies before the start, {first}.")
        steps = (last - first) // step + 1
    steps = _USUAL_HORIZON // step if steps is None else steps
    require_count("steps", steps)
    if steps > longest // step:
        raise ExceedanceError(
            f"A forecast runs for at most {longest // step:,} steps, not {steps:,}."
        )
    return pd.date_range(first, periods=steps, freq=step, name="time", unit="ns")


def require_room(values: int) -> None:
    """Refuse paths of so many values that they would not fit in memory."""
    if 4 * values > _MAX_PATH_BYTES:
        raise ExceedanceError(
            f"These paths would take {4 * values / 2**30:,.1f} GB, above the limit of "
            f"{_MAX_PATH_BYTES / 2**30:.0f} GB. Ask for fewer draws or steps."
        )


def weather_forecast(
    weather: NetworkLike | None,
    units: Mapping[str, str],
    stations: list[str],
    times: pd.DatetimeIndex,
) -> dict[str, np.ndarray]:
    """The user's forecast of the variables in `units`, on (time, station), NaN where it is silent.

    Weather for no station, or for one place that is none of `stations`, holds at all of them.
    """
    if weather is None:
        return {}
    given = as_network(weather)
    if not (names := [name for name in units if name in given.data_vars]):
        raise ExceedanceError(
            f"The weather forecast holds {listing(given.data_vars)}, but the fit uses "
            f"{listing(units) or 'no weather'}."
        )
    require_variables(given, names, "weather variable")
    for name in names:
        require_fitted_units(f"The forecast of {name}", given[name].attrs["units"], units[name])
    covered, given = times_of(given), given[names].reset_coords(drop=True)
    if not covered.isin(times).any():
        raise ExceedanceError(
            f"The weather forecast runs from {covered[0]} to {covered[-1]}, and misses the hours "
            f"from {times[0]} to {times[-1]}."
        )
    places = list(given["station"].values) if "station" in given.dims else []
    if set(places) & set(stations):
        given = given.reindex(station=stations)
    elif len(places) > 1:
        raise ExceedanceError(
            f"The weather forecast is for {listing(places)}, none of which is a station of the fit."
        )
    else:
        given = given.isel(station=0, drop=True, missing_dims="ignore")
        given = given.expand_dims(station=stations)
    return {name: station_values(given.reindex(time=times), name) for name in names}
