"""The rows of a forecast's table: each event by hour and day, region and city."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.law.alerts import phase_events, phases
from exceedance.posterior.law.limits import exceedances
from exceedance.posterior.law.probability_alerts import phase_event
from exceedance.posterior.law.station_risk import phase_rows, station_rows
from exceedance.posterior.places import STATION_CAPTURE, Places
from exceedance.posterior.source import Source

type Events = Iterator[tuple[str, str, xr.DataArray]]


def phase_events_of(source: Source, rules: AlertRules, stations: list[pd.DataFrame]) -> Events:
    """Each phase by region and in the city. The stations' own rows are added to `stations`."""
    called = phases(source.data, rules=rules, observed=source.observed)
    stations.append(phase_rows(source, rules, times_of(called)))
    for per in ("day", "hour") if _by_the_hour(source) else ("day",):
        for level in ("region", "city"):
            each = phase_events(called, per, level)
            for phase in range(rules.highest_phase + 1):
                yield per, f"phase {phase}", each.sel(phase=phase)
            for phase in range(1, rules.highest_phase):
                reached = each.sel(phase=slice(phase, None)).sum("phase", skipna=False)
                yield per, phase_event(phase, rules.highest_phase), reached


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
                yield per, f"{name} exceedance", anywhere


def _by_the_hour(source: Source) -> bool:
    return all(map(is_hourly, source.data.values()))


def event_rows(per: str, event: str, events: xr.DataArray) -> pd.DataFrame:
    regions = list(events["region"].values) if "region" in events.dims else [None]
    times = times_of(events)
    values = events.transpose(*sample_dims(events), "time", ...).values
    values = values.reshape(-1, len(times) * len(regions))
    undecided = np.isnan(values).mean(axis=0)
    return pd.DataFrame(
        {
            "per": per,
            "time": times.repeat(len(regions)),
            "region": pd.array(regions * len(times), dtype="str"),
            "event": event,
            "probability": np.where(undecided < 1, (values > 0).mean(axis=0), np.nan),
            "undecided": undecided,
        }
    )
