"""Readings that follow the air, but on another scale: a wrong unit or a misplaced decimal point.

A scale a thousand times too small is found with the collapses.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from exceedance.monitoring.screening.readings import (
    Fault,
    Readings,
    highest,
    lowest,
    median,
    runs,
)


class _Change(NamedTuple):
    """A run of readings that differ from the network's by a factor."""

    each: float  # the least factor of each reading
    overall: float  # the least median factor
    hours: int
    days: int


_TENFOLD = _Change(each=4, overall=6, hours=12, days=3)
# Ozone by day is so even that µg/m³ under a heading of ppb stands out.
_OZONE_TENFOLD = _Change(4, 6, 4, 2)
_OZONE_DOUBLED = _Change(1.45, 1.8, 10, 10)
_HIGH_OZONE = 300  # µg/m³


def scale_changes(readings: Readings) -> Iterator[Fault]:
    """A station that stays at a multiple of its usual share of the network's level."""
    values = readings.values
    if values.shape[1] < 2:
        return
    ozone = readings.name == "o3"
    level = median(values)[:, None] if values.shape[1] > 2 else values[:, ::-1]
    level = np.broadcast_to(level, values.shape)
    typical = median(readings.high)[:, None]
    # Near zero a ratio says nothing.
    informative = (level > (0.25 if ozone else 0.05) * typical) & (level > 0) & ~np.isnan(values)
    if ozone and readings.per_day > 1:  # after dark, ozone is depleted in valleys and streets
        informative &= readings.daytime[:, None]
    ratio = np.divide(values, level, out=np.full(values.shape, np.nan), where=informative)
    counts = readings.by_day(np.add, informative.astype(float))
    sums = readings.by_day(np.add, np.nan_to_num(ratio))
    share = readings.rolling_quantile(sums / np.where(counts > 0, counts, np.nan), 0.5)
    factor = ratio / np.where(share > 0, share, np.nan)
    tenfold = _OZONE_TENFOLD if ozone else _TENFOLD
    tests = [(tenfold, True), (tenfold, False)]
    if ozone and values.shape[1] > 3:
        tests.append((_OZONE_DOUBLED, True))
    for change, up in tests:
        marked = factor > change.each if up else factor < 1 / change.each
        for station, rows in runs(factor, marked, readings.steps(change.hours, change.days)):
            size = float(np.median(factor[rows, station]))
            far = size >= change.overall if up else 0 < size <= 1 / change.overall
            if far and _is_outlier(readings, station, rows, change, up):
                rows = _with_unjudged_hours(readings, station, rows, informative[:, station], up)
                reason = f"{size:.2g} times the station's usual share of the network's level"
                doubted = up and not ozone and readings.has_few_neighbours(rows[0], station)
                doubted &= values[rows, station].max() <= 5 * readings.high[rows[0], station]
                yield Fault("scale", station, rows, reason, change is _OZONE_DOUBLED, doubted)


def _is_outlier(
    readings: Readings, station: int, rows: np.ndarray, change: _Change, up: bool
) -> bool:
    """Whether a run lies beyond all neighbours, and beyond the station's own past.

    A hilltop above the smog, or the first station that a front reaches, does not.
    """
    run = readings.values[rows, station]
    others = readings.around(rows, station)
    if up:
        apart = run > max(1, change.each / 2) * highest(others)
        unusual = run.max() > change.each**0.5 * readings.high[rows[0], station]
        # Smoke from nearby does not rise and fall with the other stations.
        ratio = np.log(run / np.maximum(median(others), 1e-9 * run))
        unusual &= readings.name == "o3" or np.std(ratio) < 0.5
    else:
        apart = run < lowest(others) / 2
        past = readings.past(rows[0], station)
        seldom = 0.5 if readings.per_day > 1 else 0.02  # for the highest of a run
        unusual = len(past) > 0 and run.max() < np.quantile(past, seldom)
        stepped = readings.previous[rows[0], station] > change.each * run[0]
        # Ozone's step may be lost in the night.
        unusual &= stepped or (readings.name == "o3" and others.shape[1] > 1)
    return bool(unusual and apart.mean() >= 0.75)


def _with_unjudged_hours(
    readings: Readings, station: int, rows: np.ndarray, informative: np.ndarray, up: bool
) -> np.ndarray:
    """A run with the hours in and around it that could not be judged by their ratio."""
    first = rows[0]
    last = rows[-1]
    reach = readings.steps(24, 0)
    while first > max(0, rows[0] - reach) and not informative[first - 1]:
        first -= 1
    while last < min(len(informative) - 1, rows[-1] + reach) and not informative[last + 1]:
        last += 1
    span = np.arange(first, last + 1)
    own = readings.values[span, station]
    level = median(readings.around(span, station))
    return span[np.isin(span, rows) | (own > 1.5 * level if up else own < level / 2)]


def ozone_out_of_scale(readings: Readings) -> Iterator[Fault]:
    """Ozone higher than in any real episode. No neighbour is needed to detect it."""
    values = readings.values
    high = readings.high
    ceiling = 3 * highest(high)[:, None]
    least = _HIGH_OZONE / readings.unit_size if readings.unit_size else 1.5 * ceiling
    ceiling = np.maximum(ceiling, least)
    extreme = (values > ceiling) & (ceiling > 0)
    day = readings.per_day
    for station in np.flatnonzero(extreme.any(axis=0)).tolist():
        over = np.flatnonzero(extreme[:, station])
        for peaks in np.split(over, np.flatnonzero(np.diff(over) > day) + 1):
            if len(peaks) < 2 and readings.previous[peaks[0], station] < ceiling[peaks[0], 0] / 3:
                continue  # a spike
            rows = _between_steps(readings, station, peaks, ceiling[peaks[0], 0] / 3)
            reason = "beyond any episode" + readings.usual_high(peaks[0], station)
            yield Fault("scale", station, rows, reason)


def _between_steps(readings: Readings, station: int, peaks: np.ndarray, usual: float) -> np.ndarray:
    """The rows from the step up before some peaks to the step down after them."""
    series = readings.values[:, station]
    day = readings.per_day
    near = np.arange(max(0, peaks[0] - day), min(len(series), peaks[-1] + day + 1))
    near = near[~np.isnan(series[near])]
    rise = np.diff(np.log(np.maximum(series[near], 0) + 0.05 * usual), prepend=np.nan)
    up = (near <= peaks[0]) & (rise > np.log(3))
    down = (near > peaks[-1]) & (rise < -np.log(3))
    first = near[up][rise[up].argmax()] if up.any() else peaks[0]
    if down.any():
        return near[(near >= first) & (near < near[down][rise[down].argmin()])]
    lasting = peaks[-1] + day >= len(series) - 1
    return near[(near >= first) & (lasting | (near <= peaks[-1]))]
