"""Each day's concentrations, in the statistics that the laws and the index use."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.indices import Index
from exceedance.monitoring.limit_rules import Limit, Measure
from exceedance.monitoring.network import WHOLE_NETWORK, region_members, station_regions
from exceedance.monitoring.quantities import PARTICLES, SINGLE_HOURS, Statistic
from exceedance.monitoring.standards import AlertRules, Regulation, Standard
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.law.limit_values import limit_values, mismatch
from exceedance.posterior.source import Source

PLACE = ["station", "region"]
QUANTILES = {"median": 0.5, "lower": 0.05, "upper": 0.95}
COLUMNS = ["time", *PLACE, "pollutant", "statistic", "units", *QUANTILES]

_AVERAGING = {"statistic", "window_capture", "day_capture", "day_of", "first_hour"}


def daily_measures(
    source: Source, rules: AlertRules | None, standard: Standard | None, index: Index | None
) -> dict[tuple[str, str], Limit]:
    """By pollutant and daily statistic, how it is averaged. The first law to name one decides.

    A pollutant that none names has the daily mean for particles, and otherwise the highest hour.
    """
    named: list[Measure] = [
        *(standard.short_term if standard else ()),
        *(scale for scale in (index.scales if index else ()) if not scale.above),
        *(rules.triggers if rules else ()),
    ]
    measures: dict[tuple[str, str], Limit] = {}
    for name in (str(each) for each in source.data if not source.is_event(str(each))):
        held = source.data[name].attrs["statistic"]
        if not is_hourly(source.data[name]):
            measures[name, held] = _measure(name).model_copy(update={"statistic": held})
            continue
        usual = "daily mean" if name in PARTICLES and held in SINGLE_HOURS else held
        averagings = [
            each.model_dump(include=_AVERAGING) for each in named if each.pollutant == name
        ]
        limits = [_measure(name, **each) for each in averagings]
        limits = [limit for limit in limits if not mismatch(source, limit, by_day=True)]
        if not limits and (usual in SINGLE_HOURS or Statistic.parse(usual)):
            limits = [_measure(name, statistic=str(Statistic.parse(usual) or Statistic()))]
        for limit in limits:
            statistic = Statistic(limit.averaging.window, limit.averaging.daily or "maximum")
            measures.setdefault((name, str(statistic)), limit)
    return measures


def _measure(pollutant: str, **averaging: Any) -> Limit:
    """A limit that is never exceeded, so that only its averaging counts."""
    return Limit(pollutant=pollutant, units="µg/m³", level=1e30, **averaging)


def daily_concentration(source: Source, measure: Limit) -> xr.DataArray:
    """One of the `daily_measures` on (..., time, station), in the data's own units."""
    values = source.values(measure.pollutant)
    if not is_hourly(values):
        return values
    as_given = source.mapped(measure.pollutant, lambda v: v.assign_attrs(units=measure.units))
    return limit_values(as_given, measure, Regulation(), by_day=True)


def concentration_table(
    source: Source, measures: dict[tuple[str, str], Limit], days: pd.DatetimeIndex
) -> pd.DataFrame:
    """The median and 90% interval for each day, place, pollutant and statistic."""
    parts = []
    for (name, statistic), measure in measures.items():
        values = daily_concentration(source, measure).reindex(time=days)
        quantiles = np.quantile(at_places(values), list(QUANTILES.values()), axis=0)
        described = {"pollutant": name, "statistic": statistic}
        described["units"] = source.data[name].attrs["units"]
        columns = {key: each.ravel() for key, each in zip(QUANTILES, quantiles, strict=True)}
        parts.append(place_rows(values).assign(**described, **columns).dropna(subset="median"))
    table = pd.concat(parts) if parts else pd.DataFrame(columns=COLUMNS)
    return table.sort_values("time", kind="stable", ignore_index=True)


def _places(values: xr.DataArray) -> Iterator[tuple[str | None, str | None, Sequence[int]]]:
    """The stations, then the regions if there are any, then the whole network."""
    stations = values["station"].values
    for column, region in enumerate(station_regions(values)):
        yield str(stations[column]), region, [column]
    for region, members in region_members(values).items():
        if region != WHOLE_NETWORK:
            yield None, region, members
    yield None, None, range(len(stations))


def at_places(values: xr.DataArray) -> np.ndarray:
    """Each place's highest station, on (draw, time, place). Measurements are one draw."""
    block = values.transpose(*sample_dims(values), "time", "station").values
    block = block.reshape(int(np.prod(block.shape[:-2])), *block.shape[-2:])
    highest = [np.fmax.reduce(block[..., members], axis=-1) for *_, members in _places(values)]
    return np.stack(highest, axis=-1)


def place_rows(values: xr.DataArray) -> pd.DataFrame:
    """The `time`, `station` and `region` of each value in one draw of `at_places`."""
    places = pd.DataFrame([place[:2] for place in _places(values)], columns=PLACE, dtype="str")
    return pd.DataFrame({"time": times_of(values)}).merge(places, "cross")
