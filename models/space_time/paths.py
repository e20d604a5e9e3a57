"""Joint paths of `SpaceTimeAR`: Equation 1 run forward, from a history that may have gaps.

Arrays are on (time, station, draw), over the history and then the forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import cho_solve, solve_triangular

from exceedance.models import transforms
from exceedance.models.draws import hour_numbers, stream
from exceedance.models.gap_filling import daily_cycle, fading, mean_present, with_expected_weather
from exceedance.models.space_time.design import (
    SpaceTimeTraining,
    centres,
    transformed_values,
    variance_groups,
)
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.predict import Parameters
from exceedance.monitoring.network import station_values
from exceedance.monitoring.timeaxis import times_of

_WEATHER_DAYS = 14
_STEPS_WITH_LAGS = 168
# In training standard deviations. It keeps finite the rare draw whose coefficients are explosive.
_FARTHEST = 20


def history_steps(model: SpaceTimeAR, training: SpaceTimeTraining) -> int:
    """How many steps before its start a forecast reads."""
    return max(model.longest_lag + _STEPS_WITH_LAGS, _WEATHER_DAYS * 24 // training.step_hours + 1)


@dataclass(frozen=True)
class _Weather:
    """One covariate: as measured, and then as on the earlier day that each draw replays."""

    past: np.ndarray  # (time, station), without gaps
    back: np.ndarray  # (draw,): how many steps before the start the replay begins

    def at(self, time: int) -> np.ndarray:
        """On (station, draw), or (station, 1)."""
        known, ahead = len(self.past), time - len(self.past)
        if ahead < 0:
            return self.past[time, :, None]
        difference = self.past[-1] - self.past[known - 1 - self.back]
        replayed = self.past[known - self.back + ahead % self.back]
        return (replayed + difference * fading(np.array(ahead + 1))).T


class Series:
    """One pollutant's paths on the transformed scale."""

    def __init__(
        self,
        model: SpaceTimeAR,
        training: SpaceTimeTraining,
        name: str,
        history: xr.Dataset,
        times: pd.DatetimeIndex,
        draws: int,
    ) -> None:
        self.name, self.times, self.back = name, times, model._back_transform(training, name)
        self.transform, self.scaling = model.pollutants[name], training.pollutants[name]
        self.lags, self.reach = model.lags_of(name), model.longest_lag
        self.centres, self.groups = centres(model, training, name), variance_groups(model, times)
        self.correlated = model.correlated
        if self.correlated:
            self.centres = np.concatenate([self.centres, self.centres[1:]])
        self.measured = transformed_values(model, training, history, name)
        self.usual = daily_cycle(self.measured, times_of(history), self.scaling.mean)
        present, known = ~np.isnan(self.measured), len(self.measured)
        # Up to here gaps are drawn given later values too; from here on the equation runs forward.
        self.first_run = np.maximum((present * np.arange(1, known + 1)[:, None]).max(0), self.reach)
        self.y = np.empty((len(times), present.shape[1], draws), dtype=np.float32)
        self.y[:known] = self.measured[..., None]

    def running(self, time: int) -> np.ndarray:
        """The stations that have no value from this time on."""
        return np.flatnonzero(self.first_run <= time)

    def regressors(self, time: int, weather: list[np.ndarray]) -> list[np.ndarray]:
        """The covariates and lags, and for correlated errors then their means over the stations."""
        own = [*weather, *(self.y[time - lag] for lag in self.lags)]
        means = (np.broadcast_to(each.mean(axis=0), each.shape) for each in own)
        return [*own, *means] if self.correlated else own

    def keep(self, time: int, drawn: np.ndarray) -> None:
        """The draws of the `running` stations."""
        middle, far = self.scaling.mean, _FARTHEST * self.scaling.sd
        self.y[time, self.running(time)] = drawn.clip(middle - far, middle + far)

    def at(self, time: int | slice) -> np.ndarray:
        """As concentrations."""
        return self.back(self.y[time])


class Equations(Protocol):
    """What moves the series on. `weather` has each covariate as the equations take it."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws."""

    def fill_gaps(self, series: Series, weather: list[np.ndarray], seed: int) -> None:
        """Complete a series up to its `first_run`."""

    def step(self, paths: list[Series], time: int, weather: list[np.ndarray], seed: int) -> None:
        """Draw one time."""


