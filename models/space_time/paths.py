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
from exceedance.models.replay import REPLAYED, replayed_rows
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

_STEPS_WITH_LAGS = 168
# In training standard deviations. It keeps finite the rare draw whose coefficients are explosive.
_CLIP_SD = 20


def history_steps(model: SpaceTimeAR, training: SpaceTimeTraining) -> int:
    """How many steps before its start a forecast reads."""
    return max(model.longest_lag + _STEPS_WITH_LAGS, REPLAYED // training.step + 1)


@dataclass(frozen=True)
class _Covariate:
    """One covariate: as measured, and then as on the earlier day that each draw replays."""

    past: np.ndarray  # (time, station), without gaps
    rows: np.ndarray  # from `replayed_rows`

    def at(self, time: int) -> np.ndarray:
        """On (station, draw), or (station, 1)."""
        ahead = time - len(self.past)
        if ahead < 0:
            return self.past[time, :, None]
        # A fading offset joins the replayed days to the last measurement without a jump.
        difference = self.past[-1] - self.past[self.rows[:, 0] - 1]
        replayed = self.past[self.rows[:, ahead]]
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
        self.name = name
        self.times = times
        self.back_transform = model._back_transform(training, name)
        self.transform = model.pollutants[name]
        self.scaling = training.pollutants[name]
        self.lags = model.lags_of(name)
        self.longest_lag = model.longest_lag
        self.centres = centres(model, training, name)
        self.groups = variance_groups(model, times)
        self.correlated = model.correlated
        if self.correlated:
            self.centres = np.concatenate([self.centres, self.centres[1:]])
        self.measured = transformed_values(model, training, history, name)
        self.cycle = daily_cycle(self.measured, times_of(history), self.scaling.mean)
        present = ~np.isnan(self.measured)
        known = len(self.measured)
        # Up to here gaps are drawn given later values too; from here on the equation runs forward.
        self.first_forecast = np.maximum(
            (present * np.arange(1, known + 1)[:, None]).max(0), self.longest_lag
        )
        self.y = np.empty((len(times), present.shape[1], draws), dtype=np.float32)
        self.y[:known] = self.measured[..., None]

    def stations_to_draw(self, time: int) -> np.ndarray:
        """The stations that have no value from this time on."""
        return np.flatnonzero(self.first_forecast <= time)

    def regressors(self, time: int, weather: list[np.ndarray]) -> list[np.ndarray]:
        """The covariates and lags, and for correlated errors then their means over the stations."""
        own = [*weather, *(self.y[time - lag] for lag in self.lags)]
        means = (np.broadcast_to(each.mean(axis=0), each.shape) for each in own)
        return [*own, *means] if self.correlated else own

    def store(self, time: int, drawn: np.ndarray) -> None:
        """The draws of the `stations_to_draw` stations."""
        middle = self.scaling.mean
        bound = _CLIP_SD * self.scaling.sd
        self.y[time, self.stations_to_draw(time)] = drawn.clip(middle - bound, middle + bound)

    def at(self, time: int | slice) -> np.ndarray:
        """As concentrations."""
        return self.back_transform(self.y[time])


class Equations(Protocol):
    """How the series are drawn. `weather` has each covariate as the equations take it."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws."""

    def fill_gaps(self, series: Series, weather: list[np.ndarray], seed: int) -> None:
        """Complete a series up to its `first_forecast`."""

    def step(self, paths: list[Series], time: int, weather: list[np.ndarray], seed: int) -> None:
        """Draw one time."""


@dataclass(frozen=True)
class BuiltInEquations:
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
            theta, sigma2 = self._pooled_chains(series.name)
            at = series.stations_to_draw(time)
            mean = theta[at, 0]
            for k, values in enumerate(series.regressors(time, weather), start=1):
                mean += theta[at, k] * (values[at] - series.centres[k])
            hour = int(hour_numbers(series.times[time : time + 1])[0])
            rng = stream(seed, f"path of {series.name}", hour)
            normal = rng.standard_normal((len(at), *self.shape))
            noise = self.parameters[series.name].errors(normal, rng).reshape(mean.shape)
            sd = np.sqrt(sigma2[series.groups[time]])
            truncated = series.transform == "truncated"
            series.store(
                time, transforms.above_zero(mean, sd, noise) if truncated else mean + sd * noise
            )

    def _pooled_chains(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """(β, γ) and σ², with the chains joined."""
        theta = self.parameters[name].theta
        sigma2 = self.parameters[name].sigma2
        return theta.reshape(*theta.shape[:2], -1), sigma2.reshape(len(sigma2), -1)

    def _draw_gaps(
        self, series: Series, weather: list[np.ndarray], rng: np.random.Generator
    ) -> None:
        """The gaps before each station's last value: Gaussian, at the posterior means.

        That is exact for the paper's errors. Others count as independent normal ones of scale σ.
        """
        thetas, sigma2 = self._pooled_chains(series.name)
        own = 1 + len(weather) + len(series.lags)
        shared = np.zeros(len(series.measured))
        if series.correlated:
            level = mean_present(series.measured, axis=1)
            level = np.where(np.isnan(level), series.cycle.mean(axis=1), level)
            means = [
                *(each.mean(axis=1) for each in weather),
                *(np.roll(level, n) for n in series.lags),
            ]
            shared = thetas[0, own:].mean(axis=-1) @ means
        for station, end in enumerate(series.first_forecast):
            y = series.measured[:end, station]
            cycle = series.cycle[:end, station]
            if not (gaps := np.flatnonzero(np.isnan(y))).size:
                continue
            theta = thetas[station].mean(axis=-1)
            rows = np.arange(series.longest_lag, end)
            # Whitened residuals are operator @ y − expected. The first values have no equation.
            operator = np.eye(end)
            expected = cycle.copy()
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
    known: pd.Timedelta,
    seed: int,
) -> dict[str, np.ndarray]:
    """Each pollutant's concentrations at the times `ahead`, on (chain, draw, time, station).

    `history` has the `history_steps` before them, and the data reach back by `known`.
    """
    past = times_of(history)
    lag = model.covariate_lag
    times = past.append(ahead)
    shape = equations.shape
    draws = int(np.prod(shape))
    paths = {p: Series(model, training, p, history, times, draws) for p in model.pollutants}
    rng = stream(seed, "replayed weather", int(hour_numbers(times)[0]))
    rows = replayed_rows(known, training.step, len(ahead), draws, rng)
    covariates = {
        name: _Covariate(
            with_expected_weather(station_values(history, name), past, scaling.mean), rows
        )
        for name, scaling in training.covariates.items()
    }
    lagged = [np.roll(covariate.past, lag, axis=0) for covariate in covariates.values()]
    for path in paths.values():
        equations.fill_gaps(path, lagged, seed)
    for time in range(min(path.first_forecast.min() for path in paths.values()), len(times)):
        # A covariate that is itself forecast comes from the same path.
        now = [(paths.get(name) or covariates[name]).at(time - lag) for name in covariates]
        equations.step(list(paths.values()), time, now, seed)
    return {
        name: np.moveaxis(path.at(slice(len(past), None)), -1, 0)
        .reshape(*shape, len(ahead), -1)
        .copy()
        for name, path in paths.items()
    }
