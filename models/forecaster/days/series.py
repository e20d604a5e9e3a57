"""A network as whole days on the model's scale, and the summaries of a day."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster.inputs import ForecasterTraining, bounded, readings
from exceedance.models.gap_filling import mean_present
from exceedance.monitoring.timeaxis import DAY

# A usual value weighs the days of this window by a half-life.
WINDOW_DAYS = 56
HALF_LIFE = 8
BLOCK_HOURS = 6
BLOCKS = [f"hours {hour}-{hour + BLOCK_HOURS}" for hour in range(0, 24, BLOCK_HOURS)]


def station_summaries(training: ForecasterTraining) -> list[str]:
    return ["value"] if training.daily else ["mean", "highest"]


def network_summaries(training: ForecasterTraining) -> list[str]:
    """The stations', and then the day's shape."""
    return station_summaries(training) + ([] if training.daily else BLOCKS)


def usual(values: np.ndarray, half_life: float = HALF_LIFE) -> np.ndarray:
    """The exponentially weighted mean of the last WINDOW_DAYS rows that have a value."""
    known = ~np.isnan(values)
    decay = 0.5 ** (1 / half_life)
    sums = np.stack([np.where(known, values, 0), known]).astype(float)
    # A recursive filter, as a cumulative sum: scipy.signal takes a second to import.
    length = int(500 * half_life)  # of blocks whose weights stay finite
    for first in range(0, len(values), length):
        block = sums[:, first : first + length]
        if first:
            block[:, 0] += decay * sums[:, first - 1]
        weights = (decay ** np.arange(block.shape[1])).reshape(-1, *[1] * (values.ndim - 1))
        block[:] = weights * np.cumsum(block / weights, axis=1)
    sums[:, WINDOW_DAYS:] -= decay**WINDOW_DAYS * sums[:, :-WINDOW_DAYS]
    return sums[0] / np.where(sums[1] > decay**WINDOW_DAYS / 2, sums[1], np.nan)


def lagged(values: np.ndarray, days: int = 1) -> np.ndarray:
    shifted = np.full(values.shape, np.nan)
    shifted[days:] = values[: max(len(values) - days, 0)]
    return shifted


def network_mean(values: np.ndarray) -> np.ndarray:
    """Over the last axis, less each station's usual offset, so that a dropout causes no jump."""
    if values.shape[-1] == 1:
        return values[..., 0]
    offsets = usual(values - mean_present(values, -1)[..., None])
    return mean_present(values - np.nan_to_num(offsets), -1)


def with_wind_speed(signals: dict[str, np.ndarray]) -> np.ndarray:
    """The signals along a last axis, with the wind's direction weighted by its speed."""
    speed = signals.get("wind_speed", 1)
    return np.stack([v * speed if n.startswith("wind from") else v for n, v in signals.items()], -1)


def summaries(roots: np.ndarray, powers: np.ndarray, share: float) -> np.ndarray:
    """From (day, hour, pollutant, station) to (day, pollutant, summary, station).

    They are the roots of the mean and of the highest hour, where `share` of the hours is there.
    """
    if roots.shape[1] == 1:
        return roots[:, 0, :, None]
    powers = powers[:, None]
    count = (~np.isnan(roots)).sum(axis=1)
    enough = np.where(count >= share * roots.shape[1], count, np.nan)
    mean = (np.nansum(roots ** (1 / powers), axis=1) / enough) ** powers
    return np.stack([mean, np.fmax.reduce(roots, axis=1) + 0 * enough], axis=2)


def shape(means: np.ndarray, first: int) -> np.ndarray:
    """From the network's hours from `first` on, on (·, hour, pollutant), to (·, pollutant, block).

    Each block's mean is less that of all these hours. It is NaN if it began before `first`.
    """
    whole = mean_present(means, 1)
    blocks = [
        mean_present(means[:, begin : begin + BLOCK_HOURS], 1) if begin >= 0 else np.nan
        for begin in range(-first, 24 - first, BLOCK_HOURS)
    ]
    return np.stack([block - whole for block in blocks], axis=-1)


@dataclass(frozen=True)
class DailySeries:
    """A *step* is an hour, or for a daily network the whole day."""

    days: pd.DatetimeIndex
    roots: np.ndarray  # (day, step, pollutant, station)
    signals: np.ndarray  # (day, step, signal): the network's means; the pollutants come last
    powers: np.ndarray
    ceilings: np.ndarray  # the roots' upper bounds

    @classmethod
    def of(
        cls, training: ForecasterTraining, sources: list[xr.Dataset], days: pd.DatetimeIndex
    ) -> Self:
        times = pd.date_range(days[0], days[-1] + DAY, freq=training.step, inclusive="left")
        found = readings(training, sources, times.as_unit("ns"))
        values = {}
        for name, each in training.signals.items():
            own = bounded(found[each.variable], name, each)
            values[name] = own.reshape(len(days), -1, own.shape[1])
        roots = np.stack([values[name] for name in training.pollutants], axis=2)
        signals = with_wind_speed({name: network_mean(own) for name, own in values.items()})
        bounds = [training.signals[name].bounds or (0, np.inf) for name in training.pollutants]
        return cls(days, roots, signals, np.array(training.powers), np.array(bounds)[:, 1])

    def after(self, earlier: Self) -> Self:
        roots = np.concatenate([earlier.roots, self.roots])
        signals = np.concatenate([earlier.signals, self.signals])
        days = earlier.days.append(self.days)
        return replace(self, days=days, roots=roots, signals=signals)

    def outcomes(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """The stations' summaries of the hours from `first` on, and the network's shape.

        An outlier would distort the network's mean, so its day counts as missing at its station.
        """
        roots = self.roots[:, first:]
        outlier = (roots >= self.ceilings[:, None]).any(axis=1, keepdims=True)
        own = summaries(np.where(outlier, np.nan, roots), self.powers, 0.75)
        means = self.signals[:, first:, -len(self.powers) :]
        return own, self.shape(means, first)

    def shape(self, means: np.ndarray, first: int) -> np.ndarray:
        if self.roots.shape[1] == 1:
            return np.empty((len(means), len(self.powers), 0))
        return shape(means, first)


def before(values: np.ndarray, start: int) -> np.ndarray:
    """For each day, the 24 hours before its hour `start`."""
    return np.concatenate([lagged(values[:, start:]), values[:, :start]], axis=1)
