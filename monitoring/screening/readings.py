"""One variable's readings, with what the rules compare them to: the past and the neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.geography import distances_km, unlocated_stations

PAST_DAYS = 56
_LEAST_DAYS = 7
_NEIGHBOURS = 40
_CLOSE = 0.3


@dataclass(frozen=True)
class Fault:
    """Readings of one station that are suspect for one reason."""

    kind: str
    station: int
    rows: np.ndarray
    reason: str
    certain: bool = False  # agreeing neighbours can make it doubtful, but not valid
    doubted: bool = False  # it could be real, so the values are kept
    factor: float | np.ndarray = 0  # by which doubted readings would be wrong; 0 if not known

    def part(self, kept: np.ndarray) -> "Fault":
        """With only some of its rows."""
        factor = np.broadcast_to(self.factor, self.rows.shape)
        return replace(self, rows=self.rows[kept], factor=factor[kept])


@dataclass
class Readings:
    """A variable on (time, station). Each rule sees it without the faults found before."""

    name: str
    values: np.ndarray
    times: pd.DatetimeIndex
    per_day: int  # 24 or 1
    neighbours: np.ndarray  # on (station, rank)
    unit_size: float | None  # the size of its unit, in µg/m³ or the metric unit
    smoothed: bool = False  # a running mean
    other_fraction: np.ndarray | None = None  # the other size of particles

    @cached_property
    def days(self) -> np.ndarray:
        """Each row's day, counted from 0."""
        days = self.times.to_numpy().astype("datetime64[D]").astype(int)
        return days - days[0]

    @cached_property
    def daytime(self) -> np.ndarray:
        """The rows from late morning to afternoon, when the air is well mixed."""
        return (self.times.hour >= 11) & (self.times.hour <= 17)

    def remove(self, faults: list[Fault]) -> None:
        """Blank the faults, so that they are not used to judge other readings."""
        for fault in faults:
            self.values[fault.rows, fault.station] = np.nan
        if faults:
            self.__dict__.pop("high", None)
            self.__dict__.pop("previous", None)

    def steps(self, hours: int, days: int) -> int:
        """A length in rows, for hourly or for daily data."""
        return days if self.per_day == 1 else hours

    def by_day(self, reduce: np.ufunc, values: np.ndarray) -> np.ndarray:
        """`values` reduced over each day, on (day, station)."""
        return reduce.reduceat(values, np.flatnonzero(np.diff(self.days, prepend=-1)), axis=0)

    def rolling_quantile(self, daily: np.ndarray, quantile: float) -> np.ndarray:
        """A quantile of `daily` over the weeks before each row's day.

        It is carried through an outage. The first week, which has no past, is compared with itself.
        """
        table = pd.DataFrame(daily)
        past = table.rolling(PAST_DAYS, min_periods=_LEAST_DAYS).quantile(quantile, "lower")
        usual = past.shift().bfill(limit=_LEAST_DAYS).ffill().bfill().to_numpy()
        if np.isnan(usual).any():
            few = table.shift().expanding().quantile(quantile, "lower").bfill().to_numpy()
            usual = np.where(np.isnan(usual), few, usual)
        return usual[self.days]

    @cached_property
    def high(self) -> np.ndarray:
        """The station's usual high: the rolling 90th percentile of its daily maxima."""
        return self.rolling_quantile(self.by_day(np.fmax, self.values), 0.9)

    @cached_property
    def previous(self) -> np.ndarray:
        """The station's last reading before each row."""
        rows = np.arange(len(self.values))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(self.values), 0, rows), axis=0)
        previous = np.full(self.values.shape, np.nan)
        previous[1:] = np.take_along_axis(self.values, latest[:-1], axis=0)
        return previous

    def usual_high(self, row: int, station: int) -> str:
        """The usual high as the end of a reason, if there is one."""
        high = self.high[row, station]
        return "" if np.isnan(high) else f", where the usual high is {high:.4g}"

    def has_recent_reading(self, row: int, station: int) -> bool:
        """Whether the station reported shortly before a row, so that a jump means something."""
        return not np.isnan(self.values[max(0, row - self.steps(6, 3)) : row, station]).all()

    def has_few_neighbours(self, row: int, station: int) -> bool:
        """A local plume can last for days, and a single neighbour may lie outside a wide one."""
        return (
            self.per_day == 1 or np.isfinite(self.values[row, self.neighbours[station]]).sum() < 2
        )

    def compare_with_neighbours(
        self, fault: Fault, references: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of a fault's readings the neighbours confirm, and which they make only doubtful.

        It takes two neighbours, or the only one. They confirm a reading within a factor of two of
        theirs. Above the usual high, values are also compared as multiples of each station's usual
        high, so that a background site can confirm a roadside one. A reading is doubtful if they
        are within 30% of it or have an episode themselves.
        """
        rows = fault.rows
        station = fault.station
        own = self.values[rows, station, None]
        others = self.around(rows, station, values=references)
        high = self.high[rows, station, None]
        highs = self.around(rows, station, values=self.high)
        needed = np.clip((~np.isnan(others)).sum(axis=1), 1, 2)
        close = (np.abs(others - own) <= _CLOSE * own + 1e-9 * np.abs(own)).sum(axis=1) >= needed
        slack = 0.02 * np.nan_to_num(high)
        agree = (others <= 2 * own + slack) & (own <= 2 * others + slack)
        # Ozone is alike over a whole region, so it is compared without scaling.
        raised = (own > high) & (highs > 0) & (self.name != "o3")
        agree |= raised & (2 * others * high >= own * highs)
        episode = raised & (others >= 2 * highs)
        confirmed = (agree.sum(axis=1) >= needed) & (not fault.certain)
        return confirmed, close | (episode.sum(axis=1) >= needed)

    def past(self, row: int, station: int) -> np.ndarray:
        """The station's readings in the weeks before a row."""
        past = self.values[max(0, row - PAST_DAYS * self.per_day) : row, station]
        return past[~np.isnan(past)]

    def around(
        self, rows: np.ndarray, station: int, reach: int = 0, values: np.ndarray | None = None
    ) -> np.ndarray:
        """The neighbours' readings within `reach` rows, on (row, reading)."""
        values = self.values if values is None else values
        near = np.clip(rows[:, None] + np.arange(-reach, reach + 1), 0, len(values) - 1)
        return values[near[:, :, None], self.neighbours[station]].reshape(len(rows), -1)

    def following(self, row: int, station: int) -> Iterator[int]:
        """The rows with a reading, from `row` on."""
        series = self.values[:, station]
        return (later for later in range(row, len(series)) if not np.isnan(series[later]))


def nearest_stations(network: xr.Dataset) -> np.ndarray:
    """Each station's neighbours: in a city all others, in a large network the nearest."""
    order = np.arange(network.sizes["station"])
    apart = np.abs(order[:, None] - order).astype(float)
    if len(order) > _NEIGHBOURS + 1 and not unlocated_stations(network):
        apart = distances_km(network)
    np.fill_diagonal(apart, -1)
    return np.argsort(apart, axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1]


def runs(
    values: np.ndarray, marked: np.ndarray, least: int = 1
) -> Iterator[tuple[int, np.ndarray]]:
    """(station, rows) of each run of at least `least` marked readings. Gaps do not end a run."""
    for station in np.flatnonzero(marked.sum(axis=0) >= least):
        rows = np.flatnonzero(~np.isnan(values[:, station]))
        edges = np.flatnonzero(np.diff(marked[rows, station], prepend=False, append=False))
        starts = edges[::2]
        ends = edges[1::2]
        long = ends - starts >= least
        for start, end in zip(starts[long], ends[long], strict=True):
            yield int(station), rows[start:end]


def resolution(values: np.ndarray) -> float:
    """The smallest step between values: what they were rounded to."""
    steps = np.diff(np.unique(values))
    return float(steps.min()) if len(steps) else 0.0


def highest(values: np.ndarray) -> np.ndarray:
    """Each row's highest value, or NaN."""
    return np.fmax.reduce(values, axis=1, initial=np.nan)


def lowest(values: np.ndarray) -> np.ndarray:
    """Each row's lowest value, or NaN."""
    return np.fmin.reduce(values, axis=1, initial=np.nan)


def median(values: np.ndarray) -> np.ndarray:
    """Each row's median, or NaN. Unlike `np.nanmedian` it is quick, and silent on empty rows."""
    if not values.shape[1]:
        return np.full(len(values), np.nan)
    ordered = np.sort(values, axis=1)
    count = (~np.isnan(values)).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
