"""Guidance: others' forecasts of weather or concentrations, and what was known of them when."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.guidance.forms import normalised
from exceedance.monitoring.issues import ISSUED, KIND, in_order
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import DAY, HOUR, standard_offset


def as_archive(guidance: NetworkLike, timezone: str | None = None) -> xr.Dataset:
    """Check guidance and bring it to the form of an archive. The input is not changed.

    Parameters
    ----------
    guidance : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Forecasts by the time forecast, by station or for the city, and optionally by `issued`.
        Variables named `*_previous_dayN` are Open-Meteo's runs of N days before their time.
    timezone : str, optional
        The network's zone. Guidance that states another is moved to this one's standard time.

    Returns
    -------
    xarray.Dataset
        On (time, station), or (time,) for the city. With issue times, `time` is sorted and has a
        row for each issue, and `issued` is a coordinate along it.
    """
    if isinstance(guidance, xr.Dataset) and _is_archive(guidance):
        archive = guidance
    else:
        archive = normalised(guidance)
    return archive if timezone is None else _in_zone(archive, timezone)


def _is_archive(data: xr.Dataset) -> bool:
    if data.attrs.get("kind") != KIND or not data.data_vars:
        return False
    forms = (("time",), ("time", "station"))
    if not all(v.dims in forms and "statistic" in v.attrs for v in data.values()):
        return False
    times = data.indexes.get("time")
    if not isinstance(times, pd.DatetimeIndex) or times.tz or "station" not in data.dims:
        return False
    if ISSUED not in data.variables:
        return len(times) > 0 and times.is_monotonic_increasing and times.is_unique
    issued = data[ISSUED]
    return issued.dims == ("time",) and issued.dtype == times.dtype == "M8[ns]" and in_order(data)


def _in_zone(archive: xr.Dataset, timezone: str) -> xr.Dataset:
    own = archive.attrs.get("timezone")
    times = archive.indexes["time"]
    if not own or own == timezone or not len(times):
        return archive
    shift = standard_offset(timezone, times[0]) - standard_offset(own, times[0])
    if shift % HOUR:
        raise ExceedanceError(
            f"The guidance's hours, in {own}, do not start with the network's, in {timezone}. "
            f"Read it with timezone={timezone!r}."
        )
    moved: dict[str, Any] = {}
    if not (times == times.normalize()).all():  # dates are the same everywhere
        moved["time"] = times + shift
    if ISSUED in archive.coords:
        moved[ISSUED] = ("time", archive[ISSUED].values + shift.to_timedelta64())
    return archive.assign_coords(moved).assign_attrs(timezone=timezone)


def known_guidance(
    archive: xr.Dataset,
    times: pd.DatetimeIndex,
    issue_hour: int,
    now: pd.Timestamp | None = None,
    days_before: int = 1,
) -> xr.Dataset:
    """The newest forecast of each hour that had been issued in time, as an hourly network.

    Parameters
    ----------
    archive : xarray.Dataset
        From `as_archive`. One without issue times is taken as it is.
    times : pandas.DatetimeIndex
        The hours wanted, in the archive's standard time.
    issue_hour : int
        From 0 to 24. A forecast is in time if it was issued by this hour of the day before.
    now : pandas.Timestamp, optional
        A forecast's start. Nothing issued later is read. Days after its day get the newest issue;
        the others get it only where none was in time.
    days_before : int
        How many days before its own the day of `issue_hour` is.

    Returns
    -------
    xarray.Dataset
        On `times`, with NaN where nothing was known. A daily value stands at all its day's hours.
    """
    if isinstance(issue_hour, bool) or issue_hour not in range(25):
        raise ExceedanceError(f"issue_hour must be a whole hour from 0 to 24, not {issue_hour!r}.")
    archive = as_archive(archive)
    times = pd.DatetimeIndex(times, name="time")
    held = archive.indexes["time"]
    days = times.normalize()
    rows = held.slice_indexer(days.min(), times.max()) if len(times) else slice(0)
    window = held[rows]
    rank = np.arange(len(window))
    if ISSUED in archive.coords:
        notice = days_before * DAY - issue_hour * HOUR
        rank = _preference(window, archive[ISSUED].values[rows], notice, now)
    starts = np.flatnonzero(~window.duplicated())
    hour_slots, day_slots = (window[starts].get_indexer(wanted) for wanted in (times, days))
    off_midnight = window != window.normalize()
    variables: dict[Hashable, Any] = {}
    for name, variable in archive.data_vars.variables.items():
        values = variable[rows].values
        daily = variable.attrs["statistic"].startswith("daily")
        slots = day_slots if daily and np.isnan(values[off_midnight]).all() else hour_slots
        variables[name] = (variable.dims, _best(values, rank, starts)[slots], variable.attrs)
    coords = {name: v for name, v in archive.coords.variables.items() if "time" not in v.dims}
    attrs = {name: value for name, value in archive.attrs.items() if name != "kind"}
    return xr.Dataset(variables, {"time": times} | coords, attrs)


def _preference(
    times: pd.DatetimeIndex, issued: np.ndarray, notice: pd.Timedelta, now: pd.Timestamp | None
) -> np.ndarray:
    """Each row's position, raised by their number if it was in time; -1 if it is not to be read."""
    days = times.normalize()
    position = np.arange(len(times))
    in_time = issued <= days - notice
    if now is None:
        return np.where(in_time, position, -1)
    now = pd.Timestamp(now)
    preferred = in_time & (days <= now)
    return np.where(issued <= now.to_datetime64(), position + len(times) * preferred, -1)


def _best(values: np.ndarray, rank: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The value of highest rank in each run of rows, and a last row of NaN for absent times."""
    result = np.full((len(starts) + 1, *values.shape[1:]), np.nan)
    if len(starts):
        ranks = np.where(np.isnan(values), -1, rank.reshape(-1, *[1] * (values.ndim - 1)))
        best = np.maximum.reduceat(ranks, starts)
        chosen = np.take_along_axis(values, best % len(values), axis=0)
        result[:-1] = np.where(best >= 0, chosen, np.nan)
    return result
