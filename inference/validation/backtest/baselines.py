"""Persistence and climatology as distributions, from what was known when a forecast was issued.

Arrays are on (day, case): a row for each target day, a column for each thing forecast for it.
"""

import numpy as np
import pandas as pd

_ERROR_DAYS = 730
_CLIMATE_DAYS = 60
_LEAST_DAYS = 5


def _quantiles(samples: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced quantiles of each column's known values, on (count, case)."""
    known = (~np.isnan(samples)).sum(axis=0)
    if not len(samples):
        return np.full((count, len(known)), np.nan)
    rows = ((np.arange(count)[:, None] + 0.5) / count * known).astype(int)
    picked = np.take_along_axis(np.sort(samples, axis=0), rows, axis=0)
    return np.where(known >= _LEAST_DAYS, picked, np.nan)


def persistence(
    observed: np.ndarray, guesses: np.ndarray, day: int, known: int, count: int
) -> np.ndarray:
    """A guess for `day` plus its errors on the first `known` days, on (count, case).

    `guesses` is on (rule, day, case). Each case takes the rule that has erred least.
    """
    past = slice(max(known - _ERROR_DAYS, 0), known)
    errors = observed[past] - guesses[:, past]
    sizes = np.nansum(np.abs(errors), axis=1) / np.maximum((~np.isnan(errors)).sum(axis=1), 1)
    best, cases = sizes.argmin(axis=0), np.arange(observed.shape[1])
    return np.maximum(guesses[best, day, cases] + _quantiles(errors[best, :, cases].T, count), 0)


def climatology(
    observed: np.ndarray, days: pd.DatetimeIndex, day: int, known: int, count: int
) -> np.ndarray:
    """Of the first `known` days, the 60 that are nearest to `day` in the time of year."""
    measured = np.flatnonzero(~np.isnan(observed[:known]).all(axis=1))
    apart = np.abs((days.day_of_year.values[measured] - days[day].day_of_year + 183) % 365 - 183)
    return _quantiles(observed[measured[np.argsort(apart, kind="stable")[:_CLIMATE_DAYS]]], count)
