"""`WeatherAdjustedTrend`'s daily errors: their lags, and their scaling by station and season."""

from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.spec import Spec
from exceedance.monitoring.angles import annual_harmonics

# The Dirichlet prior of the autoregression's weights: on the last value, on the mean, and the rest.
MEMORY_PRIOR = np.array([2, 1.5, 2])
# A lone station's errors are the network's. This only keeps their covariance invertible.
LONE_STATION = 0.005
# A station's estimates are shrunk toward the others', with the weight of so many readings.
_PRIOR_READINGS = 10
_LOADING_SD = 0.25
_SEASON_SD = 0.3
_EM_STEPS = 25
_SCORING_STEPS = 5


class ErrorScaling(Spec):
    """The spread of the noise by station and by season, as multiples of `noise_sd`.

    Like a standardisation, it is measured before sampling. Each pair is of the shared noise and
    then of the stations' own.
    """

    loading: list[float]  # how strongly each station follows the network, with a mean of one
    own: list[float]
    season: tuple[list[float], list[float]]  # of the log, on a sine and a cosine
    after_gap: tuple[float, float]  # the factor on a day that follows one without readings

    def spreads(
        self, times: pd.DatetimeIndex, after_gap: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shared noise's on (time,), and the stations' own on (time, station)."""
        factors = np.exp(annual_harmonics(times, 1) @ np.transpose(self.season))
        factors[after_gap] *= self.after_gap
        return factors[:, 0], factors[:, 1:] * self.own


def split(errors: Any, seen: Any, loading: np.ndarray) -> tuple[Any, Any]:
    """The network's part on (..., 1), and each station's, of errors that are zero at the gaps."""
    weight = (seen * loading).sum(axis=-1, keepdims=True)
    shared = errors.sum(axis=-1, keepdims=True) / (weight + 1e-12)
    return shared, errors - seen * loading * shared


def lags(part: Any, window: int) -> tuple[Any, Any]:
    """The row before, and the mean of the `window` before, for all rows after the first `window`.

    One more row leads, which is not used.
    """
    sums = part.cumsum(axis=0)
    return part[window:-1], (sums[window:-1] - sums[: -window - 1]) / window


def learn_scaling(
    logs: np.ndarray, regressors: np.ndarray, times: pd.DatetimeIndex, window: int
) -> ErrorScaling:
    """By a one-factor analysis of the innovations of each station's own regression."""
    seen = ~np.isnan(logs)
    read = seen.any(axis=1)
    after_gap = ~np.r_[False, read[:-1]]
    residuals = np.transpose([_residuals(column, regressors) for column in logs.T])
    loading = np.ones(seen.shape[1])
    for _ in range(2):  # since the lags depend on the loadings
        parts = split(residuals, seen, loading)
        shared, shared_rho = _innovations(parts[0], read[:, None], window)
        own, own_rho = _innovations(parts[1], seen, window)
        scaling = ErrorScaling(
            loading=loading.tolist(),
            own=[1] * len(loading),
            season=(_season(shared, read[:, None], times), _season(own, seen, times)),
            after_gap=((1 - shared_rho**2) ** -0.5, (1 - own_rho**2) ** -0.5),
        )
        if len(loading) == 1:
            return scaling.replace(own=[LONE_STATION])
        noise = seen * loading * shared + own
        loading, own_sd = _one_factor(noise, seen, *scaling.spreads(times, after_gap))
    return scaling.replace(loading=loading, own=own_sd)


def _residuals(logs: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Of a ridge regression, corrected for leverage, and zero at the gaps."""
    seen = ~np.isnan(logs)
    found = np.zeros(len(logs))
    x = regressors[seen]
    y = logs[seen] - logs[seen].mean()
    weights = np.linalg.solve(x.T @ x + 0.5 * np.eye(x.shape[1]), x.T)
    found[seen] = (y - x @ (weights @ y)) / np.sqrt(1 - np.einsum("tj,jt->t", x, weights))
    return found


def _innovations(part: np.ndarray, seen: np.ndarray, window: int) -> tuple[np.ndarray, float]:
    """The innovations of one part of the errors, and its coefficient at lag 1."""
    x = np.stack(lags(np.pad(part, [(window + 1, 0), (0, 0)]), window), axis=-1)
    rows = x[seen]
    prior = MEMORY_PRIOR[:2] / MEMORY_PRIOR.sum()
    penalty = _PRIOR_READINGS * np.mean(part[seen] ** 2) + 1e-12
    memory = np.linalg.solve(
        rows.T @ rows + penalty * np.eye(2), rows.T @ part[seen] + penalty * prior
    ).clip(0, 0.95)
    return seen * (part - x @ memory), memory[0]


def _season(noise: np.ndarray, seen: np.ndarray, times: pd.DatetimeIndex) -> list[float]:
    """One annual harmonic of the log of the spread, by Fisher scoring."""
    x = annual_harmonics(times, 1)
    count = seen.sum(axis=1)
    x = x - np.average(x, axis=0, weights=count)
    squares = (noise**2).sum(axis=1) + 1e-12 * count
    information = 2 * (x.T * count) @ x + np.eye(2) / _SEASON_SD**2
    found = np.zeros(2)
    for _ in range(_SCORING_STEPS):
        scaled = squares * np.exp(-2 * x @ found)
        score = x.T @ (scaled * count.sum() / scaled.sum() - count) - found / _SEASON_SD**2
        found += np.linalg.solve(information, score)
    return found.tolist()


def _one_factor(
    noise: np.ndarray, seen: np.ndarray, shared: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By EM: the loadings, and the stations' own spreads as multiples of the shared one.

    `shared` and `own` are the known factors on those spreads.
    """
    weights = seen / own**2
    count = seen.sum(axis=0)
    read = seen.any(axis=1)
    weighted = weights * noise
    squares = (weighted * noise).sum(axis=0) + 1e-12
    variance = squares.sum() / count.sum() / 2
    loading = np.ones(len(count))
    variances = np.full(len(count), variance)
    for _ in range(_EM_STEPS):
        precision = 1 / (variance * shared**2) + weights @ (loading**2 / variances)
        factor = weighted @ (loading / variances) / precision
        second = factor**2 + 1 / precision
        cross = factor @ weighted
        total = second @ weights
        penalty = variances / _LOADING_SD**2
        loading = np.maximum((cross + penalty) / (total + penalty), 0.1)
        left = squares - 2 * loading * cross + loading**2 * total
        variances = (left + _PRIOR_READINGS * left.sum() / count.sum()) / (count + _PRIOR_READINGS)
        variance = np.mean((second / shared**2)[read]) * loading.mean() ** 2
        loading /= loading.mean()
    return loading, np.sqrt(variances / variance)
