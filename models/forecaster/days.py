"""The terms of a day's level and peak: what is known at its midnight, and its guidance."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.forecaster.series import MEMORY, NetworkSeries
from exceedance.models.forecaster.terms import SEASON, USUAL, WEEKDAYS, calendar
from exceedance.models.gap_filling import mean_present

# Each term with its group of priors. Peaks and levels are of the pollutant itself.
OWN_TERMS = {
    **dict.fromkeys(SEASON, "season"),
    **dict.fromkeys(WEEKDAYS, "weekday"),
    "peak of the last day": "recent peaks",
    "peak of the day before": "recent peaks",
    "peaks of the week": "recent peaks",
    "peak of the last hour": "last hour's peak",
    "level of the last day": "level",
    "peaks of the month": "usual peak",
    "level of the month": "level",
}
# A day's *summaries*: the mean of the city's signal, and the highest reading. Each has its term
# for the last four weeks.
SUMMARIES = {
    kind: list(OWN_TERMS).index(term)
    for kind, term in (("level", "level of the month"), ("peak", "peaks of the month"))
}
LAST_PEAK = list(OWN_TERMS).index("peak of the last day")
# Every signal's mean over these hours of the last day, the first included and the last not.
_SPANS = ((23, 24), (21, 23), (18, 21), (15, 18), (11, 15), (5, 11), (0, 5))
_BLOCK = 3
GUIDANCE_PARTS = (
    "mean",
    "maximum",
    "minimum",
    *(f"hours {hour}-{hour + _BLOCK}" for hour in range(0, 24, _BLOCK)),
)
_DAYS = 29
# A day's peak needs so many hours to serve as a term, and so many to be learnt from.
_TERM_HOURS, _OUTCOME_HOURS = 12, 18


def past_terms(training: ForecasterTraining) -> dict[str, str]:
    """The labels of `RecentDays.terms`, with their groups of priors."""
    spans = {f"hours {a}-{b}": "last hour" if a == 23 else "last day" for a, b in _SPANS}
    spans |= {"day before": "earlier", "week": "earlier"}
    return OWN_TERMS | {
        f"{name} {span}": group for span, group in spans.items() for name in training.signals
    }


def guidance_names(training: ForecasterTraining) -> list[str]:
    """The guidance's signals, and each pollutant's highest value in it."""
    return [*training.guidance, *(f"highest {name}" for name in training.guided_pollutants)]


def guidance_by_day(series: NetworkSeries, training: ForecasterTraining) -> np.ndarray:
    """GUIDANCE_PARTS of each of `guidance_names`, on (day, term); NaN where it is missing."""
    given, own = series.guidance, training.guided_pollutants
    signals = {name: mean_present(values, 1) for name, values in given.items()}
    signals |= {f"highest {name}": np.fmax.reduce(given[name], 1) for name in own}
    # A chemical model's bias drifts with the season, so only its ups and downs are taken.
    for name in (*own, *(f"highest {name}" for name in own)):
        signals[name] = signals[name] - USUAL.mean(signals[name])
    count = (len(series.times) - MEMORY) // 24
    days = np.reshape(
        [values[MEMORY:] for values in signals.values()], (len(signals), count, 24)
    ).swapaxes(0, 1)
    mean = days.mean(axis=-1, keepdims=True)
    blocks = days.reshape(count, len(signals), 24 // _BLOCK, _BLOCK).mean(axis=-1) - mean
    ends = [days.max(axis=-1, keepdims=True), days.min(axis=-1, keepdims=True)]
    return np.concatenate([mean, *ends, blocks], axis=-1).reshape(count, -1)


def hourly_peaks(series: NetworkSeries, training: ForecasterTraining) -> np.ndarray:
    """The highest reading on the model's scale, on (day, hour, pollutant)."""
    return np.fmax.reduce(
        series.roots.reshape(-1, 24, len(training.pollutants), len(training.stations)), axis=-1
    )


def _peak(hourly: np.ndarray, axis: int, least: int) -> np.ndarray:
    return np.where((~np.isnan(hourly)).sum(axis) >= least, np.fmax.reduce(hourly, axis), np.nan)


