"""What is known of the days when a forecast starts: usual values, and departures from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from exceedance.models.forecaster.days.series import (
    WINDOW_DAYS,
    DailySeries,
    before,
    lagged,
    network_mean,
    summaries,
    usual,
)
from exceedance.models.gap_filling import mean_present

HISTORY = ("last day", "day before", "last days", "last weeks")
# Parts of the last day, in hours before the start.
SPANS = ((0, 1), (1, 3), (3, 7), (7, 11), (11, 15), (15, 24))
# Before the logarithm, this share of the mean change is added to a volatility.
_VOLATILITY_FLOOR = 0.02


def spans_of(daily: bool) -> tuple[tuple[int, int], ...]:
    return ((0, 1),) if daily else SPANS


def _history(values: np.ndarray, base: np.ndarray) -> np.ndarray:
    """HISTORY as departures from `base`, along a new last axis."""
    means = values, lagged(values), usual(values, 2), usual(values, WINDOW_DAYS)
    return np.stack(means, axis=-1) - base[..., None]


def _anomalies(steps: np.ndarray) -> np.ndarray:
    """From (day, step, ...) to each span's mean departure from the usual, on (day, ..., span)."""
    count = steps.shape[1]
    departures = steps - usual(steps)
    parts = [departures[:, count - far : count - near] for near, far in spans_of(count == 1)]
    return np.stack([mean_present(part, 1) for part in parts], axis=-1)


def _volatility(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The logarithm of the usual size of the changes from day to day."""
    size = usual(np.abs(values - lagged(values)), 15) + _VOLATILITY_FLOOR * np.abs(level)
    return np.log(np.where(size > 0, size, np.nan))


@dataclass(frozen=True)
class Past:
    """A row for each day on which a forecast starts. NaN is unknown."""

    level: np.ndarray  # (day, pollutant, summary): the network's usual, with the blocks last
    offsets: np.ndarray  # (day, pollutant, summary, station): a station's usual less the network's
    network: np.ndarray  # (day, pollutant, term), as `terms.past_terms` lists them
    stations: np.ndarray  # (day, pollutant, station, term), as `terms.station_terms` does

    @classmethod
    def of(cls, series: DailySeries, start: int, today: bool) -> Self:
        """At the hour `start`, for the rest of `today` or else for whole days."""
        count = len(series.powers)
        roots = before(series.roots, start)
        signals = before(series.signals, start)
        means = signals[..., -count:]
        hours = slice(24 - start if today else None)
        own = summaries(roots[:, hours], series.powers, 0.5)
        common = network_mean(own)
        deviations = own - common[..., None]
        level = usual(common)
        offsets = usual(deviations)
        in_order = means[:, hours] if today else np.roll(means, start, axis=1)
        shape = usual(series.shape(in_order, start if today else 0))

        volatility = _volatility(deviations[:, :, 0], level[..., :1])
        typical = mean_present(volatility, -1)[..., None]
        anomalies = _anomalies(signals)
        every = anomalies.reshape(len(level), 1, -1)
        network = [
            _history(common, level).reshape(*level.shape[:2], -1),
            anomalies[:, -count:, :1],
            level,
            _volatility(common, level)[..., :1],
            typical,
            every.repeat(count, axis=1),
        ]
        by_station = np.moveaxis(offsets, 2, -1)
        stations = [
            np.moveaxis(_history(deviations, offsets), 2, 3).reshape(*volatility.shape, -1),
            _anomalies(roots - means[..., None]),
            by_station[..., :1],
            by_station[..., 1:] - by_station[..., :1],
            (volatility - typical)[..., None],
            np.isnan(roots).mean(axis=1)[..., None],
        ]
        return cls(
            np.concatenate([level, shape], axis=-1),
            offsets,
            np.concatenate(network, axis=-1),
            np.concatenate(stations, axis=-1),
        )
