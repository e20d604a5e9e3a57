"""Readings that fall to near zero: a dead instrument, or a unit a thousand times as large."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from exceedance.monitoring.screening.readings import (
    Fault,
    Readings,
    lowest,
    median,
    resolution,
    runs,
)

# In µg/m³ or %. Every place has such highs, so a record that is wrong throughout is seen too.
_LEAST_HIGH = {"o3": 100, "pm10": 20, "pm25": 10, "no2": 5, "humidity": 100}
_OFTEN_ZERO = ("so2", "no", "co")
_OFTEN = 0.05  # of a station's past readings


@dataclass(frozen=True)
class _Run:
    """A station's run of values near zero."""

    values: np.ndarray
    length: int  # in rows, with its gaps unless they are most of it
    before: float  # the reading before it
    high: float
    past: np.ndarray
    zero_share: float  # the share of the past that was near zero
    others: np.ndarray  # the neighbours that are not, on (row, neighbour)
    night_ozone: bool  # whether it is ozone after dark

    @property
    def sudden(self) -> bool:
        return self.before >= (0.5 if self.night_ozone else 0.25) * self.high > 0


def collapses(readings: Readings) -> Iterator[Fault]:
    """Runs near zero that are too long, too sudden or have too many decimals to be real."""
    values = readings.values
    high = _reference(readings)
    # Humidity may come as a fraction of 1.
    share, factor = (0.0105, 100) if readings.name == "humidity" else (0.005, 1000)
    near_zero = np.abs(values) <= share * high
    if not near_zero.any():
        return
    nonzero = np.where(near_zero, np.nan, values)
    for station, rows in runs(values, near_zero):
        run = values[rows, station]
        top = high[rows[0], station]
        before = readings.previous[rows[0], station]
        if not (before >= 0.25 * top or run.any() or len(rows) >= readings.steps(6, 1)):
            continue  # the zeros of an ordinary night, which are many
        past = readings.past(rows[0], station)
        zero_share = float(np.mean(past <= share * top)) if len(past) else 1.0
        if readings.name in _OFTEN_ZERO and zero_share > _OFTEN:
            continue
        others = readings.around(rows, station, values=nonzero)
        length = min(rows[-1] - rows[0] + 1, 2 * len(rows) - 1)
        night_ozone = readings.name == "o3" and readings.daytime[rows].sum() < 2
        found = _Run(run, length, before, top, past, zero_share, others, night_ozone)
        rescaled = run.min() >= -0.1 * run.max() and run.any() and run.mean() * factor <= 2.5 * top
        if (rescaled and _fits_when_rescaled(found, factor)) or _is_dead(readings, found):
            reason = (
                f"about {factor:,} times too small, as if in another unit"
                if rescaled
                else "next to nothing"
            )
            if zero_share < 1:
                reason += readings.usual_high(rows[0], station)
            yield Fault("scale" if rescaled else "collapse", station, rows, reason, certain=True)


def _reference(readings: Readings) -> np.ndarray:
    """The usual high, kept from sinking with a collapse that lasts for months."""
    overall = median(readings.high[:: readings.per_day].T)
    high = np.where(readings.high < 0.01 * overall, overall, readings.high)
    if readings.unit_size and readings.name in _LEAST_HIGH:
        return np.fmax(high, _LEAST_HIGH[readings.name] / readings.unit_size)
    return high


def _fits_when_rescaled(run: _Run, factor: int) -> bool:
    """Whether a run has a finer resolution than before, and continues the series once rescaled."""
    slack = 0.1 * run.high
    if not 0.25 < (run.values[0] * factor + slack) / (abs(run.before) + slack) < 4:
        return False
    positive = run.past[run.past > 0]
    if len(positive) < 5:
        return False
    least = run.values[run.values > 0].min()
    return bool(least < 0.5 * resolution(positive) or run.values.max() < 0.1 * positive.min())


def _is_dead(readings: Readings, run: _Run) -> bool:
    length = run.length
    steps = readings.steps
    if run.zero_share == 1:  # no valid past to compare with
        return length >= steps(18 if run.values.any() else 48, 2)
    # Where the rounding is coarse, zero is an ordinary low value.
    coarse = resolution(run.past) > 0.05 * run.high
    often_zero = run.zero_share > _OFTEN or coarse
    has_neighbours = ~np.isnan(run.others).all(axis=1)
    contradicted = has_neighbours.any() and np.nanmax(median(run.others)) >= 0.25 * run.high
    if length >= steps(72, 14 if run.zero_share > _OFTEN else 3):
        return contradicted or not has_neighbours.any() or np.ptp(run.values) == 0 or not often_zero
    long = length >= (
        steps(48, 3) if often_zero else steps(18 if run.zero_share or run.night_ozone else 6, 1)
    )
    if not has_neighbours.any():
        return (long and not often_zero) or (run.sudden and not coarse)
    # Fresh exhaust takes all ozone, and rain all dust, but then other stations are low as well.
    alone = np.all(lowest(run.others)[has_neighbours] >= 0.1 * run.high)
    return bool((run.sudden and alone and not coarse) or (long and contradicted))
