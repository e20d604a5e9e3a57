"""From station readings to the series that `NetworkForecaster` models.

Every value here depends only on its own hour, on the MEMORY hours before it, and on its day's
guidance. That is what lets a fit be updated, and what keeps later data out of a forecast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster.hours.terms import LAST, REACH, USUAL, USUAL_DAYS, Lags
from exceedance.models.forecaster.inputs import ForecasterTraining, bounded, readings
from exceedance.models.gap_filling import interpolated, mean_present
from exceedance.monitoring.timeaxis import HOUR

# The lookback adds up: the longest lag, the imputation, the usual values and the stations' offsets.
_IMPUTED_HOURS = 48
MEMORY = REACH + _IMPUTED_HOURS + 2 * 24 * USUAL_DAYS
CITY_PERSISTENCE = 0.9
STATION_PERSISTENCE = 0.8
_OWN_SPREAD = 0.5
_LEAST_SPREAD = 0.01
_YEAR = 366 * 24 * HOUR
# A month or two of data can favour r ≡ 1 a little by chance.
_WORSE_FACTOR = 1.2


def city_signal(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The network's mean of `values` (time, station), and how many stations report and operate.

    Each station's usual offset is taken off first, so that the mean does not jump when one drops
    out. A station operates if it reports now or did at this hour on a recent day.
    """
    offsets = USUAL.mean(values - mean_present(values, 1)[:, None])
    reports = ~np.isnan(values)
    signal = mean_present(values - np.nan_to_num(offsets), 1)
    return signal, reports.sum(axis=1), (reports | ~np.isnan(offsets)).sum(axis=1)


@dataclass(frozen=True)
class HourlySeries:
    """Series on (time, series), with NaN for gaps, and what is derived from their past."""

    measured: np.ndarray
    persistence: float

    @cached_property
    def usual(self) -> np.ndarray:
        """The mean at this hour on recent days, or at nearby hours if this one is never read."""
        usual = USUAL.mean(self.measured)
        for apart in (1, 2):
            if (gaps := np.isnan(usual)).any():
                nearby = [
                    Lags(24 + side, USUAL_DAYS, 24).mean(self.measured) for side in (-apart, apart)
                ]
                usual[gaps] = mean_present(np.stack([values[gaps] for values in nearby]), 0)
        return usual

    @cached_property
    def anomaly(self) -> np.ndarray:
        return self.measured - self.usual

    @cached_property
    def age(self) -> np.ndarray:
        """Hours since the anomaly was last known: 0 where it is, infinite after two days."""
        position = np.arange(len(self.measured))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(self.anomaly), -np.inf, position))
        return np.where(position - latest <= _IMPUTED_HOURS, position - latest, np.inf)

    @cached_property
    def filled(self) -> np.ndarray:
        """With each gap imputed: the usual value plus the decaying last anomaly."""
        latest = np.arange(len(self.age))[:, None] - np.nan_to_num(self.age, posinf=0).astype(int)
        carried = np.nan_to_num(np.take_along_axis(self.anomaly, latest, axis=0))
        imputed = self.usual + self.persistence**self.age * carried
        return np.where(np.isnan(self.measured), imputed, self.measured)

    @cached_property
    def imputation_share(self) -> np.ndarray:
        """An imputed value's error variance, as a share of the anomaly's; 0 where measured."""
        return np.isnan(self.measured) * (1 - self.persistence ** (2 * self.age))

    @cached_property
    def volatility(self) -> np.ndarray:
        """The mean size of the anomaly's hourly changes, around this hour on recent days."""
        sizes = np.abs(self.anomaly - LAST.mean(self.anomaly))
        return Lags(23, USUAL_DAYS, 24).mean(
            mean_present(np.stack([sizes, LAST.mean(sizes), Lags(2).mean(sizes)]), 0)
        )


def whole_days(values: np.ndarray) -> np.ndarray:
    """Guidance on (time, series), interpolated within each day. A day with a long gap is NaN."""
    days = interpolated(values.reshape(-1, 24, values.shape[1]))
    return np.where(np.isnan(days).any(axis=1, keepdims=True), np.nan, days).reshape(values.shape)


