"""Levels that are far from those of the other stations or of the past.

A wrong factor or a drifting instrument gives them, but so do a cold front and a busy road. So they
are kept as doubtful, and each fault carries the factor by which it would be wrong.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from exceedance.monitoring.screening.readings import PAST_DAYS, Fault, Readings, median, runs

_STEP = 5  # the least factor of a step
_STEP_OF_FEW = 7  # the same, with one or two stations
_LOW = 0.15  # of the usual high, which a tenth of the true values seldom reaches
_WEEK = 7
_EARLIER = 42  # days back to the weeks that a slow drift has not yet reached


class _Comparison(NamedTuple):
    """Daily levels over what is expected, and how far and how long they must be off."""

    ratios: np.ndarray  # on (day, station), or with one column for the network
    low: float
    high: float
    days: int
    what: str


def common_steps(readings: Readings) -> Iterator[Fault]:
    """All stations rising or falling by a large factor at once, until they are back."""
    values = readings.values
    high = readings.high
    level = median(values / np.where(high > 0, high, np.nan))
    rows = np.flatnonzero(~np.isnan(level))
    # Ozone doubles in a morning's hour, and halves in an evening's.
    hours = readings.times.hour.to_numpy() % readings.per_day
    usual = _usual_by_hour(level, readings.days, hours)
    anomaly = (level / usual[readings.days, hours])[rows]
    steps = anomaly[1:] / np.where(anomaly[:-1] > 0, anomaly[:-1], np.nan)
    least = float(_STEP)
    if readings.per_day > 1 and (steps > 0).any():  # noisy hours take large steps by themselves
        least = max(least, np.exp(8 * np.median(np.abs(np.log(steps[steps > 0])))))
    resumed = 0
    for at in np.flatnonzero((steps <= 1 / least) | (steps >= least)):
        row = rows[at + 1]
        step = max(0, steps[at])
        if row < resumed or not _is_common(readings, row, step, level[[rows[at], row]]):
            continue
        later = rows[at + 1 : at + 1 + _EARLIER * readings.per_day]
        since = level[later] / usual[readings.days[row], hours[later]]
        if step < 1:
            back = (since > min(anomaly[at] / 2, 1)) & (level[later] > _LOW)
        else:
            back = (since < max(2 * anomaly[at], 1)) & (level[later] < 1)
        lasting = later[: 1 + back[1:].argmax() if back[1:].any() else None]
        resumed = lasting[-1] + 2  # the way back is a step too
        doubted = not _is_ozone_at_a_tenth(readings, row)
        reason = f"{step:.2g} times what it was, at once and at every station"
        for station in np.flatnonzero(np.isfinite(values[lasting]).any(axis=0)).tolist():
            yield Fault("scale", station, lasting, reason, doubted=doubted, factor=step)


def _usual_by_hour(level: np.ndarray, days: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """The level's median over the two weeks before, on (day, hour of day)."""
    table = np.full((days.max() + 1, hours.max() + 1), np.nan)
    table[days, hours] = level
    usual = pd.DataFrame(table).rolling(2 * _WEEK, min_periods=3).median().shift().ffill().bfill()
    return np.fmax(usual.fillna(1).to_numpy(), 0.01)


def _is_common(readings: Readings, row: int, step: float, levels: np.ndarray) -> bool:
    """Whether nearly all stations share a step, between levels that are more than noise."""
    now = readings.values[row]
    before = readings.previous[row]
    both = np.flatnonzero(np.isfinite(now) & (before > 0))
    both = (
        both[[readings.has_recent_reading(row, station) for station in both.tolist()]]
        if len(both)
        else both
    )
    if not len(both):
        return False
    ratios = now[both] / before[both]
    few = len(both) < 3
    if few and 1 / _STEP_OF_FEW < step < _STEP_OF_FEW:
        return False
    if step < 1:
        return bool(levels[0] > (0.3 if few else 0.1) and np.mean(ratios < 1 / 3) >= 0.75)
    return bool(levels[1] > 1 and np.mean(ratios > 3) >= 0.75)


