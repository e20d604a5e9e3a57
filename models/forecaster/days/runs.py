"""Guidance as the days' regressions take it: by day, as it was known so many hours before."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster.days.series import lagged, network_mean, usual, with_wind_speed
from exceedance.models.forecaster.inputs import ForecasterTraining, bounded
from exceedance.models.gap_filling import interpolated, mean_present
from exceedance.monitoring.network import own_values
from exceedance.monitoring.timeaxis import HOUR, hours_between

PARTS = [f"hours {hour}-{hour + 3}" for hour in range(0, 24, 3)]
NETWORK_TERMS = (*PARTS, "evening before", "anomaly", "anomaly of the day before", "change")
STATION_TERMS = ("mean", "highest", "change of the mean", "change of the highest")


def runs_of(
    training: ForecasterTraining, sources: dict[int, xr.Dataset], days: pd.DatetimeIndex
) -> xr.Dataset:
    """From hourly guidance by notice to the network's PARTS, and the stations' mean and highest."""
    hours = hours_between(days[0], days[-1] + 23 * HOUR)
    distinct = {id(source): source for source in sources.values()}
    found = {key: _by_day(training, source.reindex(time=hours)) for key, source in distinct.items()}
    parts, stations = zip(*(found[id(source)] for source in sources.values()), strict=True)
    return xr.Dataset(
        {
            "network": (("notice", "day", "signal", "part"), np.array(parts, np.float32)),
            "stations": (
                ("notice", "day", "pollutant", "station", "summary"),
                np.array(stations, np.float32),
            ),
        },
        {"notice": list(sources), "day": days.values},
    )


def _by_day(training: ForecasterTraining, source: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    count = source.sizes["time"] // 24
    means = {}
    stations = np.full((count, len(training.pollutants), len(training.stations), 2), np.nan)
    for name, signal in training.guidance.items():
        if signal.variable not in source:
            means[name] = np.full((count, 24), np.nan)
            continue
        values = bounded(own_values(source, signal.variable), name, signal)
        values = interpolated(values.reshape(count, 24, -1))
        means[name] = network_mean(values)
        if name in training.pollutants:
            own = np.stack([values.mean(axis=1), values.max(axis=1)], axis=-1)
            stations[:, training.pollutants.index(name)] = own
    parts = with_wind_speed(means).reshape(count, len(PARTS), 3, -1)
    return mean_present(parts, 2).swapaxes(1, 2), stations


@dataclass(frozen=True)
class GuidanceTerms:
    """A row for each day that is forecast.

    Guidance counts as its departure from its own usual values, so a bias that drifts does no harm.
    """

    network: np.ndarray  # (day, term): NETWORK_TERMS of each signal
    stations: np.ndarray  # (day, pollutant, station, term)

    @classmethod
    def of(cls, runs: xr.Dataset, notice: int, last: int) -> Self:
        """`last` is the number of days from the last day that is mostly measured to the row's."""
        ahead = runs.sel(notice=notice)
        latest = runs.isel(notice=0)
        given = ahead["network"].values
        earlier = latest["network"].values
        base = lagged(usual(earlier), last)
        before = lagged(given)
        previous = lagged(earlier, last)
        anomalies = [(each - base).mean(axis=-1) for each in (given, before)]
        anomalies.append((given - previous).mean(axis=-1))
        network = [given - base, (before - base)[..., -1:], np.stack(anomalies, axis=-1)]

        own = ahead["stations"].values
        measured = latest["stations"].values
        base = lagged(usual(measured), last)
        stations = np.concatenate([own - base, own - lagged(measured, last)], axis=-1)
        stations -= mean_present(stations, 2)[:, :, None]
        return cls(np.concatenate(network, axis=-1).reshape(len(given), -1), stations)


def days_since_last(start: int, lead: int) -> int:
    """From the day that holds most of the 24 hours before a start, to the day that is forecast."""
    return max(lead + (start < 12), 1)
