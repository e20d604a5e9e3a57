"""The phases that the measurements call already, whether or not their pollutants are forecast."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.monitoring.network import last_measured
from exceedance.monitoring.standards import AlertRules
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of
from exceedance.monitoring.triggers import Trigger
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.alerts import decision_hours, phases
from exceedance.posterior.law.probability_alerts import phase_event
from exceedance.posterior.law.trigger_values import is_daily, phase_of, trigger_values, unusable
from exceedance.posterior.source import Source

# Enough for any running mean, and for an alert that is still on.
HISTORY = 30 * DAY


@dataclass(frozen=True)
class Call:
    """A phase that one trigger has called, from the decision at `first` to that at `last`."""

    pollutant: str
    phase: int
    first: pd.Timestamp
    last: pd.Timestamp
    stations: tuple[str, ...]  # none if the phase only persists
    daily: bool  # whole days call it
    ongoing: bool  # no later decision has ended it
    suspect: bool = False  # it needs readings that screening has set aside
    # The days on which it is called, each with its regions and with None for the city.
    places: frozenset[tuple[pd.Timestamp, str | None]] = field(default=frozenset(), repr=False)

    def to_dict(self) -> dict[str, object]:
        times = {"first": self.first.isoformat(), "last": self.last.isoformat()}
        own = {name: getattr(self, name) for name in ("pollutant", "phase", "ongoing", "suspect")}
        return own | times | {"stations": list(self.stations)}


def measured_calls(
    network: xr.Dataset, rules: AlertRules, since: pd.Timestamp, until: pd.Timestamp
) -> list[Call]:
    """What the readings before `until` call from `since` on."""
    calls: list[Call] = []
    for trigger in (each for each in rules.triggers if each.pollutant in network):
        name = trigger.pollutant
        daily = bool(trigger.averaging.daily) or not is_hourly(network[name])
        end = until.floor(DAY) if daily else until  # a day's value is known once it is over
        own = network[[name]].sel(time=slice(since - HISTORY, end - HOUR))
        last = last_measured(own, [name]) if own.sizes["time"] else None
        first = since.floor(DAY) if daily else since
        if last is not None and last >= first and not unusable(Source(own), trigger, rules):
            with held_warnings():  # the forecast has given those on the rules and the data
                calls += _calls(own, rules.replace(triggers=[trigger]), trigger, first, daily)
    return calls


def _calls(
    network: xr.Dataset, rules: AlertRules, trigger: Trigger, since: pd.Timestamp, daily: bool
) -> Iterator[Call]:
    source = Source(network)
    decides = decision_hours(rules, source.timezone)(times_of(network))
    if not is_daily(source, rules) and not decides.any():
        return
    city = phases(network, rules=rules, level="city").sel(time=slice(since, None)).dropna("time")
    if not (city > 0).any():
        return
    times = times_of(city)
    regions = phases(network, rules=rules).sel(time=times).transpose("time", "region")
    values = trigger_values(source, trigger, rules, times).transpose("time", "station")
    at_stations = phase_of(values.values, trigger, source.error_in(trigger))
    for phase in map(int, np.unique(city.values[city.values > 0])):
        called = city.values == phase
        rows, columns = np.nonzero(regions.values >= phase)
        places = {(day, None) for day in times[called].normalize()}
        named = zip(times[rows].normalize(), regions["region"].values[columns], strict=True)
        reached = (at_stations[called] >= phase).any(axis=0)
        yield Call(
            pollutant=trigger.pollutant,
            phase=phase,
            first=times[called][0],
            last=times[called][-1],
            stations=tuple(map(str, values["station"].values[reached])),
            daily=daily,
            ongoing=bool(called[-1]),
            places=frozenset([*places, *named]),
        )


def with_calls(table: pd.DataFrame, calls: list[Call], highest: int) -> pd.DataFrame:
    """A forecast's table in which no day has a lower phase than its measurements call."""
    table = table.copy()
    for call in (each for each in calls if not each.suspect and each.phase <= highest):
        for day, region in call.places:
            there = table["region"].isna() if region is None else table["region"] == region
            rows = there & (table["per"] == "day") & (table["time"] == day)
            lower = rows & table["event"].isin([f"phase {n}" for n in range(call.phase)])
            own = rows & (table["event"] == f"phase {call.phase}")
            certain = table["event"].isin([phase_event(n + 1, highest) for n in range(call.phase)])
            higher = table["event"].isin([f"phase {n + 1}" for n in range(call.phase, highest)])
            table.loc[own, "probability"] = 1 - table.loc[rows & higher, "probability"].sum()
            table.loc[lower, ["probability", "undecided"]] = 0.0
            table.loc[rows & certain, ["probability", "undecided"]] = 1.0, 0.0
    return table
