"""The hourly or daily values that a limit judges: its units, windows, days and capture rules."""

from functools import partial

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_choice
from exceedance.monitoring import averaging
from exceedance.monitoring.gaps import has_filled
from exceedance.monitoring.limit_rules import ANNUAL_MEAN, Limit
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.quantities import (
    MONTHLY_MEAN,
    POLLUTANTS,
    SINGLE_HOURS,
    UNKNOWN_UNITS,
    Statistic,
    label,
)
from exceedance.monitoring.rounding import (
    Rounding,
    float_error,
    reaches,
    required_count,
)
from exceedance.monitoring.standards import Regulation, Standard, StandardLike
from exceedance.monitoring.timeaxis import HOUR, times_of
from exceedance.monitoring.units import conversion
from exceedance.posterior.draw_arrays import at_times, is_hourly
from exceedance.posterior.law.left_out import mask_impossible
from exceedance.posterior.source import Source, over_time


def daily_statistic(
    data: NetworkLike,
    pollutant: str,
    *,
    standard: StandardLike,
    statistic: str | None = None,
    observed: NetworkLike | None = None,
    rounding: bool = True,
    use_filled: bool = False,
) -> xr.DataArray:
    """Each day's value as a standard's limit sees it: converted, averaged and rounded.

    For a limit on hourly or running means it is the day's highest.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Predictive draws on (chain, draw, time, station), or a network of observations, for which
        the result has no chain or draw.
    pollutant : str
        The variable of `data`.
    standard : str, Path, dict or Standard
        A preset's name, a TOML file, or the standard itself.
    statistic : str, optional
        Chooses among the pollutant's hourly and daily limits, if it has several.
    observed : xarray.Dataset, optional
        The observations that running means reach back to, used as they are given. They also say
        which stations measure each pollutant.
    rounding : bool, default True
        Whether to round as the standard says.
    use_filled : bool, default False
        Whether filled values in `data` count. They also do if `observed` is filled.

    Returns
    -------
    xarray.DataArray
        On (chain, draw, time, station), in the limit's units. The attributes `level` and `strict`
        say which values exceed.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> daily = ex.posterior.daily_statistic(city, "o3", standard="eu-2008")
    >>> daily.attrs["statistic"], daily.attrs["units"], daily.attrs["level"]
    ('daily maximum 8-hour mean', 'µg/m³', 120.0)
    """
    source = legal_source(data, observed, use_filled)
    standard = load_standard(standard, rounding)
    limit = chosen_limit(standard, pollutant, statistic)
    values = rounded(limit_values(source, limit, standard, by_day=True), limit.round_values)
    if limit.form != "count":
        values = rounded(values, limit.round_result)
    values = values.assign_attrs(kind=source.kind, level=limit.level, strict=int(limit.strict))
    return over_time(values) if is_hourly(source.values(pollutant)) else values


def chosen_limit(standard: Standard, pollutant: str, statistic: str | None) -> Limit:
    """A pollutant's one hourly or daily limit, or the one on `statistic`."""
    limits = standard.only(pollutant).short_term
    statistics = [limit.statistic for limit in limits]
    if statistic is not None:
        require_choice(f"statistic of {label(pollutant)}", statistic, statistics)
        limits = [limit for limit in limits if limit.statistic == statistic]
    if not limits:
        raise ExceedanceError(f"{standard.name} limits only the annual mean of {label(pollutant)}.")
    if len(limits) > 1:
        raise ExceedanceError(
            f"{standard.name} has several limits on {label(pollutant)}. Choose one with "
            f"statistic=: {listing(statistics)}."
        )
    return limits[0]


def load_standard(standard: StandardLike, rounding: bool) -> Standard:
    loaded = Standard.load(standard)
    return loaded if rounding else loaded.unrounded()


def legal_source(data: NetworkLike, observed: NetworkLike | None, use_filled: bool) -> Source:
    """Without impossible values. Filled ones count if `use_filled` or `observed` asks for them."""
    source = Source(data, observed)
    source = mask_impossible(source, filter(source.has, POLLUTANTS))
    asked = use_filled or (source.observed is not None and has_filled(source.observed))
    return source if asked else source.without_filled()


