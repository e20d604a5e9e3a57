"""A variable of an hourly or daily network as one value a day."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, warn
from exceedance.monitoring import averaging
from exceedance.monitoring.angles import (
    wind_components,
    wind_direction,
)
from exceedance.monitoring.quantities import Statistic
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.timeaxis import DAY, HOUR, hours_between, times_of

DAILY_MEAN = "daily mean"


def checked_statistic(statistic: str | None) -> str | None:
    """For validators: the name, if it is that of a daily statistic."""
    parsed = None if statistic is None else Statistic.parse(statistic)
    if statistic is not None and not (parsed and parsed.daily):
        raise ValueError(
            f'must be "daily mean", "daily maximum" or such as "daily maximum 8-hour mean", not '
            f"{statistic!r}."
        )
    return str(parsed) if parsed else None


def daily_values(values: xr.DataArray, statistic: str | None = None) -> xr.DataArray:
    """The statistic of each day with 75% of its hours. By default the mean, or the data's own."""
    if (held := values.attrs["statistic"]).startswith("daily"):
        _require_same(str(values.name), held, statistic or held)
        days = averaging.on_days(averaging.as_floats(values))
        return days.assign_attrs(statistic=statistic or held)
    wanted = Statistic.parse(statistic or DAILY_MEAN)
    assert wanted is not None
    if wanted.window == 1 or held != str(Statistic(wanted.window)):
        averaging.require_hourly_means(values, wanted)
        if wanted.window > 1:
            values = averaging.running_mean(values, wanted.window)
    times = times_of(values)
    days = pd.date_range(times[0].normalize(), times[-1], freq=DAY, name="time", unit="ns")
    hours = values.reindex(time=hours_between(days[0], days[-1] + 23 * HOUR)).transpose("time", ...)
    block = averaging.as_floats(hours).values.reshape(len(days), 24, *hours.shape[1:])
    reduce = averaging.captured_mean if wanted.daily == "mean" else averaging.captured_maximum
    found = reduce(block, 1, required_count(24, DEFAULT_CAPTURE))
    coords = {name: coord for name, coord in values.coords.items() if "time" not in coord.dims}
    attrs = values.attrs | {"statistic": str(wanted)}
    return xr.DataArray(found, coords | {"time": days}, hours.dims, values.name, attrs)


def network_of_days(network: xr.Dataset, statistics: Mapping[str, str | None]) -> xr.Dataset:
    """Each numeric variable by the day: as `statistics` says, or else its mean."""
    days = {}
    for name in (str(name) for name, values in network.items() if values.dtype.kind in "fiub"):
        values = network[name].reset_coords(drop=True)
        if name == "wind_direction" and not values.attrs["statistic"].startswith("daily"):
            parts = wind_components(values.values)
            east, north = (daily_values(values.copy(data=part)) for part in parts)
            days[name] = east.copy(data=wind_direction(east.values, north.values))
        else:
            days[name] = daily_values(values, statistics.get(name))
    places = {name: c.variable for name, c in network.coords.items() if c.dims == ("station",)}
    return xr.Dataset(days, places, network.attrs)


def _require_same(name: str, held: str, wanted: str) -> None:
    if held == wanted:
        return
    if held != DAILY_MEAN:
        raise ExceedanceError(f"{name} holds the {held}, not the {wanted}. Use hourly means.")
    # It is the label of any daily value whose file does not say what it is.
    warn(
        f"{name} is labelled a daily mean, and is taken to be the {wanted}, as the model says. "
        f'If it is, read it with statistic="{wanted}".'
    )
