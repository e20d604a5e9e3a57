"""From joint paths to the coming hours' and days' probabilities of phases and exceedances."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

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
from exceedance.monitoring.triggers import Trigger
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.fans import Fan, fans_of
from exceedance.posterior.law.alerts import usable_rules
from exceedance.posterior.law.events import exceedance_event, judge
from exceedance.posterior.law.index import usable_scales, warn_of_lacking
from exceedance.posterior.law.limits import applicable_limits
from exceedance.posterior.law.probability_alerts import ProbabilityAlert
from exceedance.posterior.law.risk import concentrations
from exceedance.posterior.law.risk.bands import IndexForecast
from exceedance.posterior.law.risk.first_day import from_midnight, window_reach, with_drawn_past
from exceedance.posterior.law.risk.meanings import meanings
from exceedance.posterior.law.risk.measured import HISTORY, Call, measured_calls, with_calls
from exceedance.posterior.law.risk.stations import STATION_COLUMNS, station_table
from exceedance.posterior.law.trigger_values import unusable
from exceedance.posterior.places import ANYWHERE
from exceedance.posterior.source import Source

_ALERT_COLUMNS = [
    "rule",
    "state",
    "event",
    "region",
    "per",
    "time",
    "probability",
    "threshold",
    "borderline",
]


@dataclass(frozen=True, repr=False)
class ForecastRisk:
    """The probabilities of a forecast.

    Attributes
    ----------
    start, last : pandas.Timestamp
        The starts of the first and the last hour that are forecast.
    tomorrow : pandas.Timestamp
        The day that is meant by that word.
    draws : int
        The number of paths.
    rules : AlertRules or None
        The alert rules that were applied.
    standard : Standard or None
        The limits that were applied.
    table : pandas.DataFrame
        A row for each `per` ("day" or "hour"), `time`, `region` and `event`. The region is missing
        for "anywhere in the city". `probability` is the share of paths with the event, and
        `undecided` the share that gaps in the measurements leave open. Days are whole:
        `hours_ahead` of their hours are forecast, and the earlier ones measured.
    alerts : pandas.DataFrame
        A row for each rule on probabilities. Its `state` is "raised", "clear" or "undecided". It
        is `borderline` if the probability lies within simulation error of the threshold.
    fans : list
        For each pollutant, the quantiles of its highest value, which `plot_fan` draws.
    stations : pandas.DataFrame
        The `probability` for each whole day (`time`), `station` and `event`. For a phase it is that
        of the station's own value reaching the phase's level at a decision hour.
    meanings : dict
        What makes each event, in words.
    step : {"hour", "day"}
        That of the paths. Daily paths give no rows by the hour.
    called : list
        The phases that the measurements of the last 24 hours call, by any pollutant of the rules.
        Each has its `pollutant`, `phase`, `stations`, `first` and `last` decision, and whether it
        is `ongoing`.
    not_assessed : list of Trigger
        The triggers that the paths cannot judge. No alert on their phases is "clear".
    unjudged : list of str
        A study's alerts for which this forecast has no probability.
    concentrations : pandas.DataFrame
        The `median`, and the `lower` and `upper` ends of the 90% interval, for each whole day
        (`time`), `station`, `pollutant` and `statistic`, in the data's `units`. The statistics are
        those that the laws and the index use. A row without a station is for the highest station
        of its `region`, or without that too, of the network.
    index : IndexForecast or None
        Its `table` has the `probability` of each `band`, for the same days and places, and the
        `pollutant` that is likeliest to set it. Its `likeliest()` has one band for each.
    """

    start: pd.Timestamp
    last: pd.Timestamp
    tomorrow: pd.Timestamp
    draws: int
    rules: AlertRules | None
    standard: Standard | None
    table: pd.DataFrame
    alerts: pd.DataFrame
    fans: list[Fan]
    stations: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STATION_COLUMNS))
    meanings: dict[str, str] = field(default_factory=dict)
    step: Literal["hour", "day"] = "hour"
    called: list[Call] = field(default_factory=list)
    not_assessed: list[Trigger] = field(default_factory=list)
    unjudged: list[str] = field(default_factory=list)
    concentrations: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=concentrations.COLUMNS)
    )
    index: IndexForecast | None = None

    def _with_calls(self, calls: list[Call]) -> Self:
        """With these calls in place of its own. Its alerts are still to be judged."""
        highest = self.rules.highest_phase if self.rules else 0
        return replace(self, called=calls, table=with_calls(self.table, calls, highest))

    def with_alerts(self, alerts: Sequence[str]) -> Self:
        """A copy that is judged by other rules on probabilities.

        Parameters
        ----------
        alerts : sequence of str
            As for `forecast_risk`.

        Returns
        -------
        ForecastRisk
        """
        open_to = max((max(trigger.by_phase) for trigger in self.not_assessed), default=0)
        judged = [
            rule.judged(self.table, self.tomorrow, self.draws, open_to) for rule in _parsed(alerts)
        ]
        return replace(self, alerts=pd.DataFrame(judged, columns=_ALERT_COLUMNS))

    def on_day(self, day: Any = None) -> pd.DataFrame:
        """A whole day's probabilities.

        Parameters
        ----------
        day : str or datetime, optional
            One of `days`; by default tomorrow.

        Returns
        -------
        pandas.DataFrame
            A row for each event, and a column for each region and for "Anywhere".
        """
        day = self.tomorrow if day is None else instant(day)
        rows = self.table[(self.table["per"] == "day") & (self.table["time"] == day)]
        if rows.empty:
            raise ExceedanceError(
                f"The forecast runs from {self.start} to {self.last}, and does not cover the "
                f"whole of {day:%Y-%m-%d}."
            )
        rows = rows.fillna({"region": ANYWHERE})
        order = {"index": rows["event"].unique(), "columns": rows["region"].unique()}
        return rows.pivot(index="event", columns="region", values="probability").reindex(**order)

    @property
    def days(self) -> pd.DatetimeIndex:
        """The days that are reported, each of them whole."""
        return pd.DatetimeIndex(self.table.loc[self.table["per"] == "day", "time"].unique())

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. Times are in local standard time, and mark starts.

        Returns
        -------
        dict
            `start`, `last`, `tomorrow`, `step` and `draws`; the names of the `rules` and the
            `standard`; the events' `meanings`; and the lists of records `alerts`, `called`,
            `days`, `hours`, `stations`, `concentrations` and `regional_concentrations`; and what
            is `not_assessed`, in words. With an `index`, also `bands` and `regional_bands`.
        """

        def records(frame: pd.DataFrame) -> Any:
            return json.loads(frame.to_json(orient="records", date_format="iso", date_unit="s"))

        by_day = self.table["per"] == "day"
        return {
            "start": self.start.isoformat(),
            "last": self.last.isoformat(),
            "tomorrow": f"{self.tomorrow:%Y-%m-%d}",
            "step": self.step,
            "draws": self.draws,
            "rules": self.rules and self.rules.name,
            "standard": self.standard and self.standard.name,
            "meanings": self.meanings,
            "alerts": records(self.alerts),
            "called": [call.to_dict() for call in self.called],
            "not_assessed": [*map(str, self.not_assessed), *self.unjudged],
            "days": records(self.table[by_day].drop(columns="per")),
            "hours": records(self.table[~by_day].drop(columns=["per", "hours_ahead"])),
            "stations": records(self.stations),
            "index": self.index and self.index.described(),
        } | {name: records(table) for name, table in self._by_place().items()}

    def _by_place(self) -> dict[str, pd.DataFrame]:
        """The concentrations and the bands, each as a table of stations and one of regions."""
        tables = {"concentrations": self.concentrations}
        tables |= {"bands": self.index.table} if self.index else {}
        return {name: rows[rows["station"].notna()] for name, rows in tables.items()} | {
            f"regional_{name}": rows[rows["station"].isna()].drop(columns="station")
            for name, rows in tables.items()
        }

    def __repr__(self) -> str:
        days = [f"{day:%Y-%m-%d}\n{self.on_day(day).round(3).to_string()}" for day in self.days]
        return "\n\n".join([f"Risk from {self.start} to {self.last}, by {self.draws} paths", *days])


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
    _parsed(alerts)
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
    calls, not_assessed = [], []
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
        rules, last = rules and usable_rules(source, rules), last + 23 * HOUR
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
    hourly, times = set(map(is_hourly, given.data.values())), times_of(given.data)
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


