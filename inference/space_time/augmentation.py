"""The Gibbs sampler's steps for missing values and for the truncated normal.

Each chain completes the data in its own way, so each has its own [X y]ᵀ[X y]. All other steps
are those of complete data.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.conjugate import Gaussian
from exceedance.inference.space_time import kernels
from exceedance.inference.space_time.gibbs import PollutantConditionals, Values, sample_gibbs
from exceedance.models import transforms
from exceedance.models.gap_filling import daily_cycle, with_expected_weather
from exceedance.models.space_time.design import lagged_window, transformed_values, variance_groups
from exceedance.models.space_time.model import SpaceTimeProblem
from exceedance.monitoring.network import station_values
from exceedance.monitoring.timeaxis import times_of

# A longer gap is an outage. Imputing it would add no information, and would slow the chains.
_LONGEST_GAP = 168
_LONGEST_BLOCK = 24
_NONE_REJECTED = np.empty((0, 0, 3))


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
        model, training, lags = problem.model, problem.training, problem.model.lags_of(name)
        window = lagged_window(model, training, network, name, problem.times)
        times = times_of(window)
        values, centres = transformed_values(model, training, window, name), problem.centres(name)
        latent = _short_gaps(np.isnan(values)) & impute
        columns, lacking = [np.ones_like(values)], np.zeros_like(latent)
        for covariate, scaling in training.covariates.items():
            weather = station_values(window, covariate)
            lacking |= np.roll(np.isnan(weather), model.covariate_lag, axis=0)
            weather = with_expected_weather(weather, times, scaling.mean) if impute else weather
            columns.append(np.roll(weather, model.covariate_lag, axis=0) - scaling.mean)
        usable = latent | ~np.isnan(values)
        active = np.all([np.roll(usable, lag, axis=0) for lag in (0, *lags)], axis=0)
        active &= impute | ~lacking
        active[times < problem.times[0]] = False
        scaling = training.pollutants[name]
        equations = kernels.Equations(
            covariates=np.stack(columns, axis=-1).swapaxes(0, 1).copy(),
            active=active.T.copy(),
            usual=daily_cycle(values, times, scaling.mean).T.copy(),
            spread=scaling.sd,
            groups=variance_groups(model, times),
            lags=np.array(lags),
            centre=float(centres[-1]),
        )
        return cls(
            times, values.T.copy(), latent.T.copy(), equations, int((active & lacking).sum())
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


class AugmentedConditionals(PollutantConditionals):
    """The conditionals given each chain's completed data, which `augment` draws anew."""

    def __init__(
        self, problem: SpaceTimeProblem, pollutant: str, series: SeriesWithGaps, chains: int
    ) -> None:
        super().__init__(problem, pollutant)
        self.series, self.transform = series, problem.model.pollutants[pollutant]
        self.truncated = self.transform == "truncated"
        self.blocks = series.blocks(1 if self.truncated else _LONGEST_BLOCK)
        of = series.equations
        start = np.where(series.latent, of.usual, series.values)
        self.completed = np.repeat(start[None], chains, axis=0)
        touched = [np.roll(series.latent, lag, axis=1) for lag in (0, *of.lags)]
        moving = of.active & (self.truncated | np.any(touched, axis=0))
        self.moving, self.fixed_gram = np.argwhere(moving), np.zeros_like(self.gram)
        fixed = np.argwhere(of.active & ~moving)
        kernels.add_to_gram(self.fixed_gram, start, of, fixed, _NONE_REJECTED)
        # The first sweep uses the complete rows alone.
        self.grams = np.repeat(self.gram[None], chains, axis=0)

    def augment(self, values: Values, rng: np.random.Generator) -> None:
        of, thetas = self.series.equations, np.concatenate([values["beta"], values["gamma"]], -1)
        upper = np.repeat(self.fixed_gram[None], len(thetas), axis=0)
        for y, theta, sigma2, gram in zip(
            self.completed, thetas, values["sigma2"], upper, strict=True
        ):
            rejected = _NONE_REJECTED
            if self.truncated:
                rejected = kernels.draw_rejected(y, of, theta, sigma2, rng)
            kernels.redraw_gaps(y, of, theta, sigma2, self.blocks, rejected, rng)
            kernels.add_to_gram(gram, y, of, self.moving, rejected)
        self.grams = upper + np.triu(upper, 1).mT

    def _likelihood(self, values: Values) -> Gaussian:
        weighted = np.einsum("cg,cgsij->csij", 1 / values["sigma2"], self.grams)
        return Gaussian(weighted[..., :-1, :-1], weighted[..., :-1, -1])

    def _counts_and_squares(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        products = w[..., None] * w[..., None, :]
        return self.grams[..., 0, 0].sum(-1), np.einsum("csij,cgsij->cg", products, self.grams)

    def concentrations(self, station: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Each chain's present values at these places."""
        drawn = self.completed[:, station, time]
        return transforms.backward(drawn, self.transform).astype(np.float32)


def sample_augmented(
    problem: SpaceTimeProblem,
    series: Mapping[str, SeriesWithGaps],
    *,
    imputed_draws: int,
    draws: int,
    tune: int,
    chains: int,
    advance: Callable[[], None] = lambda: None,
    wanted: pd.MultiIndex | None = None,
    **options: int,
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `imputed`, which has about `imputed_draws` draws in all.

    It holds every imputed value, or those among the `wanted` pairs of time and station.
    """
    stations, places = np.array(problem.training.stations), {}
    for p, each in series.items():
        station, time = np.nonzero(each.imputed)
        pairs = pd.MultiIndex.from_arrays([each.times[time], stations[station]])
        chosen = slice(None) if wanted is None else pairs.isin(wanted)
        places[p] = station[chosen], time[chosen]
    kept: dict[str, list[np.ndarray]] = {p: [] for p in series}
    augmented = {p: AugmentedConditionals(problem, p, each, chains) for p, each in series.items()}
    count = min(draws, math.ceil(imputed_draws / chains))
    picked, steps = np.arange(count) * draws // max(count, 1), itertools.count(-tune)

    def after_step() -> None:
        if next(steps) in picked:
            for p, of in augmented.items():
                kept[p].append(of.concentrations(*places[p]))
        advance()

    lengths = {"draws": draws, "tune": tune, "chains": chains}
    posterior = sample_gibbs(problem, **lengths, **options, advance=after_step, augmented=augmented)
    if not count:
        return {"posterior": posterior}
    imputed = xr.Dataset(coords={"chain": posterior["chain"], "draw": picked})
    for p, (station, time) in places.items():
        gap = f"gap_{p}"
        coords = {
            f"time_{p}": (gap, series[p].times.values[time]),
            f"station_{p}": (gap, stations[station]),
        }
        attrs = problem.training.pollutants[p].described
        imputed[p] = xr.DataArray(np.stack(kept[p], 1), coords, ("chain", "draw", gap), attrs=attrs)
    return {"posterior": posterior, "imputed": imputed}
