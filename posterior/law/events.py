"""The events that a forecast names, in paths or in measurements, without the rest of its risk."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.averaging import highest_level
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior import summaries
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.law.alerts import phase_events, phases
from exceedance.posterior.law.limit_values import exceeds, limit_values
from exceedance.posterior.law.limits import applicable_limits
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

    @classmethod
    def of(cls, name: str, per: str, values: xr.DataArray) -> "Event":
        """From values by region, or without that dimension for the city."""
        if "region" in values.dims:
            places = values["region"].values.tolist()
            return cls(name, per, times_of(values), places, _flat(values, "region"))
        return cls(name, per, times_of(values), [None], _flat(values)[..., None])


@dataclass(frozen=True)
class Judged:
    """The events, and each limit's highest daily value at any station, on (draw, time)."""

    events: list[Event]
    statistics: dict[str, xr.DataArray]

    def table(self, draws: slice = slice(None)) -> pd.DataFrame:
        """In the form of a `ForecastRisk`'s table. For measurements, `probability` is 1 or 0."""
        return event_table([replace(each, happens=each.happens[draws]) for each in self.events])


def event_table(events: Iterable[Event]) -> pd.DataFrame:
    """A row for each event, time and place, with its share of the draws."""
    parts = []
    for event in events:
        size, undecided = event.happens[0].size, np.isnan(event.happens).mean(axis=0)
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
    """Each phase or a higher one, each pollutant's exceedance, and of several limits each one's."""
    judged = Judged(list(_phases(source, rules, pers, min_capture)) if rules else [], {})
    for per in pers if standard else ():
        assert standard is not None
        _add_limits(judged, source, standard, per, min_capture)
    return judged


def _flat(values: xr.DataArray, *dims: str) -> np.ndarray:
    ordered = values.transpose(*sample_dims(values), "time", *dims).values
    return ordered.reshape(-1, *ordered.shape[-1 - len(dims) :])


def _phases(
    source: Source, rules: AlertRules, pers: Sequence[str], min_capture: float
) -> Iterator[Event]:
    called = phases(source.data, rules=rules, observed=source.observed, min_capture=min_capture)
    for per in pers:
        regions, city = (phase_events(called, per, level) for level in ("region", "city"))
        parts = [_flat(regions, "region", "phase"), _flat(city, "phase")[:, :, None]]
        each, places = np.concatenate(parts, axis=2), [*regions["region"].values.tolist(), None]
        for phase in range(1, rules.highest_phase + 1):
            name = phase_event(phase, rules.highest_phase)
            yield Event(name, per, times_of(city), places, each[..., phase:].sum(-1))


def _add_limits(
    judged: Judged, source: Source, standard: Standard, per: str, min_capture: float
) -> None:
    found: dict[str, dict[str, xr.DataArray]] = {}
    for limit in applicable_limits(source, standard):
        if per == "hour" and (limit.averaging.daily or not is_hourly(source.data[limit.pollutant])):
            continue
        values = limit_values(source, limit, standard, by_day=per == "day")
        block, times = _flat(values, "station"), {"time": times_of(values)}
        above = summaries.event(exceeds(source, limit)(block), block)
        own = found.setdefault(limit.pollutant, {})
        own[str(limit)] = xr.DataArray(above, times, ("draw", "time", "station"))
        if per == "day":
            highest = np.fmax.reduce(block, axis=-1)
            judged.statistics[str(limit)] = xr.DataArray(highest, times, ("draw", "time"))
    for name, own in found.items():
        regions, city = (Places.of(source, name, at, min_capture) for at in ("region", "city"))
        aligned = xr.align(*own.values(), join="outer", copy=False)
        each = {text: values.values for text, values in zip(own, aligned, strict=True)}
        either = highest_level(np.stack(list(each.values())), 0, len(each))
        for text, above in (
            {f"{name} exceedance": either} | (each if len(each) > 1 else {})
        ).items():
            happens = np.concatenate([regions.anywhere(above), city.anywhere(above)], axis=-1)
            places = [*regions.names, None]
            judged.events.append(Event(text, per, times_of(aligned[0]), places, happens))
