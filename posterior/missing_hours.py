"""Draws of the hours that monitors missed just before a forecast, one for each path.

Readings are root-transformed, less their station's daily cycle. Station by station, the most
complete first, they are regressed on the stations already done. What is left is a Gaussian process
with the autocovariance of the last weeks, and is conditioned on the station's readings around the
gap and on the path's first hours. A random scale for each path gives it heavy tails.
"""

import numpy as np
import pandas as pd
import scipy  # which loads its subpackages only on use
import xarray as xr

from exceedance.monitoring.quantities import PARTICLES
from exceedance.monitoring.timeaxis import times_of

_LEAST_HISTORY = 48  # readings, to learn a station's daily cycle from
# The hours around a gap on which it is conditioned.
_HOURS_BEFORE = 24
_HOURS_AFTER = 6
_NEIGHBOURS = 3
_OUTAGE_HOURS = 6  # without any station
_RIDGE_HOURS = 24
_TAPER_HOURS = 48
_LEVEL_VARIANCE = 0.1  # a few weeks do not settle a station's usual level
_DEGREES_OF_FREEDOM = 6


def with_missing_hours(
    paths: xr.DataArray, past: xr.DataArray, hours: int, rng: np.random.Generator
) -> xr.DataArray:
    """The paths with the last `hours` of `past` before them: as measured, or else drawn.

    `past` is on (time, station), and ends with the hour before the paths. A station with no path
    keeps its gaps.
    """
    power = 1 / 3 if paths.name in PARTICLES else 1 / 2
    flat = paths.values.reshape(-1, *paths.shape[-2:])
    measured = past.values.astype(flat.dtype)
    earlier = np.repeat(measured[None, -hours:], len(flat), axis=0)
    forecast = ~np.isnan(flat[0]).all(axis=0)
    if (missing := np.isnan(measured[-hours:]) & forecast).any():
        history, ahead = (np.maximum(each, 0) ** power for each in (measured, flat[:, :24]))
        known = forecast & ((~np.isnan(history)).sum(axis=0) >= _LEAST_HISTORY)
        # Without a past, a station differs from the others as it does in the path.
        same_hour = ahead[:, np.minimum(np.arange(-hours, 0) % 24, ahead.shape[1] - 1)]
        drawn = same_hour.copy()
        if known.any():
            hour_of_day = times_of(past).hour.to_numpy()
            drawn[..., known] = _completed(
                history[:, known], ahead[..., known], hour_of_day, hours, rng
            )
            change = np.nan_to_num(drawn - same_hour)[..., known].mean(axis=-1, keepdims=True)
            drawn[..., ~known] += change
        earlier[:, missing] = np.maximum(drawn[:, missing], 0) ** (1 / power)
    values = np.concatenate([earlier, flat], axis=1)
    coords = {name: c for name, c in paths.coords.items() if "time" not in c.dims}
    coords["time"] = times_of(past)[-hours:].append(times_of(paths))
    shape = (*paths.shape[:-2], *values.shape[1:])
    return xr.DataArray(values.reshape(shape), coords, paths.dims, paths.name, paths.attrs)


