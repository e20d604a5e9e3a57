"""A forecast's probabilities at each station."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.network import station_regions
from exceedance.monitoring.standards import AlertRules
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.law.events import Judged, exceedance_event
from exceedance.posterior.law.probability_alerts import phase_event
from exceedance.posterior.law.trigger_values import phase_of, trigger_values, unusable
from exceedance.posterior.source import Source

STATION_COLUMNS = ["time", "station", "region", "event", "probability"]


def station_table(source: Source, rules: AlertRules | None, judged: Judged) -> pd.DataFrame:
    """The probability of each phase's level and each exceedance, by day and station."""
    parts = [station_rows(exceedance_event(name), days) for name, days in judged.exceeded.items()]
    if rules is not None and judged.decisions is not None:
        parts.insert(0, phase_rows(source, rules, judged.decisions))
    return pd.concat(parts).sort_values("time", kind="stable")


def station_rows(event: str, days: xr.DataArray) -> pd.DataFrame:
    """A row for each day and station. Stations that cannot be judged have none."""
    times = times_of(days)
    stations = days["station"].values
    values = days.transpose(*sample_dims(days), "time", "station").values
    values = values.reshape(-1, len(times) * len(stations))
    rows = {
        "time": times.repeat(len(stations)),
        "station": pd.array(list(stations) * len(times), dtype="str"),
        "region": pd.array(station_regions(days) * len(times), dtype="str"),
        "event": event,
        "probability": (values > 0).mean(axis=0),
    }
    return pd.DataFrame(rows)[~np.isnan(values).all(axis=0)]


def phase_rows(source: Source, rules: AlertRules, decisions: pd.DatetimeIndex) -> pd.DataFrame:
    """How likely each station's own value is to reach a phase's level at a decision hour."""
    reached = []
    for trigger in rules.triggers:
        if not source.has(trigger.pollutant) or unusable(source, trigger, rules):
            continue
        values = trigger_values(source, trigger, rules, decisions)
        block = values.values
        phase = phase_of(block, trigger, source.error_in(trigger))
        reached.append(np.where(np.isnan(block), np.nan, phase))
    highest = np.fmax.reduce(reached)
    dates = times_of(values).normalize()
    firsts = np.flatnonzero(~dates.duplicated())
    days = values.isel(time=firsts).assign_coords(time=dates[firsts])
    days = days.copy(data=np.fmax.reduceat(highest, firsts, axis=-2))
    return pd.concat(
        station_rows(phase_event(phase, rules.highest_phase), days - phase + 1)
        for phase in range(1, rules.highest_phase + 1)
    )
