"""When a backtest's forecasts are issued, and what they are scored on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from exceedance.core.errors import ExceedanceError, require_choice, require_count
from exceedance.monitoring.network import station_values
from exceedance.monitoring.timeaxis import DAY, HOUR
from exceedance.posterior.verification.stations import day_statistic

_MOST_DAYS_AHEAD = 14


@dataclass(frozen=True)
class Schedule:
    """A forecast's *cases* are the highest value at each of its steps, then its day's statistic."""

    step: pd.Timedelta
    issue_hour: int
    days_ahead: int
    statistic: str
    delay: int = 0

    def __post_init__(self) -> None:
        require_choice("statistic", self.statistic, ("maximum", "mean"))
        for name, least, most in (
            ("issue_hour", 0, 23),
            ("days_ahead", 1, _MOST_DAYS_AHEAD),
            ("delay", 0, _MOST_DAYS_AHEAD),
        ):
            require_count(name, value := getattr(self, name), least)
            if value > most:
                raise ExceedanceError(f"{name} must be at most {most}, not {value}.")
        if self.delay and self.step == HOUR:
            raise ExceedanceError("delay is for daily values. For hours, move issue_hour.")

    @property
    def lead(self) -> int:
        """The days from the last that a forecast knows anything of to its own."""
        return self.days_ahead + self.delay

    @property
    def per_day(self) -> int:
        return DAY // self.step

    @property
    def notice(self) -> pd.Timedelta:
        """From a forecast's first step to its day. Undelayed daily data include the issue day."""
        return self.lead * DAY - (self.issue_hour * HOUR if self.step == HOUR else DAY)

    @property
    def steps(self) -> int:
        return (self.notice + DAY) // self.step

    @property
    def attrs(self) -> dict[str, int | str]:
        return {
            "step": "hour" if self.step == HOUR else "day",
            "issue_hour": self.issue_hour,
            "days_ahead": self.days_ahead,
            "delay": self.delay,
            "statistic": self.statistic,
        }

    def origins(self, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return days - self.notice

    def issued(self, day: pd.Timestamp) -> pd.Timestamp:
        """When a day's forecast is made: at the hour of issue, or once its data are whole."""
        return max(day - self.days_ahead * DAY + self.issue_hour * HOUR, day - self.notice)

    def of_day(self, values: np.ndarray) -> np.ndarray:
        """The statistic of a day's values on (..., step, station); NaN if it has too few."""
        if self.statistic == "maximum":
            highest = np.fmax.reduce(values, axis=-1, keepdims=True)
            return day_statistic(highest, "maximum")[..., 0]
        return np.fmax.reduce(day_statistic(values, "mean"), axis=-1)

    def cases(self, values: np.ndarray) -> np.ndarray:
        """From (row, step, station) to (row, case)."""
        highest = np.fmax.reduce(values, axis=-1)
        return np.column_stack([highest, self.of_day(values[:, -self.per_day :])])

    def record(
        self, network: xr.Dataset, name: str, days: pd.DatetimeIndex
    ) -> tuple[np.ndarray, np.ndarray]:
        """What happened, on (day, case), and persistence's forecasts, on (rule, day, case).

        A step repeats the latest value, or the latest at its time of day. The day's statistic
        repeats that of the 24 hours before the forecast. A gap takes the day before's forecast.
        """
        first = self.origins(days)[0] - DAY
        last = days[-1] + DAY - self.step
        grid = pd.date_range(first, last, freq=self.step, unit="ns")
        values = station_values(network[[name]].reindex(time=grid), name)
        spans = sliding_window_view(values, self.per_day + self.steps, axis=0)[:: self.per_day]
        before, after = np.split(spans.swapaxes(1, 2), [self.per_day], axis=1)
        highest = pd.DataFrame(np.fmax.reduce(before, axis=-1))
        latest = highest.ffill(axis=1).to_numpy()[:, [-1] * self.steps]
        same_time = highest.to_numpy()[:, np.arange(self.steps) % self.per_day]
        rules = (np.column_stack([rule, self.of_day(before)]) for rule in (latest, same_time))
        return self.cases(after), np.stack([pd.DataFrame(r).ffill().to_numpy() for r in rules])