def _completed(
    history: np.ndarray,
    ahead: np.ndarray,
    hour_of_day: np.ndarray,
    hours: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The history's last `hours` on (draw, time, station), without gaps."""
    cycle = _daily_cycle(history, hour_of_day)
    anomalies = history - cycle[hour_of_day]
    ahead = ahead[:, :_HOURS_AFTER]
    before = min(hours + _HOURS_BEFORE, len(history))
    block_hours = (hour_of_day[-before] + np.arange(before + ahead.shape[1])) % 24
    block = np.empty((history.shape[1], len(ahead), len(block_hours)), np.float32)
    block[..., :before] = anomalies[-before:].T[:, None]
    block[..., before:] = np.moveaxis(ahead - cycle[block_hours[before:]], -1, 0)
    city = pd.DataFrame(anomalies).mean(axis=1).to_numpy()
    stations = len(block)
    order = np.argsort(np.isnan(block[:, 0]).sum(axis=1), kind="stable")
    if outage := np.isnan(city[-before:]).sum() >= _OUTAGE_HOURS and stations > 1:
        # Passed on from station to station, what they share would fade. So the city goes first.
        shared = np.r_[city[-before:], np.zeros(ahead.shape[1])] + np.zeros_like(block[0])
        shared[:, before:] = np.nan_to_num(block[..., before:]).mean(axis=0)
        anomalies = np.c_[anomalies, city]
        block = np.concatenate([block, shared[None]])
        order = np.r_[stations, order]
    gaps = np.isnan(block).any(axis=1)
    whole = np.where(np.isnan(anomalies), np.nan_to_num(city)[:, None], anomalies)
    done: list[int] = []
    total = np.zeros_like(block[0])
    for station in order.tolist():
        if gaps[station].any():
            own = anomalies[:, station]
            expected = np.zeros_like(total)
            if done:
                distances = np.nanmean((whole[:, done] - own[:, None]) ** 2, axis=0)
                nearest = np.array(done)[np.argsort(distances)[:_NEIGHBOURS]]
                nearest = np.union1d(nearest, [stations]) if outage else nearest
                others = np.column_stack([whole[:, done].mean(axis=1), whole[:, nearest]])
                weights = _ridge(others, own)
                expected = np.tensordot(weights, [total / len(done), *block[nearest]], 1)
                own = own - others @ weights
            sd = _hourly_sd(own, hour_of_day)
            covariance = _covariance(own / sd[hour_of_day], len(block_hours))
            errors = (block[station] - expected) / sd[block_hours]
            errors[:, gaps[station]] = _conditional(errors, gaps[station], covariance, rng)
            block[station] = expected + errors * sd[block_hours]
        done.append(station)
        total += block[station]
    return (np.moveaxis(block[:stations], 0, -1) + cycle[block_hours])[:, before - hours : before]


def _by_hour(
    values: np.ndarray, hour_of_day: np.ndarray, prior_mean: np.ndarray | float
) -> np.ndarray:
    """The mean at each hour of day and the two beside it, shrunk toward `prior_mean`."""
    apart = np.abs((np.arange(24)[:, None] - hour_of_day + 12) % 24 - 12)
    weights = np.maximum(1 - apart / 2, 0)
    return (weights @ np.nan_to_num(values) + 3 * prior_mean) / (weights @ ~np.isnan(values) + 3)


def _daily_cycle(history: np.ndarray, hour_of_day: np.ndarray) -> np.ndarray:
    """On (hour, station): the city's cycle, and each station's smoother departure from it."""
    city = pd.DataFrame(history).groupby(hour_of_day).mean().mean(axis=1).reindex(range(24))
    shared = city.interpolate(limit_direction="both").to_numpy()[:, None]
    departures = history - shared[hour_of_day]
    return shared + _by_hour(departures, hour_of_day, np.nanmean(departures, axis=0))


def _ridge(others: np.ndarray, own: np.ndarray) -> np.ndarray:
    x = others[~np.isnan(own)]
    y = own[~np.isnan(own)]
    penalty = _RIDGE_HOURS * np.mean(x**2) + 1e-9
    return np.linalg.solve(x.T @ x + penalty * np.eye(x.shape[1]), x.T @ y)


def _hourly_sd(errors: np.ndarray, hour_of_day: np.ndarray) -> np.ndarray:
    return np.sqrt(_by_hour(errors**2, hour_of_day, np.nanmean(errors**2))) + 1e-6


def _covariance(errors: np.ndarray, size: int) -> np.ndarray:
    """Gaps count as zeros, and every lag has one divisor, which keeps it positive definite."""
    padded = np.r_[np.nan_to_num(errors), np.zeros(size - 1)]
    lags = np.correlate(padded, padded[: len(errors)], "valid") / (~np.isnan(errors)).sum()
    tapered = lags * np.exp(-np.arange(size) / _TAPER_HOURS)
    return scipy.linalg.toeplitz(tapered) + _LEVEL_VARIANCE + 1e-4 * np.eye(size)


def _conditional(
    errors: np.ndarray, gaps: np.ndarray, covariance: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each draw's errors in the gaps, given its others."""
    between = covariance[np.ix_(~gaps, gaps)]
    weights = np.linalg.solve(covariance[np.ix_(~gaps, ~gaps)], between)
    root = np.linalg.cholesky(covariance[np.ix_(gaps, gaps)] - between.T @ weights)
    noise = rng.standard_normal((len(errors), gaps.sum())) @ root.T
    scale = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (len(errors), 1)))
    return errors[:, ~gaps] @ weights + scale * noise
