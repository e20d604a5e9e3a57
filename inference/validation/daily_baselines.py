"""Persistence and climatology with densities, as the scores of next-day models need them.

The ensembles are smoothed by a normal kernel, which works on square roots unless values can be
negative. For a target that is an event they give its frequency.
"""

import numpy as np
import pandas as pd
from scipy import special

from exceedance.models.regression.predict import Bernoulli, Distribution, Normal, SquaredNormal
from exceedance.models.transforms import zero_floor
from exceedance.monitoring.daily.days import Days
from exceedance.posterior.verification import baselines

_MOST_MEMBERS = 1000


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
    count = min(len(train), _MOST_MEMBERS)
    past = latest[train, None], y[train, None]
    members = baselines.persistence(latest[rows], *past, count, signed=y.min() < 0, least=1)
    return _smoothed(members.T, y, train)


def climatology(y: np.ndarray, days: Days, train: np.ndarray, rows: np.ndarray) -> Distribution:
    """For the days `rows`: the training days that are nearest in the calendar."""
    known = days.times[train]
    members = np.hstack([baselines.climatology(y[train, None], known, d) for d in days.times[rows]])
    if _are_events(y):
        return _frequency(members.sum(axis=0), len(members))
    return _smoothed(members.T, y, train)


def _are_events(y: np.ndarray) -> bool:
    return bool(np.isin(y, (0, 1)).all())


def _frequency(events: np.ndarray, cases: np.ndarray | int) -> Bernoulli:
    """Under Jeffreys's prior, so that it is never 0 or 1."""
    return Bernoulli(special.logit((events + 0.5) / (cases + 1))[:, None], np.ones(1))


def _smoothed(members: np.ndarray, y: np.ndarray, train: np.ndarray) -> Distribution:
    """With Silverman's bandwidth, and the members shrunk so that their variance is preserved."""
    signed = y.min() < 0
    members = baselines.on_error_scale(members, signed)
    centre = members.mean(axis=1, keepdims=True)
    sd = members.std(axis=1, keepdims=True)
    share = 1.06 * members.shape[1] ** -0.2
    location = centre + np.sqrt(1 - share**2) * (members - centre)
    spread = share * np.maximum(sd, 0.01 * baselines.on_error_scale(y[train], signed).std())
    if signed:
        return Normal(location, spread)
    return SquaredNormal(location, spread, zero_floor(y[train]))
