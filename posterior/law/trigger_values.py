"""The values that an alert's trigger judges: its units, its days, and its hours or days running."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import warn
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.quantities import UNKNOWN_UNITS, Statistic
from exceedance.monitoring.rounding import reaches
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of
from exceedance.monitoring.triggers import Trigger
from exceedance.posterior.draw_arrays import TimeFilter, at_times, is_hourly, joined
from exceedance.posterior.law.left_out import mask_impossible
from exceedance.posterior.law.limit_values import limit_values, mismatch
from exceedance.posterior.source import Source


def unusable(source: Source, trigger: Trigger, rules: AlertRules) -> str | None:
    """Why the data's statistic does not give the trigger's; None if it does."""
    # A day's highest value says whether some hour reached a level, but not which one.
    any_hour = trigger.consecutive == 1 and len(rules.start_hours) == 24 and not rules.persistent
    return mismatch(source, _as_limit(trigger), by_day=any_hour)


def decision_times(source: Source, rules: AlertRules, keep: TimeFilter) -> pd.DatetimeIndex:
    """The data's decision hours, or their days if they hold only daily values."""
    if repeal := rules.repeal(times_of(source.data)[-1].date()):
        warn(repeal)
    if is_daily(source, rules):
        return times_of(source.data).normalize().unique()
    return times_of(at_times(source.data["time"], keep))


def is_daily(source: Source, rules: AlertRules) -> bool:
    """Whether the data give the triggers nothing by the hour."""
    return not any(is_hourly(source.data[trigger.pollutant]) for trigger in rules.triggers)


def trigger_values(
    source: Source, trigger: Trigger, rules: AlertRules, times: pd.DatetimeIndex
) -> xr.DataArray:
    """What is compared with the trigger's levels at `times`, on (..., time, station).

    For several hours or days running it is the lowest of them. A run with a gap is NaN, unless one
    of its other values already falls short.
    """
    name = trigger.pollutant
    count = trigger.consecutive
    source = mask_impossible(source, [name])
    daily = bool(trigger.averaging.daily) or not is_hourly(source.data[name])
    if count == 1 and not daily:
        return _values(source, trigger, rules, lambda each: each.isin(times))
    step, wanted = (DAY, times.normalize()) if daily else (HOUR, times)
    grid = pd.date_range(wanted[0] - (count - 1) * step, wanted[-1], freq=step, name="time")
    own = _values(source, trigger, rules, None).reindex(time=grid)
    before = own
    if count > 1 and source.observes(name):
        past = _observations(source, trigger, grid)
        if not unusable(past, trigger, rules):
            measured = _values(past, trigger, rules, None).reindex(time=grid)
            before = measured if source.kind == "one-step" else _after(measured, own, source, step)
    lowest = own
    gap = own.isnull()
    for lag in range(1, count):
        earlier = before.shift(time=lag).broadcast_like(own).transpose(*own.dims)
        lowest = lowest.copy(data=np.fmin(lowest.data, earlier.data))
        gap = gap | earlier.isnull()
    could = reaches(lowest.data, trigger.levels[0], trigger.strict, source.error_in(trigger))
    values = lowest.where(~(gap & could)).astype(own.dtype)
    return values.sel(time=wanted).assign_coords(time=times).assign_attrs(own.attrs)


def phase_of(values: np.ndarray, trigger: Trigger, error: float) -> np.ndarray:
    """The highest phase whose level each value reaches; 0 for none, and for NaN."""
    count = np.zeros_like(values, np.int8)
    for level in trigger.levels:
        count += reaches(values, level, trigger.strict, error)
    return count + (count > 0) * np.int8(trigger.first_phase - 1)


def _observations(source: Source, trigger: Trigger, grid: pd.DatetimeIndex) -> Source:
    """Those that the values on `grid` rest on. Without units of their own they have the data's."""
    assert source.observed is not None
    values = source.observed[trigger.pollutant]
    if values.attrs["units"] == UNKNOWN_UNITS:
        values = values.assign_attrs(units=source.data[trigger.pollutant].attrs["units"])
    first = (grid[0] - trigger.averaging.window * HOUR).normalize()
    times = pd.date_range(first, grid[-1] + DAY, freq=HOUR if is_hourly(values) else DAY)
    return Source(values.reindex(time=times))


def _after(
    measured: xr.DataArray, own: xr.DataArray, source: Source, step: pd.Timedelta
) -> xr.DataArray:
    """The data's own values, after the measured ones of the hours or days before they start."""
    earlier = times_of(own) < times_of(source.data)[0].floor(step)
    return joined(own.isel(time=~earlier), measured.isel(time=earlier))


def _values(
    source: Source, trigger: Trigger, rules: AlertRules, keep: TimeFilter | None
) -> xr.DataArray:
    """The trigger's hourly or daily statistic, in its units."""
    name = trigger.pollutant
    averaging = trigger.averaging
    if averaging.daily or not is_hourly(source.data[name]):
        limit = _as_limit(trigger)
        standard = Standard(name=rules.name, reference=rules.reference, limits=[limit])
        return limit_values(source, limit, standard, by_day=True)
    values = source.hourly(name, averaging.window, trigger.window_capture, keep=keep)
    return source.in_units_of(values, trigger, rules)


def _as_limit(trigger: Trigger) -> Limit:
    shared = {"pollutant", "statistic", "units", "window_capture", "day_capture", "strict"}
    return Limit(
        **trigger.model_dump(include=shared),
        level=trigger.levels[0],
        # A day's highest value that reaches a level stands, however few hours the day has.
        exceeds_anyway=trigger.averaging == Statistic(1, "maximum"),
    )
