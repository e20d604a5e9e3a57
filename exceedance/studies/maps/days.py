"""The days that a map study shows, and those that it is tested on."""

from typing import Any

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.inference.field.known import reported, require_readings
from exceedance.inference.forecasting.operation.clock import without_misdated
from exceedance.monitoring.network import require_variables
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import (
    DAY,
    Period,
    instant,
    period_bounds,
    require_within_reach,
    times_of,
    within,
)
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.maps.law import MapLaw

_LEAST_TESTED = 365  # days, if the data have them
_MOST_TESTED = 200_000  # days × stations, whose draws are held at once


def coming(
    data: xr.Dataset, name: str, start: Any, days: int
) -> tuple[xr.Dataset, pd.DatetimeIndex]:
    """The data before the forecast, and its days. By default they follow the last reading's."""
    require_variables(data, [name], "pollutant")
    if start is None:
        data = without_misdated(data, [name], data.attrs.get("timezone"))
    elif (start := instant(start)) != start.normalize():
        raise ExceedanceError(f"A map's start is a day, such as {start:%Y-%m-%d}, without an hour.")
    else:
        require_within_reach(start, data)
        data = data.isel(time=times_of(data) < start)
    if not len(read := reported(data, name)):
        before = "" if start is None else f" before {start:%Y-%m-%d}"
        raise ExceedanceError(f"The data have no {label(name)}{before} to forecast from.")
    return data, pd.date_range(start or read[-1].normalize() + DAY, periods=days, unit="ns")


def past(days: xr.Dataset, name: str, period: Period) -> pd.DatetimeIndex:
    """The period's days that the data hold. An open end is the first or last with a value."""
    inside = days.isel(time=within(times_of(days), period))
    require_readings(inside, name)
    first, last = period_bounds(period)
    read = reported(inside, name)
    held = times_of(inside)
    times = held[(held >= (first or read[0])) & (held <= (last or read[-1]))]
    if (first and first <= times[0] - DAY) or (last and last >= times[-1] + DAY):
        warn(
            f"The period reaches beyond the data, so the map is of {times[0]:%Y-%m-%d} to "
            f"{times[-1]:%Y-%m-%d}."
        )
    return times


def tested(days: xr.Dataset, name: str, times: pd.DatetimeIndex) -> tuple[pd.Timestamp, ...]:
    """The mapped days, with earlier ones and then later ones to make up a year."""
    read = reported(days, name)
    span = (min(max(len(times), _LEAST_TESTED), _MOST_TESTED // days.sizes["station"]) - 1) * DAY
    first = max(read[0], min(times[-1], read[-1]) - span)
    return first, min(first + span, read[-1])


def reporting(days: xr.Dataset, name: str, times: pd.DatetimeIndex) -> xr.Dataset:
    """The stations with a value on the mapped days, or for a forecast in the last year."""
    last = reported(days, name)[-1]
    recent = days[name].sel(
        time=slice(last - _LEAST_TESTED * DAY, None) if times[0] > last else times
    )
    return days.isel(station=recent.notnull().any("time").values)


def silent_days(days: xr.Dataset, name: str, times: pd.DatetimeIndex) -> list[str]:
    """A warning for the top of the report, of days without any reading in or before the map."""
    read = reported(days, name)
    if (ahead := (times[0] - read[-1]).days) > 1:
        return [
            f"The last day with a value is {read[-1]:%Y-%m-%d}, so the forecast starts {ahead:,} "
            "days ahead, and knows nothing of the days between."
        ]
    silent = times.difference(read)
    if len(silent) in (0, len(times)):
        return []
    return [
        f"No station has a value on {len(silent):,} of the {len(times):,} days "
        f"({listing(silent.strftime('%Y-%m-%d'), 3)}). Those days are the model's guess, and count "
        "in every figure."
    ]


def warn_of_other_windows(values: xr.DataArray, law: MapLaw) -> None:
    """The model makes its own daily values of hourly data, and knows no standard."""
    limits = [limit for each in (law.daily, law.annual) if each for limit in each.limits]
    shifted = [str(limit) for limit in limits if limit.day_of != "end" or limit.first_hour]
    if shifted and is_hourly(values):
        warn(
            f"For {shifted[0]} the standard takes other hours of the day than the model, whose "
            "running means belong to the day on which they end. A few days may differ."
        )
