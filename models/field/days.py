"""From a network and its guidance to the days that `SpaceTimeGP` works with."""

from typing import Any

import pandas as pd
import xarray as xr

from exceedance.models.inputs.guidance import GUIDANCE, guidance_for
from exceedance.monitoring.angles import wind_components
from exceedance.monitoring.daily.statistic import DAILY_MEAN, daily_values
from exceedance.monitoring.network import require_variables, station_values
from exceedance.monitoring.timeaxis import times_of

# A direction has no mean, so it enters as these components.
_WIND = ("_east", "_north")
_LONGEST_STEP = 6  # hours, between the values of guidance


def components(name: str) -> list[str]:
    """The daily inputs that stand for a variable."""
    return [name + part for part in _WIND] if name.endswith("wind_direction") else [name]


def _parts(name: str, values: xr.DataArray) -> dict[str, xr.DataArray]:
    if components(name) == [name]:
        return {name: values}
    parts = zip(components(name), wind_components(values.values), strict=True)
    return {key: values.copy(data=part).assign_attrs(units="1") for key, part in parts}


def daily_inputs(network: xr.Dataset, names: list[str]) -> dict[str, xr.DataArray]:
    """The daily means of those variables that the network holds. Daily values stay as they are."""
    found = {}
    for name in names:
        parts = {part: network[part] for part in components(name) if part in network.data_vars}
        if name in network.data_vars and name not in parts:
            require_variables(network, [name], "covariate")
            parts = _parts(name, network[name])
        for part, values in parts.items():
            require_variables(xr.Dataset({part: values}), [part], "covariate")
            found[part] = daily_values(values.reset_coords(drop=True).rename(part))
    return found


def daily_network(
    network: xr.Dataset, pollutant: str, statistic: str | None, covariates: list[str]
) -> xr.Dataset:
    """The pollutant's statistic, and the covariates and guidance that change with the day."""
    require_variables(network, [pollutant], "pollutant")
    station_values(network, pollutant)  # refuses infinite readings
    guidance = [str(name) for name in network.data_vars if str(name).startswith(GUIDANCE)]
    values = network[pollutant].reset_coords(drop=True)
    if "station" not in values.dims:
        values = values.expand_dims(station=network["station"].values[:1], axis=1)
    variables = {pollutant: daily_values(values, statistic)}
    variables |= daily_inputs(network, covariates + guidance)
    coords = {name: c.variable for name, c in network.coords.items() if c.dims == ("station",)}
    return xr.Dataset(variables, coords, network.attrs)


def daily_guidance(
    guidance: Any,
    network: xr.Dataset,
    days: pd.DatetimeIndex,
    target: xr.DataArray,
    issue_hour: int,
    now: pd.Timestamp | None = None,
) -> dict[str, xr.DataArray]:
    """Each day's mean of what was known in time; for the pollutant, the `target`'s statistic."""
    hourly = guidance_for(guidance, network, days[0], days[-1], issue_hour, now)
    found: dict[str, xr.DataArray] = {}
    for name in map(str, hourly.data_vars):
        parts = _parts(name, hourly[name])
        own = name == f"{GUIDANCE}{target.name}"
        statistic = target.attrs["statistic"] if own else DAILY_MEAN
        found |= {key: daily_values(_interpolated(part), statistic) for key, part in parts.items()}
    return found


def _interpolated(values: xr.DataArray) -> xr.DataArray:
    """With the hours between a forecast's steps interpolated."""
    table = pd.DataFrame(values.values.reshape(len(times_of(values)), -1))
    near = (
        table.ffill(limit=_LONGEST_STEP - 1).notna() & table.bfill(limit=_LONGEST_STEP - 1).notna()
    )
    filled = table.interpolate(limit_area="inside").where(near)
    return values.copy(data=filled.to_numpy().reshape(values.shape))
