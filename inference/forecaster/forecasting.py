"""The paths of `NetworkForecaster`: the days are drawn, and hourly paths are rescaled to them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from exceedance.core.errors import warn
from exceedance.inference.forecaster.day_draws import DayDraws
from exceedance.inference.forecaster.guidance import ForecastGuidance
from exceedance.inference.forecasting.request import ForecastRequest
from exceedance.models.draws import hour_numbers, stream
from exceedance.models.forecaster import inputs
from exceedance.models.forecaster.days.draws import ComingDay
from exceedance.models.forecaster.days.horizons import DAYS_AHEAD
from exceedance.models.forecaster.days.origin import coming_days
from exceedance.models.forecaster.days.series import DailySeries
from exceedance.models.forecaster.design import RECENT, Estimates, ForecasterDesign
from exceedance.models.forecaster.history import REACH, days_between
from exceedance.models.forecaster.hours.parameters import Parameters
from exceedance.models.forecaster.hours.paths import HourlyPaths
from exceedance.models.forecaster.hours.series import NetworkSeries
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.forecaster.rescaling import rescaled
from exceedance.models.transforms import concentrations
from exceedance.monitoring.timeaxis import DAY, HOUR

# Paths are made in batches, one for each of this many posterior draws.
BATCH = 200
# Paths of more values than this are lazy.
_EAGER_VALUES = 2**25
# After a longer gap, paths start at the last reading and not from imputed values.
_LONGEST_IMPUTED = 12 * HOUR


@dataclass(frozen=True)
class Origin:
    """What all paths from one start share."""

    training: ForecasterTraining
    key: int  # of the random numbers
    days: DayDraws
    coming: list[ComingDay | None]
    hours: HourlyPaths | None
    asked: slice  # of the steps from the origin on

    def paths(self, draws: int, seed: int) -> Any:
        """On (pollutant, draw, time, station): in memory, or lazy if they are large."""
        training = self.training
        numbers = range(-(-draws // BATCH))
        steps = self.asked.stop - self.asked.start
        shape = len(training.pollutants), BATCH, steps, len(training.stations)
        if len(numbers) * np.prod(shape) <= _EAGER_VALUES:
            return np.concatenate([self.batch(seed, n) for n in numbers], axis=1)[:, :draws]
        batch = dask.delayed(self.batch, traverse=False)
        batches = [da.from_delayed(batch(seed, n), shape, np.float32) for n in numbers]
        return da.concatenate(batches, axis=1)[:, :draws]

    def batch(self, seed: int, number: int) -> np.ndarray:
        """BATCH paths."""
        coming = [day for day in self.coming if day]
        departures = self.days.departures(coming, seed, self.key, number)
        drawn = (day.roots(self.days.days, *v) for day, v in zip(coming, departures, strict=True))
        if self.hours is None:
            roots = np.concatenate([stations for stations, _ in drawn], axis=2)
        else:
            paths = self._rescaled(self.hours, drawn, stream(seed, "hours", self.key, number))
            roots = np.concatenate(list(paths)).transpose(1, 3, 0, 2)
        pairs = zip(roots[:, :, self.asked], self.training.powers, strict=True)
        return np.stack([concentrations(*pair) for pair in pairs], dtype=np.float32)

    def _rescaled(
        self, hours: HourlyPaths, drawn: Iterator[tuple[np.ndarray, np.ndarray]], rng: Any
    ) -> Iterator[np.ndarray]:
        """Each day's roots on (hour, pollutant, station, draw)."""
        before = None
        for day, paths in zip(self.coming, hours.days(rng), strict=True):
            moved = paths.copy()
            for p, (summaries, blocks) in enumerate(zip(*next(drawn), strict=True) if day else ()):
                if (known := ~np.isnan(summaries[0, 0])).any():
                    moved[:, p, known] = rescaled(
                        paths[:, p, known],
                        np.moveaxis(summaries[..., known], 0, -1),
                        blocks.T,
                        None if before is None else (before[0][p, known], before[1][p, known]),
                        hours.shares[p, known],
                        self.training.powers[p],
                        self.days.weight,
                    )
            before = paths[-1], moved[-1]
            yield np.where(hours.monitored[..., None], moved, np.nan)


