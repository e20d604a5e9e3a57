"""A jump that neither the station's past nor its neighbours support."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from exceedance.monitoring.quantities import PARTICLES, POLLUTANTS
from exceedance.monitoring.screening.readings import Fault, Readings, highest


class _Factors(NamedTuple):
    """How many times a spike exceeds each thing that it is compared with."""

    high: float
    previous: float
    neighbours: float


# Ozone forms over hours and over a whole city. The others come in plumes from nearby sources.
_PARTICLES = _Factors(2, 5, 3)
_PLUMES = _Factors(8, 15, 8)
_FACTORS = {
    "o3": _Factors(1, 2.5, 2),
    "pm10": _PARTICLES,
    "pm25": _PARTICLES,
    "no2": _Factors(2, 4, 3),
    "nox": _Factors(4, 8, 4),
    "co": _Factors(4, 8, 4),
    "no": _PLUMES,
    "so2": _PLUMES,
    "wind_speed": _Factors(3, 5, 3),
}
# In µg/m³. Winter's ozone jumps to the first with any wind; a day of dust can near the second.
_BACKGROUND_OZONE = 110
_DUSTY_DAY = 800
_CERTAIN_FACTOR = 2.5  # times a spike's least size


def spikes(readings: Readings) -> Iterator[Fault]:
    """Jumps of a concentration or of the wind, until the readings come back."""
    factors = _FACTORS[readings.name]
    values = readings.values
    high = readings.high
    previous = readings.previous
    if readings.per_day == 1:  # days have had the time to rise, so a jump is weaker evidence
        factors = factors._replace(high=max(1.5, factors.high), previous=factors.previous * 0.8)
    jumps = (values > factors.previous * previous) & (values > 0) & ~(values <= factors.high * high)
    if readings.name == "o3" and readings.unit_size:
        jumps &= values * readings.unit_size > _BACKGROUND_OZONE
    for row, station in np.argwhere(jumps & ~(high <= 0)):
        before = previous[row, station]
        level = np.fmax(factors.previous * before, factors.high * high[row, station])
        rows = []
        after = np.nan
        for later in readings.following(row, station):
            if values[later, station] <= level:
                after = values[later, station]
                break
            rows.append(later)
        if fault := _judge(readings, factors, station, np.array(rows), before, after):
            yield fault


def _judge(
    readings: Readings,
    factors: _Factors,
    station: int,
    rows: np.ndarray,
    before: float,
    after: float,
) -> Fault | None:
    run = readings.values[rows, station]
    high = readings.high[rows[0], station]
    others = readings.around(rows, station, reach=readings.steps(1, 0))
    # The very same number elsewhere is one error code, and no second measurement.
    nearby = highest(np.where(others == run[:, None], np.nan, others))
    alone = np.isnan(nearby[0])
    reason = f"up from {before:g}" + readings.usual_high(rows[0], station)
    if np.isnan(high) and (alone or run[0] < 2 * factors.neighbours * nearby[0]):
        return None
    fresh = readings.has_recent_reading(rows[0], station)
    if run[0] > 300 * max(before, 0.1 * high):  # more than even a dust storm
        return Fault("scale" if len(rows) > 1 else "spike", station, rows, reason)
    if readings.name == "o3" and fresh and run[0] > 5 * before and run[0] > 2.5 * high:
        return Fault("spike", station, rows, reason + ", faster than ozone forms")
    apart = ~(run <= factors.neighbours * nearby)
    if not apart[0] or (alone and run[0] <= (1.5 if fresh else 3) * factors.high * high):
        return None
    if readings.name in PARTICLES and _is_likely_smoke_or_dust(readings, station, rows, alone):
        return None
    if readings.name != "o3":
        # Smoke and dust rise and fall gradually. A fault switches on and off.
        fades = after > max(2 * before, 0.5 * high) or run.max() > 1.25 * run.min()
        extreme = run[0] > 5 * factors.high * high and run[0] > 5 * factors.neighbours * nearby[0]
        if (fades and not extreme) or _other_fraction_rose(readings, station, rows[0], run[0]):
            return None
    if not alone:
        reason += f" and no neighbour is above {nearby[0]:g}"
    doubted = readings.name in POLLUTANTS and readings.has_few_neighbours(rows[0], station)
    doubted &= run[0] <= _CERTAIN_FACTOR * factors.high * high
    return Fault("spike", station, rows[apart], reason, doubted=doubted)


def _is_likely_smoke_or_dust(
    readings: Readings, station: int, rows: np.ndarray, alone: bool
) -> bool:
    """Fireworks can come and go within an hour, and desert dust within a day."""
    time = readings.times[rows[0]]
    value = readings.values[rows[0], station]
    if readings.per_day == 1 and alone and value * (readings.unit_size or 1) < _DUSTY_DAY:
        return True
    return (time + pd.Timedelta(hours=2)).day_of_year == 1 and time.hour in (22, 23, 0, 1, 2)


def _other_fraction_rose(readings: Readings, station: int, row: int, value: float) -> bool:
    """Whether the station's other size of particles rose too."""
    if readings.other_fraction is None:
        return False
    series = readings.other_fraction[max(0, row - 3) : row + 1, station]
    before = np.fmin.reduce(series[:-1], initial=np.nan)
    least = (0.08 if readings.name == "pm10" else 0.5) * value
    return bool(series[-1] >= max(2 * before, least) and series[-1] != value)
