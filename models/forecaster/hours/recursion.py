"""Stepping the hourly equations forward."""

import numpy as np

from exceedance.models.forecaster.hours.equations import STATION_TERMS
from exceedance.models.forecaster.hours.terms import CALENDAR, REACH, TERMS, Lags, contrasts


class _History:
    """The last weeks of some series, with running totals for their means over lags."""

    def __init__(self, length: int, series: int, paths: int, dtype: type) -> None:
        self.size = min(length, REACH + 2)
        self.values: np.ndarray = np.empty((self.size, series, paths), dtype)
        self.totals = {step: np.empty_like(self.values) for step in (1, 24)}
        self.zeros: np.ndarray = np.zeros((series, paths), dtype)

    def _at(self, ring: np.ndarray, time: int) -> np.ndarray:
        return ring[time % self.size] if time >= 0 else self.zeros

    def put(self, time: int, values: np.ndarray) -> None:
        self.values[time % self.size] = values
        for step, totals in self.totals.items():
            np.add(self._at(totals, time - step), values, out=totals[time % self.size])

    def mean(self, time: int, lags: Lags) -> np.ndarray:
        if lags.count == 1:
            return self._at(self.values, time - lags.first)
        totals = self.totals[lags.step]
        newest = self._at(totals, time - lags.first)
        oldest = self._at(totals, time - lags.hours.stop)
        return (newest - oldest) * (1 / lags.count)

    def terms(self, time: int, names: tuple[str, ...]) -> np.ndarray:
        return np.stack(contrasts(lambda lags: self.mean(time, lags), names), axis=1)


class Recursion:
    """Paths as departures from a baseline. The terms are linear, so any baseline will do."""

    def __init__(self, length: int, signals: int, deviations: int, paths: int, dtype: type) -> None:
        self.signals = signals
        self.paths = paths
        self.city = _History(length, signals, paths, dtype)
        self.stations = _History(length, deviations, paths, dtype)

    def terms(
        self, time: int, shared: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The paths' terms for `Parameters.change`, from the baseline's at that time."""
        shared = shared[..., None].repeat(self.paths, -1)
        own = own[..., None].repeat(self.paths, -1)
        past = self.city.terms(time, tuple(TERMS)).reshape(-1, self.paths)
        shared[len(CALENDAR) : len(CALENDAR) + len(past)] += past
        own[:, : len(STATION_TERMS)] += self.stations.terms(time, STATION_TERMS)
        return shared[: -self.signals], own

    def advance(self, time: int, change: np.ndarray) -> np.ndarray:
        """The departures at `time`, which differ by `change` from those of the hour before."""
        before = [history.mean(time, Lags(1)) for history in (self.city, self.stations)]
        departures = np.concatenate(before) + change
        self.city.put(time, departures[: self.signals])
        self.stations.put(time, departures[self.signals :])
        return departures
