"""The record against what happened, by the code that scores backtests."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.inference.forecasting.archive import published
from exceedance.inference.forecasting.archive.entries import Entry, step_of
from exceedance.inference.forecasting.archive.stations import StationScorer, timing
from exceedance.monitoring.daily.statistic import daily_values
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.indices import Index
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    require_variables,
    step_of_network,
)
from exceedance.monitoring.quantities import UNKNOWN_UNITS
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import DAY, HOUR, standard_offset, times_of
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.events import judge
from exceedance.posterior.law.risk.concentrations import daily_measures
from exceedance.posterior.law.risk.windows import overhang
from exceedance.posterior.source import Source
from exceedance.posterior.verification import bands, fairmode
from exceedance.posterior.verification.backtest import mean_scores
from exceedance.posterior.verification.stations import (
    BRIER_COLUMNS,
    CRPS_COLUMNS,
    brier_beside_persistence,
    crps_beside_persistence,
)
from exceedance.posterior.verification.warning_scores import (
    COLUMNS,
    Case,
    Outcomes,
    cases_of,
    reliability_tables,
    warning_scores,
)

WHOLE = "all"
_TERM_KEYS = ["time", "pollutant", "station"]
_CONCENTRATION_KEYS = ["time", "pollutant", "statistic", "station"]
_BAND_GROUPS = ["month", "index", "days_ahead"]
_EVENT_KEYS = ["time", "event", "under", "station"]


@dataclass(frozen=True)
class Verification:
    """How the recorded forecasts fared. A forecast belongs to the month of the day it is for."""

    cases: pd.DataFrame
    terms: pd.DataFrame  # of FAIRMODE's indicator, by day, pollutant and station
    days: pd.DataFrame  # from the record's first to its last: forecast, scored, stale, replayed
    concentrations: pd.DataFrame  # their scores, by day, pollutant, statistic and station
    exceedances: pd.DataFrame  # their probabilities, by day, event and station
    medians: pd.DataFrame  # with their intervals, by day, days ahead, place and statistic
    bands: pd.DataFrame  # their probabilities, by day, days ahead and station

    def evenings(self) -> pd.DataFrame:
        """By month, the days with and without a forecast, and those that were scored."""
        days = self.days.assign(no_forecast=~self.days["forecast"]).reset_index()
        return _by_month(days).drop(columns="time").groupby("month", sort=False).sum()

    @property
    def missed_evenings(self) -> list[str]:
        """The dates on which no forecast was made for the next day."""
        return [f"{day - DAY:%Y-%m-%d}" for day in self.days.index[~self.days["forecast"]]]

    def scores(self, kind: str) -> pd.DataFrame:
        """By month, the counts and Brier scores of each "alert", or of each "event" by region."""
        cases = self.cases[self.cases["kind"] == kind]
        return warning_scores(_by_month(cases), ["month", "event", "region"])

    def reliability(self) -> pd.DataFrame:
        """By month, how often each event occurred anywhere, by bin of its probability."""
        tables = {
            (month, event): table
            for month, cases in _by_month(self.cases).groupby("month", sort=False)
            for event, table in reliability_tables(cases).items()
        }
        return pd.concat(tables, names=["month", "event"]) if tables else pd.DataFrame()

    def fairmode(self) -> pd.DataFrame:
        """By month, FAIRMODE's indicator at each station, and the days that it rests on."""
        terms = _by_month(self.terms.dropna())
        by = ["month", "pollutant", "station"]
        days = terms.groupby(by, sort=False).size().rename("days")
        return pd.concat([days, fairmode.indicator(terms, by)], axis=1)

    def fairmode_objective(self) -> pd.DataFrame:
        """By month, the stations with enough data, those within FAIRMODE's objective, and `met`."""
        return fairmode.objective(_by_month(self.terms), ["month", "pollutant"])

    def stations(self) -> pd.DataFrame:
        """By month, the scores of each station's daily values, beside persistence's CRPS."""
        scores = _by_month(self.concentrations)
        by = ["month", *_CONCENTRATION_KEYS[1:]]
        return mean_scores(scores, by).join(crps_beside_persistence(scores, by)).query("days > 0")

    def station_events(self) -> pd.DataFrame:
        """By month, the Brier score of each station's exceedances, beside persistence's."""
        cases = _by_month(self.exceedances)
        by = ["month", "event", "station"]
        days = cases.groupby(by, sort=False).size().to_frame("days")
        return days.join(brier_beside_persistence(cases, by))

    def median_scores(self) -> pd.DataFrame:
        """By month and days ahead, the stated concentrations' errors beside persistence's."""
        cases = _by_month(self.medians).sort_values("days_ahead", kind="stable")
        places = [cases["station"].notna(), cases["region"].notna()]
        cases["at"] = np.select(places, ["stations", "regions"], "the network")
        by = ["month", "days_ahead", "pollutant", "statistic", "at"]
        return published.concentration_scores(cases, by)

    def band_scores(self) -> pd.DataFrame:
        """By month and days ahead, the bands' ranked probability score beside persistence's."""
        cases = _by_month(self.bands).sort_values("days_ahead", kind="stable")
        return bands.band_scores(cases.rename(columns={"under": "index"}), _BAND_GROUPS)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        tables = {
            "evenings": self.evenings(),
            "alerts": self.scores("alert").rename_axis(index={"event": "rule"}),
            "events": self.scores("event"),
            "reliability": self.reliability(),
            "fairmode": self.fairmode(),
            "fairmode_objective": self.fairmode_objective(),
            "stations": self.stations(),
            "station_events": self.station_events(),
            "concentrations": self.median_scores(),
            "bands": self.band_scores(),
            "band_reliability": bands.band_reliability(self.bands),
        }
        first, last = (f"{day:%Y-%m-%d}" for day in self.days.index[[0, -1]])
        return {"first": first, "last": last, "missed_evenings": self.missed_evenings} | {
            name: json.loads(table.reset_index().to_json(orient="records", double_precision=15))
            for name, table in tables.items()
        }


