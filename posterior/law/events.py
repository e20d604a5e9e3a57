"""The law's events in paths or in measurements: for forecasts, and for their verification."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.law.alerts import phases
from exceedance.posterior.law.limits import any_of, applicable_limits, compare_with_limit
from exceedance.posterior.law.phase_summaries import phase_events
from exceedance.posterior.law.probability_alerts import phase_event
from exceedance.posterior.places import STATION_CAPTURE, Places
from exceedance.posterior.source import Source


@dataclass(frozen=True)
class Event:
    """Whether something happens, as 1, 0 or NaN on (draw, time, place). Measurements are a draw."""

    name: str
    per: str
    times: pd.DatetimeIndex
    places: list[str | None]  # the regions, and None for anywhere
    happens: np.ndarray
    issued: bool = True  # a forecast does not state each one of a pollutant's limits
    scored: bool = True  # nobody is warned of a phase but no higher one

    @classmethod
    def of(cls, name: str, per: str, values: xr.DataArray) -> "Event":
        """From values by region, or without that dimension for the city."""
        if "region" in values.dims:
            places = values["region"].values.tolist()
            return cls(name, per, times_of(values), places, _flat(values, "region"))
        return cls(name, per, times_of(values), [None], _flat(values)[..., None])


@dataclass(frozen=True)
class Judged:
    """The events by region and anywhere, and what lies behind them.

    `values` has each limit's daily values, and `exceeded` whether a day breaks any limit of a
    pollutant, both on (..., time, station). `decisions` are the times at which phases are called.
    """

    events: list[Event] = field(default_factory=list)
    values: list[tuple[Limit, xr.DataArray]] = field(default_factory=list)
    exceeded: dict[str, xr.DataArray] = field(default_factory=dict)
    decisions: pd.DatetimeIndex | None = None

    def __or__(self, other: "Judged") -> "Judged":
        return Judged(
            self.events + other.events,
            self.values + other.values,
            self.exceeded | other.exceeded,
            other.decisions if self.decisions is None else self.decisions,
        )

    def limits_on(self, pollutant: str) -> list[Limit]:
        """Those of its limits that were judged."""
        return [limit for limit, _ in self.values if limit.pollutant == pollutant]

    def statistics(self) -> dict[str, xr.DataArray]:
        """Each limit's highest daily value at any station, on (draw, time)."""
        return {
            str(limit): xr.DataArray(
                np.fmax.reduce(_flat(values, "station"), axis=-1),
                {"time": times_of(values)},
                ("draw", "time"),
            )
            for limit, values in self.values
        }

    def issued(self) -> pd.DataFrame:
        """The table of the events that a forecast states."""
        return event_table(each for each in self.events if each.issued)

    def scored(self, draws: slice = slice(None)) -> pd.DataFrame:
        """That of the events that are verified. For measurements, `probability` is 1 or 0."""
        events = (each for each in self.events if each.scored)
        return event_table(replace(each, happens=each.happens[draws]) for each in events)


def event_table(events: Iterable[Event]) -> pd.DataFrame:
    """A row for each event, time and place, with its share of the draws."""
    parts = []
    for event in events:
        size = event.happens[0].size
        undecided = np.isnan(event.happens).mean(axis=0)
        chance = np.where(undecided < 1, (event.happens > 0).mean(axis=0), np.nan)
        parts.append(
            {
                "per": np.repeat(event.per, size),
                "time": event.times.as_unit("ns").values.repeat(len(event.places)),
                "region": np.tile(np.array(event.places, object), len(event.times)),
                "event": np.repeat(event.name, size),
                "probability": chance.ravel(),
                "undecided": undecided.ravel(),
            }
        )
    return pd.DataFrame({key: np.concatenate([p[key] for p in parts]) for key in parts[0]})


def judge(
    source: Source,
    rules: AlertRules | None,
    standard: Standard | None,
    pers: Sequence[str],
    min_capture: float = STATION_CAPTURE,
) -> Judged:
    """Each phase, each pollutant's exceedance, and of several limits each one's."""
    judged = _phases(source, rules, pers, min_capture) if rules else Judged()
    if standard is None:
        return judged
    limits = applicable_limits(source, standard)
    for per in pers:
        for name in dict.fromkeys(limit.pollutant for limit in limits):
            own = [limit for limit in limits if limit.pollutant == name]
            if per == "hour":
                hourly = is_hourly(source.data[name])
                own = [limit for limit in own if hourly and not limit.averaging.daily]
            if own:
                judged |= _exceedance(source, standard, own, per, min_capture)
    return judged


def exceedance_event(pollutant: str) -> str:
    """The name of the event that any limit of a pollutant is exceeded."""
    return f"{pollutant} exceedance"


def _flat(values: xr.DataArray, *dims: str) -> np.ndarray:
    ordered = values.transpose(*sample_dims(values), "time", *dims).values
    return ordered.reshape(-1, *ordered.shape[-1 - len(dims) :])


def _phases(source: Source, rules: AlertRules, pers: Sequence[str], min_capture: float) -> Judged:
    called = phases(source.data, rules=rules, observed=source.observed, min_capture=min_capture)
    highest = rules.highest_phase
    events = []
    for per in pers:
        for level in ("region", "city"):
            each = phase_events(called, per, level)
            exact = [Event.of(f"phase {n}", per, each.sel(phase=n)) for n in range(highest + 1)]
            events += [replace(event, scored=False) for event in exact[:-1]]
            events.append(exact[-1])
            for phase in range(1, highest):
                reached = np.sum([event.happens for event in exact[phase:]], axis=0)
                events.append(replace(exact[-1], name=phase_event(phase, highest), happens=reached))
    return Judged(events, decisions=times_of(called))


def _exceedance(
    source: Source, standard: Standard, limits: list[Limit], per: str, min_capture: float
) -> Judged:
    """The events of one pollutant's limits."""
    name = limits[0].pollutant
    regions, city = (Places.of(source, name, at, min_capture) for at in ("region", "city"))

    def anywhere(text: str, at_stations: xr.DataArray, issued: bool) -> Event:
        above = _flat(at_stations, "station")
        happens = np.concatenate([regions.anywhere(above), city.anywhere(above)], axis=-1)
        return Event(text, per, times_of(at_stations), [*regions.names, None], happens, issued)

    values, above = zip(
        *(compare_with_limit(source, each, standard, per) for each in limits), strict=True
    )
    either = any_of(above)
    events = [anywhere(exceedance_event(name), either, issued=True)]
    if len(singly := dict(zip(map(str, limits), above, strict=True))) > 1:
        events += [anywhere(text, each, issued=False) for text, each in singly.items()]
    if per == "hour":
        return Judged(events)
    return Judged(events, list(zip(limits, values, strict=True)), {name: either})
