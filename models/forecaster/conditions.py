"""What each hour's distribution takes from the data before it, for every use of the model."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from exceedance.models.draws import hour_numbers
from exceedance.models.forecaster.day_forecast import DayInputs
from exceedance.models.forecaster.days import RecentDays, guidance_by_day, hourly_peaks
from exceedance.models.forecaster.dynamics import Dynamics, ParameterDraws
from exceedance.models.forecaster.expected_day import ExpectedDay, daily_level
from exceedance.models.forecaster.level import Level, level_mean
from exceedance.models.forecaster.rows import EquationRows
from exceedance.models.forecaster.series import MEMORY, NetworkSeries
from exceedance.models.forecaster.terms import REACH, USUAL, Lags


@dataclass(frozen=True)
class Background:
    """A series without gaps, and what the level of any of its days is made from."""

    dynamics: Dynamics
    times: pd.DatetimeIndex
    values: np.ndarray  # (time, series)
    spreads: np.ndarray
    usual: np.ndarray  # (time, deviation): the roots
    reported: np.ndarray
    monitored: np.ndarray  # whether a station has ever measured its pollutant

    @classmethod
    def of(cls, dynamics: Dynamics, series: NetworkSeries) -> Self:
        climatology, signals = dynamics.climatology, len(dynamics.training.signals)
        values = climatology.values(series)
        lately = ~np.isnan(Lags(1, REACH).mean(series.stations.measured))
        return cls(
            dynamics,
            series.times,
            values,
            climatology.spreads(series),
            USUAL.mean(dynamics.roots(values.T).T),
            ~np.isnan(series.stations.measured),
            climatology.seen[signals:] | lately,
        )

    def live(self, time: int) -> np.ndarray:
        """The stations over which a peak is expected: those that reported in the day before."""
        count = len(self.dynamics.training.pollutants)
        lately = self.reported[time - 24 : time].any(axis=0).reshape(count, -1)
        known = self.monitored[time].reshape(count, -1)
        return np.where(lately.any(axis=1, keepdims=True), lately, known).ravel()

    def level(self, midnight: int, known: int, days: DayInputs) -> tuple[Level, ExpectedDay]:
        """Of the day from a position on, with data before the position `known`.

        It rests on the day before, whose r and usual values are known well ahead of midnight.
        """
        before, last = slice(midnight - 24, midnight), min(midnight, known // 24 * 24 + 24)
        usual, live = self.usual[last - 24 : last], self.live(min(midnight, known))
        key = int(hour_numbers(self.times[[midnight]])[0])
        return daily_level(self.dynamics, days, self.spreads[before], usual, live, key)


@dataclass(frozen=True)
class Conditions:
    """Whole days, each hour given the hours before it."""

    rows: EquationRows
    spread: np.ndarray  # (time, series): r, widened after a gap
    monitored: np.ndarray  # (time, deviation)
    so_far: np.ndarray  # (time, summary): c
    levels: list[Level]
    days: DayInputs
    expected: np.ndarray  # (day, summary): under the hourly equations alone

    @classmethod
    def of(cls, background: Background, series: NetworkSeries, rows: EquationRows) -> Self:
        """Of the days of `rows`, which are the first of the series."""
        dynamics, count = background.dynamics, len(rows.times) // 24
        training, sd = dynamics.training, dynamics.mean.sd[rows.hours, :, 0]
        residuals = dynamics.mean.residuals(rows).reshape(count, 24, -1, 1)
        values = (rows.last + rows.change).reshape(residuals.shape)
        signals, midnights = background.values[:, : len(training.signals)], series.times[MEMORY::24]
        terms = RecentDays.of(signals, hourly_peaks(series, training)).terms(midnights)
        days = dynamics.days.inputs(terms[:count], guidance_by_day(series, training)[:count])
        levels, expected, so_far = [], [], []
        for day, errors in enumerate(residuals):
            own = days[day : day + 1]
            level, expected_day = background.level(MEMORY + 24 * day, len(series.times), own)
            # Without its errors, a day is what the equations expected at its midnight.
            expected.append(expected_day(values[day] - dynamics.response(errors), own))
            steps = (level.gradient * errors).sum(axis=1)
            so_far.append(np.cumsum(np.r_[0 * steps[:1], steps[:-1]], axis=0))
            levels.append(level)
        return cls(
            rows,
            np.hypot(rows.spread, np.sqrt(rows.last_variance) / np.where(sd > 0, sd, np.inf)),
            background.monitored[MEMORY : MEMORY + 24 * count],
            np.concatenate(so_far),
            levels,
            days,
            np.concatenate(expected),
        )

    @classmethod
    def throughout(cls, dynamics: Dynamics, series: NetworkSeries) -> Self:
        rows = EquationRows.of(series, dynamics.training, dynamics.climatology)
        return cls.of(Background.of(dynamics, series), series, rows)

    def moments(self, day: int, draws: ParameterDraws) -> tuple[np.ndarray, np.ndarray]:
        """δ and V⁻¹ of a day, for each draw."""
        inputs, level = self.days[day : day + 1], self.levels[day]
        parameters = draws.theta, draws.tau2
        mean = level_mean(inputs, self.expected[day : day + 1], level.remaining[0], parameters)
        return mean, level.precision(inputs, parameters)
