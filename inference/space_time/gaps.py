"""A pollutant's series with its gaps, which each Gibbs chain fills in its own way."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.space_time import kernels
from exceedance.inference.space_time.gibbs import PollutantConditionals
from exceedance.models.gap_filling import daily_cycle, with_expected_weather
from exceedance.models.space_time.design import lagged_window, transformed_values, variance_groups
from exceedance.models.space_time.problem import SpaceTimeProblem
from exceedance.monitoring.network import station_values
from exceedance.monitoring.timeaxis import times_of

# A longer gap is an outage. Imputing it would add no information, and would slow the chains.
_LONGEST_GAP = 168
_LONGEST_BLOCK = 24
NONE_REJECTED = np.empty((0, 0, 3))


@dataclass(frozen=True)
class SeriesWithGaps:
    """One pollutant on (station, time), from the longest lag before the period to its end."""

    times: pd.DatetimeIndex
    values: np.ndarray  # transformed, and NaN where missing
    latent: np.ndarray  # the missing values that are imputed
    equations: kernels.Equations
    weather_gaps: int  # equations with an expected value in place of a covariate

    @classmethod
    def of(
        cls, problem: SpaceTimeProblem, network: xr.Dataset, name: str, impute: bool
    ) -> "SeriesWithGaps":
        model = problem.model
        training = problem.training
        lags = problem.model.lags_of(name)
        window = lagged_window(model, training, network, name, problem.times)
        times = times_of(window)
        values = transformed_values(model, training, window, name)
        centres = problem.centres(name)
        latent = _short_gaps(np.isnan(values)) & impute
        columns = [np.ones_like(values)]
        missing_covariate = np.zeros_like(latent)
        for covariate, scaling in training.covariates.items():
            weather = station_values(window, covariate)
            missing_covariate |= np.roll(np.isnan(weather), model.covariate_lag, axis=0)
            weather = with_expected_weather(weather, times, scaling.mean) if impute else weather
            columns.append(np.roll(weather, model.covariate_lag, axis=0) - scaling.mean)
        usable = latent | ~np.isnan(values)
        active = np.all([np.roll(usable, lag, axis=0) for lag in (0, *lags)], axis=0)
        active &= impute | ~missing_covariate
        active[times < problem.times[0]] = False
        scaling = training.pollutants[name]
        equations = kernels.Equations(
            covariates=np.stack(columns, axis=-1).swapaxes(0, 1).copy(),
            active=active.T.copy(),
            prior_mean=daily_cycle(values, times, scaling.mean).T.copy(),
            prior_sd=scaling.sd,
            groups=variance_groups(model, times),
            lags=np.array(lags),
            centre=float(centres[-1]),
        )
        return cls(
            times,
            values.T.copy(),
            latent.T.copy(),
            equations,
            int((active & missing_covariate).sum()),
        )

    @property
    def imputed(self) -> np.ndarray:
        """The latent values that have an equation of their own, and so are worth reporting."""
        return self.latent & self.equations.active

    @property
    def used(self) -> np.ndarray:
        """The measured values that are fitted."""
        return ~self.latent & self.equations.active

    def blocks(self, longest: int) -> np.ndarray:
        """The latent values as rows of (station, first time, length)."""
        return np.array(
            [
                (station, start, min(longest, end - start))
                for station, first, end in _runs(self.latent)
                for start in range(first, end, longest)
            ],
            dtype=int,
        ).reshape(-1, 3)


def _runs(flags: np.ndarray) -> list[list[int]]:
    """(row, first, end) of each run of True along the rows."""
    changes = np.diff(np.pad(flags, ((0, 0), (1, 1))).astype(np.int8))
    return np.c_[np.argwhere(changes > 0), np.nonzero(changes < 0)[1]].tolist()


def _short_gaps(missing: np.ndarray) -> np.ndarray:
    """On (time, station): the gaps that follow a measurement, and are no outage."""
    short = missing.copy()
    for station, first, end in _runs(missing.T):
        if first == 0 or end - first > _LONGEST_GAP:
            short[first:end, station] = False
    return short


class CompletingConditionals(PollutantConditionals):
    """The base of the conditionals that keep a completed series for each chain."""

    def __init__(
        self, problem: SpaceTimeProblem, pollutant: str, series: SeriesWithGaps, chains: int
    ) -> None:
        super().__init__(problem, pollutant)
        self.series = series
        self.truncated = problem.model.pollutants[pollutant] == "truncated"
        self.back_transform = problem.model._back_transform(problem.training, pollutant)
        self.blocks = series.blocks(1 if self.truncated else _LONGEST_BLOCK)
        start = np.where(series.latent, series.equations.prior_mean, series.values)
        self.completed = np.repeat(start[None], chains, axis=0)

    def redraw_gaps(
        self,
        chain: int,
        theta: np.ndarray,
        weights: np.ndarray,
        shared: np.ndarray,
        rng: np.random.Generator,
        rejected: np.ndarray = NONE_REJECTED,
    ) -> None:
        y = self.completed[chain]
        equations = self.series.equations
        kernels.redraw_gaps(
            y, equations, theta, weights.astype(float), shared, self.blocks, rejected, rng
        )

    def concentrations(self, station: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Each chain's present values at these places."""
        return self.back_transform(self.completed[:, station, time]).astype(np.float32)
