"""Checking draws, and bringing their arrays to one form."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.monitoring import averaging
from exceedance.monitoring.network import with_descriptions, with_station_names
from exceedance.monitoring.timeaxis import HOUR, times_of

TimeFilter = Callable[[pd.DatetimeIndex], np.ndarray]


def sample_dims(values: xr.Dataset | xr.DataArray) -> list[str]:
    return [dim for dim in ("chain", "draw") if dim in values.dims]


def stated_kind(draws: xr.Dataset) -> str | None:
    """The kind that the draws, or else their variables, say they are."""
    parts = [draws] if "kind" in draws.attrs else draws.values()
    kinds = {str(part.attrs["kind"]) for part in parts if "kind" in part.attrs}
    for kind in kinds:
        require_choice("kind of draws", kind, ("one-step", "paths"))
    if len(kinds) > 1:
        raise ExceedanceError("The draws mix one-step draws and paths. Pass one kind at a time.")
    return next(iter(kinds), None)


def joined(paths: xr.DataArray, shared: xr.DataArray) -> xr.DataArray:
    """Paths with earlier or later hours that are the same in every draw."""
    times = times_of(paths)
    added = times_of(shared)
    if added.empty:
        return paths
    shape = (*paths.shape[:-2], len(added), paths.shape[-1])
    block = shared.values.astype(paths.dtype).reshape(len(added), -1)
    order = slice(None, None, 1 if added[0] > times[0] else -1)
    if paths.chunks is None:
        data = np.concatenate([paths.data, np.broadcast_to(block, shape)][order], axis=-2)
    else:
        import dask.array as da

        chunks = (*paths.chunks[:-2], *shape[-2:])
        data = da.concatenate([paths.data, da.broadcast_to(block, shape, chunks)][order], axis=-2)
        data = data.rechunk({-2: -1}) if len(paths.chunks[-2]) == 1 else data
    coords = {name: c for name, c in paths.coords.items() if "time" not in c.dims}
    coords["time"] = times.union(added)
    return xr.DataArray(data, coords, paths.dims, paths.name, paths.attrs)


def as_draws(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        if data.name is None:
            raise ExceedanceError("Name the draws after their pollutant: draws.rename('o3').")
        data = data.to_dataset()
    for dim in ("time", "station"):
        if dim not in data.dims and dim in data.coords:
            data = data.expand_dims(dim)
    if "station" not in data.dims:
        if set(data.dims) - {"chain", "draw", "time"}:
            raise ExceedanceError("Draws need the dimensions (chain, draw, time, station).")
        data = data.expand_dims(station=["station"])
    if "region" in data.data_vars:
        data = data.set_coords("region")
    data = with_descriptions(with_station_names(in_time_order(data)))
    times = times_of(data)
    if (off_grid := times != times.floor(HOUR)).any():
        raise ExceedanceError(f"Draws are hourly or daily, but these have {times[off_grid][0]}.")
    return data


def in_time_order(data: xr.Dataset) -> xr.Dataset:
    times = times_of(data)
    if times.empty or times.hasnans or not times.is_unique or times.tz is not None:
        raise ExceedanceError(
            "The draws' times must be distinct, in standard time, without a zone."
        )
    return data if times.is_monotonic_increasing else data.sortby("time")


def in_standard_form(values: xr.DataArray) -> xr.DataArray:
    """Floats in the standard order of dimensions, without marks of filling or refits."""
    if "station" not in values.dims:
        raise ExceedanceError(f"{values.name} belongs to no station.")
    marks = [name for name, c in values.coords.items() if "time" in c.dims and name != "time"]
    ordered = values.drop_vars(marks).transpose(*sample_dims(values), ..., "time", "station")
    return averaging.as_floats(ordered)


def at_times(values: xr.DataArray, keep: TimeFilter | None) -> xr.DataArray:
    """The values at the times that `keep` accepts."""
    if keep is None:
        return values
    wanted = keep(times_of(values))
    if not wanted.any():
        raise ExceedanceError("None of the times falls on the hours of day that are asked for.")
    return values if wanted.all() else values.isel(time=np.flatnonzero(wanted))


def is_hourly(values: xr.DataArray) -> bool:
    return not values.attrs["statistic"].startswith(("daily", "monthly"))
