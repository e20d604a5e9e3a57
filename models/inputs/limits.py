"""Screening guidance against the guidance that a fit learnt from."""

from typing import Self

import numpy as np
import pandas as pd

from exceedance.core.errors import GuidanceWarning, listing, warn
from exceedance.core.spec import Spec
from exceedance.models.gap_filling import mean_present
from exceedance.models.transforms import root
from exceedance.monitoring.quantities import WEATHER_UNITS

# On the model's scale, the limits lie so many times further from the median than all but 1% of the
# values. That leaves room for episodes. Weather needs less room once a whole year has been seen.
_FACTOR = 5
_WEATHER_FACTOR = 2.5
# A value this many times further from the median than 90% of the archive is a missing-value code.
_MISSING_CODE_FACTOR = 30
# Zero is a real value, and no missing-value code, if this share of the hours or days has it.
_USUAL_ZEROS = 0.02
# These can be negative.
_SIGNED = ("temperature", "dew_point")


class Limits(Spec):
    """The plausible ranges of an hour and of a day's mean, in the variable's own units."""

    hour: tuple[float, float]
    day: tuple[float, float]
    zero_hours: bool
    zero_days: bool

    @classmethod
    def of(cls, days: np.ndarray, quantity: str, power: float, whole_year: bool) -> Self:
        """From an archive on (day, hour, place), which may hold some faults itself."""
        if quantity == "wind_direction":
            return cls(hour=(0, 360), day=(0, 360), zero_hours=True, zero_days=False)
        centre, spread = _median_and_spread(days, 0.9)
        days = np.where(np.abs(days - centre) <= _MISSING_CODE_FACTOR * spread, days, np.nan)
        means = mean_present(days, 1)
        factor = _WEATHER_FACTOR if whole_year and power == 1 else _FACTOR
        hour = _range(days, power, factor)
        day = _range(means, power, factor)
        zero_hours = bool((days == 0).sum() > _USUAL_ZEROS * np.isfinite(days).sum())
        zero_days = bool((means == 0).sum() > _USUAL_ZEROS * np.isfinite(means).sum())
        never_negative = power != 1 or (quantity in WEATHER_UNITS and quantity not in _SIGNED)
        if never_negative and (means > 0).any():
            if power != 1:  # models and instruments stray a little below zero
                lowest = float(np.nanquantile(days, 0.05))
                hour = min(2 * lowest, 0) - 0.01 * float(np.nanmean(days)), hour[1]
            # A wrong prefix of the unit puts a day far below a tenth of the lowest.
            floor = 0 if zero_days else float(np.quantile(means[means > 0], 0.01)) / 10
            day = max(day[0], floor or hour[0]), day[1]
        # A day's mean may well be 0 °C. Only a day of nothing but zeros suggests a code.
        zero_days |= not (
            never_negative or (np.fmax.reduce(days, 1) > np.fmin.reduce(days, 1)).any()
        )
        zero_hours |= not never_negative or quantity in WEATHER_UNITS
        return cls(hour=hour, day=day, zero_hours=zero_hours, zero_days=zero_days)

    def joined(self, other: Self) -> Self:
        """Limits that cover both archives."""
        hour = [*self.hour, *other.hour]
        day = [*self.day, *other.day]
        return self.replace(hour=(min(hour), max(hour)), day=(min(day), max(day)))

    def faulty(self, days: np.ndarray) -> np.ndarray:
        """Which values on (day, hour, place) are set aside."""
        found = (days < self.hour[0]) | (days > self.hour[1])
        if not self.zero_hours:
            found |= days == 0
        means = mean_present(np.where(found, np.nan, days), 1)[:, None]
        found |= (means < self.day[0]) | (means > self.day[1])
        if not self.zero_days:
            found |= ~(np.abs(days) > 0).any(axis=1, keepdims=True)
        return found & ~np.isnan(days)


def _median_and_spread(values: np.ndarray, share: float) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    centre = float(np.median(values))
    distances = np.abs(values - centre)
    distances = distances[distances > 0]
    return centre, float(np.quantile(distances, share, method="lower")) if distances.size else 0


def _range(values: np.ndarray, power: float, factor: float) -> tuple[float, float]:
    centre, spread = _median_and_spread(root(values, power), 0.99)
    low = centre - factor * spread
    high = centre + factor * spread
    return (low, high) if power == 1 else (-(high ** (1 / power)), high ** (1 / power))


def screened(values: np.ndarray, limits: Limits, name: str, times: pd.DatetimeIndex) -> np.ndarray:
    """Whole days on (time, place), without the values that are set aside. Those are named."""
    days = values.reshape(times.normalize().nunique(), -1, values.shape[1])
    faulty = limits.faulty(days).reshape(values.shape)
    if not faulty.any():
        return values
    dates = times[faulty.any(axis=1)].normalize().unique().strftime("%Y-%m-%d")
    warn(
        f"Set aside: {faulty.sum():,} value(s) of the guidance of {name} on {listing(dates, 4)}, "
        f"such as {values[faulty][-1]:g}, which are unlike those that the fit learns from. Check "
        "the units, and the code for gaps.",
        GuidanceWarning,
    )
    return np.where(faulty, np.nan, values)
