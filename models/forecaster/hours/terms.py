"""The terms of the hourly equations: means over past hours, their contrasts, and the calendar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from exceedance.monitoring.angles import annual_harmonics, harmonics

USUAL_DAYS = 14


@dataclass(frozen=True)
class Lags:
    """The mean of a series at `count` lags, `step` hours apart, from lag `first` back."""

    first: int
    count: int = 1
    step: int = 1

    @property
    def hours(self) -> range:
        return range(self.first, self.first + self.count * self.step, self.step)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """At every time (the first axis), over the lags that have a value; NaN if none has."""
        if self.count == 1:
            return _shifted(values, self.first)
        known = ~np.isnan(values)
        if known.all():  # the series then share their counts
            known = np.ones((len(values), *[1] * (values.ndim - 1)), bool)
        count = self._sum(known)
        return self._sum(np.where(known, values, 0)) / np.where(count > 0, count, np.nan)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        # Running totals at each phase of the step, after zeros for the times before the first.
        length = len(values)
        stop = self.hours.stop
        totals = np.zeros((stop + length + -(stop + length) % self.step, *values.shape[1:]))
        totals[stop : stop + length] = values
        folded = totals.reshape(-1, self.step, *values.shape[1:])
        folded.cumsum(axis=0, out=folded)
        return totals[stop - self.first :][:length] - totals[:length]


def _shifted(values: np.ndarray, lag: int) -> np.ndarray:
    shifted = np.full_like(values, np.nan)
    shifted[lag:] = values[: max(len(values) - lag, 0)]
    return shifted


LAST = Lags(1)
DAY = Lags(1, 24)
WEEK = Lags(1, 168)
MONTH = Lags(1, 672)
USUAL = Lags(24, USUAL_DAYS, 24)
USUAL_LAST = Lags(25, USUAL_DAYS, 24)

# Each term is one mean minus another. Contrasts are far less collinear than the means themselves,
# which lets their priors be independent.
TERMS: dict[str, tuple[Lags, Lags | None]] = {
    "anomaly": (LAST, USUAL_LAST),
    "change": (LAST, Lags(2)),
    "usual change": (USUAL, USUAL_LAST),
    "change yesterday": (Lags(24), Lags(25)),
    "anomaly yesterday": (Lags(24), USUAL),
    "hours 3-6": (Lags(3, 4), DAY),
    "hours 7-12": (Lags(7, 6), DAY),
    "hours 13-18": (Lags(13, 6), DAY),
    "hours 19-23": (Lags(19, 5), DAY),
    "day": (DAY, WEEK),
    "day before": (Lags(25, 24), WEEK),
    "week": (WEEK, MONTH),
    "usual": (USUAL_LAST, MONTH),
    "level": (MONTH, None),
}
REACH = MONTH.count
# Of a pollutant's own guidance, as its departure from the usual guidance at that hour.
GUIDANCE_TERMS = ("guidance change", "guidance anomaly", "guidance today", "guidance last day")

SEASON = ("year sine", "year cosine", "half-year sine", "half-year cosine")
WEEKDAYS = {"Monday": 0, "Friday": 4, "Saturday": 5, "Sunday": 6}
CALENDAR = ("intercept", *SEASON, *WEEKDAYS)


def contrasts(mean: Callable[[Lags], np.ndarray], names: Sequence[str]) -> list[np.ndarray]:
    """The named terms, from a function that gives the mean over any lags."""
    pairs = [TERMS[name] for name in names]
    means = {lags: mean(lags) for lags in {lags for pair in pairs for lags in pair if lags}}
    return [means[plus] - means[minus] if minus else means[plus] for plus, minus in pairs]


def terms_of(values: np.ndarray, names: Sequence[str], rows: slice) -> np.ndarray:
    """The named terms of series without gaps, on (time, series, term)."""
    return np.stack(contrasts(lambda lags: lags.mean(values)[rows], names), axis=-1)


def guidance_terms(values: np.ndarray) -> np.ndarray:
    """GUIDANCE_TERMS of whole days on (time, series, term). Missing guidance is as usual."""
    anomaly = np.nan_to_num(values - USUAL.mean(values))
    today = anomaly.reshape(-1, 24, values.shape[1]).mean(axis=1).repeat(24, axis=0)
    last = LAST.mean(anomaly)
    return np.stack([anomaly - last, last, today, DAY.mean(anomaly)], axis=-1)


def interpolated_by_hour(values: np.ndarray) -> np.ndarray:
    """Values on (hour, ·), with the hours that have none interpolated from those that have."""
    filled = values.copy()
    for column in filled.T:
        if 0 < (known := np.flatnonzero(~np.isnan(column))).size < 24:
            column[:] = np.interp(np.arange(24), known, column[known], period=24)
    return filled


def season(times: pd.DatetimeIndex) -> np.ndarray:
    """The harmonics of SEASON on (time, term)."""
    return annual_harmonics(times, 2, mean_year=True)


def calendar(times: pd.DatetimeIndex) -> np.ndarray:
    """The terms of CALENDAR on (time, term)."""
    weekdays = [times.day_of_week.values == day for day in WEEKDAYS.values()]
    return np.column_stack([np.ones(len(times)), season(times), *weekdays])


# The Fourier basis of the day on (hour, harmonic): a constant, then cosine and sine of each order.
# The twelfth sine is zero at every whole hour, and is left out.
_PAIRS = harmonics(2 * np.pi * np.arange(24) / 24, 12).reshape(24, 12, 2)
HARMONICS = np.c_[np.ones(24), _PAIRS[..., ::-1].reshape(24, 24)[:, :-1]]
HARMONIC_CYCLES = (np.arange(24) + 1) // 2
HARMONIC_LABELS = ["", *(f" × {f} {k}" for k in range(1, 13) for f in ("cos", "sin"))][:-1]
