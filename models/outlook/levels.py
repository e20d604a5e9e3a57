"""The means of the coming months, from those of the past.

The log of a month's mean is the network's series plus the station's departure from it. Each is

    constant + season + slope + random walk + noise

The slope and the season's shape change over some years, and the noise is an autoregression. The
sizes of the parts are learnt on a grid, and given those the series is Gaussian. A month without a
mean is left out, so a station with gaps is predicted less sharply.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import softmax

from exceedance.models.gap_filling import mean_present, two_way_means

YEAR = 365
MOST_YEARS = 5
_LEAST_DAYS = 10  # of a month
_FLOOR = 0.05  # of a station's mean, below which a month's mean is the instrument's noise
# The years over which a slope changes, and the shape of the season.
_SLOPE_YEARS = 8
_SEASON_YEARS = 3


@dataclass(frozen=True)
class _Prior:
    """Of one kind of series. The drift and the noise are log-normal around these medians."""

    drift: float  # in a year
    noise: float
    memories: tuple[float, ...]
    seasons: tuple[float, ...]  # the sizes of smooth ones
    season_change: float  # the size of the season's changing part, over that of the noise
    slope_sd: float

    @cached_property
    def grid(self) -> pd.DataFrame:
        # The last season has any shape, as where one month is the time of fires or fireworks.
        seasons = [*((size, 4) for size in self.seasons), (1, 0)]
        points = product(
            np.geomspace(0.005, 0.32, 7),  # the largest can follow a step in the level
            self.noise * 1.5 ** np.r_[-7, -3:4],
            self.memories,
            seasons,
        )
        columns = ["drift", "noise", "memory", "season", "smoothness"]
        return pd.DataFrame([(*sizes, *season) for *sizes, season in points], columns=columns)

    @property
    def log_density(self) -> np.ndarray:
        drift, noise = np.log(self.grid[["drift", "noise"]] / [self.drift, self.noise]).to_numpy().T
        return -0.5 * ((drift / 0.75) ** 2 + (noise / 0.5) ** 2)


# A few years say little of the slope and the drift. The priors were chosen on the development
# years of benchmarks/outlook.py, in which all but ozone fell by some percent a year.
_NETWORK = _Prior(
    0.02, 0.12, memories=(0.25, 0.5), seasons=(0.08, 0.25, 0.7), season_change=1.5, slope_sd=0.01
)
_STATION = _Prior(
    0.04, 0.07, memories=(0.3, 0.7), seasons=(0.025, 0.08), season_change=0, slope_sd=0.01
)


def month_of(days_ahead: np.ndarray) -> np.ndarray:
    """Twelfths of a year, counted so that the first day ahead begins number 0."""
    return days_ahead * 12 // YEAR


def floored(means: np.ndarray, daily: np.ndarray) -> np.ndarray:
    """Means on (..., station) that have a logarithm, or NaN at a station that reads only zeros."""
    usual = mean_present(daily, 0)
    return np.maximum(means, _FLOOR * np.where(usual > 0, usual, np.nan))


def network_shocks(
    dailies: Mapping[str, np.ndarray], shape: tuple[int, int], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Standard normals for each pollutant, correlated as their days are by the weather."""
    days = pd.DataFrame({name: _network_days(daily) for name, daily in dailies.items()})
    anomalies = days / days.rolling(61, center=True, min_periods=1).mean()
    correlation = anomalies.corr("spearman").fillna(0).to_numpy(copy=True)
    np.fill_diagonal(correlation, 1)
    zeros = np.zeros(len(dailies))
    drawn = rng.multivariate_normal(zeros, correlation, shape, check_valid="ignore")
    return dict(zip(dailies, np.moveaxis(drawn, -1, 0), strict=True))


