"""The time axis: a regular grid of interval starts in local standard time."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
MAX_YEARS = 100
_REACH = 2 * 366 * DAY
# Times are held in nanoseconds, which reach little further.
_EARLIEST = pd.Timestamp("1700-01-01")
_LATEST = pd.Timestamp("2200-12-31 23:59:59")

Period = Sequence[Any] | str | None


def times_of(data: xr.Dataset | xr.DataArray) -> pd.DatetimeIndex:
    """The time coordinate as a pandas index."""
    if "time" not in data.dims or not isinstance(data.indexes.get("time"), pd.DatetimeIndex):
        raise ExceedanceError("The data need a dimension 'time' that holds dates and times.")
    return data.indexes["time"]


def step_of(times: pd.DatetimeIndex) -> pd.Timedelta:
    """DAY if there are several times and all are midnights, else HOUR."""
    return DAY if len(times) > 1 and (times == times.normalize()).all() else HOUR


def time_format(step: pd.Timedelta) -> str:
    """The format in which messages show the times of daily or hourly data."""
    return "%Y-%m-%d" if step == DAY else "%Y-%m-%d %H:%M"


def hours_between(first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    """Every hour from `first` to `last`, both included."""
    return pd.date_range(first, last, freq=HOUR, name="time")


def regular_grid(times: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Every step from the first time to the last."""
    first = times.min()
    last = times.max()
    if last.year - first.year > MAX_YEARS:
        raise ExceedanceError(
            f"The times run from {first} to {last}, more than the limit of {MAX_YEARS} years. "
            "Look for a mistyped year."
        )
    return pd.date_range(first, last, freq=step, name="time", unit="ns")


def period_bounds(period: Period) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """The first and last instant of a period. A date, month or year is included whole."""
    if period is None:
        return None, None
    ends = (period, period) if isinstance(period, str) else period
    if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        raise ExceedanceError(
            f'period must be a pair such as ("2017-01-01", "2017-12-31"), not {period!r}.'
        )
    # An end such as 9999 is a usual way to leave a period open.
    first = None if ends[0] is None else _possible(max(_span(ends[0])[0], _EARLIEST), ends[0])
    last = None if ends[1] is None else _possible(min(_span(ends[1])[1], _LATEST), ends[1])
    if first is not None and last is not None and first > last:
        raise ExceedanceError(f"The period starts ({ends[0]}) after it ends ({ends[1]}).")
    return first, last


def instant(moment: Any) -> pd.Timestamp:
    """The start of a date or time given as text or as a date."""
    return _possible(_span(moment)[0], moment)


def _possible(time: pd.Timestamp, written: Any) -> pd.Timestamp:
    if not _EARLIEST <= time <= _LATEST:
        raise ExceedanceError(
            f"{written} lies outside the years {_EARLIEST.year} to {_LATEST.year}. Look for a "
            "mistyped year."
        )
    return time


def require_within_reach(start: pd.Timestamp | None, data: xr.Dataset) -> None:
    """Refuse a forecast's start that lies years from the data."""
    first, last = times_of(data)[[0, -1]]
    if start is not None and not first - _REACH <= start <= last + _REACH:
        raise ExceedanceError(
            f"The start, {start:%Y-%m-%d}, lies far from the data, which run from "
            f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. Look for a mistyped year."
        )


def _span(moment: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    if isinstance(moment, xr.DataArray):
        moment = moment.values[()]
    iso = r"\d{4}(-\d\d(-\d\d([ T]\d\d(:\d\d){0,2})?)?)?"
    try:
        if isinstance(moment, str) and re.fullmatch(iso, moment.strip()):
            span = pd.Period(moment)
            return span.start_time, span.end_time
        if isinstance(moment, dt.date | np.datetime64) and not getattr(moment, "tzinfo", None):
            stamp = pd.Timestamp(moment)
            return stamp, stamp.to_period("D").end_time if stamp == stamp.normalize() else stamp
    except ValueError:
        pass
    raise ExceedanceError(
        f"Cannot read {moment!r} as a time. Write it as 2017-12-31 or 2017-12-31 20:00, "
        "in the network's standard time and without an offset."
    )


def within(times: pd.DatetimeIndex, period: Period) -> np.ndarray:
    """Which of `times` lie in the period; an error if none does."""
    first, last = period_bounds(period)
    inside = np.ones(len(times), dtype=bool)
    if first is not None:
        inside &= times >= first
    if last is not None:
        inside &= times <= last
    if not inside.any():
        raise ExceedanceError(
            f"The period {period} lies outside the data, which run from {times[0]} to {times[-1]}."
        )
    return inside


def zone(name: str) -> dt.tzinfo:
    """A time zone from its IANA name, or from a fixed offset written as UTC+01:00."""
    fixed = r"(?:UTC|GMT)?\s*(?:([+-])(\d{1,2})(?::?(\d\d))?)?"
    match = re.fullmatch(fixed, name.strip(), flags=re.IGNORECASE)
    if match and name.strip() and int(match[2] or 0) <= 14:
        offset = dt.timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return dt.timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ExceedanceError(
            f"Unknown time zone {name!r}. Give a name such as 'Europe/Berlin', "
            "or a fixed offset such as 'UTC+01:00'."
        ) from None


def offset_name(offset: dt.timedelta) -> str:
    """A fixed offset as a zone name."""
    return str(dt.timezone(offset))


def standard_offset(timezone: str, moment: pd.Timestamp) -> pd.Timedelta:
    """The zone's offset from UTC without summer time, in the year of `moment`.

    It is the smaller of the January and July offsets: the zone database's own flag would make
    Irish summer time the standard.
    """
    tz = zone(timezone)
    offsets = [tz.utcoffset(dt.datetime(moment.year, month, 15)) for month in (1, 7)]
    return pd.Timedelta(min(offset for offset in offsets if offset is not None))


def clock_times(times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """What local clocks showed at the given standard times."""
    utc = (times - standard_offset(timezone, times[0])).tz_localize("UTC")
    return utc.tz_convert(zone(timezone)).tz_localize(None)
