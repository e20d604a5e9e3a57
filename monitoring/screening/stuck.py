"""An instrument or a logger that repeats one value."""

from collections.abc import Iterator

import numpy as np

from exceedance.monitoring.quantities import PARTICLES, POLLUTANTS
from exceedance.monitoring.screening.readings import (
    Fault,
    Readings,
    highest,
    median,
    resolution,
    runs,
)

STUCK_HOURS = 12
STUCK_DAYS = 5
_HIGH_REPEATS = 3
_CHANCE = 1e-4
_FOG = 90  # % of humidity


def stuck(readings: Readings) -> Iterator[Fault]:
    """Runs of one value that are too long, or too high, to be chance."""
    values = readings.values
    repeats = values == readings.previous
    tests = [(repeats, readings.steps(STUCK_HOURS, STUCK_DAYS))]
    if readings.name in POLLUTANTS and not readings.smoothed:
        tests.insert(0, (repeats & (values > readings.high), _HIGH_REPEATS))
    found = {}
    for marked, least in tests:
        for station, rows in runs(values, marked, least - 1):
            first = rows[0] - 1
            while np.isnan(values[first, station]):
                first -= 1
            found[station, first] = np.append(first, rows)
    # When a logger freezes, all stations repeat themselves, so none can confirm another.
    moving = values.copy()
    for (station, _), rows in found.items():
        moving[rows, station] = np.nan
    judge = _pollutant_is_stuck if readings.name in POLLUTANTS else _weather_is_stuck
    for (station, _), rows in found.items():
        others = readings.around(rows, station, values=moving)
        if judge(readings, station, rows, others):
            reason = f"the same value {len(rows):,} times running"
            if _is_at_ceiling(readings, station, rows):
                reason += ", which may be the top of the instrument's range"
                yield Fault("stuck", station, rows, reason, doubted=True)
            else:
                certain = _is_certain(readings, station, rows, others)
                yield Fault("stuck", station, rows, reason, certain)


def _is_at_ceiling(readings: Readings, station: int, rows: np.ndarray) -> bool:
    """Whether dust or smoke may saturate an instrument: the values around are high too."""
    series = readings.values[:, station]
    high = readings.high[rows[0], station]
    value = series[rows[0]]
    past = readings.past(rows[0], station)
    if readings.name not in PARTICLES or value <= high or (past > value).any():
        return False
    after = next(readings.following(rows[-1] + 1, station), None)
    ends = np.array([readings.previous[rows[0], station], series[after] if after else np.nan])
    return len(rows) <= readings.steps(72, 3) and bool((ends > min(1.5 * high, value / 2)).any())


def frozen(readings: Readings) -> Iterator[Fault]:
    """A logger that sends the same hour again and again, up to the end of the data."""
    values = readings.values
    if readings.smoothed:
        return
    repeats = values == readings.previous
    present = ~np.isnan(values)
    changes = np.flatnonzero((present & ~repeats).any(axis=1))
    rows = np.arange(changes[-1] + 1 if len(changes) else len(values), len(values))
    informative = values[rows] > 0.1 * readings.high[rows]  # low values repeat by themselves
    distinct = len(np.unique(values[rows][informative]))
    if min(len(rows), distinct) >= _HIGH_REPEATS and informative.sum() >= STUCK_HOURS:
        for station in np.flatnonzero(present[rows].any(axis=0)):
            yield Fault("stuck", int(station), rows, "every station repeats itself", certain=True)


def _is_certain(readings: Readings, station: int, rows: np.ndarray, others: np.ndarray) -> bool:
    """Whether a run is so long that it is a fault whatever the neighbours read."""
    high = readings.values[rows[0], station] > readings.high[rows[0], station]
    frozen = np.isnan(others).all(axis=1).mean() > 0.5
    lasting = next(readings.following(rows[-1] + 1, station), None) is None
    if lasting and (high or frozen):  # a forecast would start from it
        return len(rows) >= readings.steps(STUCK_HOURS, STUCK_DAYS)
    return len(rows) >= readings.steps(24 if high or frozen else 48, 10)


def _pollutant_is_stuck(
    readings: Readings, station: int, rows: np.ndarray, others: np.ndarray
) -> bool:
    value = readings.values[rows[0], station]
    high = readings.high[rows[0], station]
    if value <= max(0, 0.05 * high):
        return False  # clean air at the detection limit; zeros have a rule of their own
    past = readings.past(rows[0], station)
    if value < high and value <= 3 * resolution(past):
        return False  # likewise, where it is rounded to one of the instrument's first steps
    if value > high and not readings.smoothed and len(rows) < readings.steps(24, 5):
        # A peak changes by some tenths from one reading to the next, so it seldom repeats.
        chance = min(1, 3 * resolution(past) / value) ** (len(rows) - 1)
        # An instrument at the top of its range in a dust storm is right as far as it goes.
        nearby = highest(others)
        long = len(rows) >= STUCK_HOURS
        if np.isnan(nearby).all():
            climbed = readings.previous[rows[0], station] > 0.5 * value
            return chance < _CHANCE and (long or not climbed)
        return chance < _CHANCE and np.mean(nearby >= (0.8 if long else 0.5) * value) < 0.5
    if len(past) and value <= np.quantile(past, 0.1):
        return False
    if len(rows) < _needed(readings, past, past > 0.15 * high, STUCK_HOURS):
        return False
    level = median(others)
    level = level[~np.isnan(level)]
    if len(rows) >= readings.steps(24, 10) or not len(level):
        return True
    return bool(np.mean((level > 2 * value) | (level < value / 2)) > 0.5)


def _weather_is_stuck(
    readings: Readings, station: int, rows: np.ndarray, others: np.ndarray
) -> bool:
    value = readings.values[rows[0], station]
    past = readings.past(rows[0], station)
    if readings.name == "humidity" and value >= _FOG:
        return len(rows) >= readings.steps(48, 10) and bool(np.mean(highest(others) < 80) > 0.5)
    if readings.name == "wind_speed" and (not len(past) or value <= np.quantile(past, 0.5)):
        return len(rows) >= readings.steps(72, 5)  # a calm
    # Overcast days and melting snow hold the weather still for half a day.
    return len(rows) >= _needed(readings, past, past != value, 2 * STUCK_HOURS)


def _needed(readings: Readings, past: np.ndarray, informative: np.ndarray, hours: int) -> int:
    """The length of a stuck run. Coarse rounding and running means repeat by themselves."""
    repeated = (past[1:] == past[:-1])[informative[1:]]
    share = repeated.mean() if len(repeated) else 0
    if share > 0.7:
        return readings.steps(240, 30)
    if share > 0.3 or readings.smoothed:
        return readings.steps(72, 15)
    return readings.steps(hours, STUCK_DAYS)