@dataclass(frozen=True)
class ShippedEquations:
    """Those of `SpaceTimeAR` itself, in NumPy."""

    parameters: Mapping[str, Parameters]

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.parameters.values())).sigma2.shape[1:]

    def fill_gaps(self, series: Series, weather: list[np.ndarray], seed: int) -> None:
        first = int(hour_numbers(series.times[:1])[0])
        self._draw_gaps(series, weather, stream(seed, f"gaps in {series.name}", first))

    def step(self, paths: list[Series], time: int, weather: list[np.ndarray], seed: int) -> None:
        for series in paths:
            (theta, sigma2), at = self._flat(series.name), series.running(time)
            mean = theta[at, 0]
            for k, values in enumerate(series.regressors(time, weather), start=1):
                mean += theta[at, k] * (values[at] - series.centres[k])
            hour = int(hour_numbers(series.times[time : time + 1])[0])
            rng = stream(seed, f"path of {series.name}", hour)
            normal = rng.standard_normal((len(at), *self.shape))
            noise = self.parameters[series.name].errors(normal, rng).reshape(mean.shape)
            sd, truncated = np.sqrt(sigma2[series.groups[time]]), series.transform == "truncated"
            series.keep(
                time, transforms.above_zero(mean, sd, noise) if truncated else mean + sd * noise
            )

    def _flat(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """(β, γ) and σ², with the chains joined."""
        theta, sigma2 = self.parameters[name].theta, self.parameters[name].sigma2
        return theta.reshape(*theta.shape[:2], -1), sigma2.reshape(len(sigma2), -1)

    def _draw_gaps(
        self, series: Series, weather: list[np.ndarray], rng: np.random.Generator
    ) -> None:
        """The gaps before each station's last value: Gaussian, at the posterior means.

        That is exact for the paper's errors. Others count as independent normal ones of scale σ.
        """
        thetas, sigma2 = self._flat(series.name)
        own, shared = 1 + len(weather) + len(series.lags), np.zeros(len(series.measured))
        if series.correlated:
            level = mean_present(series.measured, axis=1)
            level = np.where(np.isnan(level), series.usual.mean(axis=1), level)
            means = [
                *(each.mean(axis=1) for each in weather),
                *(np.roll(level, n) for n in series.lags),
            ]
            shared = thetas[0, own:].mean(axis=-1) @ means
        for station, end in enumerate(series.first_run):
            y, usual = series.measured[:end, station], series.usual[:end, station]
            if not (gaps := np.flatnonzero(np.isnan(y))).size:
                continue
            theta, rows = thetas[station].mean(axis=-1), np.arange(series.reach, end)
            # Whitened residuals are operator @ y − expected. The first values have no equation.
            operator, expected = np.eye(end), usual.copy()
            for lag, gamma in zip(series.lags, theta[own - len(series.lags) : own], strict=True):
                operator[rows, rows - lag] = -gamma
            expected[rows] = theta[0] - theta @ series.centres + shared[rows]
            for slope, values in zip(theta[1:], weather, strict=False):
                expected[rows] += slope * values[rows, station]
            sd = np.full(end, series.scaling.sd)
            sd[rows] = np.sqrt(sigma2.mean(axis=-1))[series.groups[rows]]
            design = operator[:, gaps] / sd[:, None]
            root = np.linalg.cholesky(design.T @ design)
            mean = cho_solve(
                (root, True), design.T @ ((expected - operator @ np.nan_to_num(y)) / sd)
            )
            noise = rng.standard_normal((len(gaps), series.y.shape[-1]))
            drawn = mean[:, None] + solve_triangular(root, noise, trans="T", lower=True)
            series.y[gaps, station] = (
                drawn.clip(min=0) if series.transform == "truncated" else drawn
            )


def simulate_paths(
    model: SpaceTimeAR,
    training: SpaceTimeTraining,
    history: xr.Dataset,
    ahead: pd.DatetimeIndex,
    equations: Equations,
    *,
    days_known: int,
    seed: int,
) -> dict[str, np.ndarray]:
    """Each pollutant's concentrations at the times `ahead`, on (chain, draw, time, station).

    `history` has the `history_steps` before them, of which `days_known` days lie within the data.
    """
    past, lag = times_of(history), model.covariate_lag
    times, shape = past.append(ahead), equations.shape
    draws = int(np.prod(shape))
    paths = {p: Series(model, training, p, history, times, draws) for p in model.pollutants}
    hours = hour_numbers(times).tolist()
    days = stream(seed, "replayed weather", hours[0]).integers(
        min(max(days_known, 1), _WEATHER_DAYS), size=draws
    )
    covariates = {
        name: _Weather(
            with_expected_weather(station_values(history, name), past, scaling.mean),
            (days + 1) * 24 // training.step_hours,
        )
        for name, scaling in training.covariates.items()
    }
    lagged = [np.roll(covariate.past, lag, axis=0) for covariate in covariates.values()]
    for path in paths.values():
        equations.fill_gaps(path, lagged, seed)
    for time in range(min(path.first_run.min() for path in paths.values()), len(times)):
        # A covariate that is itself forecast comes from the same path.
        now = [(paths.get(name) or covariates[name]).at(time - lag) for name in covariates]
        equations.step(list(paths.values()), time, now, seed)
    return {
        name: np.moveaxis(path.at(slice(len(past), None)), -1, 0)
        .reshape(*shape, len(ahead), -1)
        .copy()
        for name, path in paths.items()
    }