@dataclass(frozen=True)
class RecentDays:
    """The days before some midnights, the newest last. The last axis is the midnight or path."""

    hours: np.ndarray  # (hour, signal, ·) of the last day
    means: np.ndarray  # (day, signal, ·)
    peaks: np.ndarray  # (day, pollutant, ·)
    last_peaks: np.ndarray  # of each day's last hour

    @classmethod
    def of(cls, signals: np.ndarray, peaks: np.ndarray) -> Self:
        """For a series' days after its MEMORY, from its signals and `hourly_peaks`."""
        hours, first = signals.reshape(len(peaks), 24, -1), MEMORY // 24
        windows = (
            sliding_window_view(daily[first - _DAYS : -1], _DAYS, axis=0).T
            for daily in (hours.mean(axis=1), _peak(peaks, 1, _TERM_HOURS), peaks[:, -1])
        )
        return cls(hours[first - 1 : -1].transpose(1, 2, 0), *windows)

    def first(self, paths: int) -> Self:
        """The first midnight's, for each of so many paths."""
        arrays = (getattr(self, field.name)[..., :1] for field in fields(self))
        return type(self)(*(values.repeat(paths, axis=-1) for values in arrays))

    def after(self, signals: np.ndarray, peaks: np.ndarray) -> Self:
        """A day later, given that day's signals and peaks on (hour, ·, path)."""
        newest = signals.mean(axis=0), _peak(peaks, 0, _TERM_HOURS), peaks[-1]
        pairs = zip((self.means, self.peaks, self.last_peaks), newest, strict=True)
        return type(self)(signals, *(np.concatenate([old[1:], new[None]]) for old, new in pairs))

    def terms(self, midnights: pd.DatetimeIndex) -> np.ndarray:
        """`past_terms` on (·, pollutant, term), NaN where the peaks are not known."""
        count = self.peaks.shape[1]
        usual, level = mean_present(self.peaks[1:], 0), self.means[1:, -count:].mean(axis=0)
        own = [
            self.peaks[-1] - usual,
            self.peaks[-2] - usual,
            mean_present(self.peaks[-7:], 0) - usual,
            self.last_peaks[-1] - mean_present(self.last_peaks[:-1], 0),
            self.means[-1, -count:] - level,
            usual,
            level,
        ]
        signals = [self.hours[first:stop].mean(axis=0) for first, stop in _SPANS]
        signals += [self.means[-2], self.means[-7:].mean(axis=0)]
        parts = calendar(midnights).T[1:, None], np.stack(own), np.concatenate(signals)[:, None]
        return np.concatenate([np.broadcast_to(p, (len(p), *usual.shape)) for p in parts]).T


def table_of(terms: np.ndarray, outcomes: np.ndarray, dates: pd.DatetimeIndex) -> xr.Dataset:
    variables = {
        "terms": (("day", "pollutant", "term"), terms),
        "outcomes": (("day", "pollutant", "summary"), outcomes),
    }
    return xr.Dataset(variables, {"date": ("day", dates)})


def day_table(
    series: NetworkSeries, training: ForecasterTraining, values: np.ndarray, rows: slice
) -> xr.Dataset:
    """The days whose last hour is among `rows`: terms, and summaries less those of the month.

    `values` are the series without gaps.
    """
    peaks, midnights = hourly_peaks(series, training), series.times[MEMORY::24]
    signals = values[:, : len(training.signals)]
    terms = RecentDays.of(signals, peaks).terms(midnights)
    peak = _peak(peaks[MEMORY // 24 :], 1, _OUTCOME_HOURS)
    level = signals[MEMORY:].reshape(len(peak), 24, -1).mean(axis=1)[:, -peak.shape[1] :]
    outcomes = np.stack([level, peak], axis=-1) - terms[..., list(SUMMARIES.values())]
    outcomes[np.isnan(outcomes).any(axis=-1)] = np.nan
    table = table_of(terms, outcomes, midnights)
    if training.guidance:
        table["guidance"] = ("day", "guidance_term"), guidance_by_day(series, training)
    return table.isel(day=series.times[MEMORY + 23 :: 24].isin(series.times[rows]))
