"""Exceedances of a standard's limits: events, probabilities, counts and proportions."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_choice, warn
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.standards import Standard, StandardLike
from exceedance.posterior import summaries, tied_draws
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.limit_values import (
    data_caveats,
    exceeds,
    legal_source,
    limit_values,
    load_standard,
    mismatch,
    unconvertible,
)
from exceedance.posterior.places import STATION_CAPTURE, Places
from exceedance.posterior.source import Source, over_time


def exceedances(
    data: NetworkLike,
    *,
    standard: StandardLike | None = None,
    observed: NetworkLike | None = None,
    level: str | None = None,
    per: str | None = None,
    min_capture: float = STATION_CAPTURE,
    rounding: bool = True,
    use_filled: bool = False,
) -> xr.DataArray:
    """Whether any of a pollutant's hourly or daily limits is exceeded.

    An exceedance that was seen stands; "none" needs enough data.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Predictive draws, or observations, for which the result has no chain or draw.
    standard : str, Path, dict or Standard, optional
        A preset's name, a TOML file, or the standard itself. Annual means are left to `compliance`.
        Counts of stations and events tied to a threshold need none.
    observed : xarray.Dataset, optional
        The observations that running means reach back to, used as they are given. They also say
        which stations measure each pollutant.
    level : {"station", "region", "city"}, optional
        Each station, any station of a region, or any at all, which leaves no dimension. By default
        "region", and "city" for counts of stations.
    per : {"hour", "day"}, optional
        "hour" judges the limits on hourly and running means, and "day" all. By default "hour", and
        "day" if there is nothing to judge by the hour.
    min_capture : float, default 0.5
        The share of a place's monitors that must report before it counts as not exceeding.
    rounding : bool, default True
        Whether to round as the standard says.
    use_filled : bool, default False
        Whether filled values in `data` count. They also do if `observed` is filled.

    Returns
    -------
    xarray.DataArray
        1, 0 or NaN on (chain, draw, time, pollutant, region). Pollutants left out are listed in the
        attribute `not_assessed`.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> ex.posterior.exceedances(city, standard="mexico-2014", per="day").sizes
    Frozen({'time': 30, 'pollutant': 2, 'region': 3})
    """
    require_choice("period", per or "day", ("hour", "day"))
    require_choice("level", level or "city", ("station", "region", "city"))
    if isinstance(data, xr.Dataset | xr.DataArray) and tied_draws.holds_counts(data):
        counted = tied_draws.counted_exceedances(data, standard, level or "city", per or "day")
        return counted.rename("exceeded")
    source = legal_source(data, observed, use_filled)
    level = level or "region"
    if standard is None:
        named = tied_draws.event_variables(source)
        name = "; ".join(tied_draws.threshold_text(source, each) for each in named)
        per = per or ("hour" if all(is_hourly(source.data[each]) for each in named) else "day")
        judged = [each for each in named if per == "day" or is_hourly(source.data[each])]
        at_stations = {each: tied_draws.tied_events(source, each, per) for each in judged}
    else:
        standard = load_standard(standard, rounding)
        expected = [
            each for each in standard.limits if not each.optional or source.has(each.pollutant)
        ]
        name = standard.name
        named = list(dict.fromkeys(each.pollutant for each in expected))
        at_stations, per = _at_stations(source, standard, per)
    if not at_stations:
        raise ExceedanceError(f'Only daily values can be judged here ({name}). Use per="day".')
    events = {
        pollutant: _anywhere(values, source, pollutant, level, min_capture)
        for pollutant, values in at_stations.items()
    }
    result = xr.concat(
        list(events.values()), "pollutant", join="outer", coords="minimal", compat="override"
    )
    place = [] if level == "city" else [level]
    result = result.assign_coords(pollutant=list(events)).transpose(..., "pollutant", *place)
    result.attrs = {
        "kind": source.kind,
        "standard": name,
        "per": per,
        "not_assessed": ", ".join(each for each in named if each not in events),
    }
    combines_hours = per == "day" and any(is_hourly(source.data[each]) for each in events)
    return (over_time(result) if combines_hours else result).rename("exceeded")


def applicable_limits(source: Source, standard: Standard) -> list[Limit]:
    """The hourly and daily limits that the data can be compared with, day by day at least."""
    present = [limit for limit in standard.short_term if source.has(limit.pollutant)]
    if not present:
        named = listing(dict.fromkeys(limit.pollutant for limit in standard.short_term))
        raise ExceedanceError(
            f"{standard.name} has hourly or daily limits for {named or 'nothing'}; the data hold "
            f"{listing(source.data.data_vars)}. Annual means are judged by compliance."
        )
    usable = []
    refused = []
    for limit in present:
        if source.is_event(limit.pollutant):
            reason = tied_draws.other_threshold(source, limit, standard)
        else:
            reason = mismatch(source, limit, by_day=True) or unconvertible(source, limit, standard)
        if reason:
            refused.append(f"{limit} is not assessed: {reason}.")
        else:
            usable.append(limit)
    if not usable:
        raise ExceedanceError(f"{' '.join(refused)} Use a limit that is written for these data.")
    judged = dict.fromkeys(limit.pollutant for limit in usable)
    for message in refused + [text for name in judged for text in data_caveats(source, name)]:
        warn(message)
    return usable


def _at_stations(
    source: Source, standard: Standard, per: str | None
) -> tuple[dict[str, xr.DataArray], str]:
    """Each pollutant's events at each station, and the period that they are for."""
    limits = applicable_limits(source, standard)
    by_hour = [
        limit
        for limit in limits
        if not limit.averaging.daily and is_hourly(source.data[limit.pollutant])
    ]
    # An optional limit by the hour does not push the others' daily limits out of the result.
    leading = [limit for limit in limits if not limit.optional] or limits
    per = per or ("hour" if any(limit in by_hour for limit in leading) else "day")
    found: dict[str, list[xr.DataArray]] = {}
    for limit in limits if per == "day" else by_hour:
        _, events = compare_with_limit(source, limit, standard, per)
        found.setdefault(limit.pollutant, []).append(events)
    return {name: any_of(each) for name, each in found.items()}, per


