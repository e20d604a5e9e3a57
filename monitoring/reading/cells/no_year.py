"""Stamps such as 03-01-14 and "03-01 14:00", whose hour can pass for a year of two digits."""

import re

import numpy as np

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.table import Column, RawTable

_PART = r"(\d\d?|[^\d\s/.:-]{3,})"
_WITH_A_CLOCK = rf"(?i)^{_PART}[-/. ]{_PART}[.,]? +\d\d?(:\d\d| ?(h|[ap]m)$)"
_IN_A_HEADER = re.compile(
    r"(?i)(^|[\s(\[])(mm\W?dd|dd\W?mm|month\Wday|day\Wmonth|월\W?일|月\W?日)"
    r"\W{0,2}(hh|hour|시|时|時)"
)


def refuse_by_header(table: RawTable, column: Column, header: str) -> None:
    """Refuse stamps whose header spells out a month, a day and an hour alone."""
    if _IN_A_HEADER.search(header) and column.matching(r"^(\d\d?\D+){2}\d\d?(\D|$)|^\d{6}$").any():
        raise _no_year(table, 0, column, "")


def refuse_hours_as_years(
    table: RawTable, column: Column, parts: np.ndarray, short: np.ndarray, order: str | None
) -> None:
    """`parts` are the three numbers of each distinct text, and `short` says that none is a year."""
    rows = np.flatnonzero((short & ~np.isnan(parts).any(axis=1))[column.codes])
    if not len(rows):
        return
    if column.matching(_WITH_A_CLOCK)[rows].mean() > 0.5:
        raise _no_year(table, rows[0], column, "")
    if order is None and _last_part_counts_hours(parts[column.codes[rows]]):
        remedy = " If they have years of two digits, give date_order=."
        raise _no_year(table, rows[0], column, remedy)


def _last_part_counts_hours(parts: np.ndarray) -> bool:
    """Whether it changes fastest, as no year does, and turns at 24, as no day of a month does."""
    last = parts[:, 2]
    steps = np.diff(parts, axis=0) != 0
    new_day = steps[:, :2].any(axis=1)
    if last.max() > 24 or (steps[:, 2] & ~new_day).sum() <= new_day.sum():
        return False
    return bool(new_day.any() or last.min() == 0 or len(np.unique(last)) == 24)


def _no_year(table: RawTable, row: int, column: Column, remedy: str) -> ExceedanceError:
    return ExceedanceError(
        f"{table.place(row)}: times such as {column.text(row)!r} seem to give a month, a day and "
        f"an hour, but no year. Put the year into each, as in 2024-03-01 14:00.{remedy}"
    )