def origin_of(
    estimates: Estimates,
    days: DayDraws,
    hours: Parameters | None,
    request: ForecastRequest,
    network: xr.Dataset,
) -> Origin:
    """`network` is as the user gave it, with any weather that guidance can be compared with."""
    training = estimates.training
    times = request.times
    step = estimates.training.step
    origin = times[0]
    if origin - request.latest > max(_LONGEST_IMPUTED, step):
        origin = request.latest + step
    history = [
        each.sel(time=slice(None, origin - step))
        for each in (estimates.groups[RECENT], request.known)
    ]
    _warn_beyond_bounds(training, history, origin)
    _warn_beyond_skill(origin, times)
    span = days_between(origin - REACH, times[-1])
    guidance = ForecastGuidance.of(
        estimates, request.archive, span, origin, request.issued_by, network
    )
    # Today's last hours hardly depend on its guidance, so a latest run without it is no fault.
    guidance.warn_of_gaps(estimates, times[0 if training.daily else min(len(times) // 2, 8) :])
    series = DailySeries.of(training, history, span[span <= origin])
    count = len(span) - len(series.days) + 1
    coming = coming_days(estimates.days, series, origin.hour, count, guidance.runs, guidance.errors)
    paths = None
    if hours is not None:
        sources = history if guidance.hourly is None else [*history, guidance.hourly]
        hourly = NetworkSeries.of(training, sources, origin, times[-1])
        paths = HourlyPaths.of(estimates.hours.dynamics, hours, hourly, origin.hour)
    first = (times[0] - origin) // step
    key = int(hour_numbers(pd.DatetimeIndex([origin]))[0])
    return Origin(training, key, days, coming, paths, slice(first, first + len(times)))


@threadpool_limits.wrap(limits=1, user_api="blas")
def one_day_ahead(design: ForecasterDesign, days: DayDraws, draws: int, seed: int) -> np.ndarray:
    """A daily network's one-step draws, on (pollutant, draw, time, station)."""
    series = design.series
    found = []
    keys = hour_numbers(design.times).tolist()
    for row, key in zip(series.days.get_indexer(design.times), keys, strict=True):
        rows = slice(max(row - REACH // DAY, 0), row + 1)
        known = replace(
            series, days=series.days[rows], roots=series.roots[rows], signals=series.signals[rows]
        )
        runs = None if design.runs is None else design.runs.reindex(day=known.days.values)
        coming = coming_days(days.days, known, 0, 1, runs)
        found.append(
            Origin(design.training, key, days, coming, None, slice(0, 1)).paths(draws, seed)
        )
    return np.concatenate(found, axis=2)


def _warn_beyond_skill(origin: pd.Timestamp, times: pd.DatetimeIndex) -> None:
    # The first hours of a day only finish the running means of the day before.
    beyond = origin.normalize() + (DAYS_AHEAD + 1) * DAY
    if times[-1] >= beyond + (8 * HOUR if times.freq == "h" else 0 * HOUR):
        warn(
            f"From {max(beyond, times[0]):%Y-%m-%d} on, more than {DAYS_AHEAD} days after the "
            "data's last, the forecast is little more than the season's usual."
        )


def _warn_beyond_bounds(
    training: ForecasterTraining, sources: list[xr.Dataset], origin: pd.Timestamp
) -> None:
    times = pd.date_range(origin - DAY, origin, freq=training.step, inclusive="left", unit="ns")
    found = inputs.readings(training, sources, times)
    for name, signal in training.signals.items():
        values = found[signal.variable]
        excess = np.abs(
            inputs.transformed(values, name, signal) - inputs.bounded(values, name, signal)
        )
        if (excess > 0).any():
            warn(
                f"{name} reached {values.flat[np.nanargmax(excess)]:g} in the last day, far beyond "
                "all that the fit has seen. It counts as less extreme. Check the instrument."
            )