def _by_month(table: pd.DataFrame) -> pd.DataFrame:
    """Each row in its month, and once more in the whole."""
    table = table.sort_values("time", kind="stable")
    months = pd.DatetimeIndex(table["time"]).strftime("%Y-%m")
    return pd.concat([table.assign(month=months), table.assign(month=WHOLE)], ignore_index=True)


def verify(record: list[Entry], data: NetworkLike, *, by_station: bool = True) -> Verification:
    """Score the record's `entries` against measurements, each under its own standard and rules.

    Days that the data do not finish are not scored. Without `by_station` the tables of single
    stations beside persistence are left empty, which is quicker.
    """
    network = measured_only(as_network(data))
    observations: dict[str, _Observations] = {}
    cases: list[Case] = []
    terms: list[pd.DataFrame] = []
    days: dict[pd.Timestamp, dict[str, bool]] = {}
    settings: dict[str, dict[int, Entry]] = {}
    for rank, entry in enumerate(record):
        if (key := json.dumps(entry["setting"])) not in observations:
            observations[key] = _Observations(entry["setting"], network)
        settings.setdefault(key, {})[rank] = entry
        own = observations[key]
        day = pd.Timestamp(entry["forecast"]["tomorrow"])
        if scored := own.covers(day):
            cases += own.cases(entry["forecast"], day)
            terms += [each.assign(rank=rank) for each in own.terms(entry)]
        if _rows_for(entry["forecast"], day):
            doubts = {"stale": entry["facts"].get("stale"), "replayed": not entry["in_advance"]}
            days.setdefault(day, {"forecast": True, "scored": scored} | doubts)
    ends = [record[0]["forecast"]["tomorrow"], record[-1]["forecast"]["tomorrow"]]
    # The calendar runs to the data's end, so that the days after a job has stopped count as missed.
    last = max(pd.Timestamp(ends[1]), *(each.last.normalize() for each in observations.values()))
    calendar = pd.DataFrame(days.values(), list(days), ["forecast", "scored", "stale", "replayed"])
    calendar = calendar.reindex(pd.date_range(ends[0], last, name="time"))
    concentrations: list[pd.DataFrame] = []
    exceedances: list[pd.DataFrame] = []
    medians: list[pd.DataFrame] = []
    banded: list[pd.DataFrame] = []
    for key, alike in settings.items() if by_station else ():
        own = observations[key]
        scorer = StationScorer(list(alike.values()), own.network, own.standard, own.seen)
        finished = {rank: entry for rank, entry in alike.items() if own.covers(timing(entry)[0])}
        concentrations += scorer.concentrations(finished)
        exceedances += scorer.events(finished)
        history = scorer.history.assign_coords(region=own.network["region"].variable)
        measures = daily_measures(Source(history), own.rules, own.standard, own.index)
        medians += published.concentration_cases(alike, history, measures, own.days)
        banded += published.band_cases(alike, history, own.index, own.days) if own.index else ()
    leading = pd.DataFrame(cases, columns=[*COLUMNS, "under"])
    return Verification(
        _with_distinct_names(leading.drop_duplicates(["time", "kind", "event", "region", "under"])),
        _deduplicated(terms, _TERM_KEYS, fairmode.TERMS),
        calendar.eq(True),
        _deduplicated(concentrations, _CONCENTRATION_KEYS, CRPS_COLUMNS),
        _with_distinct_names(_deduplicated(exceedances, _EVENT_KEYS, BRIER_COLUMNS)),
        _deduplicated(medians, published.CONCENTRATION_KEYS, published.CONCENTRATION_VALUES),
        _deduplicated(banded, published.BAND_KEYS, bands.VALUES),
    )


def _deduplicated(parts: list[pd.DataFrame], keys: list[str], values: list[str]) -> pd.DataFrame:
    """Of the rows with the same keys, that of the forecast with the lowest rank."""
    table = pd.concat(parts) if parts else pd.DataFrame(columns=["rank", *keys, *values])
    table = table.sort_values("rank", kind="stable", ignore_index=True)
    return table[[*keys, *values]].astype(dict.fromkeys(values, float)).drop_duplicates(keys)


