"""Paths for the rest of a year, from the same season of earlier years.

Each coming month is a run of days of an earlier year, at all stations together, and so has real
episodes and daily cycles. At each station it is scaled to a draw of the month's mean.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from exceedance.models.draws import stream
from exceedance.models.gap_filling import mean_present
from exceedance.models.outlook.levels import MOST_YEARS, YEAR, floored, month_of
from exceedance.monitoring.rounding import DEFAULT_CAPTURE

_LEAST_DAYS = 30
_LEAST_CHOICES = 7
# How far from its date a month may be taken: the least of these that offers enough choices.
_REACHES = (14, 28, 45)


@dataclass(frozen=True)
class MonthPool:
    """One pollutant's earlier days, and for each coming month, the runs to resample from."""

    values: np.ndarray  # (day, time of day, station), with gaps filled from similar stations
    daily: np.ndarray  # (day, station), as measured
    filled_daily: np.ndarray  # the same of `values`
    known: np.ndarray  # whether each station has enough days in the last year
    lengths: np.ndarray  # of the coming months
    choices: list[np.ndarray]  # the first days of each one's runs

    @classmethod
    def of(cls, past: np.ndarray, days_ahead: int, peaks: bool) -> "MonthPool":
        """`past` is on (day, time of day, station), up to the first day ahead.

        With `peaks`, a day's value is the mean of its highest third, and not of all its hours.
        """
        daily = _days(past, peaks)
        known = (~np.isnan(daily[-YEAR:])).sum(axis=0) >= _LEAST_DAYS
        values = np.where(known, _completed(past, daily), np.nan).astype(np.float32)
        present = (~np.isnan(values)).mean(axis=1).sum(axis=1) / max(int(known.sum()), 1)
        months = month_of(np.arange(2 * YEAR))
        lengths = np.bincount(months)[: months[days_ahead - 1] + 1]
        starts = len(past) + np.cumsum(lengths) - lengths
        choices = [_choices(present, *month) for month in zip(starts, lengths, strict=True)]
        return cls(values, daily, _days(values, peaks), known, lengths, choices)

    @property
    def first_day_without(self) -> int | None:
        """Counted from the first day ahead: where no earlier year offers a month."""
        empty = [month for month, each in enumerate(self.choices) if not len(each)]
        return int(self.lengths[: empty[0]].sum()) if empty else None

    def paths(self, means: np.ndarray, seed: int, batch: int) -> np.ndarray:
        """On (draw, time, station), in whole months. Pollutants take the same days if they can."""
        picks = stream(seed, "months", batch).random((len(self.choices), len(means)))
        months = []
        for month, (choices, length) in enumerate(zip(self.choices, self.lengths, strict=True)):
            first = choices[(picks[month] * len(choices)).astype(int)]
            days = first[:, None] + np.arange(length)
            runs = self.values[days].reshape(len(means), -1, len(self.known))
            factors = means[:, month] / floored(
                mean_present(self.filled_daily[days], 1), self.daily
            )
            months.append(runs * np.nan_to_num(factors, nan=1).astype(np.float32)[:, None])
        return np.concatenate(months, axis=1)


def _days(values: np.ndarray, peaks: bool) -> np.ndarray:
    enough = (~np.isnan(values)).mean(axis=1) >= DEFAULT_CAPTURE
    if peaks:
        values = -np.sort(-values, axis=1)[:, : -(-values.shape[1] // 3)]
    return np.where(enough, mean_present(values, 1), np.nan)


def _completed(past: np.ndarray, daily: np.ndarray) -> np.ndarray:
    """Each gap from the most closely correlated station that reported, scaled to this one."""
    correlations = pd.DataFrame(daily).corr(min_periods=_LEAST_DAYS).to_numpy()
    values = past.copy()
    for station, row in enumerate(correlations):
        own = values[..., station]
        for other in np.argsort(-row)[: np.sum(row > 0)]:
            both = daily[:, [station, other]]
            sums = both[~np.isnan(both).any(axis=1)].sum(axis=0)
            if (sums > 0).all():
                np.copyto(own, sums[0] / sums[1] * past[..., other], where=np.isnan(own))
    return values


def _choices(present: np.ndarray, day: int, length: int) -> np.ndarray:
    """The runs with enough values that start about a whole number of years before `day`."""
    usable = np.convolve(present, np.ones(length) / length, "valid") >= DEFAULT_CAPTURE
    for reach in _REACHES:
        first = np.add.outer(day - YEAR * np.arange(1, MOST_YEARS + 1), range(-reach, reach + 1))
        first = first[np.isin(first, np.flatnonzero(usable))]
        if len(first) >= _LEAST_CHOICES:
            break
    return first
