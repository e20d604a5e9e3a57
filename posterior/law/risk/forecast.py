"""From joint paths to the coming hours' and days' probabilities of phases and exceedances."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, require_count
from exceedance.monitoring.daily.statistic import daily_values
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.indices import Index, IndexLike
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.standards import AlertRules, RulesLike, Standard, StandardLike
from exceedance.monitoring.timeaxis import DAY, HOUR, instant, times_of
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.fans import fans_of
from exceedance.posterior.law.alerts import usable_rules
from exceedance.posterior.law.events import judge
from exceedance.posterior.law.index import usable_scales, warn_of_lacking
from exceedance.posterior.law.limits import applicable_limits
from exceedance.posterior.law.risk import concentrations
from exceedance.posterior.law.risk.bands import IndexForecast
from exceedance.posterior.law.risk.first_day import from_midnight, with_drawn_past
from exceedance.posterior.law.risk.meanings import meanings
from exceedance.posterior.law.risk.measured import HISTORY, measured_calls
from exceedance.posterior.law.risk.result import ForecastRisk, parsed_alerts
from exceedance.posterior.law.risk.stations import station_table
from exceedance.posterior.law.risk.windows import overhang, window_reach
from exceedance.posterior.law.trigger_values import unusable
from exceedance.posterior.source import Source


def forecast_risk(
    data: xr.Dataset,
    *,
    observed: NetworkLike,
    rules: RulesLike | None = None,
    standard: StandardLike | None = None,
    alerts: Sequence[str] = (),
    tomorrow: Any = None,
    gaps: Literal["open", "drawn"] = "open",
    seed: int | None = None,
    hours: int | None = None,
    fans: bool = True,
    index: IndexLike | None = None,
) -> ForecastRisk:
    """The probability of each phase and exceedance by region, in each hour and whole day.

    A day that the paths do not finish is left out. Daily paths give the days alone, and a warning
    names each limit and trigger that their statistic cannot judge.

    Parameters
    ----------
    data : xarray.Dataset
        Joint hourly or daily paths, from `fit.forecast`.
    observed : xarray.Dataset
        The measurements. They complete the first day and the first running means. No probability
        uses those from the start on, nor filled values. For daily paths they may be hourly too.
    rules : str, Path, dict or AlertRules, optional
        A preset's name, a TOML file, or the rules themselves.
    standard : str, Path, dict or Standard, optional
        Likewise. At least one of `rules` and `standard` is needed.
    alerts : sequence of str, optional
        Rules on probabilities, each `[WHEN:]EVENT[@REGION]=PROBABILITY`, such as "phase1=0.3" or
        "today:o3@SW=80%". WHEN is tomorrow (the default), today or hour.
    tomorrow : str or datetime, optional
        The day that is meant by that word; by default the first that lies wholly ahead.
    gaps : {"open", "drawn"}, default "open"
        Hours that were not measured before the start either leave paths undecided, or are drawn
        with each path, from the other stations and the station's last 30 days. Days that were
        not measured always stay open; to draw them, begin the daily paths earlier.
    seed : int, optional
        Makes those draws repeatable.
    hours : int, optional
        Judge only so many hours of hourly paths.
    fans : bool, default True
        Whether to work out the quantiles for `plot_fan`.
    index : str, Path or dict, optional
        An index, as in `air_quality_index`, whose bands are forecast too. If the paths begin with
        tomorrow, the day before has its measured band.

    Returns
    -------
    ForecastRisk
        The `table` of probabilities, and the state of the `alerts`.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> fit = ex.fit(ex.NetworkForecaster(pollutants=["o3"]), city, seed=1)
    >>> paths = fit.forecast(city, steps=24, draws=50, seed=1)
    >>> risk = ex.posterior.forecast_risk(paths, observed=city, standard="mexico-2014")
    >>> list(risk.on_day().columns)
    ['CE', 'NE', 'SW', 'Anywhere']
    """
    if rules is None and standard is None:
        raise ExceedanceError("Name alert rules, a standard, or both.")
    rules = None if rules is None else AlertRules.load(rules)
    standard = None if standard is None else Standard.load(standard)
    index = None if index is None else Index.load(index)
    parsed_alerts(alerts)
    require_choice("treatment of gaps", gaps, ("open", "drawn"))
    for name, count, least in (("seed", seed, 0), ("hours", hours, 1)):
        if count is not None:
            require_count(name, count, least)
    given = Source(data, observed)
    given.require_joint("A forecast's risk")
    step = _step_of(given, hours)
    start, last = times_of(given.data)[:hours][[0, -1]]
    tomorrow = start.ceil(DAY) if tomorrow is None else instant(tomorrow).normalize()
    measured = _measured(given, pd.date_range(start - HISTORY, last, freq=step, name="time"), step)
    past = measured.sel(time=slice(None, start - HOUR))
    source = Source(given.data.compute(), past)
    calls = []
    not_assessed = []
    if rules is not None:
        assert given.observed is not None
        calls = measured_calls(measured_only(given.observed), rules, start - DAY, start)
        not_assessed = [
            trigger
            for trigger in rules.triggers
            if not source.has(trigger.pollutant) or unusable(source, trigger, rules)
        ]
    if standard is not None:
        standard = standard.replace(limits=applicable_limits(source, standard))
    scales = index.as_standard(usable_scales(source, index)) if index else None
    if step == DAY:
        # A phase that no trigger can judge must be absent, and not be given a probability of zero.
        rules = rules and usable_rules(source, rules)
        last = last + 23 * HOUR
    elif gaps == "drawn":
        reach = window_reach(rules, standard, scales)
        source = with_drawn_past(source, reach, np.random.default_rng(seed))
    else:
        source = from_midnight(source)
    source = Source(source.data.sel(time=slice(None, last)), source.observed)

    judged = judge(source, rules, standard, ("day",) if step == DAY else ("day", "hour"))
    table = judged.issued().astype({"region": "str"})
    whole_days = start.normalize(), last - (23 + overhang(standard, step)) * HOUR
    finished = table["time"].between(*whole_days)
    table = table[np.where(table["per"] == "day", finished, table["time"] >= start)]
    table = table.sort_values(["per", "time"], kind="stable", ignore_index=True)
    ahead = ((table["time"] + DAY - start) // HOUR).clip(upper=24)
    table["hours_ahead"] = ahead.where(table["per"] == "day", 1)
    laws: list[AlertRules | Standard] = [each for each in (rules, standard) if each]
    stations = station_table(source, rules, judged)
    units = {str(name): values.attrs["units"] for name, values in source.data.items()}
    days = pd.date_range(
        whole_days[0], min(whole_days[1], last - (23 + overhang(scales, step)) * HOUR)
    )
    measures = concentrations.daily_measures(source, rules, standard, index)
    risk = ForecastRisk(
        start=start,
        last=last,
        tomorrow=tomorrow,
        draws=int(np.prod([given.data.sizes[dim] for dim in sample_dims(given.data)])),
        rules=rules,
        standard=standard,
        table=table,
        alerts=pd.DataFrame(),
        fans=fans_of(source, measured, start, laws) if fans else [],
        stations=stations[stations["time"].between(*whole_days)].reset_index(drop=True),
        meanings=meanings(rules, standard, units),
        step="day" if step == DAY else "hour",
        not_assessed=not_assessed,
        concentrations=concentrations.concentration_table(source, measures, days),
        index=_index_forecast(source, past, index, days, tomorrow) if index else None,
    )
    return risk._with_calls(calls).with_alerts(alerts)


def _index_forecast(
    source: Source, past: xr.Dataset, index: Index, days: pd.DatetimeIndex, tomorrow: pd.Timestamp
) -> IndexForecast:
    warn_of_lacking(source, index)
    forecast = IndexForecast.of(source, index, days)
    if tomorrow - DAY in days or not all(name in past for name in source.data):
        return forecast
    today = pd.DatetimeIndex([tomorrow - DAY])
    measured = IndexForecast.of(Source(past[list(source.data)]), index, today)
    return replace(forecast, table=pd.concat([measured.table, forecast.table], ignore_index=True))


def _step_of(given: Source, hours: int | None) -> pd.Timedelta:
    hourly = set(map(is_hourly, given.data.values()))
    times = times_of(given.data)
    if given.kind == "observed" or len(hourly) > 1:
        raise ExceedanceError("This needs hourly paths or daily paths, from fit.forecast.")
    if hourly == {True}:
        return HOUR
    if not times.equals(pd.date_range(times[0].normalize(), periods=len(times), freq=DAY)):
        raise ExceedanceError("Daily paths need one time for each day running, at its midnight.")
    if hours is not None:
        raise ExceedanceError("These paths are daily, so hours does not apply. Select their days.")
    return DAY


def _measured(given: Source, times: pd.DatetimeIndex, step: pd.Timedelta) -> xr.Dataset:
    """The measurements at these times, and for daily paths as the paths' own statistic."""
    assert given.observed is not None
    if step == HOUR:
        return measured_only(given.observed.reindex(time=times))
    network = measured_only(given.observed)
    days = {
        name: daily_values(network[name], values.attrs["statistic"]).reindex(time=times)
        for name, values in given.data.items()
        if name in network
    }
    return network.drop_dims("time").assign_coords(time=times).assign(days)
