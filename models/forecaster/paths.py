"""Joint paths of `NetworkForecaster`: each hour is drawn given the path so far."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from exceedance.models.draws import hour_numbers, stream
from exceedance.models.forecaster.conditions import Background, Conditions
from exceedance.models.forecaster.days import RecentDays, guidance_by_day, hourly_peaks
from exceedance.models.forecaster.dynamics import BATCH, Dynamics, ParameterDraws
from exceedance.models.forecaster.expected_day import ExpectedDay
from exceedance.models.forecaster.level import HourErrors, Level, level_mean
from exceedance.models.forecaster.rows import EquationRows
from exceedance.models.forecaster.series import MEMORY, NetworkSeries
from exceedance.models.forecaster.walk import Walk
from exceedance.models.forecaster.weather import weather_shift

_SPREAD_FADE_HOURS = 24 * 21
# Batches share the levels of this many days. Later ones are made again, to spare memory.
_SHARED_DAYS = 8


def _spreads_ahead(background: Background, known: int) -> np.ndarray:
    """r at all times. After the first day ahead it fades to its long-run mean."""
    usual = background.dynamics.climatology.spread[background.times.hour]
    ratio = background.spreads / np.maximum(usual, 1e-300)
    ahead = np.arange(len(usual) - known)
    fade = np.exp(-(ahead // 24 * 24) / _SPREAD_FADE_HOURS)[:, None]
    later = usual[known:] * (1 + fade * (ratio[known + ahead % 24] - 1))
    return np.concatenate([background.spreads[:known], later])


@dataclass(frozen=True)
class ForecastOrigin:
    """What all paths from one origin share. Times count from the midnight before it."""

    draws: ParameterDraws
    background: Background
    today: Conditions
    baseline: EquationRows
    recent: RecentDays
    peaks: np.ndarray  # (hour, pollutant): today's, as far as they are measured
    guidance: np.ndarray  # (day, term)
    weather: np.ndarray  # (time, signal), NaN where none is given
    origin: int
    asked: range  # the times of the result
    _levels: dict[int, tuple[Level, ExpectedDay]] = field(default_factory=dict)
    _hours: dict[int, HourErrors] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        draws: ParameterDraws,
        series: NetworkSeries,
        origin: int,
        asked: range,
        weather: np.ndarray | None,
    ) -> Self:
        """`series` has no reading from `origin` on. `weather` covers the times that are asked."""
        training, background = dynamics.training, Background.of(dynamics, series)
        rows = EquationRows.of(series, training, dynamics.climatology)
        today = Conditions.of(background, series, rows[:24])
        background = replace(background, spreads=_spreads_ahead(background, MEMORY + origin))
        spread = background.spreads[MEMORY:].copy()
        spread[origin] = today.spread[origin]
        arrays = {name: getattr(rows, name) for name in ("shared", "own", "last", "change")}
        single = {name: v.astype(np.float32) for name, v in (arrays | {"spread": spread}).items()}
        peaks, signals = hourly_peaks(series, training), len(training.signals)
        given = np.full((len(spread), signals), np.nan)
        given[asked] = np.nan if weather is None else weather
        return cls(
            draws,
            background,
            today,
            replace(rows, **single),
            RecentDays.of(background.values[:, :signals], peaks).first(BATCH),
            peaks[MEMORY // 24],
            guidance_by_day(series, training),
            given,
            origin,
            asked,
        )

    def batch(self, seed: int, number: int) -> np.ndarray:
        """BATCH paths on (pollutant, draw, time, station)."""
        dynamics, base, origin = self.background.dynamics, self.baseline, self.origin
        signals, deviations = len(dynamics.training.signals), len(dynamics.owner)
        walk = Walk(len(base.times) - origin, signals, deviations, BATCH, np.float32)
        rng = stream(seed, "paths", int(hour_numbers(base.times[[origin]])[0]), number)
        silent = np.where(self._live, 0, -np.inf)[:, None]
        roots = np.empty((len(base.times), deviations, BATCH), np.float32)
        recent, peaks = self.recent, self.peaks[..., None].repeat(BATCH, -1)
        for midnight in range(0, self.asked.stop, 24):
            first, day = max(midnight, origin), slice(midnight, midnight + 24)
            times = range(first, min(day.stop, self.asked.stop))
            values = (base.last[day] + base.change[day])[..., None].repeat(BATCH, -1)
            drawn = slice(first - midnight, times.stop - midnight)
            values[drawn] += self._day(walk, recent, times, rng)
            roots[day] = dynamics.roots(values)
            highest = (roots[times] + silent).reshape(len(times), peaks.shape[1], -1, BATCH)
            peaks[drawn] = highest.max(axis=2)
            recent = recent.after(values[:, :signals], peaks.copy())
        roots[:, ~self.today.monitored[origin]] = np.nan
        return dynamics.concentrations(roots[self.asked.start : self.asked.stop])

    def _day(
        self, walk: Walk, recent: RecentDays, times: range, rng: np.random.Generator
    ) -> np.ndarray:
        """The departures from the baseline at some times of one day, on (time, series, path)."""
        dynamics, base, hourly = self.background.dynamics, self.baseline, self.draws.hourly
        if times[0] < 24:
            level, so_far = self.today.levels[0], self.today.so_far[times[0]]
            mean, precision = self.today.moments(0, self.draws)
        else:
            level, mean, precision = self._at_midnight(walk, recent, times[0])
            so_far = np.zeros(len(level.scatter))
        mixing, found = dynamics.mixing.astype(np.float32), []
        for time in times:
            hour, distribution = time % 24, self._hours.get(time)
            distribution = distribution or HourErrors.of(level, hour, precision)
            if time < 24 * _SHARED_DAYS:
                self._hours[time] = distribution
            errors = mixing @ distribution.errors(dynamics.noise(rng, BATCH), mean, so_far)
            terms = walk.terms(time - self.origin, base.shared[time], base.own[time])
            change = hourly.change(
                hour, *terms, hourly.sd[hour] * base.spread[time, :, None] * errors
            )
            change = self._centred(change)
            so_far = so_far + dynamics.single.errors(hour, *terms, change).T @ level.gradient[hour]
            found.append(walk.advance(time - self.origin, change - base.change[time, :, None]))
        return self._given_weather(walk, times, np.stack(found))

    @cached_property
    def _live(self) -> np.ndarray:
        return self.background.live(MEMORY + self.origin)

    def _centred(self, change: np.ndarray) -> np.ndarray:
        """The same change of the readings, with the signal as their mean, as it is in the data."""
        live = self._live.reshape(self.peaks.shape[1], -1)
        signals = len(change) - live.size
        deviations = change[signals:].reshape(*live.shape, -1)
        common = (live / live.sum(axis=1, keepdims=True))[:, None].astype(change.dtype) @ deviations
        change[signals - len(live) : signals] += common[:, 0]
        change[signals:] = (deviations - common).reshape(live.size, -1)
        return change

    def _at_midnight(
        self, walk: Walk, recent: RecentDays, midnight: int
    ) -> tuple[Level, np.ndarray, np.ndarray]:
        """A coming day's level, with each path's δ and V⁻¹."""
        dynamics, base, day = self.background.dynamics, self.baseline, midnight // 24
        inputs = dynamics.days.inputs(recent.terms(base.times[[midnight]]), self.guidance[[day]])
        level, expected_day = self._levels.get(day) or self.background.level(
            MEMORY + midnight, MEMORY + self.origin, inputs
        )
        if day < _SHARED_DAYS:
            self._levels[day] = level, expected_day
        means, calm = [], np.zeros((base.last.shape[1], 1), np.float32)
        for time in range(midnight, midnight + 24):
            terms = walk.terms(time - self.origin, base.shared[time], base.own[time])
            change = dynamics.single.change(time % 24, *terms, calm) - base.change[time, :, None]
            departures = walk.advance(time - self.origin, change)
            means.append(departures + (base.last[time] + base.change[time])[:, None])
        expected = expected_day(np.stack(means), inputs)
        parameters = self.draws.theta, self.draws.tau2
        mean = level_mean(inputs, expected, level.remaining[0], parameters)
        return level, mean, level.precision(inputs, parameters)

    def _given_weather(self, walk: Walk, times: range, departures: np.ndarray) -> np.ndarray:
        base, weather = self.baseline, self.weather[times]
        if np.isnan(weather).all():
            return departures
        wanted = weather - (base.last[times] + base.change[times])[:, : weather.shape[1]]
        misses = wanted[..., None] - departures[:, : weather.shape[1]]
        dynamics = self.background.dynamics
        departures += weather_shift(dynamics, times[0] % 24, base.spread[times], misses)
        for time, values in zip(times, departures, strict=True):
            walk.put(time - self.origin, values)
        return departures