def compare_with_limit(
    source: Source, limit: Limit, standard: Standard, per: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """The values that a limit judges at each station, and whether they exceed it."""
    if source.is_event(limit.pollutant):
        events = tied_draws.tied_events(source, limit.pollutant, per)
        return events, events
    test = exceeds(source, limit)
    values = limit_values(source, limit, standard, by_day=per == "day")
    return values, xr.apply_ufunc(
        lambda block: summaries.event(test(block), block),
        values,
        dask="parallelized",
        output_dtypes=[values.dtype],
    )


def any_of(events: Iterable[xr.DataArray]) -> xr.DataArray:
    """1 where any of the events happens, 0 where none does, and else NaN."""
    return reduce(_either, xr.align(*events, join="outer", copy=False))


def _either(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    def either(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        result = np.maximum(a, b)
        result[(a > 0) | (b > 0)] = 1
        return result

    return xr.apply_ufunc(either, first, second, dask="parallelized", output_dtypes=[first.dtype])


def _anywhere(
    events: xr.DataArray, source: Source, pollutant: str, level: str, min_capture: float
) -> xr.DataArray:
    if level == "station":
        return events
    places = Places.of(source, pollutant, level, min_capture)
    return places.apply(places.anywhere, [events], level, events.dtype)


def exceedance_probabilities(
    data: NetworkLike,
    *,
    standard: StandardLike | None = None,
    observed: NetworkLike | None = None,
    level: str | None = None,
    per: str | None = None,
    min_capture: float = STATION_CAPTURE,
    rounding: bool = True,
    use_filled: bool = False,
) -> xr.DataArray:
    """The probability that any of a pollutant's hourly or daily limits is exceeded.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Predictive draws, or observations, for which the result has no chain or draw.
    standard : str, Path, dict or Standard, optional
        A preset's name, a TOML file, or the standard itself. Annual means are left to `compliance`.
        Counts of stations and events tied to a threshold need none.
    observed : xarray.Dataset, optional
        The observations that running means reach back to, used as they are given. They also say
        which stations measure each pollutant.
    level : {"station", "region", "city"}, optional
        Each station, any station of a region, or any at all, which leaves no dimension. By default
        "region", and "city" for counts of stations.
    per : {"hour", "day"}, optional
        "hour" judges the limits on hourly and running means, and "day" all. By default "hour", and
        "day" if there is nothing to judge by the hour.
    min_capture : float, default 0.5
        The share of a place's monitors that must report before it counts as not exceeding.
    rounding : bool, default True
        Whether to round as the standard says.
    use_filled : bool, default False
        Whether filled values in `data` count. They also do if `observed` is filled.

    Returns
    -------
    xarray.DataArray
        The share of draws with `exceedances`, on (time, pollutant, region). It is NaN where any
        draw cannot be decided, as on a day that paths cover only in part.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> fit = ex.fit(ex.NetworkForecaster(pollutants=["o3"]), city, seed=1)
    >>> paths = fit.forecast(city, steps=24, draws=50, seed=1)
    >>> ex.posterior.exceedance_probabilities(
    ...     paths, standard="mexico-2014", observed=city, per="day"
    ... ).sizes
    Frozen({'time': 1, 'pollutant': 1, 'region': 3})
    """
    events = exceedances(
        data, standard=standard, observed=observed, level=level, per=per,
        min_capture=min_capture, rounding=rounding, use_filled=use_filled,
    )  # fmt: skip
    return summaries.probabilities(events).compute()


def exceedance_counts(
    data: NetworkLike,
    *,
    standard: StandardLike | None = None,
    observed: NetworkLike | None = None,
    level: str | None = None,
    per: str | None = None,
    by: str | None = None,
    min_capture: float = STATION_CAPTURE,
    rounding: bool = True,
    use_filled: bool = False,
) -> xr.DataArray:
    """How many hours or days exceed.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Predictive draws, or observations, for which the result has no chain or draw.
    standard : str, Path, dict or Standard, optional
        A preset's name, a TOML file, or the standard itself. Annual means are left to `compliance`.
        Counts of stations and events tied to a threshold need none.
    observed : xarray.Dataset, optional
        The observations that running means reach back to, used as they are given. They also say
        which stations measure each pollutant.
    level : {"station", "region", "city"}, optional
        Each station, any station of a region, or any at all, which leaves no dimension. By default
        "region", and "city" for counts of stations.
    per : {"hour", "day"}, optional
        "hour" judges the limits on hourly and running means, and "day" all. By default "hour", and
        "day" if there is nothing to judge by the hour.
    by : {"hour", "month", "year", "winter"}, optional
        Splits the result by hour of day, month of the year, year, or winter (July to June).
    min_capture : float, default 0.5
        The share of a place's monitors that must report before it counts as not exceeding.
    rounding : bool, default True
        Whether to round as the standard says.
    use_filled : bool, default False
        Whether filled values in `data` count. They also do if `observed` is filled.

    Returns
    -------
    xarray.DataArray
        The sum of `exceedances` over time, on (chain, draw, pollutant, region), and `by`. The
        coordinate `assessed` counts the hours or days that could be decided.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> days = ex.posterior.exceedance_counts(city, standard="eu-2008", level="city", per="day")
    >>> days.to_pandas().to_dict()
    {'pm10': 25.0, 'no2': 0.0, 'o3': 23.0}
    """
    events = exceedances(
        data, standard=standard, observed=observed, level=level, per=per,
        min_capture=min_capture, rounding=rounding, use_filled=use_filled,
    )  # fmt: skip
    return summaries.counts(events, by).compute()


def exceedance_proportions(
    data: NetworkLike,
    *,
    standard: StandardLike | None = None,
    observed: NetworkLike | None = None,
    level: str | None = None,
    per: str | None = None,
    by: str | None = None,
    min_capture: float = STATION_CAPTURE,
    rounding: bool = True,
    use_filled: bool = False,
) -> xr.DataArray:
    """`exceedance_counts` as shares of the hours or days that could be decided.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Predictive draws, or observations, for which the result has no chain or draw.
    standard : str, Path, dict or Standard, optional
        A preset's name, a TOML file, or the standard itself. Annual means are left to `compliance`.
        Counts of stations and events tied to a threshold need none.
    observed : xarray.Dataset, optional
        The observations that running means reach back to, used as they are given. They also say
        which stations measure each pollutant.
    level : {"station", "region", "city"}, optional
        Each station, any station of a region, or any at all, which leaves no dimension. By default
        "region", and "city" for counts of stations.
    per : {"hour", "day"}, optional
        "hour" judges the limits on hourly and running means, and "day" all. By default "hour", and
        "day" if there is nothing to judge by the hour.
    by : {"hour", "month", "year", "winter"}, optional
        Splits the result by hour of day, month of the year, year, or winter (July to June).
    min_capture : float, default 0.5
        The share of a place's monitors that must report before it counts as not exceeding.
    rounding : bool, default True
        Whether to round as the standard says.
    use_filled : bool, default False
        Whether filled values in `data` count. They also do if `observed` is filled.

    Returns
    -------
    xarray.DataArray
        The count divided by its coordinate `assessed`, on (chain, draw, pollutant, region), and
        `by`.
    """
    counted = exceedance_counts(
        data, standard=standard, observed=observed, level=level, per=per, by=by,
        min_capture=min_capture, rounding=rounding, use_filled=use_filled,
    )  # fmt: skip
    return summaries.proportions(counted)
