"""The events of a forecast's table: each by hour and day, region and city."""

from collections.abc import Iterator

import pandas as pd

from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.alerts import phase_events, phases
from exceedance.posterior.law.events import Event
from exceedance.posterior.law.limits import exceedances
from exceedance.posterior.law.probability_alerts import phase_event
from exceedance.posterior.law.risk.stations import phase_rows, station_rows
from exceedance.posterior.places import STATION_CAPTURE, Places
from exceedance.posterior.source import Source

type Events = Iterator[Event]


def phase_events_of(source: Source, rules: AlertRules, stations: list[pd.DataFrame]) -> Events:
    """Each phase by region and in the city. The stations' own rows are added to `stations`."""
    called = phases(source.data, rules=rules, observed=source.observed)
    stations.append(phase_rows(source, rules, times_of(called)))
    for per in ("day", "hour") if _by_the_hour(source) else ("day",):
        for level in ("region", "city"):
            each = phase_events(called, per, level)
            for phase in range(rules.highest_phase + 1):
                yield Event.of(f"phase {phase}", per, each.sel(phase=phase))
            for phase in range(1, rules.highest_phase):
                reached = each.sel(phase=slice(phase, None)).sum("phase", skipna=False)
                yield Event.of(phase_event(phase, rules.highest_phase), per, reached)


def limit_events_of(source: Source, standard: Standard, stations: list[pd.DataFrame]) -> Events:
    """Likewise each pollutant's exceedance."""
    hourly = _by_the_hour(source) and not all(limit.averaging.daily for limit in standard.limits)
    for per in ("day", "hour") if hourly else ("day",):
        at_stations = exceedances(
            source.data, standard=standard, observed=source.observed, level="station", per=per
        )
        for name in at_stations["pollutant"].values.tolist():
            events = at_stations.sel(pollutant=name)
            if per == "day":
                stations.append(station_rows(f"{name} exceedance", events))
            for level in ("region", "city"):
                places = Places.of(source, name, level, STATION_CAPTURE)
                anywhere = places.apply(places.anywhere, [events], level, events.dtype)
                yield Event.of(f"{name} exceedance", per, anywhere)


def _by_the_hour(source: Source) -> bool:
    return all(map(is_hourly, source.data.values()))
