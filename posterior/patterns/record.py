"""What both tables need of a record: its measured values, and its weeks."""

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.network import NetworkLike, as_network, require_variables
from exceedance.monitoring.quantities import MONTHLY_MEAN, label
from exceedance.posterior.law.left_out import mask_impossible
from exceedance.posterior.source import Source

_A_MONDAY = pd.Timestamp("2001-01-01")


def measurements(data: NetworkLike, pollutant: str) -> Source:
    """One pollutant's hours or days, without filled or impossible values."""
    network = as_network(data)
    require_variables(network, [pollutant], "pollutant")
    if network[pollutant].attrs["statistic"] == MONTHLY_MEAN:
        raise ExceedanceError(f"{label(pollutant)} is held as monthly means. Use hours or days.")
    source = mask_impossible(Source(network[[pollutant]]).without_filled(), [pollutant])
    if not source.values(pollutant).count():
        raise ExceedanceError(f"The data have no measured value of {label(pollutant)}.")
    return source


def week_numbers(times: pd.DatetimeIndex) -> np.ndarray:
    """From 0, and from Monday to Sunday. Weeks are the clusters of the intervals."""
    weeks = (times - _A_MONDAY).days.to_numpy() // 7
    return weeks - weeks.min()


def effective_weeks(counts: np.ndarray) -> np.ndarray:
    """Kish's effective number of weeks, from counts on (week, group)."""
    return counts.sum(axis=0) ** 2 / np.maximum((counts**2).sum(axis=0), 1)


def period_text(times: pd.DatetimeIndex) -> str:
    return f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}"
