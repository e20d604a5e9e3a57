"""Means of months and years, which look like days far apart and must never be taken for them."""

import re

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.cells.dates import DAY, FOR_TRENDS, show
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.vocabulary import names_long_period

_SHORTEST_MONTH = 21  # days. Diffusion tubes are changed about every four or five weeks.
_DATES_A_YEAR = re.compile(r"(01-01|06-30|07-0[12]|12-31) 00:00$")
ONE_A_MONTH = (
    "one a month or year, so they seem to be means of those. If each covers one day, give "
    'statistic="daily mean".'
)


def refuse_long_periods(
    table: RawTable, wall: np.ndarray, groups: list[np.ndarray], around: str, notes: Notes
) -> None:
    """Refuse a table whose series all have dates a month or more apart.

    `around` is the text of its titles and name.
    """
    if any((np.diff(np.unique(wall[r[:n]])) < 6 * DAY).any() for n in (50, None) for r in groups):
        return
    each = [np.unique(wall[rows] // DAY) for rows in groups]
    days = max(each, key=len)
    gaps = np.concatenate([np.diff(own) for own in each])
    # One date could be in any file that mentions a year. A header's word is about its values.
    called = names_long_period(" ".join(table.header)) or (
        names_long_period(around) and (len(days) > 1 or re.search("(?i)mean|aver", around))
    )
    apart = _months_apart(gaps)
    pair = len(days) == 2 and not (wall % DAY).any()
    at_ends = pair and (_day_of_month(np.r_[days, days + 1]) == 1).sum() == 2
    if apart and (called or len(days) > 2 or at_ends):
        remedy = (
            "Read the hourly or daily values instead."
            if called
            else "If day and month are the other way round, give date_order=. Only if each value "
            'was measured over one day, give statistic="daily mean".'
        )
        first = "every date is the first of a month, so " if _day_of_month(days).max() == 1 else ""
        raise ExceedanceError(
            f"{table.name}: {first}the values seem to be means of months or years, but a network "
            f"is hourly or daily. {remedy} {FOR_TRENDS}"
        )
    if (apart and pair and _same_day_of_month(days)) or (len(days) > 3 and not (gaps % 7).any()):
        doubt = "the dates are whole weeks or months apart, and means of those cannot be used."
    elif len(groups) > 1 and not np.ptp(wall) and _DATES_A_YEAR.search(show(wall[0])):
        doubt = "the only date is a year's first, middle or last, and annual means cannot be used."
    else:
        return
    remedy = 'If each value was measured over one day, give statistic="daily mean" to confirm that.'
    notes.add(table.name, f"{doubt} {remedy}", serious=True)


def is_one_a_month(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether a series among daily ones has only one value in each month."""
    days = times[~np.isnan(values)] // DAY
    if len(days) < 3 or 0 < abs(days[1] - days[0]) < _SHORTEST_MONTH:
        return False
    days = np.unique(days)
    gaps = np.diff(days)
    if len(days) < 3 or not _months_apart(gaps):
        return False
    return _same_day_of_month(days) or (len(days) > 3 and gaps.max() <= 42)


def _months_apart(gaps: np.ndarray) -> bool:
    return not len(gaps) or bool(gaps.min() >= _SHORTEST_MONTH and np.median(gaps) >= 28)


def _same_day_of_month(days: np.ndarray) -> bool:
    """Whether all days are the same day of their months, or the middle, or the last."""
    own = _day_of_month(days)
    middle = (own >= 14) & (own <= 16)
    return bool(not np.ptp(own) or middle.all() or (_day_of_month(days + 1) == 1).all())


def _day_of_month(days: np.ndarray) -> np.ndarray:
    return pd.to_datetime(days, unit="D").day.to_numpy()
