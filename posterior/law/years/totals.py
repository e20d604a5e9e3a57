"""What is kept of a year's values: counts and sums by month, and the highest ones."""

import calendar
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring import averaging
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.law.limit_values import rounded

# Every sampling schedule repeats within so many days.
CYCLE = 12


class YearTotals(NamedTuple):
    """The totals and highest values of part of a year."""

    months: tuple[int, ...]
    valid: np.ndarray  # (..., month, station): how many there are
    total: np.ndarray  # the same: their sum for a mean, else how many exceed
    top: np.ndarray  # (..., rank, station): the highest ones, with −inf for none
    # Only for rules that need them:
    in_cycle: np.ndarray | None  # (..., part × day of the cycle, station): how many there are
    states: np.ndarray | None  # (..., time, station): 1 exceeds, 0 does not, −1 is missing
    hours: np.ndarray  # of the year, at which each of `states` starts
    with_short_days: "YearTotals | None" = None  # the same of all days that have any value


def year_totals(
    values: xr.DataArray, limit: Limit, test: averaging.ValueTest
) -> dict[int, YearTotals]:
    """The values' totals in each calendar year. The arrays are lazy if the values are."""
    times = times_of(values)
    legal = rounded(values, limit.round_values).data
    present = ~np.isnan(values.data)
    summed = np.where(present, legal, 0) if limit.form == "mean" else test(values.data)
    result = {}
    for year in times.year.unique():
        edges = np.searchsorted(times.year * 12 + times.month, year * 12 + np.arange(1, 14))
        spans = {m: slice(*edges[m - 1 : m + 1]) for m in range(1, 13) if edges[m] > edges[m - 1]}
        valid, total = (
            np.stack([part[..., span, :].sum(axis=-2, dtype=kind) for span in spans.values()], -2)
            for part, kind in ((present, np.int16), (summed, float))
        )
        own = slice(edges[0], edges[-1])
        in_cycle = None
        states = None
        top = _highest(legal[..., own, :], depth(limit, year))
        if limit.year_capture.schedules:
            in_cycle = np.matmul(cycle_days(times[own], limit), present[..., own, :])
        if limit.no_overlap or limit.never_two_days:
            states = summed[..., own, :].astype(np.int8) - ~present[..., own, :]
        hours = (24 * (times[own].day_of_year - 1) + times[own].hour).to_numpy()
        result[int(year)] = YearTotals(tuple(spans), valid, total, top, in_cycle, states, hours)
    return result


def by_month(parts: list[YearTotals], shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The parts' `valid` and `total`, added up on (12, *shape)."""
    valid = np.zeros((12, *shape), np.int16)
    total = np.zeros((12, *shape))
    for part in parts:
        for position, month in enumerate(part.months):
            valid[month - 1] += part.valid[..., position, :]
            total[month - 1] += part.total[..., position, :]
    return valid, total


def cycle_days(days: pd.DatetimeIndex, limit: Limit) -> np.ndarray:
    """Which days fall on each day of the cycle in each part of the year, as 0 or 1."""
    in_part = np.array([days.month.isin(months) for months in limit.year_capture.parts])
    on_day = days.day_of_year.to_numpy() % CYCLE == np.arange(CYCLE)[:, None]
    return (in_part[:, None] & on_day).reshape(-1, len(days)).astype(np.float32)


def possible(limit: Limit, year: int) -> np.ndarray:
    """The number of values that each month could have."""
    days = np.array([calendar.monthrange(year, month)[1] for month in range(1, 13)])
    return days if limit.averaging.daily else 24 * days


def position(limit: Limit, size: np.ndarray) -> np.ndarray:
    """Where among `size` values the year's figure lies, with 1 for the highest; 0 for nowhere."""
    if limit.percentile is None:
        return np.full(np.shape(size), float(limit.rank or 0))
    above = (100 - limit.percentile) / 100
    found = {
        "rank": np.ceil(size * above - 1e-9),
        "share": np.floor(size * above + 1e-9) + 1,
        "interpolated": np.round(1 + (size - 1) * above, 9),
    }
    return np.maximum(1, found[limit.percentile_method])


def depth(limit: Limit, year: int) -> int:
    """How many of the highest values the year's figure can need."""
    return math.ceil(position(limit, possible(limit, year).sum()))


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    count = min(count, values.shape[-2])
    if count == 0:
        return np.empty((*values.shape[:-2], 0, values.shape[-1]))
    known = np.fmax(values, -np.inf)
    if hasattr(known, "topk"):
        return known.topk(count, axis=-2)
    return np.partition(known, -count, axis=-2)[..., -count:, :].copy()