def mismatch(source: Source, limit: Limit, by_day: bool) -> str | None:
    """Why the data's statistic does not give the limit's; None if it does."""
    held = source.data[limit.pollutant].attrs["statistic"]
    wanted = limit.averaging
    usable = [*SINGLE_HOURS, str(wanted)]
    if limit.statistic == ANNUAL_MEAN:
        usable += ["daily mean", MONTHLY_MEAN]
    elif wanted.daily == "maximum" or (by_day and not wanted.daily):
        # Picking a day's highest value averages nothing.
        usable += [str(Statistic(wanted.window)), str(Statistic(wanted.window, "maximum"))]
    return None if held in usable else f"the data hold the {held}, not the {limit.statistic}"


def unconvertible(source: Source, limit: Limit, standard: Standard) -> str | None:
    """Why the data's units rule out an optional limit. For any other, that is an error."""
    units = source.data[limit.pollutant].attrs["units"]
    if limit.optional and units != UNKNOWN_UNITS:
        try:
            conversion(limit.pollutant, units, limit.units, standard.conditions)
        except ExceedanceError:
            return f"the data are in {units}, which do not convert to {limit.units}"
    return None


def data_caveats(source: Source, pollutant: str) -> list[str]:
    """The sentences in a variable's attribute `caveat`, in the data and in the observations."""
    held = [data for data in (source.data, source.observed) if data and pollutant in data]
    text = "\n".join(str(data[pollutant].attrs.get("caveat", "")) for data in held)
    return list(dict.fromkeys(filter(None, map(str.strip, text.splitlines()))))


def exceeds(source: Source, limit: Limit) -> averaging.ValueTest:
    """The test that finds the exceedances among `limit_values`."""
    level, strict = limit.cutoff
    return partial(reaches, level=level, strict=strict, error=source.error_in(limit))


def limit_values(
    source: Source,
    limit: Limit,
    standard: Regulation,
    *,
    by_day: bool = False,
    since: pd.Timestamp | None = None,
) -> xr.DataArray:
    """The limit's statistic in its units on (..., time, station), before `round_values`.

    With `by_day`, hourly and running means give each day's highest, which stands if it exceeds
    or if the day has enough of them. Paths begin at `since`, or else with their first day.
    """
    pollutant = limit.pollutant
    wanted = limit.averaging
    held = source.values(pollutant)
    if reason := mismatch(source, limit, by_day):
        raise ExceedanceError(f"Cannot apply {limit}: {reason}. Use hourly means.")
    if not is_hourly(held):
        return source.in_units_of(held, limit, standard)

    def prepared(values: xr.DataArray) -> xr.DataArray:
        single_hours = values.attrs["statistic"] in SINGLE_HOURS
        values = source.in_units_of(values, limit, standard)
        return rounded(values, limit.round_hours if single_hours else None)

    test = exceeds(source, limit)
    anyway = test if limit.exceeds_anyway else None
    if anyway and limit.stands_from:
        anyway = partial(
            reaches, level=limit.stands_from, strict=False, error=source.error_in(limit)
        )
    hourly = partial(
        source.mapped(pollutant, prepared).hourly,
        pollutant,
        wanted.window,
        limit.window_capture,
        keep_if=None if limit.exceeds_anyway == "day" else anyway,
    )
    if not (wanted.daily or by_day):
        return hourly(since=since)
    first_day = since or times_of(held)[0].normalize()
    overhang = wanted.window - 1 if limit.day_of == "start" else 0
    values = hourly(since=first_day, run_out=overhang > 0)
    if wanted.daily == "mean":
        rule = averaging.MeanRule.of(24, limit.day_capture, anyway)
        means = averaging.reduce_periods(values, times_of(values).normalize(), rule.along)
        return source.without_open_days(means).assign_attrs(statistic=str(wanted))
    if overhang:
        values = values.assign_coords(time=times_of(values) - overhang * HOUR)
        values = at_times(values, lambda times: times >= first_day)
    if limit.first_hour:
        values = values.where(values["time"].dt.hour >= limit.first_hour)
    needed = required_count(24 - limit.first_hour, limit.day_capture)
    highest = partial(averaging.captured_maximum, keep_if=anyway if wanted.daily else test)
    days = source.without_open_days(averaging.per_day(values, highest, needed), test, overhang)
    return days.assign_attrs(statistic=str(Statistic(wanted.window, "maximum")))


def rounded(values: xr.DataArray, rounding: Rounding | None) -> xr.DataArray:
    if rounding is None:
        return values
    return values.copy(data=rounding(values.data, float_error(values.dtype)))
