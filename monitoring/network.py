"""The network: a Dataset on (time, station), and the checks that make any input one."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, suggest
from exceedance.monitoring.quantities import FILLED_SUFFIX, ONLY_STATION, assumed_units
from exceedance.monitoring.timeaxis import (
    DAY,
    HOUR,
    regular_grid,
    standard_offset,
    step_of,
    times_of,
)

type NetworkLike = xr.Dataset | xr.DataArray | pd.DataFrame
WHOLE_NETWORK = "all"


def as_network(data: NetworkLike) -> xr.Dataset:
    """Check a Dataset or DataFrame and bring it to the network's form. The input is not changed.

    Times are sorted, absent times become gaps, and variables get the `units` and `statistic`
    attributes that they lack.
    """
    if isinstance(data, pd.DataFrame):
        from exceedance.monitoring.reading import read

        return read(data)
    if isinstance(data, xr.DataArray) and data.name is not None:
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset):
        raise ExceedanceError(
            f"Expected a network (an xarray Dataset or a pandas DataFrame), not "
            f"{type(data).__name__}. Read files with ex.read first."
        )
    if "station" not in data.dims:
        data = data.expand_dims("station") if "station" in data.coords else _one_station(data)
    if extra := set(data.dims) - {"time", "station"}:
        raise ExceedanceError(
            f"A network has the dimensions time and station, but this one also has "
            f"{listing(sorted(map(str, extra)))}."
        )
    data = with_station_names(_on_regular_grid(data)).transpose("time", "station")
    described = [name for name, values in data.items() if values.dims == ("station",)]
    return with_descriptions(data.set_coords(described))


def _one_station(data: xr.Dataset) -> xr.Dataset:
    return data.expand_dims(station=[ONLY_STATION])


def _on_regular_grid(data: xr.Dataset) -> xr.Dataset:
    times = times_of(data)
    if len(times) == 0 or times.hasnans:
        raise ExceedanceError("The network's time coordinate is empty or has missing times.")
    if times.tz is not None:
        timezone = str(times.tz)
        times = times.tz_convert(None) + standard_offset(timezone, times.min())
        data = data.assign_coords(time=times).assign_attrs(timezone=timezone)
    if times.has_duplicates:
        raise ExceedanceError(f"The network has {times[times.duplicated()][0]} more than once.")
    if (off_grid := times != times.floor(HOUR)).any():
        raise ExceedanceError(
            f"A network is hourly or daily, but this one has the time {times[off_grid][0]}. "
            "Average it to hours, or pass the table to ex.read, which does."
        )
    grid = regular_grid(times, step_of_network(data))
    if len(grid) == len(times) and (grid == times).all():
        return data
    marks = {name: 0 for name in data.coords if str(name).endswith(FILLED_SUFFIX)}
    return data.reindex(time=grid, fill_value=marks)


def step_of_network(data: xr.Dataset | xr.DataArray) -> pd.Timedelta:
    """HOUR or DAY: by the stated statistic where there is one, since times can be a selection."""
    arrays = [data] if isinstance(data, xr.DataArray) else data.values()
    stated = [array.attrs["statistic"] for array in arrays if "statistic" in array.attrs]
    times = times_of(data)
    if stated and (times == times.normalize()).all():
        return DAY if all(text.startswith(("daily", "monthly")) for text in stated) else HOUR
    return step_of(times)


def with_station_names(data: xr.Dataset) -> xr.Dataset:
    """The data with unique station names held as text."""
    names = pd.Index([str(name) for name in data["station"].values])
    if names.has_duplicates:
        raise ExceedanceError(f"Station {names[names.duplicated()][0]!r} is listed twice.")
    return data.assign_coords(station=np.array(names, dtype=object))


def with_descriptions(data: xr.Dataset) -> xr.Dataset:
    """The data with `units` and `statistic` on every variable."""
    statistic = "daily mean" if step_of_network(data) == DAY else "hourly mean"
    data = data.copy()
    for name, values in data.items():
        values.attrs = {"units": assumed_units(name), "statistic": statistic} | values.attrs
    return data


def require_variables(data: xr.Dataset, names: Iterable[str], role: str = "variable") -> None:
    """Raise unless the data hold each of `names` as numbers."""
    for name in names:
        if name not in data.data_vars:
            raise ExceedanceError(f"The data have no {role} {name!r}. {suggest(name, data)}")
        if data[name].dtype.kind not in "fiub":
            raise ExceedanceError(f"The {role} {name!r} holds text or dates, not numbers.")


def station_values(network: xr.Dataset, name: str) -> np.ndarray:
    """A variable as floats on (time, station); weather without a station is repeated."""
    values = network[name].variable.set_dims({d: network.sizes[d] for d in ("time", "station")})
    array = np.asarray(values, dtype=float)
    if np.isinf(array).any():
        raise ExceedanceError(
            f"{name} is infinite at {first_place(network, np.isinf(array))}. "
            "Mark missing values as NaN."
        )
    return array


def own_values(network: xr.Dataset, name: str) -> np.ndarray:
    """On (time, station), with one column if the variable is of the whole network."""
    values = station_values(network, name)
    return values if "station" in network[name].dims else values[:, :1]


def first_place(network: xr.Dataset, mask: np.ndarray) -> str:
    """The first station and time at which a (time, station) mask holds, for a message."""
    time, station = np.argwhere(mask)[0]
    return f"station {network['station'].values[station]}, {times_of(network)[time]}"


def station_regions(data: xr.Dataset | xr.DataArray) -> list[str | None]:
    """Each station's region, or None."""
    if "region" not in data.coords:
        return [None] * data.sizes["station"]
    regions = np.broadcast_to(data["region"].values, data.sizes["station"])
    return [None if pd.isna(name) or not str(name).strip() else str(name) for name in regions]


def region_members(data: xr.Dataset | xr.DataArray) -> dict[str, list[int]]:
    """Positions of each region's stations. A network without regions is one region, "all"."""
    regions = station_regions(data)
    names = sorted({name for name in regions if name is not None})
    members = {name: [i for i, region in enumerate(regions) if region == name] for name in names}
    return members or {WHOLE_NETWORK: list(range(len(regions)))}


def last_measured(network: xr.Dataset, pollutants: list[str]) -> pd.Timestamp | None:
    """The last time with a reading of any of the pollutants. Files often end in empty rows."""
    found = [~np.isnan(station_values(network, p)).all(axis=1) for p in pollutants if p in network]
    hours = np.flatnonzero(np.any(found, axis=0))
    return times_of(network)[hours[-1]] if hours.size else None
