"""The record's forecasts at each station, beside that station's persistence."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.forecasting.archive.entries import Entry, step_of
from exceedance.inference.forecasting.archive.readings import recorded_readings
from exceedance.monitoring.quantities import UNKNOWN_UNITS
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import times_of
from exceedance.monitoring.units import conversion
from exceedance.posterior.law.events import Judged, exceedance_event
from exceedance.posterior.verification import fairmode
from exceedance.posterior.verification.scores import crps, score_draws
from exceedance.posterior.verification.stations import StationPersistence, chance_above


class StationScorer:
    """Scores the entries of one setting. The files' `network` is at its stations and step.

    Entries are given by their rank in the record, which each row keeps.
    """

    def __init__(
        self, record: list[Entry], network: xr.Dataset, standard: Standard | None, seen: Judged
    ) -> None:
        self.standard = standard
        self.seen = seen
        self.stations = network["station"].values
        self.history = _with_earlier_readings(network, record, standard)

    def concentrations(self, record: dict[int, Entry]) -> Iterator[pd.DataFrame]:
        """The scores of the entries' quantiles, by day, pollutant, statistic and station."""
        groups: dict[tuple[str, str, pd.Timedelta], list[int]] = {}
        for rank, entry in record.items():
            for name, statistics in entry.get("quantiles", {}).items():
                for statistic in statistics:
                    groups.setdefault((name, statistic, timing(entry)[1]), []).append(rank)
        for (name, statistic, notice), ranks in groups.items():
            reducer = statistic.removeprefix("daily ")
            persistence = StationPersistence.of_statistic(self.history[name], reducer, notice)
            days = [timing(record[rank])[0] for rank in ranks]
            stated = [record[rank]["quantiles"][name][statistic] for rank in ranks]
            coords = {"rank": ranks, "station": self.stations}
            seen = xr.DataArray([persistence.on(day) for day in days], coords)
            own, repeated = (
                xr.DataArray(np.array(each, float), coords, ("rank", "draw", "station"))
                for each in (stated, [persistence.members(day) for day in days])
            )
            scores = score_draws(own, seen).assign(persistence_crps=crps(repeated, seen))
            table = scores.assign(time=("rank", days)).to_dataframe().reset_index()
            yield table.assign(pollutant=name, statistic=statistic)

    def events(self, record: dict[int, Entry]) -> Iterator[pd.DataFrame]:
        """The entries' probabilities of each exceedance, by day and station."""
        for name, exceeded in self.seen.exceeded.items():
            assert self.standard is not None
            event = exceedance_event(name)
            limits = self.seen.limits_on(name)
            persistence = {
                notice: StationPersistence.of_limits(
                    self.history[name], limits, self.standard, notice
                )
                for notice in {timing(entry)[1] for entry in record.values()}
            }
            for rank, entry in record.items():
                day, notice = timing(entry)
                stated = {
                    row["station"]: row["probability"]
                    for row in entry["forecast"].get("stations", ())
                    if (row["event"], row["time"]) == (event, day.isoformat())
                }
                columns = {
                    "rank": rank,
                    "time": day,
                    "event": event,
                    "under": self.standard.name,
                    "station": self.stations,
                    "probability": [stated.get(str(each), np.nan) for each in self.stations],
                    "persistence_probability": chance_above(persistence[notice].members(day), 1),
                    "occurred": exceeded.sel(time=day).values,
                }
                yield pd.DataFrame(columns).dropna(subset=["probability", "occurred"])


def timing(entry: Entry) -> tuple[pd.Timestamp, pd.Timedelta]:
    """The day that an entry is for, and how long before that day its paths start."""
    day = pd.Timestamp(entry["forecast"]["tomorrow"])
    return day, day - pd.Timestamp(entry["forecast"]["start"])


def _with_earlier_readings(
    network: xr.Dataset, record: list[Entry], standard: Standard | None
) -> xr.Dataset:
    """In the record's units, after its own readings, so that short files give persistence too."""
    recorded = recorded_readings(record).reindex(station=network["station"].values)
    earlier = recorded.isel(time=times_of(recorded) < times_of(network)[0])
    first = min(times_of(recorded)[0], times_of(network)[0])
    times = pd.date_range(first, times_of(network)[-1], freq=step_of(record[0]["setting"]))
    conditions = (standard and standard.conditions) or fairmode.CONDITIONS
    joined = {}
    for name in map(str, network):
        values = network[name].reset_coords(drop=True)
        attrs = earlier[name].attrs
        if attrs["units"] == UNKNOWN_UNITS:
            attrs = attrs | {"units": values.attrs["units"]}
        factor, offset = conversion(name, values.attrs["units"], attrs["units"], conditions)
        whole = xr.concat([earlier[name], factor * values + offset], "time")
        joined[name] = whole.assign_attrs(attrs).reindex(time=times)
    return xr.Dataset(joined)
