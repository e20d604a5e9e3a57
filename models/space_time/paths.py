"""Joint paths of `SpaceTimeAR`: Equation 1 run forward, from a history that may have gaps.

Arrays are on (time, station, draw), over the history and then the forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import cho_solve, solve_triangular

from exceedance.models import transforms
from exceedance.models.draws import hour_numbers, stream
from exceedance.models.gap_filling import daily_cycle, fading, with_expected_weather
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


class _Pollutant:
    """One pollutant's paths on the transformed scale."""

    def __init__(
        self,
        model: SpaceTimeAR,
        training: SpaceTimeTraining,
        name: str,
        history: xr.Dataset,
        times: pd.DatetimeIndex,
        parameters: Parameters,
    ) -> None:
        theta, sigma2 = parameters.theta, parameters.sigma2
        self.parameters, self.back = parameters, model._back_transform(training, name)
        self.theta = theta.reshape(*theta.shape[:2], -1)
        self.sigma2 = sigma2.reshape(len(sigma2), -1)
        self.transform, self.scaling = model.pollutants[name], training.pollutants[name]
        self.lags, self.reach = model.lags_of(name), model.longest_lag
        self.centres, self.groups = centres(model, training, name), variance_groups(model, times)
        self.measured = transformed_values(model, training, history, name)
        self.usual = daily_cycle(self.measured, times_of(history), self.scaling.mean)
        present, known = ~np.isnan(self.measured), len(self.measured)
        # Up to here gaps are drawn given later values too; from here on the equation runs forward.
        self.first_run = np.maximum((present * np.arange(1, known + 1)[:, None]).max(0), self.reach)
        self.y = np.empty((len(times), len(self.theta), self.theta.shape[-1]), dtype=np.float32)
        self.y[:known] = self.measured[..., None]

    def draw_gaps(self, weather: list[np.ndarray], rng: np.random.Generator) -> None:
        """The gaps before each station's last value: Gaussian, at the posterior means.

        That is exact for the paper's errors. Others count as independent normal ones of scale σ.

        `weather` holds each covariate as the equation at each time takes it.
        """
        for station, end in enumerate(self.first_run):
            y, usual = self.measured[:end, station], self.usual[:end, station]
            if not (gaps := np.flatnonzero(np.isnan(y))).size:
                continue
            theta, rows = self.theta[station].mean(axis=-1), np.arange(self.reach, end)
            # Whitened residuals are operator @ y − expected. The first values have no equation.
            operator, expected = np.eye(end), usual.copy()
            for lag, gamma in zip(self.lags, theta[-len(self.lags) :], strict=True):
                operator[rows, rows - lag] = -gamma
            expected[rows] = theta[0] - theta @ self.centres
            for slope, values in zip(theta[1:], weather, strict=False):
                expected[rows] += slope * values[rows, station]
            sd = np.full(end, self.scaling.sd)
            sd[rows] = np.sqrt(self.sigma2.mean(axis=-1))[self.groups[rows]]
            design = operator[:, gaps] / sd[:, None]
            root = np.linalg.cholesky(design.T @ design)
            mean = cho_solve(
                (root, True), design.T @ ((expected - operator @ np.nan_to_num(y)) / sd)
            )
            noise = rng.standard_normal((len(gaps), self.y.shape[-1]))
            drawn = mean[:, None] + solve_triangular(root, noise, trans="T", lower=True)
            self.y[gaps, station] = drawn.clip(min=0) if self.transform == "truncated" else drawn

    def step(self, time: int, weather: list[np.ndarray], rng: np.random.Generator) -> None:
        """Equation 1 at one time, for the stations that have no later value."""
        at = np.flatnonzero(self.first_run <= time)
        regressors = [*weather, *(self.y[time - lag] for lag in self.lags)]
        mean = self.theta[at, 0]
        for k, values in enumerate(regressors, start=1):
            mean += self.theta[at, k] * (values[at] - self.centres[k])
        sd, noise = np.sqrt(self.sigma2[self.groups[time]]), rng.standard_normal(mean.shape)
        by_chain = noise.reshape(len(at), *self.parameters.sigma2.shape[1:])
        noise = self.parameters.errors(by_chain, rng).reshape(mean.shape)
        truncated = self.transform == "truncated"
        drawn = transforms.above_zero(mean, sd, noise) if truncated else mean + sd * noise
        middle, far = self.scaling.mean, _FARTHEST * self.scaling.sd
        self.y[time, at] = drawn.clip(middle - far, middle + far)

    def at(self, time: int | slice) -> np.ndarray:
        """As concentrations."""
        return self.back(self.y[time])


def simulate_paths(
    model: SpaceTimeAR,
    training: SpaceTimeTraining,
    history: xr.Dataset,
    ahead: pd.DatetimeIndex,
    parameters: Mapping[str, Parameters],
    *,
    days_known: int,
    seed: int,
) -> dict[str, np.ndarray]:
    """Each pollutant's concentrations at the times `ahead`, on (chain, draw, time, station).

    `history` has the `history_steps` before them, of which `days_known` days lie within the data.
    """
    past, lag = times_of(history), model.covariate_lag
    times, shape = past.append(ahead), next(iter(parameters.values())).sigma2.shape[1:]
    paths = {p: _Pollutant(model, training, p, history, times, parameters[p]) for p in parameters}
    hours = hour_numbers(times).tolist()
    days = stream(seed, "replayed weather", hours[0]).integers(
        min(max(days_known, 1), _WEATHER_DAYS), size=int(np.prod(shape))
    )
    covariates = {
        name: _Weather(
            with_expected_weather(station_values(history, name), past, scaling.mean),
            (days + 1) * 24 // training.step_hours,
        )
        for name, scaling in training.covariates.items()
    }
    lagged = [np.roll(covariate.past, lag, axis=0) for covariate in covariates.values()]
    for name, path in paths.items():
        path.draw_gaps(lagged, stream(seed, f"gaps in {name}", hours[0]))
    for time in range(min(path.first_run.min() for path in paths.values()), len(times)):
        # A covariate that is itself forecast comes from the same path.
        now = [(paths.get(name) or covariates[name]).at(time - lag) for name in covariates]
        for name, path in paths.items():
            path.step(time, now, stream(seed, f"path of {name}", hours[time]))
    return {
        name: np.moveaxis(path.at(slice(len(past), None)), -1, 0)
        .reshape(*shape, len(ahead), -1)
        .copy()
        for name, path in paths.items()
    }
