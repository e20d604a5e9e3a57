"""Jumps that are not upward spikes: a concentration that drops out, and jumps of the weather."""

from collections.abc import Callable, Iterator
from itertools import takewhile

import numpy as np

from exceedance.monitoring.screening.readings import Fault, Readings, highest, lowest, median

# More than a front or a thunderstorm brings in an hour, in °C and hPa.
_MAX_JUMPS = {"temperature": 12, "dew_point": 20, "pressure": 18}
_DROP = 6


def drops(readings: Readings) -> Iterator[Fault]:
    """Readings that lose a digit, while the neighbours do not change."""
    values = readings.values
    previous = readings.previous
    high = readings.high
    fallen = (values * _DROP < previous) & (previous >= 0.4 * high) & (previous > 0)
    for row, station in np.argwhere(fallen):
        rows = _dropped_rows(readings, row, station)
        if len(rows) and readings.has_recent_reading(row, station):
            least = lowest(readings.around(rows[:1], station))[0]
            reason = f"down from {previous[row, station]:g}, and no neighbour is below {least:g}"
            yield Fault("drop", station, rows, reason)


def _dropped_rows(readings: Readings, row: int, station: int) -> np.ndarray:
    series = readings.values[:, station]
    reach = readings.steps(1, 0)
    before = readings.previous[row, station]
    none = np.empty(0, dtype=int)
    others = readings.around(np.array([row]), station)
    if (~np.isnan(others)).sum() < 2 or _other_fraction_fell(readings, row, station):
        return none
    if lowest(others)[0] < max(
        before / 4, readings.steps(0, 1) * 0.4 * readings.high[row, station]
    ):
        return none
    rows: list[int] = []
    for later in readings.following(row, station):
        least = lowest(readings.around(np.array([later]), station, reach))[0]
        if not least > readings.steps(3, _DROP) * series[later]:
            # Real clean spells end gradually. A fault ends as suddenly as it began.
            recovered = rows and series[later] > max(3 * series[rows[-1]], before / 4)
            return np.array(rows) if recovered else none
        rows.append(later)
    return np.array(rows)


def _other_fraction_fell(readings: Readings, row: int, station: int) -> bool:
    """Whether the station's other size of particles fell too."""
    other = readings.other_fraction
    return other is not None and bool(other[row, station] < other[row - 1, station] / 2)


def weather_jumps(readings: Readings) -> Iterator[Fault]:
    """Jumps of temperature or pressure, up or down, until the readings come back."""
    values = readings.values
    previous = readings.previous
    jump = _MAX_JUMPS[readings.name] * readings.steps(1, 2) / (readings.unit_size or 1)
    changes = np.abs(values - previous)
    jump = float(np.fmax(jump, 6 * median(changes.reshape(1, -1))[0]))  # where it varies more
    onsets = np.argwhere(changes > jump)
    if not len(onsets):
        return
    low = readings.rolling_quantile(readings.by_day(np.fmin, values), 0.1)
    resumed = np.full(values.shape[1], -1)
    for row, station in onsets:
        usual = low[row, station], readings.high[row, station]
        if row > resumed[station] and len(
            rows := _outlying_rows(readings, row, station, usual, jump)
        ):
            # The way back is a jump too.
            resumed[station] = next(readings.following(rows[-1] + 1, station), len(values))
            reason = f"a leap from {previous[row, station]:g}"
            if not np.isnan(usual).any():
                reason += f", where {usual[0]:.4g} to {usual[1]:.4g} is usual"
            yield Fault("spike", station, rows, reason)


def _outlying_rows(
    readings: Readings, row: int, station: int, usual: tuple[float, float], jump: float
) -> np.ndarray:
    """The rows, from a jump on, that lie far from the neighbours or from the usual range."""

    def distances(row: int) -> tuple[float, float]:
        value = readings.values[row, station]
        others = readings.around(np.array([row]), station)
        others = others[:, others[0] != value]  # stations may share one weather mast
        beyond = max(value - usual[1], usual[0] - value)
        return beyond, max(value - highest(others)[0], lowest(others)[0] - value)

    def lasting(holds: Callable[[int], bool]) -> np.ndarray:
        return np.array(list(takewhile(holds, readings.following(row, station))), dtype=int)

    size = abs(readings.values[row, station] - readings.previous[row, station])
    beyond, apart = distances(row)
    fresh = readings.has_recent_reading(row, station)
    if apart > 1.25 * jump or (apart > 0.7 * jump and beyond > 0):
        return lasting(lambda r: not distances(r)[1] <= jump / 2)
    # With no neighbour, or with all stations in another unit, only the usual range can tell.
    if fresh and min(size, 3 * beyond if np.isnan(apart) else beyond) > 1.5 * jump and beyond > 0:
        return lasting(lambda r: distances(r)[0] > jump / 3)
    return np.empty(0, dtype=int)
