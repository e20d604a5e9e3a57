"""From the forms in which guidance comes to that of an archive."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.monitoring.issues import (
    ISSUED,
    KIND,
    Cells,
    archive_of,
    for_the_city,
    station_coordinates,
)
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    with_descriptions,
    with_station_names,
)
from exceedance.monitoring.quantities import ONLY_STATION
from exceedance.monitoring.reading import read_guidance
from exceedance.monitoring.reading.previous_runs import of_previous_runs
from exceedance.monitoring.timeaxis import HOUR, standard_offset


def normalised(guidance: NetworkLike) -> xr.Dataset:
    """Guidance in any form as an archive."""
    if isinstance(guidance, pd.DataFrame):
        guidance = _of_frame(guidance)
    if isinstance(guidance, xr.DataArray):
        if guidance.name is None:
            raise ExceedanceError('The guidance has no name. Give it one: .rename("temperature").')
        guidance = guidance.to_dataset()
    if not isinstance(guidance, xr.Dataset):
        raise ExceedanceError(
            "Expected guidance as an xarray Dataset or a pandas DataFrame, not "
            f"{type(guidance).__name__}. Read files with ex.read_guidance first."
        )
    data = _numbers_only(guidance)
    if ISSUED in data.variables:
        return _described(_by_issue(data))
    if data["time"].ndim == 1 and data["time"].to_index().has_duplicates:
        raise ExceedanceError(
            "The guidance has several forecasts for one time. Say when each was issued, "
            f"in a coordinate named {ISSUED}."
        )
    archive, warnings = of_previous_runs(as_network(_described(_with_stations(data))))
    for line in warnings:
        warn(line)
    return archive.assign_attrs(kind=KIND)


def _of_frame(frame: pd.DataFrame) -> xr.Dataset:
    data = read_guidance(frame)
    times = data.indexes["time"]
    if times[0] == times[-1] == times[0].normalize():  # the reader takes it for a single hour
        for values in data.values():
            values.attrs = {k: v for k, v in values.attrs.items() if "hourly" not in v}
    return data


def _numbers_only(data: xr.Dataset) -> xr.Dataset:
    """The numbers that change with time, as floats."""
    if "time" not in data.coords:
        raise ExceedanceError("Guidance needs a coordinate 'time': the time that is forecast.")
    if ISSUED in data.dims and ISSUED not in data.coords:
        raise ExceedanceError(f"The guidance's dimension {ISSUED} needs dates and times as labels.")
    if "valid_time" in data.coords and (data["valid_time"] != data["time"]).any():
        raise ExceedanceError(
            "The guidance's valid_time differs from its time, which must be the time forecast. "
            f'Rename them: .rename(time="{ISSUED}").rename(valid_time="time").'
        )
    if data["time"].ndim == 0:
        data = data.expand_dims("time")
    data = data.set_coords([n for n, v in data.items() if n == ISSUED or v.dims == ("station",)])
    along = set(data["time"].dims)
    names = [n for n, v in data.items() if v.dtype.kind in "fiub" and along & set(v.dims)]
    if not names:
        raise ExceedanceError("The guidance has no variable of numbers that changes with time.")
    data = data.drop_vars(set(data.data_vars) - set(names)).astype(float, copy=False)
    if infinite := [name for name in names if np.isinf(data[name]).any()]:
        raise ExceedanceError(f"The guidance's {infinite[0]} is infinite. Mark gaps as NaN.")
    return data


def _with_stations(data: xr.Dataset) -> xr.Dataset:
    """Guidance that names no station is the city's, and its variables stay on time alone."""
    if "station" in data.dims:
        return for_the_city(with_station_names(data))
    if "station" in data.coords and data["station"].ndim == 0:
        return with_station_names(data.expand_dims("station"))
    if "station" in data.coords:
        raise ExceedanceError("The guidance's stations must be a dimension, or a table's column.")
    return data.assign_coords(station=np.array([ONLY_STATION], dtype=object))


def _described(data: xr.Dataset) -> xr.Dataset:
    """With units and statistics. Guidance for midnights alone is daily, even for a single day."""
    times = data.indexes.get("time")
    if isinstance(times, pd.DatetimeIndex) and (times == times.normalize()).all():
        data = data.copy()
        for values in data.values():
            values.attrs = {"statistic": "daily mean"} | values.attrs
    return with_descriptions(data)


def _by_issue(data: xr.Dataset) -> xr.Dataset:
    data = _with_stations(data)
    times, issued, attrs = _in_standard_time(data["time"], data[ISSUED], data.attrs)
    axes = {*times.dims, *issued.dims} - {"station"}
    cells: dict[Hashable, Cells] = {}
    for name, variable in data.data_vars.variables.items():
        if odd := axes ^ (set(variable.dims) - {"station"}):
            raise ExceedanceError(
                f"Guidance is indexed by time, {ISSUED} and optionally station, but {name} has "
                f"the dimensions {listing(variable.dims)}. Add or reduce {listing(odd)}."
            )
        own = issued
        if "station" in issued.dims and "station" not in variable.dims:
            own = issued.max("station")  # for the city it is known once the last station's is
        values = variable.values
        has = ~np.isnan(values)
        places = xr.Variable("station", np.arange(data.sizes["station"]))
        by_station = "station" in variable.dims
        time, issue = (axis.set_dims(variable.sizes).values[has] for axis in (times, own))
        where = places.set_dims(variable.sizes).values[has] if by_station else None
        cells[name] = (time, issue, where, values[has])
    return archive_of(
        cells, {name: data[name].attrs for name in cells}, station_coordinates(data), attrs
    )


def _in_standard_time(
    time: xr.DataArray, issued: xr.DataArray, attrs: dict[Any, Any]
) -> tuple[xr.Variable, xr.Variable, dict[Any, Any]]:
    """Both axes without offsets, and the attributes with the zone that they are then in."""
    times = _flat(time, "time")
    issues = _flat(issued, ISSUED)
    zone = str(times.tz) if times.tz else attrs.get("timezone")
    if (times.tz and not issues.tz) or (issues.tz and not zone):
        raise ExceedanceError(
            f"Only one of the guidance's time and {ISSUED} has a time zone. Give both one."
        )
    if issues.tz:
        offset = standard_offset(str(zone), times.min())
        days = times.tz_localize(None)
        if times.tz and not (days == days.normalize()).all():
            days = times.tz_convert(None) + offset
        times = days
        issues = issues.tz_convert(None) + offset
        attrs = attrs | {"timezone": zone}
    if (off_grid := times.notna() & (times != times.floor(HOUR))).any():
        raise ExceedanceError(
            f"Guidance is for whole hours or days, but this has the time {times[off_grid][0]}. "
            "Average it to hours."
        )
    return (
        xr.Variable(time.dims, times.as_unit("ns").values.reshape(time.shape)),
        xr.Variable(issued.dims, issues.as_unit("ns").values.reshape(issued.shape)),
        attrs,
    )


def _flat(axis: xr.DataArray, name: str) -> pd.DatetimeIndex:
    flat = pd.Index(axis.data if axis.ndim == 1 else axis.values.ravel())
    if not isinstance(flat, pd.DatetimeIndex):
        raise ExceedanceError(
            f"The guidance's {name} must hold dates and times, not {flat.dtype}. "
            "Convert it with pandas.to_datetime."
        )
    return flat