@dataclass(frozen=True)
class NetworkSeries:
    """Whole days, after MEMORY earlier hours, as city signals and the stations' deviations.

    The pollutants are the last signals. Deviations run over pollutants, then stations.
    """

    times: pd.DatetimeIndex
    city: HourlySeries
    stations: HourlySeries
    reporting: np.ndarray  # (time, signal)
    operating: np.ndarray  # (time, signal)
    owner: np.ndarray  # (deviation,): the position of its city signal
    guidance: dict[str, np.ndarray]  # each on (time, station)
    spread_powers: np.ndarray  # (signal,)

    @classmethod
    def of(
        cls,
        training: ForecasterTraining,
        sources: list[xr.Dataset],
        first: pd.Timestamp,
        last: pd.Timestamp,
    ) -> "NetworkSeries":
        """The days from that of `first` to that of `last`."""
        ends = first.normalize() - MEMORY * HOUR, last.normalize() + 23 * HOUR
        times = pd.date_range(*ends, freq="h", unit="ns")
        found = readings(training, sources, times)
        count = len(training.pollutants)
        values = [bounded(found[s.variable], name, s) for name, s in training.signals.items()]
        guidance = {
            name: whole_days(bounded(found[signal.variable], name, signal))
            for name, signal in training.guidance.items()
            if name in training.pollutants
        }
        parts = zip(*map(city_signal, values), strict=True)
        signals, reporting, operating = map(np.column_stack, parts)
        owner = np.arange(len(values))[-count:].repeat(len(training.stations))
        deviations = np.concatenate(values[-count:], axis=1) - signals[:, owner]
        city = HourlySeries(signals, CITY_PERSISTENCE)
        stations = HourlySeries(deviations, STATION_PERSISTENCE)
        powers = np.array([signal.spread_power for signal in training.signals.values()])
        return cls(times, city, stations, reporting, operating, owner, guidance, powers)

    @cached_property
    def spreads(self) -> np.ndarray:
        """The known factor r of each error's sd: the signals', then the deviations'."""
        owners = np.unique(self.owner)
        level = Lags(1, 24 * USUAL_DAYS).mean(np.abs(self.city.measured))
        least = _LEAST_SPREAD * np.where(level > 0, level, np.nan)
        city = np.ones_like(self.city.measured)
        city[:, owners] = (
            np.hypot(self.city.volatility, least)[:, owners] ** self.spread_powers[owners]
        )
        own = self.stations.volatility.reshape(len(city), len(owners), -1)
        pooled = mean_present(own, 2)[..., None]
        mixed = pooled + _OWN_SPREAD * np.nan_to_num(own - pooled)
        stations = np.hypot(mixed.reshape(len(city), -1), least[:, self.owner])
        return np.hstack([city, stations ** self.spread_powers[self.owner]])

    @cached_property
    def changes_known(self) -> np.ndarray:
        """Where an equation's change was measured, in the order of `spreads`.

        A signal needs half of the operating stations, and a deviation another station too.
        """
        representative = (2 * self.reporting >= self.operating) & (self.reporting > 0)
        compared = (representative & (self.reporting > 1))[:, self.owner]
        known = np.hstack([representative, compared & ~np.isnan(self.stations.measured)])
        usual = np.hstack([self.city.usual, self.stations.usual])
        known[1:] &= known[:-1].copy()
        return known & ~np.isnan(usual + self.spreads)


def with_spread_powers(training: ForecasterTraining, network: xr.Dataset) -> ForecasterTraining:
    """With r ≡ 1 for a pollutant whose recent volatility predicts its errors worse than a constant.

    That is so where most readings are zero. Dividing by a volatility near zero would then make σ,
    and the paths after any more variable fortnight, absurdly large.
    """
    first = pd.Timestamp(training.first)
    last = pd.Timestamp(training.last)
    series = NetworkSeries.of(training, [network], max(first, last - _YEAR), last)
    anomaly = series.city.anomaly
    signals = dict(training.signals)
    changes = (anomaly - LAST.mean(anomaly))[series.times.slice_indexer(first, last)]
    spreads = series.spreads[series.times.slice_indexer(first, last)]
    for k, (name, signal) in enumerate(training.signals.items()):
        known = ~np.isnan(changes[:, k] + spreads[:, k])
        change = changes[known, k]
        spread = spreads[known, k]
        # A normal likelihood, in which the errors' variance is at its best value.
        relative = spread / np.exp(np.log(spread).mean()) if known.any() else spread
        if np.sum((change / relative) ** 2) > _WORSE_FACTOR * np.sum(change**2):
            signals[name] = signal.replace(spread_power=0.0)
    return training.replace(signals=signals)
