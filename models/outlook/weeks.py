"""Paths for the rest of a year, from the same season of earlier years.

Each coming week is a week of an earlier year, at all stations together, and so has real episodes
and daily cycles. A week from k years ago is multiplied at station s by

    exp(a[k] / 2 + u[week to come, s] − u[week taken, s])

where a is the stations' mean log ratio of the last 365 days to the 365 that the week lies in, and u
a draw of how the station departs from the network, and of what is not known of the network's level.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from exceedance.models.draws import stream
from exceedance.models.gap_filling import mean_present
from exceedance.models.outlook.levels import MOST_YEARS, YEAR, month_of
from exceedance.monitoring.rounding import DEFAULT_CAPTURE

_WEEK, _LEAST_DAYS = 7, 30
# How far from its date a week may be taken: the least of these that offers a week of choices.
_REACHES = (14, 28, 45)


@dataclass(frozen=True)
class WeekPool:
    """One pollutant's earlier weeks, and for each coming week, which of them may stand for it."""

    values: np.ndarray  # (day, time of day, station), with gaps filled from similar stations
    daily: np.ndarray  # (day, station), as measured
    shifts: np.ndarray  # (years ago − 1, station): log factors, NaN for a station without data
    choices: list[np.ndarray]  # rows of (first day, years ago − 1)

    @classmethod
    def of(cls, past: np.ndarray, days_ahead: int) -> "WeekPool":
        """`past` is on (day, time of day, station), up to the first day ahead."""
        measured = ~np.isnan(past)
        daily = np.where(measured.mean(axis=1) >= DEFAULT_CAPTURE, mean_present(past, 1), np.nan)
        known = (~np.isnan(daily[-YEAR:])).sum(axis=0) >= _LEAST_DAYS
        values = _completed(past, daily).astype(np.float32)
        present = (~np.isnan(values[..., known])).sum(axis=(1, 2)) / max(
            values[0, :, known].size, 1
        )
        usable = np.convolve(present, np.ones(_WEEK) / _WEEK, "valid") >= DEFAULT_CAPTURE
        shifts = np.stack([_shift(daily, years) for years in range(1, MOST_YEARS + 1)])
        weeks = range(len(past), len(past) + days_ahead, _WEEK)
        return cls(
            values,
            daily,
            np.where(known, shifts, np.nan),
            [_choices(usable, week) for week in weeks],
        )

    @property
    def first_day_without(self) -> int | None:
        """Counted from the first day ahead: where no earlier year offers a week."""
        return next((_WEEK * w for w, each in enumerate(self.choices) if not len(each)), None)

    def paths(self, levels: np.ndarray, seed: int, batch: int) -> np.ndarray:
        """On (draw, time, station), in whole weeks. Pollutants take the same weeks if they can."""
        picks = stream(seed, "weeks", batch).random((len(self.choices), len(levels)))
        taken = [c[(u * len(c)).astype(int)] for c, u in zip(self.choices, picks, strict=True)]
        first, years = np.stack(taken).T
        middle, draws = _WEEK // 2, np.arange(len(levels))[:, None]
        then = levels[draws, month_of(first + middle - len(self.values))]
        coming = levels[:, month_of(_WEEK * np.arange(len(taken)) + middle)]
        factors = np.exp(self.shifts[years] + coming - then).astype(np.float32)
        weeks = self.values[first[..., None] + np.arange(_WEEK)]
        return (weeks * factors[:, :, None, None]).reshape(len(levels), -1, self.values.shape[-1])


def _completed(past: np.ndarray, daily: np.ndarray) -> np.ndarray:
    """Each gap from the most closely correlated station that reported, scaled to this one."""
    likeness = pd.DataFrame(daily).corr(min_periods=_LEAST_DAYS).to_numpy()
    values = past.copy()
    for station, row in enumerate(likeness):
        own = values[..., station]
        for other in np.argsort(-row)[: np.sum(row > 0)]:
            ratio = np.exp(log_ratio(daily[:, station], daily[:, other]))
            np.copyto(own, ratio * past[..., other], where=np.isnan(own))
    return values


def log_ratio(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the means over the days that both have; NaN if those are few."""
    both = ~np.isnan(first + second)
    above, below = (np.where(both, each, 0).sum(axis=0) for each in (first, second))
    enough = (both.sum(axis=0) >= _LEAST_DAYS) & (above > 0) & (below > 0)
    return np.log(np.where(enough, above, np.nan) / np.where(enough, below, 1))


def _shift(daily: np.ndarray, years: int) -> np.ndarray:
    earlier = pd.DataFrame(daily).shift((years - 1) * YEAR).to_numpy()
    ratios = log_ratio(daily[-YEAR:], earlier[-YEAR:])
    return np.full(len(ratios), np.nan_to_num(mean_present(ratios, 0)) / 2)


def _choices(usable: np.ndarray, day: int) -> np.ndarray:
    for reach in _REACHES:
        years, offset = np.mgrid[:MOST_YEARS, -reach : reach + 1].reshape(2, -1)
        first = day - (years + 1) * YEAR + offset
        good = np.isin(first, np.flatnonzero(usable))
        if good.sum() >= _WEEK:
            break
    return np.c_[first, years][good]