def coming_means(
    daily: np.ndarray, slope: float, shocks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """On (draw, month, station), from values on (day, station) and normals on (draw, month).

    `slope` is the yearly change of the log that is expected before any data.
    """
    logs = np.log(_monthly_means(daily))
    network = two_way_means(logs, passes=5)[0][:, None]
    past, ahead = np.split(slope / 12 * np.arange(len(logs) + shocks.shape[1]), [len(logs)])
    drawn = ahead[:, None] + _continued(network - past[:, None], _NETWORK, shocks[..., None], rng)
    if logs.shape[1] > 1:
        own = rng.standard_normal((*shocks.shape, logs.shape[1]))
        drawn = drawn + _continued(logs - network, _STATION, own, rng)
    return np.exp(drawn)


def _network_days(daily: np.ndarray) -> np.ndarray:
    """Each day's mean over the stations, each as a multiple of its own mean."""
    return mean_present(daily / floored(mean_present(daily, 0), daily), 1)


def _monthly_means(daily: np.ndarray) -> np.ndarray:
    """A station's missing days are taken to have been as high or low as the others' were."""
    months = month_of(np.arange(-len(daily), 0))
    network = np.maximum(_network_days(daily), _FLOOR)[:, None]
    own, same_days, all_days = (
        pd.DataFrame(values).groupby(months)
        for values in (daily, np.where(np.isnan(daily), np.nan, network), network)
    )
    means = (own.mean() / same_days.mean()).where(own.count() >= _LEAST_DAYS)
    return floored(means.to_numpy() * all_days.mean().to_numpy(), daily)


def _covariances(prior: _Prior, months: int) -> np.ndarray:
    """On (point of the grid, month, month)."""
    lags = np.arange(months)
    years = lags / 12
    harmonics = np.arange(1, 7)
    drift, noise, memory, size, smoothness = prior.grid.to_numpy().T[..., None]
    cosines = np.cos(2 * np.pi * np.outer(harmonics, years))
    season = size**2 * harmonics**-smoothness @ cosines
    season += (
        (prior.season_change * noise) ** 2 * cosines.mean(axis=0) * np.exp(-years / _SEASON_YEARS)
    )
    slope = (prior.slope_sd * _SLOPE_YEARS) ** 2 * np.exp(-0.5 * (years / _SLOPE_YEARS) ** 2)
    # Beside a constant that is all but free, a random walk is known by its variogram.
    walk = -0.5 * drift**2 * years
    by_lag = 100 + season + slope + walk + noise**2 * memory**lags
    return by_lag[:, np.abs(np.subtract.outer(lags, lags))]


def _continued(
    series: np.ndarray, prior: _Prior, shocks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the months that follow series on (month, series), in the shape of `shocks`."""
    draws, ahead, _ = shocks.shape
    covariances = _covariances(prior, len(series) + ahead)
    present = ~np.isnan(series)
    log_likelihoods = {}
    means = {}
    roots = {}
    for pattern in np.unique(present[:, present.any(axis=0)].T, axis=0):
        rows = np.flatnonzero(np.r_[pattern, [True] * ahead])
        known = pattern.sum()
        root = np.linalg.cholesky(covariances[:, rows[:, None], rows])
        log_determinant = np.log(root.diagonal(axis1=1, axis2=2)[:, :known]).sum(axis=1)
        for number in np.flatnonzero((pattern == present.T).all(axis=1)):
            white = np.empty((len(root), known))
            for i, value in enumerate(series[pattern, number]):  # for the whole grid at once
                white[:, i] = (value - np.vecdot(root[:, i, :i], white[:, :i])) / root[:, i, i]
            log_likelihoods[number] = -log_determinant - 0.5 * (white**2).sum(axis=1)
            means[number] = np.einsum("gmk,gk->gm", root[:, known:, :known], white)
            roots[number] = root[:, known:, known:].copy()
    drawn = np.full(shocks.shape, np.nan)
    table = np.reshape(list(log_likelihoods.values()), (-1, len(covariances)))
    for number, weights in zip(means, _posteriors(table, prior.log_density), strict=True):
        points = rng.choice(len(weights), draws, p=weights)
        spread = np.einsum("dmk,dk->dm", roots[number][points], shocks[..., number])
        drawn[..., number] = means[number][points] + spread
    return drawn


def _posteriors(log_likelihoods: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """On (series, point of the grid). The others' posteriors join each series' prior."""
    weights = np.zeros(log_likelihoods.shape)
    for _ in range(4):
        others = np.maximum(weights.sum(axis=0) - weights, 0)
        weights = softmax(log_likelihoods + np.log(others + softmax(log_prior)), axis=1)
    return weights
