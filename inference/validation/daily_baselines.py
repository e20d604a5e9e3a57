"""Persistence and climatology: the forecasts that any next-day model has to beat.

Both are ensembles of past values, smoothed by a normal kernel so that they have a density. The
kernel works on square roots, unless values can be negative.
"""

import numpy as np
import pandas as pd
from scipy import special

from exceedance.models.regression.predict import Bernoulli, Distribution, Normal, SquaredNormal
from exceedance.models.transforms import zero_floor
from exceedance.monitoring.daily.days import Days

_LEAST_MEMBERS, _MOST_MEMBERS = 30, 1000
_SHARE_OF_DAYS = 0.1  # of whole years, that is 18 days to either side


def persistence_column(days: Days, target: str, statistic: str) -> str | None:
    """The input of `daily_features` that is most like the target's latest value, if any."""
    names = [f"{target}_lag", f"{target}_{'max' if 'maximum' in statistic else 'mean'}_1"]
    return next((name for name in names if name in days.frame.columns), None)


def latest_values(days: Days, target: str, column: str | None) -> np.ndarray:
    """For days in order, the last value of `column`, or else of the target on an earlier day."""
    values = pd.Series(days.values(column or target))
    return (values if column else values.shift()).ffill().to_numpy()


def persistence(
    y: np.ndarray, latest: np.ndarray, train: np.ndarray, rows: np.ndarray
) -> Distribution:
    """For the days `rows`: the latest value, plus the errors that it made on the training days."""
    latest = np.where(np.isnan(latest), np.median(y[train]), latest)
    if _are_events(y):
        alike = (latest[rows, None] > 0) == (latest[train] > 0)
        return _frequency(alike @ y[train], alike.sum(axis=1))
    seen, latest = _on_kernel_scale(y, y), _on_kernel_scale(latest, y)
    errors = _thinned(np.sort(seen[train] - latest[train]))
    return _smoothed(latest[rows, None] + errors, y, train)


def climatology(y: np.ndarray, days: Days, train: np.ndarray, rows: np.ndarray) -> Distribution:
    """For the days `rows`: the tenth of the training days that is nearest in the calendar."""
    if days.dated:
        day = days.times.day_of_year.to_numpy()
        apart = np.abs(day[rows, None] - day[train])
        count = max(_LEAST_MEMBERS, round(_SHARE_OF_DAYS * len(train)))
        nearest = np.argsort(np.minimum(apart, 366 - apart), axis=1, kind="stable")[:, :count]
        members = y[train][nearest]
    else:
        members = np.tile(_thinned(np.sort(y[train])), (len(rows), 1))
    if _are_events(y):
        return _frequency(members.sum(axis=1), members.shape[1])
    return _smoothed(_on_kernel_scale(members, y), y, train)


def _are_events(y: np.ndarray) -> bool:
    return bool(np.isin(y, (0, 1)).all())


def _frequency(events: np.ndarray, cases: np.ndarray | int) -> Bernoulli:
    """Under Jeffreys's prior, so that it is never 0 or 1."""
    return Bernoulli(special.logit((events + 0.5) / (cases + 1))[:, None], np.ones(1))


def _on_kernel_scale(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    return values if y.min() < 0 else np.sqrt(np.maximum(values, 0))


def _thinned(ordered: np.ndarray) -> np.ndarray:
    count = min(len(ordered), _MOST_MEMBERS)
    return ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]


def _smoothed(members: np.ndarray, y: np.ndarray, train: np.ndarray) -> Distribution:
    """With Silverman's bandwidth, and the members drawn in so that the variance stays theirs."""
    centre, sd = members.mean(axis=1, keepdims=True), members.std(axis=1, keepdims=True)
    share = 1.06 * members.shape[1] ** -0.2
    location = centre + np.sqrt(1 - share**2) * (members - centre)
    spread = share * np.maximum(sd, 0.01 * _on_kernel_scale(y[train], y).std())
    if y.min() < 0:
        return Normal(location, spread)
    return SquaredNormal(location, spread, zero_floor(y[train]))
