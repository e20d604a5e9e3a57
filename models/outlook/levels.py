"""How a station's level has moved and may move, learnt from its monthly means.

The log of a month's mean is the network's series plus the station's departure from it. Each is

    constant + season + level + noise,       the level a random walk with a slope

The noise is an autoregression. Its size and memory, and the sizes of the walk and the season, are
learnt on a grid, for all the departures together.
"""

import numpy as np
from scipy.special import softmax

from exceedance.models.gap_filling import mean_present
from exceedance.models.trend.model import LOG_SD, MEDIANS

YEAR, MOST_YEARS = 365, 5
_LEAST_DAYS = 10  # of a month
_DRIFT, _NOISE, _MEMORY, _SEASON = (
    each.ravel()
    for each in np.meshgrid(
        np.geomspace(0.005, 0.32, 7),
        np.geomspace(0.005, 0.6, 12),
        [0, 0.3, 0.6],
        [0.04, 0.2, 1],
    )
)
# A few years say little of the slope and the drift, so they have the trend model's priors.
_SLOPE_SD = MEDIANS["slope_sd"]
_LOG_PRIOR = -0.5 * (np.log(_DRIFT / MEDIANS["drift"]) / LOG_SD) ** 2


def month_of(days_ahead: np.ndarray) -> np.ndarray:
    """Twelfths of a year, counted so that the first day ahead begins number 0."""
    return np.floor(days_ahead * 12 / YEAR).astype(int)


def level_draws(
    daily: np.ndarray, days_ahead: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Log factors on (draw, month, station). Months ahead count from 0, earlier ones from the end.

    Of the network's level they have the posterior's spread alone, since its mean follows the last
    months' weather. A station's departure is free of that.
    """
    months = month_of(np.arange(-len(daily), 0))
    runs = [daily[months == month] for month in range(months[0], 0)]
    means = np.array([mean_present(run, 0) for run in runs])
    enough = np.array([(~np.isnan(run)).sum(axis=0) >= _LEAST_DAYS for run in runs])
    logs = np.log(np.where(enough & (means > 0), means, np.nan))
    usual = np.zeros(logs.shape[1])
    for _ in range(5):  # in turns, since stations report at different times
        network = mean_present(logs - usual, 1)
        usual = np.nan_to_num(mean_present(logs - network[:, None], 0))
    ahead = int(month_of(np.array(days_ahead))) + 1
    _, found = _levels(network[:, None], ahead, draws, rng)
    if logs.shape[1] > 1:
        found = found + sum(_levels(logs - network[:, None], ahead, draws, rng))
    return np.roll(found, ahead, axis=1)


def _levels(series: np.ndarray, ahead: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """The means and the deviations, each on (draw, month, series), with the months ahead."""
    years = np.arange(len(series) + ahead) / 12
    lag = np.abs(np.subtract.outer(years, years))
    season = sum(np.cos(2 * np.pi * k * lag) / k**2 for k in range(1, 7))
    level = np.multiply.outer(_DRIFT**2, np.minimum.outer(years, years))
    level += _SLOPE_SD**2 * np.outer(years, years)
    noise = _NOISE[:, None, None] ** 2 * _MEMORY[:, None, None] ** (12 * lag)
    total = 25 + np.multiply.outer(_SEASON**2, season) + level + noise
    known = [np.flatnonzero(~np.isnan(column)) for column in series.T]
    log_posterior = _LOG_PRIOR.copy()
    for rows, column in zip(known, series.T, strict=True):
        root = np.linalg.cholesky(total[:, rows[:, None], rows])
        log_posterior -= np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        white = np.empty((len(root), len(rows)))
        for i, value in enumerate(column[rows]):  # for the whole grid at once
            white[:, i] = (value - np.vecdot(root[:, i, :i], white[:, :i])) / root[:, i, i]
        log_posterior -= 0.5 * (white**2).sum(axis=1)
    picked = rng.choice(len(log_posterior), draws, p=softmax(log_posterior))
    found = np.empty((2, draws, len(years), len(known)))
    for point in np.unique(picked):
        prior, these = level[point], picked == point
        for number, rows in enumerate(known):
            gain = np.linalg.solve(total[point][np.ix_(rows, rows)], prior[rows]).T
            covariance = prior - gain @ prior[rows] + 1e-10 * np.eye(len(years))
            # Weeks that are drawn one by one lack the share of the noise that its memory makes,
            # and a few years' weeks show a month's usual mean only roughly.
            share = 2 * _MEMORY[point] / (1 + _MEMORY[point])
            share += 1 / np.clip(len(rows) / 12, 1, MOST_YEARS)
            covariance[-ahead:, -ahead:] += share * noise[point, :ahead, :ahead]
            drawn = (
                rng.standard_normal((these.sum(), len(years))) @ np.linalg.cholesky(covariance).T
            )
            drawn[:, -ahead:] -= share * _NOISE[point] ** 2 / 2  # so that it raises no mean
            found[0, these, :, number] = gain @ series[rows, number]
            found[1, these, :, number] = drawn
    return found
