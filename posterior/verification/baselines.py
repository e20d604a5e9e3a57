"""Persistence and climatology: the forecasts that any model has to beat.

Each is an ensemble. Arrays of past values are on (day, case), with a case for each thing that is
forecast, and ensembles are on (member, case). The caller chooses the days that were known.
"""

import numpy as np
import pandas as pd

from exceedance.monitoring.timeaxis import DAY

_LEAST_DAYS = 5
_ERROR_DAYS = 730
_LEAST_CLIMATE_DAYS = 30
_CLIMATE_SHARE = 0.1  # of whole years, that is 18 days to either side


def repeated_times(times: pd.DatetimeIndex, notice: pd.Timedelta) -> pd.DatetimeIndex:
    """For each time, the same time of day that was last known `notice` before its day began."""
    starts = times.normalize() - notice
    return times - ((times - starts) // DAY + 1) * DAY


def error_days(known: int) -> slice:
    """Of the first `known` days of a series, those whose errors persistence draws from."""
    return slice(max(known - _ERROR_DAYS, 0), max(known, 0))


def quantiles(samples: np.ndarray, count: int, least: int = _LEAST_DAYS) -> np.ndarray:
    """Evenly spaced quantiles of each column's known values; NaN with fewer than `least`."""
    known = (~np.isnan(samples)).sum(axis=0)
    if not len(samples):
        return np.full((count, len(known)), np.nan)
    rows = ((np.arange(count)[:, None] + 0.5) * known / count).astype(int)
    picked = np.take_along_axis(np.sort(samples, axis=0), rows, axis=0)
    return np.where(known >= least, picked, np.nan)


def on_error_scale(values: np.ndarray, signed: bool = False) -> np.ndarray:
    """Square roots, since errors grow with a concentration, unless the quantity has a sign."""
    return values if signed else np.sqrt(np.maximum(values, 0))


def persistence(
    latest: np.ndarray,
    persisted: np.ndarray,
    observed: np.ndarray,
    count: int,
    signed: bool = False,
    least: int = _LEAST_DAYS,
) -> np.ndarray:
    """Each case's `latest` value, plus the past errors of `persisted` against `observed`.

    A single column of past days serves all cases.
    """
    errors = on_error_scale(observed, signed) - on_error_scale(persisted, signed)
    members = on_error_scale(latest, signed) + quantiles(errors, count, least)
    return members if signed else np.maximum(members, 0) ** 2


def climatology(observed: np.ndarray, known: pd.DatetimeIndex, day: pd.Timestamp) -> np.ndarray:
    """The values of the tenth of the `known` days that is nearest to `day` in the calendar."""
    measured = np.flatnonzero(~np.isnan(observed).all(axis=1))
    apart = np.abs(known.day_of_year.to_numpy()[measured] - day.day_of_year)
    count = max(_LEAST_CLIMATE_DAYS, round(_CLIMATE_SHARE * len(measured)))
    return observed[measured[np.argsort(np.minimum(apart, 366 - apart), kind="stable")[:count]]]