def one_day_risk(
    day: pd.Timestamp,
    station: str,
    pollutant: str,
    probability: float,
    standard: Standard | None,
    meaning: str,
    drawn: xr.Dataset,
    index: Index | None,
) -> ForecastRisk:
    """The risk that a model of one station's daily value gives. Its probability is exact."""
    source, days = Source(drawn.compute()), pd.DatetimeIndex([day])
    measures = concentrations.daily_measures(source, None, None, None)
    if index is not None:
        usable_scales(source, index)
        warn_of_lacking(source, index)
    event = exceedance_event(pollutant)
    row = {
        "time": day,
        "region": pd.array([None], "str"),
        "event": event,
        "probability": probability,
    }
    table = pd.DataFrame({"per": "day"} | row | {"undecided": 0.0, "hours_ahead": 24})
    stations = pd.DataFrame(row | {"station": station})[STATION_COLUMNS]
    return ForecastRisk(
        day, day + 23 * HOUR, day, 0, None, standard, table, pd.DataFrame(), [], stations,
        {event: meaning}, "day",
        concentrations=concentrations.concentration_table(source, measures, days),
        index=IndexForecast.of(source, index, days) if index else None,
    ).with_alerts([])  # fmt: skip


def _parsed(alerts: Sequence[str]) -> list[ProbabilityAlert]:
    return [ProbabilityAlert.parse(a) for a in ([alerts] if isinstance(alerts, str) else alerts)]


def overhang(
    standard: Standard | None, step: pd.Timedelta = HOUR, index: Index | None = None
) -> int:
    """How many hours into the next day a day's last running mean reaches. Daily values have it."""
    measures = [*(standard.short_term if standard else ()), *(index.scales if index else ())]
    reaches = [each.reach for each in measures if each.day_of == "start" and step == HOUR]
    return max(reaches, default=0)
