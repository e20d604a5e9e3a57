"""Whether readings are too old, or dated later than they can be."""

import time

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, warn
from exceedance.monitoring.network import step_of_network
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY, HOUR, standard_offset, time_format, times_of
from exceedance.posterior.draw_arrays import is_hourly

MAX_AGE = 6
# The stations' clock may be this far ahead of this computer's, if their zone is not known.
_ANY_ZONE = 26 * HOUR
# So few rows, after so many steps without any reading, are taken for a mistyped date.
_ISOLATED_ROWS = 3
_ISOLATED_GAP = 12
_DAYS_LATE = 3  # daily values often arrive so late


def now(timezone: str | None) -> pd.Timestamp:
    return standard_time(pd.Timestamp(time.time(), unit="s"), timezone)


def standard_time(utc: pd.Timestamp, timezone: str | None) -> pd.Timestamp:
    """In the network's standard time; without a zone, in this computer's."""
    if timezone is None:
        return utc - pd.Timedelta(seconds=time.timezone)
    return utc + standard_offset(timezone, utc)


def latest_possible(timezone: str | None) -> pd.Timestamp:
    """The latest stamp that a reading can have by now. The hour under way may have one."""
    return now(timezone) + (_ANY_ZONE if timezone is None else pd.Timedelta(0))


def unit(step: pd.Timedelta) -> str:
    return "day" if step == DAY else "hour"


def shown(time: str | pd.Timestamp, step: pd.Timedelta) -> str:
    """A step's stamp, for a message."""
    return format(pd.Timestamp(time), time_format(step))


def accepted_age(max_age: float, step: pd.Timedelta) -> float:
    """A day's value is published after its end, and serves throughout the next."""
    return max(max_age, 24) if step == DAY else max_age


def staleness(
    last: dict[str, pd.Timestamp | None],
    moment: pd.Timestamp,
    max_age: float,
    step: pd.Timedelta = HOUR,
) -> str:
    """Why the last steps with a reading are too old at that moment; empty if they are not."""
    faults = []
    for name, hour in last.items():
        if hour is None:
            faults.append(f"there is no recent reading of {label(name)}")
        elif (age := (moment - hour - step) / HOUR) > max_age:
            ago = f"{age:.1f} hours" if age < 72 else f"{age / 24:,.0f} days"
            faults.append(f"the last {label(name)} is from {shown(hour, step)}, {ago} old")
    if not faults:
        return ""
    return (
        f"The input is stale: at {moment:%Y-%m-%d %H:%M}, {' and '.join(faults)}. At most "
        f"{max_age:g} hours are accepted."
    )


def without_misdated(
    network: xr.Dataset,
    pollutants: list[str],
    timezone: str | None,
    seen_until: pd.Timestamp | None = None,
) -> xr.Dataset:
    """Without the last rows, if they lie in the future or stand alone long after the others.

    Either would move "tomorrow", and an update would make the fit end at the wrong date.
    `seen_until` is the end of a fit that these data continue.
    """
    arrays = [network[name] for name in pollutants if name in network]
    # Daily values may stand at all the hours of a network that has hourly weather.
    daily = bool(arrays) and not any(map(is_hourly, arrays))
    times = times_of(network)
    step = DAY if daily else step_of_network(network)
    counts = [values.notnull() for values in arrays]
    held = [c.any("station") if "station" in c.dims else c for c in counts]
    read = (times[np.any(held, axis=0)] if held else times[:0]).floor(step).unique()
    moment = now(timezone)
    kept = read[read <= latest_possible(timezone)]
    if len(future := read[len(kept) :]):
        fault = (
            f"{_rows(future, step)} in the future: it is only {moment:%Y-%m-%d %H:%M}. Check "
            "the dates and the time zone."
        )
        if kept.empty:
            raise ExceedanceError(fault)
        warn(f"Set aside: {fault[0].lower()}{fault[1:]}")
    earlier = pd.DatetimeIndex([] if seen_until is None else [seen_until])
    # Rows dated about now are kept: the network may have just come back after an outage.
    recent = moment - step - (_DAYS_LATE * DAY if step == DAY else MAX_AGE * HOUR)
    while len(kept) and not recent <= kept[-1] <= moment:
        chain = kept.union(earlier)
        breaks = np.flatnonzero(chain[1:] - chain[:-1] > _ISOLATED_GAP * step) + 1
        if not len(breaks) or len(isolated := chain[breaks[-1] :]) > _ISOLATED_ROWS:
            break
        if seen_until is not None and isolated[0] <= seen_until:
            break
        if step == DAY and len(isolated) == len(kept) > 1:  # files of a few days are usual
            break
        before = chain[breaks[-1] - 1]
        kept = kept[kept < isolated[0]]
        fault = (
            f"{_rows(isolated, step)} alone, long after the readings that end at "
            f"{shown(before, step)}. Check the date."
        )
        if kept.empty:
            raise ExceedanceError(fault)
        warn(f"Set aside: {fault[0].lower()}{fault[1:]}")
    if len(kept) == len(read):
        return network
    return network.sel(time=slice(None, kept[-1] + step - HOUR))


def _rows(times: pd.DatetimeIndex, step: pd.Timedelta) -> str:
    ends = dict.fromkeys(shown(time, step) for time in times[[0, -1]])
    return f"The readings dated {' to '.join(ends)} lie"