def _is_ozone_at_a_tenth(readings: Readings, row: int) -> bool:
    """No evening and no storm leaves every station with just a tenth of its ozone in one hour."""
    now = readings.values[row]
    before = readings.previous[row]
    fell = (now * 7 < before) & (now * 16 > before) & (before > _LOW * readings.high[row])
    together = fell.sum() >= max(4, 0.7 * np.isfinite(now).sum())
    return bool(together and readings.name == "o3" and readings.per_day > 1)


def far_levels(readings: Readings) -> Iterator[Fault]:
    """Days on which a station's level, or the network's, is a multiple of what is expected."""
    daily = _daily_levels(readings)
    pair = daily.shape[1] == 2
    share = daily / (daily[:, ::-1] if pair else median(daily)[:, None])
    network = median(daily / median(daily.T))[:, None]
    past = pd.DataFrame(network).rolling(PAST_DAYS, min_periods=2 * _WEEK)
    lowest = past.min().shift().to_numpy()
    usual = past.median().shift().to_numpy()
    # Far from roads there is little NO₂, and of two stations the higher one is named.
    low_side = 0 if readings.name == "no2" or pair else 1 / 3
    comparisons = (
        _Comparison(share / _earlier(share), 1 / 2.5, 2.5, 3, "its share of two months before"),
        _Comparison(share, low_side, 2.5, _WEEK, "the other stations' level"),
        _Comparison(
            network / np.where(network < lowest / 2, usual, network), 1 / 5, np.inf, 1,
            "the usual level, at every station",
        ),
        _Comparison(
            network / _earlier(network), 1 / 4, 4, 3,
            "the level of two months before, at every station",
        ),
    )  # fmt: skip
    for comparison in comparisons:
        yield from _far_days(readings, comparison)


def _far_days(readings: Readings, comparison: _Comparison) -> Iterator[Fault]:
    shape = len(comparison.ratios), readings.values.shape[1]
    ratios = pd.DataFrame(comparison.ratios)
    factors = ratios if comparison.days == 1 else ratios.rolling(_WEEK, min_periods=4).median()
    # A day that has only begun is like the day before.
    own, weekly = (np.broadcast_to(x.ffill(limit=1).to_numpy(), shape) for x in (ratios, factors))
    for far, is_back in (
        (weekly >= comparison.high, own < 1.25),
        (weekly <= comparison.low, own > 0.8),
    ):
        for station, days in runs(weekly, far, comparison.days):
            # The weekly median lags, so leave out the days that are back to normal.
            rows = np.flatnonzero(np.isin(readings.days, days[~is_back[days, station]]))
            if len(rows):
                factor = weekly[readings.days[rows], station]
                reason = f"{factor[-1]:.2g} times {comparison.what}"
                yield Fault("level", station, rows, reason, doubted=True, factor=factor)


def _daily_levels(readings: Readings) -> np.ndarray:
    """Each day's mean, where it has half its hours. Ozone's is of the well-mixed afternoon."""
    values = readings.values
    hours = readings.per_day
    if readings.name == "o3" and hours > 1:
        values = np.where(readings.daytime[:, None], values, np.nan)
        hours = 7
    counts = readings.by_day(np.add, np.isfinite(values).astype(float))
    sums = readings.by_day(np.add, np.nan_to_num(values))
    return np.where((2 * counts >= hours) & (sums > 0), sums / np.maximum(counts, 1), np.nan)


def _earlier(daily: np.ndarray) -> np.ndarray:
    """The median of the four weeks that ended six weeks before each day."""
    weeks = pd.DataFrame(daily).rolling(4 * _WEEK, min_periods=_WEEK).median()
    return weeks.shift(_EARLIER).to_numpy()