def _with_distinct_names(cases: pd.DataFrame) -> pd.DataFrame:
    """An event that several standards define gets each standard's name added."""
    several = cases.groupby("event")["under"].transform("nunique") > 1
    names = [
        f"{event} ({under})" for event, under in zip(cases["event"], cases["under"], strict=True)
    ]
    return cases.assign(event=np.where(several, names, cases["event"])).reset_index(drop=True)


def _rows_for(forecast: dict[str, Any], day: pd.Timestamp) -> list[dict[str, Any]]:
    return [row for row in forecast["days"] if row["time"] == day.isoformat()]


class _Observations:
    """What happened at one set of stations, under one standard and one set of rules."""

    def __init__(self, setting: dict[str, Any], network: xr.Dataset) -> None:
        self.rules = setting["rules"] and AlertRules.load(setting["rules"])
        self.standard = setting["standard"] and Standard.load(setting["standard"])
        self.index = Index.load(setting["index"]) if setting.get("index") else None
        self.step = step_of(setting)
        network = _as_forecast(setting, network)
        if self.step == DAY:
            network = _as_days(setting["statistics"], network)
        elif step_of_network(network) != HOUR:
            raise ExceedanceError("The record's forecasts are hourly, but these data are daily.")
        self.network = network
        any_value = network.to_dataarray().notnull().any(["variable", "station"])
        read = times_of(network)[any_value.values]
        if read.empty:
            raise ExceedanceError(f"The data have no reading of {listing(network.data_vars)}.")
        self.first = read[0]
        self.last = read[-1] + self.step - HOUR
        beyond = (23 + overhang(self.standard, self.step, self.index)) * HOUR
        self.days = self.first, self.last - beyond  # those that can be scored lie between
        pers = ("day",) if self.step == DAY else ("day", "hour")
        self.seen = judge(Source(network), self.rules, self.standard, pers)
        table = self.seen.scored()
        self.outcomes = Outcomes(table)
        self.named = set(table["event"])
        self.series = {str(name): fairmode.DaySeries.of(network, str(name)) for name in network}

    def covers(self, day: pd.Timestamp) -> bool:
        return self.days[0] <= day <= self.days[1]

    def cases(self, forecast: dict[str, Any], day: pd.Timestamp) -> list[Case]:
        rows = [row for row in _rows_for(forecast, day) if row["event"] in self.named]
        hours = pd.Timestamp(forecast["start"]), pd.Timestamp(forecast["last"])
        alerts = [a for a in forecast["alerts"] if a["per"] != "hour" or hours[1] <= self.last]
        cases = cases_of(rows, alerts, self.outcomes, day, hours)
        return [
            case | {"under": forecast["rules" if row["event"].startswith("phase") else "standard"]}
            for case, row in zip(cases, (*rows, *alerts), strict=True)
        ]

    def terms(self, entry: Entry) -> Iterator[pd.DataFrame]:
        day, notice = timing(entry)
        for name, means in entry["fairmode"].items():
            if series := self.series[name]:
                # Files before format 3 hold each hour of NO₂, and the highest is the day's value.
                expected = np.fmax.reduce(np.array(means, dtype=float), axis=0)
                terms = pd.DataFrame(series.terms(day, expected, notice).T, columns=fairmode.TERMS)
                yield terms.assign(time=day, pollutant=name, station=self.network["station"].values)


def _as_days(statistics: dict[str, str], network: xr.Dataset) -> xr.Dataset:
    """The statistics that were forecast. Hours that do not finish their last day do not give it."""
    days = {}
    for name, statistic in statistics.items():
        days[name] = daily_values(values := network[name], statistic)
        if is_hourly(values) and len(read := times_of(values.dropna("time", how="all"))):
            days[name] = days[name].where(days[name]["time"] + 23 * HOUR <= read[-1])
    return xr.Dataset(days, attrs=network.attrs)


def _as_forecast(setting: dict[str, Any], network: xr.Dataset) -> xr.Dataset:
    """The forecast's pollutants at its stations, with the regions and units that it knew."""
    stations = list(setting["stations"])
    zone = setting["timezone"]
    require_variables(network, setting["units"], "pollutant")
    if absent := [name for name in stations if name not in network["station"].values]:
        if len(absent) == len(stations):
            raise ExceedanceError(
                f"The data are from {listing(network['station'].values)}, but the forecasts are "
                f"for {listing(stations)}."
            )
        warn(f"The data lack {listing(absent)}, so what happened there is not counted.")
    zones = filter(None, (zone, network.attrs.get("timezone")))
    now = times_of(network)[0]
    if len({standard_offset(each, now) for each in zones}) > 1:
        raise ExceedanceError(
            f"The forecasts are in the standard time of {zone}, but the data in that of "
            f"{network.attrs['timezone']}. Read them with --timezone {zone}."
        )
    own = network[list(setting["units"])].reset_coords(drop=True).reindex(station=stations)
    for name, units in setting["units"].items():
        if own[name].attrs["units"] == UNKNOWN_UNITS:
            own[name] = own[name].assign_attrs(units=units)
    regions = np.array(list(setting["stations"].values()), dtype=object)
    return own.assign_coords(region=("station", regions)).assign_attrs(
        {"timezone": zone} if zone else {}
    )
